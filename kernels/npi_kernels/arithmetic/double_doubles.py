"""Double-double arithmetic (dd): a pair (high, low) stands for high + low, to about 1e-32."""

from npi_kernels.arithmetic.extended import two_sum
from npi_kernels.arithmetic.lanes import fma, sqrt
from npi_kernels.compiling import helper, inline

Pair = tuple[float, float]


@helper
def fast_two_sum(high: float, low: float) -> Pair:
    """high + low as a double-double, exactly, given that |high| ≥ |low| (Dekker)."""
    total = high + low
    return total, low - (total - high)


@helper
def dd_add(x: Pair, y: Pair) -> Pair:
    """x + y in double-double. The error is relative to the terms, not to a sum that cancels."""
    high, low = two_sum(x[0], y[0])
    return two_sum(high, low + (x[1] + y[1]))


@helper
def dd_sub(x: Pair, y: Pair) -> Pair:
    return dd_add(x, (-y[0], -y[1]))


@helper
def dd_mul(x: Pair, y: Pair) -> Pair:
    high = x[0] * y[0]
    return fast_two_sum(high, fma(x[0], y[0], -high) + (x[0] * y[1] + x[1] * y[0]))


@helper
def dd_div(x: Pair, y: Pair) -> Pair:
    high = x[0] / y[0]
    return fast_two_sum(high, (fma(-high, y[0], x[0]) + (x[1] - high * y[1])) / y[0])


@helper
def dd_sqrt(x: Pair) -> Pair:
    high = sqrt(x[0])
    return fast_two_sum(high, (fma(-high, high, x[0]) + x[1]) / (2.0 * high))


@inline
def dd_mul_ratio(x: Pair, ratio: float, top: float, bottom: float, inverse: float) -> Pair:
    """x · top / bottom in double-double, given ratio ≈ top / bottom and inverse ≈ 1 / bottom.

    The result is not renormalised. That makes chained calls quicker, but lets its low part grow.
    """
    high, ratio_low = x[0] * ratio, fma(-ratio, bottom, top) * inverse
    return high, fma(x[1], ratio, fma(x[0], ratio_low, fma(x[0], ratio, -high)))
