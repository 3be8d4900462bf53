"""The next unit fails after one time, and by another.

Each mass lies in the open gap from 0, or from an observation, to the next failure. With U the upper
curve, those that begin at x or later add up to U(x) · ρ / (ρ + 1), where ρ counts x's rivals: the
units that lasted until x. At 0 and at a failure, where a gap begins anyway, they add up to U(x).
"""

from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.lifetimes.moments import moments_under
from npi_fast.lifetimes.records import Integers, Record
from npi_fast.lifetimes.survivors import distinct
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


def chances(record: Record, start: Floats, stop: Floats) -> Floats:
    """Rows of the lower and the upper probability, for flat cases."""
    found, span = np.empty((2, len(start))), _span(record, start, stop)
    high, low = record.long_upper_curve
    next_unit.between(high, low, *span, *found)
    found[:, start == stop] = 0.0
    return found


def _from_there_on(upper: mpq, rivals: float) -> mpq:
    return upper if rivals == _NO_RIVALS else upper * int(rivals) / (int(rivals) + 1)


def exact_chances(record: Record, start: Floats, stop: Floats) -> NDArray[Any]:
    found, span = np.full((2, len(start)), mpq(0), object), _span(record, start, stop)
    laws, places = distinct(2 * np.concatenate([span.starts, span.stops]) + 1)
    curve = [mean for (mean,) in moments_under(record, laws, range(1, 2))]
    for case in np.flatnonzero(start < stop).tolist():
        before, after = curve[places[case]], curve[places[len(start) + case]]
        after *= int(span.is_bounded[case])
        found[0, case] = max(_from_there_on(before, span.start_rivals[case]) - after, mpq(0))
        found[1, case] = before - _from_there_on(after, span.stop_rivals[case])
    return found
