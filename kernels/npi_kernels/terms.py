"""The hypergeometric probability of the 2×2 table (a, b; c, d), as a scaled number:

(a+b)! (c+d)! (a+c)! (b+d)! / (N! a! b! c! d!),    N = a + b + c + d.
"""

import math

from npi_kernels.compiling import helper
from npi_kernels.extended import log_quotient, scaled_exp, two_sum
from npi_kernels.factorials import OFFSET, REDUCED_FACTORIALS, TABLE_SIZE, stirling_error
from npi_kernels.lanes import (
    Real,
    exponent_of,
    filled,
    fma,
    mantissa_of,
    maximum,
    minimum,
    sqrt,
    where,
)
from npi_kernels.memory import address, gather

_TWO_PI = 2.0 * math.pi


@helper
def tabled_term(a: Real, b: Real, c: Real, d: Real) -> tuple[Real, Real]:
    """By nine table look-ups. A lane with N ≥ TABLE_SIZE gets a meaningless value."""
    table = address(REDUCED_FACTORIALS)
    last = TABLE_SIZE - 1.0
    total = gather(table, minimum(a + b + c + d, last))
    top, bottom, twos = filled(a, 1.0), mantissa_of(total), -OFFSET - exponent_of(total)
    for _ in range(4):
        margin, cell = gather(table, minimum(a + b, last)), gather(table, minimum(a, last))
        top *= mantissa_of(margin)
        bottom *= mantissa_of(cell)
        twos += exponent_of(margin) - exponent_of(cell)
        a, b, c, d = b, d, a, c  # a quarter turn brings up the next cell and the next margin
    return top / bottom, twos


@helper
def saddle_point_term(a: Real, b: Real, c: Real, d: Real) -> tuple[Real, Real]:
    """By Stirling's formula with its error (Loader 2000), at any size. No margin may be 0.

    The large part of the logarithm is -Σ x log(x N / (row · column)) over the cells x. Its four
    parts reach 1e9 where their sum is only 700, so they are carried in double-double.
    """
    total = a + b + c + d
    zero = filled(a, 0.0)
    high, low, errors = zero, zero, -stirling_error(total)
    top, bottom = filled(a, 1.0), total
    for _ in range(4):
        row, column, cell = a + b, a + c, maximum(a, 1.0)
        expected, seen = row * column, cell * total
        log, log_low = log_quotient(
            expected, fma(row, column, -expected), seen, fma(cell, total, -seen), zero
        )
        part = a * log
        high, carry = two_sum(high, part)
        low += carry + fma(a, log_low, fma(a, log, -part))
        errors += stirling_error(row) - stirling_error(a)
        # Under the root, a margin's 2π cancels a cell's; an empty cell has none, as 0! = 1.
        top *= where(a > 0.0, row, row * _TWO_PI)
        bottom *= cell
        a, b, c, d = b, d, a, c
    high, low = two_sum(high, low + errors)
    mantissa, twos = scaled_exp(high, low)
    return mantissa * sqrt(top / (bottom * _TWO_PI)), twos
