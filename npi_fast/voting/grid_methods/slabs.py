"""Filling a grid of bounds one (n, m) at a time, in tiles of s by k, by a recurrence along s."""

from __future__ import annotations  # or inner functions would evaluate theirs in every call

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import Axis, as_values, extent
from npi_fast.arrays.batches import Box, boxes, even_slices, store_rounded
from npi_fast.arrays.threads import run_tasks
from npi_fast.voting.grid_methods.outline import CLOSE_FROM, Axes, Outline, has_contiguous_rows
from npi_kernels.arithmetic.lanes import WIDTH
from npi_kernels.grids.quantity import GridQuantity
from npi_kernels.grids.windows import ConsecutiveAxis, slab_grid
from npi_kernels.grids.workspace import BLOCK, MAX_COLUMNS, MAX_ROWS, WORKSPACE_SIZE

# About a millisecond of work. It also keeps a task's buffer, where it needs one, within 16 MiB.
_TASK_CELLS = MAX_ROWS * MAX_COLUMNS
_SETUP_CELLS = 2000  # a window's fixed cost, as cells

_WINDOW_NS, _CELL_NS, _NARROW_ROW_NS = 400, 0.45, 25
_PICKED_CELL_NS, _PICKED_FROM_NS = 5.0, 1.2  # for each cell that is taken, and each of the window
_TASK_NS = 30_000  # in Python, for each window of the axes
_TABLED_SIDE_NS, _MULTIPLIED_SIDE_NS = 4, 14  # for each row and column of a window


def slabs_ns(outline: Outline) -> float:
    if outline.close_bounds:
        return math.inf
    tests, _, sizes, _ = outline.lengths
    least, most, steps = outline.least, outline.most, outline.steps
    # Cells outside the domain cost next to nothing, so take a slab of the middle size.
    n, m = (least[0] + most[0]) // 2, (least[2] + most[2]) // 2
    height, width = most[1] - least[1] + 1, most[3] - least[3] + 1
    down, across = -(-height // MAX_ROWS), -(-width // MAX_COLUMNS)
    rows, columns = min(max(n - least[1], 0) + 1, height), min(max(m - least[3], 0) + 1, width)
    side_ns = outline.tabled * _TABLED_SIDE_NS + (1 - outline.tabled) * _MULTIPLIED_SIDE_NS
    picked = abs(steps[1]) != 1 or steps[3] != 1  # from a whole window, in a buffer
    anchors = down - 1 + (least[1] > BLOCK or most[1] < n - BLOCK)
    slab_ns = (
        _WINDOW_NS * down * across
        + (_PICKED_FROM_NS if picked else _CELL_NS) * height * width
        + _NARROW_ROW_NS * rows * (columns < WIDTH)
        + side_ns * (rows * across + columns * down)
        + outline.point_ns * anchors * max(columns, WIDTH)
    )
    python_ns = _TASK_NS * (down * across - 1 + picked) + _PICKED_CELL_NS * outline.cells * picked
    return tests * sizes * slab_ns + python_ns


class _Side(NamedTuple):
    """A run of consecutive s or k to compute, and where its values belong on the grid's axis."""

    first: int
    length: int
    positions: slice | NDArray[np.intp]  # in the axis
    offsets: NDArray[np.int64] | None  # in the run; None if the axis has the whole run, in order


def _is_run(axis: Axis, longest: int) -> bool:
    return isinstance(axis, range) and axis.step == 1 and len(axis) <= longest


def _is_one_window(n: Axis, rows: Axis, m: Axis, columns: Axis) -> bool:
    return len(n) == len(m) == 1 and _is_run(rows, MAX_ROWS) and _is_run(columns, MAX_COLUMNS)


def is_one_broad_window(axes: Axes) -> bool:
    """Whether a grid has one (n, m) and enough consecutive s and k for one recurrence along s."""
    n, rows, m, columns = axes.values()
    broad = len(rows) >= 2 * BLOCK and len(columns) >= WIDTH
    return broad and _is_one_window(n, rows, m, columns) and n[0] <= CLOSE_FROM


def _sides(axis: Axis, longest: int) -> Iterator[_Side]:
    if isinstance(axis, range):
        for piece in even_slices(len(axis), max(longest // abs(axis.step), 1)):
            first, last = extent(axis[piece])
            offsets = None if axis.step == 1 else as_values(axis[piece]) - first
            yield _Side(first, last - first + 1, piece, offsets)
        return
    order = np.argsort(axis, kind="stable")
    ordered, start = axis[order], 0
    while start < len(axis):
        first = int(ordered[start])
        stop = min(int(np.searchsorted(ordered, first + longest)), start + longest)
        offsets = ordered[start:stop] - first
        yield _Side(first, int(offsets[-1]) + 1, order[start:stop], offsets)
        start = stop


def _scatter(values: NDArray[Any], rows: _Side, columns: _Side, block: NDArray[Any]) -> None:
    for dimension, side in ((1, rows), (3, columns)):
        if side.offsets is not None:
            values = values.take(side.offsets, axis=dimension)
    if isinstance(rows.positions, slice) or isinstance(columns.positions, slice):
        store_rounded(block, np.s_[:, rows.positions, :, columns.positions], values)
    else:  # two index arrays put their dimensions first
        index = np.s_[:, rows.positions[:, None], :, columns.positions]
        store_rounded(block, index, values.transpose(1, 3, 0, 2))


def by_slabs(axes: Axes, quantity: GridQuantity, out: NDArray[Any], threads: int | None) -> None:
    n, row_axis, m, column_axis = axes.values()
    if isinstance(row_axis, range) and row_axis.step < 0:
        row_axis, out = row_axis[::-1], out[:, ::-1]

    def run(
        tests: Axis, first_row: int, sizes: Axis, first_column: int, values: NDArray[Any]
    ) -> None:
        rows = ConsecutiveAxis(first_row, "failures" in axes)
        columns = ConsecutiveAxis(first_column, "spares" in axes)
        scratch = np.empty(WORKSPACE_SIZE)
        slab_grid(as_values(tests), rows, as_values(sizes), columns, quantity, values, scratch)

    # One small slab takes less time to compute than to plan as a task.
    if _is_one_window(n, row_axis, m, column_axis) and has_contiguous_rows(out):
        run(n, row_axis[0], m, column_axis[0], out)
        return

    def tasks() -> Iterator[tuple[_Side, _Side, Box]]:
        for rows in _sides(row_axis, MAX_ROWS):
            for columns in _sides(column_axis, MAX_COLUMNS):
                cells = rows.length * max(columns.length, WIDTH) + _SETUP_CELLS
                for box in boxes((len(n), len(m)), max(_TASK_CELLS // cells, 1)):
                    yield rows, columns, box

    def fill(task: tuple[_Side, _Side, Box]) -> None:
        rows, columns, box = task
        block = out[box[0], :, box[1]]
        direct = rows.offsets is None and columns.offsets is None and has_contiguous_rows(block)
        if direct:
            values = block[:, rows.positions, :, columns.positions]
        else:
            values = np.empty((block.shape[0], rows.length, block.shape[2], columns.length))
        run(n[box[0]], rows.first, m[box[1]], columns.first, values)
        if not direct:
            _scatter(values, rows, columns, block)

    run_tasks(fill, tasks(), threads)
