"""Good plans, quickly: marginal analysis, and then exchanges between two types.

The first plan that meets a target, as all types' tests grow in fixed proportions.
"""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import islice

import numpy as np

from npi_fast.arrays.checked import Floats
from npi_fast.planning.further_tests.lower_probability import Counts
from npi_fast.planning.further_tests.problem import (
    GREATEST_ODDS,
    TOLERANCE,
    Best,
    Problem,
    Score,
    varied,
)
from npi_fast.planning.further_tests.relaxations import Hyperbolas

# Eight trials a round, as shares of the stretch that is left: a decision diagram takes as many at once.
_ACROSS = np.arange(1, 9) / 9
_AROUND_A_GUESS = np.array([-0.12, -0.02, -0.002, 0.002, 0.02, 0.12])
_THIRDS = (1 / 3, 2 / 3)
_AROUND_A_PLAN = np.array([0.4, 0.8, 0.95, 0.99, 0.999, 1.0, 1.1, 1.6])  # multiples of its tests
_ROUGH_ROUNDS = 3  # from counts between 1 and 1e15, they come within a few per cent


def _shares(short: float, meeting: float, target: float) -> Floats:
    """Given the log odds at both ends. Far out, those fall in line with the log of the counts."""
    if not short - meeting > 2 * TOLERANCE:
        return _ACROSS
    around = (short - target) / (short - meeting) + _AROUND_A_GUESS
    return np.unique([*around[(around > 0) & (around < 1)], *_THIRDS])


def _rounds(
    problem: Problem, target: Score, way: Floats, end: Counts, is_rough: bool
) -> Iterator[tuple[Counts, float] | None]:
    """Ever earlier plans that meet the target, on a ray that is cut off at `end`.

    A rough search goes by floats alone. Any other expects the target near the tests of `way`.
    """
    # Staggered, so that types with equal shares gain their tests one after another.
    offsets, room = 1 - np.arange(1, len(way) + 1) / (len(way) + 1), end - problem.start
    near, far = 0.5 / (len(way) + 1) / way.max(), 2 * np.max(room / way, where=way > 0, initial=0)
    short, plan, ends = problem.start, end, [np.nan, np.nan]

    def meets(trial: tuple[Counts, float]) -> bool:
        if is_rough:
            return trial[1] < target.odds - TOLERANCE
        return problem.meets(problem.score(*trial), target)

    expected = None if is_rough else _AROUND_A_PLAN
    while (plan - short).sum() > 1 and far > near * (1 + 1e-15):
        shares = _shares(ends[0], ends[1], target.odds)
        lengths = near + near * np.expm1(shares * np.log1p((far - near) / near))
        lengths, expected = lengths if expected is None else expected, None
        plans = problem.start + np.minimum(lengths[:, None] * way + offsets, room).astype(np.int64)
        trials = [*zip(plans, problem.odds(plans).tolist(), strict=True)]
        first = bisect_left(trials, True, key=meets)
        if first:
            near, (short, ends[0]) = lengths[first - 1], trials[first - 1]
        if first < len(trials):
            far, (plan, ends[1]) = lengths[first], trials[first]
        yield trials[first] if first < len(trials) else None


def reach_roughly(problem: Problem, best: Best, target: Score) -> None:
    """From the greatest plan, come near the target with equal spending on all types."""
    way = (problem.prices.min() / problem.prices).astype(float).clip(1e-100)
    rounds = _rounds(problem, target, way, problem.most, is_rough=True)
    for found in filter(None, islice(rounds, _ROUGH_ROUNDS - problem.records.is_slow)):
        best.offer(*found)


def scale_back(problem: Problem, best: Best, target: Score) -> None:
    """Cut the best plan's tests in proportion, for as long as it meets the target."""
    if (way := 1.0 * (best.plan - problem.start)).any():
        for found in filter(None, _rounds(problem, target, way, best.plan, is_rough=False)):
            best.offer(*found)


def reach_along(problem: Problem, best: Best, target: Score, through: Counts) -> None:
    """Come near the target in the proportions of another plan, at up to four times its size."""
    if (way := 1.0 * (through - problem.start)).any():
        end = np.minimum(problem.start + 4 * (through - problem.start), problem.most)
        for found in filter(None, islice(_rounds(problem, target, way, end, is_rough=False), 2)):
            best.offer(*found)


_RELATIVE_STEP = 1e-6  # over which a gain is measured
_LEAST_GAIN = 2e-14  # in log odds; below it, rounding would lead the way
# Shares of the way to the model's optimum. The model is right for a series, too timid for a
# parallel system, and too bold where many must fail together.
_SHARES = ((1.0, 0.5), (0.25, 0.1, 0.03))
_LEAST_EXCHANGES = 64
_MOST_EXCHANGING = 500  # types that give, and that take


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
        problem.clock.check()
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
    spent, room = plan - problem.start, problem.most - plan
    down = _hyperbolas(problem, plan, odds, -np.sign(spent))
    up = _hyperbolas(problem, plan, odds, np.sign(room))
    givers, takers = (
        np.flatnonzero(able)[np.argsort((changes / problem.shares)[able > 0])[:_MOST_EXCHANGING]]
        for able, changes in ((spent, down.values(plan - 1)), (room, up.values(plan + 1)))
    )
    # A row for each type that takes, and a column for each that gives.
    paid = prices[takers, None]
    given = np.minimum(-((left - paid) // prices[givers]), spent[givers]).clip(0)
    taken = np.minimum((left + given * prices[givers]) // paid, room[takers, None])
    given, taken = given.astype(np.int64), taken.astype(np.int64)
    change = down.of_only(givers).values(plan[givers] - given)
    change += up.of_only(takers).values(plan[takers] + taken.T).T
    change[(taken == 0) | (takers[:, None] == givers)] = np.inf
    ranked = np.argsort(change, axis=None, kind="stable")[: max(len(plan), _LEAST_EXCHANGES)]
    rows, columns = np.divmod(ranked[np.isfinite(change.flat[ranked])], max(len(givers), 1))
    plans = np.tile(plan, (len(rows), 1))
    plans[np.arange(len(rows)), takers[rows]] += taken[rows, columns]
    plans[np.arange(len(rows)), givers[columns]] -= given[rows, columns]
    return plans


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
    plan = np.maximum(problem.start, 1)
    while (excess := problem.cost(plan) - budget) > 0:
        kinds = np.flatnonzero(plan > problem.start)
        odds = problem.odds(np.vstack([plan, varied(plan, -1, kinds)]))
        saved = (np.minimum(problem.prices[kinds], excess) / problem.prices.max()).astype(float)
        losses = np.where(odds[1:] < GREATEST_ODDS, (odds[1:] - odds[0]) / saved, np.inf)
        if np.isinf(losses).all():
            return problem.start
        kinds = kinds[np.argsort(losses, kind="stable")]
        # Several go at a time, unless they stand in for each other, so that all is lost.
        count = max(int((np.cumsum(problem.prices[kinds]) <= excess // 4).sum()), 1)
        while True:
            fewer = plan.copy()
            fewer[kinds[:count]] = 0
            if count == 1 or problem.odds(fewer[None])[0] < GREATEST_ODDS:
                break
            count //= 2
        plan = fewer
    return plan


def _evenly(problem: Problem, plan: Counts, budget: int) -> Counts:
    return problem.within_reach(plan, (budget - problem.cost(plan)) // len(plan), problem.most)


def spread_evenly(problem: Problem, best: Best, budget: int) -> None:
    """Take a first plan within a budget, from one value."""
    if problem.kinds:
        plan = np.maximum(problem.start, 1)
        plan = _evenly(problem, plan if problem.cost(plan) <= budget else problem.start, budget)
        if (score := problem.score(plan)).odds < best.score.odds - TOLERANCE:
            best.hold(plan, score)


def spend(problem: Problem, best: Best, budget: int) -> None:
    """Offer ever better plans within a budget."""
    for better, odds in _improvements(problem, best.plan, budget):
        best.offer(better, odds)


def _economise(problem: Problem, best: Best, target: Score) -> None:
    """Offer ever cheaper plans: the best for a little less, scaled back to the target."""
    scale_back(problem, best, target)
    while any(best.offer(*found) for found in _improvements(problem, best.plan, best.cost - 1)):
        scale_back(problem, best, target)


def improve(problem: Problem, best: Best, budget: int) -> None:
    """For the best plan's target, or if it has none for the budget."""
    if best.target:
        _economise(problem, best, best.target)
    elif not best.plan.all():
        best.offer(_evenly(problem, _first_successes(problem, budget), budget))
    spend(problem, best, best.cost if best.target else budget)
