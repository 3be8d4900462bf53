"""Redundancy allocation: where to add components to a series of voting subsystems."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from npi_fast.arrays.overloads import SeriesLike
from npi_fast.core.arguments import as_count, as_flag, as_target, show
from npi_fast.core.progress import tracking
from npi_fast.errors import ArgumentTypeError, NPIWarning, Option, TooLargeError, warn
from npi_fast.exact.systems import Urn
from npi_fast.planning import allocation_search, search
from npi_fast.planning.allocation_problem import MOST_ADDED, AllocationProblem, Cells, target_score
from npi_fast.systems import cells_of, type_names
from npi_fast.systems.inputs import Tests, as_list, for_each_type
from npi_fast.systems.series import VotingSeries, series_from_cells
from npi_fast.systems.type_data import data_without_lifetimes

_GREEDY_GRACE = 1.0  # seconds that the first allocation gets, however short the time limit
_MOST_NAMED = 5  # places, in a warning


class Step(NamedTuple):
    """One step of a greedy allocation: the component that was added, and the system after it."""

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


@dataclass
class _AllocationSolver:
    """One run of `allocate`, which at any moment can give the best allocation so far."""

    system: VotingSeries
    problem: AllocationProblem
    costs: dict[str, Fraction]  # of one component, for each type's name
    target: Fraction | None
    is_greedy: bool
    progress: bool | None

    def __post_init__(self) -> None:
        self._moves: list[allocation_search.Move] = []
        goal = None if self.target is None else target_score(self.target)
        self._incumbent = search.Incumbent(self.problem, goal)

    def solve(self, budget: int, seconds: float, must_spend: bool) -> None:
        """Allocate greedily; then, for the optimal method, run branch and bound if need be."""
        problem, incumbent, moves = self.problem, self._incumbent, self._moves
        if goal := incumbent.target:
            with tracking(self.progress, "Checking the target", None):
                problem.check_within_limit(goal)
        with tracking(self.progress, "Adding components", None if goal else budget) as advance:
            hazard = incumbent.score.estimate  # the kernel loads here, outside the time limit
            deadline, spend = search.Deadline(seconds), math.inf if goal else budget
            grace = search.Deadline(math.inf if self.is_greedy else max(seconds, _GREEDY_GRACE))
            for move in allocation_search.greedy_moves(problem, spend, goal, grace):
                moves.append(move)
                advance(move.copies * problem.prices[move.place[0]])
                hazard = move.hazard
        incumbent.hold(cells := self._greedy_cells(), problem.score(cells, hazard))
        if not self.is_greedy and problem.shortfalls(cells):
            # Greedy fills shortfalls as cheaply as can be, so no allocation gets above 0.
            if not must_spend:
                incumbent.hold(problem.start, incumbent.score)
            incumbent.is_optimal = True
        elif allocation_search.greedy_is_optimal(problem, moves):
            incumbent.is_optimal = True
        elif not self.is_greedy and len(problem.places) <= allocation_search.MOST_PLACES:
            with tracking(self.progress, deadline.label, None), deadline.enforced():
                allocation_search.AllocationSearch(problem, deadline).solve(incumbent, budget)

    def _greedy_cells(self) -> Cells:
        """The component count of each (type, subsystem) pair after the greedy additions so far."""
        cells = dict(self.problem.start)
        for place, copies, _ in self._moves:
            cells[place] = cells.get(place, 0) + copies
        return cells

    def _system_with(self, cells: Cells) -> VotingSeries:
        return series_from_cells(self.problem.k, (*self.costs,), cells_of(self.system) | cells)

    def _steps(self) -> list[Step]:
        cells, types, cost = dict(self.problem.start), [*self.costs], Fraction(0)
        steps = [Step(0, None, None, 0, *_chances(self.problem.score(cells).estimate), self.system)]
        for extra, ((t, j), _, hazard) in enumerate(self._moves, 1):
            cells[t, j] = cells.get((t, j), 0) + 1
            cost += self.costs[types[t]]
            after = (search.plain_amount(cost), *_chances(hazard), self._system_with(cells))
            steps.append(Step(extra, types[t], j, *after))
        return steps

    def result(self) -> Allocation:
        """The best allocation so far; after an early Ctrl-C, the greedy additions made by then."""
        problem, incumbent, types = self.problem, self._incumbent, [*self.costs]
        cells = incumbent.solution if incumbent.is_feasible else self._greedy_cells()
        with tracking(self.progress, "Finishing", None):
            steps = self._steps() if self.is_greedy else []
            hazard = self._moves[-1].hazard if steps[1:] else problem.score(cells).estimate
        met = self.target if incumbent.is_feasible else None
        lower, failure = search.clamp_to_target(*_chances(hazard), met)
        if steps:
            steps[-1] = steps[-1]._replace(lower=lower, upper_failure=failure)
        added = {name: [0] * len(problem.k) for name in types}
        for (t, j), m in cells.items():
            added[types[t]][j] = m - problem.start.get((t, j), 0)
        cost = search.plain_amount(sum(self.costs[name] * sum(added[name]) for name in types))
        system, proven = self._system_with(cells), incumbent.is_optimal
        return Allocation(system, added, lower, failure, cost, proven, tuple(steps), problem.names)


def _chances(hazard: float) -> tuple[float, float]:
    """(lower probability, 1 minus that) with no loss of digits, from -log(lower probability)."""
    return math.exp(-hazard), -math.expm1(-hazard)


def _warn_of_new_places(problem: AllocationProblem, found: Allocation) -> None:
    """Warn if an allocation puts a type in a subsystem that had no component of that type."""
    types = [*found.added]
    empty = [(types[t], j) for t, j in problem.places if (t, j) not in problem.start]
    if new := [(name, j) for name, j in empty if found.added[name][j]]:
        named = ", ".join(f"{show(t)} in {problem.subsystem_text(j)}" for t, j in new[:_MOST_NAMED])
        more = f", and {len(new) - _MOST_NAMED:,} more" * (len(new) > _MOST_NAMED)
        warn(
            f"a type was added where the system had none of it: {named}{more}. If it cannot do the "
            f"same job there, {Option('only_present', True)} forbids that"
        )


def _as_subsystem_names(given: Any, count: int) -> tuple[str, ...]:
    if given is None:
        return tuple(str(j + 1) for j in range(count))
    names = as_list("subsystem_names", given, "names")
    for name in names:
        if not isinstance(name, str):
            raise ArgumentTypeError(f"a subsystem's name must be text, not {show(name)}")
    if len(names) != count or len(set(names)) != count:
        demand = f"subsystem_names must give each of the {count} subsystems a name of its own"
        raise ValueError(f"{demand}, but it is {show(names)}")
    return tuple(map(str, names))


def _lower_shapes(types: tuple[str, ...], tests: Tests) -> list[Urn]:
    """Each type's beta-binomial parameters for the lower probability, from checked `tests`."""
    data = data_without_lifetimes(tests, types, "allocate")
    if data.shape:
        raise ValueError("allocate takes one n and one s for each type, not arrays")
    shapes = data.urns()
    if perfect := [name for name, urn in zip(types, shapes, strict=True) if not urn.b]:
        advice = "allocate needs a risk to weigh, so give it a small one"
        raise ValueError(f"the type {show(perfect[0])} is known never to fail; {advice}")
    return shapes


def allocate(
    system: VotingSeries,
    tests: Tests,
    *,
    extra: int | None = None,
    budget: Any = None,
    costs: Mapping[str, Any] | SeriesLike | None = None,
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
    seconds = search.as_seconds(time_limit)
    k, types, cells = system.k, type_names(system), cells_of(system)
    amounts = dict.fromkeys(types, Fraction(1))
    if costs is not None:
        for name, cost in zip(types, for_each_type("costs", costs, types, "a cost"), strict=True):
            amounts[name] = search.as_amount(f"the cost of {show(name)}", cost, may_be_zero=False)
    whole_costs, unit = search.in_whole_units([*amounts.values()])
    prices = whole_costs if extra is None else [1] * len(types)
    tie_costs = whole_costs if method == "optimal" else [0] * len(types)  # greedy goes by place
    names = _as_subsystem_names(subsystem_names, len(k))
    progress = None if progress is None else as_flag("progress", progress)
    shapes = _lower_shapes(types, tests)
    only_present = as_flag("only_present", only_present)
    problem = AllocationProblem(k, cells, shapes, prices, tie_costs, only_present, names)
    allowed, p = 0, None
    if target is not None:
        problem.check_reachable(p := as_target(target))
    elif extra is not None:
        allowed = as_count("extra", extra)
    else:
        allowed = search.as_amount("budget", budget) // unit
    if (most := max((allowed // prices[t] for t, _ in problem.places), default=0)) > MOST_ADDED:
        excess = f"that is up to {show(most)} extra components"
        raise TooLargeError(f"{excess}, past the limit of {MOST_ADDED:,}")

    solver = _AllocationSolver(system, problem, amounts, p, method == "greedy", progress)
    try:
        solver.solve(allowed, seconds, must_spend=extra is not None)
        found = solver.result()
    except KeyboardInterrupt as interrupt:
        found = replace(solver.result(), proven_optimal=False)
        search.attach_best(interrupt, "allocation", found)
        with suppress(NPIWarning):  # as an error, it would take the interrupt's place
            _warn_of_new_places(problem, found)
        raise
    _warn_of_new_places(problem, found)
    return found
