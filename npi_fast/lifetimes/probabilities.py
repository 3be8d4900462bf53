"""At least k of m future units outlive a time.

The next unit fails after one time, and by another.

Each mass lies in the open gap from 0, or from an observation, to the next failure. With U the upper
curve, those that begin at x or later add up to U(x) · ρ / (ρ + 1), where ρ counts x's rivals: the
units that lasted until x. At 0 and at a failure, where a gap begins anyway, they add up to U(x).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.exact.lifetimes import at_least
from npi_fast.exact.rational import lower_probability
from npi_fast.lifetimes.records import Integers, Record
from npi_fast.lifetimes.survivors import (
    March,
    check_steps,
    distinct,
    extent_of,
    moments_under,
    steps_of,
)
from npi_fast.voting import points
from npi_kernels.lifetimes import next_unit

_NO_RIVALS = -1.0


class Span(NamedTuple):
    """The upper probability is U(start) - U(stop) · ρ / (ρ + 1), and the lower, if it is above 0,
    U(start) · ρ / (ρ + 1) - U(stop)."""

    starts: Integers  # rows until each end
    stops: Integers
    start_rivals: Floats
    stop_rivals: Floats
    first_at_risk: Floats  # before the first failure after the start
    failures: Floats  # between the two ends
    is_bounded: Floats  # 0 where the stop is infinite, and U with it


def _rivals(record: Record, t: Floats, rows: Integers) -> Floats:
    if not record.n:
        return np.where(t == 0, _NO_RIVALS, 0.0)
    last = np.maximum(rows - 1, 0)
    is_observed = record.times[last] == t
    begins_gap = (t == 0) | (is_observed & (record.failed[last] > 0))
    return np.where(begins_gap, _NO_RIVALS, record.beyond[rows - is_observed])


def _span(record: Record, start: Floats, stop: Floats) -> Span:
    starts, stops, until = record.rows_until(start), record.rows_until(stop), record.failures_until
    first = np.searchsorted(until, until[starts], "right") - 1
    # The last gap ends at infinity, as though at one more failure, with none at risk.
    failures = until[stops] - until[starts] + np.isinf(stop).astype(float)
    rivals = _rivals(record, start, starts), _rivals(record, stop, stops)
    return Span(
        starts, stops, *rivals, record.beyond[first], failures, np.isfinite(stop).astype(float)
    )


def interval_chances(record: Record, start: Floats, stop: Floats) -> Floats:
    """Rows of the lower and the upper probability, for flat cases."""
    found, span = np.empty((2, len(start))), _span(record, start, stop)
    high, low = record.long_upper_curve
    next_unit.between(high, low, *span, *found)
    found[:, start == stop] = 0.0
    return found


def _from_there_on(upper: mpq, rivals: float) -> mpq:
    return upper if rivals == _NO_RIVALS else upper * int(rivals) / (int(rivals) + 1)


def exact_interval_chances(record: Record, start: Floats, stop: Floats) -> NDArray[Any]:
    found, span = np.full((2, len(start)), mpq(0), object), _span(record, start, stop)
    laws, places = distinct(2 * np.concatenate([span.starts, span.stops]) + 1)
    curve = [mean for (mean,) in moments_under(record, laws, range(1, 2))]
    for case in np.flatnonzero(start < stop).tolist():
        before, after = curve[places[case]], curve[places[len(start) + case]]
        after *= int(span.is_bounded[case])
        found[0, case] = max(_from_there_on(before, span.start_rivals[case]) - after, mpq(0))
        found[1, case] = before - _from_there_on(after, span.stop_rivals[case])
    return found


# Up to here a march takes a millisecond. It rounds correctly, so no curve rises by a last digit.
_FEW_STEPS = 2e5
_STEPS_FOR_A_MARCH = 2e4  # starting one takes as long


def _alike(keys: Integers) -> Iterator[Integers]:
    """The places of each distinct key."""
    order = np.argsort(keys, kind="stable")
    return iter(np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else [])


def _both_laws(rows: Integers) -> Integers:
    return np.concatenate([2 * rows, 2 * rows + 1])


def _from_counts(record: Record, rows: Integers, m: Integers, k: Integers, failure: bool) -> Floats:
    case = record.n, record.beyond[rows], m, k
    if failure:
        return np.array([points.upper_failure(*case), points.lower_failure(*case)])
    return np.array(points.bounds(*case))


def _steps(record: Record, rows: Integers, m: int, spares: Integers) -> tuple[float, int]:
    depth = int(spares.max())
    return _STEPS_FOR_A_MARCH + steps_of(record, m, depth, *extent_of(rows)), depth


def _marched(record: Record, rows: Integers, m: int, spares: Integers, failure: bool) -> Floats:
    depth = int(spares.max())
    own = None if spares.min() == depth else np.tile(spares, 2)
    return March(record, m, depth).chances(_both_laws(rows), own)[:, int(failure)].reshape(2, -1)


def chances(record: Record, rows: Integers, m: Integers, k: Integers, failure: bool) -> Floats:
    """Under the lower law and the upper, for flat cases: the chance of working, or of failing."""
    found = np.full((2, len(rows)), float(not failure))
    needed = np.flatnonzero(k)
    is_counted = rows[needed] <= record.uncensored_rows
    if is_counted.any():
        counted = needed[is_counted]
        is_small = m[counted].min() == m[counted].max() and (
            _steps(record, rows[counted], int(m[counted[0]]), (m - k)[counted])[0] <= _FEW_STEPS
        )
        if not is_small:
            found[:, counted] = _from_counts(record, rows[counted], m[counted], k[counted], failure)
            needed = needed[~is_counted]
    groups = [needed[places] for places in _alike(m[needed])]
    sizes = [_steps(record, rows[x], int(m[x[0]]), m[x] - k[x]) for x in groups]
    check_steps(sum(steps for steps, _ in sizes), max((depth for _, depth in sizes), default=0))
    for x in groups:
        found[:, x] = _marched(record, rows[x], int(m[x[0]]), m[x] - k[x], failure)
    return found


def exact_chances(record: Record, rows: Integers, m: Integers, k: Integers) -> NDArray[Any]:
    """Of working, as `chances` gives them."""
    found = np.full((2, len(rows)), mpq(1), object)
    for case in np.flatnonzero(is_counted := rows <= record.uncensored_rows).tolist():
        s, sizes = int(record.beyond[rows[case]]), (int(m[case]), int(k[case]))
        found[:, case] = [lower_probability(record.n, s + upper, *sizes) for upper in (0, 1)]
    rest = np.flatnonzero(~is_counted & (k > 0))
    for same_m in (rest[places] for places in _alike(m[rest])):
        for cases in (same_m[places] for places in _alike(k[same_m])):
            units, needed = int(m[cases[0]]), int(k[cases[0]])
            laws, places = distinct(_both_laws(rows[cases]))
            means = moments_under(record, laws, range(needed, units + 1))
            values = np.array([at_least(x, units, needed) for x in means], object)
            found[:, cases] = values[places].reshape(2, -1)
    return found
