"""The four operations on pairs (high, low) that stand for high + low, to about 1e-32."""

from npi_kernels.arithmetic.extended import two_sum
from npi_kernels.arithmetic.lanes import fma, sqrt
from npi_kernels.compiling import helper

Pair = tuple[float, float]


@helper
def _tidy(high: float, low: float) -> Pair:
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
    return _tidy(high, fma(x[0], y[0], -high) + (x[0] * y[1] + x[1] * y[0]))


@helper
def over(x: Pair, y: Pair) -> Pair:
    high = x[0] / y[0]
    return _tidy(high, (fma(-high, y[0], x[0]) + (x[1] - high * y[1])) / y[0])


@helper
def root(x: Pair) -> Pair:
    high = sqrt(x[0])
    return _tidy(high, (fma(-high, high, x[0]) + x[1]) / (2.0 * high))
