"""The reliability of k-out-of-m subsystems in series, which are dependent if they share a type.

Groups of subsystems that share no component type are independent, so their probabilities multiply.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.errors import TooLargeError
from npi_fast.exact import systems as exact
from npi_fast.exact.lifetimes import at_least
from npi_fast.exact.rational import lower_probability
from npi_fast.exact.systems import MOST_EXACT_WORK, Urn
from npi_fast.systems.inputs import estimate_advice
from npi_fast.systems.type_data import LifetimesByType
from npi_fast.voting import points
from npi_kernels.systems import subsystems as kernel
from npi_kernels.systems.subsystems import FAILS, ORDER, STATES, WORK, WORKS

# A type may go by several numbers, equal modulo the number of types.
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

_cached_probability = lru_cache(maxsize=1024)(exact.series_probability)


def linked_places(places: Iterable[Place]) -> list[list[Place]]:
    """Split a series' (component type, subsystem) pairs into groups that share neither."""
    # Each group is in breadth-first order.
    types_in, subsystems_with = defaultdict(list), defaultdict(list)
    for type_, subsystem in places:
        types_in[subsystem].append(type_)
        subsystems_with[type_].append(subsystem)
    groups, seen = [], set()
    for start in sorted(types_in):
        if start in seen:
            continue
        seen.add(start)
        queue, group = [start], []
        for subsystem in queue:
            for type_ in types_in[subsystem]:
                group.append((type_, subsystem))
                fresh = [other for other in subsystems_with.pop(type_, ()) if other not in seen]
                seen.update(fresh)
                queue += fresh
        groups.append(group)
    return groups


class LinkedSubsystems:
    """k-out-of-m subsystems in series that share types; `places` are (type, subsystem) pairs.

    Its methods take `counts` of components, one for each such pair, which may be 0.
    """

    def __init__(self, places: Sequence[Place], k: Sequence[int]) -> None:
        self.places = places
        self.types = list(dict.fromkeys(type_ for type_, _ in places))
        self._subsystems = list(dict.fromkeys(subsystem for _, subsystem in places))
        type_axis = {t: axis for axis, t in enumerate(self.types)}
        subsystem_axis = {j: axis for axis, j in enumerate(self._subsystems, len(self.types))}
        axes = [(type_axis[t], subsystem_axis[j]) for t, j in places]
        # Type by type suits few subsystems, and subsystem by subsystem few shared types.
        by_type = sorted(range(len(axes)), key=axes.__getitem__)
        by_subsystem = sorted(range(len(axes)), key=lambda cell: axes[cell][::-1])
        rows = zip(axes, by_type, by_subsystem, strict=True)
        self._cells = np.array([(*pair, one, other) for pair, one, other in rows], np.int64)
        self._k = np.array([k[subsystem] for subsystem in self._subsystems], np.int64)

    def _run(
        self, counts: Counts, urns: Floats, most_work: float, tables: Tables = _NO_TABLES
    ) -> Floats:
        """Per case, P(all subsystems work), P(not) and the cost. Chances are NaN if too costly."""
        cases = max(len(counts), len(urns))
        results = np.zeros((cases, kernel.RESULT_COLUMNS))
        axes = np.empty((3, len(self.types) + len(self._subsystems)), np.int64)
        space = np.empty((kernel.SPACE_ROWS, 1024 if most_work else 0))  # 0 to only measure
        case, start = 0, 0.0
        while case < cases:
            given = (self._cells, counts, self._k, urns, *tables, axes, space, results)
            stopped = kernel.series_cases(*given, case, start, _SLICE_WORK)
            if stopped > case:
                case, start = stopped, 0.0
                continue
            work, states = results[case, WORK], results[case, STATES]
            if work > most_work or states > MOST_STATES or counts.max() > MOST_IN_PLACE:
                results[case, [WORKS, FAILS]] = np.nan
                case += 1
            elif states > space.shape[1]:
                space = np.empty((kernel.SPACE_ROWS, int(min(2 * states, MOST_STATES))))
            else:
                start += _SLICE_WORK
        return results

    def _too_large(self, result: Floats) -> TooLargeError:
        count = len(self._subsystems)
        numbers = ", ".join(str(j + 1) for j in sorted(self._subsystems)[:8])
        return TooLargeError(
            f"subsystem{'s' * (count > 1)} {numbers}{', ...' * (count > 8)} "
            f"(counted from 1) would take at least {result[STATES]:.2g} states and "
            f"{min(result[WORK], 1e15):.2g} operations. Where types are mixed, shared or known, "
            f"the limits are {MOST_STATES:,} states, {MOST_WORK:.0e} operations, and "
            f"{MOST_IN_PLACE:,} components of one type in one subsystem{estimate_advice() * (count > 1)}"
        )

    def check_size(self, counts: Sequence[int]) -> Floats:
        """The cost of evaluating these subsystems, as an array indexed by the kernel's constants.

        `WORK` indexes the number of operations, `STATES` the number of partial results held in
        memory, and `ORDER` which order of going through the (type, subsystem) pairs was chosen.
        Too much work or memory is an error, unless there is just one type in one subsystem.
        """
        urns = np.ones((1, 3 * len(self.types)))
        size = self._run(np.array([counts], np.int64), urns, most_work=0).ravel()
        past = size[WORK] > MOST_WORK or size[STATES] > MOST_STATES or max(counts) > MOST_IN_PLACE
        if past and len(counts) > 1:
            raise self._too_large(size)
        return size

    def chances(self, counts: Counts, urns: Floats, most_work: float | None = None) -> Floats:
        """For each case, the probabilities that all these subsystems work, and that some fail.

        `urns[case]` has the types' Pólya urn weights for working, then for failing, then 1 if
        tested or 0 if of known probability. Too costly a case is an error, or NaN with `most_work`.
        """
        if len(self.places) == 1 and counts.max() >= _POINT_KERNEL_FROM and urns[0, 2]:
            a, b, _ = urns.T
            case = (a + b - 1, np.minimum(a, a + b - 1), counts[:, 0], self._k[0])
            found = np.stack([points.lower(*case), points.upper_failure(*case)], axis=1)
            return np.where((b == 0)[:, None], (1.0, 0.0), found)
        results = self._run(counts, urns, most_work or MOST_WORK)
        if most_work is None and np.isnan(results[:, WORKS].sum()):
            raise self._too_large(results[np.isnan(results[:, WORKS]).argmax()])
        return results[:, : FAILS + 1]

    def chances_with_lifetimes(
        self, counts: Sequence[int], urns: Floats, lifetimes: LifetimesByType
    ) -> Floats:
        """Each case's P(all these subsystems work) and P(not), where some types have lifetimes."""
        if len(self.places) == 1:
            return lifetimes[0].at_least(counts[0], int(self._k[0]))
        placed, sizes = dict.fromkeys(lifetimes, 0), {}  # of a cell's type, with that cell
        for cell in self._cells[:, 2 + int(self.check_size(counts)[ORDER])].tolist():
            if (type_ := int(self._cells[cell, 0])) in lifetimes:
                placed[type_] += counts[cell]
                sizes[cell] = type_, placed[type_]
        starts, ends = np.full(len(counts), -1), np.cumsum([m + 1 for _, m in sizes.values()])
        starts[[*sizes]] = 0, *ends[:-1]
        for type_ in lifetimes:
            urns[:, type_ :: len(self.types)] = 1.0
        found = np.empty((len(urns), FAILS + 1))
        for piece in even_slices(len(urns), max(_BLOCK_WEIGHTS // int(ends[-1]), 1)):
            weights = {
                type_: own.take(piece).weights_among([m for x, m in sizes.values() if x == type_])
                for type_, own in lifetimes.items()
            }
            table = np.concatenate([weights[type_][m] for type_, m in sizes.values()], axis=1)
            given = np.array([counts], np.int64), urns[piece], MOST_WORK
            found[piece] = self._run(*given, (starts, np.ascontiguousarray(table)))[:, : FAILS + 1]
        return found

    def exact_chance(
        self, counts: Sequence[int], urns: Sequence[Urn], limit: float = MOST_EXACT_WORK
    ) -> mpq:
        """The exact probability that all these subsystems work; `urns` has each type's data."""
        own = tuple(urns[type_ % len(urns)] for type_ in self.types)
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
        bits = exact.denominator_bits([own[t] for t, _, _ in cells], [m for _, _, m in cells])
        # The kernel sums tails once, where exact mode walks them for each state.
        exact.check_exact_work(max(size[WORK], size[STATES] * max(counts)), bits, limit)
        solve = exact.series_probability if any(x.moments for x in own) else _cached_probability
        return solve(cells, tuple(self._k.tolist()), own)


def hazards_of(chances: Floats) -> Floats:
    """-log P(works), which adds up over blocks in series, from rows of (P(works), P(fails))."""
    works, fails = chances.T
    with np.errstate(divide="ignore", under="ignore"):
        return np.asarray(np.where(fails < 0.5, -np.log1p(-fails), -np.log(works)))
