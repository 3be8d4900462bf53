"""The probability that independent binomial counts lie under a staircase.

Each component's counts of failures fall into classes: 0, 1, ..., and a last one that takes every
larger count too. They are numbered from the most extreme, so from the last unless `rising` is set.
Its tail j is the chance of the first j classes, and has the slot `slots[i] + j` in every table.

The staircase is a layered decision diagram. Component i has the nodes from `nodes[i]` on, each with
a child for every class, from `edges[i]` on in `children`. A later class has a smaller set, and the
first node of a layer is the empty one. Node j of the last component is just its tail j.
"""

import math

from npi_kernels.arithmetic.memory import Pointer, address, advance, stack
from npi_kernels.compiling import Doubles, DoublesOut, Integers, helper, inline, kernel

# components, trials, log C(n, count) by slot, slots, nodes, edges, children, parallel, rising
Diagram = tuple[int, Pointer, Pointer, Pointer, Pointer, Pointer, Pointer, bool, bool]

MOST_COMPONENTS = 12  # sizes the buffers on the stack
# Smaller weights are dropped, which keeps their products clear of the slow subnormal numbers.
_SMALLEST_WEIGHT = 1e-60
SMALLEST_TAIL = 1e-40  # a greater one has lost no digit by that
_NEGLIGIBLE = 2.0**-56


@inline
def unpacked(reals: Doubles, links: Integers) -> Diagram:
    """`reals` has the trials and the logs; contiguous `links` has the rest, flags first."""
    count, slots = links[0], advance(address(links), 3)
    nodes, edges = advance(slots, count + 1), advance(slots, 2 * count + 2)
    trials, children = address(reals), advance(edges, count)
    log_ways = advance(trials, count)
    return count, trials, log_ways, slots, nodes, edges, children, links[1] != 0, links[2] != 0


@helper
def _weights(
    n: float, cap: int, hazard: float, parallel: bool, log_ways: Pointer, out: Pointer
) -> float:
    """Store the chances of 0 to `cap` failures, outwards from the mode; give that of `cap` or more.

    The hazard is -log p if `parallel`, and otherwise -log(1 - p).
    """
    hazard = min(max(hazard, 1e-100), 200.0)
    other = math.log(-math.expm1(-hazard)) if hazard < 1.0 else math.log1p(-math.exp(-hazard))
    log_p, log_q = (-hazard, other) if parallel else (other, -hazard)
    odds, mode = math.exp(log_p - log_q), int(min((n + 1.0) * math.exp(log_p), float(cap)))
    peak = math.exp(log_ways[mode] + mode * log_p + (n - mode) * log_q)
    for count in range(cap + 1):
        out[count] = 0.0
    weight, count, total = peak, mode, 0.0
    while count > 0 and weight > _SMALLEST_WEIGHT:
        weight *= count / ((n - count + 1.0) * odds)
        count -= 1
        out[count] = weight
        total += weight
    weight, count = peak, mode
    while count < cap and weight > _SMALLEST_WEIGHT:
        out[count] = weight
        total += weight
        weight *= (n - count) * odds / (count + 1.0)
        count += 1
    if count == cap:
        out[cap] = weight
    if total < 0.5:
        return float(1.0 - total)
    rest = 0.0
    while weight > rest * _NEGLIGIBLE and weight > _SMALLEST_WEIGHT:
        rest += weight
        weight *= (n - count) * odds / (count + 1.0)
        count += 1
    return rest


@helper
def fill_tails(
    diagram: Diagram, i: int, hazard: float, tails: Pointer, slopes: Pointer, spare: Pointer
) -> None:
    """Component i's slots of the tails, and of their derivatives in its hazard."""
    _, trials, log_ways, slots, _, _, _, parallel, rising = diagram
    n, first, cap = trials[i], slots[i], slots[i + 1] - slots[i] - 2
    rest = _weights(n, cap, hazard, parallel, advance(log_ways, first), spare)
    tails[first] = slopes[first] = slopes[first + cap + 1] = total = 0.0
    tails[first + cap + 1] = 1.0
    for j in range(1, cap + 1):
        count = j - 1 if rising else cap - j  # the tail ends between this count and the next
        total += spare[count] if rising else rest if j == 1 else spare[count + 1]
        flow = (count + 1.0) * spare[count + 1] if parallel else (count - n) * spare[count]
        tails[first + j], slopes[first + j] = total, flow if rising else -flow


@helper
def weigh(diagram: Diagram, tails: Pointer, pulls: Pointer, values: Pointer) -> float:
    """The chance, with its derivatives in the tails as `pulls`. `values` needs twice the nodes."""
    count, _, _, slots, nodes, edges, children, _, _ = diagram
    reach, last = advance(values, nodes[count]), count - 1
    for j in range(slots[count] - slots[last]):
        values[nodes[last] + j] = tails[slots[last] + j]
    for i in range(last - 1, -1, -1):
        classes, below = slots[i + 1] - slots[i] - 1, advance(values, nodes[i + 1])
        own = advance(tails, slots[i])
        for node in range(nodes[i + 1] - nodes[i]):
            row, total = advance(children, edges[i] + node * classes), 0.0
            for j in range(classes):
                if not row[j]:
                    break
                total += (own[j + 1] - own[j]) * below[row[j]]
            values[nodes[i] + node] = total

    for node in range(nodes[count]):
        reach[node] = 0.0
    for slot in range(slots[count]):
        pulls[slot] = 0.0
    reach[1] = 1.0  # the root
    for i in range(last):
        classes, below = slots[i + 1] - slots[i] - 1, advance(values, nodes[i + 1])
        own, own_pulls = advance(tails, slots[i]), advance(pulls, slots[i])
        onward = advance(reach, nodes[i + 1])
        for node in range(1, nodes[i + 1] - nodes[i]):
            row, share = advance(children, edges[i] + node * classes), reach[nodes[i] + node]
            for j in range(classes if share else 0):
                if not row[j]:
                    break
                onward[row[j]] += share * (own[j + 1] - own[j])
                after = below[row[j + 1]] if j + 1 < classes else 0.0
                own_pulls[j + 1] += share * (below[row[j]] - after)
    for j in range(slots[count] - slots[last]):
        pulls[slots[last] + j] = reach[nodes[last] + j]
    return float(values[1])


@helper
def chance_at(
    diagram: Diagram, hazards: Pointer, gradient: Pointer, pulls: Pointer, work: Pointer
) -> float:
    """The chance, its gradient and its pulls. `work` needs twice the slots and twice the nodes."""
    count, slots = diagram[0], diagram[3]
    tails, slopes = work, advance(work, slots[count])
    for i in range(count):
        fill_tails(diagram, i, hazards[i], tails, slopes, pulls)
    chance = weigh(diagram, tails, pulls, advance(slopes, slots[count]))
    for i in range(count):
        total = 0.0
        for slot in range(slots[i], slots[i + 1]):
            total += pulls[slot] * slopes[slot]
        gradient[i] = total
    return chance


@kernel
def staircase_chance(reals: Doubles, links: Integers, hazards: Doubles, work: DoublesOut) -> float:
    """`work` needs three times the slots and twice the nodes."""
    diagram, gradient, pulls = unpacked(reals, links), stack(MOST_COMPONENTS, 0.0), address(work)
    rest = advance(pulls, diagram[3][diagram[0]])
    return chance_at(diagram, address(hazards), gradient, pulls, rest)
