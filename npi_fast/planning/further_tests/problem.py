"""The problem of choosing further tests: how plans are scored, and which types and orders matter.

A plan is an array of the successes that each testable type will have in all. A score's estimate
is the log odds of failure, which keep the digits of whichever probability is tiny.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.core.arguments import LARGEST_COUNT
from npi_fast.planning.further_tests.lower_probability import Counts, SystemUnderTest
from npi_fast.planning.search import Deadline, Incumbent, Score, SearchProblem, in_whole_units

TOLERANCE = 5e-12  # log odds that differ by less may be in either order
GREATEST_ODDS = 660.0  # beyond it on either side, a probability may have underflowed
_MOST_CACHED = 4096  # exact values
_MOST_PAIRED = 24  # types that are tried for symmetry two by two
# Successes per failure at which floats look for a type's effect. In a long series it shows where
# all are reliable, and behind much redundancy where none is.
_PROBES = (1, 30, 1000)


def log_ratio(top: mpq, bottom: mpq) -> float:
    """log(top / bottom) with all its digits, however near to 1 the ratio is, or far from it."""
    ratio = top / bottom
    return math.log1p(float(ratio - 1)) if 0.5 < ratio < 2 else float(gmpy2.log(ratio))


def target_score(p: Fraction) -> Score:
    """The score of a target lower probability p, for comparing with those of plans."""
    works = mpq(p.numerator, p.denominator)
    odds = log_ratio(1 - works, works) if 0 < p < 1 else math.copysign(math.inf, 0.5 - p)
    return Score(min(max(odds, -GREATEST_ODDS), GREATEST_ODDS), TOLERANCE, lambda: 1 - works)


@dataclass
class PlanProblem(SearchProblem[Counts]):
    """A system's test records, with the types that may have further tests and their prices."""

    records: SystemUnderTest
    types: Sequence[int]  # the system's index of the type at each position of a plan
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

    def restricted_to(self, positions: list[int]) -> "PlanProblem":
        """The problem in which only the types at these positions of a plan may have tests."""
        types = [self.types[t] for t in positions]
        return replace(self, types=types, prices=self.prices[positions])

    def cost(self, plans: Counts) -> Any:
        """The cost of a plan's further tests in whole units, or of each row of plans."""
        return (plans - self.start).astype(object) @ self.prices

    def most_affordable(self, plan: Counts, spare: int, most: Counts) -> Counts:
        """Each type's successes, up to `most`, if the money `spare` went to that type alone."""
        return plan + np.array(np.minimum(spare // self.prices, most - plan), np.int64)

    def odds(self, plans: Counts) -> Floats:
        """The log odds of the upper failure probability, for each row of plans."""
        works, fails = np.log(self.records.chances(self.types, plans, self.deadline))
        return np.asarray((fails - works).clip(-GREATEST_ODDS, GREATEST_ODDS))

    def neighbours(self, plan: Counts, steps: Any, types: Counts) -> Counts:
        """A copy of the plan for each t in `types`, in which type t alone has moved by steps[t]."""
        plans = np.tile(plan, (len(types), 1))
        plans[np.arange(len(types)), types] += np.broadcast_to(steps, plan.shape)[types]
        return plans

    def exact(self, plan: Counts) -> mpq | None:
        """A plan's exact upper failure probability; None if that would take too long."""
        return self._exact(plan.tobytes())

    def score(self, plan: Counts, odds: float | None = None) -> Score:
        odds = self.odds(plan[None])[0] if odds is None else odds
        return Score(odds, TOLERANCE, lambda: self.exact(plan), plan.tobytes())


def build_problem(
    records: SystemUnderTest,
    costs: Mapping[int, Fraction],
    budget: Fraction | None,
    deadline: Deadline,
) -> tuple[PlanProblem, int]:
    """The problem of the types that can have a test, and the budget in its units of cost."""
    tested, worked = (dict(zip(costs, x.tolist(), strict=True)) for x in records.counts([*costs]))
    absent = records.absent()
    types = [t for t in costs if t not in absent and (budget is None or costs[t] <= budget)]
    types = [t for t in types if tested[t] < LARGEST_COUNT]
    types.sort(key=lambda t: (-worked[t], t))  # the order in which they win ties
    prices, unit = in_whole_units([costs[t] for t in types])
    return PlanProblem(records, types, np.array(prices, object), deadline), (budget or 0) // unit


class PlanIncumbent(Incumbent[Counts]):
    """The best plan so far. A tie in cost and score goes to more tests for an earlier type."""

    problem: PlanProblem

    def __init__(self, problem: PlanProblem, target: Score | None) -> None:
        super().__init__(problem, target)
        self.symmetric_sets: list[Counts] = []  # of types, whose successes must not ascend

    def added(self) -> dict[int, int]:
        """The plan's further tests, by the system's index of each of the problem's types."""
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
    """The positions in a plan of the types whose tests help by more than rounding error."""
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
    """Of the types at the positions `among`, those whose tests help at all, by exact arithmetic.

    Once every type has a success, all states are possible, so a type that helps anywhere helps
    there. Most types that floats cannot see have no effect, so they are tried together.
    """
    ones, raised = np.ones((2, len(problem.types)), np.int64)
    raised[among] += 1
    if not len(among) or not problem.compare(problem.score(raised), problem.score(ones)):
        return []
    if len(among) == 1:
        return [int(among[0])]
    return [t for half in np.array_split(among, 2) for t in exactly_helpful(problem, half)]


def interchangeable_types(problem: PlanProblem, among: Counts) -> Iterator[Counts]:
    """Sets of types that can trade their successes with no change in cost or probability.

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
    """The sets of interchangeable types among some that are equally important to the system."""
    if _are_symmetric(problem, types, points):
        return [types]
    sets: list[list[int]] = []  # they may still trade places in part, as in two different pairs
    for t in types.tolist() if len(types) <= _MOST_PAIRED else ():
        for own in sets:
            if _are_symmetric(problem, np.array([own[0], t]), points):
                own.append(t)
                break
        else:
            sets.append([t])
    return [np.array(own) for own in sets if len(own) > 1]


def _are_symmetric(problem: PlanProblem, types: Counts, plans: Counts) -> bool:
    """Whether each plan keeps its exact probability when the given types are permuted."""
    for plan in plans:
        swapped, rotated = plan.copy(), plan.copy()  # a swap and a rotation generate every order
        swapped[types[:2]], rotated[types] = plan[types[1::-1]], np.roll(plan[types], 1)
        value = problem.exact(plan)
        if value is None or not value == problem.exact(swapped) == problem.exact(rotated):
            return False
    return True
