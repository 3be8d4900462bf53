"""The redundancy allocation problem: where components may go, and how allocations are scored.

A "place" is a (type, subsystem) pair, and `cells` maps each such pair to its number of components.
Allocations are compared by their "hazard", -log(lower probability), which adds up over a series.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from gmpy2 import mpq

from npi_fast.arrays.checked import Floats
from npi_fast.core.arguments import show, show_target
from npi_fast.errors import TooLargeError
from npi_fast.exact.systems import Urn
from npi_fast.planning.search import Score, SearchProblem
from npi_fast.systems.subsystems import Counts, LinkedSubsystems, Place, hazards_of, linked_places

Cells = dict[Place, int]

MOST_ADDED = 2000  # components, in one allocation
TOLERANCE = 4e-12  # hazards that differ by a smaller share may be in either order
# Outside these hazards, a probability of failing or of working may have underflowed.
LEAST_HAZARD, GREATEST_HAZARD = 1e-290, 660.0
_TIE_WORK = 3e6  # of exact arithmetic for one comparison: under a second
_CHECK_WORK = 2e7  # for one subsystem, in checking that a target is within reach
_MOST_CHOICES = 20_000  # places that one greedy step compares


def surely_worse_than(hazard: float) -> float:
    """The value past which a -log(lower probability) exceeds `hazard` by more than rounding."""
    return math.inf if hazard > GREATEST_HAZARD else hazard * (1 + TOLERANCE) + LEAST_HAZARD


def hazard_score(hazard: float, find_exact: Callable[[], mpq | None]) -> Score:
    """A `Score` from -log(lower probability); `find_exact` gives the exact failure probability."""
    return Score(hazard, surely_worse_than(hazard) - hazard, find_exact)


def target_score(p: Fraction) -> Score:
    """The score of a target lower probability p, for comparing with those of allocations."""
    if 2 * p > 1:
        hazard = -math.log1p(-float(1 - p))
    else:
        hazard = math.log(p.denominator) - math.log(p.numerator) if p else math.inf
    return hazard_score(hazard, lambda: 1 - mpq(p.numerator, p.denominator))


@dataclass
class AllocationProblem(SearchProblem[Cells]):
    """A series of voting subsystems, with which types may be added to each and at what price."""

    k: list[int]
    start: Cells  # reduced to components that can work, in subsystems that can fail
    shapes: Sequence[Urn]  # of each type, for the lower probability
    prices: Sequence[int]  # what a component of each type takes from the budget, in whole units
    costs: Sequence[int]  # likewise, but to break ties; they differ where `prices` only count
    only_present: bool  # whether a subsystem may gain only types that it has
    names: tuple[str, ...]  # of the subsystems

    def __post_init__(self) -> None:
        k, shapes = self.k, self.shapes
        self.start = {(t, j): m for (t, j), m in self.start.items() if k[j] and shapes[t].a}
        self.places = self._helpful_places()
        urns = [(a, b, 1) if step else (a / (a + b), b / (a + b), 0) for a, b, step, _ in shapes]
        self._urns: Floats = np.array(urns, float).T

    def _helpful_places(self) -> list[Place]:
        """The (type, subsystem) pairs where one more component would help, sorted by subsystem."""
        if self.only_present:
            return sorted(self.start, key=lambda place: place[::-1])
        types = [t for t, urn in enumerate(self.shapes) if urn.a]
        subsystems = [j for j, needed in enumerate(self.k) if needed]
        if len(subsystems) * len(types) > _MOST_CHOICES:
            raise TooLargeError(
                f"{len(types):,} types in {len(subsystems):,} subsystems make more than {_MOST_CHOICES:,} "
                "places to compare; allow only the types already present in each subsystem"
            )
        return [(t, j) for j in subsystems for t in types]

    def cost(self, cells: Cells) -> int:
        return sum(self.costs[t] * (m - self.start.get((t, j), 0)) for (t, j), m in cells.items())

    def score(self, cells: Cells, hazard: float | None = None) -> Score:
        if self.shortfalls(cells):
            return hazard_score(math.inf, lambda: mpq(1))
        hazard = self.hazard(cells, self.k) if hazard is None else hazard
        return hazard_score(hazard, lambda: self.exact_failure(cells))

    def meets(self, score: Score, target: Score) -> bool:
        """Whether an allocation's score meets the target's; by floats if exact is too slow."""
        return self.rank(score, target) <= 0

    def shortfalls(self, cells: Cells) -> dict[int, int]:
        """By subsystem, how many components short of its k the allocation `cells` leaves it."""
        lacking = list(self.k)
        for (_, j), m in cells.items():
            lacking[j] -= m
        return {j: count for j, count in enumerate(lacking) if count > 0}

    def shapes_of(self, group: LinkedSubsystems) -> Floats:
        """One row of parameters for the distributions of how many of `group`'s components work."""
        # Pólya urn weights, by kind: (s, n - s + 1, 1) if tested, or (p, 1 - p, 0) if p is known.
        return self._urns[:, group.types].reshape(1, -1)

    def hazards(self, group: LinkedSubsystems, counts: Counts, limit: float | None) -> Floats:
        """-log(lower probability) of `group` per allocation; NaN if the work exceeds `limit`."""
        return hazards_of(group.chances(counts, self.shapes_of(group), limit))

    def hazard(self, cells: Cells, k: Sequence[int]) -> float:
        """-log(lower probability) that each subsystem j of allocation `cells` has k[j] working."""
        total = 0.0
        for places in linked_places(cells):
            counts = np.array([[cells[place] for place in places]], np.int64)
            total += float(self.hazards(LinkedSubsystems(places, k), counts, None)[0])
        return total

    def exact_failure(self, cells: Cells) -> mpq | None:
        """The exact upper failure probability of the allocation `cells`; None if too slow."""
        lower = mpq(1)
        try:
            for places in linked_places(cells):
                group = LinkedSubsystems(places, self.k)
                lower *= group.exact_chance([cells[p] for p in places], self.shapes, _TIE_WORK)
        except TooLargeError:
            return None
        return 1 - lower

    def subsystem_text(self, j: int) -> str:
        if self.names[j] == str(j + 1):
            return f"subsystem {j + 1} (counted from 1)"
        return f"subsystem {show(self.names[j])}"

    def check_reachable(self, p: Fraction) -> None:
        """Refuse a target lower probability p that no number of further components would meet."""
        helped = {j for _, j in self.places}
        stuck = [j for j, needed in enumerate(self.k) if needed and j not in helped]
        if p and stuck:
            why = f"every type that {self.subsystem_text(stuck[0])} may take has s = 0"
        elif p == 1 and helped:
            why = "no test result makes a system with k > 0 certain to work"
        else:
            return
        raise ValueError(f"the target {show_target(p)} is unreachable: {why}")

    def check_within_limit(self, target: Score) -> None:
        """Refuse a target that a subsystem would miss even with `MOST_ADDED` more of each type."""
        fullest: dict[int, Cells] = defaultdict(dict)
        for place in self.places:
            fullest[place[1]][place] = self.start.get(place, 0) + MOST_ADDED
        for j, cells in fullest.items():
            counts, hazard = np.array([[*cells.values()]], np.int64), math.inf
            if counts.sum() >= self.k[j]:  # NaN if this is costly, and then the greedy steps decide
                hazard = self.hazards(LinkedSubsystems([*cells], self.k), counts, _CHECK_WORK)[0]
            if hazard > surely_worse_than(target.estimate):
                raise TooLargeError(
                    f"the target is out of reach: with {MOST_ADDED:,} extra components, the limit, "
                    f"{self.subsystem_text(j)} still has an upper failure probability of "
                    f"at least {-math.expm1(-hazard):.3g}. More tests would help"
                )
