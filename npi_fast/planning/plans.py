"""How to divide money between tests and redundancy.

More components need no more tests, and leave money for no more. So the ends of a range of m bound
all that lies between them, and ranges are halved until none can hold a better plan.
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
from npi_fast.planning.search import as_amount, in_whole_units, plain_amount
from npi_fast.voting.points import lower, upper_failure
from npi_fast.voting.searches import min_tests

_MOST_TRIED = 500_000
_TOLERANCE = 4e-12
_PRECISE_TOLERANCE = 1e-30  # of log odds in multiprecision

Range = tuple[int, int]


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


class _Terms(NamedTuple):
    k: int
    failures: int
    test_price: int
    component_price: int
    most_tests: int
    most_components: int
    progress: bool | None

    def price(self, n: int, m: int) -> int:
        return n * self.test_price + m * self.component_price

    def log_odds(self, n: Sequence[int], m: Sequence[int]) -> Any:
        case = (n, np.array(n, np.int64) - self.failures, m, self.k)
        return lower(*case, log=True) - upper_failure(*case, log=True)

    def best(self, plans: Sequence[tuple[int, int]]) -> tuple[int, int]:
        """The greatest lower probability; of equals, the cheapest and then the smallest system."""
        plans = sorted(plans, key=lambda plan: (self.price(*plan), plan[1]))
        odds = self.log_odds(*zip(*plans, strict=True))
        close = [plans[i] for i in np.flatnonzero(odds >= _just_under(odds.max()))]
        if len(close) > 1:
            close = self._best_to_30_digits(close)
        cases = [(n, n - self.failures, m, self.k) for n, m in close]
        if len(close) == 1 or sum(rational.cost(*case) for case in cases) > 0.1:
            return close[0]
        values = [rational.lower_probability(*case) for case in cases]
        return close[values.index(max(values))]

    def _best_to_30_digits(self, plans: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
        odds = []
        with (
            tracking(self.progress, "Comparing close plans", len(plans)) as advance,
            precise.working_precision(),
        ):
            for n, m in plans:
                works, fails = precise.log_probabilities(n, n - self.failures, m, self.k)
                odds.append(works - fails)
                advance(1)
            least = max(odds) - _PRECISE_TOLERANCE
        return [plan for plan, value in zip(plans, odds, strict=True) if value >= least]

    def with_what_is_free(self, n: int, m: int) -> tuple[int, int]:
        """Each further test raises the lower probability, and so does each component once s > 0."""
        if self.k and not self.test_price:
            n = self.most_tests
        if self.k and not self.component_price and n > self.failures:
            m = self.most_components
        return n, m


def _just_under(odds: float) -> float:
    return min(odds * (1 - _TOLERANCE), odds * (1 + _TOLERANCE)) - _TOLERANCE


def _explore(
    first: int,
    last: int,
    tests_for: Callable[[list[int]], list[int]],
    promising: Callable[[dict[int, int], list[int], list[Range]], list[Range]],
) -> dict[int, int]:
    """The n for each m that had to be tried. `promising` sees the newly tried, and the ranges."""
    tried: dict[int, int] = {}
    fresh, ranges = [first, last], [(first, last)]
    while fresh:
        if len(tried) + len(fresh) > _MOST_TRIED:
            raise TooLargeError(
                f"more than {_MOST_TRIED:,} plans, the limit, are too nearly equal to rule out; "
                "a lower limit on tests or components narrows the choice"
            )
        tried.update(zip(fresh, tests_for(fresh), strict=True))
        # Where n does not change, one end is at least as good as anything between.
        ranges = [
            (low, high) for low, high in ranges if high - low > 1 and tried[low] != tried[high]
        ]
        thirds = [(low, (low + high) // 2, high) for low, high in promising(tried, fresh, ranges)]
        fresh = [middle for _, middle, _ in thirds]
        ranges = [half for three in thirds for half in pairwise(three)]
    return tried


def _cheapest(terms: _Terms, p: Fraction) -> tuple[int, int]:
    impossible, least = LARGEST_COUNT + 1, float("inf")

    def tests_for(sizes: list[int]) -> list[int]:
        needed = min_tests(sizes, terms.k, p, failures=terms.failures, unreachable=impossible)
        return [n if n <= terms.most_tests else impossible for n in needed.tolist()]

    def promising(tried: dict[int, int], fresh: list[int], ranges: list[Range]) -> list[Range]:
        nonlocal least
        least = min([least, *(terms.price(tried[m], m) for m in fresh if tried[m] < impossible)])
        return [(low, high) for low, high in ranges if terms.price(tried[high], low + 1) <= least]

    tried = _explore(terms.k, terms.most_components, tests_for, promising)
    plans = [(n, m) for m, n in tried.items() if n < impossible and terms.price(n, m) == least]
    if plans:
        return terms.best([*{terms.with_what_is_free(*plan) for plan in plans}])
    n, m = terms.most_tests, terms.most_components
    if p == 1:
        why = "no test result makes a system with k > 0 certain to work"
    else:
        risk = upper_failure(n, n - terms.failures, m, terms.k)
        why = f"the most allowed, n = {n} and m = {m}, leave an upper failure probability of {risk:.3g}"
    shown = show_target(p)
    raise ValueError(f"the target p = {shown} is unreachable: {why}")


def _strongest(terms: _Terms, budget: int) -> tuple[int, int]:
    spare = budget - terms.price(terms.failures + 1, terms.k)
    if spare < 0 or terms.most_tests == terms.failures or not terms.k:
        return terms.failures, terms.k  # nothing that money can buy changes the lower probability
    last, greatest = terms.most_components, -np.inf
    if terms.component_price:
        last = min(last, terms.k + spare // terms.component_price)

    def tests_for(sizes: list[int]) -> list[int]:
        if not terms.test_price:
            return [terms.most_tests] * len(sizes)
        return [
            min((budget - terms.price(0, m)) // terms.test_price, terms.most_tests) for m in sizes
        ]

    def promising(tried: dict[int, int], fresh: list[int], ranges: list[Range]) -> list[Range]:
        nonlocal greatest
        greatest = max(greatest, terms.log_odds([tried[m] for m in fresh], fresh).max())
        hopes = terms.log_odds([tried[low] for low, _ in ranges], [high - 1 for _, high in ranges])
        return [ranges[i] for i in np.flatnonzero(hopes >= _just_under(greatest))]

    return terms.best([(n, m) for m, n in _explore(terms.k, last, tests_for, promising).items()])


def _limit(name: str, value: Any, least_name: str, least: int, is_free: bool) -> int:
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
    most_tests = _limit("max_tests", max_tests, "failures", failures, not test_price)
    most_components = _limit("max_components", max_components, "k", k, not component_price)
    progress = None if progress is None else as_flag("progress", progress)
    terms = _Terms(k, failures, test_price, component_price, most_tests, most_components, progress)
    target = Fraction(0) if p is None else as_target(p)
    if p is None and (allowed := as_amount("budget", budget) // unit) < terms.price(failures, k):
        raise ValueError(
            f"the budget {show(budget)} is too small: {k} components and {failures} tests, the "
            f"least possible, cost {plain_amount(terms.price(failures, k) * unit)}"
        )
    with tracking(progress, "Planning", None):
        n, m = _strongest(terms, allowed) if p is None else _cheapest(terms, target)
    case = (n, n - failures, m, k)
    # The target is known to be met, so rounding must not show a tie as a miss.
    chances = (max(lower(*case), float(target)), min(upper_failure(*case), float(1 - target)))
    return Plan(n, m, *chances, plain_amount(terms.price(n, m) * unit))
