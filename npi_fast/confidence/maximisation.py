"""The search for a Buehler confidence limit on the sum of the components' -log(1 - p), or hazards.

The limit is the most extreme total at which results as extreme as those seen can still have the
probability `risk`. Over the ways to share a total that probability has many local maxima, often on
an edge or a corner. Local searches find an incumbent, and branch and bound proves that no total a
little beyond it will do. A point that refutes the proof starts another local search. While the
proof lasts, so do searches from random points, in case it never finishes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from npi_fast.arrays.checked import Floats
from npi_fast.confidence.regions import RegionDiagram
from npi_kernels.confidence.branch_and_bound import EQUAL, FREE, NO_GREATER, search_boxes
from npi_kernels.confidence.local_maxima import maximise_locally

_TOLERANCE = 1e-6  # relative, of both θ and 1 - θ
_LOOSER = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)  # tried in turn when that cannot be proven
# A turn, in the diagram's rough nanoseconds, is short enough for Ctrl-C; all take some ten seconds.
_TURN, TURNS, _LOOSER_TURNS = 50_000_000, 250, 50
_LOG_TOTALS = (-100.0, 12.0)  # beyond which no probability changes any more
_MOST_ROUNDS = 20  # of ascending and moving the total; each doubles the digits
# The most steps of an ascent, and the gain in the log of the probability that ends it.
_ROUGH, _FINE = (100, 1e-10), (500, 1e-15)
_STEPS_AN_ASCENT = 25  # about the mean
_FIRST_STARTS, _LATER_STARTS = 4, 20  # random ones, for each component
_MULTISTART_TURNS = 40
# Few components need so many boxes only if the chance is level along a ridge, where more are vain.
_BOXES_A_TURN_AND_CORNER = 200
_HALVINGS = 10
_MOST_PENDING = 2048  # boxes; one more for each cut, and no side survives 100 cuts


class HazardLimit(NamedTuple):
    """A Buehler limit (`total`) on the sum of the components' -log(1 - p)."""

    total: float
    proven: bool = True
    safe: float | None = None  # if `total` is not proven: a looser limit that is, if one was found


class _LocalSearch:
    """Local search for a Buehler confidence limit; `incumbent` is each component's -log(1 - p)."""

    def __init__(self, diagram: RegionDiagram) -> None:
        self.diagram, self._region = diagram, diagram.region
        self._random = np.random.default_rng(0)
        self.improve_from(self._region.typical_hazards)

    def margin(self, hazards: Floats) -> float:
        """log(P(results as extreme as seen) / risk), given each component's -log(1 - p)."""
        return math.log(max(self.diagram.probability(hazards), 1e-300) / self._region.risk)

    def _scale_to_risk(self, hazards: Floats) -> Floats:
        """Scale the components' -log(1 - p) until P(results as extreme as seen) is the risk."""
        from scipy import optimize

        shares = hazards / hazards.sum()
        log_total = optimize.brentq(
            lambda log: self.margin(shares * math.exp(log)), *_LOG_TOTALS, xtol=1e-15, maxiter=500
        )
        return np.asarray(shares * math.exp(log_total))

    def _ascend(self, starts: Floats, effort: tuple[int, float]) -> tuple[Floats, float]:
        """Maximise P, the probability of test results as extreme as those seen, from each start.

        Gives each component's -log(1 - p) at the greatest P found, and log(P / (1 - confidence)).
        """
        points, logs = np.array(starts, order="C"), np.empty(len(starts))
        maximise_locally(*self.diagram.arguments, points.ravel(), *effort, self.diagram.work, logs)
        return points[logs.argmax()], logs.max() - math.log(self._region.risk)

    def improve_from(self, hazards: Floats) -> None:
        """Improve the confidence limit by local search from these components' -log(1 - p)."""
        for _ in range(_MOST_ROUNDS):
            self.incumbent = self._scale_to_risk(hazards)
            hazards, margin = self._ascend(self.incumbent[None], _FINE)
            if margin < 1e-13:
                break

    def multistart(self, starts_each: int) -> bool:
        """Search from `starts_each` random points per component; True if the limit improved."""
        count = self.incumbent.size
        affordable = max(_TURN // (_STEPS_AN_ASCENT * self.diagram.point_cost) // 2, 1)
        shape = min(starts_each * count, affordable), count
        ranks = self._random.random(shape).argsort(axis=1)  # points on faces of every dimension
        shares = (ranks <= self._random.integers(count, size=(shape[0], 1))).astype(np.float64)
        shares[::2] *= self._random.exponential(size=shape)[::2]
        # Where trials differ widely, the maxima all lie in one corner of the even shares.
        shares[::3] *= self._region.typical_hazards
        shares *= self.total / shares.sum(axis=1, keepdims=True)
        hazards, margin = self._ascend(shares, _ROUGH)
        if better := margin > 1e-9:
            self.improve_from(hazards)
        return better

    @property
    def total(self) -> float:
        return float(self.incumbent.sum())


class _BranchAndBound:
    """A proof that the Buehler limit found by local search is right to a relative `tolerance`."""

    def __init__(self, search: _LocalSearch, tolerance: float) -> None:
        self._search, self._diagram, self._tolerance = search, search.diagram, tolerance
        self._region = region = search.diagram.region
        count = region.trials.size
        self._boxes, self._centre = np.empty((_MOST_PENDING, 2, count)), np.empty(count)
        self._boxes_a_turn = min(_TURN // self._diagram.box_cost, _BOXES_A_TURN_AND_CORNER << count)
        # Like components can be put in order. Sharing a hazard more evenly between two that are
        # pooled only makes their sum stochastically greater, so one takes all, or both the same.
        self._orders = np.where(np.diff(region.trials, prepend=0), FREE, NO_GREATER)
        if not region.falls:
            self._orders[self._diagram.pooled] = EQUAL
        self.restart()

    def restart(self) -> None:
        """Start the proof afresh, for a value just beyond the best confidence limit so far."""
        falls, best = self._region.falls, self._search.total
        shift = 0.99 * self._tolerance * min(best, 1.0)
        self.total = best + shift if falls else best - shift
        self._leeway = 0.5 * _TOLERANCE * min(best, 1.0) / best
        self._boxes[0] = [[0.0], [self.total]]
        self._boxes[0, int(falls)] = [self._farthest(i) for i in range(self._centre.size)]
        self._boxes[0, 1, self._diagram.pooled & falls] = 0.0
        self._pending = 1
        # How fast the log of the region's probability changes with the total, at the incumbent.
        self._tilt = abs(self._search.margin(self._search.incumbent * 1.0001)) / (0.0001 * best)

    def _farthest(self, i: int) -> float:
        """Component i's -log(1 - p) past which P(results as extreme) < risk, whatever the rest."""
        near, far = (0.0, self.total) if self._region.falls else (self.total, 0.0)
        hazards = np.full(self._centre.size, near)
        for _ in range(_HALVINGS):
            hazards[i] = middle = 0.5 * (near + far)
            possible = self._diagram.probability(hazards) >= self._region.risk
            near, far = (middle, far) if possible else (near, middle)
        return far

    def take_turn(self) -> bool:
        """Run branch and bound for about 50 ms; return whether the confidence limit is proven."""
        (reals, links), work = self._diagram.arguments, self._diagram.work
        claim = self._orders, self.total, self._leeway, self._region.risk, self._tilt
        boxes = self._boxes.ravel(), self._pending, self._boxes_a_turn
        self._pending, refuted = search_boxes(reals, links, *claim, *boxes, self._centre, work)
        if refuted:
            self._search.improve_from(self._centre)
            self.restart()
        return not self._pending


def search_limit(diagram: RegionDiagram, after_turn: Callable[[], None]) -> HazardLimit:
    """Find and try to prove a Buehler limit, calling `after_turn` after each spell of work."""
    search = _LocalSearch(diagram)
    search.multistart(_FIRST_STARTS)
    proof = _BranchAndBound(search, _TOLERANCE)
    for turn in range(TURNS - _LOOSER_TURNS):
        if proof.take_turn():
            return HazardLimit(search.total)
        if turn < _MULTISTART_TURNS and search.multistart(_LATER_STARTS):
            proof.restart()
        after_turn()
    turns_left, safe = iter(range(_LOOSER_TURNS)), None
    for tolerance in _LOOSER:
        proof = _BranchAndBound(search, tolerance)
        for _ in turns_left:
            after_turn()
            if proof.take_turn():
                safe = proof.total
                break
    return HazardLimit(search.total, False, safe)
