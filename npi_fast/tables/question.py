"""What a table must know of the question that it holds. Nothing else knows a question by name.

The shape of a table's chunks.
"""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from npi_fast.core.arguments import is_number, show
from npi_fast.errors import TooLargeError

# A chunk is held in memory whole, and Blosc takes no buffer past 2 GiB.
MOST_CHUNK_CELLS = 2**27


def leaves_the_choice(chunks: Any) -> bool:
    return chunks is None or (isinstance(chunks, str) and chunks == "auto")


def even_length(length: int, longest: int) -> int:
    """At most `longest`, and such that the last chunk is not mostly padding."""
    return -(-length // -(-length // longest))


def _requested(chunks: Any, names: list[str]) -> Mapping[str, Any]:
    if isinstance(chunks, Mapping):
        for name in chunks:
            if name not in names:
                raise ValueError(f"chunks names {show(name)}, but the axes are {', '.join(names)}")
        return chunks
    if isinstance(chunks, tuple | list):
        if len(chunks) != len(names):
            raise ValueError(f"chunks must have a length for each of {', '.join(names)}")
        return dict(zip(names, chunks, strict=True))
    return dict.fromkeys(names, chunks)


def has_free_axes(chunks: Any, lengths: Mapping[str, int]) -> bool:
    return len(_requested(chunks, list(lengths))) < len(lengths)


def chunk_shape(
    chunks: Any, lengths: Mapping[str, int], cells: int, priority: Mapping[str, int]
) -> tuple[int, ...]:
    """The lengths that the caller gave, and for the other axes enough to reach about `cells`.

    Those grow in the order of `priority`, first each up to its value there and then without it.
    """
    shape: dict[str, int] = {}
    for name, length in _requested(chunks, list(lengths)).items():
        if not (isinstance(length, numbers.Integral) and is_number(length)) or not (
            int(length) > 0 or length == -1
        ):
            raise ValueError(
                "chunks must hold positive integers, or -1 for a whole axis, "
                f"but has {show(length)} for {name}"
            )
        shape[name] = lengths[name] if length == -1 else min(int(length), lengths[name])
    free = [name for name in priority if name not in shape]
    for capped in (True, False):
        for name in free:
            others = math.prod(length for other, length in shape.items() if other != name)
            longest = max(min(cells // others, priority[name] if capped else cells), 1)
            shape[name] = even_length(lengths[name], longest)
    if math.prod(shape.values()) > MOST_CHUNK_CELLS:
        raise TooLargeError(
            f"chunks of {math.prod(shape.values()):,} cells are past the limit of {MOST_CHUNK_CELLS:,}"
        )
    return tuple(shape[name] for name in lengths)


LONGEST_AXIS = 10**8  # xarray holds each axis in memory
MOST_AXES = 31  # NumPy broadcasts no more than 32, and variables that come together take one

NO_ANSWER = -1  # a count's NaN

# In the order of the dimensions. Counts are ranges or int64 arrays; targets are tuples of exact texts.
Axes = Mapping[str, Any]


Settings = Mapping[str, Any]  # what a question holds fixed, as plain JSON values
Values = Mapping[str, NDArray[Any]]  # by variable

# A default chunk has at most 8 MiB, and takes at most so long. It then outweighs the cost of a task
# and of a file, yet shows progress and is soon made up after a kill.
MOST_DEFAULT_CELLS = 2**20
CHUNK_SECONDS = 0.1


class Contents(NamedTuple):
    """What a table holds, however it is cut into chunks."""

    axes: Axes
    variables: tuple[str, ...]
    log: bool = False
    dtype: str = "float64"  # or float32; int64 for counts


class Variable(NamedTuple):
    name: str
    log: bool
    dtype: str


def accuracy_floor(dtype: DTypeLike) -> float:
    """No relative error is promised of a smaller value."""
    return float(np.finfo(np.float32).tiny) if dtype == np.dtype("float32") else 1e-300


def check_lengths(axes: Axes) -> None:
    if len(axes) > MOST_AXES:
        raise TooLargeError(f"a table of {len(axes)} axes is past the limit of {MOST_AXES}")
    for name, axis in axes.items():
        if not len(axis):
            raise ValueError(f"the axis {name} is empty")
        if len(axis) > LONGEST_AXIS:
            raise TooLargeError(
                f"the axis {name} has {len(axis):,} values, past the limit of {LONGEST_AXIS:,}; "
                "give a range with a step, or count failures and spares"
            )


def either_part(whole: str, one: str, other: str) -> dict[str, tuple[str, str]]:
    """The stand-ins where a table has `whole`, and one of two parts that add up to it."""
    return {one: (whole, other), other: (whole, one)}


class Question(ABC):
    """An instance has its settings, and is sent to workers; so it keeps nothing else that is large."""

    name: str
    format_version = 2  # the least that can hold it
    required: Collection[str]  # of the arguments that a caller gives
    optional: Collection[str] = ()
    variables: tuple[str, ...]
    together = False  # whether all variables come from one computation
    meanings: Mapping[str, str]  # of its axes and variables
    landmarks: tuple[
        str, ...
    ]  # arrays of which each of its tables has one; an axis, if one will do
    # x: (a, b), where x = a - b can stand for the axis b in a look-up.
    stand_ins: Mapping[str, tuple[str, str]] = {}
    aliases: Mapping[str, str] = {}  # other names that a look-up may use
    settings: Settings = MappingProxyType({})

    def takes(self, argument: str) -> bool:
        return argument in self.required or argument in self.optional

    def asked(self, arguments: Mapping[str, Any]) -> tuple[Self, Contents]:
        """The question with its settings, and the contents, that a caller's arguments ask for."""
        return self, self.contents(Contents(arguments, self.variables))

    def with_settings(self, settings: Settings) -> Self:
        """From what a stored table says of itself, which is checked here."""
        return self

    @abstractmethod
    def contents(self, given: Contents) -> Contents:
        """Check what a caller, a selection or a stored table gives, and fill in what it leaves out."""

    @abstractmethod
    def cell_seconds(self, axes: Axes) -> float:
        """A rough cost, which depends on the axes and the settings alone."""

    def chunk_cells(self, axes: Axes) -> int:
        return min(max(int(CHUNK_SECONDS / self.cell_seconds(axes)), 1), MOST_DEFAULT_CELLS)

    def chunk_priority(self, axes: Axes) -> Mapping[str, int]:
        """The order in which a default chunk grows along the axes, and how far at first."""
        return dict.fromkeys(reversed(list(axes)), MOST_DEFAULT_CELLS)

    def preferred_chunks(self, axes: Axes) -> Mapping[str, int]:
        """Lengths that a chunk takes before it grows, where the caller gives none at all."""
        return {}

    def is_valid(self, labels: Mapping[str, Any]) -> Any:
        """Whether these values of the axes of counts, as scalars or arrays, make a case."""
        inside: Any = True
        for part, (whole, _) in self.stand_ins.items():
            if part in labels:
                inside = inside & (labels[part] <= labels[whole])
        return inside

    @abstractmethod
    def compute(self, variable: Variable, axes: Axes) -> Values:
        """Every combination of some checked axes, with NaN or NO_ANSWER where there is no value.

        It gives this variable, or all if they come `together`. On one thread, and with bits that
        depend on nothing but the arguments. Import kernels here, so that reading a table does not
        load Numba.
        """

    @abstractmethod
    def error(self, variable: Variable, case: Mapping[str, Any], value: Any) -> tuple[float, float]:
        """The relative error of a valid case's value when found afresh, and the most allowed."""

    def has_answers(self, cases: Mapping[str, NDArray[Any]]) -> Any:
        """Which of these valid cases have a value. Only a search can have none."""
        return True

    def is_zero_or_one(self, variable: Variable, case: Mapping[str, Any]) -> tuple[bool, bool]:
        """Whether a probability is known to be exactly 0, and exactly 1; a float may be rounded."""
        return False, False
