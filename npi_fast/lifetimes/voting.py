"""At least k of m future units outlive a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.exact.lifetimes import at_least
from npi_fast.exact.rational import lower_probability
from npi_fast.lifetimes.moments import moments_under
from npi_fast.lifetimes.records import Integers, Record
from npi_fast.lifetimes.survivors import March, check_steps, distinct, extent_of, steps_of
from npi_fast.voting import points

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
