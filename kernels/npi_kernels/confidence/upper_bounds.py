"""A ceiling on a staircase's chance over the points of a box of hazards that have a given total.

Where the total is fixed, multiplying every tail by exp(tilt · (hazard - centre)) changes nothing,
and the right tilt levels the chance across the box. A binomial tail is log-concave in its hazard,
so tangents to its log lead to a straight line above it. The chance rises with every tail and is
linear in each component's, so with those lines for tails it is greatest at a corner.

The first component's end is the highest bit of a corner's number.
"""

import math

from npi_kernels.arithmetic.memory import Pointer, advance
from npi_kernels.compiling import helper
from npi_kernels.confidence.staircases import SMALLEST_TAIL, Diagram, fill_tails

# By slot: the height of a line at each end of the box, and about how far it lies above its tail.
Lines = tuple[Pointer, Pointer, Pointer]

TANGENTS = 5  # more cost time for each box, and fewer cost boxes
LINE_TABLES = 2 * TANGENTS + 5  # the room that `fill_lines` works in, in times the slots
_MOST_SECANTS = 6  # any rate gives a valid ceiling; more tries cost time, and give a lower one
ROUNDING = 1e-14  # relative; a ceiling is raised by it, so that rounding cannot make it too low


@helper
def fill_lines(
    diagram: Diagram,
    i: int,
    span: tuple[float, float, float],
    tilt: float,
    lines: Lines,
    work: Pointer,
) -> None:
    """Lines above component i's tilted tails. `span` is its least, central and greatest hazard.

    The last table of `lines` must come with the pulls at the centre.
    """
    count, _, _, slots, _, _, _, parallel, rising = diagram
    low, centre, high = span
    first, stop, size = slots[i], slots[i + 1], slots[count]
    tails, slopes, spare = work, advance(work, size), advance(work, 2 * size)
    tops, touches = advance(work, 3 * size), advance(work, 4 * size)
    knots, half = advance(touches, TANGENTS * size), 0.5 * (high - low) / TANGENTS
    fill_tails(diagram, i, high if parallel == rising else low, tops, slopes, spare)
    for slot in range(first, stop):
        knots[slot * (TANGENTS + 1)] = 0.0

    # The exponential of a tangent is convex, so on each piece it lies under its own chord.
    lean = math.exp(tilt * half)
    for piece in range(TANGENTS):
        hazard = low + (2 * piece + 1) * half
        fill_tails(diagram, i, hazard, tails, slopes, spare)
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
            knots[at] = max(knots[at], left * factor / lean)
            knots[at + 1] = right * factor * lean
            touches[slot * TANGENTS + piece] = tail * factor

    _fit_lines(first, stop, knots, touches, lines)


@helper
def _fit_lines(first: int, stop: int, knots: Pointer, touches: Pointer, lines: Lines) -> None:
    """Lines above the knots, which lie closest to them about where the chance is greatest."""
    lefts, rights, slacks = lines
    pulls, bulges = slacks, rights  # each is read before its place is written
    rise = bulge = 0.0
    for slot in range(first + 1, stop):
        own = advance(knots, slot * (TANGENTS + 1))
        bulges[slot] = _lift(own, own[TANGENTS] - own[0])
        rise += pulls[slot] * (own[TANGENTS] - own[0])
        bulge += pulls[slot] * bulges[slot]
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
            slack = max(slack, line - touches[slot * TANGENTS + piece])
        slacks[slot] = slack


@helper
def _lift(knots: Pointer, slope: float) -> float:
    """How far a line from the first knot must be raised to clear them all."""
    lift = 0.0
    for knot in range(1, TANGENTS + 1):
        lift = max(lift, knots[knot] - knots[0] - slope * (knot / TANGENTS))
    return lift


@helper
def corner_chances(diagram: Diagram, lines: Lines, work: Pointer) -> Pointer:
    """Where in `work` they are. It needs twice the most nodes times corners of any layer."""
    count, _, _, slots, nodes, edges, children, _, _ = diagram
    lefts, rights, _ = lines
    room = 0
    for i in range(count):
        room = max(room, (nodes[i + 1] - nodes[i]) << (count - i))
    below, above, size = work, advance(work, room), 2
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
def lowered(
    size: int, chances: Pointer, excesses: Pointer, enough: float
) -> tuple[float, int, int]:
    """Add to the corners the multiple of their excess over the total that leaves the highest least.

    That changes nothing where the total is met. Give the ceiling, as soon as it is under `enough`,
    and the two corners that hold it up, one on each side of the total.
    """
    under, over, rate = 0, size - 1, 0.0
    best_rate, ceiling = 0.0, math.inf
    for attempt in range(_MOST_SECANTS):
        top, highest = 0, -math.inf
        for corner in range(size):
            value = chances[corner] + rate * excesses[corner]
            if value > highest:
                top, highest = corner, value
        if highest < ceiling:
            best_rate, ceiling = rate, highest
        if highest < enough or (attempt and top in (under, over)):
            break
        under, over = (under, top) if excesses[top] > 0.0 else (top, over)
        if excesses[over] <= excesses[under]:
            break
        rate = (chances[under] - chances[over]) / (excesses[over] - excesses[under])
    rounding = ROUNDING * abs(best_rate) * (excesses[size - 1] - excesses[0])
    for corner in range(size):
        chances[corner] += best_rate * excesses[corner] + rounding
    return ceiling + rounding, under, over
