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

A sum of one falling curve for each type, and its least value within a budget.

What a relaxation leaves of a box: narrower sides, and at last a list of plans.

A plan's excess is how far its net curves lie above their floors, in all. It can be as good as the
cutoff only if that is within the gap between the relaxation's bound and the minorant's level.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.planning.further_tests.lower_probability import PERFECT, Counts
from npi_fast.planning.further_tests.problem import (
    GREATEST_ODDS,
    TOLERANCE,
    Problem,
    Score,
    log_ratio,
)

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


_BEST_OF_TOO_MANY = 64
_POWERS = np.linspace(0, 1, 48)[:, None]


def narrowed(
    curves: Curves, relaxed: Relaxation, gap: float, least: Counts, most: Counts
) -> tuple[Counts, Counts]:
    """The box without the ends of its sides whose excess alone is past the gap."""
    offsets, middle = np.rint((most - least + 1.0) ** _POWERS), relaxed.under
    # With every local minimum among the marks, what lies between two is no lower than both.
    dips = curves.dips(relaxed.rates, least, most)
    counts = np.vstack([dips, middle - offsets, middle + offsets, most]).clip(least, most)
    inside = curves.net(counts, relaxed.rates) - relaxed.floors <= gap
    first = np.min(counts, axis=0, where=inside, initial=np.inf)
    last = np.max(counts, axis=0, where=inside, initial=-np.inf)
    return (
        np.where(counts < first, counts + 1, least).max(axis=0).astype(np.int64),
        np.where(counts > last, counts - 1, most).min(axis=0).astype(np.int64),
    )


def listed(
    problem: Problem,
    curves: Curves,
    relaxed: Relaxation,
    gap: float,
    box: tuple[Counts, Counts],
    budget: int,
    twins: Sequence[Counts],
    limit: int,
) -> tuple[Counts, bool]:
    """The plans within the gap, and whether that is all of them, or they pass `limit` and these are a few.

    More tests never hurt, so the type with the widest range takes what the others leave.
    """
    least, most = box
    *order, last = np.argsort(most - least, kind="stable")
    reach = min(limit // 2, int((most - least)[order].max(initial=0)))
    counts = relaxed.under.clip(least, most) + np.arange(-reach, reach + 1)[:, None]
    excesses = curves.net(counts.clip(least, most), relaxed.rates) - relaxed.floors
    is_whole = bool(((counts[0] <= least) & (counts[-1] >= most))[order].all())
    plans, sums, placed = least[None].copy(), np.zeros(1), np.zeros(len(least), bool)
    sets = {kind: kinds for kinds in twins for kind in kinds}
    for kind in order:
        placed[kind] = True
        if least[kind] == most[kind]:
            continue
        problem.clock.check()
        limit = limit if is_whole else min(limit, _BEST_OF_TOO_MANY)
        own = np.flatnonzero((least[kind] <= counts[:, kind]) & (counts[:, kind] <= most[kind]))
        own = own[np.argsort(excesses[own, kind], kind="stable")]
        choices = np.searchsorted(excesses[own, kind], gap - sums, side="right")
        while choices.sum() > 4 * limit and gap > 1e-300:
            gap, is_whole = gap / 2, False
            choices = np.searchsorted(excesses[own, kind], gap - sums, side="right")
        rows = np.repeat(np.arange(len(plans)), choices)
        picked = own[np.arange(len(rows)) - (np.cumsum(choices) - choices)[rows]]
        sums, kept = sums[rows] + excesses[picked, kind], np.ones(len(rows), bool)
        if (kinds := sets.get(kind)) is not None:  # earlier twins have no fewer
            for before in kinds[placed[kinds] & (kinds < kind)][-1:]:
                kept &= plans[rows, before] >= counts[picked, kind]
            for after in kinds[placed[kinds] & (kinds > kind)][:1]:
                kept &= plans[rows, after] <= counts[picked, kind]
        chosen = np.flatnonzero(kept)
        if len(chosen) > limit:
            chosen, is_whole = chosen[np.argsort(sums[chosen], kind="stable")[:limit]], False
        plans, sums = plans[rows[chosen]], sums[chosen]
        plans[:, kind] = counts[picked[chosen], kind]
    more = (budget - problem.cost(plans)) // problem.prices[last]
    plans = plans[more >= 0]
    plans[:, last] += np.minimum(more[more >= 0], int(most[last] - least[last])).astype(np.int64)
    return plans, is_whole


_RELATIVE_STEP = 1e-4  # balances a slope's rounding, 1e-12 / step, with its truncation, step²
_ODDS_FOR_SECTIONS = 300  # log odds within which no section's weight leaves the range of floats
_ROUNDING = 4e-15  # of a few operations on floats


@dataclass
class Tangents(Curves):
    """With a successes, bend · (a - anchor) / a - slope · log(a / anchor).

    The slope is known only within limits, so each side of the anchor takes the safe one. Such a
    curve rises at first, which F never does, so it is held level up to its peak.
    """

    left: Floats
    right: Floats
    bend: Floats  # 0 for a type whose curve is level throughout

    @cached_property
    def _base(self) -> Floats:
        return np.maximum(self.anchor, 1.0)

    @cached_property
    def _peaks(self) -> Floats:
        return np.where(self.left > 0, np.ceil(self._base * (self.bend / self.left)).clip(1), 1)

    def values(self, plans: NDArray[Any]) -> Floats:
        a = np.maximum(plans, self._peaks)
        d = a - self._base
        logs = np.copysign(np.log1p(abs(d) / np.minimum(a, self._base)), d)
        found: Floats = self.bend * d / a - np.where(d < 0, self.left, self.right) * logs
        return found

    def _turning_points(self, rates: Floats) -> list[Floats]:
        left, right = (
            (slope + np.sqrt((slope**2 - 4 * rates * self.bend * self.anchor).clip(0)))
            / (2 * rates)
            for slope in (self.left, self.right)
        )
        return [np.minimum(left, self.anchor), np.maximum(right, self.anchor)]


class Minorant(NamedTuple):
    """In its box, every plan that is as good as the cutoff has curves that sum to at most `level`."""

    curves: Tangents
    level: float
    noise: float  # the part of the level that only allows for rounding


def log_ratios(
    problem: Problem, plans: Counts, cutoff: Score, exact: bool
) -> tuple[Floats, Floats] | None:
    """The logarithm of F over that of the first plan, for the others and the cutoff; and its error."""
    if exact:
        values = []
        for plan in plans:
            if (value := problem.exact(plan)) is None or cutoff.exact is None:
                return None
            values.append(value)
        ratios = np.array([log_ratio(value, values[0]) for value in (*values[1:], cutoff.exact)])
        return ratios, _ROUNDING * abs(ratios) + 1e-300
    odds = np.append(problem.odds(plans), cutoff.odds)
    is_plan = np.append((plans != PERFECT).all(axis=1), True)
    if odds[is_plan].min() <= -GREATEST_ODDS or cutoff.odds >= GREATEST_ODDS:
        return None
    return _ratios_of(odds[1:], odds[0])


def _ratios_of(odds: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """The logarithm of F over a reference, and its error, from the log odds of both."""
    odds = np.where(odds <= -GREATEST_ODDS, -np.inf, odds)
    works = np.exp(-np.logaddexp(0, np.minimum(odds, reference)))
    ratios = np.logaddexp(0, -reference) - np.logaddexp(0, -odds)
    return ratios, TOLERANCE * works + np.exp(-GREATEST_ODDS)


def _slopes(
    a: Counts,
    steps: Counts,
    sizes: Floats,
    bend: Floats,
    share: Floats,
    ratios: Floats,
    errors: Floats,
) -> tuple[Floats, Floats]:
    """The least and greatest rate at which log F can be falling with log a.

    A convex function's slope lies between its secants on either side. For log F + K / a, the third
    derivative is at most max(m, 2) times the second, as for any distribution of degrees up to m,
    and that says nearly where between them. For a type with a small share, fewer times K / a make
    log F convex, and those secants may be closer still.
    """
    moves = np.array([steps, -steps])
    widths = np.log1p(moves / a)
    plain, curved = -ratios / widths, moves / (a + moves) / widths - 1
    error = (errors / abs(widths) + _ROUNDING * abs(plain)).max(axis=0)
    slight = bend * np.minimum(share + abs(ratios[1]) + errors[1], 1)
    lowest, highest = plain + slight * curved
    ahead, behind = plain + bend * curved
    doubt = np.exp(np.maximum(sizes, 2) * (widths[0] - widths[1]) * np.array([[-1], [1]]))
    ends = ahead + (behind - ahead) / (1 - doubt * widths[1] / widths[0])
    return (
        np.maximum(ends.min(axis=0) - _ROUNDING * bend, lowest - _ROUNDING * slight) - error,
        np.minimum(ends.max(axis=0) + _ROUNDING * bend, highest + _ROUNDING * slight) + error,
    )


class _Probes(NamedTuple):
    """The plans around an anchor whose values give its curves."""

    anchor: Counts
    order: Counts  # the types that have a slope, the least important first
    steps: Counts  # one for each of those

    def around(self, bases: Counts) -> Counts:
        """From a base for each type: a step up, a step down, and perfect with all before it."""
        rows, plans = np.arange(len(self.order)), np.array([bases] * 3)
        plans[0, rows, self.order] += self.steps
        plans[1, rows, self.order] -= self.steps
        plans[2][:, self.order] = np.where(np.tri(len(rows)), PERFECT, bases[:, self.order])
        return plans.reshape(-1, len(self.anchor))

    def curves(
        self, problem: Problem, ratios: Floats, errors: Floats, weights: Floats | None = None
    ) -> Tangents:
        """From the three rows of ratios that `around` leads to."""
        a, sizes = self.anchor[self.order], problem.sizes[self.order]
        bend = sizes * (problem.b[self.order] + (sizes - 1) / 2) / a
        share = -np.expm1(ratios[2] - errors[2])
        slopes = np.maximum(_slopes(a, self.steps, sizes, bend, share, ratios[:2], errors[:2]), 0)
        bend *= share
        if weights is not None:  # these are rounded, so each use takes the safe end
            low, high = weights * (1 - 2 * TOLERANCE), weights * (1 + 2 * TOLERANCE)
            slopes, bend = slopes * [low, high], bend * high
        columns = np.zeros((3, len(self.anchor)))
        columns[:, self.order] = [*(slopes + bend), bend]
        return Tangents(self.anchor, *columns)


def _as_a_whole(problem: Problem, probes: _Probes, cutoff: Score, exact: bool) -> Minorant | None:
    plans = np.vstack(
        [probes.anchor, probes.around(np.tile(probes.anchor, (len(probes.order), 1)))]
    )
    if (found := log_ratios(problem, plans, cutoff, exact)) is None:
        return None
    ratios, errors = (values[:-1].reshape(3, -1) for values in found)
    level, noise = (float(values[-1]) for values in found)
    return Minorant(probes.curves(problem, ratios, errors), level + noise, noise)


def _by_sections(problem: Problem, probes: _Probes, cutoff: Score) -> Minorant | None:
    sections = problem.records.sections[problem.kinds]
    present, own = np.unique(sections[probes.order], return_inverse=True)
    if len(present) < 2:
        return None
    bases = np.where(sections == present[:, None], probes.anchor, PERFECT)
    odds = np.append(cutoff.odds, problem.odds(np.vstack([probes.anchor, bases])))
    if abs(odds).max() > _ODDS_FOR_SECTIONS:
        return None
    around = problem.odds(probes.around(bases[own])).reshape(3, -1)
    if around[:2].min() <= -GREATEST_ODDS:
        return None
    # In units of the anchor's odds, a change of hazard is nearly one of log F.
    weights, hazards = np.exp(odds - odds[1]), np.logaddexp(0, odds) * np.exp(-odds[1])
    noise = 2 * TOLERANCE * np.exp(-np.logaddexp(0, -odds[:2].max()) - odds[1])
    total = hazards[2:].sum() * (1 + 2 * TOLERANCE)
    level = total * np.log1p(max((hazards[0] - hazards[1] + noise) / total, -0.99))
    curves = probes.curves(problem, *_ratios_of(around, odds[2:][own]), weights[2:][own])
    return Minorant(curves, float(level), float(noise))


def minorant(
    problem: Problem,
    box: tuple[Counts, Counts],
    point: Counts,
    rates: Floats,
    cutoff: Score,
    exact: bool,
) -> Minorant | None:
    """One that is tight at `point`; None if the arithmetic that was asked for cannot give one.

    `rates` are a guess at what a test of each type gains there. A type that has no room for a
    slope is put at the top of the box, where it does the most good.
    """
    least, most = box
    sloped = (least < most) & (point > 1) & (point < problem.most)
    anchor = np.where(sloped, point, most)
    order = np.flatnonzero(sloped)[np.argsort((rates * point)[sloped], kind="stable")]
    steps = 1 if exact else (anchor * _RELATIVE_STEP).astype(np.int64).clip(1)
    steps = np.minimum(steps, problem.most - anchor)
    probes = _Probes(anchor, order, steps[order])
    found = None if exact else _by_sections(problem, probes, cutoff)
    return found or _as_a_whole(problem, probes, cutoff, exact)
