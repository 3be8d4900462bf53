"""Everything that decides a table's contents, and the arrays and chunks that follow from it."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import as_values
from npi_fast.arrays.batches import Box
from npi_fast.domain import as_target

MIN_TESTS = "min_tests"
NO_ANSWER = -1  # in min_tests: unreachable, or outside the domain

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
    # In the order of the dimensions. Counts are ranges or int64 arrays; p is a tuple of exact texts.
    axes: Mapping[str, Any]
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
        for name, size in zip(self.axes, self.shape, strict=True):
            dtype = "float64" if name == "p" else "int64"
            members[name] = Member(name, (name,), (size,), (min(size, _COORDINATE_CHUNK),), dtype)
        for name in self.variables:
            members[name] = Member(name, tuple(self.axes), self.shape, self.chunks, self.dtype)
        return members

    @property
    def chunk_count(self) -> int:
        return sum(member.chunk_count for member in self.members.values())

    def coordinate(self, name: str, piece: slice = slice(None)) -> NDArray[Any]:
        axis = self.axes[name][piece]
        return (
            np.array([float(as_target(text)) for text in axis]) if name == "p" else as_values(axis)
        )

    @cached_property
    def text(self) -> str:
        """As JSON."""
        axes = []
        for name, axis in self.axes.items():
            if isinstance(axis, range):
                axes.append({"name": name, "first": axis[0], "last": axis[-1], "step": axis.step})
            else:
                axes.append({"name": name, "values": list(axis) if name == "p" else axis.tolist()})
        fields = {"variables": self.variables, "log": self.log, "dtype": self.dtype}
        return json.dumps({"axes": axes, **fields, "chunks": self.chunks})

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()[:32]
