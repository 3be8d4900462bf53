"""What a table must know of the question that it holds. Storage knows no question by name."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from numpy.typing import NDArray

from npi_fast.domain import in_domain

NO_ANSWER = -1  # a count's NaN

# In the order of the dimensions. Counts are ranges or int64 arrays; targets are tuples of exact texts.
Axes = Mapping[str, Any]


class Contents(NamedTuple):
    """What a table holds, however it is cut into chunks."""

    axes: Axes
    variables: tuple[str, ...]
    log: bool
    dtype: str  # int64 for counts; float64 or float32 for probabilities


class Variable(NamedTuple):
    name: str
    log: bool
    dtype: str


def either_part(whole: str, one: str, other: str) -> dict[str, tuple[str, str]]:
    """The stand-ins where a table has `whole`, and one of two parts that add up to it."""
    return {one: (whole, other), other: (whole, one)}


class Question(ABC):
    variables: Collection[str]  # no two questions share one: a stored table is known by them
    meanings: Mapping[str, str]  # of its axes and variables
    constant_axis: str  # one that each of its tables has
    chunk_cells: int  # in a default chunk: enough to outweigh the cost of a task and of a file
    # x: (a, b), where x = a - b can stand for the axis b in a look-up.
    stand_ins: Mapping[str, tuple[str, str]] = {}

    @abstractmethod
    def contents(self, given: Axes, variables: Any, log: Any, dtype: Any) -> Contents:
        """Check what a caller asked for, or what a stored table says of itself."""

    def chunk_priority(self, axes: Axes) -> Mapping[str, int]:
        """The order in which a default chunk grows along the axes, and how far at first."""
        return dict.fromkeys(reversed(list(axes)), self.chunk_cells)

    def preferred_chunks(self, axes: Axes) -> Mapping[str, int]:
        """Lengths that a chunk takes before it grows, where the caller gives none at all."""
        return {}

    def is_valid(self, labels: Mapping[str, Any]) -> Any:
        """Whether these values of the axes, as scalars or arrays, make a case."""
        return in_domain(labels)

    @abstractmethod
    def compute(self, variable: Variable, axes: Axes) -> NDArray[Any]:
        """Every combination of some checked axes, with NaN or NO_ANSWER where there is no value.

        On one thread, and with bits that depend on nothing but the arguments. Import kernels
        here, so that reading a table does not load Numba.
        """

    @abstractmethod
    def error(self, variable: Variable, case: Mapping[str, Any], value: Any) -> tuple[float, float]:
        """The relative error of a valid case's value by exact mode, and the most that is allowed."""

    def is_zero_or_one(self, variable: Variable, case: Mapping[str, Any]) -> tuple[bool, bool]:
        """Whether a probability is known to be exactly 0, and exactly 1; a float may be rounded."""
        return False, False
