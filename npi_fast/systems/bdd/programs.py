"""Compiled BDDs ("programs"): arrays that the kernels evaluate. See `npi_kernels.systems.layout`.

Components of a tested type share an uncertain reliability, so they depend on each other. A program
allows for that either by a Pólya urn, copying each node for every count of the type's failures on
the way to it, or by Gauss quadrature over the type's reliability.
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
from npi_fast.lifetimes.risk_tables import Integers
from npi_fast.systems.bdd.construction import BDD, OverBudget
from npi_fast.systems.bdd.quadrature import MOST_LIFETIME_POINTS, gauss_points
from npi_kernels.systems import layout, unfolding
from npi_kernels.systems.bdd import share_pairs
from npi_kernels.systems.layout import ELSE, END_NODE, FIRST_LEVEL, FIRST_NODE, LEVEL, TEST, THEN
from npi_kernels.systems.unfolding import COLUMN_BITS, COPIES, COUNT_BITS, DRAWS

_Rows = NDArray[np.int32]
_HashTables = tuple[Integers, _Rows, _Rows]  # their keys, slots and notes

_STEPS = 4 * 10**6  # in one call: a fraction of a second, so that Ctrl-C is felt
_FIRST_ENTRIES, _GROWTH = 2**12, 4
_MODULE_WORK = 4  # beside its nodes, counted in nodes
# A quadrature for lifetimes takes long floats: for each case, as long as the first number of
# nodes, plus the second times the square of its points.
_LIFETIME_WORK, _SQUARE_WORK = 20_000, 400


class Mix(NamedTuple):
    """Which types a BDD handles by counting failures, and which ({type: size}) by quadrature."""

    by_urn: Collection[int]
    by_quadrature: Mapping[int, int]


def _grown(keys: Integers, notes: _Rows, counts: Integers, entries: int) -> _HashTables:
    """Hash tables (keys, slots, notes) enlarged to `entries`; they start small to stay in cache."""
    more_keys = np.zeros((2, entries), np.int64)
    more_notes = np.zeros((entries, unfolding.NOTES), np.int32)
    more_keys[:, : len(notes)], more_notes[: len(notes)] = keys, notes
    slots = np.zeros((2, 1 << (3 * entries // 2).bit_length()), np.int32)
    unfolding.rehash(more_keys, slots, counts)
    return more_keys, slots, more_notes


def _copies(bdd: BDD, level_types: Integers, budget: int, columns: int) -> tuple[_Rows, Integers]:
    """Copy a BDD's nodes for each count of earlier failures of a type, on which their odds depend.

    Returns two arrays. The first has links to the roots, then the copied nodes from the top down.
    The second has each (type, worked so far, failed so far) in use, packed in one integer.
    """
    drawing, first = np.flatnonzero(level_types >= 0), 1 + len(bdd.roots)
    last_levels = np.zeros(level_types.max() + 1, np.int64)
    np.maximum.at(last_levels, level_types[drawing], drawing)
    copies, chained = (np.empty((first + budget, columns), np.int32) for _ in range(2))
    copies[1:first, THEN], chained[:first] = bdd.roots & 1, 0
    chains = np.zeros(len(bdd.nodes), np.int32)
    chains[bdd.roots >> 1] = np.arange(1, first) << COLUMN_BITS | THEN
    counts, passed = np.array([1, 1, first, len(chains) - 1, first]), np.empty_like(last_levels)
    keys, notes = np.zeros((2, 1), np.int64), np.zeros((1, unfolding.NOTES), np.int32)
    keys, slots, notes = _grown(keys, notes, counts, _FIRST_ENTRIES)
    most_entries = budget + 2 * len(passed) + _FIRST_ENTRIES
    while True:
        stop_if_cancelled()
        given = (bdd.nodes, level_types, last_levels, chains, copies, chained)
        state = unfolding.unfold(*given, keys, slots, notes, counts, passed, _STEPS)
        if state == unfolding.FINISHED:
            return copies[: counts[COPIES]], keys[DRAWS, 1 : counts[DRAWS]]
        if state == unfolding.TABLES_FULL and (entries := len(notes)) < most_entries:
            keys, slots, notes = _grown(keys, notes, counts, min(_GROWTH * entries, most_entries))
        elif state != unfolding.PAUSED:
            raise OverBudget


def _unfold(
    bdd: BDD, level_types: Integers, budget: int, for_cofactors: bool
) -> tuple[_Rows, Integers, Integers]:
    """Expand a BDD so that each node knows how many earlier components of its type have failed.

    Returns nodes, roots, and a table of (type, worked so far, failed so far). A node's column TEST
    has its row in that table, or -1 where `level_types` is -1. `for_cofactors` adds the links that
    importance measures need.
    """
    if not (level_types >= 0).any():
        nodes = bdd.nodes.take([TEST, THEN, ELSE, LEVEL] + [THEN, ELSE] * for_cofactors, axis=1)
        nodes[:, TEST] = -1
        return nodes, bdd.roots, np.empty((0, 3), np.int64)
    columns = layout.COFACTOR_ELSE + 1 if for_cofactors else LEVEL + 1
    copies, keys = _copies(bdd, level_types, budget, columns)
    nodes = np.empty((len(copies) - len(bdd.roots), copies.shape[1]), np.int32)
    nodes[0], nodes[0, LEVEL] = 0, len(level_types)
    unfolding.reverse(copies, nodes)
    links = copies[1 : 1 + len(bdd.roots), THEN].astype(np.int64)
    roots = np.where(links > 1, 2 * (len(copies) - (links >> 1)) + (links & 1), links)
    draws = keys[:, None] >> COUNT_BITS * np.arange(2, -1, -1) & (1 << COUNT_BITS) - 1
    return nodes, roots, draws


def level_types(bdd: BDD, types: Integers, among: Collection[int] | None = None) -> Integers:
    """The component type tested at each BDD level; -1 for a module or a type not in `among`."""
    tested = np.where(bdd.variables >= 0, types[np.maximum(bdd.variables, 0)], -1)
    return tested if among is None else np.where(np.isin(tested, [*among]), tested, -1)


def _outer_levels(bdd: BDD) -> Integers:
    """Each sub-BDD's level as a variable of its parent BDD; one past the last for the top one."""
    outer = np.full(len(bdd.roots), len(bdd.variables))
    inner = np.flatnonzero(bdd.variables < 0)
    outer[~bdd.variables[inner]] = inner
    return outer


def _module_at(bdd: BDD, levels: Integers) -> list[int]:
    return [*map(int, np.searchsorted(-bdd.bounds, -levels) - 1)]


class Stages:
    """Groups a BDD's modules (independent sub-BDDs) to integrate over uncertain reliabilities.

    Each group is the smallest that holds all components of its types in `by_quadrature`, and is
    evaluated once per quadrature point. `work` counts the node evaluations for one case.
    """

    def __init__(
        self, bdd: BDD, nodes: _Rows, types: Integers, by_quadrature: Mapping[int, int]
    ) -> None:
        self.stage_of = np.arange(len(bdd.roots))  # for each module, the last module of its stage
        self.types_in = self._join(bdd, types, by_quadrature) if by_quadrature else {}
        # Module i has the nodes from ends[i] to ends[i + 1], not counting node 0.
        self.ends = np.searchsorted(-nodes[1:, LEVEL], -bdd.bounds, side="right")
        each = np.bincount(self.stage_of, np.diff(self.ends) + _MODULE_WORK).tolist()
        for stage, own in self.types_in.items():
            points = math.prod(float(gauss_points(by_quadrature[type_])) for type_ in own)
            each[stage] = (each[stage] + _MODULE_WORK * len(own)) * points
        self.work = float(sum(each))

    def _join(self, bdd: BDD, types: Integers, among: Collection[int]) -> dict[int, list[int]]:
        """Group sub-BDDs that share a type in `among`; return {group's top sub-BDD: its types}."""
        parents, tested = _module_at(bdd, _outer_levels(bdd)), level_types(bdd, types, among)
        levels, holders = np.flatnonzero(tested >= 0), dict[int, set[int]]()
        for type_, module in zip(tested[levels].tolist(), _module_at(bdd, levels), strict=True):
            holders.setdefault(type_, set()).add(module)
        partial = set()
        for modules in holders.values():
            pending = sorted(modules)
            while len(pending) > 1:  # climb until the paths have met
                partial.add(module := heapq.heappop(pending))
                if parents[module] not in modules:
                    modules.add(parents[module])
                    heapq.heappush(pending, parents[module])
        for module in sorted(partial, reverse=True):
            self.stage_of[module] = self.stage_of[parents[module]]
        types_in: dict[int, list[int]] = {}
        for type_, modules in sorted(holders.items()):
            types_in.setdefault(int(self.stage_of[max(modules)]), []).append(type_)
        return dict(sorted(types_in.items()))


class Program:
    """A system's BDD as arrays for the kernels, allowing for dependence within tested types.

    `types` has each component's type. It raises `OverBudget` if counting each type's failures takes
    over `budget` nodes. `work` counts the nodes evaluated for one case.
    """

    def __init__(
        self, bdd: BDD, types: Integers, mix: Mix, budget: int, for_cofactors: bool = False
    ) -> None:
        with_urns = level_types(bdd, types, mix.by_urn)
        nodes, roots, draws = _unfold(bdd, with_urns, budget, for_cofactors)
        self.bdd, self.by_quadrature, self.for_cofactors = bdd, mix.by_quadrature, for_cofactors
        staging = Stages(bdd, nodes, types, mix.by_quadrature)
        self.work = staging.work + len(types) + len(draws)
        self.quadrature_types = [type_ for own in staging.types_in.values() for type_ in own]
        self.level_types = at_level = level_types(bdd, types)
        first_draws = np.zeros((int(types.max(initial=-1)) + 1, 3), np.int64)
        first_draws[:, 0] = pairs = np.arange(len(first_draws))
        self.draws = np.concatenate([first_draws, draws])
        pairs[self.quadrature_types] = len(self.draws) + np.arange(len(self.quadrature_types))

        order = np.argsort(staging.stage_of, kind="stable")
        first_module = 1 + len(self.draws) + len(self.quadrature_types)
        self.first_node = first_module + len(order)
        inner = np.argsort(order)[~np.minimum(bdd.variables, -1)]
        tested = np.where(at_level >= 0, 1 + pairs[at_level], first_module + inner)
        self.nodes = nodes = nodes[1:]
        drawn = 1 + len(first_draws) + nodes[:, TEST]
        nodes[:, TEST] = 2 * np.where(nodes[:, TEST] < 0, tested[nodes[:, LEVEL]], drawn)
        for column in {*range(nodes.shape[1])} - {TEST, LEVEL}:
            nodes[:, column] = self._renumbered(nodes[:, column])
        ends, tops, bounds = staging.ends, self._renumbered(roots), bdd.bounds
        columns = ends[:-1], ends[1:], tops, bounds[1:], bounds[:-1], _outer_levels(bdd)
        self.modules = np.stack(columns, axis=1)[order]

        lasts, counts = np.unique(staging.stage_of, return_counts=True)
        self._stage_quadratures = [len(staging.types_in.get(last, ())) for last in lasts.tolist()]
        self._stage_starts = np.r_[0, np.cumsum(counts)]

    def _renumbered(self, literals: NDArray[np.integer]) -> NDArray[np.integer]:
        """Links to BDD nodes (2 · node + complement bit), with nodes numbered from `first_node`."""
        return np.where(literals > 1, literals + 2 * (self.first_node - 1), literals)

    @cached_property
    def point_starts(self) -> Integers:
        """Where each type's quadrature points start among those of all types, and their end."""
        return np.cumsum([0, *(gauss_points(self.by_quadrature[t]) for t in self.quadrature_types)])

    @cached_property
    def stages(self) -> Integers:
        """For each group of sub-BDDs, the indices of its first sub-BDD, quadrature and step.

        A step evaluates the group at one choice of quadrature points. A last row has the totals.
        """
        firsts, points = np.cumsum([0, *self._stage_quadratures]), np.diff(self.point_starts)
        steps = np.ones(len(firsts), np.int64)
        for stage in np.flatnonzero(self._stage_quadratures):
            steps[stage + 1] = points[firsts[stage] : firsts[stage + 1]].prod()
        return np.stack([self._stage_starts, firsts, np.cumsum(steps) - 1], axis=1)

    @cached_property
    def _module_sizes(self) -> Integers:
        return np.asarray(self.modules[:, END_NODE] - self.modules[:, FIRST_NODE] + _MODULE_WORK)

    def work_with(self, points: Sequence[int]) -> float:
        """The nodes evaluated for one case, if the quadratures had these numbers of points."""
        sizes = np.add.reduceat(self._module_sizes, self._stage_starts[:-1]).tolist()
        firsts = pairwise(self.stages[:, layout.FIRST_GAUSS].tolist())
        steps = (math.prod(map(float, points[first:end])) for first, end in firsts)
        return len(self.draws) + sum(size * count for size, count in zip(sizes, steps, strict=True))

    def lifetime_work(self, with_lifetimes: Collection[int]) -> float:
        """The cost per case, in node evaluations, of making quadratures for lifetime data."""
        points = [gauss_points(m) for t, m in self.by_quadrature.items() if t in with_lifetimes]
        if max(points, default=0) > MOST_LIFETIME_POINTS:
            return math.inf
        # The floats grow with the points too, and from about 45 their length sets the time.
        each = (_LIFETIME_WORK + _SQUARE_WORK * x * x * (1 + (x / 45) ** 1.5) for x in points)
        return float(sum(each))

    @cached_property
    def mean_reach(self) -> float:
        """The mean fraction of all components in a node's sub-BDD, to predict exact mode's cost."""
        under = [*(self.level_types >= 0).tolist(), 0]
        for first, end, outer in self.modules[:, FIRST_LEVEL:].tolist():
            under[outer] = sum(under[first:end])
        reach = np.array(under)[self.modules[:, layout.OUTER_LEVEL]]
        return float(np.average(reach, weights=self._module_sizes) / max(under[-1], 1))

    @cached_property
    def depth(self) -> int:
        """The most levels on a path through the BDD, counting those within its modules."""
        below = [0] * (len(self.level_types) + 1)
        for first, end, outer in self.modules[:, FIRST_LEVEL:].tolist():
            below[outer] = end - first + max(below[first:end], default=0)
        return below[-1]

    def step_ranges(self, most_work: float) -> list[Integers]:
        """Split a BDD's evaluation into ranges that each evaluate about `most_work` nodes."""
        # Each range is [start, stop), in the steps that `stages` numbers.
        firsts = self.stages[:, layout.FIRST_STEP]
        if self.work <= most_work:
            return [firsts[[0, -1]]]
        sizes = np.add.reduceat(self._module_sizes, self._stage_starts[:-1])
        done = np.r_[0, np.cumsum(sizes * np.diff(firsts))]
        cuts = np.interp(np.arange(0, done[-1], most_work), done, firsts).astype(np.int64)
        cuts = np.unique(np.r_[cuts, firsts[-1]])
        return [cuts[i : i + 2] for i in range(len(cuts) - 1)]

    @cached_property
    def compact(self) -> tuple[_Rows, Integers, int]:
        """The BDD renumbered to evaluate in less memory: (nodes, sub-BDDs, values held at once)."""
        nodes, modules = self.nodes[:, : LEVEL + 1].copy(), self.modules.copy()
        places, free = np.empty((2, len(nodes) + 1), np.int32)
        return nodes, modules, share_pairs(nodes, modules, self.first_node, places, free)
