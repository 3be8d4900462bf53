"""Lookup tables as lazy xarray Datasets: making them, and recovering a Dataset's definition."""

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
from npi_fast.arrays.unwrapping import unwrap
from npi_fast.errors import ArgumentTypeError, TableError
from npi_fast.tables import lookups
from npi_fast.tables import specification as specifications
from npi_fast.tables.cells import DaskReader, NumpyReader
from npi_fast.tables.question import TableContents, accuracy_floor
from npi_fast.tables.specification import Position, Specification

ChunkSource = Callable[[str, Position], NDArray[Any]]  # (variable, position) -> that chunk


def _chunk_of(source: ChunkSource, name: str, block_id: Position) -> NDArray[Any]:
    return source(name, block_id)  # Dask passes the position only under this name


def _stacked_chunks(specification: Specification, block_id: Position) -> NDArray[Any]:
    """One chunk of every result of a table, computed together and stacked on a new first axis."""
    found = specification.compute_chunks(specification.variables[0], block_id[1:])
    return np.stack([found[name] for name in specification.variables])


def _dask_array(table: Specification, block: Callable[..., Any], name: str, *leading: int) -> Any:
    """A lazy array of a table's shape, with extra `leading` axes; `block` computes each chunk."""
    chunks = da.core.normalize_chunks((*leading, *table.chunks), (*leading, *table.shape))
    meta = np.empty((0,) * len(chunks), table.dtype)
    return da.map_blocks(block, chunks=chunks, meta=meta, dtype=table.dtype, name=name)


def _as_dataset(
    table: Specification, arrays: Mapping[str, Any], attributes: Mapping[str, Any]
) -> xr.Dataset:
    variables, coordinates = {}, {}
    for name in table.variables:
        variables[name] = tuple(table.axes), arrays[name], table.array_attributes(name)
    for name, axis in table.axes.items():
        is_range = isinstance(axis, range)
        labels = pd.RangeIndex.from_range(axis) if is_range else table.coordinate(name)
        coordinates[name] = name, labels, table.array_attributes(name)
    return xr.Dataset(variables, coordinates, {**attributes, **table.attributes})


def lazy_dataset(
    specification: Specification, source: ChunkSource, origin: str, attributes: Mapping[str, Any]
) -> xr.Dataset:
    """A Dataset whose chunks come lazily from `source`. `origin` makes its Dask keys unique."""
    arrays = {}
    for name in specification.variables:
        tasks = f"npi_{name}-{replace(specification, variables=(name,)).digest}{origin}"
        arrays[name] = _dask_array(specification, partial(_chunk_of, source, name), tasks)
    return _as_dataset(specification, arrays, attributes)


def computed_dataset(specification: Specification) -> xr.Dataset:
    """A lookup table as a lazy xarray Dataset, whose chunks are computed only when needed."""
    if not specification.question.computes_all:
        return lazy_dataset(specification, specification.compute_chunk, "", {})
    # The same tasks whichever variables are asked for, so that a selection is known by its name.
    whole = replace(specification, variables=specification.question.variables)
    name = f"npi_{whole.question.name}-{whole.digest}"
    stack = _dask_array(whole, partial(_stacked_chunks, whole), name, len(whole.variables))
    return _as_dataset(specification, dict(zip(whole.variables, stack, strict=True)), {})


def _not_a_sweep_error(why: object) -> TableError:
    return TableError(
        f"write_table stores a sweep, or a selection from one, but {why}. "
        "Use Dataset.to_zarr for other data"
    )


def _selected_axis(table: xr.Dataset, name: str, original: Specification) -> Any:
    """A Dataset's coordinates on an axis, unchecked, with target probabilities as exact texts."""
    if name not in table.coords:
        raise _not_a_sweep_error(f"this has lost its axis {name}")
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
    """Whether each of a Dataset's values equals the recomputed one, to within rounding."""
    given = unwrap(given)
    if fresh.dtype.kind == "i":
        return np.asarray(given == fresh)
    # Two chunkings differ in their last digits, which float32 may round apart.
    tolerance, floor = max(2e-12, 2 * float(np.finfo(fresh.dtype).eps)), accuracy_floor(fresh.dtype)
    return np.asarray(np.isclose(given, fresh, tolerance, floor, equal_nan=True))


def specification_of(table: Any) -> Specification:
    """The table definition that a Dataset's attributes and coordinates imply; values unchecked."""
    if not isinstance(table, xr.Dataset):
        raise ArgumentTypeError(f"table must be the Dataset of a sweep, not {type(table).__name__}")
    try:
        original = specifications.from_attributes(table.attrs, "this")
    except TableError as error:
        raise _not_a_sweep_error(error) from None
    names = tuple(map(str, table.data_vars))
    added = [name for name in map(str, table.variables) if name not in original.arrays]
    if added or not names:
        raise _not_a_sweep_error(f"this holds {added[0] if added else 'no variable'}")
    first = table[names[0]]
    chunks = dict(zip(original.axes, original.chunks, strict=True))
    chunks |= {str(x): max(*sizes, 1) for x, sizes in first.chunksizes.items() if x in chunks}
    axes = {name: _selected_axis(table, name, original) for name in original.axes}
    dtype = first.dtype.name if first.dtype.kind == "f" else original.dtype
    contents = original.question.check_contents(TableContents(axes, names, original.log, dtype))
    return specifications.make_specification(original.question, contents, chunks)


def check_values(table: xr.Dataset, specification: Specification) -> None:
    """Refuse a Dataset whose values differ from those recomputed at its coordinates.

    Edits would be lost: writing recomputes the values, so that it can resume or repair a table.
    """
    fresh = computed_dataset(specification)
    for name in specification.variables:
        variable = table[name].variable
        if getattr(variable.data, "name", None) == fresh[name].data.name:
            continue  # the very tasks that would be written
        if not set(variable.dims) <= set(specification.axes):
            raise _not_a_sweep_error(f"{name} has other dimensions")
        given = da.asarray(variable.set_dims(fresh[name].sizes).data).rechunk(fresh[name].chunks)
        if not da.map_blocks(_agree, given, fresh[name].data, dtype=bool).all().compute():
            raise _not_a_sweep_error(f"the values of {name} are not those of its labels")


def _check_labels_differ(table: xr.Dataset, name: str, original: Specification) -> None:
    """Raise if two target probabilities on an axis round to the same float Dataset coordinate."""
    texts, present = dict[float, str](), set(np.atleast_1d(table[name].values).tolist())
    for label, text in zip(original.coordinate(name).tolist(), original.axes[name], strict=True):
        if label in present and texts.setdefault(label, text) != text:
            raise TableError(
                f"a Dataset cannot tell {name} = {texts[label]} from {text}, since both have the "
                f"label {label!r}; store the table, and look up by its path"
            )


def dataset_source(table: xr.Dataset, variable: Any) -> lookups.CellSource:
    """The axes, dtype and reader for looking up one result, such as "lower", in a Dataset."""
    original = specifications.from_attributes(table.attrs, "this Dataset")
    held = tuple(str(name) for name in table.data_vars if name in original.variables)
    name = lookups.chosen_variable(variable, held)
    values, question = table[name].variable, original.question
    holds_counts = original.dtype == "int64"
    for axis in original.axes:
        if axis not in table.coords or not {*table[axis].dims} <= {axis}:
            raise TableError(f"this Dataset has lost the axis {axis} of its table")
    if others := [x for x in values.dims if x not in original.axes]:
        raise TableError(f"{name} has the dimension {others[0]}, which is no axis of its table")
    if (dtype := values.dtype).kind not in ("if" if holds_counts else "f"):
        raise TableError(f"{name} has become {dtype}, which cannot show a cell with no value")
    for axis in original.axes:
        if holds_targets(original.axes[axis]):
            _check_labels_differ(table, axis, original)
    labels = {axis: _selected_axis(table, axis, original) for axis in original.axes}
    contents = question.check_contents(TableContents(labels, original.variables))
    contents.check_lengths()
    if not getattr(values, "_in_memory", True) and values.chunks is None:  # or all would be read
        lengths = dict(zip(original.axes, original.chunks, strict=True))
        values = values.chunk({axis: lengths[str(axis)] for axis in values.dims})
    is_checked = values.chunks is not None and values.data.name.startswith("npi_")
    data = values.set_dims({axis: len(x) for axis, x in contents.axes.items()}).data
    reader = NumpyReader(np.asarray(data)) if values.chunks is None else DaskReader(data)
    return lookups.CellSource(question, contents.axes, reader, dtype, holds_counts, is_checked)


def tabulate(question: str, *, chunks: Any = None, **arguments: Any) -> xr.Dataset:
    """A lazy lookup table of a calculation, such as "min_tests", at all combinations of inputs.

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
    return computed_dataset(specifications.specify_table(question, arguments, chunks))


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
    """A lazy table of k-out-of-m bounds at all combinations of counts, computed chunk by chunk.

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
    """A lazy table of the fewest tests for a lower probability p, by m, k or spares, and failures.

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
