"""Mixtures of tilted Beta laws, from which the types' probabilities are drawn.

A type's chance q of the outcome in question has the law Beta(b, a). A tilt t makes that
Beta(b + t, a), whose density is greater by a multiple of q^t. A part of a mixture has a tilt for
each type.
"""

import numpy as np
from scipy.special import gammaln

from npi_fast.arrays.checked import Floats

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
