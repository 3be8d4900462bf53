"""What every kind of system offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from gmpy2 import mpq

from npi_fast.arrays import overloads
from npi_fast.arrays.batches import boxes, even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.memory import within_memory
from npi_fast.arrays.outputs import allocate
from npi_fast.arrays.overloads import typed_as
from npi_fast.core.arguments import as_flag, show
from npi_fast.core.results import Bounds
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.exact.systems import Shapes
from npi_fast.lifetimes.data import as_times
from npi_fast.lifetimes.records import Integers
from npi_fast.systems.inputs import Tests
from npi_fast.systems.type_data import (
    AreKnown,
    Datum,
    Laws,
    TypeData,
    as_timeless_data,
    refuse_lifetimes,
    urn_of,
)

MOST_EXACT_WORK = 1e8  # multiply-adds of short integers: roughly half a minute
BLOCK_VALUES = 2**18
_NEEDS_TIME = "so the system needs a time: give t"
TRY_ESTIMATE = ". `estimate` can sample such a system"


def check_exact_work(work: float, bits: float, limit: float = MOST_EXACT_WORK) -> None:
    """Refuse so many operations on numbers of up to so many bits."""
    weighted = work * (1 + (bits / 4000) ** 1.5)
    if weighted > limit:
        raise TooLargeError(
            f"the exact value takes about {weighted:.2g} operations, past the limit of "
            f"{limit:.0e}; floating point takes larger systems"
        )


class System(ABC):
    """A system whose components are of one or more types."""

    _types: tuple[str, ...]

    @abstractmethod
    def _chances(self, laws: Laws) -> tuple[Floats, Floats]:
        """The probabilities of working and of failing, in each case."""

    def _chances_over(self, a: Sequence[Floats], b: Sequence[Floats], known: AreKnown) -> Floats:
        """`_chances` as two rows, for every combination of each type's urns, in C order."""
        found = np.empty((2, math.prod(map(len, a))))
        swept = [kind for kind, weights in enumerate(a) if len(weights) > 1]
        first = np.array([[[weights[0] for weights in side]] for side in (a, b)])
        for piece in even_slices(found.shape[1], max(BLOCK_VALUES // len(a), 1)):
            rest = np.arange(piece.start, piece.stop)
            rows = first.repeat(len(rest), axis=1)
            for kind in reversed(swept):
                rest, place = np.divmod(rest, len(a[kind]))
                rows[:, :, kind] = a[kind][place], b[kind][place]
            found[:, piece] = self._chances(Laws(rows[0], rows[1], known))
        return found

    def _bounds_over(self, data: Sequence[Datum]) -> Floats:
        """The four bounds as rows, for every combination of each type's data."""
        sides, known = [], TypeData(data).known
        for is_upper in (False, True):
            urns = [urn_of(datum, is_upper) for datum in data]
            a, b = ([np.array(urn[i], float, ndmin=1) for urn in urns] for i in (0, 1))
            with np.errstate(under="ignore"):
                sides.append(self._chances_over(a, b, known))
        (lower, most), (upper, least) = sides
        return np.array([np.minimum(lower, upper), upper, np.minimum(least, most), most])

    def _check_names(self, tests: Tests) -> None:  # noqa: B027
        """Warn of data under a name that is the system's, but not that of a type."""

    @abstractmethod
    def _type_sizes(self) -> list[int]:
        """How many components each type has."""

    def _timeless_data(self, tests: Tests, **beside: Any) -> TypeData:
        data = as_timeless_data(tests, self._types, **beside)
        self._check_names(tests)
        return data

    def _cases(self, tests: Tests, t: Any) -> tuple[TypeData, Integers | None]:
        """And the place of each t among them, unless they have the shape of the result."""
        data = self._timeless_data(tests, t=t)
        if t is None:
            return refuse_lifetimes(data, self._types, _NEEDS_TIME), None
        return data.at_distinct(as_times("t", t))

    def _data(self, tests: Tests, t: Any = None) -> TypeData:
        """For a single time, or none."""
        return self._cases(tests, t)[0]

    def _check_tested(self, known: AreKnown) -> None:  # noqa: B027
        """Refuse test data for a type that can make the system work by failing."""

    def _for_data(self, data: TypeData, exact: bool = False) -> Self:
        """After `_check_tested`: the system, or a simpler one that is the same with these data."""
        self._check_tested(data.known)
        return self

    @abstractmethod
    def _analyse(self, known: AreKnown) -> None:
        """Do now whatever work on the structure every case needs."""

    @abstractmethod
    def _seconds_over(self, lengths: Sequence[int], known: AreKnown) -> float:
        """Roughly how long `_bounds_over` takes for so many data of each type, after `_analyse`."""

    @abstractmethod
    def _description(self) -> dict[str, Any]:
        """Plain JSON values, from which `described_system` makes an equivalent system."""

    @abstractmethod
    def _exact_chance(self, shapes: Sequence[Shapes], cases: int) -> mpq:
        """The probability of working, as one of so many that share the limit on work."""

    @abstractmethod
    def _certain_outcomes(self, shapes: Sequence[Shapes]) -> tuple[bool, bool]:
        """Whether the probability of working is exactly 0, and whether it is exactly 1."""

    def _certainties(self, tests: Tests, upper: bool, t: float | None = None) -> tuple[bool, bool]:
        """`_certain_outcomes` of the lower or the upper probability, in one case."""
        data = as_timeless_data(tests, self._types)
        data = data if t is None else data.at(as_times("t", t))
        return self._for_data(data)._certain_outcomes(data.possibilities(upper))

    @within_memory
    def _both(self, tests: Tests, exact: Any, t: Any, failure: bool) -> Bounds[Any]:
        exact, (data, places) = as_flag("exact", exact), self._cases(tests, t)
        shape, sides = data.shape, (False,) if all(data.known) else (False, True)
        both = allocate((2, *shape), object if exact else np.float64, "split the sweep")
        system = self._for_data(data, exact)
        if exact:
            sizes, cases = self._type_sizes(), both.size // 2
            for index in np.ndindex(shape):
                chances = [system._exact_chance(data.shapes(x, index, sizes), cases) for x in sides]
                both[(slice(None), *index)] = [1 - x if failure else x for x in chances]
        else:
            for box in boxes(shape, max(BLOCK_VALUES // len(self._types), 1)):
                with np.errstate(under="ignore"):
                    values = system._chances(data.laws(sides, box))[failure]
                block = both[(slice(None), *box)]
                block[...] = values.reshape(len(sides), *block.shape[1:])
        if places is not None and not exact:  # the times are in order, and no curve turns back
            (np.maximum if failure else np.minimum).accumulate(both, axis=1, out=both)
        both = both if places is None else both.take(places, axis=1)
        lower, upper = both[::-1] if failure else both
        if exact:
            return Bounds(lower, upper)
        if not shape:
            return Bounds(float(min(lower, upper)), float(upper))
        return Bounds(np.minimum(lower, upper, out=lower), upper)  # rounding must not cross them

    @typed_as(overloads.SystemBounds)
    def bounds(self, tests: Tests, exact: bool = False, *, t: Any = None) -> Bounds[Any]:
        """The lower and upper probabilities that the system works.

        Parameters
        ----------
        tests : mapping or DataFrame
            For each type's name, (n, s): s of n tested components worked. Arrays broadcast.
            In place of a pair, a mapping or a Series with the labels n, and s or failures;
            or a `Known` probability; or `Lifetimes`.
            A DataFrame has such columns, and the types' names in its index or in a column.
        exact : bool
            Give `gmpy2.mpq` rationals. Floats have a relative error of at most 1e-12.
        t : float or array_like, optional
            The time that the system must outlive, which `Lifetimes` need. It broadcasts. Counts
            and known probabilities hold at every time.

        Returns
        -------
        Bounds
            Two numbers, or two arrays of the shape that the test data broadcast to.

        Raises
        ------
        TooLargeError
            If the system is past a limit on states or work.

        Examples
        --------
        >>> system = npi.VotingSeries(k=[1, 1], counts={"A": [2, 1]})
        >>> system.bounds({"A": (3, 2)}, exact=True)
        Bounds(lower=mpq(2,5), upper=mpq(7,10))
        >>> system.bounds({"A": (3, [1, 2, 3])}).lower.round(3)
        array([0.15, 0.4 , 0.7 ])
        >>> hours = npi.Lifetimes([300, 400, 600, 700], censored=[False, True, False, True])
        >>> system.bounds({"A": hours}, t=[100, 500]).lower.round(3)
        array([0.762, 0.438])
        """
        return self._both(tests, exact, t, failure=False)

    @typed_as(overloads.SystemBounds)
    def failure_bounds(self, tests: Tests, exact: bool = False, *, t: Any = None) -> Bounds[Any]:
        """The lower and upper probabilities that the system fails. See `bounds`.

        They are not found by subtraction, so they keep their digits down to 1e-300.

        Examples
        --------
        >>> system = npi.VotingSeries(k=[1], counts={"A": [4], "B": [4]})
        >>> tests = {"A": (10**6, 10**6), "B": (10**5, 10**5)}
        >>> print(f"{system.failure_bounds(tests).upper:.6g}")
        5.75937e-42
        """
        return self._both(tests, exact, t, failure=True)


def check_system(system: Any) -> None:
    if not isinstance(system, System):
        raise ArgumentTypeError(
            "system must be a FaultTree, a Network, a VotingSeries or a SurvivalSignature, "
            f"not {show(system)}"
        )
