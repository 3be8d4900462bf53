"""The cheapest further tests that demonstrate a target, or the best for a budget."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from npi_fast.domain import as_flag, as_target
from npi_fast.errors import ArgumentTypeError
from npi_fast.overloads import Row
from npi_fast.planning.allocation import _as_seconds
from npi_fast.planning.costs import as_amount, plain_amount
from npi_fast.planning.further_tests import descent, posing
from npi_fast.planning.further_tests.best import Best
from npi_fast.planning.further_tests.problem import OutOfTime, Score
from npi_fast.planning.further_tests.records import Records
from npi_fast.planning.further_tests.relevance import interchangeable_types
from npi_fast.planning.further_tests.search import Search
from npi_fast.progress import tracking
from npi_fast.systems.inputs import Tests
from npi_fast.systems.signatures import SystemWithSignature

_GRACE = 1.0  # seconds that the first plans get, however short the time limit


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


class _Run:
    """One search for a plan. At any moment it can give the best that it has found."""

    def __init__(self, records: Records, costs: dict[int, Fraction], progress: bool | None) -> None:
        self._records, self._costs, self._progress = records, costs, progress
        self._best: Best | None = None
        self._target, self._proven = Fraction(0), False

    def solve(self, target: Fraction | None, budget: Fraction | None, seconds: float) -> None:
        goal = None if target is None else Score.of_target(target)
        with tracking(self._progress, "Finding a first plan", None):
            self._records.check_monotone()
            untested = posing.problem_of(self._records, {})[0]
            now = untested.score(untested.start)  # the system is analysed outside the time limit
            started = time.monotonic()
            if target is not None and goal and (not target or untested.meets(now, goal)):
                self._target, self._proven = target, True
                return
            patience = started + max(seconds, _GRACE)
            problem, unit = posing.helpful_problem(self._records, self._costs, budget, patience)
            problem.settled &= untested.settled
            if target is not None:
                posing.check_reachable(problem, target, self._costs)
                self._target = target
            if not problem.kinds:
                self._proven = problem.settled
                return
            self._problem, self._best = problem, (best := Best(problem, goal))
            if goal:
                descent.reach(problem, best, goal)
        allowed = None if budget is None else budget // unit
        limit = f"{seconds:g} s or " if seconds < np.inf else ""
        with tracking(self._progress, f"Searching (until {limit}Ctrl-C)", None):
            try:
                problem.deadline, settled = patience, problem.settled
                if goal:
                    descent.economise(problem, best, goal)
                elif allowed is not None:
                    descent.spend(problem, best, allowed)
                # The search meets again whatever doubt matters.
                problem.deadline, problem.settled = started + seconds, settled
                best.twins = interchangeable_types(problem)
                best.offer(best.plan)
                if goal:
                    Search(problem, best, None).run()
                    descent.spend(problem, best, best.cost)
                Search(problem, best, best.cost if allowed is None else allowed).run()
                self._proven = problem.settled
            except OutOfTime:
                pass

    def result(self, finished: bool) -> TestPlan:
        records, best = self._records, self._best
        kinds = self._problem.kinds if best else []
        plan = best.plan if best else np.zeros(0, np.int64)
        more = dict(zip(kinds, (plan - records.counts(kinds)[1]).tolist(), strict=True))
        added = {records.types[kind]: more.get(kind, 0) for kind in self._costs}
        cost = plain_amount(sum(self._costs[kind] * count for kind, count in more.items()))
        works, fails = (float(side[0]) for side in records.chances(kinds, plan[None]))
        # Where a target is known to be met, rounding must not show a tie as a miss.
        if best.is_valid if best else self._proven:
            works, fails = max(works, float(self._target)), min(fails, float(1 - self._target))
        return TestPlan(added, records.after(added), works, fails, cost, finished and self._proven)


def plan_tests(
    system: SystemWithSignature,
    tests: Tests,
    *,
    target: Any = None,
    budget: Any = None,
    costs: Mapping[str, Any] | Row | None = None,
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
        Seconds after which the search returns the best that it has, not proven optimal.
    progress : bool, optional
        Whether to draw a bar on standard error; by default, for long work on a terminal.

    Returns
    -------
    TestPlan

    Raises
    ------
    ValueError
        If the target cannot be met; the message says why, and what can.
    KeyboardInterrupt
        On Ctrl-C. Once the work has begun, its attribute `best` is the `TestPlan` so far,
        which may fall short of the goal.

    Examples
    --------
    >>> system = npi.VotingSeries(k=[2, 1], counts={"pump": [3, 0], "valve": [0, 1]})
    >>> tests = {"pump": (20, 19), "valve": (50, 50)}
    >>> plan = npi.plan_tests(system, tests, target=0.999, costs={"pump": 40, "valve": 2.5})
    >>> plan.added, plan.cost, plan.proven_optimal
    ({'pump': 175, 'valve': 1800}, 11500, True)
    """
    if not isinstance(system, SystemWithSignature):
        kinds = "a VotingSeries, Network, SurvivalSignature or FaultTree"
        raise ArgumentTypeError(f"plan_tests takes {kinds}, not a {type(system).__name__}")
    if (target is None) == (budget is None):
        raise ValueError("give exactly one of target and budget")
    p = None if target is None else as_target(target)
    allowed = None if budget is None else as_amount("budget", budget)
    seconds = _as_seconds(time_limit)
    progress = None if progress is None else as_flag("progress", progress)
    records = Records(system, tests)
    run = _Run(records, posing.as_costs(costs, records, tests), progress)
    # Infinities stand for what is out of range, and other values are computed only to be masked.
    with np.errstate(all="ignore"):
        try:
            run.solve(p, allowed, seconds)
            return run.result(finished=True)
        except KeyboardInterrupt as interrupt:
            interrupt.__dict__["best"] = run.result(finished=False)
            interrupt.add_note("The best plan so far is this exception's attribute `best`.")
            raise
