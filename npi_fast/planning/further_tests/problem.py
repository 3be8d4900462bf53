"""A problem of further tests, and comparing its plans however close they are.

A plan is an array of the successes that each testable type will have in all.

The best plan so far, and the order of plans.

From what the caller gave to a problem, or to the reason why there is no answer.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.arrays.unwrapping import is_from
from npi_fast.core.arguments import LARGEST_COUNT, listing, show, show_target
from npi_fast.errors import TooLargeError
from npi_fast.planning.further_tests.lower_probability import PERFECT, Counts, Records
from npi_fast.planning.search import Clock, as_amount, in_whole_units
from npi_fast.systems.inputs import as_mapping, without_repeats

TOLERANCE = 5e-12  # log odds that differ by less may be in either order
GREATEST_ODDS = 660.0  # beyond it on either side, a probability may have underflowed
_MOST_REMEMBERED = 4096


def log_ratio(top: mpq, bottom: mpq) -> float:
    """With all its digits, however near to 1 the ratio is, or far from it."""
    ratio = top / bottom
    return math.log1p(float(ratio - 1)) if 0.5 < ratio < 2 else float(gmpy2.log(ratio))


@dataclass
class Score:
    """An upper failure probability, as its log odds and on demand as a rational."""

    odds: float
    find_exact: Callable[[], mpq | None]
    plan: bytes | None = None  # whose it is

    @classmethod
    def of_target(cls, p: Fraction) -> "Score":
        works = mpq(p.numerator, p.denominator)
        odds = log_ratio(1 - works, works) if 0 < p < 1 else math.copysign(math.inf, 0.5 - p)
        return cls(min(max(odds, -GREATEST_ODDS), GREATEST_ODDS), lambda: 1 - works)

    @cached_property
    def exact(self) -> mpq | None:
        return self.find_exact()


@dataclass
class Problem:
    records: Records
    kinds: Sequence[int]  # the types to test, as places among the system's
    prices: NDArray[Any]  # of one test of each, in whole units, as Python's integers
    clock: Clock
    settled: bool = True  # whether every comparison so far was certain

    def __post_init__(self) -> None:
        tested, self.start = self.records.counts(self.kinds)
        self.most: Counts = self.start + (LARGEST_COUNT - tested)
        self.b: Floats = tested - self.start + 1.0  # the second shape, which no success changes
        self.sizes: Floats = self.records.sizes[self.kinds]
        self.shares: Floats = (self.prices / max(self.prices, default=1)).astype(float)
        self._exact: dict[bytes, mpq] = {}

    def of_only(self, places: list[int]) -> "Problem":
        kinds = [self.kinds[place] for place in places]
        return Problem(self.records, kinds, self.prices[places], self.clock)

    def cost(self, plans: Counts) -> Any:
        return (plans - self.start).astype(object) @ self.prices

    def within_reach(self, plan: Counts, spare: int, most: Counts) -> Counts:
        """How far each type could go, if it alone got what is left to spend."""
        return plan + np.array(np.minimum(spare // self.prices, most - plan), np.int64)

    def odds(self, plans: Counts) -> Floats:
        """The log odds of failure, which keep the digits of whichever side is tiny."""
        works, fails = np.log(self.records.chances(self.kinds, plans, self.clock))
        found: Floats = (fails - works).clip(-GREATEST_ODDS, GREATEST_ODDS)
        return found

    def exact(self, plan: Counts) -> mpq | None:
        """The upper failure probability; None if that takes too long."""
        key = plan.tobytes()
        if key not in self._exact:
            if (value := self.records.exact_failure(self.kinds, plan, self.clock)) is None:
                return None
            if len(self._exact) >= _MOST_REMEMBERED:
                self._exact.clear()
            self._exact[key] = value
        return self._exact[key]

    def score(self, plan: Counts, odds: float | None = None) -> Score:
        odds = self.odds(plan[None])[0] if odds is None else odds
        return Score(odds, lambda: self.exact(plan), plan.tobytes())

    def compare(self, one: Score, other: Score) -> int | None:
        """-1 if the first fails less, 1 if more, 0 if they are equal, and None if none can tell."""
        if abs(one.odds - other.odds) > TOLERANCE:
            return -1 if one.odds < other.odds else 1
        if one.plan is not None and one.plan == other.plan:
            return 0
        if one.exact is None or other.exact is None:
            self.settled = False
            return None
        return int(one.exact > other.exact) - int(one.exact < other.exact)

    def meets(self, score: Score, target: Score) -> bool:
        return self.compare(score, target) in (-1, 0)


def varied(plan: Counts, steps: Any, kinds: Counts | None = None) -> Counts:
    """A row for each of some types, in which that type alone has taken its step."""
    kinds = np.arange(len(plan)) if kinds is None else kinds
    plans = np.tile(plan, (len(kinds), 1))
    plans[np.arange(len(kinds)), kinds] += np.broadcast_to(steps, plan.shape)[kinds]
    return plans


class Best:
    """For a target the cheapest comes first, and for a budget the most reliable.

    Of plans that are equal in both, it is the one with the most for the problem's first type, then
    for its second, and so on.
    """

    def __init__(self, problem: Problem, target: Score | None) -> None:
        self.problem, self.target = problem, target
        self.twins: list[Counts] = []  # sets of interchangeable types
        self._held = problem.start, problem.score(problem.start), 0  # one name, for Ctrl-C
        self.is_valid = target is None

    @property
    def plan(self) -> Counts:
        return self._held[0]

    @property
    def score(self) -> Score:
        return self._held[1]

    @property
    def cost(self) -> int:
        return self._held[2]

    @property
    def added(self) -> dict[int, int]:
        """The further tests of each of the problem's types."""
        return dict(zip(self.problem.kinds, (self.plan - self.problem.start).tolist(), strict=True))

    def hold(self, plan: Counts, score: Score) -> None:
        """Take a plan that is valid, and no worse."""
        self._held, self.is_valid = (plan, score, self.problem.cost(plan)), True

    def _without_waste(self, plan: Counts, score: Score) -> Counts:
        """Beside a type that has no success, and so always fails, another may be of no use."""
        problem = self.problem
        if plan.all():
            return plan
        tested = np.flatnonzero(plan > problem.start)
        odds = problem.odds(varied(plan, problem.start - plan, tested))
        for kind in tested[odds <= score.odds + TOLERANCE]:
            without = plan.copy()
            without[kind] = problem.start[kind]
            if problem.compare(problem.score(without), score) == 0:
                plan = without
        return plan

    def offer(self, plan: Counts, odds: float | None = None) -> bool:
        """Take a plan if it is better. For a budget, it must be within it."""
        problem, plan = self.problem, plan.copy()
        for kinds in self.twins:  # the earlier have more to start with, so this order is open
            plan[kinds] = np.sort(plan[kinds])[::-1]
        if np.array_equal(plan, self.plan):
            return False
        score, cost = problem.score(plan, odds), problem.cost(plan)
        if self.target is not None:
            if (self.is_valid and cost > self.cost) or not problem.meets(score, self.target):
                return False
            if not self.is_valid or cost < self.cost:
                self.hold(plan, score)
                return True
        order = problem.compare(score, self.score)
        if order is None:
            order = int(np.sign(score.odds - self.score.odds))
        if order > 0:
            return False
        if order < 0:
            self.hold(plan, score)  # the time may run out in the next step
        plan = self._without_waste(plan, score)
        cost = problem.cost(plan)
        if order == 0 and (-cost, plan.tolist()) <= (-self.cost, self.plan.tolist()):
            return False
        self.hold(plan, problem.score(plan, score.odds))
        return True


def _names_in(tests: Any) -> set[str]:
    """A DataFrame may have the types in its index, its header or any column."""
    if not is_from(tests, "pandas", "DataFrame"):
        return {*map(str, tests.keys())}
    cells = (cell for cell in tests.to_numpy().flat if isinstance(cell, str))
    return {*map(str, (*tests.index, *tests.columns, *cells))}


def as_costs(costs: Any, records: Records, tests: Any) -> dict[int, Fraction]:
    """The cost of a test, for the place of each type that may have some, in the system's order."""
    if costs is None:
        return dict.fromkeys(records.counted, Fraction(1))
    if is_from(costs, "pandas", "Series"):
        costs = without_repeats("costs", costs.index, costs.array)
    costs, types = as_mapping("costs", costs, "the cost of a test"), records.types
    # As in the data, a component such as 7 is a type of its own name, which is that as text.
    costs = {str(name): cost for name, cost in costs.items()}
    # Data may cover a whole plant, and so may costs. Any other name is a slip, and would leave
    # its type untested.
    named = {*types, *_names_in(tests)}
    if strange := [name for name in costs if name not in named]:
        raise ValueError(f"costs has {listing(strange)}, but the types are {listing(types)}")
    kinds, counted = [kind for kind, name in enumerate(types) if name in costs], {*records.counted}
    if known := [types[kind] for kind in kinds if kind not in counted]:
        raise ValueError(
            f"costs has {listing(known)}, but tests cannot change a Known probability; "
            "give counts (n, s) for it, or leave it out of costs"
        )
    return {
        kind: as_amount(f"the cost of {show(types[kind])}", costs[types[kind]], may_be_zero=False)
        for kind in kinds
    }


def posed(
    records: Records, costs: Mapping[int, Fraction], budget: Fraction | None, clock: Clock
) -> tuple[Problem, int]:
    """The problem of the types that can have a test, and the budget in its units.

    The types are in the order in which they win ties.
    """
    tested, worked = (dict(zip(costs, x.tolist(), strict=True)) for x in records.counts([*costs]))
    absent = records.absent()
    kinds = [
        kind
        for kind in sorted(costs, key=lambda kind: (-worked[kind], kind))
        if kind not in absent
        and tested[kind] < LARGEST_COUNT
        and (budget is None or costs[kind] <= budget)
    ]
    prices, unit = in_whole_units([costs[kind] for kind in kinds])
    return Problem(records, kinds, np.array(prices, object), clock), (budget or 0) // unit


def _probability(works: float, fails: float) -> str:
    return f"1 - {fails:.6g}" if 0 < fails < 1e-4 else f"{works:.10g}"


def reachable(problem: Problem, target: Fraction, costs: Mapping[int, Fraction]) -> Score:
    """The score of the greatest plan, which meets the target; or else the reason why none does."""
    records, goal = problem.records, Score.of_target(target)
    greatest = problem.score(problem.most)
    if target < 1 and problem.meets(greatest, goal):
        return greatest
    plans = np.array([problem.start, problem.most, np.full_like(problem.most, PERFECT)])
    now, at_most, limit = (_probability(*x) for x in records.chances(problem.kinds, plans).T)
    start = f"no further tests reach the target {show_target(target)}: "
    if not costs:
        raise ValueError(f"{start}there is no type to test, so the lower probability stays {now}")
    now_score, limit_score = problem.score(plans[0]), problem.score(plans[2])
    order = problem.compare(limit_score, goal)
    if order is None and target < 1:
        raise TooLargeError(
            f"the target {show_target(target)} is within rounding of {limit}, which the system's "
            "lower probability only approaches, and the system is too large to tell them apart "
            "exactly; give a lower target"
        )
    if problem.compare(limit_score, now_score) == 0:
        raise ValueError(
            f"{start}no type that may be tested can help, so the lower probability stays {now}"
        )
    if order == 1 or (order == 0 and target < 1):
        others = [name for kind, name in enumerate(records.types) if kind not in costs]
        why = f"the types that are not tested ({listing(others)})" if others else "its structure"
        raise ValueError(
            f"{start}because of {why}, the system's lower probability only approaches {limit}, "
            "however many tests succeed"
        )
    if target == 1:
        raise ValueError(f"{start}no number of tests gives certainty")
    raise ValueError(f"{start}counts stop at 1e15, and so many tests of each type give {at_most}")
