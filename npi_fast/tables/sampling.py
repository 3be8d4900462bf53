"""Choosing cells of a table, and holding a stored value to exact mode."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import holds_targets
from npi_fast.tables.question import accuracy_floor
from npi_fast.tables.rows import labels_at
from npi_fast.tables.specification import Specification

_REDRAWS = 20


def draw_cells(
    specification: Specification, count: int, generator: np.random.Generator
) -> NDArray[np.int64]:
    """Rows of indices. Most of a table can be NaN, so nine in ten are redrawn until they are valid."""
    indices = generator.integers(0, specification.shape, (count, len(specification.shape)))
    for _ in range(_REDRAWS):
        valid = specification.question.is_valid(labels_at(specification, indices.T))
        again = ~valid & (np.arange(count) % 10 < 9)
        indices[again] = generator.integers(0, specification.shape, indices[again].shape)
    return indices


def farthest_cell(stored: NDArray[Any], fresh: NDArray[Any]) -> tuple[int, ...] | None:
    """Where two copies of a chunk have their largest relative difference, if they have any."""
    differs = (stored != fresh) & ~(np.isnan(stored) & np.isnan(fresh))
    if not differs.any():
        return None
    found, expected = stored[differs].astype(float), fresh[differs].astype(float)
    with np.errstate(all="ignore"):
        gaps = abs((found - expected) / expected)  # a NaN among them counts as the largest
    gaps[np.maximum(abs(found), abs(expected)) < accuracy_floor(stored.dtype)] = 0
    return tuple(map(int, np.unravel_index(np.flatnonzero(differs)[gaps.argmax()], stored.shape)))


def cell_error(
    specification: Specification, name: str, index: tuple[int, ...], value: Any
) -> tuple[float, float]:
    """The relative error of a stored value, and the most that the stated accuracy allows."""
    labels = zip(specification.axes.items(), index, strict=True)
    case = {
        axis: values[i] if holds_targets(values) else int(values[i]) for (axis, values), i in labels
    }
    if specification.question.is_valid(case):
        return specification.question.error(specification.variable(name), case, value)
    is_blank = np.array_equal(value, specification.members[name].fill, equal_nan=True)
    return (0.0 if is_blank else math.inf), 0.0
