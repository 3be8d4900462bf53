"""The bounds for a set of outcomes, as sums over its runs of consecutive ones.

A lattice path leaves an interval of possible counts. The lower probability takes each path at the
top of its interval, if the run holds the bottom too. The upper takes it at the first outcome of
the set that its interval holds. Every part is positive, so nothing cancels.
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
def _covering(n: float, s: float, m: float, outcome: float) -> Pair:
    """The share of paths whose interval holds an outcome, as a scaled number."""
    return real_term((outcome, 0.0), (m - outcome, 0.0), (s, 0.0), (n - s, 0.0))


@helper
def _next_covering(n: float, s: float, m: float, outcome: float) -> float:
    return (s + outcome + 1.0) * (m - outcome) / ((outcome + 1.0) * (n - s + m - outcome))


@helper
def _log_reaching(s: float, below: float, outcome: float) -> float:
    """The log of the share, among intervals that hold `outcome`, of those that reach `below`."""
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
    """Among intervals that hold an outcome, those that end there, with `beyond` outcomes past it."""
    return count / (count + beyond) if beyond > 0.0 else 1.0


@helper
def _plain(value: float, twos: float) -> float:
    return math.ldexp(value, int(max(twos, -4000.0)))


@helper
def _in_range(mantissa: float) -> bool:
    return 1e-100 < mantissa < 1e100


@kernel
def single_outcomes(
    n: Doubles, s: Doubles, m: float, first: float, lower: DoublesOut, upper: DoublesOut
) -> None:
    """For each case, a row of the bounds of exactly first, first + 1, ... working."""
    count = lower.size // n.size
    for case in range(n.size):
        mantissa = twos = 0.0
        for i in range(count):
            outcome = first + i
            if i % _STRETCH == 0 or not _in_range(mantissa):
                mantissa, twos = _covering(n[case], s[case], m, outcome)
            share = _share_ending(s[case], outcome) * _share_ending(n[case] - s[case], m - outcome)
            covering = min(_plain(mantissa, twos), 1.0) if n[case] > 0.0 else 1.0
            lower[case * count + i], upper[case * count + i] = covering * share, covering
            mantissa *= _next_covering(n[case], s[case], m, outcome)


@helper
def _stretch(
    n: float, s: float, m: float, before: float, first: float, start: float, last: float
) -> tuple[float, float, float]:
    """What the outcomes from `start` add to each bound, and the outcome to go on from."""
    mantissa, twos = _covering(n, s, m, start)
    log_outside = _log_reaching(s, first - 1.0, start)
    outside, inside = math.exp(log_outside), -math.expm1(log_outside)
    new = -math.expm1(_log_reaching(s, before if start == first else start - 1.0, start))
    lower = upper = 0.0
    outcome, stop = start, min(last + 1.0, start + _STRETCH)
    while outcome < stop and (outcome == start or _in_range(mantissa)):
        lower += mantissa * inside * _share_ending(n - s, m - outcome)
        upper += mantissa * new
        mantissa *= _next_covering(n, s, m, outcome)
        outcome += 1.0
        new = s / (s + outcome)
        inside += outside * new
        outside *= outcome / (s + outcome)
    return _plain(lower, twos), _plain(upper, twos), outcome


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
    """Add the outcomes start..last of runs that begin at `first`, after the outcome `before`."""
    for case in range(n.size):
        low, high, low_carry, high_carry = lower[case], upper[case], 0.0, 0.0
        for run in range(first.size):
            outcome = start[run]
            while outcome <= last[run]:
                low_part, high_part, outcome = _stretch(
                    n[case], s[case], m[case], before[run], first[run], outcome, last[run]
                )
                low, low_error = two_sum(low, low_part)
                high, high_error = two_sum(high, high_part)
                low_carry, high_carry = low_carry + low_error, high_carry + high_error
        lower[case], upper[case] = low + low_carry, high + high_carry


@helper
def _tails(n: float, s: float, m: float, k: float) -> Pair:
    """L and 1 - L."""
    mantissa, twos, fewer = smaller_tail(m, k, (s, 0.0), (n - s + 1.0, 0.0))
    small = unscale(mantissa, twos)
    return (1.0 - small, small) if fewer else (small, 1.0 - small)


@helper
def _between(start: Pair, stop: Pair, more: float) -> float:
    """One tail less another, plus `more`, from the side that cancels less; NaN if both do."""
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
    """What one run adds, from tails, at a cost free of its length. NaN where digits would be lost."""
    for i in range(n.size):
        spanning = 0.0
        if first > 0.0 and last < m[i]:
            mantissa, twos = _covering(n[i], s[i], m[i], last + 1.0)
            reaching = math.exp(_log_reaching(s[i], first - 1.0, last + 1.0))
            spanning = _plain(mantissa * reaching, twos)
        top_beyond = _tails(n[i], s[i] + 1.0, m[i], last + 1.0)
        lower[i] = _between(_tails(n[i], s[i], m[i], first), top_beyond, spanning)
        if (s[i] == 0.0 and first > 0.0) or (s[i] == n[i] and last < m[i]):
            lower[i] = 0.0  # every interval reaches an end that the run does not

        bottom_beyond = _tails(n[i], s[i], m[i], last + 1.0)
        upper[i] = bottom_beyond[1]
        if first > 0.0:
            mantissa, twos = _covering(n[i], s[i], m[i], first)
            entering = _plain(mantissa * -math.expm1(_log_reaching(s[i], before, first)), twos)
            upper[i] = _between(_tails(n[i], s[i], m[i], first + 1.0), bottom_beyond, entering)
