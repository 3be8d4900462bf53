"""Running a program in floating point, on many cases."""

import numpy as np

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.systems.engine.programs import Program, gauss_points
from npi_fast.systems.engine.rules import beta_rules
from npi_kernels.arithmetic.lanes import REGISTER
from npi_kernels.systems.diagrams import SUM_ROWS, diagram_chances

SLICE_WORK = 5e6  # nodes in one call: well under a second even in subnormal numbers
_BLOCK_POINTS = 2**20


def rule_points(program: Program, a: Floats, b: Floats) -> Floats:
    """The points of all rules, for a and b with a row for each type and a column for each case."""
    rules = [beta_rules(a[t], b[t], gauss_points(program.spread[t])) for t in program.rule_types]
    return np.concatenate([np.empty((0, a.shape[1])), *rules])


def cases_at_once(program: Program) -> int:
    """So that their urns and their rules' points take little memory."""
    return max(_BLOCK_POINTS // (int(program.rule_starts[-1]) + program.types), 2 * REGISTER)


def _columns(rows: Floats) -> Floats:
    """Transposed, with the last case again to fill a register."""
    columns = np.empty((rows.shape[1], -(-len(rows) // REGISTER) * REGISTER))
    columns[:, : len(rows)], columns[:, len(rows) :] = rows.T, rows[-1:].T
    return columns


def chances(program: Program, a: Floats, b: Floats) -> Floats:
    """Rows of the probabilities of working and of failing, for a row of a and b a case."""
    nodes, modules, pairs = program.compact
    size = (2 * pairs + SUM_ROWS) * REGISTER
    space = np.empty(size + REGISTER)
    space = space[-space.ctypes.data // 8 % REGISTER :][:size]  # no register across two cache lines
    found, step_ranges = np.empty((2, len(a))), program.step_ranges(SLICE_WORK)
    stride = REGISTER * max(int(SLICE_WORK / program.work), 1)
    for piece in even_slices(len(a), cases_at_once(program)):
        weights = _columns(a[piece]), _columns(b[piece])
        points, results = rule_points(program, *weights), np.empty((2, weights[0].shape[1]))
        given = (
            nodes,
            modules,
            program.stages,
            program.draws,
            program.rule_starts,
            *weights,
            points,
        )
        for first in range(0, results.shape[1], stride):
            cases = np.array([first, min(first + stride, results.shape[1])])
            for steps in step_ranges:
                stop_if_cancelled()
                diagram_chances(*given, space, results, cases, steps)
        found[:, piece] = results[:, : piece.stop - piece.start]
    return found
