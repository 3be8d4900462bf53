"""Broadcast counts as checked columns of doubles, for kernels that check nothing themselves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.domain import as_counts
from npi_fast.voting.batches import (
    Box,
    are_counts,
    as_column,
    as_numbers,
    common_shape,
    flat_block,
    index_in,
)

Floats = NDArray[np.float64]


def broadcast_counts(given: Mapping[str, Any]) -> tuple[dict[str, NDArray[Any]], tuple[int, ...]]:
    arrays = {name: as_numbers(name, value) for name, value in given.items()}
    shape = common_shape(arrays)
    return {name: np.broadcast_to(array, shape) for name, array in arrays.items()}, shape


def checked_columns(arrays: Mapping[str, NDArray[Any]], box: Box) -> list[Floats]:
    """One box of each array, flat. The first case outside the domain raises its error."""
    columns = {
        name: np.ascontiguousarray(as_column(flat_block(array, box)), np.float64)
        for name, array in arrays.items()
    }
    valid = np.logical_and.reduce([*map(are_counts, columns.values())])
    for part, whole in (("s", "n"), ("k", "m")):
        if part in columns:
            valid &= columns[part] <= columns[whole]
    if not valid.all():
        index = index_in(box, int(valid.argmin()))
        as_counts({name: array[index] for name, array in arrays.items()}, index)
    return list(columns.values())
