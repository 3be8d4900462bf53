"""Sampling types with censored lifetimes, whose chance of working is no beta variable."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, logsumexp

from npi_fast.arrays.checked import Floats
from npi_fast.lifetimes.laws import Lives
from npi_fast.systems.engine.programs import gauss_points
from npi_fast.systems.engine.rules import rules_of_lives
from npi_fast.systems.sampling.mixtures import Betas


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
