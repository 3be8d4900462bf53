"""What the ways to importance share: floats first, and longer numbers where digits were lost."""

from abc import ABC, abstractmethod
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.errors import TooLargeError
from npi_fast.planning.ranking.cases import Cases, Measures
from npi_fast.systems.base import System
from npi_fast.systems.components import SystemOfComponents
from npi_fast.systems.engine import forcing
from npi_fast.systems.engine.formulas import LOWERS, RAISES
from npi_fast.systems.engine.programs import Program

_MOST_LOSS = 3e-13  # of a difference, to cancellation: a third of the error promised
_SMALLEST = 1e-300  # no digits are promised below this
_RULE_ERROR = 1e-15  # of the points and weights of a Gauss rule, which are doubles


def is_lost(difference: Floats, error: Floats) -> NDArray[np.bool_]:
    return np.asarray(error > _MOST_LOSS * np.maximum(abs(difference), _SMALLEST))


def long_errors(system: SystemOfComponents, program: Program) -> Floats:
    """For each component, the error of a difference in double-doubles, relative to its terms."""
    errors = np.full(len(system._kinds), forcing.rounding_error(program))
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
    def _settle(self, found: Measures, cases: Cases, case: int, times: int, *, exact: bool) -> None:
        """Find a case's doubtful parts, as one of so many that share the limit on work."""

    def measures(self, cases: Cases, exact: bool) -> Measures:
        found = Measures(len(cases), len(self.places), exact)
        if exact:
            for case in range(len(cases)):
                self._settle(found, cases, case, cases.total, exact=True)
            return found
        is_tiny = self._in_floats(found, cases) < _SMALLEST
        for case in np.flatnonzero(found.doubtful.any(axis=1) | is_tiny).tolist():
            # Criticality is a ratio, which has digits even where its two terms underflow.
            underflows = is_tiny[case] and not self._system._certain_outcomes(cases.shapes(case))[1]
            found.doubtful[case] |= underflows
            if found.doubtful[case].any():
                with suppress(TooLargeError):
                    self._settle(found, cases, case, 1, exact=underflows)
        return found
