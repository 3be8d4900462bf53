"""Climbing to hazards that just give an extreme outcome the chance `risk`, with the best total.

The best is the greatest if the chance falls with the hazards, and otherwise the least. Over the
ways to share a total the chance has many peaks, often on an edge or a corner.
"""

import math

import numpy as np

from npi_fast.arrays.checked import Floats
from npi_fast.confidence.diagram import Diagram
from npi_kernels.confidence.climbs import climb

_LOG_TOTALS = (-100.0, 12.0)  # beyond which no chance changes any more
_MOST_ROUNDS = 20  # of climbing and moving the total; each doubles the digits
# The most steps of a climb, and the gain in the log of the chance that ends it.
_ROUGH, _FINE = (100, 1e-10), (500, 1e-15)
_STEPS_A_CLIMB = 25  # about the mean


class Peaks:
    """`best` has the best total so far. `typical` holds the likely size of each hazard."""

    def __init__(self, diagram: Diagram, risk: float, typical: Floats) -> None:
        self._diagram, self._risk, self._typical = diagram, risk, typical
        self._random = np.random.default_rng(0)
        self.start_cost = _STEPS_A_CLIMB * diagram.point_cost
        self.improve_from(typical)

    def _margin(self, hazards: Floats) -> float:
        return math.log(max(self._diagram.chance(hazards), 1e-300) / self._risk)

    def _scaled(self, hazards: Floats) -> Floats:
        """Hazards in these proportions that have just the chance."""
        from scipy import optimize

        shares = hazards / hazards.sum()
        log_total = optimize.brentq(
            lambda log: self._margin(shares * math.exp(log)), *_LOG_TOTALS, xtol=1e-15, maxiter=500
        )
        return np.asarray(shares * math.exp(log_total))

    def _climbed(self, starts: Floats, effort: tuple[int, float]) -> tuple[Floats, float]:
        """The highest point reached from any row, and the log of its chance over the risk."""
        points, heights = np.array(starts, order="C"), np.empty(len(starts))
        climb(*self._diagram.arguments, points.ravel(), *effort, self._diagram.work, heights)
        return points[heights.argmax()], heights.max() - math.log(self._risk)

    def improve_from(self, hazards: Floats) -> None:
        """Take the peak above hazards that are known to beat the best."""
        for _ in range(_MOST_ROUNDS):
            self.best = self._scaled(hazards)
            hazards, margin = self._climbed(self.best[None], _FINE)
            if margin < 1e-13:
                break

    def scatter(self, starts: int) -> bool:
        """Climb from random points on faces of every dimension, and say whether the best moved."""
        shape = starts, self._typical.size
        ranks = self._random.random(shape).argsort(axis=1)
        shares = (ranks <= self._random.integers(shape[1], size=(starts, 1))).astype(np.float64)
        shares[::2] *= self._random.exponential(size=shape)[::2]
        # Where trials differ widely, the peaks crowd into a corner of the even shares.
        shares[::3] *= self._typical
        shares *= self.best.sum() / shares.sum(axis=1, keepdims=True)
        hazards, margin = self._climbed(shares, _ROUGH)
        if better := margin > 1e-9:
            self.improve_from(hazards)
        return better

    def steepness(self) -> float:
        """How fast the log of the chance changes with the total, at the best."""
        return abs(self._margin(self.best * 1.0001)) / (0.0001 * float(self.best.sum()))
