"""Three ways to fill a grid, and the choice among them.

How a grid is cut into tasks depends on its axes alone, so its bits do not depend on the threads.
"""

from __future__ import annotations  # or inner functions would evaluate theirs in every call

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import Axis, as_values, extent
from npi_fast.arrays.batches import Box, boxes, even_slices, store_rounded
from npi_fast.arrays.threads import run_tasks
from npi_fast.domain import cases_of
from npi_fast.results import Bound
from npi_fast.voting.points import BLOCK_CELLS, fill_box
from npi_kernels.arithmetic.lanes import WIDTH
from npi_kernels.grids.corner import CORNER, corner_grid
from npi_kernels.grids.quantity import Quantity
from npi_kernels.grids.windows import Run, slab_grid
from npi_kernels.grids.workspace import MAX_COLUMNS, MAX_ROWS, WORKSPACE_SIZE
from npi_kernels.points.bounds import CROWDED

Axes = Mapping[str, Axis]
Method = Callable[[Axes, Bound, bool, NDArray[Any], int | None], None]


# About a millisecond of work. A larger task would spread its cost in Python further, but threads
# would share a grid less evenly, and a task's buffer, where it needs one, would pass 16 MiB.
_TASK_CELLS = MAX_ROWS * MAX_COLUMNS
# Costs in cells of a slab, which size the tasks and change no bit. Set too high, they make many
# short tasks; too low, a few long ones.
_SLAB_SETUP_CELLS = 2000
_CORNER_CELL_CELLS = 4
_CORNER_PAIR_CELLS = CORNER * CORNER  # the least, since a pair sums cells that are not asked for

# Measured nanoseconds, which choose between a slab and points. Only their ratios matter, and a
# wrong choice costs only time; but the two methods differ in their last bits.
_POINT_NS = 25
_SLAB_SETUP_NS, _SLAB_CELL_NS, _SLAB_ROW_NS, _SLAB_COLUMN_NS = 400, 0.3, 6, 30


def _kernel_can_write(block: NDArray[Any]) -> bool:
    contiguous_rows = block.strides[3] == block.itemsize or block.shape[3] == 1
    return block.flags.aligned and contiguous_rows


def by_points(axes: Axes, bound: Bound, log: bool, out: NDArray[Any], threads: int | None) -> None:
    """Each cell on its own: for scattered axes and for tiny slabs."""

    def fill(box: Box) -> None:
        parts = np.ix_(
            *(as_values(axis[piece]) for axis, piece in zip(axes.values(), box, strict=True))
        )
        cases = cases_of(dict(zip(axes, parts, strict=True)))
        block = out[box]
        arrays = {name: np.broadcast_to(array, block.shape) for name, array in cases.items()}
        fill_box(arrays, (), bound, log, block)

    run_tasks(fill, boxes(out.shape, BLOCK_CELLS), threads)


def by_corner(axes: Axes, bound: Bound, log: bool, out: NDArray[Any], threads: int | None) -> None:
    """Many (n, m) pairs side by side: for a few failures by a few spares."""
    n, failures, m, spares = axes.values()
    rows, columns = as_values(failures), as_values(spares)
    quantity = Quantity(*bound, log)

    def fill(box: Box) -> None:
        block = out[box[0], :, box[1]]
        values = block if _kernel_can_write(block) else np.empty(block.shape)
        corner_grid(as_values(n[box[0]]), rows, as_values(m[box[1]]), columns, quantity, values)
        if values is not block:
            store_rounded(block, ..., values)

    cells = max(_CORNER_CELL_CELLS * len(rows) * len(columns), _CORNER_PAIR_CELLS)
    run_tasks(fill, boxes((len(n), len(m)), max(_TASK_CELLS // cells, 1)), threads)


class _Stretch(NamedTuple):
    """One side of a window: a run of consecutive counts, and the part of an axis that falls in it."""

    first: int
    length: int
    positions: slice | NDArray[np.intp]  # in the axis
    offsets: NDArray[np.int64] | None  # in the run; None if the axis has the whole run, in order


def _is_run(axis: Axis, longest: int) -> bool:
    return isinstance(axis, range) and axis.step == 1 and len(axis) <= longest


def _stretches(axis: Axis, longest: int) -> Iterator[_Stretch]:
    if isinstance(axis, range):
        for piece in even_slices(len(axis), max(longest // abs(axis.step), 1)):
            first, last = extent(axis[piece])
            offsets = None if axis.step == 1 else as_values(axis[piece]) - first
            yield _Stretch(first, last - first + 1, piece, offsets)
        return
    order = np.argsort(axis, kind="stable")
    ordered, start = axis[order], 0
    while start < len(axis):
        first = int(ordered[start])
        stop = min(int(np.searchsorted(ordered, first + longest)), start + longest)
        offsets = ordered[start:stop] - first
        yield _Stretch(first, int(offsets[-1]) + 1, order[start:stop], offsets)
        start = stop


def _scatter(values: NDArray[Any], rows: _Stretch, columns: _Stretch, block: NDArray[Any]) -> None:
    for dimension, side in ((1, rows), (3, columns)):
        if side.offsets is not None:
            values = values.take(side.offsets, axis=dimension)
    if isinstance(rows.positions, slice) or isinstance(columns.positions, slice):
        store_rounded(block, np.s_[:, rows.positions, :, columns.positions], values)
    else:  # two index arrays put their dimensions first
        index = np.s_[:, rows.positions[:, None], :, columns.positions]
        store_rounded(block, index, values.transpose(1, 3, 0, 2))


def by_slabs(axes: Axes, bound: Bound, log: bool, out: NDArray[Any], threads: int | None) -> None:
    """The recurrence along s, over windows that cover the axes."""
    n, row_axis, m, column_axis = axes.values()
    quantity = Quantity(*bound, log)

    def run(
        tests: Axis, first_row: int, sizes: Axis, first_column: int, values: NDArray[Any]
    ) -> None:
        rows, columns = Run(first_row, "failures" in axes), Run(first_column, "spares" in axes)
        scratch = np.empty(WORKSPACE_SIZE)
        slab_grid(as_values(tests), rows, as_values(sizes), columns, quantity, values, scratch)

    # One small slab takes less time to compute than to plan as a task.
    single = (
        len(n) == len(m) == 1 and _is_run(row_axis, MAX_ROWS) and _is_run(column_axis, MAX_COLUMNS)
    )
    if single and _kernel_can_write(out):
        run(n, row_axis[0], m, column_axis[0], out)
        return

    def tasks() -> Iterator[tuple[_Stretch, _Stretch, Box]]:
        for rows in _stretches(row_axis, MAX_ROWS):
            for columns in _stretches(column_axis, MAX_COLUMNS):
                cells = rows.length * max(columns.length, WIDTH) + _SLAB_SETUP_CELLS
                for box in boxes((len(n), len(m)), max(_TASK_CELLS // cells, 1)):
                    yield rows, columns, box

    def fill(task: tuple[_Stretch, _Stretch, Box]) -> None:
        rows, columns, box = task
        block = out[box[0], :, box[1]]
        direct = rows.offsets is None and columns.offsets is None and _kernel_can_write(block)
        if direct:
            values = block[:, rows.positions, :, columns.positions]
        else:
            values = np.empty((block.shape[0], rows.length, block.shape[2], columns.length))
        run(n[box[0]], rows.first, m[box[1]], columns.first, values)
        if not direct:
            _scatter(values, rows, columns, block)

    run_tasks(fill, tasks(), threads)


def choose_method(axes: Axes) -> Method:
    n, rows, m, columns = axes.values()
    (first_row, last_row), (first_column, last_column) = extent(rows), extent(columns)
    if "failures" in axes and "spares" in axes and max(last_row, last_column) < CORNER:
        return by_corner
    most_tests, fewest = extent(n)[1], max(extent(m)[0], 1)
    if most_tests * (most_tests + fewest) > CROWDED * fewest:
        return by_points  # only the point kernel keeps such close bounds in order
    height, width = last_row - first_row + 1, last_column - first_column + 1
    slab_ns = (
        _SLAB_SETUP_NS
        + _SLAB_CELL_NS * height * max(width, WIDTH)
        + _SLAB_ROW_NS * height
        + _SLAB_COLUMN_NS * width
    )
    return by_slabs if slab_ns < _POINT_NS * len(rows) * len(columns) else by_points


def fill_grid(axes: Axes, bound: Bound, log: bool, out: NDArray[Any], threads: int | None) -> None:
    if out.size:
        choose_method(axes)(axes, bound, log, out, threads)
