"""The increments I(u, k) = L(u + 1, k) - L(u, k) of one (n, m) slab, as three vectors.

    I(u, k) = C(u+k-1, u) C(N-u-k, n-u) / C(N, n) = diagonal[u + k] · row[u] · column[k]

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
from npi_kernels.arithmetic.memory import Pointer, address, advance, gather, load, store
from npi_kernels.compiling import helper
from npi_kernels.points.terms import saddle_point_term, tabled_term

# The largest window of a slab. Anchoring it takes a point a column, which so many rows repay.
MAX_ROWS = 1024
MAX_COLUMNS = 2048
# Rows walked from one exact increment: 4 roundings each, and a growth of 2^50 each at the most.
BLOCK = 16

# A vector has its mantissas from offset 0 and its twos from offset SPAN.
SPAN = MAX_ROWS + MAX_COLUMNS + 2 * BLOCK + 4 * WIDTH
DIAGONAL, ROW, COLUMN, INCREMENTS_SIZE = range(0, 8 * SPAN, 2 * SPAN)


@helper
def _factorial_pairs(total: float, first: float, count: int, vector: Pointer) -> None:
    """x! (total - x)! for x = first, first + 1, ..., up to a factor that all share."""
    if total < TABLE_SIZE:
        table = address(REDUCED_FACTORIALS)
        for i in range(0, count, WIDTH):
            x = minimum(lane_numbers() + (first + i), total)
            left, right = gather(table, x), gather(table, total - x)
            store(vector, i, mantissa_of(left) * mantissa_of(right))
            store(vector, SPAN + i, exponent_of(left) + exponent_of(right))
    else:
        top, top_low, bottom, bottom_low, twos = 1.0, 0.0, 1.0, 0.0, 0.0
        for i in range(count):
            quotient = (top + top_low) / (bottom + bottom_low)
            vector[i], vector[SPAN + i] = mantissa_of(quotient), twos + exponent_of(quotient)
            up, down = first + (i + 1), total - (first + i)
            if i % 8 == 7:  # eight more factors of 2^51 cannot overflow
                twos += exponent_of(top) - exponent_of(bottom)
                up *= power_of_two(-exponent_of(top))
                down *= power_of_two(-exponent_of(bottom))
            top, top_low = top * up, fma(top_low, up, fma(top, up, -(top * up)))
            bottom, bottom_low = (
                bottom * down,
                fma(bottom_low, down, fma(bottom, down, -(bottom * down))),
            )
    # Lanes past the end are never stored, but stray bits in them could be slow subnormal numbers.
    store(vector, count, spread(1.0))
    store(vector, SPAN + count, spread(0.0))


@helper
def prepare_increments(
    n: float, m: float, first_u: float, rows: int, first_k: float, columns: int, work: Pointer
) -> None:
    """Fill the three vectors, each indexed from the window's corner. Needs u ≤ n and 1 ≤ k ≤ m.

    The row vector is left as divisors, since only one row in BLOCK is ever read.
    """
    _factorial_pairs(
        n + m - 1.0, first_u + first_k - 1.0, rows + columns - 1, advance(work, DIAGONAL)
    )
    _factorial_pairs(n, first_u, rows, advance(work, ROW))
    _factorial_pairs(m - 1.0, first_k - 1.0, columns, advance(work, COLUMN))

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
    factor *= k / (u + k) * work[ROW + i] * work[COLUMN + j] / work[DIAGONAL + i + j]
    twos += work[ROW + SPAN + i] + work[COLUMN + SPAN + j] - work[DIAGONAL + SPAN + i + j]
    factor, twos = mantissa_of(factor), twos + exponent_of(factor)
    for j in range(0, columns, WIDTH):
        store(work, COLUMN + j, factor / load(work, COLUMN + j))
        store(work, COLUMN + SPAN + j, twos - load(work, COLUMN + SPAN + j))
