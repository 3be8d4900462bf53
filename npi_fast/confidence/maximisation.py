"""The greatest or least total hazard at which an extreme outcome still has a given chance.

Climbs find a total that has the chance, and branch and bound proves that one a little beyond it
has not. A point that refutes the proof starts another climb. While the proof lasts, so do the
climbs from random points, in case it is never finished.

Climbing to hazards that just give an extreme outcome the chance `risk`, with the best total.

The best is the greatest if the chance falls with the hazards, and otherwise the least. Over the
ways to share a total the chance has many peaks, often on an edge or a corner.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from npi_fast.arrays.checked import Floats
from npi_fast.confidence.ordering import Diagram
from npi_kernels.confidence.branch_and_bound import EQUAL, FREE, NO_GREATER, rule_out
from npi_kernels.confidence.local_maxima import climb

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


_TOLERANCE = 1e-6  # relative, of both θ and 1 - θ
_LOOSER = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)  # tried in turn when that cannot be proven
# In the diagram's rough nanoseconds: a turn is short enough for Ctrl-C, and all take ten seconds or so.
_TURN, TURNS, _LOOSER_TURNS = 50_000_000, 250, 50
# Few components need so many boxes only if the chance is level along a ridge, where more are vain.
_BOXES_A_TURN_AND_CORNER = 200
_FIRST_STARTS = 4  # for each component
_CLIMBING_TURNS = 40
_HALVINGS = 10
_DEEPEST = 2048  # boxes that wait; one more for each cut, and no side survives 100 cuts


class Extreme(NamedTuple):
    """A total that has the chance. If it is not proven, `safe` may be one past the extreme."""

    total: float
    proven: bool = True
    safe: float | None = None


class _Proof:
    """That no hazards have the chance if their total is beyond the best one by the tolerance."""

    def __init__(self, diagram: Diagram, risk: float, peaks: Peaks, tolerance: float) -> None:
        self._diagram, self._risk, self._peaks, self._tolerance = diagram, risk, peaks, tolerance
        count = diagram.trials.size
        self._boxes, self._centre = np.empty((_DEEPEST, 2, count)), np.empty(count)
        self._boxes_a_turn = min(_TURN // diagram.box_cost, _BOXES_A_TURN_AND_CORNER << count)
        # Like components can be put in order. Sharing a hazard more evenly between two that are
        # pooled only makes their sum stochastically greater, so one takes all, or both the same.
        self._bonds = np.where(np.diff(diagram.trials, prepend=0), FREE, NO_GREATER)
        if not diagram.falls:
            self._bonds[diagram.pooled] = EQUAL
        self.restart()

    def restart(self) -> None:
        diagram, best = self._diagram, float(self._peaks.best.sum())
        shift = 0.99 * self._tolerance * min(best, 1.0)
        self.total = best + shift if diagram.falls else best - shift
        self._leeway = 0.5 * _TOLERANCE * min(best, 1.0) / best
        self._boxes[0] = [[0.0], [self.total]]
        self._boxes[0, int(diagram.falls)] = [self._bound(i) for i in range(diagram.trials.size)]
        self._boxes[0, 1, diagram.pooled & diagram.falls] = 0.0
        self._waiting, self._tilt = 1, self._peaks.steepness()

    def _bound(self, i: int) -> float:
        """A hazard past which component i leaves too little chance, whatever the others' are."""
        near, far = (0.0, self.total) if self._diagram.falls else (self.total, 0.0)
        hazards = np.full(self._centre.size, near)
        for _ in range(_HALVINGS):
            hazards[i] = middle = 0.5 * (near + far)
            possible = self._diagram.chance(hazards) >= self._risk
            near, far = (middle, far) if possible else (near, middle)
        return far

    def take_turn(self) -> bool:
        """Go on for a short while, and say whether the proof is complete."""
        self._waiting, refuted = rule_out(
            *self._diagram.arguments,
            self._bonds,
            self.total,
            self._leeway,
            self._risk,
            self._tilt,
            self._boxes.ravel(),
            self._waiting,
            self._boxes_a_turn,
            self._centre,
            self._diagram.work,
        )
        if refuted:
            self._peaks.improve_from(self._centre)
            self.restart()
        return not self._waiting


def _safe_total(
    diagram: Diagram, risk: float, peaks: Peaks, after_turn: Callable[[], None]
) -> float | None:
    turns, safe = iter(range(_LOOSER_TURNS)), None
    for tolerance in _LOOSER:
        proof = _Proof(diagram, risk, peaks, tolerance)
        for _ in turns:
            after_turn()
            if proof.take_turn():
                safe = proof.total
                break
    return safe


def extreme_total(
    diagram: Diagram, risk: float, typical: Floats, after_turn: Callable[[], None]
) -> Extreme:
    """`typical` holds the likely size of each hazard. There are at most `TURNS` turns."""
    peaks = Peaks(diagram, risk, typical)
    most_starts = max(_TURN // peaks.start_cost // 2, 1)
    peaks.scatter(min(_FIRST_STARTS * typical.size, most_starts))
    proof = _Proof(diagram, risk, peaks, _TOLERANCE)
    for turn in range(TURNS - _LOOSER_TURNS):
        if proof.take_turn():
            return Extreme(float(peaks.best.sum()))
        if turn < _CLIMBING_TURNS and peaks.scatter(min(most_starts, 20 * typical.size)):
            proof.restart()
        after_turn()
    safe = _safe_total(diagram, risk, peaks, after_turn)
    return Extreme(float(peaks.best.sum()), False, safe)
