"""The mean of a system's chance over its types' probabilities, by importance sampling.

Near any point the chance is about a product of powers of the q, and tilting each type by its power,
the elasticity, would leave no variance. Each way to fail has its own powers, so pilot rounds gather
a mixture of them. Only points drawn after those count, which keeps the mean unbiased.

Sampling the shared types' probabilities. Given those, the system's own are exact.
"""

import math
from collections.abc import Callable

import numpy as np

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.core.progress import Advance
from npi_fast.systems.base import System
from npi_fast.systems.sampling.distributions import (
    Betas,
    BetasAndRules,
    Case,
    Mean,
    Measured,
    Mixture,
    Rule,
)
from npi_fast.systems.type_data import Laws

Chance = Callable[[Floats], Floats]  # of the system, for each row of log q

BLOCK_VALUES = 2**19
_STEP = 1e-3  # in log q, for an elasticity
_CLIMBS, _CLIMB_STEPS = 32, 8
_NOTABLE_GAIN = 1.5
_SETTLED = 0.05  # the square of a step, in standard deviations
_ROUNDS, _NEW_PARTS, _MOST_PARTS = 3, 96, 1024
_RUNGS = 12
_SLOPE_VALUES = 2**14  # evaluations for one batch of elasticities, if that leaves enough points
_FEWEST_POINTS = 4
_PLAIN_SHARE = 0.1  # drawn with no tilt, so that no weight passes 10
_EVEN_SHARE = 0.2  # spread over all parts, whatever the pilot rounds made of them


class Tilting:
    def __init__(
        self, chance: Chance, betas: Betas, totals: Floats, random: np.random.Generator
    ) -> None:
        """`totals` counts each type's components, which no elasticity exceeds."""
        self._chance, self._betas, self._totals, self._random = chance, betas, totals, random
        self._types = len(totals)

    def _blocks(self, count: int, width: int = 0) -> list[slice]:
        return [*even_slices(count, max(BLOCK_VALUES // max(self._types, width), 8))]

    def _log_chances(self, points: Floats) -> Floats:
        return np.log(self._chance(points))

    def _affordable(self, points: int) -> int:
        return min(points, max(_SLOPE_VALUES // self._types, _FEWEST_POINTS))

    def _elasticities(self, points: Floats) -> Floats:
        """Where the chance underflows they are unknown, and taken to be as large as can be."""
        lowered = np.empty(points.size)
        for block in self._blocks(points.size):
            rows, kinds = np.divmod(np.arange(block.start, block.stop), self._types)
            moved = points[rows]
            moved[np.arange(len(rows)), kinds] -= _STEP
            lowered[block] = self._log_chances(moved)
        slopes = (self._log_chances(points)[:, None] - lowered.reshape(points.shape)) / _STEP
        return np.asarray(np.fmin(slopes, self._totals).clip(0))

    def _starts(self) -> Floats:
        """Random sets of types, and single ones that raise the chance much, each tilted fully.

        A mode of many redundant parts can matter most and yet be invisible from the plain law.
        """
        count = self._affordable(_CLIMBS)
        in_sets = self._random.random((count, self._types)) < np.linspace(0, 1, count)[:, None]
        plain, gains = self._betas.centres(np.zeros((1, self._types))), np.empty(self._types)
        for block in self._blocks(self._types):
            is_own = np.arange(self._types)[block, None] == np.arange(self._types)
            gains[block] = self._chance(np.where(is_own, self._betas.centres(self._totals), plain))
        best = np.argsort(-gains, kind="stable")[: 4 * self._affordable(self._types)]
        best = best[gains[best] > _NOTABLE_GAIN * self._chance(plain)]
        return self._totals * np.vstack([in_sets, best[:, None] == np.arange(self._types)])

    def _climbed(self, tilts: Floats) -> Floats:
        """Move the tilts until they equal the elasticities at their own centres."""
        rates, last, moving = np.ones_like(tilts), np.zeros_like(tilts), np.arange(len(tilts))
        for _ in range(_CLIMB_STEPS):
            shapes = self._betas.b + tilts[moving]
            wanted = self._betas.b + self._elasticities(self._betas.centres(tilts[moving]))
            change = np.log(wanted / shapes)
            # At a sharp threshold, full steps would swing for ever.
            rates[moving] /= 1 + (change * last[moving] < 0)
            tilts[moving] = (tilts[moving] + shapes * np.expm1(rates[moving] * change)).clip(0)
            last[moving] = change
            if not len(moving := moving[(shapes * change**2).sum(axis=1) > _SETTLED]):
                break
        return tilts

    def _rungs(self) -> Floats:
        """Rows of tilts that halve from each type's largest, and are 0 once they are slight."""
        rungs = self._totals / 2.0 ** np.arange(_RUNGS)[:, None]
        return np.asarray(rungs * (rungs**2 > self._betas.b))

    def _lone(self) -> Floats:
        """One type tilted alone, for the types and tilts that promise most."""
        rungs = self._rungs()
        steps, kinds = np.nonzero(rungs)

        def tilts_of(places: slice | np.ndarray) -> Floats:
            tilts = np.zeros((len(kinds[places]), self._types))
            tilts[np.arange(len(tilts)), kinds[places]] = rungs[steps[places], kinds[places]]
            return tilts

        promise = np.empty(len(kinds))
        for block in self._blocks(len(kinds)):
            promise[block] = self._promise(tilts_of(block))
        return tilts_of(np.argsort(-promise, kind="stable")[: self._room() // 2])

    def _promise(self, tilts: Floats) -> Floats:
        """The log of the mean, were the chance a product of these powers."""
        centres = self._betas.centres(tilts)
        log_weights = (self._betas.log_moments(tilts) - tilts * centres).sum(axis=1)
        return np.asarray(self._log_chances(centres) + log_weights)

    def _room(self) -> int:
        return min(_MOST_PARTS, max(4 * BLOCK_VALUES // self._types, 16))

    def _mixture(self, tilts: Floats, merits: Floats) -> Mixture:
        kept = np.argsort(-merits, kind="stable")[: self._room()]
        earned = merits[kept] / merits[kept].sum()
        shares = (1 - _PLAIN_SHARE - _EVEN_SHARE) * earned + _EVEN_SHARE / len(kept)
        tilts = np.vstack([np.zeros(self._types), tilts[kept]])
        return Mixture(self._betas, tilts, np.append(_PLAIN_SHARE, shares))

    def _improved(self, mixture: Mixture, count: int, grows: bool) -> Mixture:
        """Each part earns what it adds to the mean; new ones come from points that add most."""
        points, logs = mixture.draw(count, self._random), np.empty(count)
        for block in self._blocks(count, len(mixture.shares)):
            logs[block] = self._log_chances(points[block]) + mixture.weigh(points[block])[0]
        if logs.max() == -np.inf:
            return mixture
        values = np.exp(logs - logs.max())
        values /= values.sum()
        if grows:
            # Half by their part in the variance, which shows what the mixture still lacks.
            odds = (values + values**2 / (values**2).sum()) / 2
            chosen = np.unique(self._random.choice(count, self._affordable(_NEW_PARTS), p=odds))
            tilts = np.vstack([mixture.tilts, self._elasticities(points[chosen])])
            mixture = Mixture(self._betas, tilts, np.append(mixture.shares, odds[chosen]))
        merits = np.zeros(len(mixture.shares))
        for block in self._blocks(count, len(merits)):
            merits += values[block] @ mixture.weigh(points[block])[1]
        return self._mixture(mixture.tilts, merits)

    def mean(self, samples: int, advance: Advance) -> Measured:
        tilts = np.vstack([self._climbed(self._starts()), self._rungs(), self._lone()])
        tilts = np.unique(tilts, axis=0)
        promise = np.nan_to_num(self._promise(tilts))
        mixture = self._mixture(tilts, np.exp(promise - promise.max()))
        pilot = min(max(samples // 16, 1024), 4096, max(8 * BLOCK_VALUES // self._types, 64))
        for turn in range(_ROUNDS + 1):
            mixture = self._improved(mixture, pilot, grows=turn < _ROUNDS)
        mean, most = Mean(), max(BLOCK_VALUES // max(mixture.tilts.shape), 8)
        for done in range(0, samples, most):
            points = mixture.draw(min(most, samples - done), self._random)
            mean.add(self._chance(points) * np.exp(mixture.weigh(points)[0]))
            advance(len(points))
        return mean.result()


_WORKS, _FAILS = range(2)
_ROUNDING = 1e-12  # relative, of a system's chance


def failure_by_probabilities(
    system: System, case: Case, samples: int, random: np.random.Generator, advance: Advance
) -> Measured:
    means, known = np.array([case.works, case.fails])[:, None], (True,) * len(case.a)
    at_means = system._chances(Laws(means[_WORKS], means[_FAILS], known))
    if not len(shared := np.flatnonzero(case.is_shared)):
        advance(samples)
        return Measured(float(at_means[_FAILS][0]))
    if any(outcomes := system._certain_outcomes(case.possibilities())):
        advance(samples)
        return Measured(float(outcomes[0]))
    # The rarer outcome is the one to sample: the other follows with the same error.
    rare = _FAILS if at_means[_FAILS][0] <= 0.5 else _WORKS

    def chance(points: Floats) -> Floats:
        found = np.empty(len(points))
        for block in even_slices(len(points), max(BLOCK_VALUES // len(known), 8)):
            stop_if_cancelled()
            rows = means.repeat(block.stop - block.start, axis=1)
            rows[rare][:, shared] = np.exp(points[block])
            rows[1 - rare][:, shared] = -np.expm1(points[block])
            found[block] = system._chances(Laws(rows[_WORKS], rows[_FAILS], known))[rare]
        return found

    shapes = case.a[shared], case.b[shared]
    rules = {
        column: Rule(case.lives[kind], int(case.totals[kind]), rare == _FAILS)
        for column, kind in enumerate(shared.tolist())
        if kind in case.lives
    }
    betas = BetasAndRules(shapes[1 - rare], shapes[rare], rules)
    with np.errstate(divide="ignore", invalid="ignore"):  # logs of chances that underflow
        value, error = Tilting(chance, betas, case.totals[shared], random).mean(samples, advance)
    value = min(value, 1.0) if rare == _FAILS else max(1 - value, 0.0)
    return Measured(value, max(error, _ROUNDING * value, math.ulp(0)))
