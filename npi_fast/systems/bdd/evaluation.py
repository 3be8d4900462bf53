"""Running a program in floating point, on many cases.

Giving the kernels a type with lifetimes: each of its draws is an urn of its own, drawn once.

Running a program in double-doubles, for differences between chances.
"""

from collections.abc import Collection
from itertools import product
from typing import Any

import numpy as np

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.errors import TooLargeError
from npi_fast.systems.bdd.programs import Program, gauss_points
from npi_fast.systems.bdd.quadrature import beta_rules, rules_of_lives
from npi_fast.systems.type_data import NO_LIVES, LivesByType, taken
from npi_kernels.arithmetic.lanes import REGISTER
from npi_kernels.systems.bdd import SUM_ROWS, diagram_chances
from npi_kernels.systems.cofactors import (
    FAILS,
    IF_FAILED,
    LEVEL_COLUMNS,
    SLOPE,
    WORKS,
    forced_chances,
)
from npi_kernels.systems.layout import FAILED, TYPE, WORKED


class Draws:
    """`rows` stand in for a program's draws, and take so many `urns`."""

    def __init__(self, program: Program, types: int, with_lives: Collection[int]) -> None:
        self.rows, self.urns, self._types = program.draws, types, types
        self._own: dict[int, slice] = {}
        if not with_lives:
            return
        kinds, before = self.rows[:, TYPE], self.rows[:, WORKED] + self.rows[:, FAILED]
        later = np.flatnonzero(np.isin(kinds, [*with_lives]) & (before > 0))
        later = later[np.lexsort((-before[later], kinds[later]))]
        self._among, self._failed = before[later] + 1, self.rows[later, FAILED]
        present, starts, counts = np.unique(kinds[later], return_index=True, return_counts=True)
        self._own = dict(zip(present.tolist(), map(slice, starts, starts + counts), strict=True))
        self.rows, self.urns = self.rows.copy(), types + len(later)
        self.rows[later] = 0
        self.rows[later, TYPE] = np.arange(types, self.urns)

    def weights(self, first: Any, lives: LivesByType) -> Floats:
        """Of all urns, given those of each type's first draw.

        The axes are working and failing, one or two parts of a number, urns, and cases. The last
        case comes again to fill a register.
        """
        parts, cases = len(first[0]), first[0][0].shape[1]
        found = np.empty((2, parts, self.urns, -(-cases // REGISTER) * REGISTER))
        for outcome, part in product(range(2), range(parts)):
            rows, given = found[outcome, part, : self._types], first[outcome][part]
            rows[:, :cases], rows[:, cases:] = given, given[:, -1:]
        for kind, own in self._own.items():
            later = found[:, :, self._types :][:, :, own]
            lives[kind].fill_draws(self._among[own], self._failed[own], later)
        return found


SLICE_WORK = 5e6  # nodes in one call: well under a second even in subnormal numbers
_BLOCK_POINTS = 2**20


def rule_points(program: Program, a: Floats, b: Floats, lives: LivesByType) -> Floats:
    """The points of all rules, for a and b with a row for each type and a column for each case."""
    rules = [np.empty((0, a.shape[1]))]
    for kind in program.rule_types:
        points = gauss_points(program.spread[kind])
        if kind in lives:  # the last case may come again
            cases = np.minimum(np.arange(a.shape[1]), len(lives[kind].laws) - 1)
            rules.append(rules_of_lives(lives[kind].take(cases), points))
        else:
            rules.append(beta_rules(a[kind], b[kind], points))
    return np.concatenate(rules)


def cases_at_once(program: Program, urns: int) -> int:
    """So that their urns and their rules' points take little memory."""
    return max(_BLOCK_POINTS // (int(program.rule_starts[-1]) + urns), 2 * REGISTER)


def chances(program: Program, a: Floats, b: Floats, lives: LivesByType = NO_LIVES) -> Floats:
    """Rows of the probabilities of working and of failing, for a row of a and b a case."""
    nodes, modules, pairs = program.compact
    size = (2 * pairs + SUM_ROWS) * REGISTER
    space = np.empty(size + REGISTER)
    space = space[-space.ctypes.data // 8 % REGISTER :][:size]  # no register across two cache lines
    found, step_ranges = np.empty((2, len(a))), program.step_ranges(SLICE_WORK)
    stride = REGISTER * max(int(SLICE_WORK / program.work), 1)
    draws = Draws(program, a.shape[1], lives)
    for piece in even_slices(len(a), cases_at_once(program, draws.urns)):
        own = taken(lives, piece)
        (works,), (fails,) = draws.weights([[a[piece].T], [b[piece].T]], own)
        points, results = rule_points(program, works, fails, own), np.empty((2, works.shape[1]))
        given = (
            nodes,
            modules,
            program.stages,
            draws.rows,
            program.rule_starts,
            works,
            fails,
            points,
        )
        for first in range(0, results.shape[1], stride):
            cases = np.array([first, min(first + stride, results.shape[1])])
            for steps in step_ranges:
                stop_if_cancelled()
                diagram_chances(*given, space, results, cases, steps)
        found[:, piece] = results[:, : piece.stop - piece.start]
    return found


MOST_WORK = 1e9  # nodes for one case, up and down: roughly two minutes
_SLICE_WORK = 1e6  # nodes in one call: a fraction of a second, so that Ctrl-C is felt
_ROUNDING = 1e-31  # of one node's double-double operations


def rounding_error(program: Program) -> float:
    """Of any chance, relative to it, but for the rules' own."""
    return _ROUNDING * (len(program.level_types) + 16)


def _run(program: Program, draws: Draws, urns: Floats, lives: LivesByType, sums: Floats) -> Floats:
    """Down as well as up, unless `sums` is empty."""
    a, b = (np.ascontiguousarray(urns[:, :, column].T) for column in (WORKS, FAILS))
    if lives:
        weights = draws.weights(urns.T.reshape(2, 2, *a.shape), lives)
        urns = weights.reshape(4, *weights.shape[2:]).T[: len(urns)]
    rows, tops = len(program.level_types) + 1, np.empty((len(urns), 4))
    given = (
        program.nodes,
        program.modules,
        program.stages,
        draws.rows,
        program.rule_starts,
        np.ascontiguousarray(urns).reshape(len(urns), -1),
        rule_points(program, a, b, lives),
        np.zeros((2 * (program.first_node + len(program.nodes)), 4)),
        np.empty((program.rule_starts[-1], 2)),
        np.empty((rows, LEVEL_COLUMNS)),
        np.empty((2 * rows, 2)),
    )
    ranges = program.step_ranges(_SLICE_WORK)
    if len(sums):
        end = 2 * ranges[-1][1]
        ranges += [end - steps[::-1] for steps in reversed(ranges)]
    stride = max(int(_SLICE_WORK / program.work), 1)
    if stride > 1:
        ranges = [np.array([0, ranges[-1][1]])]
    for first in range(0, len(urns), stride):
        cases = np.array([first, min(first + stride, len(urns))])
        for steps in ranges:
            stop_if_cancelled()
            forced_chances(*given, tops, sums, cases, steps)
    return tops


def _in_pieces(program: Program, urns: Floats, lives: LivesByType, sums: Floats) -> Floats:
    draws = Draws(program, urns.shape[1], lives)
    found = [
        _run(program, draws, urns[x], taken(lives, x), sums[x].reshape(-1, LEVEL_COLUMNS))
        for x in even_slices(len(urns), cases_at_once(program, draws.urns))
    ]
    return np.concatenate(found)


def long_chances(program: Program, urns: Floats, lives: LivesByType) -> Floats:
    """For each case, the chances of working and of failing, in the form of an urn's weights.

    `urns` has an axis of cases, one of types, and one of the two weights' high and low parts.
    """
    return _in_pieces(program, urns, lives, np.empty((0, LEVEL_COLUMNS)))


def precise_chances(program: Program, a: Floats, b: Floats, lives: LivesByType) -> Floats:
    """As `running.chances`, for diagrams so deep that its errors would add up."""
    urns = np.zeros((*a.shape, 4))
    urns[..., WORKS], urns[..., FAILS] = a, b
    return long_chances(program, urns, lives).T[[WORKS, FAILS]]


def level_chances(program: Program, urns: Floats, lives: LivesByType) -> tuple[Floats, Floats]:
    """The chance of failing in each case, and the kernel's columns for each case and level."""
    if program.work > MOST_WORK:
        raise TooLargeError(
            f"the importance of every component takes {program.work:,.0f} operations, past the "
            f'limit of {MOST_WORK:,.0f}; by="type" takes larger systems'
        )
    sums = np.zeros((len(urns), len(program.level_types) + 1, LEVEL_COLUMNS))
    sums[:, -1, [IF_FAILED, SLOPE]] = 1.0
    return _in_pieces(program, urns, lives, sums)[:, FAILS], sums[:, :-1]
