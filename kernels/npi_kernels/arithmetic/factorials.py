"""Factorials: a table of small ones, and the error of Stirling's formula for the rest."""

import math
from decimal import Context, Decimal, localcontext
from itertools import accumulate
from operator import mul

import numpy as np

from npi_kernels.arithmetic.lanes import Real, count_true, horner, maximum, minimum, where
from npi_kernels.arithmetic.memory import address, gather
from npi_kernels.compiling import inline

# REDUCED_FACTORIALS[x] is x! / 2^(9x + EXPONENT_OFFSET), correctly rounded. The scaling keeps 2,048
# of them among the normal doubles, in 16 KiB. The 2^9x cancels in any ratio of factorials whose
# arguments have the same sum in the numerator and the denominator.
TABLE_SIZE = 2048
EXPONENT_PER_FACTOR = 9
EXPONENT_OFFSET = 280
REDUCED_FACTORIALS = np.array(
    [
        factorial / (1 << (EXPONENT_PER_FACTOR * x + EXPONENT_OFFSET))
        for x, factorial in enumerate(accumulate(range(1, TABLE_SIZE), mul, initial=1))
    ]
)

# B(2j) / (2j (2j - 1)). The first term left out is under 2e-18 from x = 16 on with all six, and
# from x = 128 on with three. Whole numbers below that have a table.
_STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
STIRLING_FROM = 16.0
_SHORT_SERIES = _STIRLING_SERIES[:3]
_SERIES_FROM = 128
_TWO_PI = Decimal("6.283185307179586476925286766559005768")


def _stirling_error_of_small(x: int) -> float:
    with localcontext(Context(prec=40)):
        stirling = (_TWO_PI * x).sqrt() * x**x / Decimal(x).exp()
        return float((math.factorial(x) / stirling).ln())


_SMALL_ERRORS = np.array([0.0, *map(_stirling_error_of_small, range(1, _SERIES_FROM + 1))])


@inline
def stirling_error(x: Real) -> Real:
    """The error of Stirling's formula, log x! - log(√(2πx) (x/e)^x), for a whole x; 0 at x = 0."""
    small, error = x < _SERIES_FROM, x
    if count_true(~small):
        inverse = 1.0 / maximum(x, 1.0)
        error = inverse * horner(inverse * inverse, _SHORT_SERIES)
    if count_true(small):
        error = where(small, gather(address(_SMALL_ERRORS), minimum(x, _SERIES_FROM)), error)
    return error


@inline
def real_stirling_error(x: Real) -> Real:
    """log x! - log(√(2πx) (x/e)^x), for any real x ≥ STIRLING_FROM."""
    inverse = 1.0 / x
    return inverse * horner(inverse * inverse, _STIRLING_SERIES)
