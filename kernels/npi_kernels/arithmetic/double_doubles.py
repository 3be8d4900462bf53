"""The four operations on pairs (high, low) that stand for high + low, to about 1e-32."""

from npi_kernels.arithmetic.extended import two_sum
from npi_kernels.arithmetic.lanes import fma, sqrt
from npi_kernels.compiling import helper, inline

Pair = tuple[float, float]


@helper
def tidy(high: float, low: float) -> Pair:
    total = high + low
    return total, low - (total - high)


@helper
def plus(x: Pair, y: Pair) -> Pair:
    """Its error is relative to the terms, not to a sum that cancels."""
    high, low = two_sum(x[0], y[0])
    return two_sum(high, low + (x[1] + y[1]))


@helper
def minus(x: Pair, y: Pair) -> Pair:
    return plus(x, (-y[0], -y[1]))


@helper
def times(x: Pair, y: Pair) -> Pair:
    high = x[0] * y[0]
    return tidy(high, fma(x[0], y[0], -high) + (x[0] * y[1] + x[1] * y[0]))


@helper
def over(x: Pair, y: Pair) -> Pair:
    high = x[0] / y[0]
    return tidy(high, (fma(-high, y[0], x[0]) + (x[1] - high * y[1])) / y[0])


@helper
def root(x: Pair) -> Pair:
    high = sqrt(x[0])
    return tidy(high, (fma(-high, high, x[0]) + x[1]) / (2.0 * high))


@inline
def times_share(x: Pair, share: float, top: float, bottom: float, inverse: float) -> Pair:
    """x · top / bottom, given that quotient and 1 / bottom roughly. The result is not tidied.

    In a chain of these each part waits for one operation only, but the low part grows.
    """
    high, lost = x[0] * share, fma(-share, bottom, top) * inverse
    return high, fma(x[1], share, fma(x[0], lost, fma(x[0], share, -high)))
