"""A sum of one falling curve for each type, and its least value within a budget."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.planning.further_tests.records import Counts

_LOG_MULTIPLIERS = (-700.0, 600.0)  # times any count, the greatest still fits a float
_NEAR = np.geomspace(1e-6, 30, 11)
_AROUND_A_GUESS = np.concatenate([-_NEAR[::-1], _NEAR])
_ACROSS = np.linspace(0, 1, 24)
_MOST_ROUNDS = 15  # each narrows the multiplier 23 times: to the last bit


class Relaxation(NamedTuple):
    """The Lagrangian relaxation of the budget."""

    rates: Floats  # what one test of each type must gain to pay for itself
    under: Counts  # the best plan at these rates, with ties left out
    over: Counts  # and with ties taken, which the budget does not allow
    floors: Floats  # each type's least net value
    bound: float  # no plan within the budget has a sum below this
    rounding: float  # of that bound, at most


@dataclass
class Curves(ABC):
    """A curve for each type, as a function of its successes, which is 0 at the anchor."""

    anchor: Counts

    @abstractmethod
    def values(self, plans: NDArray[Any]) -> Floats:
        """Each type's curve, for plans along the last axis."""

    @abstractmethod
    def _turning_points(self, rates: Floats) -> list[Floats]:
        """Real counts among which are all local minima of the net curves."""

    def net(self, plans: NDArray[Any], rates: Floats) -> Floats:
        """The curves, with each test charged at its rate."""
        found: Floats = self.values(plans) + rates * (plans - self.anchor)
        return found

    def dips(self, rates: Floats, least: Counts, most: Counts) -> Floats:
        """Along a new first axis, whole counts among which are all local minima in a box."""
        points = np.floor(self._turning_points(np.maximum(rates, 1e-300)))
        return np.asarray(
            np.concatenate([np.zeros_like(points[:1]), points, points + 1]).clip(least, most)
        )

    def _best(self, rates: Floats, least: Counts, most: Counts) -> Counts:
        dips = self.dips(rates, least, most)
        best = np.take_along_axis(dips, self.net(dips, rates).argmin(axis=0)[None], axis=0)
        return np.array(best[0], np.int64)

    def relax(
        self, least: Counts, most: Counts, prices: NDArray[Any], spare: int, guess: float = 0.0
    ) -> Relaxation:
        """For plans that cost at most `spare` more than the anchor. `guess` is the top rate."""
        shares, room = (prices / prices.max()).astype(float), spare / prices.max()
        logs = np.linspace(*_LOG_MULTIPLIERS, len(_ACROSS))
        if guess:
            logs = np.array([logs[0], *(np.log(guess) + _AROUND_A_GUESS), logs[-1]])
            logs = logs.clip(*_LOG_MULTIPLIERS)
        for _ in range(_MOST_ROUNDS):
            plans = self._best(np.exp(logs)[:, None] * shares, least, most)
            fits = (plans - self.anchor) @ shares <= room
            at = int(fits.argmax()) if fits.any() else len(logs) - 1
            before = max(at - 1, 0)
            under, over, width = plans[at], plans[before], logs[at] - logs[before]
            if abs(over - under).sum() <= 1 or width * over.max(initial=1) < 0.01:
                break
            logs = logs[before] + width * _ACROSS
        # Any multiplier gives a valid bound. The best makes the two plans equally good.
        multiplier = (self.values(under) - self.values(over)).sum() / ((over - under) @ shares)
        multiplier = np.fmin(np.fmax(multiplier, np.exp(logs[before])), np.exp(logs[at]))
        rates = multiplier * shares
        best = self._best(rates, least, most)
        floors = self.net(best, rates)
        size = abs(floors).sum() + rates @ (abs(best - self.anchor) + 1) + abs(multiplier * room)
        return Relaxation(
            rates, under, over, floors, floors.sum() - multiplier * room, 4e-15 * size
        )


@dataclass
class Hyperbolas(Curves):
    """With a successes, pull / (a + b): a multiple of the type's mean failure probability."""

    b: Floats
    pull: Floats

    @classmethod
    def through(cls, anchor: Counts, b: Floats, steps: Counts, gains: Floats) -> "Hyperbolas":
        """Those that fall by these gains over these steps from the anchor."""
        pull = np.where(steps, gains / steps, 0) * (anchor + b) * (anchor + steps + b)
        return cls(anchor, b, pull.clip(0))

    def of_only(self, kinds: Counts) -> "Hyperbolas":
        return Hyperbolas(self.anchor[kinds], self.b[kinds], self.pull[kinds])

    def values(self, plans: NDArray[Any]) -> Floats:
        found: Floats = (
            self.pull / (self.anchor + self.b) * (self.anchor - plans) / (plans + self.b)
        )
        return found

    def _turning_points(self, rates: Floats) -> list[Floats]:
        return [np.sqrt(self.pull / rates) - self.b]
