"""From what the caller gave to a problem, or to the reason why there is no answer."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from npi_fast.arrays.unwrapping import is_from
from npi_fast.domain import listing, show, show_target
from npi_fast.planning.costs import as_amount, in_whole_units
from npi_fast.planning.further_tests.problem import Problem, Score
from npi_fast.planning.further_tests.records import PERFECT, Records
from npi_fast.planning.further_tests.relevance import helpful_types
from npi_fast.systems.inputs import as_mapping
from npi_fast.systems.labels import without_repeats


def as_costs(costs: Any, records: Records, tests: Any) -> dict[int, Fraction]:
    """The cost of a test, for the place of each type that may have some, in the system's order."""
    if costs is None:
        return dict.fromkeys(records.counted, Fraction(1))
    if is_from(costs, "pandas", "Series"):
        costs = without_repeats("costs", costs.index, costs.array)
    costs, types = as_mapping("costs", costs, "the cost of a test"), records.types
    # Data may cover a whole plant, and so may costs. Any other name is a slip, and would leave
    # its type untested.
    named = {
        *types,
        *(tests if isinstance(tests, Mapping) else (*tests.index, *tests.to_numpy().flat, *tests)),
    }
    if strange := [name for name in costs if name not in named]:
        raise ValueError(f"costs has {listing(strange)}, but the types are {listing(types)}")
    kinds, counted = [kind for kind, name in enumerate(types) if name in costs], {*records.counted}
    if known := [types[kind] for kind in kinds if kind not in counted]:
        raise ValueError(
            f"costs has {listing(known)}, but tests cannot change a Known probability; "
            "give counts (n, s) for it, or leave it out of costs"
        )
    return {
        kind: as_amount(f"the cost of {show(types[kind])}", costs[types[kind]], may_be_zero=False)
        for kind in kinds
    }


def problem_of(records: Records, costs: Mapping[int, Fraction]) -> tuple[Problem, Fraction]:
    """With its unit of cost. The types are in the order in which they win ties."""
    worked = dict(zip(costs, records.counts([*costs])[1].tolist(), strict=True))
    kinds = sorted(costs, key=lambda kind: (-worked[kind], kind))
    prices, unit = in_whole_units([costs[kind] for kind in kinds])
    return Problem(records, kinds, np.array(prices, object)), unit


def helpful_problem(
    records: Records, costs: Mapping[int, Fraction], budget: Fraction | None, deadline: float
) -> tuple[Problem, Fraction]:
    """The problem of just the types of which a test is possible and can help."""
    whole = problem_of(records, costs)[0]
    open_to = (
        kind for kind, room in zip(whole.kinds, whole.most - whole.start, strict=True) if room
    )
    possible = {kind: costs[kind] for kind in open_to if budget is None or costs[kind] <= budget}
    wide = problem_of(records, possible)[0]
    wide.deadline = deadline
    helpful = [wide.kinds[place] for place in helpful_types(wide)]
    problem, unit = problem_of(records, {kind: costs[kind] for kind in helpful})
    problem.settled = wide.settled
    return problem, unit


def _probability(works: float, fails: float) -> str:
    return f"1 - {fails:.6g}" if 0 < fails < 1e-4 else f"{works:.10g}"


def check_reachable(problem: Problem, target: Fraction, costs: Mapping[int, Fraction]) -> None:
    records, kinds, goal = problem.records, problem.kinds, Score.of_target(target)
    if (target < 1 or not kinds) and problem.meets(problem.score(problem.most), goal):
        return
    start = f"no further tests reach the target {show_target(target)}: "
    works, fails = (float(side[0]) for side in records.chances(kinds, problem.most[None]))
    if not kinds:
        why = "no type that may be tested can help" if costs else "there is no type to test"
        raise ValueError(
            f"{start}{why}, so the lower probability stays {_probability(works, fails)}"
        )
    limit = [float(side[0]) for side in records.chances(kinds, np.full((1, len(kinds)), PERFECT))]
    if limit[1] and np.log(limit[1]) - np.log(limit[0]) >= goal.odds - 1e-13 * max(
        abs(goal.odds), 1
    ):
        others = [name for kind, name in enumerate(records.types) if kind not in costs]
        why = (
            f"of the types that are not tested ({listing(others)})"
            if others
            else "of its structure"
        )
        raise ValueError(
            f"{start}because {why}, the system's lower probability only approaches "
            f"{_probability(*limit)}, however many tests succeed"
        )
    why = "no number of tests gives certainty" if target == 1 else "counts stop at 1e15"
    best = _probability(works, fails or math.ulp(0))
    raise ValueError(f"{start}{why}, and 1e15 tests of each type give {best}")
