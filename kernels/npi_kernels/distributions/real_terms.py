"""Ratios of factorials of real numbers, given as double-doubles to hold 1e15 plus a fraction."""

import math

from npi_kernels.arithmetic.double_doubles import Pair, dd_add
from npi_kernels.arithmetic.extended import log_quotient, scaled_exp
from npi_kernels.arithmetic.factorials import STIRLING_FROM, real_stirling_error
from npi_kernels.arithmetic.lanes import fma, rint
from npi_kernels.compiling import helper

# A smaller cell moves a term by under 1e-27, and its expected count could underflow.
_SMALLEST_CELL = 1e-30
# Below this logarithm a double holds no digit of the mantissa.
_DEEPEST_LOG = -1e14


# Unlike those of `double_doubles`, these two leave out the final renormalisation.
@helper
def _multiply(x: Pair, y: Pair) -> Pair:
    high = x[0] * y[0]
    return high, fma(x[0], y[0], -high) + (x[0] * y[1] + x[1] * y[0])


@helper
def _divide(x: Pair, y: Pair) -> Pair:
    high = x[0] / y[0]
    return high, (fma(-high, y[0], x[0]) + (x[1] - high * y[1])) / y[0]


@helper
def _deviance(cell: Pair, expected: Pair, excess: Pair) -> Pair:
    """A count's deviance, cell · log(cell / expected) - excess, given excess = cell - expected."""
    if cell[0] == 0.0:
        return expected
    if abs(excess[0]) > 1e-5 * cell[0]:
        log = log_quotient(cell[0], cell[1], expected[0], expected[1], 0.0)
        return dd_add(_multiply(cell, log), (-excess[0], -excess[1]))
    v = _divide(excess, dd_add(cell, expected))
    square = v[0] * v[0]
    return dd_add(_multiply(excess, v), (2.0 * cell[0] * v[0] * square * (1 / 3 + square / 5), 0.0))


@helper
def _stirling_factor(x: float) -> float:
    """x! / (x/e)^x, for a real x ≥ 0."""
    if x < STIRLING_FROM:
        return math.gamma(x + 1.0) * math.exp(x) / math.pow(x, x)
    return math.sqrt(2.0 * math.pi * x) * math.exp(real_stirling_error(x))


@helper
def real_term(a: Pair, b: Pair, c: Pair, d: Pair) -> Pair:
    """A 2×2 table's hypergeometric probability as (mantissa, exponent), for real cells ≤ 1e100."""
    c = c if c[0] > _SMALLEST_CELL else (0.0, 0.0)
    d = d if d[0] > _SMALLEST_CELL else (0.0, 0.0)
    total = dd_add(dd_add(a, b), dd_add(c, d))
    if total[0] == 0.0:
        return 1.0, 0.0
    excess = _divide(dd_add(_multiply(a, d), _multiply((-b[0], -b[1]), c)), total)
    deviance, factor = (0.0, 0.0), 1.0 / _stirling_factor(total[0])
    for _ in range(4):
        row = dd_add(a, b)
        expected = _divide(_multiply(row, dd_add(a, c)), total)
        deviance = dd_add(deviance, _deviance(a, expected, excess))
        factor *= _stirling_factor(row[0]) / _stirling_factor(a[0])
        a, b, c, d, excess = b, d, a, c, (-excess[0], -excess[1])
    if -deviance[0] < _DEEPEST_LOG:
        return factor, rint(-deviance[0] / math.log(2.0))
    mantissa, exponent = scaled_exp(-deviance[0], -deviance[1])
    return mantissa * factor, exponent


@helper
def log_rising_ratio(start: float, end: float, step: float, length: float) -> float:
    """How much log(Γ(z + length) / Γ(z)) grows from z = start to z = end.

    `step` is end - start, which the caller knows to more digits. Every argument of Γ must reach
    STIRLING_FROM.
    """
    errors = real_stirling_error(end + length) - real_stirling_error(end)
    errors -= real_stirling_error(start + length) - real_stirling_error(start)
    at_end = math.log1p(length / end)
    if step < -0.5 * start:
        ends = (end - 0.5) * at_end - (start - 0.5) * math.log1p(length / start)
        return float(length * math.log((end + length) / (start + length)) + ends + errors)
    # The same, regrouped so that no part is much larger than the sum.
    cross = length * step / ((start + length) * end)
    shrink = math.log1p(-cross) if cross < 0.5 else at_end - math.log1p(length / start)
    growth = length * math.log1p(step / (start + length)) + step * at_end
    return float(growth + (start - 0.5) * shrink + errors)
