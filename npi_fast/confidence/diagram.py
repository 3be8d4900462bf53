"""A set of extreme outcomes in the layout of npi_kernels.confidence.staircases."""

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_kernels.confidence.ceilings import LINE_TABLES, TANGENTS
from npi_kernels.confidence.staircases import staircase_chance


def _layers(heights: NDArray[np.int64], caps: NDArray[np.int64]) -> list[NDArray[np.int64]]:
    """The children of the nodes of each component but the last. Equal sets share a node."""
    layers, nodes = [], heights
    for cap in caps[-2::-1]:
        rows = np.vstack([np.zeros(cap + 1, np.int64), nodes.reshape(-1, cap + 1)])
        # As strings of bytes, rows sort quickly, and the empty set still comes first.
        keys = rows.view(f"V{rows[0].nbytes}").ravel()
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        layers.append(rows[firsts])
        nodes = places[1:]
    return layers[::-1]


class Diagram:
    """Components with equal trials must be neighbours, and interchangeable.

    `heights` runs over the classes of all but the last component, in C order, and says how many of
    the last one's classes are extreme. `pooled` marks a component that matters only through the sum
    of its failures and those of the one before, which has as many trials.
    """

    def __init__(
        self,
        trials: Floats,
        caps: NDArray[np.int64],
        heights: NDArray[np.int64],
        pooled: NDArray[np.bool_],
        parallel: bool,
        rising: bool,
    ) -> None:
        self.trials, self.pooled, self.falls = trials, pooled, rising != parallel
        count, layers = trials.size, _layers(heights, caps)
        widths = np.array([*map(len, layers), caps[-1] + 2])
        slots, nodes, edges = (
            np.cumsum([0, *sizes]) for sizes in (caps + 2, widths, [x.size for x in layers])
        )
        log_ways = [
            np.cumsum(np.log(np.r_[1, (n - np.arange(cap)) / np.arange(1, cap + 1), 1]))
            for n, cap in zip(trials, caps, strict=True)
        ]
        flags = np.array([count, parallel, rising])
        links = [flags, slots, nodes, edges, *(x.ravel() for x in layers)]
        self.arguments = np.concatenate([trials, *log_ways]), np.concatenate(links, dtype=np.int64)
        corners = 2 ** np.arange(count, 0, -1)
        room = (3 + LINE_TABLES) * slots[-1] + 2 * nodes[-1] + 3 * (widths * corners).max()
        self.work = np.empty(room)  # enough for every kernel
        # Rough nanoseconds. Work is counted, not timed, so that a result never depends on the load.
        self.point_cost = int(80 * count + 8 * slots[-1] + 3 * edges[-1])
        lines_cost = (TANGENTS + 1) * (80 * count + 12 * slots[-1])
        corners_cost = np.diff(edges) @ corners[:-1] // 3 + 4 * corners[0]
        self.box_cost = int(2 * self.point_cost + lines_cost + corners_cost)

    def chance(self, hazards: Floats) -> float:
        """That of an extreme outcome. It falls with every hazard if `falls`, and otherwise rises."""
        return staircase_chance(*self.arguments, hazards, self.work)
