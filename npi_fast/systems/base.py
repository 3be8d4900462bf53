"""`System`: the bounds that every kind of system offers, and checking its types' data."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from npi_fast.arrays.batches import boxes
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.memory import within_memory
from npi_fast.arrays.outputs import allocate
from npi_fast.arrays.overloads import SystemBounds, typed_as
from npi_fast.core.arguments import as_flag, listing, show
from npi_fast.core.results import Bounds
from npi_fast.errors import ArgumentTypeError, warn
from npi_fast.lifetimes.data import as_times
from npi_fast.lifetimes.risk_tables import Integers
from npi_fast.systems import type_data
from npi_fast.systems.evaluators import BLOCK_VALUES, Structure, evaluator_for, probabilities
from npi_fast.systems.inputs import Tests
from npi_fast.systems.type_data import AreKnown, Datum, TypeData

AnySystem = TypeVar("AnySystem", bound="System")

# The one cache that is no `cached_property`, and those in the pickles of earlier releases.
_CACHES = {"_signature", "_core", "_groupings", "_groups", "_small_signature", "_totals", "_ways"}


class System(Structure):
    """A system whose components are of one or more types. A pickle holds none of its caches."""

    _types: tuple[str, ...]
    _components: Collection[Hashable] = ()  # their names, in a tree or a network
    _gates: Collection[Hashable] = ()

    def _is_cache(self, name: str) -> bool:
        return name in _CACHES or isinstance(getattr(type(self), name, None), cached_property)

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if not self._is_cache(name)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_kinds" in state:  # as earlier releases called it
            state["_component_types"] = state.pop("_kinds")
        vars(self).update({name: x for name, x in state.items() if not self._is_cache(name)})

    def _for_data(self, data: TypeData, exact: bool) -> Self:
        return self

    @typed_as(SystemBounds)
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
        return _bounds(self, tests, exact, t, failure=False)

    @typed_as(SystemBounds)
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
        return _bounds(self, tests, exact, t, failure=True)


def check_system(system: Any) -> None:
    if not isinstance(system, System):
        raise ArgumentTypeError(
            "system must be a FaultTree, a Network, a VotingSeries or a SurvivalSignature, "
            f"not {show(system)}"
        )


def check_monotone(system: System, known: AreKnown) -> None:
    """Refuse test data for a type that can make a system work by failing."""
    if found := system._not_monotone_in(known):
        raise ValueError(
            f"the type {show(found[0])} has test data, but the tree is not monotone in its event "
            f"{show(found[1])}: that failure can make the top cease. Give the type a Known probability"
        )


def for_data(system: AnySystem, data: TypeData, exact: bool = False) -> AnySystem:
    """The system, or a simpler one that is equivalent for these data, checked to be monotone."""
    return system._for_data(data, exact)


def warn_of_unused_data(system: System, tests: Tests) -> None:
    """Warn of data that are given under the name of a component or a gate, and not of a type."""
    if not isinstance(tests, Mapping) or len(tests) == len(system._types):
        return
    types = {*system._types}
    spare = {str(name): name for name in tests if str(name) not in types}
    if unused := [spare[str(x)] for x in (*system._components, *system._gates) if str(x) in spare]:
        warn(
            f"the data for {listing(unused)} are not used, since only types take data. A "
            "component that no type lists is a type of its own name"
        )


def timeless_data(system: System, tests: Tests, **beside: Any) -> TypeData:
    """The checked data of a system's types, with any `Lifetimes` not yet evaluated at a time."""
    data = type_data.as_timeless_data(tests, system._types, **beside)
    warn_of_unused_data(system, tests)
    return data


def data_at(system: System, tests: Tests, t: Any) -> tuple[TypeData, Integers | None]:
    """Each type's checked data at the times t, and an array of each time's index into those data.

    Times with equal data share an entry. If the array is None, each time has its own entry.
    """
    data = timeless_data(system, tests, t=t)
    if t is None:
        advice = "so the system needs a time: give t"
        return type_data.refuse_lifetimes(data, system._types, advice), None
    return data.at_distinct(as_times("t", t))


def certain_outcomes(
    system: System, tests: Tests, upper: bool, t: float | None = None
) -> tuple[bool, bool]:
    """Whether the system's lower (or `upper`) reliability is exactly 0, and whether exactly 1."""
    data = type_data.as_timeless_data(tests, system._types)
    data = data if t is None else data.at(as_times("t", t))
    return evaluator_for(for_data(system, data), data.known).certain_outcomes(data.urns(upper))


def bounds_on_grid(system: System, data: Sequence[Datum]) -> Floats:
    """Rows of lower, upper, lower_failure and upper_failure, for every combination of types' data."""
    sides, known = [], TypeData(data).known
    for is_upper in (False, True):
        urns = [type_data.urn_of(datum, is_upper) for datum in data]
        a, b = ([np.array(urn[i], float, ndmin=1) for urn in urns] for i in (0, 1))
        with np.errstate(under="ignore"):
            evaluator = evaluator_for(system, known, math.prod(map(len, a)), on_grid=True)
            sides.append(evaluator.floats_on_grid(a, b, known))
    (lower, most), (upper, least) = sides
    return np.array([np.minimum(lower, upper), upper, np.minimum(least, most), most])


@within_memory
def _bounds(system: System, tests: Tests, exact: Any, t: Any, failure: bool) -> Bounds[Any]:
    exact, (data, places) = as_flag("exact", exact), data_at(system, tests, t)
    shape, sides = data.shape, (False,) if all(data.known) else (False, True)
    both = allocate((2, *shape), object if exact else np.float64, "split the sweep")
    system = for_data(system, data, exact)
    if exact:
        for index in np.ndindex(shape):
            urns = (data.urns(upper, index, system._sizes) for upper in sides)
            chances = [evaluator_for(system, data.known).exact(x, both.size // 2) for x in urns]
            both[(slice(None), *index)] = [1 - x if failure else x for x in chances]
    else:
        for box in boxes(shape, max(BLOCK_VALUES // len(data.known), 1)):
            with np.errstate(under="ignore"):
                values = probabilities(system, data.batch(sides, box))[failure]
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
