"""The lower probability to 30 digits at any size, where its rational would be slow or too large."""

from collections.abc import Callable
from fractions import Fraction

import gmpy2
from gmpy2 import mpfr, mpq

from npi_fast.exact.rational import QUICK, ContingencyTable, cost, lower_probability

# log Γ reaches 2^56, which leaves 50 digits after the point.
_BITS = 224
# Two logarithms that differ by more than this are certainly in the order found.
_MARGIN = 1e-30
_DEPTH = 100  # a sum stops where its terms have fallen by e^100
_LONGEST_SUM = 20_000
# Trapezoid rules with these numbers of panels share their nodes. Their error is a series in the
# squared step, and each further rule takes at least two digits off it.
_PANELS = (5040, 2520, 1680, 1260, 1008, 840, 720, 630, 560, 504, 420, 360)


def working_precision() -> gmpy2.context:
    return gmpy2.context(precision=_BITS)


def _log_factorials(*values: int | mpfr) -> mpfr:
    return sum(gmpy2.lngamma(mpfr(value) + 1) for value in values)


def _extrapolated_series(log_term: Callable[[mpfr], mpfr], reach: int) -> mpfr:
    """Σ exp(log_term(x)) over whole x from 0 to `reach`, extrapolated from coarser trapezoids."""
    # The sum is the trapezoid rule of step 1, plus ½.
    nodes = _PANELS[0]
    terms = [gmpy2.exp(log_term(mpfr(reach) * i / nodes)) for i in range(nodes)]
    steps = [mpfr(reach) / panels for panels in _PANELS]
    sums = [mpfr(reach) / panels * (sum(terms[:: nodes // panels]) - 0.5) for panels in _PANELS]
    for width in range(1, len(sums)):  # Neville's scheme in h², evaluated at 1
        sums = [
            ((1 - far * far) * left - (1 - near * near) * right) / (near * near - far * far)
            for near, far, left, right in zip(steps, steps[width:], sums, sums[1:], strict=False)
        ]
    return sums[0] + 0.5


def _log_series(table: ContingencyTable) -> mpfr:
    """log(sum / first term) of the decreasing hypergeometric tail that starts at `table`."""
    a, b, c, d = table
    first = _log_factorials(*table)

    def log_term(x: int | mpfr) -> mpfr:
        return first - _log_factorials(a + x, b - x, c - x, d + x)

    reach = _LONGEST_SUM
    if table.terms() > reach and log_term(reach) >= -_DEPTH:
        while log_term(reach) > -_DEPTH:
            reach += reach // 4
        return gmpy2.log(_extrapolated_series(log_term, reach))
    total = term = mpfr(1)
    negligible = gmpy2.exp(-_DEPTH)
    while term > negligible:
        a, d = a + 1, d + 1
        term = term * (b * c) / (a * d)
        b, c = b - 1, c - 1
        total += term
    return gmpy2.log(total)


def _smaller_tail(n: int, s: int, m: int, k: int) -> tuple[ContingencyTable, bool, mpfr]:
    """Of k-out-of-m success and failure, the rarer's probability as a hypergeometric tail sum.

    Gives its first term's 2×2 table, whether the rarer is failure, and the log of that term.
    """
    failing = (2 * k - 1) * n <= (2 * s - 1) * m
    table = ContingencyTable.of_lower(n, s, m, k)
    a, b, c, d = table = table.complement() if failing else table
    log_first = _log_factorials(a + b, c + d, a + c, b + d) - _log_factorials(n + m, *table)
    return table, failing, log_first


def log_probabilities(n: int, s: int, m: int, k: int) -> tuple[mpfr, mpfr]:
    """The logs of the lower probability and of its complement. s may be n + 1; counts are valid."""
    with working_precision():
        if cost(n, s, m, k) <= QUICK:
            value = lower_probability(n, s, m, k)
            failing = 2 * value > 1
            log_small = gmpy2.log(mpfr(1 - value if failing else value))
        else:
            table, failing, log_first = _smaller_tail(n, s, m, k)
            log_small = log_first + _log_series(table)
        log_large = gmpy2.log1p(-gmpy2.exp(log_small))
    return (log_large, log_small) if failing else (log_small, log_large)


def meets_target(n: int, s: int, m: int, k: int, p: Fraction) -> bool:
    """Whether the lower probability is at least p: by 30 digits, or else in rationals."""
    target = mpq(p.numerator, p.denominator)
    if cost(n, s, m, k) > QUICK:
        with working_precision():
            table, failing, log_first = _smaller_tail(n, s, m, k)
            excess = log_first - gmpy2.log(mpfr(1 - target if failing else target))
            # The tail lies between its first term and the geometric series of its first ratio.
            ratio = mpq(table.b * table.c, (table.a + 1) * (table.d + 1))
            if excess <= _MARGIN and excess - gmpy2.log(mpfr(1 - ratio)) >= -_MARGIN:
                excess += _log_series(table)
            if abs(excess) > _MARGIN:
                return bool(excess > 0) != failing
    return bool(lower_probability(n, s, m, k) >= target)
