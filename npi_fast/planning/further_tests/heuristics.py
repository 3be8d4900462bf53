"""Good plans of further tests, quickly and with no proof.

A line search along a ray of plans finds the first that meets a target. A local search spends a
budget, by marginal analysis and then by exchanges of tests between two types.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.planning.further_tests.problem import MAX_ODDS, TOLERANCE, PlanIncumbent, PlanProblem
from npi_fast.planning.further_tests.relaxations import Curves
from npi_fast.systems.subsystems import Counts

# Points of a line search, as shares of its bracket. A BDD evaluates eight plans as fast as one.
_EVEN_POINTS = np.arange(1, 9) / 9
_AROUND_A_GUESS = np.array([-0.12, -0.02, -0.002, 0.002, 0.02, 0.12])
_AROUND_A_PLAN = np.array([0.4, 0.8, 0.95, 0.99, 0.999, 1.0, 1.1, 1.6])  # multiples of its tests
_ROUGH_ROUNDS = 3  # from counts between 1 and 1e15, they come within a few per cent

_RELATIVE_STEP = 1e-6  # over which a marginal gain is measured
_LEAST_GAIN = 2e-14  # in log odds; below it, rounding would lead the way
# Shares of the distance to the model's optimum. The model is right for a series, too timid for a
# parallel system, and too bold where many must fail together.
_STEP_LENGTHS = ((1.0, 0.5), (0.25, 0.1, 0.03))
_LEAST_EXCHANGES = 64  # that are evaluated
_MOST_EXCHANGING = 500  # types that give, and that take


def _line_search(
    incumbent: PlanIncumbent, direction: Floats, end: Counts, rounds: float, is_rough: bool = False
) -> None:
    """Find the fewest further tests, shared among types as in `direction`, that meet the target.

    Plans that meet it are offered to `incumbent`. The search takes at most `rounds` steps, and
    `end` caps each type's successes. With `is_rough`, only floats judge whether the target is met.
    """
    problem, target, n = incumbent.problem, incumbent.target, len(direction)
    if target is None or not direction.any():
        return
    # Staggered, so that types with equal shares gain their tests one after another.
    offsets, most = 1 - np.arange(1, n + 1) / (n + 1), end - problem.start
    near = 0.5 / (n + 1) / direction.max()
    far = 2 * np.max(most / direction, where=direction > 0, initial=0)
    (short, short_odds), (enough, enough_odds) = (problem.start, np.nan), (end, np.nan)

    def meets(point: tuple[Counts, float]) -> bool:
        if is_rough:
            return point[1] < target.estimate - TOLERANCE
        return problem.meets(problem.score(*point), target)

    expected = None if is_rough else _AROUND_A_PLAN  # first guesses: near `direction` itself
    while rounds and (enough - short).sum() > 1 and far > near * (1 + 1e-15):
        shares = _EVEN_POINTS
        if short_odds - enough_odds > 2 * TOLERANCE:  # far out, log odds are linear in log counts
            guesses = (short_odds - target.estimate) / (short_odds - enough_odds) + _AROUND_A_GUESS
            shares = np.unique([*guesses[(guesses > 0) & (guesses < 1)], 1 / 3, 2 / 3])
        lengths = near + near * np.expm1(shares * np.log1p((far - near) / near))
        lengths, expected, rounds = lengths if expected is None else expected, None, rounds - 1
        added = np.minimum(lengths[:, None] * direction + offsets, most).astype(np.int64)
        plans = problem.start + added
        points = [*zip(plans, problem.odds(plans).tolist(), strict=True)]
        if first := bisect_left(points, True, key=meets):
            near, (short, short_odds) = lengths[first - 1], points[first - 1]
        if first < len(points):
            far, (enough, enough_odds) = lengths[first], points[first]
            incumbent.offer(enough, enough_odds)


def approach_target(incumbent: PlanIncumbent) -> None:
    """Offer as the best plan so far one that meets the target by spending equally on all types."""
    problem = incumbent.problem
    direction = (problem.prices.min() / problem.prices).astype(float).clip(1e-100)
    _line_search(incumbent, direction, problem.most, _ROUGH_ROUNDS - problem.records.is_slow, True)


def approach_target_through(incumbent: PlanIncumbent, plan: Counts) -> None:
    """Scale `plan`'s further tests, up to 4 times, to meet the target; keep that if best so far."""
    start, most = incumbent.problem.start, incumbent.problem.most
    _line_search(incumbent, 1.0 * (plan - start), np.minimum(start + 4 * (plan - start), most), 2)


def scale_back(incumbent: PlanIncumbent) -> None:
    """Cut the best plan's further tests in proportion, for as long as it meets the target."""
    plan = incumbent.solution
    _line_search(incumbent, 1.0 * (plan - incumbent.problem.start), plan, np.inf)


@dataclass
class _Hyperbolas(Curves):
    """A model of the system's log odds of failure, as a sum of one hyperbola for each type.

    A type with `a` successes and `b` - 1 failures contributes a fitted `weight` / (a + b), which is
    proportional to that type's mean failure probability.
    """

    b: Floats
    weight: Floats

    def restricted_to(self, types: Counts) -> "_Hyperbolas":
        return _Hyperbolas(self.anchor[types], self.b[types], self.weight[types])

    def values(self, plans: NDArray[Any]) -> Floats:
        at_anchor = self.weight / (self.anchor + self.b)
        return np.asarray(at_anchor * (self.anchor - plans) / (plans + self.b))

    def _turning_points(self, rates: Floats) -> list[Floats]:
        return [np.sqrt(self.weight / rates) - self.b]


def _fit_model(problem: PlanProblem, plan: Counts, odds: float, steps: Counts) -> _Hyperbolas:
    """Fit hyperbolas to how the log odds of failure change as type t gets steps[t] more tests."""
    moving, gains = np.flatnonzero(steps), np.zeros(len(plan))
    gains[moving] = odds - problem.odds(problem.neighbours(plan, steps, moving))
    weight = np.where(steps, gains / steps, 0) * (plan + problem.b) * (plan + steps + problem.b)
    return _Hyperbolas(plan, problem.b, weight.clip(0))


def _fill_budget(problem: PlanProblem, model: _Hyperbolas, plan: Counts, budget: int) -> Counts:
    """`plan` with the rest of the budget spent on the tests that `model` expects to help most."""
    spare = budget - problem.cost(model.anchor)
    while True:
        problem.deadline.check()
        most = problem.most_affordable(plan, left := budget - problem.cost(plan), problem.most)
        if np.array_equal(most, plan):
            return plan
        relaxation, before, plan = model.relax(plan, most, problem.prices, spare), plan, plan.copy()
        for goal in (relaxation.under, relaxation.over):
            for t in np.flatnonzero(goal > plan):
                more = min(int(goal[t] - plan[t]), left // problem.prices[t])
                plan[t] += more
                left -= more * problem.prices[t]
        if np.array_equal(before, plan):
            return plan


def _shrink_to_budget(problem: PlanProblem, plan: Counts, least: Counts, budget: int) -> Counts:
    """A test plan cut in proportion towards the smaller plan `least`, until within the budget."""
    base, cost = problem.cost(least), problem.cost(plan)
    if cost <= budget:
        return plan
    kept = (plan - least).astype(object) * (budget - base) // (cost - base)
    return least + np.array(kept, np.int64)


def _candidates(problem: PlanProblem, plan: Counts, odds: float, budget: int) -> Iterator[Counts]:
    """Batches of affordable test plans that may beat `plan` (log odds of failure `odds`)."""
    steps = np.maximum(plan * _RELATIVE_STEP, 1).astype(np.int64)
    model = _fit_model(problem, plan, odds, np.where(plan + steps > problem.most, -steps, steps))
    # The model underrates a type's only success, without which the system may never work.
    floors = [np.maximum(problem.start, plan > 0), problem.start]
    for least in floors[: 1 + (floors[0] != floors[1]).any()]:
        if problem.cost(least) > budget:
            continue
        aim = _fill_budget(problem, model, least, budget)
        here = _shrink_to_budget(problem, plan, least, budget)
        for lengths in _STEP_LENGTHS:
            between = (here + np.floor(x * (aim - here)).astype(np.int64) for x in lengths)
            affordable = (_shrink_to_budget(problem, x, least, budget) for x in between)
            yield np.array([_fill_budget(problem, model, x, budget) for x in affordable])
    if problem.cost(plan) <= budget:
        yield _exchanges(problem, plan, odds, budget)


def _exchanges(problem: PlanProblem, plan: Counts, odds: float, budget: int) -> Counts:
    """Promising variants of `plan` in which one type gives up tests to pay for another's test."""
    prices, relative, left = problem.prices, problem.relative_prices, budget - problem.cost(plan)
    added, addable = plan - problem.start, problem.most - plan
    down = _fit_model(problem, plan, odds, -np.sign(added))
    up = _fit_model(problem, plan, odds, np.sign(addable))
    givers, takers = (
        np.flatnonzero(able)[np.argsort((changes / relative)[able > 0])[:_MOST_EXCHANGING]]
        for able, changes in ((added, down.values(plan - 1)), (addable, up.values(plan + 1)))
    )
    # A row for each type that takes, and a column for each that gives.
    paid = prices[takers, None]
    given = np.minimum(-((left - paid) // prices[givers]), added[givers]).clip(0)
    taken = np.minimum((left + given * prices[givers]) // paid, addable[takers, None])
    given, taken = given.astype(np.int64), taken.astype(np.int64)
    change = down.restricted_to(givers).values(plan[givers] - given)
    change += up.restricted_to(takers).values(plan[takers] + taken.T).T
    change[(taken == 0) | (takers[:, None] == givers)] = np.inf
    ranked = np.argsort(change, axis=None, kind="stable")[: max(len(plan), _LEAST_EXCHANGES)]
    rows, columns = np.divmod(ranked[np.isfinite(change.flat[ranked])], max(len(givers), 1))
    plans = np.tile(plan, (len(rows), 1))
    plans[np.arange(len(rows)), takers[rows]] += taken[rows, columns]
    plans[np.arange(len(rows)), givers[columns]] -= given[rows, columns]
    return plans


def _descent(problem: PlanProblem, plan: Counts, budget: int) -> Iterator[tuple[Counts, float]]:
    """Ever more reliable test plans within budget, from `plan`, with their log odds of failure."""
    odds = problem.odds(plan[None])[0]
    while True:
        to_beat = odds - _LEAST_GAIN * max(abs(odds), 1) if problem.cost(plan) <= budget else np.inf
        for plans in _candidates(problem, plan, odds, budget):
            found = problem.odds(plans)
            if len(found) and found.min() < to_beat:
                plan, odds = plans[found.argmin()], found.min()
                yield plan, odds
                break
        else:
            return


def _first_successes(problem: PlanProblem, budget: int) -> Counts:
    """A plan that gives one success to as many of the types that have none as the budget allows."""
    plan = np.maximum(problem.start, 1)
    while (excess := problem.cost(plan) - budget) > 0:
        types = np.flatnonzero(plan > problem.start)
        odds = problem.odds(np.vstack([plan, problem.neighbours(plan, -1, types)]))
        saved = (np.minimum(problem.prices[types], excess) / problem.prices.max()).astype(float)
        losses = np.where(odds[1:] < MAX_ODDS, (odds[1:] - odds[0]) / saved, np.inf)
        if np.isinf(losses).all():
            return problem.start
        types = types[np.argsort(losses, kind="stable")]
        # Several go at a time, unless they stand in for each other, so that all is lost.
        count = max(int((np.cumsum(problem.prices[types]) <= excess // 4).sum()), 1)
        plan[types[:count]] = 0
        while count > 1 and not problem.odds(plan[None])[0] < MAX_ODDS:
            count //= 2
            plan[types[count:]] = 1
    return plan


def _fill_evenly(problem: PlanProblem, plan: Counts, budget: int) -> Counts:
    return problem.most_affordable(plan, (budget - problem.cost(plan)) // len(plan), problem.most)


def spend_evenly(incumbent: PlanIncumbent, budget: int) -> None:
    """Replace the best test plan so far by equal spending on all types, if clearly better."""
    problem, plan = incumbent.problem, np.maximum(incumbent.problem.start, 1)
    plan = _fill_evenly(problem, plan if problem.cost(plan) <= budget else problem.start, budget)
    if (score := problem.score(plan)).estimate < incumbent.score.estimate - TOLERANCE:
        incumbent.hold(plan, score)


def local_search(incumbent: PlanIncumbent, budget: int) -> None:
    """Improve the best test plan so far by small changes within the budget, until none helps."""
    for plan, odds in _descent(incumbent.problem, incumbent.solution, budget):
        incumbent.offer(plan, odds)


def improve(incumbent: PlanIncumbent, budget: int) -> None:
    """Try to make the best plan cheaper if it has a target, or else more reliable within budget."""
    problem = incumbent.problem
    if incumbent.target:
        is_cheaper = True
        while is_cheaper:  # the best plan for a little less may still meet the target
            scale_back(incumbent)
            plans = _descent(problem, incumbent.solution, incumbent.cost - 1)
            is_cheaper = any(incumbent.offer(*found) for found in plans)
    elif not incumbent.solution.all():
        incumbent.offer(_fill_evenly(problem, _first_successes(problem, budget), budget))
    local_search(incumbent, incumbent.cost if incumbent.target else budget)
