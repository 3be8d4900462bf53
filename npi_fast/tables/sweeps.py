"""Tables of any size, as lazy Datasets.

A table as a lazy xarray Dataset, and the table that a Dataset stands for.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from npi_fast.arrays.axes import AxisLike, holds_targets
from npi_fast.arrays.unwrapping import unwrapped
from npi_fast.errors import ArgumentTypeError, TableError
from npi_fast.tables import lookups
from npi_fast.tables.cells import LazyCells, LoadedCells
from npi_fast.tables.question import Contents, check_lengths
from npi_fast.tables.specification import (
    Position,
    Specification,
    attributes_of,
    describe,
    describe_call,
    from_attributes,
    member_attributes,
)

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


def tabulate(question: str, *, chunks: Any = None, **arguments: Any) -> xr.Dataset:
    """Any question over every combination of its axes, as a lazy, labelled table.

    Parameters
    ----------
    question : str
        "bounds", "min_tests", "min_components", "max_failures", "max_required", "bayes", "plug_in",
        "support_limits", "buehler_upper", "buehler_lower" or "system".
    **arguments
        Those of the function of that name, each as an axis: a number, a range or a sequence. As in
        `grid`, s runs over all its values if neither it nor `failures` is given, and k likewise.
        `prior` and `system` are single settings.

        For the limits, `failures` and `trials` list an axis for each component.

        "system" takes `system`, `tests` and `bounds`. In `tests`, a type has either a pair (n, s) or
        a mapping from "n", and "s" or "failures", to axes.
    chunks : int, tuple or dict, optional
        As for `sweep`. By default a chunk holds 8 MiB or a fraction of a second's work.

    Returns
    -------
    xarray.Dataset
        Backed by Dask, for `write_table` and `lookup`. Nothing is computed yet. A cell outside the
        domain is NaN; in a table of counts it is -1, as is a search with no answer.

    Examples
    --------
    >>> table = npi.tabulate("buehler_upper", failures=[range(3), range(3)], trials=[10, 15])
    >>> list(table.sizes)
    ['failures_1', 'trials_1', 'failures_2', 'trials_2', 'confidence']
    >>> round(npi.lookup(table, failures_1=1, failures_2=2), 4)
    0.4623
    """
    return computed_dataset(describe_call(question, arguments, chunks))


def sweep(
    *,
    n: AxisLike,
    m: AxisLike,
    s: AxisLike | None = None,
    failures: AxisLike | None = None,
    k: AxisLike | None = None,
    spares: AxisLike | None = None,
    bounds: str | Sequence[str] = ("lower", "upper"),
    log: bool = False,
    dtype: DTypeLike = "float64",
    chunks: Any = None,
) -> xr.Dataset:
    """`grid` as a lazy, labelled table, whose memory depends on the chunk and not on its size.

    Parameters
    ----------
    n, m, s, failures, k, spares, log, dtype
        As for `grid`.
    bounds : sequence of str
        The variables, from "lower", "upper", "lower_failure" and "upper_failure".
    chunks : int, tuple or dict, optional
        The chunk length along every axis, along each in order, or by name; -1 is a whole axis.
        By default a chunk has about a million cells.

    Returns
    -------
    xarray.Dataset
        Backed by Dask, with dimensions named after the axes. Nothing is computed yet.

    Examples
    --------
    >>> table = npi.sweep(n=range(1, 101), m=range(1, 51))
    >>> round(float(table.lower.sel(n=10, s=10, m=10, k=8)), 3)
    0.895
    """
    axes = {"n": n, "s": s, "failures": failures, "m": m, "k": k, "spares": spares}
    return tabulate("bounds", **axes, bounds=bounds, log=log, dtype=dtype, chunks=chunks)


def sweep_min_tests(
    *,
    m: AxisLike,
    p: Any,
    k: AxisLike | None = None,
    spares: AxisLike | None = None,
    failures: AxisLike = 0,
    chunks: Any = None,
) -> xr.Dataset:
    """`min_tests` as a lazy, labelled table over m, k or spares, failures and p.

    Parameters
    ----------
    m, k, spares, failures : int, range or sequence
        Given neither k nor spares, k runs from 0 to max(m).
    p : a target or a sequence of them
        As for `min_tests`. The labels are floats; the searches use the exact targets.
    chunks : int, tuple or dict, optional
        As for `sweep`.

    Returns
    -------
    xarray.Dataset
        With the variable `min_tests`, which is -1 where p is unreachable or k > m.

    Examples
    --------
    >>> table = npi.sweep_min_tests(m=range(8, 13), k=8, p=[0.9, 0.95])
    >>> table.min_tests.sel(p=0.95).squeeze().values
    array([152,  30,  16,  11,   9])
    """
    axes = {"m": m, "k": k, "spares": spares, "failures": failures, "p": p}
    return tabulate("min_tests", **axes, chunks=chunks)
