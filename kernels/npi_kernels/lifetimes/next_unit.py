"""The next unit's lifetime. Products are double-doubles, so a million factors cost no digit."""

import numpy as np

from npi_kernels.arithmetic.double_doubles import Pair, minus, over, plus, times, times_share
from npi_kernels.arithmetic.extended import two_sum
from npi_kernels.compiling import Doubles, DoublesOut, Whole, helper, inline, kernel

_ONE = (1.0, 0.0)
_ROWS_APART = 16  # a low part grows by a rounding in each, and its own error with it


@inline
def _outliving(at_risk: float, failures: float) -> Pair:
    """The product of r / (r + 1) over so many failures in a row."""
    return over((at_risk + 1.0 - failures, 0.0), (at_risk + 1.0, 0.0))


@inline
def _rounded(value: Pair, failure: bool) -> float:
    if not failure:
        return value[0] + value[1]
    high = 1.0 - value[0]
    return high + (((1.0 - high) - value[0]) - value[1])


@inline
def _passing(
    upper: Pair, row: int, failed: Doubles, beyond: Doubles, failure: bool
) -> tuple[Pair, Pair]:
    """The chances under the two laws before a row, and the upper curve after it."""
    at_risk, gaps = beyond[np.uint64(row)], beyond[np.uint64(row)] + 1.0
    inverse, left = 1.0 / gaps, gaps - (failed[np.uint64(row)] if row < len(failed) else 0.0)
    lower = times_share(upper, at_risk * inverse, at_risk, gaps, inverse)
    after = times_share(upper, left / gaps, left, gaps, inverse)
    if row % _ROWS_APART == 0:
        after = two_sum(after[0], after[1])
    return (_rounded(lower, failure), _rounded(upper, failure)), after


@kernel
def curves(failed: Doubles, beyond: Doubles, failure: bool, out: DoublesOut) -> None:
    """Under each law, the chance of working or else of failing."""
    upper = _ONE
    for row in range(len(beyond)):
        both, upper = _passing(upper, row, failed, beyond, failure)
        out[np.uint64(2 * row)], out[np.uint64(2 * row + 1)] = both


@kernel
def curves_at(
    observed: Doubles,
    failed: Doubles,
    beyond: Doubles,
    failure: bool,
    asked: Doubles,
    by_lower: DoublesOut,
    by_upper: DoublesOut,
) -> None:
    """The same values, at times that are in order."""
    upper, done = _ONE, 0
    for row in range(len(beyond)):
        both, upper = _passing(upper, row, failed, beyond, failure)
        end = observed[np.uint64(row)] if row < len(observed) else np.nan
        while done < len(asked) and not asked[np.uint64(done)] >= end:
            by_lower[np.uint64(done)], by_upper[np.uint64(done)] = both
            done += 1


@kernel
def long_upper_curve(failed: Doubles, beyond: Doubles, high: DoublesOut, low: DoublesOut) -> None:
    high[0], low[0] = upper = _ONE
    for row in range(len(failed)):
        upper = times(upper, _outliving(beyond[row], failed[row]))
        high[row + 1], low[row + 1] = upper


@helper
def _share(rivals: float) -> Pair:
    return over(_ONE, (rivals + 1.0, 0.0)) if rivals >= 0.0 else (0.0, 0.0)


@kernel
def between(
    high: Doubles,
    low: Doubles,
    starts: Whole,
    stops: Whole,
    start_rivals: Doubles,
    stop_rivals: Doubles,
    first_at_risk: Doubles,
    failures: Doubles,
    is_bounded: Doubles,
    lower: DoublesOut,
    upper: DoublesOut,
) -> None:
    """For spans as `npi_fast.lifetimes.intervals` describes them. Rivals below 0 are none."""
    for i in range(len(starts)):
        before, after = (high[starts[i]], low[starts[i]]), (high[stops[i]], low[stops[i]])
        after = after[0] * is_bounded[i], after[1] * is_bounded[i]
        upper[i] = plus(minus(before, after), times(after, _share(stop_rivals[i])))[0]
        lower[i] = 0.0
        if failures[i]:
            # Up to the first failure, the two shares may agree to 15 digits.
            first = _share(first_at_risk[i])
            if start_rivals[i] >= 0.0:
                first = times(first, (start_rivals[i] - first_at_risk[i], 0.0))
                first = times(first, _share(start_rivals[i]))
            inside = times(before, first)
            if failures[i] > 1.0:
                inside = plus(
                    inside, minus(times(before, _outliving(first_at_risk[i], 1.0)), after)
                )
            lower[i] = inside[0]
