"""Voting subsystems in series.

Subsystems that are linked by the types they share, and solving one such group.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from gmpy2 import mpq, mpz
from numpy.typing import NDArray

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.core.arguments import LARGEST_COUNT, as_count, show
from npi_fast.errors import TooLargeError
from npi_fast.exact.lifetimes import at_least
from npi_fast.exact.rational import lower_probability
from npi_fast.exact.systems import Cell, Shapes, denominator_bits, series_probability
from npi_fast.systems.base import MOST_EXACT_WORK, TRY_ESTIMATE, check_exact_work
from npi_fast.systems.inputs import as_list, as_mapping, as_type_names
from npi_fast.systems.signatures import (
    MOST_TYPES,
    Packing,
    SurvivalSignature,
    SystemWithSignature,
    all_states,
    summing_seconds,
)
from npi_fast.systems.type_data import AreKnown, Laws, LivesByType
from npi_fast.voting import points
from npi_kernels.systems import subsystems
from npi_kernels.systems.subsystems import FAILS, ORDER, STATES, WORK, WORKS

# A type and a subsystem. A type may go by several numbers, equal modulo the number of types.
Place = tuple[int, int]
Counts = NDArray[np.int64]
Tables = tuple[Counts, Floats]  # as `series_cases` takes them

_NO_TABLES: Tables = np.empty(0, np.int64), np.empty((1, 0))
_BLOCK_WEIGHTS = 2**20
MOST_STATES = 2**24  # two arrays of them take 256 MiB
MOST_WORK = 1e10  # multiply-adds: roughly ten seconds
MOST_IN_PLACE = 10**6  # the error of a weight grows with the root of this
_SLICE_WORK = 1e7  # well under a second even in subnormal numbers, so that Ctrl-C is felt
_POINT_KERNEL_FROM = 200  # components, where one type alone is quicker without its weights


def linked(places: Iterable[Place]) -> list[list[Place]]:
    """The places of each group, with neighbouring subsystems close together."""
    types_in, parts_with = defaultdict(list), defaultdict(list)
    for kind, part in places:
        types_in[part].append(kind)
        parts_with[kind].append(part)
    groups, seen = [], set()
    for start in sorted(types_in):
        if start in seen:
            continue
        seen.add(start)
        queue, group = [start], []
        for part in queue:
            for kind in types_in[part]:
                group.append((kind, part))
                fresh = [other for other in parts_with.pop(kind, ()) if other not in seen]
                seen.update(fresh)
                queue += fresh
        groups.append(group)
    return groups


@lru_cache(maxsize=1024)
def _remembered(cells: tuple[Cell, ...], k: tuple[int, ...], shapes: tuple[Shapes, ...]) -> mpq:
    return series_probability(cells, k, shapes)


class Group:
    """Some places, ready for the kernel. Counts come later, one for each place, and may be 0."""

    def __init__(self, places: Sequence[Place], k: Sequence[int]) -> None:
        self.places = places
        self.types = list(dict.fromkeys(kind for kind, _ in places))
        self.parts = list(dict.fromkeys(part for _, part in places))
        type_axis = {kind: axis for axis, kind in enumerate(self.types)}
        part_axis = {part: axis for axis, part in enumerate(self.parts, len(self.types))}
        axes = [(type_axis[kind], part_axis[part]) for kind, part in places]
        # Type by type suits few subsystems, and subsystem by subsystem few shared types.
        by_type = sorted(range(len(axes)), key=axes.__getitem__)
        by_part = sorted(range(len(axes)), key=lambda cell: axes[cell][::-1])
        rows = zip(axes, by_type, by_part, strict=True)
        self._cells = np.array([(*pair, one, other) for pair, one, other in rows], np.int64)
        self._k = np.array([k[part] for part in self.parts], np.int64)

    def _run(
        self,
        counts: Counts,
        shapes: Floats,
        most_work: float,
        room: int,
        tables: Tables = _NO_TABLES,
    ) -> Floats:
        """The kernel's results. A case past a limit has NaN for its probabilities."""
        cases = max(len(counts), len(shapes))
        results = np.zeros((cases, subsystems.RESULT_COLUMNS))
        axes = np.empty((3, len(self.types) + len(self.parts)), np.int64)
        space = np.empty((subsystems.SPACE_ROWS, room))
        case, start = 0, 0.0
        while case < cases:
            given = (self._cells, counts, self._k, shapes, *tables, axes, space, results)
            stopped = subsystems.series_cases(*given, case, start, _SLICE_WORK)
            if stopped > case:
                case, start = stopped, 0.0
                continue
            work, states = results[case, WORK], results[case, STATES]
            if work > most_work or states > MOST_STATES or counts.max() > MOST_IN_PLACE:
                results[case, [WORKS, FAILS]] = np.nan
                case += 1
            elif states > space.shape[1]:
                space = np.empty((subsystems.SPACE_ROWS, int(min(2 * states, MOST_STATES))))
            else:
                start += _SLICE_WORK
        return results

    def _too_large(self, result: Floats) -> TooLargeError:
        numbers = ", ".join(str(part + 1) for part in sorted(self.parts)[:8])
        return TooLargeError(
            f"subsystem{'s' * (len(self.parts) > 1)} {numbers}{', ...' * (len(self.parts) > 8)} "
            f"(counted from 1) would take at least {result[STATES]:.2g} states and "
            f"{min(result[WORK], 1e15):.2g} operations. Where types are mixed, shared or known, "
            "the limits "
            f"are {MOST_STATES:,} states, {MOST_WORK:.0e} operations, and {MOST_IN_PLACE:,} "
            "components of one type in one subsystem" + TRY_ESTIMATE * (len(self.parts) > 1)
        )

    def measure(self, counts: Sequence[int]) -> Floats:
        """The work, the states and the better order, without solving."""
        shapes = np.ones((1, 3 * len(self.types)))
        return self._run(np.array([counts], np.int64), shapes, 0, 0).ravel()

    def check_size(self, counts: Sequence[int]) -> Floats:
        size = self.measure(counts)
        past = size[WORK] > MOST_WORK or size[STATES] > MOST_STATES or max(counts) > MOST_IN_PLACE
        if past and len(counts) > 1:
            raise self._too_large(size)
        return size

    def chances(self, counts: Counts, shapes: Floats, most_work: float | None = None) -> Floats:
        """Rows of (works, fails). Shapes are the a of each of `types`, each b, and each step.

        A case past `most_work` gets NaN; without that, one past the limits is an error.
        """
        if len(self.places) == 1 and counts.max() >= _POINT_KERNEL_FROM and shapes[0, 2]:
            a, b, _ = shapes.T
            case = (a + b - 1, np.minimum(a, a + b - 1), counts[:, 0], self._k[0])
            found = np.stack([points.lower(*case), points.upper_failure(*case)], axis=1)
            return np.where((b == 0)[:, None], (1.0, 0.0), found)
        results = self._run(counts, shapes, most_work or MOST_WORK, 1024)
        if most_work is None and np.isnan(results[:, WORKS].sum()):
            raise self._too_large(results[np.isnan(results[:, WORKS]).argmax()])
        return results[:, : FAILS + 1]

    def chances_with_lives(
        self, counts: Sequence[int], shapes: Floats, lives: LivesByType
    ) -> Floats:
        """As `chances`, for one row of counts. `lives` goes by the place in `types`."""
        if len(self.places) == 1:
            return lives[0].at_least(counts[0], int(self._k[0]))
        placed, sizes = dict.fromkeys(lives, 0), {}  # of a cell's type, once that cell is placed
        for cell in self._cells[:, 2 + int(self.check_size(counts)[ORDER])].tolist():
            if (kind := int(self._cells[cell, 0])) in lives:
                placed[kind] += counts[cell]
                sizes[cell] = kind, placed[kind]
        starts, ends = np.full(len(counts), -1), np.cumsum([m + 1 for _, m in sizes.values()])
        starts[[*sizes]] = 0, *ends[:-1]
        for kind in lives:
            shapes[:, kind :: len(self.types)] = 1.0
        found = np.empty((len(shapes), FAILS + 1))
        for piece in even_slices(len(shapes), max(_BLOCK_WEIGHTS // int(ends[-1]), 1)):
            weights = {
                kind: own.take(piece).weights_among([m for x, m in sizes.values() if x == kind])
                for kind, own in lives.items()
            }
            table = np.concatenate([weights[kind][m] for kind, m in sizes.values()], axis=1)
            given = np.array([counts], np.int64), shapes[piece], MOST_WORK, 1024
            found[piece] = self._run(*given, (starts, np.ascontiguousarray(table)))[:, : FAILS + 1]
        return found

    def exact_chance(
        self, counts: Sequence[int], shapes: Sequence[Shapes], limit: float = MOST_EXACT_WORK
    ) -> mpq:
        """The probability of working, given the shapes of all the system's types."""
        own = tuple(shapes[kind % len(shapes)] for kind in self.types)
        if len(counts) == 1 and (means := own[0].moments):
            m, k = counts[0], int(self._k[0])
            return at_least(means[k : m + 1], m, k) / means[0]
        if len(counts) == 1 and own[0].step:
            ((a, b, _, _),) = own
            return lower_probability(a + b - 1, a, counts[0], int(self._k[0]))
        size, rows = self.check_size(counts), self._cells.tolist()
        cells = tuple(
            (rows[cell][0], rows[cell][1] - len(own), counts[cell])
            for cell in (row[2 + int(size[ORDER])] for row in rows)
            if counts[cell]
        )
        bits = denominator_bits([own[kind] for kind, _, _ in cells], [m for _, _, m in cells])
        # The kernel sums tails once, where exact mode walks them for each state.
        check_exact_work(max(size[WORK], size[STATES] * max(counts)), bits, limit)
        solve = series_probability if any(urn.moments for urn in own) else _remembered
        return solve(cells, tuple(self._k.tolist()), own)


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
