"""The subjects of a survival plot: groups of lifetimes, or a system."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from npi_fast.arrays.checked import Floats
from npi_fast.core.arguments import as_counts, show
from npi_fast.core.results import Bounds
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.lifetimes.data import Lifetimes
from npi_fast.systems.base import System, for_data, timeless_data
from npi_fast.systems.evaluators import grid_seconds
from npi_fast.systems.series import VotingSeries

MOST_GROUPS = 12


class Survivor(NamedTuple):
    """What one band of a survival plot shows: a system, or future units of one type as a system."""

    name: str
    system: System
    tests: Any
    data: list[Lifetimes]

    def times(self) -> Floats:
        return np.unique(np.concatenate([x.times for x in self.data]))

    def censored_times(self) -> Floats:
        return np.unique(np.concatenate([x.times[x.censored] for x in self.data]))

    def seconds_a_time(self) -> float:
        """The seconds to find the bounds at one time; not measured, so that pictures repeat."""
        data = timeless_data(self.system, self.tests)
        return grid_seconds(for_data(self.system, data), data.known, [1] * len(data.known))

    def chances(self, t: Any) -> Bounds[Any]:
        return self.system.bounds(self.tests, t=t)

    def chances_minus_one(self, t: Any) -> Bounds[Any]:
        """The bounds on surviving past t, less 1, which keep the digits of a probability near 1."""
        least, most = self.system.failure_bounds(self.tests, t=t)
        return Bounds(-most, -least)


def of_system(system: System, tests: Any) -> Survivor:
    """The subject of a survival plot for a system, whose data must be one case with lifetimes."""
    if tests is None:
        raise ArgumentTypeError("a system needs tests: the data of its types")
    if (checked := timeless_data(system, tests)).shape:
        raise ValueError("a picture shows one case, but the test data were arrays")
    if not (data := [*checked.timed().values()]):
        raise ValueError("no type has lifetimes, so nothing changes with time")
    return Survivor("", system, tests, data)


def of_groups(subject: Any, m: Any, k: Any) -> list[Survivor]:
    """The subjects of a survival plot for groups of lifetimes: k out of m future units of each."""
    groups = {"": subject} if isinstance(subject, Lifetimes) else subject
    members = groups.values() if isinstance(groups, Mapping) else [groups]
    if not all(isinstance(x, Lifetimes) for x in members):
        raise ArgumentTypeError(
            f"subject must be Lifetimes, a mapping of names to them, or a system; not {show(subject)}"
        )
    if not groups:
        raise ValueError("subject is empty, so there is nothing to draw")
    if len(groups) > MOST_GROUPS:
        raise TooLargeError(f"a picture has at most {MOST_GROUPS} groups, not {len(groups):,}")
    m, k = as_counts({"m": m, "k": k}).values()
    units = VotingSeries(k=[k], counts={"unit": [m]})
    return [Survivor(str(name), units, {"unit": data}, [data]) for name, data in groups.items()]
