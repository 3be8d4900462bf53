"""How much the lower probability L(s, k) rises from s = u to u + 1, for one (n, m); N = n + m.

    I(u, k) = L(u + 1, k) - L(u, k) = C(u+k-1, u) C(N-u-k, n-u) / C(N, n)
            = diagonal[u + k] · column[k] / row[u]

Each entry of these three vectors has its own binary exponent, so I is good to a few roundings.
"""

from npi_kernels.arithmetic.factorials import REDUCED_FACTORIALS, TABLE_SIZE
from npi_kernels.arithmetic.lanes import (
    WIDTH,
    broadcast,
    exponent_of,
    fma,
    lane_numbers,
    mantissa_of,
    maximum,
    minimum,
    power_of_two,
    rint,
)
from npi_kernels.arithmetic.memory import address, gather, load, store
from npi_kernels.compiling import helper
from npi_kernels.grids.workspace import Increments, ScaledVector, Window
from npi_kernels.points.terms import saddle_point_term, tabled_term

# Rescaling more rarely would be quicker, but this many factors of 2^51 must not overflow.
_RESCALE_EVERY = 8


@helper
def _factorial_pairs(total: float, first: float, count: int, vector: ScaledVector) -> None:
    """Fill `vector` with x! (total - x)! for x = first, first + 1, ..., up to a common factor."""
    mantissas, exponents = vector
    if total < TABLE_SIZE:
        table = address(REDUCED_FACTORIALS)
        for i in range(0, count, WIDTH):
            x = minimum(lane_numbers() + (first + i), total)
            left, right = gather(table, x), gather(table, total - x)
            store(mantissas, i, mantissa_of(left) * mantissa_of(right))
            store(exponents, i, exponent_of(left) + exponent_of(right))
    else:  # running products for the numerator and the denominator, each a double-double
        num, num_low, den, den_low, exponent = 1.0, 0.0, 1.0, 0.0, 0.0
        for i in range(count):
            quotient = (num + num_low) / (den + den_low)
            mantissas[i], exponents[i] = mantissa_of(quotient), exponent + exponent_of(quotient)
            up, down = first + (i + 1), total - (first + i)
            if i % _RESCALE_EVERY == _RESCALE_EVERY - 1:
                exponent += exponent_of(num) - exponent_of(den)
                up *= power_of_two(-exponent_of(num))
                down *= power_of_two(-exponent_of(den))
            num, num_low = num * up, fma(num_low, up, fma(num, up, -(num * up)))
            den, den_low = den * down, fma(den_low, down, fma(den, down, -(den * down)))
    # Lanes past the end are never stored, but stray bits in them could be slow subnormal numbers.
    store(mantissas, count, broadcast(1.0))
    store(exponents, count, broadcast(0.0))


@helper
def prepare_increments(window: Window, increments: Increments) -> None:
    """Tabulate the lower probability's rise from u to u + 1 test successes, over a u by k grid.

    It is stored as three vectors, and equals diagonal[u + k] · column[k] / row[u]. Needs u ≤ n and
    1 ≤ k ≤ m.
    """
    # `row` is left as divisors, since each block of consecutive s reads only one of them.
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
        factor, exponent = 1.0, 0.0
    elif n + m < TABLE_SIZE:
        factor, exponent = tabled_term(k, m - k, u, n - u)
    else:
        factor, exponent = saddle_point_term(k, m - k, u, n - u)
    i, j = int(u - first_u), int(k - first_k)
    factor *= k / (u + k) * row.mantissas[i] * column.mantissas[j] / diagonal.mantissas[i + j]
    exponent += row.exponents[i] + column.exponents[j] - diagonal.exponents[i + j]
    factor, exponent = mantissa_of(factor), exponent + exponent_of(factor)
    for j in range(0, columns, WIDTH):
        store(column.mantissas, j, factor / load(column.mantissas, j))
        store(column.exponents, j, exponent - load(column.exponents, j))
