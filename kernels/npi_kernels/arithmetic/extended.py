"""Sums, logarithms and exponentials beyond the precision and the range of a double.

A double-double is a pair (high, low) that stands for high + low. A scaled number is a pair
(mantissa, exponent) that stands for mantissa · 2^exponent; the exponent is whole, held as a double.
"""

import math

from npi_kernels.arithmetic.lanes import (
    Real,
    exponent_of,
    fma,
    maximum,
    normaliser,
    power_of_two,
    rint,
    where,
)
from npi_kernels.arithmetic.polynomials import even_and_odd, polynomial
from npi_kernels.compiling import inline, inline_early

_LN2 = math.log(2.0)
_LN2_LOW = 2.3190468138462996e-17  # ln 2 - _LN2
_THIRD_LOW = 2.0**-54 / 3.0  # 1/3 - float(1/3)
_SQRT2 = math.sqrt(2.0)

# atanh v = v + v³/3 + v⁵/5 + v⁷ (1/7 + v²/9 + ...). At |v| ≤ 0.172 it leaves out 5e-22 v.
_ATANH_SERIES = even_and_odd(1.0 / odd for odd in range(7, 27, 2))
# exp r = 1 + r + r² (1/2 + r/6 + ...). At |r| ≤ ln(2)/2 the first term left out is 4e-18.
_EXP_SERIES = even_and_odd(1.0 / math.factorial(order) for order in range(2, 14))


@inline
def two_sum(x: Real, y: Real) -> tuple[Real, Real]:
    """x + y as a double-double, exactly (Knuth)."""
    total = x + y
    part = total - x
    return total, (x - (total - part)) + (y - part)


@inline_early
def reduce_quotient(
    top: Real, top_low: Real, bottom: Real, bottom_low: Real
) -> tuple[Real, Real, Real]:
    """Range reduction for the log of a quotient of double-doubles, as (v, v's low part, exponent).

    They satisfy top / bottom = 2^exponent (1 + v) / (1 - v), with |v| ≤ 0.172.
    """
    exponent = exponent_of(top / bottom * _SQRT2)
    scale = power_of_two(exponent)
    bottom, bottom_low = bottom * scale, bottom_low * scale
    gap, gap_low = two_sum(top - bottom, top_low - bottom_low)  # within a factor 2: exact
    total, total_low = two_sum(top, bottom)
    inverse = 1.0 / total
    v = gap * inverse
    v_low = (fma(-v, total, gap) + fma(-v, total_low + (top_low + bottom_low), gap_low)) * inverse
    return v, v_low, exponent


@inline_early
def atanh_remainder(v: Real) -> Real:
    """(atanh v - v) / v³ - 1/3: the series of atanh after its first two terms, for |v| ≤ 0.172."""
    square = v * v
    return square * fma(square, polynomial(square, _ATANH_SERIES), 0.2)


@inline_early
def log_reduced(v: Real, v_low: Real, exponent: Real, rest: Real) -> tuple[Real, Real]:
    """exponent · ln 2 + 2 atanh v as a double-double; `rest` is `atanh_remainder(v)`."""
    square = v * v  # the terms in v and v³ are carried in double-double
    cube = square * v
    cube_low = fma(fma(v, v, -square), v, fma(3.0 * square, v_low, fma(square, v, -cube)))
    factor = 1.0 / 3.0 + rest
    factor_low = (rest - (factor - 1.0 / 3.0)) + _THIRD_LOW
    odd = cube * factor
    odd_low = fma(cube, factor_low, fma(cube_low, factor, fma(cube, factor, -odd)))
    half = v + odd
    half_low = (odd - (half - v)) + (v_low + odd_low)

    whole = exponent * _LN2
    high = fma(half, 2.0, whole)
    low = fma(half, 2.0, whole - high)  # exact, since `whole` is 0 or the larger
    return high, low + fma(half_low, 2.0, fma(exponent, _LN2_LOW, fma(exponent, _LN2, -whole)))


@inline
def log_quotient(
    top: Real, top_low: Real, bottom: Real, bottom_low: Real, exponent: Real
) -> tuple[Real, Real]:
    """log(2^exponent · top / bottom) for positive double-doubles, as a double-double.

    The error is about 1e-16 v⁵ + 1e-32, where |v| ≤ 0.172 is the argument after range reduction.
    """
    v, v_low, shift = reduce_quotient(top, top_low, bottom, bottom_low)
    return log_reduced(v, v_low, exponent + shift, atanh_remainder(v))


@inline_early
def log_of_count(x: Real) -> tuple[Real, Real, Real]:
    """(high, low, exponent) such that log x = high + low + exponent · ln 2, to within 1e-18.

    x has at most 52 significant bits. `low` may be a hundredth of `high`.
    """
    reduced = x * normaliser(x * _SQRT2)
    gap, total = reduced - 1.0, reduced + 1.0  # both exact
    inverse = 1.0 / total
    v = gap * inverse
    v_low = fma(-v, total, gap) * inverse
    low = fma(v * v, fma(v, 1.0 / 3.0 + atanh_remainder(v), v_low), v_low)
    return 2.0 * v, 2.0 * low, exponent_of(x * _SQRT2)


@inline
def scaled_exp(high: Real, low: Real) -> tuple[Real, Real]:
    """exp(high + low) as (mantissa, binary exponent), so that it cannot underflow."""
    exponent = rint(high * (1.0 / _LN2))
    reduced = fma(exponent, -_LN2, high) + fma(exponent, -_LN2_LOW, low)
    return 1.0 + fma(reduced * reduced, polynomial(reduced, _EXP_SERIES), reduced), exponent


@inline
def unscale(mantissa: Real, exponent: Real) -> Real:
    """mantissa · 2^exponent, rounded once. Needs a result ≤ 1 and 2^-100 ≤ mantissa ≤ 2^840."""
    # Zeroing hopeless lanes first spares them the slow path of a multiplication that underflows.
    mantissa = where(exponent + exponent_of(mantissa) < -1075.0, 0.0, mantissa)
    first = maximum(exponent, -900.0)
    return mantissa * power_of_two(first) * power_of_two(maximum(exponent - first, -1023.0))
