"""`VotingSeries`: a system of k-out-of-m subsystems in series."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gmpy2 import mpz

from npi_fast.core.arguments import LARGEST_COUNT, as_count, excess_message, show
from npi_fast.systems.inputs import as_list, as_mapping, as_type_names
from npi_fast.systems.signatures import SurvivalSignature, SystemWithSignature
from npi_fast.systems.state_counts import Packing, all_states
from npi_fast.systems.subsystems import Place

TYPE, SUBSYSTEM = 0, 1  # the parts of a place


def _as_counts(name: str, values: Any) -> list[int]:
    return [
        value if type(value) is int and 0 <= value <= LARGEST_COUNT else as_count(name, value, (i,))
        for i, value in enumerate(as_list(name, values, "whole numbers, one for each subsystem"))
    ]


class VotingSeries(SystemWithSignature):
    """k-out-of-m subsystems in series: the system works if every subsystem does.

    Parameters
    ----------
    k : sequence of int
        How many components must work in each subsystem.
    counts : mapping
        For each type's name, how many components of that type each subsystem holds.

    Examples
    --------
    >>> counts = {"A": [2, 2, 4], "B": [2, 2, 0], "C": [2, 2, 2]}
    >>> system = npi.VotingSeries(k=[1, 2, 3], counts=counts)
    >>> system.bounds({"A": (3, 3), "B": (3, 2), "C": (3, 1)}, exact=True)
    Bounds(lower=mpq(16425131,22638000), upper=mpq(1,1))
    """

    def __init__(self, k: Sequence[int], counts: Mapping[str, Sequence[int]]) -> None:
        self._k = _as_counts("k", k)
        if not self._k:
            raise ValueError("k must list at least one subsystem")
        self._types = as_type_names(as_mapping("counts", counts, "a count for each subsystem"))
        self._cells: dict[Place, int] = {}
        for type_, name in enumerate(self._types):
            row = _as_counts(f"counts[{show(name)}]", counts[name])
            if len(row) != len(self._k):
                raise ValueError(
                    f"counts[{show(name)}] lists {len(row)} subsystems, but k lists {len(self._k)}"
                )
            self._cells.update({(type_, subsystem): m for subsystem, m in enumerate(row) if m})
        for i, (needed, m) in enumerate(zip(self._k, self._sums_by(SUBSYSTEM), strict=True)):
            if needed > m:
                raise ValueError(f"{excess_message('k', 'm', needed, m)} at index {i}")

    @property
    def k(self) -> list[int]:
        """How many components must work in each subsystem."""
        return list(self._k)

    @property
    def counts(self) -> dict[str, list[int]]:
        """For each type, how many components each subsystem holds. This is a copy."""
        counts = {name: [0] * len(self._k) for name in self._types}
        for (type_, subsystem), m in self._cells.items():
            counts[self._types[type_]][subsystem] = m
        return counts

    def __repr__(self) -> str:
        if len(self._k) * len(self._types) > 200:
            return f"<VotingSeries of {len(self._k)} subsystems and {len(self._types)} types>"
        return f"VotingSeries(k={self.k}, counts={self.counts})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, VotingSeries) and (self.k, self.counts) == (other.k, other.counts)

    def __hash__(self) -> int:
        return hash((tuple(self._k), frozenset(self._types)))

    def signature(self) -> SurvivalSignature:
        """The survival signature, with an axis for each type in the order of `counts`.

        Examples
        --------
        >>> npi.VotingSeries(k=[1, 1], counts={"A": [2, 2]}).signature().table.round(3)
        array([0.   , 0.   , 0.667, 1.   , 1.   ])
        """
        packing = Packing(self._sizes)
        factors = []
        for needed, *sizes in zip(self._k, *self.counts.values(), strict=True):
            states = all_states(sizes)
            states[sum(np.indices(states.shape, sparse=True)) < needed] = mpz(0)
            factors.append(packing.pack(states))
        while len(factors) > 1:  # in pairs, so that most products are short
            factors = [math.prod(factors[i : i + 2]) for i in range(0, len(factors), 2)]
        return SurvivalSignature(self._types, packing.shares(factors[0]))

    def _sums_by(self, axis: int) -> list[int]:
        """The number of components of each type (`axis` 0), or in each subsystem (`axis` 1)."""
        sums = [0] * len(self._types if axis == TYPE else self._k)
        for place, m in self._cells.items():
            sums[place[axis]] += m
        return sums

    @cached_property
    def _sizes(self) -> list[int]:
        return self._sums_by(TYPE)

    @property
    def _series(self) -> tuple[Sequence[int], Mapping[Place, int]]:
        return self._k, self._cells


def series_from_cells(
    k: list[int], types: tuple[str, ...], cells: dict[Place, int]
) -> VotingSeries:
    """A `VotingSeries` from checked, nonzero component counts, keyed by (type, subsystem)."""
    series = VotingSeries.__new__(VotingSeries)
    series._k, series._types, series._cells = k, types, dict(sorted(cells.items()))
    return series
