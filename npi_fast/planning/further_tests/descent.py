"""Good plans, quickly: marginal analysis, and then exchanges between two types."""

from collections.abc import Iterator

import numpy as np

from npi_fast.arrays.checked import Floats
from npi_fast.planning.further_tests.best import Best
from npi_fast.planning.further_tests.curves import Hyperbolas
from npi_fast.planning.further_tests.problem import GREATEST_ODDS, Problem, Score, varied
from npi_fast.planning.further_tests.records import Counts

_RELATIVE_STEP = 1e-6  # over which a gain is measured
_LEAST_GAIN = 2e-14  # in log odds; below it, rounding would lead the way
# Shares of the way to the model's optimum. The model is right for a series, too timid for a
# parallel system, and too bold where many must fail together.
_SHARES = ((1.0, 0.5), (0.25, 0.1, 0.03))
_PLANS_ON_A_RAY = 15
_LEAST_EXCHANGES = 64


def _hyperbolas(problem: Problem, plan: Counts, odds: float, steps: Counts) -> Hyperbolas:
    moving, gains = np.flatnonzero(steps), np.zeros(len(plan))
    gains[moving] = odds - problem.odds(varied(plan, steps, moving))
    return Hyperbolas.through(plan, problem.b, steps, gains)


def _model(problem: Problem, plan: Counts, odds: float) -> Hyperbolas:
    """The log odds, as if each type acted through the mean failure probability of its own."""
    steps = np.maximum(plan * _RELATIVE_STEP, 1).astype(np.int64)
    return _hyperbolas(problem, plan, odds, np.where(plan + steps > problem.most, -steps, steps))


def _filled(problem: Problem, model: Hyperbolas, plan: Counts, budget: int) -> Counts:
    """A plan with the rest of the budget spent as the model advises."""
    spare = budget - problem.cost(model.anchor)
    while True:
        most = problem.within_reach(plan, left := budget - problem.cost(plan), problem.most)
        if np.array_equal(most, plan):
            return plan
        relaxed, before = model.relax(plan, most, problem.prices, spare), plan
        plan = plan.copy()
        for goal in (relaxed.under, relaxed.over):
            for kind in np.flatnonzero(goal > plan):
                more = min(int(goal[kind] - plan[kind]), left // problem.prices[kind])
                plan[kind] += more
                left -= more * problem.prices[kind]
        if np.array_equal(before, plan):
            return plan


def _shrunk(problem: Problem, plan: Counts, least: Counts, budget: int) -> Counts:
    """A plan scaled towards `least`, if need be, until it is within the budget."""
    base, cost = problem.cost(least), problem.cost(plan)
    if cost <= budget:
        return plan
    kept = (plan - least).astype(object) * (budget - base) // (cost - base)
    return least + np.array(kept, np.int64)


def _steps(problem: Problem, plan: Counts, odds: float, budget: int) -> Iterator[Counts]:
    """Batches of plans within the budget that the model expects to be better, the likeliest first."""
    model = _model(problem, plan, odds)
    # The model underrates a type's only success, without which the system may never work.
    floors = [np.maximum(problem.start, plan > 0), problem.start]
    for least in floors[: 1 + (floors[0] != floors[1]).any()]:
        if problem.cost(least) > budget:
            continue
        aim, here = _filled(problem, model, least, budget), _shrunk(problem, plan, least, budget)
        for shares in _SHARES:
            between = (here + np.floor(share * (aim - here)).astype(np.int64) for share in shares)
            affordable = (_shrunk(problem, x, least, budget) for x in between)
            yield np.array([_filled(problem, model, x, budget) for x in affordable])


def _exchanges(problem: Problem, plan: Counts, odds: float, budget: int) -> Counts:
    """The likeliest plans in which one type gives up just enough for another to gain a test."""
    prices, left = problem.prices, budget - problem.cost(plan)
    givers = np.flatnonzero(plan > problem.start)
    down = _hyperbolas(problem, plan, odds, -(plan > problem.start).astype(np.int64))
    up = _hyperbolas(problem, plan, odds, (plan < problem.most).astype(np.int64))
    # A row for each type that takes, and a column for each that gives.
    given = np.minimum(-((left - prices[:, None]) // prices), plan - problem.start).clip(0)
    taken = np.minimum((left + given * prices) // prices[:, None], (problem.most - plan)[:, None])
    given, taken = given.astype(np.int64), taken.astype(np.int64)
    change = down.values(plan - given) + up.values(plan + taken.T).T
    change[taken == 0] = np.inf
    np.fill_diagonal(change, np.inf)
    ranked = np.argsort(change[:, givers], axis=None, kind="stable")
    rows, columns = np.divmod(ranked[: max(len(plan), _LEAST_EXCHANGES)], max(len(givers), 1))
    columns, plans = givers[columns], np.tile(plan, (len(rows), 1))
    plans[np.arange(len(rows)), rows] += taken[rows, columns]
    plans[np.arange(len(rows)), columns] -= given[rows, columns]
    return plans[np.isfinite(change[rows, columns])]


def _improvements(problem: Problem, plan: Counts, budget: int) -> Iterator[tuple[Counts, float]]:
    """Ever more reliable plans within the budget, with their log odds. `plan` may be over it."""
    odds = problem.odds(plan[None])[0]

    def batches() -> Iterator[Counts]:
        yield from _steps(problem, plan, odds, budget)
        if problem.cost(plan) <= budget:
            yield _exchanges(problem, plan, odds, budget)

    while True:
        to_beat = odds - _LEAST_GAIN * max(abs(odds), 1) if problem.cost(plan) <= budget else np.inf
        for plans in batches():
            found = problem.odds(plans)
            if len(found) and found.min() < to_beat:
                plan, odds = plans[found.argmin()], found.min()
                yield plan, odds
                break
        else:
            return


def _first_successes(problem: Problem, budget: int) -> Counts:
    """One success for as many of the types that have none as the budget allows."""
    plan = np.maximum(problem.start, problem.within_reach(problem.start, budget, problem.most) > 0)
    while (excess := problem.cost(plan) - budget) > 0:
        kinds = np.flatnonzero(plan > problem.start)
        odds = problem.odds(np.vstack([plan, varied(plan, -1, kinds)]))
        losses = (odds[1:] - odds[0]) / np.minimum(problem.prices[kinds], excess).astype(float)
        plan[kinds[np.where(odds[1:] < GREATEST_ODDS, losses, np.inf).argmin()]] -= 1
    return plan


def spend(problem: Problem, best: Best, budget: int) -> None:
    """Offer good plans within a budget."""
    if best.target is None:
        plan = _first_successes(problem, budget)
        plan = problem.within_reach(plan, (budget - problem.cost(plan)) // len(plan), problem.most)
        best.offer(plan)
    else:
        plan = best.plan
    for better, odds in _improvements(problem, plan, budget):
        best.offer(better, odds)


def _first_meeting(problem: Problem, target: Score, way: Floats, end: Counts) -> Counts:
    """The first plan that meets the target on a ray from the start, cut off at `end`, which does."""
    # Staggered, so that types with equal shares gain their tests one after another.
    offsets, room = 1 - np.arange(1, len(way) + 1) / (len(way) + 1), end - problem.start
    short, plan = problem.start, end
    near, far = 0.5 / (len(way) + 1) / way.max(), 2 * np.max(room / way, where=way > 0, initial=0)
    while (plan - short).sum() > 1 and far > near * (1 + 1e-15):
        spacing = np.geomspace if far > 2 * near else np.linspace
        lengths = spacing(near, far, _PLANS_ON_A_RAY + 2)
        added = np.minimum(lengths[1:-1, None] * way + offsets, room).astype(np.int64)
        plans = problem.start + added
        for length, trial, odds in zip(lengths[1:-1], plans, problem.odds(plans), strict=True):
            if problem.meets(problem.score(trial, odds), target):
                far, plan = length, trial
                break
            near, short = length, trial
    return plan


def scale_back(problem: Problem, best: Best, target: Score) -> None:
    """Cut the best plan's tests in proportion, for as long as it meets the target."""
    best.offer(_first_meeting(problem, target, 1.0 * (best.plan - problem.start), best.plan))


def reach(problem: Problem, best: Best, target: Score) -> None:
    """Offer a first plan that meets a target within reach, with equal spending on all types."""
    way = (problem.prices.min() / problem.prices).astype(float)
    best.offer(_first_meeting(problem, target, way, problem.most))


def economise(problem: Problem, best: Best, target: Score) -> None:
    """Offer ever cheaper plans: the best for a little less, scaled back to the target."""
    while any(best.offer(*found) for found in _improvements(problem, best.plan, best.cost - 1)):
        scale_back(problem, best, target)
    spend(problem, best, best.cost)
