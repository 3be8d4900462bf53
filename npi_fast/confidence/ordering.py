"""The outcomes that are at least as extreme as the one seen, ordered by their support limits.

A support limit rises with every count of failures, so the outcomes that rank low lie under a
staircase. An upper limit needs the chance of those, and a lower limit the chance of the others.

A set of extreme outcomes in the layout of npi_kernels.confidence.staircases.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.confidence.support import Tiles, hazards_at
from npi_fast.errors import TooLargeError
from npi_kernels.confidence.staircases import MOST_COMPONENTS, staircase_chance
from npi_kernels.confidence.upper_bounds import LINE_TABLES, TANGENTS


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


# They bound the work of listing the outcomes, and of each step of a search.
MOST_STEPS = 50_000
MOST_FAILURES = 10_000
# Support limits that are equal in theory differ by a few roundings.
_TIE = 1e-13


def _refusal(reason: str) -> TooLargeError:
    return TooLargeError(
        f"the Buehler limit is too large a job here: {reason}. "
        "The support limits (support_limits, or npi limits without --buehler) take any size"
    )


def _first_false(holds: Callable[[Floats], NDArray[np.bool_]], stops: Floats) -> Floats:
    """For many monotone tests at once, the least count that fails each, or its stop."""
    low, high = np.zeros_like(stops), stops
    while (unsettled := low < high).any():
        middle = np.minimum((low + high) // 2, stops - 1)
        held = holds(middle) & unsettled
        low, high = np.where(held, middle + 1, low), np.where(held | ~unsettled, high, middle)
    return low


class Staircase:
    """Making one checks its size, and `build` does the work."""

    def __init__(
        self, failures: Floats, trials: Floats, parallel: bool, upper: bool, z: float
    ) -> None:
        if trials.size > MOST_COMPONENTS:
            raise _refusal(f"it takes {MOST_COMPONENTS} components, not {trials.size:,}")
        self.trials, self.parallel, self.upper = trials, parallel, upper
        self._z = z if upper != parallel else -z
        ends = np.cumsum(np.unique(trials, return_counts=True)[1])
        self._runs = [(start, stop) for start, stop in pairwise([0, *ends]) if stop > start + 1]
        self._seen = self._hazards(failures[None])[0]
        # From its cap on, more failures of a component change no outcome's side. A parallel
        # system with an unfailed component has the lower limit 0 whatever the others did.
        base = float(parallel and not upper)
        alone = np.eye(trials.size, dtype=bool)
        caps = _first_false(lambda counts: self._is_under(np.where(alone, counts, base)), trials)
        order = np.lexsort((trials, caps))  # the longest axis is the one summed by a table
        self.trials, self.caps = trials[order], caps[order].astype(np.int64)
        odds = (failures + 0.5) / (trials - failures + 0.5)
        self.typical = np.log1p(1 / odds if parallel else odds)[order]  # each hazard's likely size
        if self.caps[-1] > MOST_FAILURES:
            reach = f"{self.caps[-1]:,} failures of one component"
            raise _refusal(f"its sum reaches {reach}, past the limit of {MOST_FAILURES:,}")
        if (steps := math.prod((self.caps[:-1] + 1).tolist())) > MOST_STEPS:
            raise _refusal(f"its sum has {steps:,} terms, past the limit of {MOST_STEPS:,}")

    def _hazards(self, outcomes: Floats) -> Floats:
        # Sorted, so that not even rounding tells components with equal trials apart.
        order = np.argsort(self.trials)
        trials, outcomes = self.trials[order], outcomes[:, order]
        for start, stop in self._runs:
            outcomes[:, start:stop].sort(axis=1)
        return hazards_at(Tiles(outcomes, trials, self.parallel), self._z)

    def _is_under(self, outcomes: Floats) -> NDArray[np.bool_]:
        """Ties count as extreme: under the staircase for an upper limit, over it for a lower."""
        hazards = self._hazards(outcomes)
        if self.upper != self.parallel:
            extreme = hazards <= self._seen * (1 + _TIE)
        else:
            extreme = hazards >= self._seen * (1 - _TIE)
        return np.asarray(extreme == self.upper)

    def build(self) -> Diagram:
        """The extreme outcomes."""
        others = np.indices(tuple(self.caps[:-1] + 1), np.float64).reshape(self.caps.size - 1, -1).T
        heights = _first_false(
            lambda counts: self._is_under(np.column_stack([others, counts])),
            np.full(len(others), self.caps[-1] + 1.0),
        ).astype(np.int64)
        pooled = self._pooled(heights.reshape(self.caps[:-1] + 1))
        if not self.upper:
            heights = self.caps[-1] + 1 - heights[::-1]
        return Diagram(self.trials, self.caps, heights, pooled, self.parallel, self.upper)

    def _pooled(self, heights: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Whether each component has the trials of the one before, and only their sum matters."""
        pooled = np.zeros(self.trials.size, bool)
        for i in np.flatnonzero(np.diff(self.trials) == 0):
            n, cap = int(self.trials[i]), int(self.caps[i])
            counts = np.arange(min(cap + 1, n))
            same, more = heights.take(counts, i), heights.take(np.minimum(counts + 1, cap), i)
            if i + 1 < heights.ndim:
                same = same.take(np.minimum(counts + 1, cap), i + 1)
                more = more.take(counts, i + 1)
            else:  # the heights count the other's failures, and a full one stands for them all
                same = np.where(same > cap, n, np.maximum(same - 1, 0))
                more = np.where(more > cap, n, more)
            pooled[i + 1] = np.array_equal(same, more)
        return pooled
