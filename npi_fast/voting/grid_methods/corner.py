"""Filling a grid with few test failures and few spares (m - k), one (n, m) pair per SIMD lane."""

from __future__ import annotations  # or inner functions would evaluate theirs in every call

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import as_values
from npi_fast.arrays.batches import Box, boxes, store_rounded
from npi_fast.arrays.threads import run_tasks
from npi_fast.voting.grid_methods.outline import TASK_NS, Axes, Outline, has_contiguous_rows
from npi_kernels.arithmetic.lanes import WIDTH
from npi_kernels.grids.corner import CORNER, corner_grid
from npi_kernels.grids.quantity import GridQuantity

_PAIR_NS, _SUMMED_CELL_NS, _STORED_CELL_NS = 3.0, 1.5, 0.8


def _pair_ns(most_failures: int, most_spares: int, cells: int) -> float:
    summed = (most_failures + 1) * (most_spares + 1)
    return _PAIR_NS + _SUMMED_CELL_NS * summed + _STORED_CELL_NS * cells


def corner_ns(outline: Outline) -> float:
    (tests, rows, sizes, columns), (_, failures, _, spares) = outline.lengths, outline.most
    if not (outline.by_failures and outline.by_spares and max(failures, spares) < CORNER):
        return math.inf
    return max(tests * sizes, WIDTH) * _pair_ns(failures, spares, rows * columns)


def by_corner(axes: Axes, quantity: GridQuantity, out: NDArray[Any], threads: int | None) -> None:
    n, failures, m, spares = axes.values()
    rows, columns = as_values(failures), as_values(spares)

    def fill(box: Box) -> None:
        block = out[box[0], :, box[1]]
        values = block if has_contiguous_rows(block) else np.empty(block.shape)
        corner_grid(as_values(n[box[0]]), rows, as_values(m[box[1]]), columns, quantity, values)
        if values is not block:
            store_rounded(block, ..., values)

    pairs = TASK_NS / _pair_ns(rows.max(), columns.max(), rows.size * columns.size)
    run_tasks(fill, boxes((len(n), len(m)), max(int(pairs), WIDTH)), threads)
