"""Lower and upper probabilities that the number of the m components that work lies in a given set.

The set is split into runs of consecutive numbers. All orderings of the n tested and m future
components are equally likely, and each allows an interval of numbers working. The lower probability
counts an ordering at the top of its interval, if the same run holds the bottom too; the upper, at
the first member of the set in its interval. Every part is positive, so nothing cancels.
"""

import math

import numpy as np

from npi_kernels.arithmetic.double_doubles import Pair
from npi_kernels.arithmetic.extended import two_sum, unscale
from npi_kernels.arithmetic.factorials import STIRLING_FROM
from npi_kernels.compiling import Doubles, DoublesOut, helper, kernel
from npi_kernels.distributions.beta_binomial import smaller_tail
from npi_kernels.distributions.real_terms import log_rising_ratio, real_term

# A recurrence runs for this many outcomes before it starts from a fresh term.
_STRETCH = 64
# A difference of tails is kept if it loses no more than this factor.
_MOST_CANCELLATION = 32.0


@helper
def _outcome_upper(n: float, s: float, m: float, outcome: float) -> Pair:
    """The upper probability that exactly `outcome` of m work, as (mantissa, binary exponent)."""
    return real_term((outcome, 0.0), (m - outcome, 0.0), (s, 0.0), (n - s, 0.0))


@helper
def _upper_ratio(n: float, s: float, m: float, outcome: float) -> float:
    return (s + outcome + 1.0) * (m - outcome) / ((outcome + 1.0) * (n - s + m - outcome))


@helper
def _log_reaching(s: float, below: float, outcome: float) -> float:
    """The log of the share of orderings that allow `below` to work, of those allowing `outcome`.

    Each ordering of tested and future components allows a range of numbers working.
    """
    if below < 0.0:
        return -np.inf
    log = 0.0
    while below < min(outcome, STIRLING_FROM):
        below += 1.0
        log -= math.log1p(s / below)
    if below < outcome:
        log -= log_rising_ratio(below + 1.0, outcome + 1.0, outcome - below, s)
    return log


@helper
def _share_ending(count: float, beyond: float) -> float:
    """Of the orderings that allow exactly x to work, the share that allow no fewer (or no more).

    Each ordering of tested and future components allows a range of numbers working. For "no fewer",
    `count` is s and `beyond` is x; for "no more", pass n - s and m - x.
    """
    return count / (count + beyond) if beyond > 0.0 else 1.0


@helper
def _ldexp(value: float, exponent: float) -> float:
    return math.ldexp(value, int(max(exponent, -4000.0)))


@helper
def _is_moderate(mantissa: float) -> bool:
    return 1e-100 < mantissa < 1e100


@kernel
def single_outcomes(
    n: Doubles, s: Doubles, m: float, first: float, lower: DoublesOut, upper: DoublesOut
) -> None:
    """Write each case's lower and upper probabilities of exactly first, first + 1, ... working."""
    count = lower.size // n.size
    for case in range(n.size):
        mantissa = exponent = 0.0
        for i in range(count):
            outcome = first + i
            if i % _STRETCH == 0 or not _is_moderate(mantissa):
                mantissa, exponent = _outcome_upper(n[case], s[case], m, outcome)
            share = _share_ending(s[case], outcome) * _share_ending(n[case] - s[case], m - outcome)
            covering = min(_ldexp(mantissa, exponent), 1.0) if n[case] > 0.0 else 1.0
            lower[case * count + i], upper[case * count + i] = covering * share, covering
            mantissa *= _upper_ratio(n[case], s[case], m, outcome)


@helper
def _sum_stretch(
    n: float, s: float, m: float, before: float, first: float, start: float, last: float
) -> tuple[float, float, float]:
    """What some numbers from `start` on add to the bounds on P(the number working is in a set).

    Gives (lower sum, upper sum, first number not summed). The set holds all of `first` to `last`,
    and `before` is its greatest member below `first`, or -1.
    """
    mantissa, exponent = _outcome_upper(n, s, m, start)
    log_outside = _log_reaching(s, first - 1.0, start)
    outside, inside = math.exp(log_outside), -math.expm1(log_outside)
    new = -math.expm1(_log_reaching(s, before if start == first else start - 1.0, start))
    lower = upper = 0.0
    outcome, stop = start, min(last + 1.0, start + _STRETCH)
    while outcome < stop and (outcome == start or _is_moderate(mantissa)):
        lower += mantissa * inside * _share_ending(n - s, m - outcome)
        upper += mantissa * new
        mantissa *= _upper_ratio(n, s, m, outcome)
        outcome += 1.0
        new = s / (s + outcome)
        inside += outside * new
        outside *= outcome / (s + outcome)
    return _ldexp(lower, exponent), _ldexp(upper, exponent), outcome


@kernel
def summed_runs(
    n: Doubles,
    s: Doubles,
    m: Doubles,
    before: Doubles,
    first: Doubles,
    start: Doubles,
    last: Doubles,
    lower: DoublesOut,
    upper: DoublesOut,
) -> None:
    """Add terms to each case's `lower` and `upper` probability that the number working is in a set.

    The set consists of ranges of consecutive numbers. Range i begins at `first[i]`, and the one
    before it ends at `before[i]` (or -1). This call adds the terms for `start[i]` to `last[i]`.
    """
    # The upper probability leaves out the orderings that the previous range has counted.
    for case in range(n.size):
        low, high, low_carry, high_carry = lower[case], upper[case], 0.0, 0.0
        for run in range(first.size):
            outcome = start[run]
            while outcome <= last[run]:
                low_part, high_part, outcome = _sum_stretch(
                    n[case], s[case], m[case], before[run], first[run], outcome, last[run]
                )
                low, low_error = two_sum(low, low_part)
                high, high_error = two_sum(high, high_part)
                low_carry, high_carry = low_carry + low_error, high_carry + high_error
        lower[case], upper[case] = low + low_carry, high + high_carry


@helper
def _tails(n: float, s: float, m: float, k: float) -> Pair:
    """The lower probability that at least k of m work, and its complement, each to all digits."""
    mantissa, exponent, fewer = smaller_tail(m, k, (s, 0.0), (n - s + 1.0, 0.0))
    small = unscale(mantissa, exponent)
    return (1.0 - small, small) if fewer else (small, 1.0 - small)


@helper
def _difference(start: Pair, stop: Pair, more: float) -> float:
    """start - stop + more, for two probabilities given as (P, 1 - P); NaN if digits are lost."""
    whole, part = (start[0], stop[0]) if start[0] < stop[1] else (stop[1], start[1])
    value = (whole - part) + more
    return value if value * _MOST_CANCELLATION >= part or part < 1e-305 else np.nan


@kernel
def subtracted_run(
    n: Doubles,
    s: Doubles,
    m: Doubles,
    before: float,
    first: float,
    last: float,
    lower: DoublesOut,
    upper: DoublesOut,
) -> None:
    """Write what the range `first` to `last` adds to the bounds on P(number working is in a set).

    `before` is the set's greatest member below `first`, or -1. Tail probabilities are subtracted,
    so any length costs the same; the result is NaN where that would lose digits.
    """
    for i in range(n.size):
        spanning = 0.0
        if first > 0.0 and last < m[i]:
            mantissa, exponent = _outcome_upper(n[i], s[i], m[i], last + 1.0)
            reaching = math.exp(_log_reaching(s[i], first - 1.0, last + 1.0))
            spanning = _ldexp(mantissa * reaching, exponent)
        top_beyond = _tails(n[i], s[i] + 1.0, m[i], last + 1.0)
        lower[i] = _difference(_tails(n[i], s[i], m[i], first), top_beyond, spanning)
        if (s[i] == 0.0 and first > 0.0) or (s[i] == n[i] and last < m[i]):
            lower[i] = 0.0  # every interval reaches an end that the run does not

        bottom_beyond = _tails(n[i], s[i], m[i], last + 1.0)
        upper[i] = bottom_beyond[1]
        if first > 0.0:
            mantissa, exponent = _outcome_upper(n[i], s[i], m[i], first)
            entering = _ldexp(mantissa * -math.expm1(_log_reaching(s[i], before, first)), exponent)
            upper[i] = _difference(_tails(n[i], s[i], m[i], first + 1.0), bottom_beyond, entering)
