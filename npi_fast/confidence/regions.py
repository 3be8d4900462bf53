"""The rejection region behind a Buehler limit: the outcomes at least as extreme as the one seen.

Outcomes are ranked by their likelihood-ratio limits, which rise with every count of failures. So
the low ranks form a monotone set. An upper limit needs its probability, and a lower limit the rest.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.confidence.support import ProfileLikelihoods, normal_quantile
from npi_fast.errors import TooLargeError
from npi_kernels.confidence.regions import MOST_COMPONENTS, region_probability
from npi_kernels.confidence.upper_bounds import LINE_TABLES, TANGENTS

# They bound the work of listing the outcomes, and of each step of a search.
_MOST_TERMS, _MOST_FAILURES = 50_000, 10_000
_TIE = 1e-13  # support limits that are equal in theory differ by a few roundings


def describe_results(failures: Floats, trials: Floats) -> str:
    """A system's test results for a message, such as "1,2 failures in 10,15 trials"."""
    y, n = (",".join(f"{count:.0f}" for count in counts) for counts in (failures, trials))
    return f"{y} failures in {n} trials"


def _too_large(reason: str, *results: Floats) -> TooLargeError:
    case = f"for {describe_results(*results)}, " if results else ""
    return TooLargeError(
        f"{case}the Buehler limit is too large a job here: {reason}. "
        "The support limits (support_limits, or npi limits without --buehler) take any size"
    )


def _first_false(holds: Callable[[Floats], NDArray[np.bool_]], stops: Floats) -> Floats:
    """By bisection, the least count at which each monotone condition is false, or else its stop."""
    low, high = np.zeros_like(stops), stops
    while (unsettled := low < high).any():
        middle = np.minimum((low + high) // 2, stops - 1)
        held = holds(middle) & unsettled
        low, high = np.where(held, middle + 1, low), np.where(held | ~unsettled, high, middle)
    return low


class RejectionRegion:
    """For a Buehler confidence limit, the test outcomes at least as extreme as `failures`.

    Making one only checks its size. Components are sorted by `caps`, the failures past which more
    do not matter. `falls` is whether the outcomes get rarer as components' -log(1 - p) rise.
    """

    def __init__(
        self, failures: Floats, trials: Floats, parallel: bool, upper: bool, risk: float
    ) -> None:
        if trials.size > MOST_COMPONENTS:
            raise _too_large(f"it takes {MOST_COMPONENTS} components, not {trials.size:,}")
        self.trials, self.parallel, self.upper, self.risk = trials, parallel, upper, risk
        self.falls = upper != parallel
        self._z = normal_quantile(risk) * (1 if self.falls else -1)
        ends = np.cumsum(np.unique(trials, return_counts=True)[1])
        self._alike = [(start, stop) for start, stop in pairwise([0, *ends]) if stop > start + 1]
        self._seen = self._ranks(failures[None])[0]
        # A parallel system with an unfailed component has the lower limit 0, whatever the rest did.
        base, alone = float(parallel and not upper), np.eye(trials.size, dtype=bool)
        caps = _first_false(lambda counts: self._ranks_low(np.where(alone, counts, base)), trials)
        order = np.lexsort((trials, caps))  # the longest axis is the one summed by a table
        self.trials, self.caps = trials[order], caps[order].astype(np.int64)
        odds = (failures + 0.5) / (trials - failures + 0.5)
        self.typical_hazards = np.log1p(1 / odds if parallel else odds)[order]
        if self.caps[-1] > _MOST_FAILURES:
            reach = f"its sum reaches {self.caps[-1]:,} failures of one component"
            raise _too_large(f"{reach}, past the limit of {_MOST_FAILURES:,}", failures, trials)
        if (terms := math.prod((self.caps[:-1] + 1).tolist())) > _MOST_TERMS:
            reason = f"its sum has {terms:,} terms, past the limit of {_MOST_TERMS:,}"
            raise _too_large(reason, failures, trials)

    def _ranks(self, outcomes: Floats) -> Floats:
        """For each row of failure counts, the likelihood-ratio limit (log scale) that ranks it."""
        # Sorted, so that not even rounding tells components with equal trials apart.
        order = np.argsort(self.trials)
        trials, outcomes = self.trials[order], outcomes[:, order]
        for start, stop in self._alike:
            outcomes[:, start:stop].sort(axis=1)
        return ProfileLikelihoods(outcomes, trials, self.parallel).limits(self._z)

    def _ranks_low(self, outcomes: Floats) -> NDArray[np.bool_]:
        """Whether each row of failure counts ranks as more reliable than the outcome seen."""
        # A tie is extreme: it gives True for an `upper` limit, and False for a lower one.
        ranks, seen = self._ranks(outcomes), self._seen
        extreme = ranks <= seen * (1 + _TIE) if self.falls else ranks >= seen * (1 - _TIE)
        return np.asarray(extreme == self.upper)

    def heights(self) -> NDArray[np.int64]:
        """The boundary of the test outcomes that rank as more reliable than the one seen.

        Entry [i, j, ...] is the fewest failures of the last component that do not rank so, when the
        other components have i, j, ... failures.
        """
        shape = tuple(self.caps[:-1] + 1)
        others = np.indices(shape, np.float64).reshape(len(shape), -1).T
        stops = np.full(len(others), self.caps[-1] + 1.0)
        found = _first_false(lambda last: self._ranks_low(np.column_stack([others, last])), stops)
        return found.astype(np.int64).reshape(shape)


def _pooled(region: RejectionRegion, heights: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Whether each component and the previous have equal trials, and only total failures count."""
    pooled = np.zeros(region.trials.size, bool)
    for i in np.flatnonzero(np.diff(region.trials) == 0):
        n, cap = int(region.trials[i]), int(region.caps[i])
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


def _layers(heights: NDArray[np.int64], caps: NDArray[np.int64]) -> list[NDArray[np.int64]]:
    """The decision diagram of extreme test outcomes: by component, child[node, failure count]."""
    layers, nodes = [], heights
    for cap in caps[-2::-1]:
        rows = np.vstack([np.zeros(cap + 1, np.int64), nodes.reshape(-1, cap + 1)])
        # As strings of bytes, rows sort quickly, and the empty set still comes first.
        keys = rows.view(f"V{rows[0].nbytes}").ravel()
        _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
        layers.append(rows[firsts])
        nodes = inverse[1:]
    return layers[::-1]


class RegionDiagram:
    """A Buehler limit's extreme test outcomes as a decision diagram, a layer for each component."""

    def __init__(self, region: RejectionRegion) -> None:
        trials, caps, heights = region.trials, region.caps, region.heights()
        self.region, self.pooled = region, _pooled(region, heights)
        if not region.upper:  # the region is the other outcomes, numbered from the most failures
            heights = caps[-1] + 1 - np.flip(heights)
        count, layers = trials.size, _layers(heights, caps)
        widths = np.array([*map(len, layers), caps[-1] + 2])
        slots, nodes = np.cumsum([0, *(caps + 2)]), np.cumsum([0, *widths])
        edges = np.cumsum([0, *(layer.size for layer in layers)])
        log_choose = [
            np.cumsum(np.log(np.r_[1, (n - np.arange(cap)) / np.arange(1, cap + 1), 1]))
            for n, cap in zip(trials, caps, strict=True)
        ]
        flags = np.array([count, region.parallel, region.upper])
        links = np.concatenate([flags, slots, nodes, edges, *layers], axis=None, dtype=np.int64)
        self.arguments = np.concatenate([trials, *log_choose]), links
        corners = 2 ** np.arange(count, 0, -1)
        size = (3 + LINE_TABLES) * slots[-1] + 2 * nodes[-1] + 3 * (widths * corners).max()
        self.work = np.empty(size)  # enough for every kernel
        # Rough nanoseconds. Work is counted, not timed, so that a result never depends on the load.
        self.point_cost = int(80 * count + 8 * slots[-1] + 3 * edges[-1])
        lines_cost = (TANGENTS + 1) * (80 * count + 12 * slots[-1])
        corners_cost = np.diff(edges) @ corners[:-1] // 3 + 4 * corners[0]
        self.box_cost = int(2 * self.point_cost + lines_cost + corners_cost)

    def probability(self, hazards: Floats) -> float:
        """P(test results as extreme as those seen), given each component's -log(1 - p)."""
        return region_probability(*self.arguments, hazards, self.work)
