"""What lifetimes say of future units: that k of m outlive a time, or the next fails in an interval.

Each function takes checked, flat cases, and gives a row for the lower curve and one for the upper.
"""

from typing import Any

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.exact.lifetimes import at_least
from npi_fast.exact.rational import lower_probability
from npi_fast.lifetimes import survivors
from npi_fast.lifetimes.risk_tables import Integers, RiskTable
from npi_fast.voting import points
from npi_kernels.lifetimes import next_unit

# Up to here a march takes a millisecond. It rounds correctly, so no curve rises by a last digit.
_FEW_STEPS = 2e5
_STEPS_FOR_A_MARCH = 2e4  # starting one takes as long
_BEGINS_GAP = -1.0  # in place of the number at risk, at 0 and at a failure


def _groups(cases: Integers, keys: Integers) -> list[Integers]:
    ordered = cases[np.argsort(keys[cases], kind="stable")]
    return np.split(ordered, np.flatnonzero(np.diff(keys[ordered])) + 1) if len(cases) else []


def _both_curves(rows: Integers) -> Integers:
    """Survival curve indices: 2i (lower curve) for each i in `rows`, then 2i + 1 (upper curve)."""
    return np.concatenate([2 * rows, 2 * rows + 1])


def voting(table: RiskTable, failure: bool, rows: Integers, m: Integers, k: Integers) -> Floats:
    """The probabilities that at least k of m future units outlive a time, or with `failure` fewer.

    `rows` says how many distinct observed times come up to each case's time.
    """
    found, spares = np.full((2, len(rows)), float(not failure)), m - k

    def steps(cases: Integers) -> float:
        """The work of computing k-of-m survival from the lifetimes, for cases of equal m."""
        size = int(m[cases[0]]), int(spares[cases].max()), *survivors.march_extent(rows[cases])
        return _STEPS_FOR_A_MARCH + survivors.march_steps(table, *size)

    cases = np.flatnonzero(k)
    is_uncensored = rows[cases] <= table.uncensored_rows
    plain = cases[is_uncensored]  # their lifetimes are no more than counts of successes
    if len(plain) and (np.ptp(m[plain]) or steps(plain) > _FEW_STEPS):
        counts = table.n, table.at_risk[rows[plain]], m[plain], k[plain]
        if failure:
            found[:, plain] = points.upper_failure(*counts), points.lower_failure(*counts)
        else:
            found[:, plain] = points.bounds(*counts)
        cases = cases[~is_uncensored]
    groups = _groups(cases, m)
    survivors.check_march_size(sum(map(steps, groups)), int(spares[cases].max(initial=0)))
    for group in groups:
        own = spares[group]
        march = survivors.ThinningMarch(table, int(m[group[0]]), int(own.max()))
        tails = march.tails(_both_curves(rows[group]), np.tile(own, 2) if np.ptp(own) else None)
        found[:, group] = tails[:, int(failure)].reshape(2, -1)
    return found


def exact_voting(
    table: RiskTable, failure: bool, rows: Integers, m: Integers, k: Integers
) -> NDArray[Any]:
    """Exact bounds on the chance that at least k of m units outlive a time (if `failure`, fewer).

    `rows` says how many distinct observed times come up to each case's time.
    """
    found = np.full((2, len(rows)), mpq(1), object)
    for case in np.flatnonzero(is_uncensored := rows <= table.uncensored_rows).tolist():
        s, sizes = int(table.at_risk[rows[case]]), (int(m[case]), int(k[case]))
        found[:, case] = [lower_probability(table.n, s + upper, *sizes) for upper in (0, 1)]
    for same_m in _groups(np.flatnonzero(~is_uncensored & (k > 0)), m):
        for cases in _groups(same_m, k):
            units, needed = int(m[cases[0]]), int(k[cases[0]])
            indices, inverse = survivors.unique_indices(_both_curves(rows[cases]))
            moments = survivors.moments_at(table, indices, range(needed, units + 1))
            values = np.array([at_least(x, units, needed) for x in moments], object)
            found[:, cases] = values[inverse].reshape(2, -1)
    return 1 - found if failure else found


def _locate(table: RiskTable, t: Floats) -> tuple[Integers, Floats]:
    """For each t, how many distinct observed times are ≤ t, and how many units lasted until t."""
    # The number of units is replaced by `_BEGINS_GAP` (-1) where t is 0 or the time of a failure.
    rows = table.rows_until(t)
    if not table.n:
        return rows, np.where(t == 0, _BEGINS_GAP, 0.0)
    last = np.maximum(rows - 1, 0)
    is_observed = table.times[last] == t
    begins_gap = (t == 0) | (is_observed & (table.failures[last] > 0))
    return rows, np.where(begins_gap, _BEGINS_GAP, table.at_risk[rows - is_observed])


def between(table: RiskTable, start: Floats, stop: Floats) -> Floats:
    """The lower and upper probabilities that the next unit fails after `start`, and by `stop`."""
    # Each probability mass lies in the open gap from 0, or an observation, to the next failure.
    # With U the upper curve and r units at risk at x, the masses that begin at x or later add up to
    # M(x) = U(x) · r / (r + 1); at 0 and at a failure, where a gap begins anyway, M(x) = U(x). The
    # upper probability is U(start) - M(stop), and the lower is M(start) - U(stop), or else 0.
    (starts, start_at_risk), (stops, stop_at_risk) = _locate(table, start), _locate(table, stop)
    until, found = table.failures_until, np.empty((2, len(start)))
    # The number at risk before the first failure after the start.
    first_at_risk = table.at_risk[np.searchsorted(until, until[starts], "right") - 1]
    # The last gap ends at infinity, where U is 0, as though at one more failure with none at risk.
    is_bounded = np.isfinite(stop).astype(float)
    failures = until[stops] - until[starts] + (1 - is_bounded)
    (high, low), at_risk = table.upper_pairs, (start_at_risk, stop_at_risk, first_at_risk)
    next_unit.between(high, low, starts, stops, *at_risk, failures, is_bounded, *found)
    found[:, start == stop] = 0.0
    return found


def exact_between(table: RiskTable, start: Floats, stop: Floats) -> NDArray[Any]:
    """The exact lower and upper probabilities that the next unit fails in (`start`, `stop`]."""
    found = np.full((2, len(start)), mpq(0), object)
    rows, at_risk = _locate(table, np.stack([start, stop]))
    indices, inverse = survivors.unique_indices(2 * rows.ravel() + 1)
    curve = [mean for (mean,) in survivors.moments_at(table, indices, range(1, 2))]
    for case in np.flatnonzero(start < stop).tolist():
        before = curve[inverse[case]]
        after = curve[inverse[len(start) + case]] * int(stop[case] < np.inf)
        shares = [1 if r == _BEGINS_GAP else mpq(int(r), int(r) + 1) for r in at_risk[:, case]]
        found[:, case] = max(before * shares[0] - after, mpq(0)), before - after * shares[1]
    return found
