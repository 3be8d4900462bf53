"""Arguments as checked arrays of doubles, for kernels that check nothing themselves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays import batches
from npi_fast.arrays.batches import Arrays, Box
from npi_fast.core import arguments
from npi_fast.core.arguments import PARTS_OF, element_error, is_number, show, with_s_and_k
from npi_fast.errors import ArgumentTypeError

Floats = NDArray[np.float64]


def as_unit_interval(name: str, value: Any) -> Floats:
    """An argument as an array of doubles, each checked to be from 0 to 1."""
    given = batches.as_array(name, value)
    if not (given.dtype.kind in "iuf" or all(map(is_number, given.flat))):
        raise ArgumentTypeError(f"{name} must hold numbers from 0 to 1, not {show(value)}")
    with np.errstate(invalid="ignore"):  # a NaN among objects
        inside = np.asarray((given >= 0) & (given <= 1))
    if not inside.all():
        index = batches.first_index(~inside)
        raise element_error(f"{name} must be from 0 to 1, but {name} = {show(given[index])}", index)
    return given.astype(np.float64, copy=False)


def as_count_array(name: str, value: Any, dtype: Any = np.float64) -> NDArray[Any]:
    """An argument as an array of `dtype`, each element checked to be a count."""
    given = batches.as_numbers(name, value)
    counts = batches.as_column(given.reshape(-1)).reshape(given.shape)
    if not (valid := batches.are_counts(counts)).all():
        index = batches.first_index(~valid)
        arguments.as_count(name, given[index], index)  # raises
    return counts.astype(dtype, copy=False)


def broadcast_counts(given: Mapping[str, Any]) -> tuple[Arrays, tuple[int, ...]]:
    """Named counts as arrays of one shape, and that shape. Their values are not yet checked."""
    arrays = {name: batches.as_numbers(name, value) for name, value in given.items()}
    shape = batches.common_shape(arrays)
    return {name: np.broadcast_to(array, shape) for name, array in arrays.items()}, shape


def checked_columns(arrays: Arrays, box: Box) -> list[Floats]:
    """The block `box` of each array, as flat doubles, with failures turned into s, spares into k.

    The first invalid case, such as one with s > n, raises an error that gives its index.
    """
    columns = {
        name: np.ascontiguousarray(batches.as_column(batches.flat_block(array, box)), np.float64)
        for name, array in arrays.items()
    }
    valid = np.logical_and.reduce([*map(batches.are_counts, columns.values())])
    for part, whole in PARTS_OF:
        if part in columns and whole in columns:
            valid &= columns[part] <= columns[whole]
    if not valid.all():
        batches.counts_at(arrays, box, int(valid.argmin()))  # raises
    return list(with_s_and_k(columns).values())
