"""Importance sampling of the tested types' failure probabilities q; given those, the rest is exact.

Locally the system's failure probability is about Π q^t, where t = d log P / d log q is a type's
elasticity. Multiplying each type's density by q^t (a "tilt" of t) would then leave no variance.
Each failure mode has its own exponents, so pilot rounds gather a mixture of them. Only samples
drawn after those count, which keeps the mean unbiased.
"""

import math
from collections.abc import Callable

import numpy as np

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.exact.systems import Urn
from npi_fast.systems.base import System
from npi_fast.systems.evaluators import evaluator_for, probabilities
from npi_fast.systems.sampling import distributions
from npi_fast.systems.sampling.distributions import MeanAndError, Mixture, SampledCase, TiltedBetas
from npi_fast.systems.type_data import UrnBatch

Chance = Callable[[Floats], Floats]  # of the system, for each row of log q

_BLOCK_VALUES = 2**19
_STEP = 1e-3  # in log q, for an elasticity
_STARTS, _ITERATIONS = 32, 8
_NOTABLE_FACTOR = 1.5
_SETTLED = 0.05  # the square of a step, in standard deviations
_ROUNDS, _NEW_PARTS, _MOST_PARTS = 3, 96, 1024
_HALVINGS = 12
_ELASTICITY_VALUES = 2**14  # evaluations for one batch of them, if that leaves enough points
_FEWEST_POINTS = 4
_PLAIN_SHARE = 0.1  # drawn with no tilt, so that no weight passes 10
_EVEN_SHARE = 0.2  # divided equally among all parts, whatever the pilot rounds made of them
_WORKS, _FAILS = range(2)
_ROUNDING = 1e-12  # relative, of a system's chance


class _ImportanceSampler:
    """Estimates the mean of `chance`, P(the system's rarer outcome), by importance sampling."""

    def __init__(self, chance: Chance, betas: TiltedBetas, case: SampledCase) -> None:
        self._chance, self._betas, self._case, self._random = chance, betas, case, case.random
        self._sizes: Floats = case.sizes[case.is_dependent]  # no elasticity exceeds these counts
        self._types = len(self._sizes)
        self._most_parts = min(_MOST_PARTS, max(4 * _BLOCK_VALUES // self._types, 16))

    def _blocks(self, count: int, width: int = 0) -> list[slice]:
        return [*even_slices(count, max(_BLOCK_VALUES // max(self._types, width), 8))]

    def _affordable_points(self, points: int) -> int:
        """At how many of `points` samples we can afford the system's derivative for every type."""
        return min(points, max(_ELASTICITY_VALUES // self._types, _FEWEST_POINTS))

    def _elasticities(self, points: Floats) -> Floats:
        """d log P(system) / d log q for each sample (row) and each type's probability q."""
        at_smaller_q = np.empty(points.size)
        for block in self._blocks(points.size):
            rows, types = np.divmod(np.arange(block.start, block.stop), self._types)
            moved = points[rows]
            moved[np.arange(len(rows)), types] -= _STEP
            at_smaller_q[block] = np.log(self._chance(moved))
        change = np.log(self._chance(points))[:, None] - at_smaller_q.reshape(points.shape)
        # Where P(system) underflows, fmin gives the type's number of components.
        return np.asarray(np.fmin(change / _STEP, self._sizes).clip(0))

    def _starting_tilts(self) -> Floats:
        """First guesses at exponents t that bias the sampling of each type's probability q by q^t.

        Each row sets t to the component count for a random set of types, or for one influential
        type. Plain sampling may miss the main failure mode, if that needs many components to fail.
        """
        count = self._affordable_points(_STARTS)
        in_sets = self._random.random((count, self._types)) < np.linspace(0, 1, count)[:, None]
        plain, alone = self._betas.centres(np.zeros((1, self._types))), np.empty(self._types)
        for block in self._blocks(self._types):
            is_own = np.arange(self._types)[block, None] == np.arange(self._types)
            alone[block] = self._chance(np.where(is_own, self._betas.centres(self._sizes), plain))
        best = np.argsort(-alone, kind="stable")[: 4 * self._affordable_points(self._types)]
        best = best[alone[best] > _NOTABLE_FACTOR * self._chance(plain)]
        return self._sizes * np.vstack([in_sets, best[:, None] == np.arange(self._types)])

    def _fixed_points(self, tilts: Floats) -> Floats:
        """Tune each type's sampling bias q^t until t = d log P(system) / d log q at the mean q."""
        rates, last, moving = np.ones_like(tilts), np.zeros_like(tilts), np.arange(len(tilts))
        for _ in range(_ITERATIONS):
            weights = self._betas.b + tilts[moving]
            wanted = self._betas.b + self._elasticities(self._betas.centres(tilts[moving]))
            change = np.log(wanted / weights)
            # At a sharp threshold, full steps would swing for ever.
            rates[moving] /= 1 + (change * last[moving] < 0)
            tilts[moving] = (tilts[moving] + weights * np.expm1(rates[moving] * change)).clip(0)
            last[moving] = change
            if not len(moving := moving[(weights * change**2).sum(axis=1) > _SETTLED]):
                break
        return tilts

    def _halving_tilts(self) -> Floats:
        """Trial exponents t for a sampling bias q^t: rows of each type's component count / 2^i."""
        halves = self._sizes / 2.0 ** np.arange(_HALVINGS)[:, None]
        return np.asarray(halves * (halves**2 > self._betas.b))

    def _single_type_tilts(self) -> Floats:
        """Rows of exponents t to bias the samples of one type's probability by q^t, best first."""
        halves = self._halving_tilts()
        types, amounts = halves.nonzero()[1][:, None], halves[halves > 0][:, None]
        promise, columns = np.empty(len(types)), np.arange(self._types)
        for block in self._blocks(len(types)):
            promise[block] = self._promise(np.where(types[block] == columns, amounts[block], 0))
        best = np.argsort(-promise, kind="stable")[: self._most_parts // 2]
        return np.where(types[best] == columns, amounts[best], 0)

    def _promise(self, tilts: Floats) -> Floats:
        """A score for each row of `tilts`: the log of the mean system probability it predicts."""
        # With t the row, this takes P(system) to be proportional to Π (type's probability)^t.
        centres = self._betas.centres(tilts)
        log_weights = (self._betas.log_moments(tilts) - tilts * centres).sum(axis=1)
        return np.asarray(np.log(self._chance(centres)) + log_weights)

    def _mixture(self, tilts: Floats, merits: Floats) -> Mixture:
        """A mixture to sample from: the true betas, and the biased ones with the most `merits`."""
        kept = np.argsort(-merits, kind="stable")[: self._most_parts]
        earned = merits[kept] / merits[kept].sum()
        shares = (1 - _PLAIN_SHARE - _EVEN_SHARE) * earned + _EVEN_SHARE / len(kept)
        tilts = np.vstack([np.zeros(self._types), tilts[kept]])
        return Mixture(self._betas, tilts, np.append(_PLAIN_SHARE, shares))

    def _after_pilot(self, mixture: Mixture, count: int, grows: bool) -> Mixture:
        """The importance sampling mixture, improved by a pilot run of `count` samples."""
        # Parts are weighted by what they add to the mean; new ones go where samples add most.
        points, logs = mixture.draw(count, self._random), np.empty(count)
        for block in self._blocks(count, len(mixture.shares)):
            logs[block] = np.log(self._chance(points[block])) + mixture.weigh(points[block])[0]
        if logs.max() == -np.inf:
            return mixture
        values = np.exp(logs - logs.max())
        values /= values.sum()
        if grows:
            # Half by their part in the variance, which shows what the mixture still lacks.
            odds = (values + values**2 / (values**2).sum()) / 2
            new = self._affordable_points(_NEW_PARTS)
            chosen = np.unique(self._random.choice(count, new, p=odds))
            tilts = np.vstack([mixture.tilts, self._elasticities(points[chosen])])
            mixture = Mixture(self._betas, tilts, np.append(mixture.shares, odds[chosen]))
        merits = np.zeros(len(mixture.shares))
        for block in self._blocks(count, len(merits)):
            merits += values[block] @ mixture.weigh(points[block])[1]
        return self._mixture(mixture.tilts, merits)

    def mean(self) -> MeanAndError:
        modes = self._fixed_points(self._starting_tilts())
        tilts = np.vstack([modes, self._halving_tilts(), self._single_type_tilts()])
        tilts = np.unique(tilts, axis=0)
        promise = np.nan_to_num(self._promise(tilts))
        mixture = self._mixture(tilts, np.exp(promise - promise.max()))
        samples = self._case.samples
        pilot = min(max(samples // 16, 1024), 4096, max(8 * _BLOCK_VALUES // self._types, 64))
        for turn in range(_ROUNDS + 1):
            mixture = self._after_pilot(mixture, pilot, grows=turn < _ROUNDS)
        mean, most = distributions.RunningMean(), max(_BLOCK_VALUES // max(mixture.tilts.shape), 8)
        for done in range(0, samples, most):
            points = mixture.draw(min(most, samples - done), self._random)
            mean.add(self._chance(points) * np.exp(mixture.weigh(points)[0]))
            self._case.advance(len(points))
        return mean.result()


def failure_by_importance_sampling(system: System, case: SampledCase) -> MeanAndError:
    """Estimate a system's failure probability by sampling the reliabilities of its tested types."""
    means, known = np.array([case.works, case.fails])[:, None], (True,) * len(case.a)
    at_means = probabilities(system, UrnBatch(means[_WORKS], means[_FAILS], known))
    if not len(dependent := np.flatnonzero(case.is_dependent)):
        return case.without_sampling(at_means[_FAILS][0])
    possible = [Urn(int(a > 0), int(b > 0), 0) for a, b in zip(case.a, case.b, strict=True)]
    if any(outcomes := evaluator_for(system, known).certain_outcomes(possible)):
        return case.without_sampling(outcomes[0])
    # The rarer outcome is the one to sample: the other follows with the same error.
    rare = _FAILS if at_means[_FAILS][0] <= 0.5 else _WORKS

    def chance(points: Floats) -> Floats:
        found = np.empty(len(points))
        for block in even_slices(len(points), max(_BLOCK_VALUES // len(known), 8)):
            stop_if_cancelled()
            rows = means.repeat(block.stop - block.start, axis=1)
            rows[rare][:, dependent] = np.exp(points[block])
            rows[1 - rare][:, dependent] = -np.expm1(points[block])
            found[block] = probabilities(system, UrnBatch(rows[_WORKS], rows[_FAILS], known))[rare]
        return found

    weights, sizes = (case.a[dependent], case.b[dependent]), case.sizes
    quadratures = {
        column: distributions.TiltedQuadrature(case.lifetimes[t], int(sizes[t]), rare == _FAILS)
        for column, t in enumerate(dependent.tolist())
        if t in case.lifetimes
    }
    betas = TiltedBetas(weights[1 - rare], weights[rare], quadratures)
    with np.errstate(divide="ignore", invalid="ignore"):  # logs of chances that underflow
        value, error = _ImportanceSampler(chance, betas, case).mean()
    value = min(value, 1.0) if rare == _FAILS else max(1 - value, 0.0)
    return MeanAndError(value, max(error, _ROUNDING * value, math.ulp(0)))
