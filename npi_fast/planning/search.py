"""The skeleton that planning's searches share: exact costs, a score, a deadline, an incumbent."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from decimal import InvalidOperation
from fractions import Fraction
from functools import cached_property
from typing import Any, Generic, Protocol, TypeVar

from gmpy2 import log, mpq

from npi_fast.core.arguments import is_number, read_fraction, show
from npi_fast.errors import ArgumentTypeError

Solution = TypeVar("Solution")


def as_amount(name: str, value: Any, *, may_be_zero: bool = True) -> Fraction:
    """A validated cost or budget, exactly: a float means the shortest decimal that prints it."""
    lowest = "from" if may_be_zero else "above"
    message = f"{name} must be a number {lowest} 0, up to 1e100, not {show(value)}"
    if not (is_number(value) or isinstance(value, str)):
        raise ArgumentTypeError(message)
    try:
        amount = read_fraction(value)
    except (InvalidOperation, OverflowError, ValueError, ZeroDivisionError):
        raise ValueError(message) from None
    if not 0 <= amount <= 10**100 or not (amount or may_be_zero):
        raise ValueError(message)
    if amount.denominator > 10**100:
        raise ValueError(f"{name} may have at most 100 decimal places, but it is {show(value)}")
    return amount


def in_whole_units(amounts: Sequence[Fraction]) -> tuple[list[int], Fraction]:
    """The amounts as multiples of the greatest unit that divides them all, and that unit."""
    denominator = math.lcm(*(amount.denominator for amount in amounts))
    unit = Fraction(math.gcd(*(int(amount * denominator) for amount in amounts)) or 1, denominator)
    return [int(amount / unit) for amount in amounts], unit


def plain_amount(amount: Fraction | int) -> int | float:
    """An exact cost as a result shows it: an int if it is whole, and otherwise a float."""
    return int(amount) if amount.denominator == 1 else float(amount)


def as_seconds(time_limit: Any) -> float:
    """The checked argument `time_limit` in seconds; None becomes infinity."""
    if time_limit is not None and not (is_number(time_limit) and float(time_limit) >= 0):
        raise ValueError(f"time_limit must be seconds from 0, or None, not {show(time_limit)}")
    return math.inf if time_limit is None else float(time_limit)


def log_ratio(top: mpq, bottom: mpq) -> float:
    """log(top / bottom) with all its digits, however near to 1 the ratio is, or far from it."""
    ratio = top / bottom
    return math.log1p(float(ratio - 1)) if 0.5 < ratio < 2 else float(log(ratio))


def clamp_to_target(works: float, fails: float, target: Fraction | None) -> tuple[float, float]:
    """Probabilities of working and failing, clamped so that a met target never shows as missed."""
    return max(works, float(target or 0)), min(fails, float(1 - (target or 0)))


def attach_best(interrupt: KeyboardInterrupt, noun: str, best: object) -> None:
    """Give the exception from Ctrl-C the best result so far, as its attribute `best`."""
    interrupt.__dict__["best"] = best
    interrupt.add_note(f"The best {noun} so far is this exception's attribute `best`.")


class OutOfTime(Exception):
    """A search's deadline has passed, or would pass during its next step."""


class Deadline:
    """The end of a search's time limit. `check` stops a search only inside an `enforced` block."""

    def __init__(self, seconds: float) -> None:
        self._end, self._enforced_end = time.monotonic() + seconds, math.inf
        self.exact_seconds = min(max(seconds * 0.1, 0.25), 30.0)  # allowed for one exact value
        limit = f"{seconds:g} s or " if seconds < math.inf else ""
        self.label = f"Searching (until {limit}Ctrl-C)"  # for a progress bar

    def has_passed(self) -> bool:
        return time.monotonic() > self._end

    def check(self, needed: float = 0.0) -> None:
        """Raise `OutOfTime` if an enforced deadline has passed, or is within `needed` seconds."""
        if time.monotonic() + needed >= self._enforced_end:
            raise OutOfTime

    @contextmanager
    def enforced(self, share: float = 1.0) -> Iterator[None]:
        """A `with` block that `check` ends, quietly, once `share` of the time left has gone."""
        outer_end, now = self._enforced_end, time.monotonic()
        self._enforced_end = now + share * (self._end - now)
        try:
            with suppress(OutOfTime):
                yield
        finally:
            self._enforced_end = outer_end


@dataclass
class Score:
    """An upper failure probability, as a float estimate and as a rational that breaks ties."""

    estimate: float  # on the problem's own scale, which rises with the failure probability
    tolerance: float  # an estimate that is greater by no more than this may be so by rounding
    find_exact: Callable[[], mpq | None]  # gives None if that would take too long
    key: bytes | None = None  # names the solution, which then ties with itself at no cost

    @cached_property
    def exact(self) -> mpq | None:
        return self.find_exact()


class SearchProblem(Protocol[Solution]):
    """What a search needs of a problem: each solution's cost and score, and how scores compare."""

    start: Solution  # the solution that adds nothing
    is_conclusive: bool = True  # whether every comparison so far was certain

    def cost(self, solution: Solution, /) -> int:
        """The cost of the components or tests that a solution adds, in whole units."""

    def score(self, solution: Solution, estimate: float | None = None, /) -> Score:
        """A solution's upper failure probability as a `Score`, reusing any float `estimate`."""

    def compare(self, one: Score, other: Score) -> int | None:
        """-1 if the first score is the more reliable, 1 if the second is, and 0 if they tie.

        None if floats cannot tell, and exact arithmetic would take too long.
        """
        if other.estimate - one.estimate > one.tolerance:
            return -1
        if one.estimate - other.estimate > other.tolerance:
            return 1
        if one.key is not None and one.key == other.key:
            return 0
        if one.exact is None or other.exact is None:
            self.is_conclusive = False
            return None
        return int(one.exact > other.exact) - int(one.exact < other.exact)

    def rank(self, one: Score, other: Score) -> int:
        """-1, 0 or 1 as the first score is better, equal or worse; by floats if need be."""
        if (order := self.compare(one, other)) is not None:
            return order
        return int(one.estimate > other.estimate) - int(one.estimate < other.estimate)

    def meets(self, score: Score, target: Score) -> bool:
        """Whether a failure probability `score` is certainly no greater than the target's."""
        return self.compare(score, target) in (-1, 0)


class Incumbent(Generic[Solution]):
    """The best solution that a search has found so far, with its score and cost.

    With a target, the best is the cheapest that meets it, and of those the most reliable. Without
    one, it is the most reliable, and of those the cheapest.
    """

    def __init__(self, problem: SearchProblem[Solution], target: Score | None) -> None:
        self.problem, self.target = problem, target
        self.solution, self.cost = problem.start, 0
        self.is_feasible = self.is_optimal = False  # until a solution is held, and is proven

    @cached_property
    def score(self) -> Score:
        return self.problem.score(self.solution)

    def hold(self, solution: Solution, score: Score) -> None:
        """Record a solution as the best so far. The caller knows it is feasible, and no worse."""
        self.solution, self.score, self.cost = solution, score, self.problem.cost(solution)
        self.is_feasible = True

    def offer(self, solution: Solution, estimate: float | None = None) -> bool:
        """Take a solution if it beats the incumbent; True if so. The caller checks any budget."""
        problem, score = self.problem, self.problem.score(solution, estimate)
        if self.target is not None:
            saving = self.cost - problem.cost(solution) if self.is_feasible else math.inf
            if saving < 0 or not problem.meets(score, self.target):
                return False
            if saving > 0:
                self.hold(solution, score)
                return True
        if (order := problem.rank(score, self.score)) < 0:
            self.hold(solution, score)  # at once, since the deadline may pass in the tie-break
        return order <= 0 and (self._break_tie(solution, score) or order < 0)

    def _break_tie(self, solution: Solution, score: Score) -> bool:
        """Take a solution that is as reliable as the incumbent if it is cheaper; True if so."""
        if wins := self.problem.cost(solution) < self.cost:
            self.hold(solution, score)
        return wins
