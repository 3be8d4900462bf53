"""An allocation problem, and comparing lower probabilities however close they are.

Where an allocation may put components, and refusing a goal that is out of reach.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from gmpy2 import mpq

from npi_fast.arrays.checked import Floats
from npi_fast.core.arguments import show, show_target
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.exact.systems import Shapes
from npi_fast.systems.inputs import Tests, as_list
from npi_fast.systems.series import Group, Place, VotingSeries, linked, risks_of
from npi_fast.systems.type_data import as_data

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


_MOST_CHOICES = 20_000  # places that one greedy step compares
_CHECK_WORK = 2e7


def as_subsystem_names(given: Any, count: int) -> tuple[str, ...]:
    if given is None:
        return tuple(str(part + 1) for part in range(count))
    names = as_list("subsystem_names", given, "names")
    for name in names:
        if not isinstance(name, str):
            raise ArgumentTypeError(f"a subsystem's name must be text, not {show(name)}")
    if len(names) != count or len(set(names)) != count:
        raise ValueError(
            f"subsystem_names must give each of the {count} subsystems a name of its own, "
            f"but it is {show(names)}"
        )
    return tuple(map(str, names))


def subsystem_text(names: Sequence[str], part: int) -> str:
    numbered = names[part] == str(part + 1)
    return (
        f"subsystem {part + 1} (counted from 1)" if numbered else f"subsystem {show(names[part])}"
    )


def lower_shapes(system: VotingSeries, tests: Tests) -> list[Shapes]:
    data = as_data(tests, system._types, "allocate")
    if data.shape:
        raise ValueError("allocate takes one n and one s for each type, not arrays")
    shapes = data.shapes()
    for name, urn in zip(system._types, shapes, strict=True):
        if not urn.b:
            raise ValueError(
                f"the type {show(name)} is known never to fail; allocate needs a risk to weigh, so "
                "give it a small one"
            )
    return shapes


def helpful_places(
    system: VotingSeries, shapes: Sequence[Shapes], only_present: bool
) -> list[Place]:
    k, useful = system.k, [kind for kind, urn in enumerate(shapes) if urn.a]
    if only_present:
        places = [(kind, part) for kind, part in system._cells if shapes[kind][0] and k[part]]
        return sorted(places, key=lambda place: place[::-1])
    parts = [part for part, needed in enumerate(k) if needed]
    if len(parts) * len(useful) > _MOST_CHOICES:
        raise TooLargeError(
            f"{len(useful):,} types in {len(parts):,} subsystems make more than {_MOST_CHOICES:,} "
            "places to compare; allow only the types already present in each subsystem"
        )
    return [(kind, part) for part in parts for kind in useful]


def check_reachable(problem: Problem, p: Fraction, names: Sequence[str]) -> None:
    open_parts = {part for _, part in problem.places}
    closed = [part for part, needed in enumerate(problem.k) if needed and part not in open_parts]
    if p and closed:
        why = f"every type that {subsystem_text(names, closed[0])} may take has s = 0"
    elif p == 1 and open_parts:
        why = "no test result makes a system with k > 0 certain to work"
    else:
        return
    shown = show_target(p)
    raise ValueError(f"the target {shown} is unreachable: {why}")


def check_within_limit(problem: Problem, goal: Score, names: Sequence[str]) -> None:
    """Refuse a target that one subsystem would miss even with the limit added of every type."""
    generous: dict[int, dict[Place, int]] = defaultdict(dict)
    for place in problem.places:
        generous[place[1]][place] = problem.start.get(place, 0) + MOST_ADDED
    for part, cells in generous.items():
        group, counts = Group(list(cells), problem.k), np.array([[*cells.values()]], np.int64)
        if counts.sum() < problem.k[part]:
            risk = math.inf
        else:  # NaN if this is costly, and then the greedy steps decide
            risk = risks_of(group.chances(counts, problem.shapes_of(group), _CHECK_WORK))[0]
        if risk > surely_worse_than(goal.risk):
            raise TooLargeError(
                f"the target is out of reach: with {MOST_ADDED:,} extra components, the limit, "
                f"{subsystem_text(names, part)} still has an upper failure probability of "
                f"at least {-math.expm1(-risk):.3g}. More tests would help"
            )


def check_affordable(problem: Problem, budget: int) -> None:
    most = max((budget // problem.prices[kind] for kind, _ in problem.places), default=0)
    if most > MOST_ADDED:
        raise TooLargeError(
            f"that is up to {show(most)} extra components, past the limit of {MOST_ADDED:,}"
        )
