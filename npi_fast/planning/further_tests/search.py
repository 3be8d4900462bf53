"""Branch and bound over boxes of plans."""

import math
from dataclasses import dataclass, replace

import numpy as np

from npi_fast.arrays.checked import Floats
from npi_fast.planning.further_tests import rays
from npi_fast.planning.further_tests.best import Best
from npi_fast.planning.further_tests.curves import Relaxation
from npi_fast.planning.further_tests.minorants import Minorant, log_ratios, minorant
from npi_fast.planning.further_tests.narrowing import listed, narrowed
from npi_fast.planning.further_tests.problem import TOLERANCE, Problem, Score, varied
from npi_fast.planning.further_tests.records import Counts
from npi_fast.planning.further_tests.twins import interchangeable_types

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
                rays.scale_back(problem, self._best, self._target)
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
