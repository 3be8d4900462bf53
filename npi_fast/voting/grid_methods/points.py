"""A grid cell by cell: for scattered axes and for tiny grids."""

from __future__ import annotations  # or inner functions would evaluate theirs in every call

from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import as_values
from npi_fast.arrays.batches import Box, boxes
from npi_fast.arrays.threads import run_tasks
from npi_fast.domain import cases_of
from npi_fast.results import Bound
from npi_fast.voting.grid_methods.outline import Axes, Outline
from npi_fast.voting.points import BLOCK_CELLS, fill_box


def points_ns(outline: Outline) -> float:
    return outline.cells * outline.point_ns


def by_points(axes: Axes, bound: Bound, log: bool, out: NDArray[Any], threads: int | None) -> None:
    def fill(box: Box) -> None:
        parts = np.ix_(
            *(as_values(axis[piece]) for axis, piece in zip(axes.values(), box, strict=True))
        )
        cases = cases_of(dict(zip(axes, parts, strict=True)))
        block = out[box]
        arrays = {name: np.broadcast_to(array, block.shape) for name, array in cases.items()}
        fill_box(arrays, (), bound, log, block)

    run_tasks(fill, boxes(out.shape, BLOCK_CELLS), threads)
