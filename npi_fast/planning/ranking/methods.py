"""What the ways to importance share: floats first, and longer numbers where digits were lost."""

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

import numpy as np
from gmpy2 import mpz
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.errors import TooLargeError
from npi_fast.exact.systems import Shapes
from npi_fast.planning.ranking.cases import Cases, Measures
from npi_fast.systems.base import System
from npi_fast.systems.components import SystemOfComponents
from npi_fast.systems.engine import forcing, rationals
from npi_fast.systems.engine.formulas import LOWERS, RAISES
from npi_fast.systems.engine.programs import Program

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
