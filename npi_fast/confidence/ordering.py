"""The outcomes that are at least as extreme as the one seen, ordered by their support limits.

A support limit rises with every count of failures, so the outcomes that rank low lie under a
staircase. An upper limit needs the chance of those, and a lower limit the chance of the others.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.confidence.diagram import Diagram
from npi_fast.confidence.support import hazards_at
from npi_fast.confidence.trials import Tiles
from npi_fast.errors import TooLargeError
from npi_kernels.confidence.staircases import MOST_COMPONENTS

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
