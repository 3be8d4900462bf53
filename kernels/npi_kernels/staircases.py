"""The probability that independent binomial counts lie under a staircase, or do not.

Component i has the classes 0, 1, ..., caps[i], the last of which takes every larger count too.
`heights` runs over the classes of all but the last component in C order, and says how many of the
last one's classes lie under the staircase.
"""

import math

from npi_kernels.compiling import Doubles, DoublesOut, Integers, helper, kernel
from npi_kernels.memory import Pointer, address, advance

_NEGLIGIBLE = 2.0**-56
# Smaller weights are dropped, which keeps their products clear of the slow subnormal numbers.
_SMALLEST_WEIGHT = 1e-40


@helper
def _class_weights(
    n: float, cap: int, hazard: float, parallel: bool, log_ways: Pointer, out: Pointer
) -> None:
    """Outwards from the mode. The hazard is -log p if `parallel`, and otherwise -log(1 - p)."""
    hazard = min(max(hazard, 1e-100), 200.0)
    other = math.log(-math.expm1(-hazard)) if hazard < 1.0 else math.log1p(-math.exp(-hazard))
    log_p, log_q = (-hazard, other) if parallel else (other, -hazard)
    odds, mode = math.exp(log_p - log_q), int(min((n + 1.0) * math.exp(log_p), float(cap)))
    peak = math.exp(log_ways[mode] + mode * log_p + (n - mode) * log_q)
    weight = peak
    for count in range(mode, -1, -1):
        out[count] = weight = weight if weight > _SMALLEST_WEIGHT else 0.0
        weight *= count / ((n - count + 1.0) * odds)
    weight = peak
    for count in range(mode, cap + 1):
        out[count] = weight = weight if weight > _SMALLEST_WEIGHT else 0.0
        weight *= (n - count) * odds / (count + 1.0)
    below = 0.0
    for count in range(cap):
        below += out[count]
    if below < 0.5:
        out[cap] = 1.0 - below
        return
    beyond = cap + 1.0
    while weight > out[cap] * _NEGLIGIBLE and weight > _SMALLEST_WEIGHT:
        out[cap] += weight
        weight *= (n - beyond) * odds / (beyond + 1.0)
        beyond += 1.0


@kernel
def staircase_chances(
    trials: Doubles,
    caps: Integers,
    log_ways: Doubles,
    heights: Integers,
    parallel: bool,
    under: bool,
    hazards: Doubles,
    work: DoublesOut,
    out: DoublesOut,
) -> None:
    """One chance for each row of `hazards`. `log_ways` has log C(n, count) for every class.

    `work` needs room for twice the classes and once the heights.
    """
    components, last = caps.size, caps[caps.size - 1] + 1
    weights = address(work)
    sums = advance(weights, log_ways.size)
    partial = advance(sums, last + 1)
    for point in range(out.size):
        offset = 0
        for i in range(components):
            hazard, ways = hazards[point * components + i], advance(address(log_ways), offset)
            _class_weights(trials[i], caps[i], hazard, parallel, ways, advance(weights, offset))
            offset += caps[i] + 1
        offset -= last
        sums[0 if under else last] = 0.0
        for j in range(last):
            if under:
                sums[j + 1] = sums[j] + weights[offset + j]
            else:
                sums[last - 1 - j] = sums[last - j] + weights[offset + last - 1 - j]

        cells = heights.size
        for cell in range(cells):
            partial[cell] = sums[heights[cell]]
        for i in range(components - 2, -1, -1):
            classes = caps[i] + 1
            offset, cells = offset - classes, cells // classes
            for cell in range(cells):
                total = 0.0
                for j in range(classes):
                    total += weights[offset + j] * partial[cell * classes + j]
                partial[cell] = total
        out[point] = partial[0]
