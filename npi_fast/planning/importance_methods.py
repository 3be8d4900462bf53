"""What the ways to importance share: floats first, and longer numbers where digits were lost.

A block of cases, and the measures found for it.

The importance of all components at once, by a pass over the decision diagram.

The importance of whole types, by asking the system again with each one forced.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from gmpy2 import mpq, mpz
from numpy.typing import NDArray

from npi_fast.arrays.batches import Box, block_of, even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.errors import TooLargeError
from npi_fast.exact.systems import Shapes
from npi_fast.systems.base import BLOCK_VALUES, System
from npi_fast.systems.bdd import evaluation, rationals
from npi_fast.systems.bdd.formulas import LOWERS, RAISES
from npi_fast.systems.bdd.programs import Program
from npi_fast.systems.components import SystemOfComponents
from npi_fast.systems.known import Known
from npi_fast.systems.type_data import Laws, LivesByType, TypeData
from npi_kernels.systems.cofactors import (
    FAILS,
    GAIN,
    GAIN_TERMS,
    IF_FAILED,
    IF_PERFECT,
    SLOPE,
    SLOPE_TERMS,
    WORKS,
)


class Cases:
    """On the side of the upper failure probability."""

    def __init__(self, data: TypeData, box: Box, sizes: list[int]) -> None:
        self._data, self._box, self._sizes = data, box, sizes
        self.known, self.total = data.known, math.prod(data.shape)
        self.laws = data.laws((False,), box)

    def __len__(self) -> int:
        return len(self.laws.a)

    @cached_property
    def _indices(self) -> list[tuple[int, ...]]:
        return [*product(*(range(piece.start, piece.stop) for piece in self._box))]

    def shapes(self, case: int, bits: int | None = None) -> list[Shapes]:
        return self._data.shapes(False, self._indices[case], self._sizes, bits)

    def possibilities(self, case: int) -> list[Shapes]:
        return self._data.possibilities(False, self._indices[case])

    @cached_property
    def urns(self) -> Floats:
        """For each case and type, the two weights as double-doubles."""
        urns = np.zeros((*self.laws.a.shape, 4))
        urns[..., WORKS], urns[..., FAILS] = self.laws.a, self.laws.b
        for kind, datum in enumerate(self._data.data):
            if isinstance(datum, Known):
                for column, low in zip((WORKS, FAILS), datum._low_parts, strict=True):
                    if isinstance(low, np.ndarray):
                        low = block_of(np.broadcast_to(low, self._data.shape), self._box).ravel()
                    urns[:, kind, column + 1] = low
        for kind, lives in self.laws.lives.items():
            urns[:, kind] = lives.next_unit()
        return urns


class Measures:
    """For each case and part: if_perfect, if_failed, birnbaum and criticality, on the first axis.

    `doubtful` marks where cancellation may have cost digits.
    """

    def __init__(self, cases: int, parts: int, exact: bool) -> None:
        self.exact = exact
        self.values: NDArray[Any] = np.zeros((4, cases, parts), object if exact else np.float64)
        self.doubtful = np.full((cases, parts), exact)

    def put(
        self, where: Any, failure: Any, perfect: Any, failed: Any, slope: Any, gain: Any
    ) -> None:
        """Arrays of floats. The gain is `failure` less `perfect`."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            share = np.where(gain == 0, 0.0, np.minimum(gain / failure, 1.0))
        for values, found in zip(self.values, (perfect, failed, slope, share), strict=True):
            values[where] = found

    def forget_criticality(self, case: int) -> None:
        self.values[-1, case], self.doubtful[case] = np.nan, True

    def settle(
        self, case: int, parts: Iterable[int], failure: Any, differences: Iterable[Any]
    ) -> None:
        """From each part's slope and gain, in numbers that lose nothing by subtraction."""
        number = mpq if self.exact else float
        for part, (slope, gain) in zip(parts, differences, strict=True):
            found = [number(x) for x in (failure - gain, failure - gain + slope, slope)]
            share = number(gain / failure) if gain and failure else -math.inf if gain else number(0)
            self.values[:, case, part] = [x + 0 for x in (*found, share)]  # never -0.0
            self.doubtful[case, part] = False


_MOST_LOSS = 3e-13  # of a difference, to cancellation: a third of the error promised
_SMALLEST = 1e-300  # no digits are promised below this
_DEEPER_BITS = 2048  # at first, for a probability that underflows: down to 1e-616
_RULE_ERROR = 1e-15  # of the points and weights of a Gauss rule, which are doubles


def is_lost(difference: Floats, error: Floats) -> NDArray[np.bool_]:
    return np.asarray(error > _MOST_LOSS * np.maximum(abs(difference), _SMALLEST))


def without_noise(slope: Any, gain: Any, deeper: int | None) -> tuple[Any, Any]:
    least = 0 if deeper is None else rationals.noise(deeper)
    return slope * (abs(slope) > least), gain * (abs(gain) > least)


def long_errors(system: SystemOfComponents, program: Program) -> Floats:
    """For each component, the error of a difference in double-doubles, relative to its terms."""
    errors = np.full(len(system._kinds), evaluation.rounding_error(program))
    if program.spread:
        # Where a difference has one sign at every point of a rule, the rule's errors do not grow.
        errors[np.array(system._engine.formula.directions()) == RAISES | LOWERS] = _RULE_ERROR
    return errors


class Method(ABC):
    """For the parts at these places among the results."""

    def __init__(self, system: System, places: list[int]) -> None:
        self._system, self.places = system, places

    @abstractmethod
    def _in_floats(self, found: Measures, cases: Cases) -> Floats:
        """Fill all in, mark what is doubtful, and give each case's own chance of failing."""

    @abstractmethod
    def _differences(
        self, shapes: list[Shapes], parts: list[int], times: int, deeper: int | None
    ) -> tuple[Any, list[tuple[Any, Any]]]:
        """The chance of failing, and these parts' slopes and gains, as one of so many that share
        the limit on work: exactly if `deeper` is None, or else as in `rationals.evaluation`."""

    def _settle(self, found: Measures, cases: Cases, case: int, underflows: bool) -> None:
        parts, deeper = np.flatnonzero(found.doubtful[case]).tolist(), _DEEPER_BITS * underflows
        while True:
            shapes = cases.shapes(case, rationals.long_bits(deeper))
            failure, differences = self._differences(shapes, parts, 1, deeper)
            if not underflows or failure * (mpz(1) << deeper) > 1:
                return found.settle(case, parts, failure, differences)
            deeper *= 4

    def measures(self, cases: Cases, exact: bool) -> Measures:
        found, parts = Measures(len(cases), len(self.places), exact), [*range(len(self.places))]
        if exact:
            for case in range(len(cases)):
                found.settle(
                    case, parts, *self._differences(cases.shapes(case), parts, cases.total, None)
                )
            return found
        is_tiny = self._in_floats(found, cases) < _SMALLEST
        for case in np.flatnonzero(found.doubtful.any(axis=1) | is_tiny).tolist():
            # Criticality is a ratio, which has digits even where its two terms underflow.
            underflows = (
                bool(is_tiny[case])
                and not self._system._certain_outcomes(cases.possibilities(case))[1]
            )
            if underflows:
                found.forget_criticality(case)
            if found.doubtful[case].any():
                with suppress(TooLargeError):
                    self._settle(found, cases, case, underflows)
        return found


class ComponentPass(Method):
    def __init__(
        self,
        system: SystemOfComponents,
        data: TypeData,
        places: list[int],
        components: Sequence[int],
    ) -> None:
        super().__init__(system, places)
        self._program = system._engine.forcing_program(system._shared(data.known), data.with_lives)
        subjects = self._program.diagram.subjects
        # A component that was simplified away gets the level past the last.
        levels = np.full(len(system._kinds), len(subjects))
        levels[subjects[subjects >= 0]] = np.flatnonzero(subjects >= 0)
        self._levels = levels[components]
        self._errors = long_errors(system, self._program)[components]

    def _in_floats(self, found: Measures, cases: Cases) -> Floats:
        failure, levels = evaluation.level_chances(self._program, cases.urns, cases.laws.lives)
        idle = np.zeros((len(cases), 1, levels.shape[2]))
        idle[:, 0, IF_PERFECT] = idle[:, 0, IF_FAILED] = failure
        own = np.moveaxis(np.concatenate([levels, idle], axis=1)[:, self._levels], 2, 0)
        found.put(..., failure[:, None], *own[[IF_PERFECT, IF_FAILED, SLOPE, GAIN]])
        for value, terms in ((SLOPE, SLOPE_TERMS), (GAIN, GAIN_TERMS)):
            found.doubtful |= is_lost(own[value], self._errors * own[terms])
        return failure

    def _differences(
        self, shapes: list[Shapes], parts: list[int], times: int, deeper: int | None
    ) -> tuple[Any, list[tuple[Any, Any]]]:
        options: dict[str, Any] = {"exact": deeper is None, "deeper": deeper or 0}
        with rationals.evaluation(
            self._program, shapes, 3 * times, shares_pairs=False, **options
        ) as found:
            slopes, gains = found.slopes_and_gains(len(self._program.level_types))
            at_levels = [*zip(slopes, gains, strict=False), (0, 0)]
            # Rationals, since a long float would be rounded as soon as it was used outside.
            own = (map(mpq, at_levels[level]) for level in self._levels[parts].tolist())
            return mpq(found.failure), [without_noise(slope, gain, deeper) for slope, gain in own]


_FLOAT_ERROR = 1e-14  # of a system's probability; a difference may then lose a factor of 30
_FORCED = (1, 0), (0, 1)  # the urns of a type that is perfect, and of one that has failed


def _subtracted(one: Floats, other: Floats) -> tuple[Floats, Floats]:
    """Of two chances of failing, by way of those of working where smaller; and its terms' sum."""

    def between(first: Floats, second: Floats, column: int) -> Floats:
        high, low = (first[..., i] - second[..., i] for i in (column, column + 1))
        return np.asarray(high + low)

    fails, works = (one[..., column] + other[..., column] for column in (FAILS, WORKS))
    found = np.where(fails <= works, between(one, other, FAILS), between(other, one, WORKS))
    return found, np.minimum(fails, works)


class ForcedTypes(Method):
    """The places are those of the types."""

    def __init__(self, system: System, data: TypeData, places: list[int]) -> None:
        super().__init__(system, places)
        self._known = known = data.known
        self._kinds = np.array(places, np.int64)
        self._program: Program | None = None
        self._errors = np.zeros(len(known))
        if isinstance(system, SystemOfComponents) and not system._cheaper_signature(
            known, 1, data.with_lives
        ):
            self._program = system._program(known, data.with_lives)
            np.maximum.at(self._errors, system._kinds, long_errors(system, self._program))

    def _in_floats(self, found: Measures, cases: Cases) -> Floats:
        found.doubtful[:] = True
        failure = self._narrow(found, cases, is_long=False)
        if self._program and found.doubtful.any():
            self._narrow(found, cases, is_long=True)
        return failure

    def _chances(self, urns: Floats, lives: LivesByType, is_long: bool) -> Floats:
        if is_long and self._program:
            return evaluation.long_chances(self._program, urns, lives)
        found, laws = (
            np.zeros((len(urns), 4)),
            Laws(urns[..., WORKS], urns[..., FAILS], self._known, lives),
        )
        found[:, WORKS], found[:, FAILS] = self._system._chances(laws)
        return found

    def _narrow(self, found: Measures, cases: Cases, *, is_long: bool) -> Floats:
        """Find the doubtful measures, and give each case's own chance of failing."""
        own = self._chances(cases.urns, cases.laws.lives, is_long)
        places: tuple[NDArray[Any], ...] = np.nonzero(found.doubtful)
        for piece in even_slices(len(places[0]), max(BLOCK_VALUES // len(self._known), 1)):
            rows, parts = where = places[0][piece], places[1][piece]
            urns, kinds = np.stack([cases.urns[rows]] * 2), self._kinds[parts]
            for side, (works, fails) in zip(urns, _FORCED, strict=True):
                side[np.arange(len(rows)), kinds] = works, 0, fails, 0
            lives = {
                kind: law.forced(rows, kinds == kind) for kind, law in cases.laws.lives.items()
            }
            perfect, failed = np.split(self._chances(np.concatenate(urns), lives, is_long), 2)
            slope, slope_terms = _subtracted(failed, perfect)
            gain, gain_terms = _subtracted(own[rows], perfect)
            is_flawless = cases.laws.b[rows, kinds] == 0
            gain[is_flawless] = gain_terms[is_flawless] = 0.0
            found.put(where, own[rows, FAILS], perfect[:, FAILS], failed[:, FAILS], slope, gain)
            error = self._errors[kinds] if is_long else _FLOAT_ERROR
            found.doubtful[where] = is_lost(slope, error * slope_terms) | is_lost(
                gain, error * gain_terms
            )
        return own[:, FAILS]

    def _failure(self, shapes: Sequence[Shapes], times: int, deeper: int | None) -> Any:
        if deeper is None or not self._program:
            return 1 - self._system._exact_chance(shapes, times)
        with rationals.evaluation(
            self._program, shapes, times, exact=False, deeper=deeper
        ) as found:
            return mpq(found.failure)

    def _differences(
        self, shapes: list[Shapes], parts: list[int], times: int, deeper: int | None
    ) -> tuple[Any, list[tuple[Any, Any]]]:
        times *= 1 + 2 * len(parts)
        failure, differences = self._failure(shapes, times, deeper), []
        for kind in self._kinds[parts].tolist():
            urns = (Shapes(*urn, shapes[kind].step) for urn in _FORCED)
            perfect, failed = (
                self._failure([*shapes[:kind], urn, *shapes[kind + 1 :]], times, deeper)
                for urn in urns
            )
            differences.append(without_noise(failed - perfect, failure - perfect, deeper))
        return failure, differences
