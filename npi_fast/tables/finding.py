"""Where values lie on an axis. One that is not there gets an index out of range, never a neighbour's."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import extent, holds_targets
from npi_fast.domain import as_target, decimal_text, is_float_text, nan_if_missing, show
from npi_fast.errors import ArgumentTypeError

Indices = NDArray[np.int64]
Finder = Callable[[NDArray[Any]], Indices]  # takes int64 counts, or targets as they were given

ABSENT = -1
# Up to this span, a scattered axis gets a slot for each whole number: far quicker than a search.
_MOST_SLOTS = 2**16


def _on_range(axis: range, values: Indices) -> Indices:
    offsets = values - axis.start if axis.start else values
    if axis.step == 1:
        return offsets
    indices = offsets // axis.step
    return np.where(indices * axis.step == offsets, indices, ABSENT)


def _in_slots(least: int, slots: Indices, values: Indices) -> Indices:
    return slots.take(values - (least - 1), mode="clip")  # the slot at each end is ABSENT


def _by_search(ordered: NDArray[Any], order: Indices, values: NDArray[Any]) -> Indices:
    nearest = np.minimum(np.searchsorted(ordered, values), len(ordered) - 1)
    return np.where(ordered[nearest] == values, order[nearest], ABSENT)


def _searching(labels: NDArray[Any]) -> Finder:
    order = np.argsort(labels, kind="stable")
    return partial(_by_search, labels[order], order)


def _exact_target(value: Any) -> Fraction | None:
    try:
        return as_target(nan_if_missing(value))
    except ArgumentTypeError:
        raise
    except ValueError:
        return None


def _among_targets(axis: tuple[str, ...]) -> Finder:
    """A float matches by the decimal that it prints as."""
    places: dict[Fraction | None, int] = {
        as_target(text): i for i, text in reversed([*enumerate(axis)])
    }
    among_doubles = _searching(np.array([float(x) if is_float_text(x) else np.nan for x in axis]))

    def find(values: NDArray[Any]) -> Indices:
        if values.dtype == np.float64:
            return among_doubles(values)
        if values.dtype != object:
            values, inverse = np.unique(values, return_inverse=True)
            return np.array([places.get(_exact_target(x), ABSENT) for x in values])[inverse]
        seen: dict[Any, int] = {}
        indices = np.empty(values.size, np.int64)
        for i, value in enumerate(values):
            key = (
                type(value),
                value if isinstance(value, str | Fraction | int) else decimal_text(value),
            )
            if key not in seen:
                seen[key] = places.get(_exact_target(value), ABSENT)
            indices[i] = seen[key]
        return indices

    return find


def finder_for(axis: Any) -> Finder:
    if isinstance(axis, range):
        return partial(_on_range, axis)
    if holds_targets(axis):
        return _among_targets(axis)
    least, most = extent(axis)
    if most - least > _MOST_SLOTS:
        return _searching(axis)
    slots = np.full(most - least + 3, ABSENT)
    labels, firsts = np.unique(axis, return_index=True)
    slots[labels - (least - 1)] = firsts
    return partial(_in_slots, least, slots)


def is_absent(indices: Indices, axis: Any) -> NDArray[np.bool_]:
    """Of what a finder gave."""
    return (indices < 0) | (indices >= len(axis))


def _describe_axis(axis: Any) -> str:
    if isinstance(axis, range) and len(axis) > 1:
        return f"{axis[0]} to {axis[-1]}" + (f" in steps of {axis.step}" if axis.step != 1 else "")
    if len(axis) <= 12:
        return ", ".join(map(str, axis))
    first, last = (
        sorted(axis, key=as_target)[:: len(axis) - 1] if holds_targets(axis) else extent(axis)
    )
    return f"{len(axis):,} values from {first} to {last}"


def absence(name: str, value: Any, axis: Any) -> str:
    shown = show(value).strip("'")
    return f"{name} = {shown} is not in the table, whose {name} is {_describe_axis(axis)}"
