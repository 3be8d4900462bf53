"""From what the caller gave to a problem, or to the reason why there is no answer."""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from npi_fast.arrays.unwrapping import is_from
from npi_fast.domain import LARGEST_COUNT, as_target, listing, show, show_target
from npi_fast.errors import TooLargeError
from npi_fast.planning.costs import as_amount, in_whole_units
from npi_fast.planning.further_tests.clock import Clock
from npi_fast.planning.further_tests.problem import Problem, Score
from npi_fast.planning.further_tests.records import PERFECT, Records
from npi_fast.systems.inputs import as_mapping
from npi_fast.systems.labels import without_repeats


def as_plan_target(target: Any) -> Fraction:
    try:
        return as_target(target)
    except ValueError as error:
        raise type(error)(re.sub(r"^p |(?<=, but )p ", "target ", str(error))) from None


def _names_in(tests: Any) -> set[str]:
    """A DataFrame may have the types in its index, its header or any column."""
    if not is_from(tests, "pandas", "DataFrame"):
        return {*map(str, tests.keys())}
    cells = (cell for cell in tests.to_numpy().flat if isinstance(cell, str))
    return {*map(str, (*tests.index, *tests.columns, *cells))}


def as_costs(costs: Any, records: Records, tests: Any) -> dict[int, Fraction]:
    """The cost of a test, for the place of each type that may have some, in the system's order."""
    if costs is None:
        return dict.fromkeys(records.counted, Fraction(1))
    if is_from(costs, "pandas", "Series"):
        costs = without_repeats("costs", costs.index, costs.array)
    costs, types = as_mapping("costs", costs, "the cost of a test"), records.types
    # As in the data, a component such as 7 is a type of its own name, which is that as text.
    costs = {str(name): cost for name, cost in costs.items()}
    # Data may cover a whole plant, and so may costs. Any other name is a slip, and would leave
    # its type untested.
    named = {*types, *_names_in(tests)}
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


def posed(
    records: Records, costs: Mapping[int, Fraction], budget: Fraction | None, clock: Clock
) -> tuple[Problem, int]:
    """The problem of the types that can have a test, and the budget in its units.

    The types are in the order in which they win ties.
    """
    tested, worked = (dict(zip(costs, x.tolist(), strict=True)) for x in records.counts([*costs]))
    absent = records.absent()
    kinds = [
        kind
        for kind in sorted(costs, key=lambda kind: (-worked[kind], kind))
        if kind not in absent
        and tested[kind] < LARGEST_COUNT
        and (budget is None or costs[kind] <= budget)
    ]
    prices, unit = in_whole_units([costs[kind] for kind in kinds])
    return Problem(records, kinds, np.array(prices, object), clock), (budget or 0) // unit


def _probability(works: float, fails: float) -> str:
    return f"1 - {fails:.6g}" if 0 < fails < 1e-4 else f"{works:.10g}"


def reachable(problem: Problem, target: Fraction, costs: Mapping[int, Fraction]) -> Score:
    """The score of the greatest plan, which meets the target; or else the reason why none does."""
    records, goal = problem.records, Score.of_target(target)
    greatest = problem.score(problem.most)
    if target < 1 and problem.meets(greatest, goal):
        return greatest
    plans = np.array([problem.start, problem.most, np.full_like(problem.most, PERFECT)])
    now, at_most, limit = (_probability(*x) for x in records.chances(problem.kinds, plans).T)
    start = f"no further tests reach the target {show_target(target)}: "
    if not costs:
        raise ValueError(f"{start}there is no type to test, so the lower probability stays {now}")
    now_score, limit_score = problem.score(plans[0]), problem.score(plans[2])
    order = problem.compare(limit_score, goal)
    if order is None and target < 1:
        raise TooLargeError(
            f"the target {show_target(target)} is within rounding of {limit}, which the system's "
            "lower probability only approaches, and the system is too large to tell them apart "
            "exactly; give a lower target"
        )
    if problem.compare(limit_score, now_score) == 0:
        raise ValueError(
            f"{start}no type that may be tested can help, so the lower probability stays {now}"
        )
    if order == 1 or (order == 0 and target < 1):
        others = [name for kind, name in enumerate(records.types) if kind not in costs]
        why = f"the types that are not tested ({listing(others)})" if others else "its structure"
        raise ValueError(
            f"{start}because of {why}, the system's lower probability only approaches {limit}, "
            "however many tests succeed"
        )
    if target == 1:
        raise ValueError(f"{start}no number of tests gives certainty")
    raise ValueError(f"{start}counts stop at 1e15, and so many tests of each type give {at_most}")
