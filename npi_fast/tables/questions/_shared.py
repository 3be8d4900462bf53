"""Helpers for computing lookup tables: grids of counts, names of bounds, and relative errors."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import as_values, grid_axes, holds_targets
from npi_fast.core.arguments import show
from npi_fast.core.results import named_bound
from npi_fast.tables.question import Axes, Question, TableContents, stand_ins_for_sum


class GridQuestion(Question):
    """A calculation tabulated over n, s or failures, m, and k or spares, for k-out-of-m systems."""

    required = ("n", "m")
    optional: tuple[str, ...] = ("s", "failures", "k", "spares")
    identifying_arrays = ("m",)
    stand_ins = stand_ins_for_sum("n", "s", "failures") | stand_ins_for_sum("m", "k", "spares")

    def check_contents(self, given: TableContents) -> TableContents:
        axes = grid_axes(*map(given.axes.get, ("n", "s", "failures", "m", "k", "spares")))
        return TableContents(axes, self.variables)


def as_bound_names(bounds: Any) -> tuple[str, ...]:
    """A caller's `bounds`, such as "lower" or a list of such, as checked and distinct names."""
    if not isinstance(bounds, str | Sequence | np.ndarray) or not len(bounds):
        raise ValueError(f"bounds must name at least one bound, not {show(bounds)}")
    names = [bounds] if isinstance(bounds, str) else list(bounds)
    for name in names:
        named_bound(name, "each of bounds")
    return tuple(dict.fromkeys(map(str, names)))


def shape_of(axes: Axes) -> tuple[int, ...]:
    return tuple(map(len, axes.values()))


def open_grid(axes: Axes) -> dict[str, NDArray[np.int64]]:
    """Each axis of counts as an array that broadcasts to the whole grid, like `np.ogrid`."""
    return {
        name: as_values(axis).reshape([-1 if other == name else 1 for other in axes])
        for name, axis in axes.items()
        if not holds_targets(axis)
    }


def valid_cases(question: Question, axes: Axes) -> tuple[Any, dict[str, NDArray[np.int64]]]:
    """A mask of a grid's valid cases (s <= n, k <= m), and their counts as flat arrays by axis."""
    labels = open_grid(axes)
    valid = np.broadcast_to(question.is_valid(labels), shape_of(axes))
    return valid, {name: np.broadcast_to(x, valid.shape)[valid] for name, x in labels.items()}


def relative_error(found: Any, truth: Any, floor: float = 1e-300) -> float:
    """The relative error of `found`; 0 if both values are below about `floor`, and inf for a NaN."""
    if found == truth or (abs(truth) < floor and abs(found) <= 2 * floor):
        return 0.0
    error = float(abs((found - truth) / truth)) if truth else math.inf
    return math.inf if math.isnan(error) else error
