"""The hypergeometric probability of the 2×2 table (a, b; c, d), as a scaled number:

(a+b)! (c+d)! (a+c)! (b+d)! / (N! a! b! c! d!),    N = a + b + c + d.
"""

import math

from npi_kernels.arithmetic.extended import (
    atanh_rest,
    log_reduced,
    reduce_quotient,
    scaled_exp,
    two_sum,
)
from npi_kernels.arithmetic.factorials import OFFSET, REDUCED_FACTORIALS, TABLE_SIZE, stirling_error
from npi_kernels.arithmetic.lanes import (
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
from npi_kernels.arithmetic.memory import address, gather, stack
from npi_kernels.compiling import helper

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
    top, bottom = filled(a, 1.0), total
    # The stages are separate loops, so that the processor finds four short chains to overlap.
    cells, rows, v, v_low = stack(4, a), stack(4, a), stack(4, a), stack(4, a)
    shifts, rests = stack(4, a), stack(4, a)
    for i in range(4):
        row, column, cell = a + b, a + c, maximum(a, 1.0)
        expected, seen = row * column, cell * total
        cells[i], rows[i] = a, row
        v[i], v_low[i], shifts[i] = reduce_quotient(
            expected, fma(row, column, -expected), seen, fma(cell, total, -seen)
        )
        # Under the root, a margin's 2π cancels a cell's; an empty cell has none, as 0! = 1.
        top *= where(a > 0.0, row, row * _TWO_PI)
        bottom *= cell
        a, b, c, d = b, d, a, c
    errors = -stirling_error(total)
    for i in range(4):
        rests[i] = atanh_rest(v[i])
        errors += stirling_error(rows[i]) - stirling_error(cells[i])
    high = low = filled(a, 0.0)
    for i in range(4):
        log, log_low = log_reduced(v[i], v_low[i], shifts[i], rests[i])
        part = cells[i] * log
        high, carry = two_sum(high, part)
        low += carry + fma(cells[i], log_low, fma(cells[i], log, -part))
    high, low = two_sum(high, low + errors)
    mantissa, twos = scaled_exp(high, low)
    return mantissa * sqrt(top / (bottom * _TWO_PI)), twos
