"""The smaller of the lower probability L(n, s, m, k) and 1 - L, and the choice of its method.

L is the tail from a upwards of the hypergeometric table (a, b; c, d) = (k, m-k; s-1, n-s+1), and
1 - L is the same tail of (m-k+1, k-1; n-s, s). Here s may be n + 1, which gives the upper bound.
"""

import numpy as np

from npi_kernels.arithmetic.extended import log_quotient, unscale
from npi_kernels.arithmetic.factorials import TABLE_SIZE
from npi_kernels.arithmetic.lanes import Mask, Real, count_true, full_like, maximum, where
from npi_kernels.compiling import helper, inline, inline_early
from npi_kernels.points import terms
from npi_kernels.points.series import integrated_series, sum_is_long, summed_series

# The methods, in order of cost.
TABLE_SUM = 0.0  # tabled_term × summed_series
DOMINANT_SUM = 1.0  # dominant_cell_term × summed_series
SADDLE_SUM = 2.0  # saddle_point_term × summed_series
SADDLE_INTEGRAL = 3.0  # saddle_point_term × integrated_series


@inline
def orient(n: Real, s: Real, m: Real, k: Real) -> tuple[Real, Real, Real, Real, Mask]:
    """The smaller of the lower probability L and 1 - L as a 2×2 table: (a, b, c, d, is it 1 - L).

    It is that table's hypergeometric tail, never much over 0.61, so its complement loses no digit.
    An empty tail gets a = 0.
    """
    spares, failures = m - k, n - s
    empty = (k == 0.0) | (s == 0.0) | (failures < 0.0)
    beyond = (k - 0.5) * (failures + 0.5) > (spares + 0.5) * (s - 0.5)
    failing = (k == 0.0) | ~beyond
    a = where(empty, 0.0, where(failing, spares + 1.0, k))
    b = where(empty, 0.0, where(failing, k - 1.0, spares))
    c = where(empty, 0.0, where(failing, failures, s - 1.0))
    d = where(empty, 0.0, where(failing, s, failures + 1.0))
    return a, b, c, d, failing


@inline_early
def choose_method(a: Real, b: Real, c: Real, d: Real) -> Real:
    large = a + b + c + d >= TABLE_SIZE
    method = full_like(a, TABLE_SUM)
    if count_true(large):
        dominant = terms.has_dominant_cell(a, b, c, d)
        method = where(large, where(dominant, DOMINANT_SUM, SADDLE_SUM), method)
        saddle = method == SADDLE_SUM
        if count_true(saddle):
            method = where(saddle & sum_is_long(a, b, c, d), SADDLE_INTEGRAL, method)
    return method


@helper
def term_and_series(a: float, b: float, c: float, d: float) -> tuple[float, float, float]:
    """A 2×2 table's hypergeometric probability p and tail: (p's mantissa, exponent, tail / p)."""
    method = choose_method(a, b, c, d)
    if method == TABLE_SUM:
        mantissa, exponent = terms.tabled_term(a, b, c, d)
    elif method == DOMINANT_SUM:
        mantissa, exponent = terms.dominant_cell_term(a, b, c, d)
    else:
        mantissa, exponent = terms.saddle_point_term(a, b, c, d)
    if method == SADDLE_INTEGRAL:
        return mantissa, exponent, integrated_series(a, b, c, d)
    return mantissa, exponent, summed_series(a, b, c, d)


@helper
def log_probability(mantissa: Real, exponent: Real, complement: Mask) -> Real:
    """log x, or log(1 - x) where `complement`, for the tail x = mantissa · 2^exponent."""
    small = unscale(mantissa, exponent)
    # Below 1e-20, log(1 - x) is -x; the floor keeps the unused series clear of subnormal numbers.
    floored = maximum(small, 1e-20)
    rest = 1.0 - floored
    high, low = log_quotient(
        where(complement, rest, mantissa),
        where(complement, (1.0 - rest) - floored, 0.0),
        full_like(small, 1.0),
        full_like(small, 0.0),
        where(complement, 0.0, exponent),
    )
    log = where(complement & (small < 1e-20), 0.0 - small, high + low)
    return where(complement | (mantissa > 0.0), log, -np.inf)


@inline
def probability(mantissa: Real, exponent: Real, complement: Mask, log: bool) -> Real:
    """The tail x = mantissa · 2^exponent, or 1 - x where `complement`; with `log`, its log."""
    if log:
        return log_probability(mantissa, exponent, complement)
    small = unscale(mantissa, exponent)
    return where(complement, 1.0 - small, small)
