"""A problem of further tests, and comparing its plans however close they are.

A plan is an array of the successes that each testable type will have in all.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.domain import LARGEST_COUNT
from npi_fast.planning.further_tests.clock import Clock
from npi_fast.planning.further_tests.records import Counts, Records

TOLERANCE = 5e-12  # log odds that differ by less may be in either order
GREATEST_ODDS = 660.0  # beyond it on either side, a probability may have underflowed
_MOST_REMEMBERED = 4096


def log_ratio(top: mpq, bottom: mpq) -> float:
    """With all its digits, however near to 1 the ratio is, or far from it."""
    ratio = top / bottom
    return math.log1p(float(ratio - 1)) if 0.5 < ratio < 2 else float(gmpy2.log(ratio))


@dataclass
class Score:
    """An upper failure probability, as its log odds and on demand as a rational."""

    odds: float
    find_exact: Callable[[], mpq | None]
    plan: bytes | None = None  # whose it is

    @classmethod
    def of_target(cls, p: Fraction) -> "Score":
        works = mpq(p.numerator, p.denominator)
        odds = log_ratio(1 - works, works) if 0 < p < 1 else math.copysign(math.inf, 0.5 - p)
        return cls(min(max(odds, -GREATEST_ODDS), GREATEST_ODDS), lambda: 1 - works)

    @cached_property
    def exact(self) -> mpq | None:
        return self.find_exact()


@dataclass
class Problem:
    records: Records
    kinds: Sequence[int]  # the types to test, as places among the system's
    prices: NDArray[Any]  # of one test of each, in whole units, as Python's integers
    clock: Clock
    settled: bool = True  # whether every comparison so far was certain

    def __post_init__(self) -> None:
        tested, self.start = self.records.counts(self.kinds)
        self.most: Counts = self.start + (LARGEST_COUNT - tested)
        self.b: Floats = tested - self.start + 1.0  # the second shape, which no success changes
        self.sizes: Floats = self.records.sizes[self.kinds]
        self.shares: Floats = (self.prices / max(self.prices, default=1)).astype(float)
        self._exact: dict[bytes, mpq] = {}

    def of_only(self, places: list[int]) -> "Problem":
        kinds = [self.kinds[place] for place in places]
        return Problem(self.records, kinds, self.prices[places], self.clock)

    def cost(self, plans: Counts) -> Any:
        return (plans - self.start).astype(object) @ self.prices

    def within_reach(self, plan: Counts, spare: int, most: Counts) -> Counts:
        """How far each type could go, if it alone got what is left to spend."""
        return plan + np.array(np.minimum(spare // self.prices, most - plan), np.int64)

    def odds(self, plans: Counts) -> Floats:
        """The log odds of failure, which keep the digits of whichever side is tiny."""
        works, fails = np.log(self.records.chances(self.kinds, plans, self.clock))
        found: Floats = (fails - works).clip(-GREATEST_ODDS, GREATEST_ODDS)
        return found

    def exact(self, plan: Counts) -> mpq | None:
        """The upper failure probability; None if that takes too long."""
        key = plan.tobytes()
        if key not in self._exact:
            if (value := self.records.exact_failure(self.kinds, plan, self.clock)) is None:
                return None
            if len(self._exact) >= _MOST_REMEMBERED:
                self._exact.clear()
            self._exact[key] = value
        return self._exact[key]

    def score(self, plan: Counts, odds: float | None = None) -> Score:
        odds = self.odds(plan[None])[0] if odds is None else odds
        return Score(odds, lambda: self.exact(plan), plan.tobytes())

    def compare(self, one: Score, other: Score) -> int | None:
        """-1 if the first fails less, 1 if more, 0 if they are equal, and None if none can tell."""
        if abs(one.odds - other.odds) > TOLERANCE:
            return -1 if one.odds < other.odds else 1
        if one.plan is not None and one.plan == other.plan:
            return 0
        if one.exact is None or other.exact is None:
            self.settled = False
            return None
        return int(one.exact > other.exact) - int(one.exact < other.exact)

    def meets(self, score: Score, target: Score) -> bool:
        return self.compare(score, target) in (-1, 0)


def varied(plan: Counts, steps: Any, kinds: Counts | None = None) -> Counts:
    """A row for each of some types, in which that type alone has taken its step."""
    kinds = np.arange(len(plan)) if kinds is None else kinds
    plans = np.tile(plan, (len(kinds), 1))
    plans[np.arange(len(kinds)), kinds] += np.broadcast_to(steps, plan.shape)[kinds]
    return plans
