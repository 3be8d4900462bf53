"""What defines a lookup table (calculation, axes, format), from arguments or stored attributes."""

import hashlib
import json
import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import as_range_if_even, as_values, holds_targets
from npi_fast.arrays.batches import Box
from npi_fast.core.arguments import as_target, is_number, show
from npi_fast.errors import ArgumentTypeError, TableError, TooLargeError
from npi_fast.tables.question import NO_ANSWER, Axes, Question, TableContents, Values, Variable
from npi_fast.tables.questions import question_named, question_with

Position = tuple[int, ...]  # of a chunk, in the grid of chunks

DIGEST_ATTRIBUTE = "npi_digest"
_VERSION_ATTRIBUTE = "npi_format_version"
_TEXT_ATTRIBUTE = "npi_specification"
_FORMAT_VERSION = 2  # the newest; a table is written in the oldest that can hold it

_COORDINATE_CHUNK = 2**20
_MOST_CHUNKS = 10**9  # Dask holds a length for each chunk along each axis
_MOST_CHUNK_CELLS = 2**27  # a chunk is held in memory whole, and Blosc takes no buffer past 2 GiB


@dataclass(frozen=True)
class ZarrArray:
    """The shape, chunks and dtype of one array of a table: a result, or the values of an axis."""

    name: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str

    @property
    def grid(self) -> tuple[int, ...]:
        """The number of chunks along each axis."""
        return tuple(-(-size // chunk) for size, chunk in zip(self.shape, self.chunks, strict=True))

    @property
    def chunk_count(self) -> int:
        return math.prod(self.grid)

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.chunks) * np.dtype(self.dtype).itemsize

    @property
    def fill(self) -> float:
        return NO_ANSWER if self.dtype == "int64" else math.nan

    def position(self, number: int) -> Position:
        """A chunk's index along each axis, from its serial number in C order."""
        return tuple(map(int, np.unravel_index(number, self.grid)))

    def positions(self) -> Iterator[Position]:
        return map(self.position, range(self.chunk_count))

    def box(self, position: Position) -> Box:
        """The slices of the array that the chunk at `position` covers."""
        return tuple(
            slice(i * chunk, min((i + 1) * chunk, size))
            for i, chunk, size in zip(position, self.chunks, self.shape, strict=True)
        )


@dataclass(frozen=True, eq=False)
class Specification:
    """All that defines a lookup table: its calculation, axes, results, number format and chunks."""

    question: Question
    axes: Axes
    variables: tuple[str, ...]
    log: bool
    dtype: str
    chunks: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def cells(self) -> int:
        """The number of entries in each result array: the product of the axes' lengths."""
        return math.prod(self.shape)

    @cached_property
    def arrays(self) -> dict[str, ZarrArray]:
        """The arrays of the table by name: one for each axis, then one for each variable."""
        arrays = {}
        for name, axis in self.axes.items():
            size, dtype = len(axis), "float64" if holds_targets(axis) else "int64"
            arrays[name] = ZarrArray(name, (name,), (size,), (min(size, _COORDINATE_CHUNK),), dtype)
        for name in self.variables:
            arrays[name] = ZarrArray(name, tuple(self.axes), self.shape, self.chunks, self.dtype)
        return arrays

    @property
    def chunk_count(self) -> int:
        return sum(array.chunk_count for array in self.arrays.values())

    def coordinate(self, name: str, piece: slice = slice(None)) -> NDArray[Any]:
        """An axis's values, or a slice of them, as int64 counts or float64 target probabilities."""
        axis = self.axes[name][piece]
        if holds_targets(axis):
            return np.array([float(as_target(text)) for text in axis])
        return as_values(axis)

    def variable(self, name: str) -> Variable:
        return Variable(name, self.log, self.dtype)

    def meaning(self, name: str) -> str:
        """A description in words of one of the table's axes or results."""
        prefix = "natural logarithm of the " if self.log and name in self.variables else ""
        return prefix + self.question.meanings[name]

    @property
    def array_groups(self) -> list[tuple[str, ...]]:
        """The names of the table's arrays, in groups whose chunks are computed together."""
        if self.question.computes_all:
            return [*((name,) for name in self.axes), self.variables]
        return [(name,) for name in self.arrays]

    def chunk_seconds(self, name: str) -> float:
        """Roughly how long a chunk of the named array takes to compute."""
        if name in self.axes:
            return 0.0
        lengths = dict(zip(self.axes, self.chunks, strict=True))
        last = {x: axis[-lengths[x] :] for x, axis in self.axes.items()}
        return math.prod(self.chunks) * self.question.cell_seconds(last)

    def compute_chunks(self, name: str, position: Position) -> Values:
        """Compute one chunk of the named array; gives it, and any by-products, by array name."""
        box = self.arrays[name].box(position)
        if name in self.axes:
            return {name: self.coordinate(name, *box)}
        axes = {
            axis: values[piece] if holds_targets(values) else as_range_if_even(values[piece])
            for (axis, values), piece in zip(self.axes.items(), box, strict=True)
        }
        return self.question.compute(self.variable(name), axes)

    def compute_chunk(self, name: str, position: Position) -> NDArray[Any]:
        return self.compute_chunks(name, position)[name]

    @cached_property
    def text(self) -> str:
        """The specification as the JSON that a table stores. It must not change between releases."""
        axes = []
        for name, axis in self.axes.items():
            if isinstance(axis, range):
                axes.append({"name": name, "first": axis[0], "last": axis[-1], "step": axis.step})
            else:
                values = list(axis) if holds_targets(axis) else axis.tolist()
                axes.append({"name": name, "values": values})
        fields = {"variables": self.variables, "log": self.log, "dtype": self.dtype}
        question = {"question": self.question.name, "settings": {**self.question.settings}}
        named = question if self.question.format_version > 1 else {}
        return json.dumps({**named, "axes": axes, **fields, "chunks": self.chunks})

    @cached_property
    def digest(self) -> str:
        """A hash of the table's JSON definition, which tells its arrays from any other table's."""
        return hashlib.sha256(self.text.encode()).hexdigest()[:32]

    def array_attributes(self, name: str) -> dict[str, Any]:
        return {"long_name": self.meaning(name), DIGEST_ATTRIBUTE: self.digest}

    @property
    def attributes(self) -> dict[str, Any]:
        """The attributes that record this specification in a Dataset or a Zarr group."""
        return {_VERSION_ATTRIBUTE: self.question.format_version, _TEXT_ATTRIBUTE: self.text}


def _fixed_lengths(chunks: Any, axes: Axes) -> dict[str, int]:
    """Checked chunk lengths by axis name, from a caller's `chunks`: a number, tuple or dict."""
    if isinstance(chunks, tuple | list):
        if len(chunks) != len(axes):
            raise ValueError(f"chunks must have a length for each of {', '.join(axes)}")
        chunks = dict(zip(axes, chunks, strict=True))
    elif not isinstance(chunks, Mapping):
        chunks = dict.fromkeys(axes, chunks)
    for name in chunks:
        if name not in axes:
            raise ValueError(f"chunks names {show(name)}, but the axes are {', '.join(axes)}")
    fixed = {}
    for name, length in chunks.items():
        is_integer = isinstance(length, numbers.Integral) and is_number(length)
        if not (is_integer and (length > 0 or length == -1)):
            raise ValueError(
                "chunks must hold positive integers, or -1 for a whole axis, "
                f"but has {show(length)} for {name}"
            )
        fixed[name] = len(axes[name]) if length == -1 else min(int(length), len(axes[name]))
    return fixed


def chunks_for(question: Question, axes: Axes, chunks: Any = None) -> tuple[int, ...]:
    """A table's chunk shape: the lengths in `chunks`, and defaults along the other axes."""
    if chunks is None or (isinstance(chunks, str) and chunks == "auto"):
        chunks = question.preferred_chunks(axes)
    fixed = _fixed_lengths(chunks, axes)
    # Only where needed, since a cell's cost may take a kernel to estimate.
    cells = question.chunk_cells(axes) if len(fixed) < len(axes) else 1
    shape = tuple(question.chunk_shape(axes, fixed, cells).values())
    if (size := math.prod(shape)) > _MOST_CHUNK_CELLS:
        raise TooLargeError(f"chunks of {size:,} cells are past the limit of {_MOST_CHUNK_CELLS:,}")
    return shape


def specify_table(name: Any, arguments: Mapping[str, Any], chunks: Any) -> Specification:
    """The checked definition of a table of the calculation `name`, such as "min_tests"."""
    question = question_named(name)
    for argument in arguments:
        if not question.takes(argument):
            known = ", ".join([*question.required, *question.optional])
            raise ArgumentTypeError(f"{name} has no axis or option {argument}; it takes {known}")
    for argument in question.required:
        if argument not in arguments:
            raise ArgumentTypeError(f"a table of {name} needs {argument}")
    return make_specification(*question.from_arguments(arguments), chunks)


def make_specification(question: Question, contents: TableContents, chunks: Any) -> Specification:
    """A table's definition from its calculation, its checked axes and results, and `chunks`."""
    axes, variables, log, dtype = contents
    contents.check_lengths()
    shape = chunks_for(question, axes, chunks)
    # Equal values must give equal text, however their range was written.
    axes = {
        name: range(axis[0], axis[-1] + axis.step, axis.step) if isinstance(axis, range) else axis
        for name, axis in axes.items()
    }
    specification = Specification(question, axes, variables, log, dtype, shape)
    if specification.chunk_count > _MOST_CHUNKS:
        raise TooLargeError(
            f"a table of {specification.cells:,} cells would have {specification.chunk_count:,} "
            f"chunks, past the limit of {_MOST_CHUNKS:,}"
        )
    return specification


def from_attributes(attributes: Mapping[str, Any], subject: str) -> Specification:
    """The specification that a table's attributes record. `subject` names the table in errors."""
    version = attributes.get(_VERSION_ATTRIBUTE)
    if type(version) is not int or version < 1:
        raise TableError(f"{subject} is not an npi-fast table")
    if version > _FORMAT_VERSION:
        raise TableError(
            f"{subject} has table format version {version}, but this npi-fast reads up to version "
            f"{_FORMAT_VERSION}; upgrade npi-fast"
        )
    try:
        fields = json.loads(attributes[_TEXT_ATTRIBUTE])
        axes = {
            axis["name"]: axis["values"]
            if "values" in axis
            else range(axis["first"], axis["last"] + axis["step"], axis["step"])
            for axis in fields["axes"]
        }
        if version == 1:
            question = question_with(fields["variables"])
        else:
            question = question_named(fields["question"]).with_settings(fields["settings"])
        contents = TableContents(axes, fields["variables"], fields["log"], fields["dtype"])
        return make_specification(question, question.check_contents(contents), fields["chunks"])
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError) as why:
        raise TableError(f"{subject} has a specification that cannot be read: {why}") from None
