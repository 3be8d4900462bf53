"""Cofactors of a BDD: the system's probability of failing, with a component or a type fixed.

Importance is a difference between cofactors, so they are found in double-doubles, with a bound on
what cancellation may have cost; and again in long floats or in rationals where that is too much.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gmpy2 import mpq

from npi_fast.arrays.checked import Floats
from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.errors import TooLargeError
from npi_fast.exact.systems import Urn
from npi_fast.systems.bdd.compiler import BDDCompiler
from npi_fast.systems.bdd.evaluation import Draws, exact_pass, quadrature_points
from npi_fast.systems.bdd.formulas import NEGATIVE, POSITIVE
from npi_fast.systems.bdd.programs import Program
from npi_fast.systems.type_data import LifetimesByType, take_cases
from npi_kernels.systems import cofactors
from npi_kernels.systems.cofactors import FAILS, IF_FAILED, IF_PERFECT, LEVEL_COLUMNS, WORKS

MOST_WORK = 1e9  # nodes for one case, up and down: roughly two minutes
_SLICE_WORK = 1e6  # nodes in one call: a fraction of a second, so that Ctrl-C is felt
_ROUNDING = 1e-31  # of one node's double-double operations
_QUADRATURE_ERROR = 1e-15  # of the points and weights, which are doubles
_NO_LEVELS = np.empty((0, LEVEL_COLUMNS))


def in_double_doubles(
    program: Program, urns: Floats, lifetimes: LifetimesByType, sums: Floats = _NO_LEVELS
) -> Floats:
    """For each case, the system's probabilities of working and of failing, as two double-doubles.

    `urns` has each type's odds a : b of working, by case, as double-doubles. If given, `sums`
    accumulates P(system fails) with each BDD variable perfect or failed, by case and variable.
    """
    draws, found = Draws(program, urns.shape[1], lifetimes), np.empty((len(urns), 4))
    arrays = program.nodes, program.modules, program.stages, draws.rows, program.point_starts
    ranges, rows = program.step_ranges(_SLICE_WORK), len(program.level_types) + 1
    if len(sums):  # the pass down takes the same steps again, backwards
        end = 2 * ranges[-1][1]
        ranges += [end - steps[::-1] for steps in reversed(ranges)]
    stride = max(int(_SLICE_WORK / program.work), 1)
    if stride > 1:
        ranges = [np.array([0, ranges[-1][1]])]
    for piece in draws.blocks(len(urns)):
        block, own = urns[piece], take_cases(lifetimes, piece)
        a, b = (np.ascontiguousarray(block[:, :, column].T) for column in (WORKS, FAILS))
        if own:
            weights = draws.weights(block.T.reshape(2, 2, *a.shape), own)
            block = weights.reshape(4, *weights.shape[2:]).T[: len(block)]
        block = np.ascontiguousarray(block).reshape(len(block), -1)
        given = *arrays, block, quadrature_points(program, a, b, own)
        scratch = (
            np.zeros((2 * (program.first_node + len(program.nodes)), 4)),
            np.empty((program.point_starts[-1], 2)),
            np.empty((rows, LEVEL_COLUMNS)),
            np.empty((2 * rows, 2)),
        )
        results = found[piece], sums[piece].reshape(-1, LEVEL_COLUMNS)
        for first in range(0, len(block), stride):
            cases = np.array([first, min(first + stride, len(block))])
            for steps in ranges:
                stop_if_cancelled()
                cofactors.evaluate_cofactors(*given, *scratch, *results, cases, steps)
    return found


class Cofactors:
    """Finds a system's probability of failing with a component, or a type, set to work or to fail.

    These give the importance measures, for all components in one pass over the BDD. `errors` bounds
    the rounding error of each component's importance, relative to the terms subtracted.
    """

    def __init__(self, compiler: BDDCompiler, program: Program) -> None:
        self._program, self.types = program, compiler.types
        variables = program.bdd.variables
        # Each component's level in the BDD; one past the last, if it was simplified away.
        self._levels = np.full(len(self.types), len(variables))
        self._levels[variables[variables >= 0]] = np.flatnonzero(variables >= 0)
        self.errors = np.full(len(self.types), _ROUNDING * (len(program.level_types) + 16))
        if program.by_quadrature:
            # Where a difference has one sign at every point, the quadrature's errors do not grow.
            has_both_signs = np.array(compiler.formula.polarities()) == POSITIVE | NEGATIVE
            self.errors[has_both_signs] = _QUADRATURE_ERROR

    def double_doubles(self, urns: Floats, lifetimes: LifetimesByType) -> Floats:
        return in_double_doubles(self._program, urns, lifetimes)

    def long_failure(self, urns: Sequence[Urn], cases: int, extra_bits: int) -> mpq:
        """The system's failure probability, computed in floats of LONG_BITS + `extra_bits` bits."""
        with exact_pass(self._program, urns, cases, extra_bits) as found:
            return mpq(found.failure)

    def in_floats(
        self, components: Sequence[int], urns: Floats, lifetimes: LifetimesByType
    ) -> tuple[Floats, Floats, Floats]:
        """By case: the system's failure probability, four measures per component, error bounds.

        The measures are that probability with the component perfect, and failed; Birnbaum
        importance; and risk reduction. The bounds are on the rounding errors of the last two.
        """
        if (work := self._program.work) > MOST_WORK:
            raise TooLargeError(
                f"the importance of every component takes {work:,.0f} operations, past the "
                f'limit of {MOST_WORK:,.0f}; by="type" takes larger systems'
            )
        sums = np.zeros((len(urns), len(self._program.level_types) + 1, LEVEL_COLUMNS))
        sums[:, -1, [IF_FAILED, cofactors.BIRNBAUM]] = 1.0
        failure = in_double_doubles(self._program, urns, lifetimes, sums)[:, FAILS]
        sums[:, -1] = 0.0  # the top's row now serves the components that have no level
        sums[:, -1, IF_PERFECT] = sums[:, -1, IF_FAILED] = failure
        own = np.moveaxis(sums[:, self._levels[components]], 2, 0)
        measures = own[[IF_PERFECT, IF_FAILED, cofactors.BIRNBAUM, cofactors.REDUCTION]]
        terms = own[[cofactors.BIRNBAUM_TERMS, cofactors.REDUCTION_TERMS]]
        return failure, measures, self.errors[components] * terms

    def in_rationals(
        self, components: Sequence[int], urns: Sequence[Urn], cases: int, extra_bits: int | None
    ) -> tuple[mpq, list[tuple[Any, Any]]]:
        """One case's probability of failing, and each component's Birnbaum importance and risk
        reduction. They are exact or, given `extra_bits`, computed in multiprecision floats."""
        with exact_pass(self._program, urns, 3 * cases, extra_bits) as found:
            at_levels = [*found.differences(len(self._program.level_types)), (0, 0)]
            own = map(at_levels.__getitem__, self._levels[components].tolist())
            # Rationals, since a long float would be rounded as soon as it was used outside.
            return mpq(found.failure), [(mpq(first), mpq(second)) for first, second in own]
