"""Where to put further components."""

import math
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np

from npi_fast.domain import as_count, as_flag, as_target, is_number, show, show_target
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.systems.greedy import Move, greedy_moves
from npi_fast.systems.groups import Group, Place
from npi_fast.systems.inputs import (
    Tests,
    as_amount,
    as_tests,
    for_each_type,
    in_whole_units,
    plain_amount,
)
from npi_fast.systems.scores import MOST_ADDED, Cells, Problem, Score, surely_worse_than
from npi_fast.systems.search import MOST_PLACES, Search
from npi_fast.systems.series import VotingSeries, risks_of

_MOST_CHOICES = 20_000  # places that one greedy step compares
_CHECK_WORK = 2e7
_GREEDY_GRACE = 1.0  # seconds that the first allocation gets, however short the time limit


class Step(NamedTuple):
    """One row of a greedy allocation: what was added, and the system after it."""

    extra: int
    type: str | None
    subsystem: int | None
    cost: float
    lower: float
    upper_failure: float
    system: VotingSeries


@dataclass(frozen=True)
class Allocation:
    """What `allocate` found.

    Attributes
    ----------
    system : VotingSeries
        The system with its extra components.
    added : dict
        For each type, how many components each subsystem gained.
    lower, upper_failure : float
        Its lower probability of working, and one minus that without loss of digits.
    cost : int or float
        Of the extra components; their number, if no costs were given.
    proven_optimal : bool
        Whether no other allocation is better.
    steps : tuple
        For the greedy method, the starting system and then one named tuple for each component:
        `extra`, `type`, `subsystem` (from 0), `cost` so far, `lower`, `upper_failure` and
        `system`. At the start `type` and `subsystem` are None. Empty for the optimal method.

    Examples
    --------
    >>> system = npi.VotingSeries(k=[1], counts={"A": [1]})
    >>> found = npi.allocate(system, {"A": (3, 2)}, extra=2, method="greedy")
    >>> [round(step.lower, 3) for step in found.steps]
    [0.5, 0.7, 0.8]
    """

    system: VotingSeries
    added: dict[str, list[int]] = field(repr=False)
    lower: float
    upper_failure: float
    cost: float
    proven_optimal: bool
    steps: tuple[Step, ...] = field(repr=False)


def _posed(system: VotingSeries, tests: Tests, prices: list[int], only_present: bool) -> Problem:
    pairs = as_tests(tests, system._types)
    if pairs[0][0].ndim:
        raise ValueError("allocate takes one n and one s for each type, not arrays")
    shapes = [(int(s), int(n - s) + 1) for n, s in pairs]
    k, useful = system.k, [kind for kind, (s, _) in enumerate(shapes) if s]
    if only_present:
        places = [(kind, part) for kind, part in system._cells if shapes[kind][0] and k[part]]
        return Problem(system, shapes, prices, sorted(places, key=lambda place: place[::-1]))
    parts = [part for part, needed in enumerate(k) if needed]
    if len(parts) * len(useful) > _MOST_CHOICES:
        raise TooLargeError(
            f"{len(useful):,} types in {len(parts):,} subsystems make more than {_MOST_CHOICES:,} "
            "places to compare; allow only the types already present in each subsystem"
        )
    return Problem(system, shapes, prices, [(kind, part) for part in parts for kind in useful])


def _check_reachable(problem: Problem, p: Fraction) -> None:
    open_parts = {part for _, part in problem.places}
    closed = [part for part, needed in enumerate(problem.k) if needed and part not in open_parts]
    if p and closed:
        why = f"every type that subsystem {closed[0] + 1} (counted from 1) may take has s = 0"
    elif p == 1 and open_parts:
        why = "no test result makes a system with k > 0 certain to work"
    else:
        return
    shown = show_target(p)
    raise ValueError(f"the target {shown} is unreachable: {why}")


def _check_within_limit(problem: Problem, goal: Score) -> None:
    """Refuse a target that one subsystem would miss even with the limit added of every type."""
    generous: dict[int, dict[Place, int]] = defaultdict(dict)
    for place in problem.places:
        generous[place[1]][place] = problem.start.get(place, 0) + MOST_ADDED
    for part, cells in generous.items():
        group, counts = Group(list(cells), problem.k), np.array([[*cells.values()]], np.int64)
        if counts.sum() < problem.k[part]:
            risk = math.inf
        else:  # NaN if this is costly, and then the greedy steps decide
            risk = risks_of(group.chances(counts, problem.shapes_of(group), _CHECK_WORK))[0]
        if risk > surely_worse_than(goal.risk):
            raise TooLargeError(
                f"the target is out of reach: with {MOST_ADDED:,} extra components, the limit, "
                f"subsystem {part + 1} (counted from 1) still has an upper failure probability of "
                f"at least {-math.expm1(-risk):.3g}. More tests would help"
            )


def _check_affordable(problem: Problem, budget: int) -> None:
    most = max((budget // problem.prices[kind] for kind, _ in problem.places), default=0)
    if most > MOST_ADDED:
        raise TooLargeError(
            f"that is up to {show(most)} extra components, past the limit of {MOST_ADDED:,}"
        )


def _greedy_is_optimal(problem: Problem, moves: Sequence[Move]) -> bool:
    if not moves:
        return True
    if any(move.copies > 1 for move in moves):
        return False
    if len({problem.prices[kind] for kind, _ in problem.places}) > 1:
        return False
    types, parts = map(set, zip(*problem.places, strict=True))
    return len(moves) == 1 or len(types) == len(parts) == len(problem.places)


def _grown(problem: Problem, cells: Cells) -> VotingSeries:
    system = problem.system
    return VotingSeries._of(problem.k, system._types, system._cells | dict(cells))


def _steps(problem: Problem, moves: Sequence[Move], costs: Sequence[Fraction]) -> tuple[Step, ...]:
    cells, cost, risk = dict(problem.start), Fraction(0), problem.score(problem.start).risk
    steps = [Step(0, None, None, 0, math.exp(-risk), -math.expm1(-risk), problem.system)]
    for extra, ((kind, part), _, risk) in enumerate(moves, 1):
        cells[kind, part] = cells.get((kind, part), 0) + 1
        cost += costs[kind]
        what = (extra, problem.system._types[kind], part, plain_amount(cost))
        steps.append(Step(*what, math.exp(-risk), -math.expm1(-risk), _grown(problem, cells)))
    return tuple(steps)


def _as_seconds(time_limit: Any) -> float:
    if time_limit is None:
        return math.inf
    if not is_number(time_limit) or not float(time_limit) >= 0:
        raise ValueError(f"time_limit must be seconds from 0, or None, not {show(time_limit)}")
    return float(time_limit)


def allocate(
    system: VotingSeries,
    tests: Tests,
    *,
    extra: int | None = None,
    budget: Any = None,
    costs: Mapping[str, Any] | None = None,
    target: Any = None,
    method: Literal["optimal", "greedy"] = "optimal",
    time_limit: float | None = 60.0,
    only_present: bool = False,
) -> Allocation:
    """Add components to a series of voting subsystems, to raise its lower probability of working.

    Give exactly one of `extra`, `budget` and `target`. A component that cannot help (its type has
    s = 0, or its subsystem has k = 0) is never added.

    Parameters
    ----------
    system : VotingSeries
    tests : mapping
        For each type's name, (n, s).
    extra : int
        Add this many components, up to 2,000, whatever they cost.
    budget : number
        Spend at most this much.
    costs : mapping, optional
        For each type's name, the cost of one component; by default 1. Floats add up as the
        decimals that print them.
    target : float, str, Decimal or Fraction
        Reach this lower probability at the least cost. A tie meets it.
    method : "optimal" or "greedy"
        A branch-and-bound search, or the best component for its cost at each step.
    time_limit : float or None
        Seconds after which the search returns the best that it has, not proven optimal.
    only_present : bool
        Add to a subsystem only types that it holds already. By default any type may go anywhere.

    Returns
    -------
    Allocation

    Raises
    ------
    ValueError
        If the target cannot be met; the message says why.

    Examples
    --------
    >>> system = npi.VotingSeries(k=[3], counts={"A": [1], "B": [2]})
    >>> best = npi.allocate(system, {"A": (6, 4), "B": (1, 1)}, extra=2)
    >>> best.system, round(best.lower, 4), best.proven_optimal
    (VotingSeries(k=[3], counts={'A': [3], 'B': [2]}), 0.5714, True)
    """
    if not isinstance(system, VotingSeries):
        raise ArgumentTypeError(f"allocate takes a VotingSeries, not a {type(system).__name__}")
    if sum(goal is not None for goal in (extra, budget, target)) != 1:
        raise ValueError("give exactly one of extra, budget and target")
    if not isinstance(method, str) or method not in ("optimal", "greedy"):
        raise ValueError(f'method must be "optimal" or "greedy", not {show(method)}')
    seconds, types = _as_seconds(time_limit), system._types
    amounts = [Fraction(1)] * len(types)
    if costs is not None:
        given = zip(types, for_each_type("costs", costs, types, "a cost"), strict=True)
        amounts = [as_amount(f"the cost of {show(t)}", c, may_be_zero=False) for t, c in given]
    prices, unit = in_whole_units(amounts) if extra is None else ([1] * len(types), Fraction(1))
    problem = _posed(system, tests, prices, as_flag("only_present", only_present))
    goal, allowed, p = None, 0, Fraction(0)
    if target is not None:
        _check_reachable(problem, p := as_target(target))
        _check_within_limit(problem, goal := Score.of_target(p))
    else:
        allowed = (
            as_count("extra", extra) if budget is None else as_amount("budget", budget) // unit
        )
        _check_affordable(problem, allowed)

    problem.score(problem.start)  # the kernel loads here, outside the time limit
    started, spend = time.monotonic(), math.inf if goal else allowed
    patience = math.inf if method == "greedy" else max(seconds, _GREEDY_GRACE)
    cells: Cells
    moves, cells = greedy_moves(problem, spend, goal, started + patience)
    proven = _greedy_is_optimal(problem, moves)
    if method == "optimal" and not proven and len(problem.places) <= MOST_PLACES:
        search = Search(problem, started + seconds)
        cells = search.cheapest_meeting(goal, cells) if goal else search.best_within(allowed, cells)
        proven = search.complete

    steps = _steps(problem, moves, amounts) if method == "greedy" else ()
    risk = moves[-1].risk if steps and moves else problem.score(cells).risk
    added = {name: [0] * len(problem.k) for name in types}
    for (kind, part), m in cells.items():
        added[types[kind]][part] = m - problem.start.get((kind, part), 0)
    cost = sum(amount * sum(row) for amount, row in zip(amounts, added.values(), strict=True))
    # The target is known to be met, so rounding must not show a tie as a miss.
    chances = (max(math.exp(-risk), float(p)), min(-math.expm1(-risk), float(1 - p)))
    if steps:
        steps = (*steps[:-1], steps[-1]._replace(lower=chances[0], upper_failure=chances[1]))
    return Allocation(_grown(problem, cells), added, *chances, plain_amount(cost), proven, steps)
