"""The importance of all components at once, by a pass over the decision diagram."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from npi_fast.errors import TooLargeError
from npi_fast.planning.ranking.cases import SMALLEST, Cases, Measures, is_lost
from npi_fast.systems.components import SystemOfComponents
from npi_fast.systems.engine import forcing, rationals
from npi_fast.systems.engine.formulas import LOWERS, RAISES
from npi_kernels.systems.forcing import GAIN, GAIN_TERMS, IF_FAILED, IF_PERFECT, SLOPE, SLOPE_TERMS

RULE_ERROR = 1e-15  # of the points and weights of a Gauss rule, which are doubles


class ComponentPass:
    """For these components, as the parts from 0."""

    def __init__(
        self, system: SystemOfComponents, known: tuple[bool, ...], components: Sequence[int]
    ) -> None:
        self._system = system
        self._program = program = system._engine.forcing_program(system._shared(known))
        subjects = program.diagram.subjects
        # A component that was simplified away gets the level past the last.
        levels = np.full(len(system._kinds), len(subjects))
        levels[subjects[subjects >= 0]] = np.flatnonzero(subjects >= 0)
        self._levels = levels[components]
        self._errors = np.full(len(components), forcing.rounding_error(program))
        if program.spread:
            # Where a slope has one sign whatever the probabilities, a rule's errors do not grow.
            ways = np.array(system._engine.formula.directions())[components]
            self._errors[ways == RAISES | LOWERS] = RULE_ERROR

    def measures(self, cases: Cases, exact: bool) -> Measures:
        found = Measures(len(cases), len(self._levels), exact)
        if exact:
            for case in range(len(cases)):
                self._settle(found, cases, case, cases.total, exact=True)
            return found
        failure, levels = forcing.level_chances(self._program, cases.urns)
        idle = np.zeros((len(cases), 1, levels.shape[2]))
        idle[:, 0, IF_PERFECT] = idle[:, 0, IF_FAILED] = failure
        own = np.moveaxis(np.concatenate([levels, idle], axis=1)[:, self._levels], 2, 0)
        found.put(..., failure[:, None], *own[[IF_PERFECT, IF_FAILED, SLOPE, GAIN]])
        for value, terms in ((SLOPE, SLOPE_TERMS), (GAIN, GAIN_TERMS)):
            found.doubtful |= is_lost(own[value], self._errors * own[terms])
        for case in np.flatnonzero(found.doubtful.any(axis=1) | (failure < SMALLEST)).tolist():
            # Criticality is a ratio, which has digits even where its two terms underflow.
            underflows = (
                failure[case] < SMALLEST
                and not self._system._certain_outcomes(cases.shapes(case))[1]
            )
            found.doubtful[case] |= underflows
            if found.doubtful[case].any():
                with suppress(TooLargeError):
                    self._settle(found, cases, case, 1, exact=underflows)
        return found

    def _settle(self, found: Measures, cases: Cases, case: int, times: int, *, exact: bool) -> None:
        parts, count = np.flatnonzero(found.doubtful[case]), len(self._program.level_types)
        with rationals.evaluation(
            self._program, cases.shapes(case), 3 * times, exact=exact, shares_pairs=False
        ) as evaluation:
            differences = [*zip(*evaluation.slopes_and_gains(count), strict=False), (0, 0)]
            clean = (lambda x: x) if exact else rationals.without_noise
            own = ([*map(clean, differences[level])] for level in self._levels[parts].tolist())
            found.settle(case, parts.tolist(), evaluation.failure, own)
