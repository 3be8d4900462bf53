"""Everything that decides a table's contents, and the arrays and chunks that follow from it.

Making a checked `Specification`, from a caller's arguments or from stored attributes.
"""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import as_values, compact, holds_targets
from npi_fast.arrays.batches import Box
from npi_fast.core.arguments import as_target
from npi_fast.errors import ArgumentTypeError, TableError, TooLargeError
from npi_fast.tables.question import (
    NO_ANSWER,
    Axes,
    Contents,
    Question,
    Values,
    Variable,
    check_lengths,
    chunk_shape,
    has_free_axes,
    leaves_the_choice,
)
from npi_fast.tables.questions import question_named, question_with

Position = tuple[int, ...]  # of a chunk, in the grid of chunks

_COORDINATE_CHUNK = 2**20


@dataclass(frozen=True)
class Member:
    """One array of a table: a variable, or the values of an axis."""

    name: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str

    @property
    def grid(self) -> tuple[int, ...]:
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
        return tuple(map(int, np.unravel_index(number, self.grid)))

    def positions(self) -> Iterator[Position]:
        return map(self.position, range(self.chunk_count))

    def box(self, position: Position) -> Box:
        return tuple(
            slice(i * chunk, min((i + 1) * chunk, size))
            for i, chunk, size in zip(position, self.chunks, self.shape, strict=True)
        )


@dataclass(frozen=True, eq=False)
class Specification:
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
        """Of one variable."""
        return math.prod(self.shape)

    @cached_property
    def members(self) -> dict[str, Member]:
        members = {}
        for name, axis in self.axes.items():
            size, dtype = len(axis), "float64" if holds_targets(axis) else "int64"
            members[name] = Member(name, (name,), (size,), (min(size, _COORDINATE_CHUNK),), dtype)
        for name in self.variables:
            members[name] = Member(name, tuple(self.axes), self.shape, self.chunks, self.dtype)
        return members

    @property
    def chunk_count(self) -> int:
        return sum(member.chunk_count for member in self.members.values())

    def coordinate(self, name: str, piece: slice = slice(None)) -> NDArray[Any]:
        axis = self.axes[name][piece]
        if holds_targets(axis):
            return np.array([float(as_target(text)) for text in axis])
        return as_values(axis)

    def variable(self, name: str) -> Variable:
        return Variable(name, self.log, self.dtype)

    def meaning(self, name: str) -> str:
        prefix = "natural logarithm of the " if self.log and name in self.variables else ""
        return prefix + self.question.meanings[name]

    @property
    def groups(self) -> list[tuple[str, ...]]:
        """The members, in the groups that are computed together."""
        alone = self.axes if self.question.together else self.members
        return [(name,) for name in alone] + [self.variables] * self.question.together

    def chunk_seconds(self, name: str) -> float:
        """Roughly how long a chunk takes to compute."""
        if name in self.axes:
            return 0.0
        last = {
            x: axis[-length:]
            for (x, axis), length in zip(self.axes.items(), self.chunks, strict=True)
        }
        return math.prod(self.chunks) * self.question.cell_seconds(last)

    def compute_chunks(self, name: str, position: Position) -> Values:
        """That of one member, and of any that come with it."""
        box = self.members[name].box(position)
        if name in self.axes:
            return {name: self.coordinate(name, *box)}
        axes = {
            axis: values[piece] if holds_targets(values) else compact(values[piece])
            for (axis, values), piece in zip(self.axes.items(), box, strict=True)
        }
        return self.question.compute(self.variable(name), axes)

    def compute_chunk(self, name: str, position: Position) -> NDArray[Any]:
        return self.compute_chunks(name, position)[name]

    @cached_property
    def text(self) -> str:
        """As JSON."""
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
        return hashlib.sha256(self.text.encode()).hexdigest()[:32]


FORMAT_VERSION = 2  # the newest; a table is written in the oldest that can hold it
VERSION_ATTRIBUTE = "npi_format_version"
SPECIFICATION_ATTRIBUTE = "npi_specification"
DIGEST_ATTRIBUTE = "npi_digest"

MOST_CHUNKS = 10**9  # Dask holds a length for each chunk along each axis


def chunks_for(question: Question, axes: Axes, chunks: Any = None) -> tuple[int, ...]:
    lengths = {name: len(axis) for name, axis in axes.items()}
    if leaves_the_choice(chunks):
        chunks = question.preferred_chunks(axes)
    # Only where needed, since a cell's cost may take a kernel to estimate.
    cells = question.chunk_cells(axes) if has_free_axes(chunks, lengths) else 1
    return chunk_shape(chunks, lengths, cells, question.chunk_priority(axes))


def describe_call(name: Any, arguments: Mapping[str, Any], chunks: Any) -> Specification:
    """The table that a caller asks for."""
    question = question_named(name)
    for argument in arguments:
        if not question.takes(argument):
            known = ", ".join([*question.required, *question.optional])
            raise ArgumentTypeError(f"{name} has no axis or option {argument}; it takes {known}")
    for argument in question.required:
        if argument not in arguments:
            raise ArgumentTypeError(f"a table of {name} needs {argument}")
    return _specified(*question.asked(arguments), chunks)


def describe(question: Question, given: Contents, chunks: Any) -> Specification:
    return _specified(question, question.contents(given), chunks)


def _specified(question: Question, contents: Contents, chunks: Any) -> Specification:
    axes, variables, log, dtype = contents
    check_lengths(axes)
    shape = chunks_for(question, axes, chunks)
    # Equal values must give equal text, however their range was written.
    axes = {
        name: range(axis[0], axis[-1] + axis.step, axis.step) if isinstance(axis, range) else axis
        for name, axis in axes.items()
    }
    specification = Specification(question, axes, variables, log, dtype, shape)
    if specification.chunk_count > MOST_CHUNKS:
        raise TooLargeError(
            f"a table of {specification.cells:,} cells would have {specification.chunk_count:,} "
            f"chunks, past the limit of {MOST_CHUNKS:,}"
        )
    return specification


def attributes_of(specification: Specification) -> dict[str, Any]:
    version = specification.question.format_version
    return {VERSION_ATTRIBUTE: version, SPECIFICATION_ATTRIBUTE: specification.text}


def member_attributes(specification: Specification, name: str) -> dict[str, Any]:
    return {"long_name": specification.meaning(name), DIGEST_ATTRIBUTE: specification.digest}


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
        if version == 1:
            question = question_with(fields["variables"])
        else:
            question = question_named(fields["question"]).with_settings(fields["settings"])
        contents = Contents(axes, fields["variables"], fields["log"], fields["dtype"])
        return describe(question, contents, fields["chunks"])
    except (
        AttributeError,
        KeyError,
        TypeError,
        ValueError,
        OverflowError,
        RecursionError,
    ) as error:
        raise TableError(f"{subject} has a specification that cannot be read: {error}") from None
