"""An allocation problem, and comparing lower probabilities however close they are."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from gmpy2 import mpq

from npi_fast.arrays.checked import Floats
from npi_fast.errors import TooLargeError
from npi_fast.exact.systems import Shapes
from npi_fast.systems.groups import Group, Place, linked
from npi_fast.systems.series import VotingSeries, risks_of

Cells = Mapping[Place, int]

MOST_ADDED = 2000
TOLERANCE = 4e-12  # risks that differ by less may be in either order
# Outside these risks, a probability of failing or of working may have underflowed.
LEAST_RISK, GREATEST_RISK = 1e-290, 660.0
_TIE_WORK = 3e6  # of exact arithmetic for one comparison: under a second


def surely_worse_than(risk: float) -> float:
    """The computed risk beyond which a true one is certainly greater."""
    return math.inf if risk > GREATEST_RISK else risk * (1 + TOLERANCE) + LEAST_RISK


@dataclass
class Score:
    """A lower probability, as its risk (minus its logarithm) and on demand as a rational."""

    risk: float
    find_exact: Callable[[], mpq | None]

    @classmethod
    def of_target(cls, p: Fraction) -> "Score":
        if 2 * p > 1:
            risk = -math.log1p(-float(1 - p))
        else:
            risk = math.log(p.denominator) - math.log(p.numerator) if p else math.inf
        return cls(risk, lambda: mpq(p.numerator, p.denominator))

    @cached_property
    def exact(self) -> mpq | None:
        return self.find_exact()

    def compare(self, other: "Score") -> int:
        """1 if this probability is the greater, -1 if the other is, and 0 if they are equal."""
        if other.risk > surely_worse_than(self.risk):
            return 1
        if self.risk > surely_worse_than(other.risk):
            return -1
        if self.exact is None or other.exact is None:
            return (self.risk < other.risk) - (self.risk > other.risk)
        return int(self.exact > other.exact) - int(self.exact < other.exact)


@dataclass
class Problem:
    system: VotingSeries
    shapes: Sequence[Shapes]  # of each type, for the lower probability
    prices: Sequence[int]  # of each type, in whole units
    costs: Sequence[int]  # likewise; they settle ties, and differ where `prices` only counts
    places: Sequence[Place]  # where a component would help, by subsystem and then by type

    @cached_property
    def k(self) -> list[int]:
        return self.system.k

    @cached_property
    def start(self) -> dict[Place, int]:
        """The components that matter: those that can work, in subsystems that can fail."""
        return {
            (kind, part): m
            for (kind, part), m in self.system._cells.items()
            if self.k[part] and self.shapes[kind][0]
        }

    def shortfalls(self, cells: Cells) -> dict[int, int]:
        """For each subsystem with a lower probability of 0, how many more it needs to leave 0."""
        lacking = list(self.k)
        for (_, part), m in cells.items():
            lacking[part] -= m
        return {part: count for part, count in enumerate(lacking) if count > 0}

    def _spent(self, cells: Cells, each: Sequence[int]) -> int:
        return sum(each[place[0]] * (m - self.start.get(place, 0)) for place, m in cells.items())

    def price_of(self, cells: Cells) -> int:
        return self._spent(cells, self.prices)

    def cost_of(self, cells: Cells) -> int:
        return self._spent(cells, self.costs)

    @cached_property
    def _urns(self) -> Floats:
        urns = [
            (a, b, 1) if step else (a / (a + b), b / (a + b), 0) for a, b, step, _ in self.shapes
        ]
        return np.array(urns, float).T

    def shapes_of(self, group: Group) -> Floats:
        return self._urns[:, group.types].reshape(1, -1)

    def exact_lower(self, cells: Cells) -> mpq | None:
        """For the subsystems that these cells are in; None if that would take too long."""
        lower = mpq(1)
        try:
            for places in linked(cells):
                counts = [cells[place] for place in places]
                lower *= Group(places, self.k).exact_chance(counts, self.shapes, _TIE_WORK)
        except TooLargeError:
            return None
        return lower

    def risk(self, cells: Cells, k: Sequence[int]) -> float:
        risk = 0.0
        for places in linked(cells):
            group, counts = Group(places, k), np.array([[cells[p] for p in places]], np.int64)
            risk += float(risks_of(group.chances(counts, self.shapes_of(group)))[0])
        return risk

    def score(self, cells: Cells, risk: float | None = None) -> Score:
        if self.shortfalls(cells):
            return Score(math.inf, mpq)
        return Score(
            self.risk(cells, self.k) if risk is None else risk, lambda: self.exact_lower(cells)
        )
