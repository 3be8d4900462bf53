"""What several questions need."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import as_values, holds_targets
from npi_fast.core.arguments import show
from npi_fast.core.results import named_bound
from npi_fast.tables.question import Axes


def as_bound_names(bounds: Any) -> tuple[str, ...]:
    if not isinstance(bounds, str | Sequence | np.ndarray) or not len(bounds):
        raise ValueError(f"bounds must name at least one bound, not {show(bounds)}")
    names = [bounds] if isinstance(bounds, str) else list(bounds)
    for name in names:
        named_bound(name, "each of bounds")
    return tuple(dict.fromkeys(map(str, names)))


def shape_of(axes: Axes) -> tuple[int, ...]:
    return tuple(map(len, axes.values()))


def open_grid(axes: Axes) -> dict[str, NDArray[np.int64]]:
    """The axes of counts as arrays that broadcast to the whole grid."""
    return {
        name: as_values(axis).reshape([-1 if other == name else 1 for other in axes])
        for name, axis in axes.items()
        if not holds_targets(axis)
    }


def cases_where(valid: Any, labels: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Flat columns of the cells that a full-sized mask selects."""
    return {name: np.broadcast_to(array, valid.shape)[valid] for name, array in labels.items()}


def relative_error(found: Any, truth: Any, floor: float = 1e-300) -> float:
    """No accuracy is promised below the floor, but the value must be as small."""
    if found == truth or (abs(truth) < floor and abs(found) <= 2 * floor):
        return 0.0
    error = float(abs((found - truth) / truth)) if truth else math.inf
    return math.inf if math.isnan(error) else error
