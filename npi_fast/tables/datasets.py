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
from npi_fast.tables.describing import attributes_of, describe, from_attributes, member_attributes
from npi_fast.tables.specification import Position, Specification

Source = Callable[[str, Position], NDArray[Any]]  # (variable, position) -> that chunk

_CHANGED = "write_table stores a sweep, or a selection from one, but {}. Use Dataset.to_zarr for other data"


def _block(source: Source, name: str, block_id: Position) -> NDArray[Any]:
    return source(name, block_id)


def _task_name(variable: str, specification: Specification, origin: str) -> str:
    return f"npi_{variable}-{replace(specification, variables=(variable,)).digest}{origin}"


def lazy_dataset(
    specification: Specification, source: Source, origin: str, attributes: Mapping[str, Any]
) -> xr.Dataset:
    """Nothing is computed or read yet. `origin` tells apart sources with one specification."""
    variables = {}
    for name in specification.variables:
        array = da.map_blocks(
            partial(_block, source, name),
            chunks=da.core.normalize_chunks(specification.chunks, specification.shape),
            meta=np.empty((0,) * len(specification.shape), specification.dtype),
            dtype=specification.dtype,
            name=_task_name(name, specification, origin),
        )
        variables[name] = (tuple(specification.axes), array, member_attributes(specification, name))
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
    return lazy_dataset(specification, specification.compute_chunk, "", {})


def _labels(table: xr.Dataset, name: str, original: Specification) -> Any:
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
    axes = {name: _labels(table, name, original) for name in original.axes}
    dtype = first.dtype if first.dtype.kind == "f" else original.dtype
    return describe(original.question, axes, chunks, variables=names, log=original.log, dtype=dtype)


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
