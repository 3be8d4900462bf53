"""The greatest or least total hazard at which an extreme outcome still has a given chance.

The chance is monotone in each component's hazard, but over the ways to share a total it has many
peaks, often on an edge or a corner. So every way on a lattice is tried at the best total so far,
and each peak is climbed. That is repeated until no new peak appears.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import combinations, permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from npi_fast.voting.checked import Floats

_MOST_POINTS = 16_000
_MOST_PEAKS = 12  # of one scan, highest first
_MOST_SCANS = 8
_LOG_TOTALS = (-100.0, 12.0)
_DIFFERENCE = 1e-6


@lru_cache(maxsize=4)
def _lattice(components: int, finest: int) -> tuple[Floats, NDArray[np.intp]]:
    """Ways to share a whole, edges and corners included, and the neighbours of each."""
    parts = finest
    while math.comb(parts + components - 1, parts) > _MOST_POINTS:
        parts -= 1
    slots = parts + components - 1
    bars = np.array(list(combinations(range(slots), components - 1)))
    shares = np.diff(bars, prepend=-1, append=slots) - 1
    places = (parts + 2) ** np.arange(components, dtype=np.int64)[::-1]
    keys, own = shares @ places, np.arange(len(shares))
    neighbours = [
        np.where(shares[:, giver] > 0, keys.searchsorted(keys - places[giver] + places[taker]), own)
        for giver, taker in permutations(range(components), 2)
    ]
    return shares / parts, np.array(neighbours)


class Search:
    """`typical` holds the size of each hazard, and the chance falls with them if `greatest`."""

    def __init__(
        self, chances: Callable[[Any], Floats], risk: float, typical: Floats, greatest: bool
    ) -> None:
        self.chances, self.risk, self.typical = chances, risk, typical
        self.sign = 1 if greatest else -1

    def _margins(self, hazards: Any) -> Floats:
        return np.log(np.maximum(self.chances(hazards), 1e-300) / self.risk)

    def _total_along(self, hazards: Floats) -> float:
        """The total at which hazards in these proportions give just the chance asked for."""
        shares = hazards / hazards.sum()

        def margin(log_total: float) -> float:
            return float(self._margins(shares * math.exp(log_total))[0])

        if margin(_LOG_TOTALS[0]) * margin(_LOG_TOTALS[1]) > 0:
            return 0.0 if self.sign > 0 else math.inf
        return math.exp(optimize.brentq(margin, *_LOG_TOTALS, xtol=1e-14, maxiter=500))

    def _climb(self, start: Floats) -> float:
        total = start.sum()
        scale = np.maximum(start, 0.1 * np.minimum(self.typical, total))
        costs = -self.sign * scale / total

        def slopes(x: Floats) -> Floats:
            steps = np.diag(_DIFFERENCE * np.maximum(x, 1e-2))
            ahead, behind = x + steps, np.maximum(x - steps, 0)
            margins = self._margins(np.array([ahead, behind]) * scale).reshape(2, -1)
            return np.asarray((margins[0] - margins[1]) / np.diag(ahead - behind))

        found = optimize.minimize(
            lambda x: costs @ x,
            start / scale,
            jac=lambda _: costs,
            method="SLSQP",
            bounds=optimize.Bounds(0, np.inf),
            constraints={"type": "ineq", "fun": lambda x: self._margins(x * scale), "jac": slopes},
            options={"ftol": 1e-13, "maxiter": 60},
        )
        # Whatever the optimiser reports, only a total that truly has the chance is taken.
        end = np.maximum(found.x, 0) * scale
        return self._best([self._total_along(x) for x in (start, end) if 0 < x.sum() < math.inf])

    def _best(self, totals: list[float]) -> float:
        return max(totals) if self.sign > 0 else min(totals)

    def run(self, finest: int) -> float:
        even, neighbours = _lattice(self.typical.size, finest)
        # Where trials differ widely, the peaks crowd into a corner of the even lattice.
        weighted = even * self.typical / (even @ self.typical)[:, None]
        best = self._climb(self.typical / self.typical.sum() * self._total_along(self.typical))
        climbed: set[bytes] = set()
        for _ in range(_MOST_SCANS):
            total = best
            for shares in (even, weighted):
                chances = self.chances(shares * total)
                peaks = np.flatnonzero((chances >= chances[neighbours].max(axis=0)) & (chances > 0))
                # Like components give mirror images of a peak, and one of them is enough.
                _, distinct = np.unique(-np.log(chances[peaks]).round(11), return_index=True)
                for start in shares[peaks[distinct[:_MOST_PEAKS]]]:
                    if start.tobytes() not in climbed:
                        climbed.add(start.tobytes())
                        best = self._best([best, self._climb(start * total)])
            if abs(best - total) <= 1e-7 * total:
                break
        return best
