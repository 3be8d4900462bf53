"""The first plan that meets a target, as all types' tests grow in fixed proportions."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import islice

import numpy as np

from npi_fast.arrays.checked import Floats
from npi_fast.planning.further_tests.best import Best
from npi_fast.planning.further_tests.problem import TOLERANCE, Problem, Score
from npi_fast.planning.further_tests.records import Counts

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
