"""What a picture of survival is about: groups of lifetimes, or a system."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from npi_fast.arrays.checked import Floats
from npi_fast.core.arguments import as_counts, show
from npi_fast.core.results import Bounds
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.lifetimes.data import Lifetimes
from npi_fast.systems.base import System
from npi_fast.systems.series import VotingSeries

MOST_GROUPS = 12


class Survivor(NamedTuple):
    """The subject of one band. Future units of one type are a system too."""

    name: str
    system: System
    tests: Any
    data: list[Lifetimes]

    def times(self) -> Floats:
        return np.unique(np.concatenate([x.times for x in self.data]))

    def censored_times(self) -> Floats:
        return np.unique(np.concatenate([x.times[x.censored] for x in self.data]))

    def seconds_a_time(self) -> float:
        """An estimate, not a measurement, so that the same data give the same picture."""
        data = self.system._timeless_data(self.tests)
        system, known = self.system._for_data(data), data.known
        system._analyse(known)
        return system._seconds_over([1] * len(known), known)

    def chances(self, t: Any) -> Bounds[Any]:
        return self.system.bounds(self.tests, t=t)

    def chances_minus_one(self, t: Any) -> Bounds[Any]:
        """These keep the digits of a probability near 1."""
        least, most = self.system.failure_bounds(self.tests, t=t)
        return Bounds(-most, -least)


def of_system(system: System, tests: Any) -> Survivor:
    if tests is None:
        raise ArgumentTypeError("a system needs tests: the data of its types")
    if (checked := system._timeless_data(tests)).shape:
        raise ValueError("a picture shows one case, but the test data were arrays")
    if not (data := [*checked.lifetimes().values()]):
        raise ValueError("no type has lifetimes, so nothing changes with time")
    return Survivor("", system, tests, data)


def of_groups(subject: Any, m: Any, k: Any) -> list[Survivor]:
    groups = {"": subject} if isinstance(subject, Lifetimes) else subject
    if not isinstance(groups, Mapping) or not all(
        isinstance(x, Lifetimes) for x in groups.values()
    ):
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
