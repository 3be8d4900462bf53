"""Filling a grid of bounds by a recurrence along one evenly spaced axis, whatever the others."""

from __future__ import annotations  # or inner functions would evaluate theirs in every call

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import values_in
from npi_fast.arrays.batches import Box, boxes, store_rounded
from npi_fast.arrays.threads import run_tasks
from npi_fast.voting.grid_methods.outline import TASK_NS, Axes, GridMethod, Outline
from npi_kernels.arithmetic.lanes import WIDTH
from npi_kernels.grids.march.groups import LONGEST_WALK, MarchPlan, march_grid
from npi_kernels.grids.march.lines import GROUP
from npi_kernels.grids.march.steps import BLOCK
from npi_kernels.grids.quantity import GridQuantity

LONGEST_STEP = LONGEST_WALK // (2 * BLOCK)  # no point costs so many steps

_CALL_NS, _LINE_NS, _STEP_NS, _CELL_NS = 15_000, 200, 0.75, 0.2
_LINE_POINTS = 3  # a line's anchors, in points
_SHORTEST_CUT = 256  # steps that repay the anchors of a further line


def _line_cells(outline: Outline, dimension: int) -> int:
    """How many grid values along axis `dimension` a recurrence computes before it restarts."""
    length, step = outline.lengths[dimension], abs(outline.steps[dimension])
    wanted = min(-(-WIDTH * length // outline.cells), length * step // _SHORTEST_CUT)
    pieces = max(-(-length // (LONGEST_WALK // step - 2 * BLOCK + 1)), wanted)
    # An odd number of blocks, or the pieces of one line would clash in the cache.
    return length if pieces == 1 else (-(-length // (pieces * BLOCK)) | 1) * BLOCK


def _line_ns(outline: Outline, dimension: int, cells: int) -> float:
    steps = abs(outline.steps[dimension]) * (cells + BLOCK)
    return _LINE_NS + _LINE_POINTS * outline.point_ns + _STEP_NS * steps + _CELL_NS * cells


def least_march_ns(outline: Outline) -> float:
    return _CALL_NS + (_STEP_NS + _CELL_NS) * outline.cells


def march_ns(outline: Outline, dimension: int) -> float:
    length = outline.lengths[dimension]
    if length == 1 or not 0 < abs(outline.steps[dimension]) <= LONGEST_STEP:
        return math.inf
    cells = _line_cells(outline, dimension)
    lines = outline.cells // length * -(-length // cells)
    return _CALL_NS + lines * _line_ns(outline, dimension, cells)


def _by_march(
    dimension: int, axes: Axes, quantity: GridQuantity, out: NDArray[Any], threads: int | None
) -> None:
    outline, given = Outline(axes), list(axes.values())
    cells, step = _line_cells(outline, dimension), outline.steps[dimension]
    if step < 0:
        given[dimension], out = given[dimension][::-1], np.flip(out, dimension)
    given[dimension] = given[dimension][::cells]
    plan = MarchPlan(dimension, abs(step), cells, outline.by_failures, outline.by_spares, False)
    passes = [(plan, quantity)]
    if outline.close_bounds and quantity.upper:  # the upper bound must not cross the lower
        lower = quantity._replace(upper=False)
        passes = [(plan, lower), (plan._replace(keep_order=True), quantity)]

    def fill(box: Box) -> None:
        lines = box[dimension]
        along = slice(lines.start * cells, lines.stop * cells)
        block = out[(*box[:dimension], along, *box[dimension + 1 :])]
        values = block if block.flags.aligned else np.empty(block.shape)
        n, rows, m, columns = values_in(box, given)
        for plan_and_quantity in passes:
            march_grid(n, rows, m, columns, *plan_and_quantity, values)
        if values is not block:
            store_rounded(block, ..., values)

    lines = max(int(TASK_NS / _line_ns(outline, dimension, cells)), GROUP)
    run_tasks(fill, boxes([*map(len, given)], lines), threads)


BY_MARCH: tuple[GridMethod, ...] = tuple(partial(_by_march, dimension) for dimension in range(4))
