"""Which types can help at all, and which are interchangeable."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from npi_fast.planning.further_tests.problem import TOLERANCE, Problem, varied
from npi_fast.planning.further_tests.records import Counts

# Successes per failure at which floats look for a type's effect. In a long series it shows where
# all are reliable, and behind much redundancy where none is.
_PROBES = (1, 30, 1000)
_MOST_PAIRED = 24  # types that are tried for symmetry two by two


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


def _are_symmetric(problem: Problem, kinds: Counts, plan: Counts) -> bool:
    """A swap and a rotation generate every order."""
    swapped, rotated = plan.copy(), plan.copy()
    swapped[kinds[:2]], rotated[kinds] = plan[kinds[1::-1]], np.roll(plan[kinds], 1)
    value = problem.exact(plan)
    return value is not None and value == problem.exact(swapped) == problem.exact(rotated)


def interchangeable_types(problem: Problem) -> list[Counts]:
    """Sets of types that can trade their successes with no change in cost or probability.

    That is an identity of polynomials. Floats find candidates, and it is then tested exactly at two
    points drawn from 4e18 counts a type. A false one passes with a chance of (components / 4e18)².
    """
    alike = defaultdict(list)
    for kind, key in enumerate(zip(problem.prices, problem.b, problem.sizes, strict=True)):
        alike[key].append(kind)
    groups = [np.array(kinds) for kinds in alike.values() if len(kinds) > 1]
    if not groups:
        return []
    generator, found = np.random.default_rng(0), []
    points = generator.integers(1, 2**62, (2, len(problem.most)))
    level = np.minimum(3 * problem.b * problem.sizes * len(problem.b), problem.most).astype(
        np.int64
    )
    odds = problem.odds(varied(level, -(level // 2)))
    for group in groups:
        ranked = group[np.argsort(odds[group])]
        for kinds in np.split(ranked, np.flatnonzero(np.diff(odds[ranked]) > TOLERANCE) + 1):
            found += _symmetric_sets(problem, np.sort(kinds), points)
    return found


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
