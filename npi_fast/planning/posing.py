"""Where an allocation may put components, and refusing a goal that is out of reach."""

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from npi_fast.domain import show, show_target
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.exact.systems import Shapes
from npi_fast.planning.scores import MOST_ADDED, Problem, Score, surely_worse_than
from npi_fast.systems.groups import Group, Place
from npi_fast.systems.inputs import Tests, as_list
from npi_fast.systems.laws import as_data
from npi_fast.systems.series import VotingSeries, risks_of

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
