"""The stages of the search for a plan, from the quickest to the proof."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from npi_fast.planning.further_tests import descent, posing, rays, relevance
from npi_fast.planning.further_tests.best import Best
from npi_fast.planning.further_tests.clock import Clock
from npi_fast.planning.further_tests.problem import Problem, Score
from npi_fast.planning.further_tests.records import Records
from npi_fast.planning.further_tests.search import Search

_ROUGH_ROUNDS = 2
_SHARE_FOR_A_ROUGH_ROUND = 0.2


class Solver:
    """At any moment, `best` is the best plan that it has found."""

    def __init__(
        self,
        records: Records,
        costs: dict[int, Fraction],
        target: Fraction | None,
        budget: Fraction | None,
        clock: Clock,
    ) -> None:
        self._costs, self._target, self._clock = costs, target, clock
        self._whole, self._budget = posing.posed(records, costs, budget, clock)
        self._goal = None if target is None else Score.of_target(target)
        self.best, self.is_proven = Best(self._whole, self._goal), False

    def start(self) -> None:
        """Find a valid plan from a few values, whatever the time."""
        problem, best, goal = self._whole, self.best, self._goal
        if goal is None or self._target is None:
            self.is_proven = not problem.kinds
            descent.spread_evenly(problem, best, self._budget)
        elif self._is_met(self._target, goal):
            best.is_valid = self.is_proven = True
        else:
            best.hold(problem.most, posing.reachable(problem, self._target, self._costs))
            rays.reach_roughly(problem, best, goal)

    def _is_met(self, target: Fraction, goal: Score) -> bool:
        if target == 1:
            return self._whole.records.is_certain()
        return not target or self._whole.meets(self.best.score, goal)

    def finish(self) -> None:
        """Improve the plan, and prove it, as far as the time allows."""
        whole = self._whole
        with self._clock.keeping():
            if rough := whole.records.rough(len(whole.kinds)):
                for _ in range(_ROUGH_ROUNDS):
                    self._follow(replace(whole, records=rough))
            seen = relevance.visibly_helpful(whole)
            self._descend(seen)
            whole.settled = True  # what follows meets again whatever doubt matters
            helpful = [*seen, *relevance.invisibly_helpful(whole, seen)]
            if self._narrow(helpful):
                self.is_proven = self._search() and whole.settled

    def _follow(self, rough: Problem) -> None:
        """Solve a rough problem that is quick, and take its proportions."""
        whole, best = self._whole, self.best
        score = rough.score(best.plan)
        guide = Best(rough, self._goal and score)
        guide.hold(best.plan, score)
        with self._clock.keeping(_SHARE_FOR_A_ROUGH_ROUND):
            descent.improve(rough, guide, self._budget)
        if self._goal:
            rays.reach_along(whole, best, self._goal, guide.plan)
        else:
            best.offer(guide.plan)

    def _narrow(self, places: Sequence[int]) -> bool:
        """Go on with just these types of the whole problem, if they can meet the target."""
        before, problem = self.best, self._whole.of_only(sorted(places))
        best, added = Best(problem, self._goal), before.added
        best.offer(problem.start + np.array([added.get(x, 0) for x in problem.kinds], np.int64))
        if self._goal and not best.is_valid and best.offer(problem.most):
            rays.reach_roughly(problem, best, self._goal)
        if best.is_valid:
            self.best = best
        return best.is_valid

    def _descend(self, places: Sequence[int]) -> None:
        if places and self._narrow(places):
            descent.improve(self.best.problem, self.best, self._budget)

    def _search(self) -> bool:
        """Whether every comparison on the way was certain."""
        problem, best = self.best.problem, self.best
        if not problem.kinds:
            return True
        problem.settled = True
        if self._goal:
            Search(problem, best, None).run()
            descent.spend(problem, best, best.cost)
        Search(problem, best, best.cost if self._goal else self._budget).run()
        return problem.settled
