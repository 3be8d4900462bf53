"""The cheapest further tests that demonstrate a target, or the best for a budget."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from npi_fast.arrays.overloads import Row
from npi_fast.core.arguments import as_flag, as_target
from npi_fast.core.progress import tracking
from npi_fast.errors import ArgumentTypeError
from npi_fast.planning.allocation import _as_seconds
from npi_fast.planning.further_tests import problem
from npi_fast.planning.further_tests.branch_and_bound import Solver
from npi_fast.planning.further_tests.lower_probability import Records
from npi_fast.planning.search import Clock, as_amount, plain_amount
from npi_fast.systems.inputs import Tests
from npi_fast.systems.signatures import SystemWithSignature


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


def _plan_of(
    records: Records, costs: dict[int, Fraction], target: Fraction | None, solver: Solver
) -> TestPlan:
    best = solver.best
    more = best.added
    added = {records.types[kind]: more.get(kind, 0) for kind in costs}
    cost = plain_amount(sum(costs[kind] * count for kind, count in more.items()))
    works, fails = records.chances(best.problem.kinds, best.plan[None])[:, 0].tolist()
    if target is not None and best.is_valid:  # rounding must not show a tie as a miss
        works, fails = max(works, float(target)), min(fails, float(1 - target))
    return TestPlan(added, records.after(added), works, fails, cost, solver.is_proven)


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
        kinds = "a VotingSeries, Network, SurvivalSignature or FaultTree"
        raise ArgumentTypeError(f"plan_tests takes {kinds}, not a {type(system).__name__}")
    if (target is None) == (budget is None):
        raise ValueError("give exactly one of target and budget")
    p = None if target is None else as_target(target, name="target")
    allowed = None if budget is None else as_amount("budget", budget)
    seconds = _as_seconds(time_limit)
    progress = None if progress is None else as_flag("progress", progress)
    records = Records(system, tests)
    prices = problem.as_costs(costs, records, tests)
    # Infinities stand for what is out of range, and other values are computed only to be masked.
    with np.errstate(all="ignore"):
        records.analyse()
        solver = Solver(records, prices, p, allowed, Clock(seconds))
        limit = f"{seconds:g} s or " if seconds < np.inf else ""
        try:
            with tracking(progress, f"Searching (until {limit}Ctrl-C)", None):
                solver.start()
                if not solver.is_proven:
                    solver.finish()
        except KeyboardInterrupt as interrupt:
            interrupt.__dict__["best"] = _plan_of(records, prices, p, solver)
            interrupt.add_note("The best plan so far is this exception's attribute `best`.")
            raise
        return _plan_of(records, prices, p, solver)
