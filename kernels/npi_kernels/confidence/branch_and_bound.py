"""Branch and bound: proof that no way to share a total hazard gives a staircase some chance.

A box is dropped once its ceiling is too low, and otherwise trimmed or cut in two. A ceiling is too
high only by about the square of the box's size, so boxes need not get very small.
"""

import math

from npi_kernels.arithmetic.memory import Pointer, address, advance, stack
from npi_kernels.compiling import Doubles, DoublesOut, Integers, helper, kernel
from npi_kernels.confidence.staircases import (
    MOST_COMPONENTS,
    Diagram,
    chance_at,
    unpacked,
    weigh,
)
from npi_kernels.confidence.upper_bounds import ROUNDING, Lines, corner_chances, fill_lines, lowered

Box = tuple[int, Pointer, Pointer]  # components, least hazards, greatest hazards

# How a component's hazard may be taken to stand to that of the one before it.
FREE, NO_GREATER, EQUAL = range(3)

# Tilts times the longest side. Past the first, the slope at the centre says little of a box, and
# the second keeps the product of all components' factors finite.
_GENTLE_TILT, _STEEPEST_TILT = 2.0, 40.0
_WORTH_A_RETRY = 0.5  # a box that was trimmed to this share of its volume is not yet cut
_CUT_FROM_ZERO = 0.3  # tails bend most near a hazard of 0


@helper
def _fit_to_total(box: Box, bonds: Pointer, total: float) -> bool:
    """Shrink a box to its points that have the total and keep the bonds; say if any is left."""
    count, low, high = box
    for _ in range(2):
        for i in range(1, count):
            if bonds[i] != FREE:
                high[i] = min(high[i], high[i - 1])
            if bonds[i] == EQUAL:
                low[i] = max(low[i], low[i - 1])
        for i in range(count - 1, 0, -1):
            if bonds[i] != FREE:
                low[i - 1] = max(low[i - 1], low[i])
            if bonds[i] == EQUAL:
                high[i - 1] = min(high[i - 1], high[i])
        spare, short = total * (1.0 + ROUNDING), total * (1.0 - ROUNDING)
        for i in range(count):
            spare, short = spare - low[i], short - high[i]
        for i in range(count):
            low[i], high[i] = max(low[i], high[i] + short), min(high[i], low[i] + spare)
            if low[i] > high[i]:
                return False
    return True


@helper
def _tilt(box: Box, centre: Pointer, gradient: Pointer, chance: float, usual: float) -> float:
    """The tilt under which the tangent plane of the log chance rises least from the centre."""
    if chance < 1e-280:  # its slopes have underflowed
        return 0.0
    count, low, high = box
    best, least, longest = 0.0, math.inf, 0.0
    for i in range(count):
        rise = 0.0
        for j in range(count):
            slope = gradient[j] - gradient[i]
            rise += slope * ((high[j] if slope > 0.0 else low[j]) - centre[j])
        if rise < least:
            best, least = -gradient[i] / chance, rise
        longest = max(longest, high[i] - low[i])
    most = min(max(usual, _GENTLE_TILT / longest), _STEEPEST_TILT / longest)
    return min(max(best, -most), most)


@helper
def _trim(box: Box, chances: Pointer, wanted: float) -> float:
    """Cut off the ends of a box where the ceiling is too low, and give the share that is left."""
    count, low, high = box
    size, kept = 1 << count, 1.0
    for i in range(count):
        size //= 2
        left = right = -math.inf
        for corner in range(size):
            left, right = max(left, chances[corner]), max(right, chances[size + corner])
            chances[corner] = max(chances[corner], chances[size + corner])
        if min(left, right) < wanted < max(left, right):
            share = (max(left, right) - wanted) / abs(left - right)
            if left < right:
                low[i] = high[i] - share * (high[i] - low[i])
            else:
                high[i] = low[i] + share * (high[i] - low[i])
            kept *= share
    return kept


@helper
def _loosest(
    diagram: Diagram,
    box: Box,
    untrimmed: Pointer,
    lines: Lines,
    peak: tuple[int, int, float],
    work: Pointer,
) -> int:
    """The component whose lines add most to the ceiling, halfway from the box's middle to the peak.

    The peak is two corners, and the share of the way from the first to the second.
    """
    slots, (count, low, high), (lefts, rights, slacks) = diagram[3], box, lines
    tails, pulls, (under, over, share) = work, advance(work, slots[count]), peak
    for i in range(count):
        bit = count - 1 - i
        place = 0.25 + 0.5 * (((under >> bit) & 1) * (1.0 - share) + ((over >> bit) & 1) * share)
        for slot in range(slots[i], slots[i + 1]):
            tails[slot] = lefts[slot] + place * (rights[slot] - lefts[slot])
    weigh(diagram, tails, pulls, advance(pulls, slots[count]))
    loosest, most = 0, -1.0
    for i in range(count):
        if high[i] > low[i]:
            slack = 0.0
            for slot in range(slots[i], slots[i + 1]):
                slack += pulls[slot] * slacks[slot]
            slack *= ((high[i] - low[i]) / untrimmed[i]) ** 2
            if slack > most:
                loosest, most = i, slack
    return loosest


@kernel
def rule_out(
    reals: Doubles,
    links: Integers,
    bonds: Integers,
    total: float,
    leeway: float,
    wanted: float,
    usual_tilt: float,
    boxes: DoublesOut,
    waiting: int,
    most: int,
    centre: DoublesOut,
    work: DoublesOut,
) -> tuple[int, bool]:
    """Try up to `most` of a stack of boxes, each its least and then its greatest hazards.

    Give how many still wait, and whether `centre` has the wanted chance once its total is moved by
    the share `leeway`. Without that, boxes could close in for ever on a point that just has it.
    `bonds` is contiguous. `work` needs three times the slots, the corners, and then the most that
    `chance_at`, `fill_lines` or `corner_chances` needs.
    """
    diagram = unpacked(reals, links)
    count, slots = diagram[0], diagram[3][diagram[0]]
    lines = address(work), advance(address(work), slots), advance(address(work), 2 * slots)
    excesses = advance(address(work), 3 * slots)
    rest = advance(excesses, 1 << count)
    gradient, widths = stack(MOST_COMPONENTS, 0.0), stack(MOST_COMPONENTS, 0.0)
    tried = 0
    while waiting and tried < most and 2 * count * (waiting + 1) <= boxes.size:
        low = advance(address(boxes), 2 * count * (waiting - 1))
        high = advance(low, count)
        box = count, low, high
        if not _fit_to_total(box, address(bonds), total):
            waiting -= 1
            continue
        tried += 1
        spare, span = total, 0.0
        for i in range(count):
            widths[i] = high[i] - low[i]
            spare, span = spare - low[i], span + widths[i]
        for i in range(count):
            centre[i] = low[i] + widths[i] * (min(max(spare / span, 0.0), 1.0) if span else 0.0)
        chance = chance_at(diagram, address(centre), gradient, lines[2], rest)
        change = 0.0
        for i in range(count):
            change += gradient[i] * centre[i]
        if chance + leeway * abs(change) >= wanted:
            return waiting, True

        tilt = _tilt(box, address(centre), gradient, chance, usual_tilt)
        excesses[0] = -spare
        for i in range(count - 1, -1, -1):
            fill_lines(diagram, i, (low[i], centre[i], high[i]), tilt, lines, rest)
            size = 1 << (count - 1 - i)
            for corner in range(size):
                excesses[size + corner] = excesses[corner] + widths[i]
        chances = corner_chances(diagram, lines, rest)
        ceiling, under, over = lowered(1 << count, chances, excesses, wanted)
        if ceiling < wanted:
            waiting -= 1
        elif _trim(box, chances, wanted) >= _WORTH_A_RETRY:
            peak = under, over, excesses[under] / (excesses[under] - excesses[over])
            i, twin = _loosest(diagram, box, widths, lines, peak, rest), advance(high, count)
            for j in range(2 * count):
                twin[j] = low[j]
            high[i] = twin[i] = 0.5 * (low[i] + high[i]) if low[i] else _CUT_FROM_ZERO * high[i]
            waiting += 1
    return waiting, False
