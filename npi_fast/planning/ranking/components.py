"""The importance of all components at once, by a pass over the decision diagram."""

from collections.abc import Sequence

import numpy as np

from npi_fast.arrays.checked import Floats
from npi_fast.planning.ranking.cases import Cases, Measures
from npi_fast.planning.ranking.methods import Method, is_lost, long_errors
from npi_fast.systems.components import SystemOfComponents
from npi_fast.systems.engine import forcing, rationals
from npi_fast.systems.laws import AreKnown
from npi_kernels.systems.forcing import GAIN, GAIN_TERMS, IF_FAILED, IF_PERFECT, SLOPE, SLOPE_TERMS


class ComponentPass(Method):
    def __init__(
        self,
        system: SystemOfComponents,
        known: AreKnown,
        places: list[int],
        components: Sequence[int],
    ) -> None:
        super().__init__(system, places)
        self._program = system._engine.forcing_program(system._shared(known))
        subjects = self._program.diagram.subjects
        # A component that was simplified away gets the level past the last.
        levels = np.full(len(system._kinds), len(subjects))
        levels[subjects[subjects >= 0]] = np.flatnonzero(subjects >= 0)
        self._levels = levels[components]
        self._errors = long_errors(system, self._program)[components]

    def _in_floats(self, found: Measures, cases: Cases) -> Floats:
        failure, levels = forcing.level_chances(self._program, cases.urns)
        idle = np.zeros((len(cases), 1, levels.shape[2]))
        idle[:, 0, IF_PERFECT] = idle[:, 0, IF_FAILED] = failure
        own = np.moveaxis(np.concatenate([levels, idle], axis=1)[:, self._levels], 2, 0)
        found.put(..., failure[:, None], *own[[IF_PERFECT, IF_FAILED, SLOPE, GAIN]])
        for value, terms in ((SLOPE, SLOPE_TERMS), (GAIN, GAIN_TERMS)):
            found.doubtful |= is_lost(own[value], self._errors * own[terms])
        return failure

    def _settle(self, found: Measures, cases: Cases, case: int, times: int, *, exact: bool) -> None:
        parts, count = np.flatnonzero(found.doubtful[case]), len(self._program.level_types)
        with rationals.evaluation(
            self._program, cases.shapes(case), 3 * times, exact=exact, shares_pairs=False
        ) as evaluation:
            differences = [*zip(*evaluation.slopes_and_gains(count), strict=False), (0, 0)]
            clean = (lambda x: x) if exact else rationals.without_noise
            own = ([*map(clean, differences[level])] for level in self._levels[parts].tolist())
            found.settle(case, parts.tolist(), evaluation.failure, own)
