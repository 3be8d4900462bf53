"""Types that are interchangeable, so that a search need see only one order of their counts."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from npi_fast.planning.further_tests.problem import TOLERANCE, Problem, varied
from npi_fast.planning.further_tests.records import Counts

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
