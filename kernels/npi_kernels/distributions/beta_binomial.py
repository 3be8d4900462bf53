"""The tails of a beta-binomial distribution with any real shapes alpha and beta.

P(at least k of m) is the hypergeometric tail of the 2×2 table (k, m-k; alpha-1, beta). Each term
takes 1 from alpha; `heavy_tails` sums what is left once the series would start to alternate.
"""

import math

import numpy as np

from npi_kernels.arithmetic.double_doubles import Pair
from npi_kernels.arithmetic.extended import two_sum, unscale
from npi_kernels.compiling import Doubles, DoublesOut, helper, kernel
from npi_kernels.distributions.heavy_tails import NEGLIGIBLE, heavy_tail
from npi_kernels.distributions.real_terms import real_term
from npi_kernels.points.series import integrated_series, sum_is_long
from npi_kernels.points.tails import probability

# Shapes p · BINOMIAL_SCALE and (1 - p) · BINOMIAL_SCALE give the binomial, to every digit.
BINOMIAL_SCALE = 2.0**170
# The series has a limit as beta falls to 0, and the last weight's 1 / beta must not overflow.
_SMALLEST_BETA = 1e-200
_NUDGE = 2.0**-50  # a few units in the last place, so that c does move, and by little


@helper
def _summed_series(a: float, b: float, c: float, d: float) -> float:
    total, term = 0.0, 1.0
    while b > 0.0 and c > 0.0:
        total += term
        a, d = a + 1.0, d + 1.0
        term *= b * c / (a * d)
        b, c = b - 1.0, c - 1.0
        if term < total * NEGLIGIBLE:
            return total
    if b == 0.0 or c == 0.0:
        return total + term
    d = max(d, _SMALLEST_BETA)
    return total + term * (d / (d + b) * heavy_tail(a, b, c + 1.0, d))


@helper
def _integrated_series(a: float, b: float, alpha: Pair, beta: Pair) -> float:
    """The beta-binomial P(at least a of a + b work) / P(exactly a work), by quadrature."""
    c, d = alpha[0] - 1.0, beta[0]
    # Rounding the shapes tilts the terms, which shows over 1e7 of them. A secant undoes it.
    tilt = (((alpha[0] - (c + 0.5)) - 0.5) + alpha[1]) / c
    tilt -= (((d - (d + 0.5)) + 0.5) + beta[1]) / d
    series = integrated_series(a, b, c, d)
    if abs(tilt) * series > 1e-16:
        nudged = c + c * _NUDGE
        change = integrated_series(a, b, nudged, d) - series
        series += change * tilt * c / ((nudged + 0.5) - (c + 0.5))
    return float(series)


@helper
def _tail_from(k: float, spares: float, alpha: Pair, beta: Pair) -> Pair:
    """P(at least k of k + spares work) as (mantissa, exponent), for k not far below the mode."""
    c, d = alpha[0] - 1.0, beta[0]
    if min(c, d) > 1.0 and sum_is_long(k, spares, c, d):
        series = _integrated_series(k, spares, alpha, beta)
    else:
        series = _summed_series(k, spares, c, d)
    # The cell alpha - 1 may be negative, so the first term comes from the table with alpha.
    mantissa, exponent = real_term((k, 0.0), (spares, 0.0), alpha, beta)
    shapes = alpha[0] + d
    top, top_exponent = math.frexp(alpha[0])
    bottom, bottom_exponent = math.frexp(shapes)
    mantissa *= series * (top / bottom) * ((k + spares + shapes) / (k + alpha[0]))
    mantissa, shift = math.frexp(mantissa)
    return mantissa, exponent + (top_exponent - bottom_exponent + shift)


@helper
def smaller_tail(m: float, k: float, alpha: Pair, beta: Pair) -> tuple[float, float, bool]:
    """A tail of X, the beta-binomial number of m that work, as (mantissa, binary exponent, fewer).

    It is P(X < k) if `fewer`, and otherwise P(X ≥ k), chosen so as to be at most 0.9.
    """
    if k == 0.0 or k > m:
        return 0.0, 0.0, k == 0.0
    if alpha[0] == 0.0 or beta[0] == 0.0:
        return 0.0, 0.0, beta[0] == 0.0
    working, failing = max(alpha[0] - 0.5, 0.5 * alpha[0]), max(beta[0] - 0.5, 0.5 * beta[0])
    fewer = (k - 0.5) * failing <= (m - k + 0.5) * working
    mantissa = exponent = 0.0
    for attempt in range(2):  # with a shape near 0, the mean is a poor guide to the median
        if fewer:
            mantissa, exponent = _tail_from(m - k + 1.0, k - 1.0, beta, alpha)
        else:
            mantissa, exponent = _tail_from(k, m - k, alpha, beta)
        if attempt or unscale(mantissa, exponent) <= 0.9:
            break
        fewer = not fewer
    return mantissa, exponent, fewer


@kernel
def beta_binomial_tails(
    alpha: Doubles,
    alpha_addend: Doubles,
    beta: Doubles,
    beta_addend: Doubles,
    m: Doubles,
    k: Doubles,
    failure: bool,
    log: bool,
    out: DoublesOut,
) -> None:
    """Write the beta-binomial P(at least k of m work), or with `failure` its complement.

    Each shape is given as two addends, so that no digit is lost. Two shapes of 0 give NaN.
    """
    for i in range(out.size):
        first, second = two_sum(alpha[i], alpha_addend[i]), two_sum(beta[i], beta_addend[i])
        mantissa, exponent, fewer = smaller_tail(m[i], k[i], first, second)
        value = probability(mantissa, exponent, fewer ^ failure, log)
        out[i] = value if first[0] + second[0] > 0.0 else np.nan
