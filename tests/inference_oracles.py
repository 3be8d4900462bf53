"""Slow, plain references for real shapes and for likelihoods. None imports the code under test."""

import math
from itertools import pairwise, product
from statistics import NormalDist

import mpmath
import numpy as np
from scipy import optimize, special


def beta_binomial_weight(m, alpha, beta):
    log = mpmath.loggamma
    fixed = log(m + 1) + log(alpha + beta) - log(m + alpha + beta) - log(alpha) - log(beta)
    return lambda x: mpmath.exp(
        fixed + log(x + alpha) - log(x + 1) + log(m - x + beta) - log(m - x + 1)
    )


def summed_tails(m, k, alpha, beta):
    """P(at least k) and P(fewer than k), each from all its own weights."""
    weights = [beta_binomial_weight(m, alpha, beta)(0)]
    for x in range(m):
        weights.append(weights[-1] * (x + alpha) * (m - x) / ((x + 1) * (m - x - 1 + beta)))
    return mpmath.fsum(weights[k:]), mpmath.fsum(weights[:k])


def smooth_sum(weight, edges):
    """The sum of weights that change slowly, from edges[0] to edges[-1] - 1."""
    ends = [mpmath.mpf(edge) - 0.5 for edge in edges]
    nodes, shares = np.polynomial.legendre.leggauss(20)
    total = mpmath.fsum(
        (b - a) / 2 * share * weight(a + (b - a) * (mpmath.mpf(node) + 1) / 2)
        for a, b in pairwise(ends)
        for node, share in zip(nodes, shares, strict=True)
    )
    for end, sign in ((ends[0], 1), (ends[-1], -1)):
        near, far = (weight(end + step) - weight(end - step) for step in (0.5, 1.5))
        total += sign * (near / 24 - 17 * (far - 3 * near) / 5760)
    return total


def best_log_likelihood(theta, failures, trials):
    """Of a series system, relative to its maximum: maximised over the ways to share the hazard."""
    y, n = np.array(failures, float), np.array(trials, float)
    total = -math.log1p(-theta)
    peak = sum(c * math.log(c / t) for c, t in zip([*y, *(n - y)], [*n, *n], strict=True) if c)

    def loss(shares):
        return -(y @ np.log(-np.expm1(-total * shares)) - (n - y) @ (total * shares))

    found = optimize.minimize(
        loss,
        np.full(y.size, 1 / y.size),
        jac=lambda shares: total * (n - y - y / np.expm1(total * shares)),
        method="SLSQP",
        bounds=[(1e-13, 1)] * y.size,
        constraints=optimize.LinearConstraint(np.ones(y.size), 1, 1),
        options={"ftol": 1e-14, "maxiter": 300},
    )
    return -found.fun - peak


def precise_survival(failures, trials, confidence, upper):
    """1 - θ at a support limit of a series system, by bisection; call it with 80 digits."""
    pairs = [(mpmath.mpf(n - y), mpmath.mpf(n)) for y, n in zip(failures, trials, strict=True) if y]
    edge = min(n - y for y, n in zip(failures, trials, strict=True))
    if (upper and not edge) or not (upper or pairs):
        return mpmath.mpf(not upper)
    target = -(mpmath.mpf(NormalDist().inv_cdf(confidence)) ** 2) / 2
    low, high = mpmath.mpf(-100), mpmath.mpf(100)
    for _ in range(64):
        reach = mpmath.exp((low + high) / 2)
        at = edge * reach / (1 + reach) if upper else -reach
        log = sum((x and x * mpmath.log(1 - at / x)) - n * mpmath.log(1 - at / n) for x, n in pairs)
        low, high = ((low + high) / 2, high) if log > target else (low, (low + high) / 2)
    unfailed = mpmath.exp((target - log) / edge) if high == 100 else 1
    return unfailed * mpmath.fprod((x - at) / (n - at) for x, n in pairs)


class ExtremeOutcomes:
    """A Buehler limit by many starts of SLSQP, on a full list of the outcomes.

    `extreme` is 1 for each outcome that counts, with an axis for each component's failures. A
    component's hazard is -log p in a parallel system, and -log(1 - p) in series.
    """

    def __init__(self, extreme, system, side, confidence):
        self.extreme, self.risk = np.asarray(extreme, float), 1 - confidence
        self.parallel = system == "parallel"
        self.sign = 1 if (side == "upper") != self.parallel else -1
        self.ways = [special.comb(size - 1, np.arange(size)) for size in self.extreme.shape]

    def chances(self, hazards):
        """One for each row."""
        kept, lost = np.exp(-hazards), -np.expm1(-hazards)
        p, q = (kept, lost) if self.parallel else (lost, kept)
        halves = [np.ones((len(hazards), 1))] * 2
        for i, ways in enumerate(self.ways):
            y, half = np.arange(ways.size), int(2 * i >= len(self.ways))
            weights = ways * p[:, [i]] ** y * q[:, [i]] ** y[::-1]
            halves[half] = (halves[half][:, :, None] * weights[:, None]).reshape(len(p), -1)
        table = self.extreme.reshape(halves[0].shape[1], -1)
        return (halves[0] @ table * halves[1]).sum(axis=1)

    def margins(self, hazards):
        return np.log(np.maximum(self.chances(np.atleast_2d(hazards)), 1e-300) / self.risk)

    def total_along(self, shares):
        def margin(log_total):
            return self.margins(shares / shares.sum() * math.exp(log_total))[0]

        if not shares.sum() > 0 or margin(-60) * margin(9) > 0:
            return 0 if self.sign > 0 else math.inf
        return math.exp(optimize.brentq(margin, -60, 9, xtol=1e-14))

    def climbed(self, start):
        total, steps = start.sum(), 1e-7 * np.eye(start.size)

        def slopes(x):
            here, *moved = self.margins(np.vstack([x, x + steps]).clip(0) * total)
            return (moved - here) / 1e-7

        found = optimize.minimize(
            lambda x: -self.sign * x.sum(),
            start / total,
            jac=lambda x: np.full(x.size, -self.sign, float),
            method="SLSQP",
            bounds=[(0, None)] * start.size,
            constraints={"type": "ineq", "fun": lambda x: self.margins(x * total), "jac": slopes},
            options={"ftol": 1e-12, "maxiter": 80},
        )
        return self.total_along(found.x.clip(0))

    def limit(self, generator, starts):
        """Climb from the best and from random ones of all faces' centres and of points on faces."""
        count = len(self.ways)
        faces = np.array(list(product([0.0, 1.0], repeat=count))[1:])
        scattered = generator.choice(faces, 500) * generator.exponential(size=(500, count))
        shares = np.vstack([faces, scattered])
        shares /= shares.sum(axis=1, keepdims=True)
        best = self.total_along(np.ones(count))
        for _ in range(2):
            heights = self.margins(shares * best)
            highest = np.unique(-heights.round(10), return_index=True)[1][:starts]
            rows = [*highest, *generator.choice(np.flatnonzero(heights > -600), starts // 2)]
            totals = [self.climbed(shares[row] * best) for row in rows]
            best = self.sign * max(self.sign * total for total in [best, *totals])
        return math.exp(-best) if self.parallel else -math.expm1(-best)
