"""Branch and bound over boxes of plans.

Types that are interchangeable, so that a search need see only one order of their counts.

The stages of the search for a plan, from the quickest to the proof.

Which types can help at all.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from npi_fast.arrays.checked import Floats
from npi_fast.planning.further_tests import heuristics
from npi_fast.planning.further_tests import problem as posing
from npi_fast.planning.further_tests.lower_probability import Counts, Records
from npi_fast.planning.further_tests.problem import TOLERANCE, Best, Problem, Score, varied
from npi_fast.planning.further_tests.relaxations import (
    Minorant,
    Relaxation,
    listed,
    log_ratios,
    minorant,
    narrowed,
)
from npi_fast.planning.search import Clock

_MOST_PAIRED = 24  # types that are tried for symmetry two by two


def _are_symmetric(problem: Problem, kinds: Counts, plan: Counts) -> bool:
    """A swap and a rotation generate every order."""
    swapped, rotated = plan.copy(), plan.copy()
    swapped[kinds[:2]], rotated[kinds] = plan[kinds[1::-1]], np.roll(plan[kinds], 1)
    value = problem.exact(plan)
    return value is not None and value == problem.exact(swapped) == problem.exact(rotated)


def interchangeable_types(problem: Problem, among: Counts) -> Iterator[Counts]:
    """Sets of types that can trade their successes with no change in cost or probability.

    That is an identity of polynomials. Floats find candidates, and it is then tested exactly at two
    points drawn from 4e18 counts a type. A false one passes with a chance of (components / 4e18)².
    """
    alike = defaultdict(list)
    for kind in among.tolist():
        alike[problem.prices[kind], problem.b[kind], problem.sizes[kind]].append(kind)
    points = np.random.default_rng(0).integers(1, 2**62, (2, len(problem.most)))
    level = np.minimum(3 * problem.b * problem.sizes * len(problem.b), problem.most)
    level = level.astype(np.int64)
    for group in (np.array(kinds) for kinds in alike.values() if len(kinds) > 1):
        odds = problem.odds(varied(level, -(level // 2), group))
        ranks = np.argsort(odds)
        for kinds in np.split(group[ranks], np.flatnonzero(np.diff(odds[ranks]) > TOLERANCE) + 1):
            yield from _symmetric_sets(problem, np.sort(kinds), points)


def _symmetric_sets(problem: Problem, kinds: Counts, points: Counts) -> list[Counts]:
    """Types may weigh the same and yet not trade places, as in two different pairs."""

    def passes(some: Counts) -> bool:
        return all(_are_symmetric(problem, some, point) for point in points)

    if len(kinds) < 2 or problem.exact(points[0]) is None:
        return []
    if passes(kinds):
        return [kinds]
    if len(kinds) > _MOST_PAIRED:
        return []
    sets: list[list[int]] = []
    for kind in kinds.tolist():
        home = next((own for own in sets if passes(np.array([own[0], kind]))), None)
        if home is None:
            sets.append([kind])
        else:
            home.append(kind)
    return [np.array(own) for own in sets if len(own) > 1]


_MOST_LISTED = 2048  # plans; listing more takes longer than splitting their box
_MOST_SAMPLED = 16  # plans tried from a list that is not whole
_EXACT_PLANS_A_TYPE = 16  # listing more takes longer than exact bounds do
_SHARE_FOR_TWINS = 0.5  # of the time that is left
_NOISY = 8  # a gap of fewer times the floats' error calls for exact values
_SHARES = np.array([0, 1, 0.5, 0.25, 0.1])[:, None]
_NARROWING = 0.7  # a box is bounded again, not split, while its gap shrinks to this share


@dataclass
class _Box:
    least: Counts
    most: Counts
    point: Counts  # a guess at its best plan
    rates: Floats  # and at the rates of its relaxation
    exact: bool = False  # whether floats are too coarse for it
    gap: float = math.inf  # when it was last bounded


class Search:
    """Offers every plan that could beat the best.

    With a budget, those are within it and as reliable as the best. Without one, they meet the
    target for less than the best costs.
    """

    def __init__(self, problem: Problem, best: Best, budget: int | None) -> None:
        self._problem, self._best, self._given = problem, best, budget
        self._target = best.target if budget is None else None
        self._knows_twins = False

    @property
    def _budget(self) -> int:
        return self._best.cost - 1 if self._given is None else self._given

    @property
    def _cutoff(self) -> Score:
        return self._target or self._best.score

    def run(self) -> None:
        problem = self._problem
        boxes = [_Box(problem.start, problem.most, self._best.plan, self._first_rates())]
        while boxes:
            problem.clock.check()
            boxes += self._visit(boxes.pop())

    def _first_rates(self) -> Floats:
        problem, plan = self._problem, self._best.plan
        steps = np.minimum(plan // 1000 + 1, problem.most - plan)
        logs = -np.logaddexp(0, -problem.odds(np.vstack([plan, varied(plan, steps)])))
        prices = problem.shares
        rates: Floats = prices * np.max((logs[0] - logs[1:]) / steps.clip(1) / prices)
        return rates

    def _tightened(self, least: Counts, most: Counts) -> tuple[Counts, Counts, int] | None:
        """The box within the budget and with twins in order, and the most that it can spend."""
        problem, least, most = self._problem, least.copy(), most.copy()
        for kinds in self._best.twins:
            least[kinds] = np.maximum.accumulate(least[kinds][::-1])[::-1]
            most[kinds] = np.minimum.accumulate(most[kinds])
        spare = self._budget - problem.cost(least)
        if spare < 0 or (least > most).any():
            return None
        most = problem.within_reach(least, spare, most)
        return least, most, self._budget - spare % (math.gcd(*problem.prices[least < most]) or 1)

    def _is_hopeless(self, least: Counts, most: Counts) -> bool:
        """By its most reliable corner, and its cheapest."""
        order = self._problem.compare(self._problem.score(most), self._cutoff)
        if order == 0 and self._target is None:
            return bool(self._problem.cost(least) > self._best.cost)
        return order is None or order > 0

    def _offer(self, plans: Counts) -> bool:
        """Whether the budget fell, so that cheaper plans of the same box have yet to be seen."""
        problem, odds = self._problem, self._problem.odds(plans)
        close = np.flatnonzero(odds <= self._cutoff.odds + TOLERANCE)
        keys = problem.cost(plans[close]) if self._target else odds[close]
        for row in close[np.argsort(keys, kind="stable")]:
            if self._best.offer(plans[row], odds[row]) and self._target:
                heuristics.scale_back(problem, self._best, self._target)
                return True
        return False

    def _bound(self, box: _Box, budget: int) -> tuple[Minorant, Relaxation, float] | None:
        """With the gap between them. Each kind of arithmetic stands in where the other fails."""
        problem, point = self._problem, box.point.clip(box.least, box.most)
        sides = box.least, box.most
        found = minorant(problem, sides, point, box.rates, self._cutoff, box.exact)
        # A box too narrow for floats is worth more work in them only for the sake of a proof.
        if found is None and (problem.settled or not box.exact):
            found = minorant(problem, sides, point, box.rates, self._cutoff, not box.exact)
            box.exact = True
        if found is None:
            return None
        spare = budget - problem.cost(found.curves.anchor)
        relaxed = found.curves.relax(*sides, problem.prices, spare, box.rates.max())
        return found, relaxed, found.level - relaxed.bound + relaxed.rounding

    def _next_point(self, box: _Box, found: Minorant, relaxed: Relaxation) -> Counts:
        """A tangent plane is too flat, so its optimum lies beyond the true one."""
        anchor, tangent = found.curves.anchor, found.curves.bend > 0
        moves = np.rint(_SHARES * (relaxed.under - anchor) * tangent).astype(np.int64)
        if abs(moves).max() > 1:
            ratios = log_ratios(self._problem, anchor + moves, self._cutoff, box.exact)
            if ratios is not None:
                anchor = anchor + moves[1 + np.argmin(ratios[0][:-1] + moves[1:] @ relaxed.rates)]
        return np.where(tangent, anchor, relaxed.under)

    def _visit(self, box: _Box) -> list[_Box]:
        """What is left of a box, with the most promising part last."""
        problem, tight = self._problem, self._tightened(box.least, box.most)
        if tight is None or self._is_hopeless(*tight[:2]):
            return []
        box.least, box.most, budget = tight
        if problem.cost(box.most) <= budget:
            return [box] * self._offer(box.most[None])
        if (bounded := self._bound(box, budget)) is None:
            problem.settled = False
            return []
        found, relaxed, gap = bounded
        if gap < 0:
            return []
        sides = narrowed(found.curves, relaxed, gap, box.least, box.most)
        if (tight := self._tightened(*sides)) is None:
            return []
        least, most, budget = tight
        left = _Box(
            least, most, self._next_point(box, found, relaxed), relaxed.rates, box.exact, gap
        )
        if 0 < gap < _NARROWING * box.gap or np.array_equal(least, most):
            return [left]
        twins, before = self._best.twins, self._best.plan
        plans, is_whole = listed(
            problem, found.curves, relaxed, gap, (least, most), budget, twins, _MOST_LISTED
        )
        sums = found.curves.values(plans).sum(axis=1)
        ranked = np.argsort(sums, kind="stable")[: (sums <= found.level + relaxed.rounding).sum()]
        left.exact |= gap < _NOISY * found.noise
        is_whole &= not left.exact or len(ranked) <= _EXACT_PLANS_A_TYPE * (least < most).sum()
        if not is_whole and left.exact and not box.exact:
            return [left]
        if not self._knows_twins and (not is_whole or len(ranked) > _MOST_SAMPLED):
            self._find_twins(np.flatnonzero(least < most))
            return [left]
        if self._offer(plans[ranked if is_whole else ranked[:_MOST_SAMPLED]]):
            return [left]
        if is_whole:
            return []
        return [left] if self._best.plan is not before else self._halves(left, found, relaxed)

    def _find_twins(self, undecided: Counts) -> None:
        """That takes exact values, so it waits until the first box has settled most types."""
        self._knows_twins, self._best.twins = True, []
        with self._problem.clock.keeping(_SHARE_FOR_TWINS):
            for kinds in interchangeable_types(self._problem, undecided):
                self._best.twins.append(kinds)

    def _halves(self, box: _Box, found: Minorant, relaxed: Relaxation) -> list[_Box]:
        """The bound errs most in the type that the relaxation takes furthest from the anchor."""
        curves, is_open = found.curves, box.least < box.most
        counts = np.clip([relaxed.under, relaxed.over], box.least, box.most).clip(1)
        errors = (curves.bend + curves.left) * (np.log(counts / curves.anchor.clip(1)) ** 2).max(0)
        if not errors[is_open].any():  # then a type whose single tests weigh most
            errors = box.rates / (box.least + self._problem.b)
        kind = np.where(is_open, np.where(box.least == 0, np.inf, errors), -np.inf).argmax()
        cut = (box.least[kind] + box.most[kind]) // 2 if box.least[kind] else 0
        if box.most[kind] > 4 * box.least[kind]:
            cut = math.isqrt(int(box.least[kind]) * int(box.most[kind]))
        below, above = replace(box, most=box.most.copy()), replace(box, least=box.least.copy())
        below.most[kind], above.least[kind] = cut, cut + 1
        return [above, below] if box.point[kind] <= cut else [below, above]


# Successes per failure at which floats look for a type's effect. In a long series it shows where
# all are reliable, and behind much redundancy where none is.
_PROBES = (1, 30, 1000)


def _exactly_helpful(problem: Problem, plan: Counts, kinds: Counts) -> Iterator[int]:
    """Most types that floats cannot see have no effect, so they are tried together."""
    raised = plan.copy()
    raised[kinds] += 1
    if not len(kinds) or not problem.compare(problem.score(raised), problem.score(plan)):
        return
    if len(kinds) == 1:
        yield int(kinds[0])
    else:
        for half in np.array_split(kinds, 2):
            yield from _exactly_helpful(problem, plan, half)


def visibly_helpful(problem: Problem) -> list[int]:
    """The places of the types whose effect floats can see."""
    unseen, helpful = np.arange(len(problem.kinds)), list[int]()
    for ratio in _PROBES:
        if len(unseen):
            plan = np.minimum(ratio * problem.b, problem.most - 1).astype(np.int64)
            odds = problem.odds(np.vstack([plan, varied(plan, problem.most - plan, unseen)]))
            seen = odds[0] - odds[1:] > TOLERANCE
            helpful, unseen = [*helpful, *unseen[seen].tolist()], unseen[~seen]
    return helpful


def invisibly_helpful(problem: Problem, seen: Sequence[int]) -> list[int]:
    """Once every type has a success, all states are possible: one that helps anywhere helps there."""
    ones = np.ones(len(problem.kinds), np.int64)
    return [*_exactly_helpful(problem, ones, np.delete(np.arange(len(ones)), [*seen]))]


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
            heuristics.spread_evenly(problem, best, self._budget)
        elif self._is_met(self._target, goal):
            best.is_valid = self.is_proven = True
        else:
            best.hold(problem.most, posing.reachable(problem, self._target, self._costs))
            heuristics.reach_roughly(problem, best, goal)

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
            seen = visibly_helpful(whole)
            self._descend(seen)
            whole.settled = True  # what follows meets again whatever doubt matters
            helpful = [*seen, *invisibly_helpful(whole, seen)]
            if self._narrow(helpful):
                self.is_proven = self._search() and whole.settled

    def _follow(self, rough: Problem) -> None:
        """Solve a rough problem that is quick, and take its proportions."""
        whole, best = self._whole, self.best
        score = rough.score(best.plan)
        guide = Best(rough, self._goal and score)
        guide.hold(best.plan, score)
        with self._clock.keeping(_SHARE_FOR_A_ROUGH_ROUND):
            heuristics.improve(rough, guide, self._budget)
        if self._goal:
            heuristics.reach_along(whole, best, self._goal, guide.plan)
        else:
            best.offer(guide.plan)

    def _narrow(self, places: Sequence[int]) -> bool:
        """Go on with just these types of the whole problem, if they can meet the target."""
        before, problem = self.best, self._whole.of_only(sorted(places))
        best, added = Best(problem, self._goal), before.added
        best.offer(problem.start + np.array([added.get(x, 0) for x in problem.kinds], np.int64))
        if self._goal and not best.is_valid and best.offer(problem.most):
            heuristics.reach_roughly(problem, best, self._goal)
        if best.is_valid:
            self.best = best
        return best.is_valid

    def _descend(self, places: Sequence[int]) -> None:
        if places and self._narrow(places):
            heuristics.improve(self.best.problem, self.best, self._budget)

    def _search(self) -> bool:
        """Whether every comparison on the way was certain."""
        problem, best = self.best.problem, self.best
        if not problem.kinds:
            return True
        problem.settled = True
        if self._goal:
            Search(problem, best, None).run()
            heuristics.spend(problem, best, best.cost)
        Search(problem, best, best.cost if self._goal else self._budget).run()
        return problem.settled
