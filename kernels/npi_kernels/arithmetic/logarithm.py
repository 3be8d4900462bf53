"""Logarithms for whole grids: one division and a short polynomial, to a relative error of 5e-16.

A logarithm comes in two steps, so that a loop for each keeps its chains of operations short. The
first writes the number as 2^exponent (1 + v) / (1 - v), with |v| ≤ 0.1716. The power of two goes in
with the last rounding, so numbers further apart than the error keep their order, however small.
"""

import math

from npi_kernels.arithmetic.lanes import Real, exponent_of, fma, normaliser, where
from npi_kernels.compiling import inline

_LN2 = math.log(2.0)
_SQRT2 = math.sqrt(2.0)
# 2 atanh(v) / v as a polynomial in v²: a Chebyshev fit for |v| ≤ 0.1717, good to 5e-18.
_ATANH_FIT = (
    2.0,
    0.666666666666667,
    0.39999999999898594,
    0.2857142862638853,
    0.22222211067419392,
    0.18182894030543298,
    0.15331558670323325,
    0.14618462083796982,
)


@inline
def reduce_scaled(x: Real, exponent: Real) -> tuple[Real, Real]:
    """Range reduction for a log: (v, e) with x · 2^exponent = 2^e (1 + v) / (1 - v) and small v.

    x · 2^exponent must be exactly 1 or not very near 1. x is a normal double, 0 or NaN.
    """
    shifted = x * _SQRT2
    excess = fma(x, normaliser(shifted), -1.0)  # exact
    return excess / (excess + 2.0), where(x > 0.0, exponent_of(shifted) + exponent, x - math.inf)


@inline
def reduce_complement(x: Real) -> tuple[Real, Real]:
    """(v, e) with 1 - x = 2^e (1 + v) / (1 - v), for a log; 0 ≤ x ≤ 1 - 1/√8 = 0.646, or NaN."""
    exponent = where(x > 1.0 - 1.0 / _SQRT2, -1.0, 0.0)
    deficit = fma(x, 1.0 - exponent, exponent)  # 1 - x = 2^exponent (1 - deficit), exactly
    return deficit / (deficit - 2.0), exponent


@inline
def finish_log(v: Real, exponent: Real) -> Real:
    """log(2^exponent (1 + v) / (1 - v)) for |v| ≤ 0.1716, by a polynomial in Estrin's scheme."""
    c0, c1, c2, c3, c4, c5, c6, c7 = _ATANH_FIT
    square = fma(v, v, 1e-30)  # the floor is too low to show, and spares slow underflows
    fourth = square * square
    low = fma(fma(square, c3, c2), fourth, fma(square, c1, c0))
    high = fma(fma(square, c7, c6), fourth, fma(square, c5, c4))
    return fma(exponent, _LN2, v * fma(high, fourth * fourth, low))
