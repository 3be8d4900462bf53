"""The lower and upper survival curves of one future unit (Coolen and Yan 2004).

The upper is the product of r / (r + 1) over the failures so far, with r at risk before each. The
lower has one more such factor. Products are double-doubles, so a million factors cost no digit.
"""

import numpy as np

from npi_kernels.arithmetic.double_doubles import Pair, dd_add, dd_div, dd_mul, dd_mul_ratio, dd_sub
from npi_kernels.arithmetic.extended import two_sum
from npi_kernels.compiling import Doubles, DoublesOut, Ints, helper, inline, kernel

_ONE = (1.0, 0.0)
_RENORMALISE_EVERY = 16  # rows: a low part grows by a rounding in each, and its own error with it


@inline
def _survival_factor(r: float, d: float) -> Pair:
    """The product of r / (r + 1) over d failures in a row, of which the first has r at risk."""
    return dd_div((r + 1.0 - d, 0.0), (r + 1.0, 0.0))


@inline
def _to_double(value: Pair, failure: bool) -> float:
    if not failure:
        return value[0] + value[1]
    high = 1.0 - value[0]
    return high + (((1.0 - high) - value[0]) - value[1])


@inline
def _pass_row(
    upper: Pair, row: int, failures: Doubles, at_risk: Doubles, failure: bool
) -> tuple[Pair, Pair]:
    """The next unit's (lower, upper) survival probabilities just before observed time `row`.

    `failure` gives 1 minus each. Also returns the upper survival probability just after that time.
    """
    r, denominator = at_risk[np.uint64(row)], at_risk[np.uint64(row)] + 1.0
    inverse = 1.0 / denominator
    numerator = denominator - (failures[np.uint64(row)] if row < len(failures) else 0.0)
    lower = dd_mul_ratio(upper, r * inverse, r, denominator, inverse)
    after = dd_mul_ratio(upper, numerator / denominator, numerator, denominator, inverse)
    if row % _RENORMALISE_EVERY == 0:
        after = two_sum(after[0], after[1])
    return (_to_double(lower, failure), _to_double(upper, failure)), after


@kernel
def curves(failures: Doubles, at_risk: Doubles, failure: bool, out: DoublesOut) -> None:
    """Write the next unit's lower and upper survival (or failure) curves, interleaved, to `out`."""
    upper = _ONE
    for row in range(len(at_risk)):
        both, upper = _pass_row(upper, row, failures, at_risk, failure)
        out[np.uint64(2 * row)], out[np.uint64(2 * row + 1)] = both


@kernel
def curves_at(
    observed: Doubles,
    failures: Doubles,
    at_risk: Doubles,
    failure: bool,
    asked: Doubles,
    lower_out: DoublesOut,
    upper_out: DoublesOut,
) -> None:
    """Write the next unit's lower and upper survival (or failure) probabilities at sorted times."""
    upper, done = _ONE, 0
    for row in range(len(at_risk)):
        both, upper = _pass_row(upper, row, failures, at_risk, failure)
        end = observed[np.uint64(row)] if row < len(observed) else np.nan
        while done < len(asked) and not asked[np.uint64(done)] >= end:
            lower_out[np.uint64(done)], upper_out[np.uint64(done)] = both
            done += 1


@kernel
def upper_pairs(failures: Doubles, at_risk: Doubles, high: DoublesOut, low: DoublesOut) -> None:
    """Write the upper survival probability at 0 and after each observed time, as double-doubles."""
    high[0], low[0] = upper = _ONE
    for row in range(len(failures)):
        upper = dd_mul(upper, _survival_factor(at_risk[row], failures[row]))
        high[row + 1], low[row + 1] = upper


@helper
def _gap_mass(at_risk: float) -> Pair:
    """1 / (r + 1), the probability of each gap between r = `at_risk` lifetimes; 0 if r < 0."""
    return dd_div(_ONE, (at_risk + 1.0, 0.0)) if at_risk >= 0.0 else (0.0, 0.0)


@kernel
def between(
    high: Doubles,
    low: Doubles,
    starts: Ints,
    stops: Ints,
    start_at_risk: Doubles,
    stop_at_risk: Doubles,
    first_at_risk: Doubles,
    failures: Doubles,
    is_bounded: Doubles,
    lower: DoublesOut,
    upper: DoublesOut,
) -> None:
    """Write the lower and upper probabilities that the next unit fails in each interval of time."""
    # `starts` and `stops` index the upper survival curve (`high` + `low`); `failures` counts those
    # between, and `first_at_risk` the units before the first. `lifetimes.probabilities` derives it.
    for i in range(len(starts)):
        before, after = (high[starts[i]], low[starts[i]]), (high[stops[i]], low[stops[i]])
        after = after[0] * is_bounded[i], after[1] * is_bounded[i]
        upper[i] = dd_add(dd_sub(before, after), dd_mul(after, _gap_mass(stop_at_risk[i])))[0]
        lower[i] = 0.0
        if failures[i]:
            # Up to the first failure, the two gaps' masses may agree to 15 digits.
            first = _gap_mass(first_at_risk[i])
            if start_at_risk[i] >= 0.0:
                first = dd_mul(first, (start_at_risk[i] - first_at_risk[i], 0.0))
                first = dd_mul(first, _gap_mass(start_at_risk[i]))
            inside = dd_mul(before, first)
            if failures[i] > 1.0:
                inside = dd_add(
                    inside, dd_sub(dd_mul(before, _survival_factor(first_at_risk[i], 1.0)), after)
                )
            lower[i] = inside[0]
