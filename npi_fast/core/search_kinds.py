"""Searches for the fewest tests or components, or the most failures or k, that meet a target p.

Each finds the least x ≥ 0 with a lower probability ≥ p at (n, s, m, k) = start + x · direction.
A `SearchKind` gives the first case to try (start) and each count's change per step (direction).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from npi_fast.core.arguments import LARGEST_COUNT, Index, element_error, show_target

Case = tuple[int, int, int, int]  # n, s, m, k


@dataclass(frozen=True)
class SearchKind:
    start: tuple[str | None, ...]  # the argument that gives each of n, s, m, k at x = 0; None is 0
    direction: Case
    origin: str  # the answer is this argument plus `sign` times x
    sign: int
    shortfall: str  # why a target below 1 can be out of reach

    def case(self, counts: Mapping[str, int], x: int) -> Case:
        n, s, m, k = (
            (counts[name] if name else 0) + x * step
            for name, step in zip(self.start, self.direction, strict=True)
        )
        return n, s, m, k

    def last_x(self, counts: Mapping[str, int]) -> int:
        origin = counts[self.origin]
        return LARGEST_COUNT - origin if self.sign > 0 else origin

    def answer(self, counts: Mapping[str, Any], x: Any) -> Any:
        return counts[self.origin] + self.sign * x

    def unreachable(self, counts: Mapping[str, int], p: Fraction, index: Index = ()) -> ValueError:
        if p == 1:
            why = "no test result makes a system with k > 0 certain to work"
        elif counts.get("s") == 0:
            why = "with s = 0 the lower probability is 0 for any m"
        else:
            why = self.shortfall
        given = ", ".join(f"{name} = {value}" for name, value in counts.items())
        shown = show_target(p)
        return element_error(f"the target is unreachable ({why}): p = {shown} for {given}", index)


MIN_TESTS = SearchKind(
    ("failures", None, "m", "k"), (1, 1, 0, 0), "failures", 1, "it would take more than 1e15 tests"
)
MIN_COMPONENTS = SearchKind(
    ("n", "s", "k", "k"), (0, 0, 1, 0), "k", 1, "it would take more than 1e15 components"
)
MAX_FAILURES = SearchKind(
    ("n", None, "m", "k"), (0, 1, 0, 0), "n", -1, "even n tests without a failure are too few"
)
MAX_REQUIRED = SearchKind(("n", "s", "m", "m"), (0, 0, 0, -1), "m", -1, "k = 0 meets every target")
