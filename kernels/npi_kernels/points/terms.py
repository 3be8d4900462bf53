"""The hypergeometric probability of the 2×2 table (a, b; c, d), as (mantissa, binary exponent):

(a+b)! (c+d)! (a+c)! (b+d)! / (N! a! b! c! d!),    N = a + b + c + d.
"""

import math

from npi_kernels.arithmetic import extended, factorials
from npi_kernels.arithmetic.extended import scaled_exp, two_sum
from npi_kernels.arithmetic.factorials import EXPONENT_OFFSET, TABLE_SIZE, stirling_error
from npi_kernels.arithmetic.integers import gather_at_sum, scaled_product
from npi_kernels.arithmetic.lanes import Mask, Real, fma, full_like, maximum, minimum, sqrt, where
from npi_kernels.arithmetic.memory import address, stack
from npi_kernels.arithmetic.polynomials import even_and_odd, polynomial
from npi_kernels.compiling import helper, inline, inline_early

_TWO_PI = 2.0 * math.pi
# `dominant_cell_term` raises N to the power of a cell, which multiplies the 1e-18 error of log N.
OPPOSITE_CELL_LIMIT = 128
# (1 - w) log(1 - w) + w = w²/2 + w³ · this series. With a dominant cell, w < 0.08 and N w³ < 1,
# so the first term left out adds under 2e-17 to the logarithm.
_REMAINDER_SERIES = even_and_odd(1.0 / (j * (j + 1)) for j in range(2, 15))


@inline
def tabled_term(a: Real, b: Real, c: Real, d: Real) -> tuple[Real, Real]:
    """A 2×2 table's probability as (mantissa, exponent), if its total's factorial is stored."""
    table = address(factorials.REDUCED_FACTORIALS)
    fits = (a + b) + (c + d) < TABLE_SIZE
    a, b, c, d = where(fits, a, 0.0), where(fits, b, 0.0), where(fits, c, 0.0), where(fits, d, 0.0)
    rows = gather_at_sum(table, (a, b)), gather_at_sum(table, (c, d))
    columns = gather_at_sum(table, (a, c)), gather_at_sum(table, (b, d))
    first = gather_at_sum(table, (a,)), gather_at_sum(table, (b,))
    second = gather_at_sum(table, (c,)), gather_at_sum(table, (d,))
    top, top_exponent = scaled_product(rows + columns)
    bottom, bottom_exponent = scaled_product(first + second + (gather_at_sum(table, (a, b, c, d)),))
    return top / bottom, top_exponent - bottom_exponent - EXPONENT_OFFSET


@inline_early
def _small_cells(a: Real, b: Real, c: Real, d: Real) -> tuple[Real, Real, Real]:
    """The count diagonally opposite a 2×2 table's largest, then the two beside the largest."""
    diagonal = maximum(a, d) > maximum(b, c)
    opposite = where(diagonal, minimum(a, d), minimum(b, c))
    return opposite, where(diagonal, b, a), where(diagonal, c, d)


@inline_early
def has_dominant_cell(a: Real, b: Real, c: Real, d: Real) -> Mask:
    """Whether one count holds all but N^⅔ of a 2×2 table's total N, and the others are small."""
    x, y, z = _small_cells(a, b, c, d)
    total, rest = (a + b) + (c + d), x + y + z
    return (rest * rest * rest < total * total) & (rest < TABLE_SIZE) & (x < OPPOSITE_CELL_LIMIT)


@inline
def _midpoint_error(y: Real) -> Real:
    """Stirling's error log Γ(y + ½) - (y log y - y + log √(2π)), to 4e-20 from y = 1,800 on."""
    inverse = 1.0 / y
    return inverse * fma(inverse * inverse, 7.0 / 2880.0, -1.0 / 24.0)


@inline
def _remainder(u: Real, size: Real) -> Real:
    """log((N - u)! / N!) + u log Y - u²/(2Y), up to a constant in u, where Y = `size` = N + ½."""
    w = u * (1.0 / size)
    return fma(u * w * w, polynomial(w, _REMAINDER_SERIES), _midpoint_error(size - u))


@helper
def dominant_cell_term(a: Real, b: Real, c: Real, d: Real) -> tuple[Real, Real]:
    """The hypergeometric probability of a 2×2 table with one huge count, as (mantissa, exponent).

    It needs `has_dominant_cell` and a total N ≥ TABLE_SIZE. With the small counts x, y and z, and
    F(u) = (N - u)! / N!, it is (x+y)! (x+z)! / (x! y! z!) · F(x+y) F(x+z) / F(x+y+z).
    For Y = N + ½, log F(u) = -u log Y + u²/2Y + a remainder that is under 0.2.
    """
    size = (a + b) + (c + d) + 0.5
    x, y, z = _small_cells(a, b, c, d)
    fits = x + y + z < TABLE_SIZE
    x, y, z = where(fits, x, 0.0), where(fits, y, 0.0), where(fits, z, 0.0)

    inverse = 1.0 / size
    rest = _remainder(x + y, size) + _remainder(x + z, size) - _remainder(x + y + z, size)
    squares = 0.5 * x * x - y * z  # the three u²/2 together, exactly
    quadratic = squares * inverse
    rest = fma(fma(-quadratic, size, squares), inverse, rest - _midpoint_error(size))
    log, log_low, size_exponent = extended.log_of_count(size)
    power = x * log
    high, low = two_sum(quadratic, -power)
    high, low = two_sum(high, (low + rest) - fma(x, log_low, fma(x, log, -power)))
    mantissa, exponent = scaled_exp(high, low)

    table = address(factorials.REDUCED_FACTORIALS)
    top, top_exponent = scaled_product((gather_at_sum(table, (x, y)), gather_at_sum(table, (x, z))))
    bottom, bottom_exponent = scaled_product(
        (gather_at_sum(table, (x,)), gather_at_sum(table, (y,)), gather_at_sum(table, (z,)))
    )
    per_factor = factorials.EXPONENT_PER_FACTOR - size_exponent
    exponent += fma(x, per_factor, top_exponent - bottom_exponent - EXPONENT_OFFSET)
    return mantissa * (top / bottom), exponent


@helper
def saddle_point_term(a: Real, b: Real, c: Real, d: Real) -> tuple[Real, Real]:
    """A 2×2 table's hypergeometric probability as (mantissa, binary exponent), at any total N.

    It uses Stirling's formula with its error (Loader 2000), and no margin may be 0. The log is
    mostly -Σ x log(x N / (row sum · column sum)) over the counts x. Those four parts reach 1e9
    where their sum is only 700, so they are double-doubles.
    """
    total = a + b + c + d
    top, bottom = full_like(a, 1.0), total
    # The stages are separate loops, so that the processor finds four short chains to overlap.
    cells, rows, v, v_low = stack(4, a), stack(4, a), stack(4, a), stack(4, a)
    shifts, rests = stack(4, a), stack(4, a)
    for i in range(4):
        row, column, cell = a + b, a + c, maximum(a, 1.0)
        expected, seen = row * column, cell * total
        cells[i], rows[i] = a, row
        v[i], v_low[i], shifts[i] = extended.reduce_quotient(
            expected, fma(row, column, -expected), seen, fma(cell, total, -seen)
        )
        # Under the root, a margin's 2π cancels a cell's; an empty cell has none, as 0! = 1.
        top *= where(a > 0.0, row, row * _TWO_PI)
        bottom *= cell
        a, b, c, d = b, d, a, c
    errors = -stirling_error(total)
    for i in range(4):
        rests[i] = extended.atanh_remainder(v[i])
        errors += stirling_error(rows[i]) - stirling_error(cells[i])
    high = low = full_like(a, 0.0)
    for i in range(4):
        log, log_low = extended.log_reduced(v[i], v_low[i], shifts[i], rests[i])
        part = cells[i] * log
        high, carry = two_sum(high, part)
        low += carry + fma(cells[i], log_low, fma(cells[i], log, -part))
    high, low = two_sum(high, low + errors)
    mantissa, exponent = scaled_exp(high, low)
    return mantissa * sqrt(top / (bottom * _TWO_PI)), exponent
