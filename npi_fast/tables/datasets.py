"""A table as a lazy xarray Dataset, and the table that a Dataset stands for."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from npi_fast.arrays.axes import holds_targets
from npi_fast.arrays.unwrapping import unwrapped
from npi_fast.errors import ArgumentTypeError, TableError
from npi_fast.tables import lookups
from npi_fast.tables.cells import LazyCells, LoadedCells
from npi_fast.tables.describing import attributes_of, describe, from_attributes, member_attributes
from npi_fast.tables.question import Contents, check_lengths
from npi_fast.tables.specification import Position, Specification

Source = Callable[[str, Position], NDArray[Any]]  # (variable, position) -> that chunk

_CHANGED = "write_table stores a sweep, or a selection from one, but {}. Use Dataset.to_zarr for other data"


def _block(source: Source, name: str, block_id: Position) -> NDArray[Any]:
    return source(name, block_id)


def _task_name(variable: str, specification: Specification, origin: str) -> str:
    return f"npi_{variable}-{replace(specification, variables=(variable,)).digest}{origin}"


def _stacked(specification: Specification, block_id: Position) -> NDArray[Any]:
    found = specification.compute_chunks(specification.variables[0], block_id[1:])
    return np.stack([found[name] for name in specification.variables])


def _lazy_array(
    specification: Specification, block: Callable[..., Any], name: str, depth: int = 0
) -> Any:
    """With a first axis of `depth` in one chunk, if that is given."""
    chunks = ((depth,),) * bool(depth) + da.core.normalize_chunks(
        specification.chunks, specification.shape
    )
    meta = np.empty((0,) * len(chunks), specification.dtype)
    return da.map_blocks(block, chunks=chunks, meta=meta, dtype=specification.dtype, name=name)


def lazy_dataset(
    specification: Specification, source: Source, origin: str, attributes: Mapping[str, Any]
) -> xr.Dataset:
    """Nothing is computed or read yet. `origin` tells apart sources with one specification."""
    arrays = {
        name: _lazy_array(
            specification, partial(_block, source, name), _task_name(name, specification, origin)
        )
        for name in specification.variables
    }
    return _labelled(specification, arrays, attributes)


def _labelled(
    specification: Specification, arrays: Mapping[str, Any], attributes: Mapping[str, Any]
) -> xr.Dataset:
    variables = {
        name: (tuple(specification.axes), arrays[name], member_attributes(specification, name))
        for name in specification.variables
    }
    coordinates = {
        name: (
            name,
            pd.RangeIndex.from_range(axis)
            if isinstance(axis, range)
            else specification.coordinate(name),
            member_attributes(specification, name),
        )
        for name, axis in specification.axes.items()
    }
    return xr.Dataset(variables, coordinates, {**attributes, **attributes_of(specification)})


def computed_dataset(specification: Specification) -> xr.Dataset:
    if not specification.question.together:
        return lazy_dataset(specification, specification.compute_chunk, "", {})
    # The same tasks whichever variables are asked for, so that a selection is known by its name.
    whole = replace(specification, variables=specification.question.variables)
    name, depth = f"npi_{whole.question.name}-{whole.digest}", len(whole.variables)
    stack = _lazy_array(whole, partial(_stacked, whole), name, depth)
    return _labelled(specification, dict(zip(whole.variables, stack, strict=True)), {})


def labels_of(table: xr.Dataset, name: str, original: Specification) -> Any:
    """The values of an axis that a selection has kept, not yet checked."""
    if name not in table.coords:
        raise TableError(_CHANGED.format(f"this has lost its axis {name}"))
    labels = table.indexes.get(name)
    if isinstance(labels, pd.RangeIndex):
        return range(labels.start, labels.stop, labels.step)
    values = np.atleast_1d(table[name].values)
    if not holds_targets(original.axes[name]):
        return values
    if np.array_equal(values, original.coordinate(name)):
        return original.axes[name]
    texts = dict(zip(original.coordinate(name).tolist(), original.axes[name], strict=True))
    return [texts.get(value, value) for value in values.tolist()]


def _agree(given: NDArray[Any], fresh: NDArray[Any]) -> NDArray[np.bool_]:
    given = unwrapped(given)
    if fresh.dtype.kind == "i":
        return np.asarray(given == fresh)
    # Two chunkings differ in their last digits, which float32 may round apart.
    limits = np.finfo(fresh.dtype)
    tolerance = max(2e-12, 2 * float(limits.eps))
    floor = max(1e-300, float(limits.tiny))
    return np.asarray(np.isclose(given, fresh, tolerance, floor, equal_nan=True))


def specification_of(table: Any) -> Specification:
    """What a Dataset's labels describe."""
    if not isinstance(table, xr.Dataset):
        raise ArgumentTypeError(f"table must be the Dataset of a sweep, not {type(table).__name__}")
    try:
        original = from_attributes(table.attrs, "this")
    except TableError as error:
        raise TableError(_CHANGED.format(error)) from None
    names = list(map(str, table.data_vars))
    added = [name for name in map(str, table.variables) if name not in original.members]
    if added or not names:
        raise TableError(_CHANGED.format(f"this holds {added[0] if added else 'no variable'}"))
    first = table[names[0]]
    chunks = dict(zip(original.axes, original.chunks, strict=True))
    chunks.update(
        {str(name): max(*sizes, 1) for name, sizes in first.chunksizes.items() if name in chunks}
    )
    axes = {name: labels_of(table, name, original) for name in original.axes}
    dtype = first.dtype.name if first.dtype.kind == "f" else original.dtype
    return describe(original.question, Contents(axes, tuple(names), original.log, dtype), chunks)


def check_values(table: xr.Dataset, specification: Specification) -> None:
    """Refuse a Dataset whose values are not those of its labels.

    A table is always written from its specification, which is what lets it resume and be repaired.
    """
    fresh = computed_dataset(specification)
    for name in specification.variables:
        variable = table[name].variable
        if getattr(variable.data, "name", None) == fresh[name].data.name:
            continue  # the very tasks that would be written
        if not set(variable.dims) <= set(specification.axes):
            raise TableError(_CHANGED.format(f"{name} has other dimensions"))
        given = da.asarray(variable.set_dims(fresh[name].sizes).data).rechunk(fresh[name].chunks)
        if not da.map_blocks(_agree, given, fresh[name].data, dtype=bool).all().compute():
            raise TableError(_CHANGED.format(f"the values of {name} are not those of its labels"))


def _check_labels_differ(table: xr.Dataset, name: str, original: Specification) -> None:
    """A Dataset labels targets with floats, so a selection can mix up two that round alike."""
    if not holds_targets(original.axes[name]):
        return
    texts, present = dict[float, str](), set(np.atleast_1d(table[name].values).tolist())
    for label, text in zip(original.coordinate(name).tolist(), original.axes[name], strict=True):
        if label in present and texts.setdefault(label, text) != text:
            raise TableError(
                f"a Dataset cannot tell {name} = {texts[label]} from {text}, since both have the "
                f"label {label!r}; store the table, and look up by its path"
            )


def dataset_source(table: xr.Dataset, variable: Any) -> lookups.Source:
    """A variable of a table, or of any selection from one, by the labels that it has now."""
    original = from_attributes(table.attrs, "this Dataset")
    held = tuple(str(name) for name in table.data_vars if name in original.variables)
    name = lookups.chosen_variable(variable, held)
    values = table[name].variable
    for axis in original.axes:
        if axis not in table.coords or not {*table[axis].dims} <= {axis}:
            raise TableError(f"this Dataset has lost the axis {axis} of its table")
    if others := [x for x in values.dims if x not in original.axes]:
        raise TableError(f"{name} has the dimension {others[0]}, which is no axis of its table")
    if values.dtype.kind not in ("if" if original.dtype == "int64" else "f"):
        raise TableError(
            f"{name} has become {values.dtype}, which cannot show a cell with no value"
        )
    for axis in original.axes:
        _check_labels_differ(table, axis, original)
    labels = {axis: labels_of(table, axis, original) for axis in original.axes}
    axes = original.question.contents(Contents(labels, original.variables)).axes
    check_lengths(axes)
    if not getattr(values, "_in_memory", True) and values.chunks is None:  # or all would be read
        lengths = dict(zip(original.axes, original.chunks, strict=True))
        values = values.chunk({axis: lengths[str(axis)] for axis in values.dims})
    is_checked = values.chunks is not None and values.data.name.startswith("npi_")
    data = values.set_dims({axis: len(x) for axis, x in axes.items()}).data
    cells = LoadedCells(np.asarray(data)) if values.chunks is None else LazyCells(data)
    holds_counts = original.dtype == "int64"
    return lookups.Source(original.question, axes, cells, values.dtype, holds_counts, is_checked)
