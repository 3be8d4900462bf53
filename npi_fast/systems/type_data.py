"""What is known of each type, in the one form that every structure takes.

A type is an urn with weights a for working and b for failing. With test data each outcome adds 1
to its own weight: (a, b) starts at (s, n - s + 1) for the lower probability, and at (s + 1, n - s)
for the upper. With a known probability it adds nothing, and (a, b) are the two probabilities.
Censored lifetimes make no urn: (a, b) serve their first draw, and their `Lives` all else.

A type's lifetimes at the times that a system is asked about.
"""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.batches import Box, block_of, common_shape, flat_block
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.kinds import check_same_labels
from npi_fast.arrays.unwrapping import is_from
from npi_fast.core.arguments import LARGEST_COUNT, Index, listing, show
from npi_fast.errors import TooLargeError
from npi_fast.exact.systems import Shapes
from npi_fast.lifetimes.data import Lifetimes
from npi_fast.lifetimes.records import Integers, Record
from npi_fast.lifetimes.survivors import (
    Lives,
    March,
    Moments,
    check_steps,
    distinct,
    extent_of,
    steps_of,
)
from npi_fast.systems.inputs import counts_of_type, data_by_type, for_each_type, tested_and_worked
from npi_fast.systems.known import Known

MOST_EXACT_COMPONENTS = 5000  # their patterns take the square of that in long subtractions


def _march(record: Record, extent: tuple[int, int], m: int, depth: int) -> March:
    """All times are weighed at once, though they come in blocks."""
    check_steps(steps_of(record, m, depth, *extent), depth)
    return March(record, m, depth)


class Aged:
    """`rows` counts those of the record until each time."""

    def __init__(self, record: Record, rows: Integers) -> None:
        self.record, self.rows = record, rows
        extent = extent_of(rows)
        self._marches = cache(partial(_march, record, extent))
        self._moments = cache(partial(Moments, record, *extent))

    def lives(self, sides: Any, shape: tuple[int, ...], box: Box) -> Lives:
        """The cases of a box, for each side in turn."""
        rows = self.rows if self.rows.shape == shape else np.broadcast_to(self.rows, shape)
        laws = np.add.outer(sides, 2 * flat_block(rows, box)).reshape(-1)
        return Lives(self.record, laws, self._marches)

    def possibilities(self, law: int) -> Shapes:
        is_upper, rows = law & 1, law >> 1
        may_work = is_upper or self.record.beyond[rows] > 0
        return Shapes(int(may_work), int(not is_upper or self.record.failures_until[rows] > 0))

    def shapes(self, law: int, m: int, bits: int | None) -> Shapes:
        if m > MOST_EXACT_COMPONENTS:
            raise TooLargeError(
                f"exact mode takes at most {MOST_EXACT_COMPONENTS:,} components of a type with "
                f"censored lifetimes, not {m:,}; floating point takes more"
            )
        if bits is not None:  # a pattern's chance is above (n + m)^-m, and is a sum of 2^m moments
            bits += m * (self.record.n + m).bit_length() + m + 64
        means = self._moments(range(max(m, 1) + 1), bits).in_whole_numbers(law)
        return Shapes(means[1], means[0] - means[1], 1, means)


def after_rows(record: Record, rows: Integers) -> Aged | tuple[Any, Any]:
    """Until a unit is censored, lifetimes are no more than the counts at each time."""
    if rows.max(initial=0) > record.uncensored_rows:
        return Aged(record, rows)
    return np.array(record.n), np.asarray(record.beyond[rows], np.int64)


AreKnown = tuple[bool, ...]  # for each type
Constants = frozenset[tuple[int, bool]]  # types that are sure to fail (True) or to work
Datum = tuple[Any, Any] | Known  # checked n and s, as integers or arrays
LivesByType = Mapping[int, Lives]

NO_LIVES: LivesByType = MappingProxyType({})


class Laws(NamedTuple):
    """A row for each case, and a column for each type."""

    a: Floats
    b: Floats
    known: AreKnown
    lives: LivesByType = NO_LIVES


def taken(lives: LivesByType, cases: Any) -> LivesByType:
    return {kind: own.take(cases) for kind, own in lives.items()}


def urn_of(datum: Datum, upper: bool) -> tuple[Any, Any]:
    if isinstance(datum, Known):
        return datum.reliability, datum.failure
    n, s = datum
    return s + upper, n - s + (not upper)


def _numbers_of(datum: Datum | Aged) -> tuple[Any, Any]:
    if isinstance(datum, Aged):
        return 0, 0
    return (datum.failure, datum.reliability) if isinstance(datum, Known) else datum


class TypeData:
    """The checked data of a system's types, which broadcast to `shape`."""

    def __init__(self, data: Sequence[Any], shape: tuple[int, ...] = ()) -> None:
        """Each datum is a `Datum`, an `Aged`, or `Lifetimes` that are yet to be taken `at` a time."""
        self.data, self.shape = data, shape
        self.known = tuple(isinstance(datum, Known) for datum in data)
        self.with_lives = {kind for kind, datum in enumerate(data) if isinstance(datum, Aged)}

    def constants(self) -> Constants:
        return frozenset(
            (kind, datum._constant)
            for kind, datum in enumerate(self.data)
            if isinstance(datum, Known) and datum._constant is not None
        )

    def laws(self, sides: Sequence[bool] = (False,), box: Box | None = None) -> Laws:
        """The cases of a box, or all, for each side in turn: True is the upper probability."""
        box = tuple(slice(0, length) for length in self.shape) if box is None else box
        lengths = [piece.stop - piece.start for piece in box]
        numbers = [x for datum in self.data for x in _numbers_of(datum)]
        arrays = {i: x for i, x in enumerate(numbers) if isinstance(x, np.ndarray) and x.ndim}
        both: NDArray[Any] = np.empty((len(sides), *lengths, len(numbers)))
        both[...] = [0 if i in arrays else x for i, x in enumerate(numbers)] if arrays else numbers
        for i, array in arrays.items():
            both[..., i] = block_of(np.broadcast_to(array, self.shape), box)
        tested = 1.0 - np.array(self.known)
        upper = np.reshape(sides, (-1, *[1] * (len(lengths) + 1))) * tested
        a = both[..., 1::2] + upper
        b = both[..., 0::2] - tested * both[..., 1::2] + (tested - upper)
        a, b, lives = a.reshape(-1, len(self.data)), b.reshape(-1, len(self.data)), {}
        for kind in self.with_lives:
            lives[kind] = own = self.data[kind].lives(sides, self.shape, box)
            a[:, kind], b[:, kind] = (own.record.curves(x)[own.laws] for x in (False, True))
        return Laws(a, b, self.known, lives)

    def _at(self, values: Any, index: Index) -> int:
        return int(np.broadcast_to(values, self.shape)[index] if np.ndim(values) else values)

    def shapes(
        self,
        upper: bool = False,
        index: Index = (),
        sizes: Sequence[int] | None = None,
        bits: int | None = None,
    ) -> list[Shapes]:
        """One case, in whole numbers. Lifetimes need each type's size, and may keep only so many bits."""
        found = []
        for kind, datum in enumerate(self.data):
            if isinstance(datum, Known):
                fails, whole = datum._exact_failure(self.shape, index).as_integer_ratio()
                found.append(Shapes(whole - fails, fails, 0))
            elif isinstance(datum, Aged):
                law = 2 * self._at(datum.rows, index) + upper
                found.append(
                    datum.shapes(law, sizes[kind], bits) if sizes else datum.possibilities(law)
                )
            else:
                n, s = (self._at(x, index) for x in datum)
                found.append(Shapes(*urn_of((n, s), upper)))
        return found

    def possibilities(self, upper: bool = False, index: Index = ()) -> list[Shapes]:
        """Shapes whose a and b are positive where a type can work, and where it can fail."""
        return self.shapes(upper, index)

    def lifetimes(self) -> dict[int, Lifetimes]:
        """Those that are yet to be taken at a time, by type."""
        return {kind: x for kind, x in enumerate(self.data) if isinstance(x, Lifetimes)}

    def _rows_until(self, t: Floats) -> dict[int, Integers]:
        return {kind: x._record.rows_until(t) for kind, x in self.lifetimes().items()}

    def _after(self, rows: Mapping[int, Integers], shape: tuple[int, ...]) -> "TypeData":
        data = [after_rows(x._record, rows[i]) if i in rows else x for i, x in enumerate(self.data)]
        return TypeData(data, shape)

    def at(self, t: Floats) -> "TypeData":
        """Counts and known probabilities hold at every time."""
        shape = common_shape({"the test data": np.broadcast_to(0, self.shape), "t": t})
        return self._after(self._rows_until(t), shape)

    def at_distinct(self, t: Floats) -> tuple["TypeData", Integers | None]:
        """Where t alone varies: each different case once, in order, and the place of each t."""
        if self.shape or t.size < 2:
            return self.at(t), None
        rows = self._rows_until(t.ravel())
        own, places = distinct(sum(rows.values(), np.zeros(t.size, np.int64)))
        chosen = np.empty(len(own), np.int64)
        chosen[places] = np.arange(t.size)
        return self._after({i: x[chosen] for i, x in rows.items()}, own.shape), places.reshape(
            t.shape
        )


def _is_plain_pair(datum: Any) -> bool:
    is_pair = type(datum) is tuple and len(datum) == 2
    return (
        is_pair
        and type(datum[0]) is type(datum[1]) is int
        and 0 <= datum[1] <= datum[0] <= LARGEST_COUNT
    )


def as_timeless_data(tests: Any, types: Sequence[str], **beside: Any) -> TypeData:
    """Lifetimes are left as they are. Arguments `beside` the data must have their labels."""
    if is_from(tests, "pandas", "DataFrame"):
        tests = data_by_type(tests, types)
    data = for_each_type("tests", tests, types, "(n, s)")
    given, arrays = dict[str, Any](), dict[str, NDArray[Any]]()
    for place, (kind, datum) in enumerate(zip(types, data, strict=True)):
        if isinstance(datum, Known):
            if isinstance(datum.failure, np.ndarray):
                name = f"{datum._name} of {kind!r}"
                given[name], arrays[name] = datum._labelled, datum.failure
        elif not (_is_plain_pair(datum) or isinstance(datum, Lifetimes)):
            try:
                counts = counts_of_type(datum)
                pair = tested_and_worked(counts)
            except ValueError as error:
                raise type(error)(f"type {show(kind)}: {error}") from None
            data[place] = pair
            given |= {f"{name} of {kind!r}": value for name, value in counts.items()}
            arrays |= {
                f"{name} of {kind!r}": x for name, x in zip("ns", pair, strict=True) if x.ndim
            }
    if not arrays:
        return TypeData(data)
    check_same_labels(given | beside)
    return TypeData(data, common_shape(arrays))


def refuse_lifetimes(data: TypeData, types: Sequence[str], advice: str) -> TypeData:
    if named := [types[kind] for kind in data.lifetimes()]:
        subject = f"types {listing(named)} have" if len(named) > 1 else f"type {show(named[0])} has"
        raise ValueError(f"the {subject} lifetimes, {advice}")
    return data


def as_data(tests: Any, types: Sequence[str], user: str) -> TypeData:
    """For a function that takes no time."""
    advice = f"but {user} takes only counts and known probabilities"
    return refuse_lifetimes(as_timeless_data(tests, types), types, advice)
