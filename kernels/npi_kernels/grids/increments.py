"""The increments I(u, k) = L(u + 1, k) - L(u, k) of one (n, m) slab, as three vectors.

    I(u, k) = C(u+k-1, u) C(N-u-k, n-u) / C(N, n) = diagonal[u + k] · column[k] / row[u]

Each entry is a scaled number, so any increment is at hand to a few roundings however deep it lies.
"""

from npi_kernels.arithmetic.factorials import REDUCED_FACTORIALS, TABLE_SIZE
from npi_kernels.arithmetic.lanes import (
    WIDTH,
    exponent_of,
    fma,
    lane_numbers,
    mantissa_of,
    maximum,
    minimum,
    power_of_two,
    rint,
    spread,
)
from npi_kernels.arithmetic.memory import address, gather, load, store
from npi_kernels.compiling import helper
from npi_kernels.grids.workspace import Increments, Scaled, Window
from npi_kernels.points.terms import saddle_point_term, tabled_term

# Rescaling more rarely would be quicker, but this many factors of 2^51 must not overflow.
_RESCALE_EVERY = 8


@helper
def _factorial_pairs(total: float, first: float, count: int, vector: Scaled) -> None:
    """x! (total - x)! for x = first, first + 1, ..., up to a factor that all share."""
    mantissas, exponents = vector
    if total < TABLE_SIZE:
        table = address(REDUCED_FACTORIALS)
        for i in range(0, count, WIDTH):
            x = minimum(lane_numbers() + (first + i), total)
            left, right = gather(table, x), gather(table, total - x)
            store(mantissas, i, mantissa_of(left) * mantissa_of(right))
            store(exponents, i, exponent_of(left) + exponent_of(right))
    else:  # running products above and below the line, each a double-double
        top, top_low, bottom, bottom_low, twos = 1.0, 0.0, 1.0, 0.0, 0.0
        for i in range(count):
            quotient = (top + top_low) / (bottom + bottom_low)
            mantissas[i], exponents[i] = mantissa_of(quotient), twos + exponent_of(quotient)
            up, down = first + (i + 1), total - (first + i)
            if i % _RESCALE_EVERY == _RESCALE_EVERY - 1:
                twos += exponent_of(top) - exponent_of(bottom)
                up *= power_of_two(-exponent_of(top))
                down *= power_of_two(-exponent_of(bottom))
            top, top_low = top * up, fma(top_low, up, fma(top, up, -(top * up)))
            bottom, bottom_low = (
                bottom * down,
                fma(bottom_low, down, fma(bottom, down, -(bottom * down))),
            )
    # Lanes past the end are never stored, but stray bits in them could be slow subnormal numbers.
    store(mantissas, count, spread(1.0))
    store(exponents, count, spread(0.0))


@helper
def prepare_increments(window: Window, increments: Increments) -> None:
    """Fill the three vectors. Needs u ≤ n and 1 ≤ k ≤ m.

    The row vector is left as divisors, since only one row in a block is ever read.
    """
    n, m, first_u, rows, first_k, columns = window
    diagonal, row, column = increments
    _factorial_pairs(n + m - 1.0, first_u + first_k - 1.0, rows + columns - 1, diagonal)
    _factorial_pairs(n, first_u, rows, row)
    _factorial_pairs(m - 1.0, first_k - 1.0, columns, column)

    # One term fixes the shared factor. A deep term has fewer digits, so take the window's cell
    # nearest the ridge u / n = k / m.
    last_u, last_k = first_u + (rows - 1), first_k + (columns - 1)
    k = minimum(maximum(rint((first_u + last_u) * m / maximum(2.0 * n, 1.0)), first_k), last_k)
    u = minimum(maximum(rint(k * n / m), first_u), last_u)
    if n == 0.0 or u + k == n + m:  # an empty margin: the only table there is
        factor, twos = 1.0, 0.0
    elif n + m < TABLE_SIZE:
        factor, twos = tabled_term(k, m - k, u, n - u)
    else:
        factor, twos = saddle_point_term(k, m - k, u, n - u)
    i, j = int(u - first_u), int(k - first_k)
    factor *= k / (u + k) * row.mantissas[i] * column.mantissas[j] / diagonal.mantissas[i + j]
    twos += row.twos[i] + column.twos[j] - diagonal.twos[i + j]
    factor, twos = mantissa_of(factor), twos + exponent_of(factor)
    for j in range(0, columns, WIDTH):
        store(column.mantissas, j, factor / load(column.mantissas, j))
        store(column.twos, j, twos - load(column.twos, j))
