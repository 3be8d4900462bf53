"""The axes of a grid. An evenly spaced one stays a `range`, which costs nothing at any length."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.batches import Box, as_numbers, as_target_array
from npi_fast.arrays.checked import as_count_array
from npi_fast.core.arguments import LARGEST_COUNT, as_count, as_target, target_text

Axis = range | NDArray[np.int64]
AxisLike = int | Sequence[int] | NDArray[Any]


def as_axis(name: str, value: Any) -> Axis:
    if type(value) is int and 0 <= value <= LARGEST_COUNT:
        return range(value, value + 1)
    if isinstance(value, range):
        if value:
            as_count(name, value[0], (0,))
            as_count(name, value[-1], (abs(value[-1] - value[0]) // abs(value.step),))
        return as_range_if_even(value)
    array = as_numbers(name, value)
    if array.ndim > 1:
        raise ValueError(f"the axis {name} must have one dimension, but has shape {array.shape}")
    if array.dtype.kind == "i":  # a quicker check
        column = array.reshape(-1).astype(np.int64)
        least, most = extent(column)
        if least >= 0 and most <= LARGEST_COUNT:
            return as_range_if_even(column)
    return as_range_if_even(as_count_array(name, array, np.int64).reshape(-1))


def as_target_axis(p: Any) -> tuple[str, ...]:
    """An axis of target probabilities, each checked and written as exact text."""
    values = as_target_array(p)
    if values.ndim > 1:
        raise ValueError(f"the axis p must have one dimension, but has shape {values.shape}")
    return tuple(target_text(as_target(value, index)) for index, value in np.ndenumerate(values))


def holds_targets(axis: Any) -> bool:
    return isinstance(axis, tuple)


def as_range_if_even(values: Axis) -> Axis:
    """An axis as a range if it is evenly spaced, with a step of 1 if it has only one value."""
    if isinstance(values, range):
        return values if len(values) > 1 else range(values.start, values.start + len(values))
    if not values.size:
        return range(0)
    first, last = values.item(0), values.item(-1)
    step = values.item(1) - first if values.size > 1 else 1
    spans_evenly = step and last - first == step * (values.size - 1)
    if spans_evenly and (values.size <= 3 or (np.diff(values) == step).all()):
        return range(first, last + step, step)
    return values


def as_values(axis: Axis) -> NDArray[np.int64]:
    if isinstance(axis, range):
        return np.arange(axis.start, axis.stop, axis.step, dtype=np.int64)
    return axis


def values_in(box: Box, axes: Iterable[Axis]) -> list[NDArray[np.int64]]:
    return [as_values(axis[piece]) for axis, piece in zip(axes, box, strict=True)]


def extent(axis: Axis) -> tuple[int, int]:
    """The least and the greatest value of an axis; (0, -1) if it is empty."""
    if not len(axis):
        return 0, -1
    if isinstance(axis, range):
        return (axis[0], axis[-1]) if axis.step > 0 else (axis[-1], axis[0])
    return axis.item(axis.argmin()), axis.item(axis.argmax())  # quicker than min and max


def either_axis(name: str, value: Any, other_name: str, other: Any, size: Axis) -> tuple[str, Axis]:
    """The name and values of whichever of two alternative axes was given, such as s or failures.

    If neither was given, it is `name`, from 0 to the greatest value of the axis `size` (n or m).
    """
    if other is None:
        return name, range(extent(size)[1] + 1) if value is None else as_axis(name, value)
    if value is not None:
        raise ValueError(f"give either {name} or {other_name}, not both")
    return other_name, as_axis(other_name, other)


def grid_axes(n: Any, s: Any, failures: Any, m: Any, k: Any, spares: Any) -> dict[str, Axis]:
    """A grid's four checked axes by name, in the order n, s or failures, m, k or spares."""
    tests, sizes = as_axis("n", n), as_axis("m", m)
    row_name, rows = either_axis("s", s, "failures", failures, tests)
    column_name, columns = either_axis("k", k, "spares", spares, sizes)
    return {"n": tests, row_name: rows, "m": sizes, column_name: columns}
