"""A lower bound on the upper failure probability F, for any structure, from its values alone.

A type of m components with a successes and b - 1 failures has x of them working with the chance
C(m, x) a^(x) b^(m-x) / (a + b)^(m), in rising factorials. The numerator is a polynomial in a with no
negative coefficient, so its logarithm is convex in log a. The denominator bends it the other way
by less than K / a does, with K = m (b + (m - 1) / 2).

Put the types in order, and let F_t be F with all types after t perfect. Since the system is monotone
in each, F_t - F_(t-1) is a sum of products of such chances, with no negative term, and of no type
after t. These differences add up to F. By Jensen's inequality over all their terms, log F lies above
its tangent plane in the log a, less each type's bend times the share of F from its place onward.

So F need not be convex, and in general it is not; yet the bound errs only in the second order. The
types that matter least go last, where their shares are small, or their bends would swamp them.

In a long series they still would, so independent sections in series are bounded one by one, each
with the others perfect. Their hazards, -log(1 - F), add up. The logarithm of a hazard is convex in
log F, and Jensen's inequality over the sections gives one sum of curves again.

Such a sum, of one falling curve for each type, is called a minorant. Its least value within a
budget is bounded in turn by Lagrangian relaxation.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.planning.further_tests.problem import MAX_ODDS, PERFECT, TOLERANCE, PlanProblem
from npi_fast.planning.search import Score, log_ratio
from npi_fast.systems.subsystems import Counts

_LOG_MULTIPLIERS = (-700.0, 600.0)  # times any count, the greatest still fits a float
_AROUND_A_GUESS = np.sort(np.outer([-1, 1], np.geomspace(1e-6, 30, 11)), axis=None)
_EVEN_POINTS = np.linspace(0, 1, 24)
_MOST_ROUNDS = 15  # each narrows the multiplier 23 times: to the last bit
_RELATIVE_STEP = 1e-4  # balances a slope's rounding, 1e-12 / step, with its truncation, step²
_ODDS_FOR_SECTIONS = 300  # log odds within which no section's weight leaves the range of floats
_ROUNDING = 4e-15  # of a few operations on floats


@dataclass
class Box:
    """A range of test plans for branch and bound: `least` to `most` successes of each type."""

    least: Counts
    most: Counts
    point: Counts  # a guess at its best plan
    rates: Floats  # a guess at the rates of its relaxation
    budget: int = 0  # the most that a plan in it may cost
    exact: bool = False  # whether floats are too coarse for it
    gap: float = np.inf  # between the minorant's level and its relaxation's bound, when last found


class Relaxation(NamedTuple):
    """A Lagrangian lower bound on the log failure probability of test plans within a budget."""

    curves: "Curves"
    rates: Floats  # what one test of each type must gain to pay for itself
    under: Counts  # the best plan at these rates, with ties left out
    over: Counts  # and with ties taken, which the budget does not allow
    floors: Floats  # each type's least net value
    bound: float  # no plan within the budget has a sum below this
    rounding: float  # of that bound, at most

    def reduced_costs(self, plans: NDArray[Any]) -> Floats:
        """For each test plan and type, how much its test count adds to the Lagrangian bound."""
        return self.curves.net(plans, self.rates) - self.floors


@dataclass
class Curves(ABC):
    """A model of log failure probability, for planning tests: a sum of one curve for each type.

    Each curve falls as the type's successful tests grow, and is 0 at the test plan `anchor`.
    """

    anchor: Counts

    @abstractmethod
    def values(self, plans: NDArray[Any]) -> Floats:
        """Each type's term of the modelled log failure probability, at its successes in `plans`."""

    @abstractmethod
    def _turning_points(self, rates: Floats) -> list[Floats]:
        """For each type, unrounded test counts x where its curve + rate · x may have a minimum."""

    def net(self, plans: NDArray[Any], rates: Floats) -> Floats:
        """Each type's log failure term, plus a charge `rates` for each test past plan `anchor`."""
        return np.asarray(self.values(plans) + rates * (plans - self.anchor))

    def local_minima(self, rates: Floats, least: Counts, most: Counts) -> Floats:
        """Candidate test counts x in range, to include each type's minima of curve + rate · x."""
        points = np.floor(self._turning_points(np.maximum(rates, 1e-300)))
        counts = np.concatenate([np.zeros_like(points[:1]), points, points + 1])
        return np.asarray(counts.clip(least, most))

    def _argmin(self, rates: Floats, least: Counts, most: Counts) -> Counts:
        """The test plan in range with least modelled log failure plus `rates` charged per test."""
        counts = self.local_minima(rates, least, most)
        best = np.take_along_axis(counts, self.net(counts, rates).argmin(axis=0)[None], axis=0)
        return np.array(best[0], np.int64)

    def relax(
        self, least: Counts, most: Counts, prices: NDArray[Any], spare: int, guess: float = 0.0
    ) -> Relaxation:
        """A Lagrangian lower bound on modelled log failure, over test plans `least` to `most`.

        A plan may cost `spare` more than plan `anchor`. A nonzero `guess` estimates the multiplier.
        """
        shares, allowed = (prices / prices.max()).astype(float), spare / prices.max()
        logs = np.linspace(*_LOG_MULTIPLIERS, len(_EVEN_POINTS))
        if guess:
            logs = np.array([logs[0], *(np.log(guess) + _AROUND_A_GUESS), logs[-1]])
            logs = logs.clip(*_LOG_MULTIPLIERS)
        for _ in range(_MOST_ROUNDS):
            plans = self._argmin(np.exp(logs)[:, None] * shares, least, most)
            fits = (plans - self.anchor) @ shares <= allowed
            at = int(fits.argmax()) if fits.any() else len(logs) - 1
            before = max(at - 1, 0)
            under, over, width = plans[at], plans[before], logs[at] - logs[before]
            if abs(over - under).sum() <= 1 or width * over.max(initial=1) < 0.01:
                break
            logs = logs[before] + width * _EVEN_POINTS
        # Any multiplier gives a valid bound. The best makes the two plans equally good.
        multiplier = (self.values(under) - self.values(over)).sum() / ((over - under) @ shares)
        multiplier = np.fmin(np.fmax(multiplier, np.exp(logs[before])), np.exp(logs[at]))
        rates, charge = multiplier * shares, multiplier * allowed
        best = self._argmin(rates, least, most)
        floors = self.net(best, rates)
        size = abs(floors).sum() + rates @ (abs(best - self.anchor) + 1) + abs(charge)
        return Relaxation(self, rates, under, over, floors, floors.sum() - charge, _ROUNDING * size)


@dataclass
class Minorant(Curves):
    """A lower bound on log(F / F at the test plan `anchor`), F being the failure probability.

    A type with x successes adds bend · (x - anchor) / x - slope · log(x / anchor), where bend and
    slope are fitted. The search skips any plan whose bound exceeds `level`, as too unreliable.
    """

    # The slope is known only within limits, so each side of the anchor takes the safe one. A curve
    # rises at first, which no failure probability does, so it is held flat up to its peak.
    left: Floats  # the slope below the anchor
    right: Floats  # and above it
    bend: Floats  # 0 for a type whose curve is flat throughout
    level: float
    noise: float  # the part of the level that only allows for rounding

    def __post_init__(self) -> None:
        self._base = np.maximum(self.anchor, 1.0)
        peaks = np.ceil(self._base * (self.bend / self.left)).clip(1)
        self._peaks = np.where(self.left > 0, peaks, 1)

    def values(self, plans: NDArray[Any]) -> Floats:
        a = np.maximum(plans, self._peaks)
        d = a - self._base
        logs = np.copysign(np.log1p(abs(d) / np.minimum(a, self._base)), d)
        return np.asarray(self.bend * d / a - np.where(d < 0, self.left, self.right) * logs)

    def _turning_points(self, rates: Floats) -> list[Floats]:
        product, slopes = 4 * rates * self.bend * self.anchor, (self.left, self.right)
        left, right = ((x + np.sqrt((x**2 - product).clip(0))) / (2 * rates) for x in slopes)
        return [np.minimum(left, self.anchor), np.maximum(right, self.anchor)]


def log_ratios(
    problem: PlanProblem, plans: Counts, cutoff: Score, exact: bool
) -> tuple[Floats, Floats] | None:
    """The logs of upper failure probabilities relative to that of plans[0], and the logs' errors.

    Both arrays cover plans[1:] and then `cutoff`. None if `exact` is too slow, or floats underflow.
    """
    if exact:
        values = []
        for plan in plans:
            if (value := problem.exact(plan)) is None or cutoff.exact is None:
                return None
            values.append(value)
        ratios = np.array([log_ratio(value, values[0]) for value in (*values[1:], cutoff.exact)])
        return ratios, _ROUNDING * abs(ratios) + 1e-300
    odds = np.append(problem.odds(plans), cutoff.estimate)
    is_plan = np.append((plans != PERFECT).all(axis=1), True)
    if odds[is_plan].min() <= -MAX_ODDS or cutoff.estimate >= MAX_ODDS:
        return None
    return _ratios_of(odds[1:], odds[0])


def _ratios_of(odds: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """The log of a ratio of failure probabilities, and its error, from the log odds of both."""
    odds = np.where(odds <= -MAX_ODDS, -np.inf, odds)
    works = np.exp(-np.logaddexp(0, np.minimum(odds, reference)))
    ratios = np.logaddexp(0, -reference) - np.logaddexp(0, -odds)
    return ratios, TOLERANCE * works + np.exp(-MAX_ODDS)


class MinorantFit:
    """Fits a lower bound on log failure probability, to prune the search for further tests.

    It uses finite differences around the test plan `box.point`, in rationals if `exact`.
    """

    def __init__(self, problem: PlanProblem, box: Box, cutoff: Score, exact: bool) -> None:
        self._problem, self._cutoff, self._exact = problem, cutoff, exact
        point = box.point.clip(box.least, box.most)
        # A type whose test count cannot move both ways for a slope gets the most that `box` allows.
        sloped = (box.least < box.most) & (point > 1) & (point < problem.most)
        self._anchor = np.where(sloped, point, box.most)
        # The types that have a slope, the least important first.
        self._order = np.flatnonzero(sloped)[np.argsort((box.rates * point)[sloped], kind="stable")]
        steps = 1 if exact else (self._anchor * _RELATIVE_STEP).astype(np.int64).clip(1)
        self._steps = np.minimum(steps, problem.most - self._anchor)[self._order]

    def minorant(self) -> Minorant | None:
        """The lower bound on log failure probability; None on underflow or if exact is too slow."""
        if not self._exact and (found := self._by_sections()):
            return found
        probes = self._probes(np.tile(self._anchor, (len(self._order), 1)))
        plans = np.vstack([self._anchor, probes])
        if (logs := log_ratios(self._problem, plans, self._cutoff, self._exact)) is None:
            return None
        ratios, errors = (values[:-1].reshape(3, -1) for values in logs)
        level, noise = (float(values[-1]) for values in logs)
        left, right, bend = self._coefficients(ratios, errors)
        return Minorant(self._anchor, left, right, bend, level + noise, noise)

    def _by_sections(self) -> Minorant | None:
        """A lower bound on test plans' log failure probability, from independent blocks in series.

        None if under two blocks have test counts to vary, or a probability is too near 0 or 1.
        """
        problem, anchor = self._problem, self._anchor
        sections = problem.records.sections[problem.types]
        present, own = np.unique(sections[self._order], return_inverse=True)
        if len(present) < 2:
            return None
        bases = np.where(sections == present[:, None], anchor, PERFECT)
        odds = np.append(self._cutoff.estimate, problem.odds(np.vstack([anchor, bases])))
        if abs(odds).max() > _ODDS_FOR_SECTIONS:
            return None
        around = problem.odds(self._probes(bases[own])).reshape(3, -1)
        if around[:2].min() <= -MAX_ODDS:
            return None
        # In units of the anchor's odds, a change of hazard is nearly one of log F.
        weights, hazards = np.exp(odds - odds[1]), np.logaddexp(0, odds) * np.exp(-odds[1])
        noise = 2 * TOLERANCE * np.exp(-np.logaddexp(0, -odds[:2].max()) - odds[1])
        total = hazards[2:].sum() * (1 + 2 * TOLERANCE)
        level = total * np.log1p(max((hazards[0] - hazards[1] + noise) / total, -0.99))
        left, right, bend = self._coefficients(*_ratios_of(around, odds[2:][own]), weights[2:][own])
        return Minorant(anchor, left, right, bend, float(level), float(noise))

    def _probes(self, bases: Counts) -> Counts:
        """The test plans to evaluate for finite differences: three variants of each of `bases`.

        bases[i] gets more tests of the ith type, then fewer, and then types 0 to i made perfect.
        """
        rows, plans = np.arange(len(self._order)), np.array([bases] * 3)
        plans[0, rows, self._order] += self._steps
        plans[1, rows, self._order] -= self._steps
        plans[2][:, self._order] = np.where(np.tri(len(rows)), PERFECT, bases[:, self._order])
        return plans.reshape(-1, len(self._anchor))

    def _coefficients(self, ratios: Floats, errors: Floats, weight: Floats | None = None) -> Floats:
        """The coefficients of a lower bound on log failure probability, with a column per type.

        The rows are the slopes for fewer tests and for more, and the curvature. `ratios` ± `errors`
        are the changes in that log at the trial plans. `weight` multiplies each type's column.
        """
        a, sizes = self._anchor[self._order], self._problem.sizes[self._order]
        bend = sizes * (self._problem.b[self._order] + (sizes - 1) / 2) / a
        share = -np.expm1(ratios[2] - errors[2])
        # Bound the rate at which log F falls with log a. A convex function's slope lies between its
        # secants on either side. For log F + K / a, the third derivative is at most max(m, 2) times
        # the second, as for any distribution of degrees up to m, which says nearly where between.
        moves = np.array([self._steps, -self._steps])
        widths = np.log1p(moves / a)
        plain, curved = -ratios[:2] / widths, moves / (a + moves) / widths - 1
        error = (errors[:2] / abs(widths) + _ROUNDING * abs(plain)).max(axis=0)
        ahead, behind = plain + bend * curved
        doubt = np.exp(np.maximum(sizes, 2) * (widths[0] - widths[1]) * np.array([[-1], [1]]))
        ends = ahead + (behind - ahead) / (1 - doubt * widths[1] / widths[0])
        # For a type with a small share, fewer times K / a make log F convex: closer secants still.
        slight = bend * np.minimum(share + abs(ratios[1]) + errors[1], 1)
        lowest, highest = plain + slight * curved
        least = np.maximum(ends.min(axis=0) - _ROUNDING * bend, lowest - _ROUNDING * slight) - error
        most = np.minimum(ends.max(axis=0) + _ROUNDING * bend, highest + _ROUNDING * slight) + error
        slopes, bend = np.maximum([least, most], 0), bend * share
        if weight is not None:  # the sections' weights are rounded, so each use takes the safe end
            low, high = weight * (1 - 2 * TOLERANCE), weight * (1 + 2 * TOLERANCE)
            slopes, bend = slopes * [low, high], bend * high
        columns = np.zeros((3, len(self._anchor)))
        columns[:, self._order] = [*(slopes + bend), bend]
        return columns
