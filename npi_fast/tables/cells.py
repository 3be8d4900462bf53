"""Reading many scattered cells of a variable, from each chunk that holds any, once.

A reader gives each cell a key from its indices along the axes, and then fetches the keys together.

Where values lie on an axis. One that is not there gets an index out of range, never a neighbour's.
"""

import math
import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import extent, holds_targets
from npi_fast.arrays.threads import run_tasks
from npi_fast.core.arguments import as_target, decimal_text, is_float_text, nan_if_missing, show
from npi_fast.errors import ArgumentTypeError
from npi_fast.tables.specification import Member, Position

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


# Each holds a chunk in memory. Numba's own count of threads would cost its import.
_MOST_READERS = 8


class Cells(Protocol):
    is_loaded: bool  # if so, fetching a few keys at a time costs nothing more

    def keys(self, indices: Sequence[Indices]) -> Indices:
        """Rows of keys for columns of indices, which are in range and must not be changed."""

    def fetch(self, keys: Indices) -> NDArray[Any]: ...


def _flat(indices: Sequence[Any], steps: Sequence[int], size: int) -> Indices:
    flat, part = np.zeros(size, np.int64), np.empty(size, np.int64)
    for index, step in zip(indices, steps, strict=True):
        if step:
            flat += index if step == 1 else np.multiply(index, step, out=part)
    return flat


def _steps(shape: Sequence[int]) -> list[int]:
    return [math.prod(shape[i + 1 :]) * (length > 1) for i, length in enumerate(shape)]


class LoadedCells:
    """In an array of any layout."""

    is_loaded = True

    def __init__(self, values: NDArray[Any]) -> None:
        self._order = np.argsort(np.negative(values.strides), kind="stable")
        self._values = values.transpose(self._order)

    def keys(self, indices: Sequence[Indices]) -> Indices:
        ordered = [indices[i] for i in self._order]
        return _flat(ordered, _steps(self._values.shape), len(indices[0]))[None]

    def fetch(self, keys: Indices) -> NDArray[Any]:
        if self._values.flags.c_contiguous:
            return np.asarray(self._values.reshape(-1).take(keys[0]))
        return np.asarray(self._values.flat[keys[0]])


class _ChunkedCells:
    """A cell's keys are the number of its chunk, and its place in a chunk of the largest size."""

    is_loaded = False

    def __init__(self, lengths: Sequence[Sequence[int] | int], shape: Sequence[int]) -> None:
        """For each axis, the length of its chunks, or of each one."""
        self._starts = [None if isinstance(x, int) else np.cumsum([0, *x[:-1]]) for x in lengths]
        self._largest = tuple(x if isinstance(x, int) else max(x) for x in lengths)
        self._grid = tuple(
            -(-size // x) if isinstance(x, int) else len(x)
            for x, size in zip(lengths, shape, strict=True)
        )

    def keys(self, indices: Sequence[Indices]) -> Indices:
        numbers, offsets = [], []
        number: Any
        start: Any
        for index, starts, length, count in zip(
            indices, self._starts, self._largest, self._grid, strict=True
        ):
            if count == 1:
                number, start = 0, 0
            elif starts is None:
                start = (number := index // length) * length
            else:
                start = starts[number := np.searchsorted(starts, index, "right") - 1]
            numbers.append(number)
            offsets.append(index - start if count > 1 else index)
        size = len(indices[0])
        return np.array(
            [_flat(numbers, _steps(self._grid), size), _flat(offsets, _steps(self._largest), size)]
        )

    def _by_chunk(self, keys: Indices) -> Iterator[tuple[Position, Indices]]:
        """Each chunk that holds any of the cells, with their places among the keys."""
        numbers = keys[0].astype(
            np.min_scalar_type(math.prod(self._grid))
        )  # small ones sort by radix
        order = np.argsort(numbers, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            yield tuple(map(int, np.unravel_index(numbers[places[0]], self._grid))), places


def _picked(offsets: Indices, largest: tuple[int, ...], chunk: NDArray[Any]) -> NDArray[Any]:
    chunk = np.asarray(chunk)
    if chunk.shape[1:] == largest[1:] and chunk.flags.c_contiguous:
        return chunk.reshape(-1).take(offsets)
    return chunk[np.unravel_index(offsets, largest)]


class StoredCells(_ChunkedCells):
    def __init__(self, read: Callable[[Position], NDArray[Any]], member: Member) -> None:
        super().__init__(member.chunks, member.shape)
        self._read, self._dtype = read, member.dtype

    def fetch(self, keys: Indices) -> NDArray[Any]:
        values = np.empty(keys.shape[1], self._dtype)

        def read(task: tuple[Position, Indices]) -> None:
            position, places = task
            values[places] = _picked(keys[1, places], self._largest, self._read(position))

        run_tasks(read, self._by_chunk(keys), min(os.cpu_count() or 1, _MOST_READERS))
        return values


class LazyCells(_ChunkedCells):
    """In a Dask array, by its own scheduler."""

    def __init__(self, array: Any) -> None:
        lengths = [
            x[0] if x[0] and {*x[:-1]} <= {x[0]} and x[-1] <= x[0] else x for x in array.chunks
        ]
        super().__init__(lengths, array.shape)
        self._array = array

    def fetch(self, keys: Indices) -> NDArray[Any]:
        import dask.array as da
        from dask.highlevelgraph import HighLevelGraph

        name, groups, array = f"npi_lookup-{uuid.uuid4().hex}", [*self._by_chunk(keys)], self._array
        layer: dict[Any, Any] = {
            (name, i): (partial(_picked, keys[1, places], self._largest), (array.name, *position))
            for i, (position, places) in enumerate(groups)
        }
        graph = HighLevelGraph.from_collections(name, layer, [array])
        lengths = tuple(len(places) for _, places in groups)
        values = np.empty(keys.shape[1], array.dtype)
        picked = da.Array(graph, name, (lengths,), array.dtype).compute()
        values[np.concatenate([places for _, places in groups])] = picked
        return values
