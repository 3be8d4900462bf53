"""Turning the tails of a block of a slab into values, and storing them in its rows."""

from typing import NamedTuple

from npi_kernels.arithmetic.lanes import WIDTH, Real, fma, where
from npi_kernels.arithmetic.logarithm import finish_log, reduce_rest, reduce_scaled
from npi_kernels.arithmetic.memory import (
    Pointer,
    load,
    prefetch,
    stack,
    store,
    store_where,
)
from npi_kernels.compiling import inline
from npi_kernels.grids.workspace import BLOCK

# Tails are carried times 2^1000, which keeps all that can matter among the normal doubles. Only the
# logarithm of a tail needs every depth, so there each column rescales with each block.
PLAIN_TWOS = -1000.0
_PLAIN_SCALE = 2.0**PLAIN_TWOS

# A block writes more rows at once than the processor follows by itself. Fetching further ahead
# would hide more delay, but draw in more lines that a short row never uses.
_PREFETCH_AHEAD = 2 * WIDTH


class Rows(NamedTuple):
    """Where values go. Each row is contiguous."""

    first: Pointer
    stride: int


@inline
def plain_value(tail: Real, complement: bool) -> Real:
    scale, offset = (-_PLAIN_SCALE, 1.0) if complement else (_PLAIN_SCALE, 0.0)
    return fma(tail, scale, offset)


@inline
def finish_tails(tails: Pointer, count: int, twos: Real, complement: bool, log: bool) -> None:
    """Replace vectors of tails, which are on the scale 2^twos, by the values that are wanted."""
    shifts = stack(BLOCK, twos)
    for i in range(count if log else 0):
        if complement:
            tails[i], shifts[i] = reduce_rest(tails[i] * _PLAIN_SCALE)
        else:
            tails[i], shifts[i] = reduce_scaled(tails[i], twos)
    for i in range(count):
        tails[i] = finish_log(tails[i], shifts[i]) if log else plain_value(tails[i], complement)


@inline
def put_whole(out: Rows, row: int, value: Real) -> None:
    prefetch(out.first, row * out.stride + _PREFETCH_AHEAD)
    store(out.first, row * out.stride, value)


@inline
def put_block(
    out: Rows, values: Pointer, count: int, rows_left: Real, whole: bool, columns: int
) -> None:
    """Store a vector in each row: all of it if `whole`, or else the lanes whose walk reaches the row.

    A masked store is several times slower on AMD processors, so only a narrow window uses it.
    """
    for row in range(count):
        if whole:
            put_whole(out, row, values[row])
        elif columns >= WIDTH:
            held = load(out.first, row * out.stride)
            put_whole(out, row, where(rows_left > row, values[row], held))
        else:
            prefetch(out.first, row * out.stride + _PREFETCH_AHEAD)
            store_where(out.first, row * out.stride, values[row], rows_left > row)
