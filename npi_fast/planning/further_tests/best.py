"""The best plan so far, and the order of plans."""

import numpy as np

from npi_fast.planning.further_tests.problem import TOLERANCE, Problem, Score, varied
from npi_fast.planning.further_tests.records import Counts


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
