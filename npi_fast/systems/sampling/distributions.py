"""Distributions for Monte Carlo estimates of system failure, their inputs, and a running mean.

Importance sampling draws each component type's probability q of failing (of working, if the system
more likely fails) from Beta(b, a), where b and a count tests with and without that outcome, one of
them plus 1. A tilt t makes that Beta(b + t, a), whose density is greater by a multiple of q^t.
Samples are rows of log q, which keeps the digits of both q and 1 - q.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator, default_rng
from scipy.special import gammaln, logsumexp

from npi_fast.arrays.checked import Floats
from npi_fast.core.progress import Advance
from npi_fast.lifetimes.survivors import SurvivorDistribution
from npi_fast.systems.bdd.quadrature import MOST_LIFETIME_POINTS, gauss_points, lifetime_quadratures
from npi_fast.systems.type_data import UrnBatch, take_cases

_STIRLING_FROM = 1000.0  # the terms left out are then below 3e-12


def _log_rising(x: Floats, steps: Floats) -> Floats:
    """log Γ(x + steps) - log Γ(x), without the cancellation of a large x."""
    end = x + steps
    series = (x - 0.5) * np.log1p(steps / x) + steps * (np.log(end) - 1 - 1 / (12 * x * end))
    return np.asarray(np.where(x < _STIRLING_FROM, gammaln(end) - gammaln(x), series))


class TiltedQuadrature:
    """A type's failure (or survival) probability given censored lifetimes, for importance sampling.

    It is discrete: a Gauss quadrature with the true moments up to order m, the type's size.
    """

    def __init__(self, lifetimes: SurvivorDistribution, m: int, of_failing: bool) -> None:
        fails, works, weights = lifetime_quadratures(lifetimes, gauss_points(m)).reshape(-1, 3).T
        q, rest = (fails, works) if of_failing else (works, fails)
        with np.errstate(divide="ignore"):
            self._points = np.where(q < 0.5, np.log(q), np.log1p(-rest))
            self._log_weights = np.log(weights)

    def _terms(self, tilts: Floats) -> Floats:
        return np.asarray(np.multiply.outer(tilts, self._points) + self._log_weights)

    def log_moments(self, tilts: Floats) -> Floats:
        return np.asarray(logsumexp(self._terms(tilts), axis=-1))

    def _shares(self, tilts: Floats) -> Floats:
        return np.asarray(np.exp(self._terms(tilts) - self.log_moments(tilts)[..., None]))

    def centres(self, tilts: Floats) -> Floats:
        return np.asarray(np.log(self._shares(tilts) @ np.exp(self._points)).clip(max=0))

    def draw(self, tilts: Floats, random: Generator) -> Floats:
        own, rows = np.unique(tilts, return_inverse=True)
        ends = np.cumsum(self._shares(own), axis=1)[:, :-1]
        chosen = np.sum(ends[rows] < random.random((len(rows), 1)), axis=1)
        return np.asarray(self._points[chosen])


class TiltedBetas(NamedTuple):
    """Each type's failure (or success) probability as Beta(b + tilt, a), for importance sampling.

    A greater tilt favours greater values. Types with censored lifetimes are drawn from their
    `quadratures` instead, and their betas serve only to tune the tilts.
    """

    a: Floats
    b: Floats
    quadratures: Mapping[int, TiltedQuadrature]  # by column

    def draw(self, tilts: Floats, random: Generator) -> Floats:
        others = random.standard_gamma(self.a, tilts.shape)
        found: Floats = -np.log1p(others / random.standard_gamma(self.b + tilts))
        for column, quadrature in self.quadratures.items():
            found[:, column] = quadrature.draw(tilts[:, column], random)
        return found

    def centres(self, tilts: Floats) -> Floats:
        """log E[q] for each type's probability q ~ Beta(b + tilt, a), under each of `tilts`."""
        found: Floats = -np.log1p(self.a / (self.b + tilts))
        for column, quadrature in self.quadratures.items():
            found[..., column] = quadrature.centres(tilts[..., column])
        return found

    def log_moments(self, tilts: Floats) -> Floats:
        """log E[q^t] for each type's probability q ~ Beta(b, a), and each t in `tilts`."""
        found = _log_rising(self.b, tilts) - _log_rising(self.a + self.b, tilts)
        for column, quadrature in self.quadratures.items():
            found[..., column] = quadrature.log_moments(tilts[..., column])
        return found


class Mixture:
    """A proposal for importance sampling: a mixture of betas for the types' probabilities."""

    def __init__(self, betas: TiltedBetas, tilts: Floats, shares: Floats) -> None:
        self.betas, self.tilts, self.shares = betas, tilts, shares / shares.sum()
        self._offsets = np.log(self.shares) - betas.log_moments(tilts).sum(axis=1)

    def draw(self, count: int, random: Generator) -> Floats:
        parts = random.choice(len(self.shares), count, p=self.shares)
        return self.betas.draw(self.tilts[parts], random)

    def weigh(self, points: Floats) -> tuple[Floats, Floats]:
        """By sample: the log importance weight, and each distribution's share of the density."""
        terms = points @ self.tilts.T
        terms += self._offsets
        largest = terms.max(axis=1, keepdims=True)
        terms -= largest
        total = np.exp(terms, out=terms).sum(axis=1, keepdims=True)
        terms /= total
        return -(largest + np.log(total))[:, 0], terms


class MeanAndError(NamedTuple):
    value: float
    error: float = 0.0


class SampledCase:
    """The inputs for one Monte Carlo estimate of a system's lower or upper failure probability.

    The test data are row `row` of the batch `both`. Each type has a number of components (`sizes`),
    mean probabilities (`works`, `fails`) and a Beta(`a`, `b`) reliability. For censored lifetimes,
    that is the beta nearest in mean and variance.
    """

    def __init__(
        self, both: UrnBatch, row: int, sizes: Floats, samples: int, seed: Any, advance: Advance
    ) -> None:
        lifetimes = take_cases(both.lifetimes, [row])
        self.batch = batch = UrnBatch(both.a[[row]], both.b[[row]], both.known, lifetimes)
        self.a, self.b, self.sizes = batch.a[0].copy(), batch.b[0].copy(), sizes
        self.samples, self.random, self.advance = samples, default_rng(seed), advance
        whole = np.where(batch.known, 1.0, self.a + self.b)
        self.works, self.fails = self.a / whole, self.b / whole
        # The components of any other type are independent, with those two chances.
        self.is_dependent = ~np.array(batch.known) & (sizes > 1) & (self.a > 0) & (self.b > 0)
        self.lifetimes = {x: own for x, own in lifetimes.items() if self.is_dependent[x]}
        for t, own in self.lifetimes.items():
            # The nearest urn has the lifetimes' mean and variance, and a weight of at most n + 1.
            none, one, two = own.weights(2)[0].tolist()
            total = one / 2 / max(none * two - one * one / 4, one / 2 / (own.table.n + 1))
            self.a[t], self.b[t] = total * self.works[t], total * self.fails[t]
        points = (gauss_points(sizes[t]) for t in self.lifetimes)
        self.has_quadratures = all(count <= MOST_LIFETIME_POINTS for count in points)

    def without_sampling(self, failure: float) -> MeanAndError:
        """A failure probability known exactly, with standard error 0; advances the progress bar."""
        self.advance(self.samples)
        return MeanAndError(float(failure))


class RunningMean:
    """A mean and its standard error, from values that come in batches.

    Sums are kept in units of the largest value, so that squares of 1e-300 do not vanish.
    """

    def __init__(self) -> None:
        self._count, self._unit, self._mean, self._squares = 0, 0.0, 0.0, 0.0

    def add(self, values: Floats) -> None:
        if (largest := float(values.max())) > self._unit:
            ratio, self._unit = self._unit / largest, largest
            self._mean *= ratio
            self._squares *= ratio**2
        scaled = values / (self._unit or 1)
        shift, before = float(scaled.mean()) - self._mean, self._count
        self._count += len(values)
        self._mean += shift * len(values) / self._count
        self._squares += len(values) * (float(scaled.var()) + shift**2 * before / self._count)

    def result(self) -> MeanAndError:
        variance = self._squares / (self._count - 1) / self._count
        return MeanAndError(self._unit * self._mean, self._unit * math.sqrt(variance))
