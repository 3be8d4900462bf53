"""Evaluating a compiled BDD: many cases in doubles, or one in rationals or high precision."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise, product
from typing import Any

import gmpy2
import numpy as np

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.exact.diagrams import ExactPass, ProgramLists, draw_probabilities, rational_quadrature
from npi_fast.exact.systems import Urn, check_exact_work, denominator_bits
from npi_fast.systems.bdd.programs import Program
from npi_fast.systems.bdd.quadrature import beta_quadratures, gauss_points, lifetime_quadratures
from npi_fast.systems.type_data import NO_LIFETIMES, LifetimesByType, take_cases
from npi_kernels.arithmetic.lanes import REGISTER
from npi_kernels.systems.bdd import SUM_ROWS, evaluate_bdd
from npi_kernels.systems.layout import FAILED, TYPE, WORKED

LONG_BITS = 1152  # of a long float, so that no difference above 1e-300 is lost: 1e-347
_SLICE_WORK = 5e6  # nodes in one call: well under a second even in subnormal numbers
_BLOCK_POINTS = 2**20
_NODE_WORK = 10.0  # a node's three rational operations, in multiply-adds of short integers


class Draws:
    """Indexes the chances that a BDD's components fail, given earlier outcomes of the same type.

    Each of `rows` is (i, worked, failed): the odds of working are a + worked : b + failed, where
    (a, b) is the i-th pair of weights. `urns` counts the pairs. Each type has one, but a type with
    censored lifetimes breaks that formula, and needs another for each count of earlier outcomes.
    """

    def __init__(self, program: Program, types: int, with_lifetimes: Collection[int]) -> None:
        self.rows, self.urns, self._types = program.draws, types, types
        self._points, self._own = int(program.point_starts[-1]), dict[int, slice]()
        if not with_lifetimes:
            return
        drawn, before = self.rows[:, TYPE], self.rows[:, WORKED] + self.rows[:, FAILED]
        later = np.flatnonzero(np.isin(drawn, [*with_lifetimes]) & (before > 0))
        later = later[np.lexsort((-before[later], drawn[later]))]
        self._among, self._failed = before[later] + 1, self.rows[later, FAILED]
        present, starts, counts = np.unique(drawn[later], return_index=True, return_counts=True)
        self._own = dict(zip(present.tolist(), map(slice, starts, starts + counts), strict=True))
        self.rows, self.urns = self.rows.copy(), types + len(later)
        self.rows[later] = 0
        self.rows[later, TYPE] = np.arange(types, self.urns)

    def weights(self, first: Any, lifetimes: LifetimesByType) -> Floats:
        """The odds a : b that components work: each type's `first`, then later ones for lifetimes.

        The axes are outcome (a or b), part (two for a double-double), pair of weights, and case.
        The last case is repeated to fill a SIMD register.
        """
        parts, cases = len(first[0]), first[0][0].shape[1]
        found = np.empty((2, parts, self.urns, -(-cases // REGISTER) * REGISTER))
        for outcome, part in product(range(2), range(parts)):
            rows, given = found[outcome, part, : self._types], first[outcome][part]
            rows[:, :cases], rows[:, cases:] = given, given[:, -1:]
        for type_, own in self._own.items():
            later = found[:, :, self._types :][:, :, own]
            lifetimes[type_].fill_draws(self._among[own], self._failed[own], later)
        return found

    def blocks(self, cases: int) -> Iterator[slice]:
        """Slices of the cases, short enough that weights and quadratures take little memory."""
        return even_slices(cases, max(_BLOCK_POINTS // (self._points + self.urns), 2 * REGISTER))


def quadrature_points(program: Program, a: Floats, b: Floats, lifetimes: LifetimesByType) -> Floats:
    """All of a BDD's quadratures, stacked, for Beta(a, b) reliabilities given by type and case."""
    found = [np.empty((0, a.shape[1]))]
    for type_ in program.quadrature_types:
        points = gauss_points(program.by_quadrature[type_])
        if type_ in lifetimes:  # the last case may come again
            cases = np.minimum(np.arange(a.shape[1]), len(lifetimes[type_].curve_indices) - 1)
            found.append(lifetime_quadratures(lifetimes[type_].take(cases), points))
        else:
            found.append(beta_quadratures(a[type_], b[type_], points))
    return np.concatenate(found)


def in_doubles(
    program: Program, a: Floats, b: Floats, lifetimes: LifetimesByType = NO_LIFETIMES
) -> Floats:
    """Rows of P(system works) and P(fails), from odds a : b of working, by case and type."""
    nodes, modules, pairs = program.compact
    size = (2 * pairs + SUM_ROWS) * REGISTER
    space = np.empty(size + REGISTER)
    space = space[-space.ctypes.data // 8 % REGISTER :][:size]  # no register across two cache lines
    found, step_ranges = np.empty((2, len(a))), program.step_ranges(_SLICE_WORK)
    stride = REGISTER * max(int(_SLICE_WORK / program.work), 1)
    draws = Draws(program, a.shape[1], lifetimes)
    arrays = nodes, modules, program.stages, draws.rows, program.point_starts
    for piece in draws.blocks(len(a)):
        own = take_cases(lifetimes, piece)
        (works,), (fails,) = draws.weights([[a[piece].T], [b[piece].T]], own)
        points = quadrature_points(program, works, fails, own)
        results = np.empty((2, works.shape[1]))
        for first in range(0, results.shape[1], stride):
            cases = np.array([first, min(first + stride, results.shape[1])])
            for steps in step_ranges:
                stop_if_cancelled()
                evaluate_bdd(*arrays, works, fails, points, space, results, cases, steps)
        found[:, piece] = results[:, : piece.stop - piece.start]
    return found


def as_lists(program: Program) -> ProgramLists:
    """A compiled BDD's arrays as Python lists, for evaluation in exact rational arithmetic."""
    own = program.nodes, program.modules, program.first_node + len(program.nodes)
    nodes, modules, pairs = own if program.for_cofactors else program.compact
    rows = pairwise(program.stages.tolist())
    stages = [(range(row[0], end[0]), range(row[1], end[1])) for row, end in rows]
    draws, shares_pairs = program.draws.tolist(), not program.for_cofactors
    return ProgramLists(nodes.tolist(), modules.tolist(), stages, draws, pairs, shares_pairs)


@contextmanager
def exact_pass(
    program: Program, urns: Sequence[Urn], cases: int, extra_bits: int | None = None
) -> Iterator[ExactPass]:
    """Evaluate a BDD for one case in rationals or, given `extra_bits`, in multiprecision floats.

    `urns` has each type's weights for working and failing. Floats have LONG_BITS + extra_bits bits
    within the `with` block. The limit on work assumes `cases` such calls.
    """
    degrees = [program.by_quadrature[type_] for type_ in program.quadrature_types]
    # A rational quadrature has twice the points of Gauss's, and its weights cancel.
    work = program.work_with([degree + 1 for degree in degrees]) + sum(x * x for x in degrees)
    bits = sum(degree * math.log2(degree + 1) for degree in degrees)
    if exact := extra_bits is None:
        sizes = Counter(program.level_types[program.level_types >= 0].tolist())
        bits += denominator_bits([urns[type_] for type_ in sizes], [*sizes.values()])
    else:
        bits += LONG_BITS + extra_bits + 2 * sum(degrees)
    # Only the outermost modules have rationals of the full length.
    check_exact_work(_NODE_WORK * work * cases, bits * (program.mean_reach if exact else 1))
    with gmpy2.context(precision=int(bits) + 2):
        number, lists = (lambda x: x) if exact else gmpy2.mpfr, as_lists(program)
        draws = [*map(number, draw_probabilities(lists.draws, urns))]
        quadratures = [
            [(number(x), number(weight)) for x, weight in rational_quadrature(urns[type_], degree)]
            for type_, degree in zip(program.quadrature_types, degrees, strict=True)
        ]
        yield ExactPass(lists, draws, quadratures)
