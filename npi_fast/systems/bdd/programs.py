"""A diagram as a program for the kernels. `npi_kernels.systems.layout` describes the arrays.

A diagram unfolded by the urns of the types whose components depend on each other.
"""

import heapq
import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.systems.bdd.construction import Diagram, OutOfRoom
from npi_fast.systems.bdd.quadrature import MOST_POINTS_OF_LIVES
from npi_kernels.systems import unfolding
from npi_kernels.systems.bdd import share_pairs
from npi_kernels.systems.layout import (
    END_NODE,
    FIRST_LEVEL,
    FIRST_NODE,
    FIRST_RULE,
    FIRST_STEP,
    FORCED_NOT,
    IF_NOT,
    IF_SO,
    LEVEL,
    OUTER_LEVEL,
    TEST,
)
from npi_kernels.systems.unfolding import COLUMN_BITS, COPIES, COUNT_BITS, DRAWS

_STEPS = 4 * 10**6  # in one call: a fraction of a second, so that Ctrl-C is felt
_FIRST_ENTRIES, _GROWTH = 2**12, 4


class Unfolded(NamedTuple):
    """A node's TEST is its row of `draws`, or -1 where it draws from no urn."""

    nodes: NDArray[np.int32]
    roots: NDArray[np.int64]
    draws: NDArray[np.int64]


class _Tables:
    """Of the draws and their lists. A table that is far too large misses the cache at every look-up."""

    def __init__(self, first_copy: int, last_node: int) -> None:
        self.counts = np.array([1, 1, first_copy, last_node, first_copy])
        self.keys, self.notes = np.zeros((2, 1), np.int64), np.zeros((1, unfolding.NOTES), np.int32)
        self.resize(_FIRST_ENTRIES)

    def resize(self, entries: int) -> None:
        keys, notes = (
            np.zeros((2, entries), np.int64),
            np.zeros((entries, unfolding.NOTES), np.int32),
        )
        keys[:, : len(self.notes)], notes[: len(self.notes)] = self.keys, self.notes
        self.keys, self.notes = keys, notes
        self.slots = np.zeros((2, 1 << (3 * entries // 2).bit_length()), np.int32)
        unfolding.rehash(keys, self.slots, self.counts)


def _copies(
    diagram: Diagram, level_types: NDArray[np.int64], room: int, columns: int
) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """The unfolded nodes from the top down, after a row that links to each root; and the draws' keys."""
    drawing, first = np.flatnonzero(level_types >= 0), 1 + len(diagram.roots)
    last_levels = np.zeros(level_types.max() + 1, np.int64)
    np.maximum.at(last_levels, level_types[drawing], drawing)
    copies, chained = (np.empty((first + room, columns), np.int32) for _ in range(2))
    copies[1:first, IF_SO], chained[:first] = diagram.roots & 1, 0
    chains = np.zeros(len(diagram.nodes), np.int32)
    chains[diagram.roots >> 1] = np.arange(1, first) << COLUMN_BITS | IF_SO
    tables, passed = _Tables(first, len(chains) - 1), np.empty_like(last_levels)
    most_entries = room + 2 * len(passed) + _FIRST_ENTRIES
    while True:
        stop_if_cancelled()
        given = (diagram.nodes, level_types, last_levels, chains, copies, chained)
        own = (tables.keys, tables.slots, tables.notes, tables.counts)
        state = unfolding.unfold(*given, *own, passed, _STEPS)
        if state == unfolding.FINISHED:
            return copies[: tables.counts[COPIES]], tables.keys[DRAWS, 1 : tables.counts[DRAWS]]
        if state == unfolding.TABLES_FULL and len(tables.notes) < most_entries:
            tables.resize(min(_GROWTH * len(tables.notes), most_entries))
        elif state != unfolding.PAUSED:
            raise OutOfRoom


def unfolded(
    diagram: Diagram, level_types: NDArray[np.int64], room: int, forcing: bool = False
) -> Unfolded:
    """`level_types` is -1 where a level has no urn. With `forcing`, nodes have FORCED_SO and FORCED_NOT."""
    if not (level_types >= 0).any():
        nodes = diagram.nodes.take([TEST, IF_SO, IF_NOT, LEVEL] + [IF_SO, IF_NOT] * forcing, axis=1)
        nodes[:, TEST] = -1
        return Unfolded(nodes, diagram.roots, np.empty((0, 3), np.int64))
    copies, keys = _copies(diagram, level_types, room, FORCED_NOT + 1 if forcing else LEVEL + 1)
    nodes = np.empty((len(copies) - len(diagram.roots), copies.shape[1]), np.int32)
    nodes[0], nodes[0, LEVEL] = 0, len(level_types)
    unfolding.reverse(copies, nodes)
    links = copies[1 : 1 + len(diagram.roots), IF_SO].astype(np.int64)
    roots = np.where(links > 1, 2 * (len(copies) - (links >> 1)) + (links & 1), links)
    draws = keys[:, None] >> COUNT_BITS * np.arange(2, -1, -1) & (1 << COUNT_BITS) - 1
    return Unfolded(nodes, roots, draws)


Integers = NDArray[np.int64]
_MODULE_WORK = 4  # beside its nodes, counted in nodes
# A rule for lifetimes takes long floats: as long, for each case, as so many nodes.
_RULE_WORK, _SQUARED_POINT_WORK = 20_000, 400


def gauss_points(components: int) -> int:
    """A rule of r points is exact up to the degree 2r - 1."""
    return components // 2 + 1


def level_types(
    diagram: Diagram, kinds: Integers, among: Collection[int] | None = None
) -> Integers:
    """The type tested at each level, or -1 for a module and for a type that is not among these."""
    types = np.where(diagram.subjects >= 0, kinds[np.maximum(diagram.subjects, 0)], -1)
    return types if among is None else np.where(np.isin(types, [*among]), types, -1)


class Staging(NamedTuple):
    """A stage is a module that holds the whole of each spread type in it, with those that do not."""

    stage_of: Integers  # for each module, the last module of its stage
    types_in: dict[int, list[int]]  # the spread types of each stage that has any

    def work(self, sizes: Integers, totals: Mapping[int, int]) -> float:
        """Nodes evaluated for one case, given each module's."""
        each = np.bincount(self.stage_of, sizes + _MODULE_WORK).tolist()
        for stage, types in self.types_in.items():
            points = math.prod(float(gauss_points(totals[kind])) for kind in types)
            each[stage] = (each[stage] + _MODULE_WORK * len(types)) * points
        return float(sum(each))


def _outer_levels(diagram: Diagram) -> Integers:
    """Where each module is tested; the top's level is one past the last."""
    outer = np.full(len(diagram.roots), len(diagram.subjects))
    inner = np.flatnonzero(diagram.subjects < 0)
    outer[~diagram.subjects[inner]] = inner
    return outer


def _module_at(diagram: Diagram, levels: Integers) -> list[int]:
    return [*map(int, np.searchsorted(-diagram.bounds, -levels) - 1)]


def module_ends(diagram: Diagram, nodes: NDArray[np.int32]) -> Integers:
    """Module i has the nodes from ends[i] to ends[i + 1], not counting node 0."""
    return np.searchsorted(-nodes[1:, LEVEL], -diagram.bounds, side="right")


def staged(diagram: Diagram, kinds: Integers, spread: Collection[int]) -> Staging:
    stage_of = np.arange(len(diagram.roots))
    if not spread:
        return Staging(stage_of, {})
    parents = _module_at(diagram, _outer_levels(diagram))
    types = level_types(diagram, kinds, spread)
    levels, holders = np.flatnonzero(types >= 0), dict[int, set[int]]()
    for kind, module in zip(types[levels].tolist(), _module_at(diagram, levels), strict=True):
        holders.setdefault(kind, set()).add(module)
    partial = set()
    for modules in holders.values():
        pending = sorted(modules)
        while len(pending) > 1:  # climb until the paths have met
            partial.add(module := heapq.heappop(pending))
            if parents[module] not in modules:
                modules.add(parents[module])
                heapq.heappush(pending, parents[module])
    for module in sorted(partial, reverse=True):
        stage_of[module] = stage_of[parents[module]]
    types_in: dict[int, list[int]] = {}
    for kind, modules in sorted(holders.items()):
        types_in.setdefault(int(stage_of[max(modules)]), []).append(kind)
    return Staging(stage_of, dict(sorted(types_in.items())))


class Program:
    """Types are independent of each other, drawn from urns, or `spread` and averaged by a rule."""

    def __init__(
        self, diagram: Diagram, unfolded: Unfolded, kinds: Integers, spread: Mapping[int, int]
    ) -> None:
        """`spread` gives each such type's number of components."""
        self.diagram, self.spread = diagram, spread
        staging, ends = staged(diagram, kinds, spread), module_ends(diagram, unfolded.nodes)
        self.work = staging.work(np.diff(ends), spread) + len(kinds) + len(unfolded.draws)
        self.rule_types = [kind for types in staging.types_in.values() for kind in types]
        self.level_types = types = level_types(diagram, kinds)
        self.types = int(kinds.max(initial=-1)) + 1
        first_draws = np.zeros((self.types, 3), np.int64)
        first_draws[:, 0] = pairs = np.arange(len(first_draws))
        self.draws = np.concatenate([first_draws, unfolded.draws])
        pairs[self.rule_types] = len(self.draws) + np.arange(len(self.rule_types))

        order = np.argsort(staging.stage_of, kind="stable")
        self.first_module = 1 + len(self.draws) + len(self.rule_types)
        self.first_node = self.first_module + len(order)
        inner = np.argsort(order)[~np.minimum(diagram.subjects, -1)]
        tested = np.where(types >= 0, 1 + pairs[types], self.first_module + inner)
        self.nodes = nodes = unfolded.nodes[1:]
        drawn = 1 + len(first_draws) + nodes[:, TEST]
        nodes[:, TEST] = 2 * np.where(nodes[:, TEST] < 0, tested[nodes[:, LEVEL]], drawn)
        for column in {*range(nodes.shape[1])} - {TEST, LEVEL}:
            nodes[:, column] = self._moved(nodes[:, column])
        columns = (
            ends[:-1],
            ends[1:],
            self._moved(unfolded.roots),
            diagram.bounds[1:],
            diagram.bounds[:-1],
        )
        self.modules = np.stack([*columns, _outer_levels(diagram)], axis=1)[order]

        lasts, counts = np.unique(staging.stage_of, return_counts=True)
        self.stage_rules = [len(staging.types_in.get(last, ())) for last in lasts.tolist()]
        self.stage_starts = np.r_[0, np.cumsum(counts)]

    def _moved(self, literals: NDArray[np.integer]) -> NDArray[np.integer]:
        return np.where(literals > 1, literals + 2 * (self.first_node - 1), literals)

    @cached_property
    def rule_starts(self) -> Integers:
        return np.cumsum([0, *(gauss_points(self.spread[kind]) for kind in self.rule_types)])

    @cached_property
    def stages(self) -> Integers:
        rules, points = np.cumsum([0, *self.stage_rules]), np.diff(self.rule_starts)
        steps = np.ones(len(rules), np.int64)
        for stage in np.flatnonzero(self.stage_rules):
            steps[stage + 1] = points[rules[stage] : rules[stage + 1]].prod()
        return np.stack([self.stage_starts, rules, np.cumsum(steps) - 1], axis=1)

    @cached_property
    def _module_sizes(self) -> Integers:
        return np.asarray(self.modules[:, END_NODE] - self.modules[:, FIRST_NODE] + _MODULE_WORK)

    def work_with(self, points: Sequence[int]) -> float:
        """Nodes evaluated for one case, were the rules of so many points."""
        sizes = np.add.reduceat(self._module_sizes, self.stage_starts[:-1]).tolist()
        rules = pairwise(self.stages[:, FIRST_RULE].tolist())
        steps = (math.prod(map(float, points[first:end])) for first, end in rules)
        return len(self.draws) + sum(size * count for size, count in zip(sizes, steps, strict=True))

    def work_on_rules_of(self, with_lives: Collection[int]) -> float:
        """What these types add to `work`, for having lifetimes."""
        points = [gauss_points(m) for kind, m in self.spread.items() if kind in with_lives]
        if max(points, default=0) > MOST_POINTS_OF_LIVES:
            return math.inf
        # The floats grow with the points too, and from about 45 their length sets the time.
        each = (_RULE_WORK + _SQUARED_POINT_WORK * x * x * (1 + (x / 45) ** 1.5) for x in points)
        return float(sum(each))

    @cached_property
    def mean_reach(self) -> float:
        """The share of all components that lie under a node's module, on average."""
        under = [*(self.level_types >= 0).tolist(), 0]
        for first, end, outer in self.modules[:, FIRST_LEVEL:].tolist():
            under[outer] = sum(under[first:end])
        reach = np.array(under)[self.modules[:, OUTER_LEVEL]]
        return float(np.average(reach, weights=self._module_sizes) / max(under[-1], 1))

    @cached_property
    def depth(self) -> int:
        """The most levels on a path, counting those within its modules."""
        below = [0] * (len(self.level_types) + 1)
        for first, end, outer in self.modules[:, FIRST_LEVEL:].tolist():
            below[outer] = end - first + max(below[first:end], default=0)
        return below[-1]

    def step_ranges(self, most_work: float) -> list[Integers]:
        """The steps, in ranges of about so many nodes."""
        firsts = self.stages[:, FIRST_STEP]
        if self.work <= most_work:
            return [firsts[[0, -1]]]
        sizes = np.add.reduceat(self._module_sizes, self.stage_starts[:-1])
        done = np.r_[0, np.cumsum(sizes * np.diff(firsts))]
        cuts = np.interp(np.arange(0, done[-1], most_work), done, firsts).astype(np.int64)
        cuts = np.unique(np.r_[cuts, firsts[-1]])
        return [cuts[i : i + 2] for i in range(len(cuts) - 1)]

    @cached_property
    def compact(self) -> tuple[NDArray[np.int32], Integers, int]:
        """The nodes and the modules where nodes take turns in their pairs, and the number of pairs."""
        nodes, modules = self.nodes[:, : LEVEL + 1].copy(), self.modules.copy()
        places, free = np.empty((2, len(nodes) + 1), np.int32)
        return nodes, modules, share_pairs(nodes, modules, self.first_node, places, free)
