"""Finding a count or target probability on a table's axis, and reading entries by index."""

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
from npi_fast.tables.specification import Position, ZarrArray

Indices = NDArray[np.int64]
Finder = Callable[[NDArray[Any]], Indices]  # from labels of one axis to their indices on it

ABSENT = -1
# Up to this span, a scattered axis gets a slot for each whole number: far quicker than a search.
_MOST_SLOTS = 2**16
_MOST_READERS = 8  # each holds a chunk in memory; Numba's own count of threads costs its import


def _indices_on_range(axis: range, values: Indices) -> Indices:
    offsets = values - axis.start if axis.start else values
    if axis.step == 1:
        return offsets
    indices = offsets // axis.step
    return np.where(indices * axis.step == offsets, indices, ABSENT)


def _binary_search_finder(labels: NDArray[Any]) -> Finder:
    order = np.argsort(labels, kind="stable")
    ordered = labels[order]

    def find(values: NDArray[Any]) -> Indices:
        nearest = np.minimum(np.searchsorted(ordered, values), len(ordered) - 1)
        return np.where(ordered[nearest] == values, order[nearest], ABSENT)

    return find


def _exact_target(value: Any) -> Fraction | None:
    """A target probability as an exact fraction, or None for a number that is no valid target."""
    try:
        return as_target(nan_if_missing(value))
    except ArgumentTypeError:
        raise
    except ValueError:
        return None


def _target_finder(axis: tuple[str, ...]) -> Finder:
    """A function from target probabilities to indices on `axis`; the float 0.1 matches "0.1"."""
    exact: dict[Any, int] = {as_target(text): i for i, text in reversed([*enumerate(axis)])}
    doubles = np.array([float(text) if is_float_text(text) else np.nan for text in axis])
    find_doubles = _binary_search_finder(doubles)

    def find(values: NDArray[Any]) -> Indices:
        if values.dtype == np.float64:
            return find_doubles(values)
        if values.dtype != object:
            values, inverse = np.unique(values, return_inverse=True)
            return np.array([exact.get(_exact_target(x), ABSENT) for x in values])[inverse]
        seen: dict[Any, int] = {}
        indices = np.empty(values.size, np.int64)
        for i, x in enumerate(values):
            key = type(x), x if isinstance(x, str | Fraction | int) else decimal_text(x)
            if key not in seen:
                seen[key] = exact.get(_exact_target(x), ABSENT)
            indices[i] = seen[key]
        return indices

    return find


def finder_for(axis: Any) -> Finder:
    """A function from counts (int64) or target probabilities to their indices on a table's `axis`.

    A value that is not on the axis gets an index out of range, never a neighbour's.
    """
    if isinstance(axis, range):
        return partial(_indices_on_range, axis)
    if holds_targets(axis):
        return _target_finder(axis)
    least, most = extent(axis)
    if most - least > _MOST_SLOTS:
        return _binary_search_finder(axis)
    slots = np.full(most - least + 3, ABSENT)  # the slot at each end stays ABSENT
    labels, firsts = np.unique(axis, return_index=True)
    slots[labels - (least - 1)] = firsts
    return lambda values: slots.take(values - (least - 1), mode="clip")


def is_absent(indices: Indices, axis: Any) -> NDArray[np.bool_]:
    """Which indices are out of range for `axis`, meaning that the value sought is not on it."""
    return (indices < 0) | (indices >= len(axis))


def absence(name: str, value: Any, axis: Any) -> str:
    """The message that a value is not on the named axis, with what the axis does hold."""
    if isinstance(axis, range) and len(axis) > 1:
        held = f"{axis[0]} to {axis[-1]}" + (f" in steps of {axis.step}" if axis.step != 1 else "")
    elif len(axis) <= 12:
        held = ", ".join(map(str, axis))
    else:
        ordered = sorted(axis, key=as_target) if holds_targets(axis) else extent(axis)
        held = f"{len(axis):,} values from {ordered[0]} to {ordered[-1]}"
    shown = show(value).strip("'")
    return f"{name} = {shown} is not in the table, whose {name} is {held}"


class CellReader(Protocol):
    """Reads scattered entries of an array: `keys` locates them, `fetch` reads each chunk once."""

    is_loaded: bool  # if so, fetching a few keys at a time costs nothing more

    def keys(self, indices: Sequence[Indices]) -> Indices:
        """The storage address of each table entry to fetch, from its index on every axis."""

    def fetch(self, keys: Indices) -> NDArray[Any]: ...


def _flat_indices(indices: Sequence[Any], shape: Sequence[int], size: int) -> Indices:
    """The C-order flat indices of `size` array entries: `np.ravel_multi_index` with no checks."""
    flat, part = np.zeros(size, np.int64), np.empty(size, np.int64)
    for i, (index, length) in enumerate(zip(indices, shape, strict=True)):
        if length > 1:
            step = math.prod(shape[i + 1 :])
            flat += index if step == 1 else np.multiply(index, step, out=part)
    return flat


class NumpyReader:
    """Reads scattered entries of a NumPy array of any memory layout, by their flat indices."""

    is_loaded = True

    def __init__(self, values: NDArray[Any]) -> None:
        self._order = np.argsort(np.negative(values.strides), kind="stable")
        self._values = values.transpose(self._order)

    def keys(self, indices: Sequence[Indices]) -> Indices:
        ordered = [indices[i] for i in self._order]
        return _flat_indices(ordered, self._values.shape, len(indices[0]))[None]

    def fetch(self, keys: Indices) -> NDArray[Any]:
        if self._values.flags.c_contiguous:
            return np.asarray(self._values.reshape(-1).take(keys[0]))
        return np.asarray(self._values.flat[keys[0]])


class _ChunkedReader:
    """A base for readers of chunked arrays, which address an entry by chunk number and offset."""

    is_loaded = False

    def __init__(self, lengths: Sequence[Sequence[int] | int], grid: tuple[int, ...]) -> None:
        # For each axis: one chunk length or each chunk's own, and the number of chunks.
        self._starts = [None if isinstance(x, int) else np.cumsum([0, *x[:-1]]) for x in lengths]
        self._largest = tuple(x if isinstance(x, int) else max(x) for x in lengths)
        self._grid = grid

    def keys(self, indices: Sequence[Indices]) -> Indices:
        numbers: list[Any] = []
        offsets, size = [], len(indices[0])
        per_axis = zip(indices, self._starts, self._largest, self._grid, strict=True)
        for index, starts, length, count in per_axis:
            if count == 1:
                numbers.append(0)
                offsets.append(index)
            elif starts is None:
                numbers.append(index // length)
                offsets.append(index - numbers[-1] * length)
            else:
                numbers.append(np.searchsorted(starts, index, "right") - 1)
                offsets.append(index - starts[numbers[-1]])
        chunks = _flat_indices(numbers, self._grid, size)
        return np.array([chunks, _flat_indices(offsets, self._largest, size)])

    def _by_chunk(self, keys: Indices) -> Iterator[tuple[Position, Indices]]:
        """Each needed chunk's position, and which entries (columns of `keys`) lie in that chunk."""
        dtype = np.min_scalar_type(math.prod(self._grid))  # small integers sort by radix
        numbers = keys[0].astype(dtype)
        order = np.argsort(numbers, kind="stable")
        for cells in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            yield tuple(map(int, np.unravel_index(numbers[cells[0]], self._grid))), cells


def _take(offsets: Indices, full_shape: tuple[int, ...], chunk: NDArray[Any]) -> NDArray[Any]:
    """A chunk's values at flat `offsets`, which assume `full_shape` even if the chunk is smaller."""
    chunk = np.asarray(chunk)
    if chunk.shape[1:] == full_shape[1:] and chunk.flags.c_contiguous:
        return chunk.reshape(-1).take(offsets)
    return chunk[np.unravel_index(offsets, full_shape)]


class StoredReader(_ChunkedReader):
    """Reads scattered entries of a stored Zarr array, loading their chunks on a few threads."""

    def __init__(self, read: Callable[[Position], NDArray[Any]], array: ZarrArray) -> None:
        super().__init__(array.chunks, array.grid)
        self._read, self._dtype = read, array.dtype

    def fetch(self, keys: Indices) -> NDArray[Any]:
        values = np.empty(keys.shape[1], self._dtype)

        def read(task: tuple[Position, Indices]) -> None:
            position, cells = task
            values[cells] = _take(keys[1, cells], self._largest, self._read(position))

        run_tasks(read, self._by_chunk(keys), min(os.cpu_count() or 1, _MOST_READERS))
        return values


class DaskReader(_ChunkedReader):
    """Reads scattered entries of a Dask array, computing only the chunks that hold them."""

    def __init__(self, array: Any) -> None:
        lengths = [  # one number for an axis that is cut evenly
            x[0] if x[0] and {*x[:-1]} <= {x[0]} and x[-1] <= x[0] else x for x in array.chunks
        ]
        super().__init__(lengths, array.numblocks)
        self._array = array

    def fetch(self, keys: Indices) -> NDArray[Any]:
        import dask.array as da
        from dask.highlevelgraph import HighLevelGraph

        name, groups, array = f"npi_lookup-{uuid.uuid4().hex}", [*self._by_chunk(keys)], self._array
        layer: dict[Any, Any] = {
            (name, i): (partial(_take, keys[1, cells], self._largest), (array.name, *position))
            for i, (position, cells) in enumerate(groups)
        }
        graph = HighLevelGraph.from_collections(name, layer, [array])
        lengths = tuple(len(cells) for _, cells in groups)
        values = np.empty(keys.shape[1], array.dtype)
        picked = da.Array(graph, name, (lengths,), array.dtype).compute()
        values[np.concatenate([cells for _, cells in groups])] = picked
        return values
