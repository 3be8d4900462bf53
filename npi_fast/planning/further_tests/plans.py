"""The cheapest further tests that demonstrate a target, or the best for a budget."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from npi_fast.arrays.overloads import SeriesLike
from npi_fast.arrays.unwrapping import is_from
from npi_fast.core.arguments import LARGEST_COUNT, as_flag, as_target, listing, show, show_target
from npi_fast.core.progress import tracking
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.planning import search
from npi_fast.planning.further_tests import heuristics
from npi_fast.planning.further_tests import problem as model
from npi_fast.planning.further_tests.branch_and_bound import BoxSearch
from npi_fast.systems import type_names
from npi_fast.systems.base import warn_of_unused_data
from npi_fast.systems.inputs import Tests, as_mapping, without_repeats
from npi_fast.systems.known import Known
from npi_fast.systems.signatures import SystemWithSignature
from npi_fast.systems.type_data import AreKnown, data_without_lifetimes

_SURROGATE_ROUNDS = 2
_SHARE_FOR_A_SURROGATE = 0.2  # of the time that is left, in each round


@dataclass(frozen=True)
class TestPlan:
    """What `plan_tests` found.

    Attributes
    ----------
    added : dict
        For each type that could be tested, how many further tests it gets. All must succeed.
    tests : dict
        Every type's data after them, as (n, s) or as its `Known`, to pass to the system's `bounds`.
    lower, upper_failure : float
        The lower probability of working then, and one minus that without loss of digits.
    cost : int or float
        Of the further tests; their number, if no costs were given.
    proven_optimal : bool
        Whether no other plan is better.

    Examples
    --------
    >>> system = npi.VotingSeries(k=[8], counts={"A": [8]})
    >>> npi.plan_tests(system, {"A": (10, 10)}, target=0.8)
    TestPlan(added={'A': 22}, lower=0.8, upper_failure=0.2, cost=22, proven_optimal=True)
    """

    __test__ = False  # or pytest would collect it from the tests of anyone who imports it

    added: dict[str, int]
    tests: dict[str, Any] = field(repr=False)
    lower: float
    upper_failure: float
    cost: float
    proven_optimal: bool


@dataclass
class _PlanSolver:
    """One run of `plan_tests`, in stages from the quickest heuristic to the proof of optimality."""

    records: model.SystemUnderTest
    costs: Mapping[int, Fraction]  # of one test, by the index of each type that may be tested
    target: Fraction | None
    allowed: Fraction | None  # the budget, if there is no target
    deadline: search.Deadline

    def __post_init__(self) -> None:
        records, costs, allowed = self.records, self.costs, self.allowed
        tests, successes = (dict(zip(costs, x, strict=True)) for x in records.counts([*costs]))
        absent = records.evaluator.irrelevant_types()
        types = [t for t in costs if t not in absent and (allowed is None or costs[t] <= allowed)]
        types = [t for t in types if tests[t] < LARGEST_COUNT]
        types.sort(key=lambda t: (-successes[t], t))  # the order in which they win ties
        prices, unit = search.in_whole_units([costs[t] for t in types])
        self.problem = model.PlanProblem(records, types, np.array(prices, object), self.deadline)
        self.budget = (allowed or 0) // unit
        self._goal = None if self.target is None else model.target_score(self.target)
        self.incumbent = model.PlanIncumbent(self.problem, self._goal)

    def find_feasible(self) -> None:
        """Find a first test plan that meets the target or the budget, ignoring the time limit."""
        problem, incumbent, goal, p = self.problem, self.incumbent, self._goal, self.target
        records = self.records
        if goal is None or p is None:
            incumbent.is_optimal = not problem.types
            if problem.types:
                heuristics.spend_evenly(incumbent, self.budget)
        elif not p or (records.is_certain() if p == 1 else problem.meets(incumbent.score, goal)):
            incumbent.is_feasible = incumbent.is_optimal = True
        elif p < 1 and problem.meets(greatest := problem.score(problem.most), goal):
            incumbent.hold(problem.most, greatest)
            heuristics.approach_target(incumbent)
        else:
            raise self._unreachable(p, goal)

    def optimise(self) -> None:
        """Improve the first plan and prove it optimal, unless the deadline passes first."""
        whole = self.problem
        if independent := whole.records.quick_copy(len(whole.types)):
            for _ in range(_SURROGATE_ROUNDS):
                self._follow_surrogate(replace(whole, records=independent))
        seen = model.visibly_helpful(whole)
        if seen and self._restrict_to(seen):
            heuristics.improve(self.incumbent, self.budget)
        whole.is_conclusive = True  # what follows meets again whatever doubt matters
        unseen = model.exactly_helpful(whole, np.delete(np.arange(len(whole.types)), seen))
        if not self._restrict_to(seen + unseen):
            return
        incumbent, problem = self.incumbent, self.incumbent.problem
        problem.is_conclusive = True
        if problem.types:
            if self._goal:
                BoxSearch(incumbent, None).run()
                heuristics.local_search(incumbent, incumbent.cost)
            BoxSearch(incumbent, incumbent.cost if self._goal else self.budget).run()
        incumbent.is_optimal = whole.is_conclusive and problem.is_conclusive

    def _follow_surrogate(self, surrogate: model.PlanProblem) -> None:
        """Plan tests for a faster, approximate model, and try that plan on the real system."""
        score = surrogate.score(self.incumbent.solution)
        guide = model.PlanIncumbent(surrogate, self._goal and score)
        guide.hold(self.incumbent.solution, score)
        with surrogate.deadline.enforced(_SHARE_FOR_A_SURROGATE):
            heuristics.improve(guide, self.budget)
        if self._goal:
            heuristics.approach_target_through(self.incumbent, guide.solution)
        else:
            self.incumbent.offer(guide.solution)

    def _restrict_to(self, positions: list[int]) -> bool:
        """Plan tests only for the types at `positions`; False if they cannot meet the target."""
        whole, positions = self.problem, sorted(positions)
        types = [whole.types[t] for t in positions]
        problem = replace(whole, types=types, prices=whole.prices[positions])
        incumbent, added = model.PlanIncumbent(problem, self._goal), self.incumbent.added()
        kept = np.array([added.get(t, 0) for t in types], np.int64)
        incumbent.offer(problem.start + kept)
        if self._goal and not incumbent.is_feasible:
            if not incumbent.offer(problem.most):
                return False
            heuristics.approach_target(incumbent)
        self.incumbent = incumbent
        return True

    def _unreachable(self, p: Fraction, goal: search.Score) -> ValueError:
        """The error that says why no plan meets the target p, and what can be reached."""
        problem, records = self.problem, self.records
        plans = np.array([problem.start, problem.most, np.full_like(problem.most, model.PERFECT)])
        now, at_most, limit = (
            f"1 - {fails:.6g}" if 0 < fails < 1e-4 else f"{works:.10g}"
            for works, fails in records.chances(problem.types, plans).T
        )
        perfect = problem.score(plans[2])
        if not self.costs:
            why = f"there is no type to test, so the lower probability stays {now}"
        elif (order := problem.compare(perfect, goal)) is None and p < 1:
            return TooLargeError(
                f"the target {show_target(p)} is within rounding of {limit}, which the system's "
                "lower probability only approaches, and the system is too large to tell them apart "
                "exactly; give a lower target"
            )
        elif problem.compare(perfect, problem.score(problem.start)) == 0:
            why = f"no type that may be tested can help, so the lower probability stays {now}"
        elif order == 1 or (order == 0 and p < 1):
            others = listing(name for t, name in enumerate(records.types) if t not in self.costs)
            cause = f"the types that are not tested ({others})" if others else "its structure"
            why = f"because of {cause}, the system's lower probability only approaches {limit}, "
            why += "however many tests succeed"
        elif p == 1:
            why = "no number of tests gives certainty"
        else:
            why = f"counts stop at 1e15, and so many tests of each type give {at_most}"
        return ValueError(f"no further tests reach the target {show_target(p)}: {why}")

    def result(self) -> TestPlan:
        incumbent, records, more = self.incumbent, self.records, self.incumbent.added()
        added = {records.types[t]: more.get(t, 0) for t in self.costs}
        cost = search.plain_amount(sum(self.costs[t] * count for t, count in more.items()))
        chances = records.chances(incumbent.problem.types, incumbent.solution[None])
        works, fails = chances[:, 0].tolist()
        if self._goal and incumbent.is_feasible:
            works, fails = search.clamp_to_target(works, fails, self.target)
        tests = {
            name: x if isinstance(x, Known) else tuple(int(n) + added.get(name, 0) for n in x)
            for name, x in zip(records.types, records.data.data, strict=True)
        }
        return TestPlan(added, tests, works, fails, cost, incumbent.is_optimal)


def _as_costs(costs: Any, types: Sequence[str], known: AreKnown, tests: Any) -> dict[int, Fraction]:
    """The checked cost of a test, by the index of each type that may be tested, in order."""
    if costs is None:
        return {t: Fraction(1) for t, is_known in enumerate(known) if not is_known}
    if is_from(costs, "pandas", "Series"):
        costs = without_repeats("costs", costs.index, costs.array)
    costs = as_mapping("costs", costs, "the cost of a test")
    # As in the data, a component such as 7 is a type of its own name, which is that as text.
    costs = {str(name): cost for name, cost in costs.items()}
    # Data may cover a whole plant, and so may costs. Any other name is a slip, and would leave
    # its type untested.
    named = {*types, *map(str, tests.keys())}
    if is_from(tests, "pandas", "DataFrame"):  # its index, or any text in it, may name types too
        cells = (cell for cell in tests.to_numpy().flat if isinstance(cell, str))
        named.update(map(str, (*tests.index, *cells)))
    if unknown := [name for name in costs if name not in named]:
        raise ValueError(f"costs has {listing(unknown)}, but the types are {listing(types)}")
    priced = [t for t, name in enumerate(types) if name in costs]
    if fixed := [types[t] for t in priced if known[t]]:
        raise ValueError(
            f"costs has {listing(fixed)}, but tests cannot change a Known probability; "
            "give counts (n, s) for it, or leave it out of costs"
        )
    return {
        t: search.as_amount(f"the cost of {show(types[t])}", costs[types[t]], may_be_zero=False)
        for t in priced
    }


def plan_tests(
    system: SystemWithSignature,
    tests: Tests,
    *,
    target: Any = None,
    budget: Any = None,
    costs: Mapping[str, Any] | SeriesLike | None = None,
    time_limit: float | None = 60,
    progress: bool | None = None,
) -> TestPlan:
    """Choose further tests of a system's types, to raise its lower probability of working.

    Give exactly one of `target` and `budget`. Every further test is assumed to succeed, and a type
    that cannot help gets none. Of equally cheap plans it gives the most reliable, and of equally
    reliable ones the cheapest. What is still tied goes to the type with the most successes so far,
    and then to the system's earlier type.

    Parameters
    ----------
    system : VotingSeries, Network, SurvivalSignature or FaultTree
    tests : mapping or DataFrame
        For each type's name, (n, s), a `Known`, or any other form of one case that `bounds` takes.
    target : float, str, Decimal or Fraction
        Reach this lower probability at the least cost. A tie meets it.
    budget : number
        Spend at most this much.
    costs : mapping or Series, optional
        The types that may be tested, with the cost of one test. By default, every type that has
        counts, at 1. Floats add up as the decimals that print them.
    time_limit : float or None
        Seconds after which the search returns the best that it has, not proven optimal. They
        start once the structure is analysed. A valid plan is found however few they are.
    progress : bool, optional
        Whether to draw a bar on standard error; by default, for long work on a terminal.

    Returns
    -------
    TestPlan

    Raises
    ------
    ValueError
        If the target cannot be met; the message says why, and what can.
    TooLargeError
        If the system is past a limit of `bounds`.
    KeyboardInterrupt
        On Ctrl-C. Once the search has begun, its attribute `best` is the `TestPlan` so far,
        which may fall short of the goal.

    Examples
    --------
    >>> system = npi.VotingSeries(k=[2, 1], counts={"pump": [3, 0], "valve": [0, 1]})
    >>> tests = {"pump": (20, 19), "valve": (50, 50)}
    >>> plan = npi.plan_tests(system, tests, target=0.999, costs={"pump": 40, "valve": 2.5})
    >>> plan.added, plan.cost, plan.proven_optimal
    ({'pump': 175, 'valve': 1800}, 11500, True)

    A type with a known probability is never tested.

    >>> tree = npi.FaultTree({"top": ("or", ["pump", "power"])})
    >>> npi.plan_tests(tree, {"pump": (20, 19), "power": npi.Known(failure=1e-4)}, budget=9).added
    {'pump': 9}
    """
    if not isinstance(system, SystemWithSignature):
        systems = "a VotingSeries, Network, SurvivalSignature or FaultTree"
        raise ArgumentTypeError(f"plan_tests takes {systems}, not a {type(system).__name__}")
    if (target is None) == (budget is None):
        raise ValueError("give exactly one of target and budget")
    p = None if target is None else as_target(target, name="target")
    allowed = None if budget is None else search.as_amount("budget", budget)
    seconds = search.as_seconds(time_limit)
    progress = None if progress is None else as_flag("progress", progress)
    data = data_without_lifetimes(tests, type_names(system), "plan_tests")
    warn_of_unused_data(system, tests)
    if data.shape:
        demand = "plan_tests takes one case: single numbers for each type"
        raise ValueError(f"{demand}, but the data are arrays of shape {data.shape}")
    amounts = _as_costs(costs, type_names(system), data.known, tests)
    # Infinities stand for what is out of range, and other values are computed only to be masked.
    with np.errstate(all="ignore"):
        records = model.SystemUnderTest(system, data)
        deadline = search.Deadline(seconds)
        solver = _PlanSolver(records, amounts, p, allowed, deadline)
        try:
            with tracking(progress, deadline.label, None):
                solver.find_feasible()
                if not solver.incumbent.is_optimal:
                    with deadline.enforced():
                        solver.optimise()
        except KeyboardInterrupt as interrupt:
            search.attach_best(interrupt, "plan", solver.result())
            raise
        return solver.result()
