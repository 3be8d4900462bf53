"""Filling a grid of bounds by computing each value on its own: for uneven axes and tiny grids."""

from __future__ import annotations  # or inner functions would evaluate theirs in every call

from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import values_in
from npi_fast.arrays.batches import Box, boxes, store_rounded
from npi_fast.arrays.threads import run_tasks
from npi_fast.voting.grid_methods.outline import Axes, Outline
from npi_fast.voting.points import BLOCK_CELLS
from npi_kernels.grids.cells import point_grid
from npi_kernels.grids.quantity import GridQuantity

_CELL_NS = 1.5  # even outside the domain


def _share_inside(outline: Outline, whole: int) -> float:
    """A high estimate of the fraction of a grid with s ≤ n (`whole` = 0) or k ≤ m (`whole` = 2)."""
    smallest, first = outline.least[whole : whole + 2]
    largest, last = outline.most[whole : whole + 2]
    if last <= smallest:
        return 1.0
    sizes = (smallest + (largest - smallest) * quantile for quantile in (0.3, 0.7, 1.0))
    return sum(min(max((size - first + 1) / (last - first + 1), 0), 1) for size in sizes) / 3


def points_ns(outline: Outline) -> float:
    inside = _share_inside(outline, 0) * _share_inside(outline, 2)
    return outline.cells * (_CELL_NS + inside * outline.point_ns)


def by_points(axes: Axes, quantity: GridQuantity, out: NDArray[Any], threads: int | None) -> None:
    form = "failures" in axes, "spares" in axes, quantity

    def fill(box: Box) -> None:
        block = out[box]
        values = block if block.flags.aligned else np.empty(block.shape)
        n, rows, m, columns = values_in(box, axes.values())
        point_grid(n, rows, m, columns, *form, values)
        if values is not block:
            store_rounded(block, ..., values)

    run_tasks(fill, boxes(out.shape, BLOCK_CELLS), threads)
