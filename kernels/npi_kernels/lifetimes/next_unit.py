"""The next unit's lifetime. Products are double-doubles, so a million factors cost no digit."""

from npi_kernels.arithmetic.double_doubles import Pair, minus, over, plus, times
from npi_kernels.compiling import Doubles, DoublesOut, helper, inline, kernel
from npi_kernels.lifetimes.ordering import Whole

_ONE = (1.0, 0.0)


@inline
def _outliving(at_risk: float, failures: float) -> Pair:
    """The product of r / (r + 1) over so many failures in a row."""
    return over((at_risk + 1.0 - failures, 0.0), (at_risk + 1.0, 0.0))


@kernel
def curves(failed: Doubles, beyond: Doubles, failure: bool, out: DoublesOut) -> None:
    """Under each law, the chance of working or else of failing."""
    upper = _ONE
    for row in range(len(beyond)):
        lower = times(upper, _outliving(beyond[row], 1.0))
        out[2 * row] = minus(_ONE, lower)[0] if failure else lower[0]
        out[2 * row + 1] = minus(_ONE, upper)[0] if failure else upper[0]
        if row < len(failed):
            upper = times(upper, _outliving(beyond[row], failed[row]))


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
