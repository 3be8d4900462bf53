"""How to divide money between n tests and m components, for one k-out-of-m system.

The search is branch and bound over ranges of m. As m grows, neither the tests needed nor the tests
affordable can rise, so the two ends of a range bound every plan between them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from npi_fast.core.arguments import LARGEST_COUNT, as_count, as_flag, as_target, show, show_target
from npi_fast.core.progress import tracking
from npi_fast.errors import TooLargeError
from npi_fast.exact import precise, rational
from npi_fast.planning.search import as_amount, clamp_to_target, in_whole_units, plain_amount
from npi_fast.voting.points import lower, upper_failure
from npi_fast.voting.searches import min_tests

_MOST_TRIED = 500_000  # values of m
_TOLERANCE = 4e-12  # of log odds in floats, relative and absolute
_PRECISE_TOLERANCE = 1e-30  # of log odds in multiprecision

Mix = tuple[int, int]  # n and m
Range = tuple[int, int]  # of m, from a to b


@dataclass(frozen=True)
class Plan:
    """What `plan` found.

    Attributes
    ----------
    n, m : int
        The components to test, and those to build into the system.
    lower, upper_failure : float
        The lower probability that it works if the tests go as planned, and one minus that.
    cost : int or float
        Of the n tests and all m components.

    Examples
    --------
    >>> found = npi.plan(8, test_cost=1, component_cost=5, p=0.95)
    >>> found.n, found.m, found.cost
    (11, 11, 66)
    """

    n: int
    m: int
    lower: float
    upper_failure: float
    cost: float


class _MixProblem(NamedTuple):
    """The choice of n tests and m components that `plan` makes, with prices in whole units."""

    k: int
    failures: int
    test_price: int
    component_price: int
    most_tests: int
    most_components: int
    progress: bool | None

    def price(self, n: int, m: int) -> int:
        return n * self.test_price + m * self.component_price

    def _log_odds(self, n: Sequence[int], m: Sequence[int]) -> Any:
        """The log odds of the lower probability of working, for each pair of n and m."""
        case = (n, np.array(n, np.int64) - self.failures, m, self.k)
        return lower(*case, log=True) - upper_failure(*case, log=True)

    def cheapest(self, p: Fraction) -> Mix:
        """The cheapest plan whose lower probability is at least p."""
        impossible, least = LARGEST_COUNT + 1, float("inf")

        def tests_for(sizes: list[int]) -> list[int]:
            needed = min_tests(sizes, self.k, p, failures=self.failures, unreachable=impossible)
            return [n if n <= self.most_tests else impossible for n in needed.tolist()]

        def promising(tried: dict[int, int], fresh: list[int], ranges: list[Range]) -> list[Range]:
            nonlocal least
            least = min([least, *(self.price(tried[m], m) for m in fresh if tried[m] < impossible)])
            return [(a, b) for a, b in ranges if self.price(tried[b], a + 1) <= least]

        tried = _branch_and_bound((self.k, self.most_components), tests_for, promising)
        plans = [(n, m) for m, n in tried.items() if n < impossible and self.price(n, m) == least]
        if plans:
            return self._best([*{self._with_free_extras(*plan) for plan in plans}])
        n, m = self.most_tests, self.most_components
        if p == 1:
            why = "no test result makes a system with k > 0 certain to work"
        else:
            fails = upper_failure(n, n - self.failures, m, self.k)
            why = f"the most allowed, n = {n} and m = {m}, leave an upper failure probability of {fails:.3g}"
        raise ValueError(f"the target p = {show_target(p)} is unreachable: {why}")

    def most_reliable(self, budget: int) -> Mix:
        """The plan with the greatest lower probability within a budget in whole units."""
        spare = budget - self.price(self.failures + 1, self.k)
        if spare < 0 or self.most_tests == self.failures or not self.k:
            return self.failures, self.k  # nothing that money can buy changes the probability
        last, greatest = self.most_components, -np.inf
        if self.component_price:
            last = min(last, self.k + spare // self.component_price)

        def tests_for(sizes: list[int]) -> list[int]:
            if not self.test_price:
                return [self.most_tests] * len(sizes)
            affordable = ((budget - self.price(0, m)) // self.test_price for m in sizes)
            return [min(n, self.most_tests) for n in affordable]

        def promising(tried: dict[int, int], fresh: list[int], ranges: list[Range]) -> list[Range]:
            nonlocal greatest
            greatest = max(greatest, self._log_odds([tried[m] for m in fresh], fresh).max())
            bounds = self._log_odds([tried[a] for a, _ in ranges], [b - 1 for _, b in ranges])
            return [ranges[i] for i in np.flatnonzero(bounds >= _just_under(greatest))]

        tried = _branch_and_bound((self.k, last), tests_for, promising)
        return self._best([(n, m) for m, n in tried.items()])

    def _best(self, plans: Sequence[Mix]) -> Mix:
        """The most reliable plan; of equals, the cheapest, and then the smallest system."""
        plans = sorted(plans, key=lambda plan: (self.price(*plan), plan[1]))
        odds = self._log_odds(*zip(*plans, strict=True))
        close = [plans[i] for i in np.flatnonzero(odds >= _just_under(odds.max()))]
        if len(close) > 1:
            close = self._best_to_30_digits(close)
        cases = [(n, n - self.failures, m, self.k) for n, m in close]
        if len(close) == 1 or sum(rational.cost(*case) for case in cases) > 0.1:
            return close[0]
        values = [rational.lower_probability(*case) for case in cases]
        return close[values.index(max(values))]

    def _best_to_30_digits(self, plans: Sequence[Mix]) -> list[Mix]:
        """Those (n tests, m components) that tie, to 30 digits, for the best lower probability."""
        odds = []
        bar = tracking(self.progress, "Comparing close plans", len(plans))
        with bar as advance, precise.working_precision():
            for n, m in plans:
                works, fails = precise.log_probabilities(n, n - self.failures, m, self.k)
                odds.append(works - fails)
                advance(1)
            least = max(odds) - _PRECISE_TOLERANCE
        return [plan for plan, value in zip(plans, odds, strict=True) if value >= least]

    def _with_free_extras(self, n: int, m: int) -> Mix:
        """(n tests, m components), each raised to its limit if it costs nothing and would help."""
        if self.k and not self.test_price:
            n = self.most_tests
        if self.k and not self.component_price and n > self.failures:  # they help once s > 0
            m = self.most_components
        return n, m


def _just_under(odds: float) -> float:
    """Log odds lowered by their rounding error, so that a search prunes no plan that may tie."""
    return min(odds * (1 - _TOLERANCE), odds * (1 + _TOLERANCE)) - _TOLERANCE


def _branch_and_bound(
    root: Range,
    tests_for: Callable[[list[int]], list[int]],
    promising: Callable[[dict[int, int], list[int], list[Range]], list[Range]],
) -> dict[int, int]:
    """Search the system sizes m in `root` for the best plan; gives the tests n of each m tried.

    `tests_for` gives the n of each m. `promising` gets all plans tried, the newest m and the open
    ranges of m; it keeps the best plan, and returns the ranges that could still beat it.
    """
    tried: dict[int, int] = {}
    fresh, ranges = [*root], [root]
    while fresh:
        if len(tried) + len(fresh) > _MOST_TRIED:
            raise TooLargeError(
                f"more than {_MOST_TRIED:,} plans, the limit, are too nearly equal to rule out; "
                "a lower limit on tests or components narrows the choice"
            )
        tried.update(zip(fresh, tests_for(fresh), strict=True))
        # Where n does not change, one end is at least as good as anything between.
        ranges = [(a, b) for a, b in ranges if b - a > 1 and tried[a] != tried[b]]
        splits = [(a, (a + b) // 2, b) for a, b in promising(tried, fresh, ranges)]
        fresh = [middle for _, middle, _ in splits]
        ranges = [half for split in splits for half in pairwise(split)]
    return tried


def _as_limit(name: str, value: Any, least_name: str, least: int, is_free: bool) -> int:
    """The checked `max_tests` or `max_components`, at least `least`; required if they are free."""
    if value is None and is_free:
        raise ValueError(f"{name} is needed, since a cost of 0 sets no limit of its own")
    limit = LARGEST_COUNT if value is None else as_count(name, value)
    if limit < least:
        raise ValueError(f"{name} = {limit} is less than {least_name} = {least}")
    return limit


def plan(
    k: int,
    *,
    test_cost: Any,
    component_cost: Any,
    p: Any = None,
    budget: Any = None,
    failures: int = 0,
    max_tests: int | None = None,
    max_components: int | None = None,
    progress: bool | None = None,
) -> Plan:
    """The best mix of tests and redundancy for a system that needs k working components.

    Parameters
    ----------
    k : int
        The components that must work.
    test_cost, component_cost : number
        Of one test, and of one component in the system. A cost of 0 needs its limit below.
    p : float, str, Decimal or Fraction
        Find the cheapest plan with this lower probability or more; of equals, the most reliable.
    budget : number
        In place of p: find the greatest lower probability for at most this cost; of equals, the
        cheapest.
    failures : int
        How many of the tests may fail.
    max_tests, max_components : int, optional
        Limits on n and on m.
    progress : bool, optional
        Whether to draw a bar on standard error; by default, for a long search on a terminal.

    Returns
    -------
    Plan

    Raises
    ------
    ValueError
        If no plan meets p or fits the budget; the message says why.

    Examples
    --------
    >>> found = npi.plan(8, test_cost=1, component_cost=20, p=0.95)
    >>> found.n, found.m, found.cost
    (30, 9, 210)
    """
    if (p is None) == (budget is None):
        raise ValueError("give exactly one of p and budget")
    k, failures = as_count("k", k), as_count("failures", failures)
    costs = [as_amount("test_cost", test_cost), as_amount("component_cost", component_cost)]
    (test_price, component_price), unit = in_whole_units(costs)
    most_tests = _as_limit("max_tests", max_tests, "failures", failures, not test_price)
    most_components = _as_limit("max_components", max_components, "k", k, not component_price)
    progress = None if progress is None else as_flag("progress", progress)
    limits = most_tests, most_components
    problem = _MixProblem(k, failures, test_price, component_price, *limits, progress)
    target = Fraction(0) if p is None else as_target(p)
    if p is None and (allowed := as_amount("budget", budget) // unit) < problem.price(failures, k):
        least = plain_amount(problem.price(failures, k) * unit)
        why = f"{k} components and {failures} tests, the least possible, cost {least}"
        raise ValueError(f"the budget {show(budget)} is too small: {why}")
    with tracking(progress, "Planning", None):
        n, m = problem.most_reliable(allowed) if p is None else problem.cheapest(target)
    case = (n, n - failures, m, k)
    chances = clamp_to_target(lower(*case), upper_failure(*case), target)
    return Plan(n, m, *chances, plain_amount(problem.price(n, m) * unit))
