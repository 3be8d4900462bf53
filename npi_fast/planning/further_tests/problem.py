"""The problem of choosing further tests: how plans are scored, and which types and orders matter.

A plan is an array of the successes that each testable type will have in all. A score's estimate
is the log odds of failure, which keep the digits of whichever probability is tiny.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from npi_fast.arrays.checked import Floats
from npi_fast.core.arguments import LARGEST_COUNT
from npi_fast.errors import TooLargeError
from npi_fast.planning.search import Deadline, Incumbent, Score, SearchProblem, log_ratio
from npi_fast.systems import type_names, type_sizes
from npi_fast.systems.base import System, for_data
from npi_fast.systems.evaluators import BLOCK_VALUES, Evaluator, evaluator_for, probabilities
from npi_fast.systems.subsystems import Counts
from npi_fast.systems.type_data import TypeData, UrnBatch
from npi_kernels.arithmetic.lanes import REGISTER

PERFECT = -1  # in place of a type's successes: it never fails
TOLERANCE = 5e-12  # log odds that differ by less may be in either order
MAX_ODDS = 660.0  # beyond it on either side, a probability may have underflowed
_SECONDS_OF_ALL_EXACT_WORK = 30  # that a system allows
_SECONDS_A_BATCH = 0.05  # between looks at the clock
_SLOW_WORK = 2e8  # nodes, to try a step for every type: about 0.2 s
_LEAST_SAVING = 8  # times less work, for which a rough value is worth having
_MOST_CACHED = 4096  # exact values
_MOST_PAIRED = 24  # types that are tried for symmetry two by two
# Successes per failure at which floats look for a type's effect. In a long series it shows where
# all are reliable, and behind much redundancy where none is.
_PROBES = (1, 30, 1000)


def target_score(p: Fraction) -> Score:
    """The score of a target lower probability p, for comparing with those of plans."""
    works = mpq(p.numerator, p.denominator)
    odds = log_ratio(1 - works, works) if 0 < p < 1 else math.copysign(math.inf, 0.5 - p)
    return Score(min(max(odds, -MAX_ODDS), MAX_ODDS), TOLERANCE, lambda: 1 - works)


class SystemUnderTest:
    """A system and its test data, giving the lower probability after further successful tests.

    A plan is an array of each testable type's total successes, or `PERFECT` if it cannot fail.
    """

    def __init__(self, system: System, data: TypeData) -> None:
        self.types, self.sizes = type_names(system), np.array(type_sizes(system), float)
        self.data, self._urns, self._exact_urns = data, data.batch(), data.urns()
        self._system = for_data(system, data)
        self.evaluator = evaluator_for(self._system, data.known)
        self._now = np.array(self.evaluator.floats(self._urns))
        self.approximation: Evaluator | None = None  # in a `quick_copy`
        self._batch_size, self.batch_seconds, self._exact_seconds = REGISTER, 0.0, 0.0

    @property
    def is_slow(self) -> bool:
        """Whether evaluating even the smallest batch of test plans takes over 0.05 seconds."""
        return self._batch_size == REGISTER and self.batch_seconds > _SECONDS_A_BATCH

    def is_certain(self) -> bool:
        """Whether the system's lower probability of working is exactly 1 already."""
        return self.evaluator.certain_outcomes(self._exact_urns)[1]

    @cached_property
    def sections(self) -> Counts:
        """For each type, a label for the independent block in series that holds its components."""
        if not (links := self.evaluator.series_links()):
            return np.zeros(len(self.types), np.int64)
        ends = np.transpose(links)
        graph = coo_array((np.ones(len(links)), tuple(ends)), shape=(ends.max() + 1,) * 2)
        labels = connected_components(graph, directed=False)[1]
        return np.asarray(labels[: len(self.types)], np.int64)

    def quick_copy(self, testable: int) -> "SystemUnderTest | None":
        """This system with independent components, if that speeds up trying `testable` types."""
        independent, work = self.evaluator.rough(), self.evaluator.work
        if independent and work * testable > _SLOW_WORK and _LEAST_SAVING * independent.work < work:
            rough = copy(self)
            rough.approximation, rough.batch_seconds = independent, 0.0
            return rough
        return None

    def counts(self, types: list[int]) -> tuple[Counts, Counts]:
        """The numbers of tests so far, and of successes, for each of some types."""
        a, b = (side[0, types].astype(np.int64) for side in self._urns[:2])
        return a + b - 1, a

    def _chances(self, types: list[int], plans: Counts) -> Floats:
        a, b = (side.repeat(len(plans), axis=0) for side in self._urns[:2])
        a[:, types] = abs(plans)
        b[:, types] *= plans != PERFECT
        batch, rough = UrnBatch(a, b, self.data.known), self.approximation
        return np.array(rough.floats(batch) if rough else probabilities(self._system, batch))

    def chances(self, types: list[int], plans: Counts, deadline: Deadline | None = None) -> Floats:
        """Two rows, with a column for each plan: the lower probability of working, and 1 minus that."""
        if len(plans) == 1 and not self.approximation and (plans == self._urns.a[:, types]).all():
            return self._now
        found, done = np.empty((2, len(plans))), 0
        while done < len(plans):
            if deadline:
                deadline.check(2 * self.batch_seconds)  # this batch, and the value of the result
            piece, started = plans[done : done + self._batch_size], time.monotonic()
            found[:, done : done + len(piece)] = self._chances(types, piece)
            done, self.batch_seconds = done + len(piece), time.monotonic() - started
            if self.batch_seconds > 2 * _SECONDS_A_BATCH:
                self._batch_size = max(self._batch_size // 2, REGISTER)
            elif self.batch_seconds < _SECONDS_A_BATCH and len(piece) == self._batch_size:
                self._batch_size *= 1 + (self._batch_size * len(self.types) < BLOCK_VALUES)
        return found

    def exact_failure(self, types: list[int], plan: Counts, deadline: Deadline) -> mpq | None:
        """A plan's exact upper probability of failing; None if that would take too long."""
        if self.approximation:
            return None
        deadline.check(self._exact_seconds)
        urns, started = [*self._exact_urns], time.monotonic()
        for type_, a in zip(types, plan.tolist(), strict=True):
            urns[type_] = urns[type_]._replace(a=abs(a), b=urns[type_].b * (a != PERFECT))
        try:
            share = round(_SECONDS_OF_ALL_EXACT_WORK / deadline.exact_seconds)
            works = self.evaluator.exact(urns, share)
        except TooLargeError:
            return None
        self._exact_seconds = time.monotonic() - started
        return 1 - works


@dataclass
class PlanProblem(SearchProblem[Counts]):
    """A system's test records, with the types that may have further tests and their prices."""

    records: SystemUnderTest
    types: list[int]  # the system's index of the type at each position of a plan
    prices: NDArray[Any]  # of one test of each, in whole units, as Python's integers
    deadline: Deadline

    def __post_init__(self) -> None:
        records, types, deadline = self.records, self.types, self.deadline
        tested, self.start = records.counts(types)
        self.most: Counts = self.start + (LARGEST_COUNT - tested)
        self.b: Floats = tested - self.start + 1.0  # failures + 1, which no success changes
        self.sizes: Floats = records.sizes[types]  # components of each type
        self.relative_prices: Floats = (self.prices / max(self.prices, default=1)).astype(float)
        self._exact = lru_cache(_MOST_CACHED)(
            lambda key: records.exact_failure(types, np.frombuffer(key, np.int64), deadline)
        )

    def cost(self, plans: Counts) -> Any:
        """The cost of a plan's further tests in whole units, or of each row of plans."""
        return (plans - self.start).astype(object) @ self.prices

    def most_affordable(self, plan: Counts, spare: int, most: Counts) -> Counts:
        """Each type's total successes, up to `most`, if `plan` spent `spare` more on it alone."""
        return plan + np.array(np.minimum(spare // self.prices, most - plan), np.int64)

    def odds(self, plans: Counts) -> Floats:
        """The log odds of the upper failure probability, for each row of plans."""
        works, fails = np.log(self.records.chances(self.types, plans, self.deadline))
        return np.asarray((fails - works).clip(-MAX_ODDS, MAX_ODDS))

    def neighbours(self, plan: Counts, steps: Any, types: Counts) -> Counts:
        """A copy of `plan` for each t in `types`, with steps[t] more successes for type t alone."""
        plans = np.tile(plan, (len(types), 1))
        plans[np.arange(len(types)), types] += np.broadcast_to(steps, plan.shape)[types]
        return plans

    def exact(self, plan: Counts) -> mpq | None:
        """A plan's exact upper failure probability; None if that would take too long."""
        return self._exact(plan.tobytes())

    def score(self, plan: Counts, odds: float | None = None) -> Score:
        odds = self.odds(plan[None])[0] if odds is None else odds
        return Score(odds, TOLERANCE, lambda: self.exact(plan), plan.tobytes())


class PlanIncumbent(Incumbent[Counts]):
    """The best plan of further tests so far. Of equal plans, it favours testing earlier types."""

    problem: PlanProblem
    symmetric_sets: tuple[Counts, ...] = ()  # of types, whose successes must not ascend

    def added(self) -> dict[int, int]:
        """The number of further tests in this plan for each testable type, keyed by type index."""
        more = self.solution - self.problem.start
        return dict(zip(self.problem.types, more.tolist(), strict=True))

    def offer(self, solution: Counts, estimate: float | None = None) -> bool:
        plan = solution.copy()
        for types in self.symmetric_sets:  # the earlier start with more, so this order is feasible
            plan[types] = np.sort(plan[types])[::-1]
        return not np.array_equal(plan, self.solution) and super().offer(plan, estimate)

    def _break_tie(self, plan: Counts, score: Score) -> bool:
        """Drop a plan's useless tests, and take it if it then wins a tie with the incumbent."""
        problem = self.problem
        if not plan.all():  # beside a type with no success, which always fails, one may be useless
            tested = np.flatnonzero(plan > problem.start)
            odds = problem.odds(problem.neighbours(plan, problem.start - plan, tested))
            for t in tested[odds <= score.estimate + TOLERANCE]:
                without = plan.copy()
                without[t] = problem.start[t]
                if problem.compare(problem.score(without), score) == 0:
                    plan = without
        if wins := (-problem.cost(plan), plan.tolist()) > (-self.cost, self.solution.tolist()):
            self.hold(plan, problem.score(plan, score.estimate))
        return wins


def visibly_helpful(problem: PlanProblem) -> list[int]:
    """The indices of the testable types whose further tests raise reliability beyond rounding."""
    unseen, helpful = np.arange(len(problem.types)), list[int]()
    for ratio in _PROBES:
        if len(unseen):
            plan = np.minimum(ratio * problem.b, problem.most - 1).astype(np.int64)
            raised = problem.neighbours(plan, problem.most - plan, unseen)
            odds = problem.odds(np.vstack([plan, raised]))
            seen = odds[0] - odds[1:] > TOLERANCE
            helpful, unseen = [*helpful, *unseen[seen].tolist()], unseen[~seen]
    return helpful


def exactly_helpful(problem: PlanProblem, among: Counts) -> list[int]:
    """Of the testable types `among`, those whose tests raise reliability at all, found exactly.

    Once every type has a success, all component states are possible, so it is enough to try one
    success each. Most types with no effect in floats have none at all, so they are tried together.
    """
    ones, raised = np.ones((2, len(problem.types)), np.int64)
    raised[among] += 1
    if not len(among) or not problem.compare(problem.score(raised), problem.score(ones)):
        return []
    if len(among) == 1:
        return [int(among[0])]
    return [t for half in np.array_split(among, 2) for t in exactly_helpful(problem, half)]


def interchangeable_types(problem: PlanProblem, among: Counts) -> Iterator[Counts]:
    """Sets of types that can swap test counts with no change in a plan's cost or reliability.

    That is an identity of polynomials. Floats find candidates, and it is then tested exactly at two
    points drawn from 4e18 counts a type. A false one passes with a chance of (components / 4e18)².
    """
    alike = defaultdict(list)
    for t in among.tolist():
        alike[problem.prices[t], problem.b[t], problem.sizes[t]].append(t)
    points = np.random.default_rng(0).integers(1, 2**62, (2, len(problem.most)))
    plan = np.minimum(3 * problem.b * problem.sizes * len(problem.b), problem.most).astype(np.int64)
    for group in (np.array(types) for types in alike.values() if len(types) > 1):
        odds = problem.odds(problem.neighbours(plan, -(plan // 2), group))
        ranks = np.argsort(odds)
        for types in np.split(group[ranks], np.flatnonzero(np.diff(odds[ranks]) > TOLERANCE) + 1):
            if len(types) > 1 and problem.exact(points[0]) is not None:
                yield from _symmetric_sets(problem, np.sort(types), points)


def _symmetric_sets(problem: PlanProblem, types: Counts, points: Counts) -> list[Counts]:
    """Subsets of `types` that can swap test counts with no effect, checked at plans `points`."""
    if _are_symmetric(problem, types, points):
        return [types]
    # Some may still trade places, as in two different pairs. A set goes by its first type.
    sets: dict[int, list[int]] = defaultdict(list)
    for t in types.tolist() if len(types) <= _MOST_PAIRED else ():
        matches = (first for first in sets if _are_symmetric(problem, np.array([first, t]), points))
        sets[next(matches, t)].append(t)
    return [np.array(own) for own in sets.values() if len(own) > 1]


def _are_symmetric(problem: PlanProblem, types: Counts, plans: Counts) -> bool:
    """Whether each test plan is exactly as reliable with the counts of `types` in any order."""
    for plan in plans:
        swapped, rotated = plan.copy(), plan.copy()  # a swap and a rotation generate every order
        swapped[types[:2]], rotated[types] = plan[types[1::-1]], np.roll(plan[types], 1)
        value = problem.exact(plan)
        if value is None or not value == problem.exact(swapped) == problem.exact(rotated):
            return False
    return True
