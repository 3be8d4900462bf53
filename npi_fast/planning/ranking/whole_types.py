"""The importance of whole types, by asking the system again with each one forced."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.exact.systems import Shapes
from npi_fast.planning.ranking.cases import Cases, Measures
from npi_fast.planning.ranking.methods import Method, is_lost, long_errors, without_noise
from npi_fast.systems.base import BLOCK_VALUES, System
from npi_fast.systems.components import SystemOfComponents
from npi_fast.systems.engine import forcing, rationals
from npi_fast.systems.engine.programs import Program
from npi_fast.systems.laws import Laws, LivesByType, TypeData
from npi_kernels.systems.forcing import FAILS, WORKS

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
            return forcing.long_chances(self._program, urns, lives)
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
