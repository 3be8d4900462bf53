"""Branch and bound, to prove that the test behind a Buehler confidence limit rejects a value.

The value is a sum of the components' hazards, -log(1 - p) for a chance p of failing (in parallel,
of working). However it is shared, results as extreme as those seen must be less likely than `risk`.
A box (a range of each hazard) is dropped once its upper bound is too low, or else is trimmed or cut
in two. A bound is too high by about the box's size squared, so few need get tiny.
"""

import math

from npi_kernels.arithmetic.memory import Pointer, address, advance, stack
from npi_kernels.compiling import Doubles, DoublesOut, StridedInts, helper, kernel
from npi_kernels.confidence.regions import MOST_COMPONENTS, Region, evaluate, probability_at, unpack
from npi_kernels.confidence.upper_bounds import ROUNDING, Lines, at_corners, dual_bound, fill_lines

Box = tuple[int, Pointer, Pointer]  # components, least hazards, greatest hazards

# Symmetry constraints: how a component's hazard is ordered against that of the one before it.
FREE, NO_GREATER, EQUAL = range(3)

# Tilts times the longest side. Past the first, the slope at the centre says little of a box, and
# the second keeps the product of all components' factors finite.
_GENTLE_TILT, _STEEPEST_TILT = 2.0, 40.0
_WORTH_A_RETRY = 0.5  # a box that was trimmed to this share of its volume is not yet cut
_CUT_FROM_ZERO = 0.3  # tails bend most near a hazard of 0


@helper
def _fit_to_total(box: Box, orders: Pointer, total: float) -> bool:
    """Shrink each component's range of -log(1 - p) to fit the sum and order; False if none fit."""
    count, low, high = box
    for _ in range(2):
        for i in range(1, count):
            if orders[i] != FREE:
                high[i] = min(high[i], high[i - 1])
            if orders[i] == EQUAL:
                low[i] = max(low[i], low[i - 1])
        for i in range(count - 1, 0, -1):
            if orders[i] != FREE:
                low[i - 1] = max(low[i - 1], low[i])
            if orders[i] == EQUAL:
                high[i - 1] = min(high[i - 1], high[i])
        unspent, short = total * (1.0 + ROUNDING), total * (1.0 - ROUNDING)
        for i in range(count):
            unspent, short = unspent - low[i], short - high[i]
        for i in range(count):
            low[i], high[i] = max(low[i], high[i] + short), min(high[i], low[i] + unspent)
            if low[i] > high[i]:
                return False
    return True


@helper
def _choose_tilt(
    box: Box, centre: Pointer, gradient: Pointer, chance: float, usual: float
) -> float:
    """The t that makes P(results as extreme as seen) · exp(t · Σ -log(1 - p)) flattest in `box`."""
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
def _trim(box: Box, values: Pointer, risk: float) -> float:
    """Cut off a search box's parts with a probability bound under `risk`; give the share kept."""
    count, low, high = box
    size, kept = 1 << count, 1.0
    for i in range(count):
        size //= 2
        left = right = -math.inf
        for corner in range(size):
            left, right = max(left, values[corner]), max(right, values[size + corner])
            values[corner] = max(values[corner], values[size + corner])
        if min(left, right) < risk < max(left, right):
            share = (max(left, right) - risk) / abs(left - right)
            if left < right:
                low[i] = high[i] - share * (high[i] - low[i])
            else:
                high[i] = low[i] + share * (high[i] - low[i])
            kept *= share
    return kept


@helper
def _branching_component(
    region: Region,
    box: Box,
    untrimmed: Pointer,
    lines: Lines,
    peak: tuple[int, int, float],
    work: Pointer,
) -> int:
    """The component on which the proof of a Buehler limit branches: the most loosely bounded."""
    # Slack is judged halfway from the box's middle to `peak`, where the bound is highest: two
    # corners, and the fraction of the way from the first to the second.
    slots, (count, low, high), (lefts, rights, slacks) = region[3], box, lines
    tails, partials, (under, over, share) = work, advance(work, slots[count]), peak
    for i in range(count):
        bit = count - 1 - i
        place = 0.25 + 0.5 * (((under >> bit) & 1) * (1.0 - share) + ((over >> bit) & 1) * share)
        for slot in range(slots[i], slots[i + 1]):
            tails[slot] = lefts[slot] + place * (rights[slot] - lefts[slot])
    evaluate(region, tails, partials, advance(partials, slots[count]))
    loosest, most = 0, -1.0
    for i in range(count):
        if high[i] > low[i]:
            slack = 0.0
            for slot in range(slots[i], slots[i + 1]):
                slack += partials[slot] * slacks[slot]
            slack *= ((high[i] - low[i]) / untrimmed[i]) ** 2
            if slack > most:
                loosest, most = i, slack
    return loosest


@kernel
def search_boxes(
    reals: Doubles,
    links: StridedInts,
    orders: StridedInts,
    total: float,
    leeway: float,
    risk: float,
    usual_tilt: float,
    boxes: DoublesOut,
    pending: int,
    most: int,
    centre: DoublesOut,
    work: DoublesOut,
) -> tuple[int, bool]:
    """Run up to `most` steps of the branch and bound that proves a Buehler confidence limit.

    It seeks values of the components' -log(1 - p), summing to `total`, that give results as extreme
    as those seen a chance of `risk`. Return how many `boxes` (ranges of those values) are left, and
    whether such values were found. Those are put in `centre`; a near miss counts.
    """
    # A box is its least values, then its greatest. `orders` is contiguous. `work` needs 3 doubles a
    # binomial tail, 1 a corner, and the most of `probability_at`, `fill_lines` and `at_corners`.
    region = unpack(reals, links)
    count, slots = region[0], region[3][region[0]]
    lines = address(work), advance(address(work), slots), advance(address(work), 2 * slots)
    excesses = advance(address(work), 3 * slots)
    rest = advance(excesses, 1 << count)
    gradient, widths = stack(MOST_COMPONENTS, 0.0), stack(MOST_COMPONENTS, 0.0)
    tried = 0
    while pending and tried < most and 2 * count * (pending + 1) <= boxes.size:
        low = advance(address(boxes), 2 * count * (pending - 1))
        high = advance(low, count)
        box = count, low, high
        if not _fit_to_total(box, address(orders), total):
            pending -= 1
            continue
        tried += 1
        unspent, span = total, 0.0
        for i in range(count):
            widths[i] = high[i] - low[i]
            unspent, span = unspent - low[i], span + widths[i]
        for i in range(count):
            centre[i] = low[i] + widths[i] * (min(max(unspent / span, 0.0), 1.0) if span else 0.0)
        chance = probability_at(region, address(centre), gradient, lines[2], rest)
        change = 0.0
        for i in range(count):
            change += gradient[i] * centre[i]
        if chance + leeway * abs(change) >= risk:  # to end ties, `total` may move by this fraction
            return pending, True

        tilt = _choose_tilt(box, address(centre), gradient, chance, usual_tilt)
        excesses[0] = -unspent
        for i in range(count - 1, -1, -1):
            fill_lines(region, i, (low[i], centre[i], high[i]), tilt, lines, rest)
            size = 1 << (count - 1 - i)
            for corner in range(size):
                excesses[size + corner] = excesses[corner] + widths[i]
        values = at_corners(region, lines, rest)
        bound, under, over = dual_bound(1 << count, values, excesses, risk)
        if bound < risk:
            pending -= 1
        elif _trim(box, values, risk) >= _WORTH_A_RETRY:
            peak = under, over, excesses[under] / (excesses[under] - excesses[over])
            i = _branching_component(region, box, widths, lines, peak, rest)
            sibling = advance(high, count)
            for j in range(2 * count):
                sibling[j] = low[j]
            high[i] = sibling[i] = 0.5 * (low[i] + high[i]) if low[i] else _CUT_FROM_ZERO * high[i]
            pending += 1
    return pending, False
