"""Voting subsystems in series."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gmpy2 import mpq, mpz

from npi_fast.arrays.checked import Floats
from npi_fast.domain import LARGEST_COUNT, as_count, show
from npi_fast.exact.systems import Shapes
from npi_fast.systems.base import MOST_EXACT_WORK
from npi_fast.systems.groups import Group, Place, linked
from npi_fast.systems.inputs import as_list, as_mapping, as_type_names
from npi_fast.systems.laws import AreKnown, Laws
from npi_fast.systems.polynomials import MOST_TYPES, Packing, all_states
from npi_fast.systems.signatures import SurvivalSignature, SystemWithSignature, summing_seconds
from npi_kernels.systems.subsystems import WORK

# A signature lets the cases of a table share their sums. Up to this size it takes milliseconds to
# find, and microseconds for a case that shares nothing.
_MOST_SHARED_ENTRIES, _MOST_SHARED_COMPONENTS = 2048, 100
_GROUP_SECONDS, _OPERATION_SECONDS = 5e-7, 1e-9


def risks_of(chances: Floats) -> Floats:
    """-log of the probability of working, from rows of (works, fails). Risks add in series."""
    works, fails = chances.T
    with np.errstate(divide="ignore", under="ignore"):
        risks: Floats = np.where(fails < 0.5, -np.log1p(-fails), -np.log(works))
    return risks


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
        for kind, name in enumerate(self._types):
            row = _as_counts(f"counts[{show(name)}]", counts[name])
            if len(row) != len(self._k):
                raise ValueError(
                    f"counts[{show(name)}] lists {len(row)} subsystems, but k lists {len(self._k)}"
                )
            self._cells.update({(kind, part): m for part, m in enumerate(row) if m})
        sizes = self._sizes([True] * len(self._types))
        for part, needed in enumerate(self._k):
            if needed > sizes[part]:
                raise ValueError(
                    f"k must not exceed m, but k = {needed} and m = {sizes[part]} at index {part}"
                )

    @classmethod
    def _of(cls, k: list[int], types: tuple[str, ...], cells: dict[Place, int]) -> "VotingSeries":
        """From checked parts, in time that does not grow with the places left empty."""
        system = cls.__new__(cls)
        system._k, system._types, system._cells = k, types, dict(sorted(cells.items()))
        return system

    @property
    def k(self) -> list[int]:
        """How many components must work in each subsystem."""
        return list(self._k)

    @property
    def counts(self) -> dict[str, list[int]]:
        """For each type, how many components each subsystem holds. This is a copy."""
        counts = {name: [0] * len(self._k) for name in self._types}
        for (kind, part), m in self._cells.items():
            counts[self._types[kind]][part] = m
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
        packing = Packing(self._type_sizes())
        factors = []
        for needed, *sizes in zip(self._k, *self.counts.values(), strict=True):
            states = all_states(sizes)
            states[sum(np.indices(states.shape, sparse=True)) < needed] = mpz(0)
            factors.append(packing.pack(states))
        while len(factors) > 1:  # in pairs, so that most products are short
            factors = [math.prod(factors[i : i + 2]) for i in range(0, len(factors), 2)]
        return SurvivalSignature(self._types, packing.shares(factors[0]))

    def _sizes(self, included: Sequence[bool]) -> Counter[int]:
        sizes = Counter[int]()
        for (kind, part), m in self._cells.items():
            sizes[part] += m * included[kind]
        return sizes

    @cached_property
    def _groupings(self) -> dict[AreKnown, list[tuple[Group, list[int]]]]:
        return {}

    def _groups(self, known: AreKnown) -> list[tuple[Group, list[int]]]:
        """Each group with its counts. All are measured before any is solved."""
        if (groups := self._groupings.get(known)) is None:
            # A known type links nothing, so it goes by another number in each subsystem.
            cells = {
                (kind + known[kind] * part * len(known), part): m
                for (kind, part), m in self._cells.items()
                if self._k[part]
            }
            groups = [(Group(x, self._k), [cells[place] for place in x]) for x in linked(cells)]
            for group, counts in groups:
                if len(counts) > 1:
                    group.check_size(counts)
            self._groupings[known] = groups
        return groups

    def _chances(self, laws: Laws) -> tuple[Floats, Floats]:
        works, fails = np.ones(len(laws.a)), np.zeros(len(laws.a))
        steps = np.empty_like(laws.a)
        steps[:] = np.logical_not(laws.known)
        for group, counts in self._groups(laws.known):
            kinds = [kind % len(laws.known) for kind in group.types]
            own = [x.take(kinds, 1) for x in (laws.a, laws.b, steps)]
            shapes = np.concatenate(own, axis=1)
            if lives := {i: laws.lives[kind] for i, kind in enumerate(kinds) if kind in laws.lives}:
                chances = group.chances_with_lives(counts, shapes, lives)
            else:
                chances = group.chances(np.array([counts], np.int64), shapes)
            fails += works * chances[:, 1]
            works = np.where(fails < 0.5, 1 - fails, works * chances[:, 0])
        return works, np.where(fails < 0.5, fails, 1 - works)

    def _type_sizes(self) -> list[int]:
        totals = [0] * len(self._types)
        for (kind, _), m in self._cells.items():
            totals[kind] += m
        return totals

    def _has_small_signature(self) -> bool:
        totals = self._type_sizes()
        is_short = sum(totals) <= _MOST_SHARED_COMPONENTS and len(totals) <= MOST_TYPES
        return is_short and math.prod(total + 1 for total in totals) <= _MOST_SHARED_ENTRIES

    @cached_property
    def _small_signature(self) -> SurvivalSignature | None:
        return self.signature() if self._has_small_signature() else None

    def _analyse(self, known: AreKnown) -> None:
        _ = self._small_signature or self._groups(known)

    def _chances_over(self, a: Sequence[Floats], b: Sequence[Floats], known: AreKnown) -> Floats:
        signature = self._small_signature
        return (signature._chances_over if signature else super()._chances_over)(a, b, known)

    def _seconds_over(self, lengths: Sequence[int], known: AreKnown) -> float:
        if self._has_small_signature():
            return summing_seconds([total + 1 for total in self._type_sizes()], lengths)
        sizes = (
            group.measure(counts)[WORK] if len(counts) > 1 else min(counts[0], 200)
            for group, counts in self._groups(known)
        )
        case_seconds = sum(_GROUP_SECONDS + _OPERATION_SECONDS * size for size in sizes)
        return float(case_seconds * math.prod(lengths))

    def _description(self) -> dict[str, Any]:
        cells = [[*place, count] for place, count in self._cells.items()]
        return {"kind": "series", "types": [*self._types], "k": self.k, "counts": cells}

    def _exact_chance(self, shapes: Sequence[Shapes], cases: int) -> mpq:
        limit = MOST_EXACT_WORK / cases
        groups = self._groups(tuple(not urn.step for urn in shapes))
        chances = (group.exact_chance(counts, shapes, limit) for group, counts in groups)
        return math.prod(chances, start=mpq(1))

    def _works_with(self, working: Sequence[bool]) -> bool:
        """Whether it works with all the components of some types, and no others."""
        sizes = self._sizes(working)
        return all(sizes[part] >= needed for part, needed in enumerate(self._k))

    def _certain_outcomes(self, shapes: Sequence[Shapes]) -> tuple[bool, bool]:
        at_best, at_worst = [urn.a > 0 for urn in shapes], [urn.b == 0 for urn in shapes]
        return not self._works_with(at_best), self._works_with(at_worst)
