"""`Question`: the calculation that a lookup table holds, such as bounds or least numbers of tests.

Its subclasses are in `questions/`. No other code of tables or storage knows one by name.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from npi_fast.errors import TooLargeError

NO_ANSWER = -1  # what a table of counts holds in place of NaN

# A default chunk has at most 8 MiB, and takes at most so long. It then outweighs the cost of a task
# and of a file, yet shows progress and is soon made up after a kill.
MOST_DEFAULT_CELLS = 2**20
CHUNK_SECONDS = 0.1

_LONGEST_AXIS = 10**8  # xarray holds each axis in memory
_MOST_AXES = 31  # NumPy broadcasts no more than 32, and variables computed together take one

# In the order of the dimensions. Counts are ranges or int64 arrays; targets are tuples of exact texts.
Axes = Mapping[str, Any]
Settings = Mapping[str, Any]  # what a question holds fixed, as plain JSON values
Values = Mapping[str, NDArray[Any]]  # by variable


class TableContents(NamedTuple):
    """A lookup table's axes, the names of its results, and their number format (log, dtype)."""

    axes: Axes
    variables: tuple[str, ...]
    log: bool = False
    dtype: str = "float64"  # or float32; int64 for counts

    def check_lengths(self) -> None:
        if (count := len(self.axes)) > _MOST_AXES:
            raise TooLargeError(f"a table of {count} axes is past the limit of {_MOST_AXES}")
        for name, axis in self.axes.items():
            if not len(axis):
                raise ValueError(f"the axis {name} is empty")
            if len(axis) > _LONGEST_AXIS:
                raise TooLargeError(
                    f"the axis {name} has {len(axis):,} values, past the limit of {_LONGEST_AXIS:,}; "
                    "give a range with a step, or count failures and spares"
                )


class Variable(NamedTuple):
    """One result that a table holds, such as "lower", and whether it is stored as a logarithm."""

    name: str
    log: bool
    dtype: str


def accuracy_floor(dtype: DTypeLike) -> float:
    """The magnitude below which no relative accuracy is promised for values of this dtype."""
    return float(np.finfo(np.float32).tiny) if dtype == np.dtype("float32") else 1e-300


def even_length(length: int, longest: int) -> int:
    """A chunk length of at most `longest` that cuts an axis evenly, with little padding at its end."""
    return -(-length // -(-length // longest))


def stand_ins_for_sum(whole: str, one: str, other: str) -> dict[str, tuple[str, str]]:
    """For counts with one + other = whole, the two names to subtract to get `one` or `other`.

    For s + failures = n, it is {"s": ("n", "failures"), "failures": ("n", "s")}.
    """
    return {one: (whole, other), other: (whole, one)}


class Question(ABC):
    """A calculation that can be tabulated: its axes and variables, and how to compute and check it.

    An instance carries its settings and is pickled to workers, so it must keep nothing else large.
    """

    name: str
    format_version = 2  # the oldest stored format that can hold it
    required: Collection[str]  # of the arguments that a caller gives
    optional: Collection[str] = ()
    variables: tuple[str, ...]
    computes_all = False  # whether one computation gives all variables
    meanings: Mapping[str, str]  # of its axes and variables
    # Each of its tables has one of these arrays, and is known by it if the group's metadata is lost.
    identifying_arrays: tuple[str, ...]  # an axis if possible, since axes are written first
    # x: (a, b), where x = a - b can stand for the axis b in a look-up.
    stand_ins: Mapping[str, tuple[str, str]] = {}
    aliases: Mapping[str, str] = {}  # other names that a look-up may use
    settings: Settings = MappingProxyType({})

    def takes(self, argument: str) -> bool:
        return argument in self.required or argument in self.optional

    def from_arguments(self, arguments: Mapping[str, Any]) -> tuple[Self, TableContents]:
        """Read `tabulate`'s arguments into a configured calculation and its table's contents."""
        return self, self.check_contents(TableContents(arguments, self.variables))

    def with_settings(self, settings: Settings) -> Self:
        """This calculation with a stored table's fixed settings, such as a prior, once checked."""
        return self

    @abstractmethod
    def check_contents(self, given: TableContents) -> TableContents:
        """A lookup table's requested axes and results, checked and with defaults filled in."""

    @abstractmethod
    def cell_seconds(self, axes: Axes) -> float:
        """Rough seconds to compute one table entry, judged from the axes and settings alone."""

    def chunk_cells(self, axes: Axes) -> int:
        """How many table entries a chunk should hold by default, for its time and memory."""
        return min(max(int(CHUNK_SECONDS / self.cell_seconds(axes)), 1), MOST_DEFAULT_CELLS)

    def chunk_priority(self, axes: Axes) -> Mapping[str, int]:
        """A soft limit on chunk length for each axis, with the axis to make longest listed first."""
        return dict.fromkeys(reversed(list(axes)), MOST_DEFAULT_CELLS)

    def preferred_chunks(self, axes: Axes) -> Mapping[str, int]:
        """The chunk lengths that suit this calculation on some table axes, used by default."""
        return {}

    def chunk_shape(self, axes: Axes, fixed: Mapping[str, int], cells: int) -> dict[str, int]:
        """The length along each axis of a chunk of about `cells` entries, some lengths `fixed`.

        The other axes grow in the order of `chunk_priority`: up to its limits, then beyond them.
        """
        shape, priority = dict(fixed), self.chunk_priority(axes)
        free = [name for name in priority if name not in fixed]
        for capped in (True, False):
            for name in free:
                others = math.prod(length for other, length in shape.items() if other != name)
                longest = max(min(cells // others, priority[name] if capped else cells), 1)
                shape[name] = even_length(len(axes[name]), longest)
        return {name: shape[name] for name in axes}

    def is_valid(self, labels: Mapping[str, Any]) -> Any:
        """Whether each case's counts (`labels`, by axis name) are possible: s <= n, k <= m."""
        inside: Any = True
        for part, (whole, _) in self.stand_ins.items():
            if part in labels:
                inside = inside & (labels[part] <= labels[whole])
        return inside

    @abstractmethod
    def compute(self, variable: Variable, axes: Axes) -> Values:
        """A lookup table's results, by name, at all combinations of `axes`; NaN or -1 if undefined.

        They include `variable`, and any results that are computed along with it.
        """
        # Use one thread, be reproducible bit for bit, and import kernels here: reads load no Numba.

    @abstractmethod
    def error(self, variable: Variable, case: Mapping[str, Any], value: Any) -> tuple[float, float]:
        """To verify a table: (relative error of the stored `value`, greatest error allowed)."""

    def has_answers(self, cases: Mapping[str, NDArray[Any]]) -> Any:
        """Whether each valid case has a result; a search for an unreachable target has none."""
        return True

    def is_zero_or_one(self, variable: Variable, case: Mapping[str, Any]) -> tuple[bool, bool]:
        """Whether a case's probability is exactly 0, and whether exactly 1, and not just by rounding."""
        return False, False
