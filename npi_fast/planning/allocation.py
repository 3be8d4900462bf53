"""Where to put further components."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from npi_fast.arrays.overloads import Row
from npi_fast.core.arguments import as_count, as_flag, as_target, is_number, show
from npi_fast.core.progress import tracking
from npi_fast.errors import ArgumentTypeError, NPIWarning, Option, warn
from npi_fast.planning import allocation_problem
from npi_fast.planning.allocation_problem import Cells, Problem, Score
from npi_fast.planning.allocation_search import MOST_PLACES, Move, Search, greedy_moves
from npi_fast.planning.search import as_amount, in_whole_units, plain_amount
from npi_fast.systems.inputs import Tests, for_each_type
from npi_fast.systems.series import VotingSeries

_GREEDY_GRACE = 1.0  # seconds that the first allocation gets, however short the time limit
_MOST_NAMED = 5  # places, in a warning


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
    subsystem_names : tuple of str
        As given, or else "1", "2" and so on.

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
    subsystem_names: tuple[str, ...] = field(default=(), repr=False)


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


class _Run:
    """One allocation. At any moment it can give the best that it has found."""

    def __init__(self, problem: Problem, greedy: bool, progress: bool | None) -> None:
        self._problem, self._greedy, self._progress = problem, greedy, progress
        self._moves: list[Move] = []
        self._better: Cells | None = None  # than the moves
        self._met, self._proven = Fraction(0), False

    def _cells(self) -> Cells:
        if self._better is not None:
            return self._better
        cells = dict(self._problem.start)
        for place, copies, _ in self._moves:
            cells[place] = cells.get(place, 0) + copies
        return cells

    def solve(
        self, budget: int, target: Fraction | None, seconds: float, exact_count: bool
    ) -> None:
        problem, goal = self._problem, None if target is None else Score.of_target(target)
        with tracking(self._progress, "Adding components", None if goal else budget) as advance:
            problem.score(problem.start)  # the kernel loads here, outside the time limit
            started, spend = time.monotonic(), math.inf if goal else budget
            patience = math.inf if self._greedy else max(seconds, _GREEDY_GRACE)
            for move in greedy_moves(problem, spend, goal, started + patience, not self._greedy):
                self._moves.append(move)
                advance(move.copies * problem.prices[move.place[0]])
        self._met = target or Fraction(0)
        if not self._greedy and problem.shortfalls(self._cells()):
            # Greedy leaves 0 by the cheapest way, so nothing can; then a budget is best not spent.
            self._better, self._proven = None if exact_count else problem.start, True
            return
        self._proven = _greedy_is_optimal(problem, self._moves)
        if self._greedy or self._proven or len(problem.places) > MOST_PLACES:
            return
        limit = f"{seconds:g} s or " if seconds < math.inf else ""
        with tracking(self._progress, f"Searching (until {limit}Ctrl-C)", None):
            search, cells = Search(problem, started + seconds), self._cells()
            for better in (
                search.cheapest_meeting(goal, cells) if goal else search.best_within(budget, cells)
            ):
                self._better = better
        self._proven = search.complete

    def result(self, amounts: Sequence[Fraction], names: tuple[str, ...]) -> Allocation:
        problem, moves, cells = self._problem, self._moves, self._cells()
        with tracking(self._progress, "Finishing", None):
            steps = _steps(problem, moves, amounts) if self._greedy else ()
            risk = moves[-1].risk if steps and moves else problem.score(cells).risk
        types = problem.system._types
        added = {name: [0] * len(problem.k) for name in types}
        for (kind, part), m in cells.items():
            added[types[kind]][part] = m - problem.start.get((kind, part), 0)
        cost = sum(amount * sum(row) for amount, row in zip(amounts, added.values(), strict=True))
        # Where a target is known to be met, rounding must not show a tie as a miss.
        lower = max(math.exp(-risk), float(self._met))
        failure = min(-math.expm1(-risk), float(1 - self._met))
        if steps:
            steps = (*steps[:-1], steps[-1]._replace(lower=lower, upper_failure=failure))
        grown = _grown(problem, cells)
        return Allocation(
            grown, added, lower, failure, plain_amount(cost), self._proven, steps, names
        )


def _warn_of_new_places(before: VotingSeries, found: Allocation) -> None:
    new = sorted(found.system._cells.keys() - before._cells.keys(), key=lambda place: place[::-1])
    if not new:
        return
    named = ", ".join(
        f"{show(before._types[kind])} in {allocation_problem.subsystem_text(found.subsystem_names, part)}"
        for kind, part in new[:_MOST_NAMED]
    )
    more = f", and {len(new) - _MOST_NAMED:,} more" * (len(new) > _MOST_NAMED)
    warn(
        f"a type was added where the system had none of it: {named}{more}. If it cannot do the "
        f"same job there, {Option('only_present', True)} forbids that"
    )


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
    costs: Mapping[str, Any] | Row | None = None,
    target: Any = None,
    method: Literal["optimal", "greedy"] = "optimal",
    time_limit: float | None = 60.0,
    only_present: bool = False,
    subsystem_names: Sequence[str] | None = None,
    progress: bool | None = None,
) -> Allocation:
    """Add components to a series of voting subsystems, to raise its lower probability of working.

    Give exactly one of `extra`, `budget` and `target`. A component that cannot help (its type has
    s = 0, or its subsystem has k = 0) is never added. Of equally reliable allocations the optimal
    method gives the cheapest, and of equally cheap ones the most reliable.

    Parameters
    ----------
    system : VotingSeries
    tests : mapping or DataFrame
        For each type's name, (n, s), or any other form that `VotingSeries.bounds` takes.
    extra : int
        Add this many components, up to 2,000, whatever they cost.
    budget : number
        Spend at most this much.
    costs : mapping or Series, optional
        For each type's name, the cost of one component; by default 1. Floats add up as the
        decimals that print them.
    target : float, str, Decimal or Fraction
        Reach this lower probability at the least cost. A tie meets it.
    method : "optimal" or "greedy"
        A branch-and-bound search, or the best component for its cost at each step.
    time_limit : float or None
        Seconds after which the search returns the best that it has, not proven optimal.
    only_present : bool
        Add to a subsystem only types that it holds already. By default any type may go anywhere,
        and an `NPIWarning` tells of one that went to a new place.
    subsystem_names : sequence of str, optional
        For messages and for the picture.
    progress : bool, optional
        Whether to draw a bar on standard error; by default, for long work on a terminal.

    Returns
    -------
    Allocation

    Raises
    ------
    ValueError
        If the target cannot be met; the message says why.
    KeyboardInterrupt
        On Ctrl-C. Once the work has begun, its attribute `best` is the `Allocation` so far,
        which may fall short of the goal.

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
    whole_costs, unit = in_whole_units(amounts)
    prices = whole_costs if extra is None else [1] * len(types)
    names = allocation_problem.as_subsystem_names(subsystem_names, len(system.k))
    progress = None if progress is None else as_flag("progress", progress)
    shapes = allocation_problem.lower_shapes(system, tests)
    places = allocation_problem.helpful_places(
        system, shapes, as_flag("only_present", only_present)
    )
    problem = Problem(system, shapes, prices, whole_costs, places)
    allowed, p = 0, None
    if target is not None:
        allocation_problem.check_reachable(problem, p := as_target(target), names)
    else:
        allowed = (
            as_count("extra", extra) if budget is None else as_amount("budget", budget) // unit
        )
        allocation_problem.check_affordable(problem, allowed)

    run = _Run(problem, method == "greedy", progress)
    try:
        if p is not None:
            with tracking(progress, "Checking the target", None):
                allocation_problem.check_within_limit(problem, Score.of_target(p), names)
        run.solve(allowed, p, seconds, exact_count=extra is not None)
        found = run.result(amounts, names)
    except KeyboardInterrupt as interrupt:
        found = replace(run.result(amounts, names), proven_optimal=False)
        interrupt.__dict__["best"] = found
        interrupt.add_note("The best allocation so far is this exception's attribute `best`.")
        with suppress(NPIWarning):  # as an error, it would take the interrupt's place
            _warn_of_new_places(system, found)
        raise
    _warn_of_new_places(system, found)
    return found
