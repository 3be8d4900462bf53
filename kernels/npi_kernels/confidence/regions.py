"""For a Buehler confidence limit, the probability of failure counts as extreme as those seen.

Each component's counts fall into classes: 0, 1, ..., and a last one that takes every larger count
too. Classes are numbered from the most extreme: fewest failures for an `upper` limit, else most.
Tail j of component i is the chance of its first j classes, at index `slots[i] + j` in every table.

The region is a layered decision diagram. Component i has the nodes from `nodes[i]` on, each with
a child for every class, from `edges[i]` on in `children`. A node is a set of outcomes of the
components from i on; a later class leads to a smaller set, and a layer's first node is the empty
set. Node j of the last component is just its tail j.
"""

import math

from npi_kernels.arithmetic.memory import Pointer, address, advance, stack
from npi_kernels.compiling import Doubles, DoublesOut, StridedInts, helper, inline, kernel

# components, trials, log C(n, count) by slot, slots, nodes, edges, children, parallel, upper
Region = tuple[int, Pointer, Pointer, Pointer, Pointer, Pointer, Pointer, bool, bool]

MOST_COMPONENTS = 12  # sizes the buffers on the stack
# Smaller weights are dropped, which keeps their products clear of the slow subnormal numbers.
_SMALLEST_WEIGHT = 1e-60
SMALLEST_TAIL = 1e-40  # a greater one has lost no digit by that
_NEGLIGIBLE = 2.0**-56


@inline
def unpack(reals: Doubles, links: StridedInts) -> Region:
    """The decision diagram of a Buehler limit's extreme test outcomes, from two flat arrays."""
    # `reals` has the trials, then log C(n, count). `links` must be contiguous.
    count, slots = links[0], advance(address(links), 3)
    nodes, edges = advance(slots, count + 1), advance(slots, 2 * count + 2)
    trials, children = address(reals), advance(edges, count)
    log_choose = advance(trials, count)
    return count, trials, log_choose, slots, nodes, edges, children, links[1] != 0, links[2] != 0


@helper
def _binomial_weights(
    n: float, cap: int, hazard: float, parallel: bool, log_choose: Pointer, out: Pointer
) -> float:
    """Store the binomial probabilities of 0 to `cap` failures in n; return that of `cap` or more.

    They are found outwards from the mode. The hazard is -log p if `parallel`, and else -log(1 - p).
    """
    hazard = min(max(hazard, 1e-100), 200.0)
    other = math.log(-math.expm1(-hazard)) if hazard < 1.0 else math.log1p(-math.exp(-hazard))
    log_p, log_q = (-hazard, other) if parallel else (other, -hazard)
    odds, mode = math.exp(log_p - log_q), int(min((n + 1.0) * math.exp(log_p), float(cap)))
    peak = math.exp(log_choose[mode] + mode * log_p + (n - mode) * log_q)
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
    region: Region, i: int, hazard: float, tails: Pointer, slopes: Pointer, weights: Pointer
) -> None:
    """Store component i's cumulative binomial probabilities, and their slopes in -log(1 - p)."""
    _, trials, log_choose, slots, _, _, _, parallel, upper = region
    n, first, cap = trials[i], slots[i], slots[i + 1] - slots[i] - 2
    rest = _binomial_weights(n, cap, hazard, parallel, advance(log_choose, first), weights)
    tails[first] = slopes[first] = slopes[first + cap + 1] = total = 0.0
    tails[first + cap + 1] = 1.0
    for j in range(1, cap + 1):
        count = j - 1 if upper else cap - j  # the tail ends between this count and the next
        total += weights[count] if upper else rest if j == 1 else weights[count + 1]
        slope = (count + 1.0) * weights[count + 1] if parallel else (count - n) * weights[count]
        tails[first + j], slopes[first + j] = total, slope if upper else -slope


@helper
def evaluate(region: Region, tails: Pointer, partials: Pointer, values: Pointer) -> float:
    """P(results as extreme as seen) from components' binomial tails; `partials` gets dP/d(tail)."""
    # `values` is scratch space, of twice the number of nodes.
    count, _, _, slots, nodes, edges, children, _, _ = region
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
        partials[slot] = 0.0
    reach[1] = 1.0  # the probability of reaching the root
    for i in range(last):
        classes, below = slots[i + 1] - slots[i] - 1, advance(values, nodes[i + 1])
        own, own_partials = advance(tails, slots[i]), advance(partials, slots[i])
        onward = advance(reach, nodes[i + 1])
        for node in range(1, nodes[i + 1] - nodes[i]):
            row, share = advance(children, edges[i] + node * classes), reach[nodes[i] + node]
            for j in range(classes if share else 0):
                if not row[j]:
                    break
                onward[row[j]] += share * (own[j + 1] - own[j])
                after = below[row[j + 1]] if j + 1 < classes else 0.0
                own_partials[j + 1] += share * (below[row[j]] - after)
    for j in range(slots[count] - slots[last]):
        partials[slots[last] + j] = reach[nodes[last] + j]
    return float(values[1])


@helper
def probability_at(
    region: Region, hazards: Pointer, gradient: Pointer, partials: Pointer, work: Pointer
) -> float:
    """P(test results as extreme as seen), given each component's -log(1 - p); fills `gradient`."""
    # `partials` gets its derivatives in the binomial tails. `work` needs 2 · (tails + nodes).
    count, slots = region[0], region[3]
    tails, slopes = work, advance(work, slots[count])
    for i in range(count):
        fill_tails(region, i, hazards[i], tails, slopes, partials)
    chance = evaluate(region, tails, partials, advance(slopes, slots[count]))
    for i in range(count):
        total = 0.0
        for slot in range(slots[i], slots[i + 1]):
            total += partials[slot] * slopes[slot]
        gradient[i] = total
    return chance


@kernel
def region_probability(
    reals: Doubles, links: StridedInts, hazards: Doubles, work: DoublesOut
) -> float:
    """For a Buehler limit, P(results as extreme as seen), given each component's -log(1 - p)."""
    # `work` needs 3 · slots + 2 · nodes doubles.
    region, gradient, partials = unpack(reals, links), stack(MOST_COMPONENTS, 0.0), address(work)
    rest = advance(partials, region[3][region[0]])
    return probability_at(region, address(hazards), gradient, partials, rest)
