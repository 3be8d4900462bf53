"""The proof that a plan of further tests is optimal, by branch and bound.

A node ("box") is a range of test counts for each type. Its log failure probability is bounded below
by a sum of one curve per type, and that by Lagrangian relaxation. Counts whose reduced cost exceeds
the optimality gap are dropped, until the plans can be listed or the node must be split.
"""

import math
from dataclasses import replace

import numpy as np

from npi_fast.planning.further_tests import heuristics, relaxations
from npi_fast.planning.further_tests.problem import TOLERANCE, PlanIncumbent, interchangeable_types
from npi_fast.planning.further_tests.relaxations import Box, Minorant, MinorantFit, Relaxation
from npi_fast.planning.search import Score
from npi_fast.systems.subsystems import Counts

_MOST_LISTED = 2048  # plans; listing more takes longer than splitting their box
_BEST_OF_TOO_MANY = 64  # partial plans that are kept once a list cannot be complete
_MOST_SAMPLED = 16  # plans tried from a list that is not complete
_EXACT_PLANS_A_TYPE = 16  # listing more takes longer than exact bounds do
_SHARE_FOR_SYMMETRY = 0.5  # of the time that is left
_NOISY = 8  # a gap of fewer times the floats' error calls for exact values
_NARROWING = 0.7  # a box is bounded again, not split, while its gap shrinks to this share
_STEP_LENGTHS = np.array([0, 1, 0.5, 0.25, 0.1])[:, None]  # towards a relaxation's optimum
_POWERS = np.linspace(0, 1, 48)[:, None]  # of a domain's width: distances at which to try a cut


def _reduce_domains(box: Box, relaxation: Relaxation) -> None:
    """Drop from the ranges in `box` test counts that the Lagrangian bound shows cannot be best."""
    least, most, middle = box.least, box.most, relaxation.under
    offsets = np.rint((most - least + 1.0) ** _POWERS)
    # With every local minimum among the counts, what lies between two is no lower than both.
    minima = relaxation.curves.local_minima(relaxation.rates, least, most)
    counts = np.vstack([minima, middle - offsets, middle + offsets, most]).clip(least, most)
    inside = relaxation.reduced_costs(counts) <= box.gap
    first = np.min(counts, axis=0, where=inside, initial=np.inf)
    last = np.max(counts, axis=0, where=inside, initial=-np.inf)
    box.least = np.where(counts < first, counts + 1, least).max(axis=0).astype(np.int64)
    box.most = np.where(counts > last, counts - 1, most).min(axis=0).astype(np.int64)


class BoxSearch:
    """Branch and bound over ranges of test counts, trying every plan that could beat the best yet.

    Given a budget, it tries affordable plans that are at least as reliable as the best so far.
    Otherwise it tries plans that meet the target and are cheaper than the best so far.
    """

    def __init__(self, incumbent: PlanIncumbent, budget: int | None) -> None:
        self._problem, self._incumbent, self._budget = incumbent.problem, incumbent, budget
        self._target = incumbent.target if budget is None else None
        self._knows_symmetry = False

    @property
    def _cutoff(self) -> Score:
        """The failure probability that a test plan must not exceed: the target, or the best yet."""
        return self._target or self._incumbent.score

    def run(self) -> None:
        """Search all plans depth first, until none is left that could beat the incumbent."""
        problem, plan = self._problem, self._incumbent.solution
        steps = np.minimum(plan // 1000 + 1, problem.most - plan)
        plans = np.vstack([plan, problem.neighbours(plan, steps, np.arange(len(plan)))])
        logs = -np.logaddexp(0, -problem.odds(plans))
        multiplier = np.max((logs[0] - logs[1:]) / steps.clip(1) / problem.relative_prices)
        boxes = [Box(problem.start, problem.most, plan, problem.relative_prices * multiplier)]
        while boxes:
            problem.deadline.check()
            boxes += self._visit(boxes.pop())

    def _visit(self, box: Box) -> list[Box]:
        """Prune the range of test plans `box`; give the subranges left to search, the best last."""
        problem = self._problem
        if not self._tighten(box) or self._is_dominated(box):
            return []
        if problem.cost(box.most) <= box.budget:
            return [box] * self._offer(box.most[None])
        curves = MinorantFit(problem, box, self._cutoff, box.exact).minorant()
        # Each kind of arithmetic stands in where the other fails. But a box too narrow for floats
        # is worth more work in them only for the sake of a proof.
        if curves is None and (problem.is_conclusive or not box.exact):
            curves = MinorantFit(problem, box, self._cutoff, not box.exact).minorant()
            box.exact = True
        if curves is None:
            problem.is_conclusive = False
            return []
        spare = box.budget - problem.cost(curves.anchor)
        relaxation = curves.relax(box.least, box.most, problem.prices, spare, box.rates.max())
        previous_gap, box.gap = box.gap, curves.level - relaxation.bound + relaxation.rounding
        if box.gap < 0:
            return []
        _reduce_domains(box, relaxation)
        if not self._tighten(box):
            return []
        box.point, box.rates = self._next_point(curves, relaxation, box.exact), relaxation.rates
        if 0 < box.gap < _NARROWING * previous_gap or np.array_equal(box.least, box.most):
            return [box]
        return self._list_or_split(box, curves, relaxation)

    def _list_or_split(self, box: Box, curves: Minorant, relaxation: Relaxation) -> list[Box]:
        """Try the test plans in `box`, or split it if too many; give the ranges left to search."""
        incumbent, undecided = self._incumbent, np.flatnonzero(box.least < box.most)
        plans, is_complete = self._list_plans(box, relaxation)
        sums = curves.values(plans).sum(axis=1)
        within = (sums <= curves.level + relaxation.rounding).sum()
        plans = plans[np.argsort(sums, kind="stable")[:within]]
        was_exact, box.exact = box.exact, box.exact or box.gap < _NOISY * curves.noise
        is_complete &= not box.exact or len(plans) <= _EXACT_PLANS_A_TYPE * len(undecided)
        if not is_complete and box.exact and not was_exact:
            return [box]
        if not self._knows_symmetry and (not is_complete or len(plans) > _MOST_SAMPLED):
            # Finding symmetry takes exact values, so it waits until a box has decided most types.
            self._knows_symmetry, incumbent.symmetric_sets = True, ()
            with self._problem.deadline.enforced(_SHARE_FOR_SYMMETRY):
                for types in interchangeable_types(self._problem, undecided):
                    incumbent.symmetric_sets += (types,)
            return [box]
        before = incumbent.solution
        if self._offer(plans if is_complete else plans[:_MOST_SAMPLED]):
            return [box]
        if is_complete:
            return []
        return [box] if incumbent.solution is not before else self._split(box, curves, relaxation)

    def _tighten(self, box: Box) -> bool:
        """Cut test plans over budget, or mere permutations, from `box`; False if none is left."""
        problem, least, most = self._problem, box.least.copy(), box.most.copy()
        for types in self._incumbent.symmetric_sets:
            least[types] = np.maximum.accumulate(least[types][::-1])[::-1]
            most[types] = np.minimum.accumulate(most[types])
        budget = self._incumbent.cost - 1 if self._budget is None else self._budget
        if (spare := budget - problem.cost(least)) < 0 or (least > most).any():
            return False
        box.least, box.most = least, problem.most_affordable(least, spare, most)
        box.budget = budget - spare % (math.gcd(*problem.prices[least < box.most]) or 1)
        return True

    def _is_dominated(self, box: Box) -> bool:
        """Whether no test plan in `box` can beat the best yet, judging by its two extreme plans."""
        order = self._problem.compare(self._problem.score(box.most), self._cutoff)
        if order == 0 and self._target is None:
            return bool(self._problem.cost(box.least) > self._incumbent.cost)
        return order is None or order > 0

    def _offer(self, plans: Counts) -> bool:
        """Try these test plans, the best first, and keep any that beats the best plan so far.

        True if one met the target for less, so that the node must be searched for cheaper ones.
        """
        odds = self._problem.odds(plans)
        close = np.flatnonzero(odds <= self._cutoff.estimate + TOLERANCE)
        keys = self._problem.cost(plans[close]) if self._target else odds[close]
        for row in close[np.argsort(keys, kind="stable")]:
            if self._incumbent.offer(plans[row], odds[row]) and self._target:
                heuristics.scale_back(self._incumbent)
                return True
        return False

    def _next_point(self, curves: Minorant, relaxation: Relaxation, exact: bool) -> Counts:
        """The test plan at which to fit the next tangent lower bound on log failure probability."""
        # A tangent plane is too flat, so its optimum lies beyond the true one.
        anchor, is_sloped = curves.anchor, curves.bend > 0
        moves = np.rint(_STEP_LENGTHS * (relaxation.under - anchor) * is_sloped).astype(np.int64)
        if abs(moves).max() > 1:
            logs = relaxations.log_ratios(self._problem, anchor + moves, self._cutoff, exact)
            if logs is not None:
                anchor = anchor + moves[1 + np.argmin(logs[0][:-1] + moves[1:] @ relaxation.rates)]
        return np.where(is_sloped, anchor, relaxation.under)

    def _list_plans(self, box: Box, relaxation: Relaxation) -> tuple[Counts, bool]:
        """(The test plans in `box` that could beat the best yet, whether that list is complete).

        If they are too many, it has only a few with the least Lagrangian reduced costs.
        """
        # More tests never hurt, so the type with the widest range takes the rest of the budget.
        problem, least, most, gap, limit = self._problem, box.least, box.most, box.gap, _MOST_LISTED
        *order, last = np.argsort(most - least, kind="stable")
        reach = min(limit // 2, int((most - least)[order].max(initial=0)))
        counts = relaxation.under.clip(least, most) + np.arange(-reach, reach + 1)[:, None]
        reduced_costs = relaxation.reduced_costs(counts.clip(least, most))
        is_complete = bool(((counts[0] <= least) & (counts[-1] >= most))[order].all())
        plans, sums, placed = least[None].copy(), np.zeros(1), np.zeros(len(least), bool)
        sets = {t: types for types in self._incumbent.symmetric_sets for t in types}
        for t in order:
            placed[t] = True
            if least[t] == most[t]:
                continue
            problem.deadline.check()
            limit = limit if is_complete else min(limit, _BEST_OF_TOO_MANY)
            own = np.flatnonzero((least[t] <= counts[:, t]) & (counts[:, t] <= most[t]))
            own = own[np.argsort(reduced_costs[own, t], kind="stable")]
            values, costs = counts[own, t], reduced_costs[own, t]
            choices = np.searchsorted(costs, gap - sums, side="right")
            while choices.sum() > 4 * limit and gap > 1e-300:
                gap, is_complete = gap / 2, False
                choices = np.searchsorted(costs, gap - sums, side="right")
            rows = np.repeat(np.arange(len(plans)), choices)
            picked = np.arange(len(rows)) - (np.cumsum(choices) - choices)[rows]
            sums, kept = sums[rows] + costs[picked], np.ones(len(rows), bool)
            if (types := sets.get(t)) is not None:  # an earlier interchangeable type has no fewer
                for before in types[placed[types] & (types < t)][-1:]:
                    kept &= plans[rows, before] >= values[picked]
                for after in types[placed[types] & (types > t)][:1]:
                    kept &= plans[rows, after] <= values[picked]
            if len(chosen := np.flatnonzero(kept)) > limit:
                chosen, is_complete = chosen[np.argsort(sums[chosen], kind="stable")[:limit]], False
            plans, sums = plans[rows[chosen]], sums[chosen]
            plans[:, t] = values[picked[chosen]]
        more = (box.budget - problem.cost(plans)) // problem.prices[last]
        plans, more = plans[more >= 0], more[more >= 0]
        plans[:, last] += np.minimum(more, int(most[last] - least[last])).astype(np.int64)
        return plans, is_complete

    def _split(self, box: Box, curves: Minorant, relaxation: Relaxation) -> list[Box]:
        """Split the range of test plans `box` in two, the more promising half last."""
        # Cut the range of the type whose term of the lower bound errs most.
        least, most = box.least, box.most
        # The error grows with the distance from the anchor to the relaxation's optimum.
        counts = np.clip([relaxation.under, relaxation.over], least, most).clip(1)
        errors = (curves.bend + curves.left) * (np.log(counts / curves.anchor.clip(1)) ** 2).max(0)
        if not errors[least < most].any():  # then a type whose single tests weigh most
            errors = box.rates / (least + self._problem.b)
        t = np.where(least < most, np.where(least == 0, np.inf, errors), -np.inf).argmax()
        low, high = int(least[t]), int(most[t])
        cut = math.isqrt(low * high) if high > 4 * low else (low + high) // 2
        below, above = replace(box, most=most.copy()), replace(box, least=least.copy())
        below.most[t], above.least[t] = cut, cut + 1
        return [above, below] if box.point[t] <= cut else [below, above]
