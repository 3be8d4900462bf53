"""Grids of an NPI bound over consecutive s by consecutive k, filled for one (n, m) at a time."""

from typing import NamedTuple

import numpy as np

from npi_kernels.arithmetic import memory
from npi_kernels.arithmetic.buffers import split_scratch
from npi_kernels.arithmetic.lanes import WIDTH, broadcast, lane_numbers, maximum, minimum
from npi_kernels.arithmetic.memory import Pointer, address, advance, store
from npi_kernels.compiling import DoublesOut, GridOut, StridedInts, inline, kernel
from npi_kernels.grids.quantity import GridQuantity
from npi_kernels.grids.rows import OutputRows
from npi_kernels.grids.slab import fill_slab
from npi_kernels.grids.workspace import WORKSPACE_LAYOUT, Window


class ConsecutiveAxis(NamedTuple):
    """A grid axis of consecutive counts: successes s, failures, components needed k or spares."""

    first: int
    from_end: bool  # it counts failures and not s, or spares and not k


@inline
def _fill_nan(out: Pointer, count: int) -> None:
    whole = count & -WIDTH
    for i in range(0, whole, WIDTH):
        store(out, i, broadcast(np.nan))
    memory.store_where(out, whole, broadcast(np.nan), lane_numbers() < count - whole)


@inline
def _count_inside(size: int, first: int, length: int) -> int:
    """How many of first, first + 1, ... along an axis are at most `size`."""
    return int(minimum(maximum(size - first + 1, 0), length))


@kernel
def slab_grid(
    ns: StridedInts,
    row_axis: ConsecutiveAxis,
    ms: StridedInts,
    column_axis: ConsecutiveAxis,
    quantity: GridQuantity,
    out: GridOut,
    scratch: DoublesOut,
) -> None:
    """Fill `out` with one NPI bound, over n, consecutive s or failures, m, consecutive k or spares.

    The second and fourth axes are at most MAX_ROWS and MAX_COLUMNS long, and the fourth is
    contiguous. `scratch` holds WORKSPACE_SIZE doubles.
    """
    (first_row, by_failures), (first_column, by_spares) = row_axis, column_axis
    upper, failure, log = quantity
    _, all_rows, _, all_columns = out.shape
    n_stride, row_stride, m_stride, _ = memory.element_strides(out)
    work = split_scratch(scratch, WORKSPACE_LAYOUT)
    # 1 - L(n, s, m, k) = L(n, n - s + 1, m, m - k + 1), so counting spares mirrors the slab.
    complement = failure ^ by_spares
    backwards = by_failures ^ by_spares  # s falls as the rows go on
    zero, one = (-np.inf, 0.0) if log else (0.0, 1.0)
    ragged = False  # whether any m is too small for the last column
    for j in range(ms.size):
        ragged |= _count_inside(ms[j], first_column, all_columns) < all_columns

    for i in range(ns.size):
        n = ns[i]
        rows = _count_inside(n, first_row, all_rows)
        # NaNs go in first and in memory order, which also draws the rows into the cache.
        for row in range(0 if ragged else rows, all_rows):
            line = advance(address(out), i * n_stride + row * row_stride)
            if m_stride == all_columns:
                _fill_nan(line, ms.size * all_columns)
            else:
                for j in range(ms.size):
                    _fill_nan(advance(line, j * m_stride), all_columns)

        # The s of the first row, in the slab as mirrored.
        s = (n - first_row if by_failures else first_row) + upper
        s = n + 1 - s if by_spares else s
        for j in range(ms.size if rows else 0):
            m = ms[j]
            columns = _count_inside(m, first_column, all_columns)
            corner = advance(address(out), i * n_stride + j * m_stride)
            first_k = first_column + by_spares
            # A system that needs no component always works: the first column, or the last spare.
            free = m - first_column if by_spares else -first_column
            if 0 <= free < columns:
                for row in range(rows):
                    corner[row * row_stride + free] = zero if failure else one
                columns -= 1
                if not by_spares:
                    corner, first_k = advance(corner, 1), 1
            if columns == 0:
                continue
            first_s, target = s, OutputRows(corner, row_stride)
            if backwards:
                first_s = s - (rows - 1)
                target = OutputRows(advance(corner, (rows - 1) * row_stride), -row_stride)
            window = Window(float(n), float(m), float(first_s), rows, float(first_k), columns)
            fill_slab(window, complement, log, target, work)
