"""Everything that decides a table's contents, and the arrays and chunks that follow from it."""

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import as_values, compact, holds_targets
from npi_fast.arrays.batches import Box
from npi_fast.domain import as_target
from npi_fast.tables.question import NO_ANSWER, Axes, Question, Values, Variable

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
