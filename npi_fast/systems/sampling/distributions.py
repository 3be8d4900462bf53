"""Mixtures of tilted Beta laws, from which the types' probabilities are drawn.

A type's chance q of the outcome in question has the law Beta(b, a). A tilt t makes that
Beta(b + t, a), whose density is greater by a multiple of q^t. A part of a mixture has a tilt for
each type.

Sampling types with censored lifetimes, whose chance of working is no beta variable.

One side of one case: what is known of each type, and which types need sampling.

A mean and its standard error, from values that come in batches.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, logsumexp

from npi_fast.arrays.checked import Floats
from npi_fast.exact.systems import Shapes
from npi_fast.lifetimes.survivors import Lives
from npi_fast.systems.bdd.programs import gauss_points
from npi_fast.systems.bdd.quadrature import MOST_POINTS_OF_LIVES, rules_of_lives
from npi_fast.systems.type_data import Laws, taken

_STIRLING_FROM = 1000.0  # the terms left out are then below 3e-12


def _log_rising(x: Floats, steps: Floats) -> Floats:
    """log Γ(x + steps) - log Γ(x), without the cancellation of a large x."""
    end = x + steps
    series = (x - 0.5) * np.log1p(steps / x) + steps * (np.log(end) - 1 - 1 / (12 * x * end))
    return np.asarray(np.where(x < _STIRLING_FROM, gammaln(end) - gammaln(x), series))


class Betas:
    """Points are rows of log q, which keeps the digits of both q and 1 - q."""

    def __init__(self, a: Floats, b: Floats) -> None:
        self.a, self.b = a, b

    def draw(self, tilts: Floats, random: np.random.Generator) -> Floats:
        others = random.standard_gamma(self.a, tilts.shape)
        return np.asarray(-np.log1p(others / random.standard_gamma(self.b + tilts)))

    def centres(self, tilts: Floats) -> Floats:
        return np.asarray(-np.log1p(self.a / (self.b + tilts)))

    def log_moments(self, tilts: Floats) -> Floats:
        """log E[q^t], for each tilt."""
        return _log_rising(self.b, tilts) - _log_rising(self.a + self.b, tilts)


class Mixture:
    def __init__(self, betas: Betas, tilts: Floats, shares: Floats) -> None:
        self.betas, self.tilts, self.shares = betas, tilts, shares / shares.sum()
        self._offsets = np.log(self.shares) - betas.log_moments(tilts).sum(axis=1)

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        parts = random.choice(len(self.shares), count, p=self.shares)
        return self.betas.draw(self.tilts[parts], random)

    def weigh(self, points: Floats) -> tuple[Floats, Floats]:
        """The log of each point's importance weight, and each part's share in its density."""
        terms = points @ self.tilts.T
        terms += self._offsets
        largest = terms.max(axis=1, keepdims=True)
        terms -= largest
        total = np.exp(terms, out=terms).sum(axis=1, keepdims=True)
        terms /= total
        return -(largest + np.log(total))[:, 0], terms


def nearest_urn(lives: Lives, works: float, fails: float) -> tuple[float, float]:
    """That of the same mean and variance, in one case. No urn is heavier than that of all n."""
    none, one, both = lives.weights(2)[0].tolist()
    total = one / 2 / max(none * both - one * one / 4, one / 2 / (lives.record.n + 1))
    return total * works, total * fails


def log_ratios(lives: Lives, m: int, a: float, b: float) -> Floats:
    """For each number failed among m, the log of its true chance over that from an urn."""
    steps, failed = np.arange(m), np.arange(m + 1)
    working, failing = (np.r_[0, np.cumsum(np.log(x + steps))] for x in (a, b))
    ways = gammaln(m + 1) - gammaln(failed + 1) - gammaln(m - failed + 1)
    from_urn = ways + working[::-1] + failing - np.log(a + b + steps).sum()
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(lives.weights(m)[0, ::-1]) - from_urn)


class Rule:
    """A Gauss rule as a law for q. It has the true law's moments, as far as m components can tell."""

    def __init__(self, lives: Lives, m: int, of_failing: bool) -> None:
        fails, works, weights = rules_of_lives(lives, gauss_points(m)).reshape(-1, 3).T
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

    def draw(self, tilts: Floats, random: np.random.Generator) -> Floats:
        own, rows = np.unique(tilts, return_inverse=True)
        ends = np.cumsum(self._shares(own), axis=1)[:, :-1]
        chosen: NDArray[np.intp] = (ends[rows] < random.random((len(rows), 1))).sum(axis=1)
        return np.asarray(self._points[chosen])


class BetasAndRules(Betas):
    """In some columns a rule is the law, and the beta only tells how wide that is."""

    def __init__(self, a: Floats, b: Floats, rules: Mapping[int, Rule]) -> None:
        super().__init__(a, b)
        self._rules = rules

    def draw(self, tilts: Floats, random: np.random.Generator) -> Floats:
        found = super().draw(tilts, random)
        for column, rule in self._rules.items():
            found[:, column] = rule.draw(tilts[:, column], random)
        return found

    def centres(self, tilts: Floats) -> Floats:
        found = super().centres(tilts)
        for column, rule in self._rules.items():
            found[..., column] = rule.centres(tilts[..., column])
        return found

    def log_moments(self, tilts: Floats) -> Floats:
        found = super().log_moments(tilts)
        for column, rule in self._rules.items():
            found[..., column] = rule.log_moments(tilts[..., column])
        return found


class Case:
    """a and b are the weights of each type's urn, which for one with `lives` is only the nearest."""

    def __init__(self, laws: Laws, row: int, totals: Floats) -> None:
        """`totals` counts each type's components."""
        self.laws = Laws(laws.a[[row]], laws.b[[row]], laws.known, taken(laws.lives, [row]))
        self.a, self.b, self.totals = laws.a[row].copy(), laws.b[row].copy(), totals
        whole = np.where(laws.known, 1.0, self.a + self.b)
        self.works, self.fails = self.a / whole, self.b / whole
        # The components of any other type are independent, with those two chances.
        self.is_shared = ~np.array(laws.known) & (totals > 1) & (self.a > 0) & (self.b > 0)
        self.lives = {x: own for x, own in self.laws.lives.items() if self.is_shared[x]}
        for kind, lives in self.lives.items():
            self.a[kind], self.b[kind] = nearest_urn(lives, self.works[kind], self.fails[kind])

    @property
    def has_rules(self) -> bool:
        return all(gauss_points(self.totals[x]) <= MOST_POINTS_OF_LIVES for x in self.lives)

    def possibilities(self) -> list[Shapes]:
        """Known probabilities under which the same states are possible."""
        return [Shapes(int(a > 0), int(b > 0), 0) for a, b in zip(self.a, self.b, strict=True)]


class Measured(NamedTuple):
    value: float
    error: float = 0.0


class Mean:
    """Sums are kept in units of the largest value, so that squares of 1e-300 do not vanish."""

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

    def result(self) -> Measured:
        variance = self._squares / (self._count - 1) / self._count
        return Measured(self._unit * self._mean, self._unit * math.sqrt(variance))
