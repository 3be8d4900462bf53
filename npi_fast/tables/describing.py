"""Making a checked `Specification`, from a caller's arguments or from stored attributes."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from npi_fast.arrays.axes import as_axis, as_target_axis, either_axis, grid_axes
from npi_fast.arrays.outputs import as_float_dtype
from npi_fast.domain import as_flag, show
from npi_fast.errors import TableError, TooLargeError
from npi_fast.results import named_bound
from npi_fast.tables.chunking import chunk_shape
from npi_fast.tables.specification import MIN_TESTS, Specification

FORMAT_VERSION = 1
VERSION_ATTRIBUTE = "npi_format_version"
SPECIFICATION_ATTRIBUTE = "npi_specification"

# xarray holds each axis in memory, and Dask a length for each chunk along each axis.
LONGEST_AXIS = 10**8
MOST_CHUNKS = 10**9

# 8 MiB of bounds, or about 30 ms of searches: large beside the cost of a task or of a file.
_BOUND_CHUNK_CELLS = 2**20
_SEARCH_CHUNK_CELLS = 2**17


def _specification(
    axes: Mapping[str, Any],
    variables: Sequence[str],
    log: bool,
    dtype: str,
    chunks: Any,
    cells: int,
    priority: Mapping[str, int],
) -> Specification:
    lengths = {name: len(axis) for name, axis in axes.items()}
    for name, length in lengths.items():
        if not length:
            raise ValueError(f"the axis {name} is empty")
        if length > LONGEST_AXIS:
            raise TooLargeError(
                f"the axis {name} has {length:,} values, past the limit of {LONGEST_AXIS:,}; "
                "give a range with a step, or count failures and spares"
            )
    shape = chunk_shape(chunks, lengths, cells, priority)
    # Equal values must give equal text, however their range was written.
    axes = {
        name: range(axis[0], axis[-1] + axis.step, axis.step) if isinstance(axis, range) else axis
        for name, axis in axes.items()
    }
    specification = Specification(axes, tuple(variables), log, dtype, shape)
    if specification.chunk_count > MOST_CHUNKS:
        raise TooLargeError(
            f"a table of {specification.cells:,} cells would have {specification.chunk_count:,} "
            f"chunks, past the limit of {MOST_CHUNKS:,}"
        )
    return specification


def describe_bounds(
    given: Mapping[str, Any], bounds: Any, log: Any, dtype: Any, chunks: Any
) -> Specification:
    axes = grid_axes(*map(given.get, ("n", "s", "failures", "m", "k", "spares")))
    if not isinstance(bounds, str | Sequence | np.ndarray) or not len(bounds):
        raise ValueError(f"bounds must name at least one bound, not {show(bounds)}")
    names = [bounds] if isinstance(bounds, str) else list(bounds)
    for name in names:
        named_bound(name, "each of bounds")
    n, rows, m, columns = axes
    # A slab is cheapest whole, so its two axes come first.
    priority = {columns: 1024, rows: 1024, m: _BOUND_CHUNK_CELLS, n: _BOUND_CHUNK_CELLS}
    variables = list(dict.fromkeys(map(str, names)))
    kind = as_float_dtype(dtype).name
    return _specification(
        axes, variables, as_flag("log", log), kind, chunks, _BOUND_CHUNK_CELLS, priority
    )


def describe_min_tests(given: Mapping[str, Any], chunks: Any) -> Specification:
    m = as_axis("m", given["m"])
    name, second = either_axis("k", given.get("k"), "spares", given.get("spares"), m)
    axes: dict[str, Any] = {
        "m": m,
        name: second,
        "failures": as_axis("failures", given["failures"]),
    }
    axes["p"] = as_target_axis(given["p"])
    priority = dict.fromkeys(reversed(axes), _SEARCH_CHUNK_CELLS)
    return _specification(axes, [MIN_TESTS], False, "int64", chunks, _SEARCH_CHUNK_CELLS, priority)


def describe(
    axes: Mapping[str, Any], variables: Sequence[str], log: Any, dtype: Any, chunks: Any
) -> Specification:
    if list(variables) == [MIN_TESTS]:
        return describe_min_tests(axes, chunks)
    return describe_bounds(axes, variables, log, dtype, chunks)


def attributes_of(specification: Specification) -> dict[str, Any]:
    return {VERSION_ATTRIBUTE: FORMAT_VERSION, SPECIFICATION_ATTRIBUTE: specification.text}


def from_attributes(attributes: Mapping[str, Any], subject: str) -> Specification:
    version = attributes.get(VERSION_ATTRIBUTE)
    if type(version) is not int or version < 1:
        raise TableError(f"{subject} is not an npi-fast table")
    if version > FORMAT_VERSION:
        raise TableError(
            f"{subject} has table format version {version}, but this npi-fast reads up to version "
            f"{FORMAT_VERSION}; upgrade npi-fast"
        )
    try:
        fields = json.loads(attributes[SPECIFICATION_ATTRIBUTE])
        axes = {
            axis["name"]: axis["values"]
            if "values" in axis
            else range(axis["first"], axis["last"] + axis["step"], axis["step"])
            for axis in fields["axes"]
        }
        return describe(axes, fields["variables"], fields["log"], fields["dtype"], fields["chunks"])
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise TableError(f"{subject} has a specification that cannot be read: {error}") from None
