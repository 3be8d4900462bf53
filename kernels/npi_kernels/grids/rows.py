"""Turning the tail sums of an s by k grid into probabilities or their logs, and storing them."""

from typing import NamedTuple

from npi_kernels.arithmetic.lanes import WIDTH, Real, fma, where
from npi_kernels.arithmetic.logarithm import finish_log, reduce_complement, reduce_scaled
from npi_kernels.arithmetic.memory import Pointer, load, prefetch, stack, store, store_where
from npi_kernels.compiling import inline
from npi_kernels.grids.workspace import BLOCK

# Tails are carried times 2^1000, which keeps all that can matter among the normal doubles. Only the
# logarithm of a tail needs every exponent, so there each column rescales with each block.
FIXED_EXPONENT = -1000.0
_FIXED_SCALE = 2.0**FIXED_EXPONENT

# A block writes more rows at once than the processor follows by itself. Fetching further ahead
# would hide more delay, but draw in more lines that a short row never uses.
_PREFETCH_AHEAD = 2 * WIDTH


class OutputRows(NamedTuple):
    """Contiguous rows of an output grid: a pointer to the first, and the stride between them."""

    first: Pointer
    stride: int


@inline
def plain_value(tail: Real, complement: bool) -> Real:
    """The probability from a `tail` held times 2^1000, or with `complement` one minus it."""
    scale, offset = (-_FIXED_SCALE, 1.0) if complement else (_FIXED_SCALE, 0.0)
    return fma(tail, scale, offset)


@inline
def finish_tails(tails: Pointer, count: int, exponent: Real, complement: bool, log: bool) -> None:
    """Replace each tail by p = tail · 2^exponent, or 1 - p if `complement`; with `log`, its log."""
    shifts = stack(BLOCK, exponent)
    for i in range(count if log else 0):
        if complement:
            tails[i], shifts[i] = reduce_complement(tails[i] * _FIXED_SCALE)
        else:
            tails[i], shifts[i] = reduce_scaled(tails[i], exponent)
    for i in range(count):
        tails[i] = finish_log(tails[i], shifts[i]) if log else plain_value(tails[i], complement)


@inline
def put_row(out: OutputRows, row: int, value: Real) -> None:
    prefetch(out.first, row * out.stride + _PREFETCH_AHEAD)
    store(out.first, row * out.stride, value)


@inline
def put_block(
    out: OutputRows, values: Pointer, count: int, rows_left: Real, all_lanes: bool, columns: int
) -> None:
    """Store `count` SIMD vectors in successive grid rows: all, or only `rows_left` in each lane."""
    # A masked store is several times slower on AMD CPUs, so only grids under WIDTH wide use it.
    for row in range(count):
        if all_lanes:
            put_row(out, row, values[row])
        elif columns >= WIDTH:
            held = load(out.first, row * out.stride)
            put_row(out, row, where(rows_left > row, values[row], held))
        else:
            prefetch(out.first, row * out.stride + _PREFETCH_AHEAD)
            store_where(out.first, row * out.stride, values[row], rows_left > row)
