"""To prove a Buehler limit: an upper bound on P(test results as extreme as those seen).

It holds over a box: a range of each component's hazard, -log(1 - p), with their total fixed.
Where the total is fixed, multiplying every tail by exp(tilt · (hazard - centre)) changes nothing,
and the right tilt levels the probability across the box. A binomial tail is log-concave in its
hazard, so tangents to its log lead to a straight line above it. The probability rises with every
tail and is linear in each component's, so with those lines for tails it is greatest at a corner.

A corner's number has a bit per component (the first's is highest), set at the top of its range.
"""

import math

from npi_kernels.arithmetic.memory import Pointer, advance
from npi_kernels.compiling import helper
from npi_kernels.confidence.regions import SMALLEST_TAIL, Region, fill_tails

# By slot: the height of a line at each end of the box, and about how far it lies above its tail.
Lines = tuple[Pointer, Pointer, Pointer]

TANGENTS = 5  # more cost time for each box, and fewer cost boxes
LINE_TABLES = 2 * TANGENTS + 5  # the scratch space of `fill_lines`, in tables of all slots
_MOST_SECANTS = 6  # any multiplier gives a valid bound; more tries cost time, and give a lower one
ROUNDING = 1e-14  # relative; a bound is raised by it, so that rounding cannot make it too low


@helper
def fill_lines(
    region: Region,
    i: int,
    span: tuple[float, float, float],
    tilt: float,
    lines: Lines,
    work: Pointer,
) -> None:
    """To prove a Buehler limit, put a straight line above each binomial tail of component i.

    A tail is taken as a function of h = -log(1 - p), times exp(tilt · (h - centre)). `span` is the
    least, central and greatest h. `lines` gets each line's end heights, and its gap above the tail.
    """
    # On entry `lines[2]` holds the region probability's derivatives in the tails, at the centre.
    count, _, _, slots, _, _, _, parallel, upper = region
    low, centre, high = span
    first, stop, size = slots[i], slots[i + 1], slots[count]
    tails, slopes, weights = work, advance(work, size), advance(work, 2 * size)
    tops, middles = advance(work, 3 * size), advance(work, 4 * size)
    knots, half = advance(middles, TANGENTS * size), 0.5 * (high - low) / TANGENTS
    fill_tails(region, i, high if parallel == upper else low, tops, slopes, weights)
    for slot in range(first, stop):
        knots[slot * (TANGENTS + 1)] = 0.0

    # The exponential of a tangent is convex, so on each piece it lies under its own chord.
    half_tilt = math.exp(tilt * half)
    for piece in range(TANGENTS):
        hazard = low + (2 * piece + 1) * half
        fill_tails(region, i, hazard, tails, slopes, weights)
        factor = math.exp(tilt * (hazard - centre))
        left = right = 1.0
        for slot in range(stop - 1, first, -1):
            # Where it has no useful tangent, a tail lies under its own top, and under the next.
            tail, top = tails[slot], max(tops[slot], SMALLEST_TAIL)
            if top < max(left, right):
                left = right = top
            if tail > SMALLEST_TAIL:
                rise = slopes[slot] / tail * half
                growth = math.exp(rise) if abs(rise) > 1e-9 else 1.0 + rise
                if tail * max(growth, 1.0 / growth) < 2.0 * top:
                    left, right = tail / growth, tail * growth
            at = slot * (TANGENTS + 1) + piece
            knots[at] = max(knots[at], left * factor / half_tilt)
            knots[at + 1] = right * factor * half_tilt
            middles[slot * TANGENTS + piece] = tail * factor

    _fit_lines(first, stop, knots, middles, lines)


@helper
def _fit_lines(first: int, stop: int, knots: Pointer, middles: Pointer, lines: Lines) -> None:
    """Fit a straight upper bound to each binomial tail, from the polyline (`knots`) above it."""
    lefts, rights, slacks = lines
    partials, bulges = slacks, rights  # each is read before its place is written
    rise = bulge = 0.0
    for slot in range(first + 1, stop):
        own = advance(knots, slot * (TANGENTS + 1))
        bulges[slot] = _lift(own, own[TANGENTS] - own[0])
        rise += partials[slot] * (own[TANGENTS] - own[0])
        bulge += partials[slot] * bulges[slot]
    # A parabola with that rise and bulge peaks this far from the middle, in eighths of the side.
    offset = min(max(rise / bulge, -4.0), 4.0) if bulge > 0.0 else 0.0
    lefts[first] = rights[first] = slacks[first] = 0.0
    for slot in range(first + 1, stop):
        own = advance(knots, slot * (TANGENTS + 1))
        slope = own[TANGENTS] - own[0] - offset * bulges[slot]
        start = own[0] + _lift(own, slope)
        # Tails must not fall from class to class, or a weight would be negative.
        lefts[slot] = left = max(start, lefts[slot - 1])
        rights[slot] = right = max(start + slope, own[TANGENTS], rights[slot - 1])
        slack = 0.0
        for piece in range(TANGENTS):
            line = left + (right - left) * ((piece + 0.5) / TANGENTS)
            slack = max(slack, line - middles[slot * TANGENTS + piece])
        slacks[slot] = slack


@helper
def _lift(knots: Pointer, slope: float) -> float:
    """How far a line of this slope from a polyline's first point must rise to clear all `knots`."""
    lift = 0.0
    for knot in range(1, TANGENTS + 1):
        lift = max(lift, knots[knot] - knots[0] - slope * (knot / TANGENTS))
    return lift


@helper
def at_corners(region: Region, lines: Lines, work: Pointer) -> Pointer:
    """To prove a Buehler limit, bound P(results as extreme as seen) at each corner of a box.

    The box is a range of each component's -log(1 - p), over which the straight `lines` lie above
    its binomial tails. The result is in `work`, which needs 2 · max(nodes · corners) doubles.
    """
    count, _, _, slots, nodes, edges, children, _, _ = region
    lefts, rights, _ = lines
    layer_size = 0
    for i in range(count):
        layer_size = max(layer_size, (nodes[i + 1] - nodes[i]) << (count - i))
    below, above, size = work, advance(work, layer_size), 2
    for j in range(slots[count] - slots[count - 1]):
        below[2 * j], below[2 * j + 1] = lefts[slots[count - 1] + j], rights[slots[count - 1] + j]
    for i in range(count - 2, -1, -1):
        classes = slots[i + 1] - slots[i] - 1
        for node in range(1, nodes[i + 1] - nodes[i]):
            row, own = advance(children, edges[i] + node * classes), advance(above, 2 * size * node)
            other, start = advance(own, size), slots[i]
            for corner in range(2 * size):
                own[corner] = 0.0
            for j in range(classes):
                if not row[j]:
                    break
                if j + 1 == classes or row[j + 1] != row[j]:
                    child, stop = advance(below, size * row[j]), slots[i] + j + 1
                    left, right = lefts[stop] - lefts[start], rights[stop] - rights[start]
                    for corner in range(size):
                        value = child[corner]
                        own[corner] += left * value
                        other[corner] += right * value
                    start = stop
        below, above, size = above, below, 2 * size
    return advance(below, size)


@helper
def dual_bound(
    size: int, values: Pointer, excesses: Pointer, risk: float
) -> tuple[float, int, int]:
    """To prove a Buehler limit, bound P(results as extreme as seen) where Σ -log(1 - p) is fixed.

    `values` are upper bounds at the corners of a box (a range of each component's -log(1 - p)), and
    `excesses` each corner's sum minus the fixed sum. Return the bound and the two corners between
    which it is attained: first the one whose sum is too low, then the one whose sum is too high.
    """
    # Each value gains a Lagrange multiple of its excess, which changes nothing where the sum is
    # met. The multiplier leaves the highest corner least, or stops once that is under `risk`.
    under, over, multiplier = 0, size - 1, 0.0
    best_multiplier, bound = 0.0, math.inf
    for attempt in range(_MOST_SECANTS):
        top, highest = 0, -math.inf
        for corner in range(size):
            value = values[corner] + multiplier * excesses[corner]
            if value > highest:
                top, highest = corner, value
        if highest < bound:
            best_multiplier, bound = multiplier, highest
        if highest < risk or (attempt and top in (under, over)):
            break
        under, over = (under, top) if excesses[top] > 0.0 else (top, over)
        if excesses[over] <= excesses[under]:
            break
        multiplier = (values[under] - values[over]) / (excesses[over] - excesses[under])
    rounding = ROUNDING * abs(best_multiplier) * (excesses[size - 1] - excesses[0])
    for corner in range(size):
        values[corner] += best_multiplier * excesses[corner] + rounding
    return bound + rounding, under, over
