"""Each type's data (counts, a known probability or lifetimes) as the urns that evaluators take.

A type is a Pólya urn with weights a for working and b for failing. With test data each outcome adds
1 to its own weight: (a, b) starts at (s, n - s + 1) for the lower probability, and for the upper at
(s + 1, n - s). With a known probability it adds nothing, and (a, b) are the two probabilities.
Censored lifetimes make no urn: (a, b) serve only their first draw.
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
from npi_fast.exact.systems import Urn
from npi_fast.lifetimes import survivors
from npi_fast.lifetimes.data import Lifetimes, risk_table_of
from npi_fast.lifetimes.risk_tables import Integers, RiskTable
from npi_fast.lifetimes.survivors import SurvivorDistribution
from npi_fast.systems.inputs import counts_of_type, data_by_type, for_each_type, tested_and_worked
from npi_fast.systems.known import Known
from npi_kernels.systems.cofactors import FAILS, WORKS

MOST_EXACT_COMPONENTS = 5000  # their patterns take the square of that in long subtractions

AreKnown = tuple[bool, ...]  # for each type
Constants = frozenset[tuple[int, bool]]  # types that are sure to fail (True) or to work
Datum = tuple[Any, Any] | Known  # checked n and s, as integers or arrays
LifetimesByType = Mapping[int, SurvivorDistribution]

NO_LIFETIMES: LifetimesByType = MappingProxyType({})


class CensoredData:
    """One component type's censored lifetimes, evaluated at some mission times.

    `rows` counts the observed times up to each. A `curve` argument names a time and a bound: it is
    twice that count, plus 1 for the upper probability.
    """

    def __init__(self, table: RiskTable, rows: Integers) -> None:
        self.table, self.rows = table, rows
        extent = survivors.march_extent(rows)

        def march(m: int, depth: int) -> survivors.ThinningMarch:
            # The work is checked for all the times, which then come in blocks.
            survivors.check_march_size(survivors.march_steps(table, m, depth, *extent), depth)
            return survivors.ThinningMarch(table, m, depth)

        self._marches = cache(march)
        self._moments = cache(partial(survivors.Moments, table, *extent))

    def in_box(self, sides: Any, shape: tuple[int, ...], box: Box) -> SurvivorDistribution:
        """Distributions of how many units survive, for the slice `box` of cases and each bound."""
        # `sides` has False for the lower probability and True for the upper.
        rows = self.rows if self.rows.shape == shape else np.broadcast_to(self.rows, shape)
        curves = np.add.outer(sides, 2 * flat_block(rows, box)).reshape(-1)
        return SurvivorDistribution(self.table, curves, self._marches)

    def signs(self, curve: int) -> Urn:
        """Whether a component can work (a = 1) and can fail (b = 1), at one time and bound."""
        is_upper, rows = curve & 1, curve >> 1
        may_work = is_upper or self.table.at_risk[rows] > 0
        return Urn(int(may_work), int(not is_upper or self.table.failures_until[rows] > 0))

    def urn(self, curve: int, m: int, bits: int | None) -> Urn:
        """An `Urn` that holds the moments E[p^j], j ≤ m, of a unit's reliability p at one time."""
        # The moments are exact, or good to `bits` bits, and multiplied by their common denominator.
        if m > MOST_EXACT_COMPONENTS:
            raise TooLargeError(
                f"exact mode takes at most {MOST_EXACT_COMPONENTS:,} components of a type with "
                f"censored lifetimes, not {m:,}; floating point takes more"
            )
        if bits is not None:  # a pattern's chance is above (n + m)^-m, and is a sum of 2^m moments
            bits += m * (self.table.n + m).bit_length() + m + 64
        means = self._moments(range(max(m, 1) + 1), bits).in_whole_numbers(curve)
        return Urn(means[1], means[0] - means[1], 1, means)


class UrnBatch(NamedTuple):
    """Many cases of each type's data, as Pólya urn weights for working (a) and failing (b).

    Arrays are by case and type. (a, b) is (s, n - s + 1) for the lower probability, (s + 1, n - s)
    for the upper, or for a `known` type its probabilities of working and of failing.
    """

    a: Floats
    b: Floats
    known: AreKnown
    lifetimes: LifetimesByType = NO_LIFETIMES

    def in_double_doubles(self) -> Floats:
        """The weights for working and failing as double-doubles (a, 0, b, 0), by case and type."""
        urns = np.zeros((*self.a.shape, 4))
        urns[..., WORKS], urns[..., FAILS] = self.a, self.b
        return urns


def take_cases(lifetimes: LifetimesByType, cases: Any) -> LifetimesByType:
    return {type_: own.take(cases) for type_, own in lifetimes.items()}


def urn_of(datum: Datum, upper: bool) -> tuple[Any, Any]:
    """A type's Beta shapes: (s, n - s + 1), or (s + 1, n - s) if `upper`; (p, 1 - p) if known."""
    if isinstance(datum, Known):
        return datum.reliability, datum.failure
    n, s = datum
    return s + upper, n - s + (not upper)


def _numbers_of(datum: Datum | CensoredData) -> tuple[Any, Any]:
    """A type's (n, s), or its known (failure, reliability); zeros for censored lifetimes."""
    if isinstance(datum, CensoredData):
        return 0, 0
    return (datum.failure, datum.reliability) if isinstance(datum, Known) else datum


class TypeData:
    """Each type's checked (n, s), known probability or lifetimes; arrays broadcast to `shape`."""

    def __init__(self, data: Sequence[Any], shape: tuple[int, ...] = ()) -> None:
        self.data, self.shape = data, shape
        self.known = tuple(isinstance(datum, Known) for datum in data)
        self.with_lifetimes = {i for i, x in enumerate(data) if isinstance(x, CensoredData)}

    def constants(self) -> Constants:
        """The types whose known probability of failing is exactly 1 (True) or 0 (False) throughout."""
        return frozenset(
            (type_, datum._constant)
            for type_, datum in enumerate(self.data)
            if isinstance(datum, Known) and datum._constant is not None
        )

    def batch(self, sides: Sequence[bool] = (False,), box: Box | None = None) -> UrnBatch:
        """Each type's data as Pólya urn weights, for the slice `box` of cases and each bound."""
        # `sides` has False for the lower probability and True for the upper.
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
        a, b, lifetimes = a.reshape(-1, len(self.data)), b.reshape(-1, len(self.data)), {}
        for type_ in self.with_lifetimes:
            lifetimes[type_] = own = self.data[type_].in_box(sides, self.shape, box)
            a[:, type_] = own.table.curves(False)[own.curve_indices]
            b[:, type_] = own.table.curves(True)[own.curve_indices]
        return UrnBatch(a, b, self.known, lifetimes)

    def double_doubles(self, batch: UrnBatch, box: Box) -> Floats:
        """Each type's weights for working and failing, to 32 digits, in the cases `box` selects."""
        urns = batch.in_double_doubles()
        for type_, datum in enumerate(self.data):
            if isinstance(datum, Known):
                for column, low in zip((WORKS, FAILS), datum._low_parts, strict=True):
                    if isinstance(low, np.ndarray):
                        low = block_of(np.broadcast_to(low, self.shape), box).ravel()
                    urns[:, type_, column + 1] = low
        for type_, lifetimes in batch.lifetimes.items():
            urns[:, type_] = lifetimes.next_unit()
        return urns

    def _at(self, values: Any, index: Index) -> int:
        return int(np.broadcast_to(values, self.shape)[index] if np.ndim(values) else values)

    def urns(
        self,
        upper: bool = False,
        index: Index = (),
        sizes: Sequence[int] | None = None,
        bits: int | None = None,
    ) -> list[Urn]:
        """Each type's data in the case at `index`, as integer Pólya urn weights for exact results.

        Censored lifetimes need `sizes`, the types' numbers of components, or they show only whether
        a component can work and can fail. With `bits` they are rounded to that precision.
        """
        found = []
        for type_, datum in enumerate(self.data):
            if isinstance(datum, Known):
                fails, whole = datum._exact_failure(self.shape, index).as_integer_ratio()
                found.append(Urn(whole - fails, fails, 0))
            elif isinstance(datum, CensoredData):
                curve = 2 * self._at(datum.rows, index) + upper
                found.append(datum.urn(curve, sizes[type_], bits) if sizes else datum.signs(curve))
            else:
                n, s = (self._at(x, index) for x in datum)
                found.append(Urn(*urn_of((n, s), upper)))
        return found

    def timed(self) -> dict[int, Lifetimes]:
        """The `Lifetimes` among the data that are not yet evaluated at a time, by type index."""
        return {type_: x for type_, x in enumerate(self.data) if isinstance(x, Lifetimes)}

    def _rows_until(self, t: Floats) -> dict[int, Integers]:
        return {type_: risk_table_of(x).rows_until(t) for type_, x in self.timed().items()}

    def _after(self, rows: Mapping[int, Integers], shape: tuple[int, ...]) -> "TypeData":
        """The data after each type's first `rows` observed times; (n, s) if none was censored."""
        data = [*self.data]
        for type_, own in rows.items():
            table = risk_table_of(data[type_])
            if own.max(initial=0) > table.uncensored_rows:
                data[type_] = CensoredData(table, own)
            else:
                data[type_] = np.array(table.n), np.asarray(table.at_risk[own], np.int64)
        return TypeData(data, shape)

    def at(self, t: Floats) -> "TypeData":
        """The data at the times t. Counts and known probabilities hold at every time."""
        shape = common_shape({"the test data": np.broadcast_to(0, self.shape), "t": t})
        return self._after(self._rows_until(t), shape)

    def at_distinct(self, t: Floats) -> tuple["TypeData", Integers | None]:
        """The distinct data at times t, and each time's index into those; or `at(t)` and None."""
        if self.shape or t.size < 2:
            return self.at(t), None
        rows = self._rows_until(t.ravel())
        own, places = survivors.unique_indices(sum(rows.values(), np.zeros(t.size, np.int64)))
        chosen = np.empty(len(own), np.int64)
        chosen[places] = np.arange(t.size)
        data = self._after({i: x[chosen] for i, x in rows.items()}, own.shape)
        return data, places.reshape(t.shape)


def _is_plain_pair(datum: Any) -> bool:
    if type(datum) is not tuple or len(datum) != 2:
        return False
    return type(datum[0]) is type(datum[1]) is int and 0 <= datum[1] <= datum[0] <= LARGEST_COUNT


def as_timeless_data(tests: Any, types: Sequence[str], **beside: Any) -> TypeData:
    """Check each type's data, leaving `Lifetimes` as they are. `beside` must match their labels."""
    if is_from(tests, "pandas", "DataFrame"):
        tests = data_by_type(tests, types)
    data = for_each_type("tests", tests, types, "(n, s)")
    given, arrays = dict[str, Any](), dict[str, NDArray[Any]]()
    for place, (type_, datum) in enumerate(zip(types, data, strict=True)):
        if isinstance(datum, Known):
            if isinstance(datum.failure, np.ndarray):
                name = f"{datum._name} of {type_!r}"
                given[name], arrays[name] = datum._labelled, datum.failure
        elif not (_is_plain_pair(datum) or isinstance(datum, Lifetimes)):
            try:
                counts = counts_of_type(datum)
                pair = tested_and_worked(counts)
            except ValueError as error:
                raise type(error)(f"type {show(type_)}: {error}") from None
            data[place] = pair
            given |= {f"{name} of {type_!r}": value for name, value in counts.items()}
            arrays |= {f"{q} of {type_!r}": x for q, x in zip("ns", pair, strict=True) if x.ndim}
    if not arrays:
        return TypeData(data)
    check_same_labels(given | beside)
    return TypeData(data, common_shape(arrays))


def refuse_lifetimes(data: TypeData, types: Sequence[str], advice: str) -> TypeData:
    """Give the data back, or raise an error that ends in `advice` if a type has `Lifetimes`."""
    if named := [types[type_] for type_ in data.timed()]:
        subject = f"types {listing(named)} have" if len(named) > 1 else f"type {show(named[0])} has"
        raise ValueError(f"the {subject} lifetimes, {advice}")
    return data


def data_without_lifetimes(tests: Any, types: Sequence[str], user: str) -> TypeData:
    """Check each type's data, refusing `Lifetimes` with an error that names the function `user`."""
    advice = f"but {user} takes only counts and known probabilities"
    return refuse_lifetimes(as_timeless_data(tests, types), types, advice)
