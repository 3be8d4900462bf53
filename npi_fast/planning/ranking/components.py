"""The importance of all components at once, by a pass over the decision diagram."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gmpy2 import mpq

from npi_fast.arrays.checked import Floats
from npi_fast.exact.systems import Shapes
from npi_fast.planning.ranking.cases import Cases, Measures
from npi_fast.planning.ranking.methods import Method, is_lost, long_errors, without_noise
from npi_fast.systems.components import SystemOfComponents
from npi_fast.systems.engine import forcing, rationals
from npi_fast.systems.laws import TypeData
from npi_kernels.systems.forcing import GAIN, GAIN_TERMS, IF_FAILED, IF_PERFECT, SLOPE, SLOPE_TERMS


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
        failure, levels = forcing.level_chances(self._program, cases.urns, cases.laws.lives)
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
