"""A diagram unfolded by the urns of the types whose components depend on each other."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.systems.engine.building import Diagram, OutOfRoom, by_level
from npi_kernels.systems import unfolding
from npi_kernels.systems.layout import FORCED_NOT, IF_NOT, IF_SO, LEVEL, TEST
from npi_kernels.systems.unfolding import COUNT_BITS, DONE, DRAWS, NODES

_LOOK_UPS = 2 * 10**6  # in one call: a fraction of a second, so that Ctrl-C is felt
_GROWTH = 4


class Unfolded(NamedTuple):
    """A node's TEST is its row of `draws`, or -1 where it draws from no urn."""

    nodes: NDArray[np.int32]
    roots: NDArray[np.int64]
    draws: NDArray[np.int64]


def _within(diagram: Diagram, level_types: NDArray[np.int64], room: int, columns: int) -> Unfolded:
    drawing = np.flatnonzero(level_types >= 0)
    last_levels = np.zeros(level_types.max() + 1, np.int64)
    np.maximum.at(last_levels, level_types[drawing], drawing)
    keys = np.empty((3, room), np.int64)
    slots = np.zeros((3, 1 << (3 * room // 2).bit_length()), np.int32)
    counts, roots, passed = np.ones(4, np.int64), diagram.roots.copy(), np.empty_like(last_levels)
    nodes = np.empty((room, columns), np.int32)
    nodes[0], nodes[0, LEVEL] = 0, len(level_types)
    while True:
        stop_if_cancelled()
        tables = (roots, keys, slots, counts, nodes, passed)
        if not unfolding.unfold(diagram.nodes, level_types, last_levels, *tables, _LOOK_UPS):
            raise OutOfRoom
        if counts[DONE] == counts[NODES]:
            break
    draws = keys[DRAWS, 1 : counts[DRAWS], None] >> COUNT_BITS * np.arange(2, -1, -1)
    del keys, slots
    nodes, roots = by_level(nodes[: counts[NODES]], roots, len(level_types))
    np.maximum(nodes[:, TEST] - 1, -1, out=nodes[:, TEST])
    return Unfolded(nodes, roots, draws & (1 << COUNT_BITS) - 1)


def unfolded(
    diagram: Diagram, level_types: NDArray[np.int64], room: int, forcing: bool = False
) -> Unfolded:
    """`level_types` is -1 where a level has no urn. With `forcing`, nodes have FORCED_SO and FORCED_NOT."""
    if not (level_types >= 0).any():
        nodes = diagram.nodes.take([TEST, IF_SO, IF_NOT, LEVEL] + [IF_SO, IF_NOT] * forcing, axis=1)
        nodes[:, TEST] = -1
        return Unfolded(nodes, diagram.roots, np.empty((0, 3), np.int64))
    size = len(diagram.nodes) + len(diagram.roots) + 64
    while True:  # a hash table that is far too large misses the cache at every look-up
        size *= _GROWTH
        try:
            tried = max(min(size, room), len(diagram.roots) + 64)
            return _within(diagram, level_types, tried, FORCED_NOT + 1 if forcing else LEVEL + 1)
        except OutOfRoom:
            if size >= room:
                raise
