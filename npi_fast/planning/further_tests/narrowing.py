"""What a relaxation leaves of a box: narrower sides, and at last a list of plans.

A plan's excess is how far its net curves lie above their floors, in all. It can be as good as the
cutoff only if that is within the gap between the relaxation's bound and the minorant's level.
"""

from collections.abc import Sequence

import numpy as np

from npi_fast.planning.further_tests.curves import Curves, Relaxation
from npi_fast.planning.further_tests.problem import Problem
from npi_fast.planning.further_tests.records import Counts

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
