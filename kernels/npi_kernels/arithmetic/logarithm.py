"""Logarithms for whole grids: one division and a short polynomial, to a relative error of 5e-16.

The power of two goes in with the last rounding, so the order of two numbers that differ by more
than that error is kept at any depth.
"""

import math

from npi_kernels.arithmetic.lanes import Real, exponent_of, fma, horner, maximum, normaliser, where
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
def scaled_log(x: Real, twos: Real) -> Real:
    """log(x · 2^twos), for x normal, 0 or NaN. The product must not lie just off 1."""
    shifted = x * _SQRT2
    excess = fma(x, normaliser(shifted), -1.0)  # exact, from 1/√2 - 1 to √2 - 1
    v = excess / (excess + 2.0)
    log = fma(exponent_of(shifted) + twos, _LN2, v * horner(v * v, _ATANH_FIT))
    return where(x > 0.0, log, x - math.inf)


@inline
def log_of_rest(x: Real) -> Real:
    """log(1 - x), for x from 0 to 1 - 1/√8 = 0.646, or NaN."""
    twos = where(x > 1.0 - 1.0 / _SQRT2, -1.0, 0.0)
    deficit = fma(x, 1.0 - twos, twos)  # 1 - x = 2^twos (1 - deficit), exactly
    v = deficit / (deficit - 2.0)
    size = maximum(abs(v), 1e-20)  # a square that underflows is slow
    return fma(twos, _LN2, v * horner(size * size, _ATANH_FIT))
