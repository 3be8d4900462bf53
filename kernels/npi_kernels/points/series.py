"""The hypergeometric tail of a 2×2 table (a, b; c, d), divided by its first term.

Term j + 1 is term j times (b - j)(c - j) / ((a + j + 1)(d + j + 1)). The terms are summed or, if
many, integrated; either way they must fall from the first on.
"""

import numpy as np

from npi_kernels.arithmetic.extended import scaled_exp
from npi_kernels.arithmetic.lanes import (
    Mask,
    Real,
    fma,
    full_like,
    horner,
    power_of_two,
    sqrt,
    where,
)
from npi_kernels.arithmetic.memory import stack
from npi_kernels.arithmetic.quadrature_rule import NODE_COUNT, NODES, WEIGHTS
from npi_kernels.compiling import helper, inline_early

# Eight factors of up to 4e30 still fit a double.
TERMS_PER_DIVISION = 8
_NEGLIGIBLE = 2.0**-56
# Below this N, a product of two cells stays under 2^53 through the longest sum.
EXACT_PRODUCTS = 2.0**27

# The integral stops where a parabola through the log-terms has fallen by this much. Skew can take
# 5 off it, which still leaves out less than 1e-16.
_LOG_DROP = 40.0
# Past this many terms the integral is the cheaper. It also bounds what the integral meets: every
# cell exceeds 224² / 80 = 627, and the first two terms differ by less than e^(40/224).
LONGEST_SUM = 224.0
# With such cells, the next power of x would change the integral by under 1e-16.
_DEGREE = 16  # one more than a multiple of 3, for the loop that evaluates it
_POWER_SUMS = _DEGREE + 4
# -B(j+1) / (j+1) for odd j, the Euler-Maclaurin weights of the Taylor coefficients at the edge.
# At the steepest slope the next one would add 1e-18 of the sum.
_EDGE_WEIGHTS = np.array([1 / 2, -1 / 12, 0, 1 / 120, 0, -1 / 252, 0, 1 / 240, 0, -1 / 132])
_EDGE_TERMS = len(_EDGE_WEIGHTS)
# log(top/bottom) = v · this series in v², for v = (top - bottom)/(top + bottom) below 0.09.
_LOG_SERIES = tuple(2.0 / odd for odd in range(1, 17, 2))


@inline_early
def add_terms(
    a: Real, b: Real, c: Real, d: Real, done: float, term: Real, total: Real, small: bool
) -> tuple[Real, Real]:
    """Add a hypergeometric tail's next eight terms to `total`; give (last term, new total)."""
    # `term` is the latest added, `done` its index. The last is 0 once the rest cannot matter. If
    # `small` (a + b + c + d < EXACT_PRODUCTS), differences give the same products more cheaply.
    a, b, c, d = a + (done + 1.0), b - done, c - done, d + (done + 1.0)
    ratio_num, ratio_den = b * c, a * d
    num = sum_num = term * ratio_num
    den = ratio_den
    for j in range(1, TERMS_PER_DIVISION):
        if small:
            ratio_num = ratio_num - ((b + c) - (2 * j - 1))
            ratio_den = ratio_den + ((a + d) + (2 * j - 1))
        else:
            ratio_num, ratio_den = (b - j) * (c - j), (a + j) * (d + j)
        num *= ratio_num
        den *= ratio_den
        sum_num = fma(sum_num, ratio_den, num)
    inverse = 1.0 / den
    term, total = num * inverse, fma(sum_num, inverse, total)
    # The ratios fall, so the next term is under term · ratio_num / ratio_den.
    return where(term * ratio_num > total * (_NEGLIGIBLE * ratio_den), term, 0.0), total


@helper
def summed_series(a: float, b: float, c: float, d: float) -> float:
    """A 2×2 table's hypergeometric tail divided by its first term, summed until it converges."""
    total = term = 1.0
    done = 0.0
    while term > 0.0:
        term, total = add_terms(a, b, c, d, done, term, total, False)
        done += TERMS_PER_DIVISION
    return total


@inline_early
def sum_is_long(a: Real, b: Real, c: Real, d: Real) -> Mask:
    """Whether a 2×2 table's hypergeometric tail is estimated to need over LONGEST_SUM terms."""
    # The estimate uses the slope and the curvature of the log of the terms.
    ratio_den, ratio_num = (a + 0.5) * (d + 0.5), (b + 0.5) * (c + 0.5)
    slope = 2.0 * (ratio_den - ratio_num) / (ratio_den + ratio_num)
    curvature = ((a + d + 1.0) * ratio_num + (b + c + 1.0) * ratio_den) / (ratio_den * ratio_num)
    return fma(curvature, LONGEST_SUM / 2.0, slope) < _LOG_DROP / LONGEST_SUM


@helper
def integrated_series(a: Real, b: Real, c: Real, d: Real) -> Real:
    """A hypergeometric tail divided by its first term, by Euler-Maclaurin and Gauss-Legendre rules.

    It is only for tails of over LONGEST_SUM terms, and costs the same at any size.
    """
    # Term number x, for a real x, is exp(Σ g[j] x^j). The coefficients g[j] come from expanding
    # log Γ(y + ½) = y log y - y + const - 1/(24y) + 7/(2880y³) about y = a + ½, ..., d + ½.
    a, b, c, d = a + 0.5, b + 0.5, c + 0.5, d + 0.5
    # sums[j] adds up y^-j over the cells, each with the sign that it has in g[j + 1].
    sums = stack(_POWER_SUMS, a)
    step_a, step_b, step_c, step_d = -1.0 / a, 1.0 / b, 1.0 / c, -1.0 / d
    power_a, power_b, power_c, power_d = -step_a, step_b, step_c, -step_d
    for j in range(1, _POWER_SUMS):
        sums[j] = (power_a + power_d) + (power_b + power_c)
        power_a, power_b = power_a * step_a, power_b * step_b
        power_c, power_d = power_c * step_c, power_d * step_d

    g = stack(_POWER_SUMS, a)
    ratio_num = b * c
    v = (fma(-a, d, ratio_num) + fma(b, c, -ratio_num)) / fma(a, d, ratio_num)
    lead = v * horner(v * v, _LOG_SERIES)
    for j in range(1, _DEGREE + 1):
        g[j] = lead + fma(sums[j + 3], (j + 1) * (j + 2) * (-7.0 / 5760.0), sums[j + 1] * (1 / 24))
        lead = sums[j] * (-1.0 / (j * (j + 1)))

    length = 2.0 * _LOG_DROP / (sqrt(fma(g[1], g[1], -4.0 * _LOG_DROP * g[2])) - g[1])
    zero = integral = full_like(a, 0.0)
    # Horner's rule runs across the nodes, so that no step waits for the one before.
    distances, logs = stack(NODE_COUNT, a), stack(NODE_COUNT, a)
    for node in range(NODE_COUNT):
        distances[node], logs[node] = length * NODES[node], g[_DEGREE]
    for j in range(_DEGREE - 1, 0, -3):
        first, second, third = g[j], g[j - 1], g[j - 2]
        for node in range(NODE_COUNT):
            x = distances[node]
            logs[node] = fma(fma(fma(logs[node], x, first), x, second), x, third)
    for node in range(NODE_COUNT):
        mantissa, exponent = scaled_exp(logs[node] * distances[node], zero)
        integral = fma(mantissa * power_of_two(exponent), WEIGHTS[node], integral)

    # Taylor coefficients of the term itself, from f' = g' f.
    taylor = stack(_EDGE_TERMS, a)
    taylor[0] = full_like(a, 1.0)
    correction = full_like(a, _EDGE_WEIGHTS[0])
    for order in range(1, _EDGE_TERMS):
        derivative = zero
        for j in range(1, order + 1):
            derivative = fma(g[j] * j, taylor[order - j], derivative)
        taylor[order] = derivative * (1.0 / order)
        correction = fma(taylor[order], _EDGE_WEIGHTS[order], correction)
    return fma(integral, length, correction)
