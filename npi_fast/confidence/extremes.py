"""The greatest or least total hazard at which an extreme outcome still has a given chance.

Climbs find a total that has the chance, and branch and bound proves that one a little beyond it
has not. A point that refutes the proof starts another climb. While the proof lasts, so do the
climbs from random points, in case it is never finished.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from npi_fast.arrays.checked import Floats
from npi_fast.confidence.diagram import Diagram
from npi_fast.confidence.peaks import Peaks
from npi_kernels.confidence.branching import EQUAL, FREE, NO_GREATER, rule_out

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
