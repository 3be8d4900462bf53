"""Running a program in double-doubles, for differences between chances."""

import numpy as np

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.errors import TooLargeError
from npi_fast.systems.engine.draws import Draws
from npi_fast.systems.engine.programs import Program
from npi_fast.systems.engine.running import cases_at_once, rule_points
from npi_fast.systems.laws import LivesByType, taken
from npi_kernels.systems.forcing import (
    FAILS,
    IF_FAILED,
    LEVEL_COLUMNS,
    SLOPE,
    WORKS,
    forced_chances,
)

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


def chances(program: Program, a: Floats, b: Floats, lives: LivesByType) -> Floats:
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
