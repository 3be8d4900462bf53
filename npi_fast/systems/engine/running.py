"""Running a program in floating point, on many cases."""

import numpy as np

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.systems.engine.draws import Draws
from npi_fast.systems.engine.programs import Program, gauss_points
from npi_fast.systems.engine.rules import beta_rules, rules_of_lives
from npi_fast.systems.laws import NO_LIVES, LivesByType, taken
from npi_kernels.arithmetic.lanes import REGISTER
from npi_kernels.systems.diagrams import SUM_ROWS, diagram_chances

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
