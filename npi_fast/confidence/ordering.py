"""The outcomes that are at least as extreme as the one seen, ordered by their support limits.

A support limit rises with every count of failures, so the outcomes that rank low lie under a
staircase. An upper limit needs the chance of those, and a lower limit the chance of the others.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.confidence.support import hazards_at
from npi_fast.confidence.trials import Tiles
from npi_fast.errors import TooLargeError
from npi_fast.voting.batches import even_slices
from npi_fast.voting.checked import Floats
from npi_kernels.staircases import staircase_chances

# Together they keep one limit to roughly ten seconds.
MOST_COMPONENTS = 12
MOST_STEPS = 50_000
MOST_FAILURES = 10_000
# Support limits that are equal in theory differ by a few roundings.
_TIE = 1e-13
_STEPS_A_CALL = 2**24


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
        self._seen = self._hazards(failures[None])[0]
        # From its cap on, more failures of a component change no outcome's side. A parallel
        # system with an unfailed component has the lower limit 0 whatever the others did.
        base = float(parallel and not upper)
        alone = np.eye(trials.size, dtype=bool)
        caps = _first_false(lambda counts: self._is_under(np.where(alone, counts, base)), trials)
        order = np.argsort(caps, kind="stable")  # the longest axis is the one summed by a table
        self.failures, self.trials = failures[order], trials[order]
        self.caps = caps[order].astype(np.int64)
        if self.caps[-1] > MOST_FAILURES:
            reach = f"{self.caps[-1]:,} failures of one component"
            raise _refusal(f"its sum reaches {reach}, past the limit of {MOST_FAILURES:,}")
        if (steps := math.prod((self.caps[:-1] + 1).tolist())) > MOST_STEPS:
            raise _refusal(f"its sum has {steps:,} terms, past the limit of {MOST_STEPS:,}")

    def _hazards(self, outcomes: Floats) -> Floats:
        return hazards_at(Tiles(outcomes, self.trials, self.parallel), self._z)

    def _is_under(self, outcomes: Floats) -> NDArray[np.bool_]:
        """Ties count as extreme: under the staircase for an upper limit, over it for a lower."""
        hazards = self._hazards(outcomes)
        if self.upper != self.parallel:
            extreme = hazards <= self._seen * (1 + _TIE)
        else:
            extreme = hazards >= self._seen * (1 - _TIE)
        return np.asarray(extreme == self.upper)

    def build(self) -> Callable[[Any], Floats]:
        """The chance of an extreme outcome, as a function of rows of the components' hazards."""
        others = np.indices(tuple(self.caps[:-1] + 1), np.float64).reshape(self.caps.size - 1, -1).T
        heights = _first_false(
            lambda counts: self._is_under(np.column_stack([others, counts])),
            np.full(len(others), self.caps[-1] + 1.0),
        ).astype(np.int64)
        log_ways = np.concatenate(
            [
                np.append(0, np.cumsum(np.log((n - np.arange(cap)) / np.arange(1, cap + 1))))
                for n, cap in zip(self.trials, self.caps, strict=True)
            ]
        )
        work = np.empty(2 * log_ways.size + heights.size)
        fixed = self.trials, self.caps, log_ways, heights, self.parallel, self.upper

        def chances(hazards: Any) -> Floats:
            rows = np.ascontiguousarray(hazards, np.float64).reshape(-1, self.caps.size)
            found = np.empty(len(rows))
            for piece in even_slices(len(rows), _STEPS_A_CALL // work.size):
                staircase_chances(*fixed, rows[piece].ravel(), work, found[piece])
            return found

        return chances
