"""Which types can help at all."""

from collections.abc import Iterator, Sequence

import numpy as np

from npi_fast.planning.further_tests.problem import TOLERANCE, Problem, varied
from npi_fast.planning.further_tests.records import Counts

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
