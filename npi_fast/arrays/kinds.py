"""Computing on pandas, xarray and Dask arguments, and giving the result the same container type.

Labels align as they do in that library's arithmetic.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import getitem
from typing import Any

import numpy as np

from npi_fast.arrays.batches import as_array, as_target_array
from npi_fast.arrays.memory import within_memory
from npi_fast.arrays.unwrapping import classes_of, unwrap
from npi_fast.core.arguments import show
from npi_fast.errors import ArgumentTypeError

Arguments = Mapping[str, Any]
Compute = Callable[[Arguments, int | None], Any]  # (plain arguments, threads) -> NumPy result
ComputeAll = Callable[[Arguments, int | None], Sequence[Any]]  # the same, for results of one shape


def _of_kind(given: Arguments, module: str, *classes: str) -> dict[str, Any]:
    kinds = classes_of(module, *classes)
    return {name: value for name, value in given.items() if isinstance(value, kinds)}


def is_lazy(given: Arguments) -> bool:
    inner = {name: array.data for name, array in _of_kind(given, "xarray", "DataArray").items()}
    return bool(_of_kind({**given, **inner}, "dask.array", "Array"))


def check_same_labels(given: Arguments) -> None:
    """Refuse pandas or xarray arguments whose labels differ, where they are paired by position."""
    axes = {
        name: [(None, axis) for axis in value.axes]
        for name, value in _of_kind(given, "pandas", "Series", "DataFrame").items()
    }
    for name, array in _of_kind(given, "xarray", "DataArray").items():
        axes[name] = [(dimension, array.get_index(dimension)) for dimension in array.dims]
    longest = max(axes, key=lambda name: len(axes[name]), default="")
    for name, theirs in axes.items():
        for (one, labels), (other, others) in zip(theirs[::-1], axes[longest][::-1], strict=False):
            if not labels.equals(others) or (one and other and one != other):
                raise ValueError(
                    f"{longest} and {name} have different labels, but are paired by position here; "
                    "align them first, or pass plain arrays"
                )


def _aligned_template(labelled: Arguments) -> Any:
    """A Series or DataFrame with the labels that aligning all the pandas arguments gives."""
    if len({value.ndim for value in labelled.values()}) > 1:
        raise ArgumentTypeError("the arguments mix a Series with a DataFrame; pass columns instead")
    template = next(iter(labelled.values()))
    for name, value in labelled.items():
        for ours, theirs in zip(template.axes, value.axes, strict=True):
            if not (ours.equals(theirs) or (ours.is_unique and theirs.is_unique)):
                raise ValueError(f"{name} cannot be aligned with the others: labels are repeated")
        template, _ = template.align(value)
    return template


def _on_pandas(compute: ComputeAll, given: Arguments, threads: int | None) -> Sequence[Any]:
    labelled = _of_kind(given, "pandas", "Series", "DataFrame")
    template = _aligned_template(labelled)
    plain = {name: unwrap(value.reindex_like(template)) for name, value in labelled.items()}
    try:
        results = compute({**given, **plain}, threads)
    except ValueError as error:
        index = error.__dict__.get("index", ())
        if len(index) == template.ndim and all(np.less(index, template.shape)):
            labels = (show(axis[i]) for axis, i in zip(template.axes, index, strict=True))
            error.args = (f"{error} (label {', '.join(labels)})",)
        raise
    if (shape := results[0].shape) != template.shape:
        raise ValueError(f"the result has shape {shape}, but the labels {template.shape}")
    pandas = sys.modules["pandas"]
    kind = pandas.DataFrame if template.ndim == 2 else pandas.Series
    return [kind(result, *template.axes, copy=False) for result in results]


@within_memory
def _results_of_block(
    compute: ComputeAll, constants: Arguments, names: tuple[str, ...], *blocks: Any
) -> Sequence[Any]:
    try:
        return compute({**constants, **dict(zip(names, blocks, strict=True))}, 1)
    except ValueError as error:
        if error.__dict__.get("index"):
            error.args = (f"{error} of one Dask block",)
        raise


def _on_block(compute: ComputeAll, scalars: Arguments, names: tuple[str, ...], *blocks: Any) -> Any:
    results = _results_of_block(compute, scalars, names, *blocks)
    return tuple(map(np.asarray, results)) if len(results) > 1 else results[0]


def _on_dask(compute: ComputeAll, given: Arguments, dtypes: Sequence[Any]) -> Sequence[Any]:
    dask = sys.modules["dask.array"]
    arrays = _of_kind(given, "dask.array", "Array")
    for name, value in given.items():
        if name in arrays:
            continue
        if (array := as_target_array(value) if name == "p" else as_array(name, value)).ndim:
            arrays[name] = dask.from_array(array, chunks=-1)
    # The placeholders keep the arguments in their order.
    scalars = {name: None if name in arrays else value for name, value in given.items()}
    work = partial(_on_block, compute, scalars, tuple(arrays))
    if len(dtypes) == 1:
        return [dask.core.elemwise(work, *arrays.values(), dtype=dtypes[0])]
    # Each block is a tuple of arrays, as in Dask's own `frexp`.
    together = dask.core.elemwise(work, *arrays.values(), dtype=object)
    return [
        together.map_blocks(getitem, i, meta=np.empty((0,) * together.ndim, dtype))
        for i, dtype in enumerate(dtypes)
    ]


def _dask_frames(given: Arguments) -> dict[str, Any]:
    return _of_kind(given, "dask.dataframe", "Series", "DataFrame")


def with_frames_computed(given: Arguments) -> dict[str, Any]:
    """The arguments, with Dask Series and DataFrames computed to plain arrays in one pass."""
    if not (frames := _dask_frames(given)):
        return {**given}
    (computed,) = sys.modules["dask"].compute(frames)
    return {**given, **{name: unwrap(frame) for name, frame in computed.items()}}


def _dimensions(name: str, value: Any) -> int:
    return int(value.ndim if hasattr(value, "ndim") else as_array(name, value).ndim)


def _partitioned_alike(frames: Sequence[Any], beside_arrays: bool) -> Sequence[Any]:
    """Dask frames repartitioned so that partition i covers the same row labels in every frame."""
    from dask.dataframe.dask_expr._expr import are_co_aligned

    if not beside_arrays:
        if are_co_aligned(*(frame.expr for frame in frames)):
            return frames
        if all(frame.known_divisions for frame in frames):
            edges = sorted({edge for frame in frames for edge in frame.divisions})
            if len(edges) > 1:
                return [frame.repartition(divisions=edges, force=True) for frame in frames]
    # Dask's own arithmetic would shuffle, and so pair rows of repeated labels in any order.
    return [frame.repartition(npartitions=1).clear_divisions() for frame in frames]


def _on_dask_frames(compute: ComputeAll, given: Arguments, dtypes: Sequence[Any]) -> Sequence[Any]:
    dask, pandas = sys.modules["dask"], sys.modules["pandas"]
    indexes = _of_kind(given, "dask.dataframe", "Index")
    frames = _dask_frames(given) | {name: index.to_series() for name, index in indexes.items()}
    others = {name: value for name, value in given.items() if name not in frames}
    beside_arrays = any(_dimensions(name, value) for name, value in others.items())
    lazy = dict(zip(frames, _partitioned_alike([*frames.values()], beside_arrays), strict=True))
    lazy |= {name: dask.delayed(x) for name, x in others.items() if dask.is_dask_collection(x)}
    constants = {name: None if name in lazy else value for name, value in given.items()}
    work = partial(_results_of_block, partial(_on_pandas, compute), constants, tuple(lazy))

    labelled = _of_kind(others, "pandas", "Series", "DataFrame")
    labelled |= {name: frame._meta for name, frame in frames.items()}  # noqa: SLF001
    template = _aligned_template({name: x.iloc[:0] for name, x in labelled.items()})
    kind = pandas.DataFrame if template.ndim == 2 else pandas.Series
    metas = [kind(np.empty(template.shape, dtype), *template.axes) for dtype in dtypes]
    # Each partition is a list of results, so that they are computed together.
    together = sys.modules["dask.dataframe"].map_partitions(
        work, *lazy.values(), meta=metas[0], enforce_metadata=False
    )
    return [together.map_partitions(getitem, i, meta=meta) for i, meta in enumerate(metas)]


@within_memory
def apply_for_several(
    compute: ComputeAll, given: Arguments, dtypes: Sequence[Any], threads: int | None
) -> Sequence[Any]:
    """Call `compute` on plain arrays, and wrap each result like the pandas, xarray or Dask data."""
    has_xarray = bool(_of_kind(given, "xarray", "DataArray"))
    if frames := _dask_frames(given):
        most = max(_dimensions(name, value) for name, value in given.items())
        if not has_xarray and any(frame.ndim == most for frame in frames.values()):
            return _on_dask_frames(compute, given, dtypes)
        given = with_frames_computed(given)  # the result has axes that no frame can hold
    if has_xarray:
        xarray = sys.modules["xarray"]
        series = _of_kind(given, "pandas", "Series")
        as_labelled = {name: xarray.DataArray(value) for name, value in series.items()}

        def on_values(*values: Any) -> Any:
            plain = dict(zip(given, values, strict=True))
            results = apply_for_several(compute, plain, dtypes, threads)
            return tuple(results) if len(dtypes) > 1 else results[0]

        found = xarray.apply_ufunc(
            on_values,
            *{**given, **as_labelled}.values(),
            output_core_dims=[()] * len(dtypes),
            dask="allowed",
            join=xarray.get_options()["arithmetic_join"],
            keep_attrs=False,
        )
        return [result.rename(None) for result in (found if len(dtypes) > 1 else [found])]
    lazy = _of_kind(given, "dask.array", "Array")
    labelled = _of_kind(given, "pandas", "Series", "DataFrame")
    if lazy and labelled:
        raise ArgumentTypeError("the arguments mix pandas with Dask arrays; xarray can hold both")
    if lazy:
        return _on_dask(compute, given, dtypes)
    return _on_pandas(compute, given, threads) if labelled else compute(given, threads)


def _as_only_result(compute: Compute, given: Arguments, threads: int | None) -> Sequence[Any]:
    return [compute(given, threads)]


def apply_to_any_kind(compute: Compute, given: Arguments, dtype: Any, threads: int | None) -> Any:
    """Call `compute` on plain arrays, and wrap its result like the pandas, xarray or Dask data."""
    return apply_for_several(partial(_as_only_result, compute), given, [dtype], threads)[0]
