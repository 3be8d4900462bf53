"""A diagram unfolded by the urns of the types whose components depend on each other."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.systems.engine.building import Diagram, OutOfRoom
from npi_kernels.systems import unfolding
from npi_kernels.systems.layout import FORCED_NOT, IF_NOT, IF_SO, LEVEL, TEST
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
