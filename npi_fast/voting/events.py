"""The lower and upper probabilities that the number of working components lies in a given set."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from npi_fast.arrays import overloads
from npi_fast.arrays.batches import Box, as_array, boxes, even_slices, index_in, kernel_columns
from npi_fast.arrays.checked import Floats, as_count_array, broadcast_counts, checked_columns
from npi_fast.arrays.kinds import Arguments, apply_for_several
from npi_fast.arrays.outputs import allocate
from npi_fast.arrays.overloads import typed_as
from npi_fast.arrays.threads import check_threads, run_tasks, stop_if_cancelled
from npi_fast.core.arguments import OMITTED, as_count, given_arguments
from npi_fast.core.results import Bounds
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.exact import outcomes as outcome_sets
from npi_kernels.distributions.events import single_outcomes, subtracted_run, summed_runs
from npi_kernels.points.bounds import points

_MOST_SUMMED = 10**9  # outcomes of one run, at about 10 ns each
_LONG_RUN = 2**12  # from here on, a difference of tails is tried first
_TERMS_A_CALL = 2**18  # at most 0.2 s, where each needs a fresh start


def _runs_of(outcomes: Any) -> Floats:
    """A set of counts as runs of consecutive values: a row of the runs' starts, and one of ends."""
    if outcome_sets.is_one_run(outcomes):
        return np.array(outcome_sets.runs_of(outcomes), np.float64).T
    if hasattr(outcomes, "__array__"):
        listed = np.atleast_1d(as_array("outcomes", outcomes))
        outcome_sets.check_listed(listed.size)
    else:
        members = outcome_sets.listed_outcomes(outcomes)
        if not set(map(type, members)) <= {int, float, np.int64}:
            members = [as_count("outcomes", x, (i,)) for i, x in enumerate(members)]
        listed = np.array(members)
    if listed.ndim > 1:
        raise ArgumentTypeError(f"outcomes must be one flat set, not of shape {listed.shape}")
    if not listed.size:
        return np.empty((2, 0))
    values = np.sort(as_count_array("outcomes", listed))
    gaps = np.flatnonzero(np.diff(values) > 1)
    return np.array([values[np.append(0, gaps + 1)], values[np.append(gaps, -1)]])


def _long_run(cases: list[Floats], before: float, first: float, last: float) -> Floats:
    """One range's share of the bounds on the probability that the number working is in a set.

    The set includes `first` to `last`, and `before` is its greatest member below those, or -1.
    `cases` is n, s, m. The result has a row for the lower probability and one for the upper.
    """
    n, s, m = cases
    found, count = np.empty((2, n.size)), int(last - first) + 1
    stop_if_cancelled()
    subtracted_run(n, s, m, before, first, last, found[0], found[1])
    for i in np.flatnonzero(np.isnan(found).any(axis=0)):  # the subtraction lost too many digits
        if count > _MOST_SUMMED:
            raise TooLargeError(
                f"the outcomes {first:.0f} to {last:.0f} hold so little of the probability that they "
                f"must be summed one by one, and the limit for that is {_MOST_SUMMED:,} outcomes"
            )
        found[:, i], one = 0, slice(i, i + 1)
        for piece in even_slices(count, _TERMS_A_CALL):
            stop_if_cancelled()
            run = np.array([[before], [first], [first + piece.start], [first + piece.stop - 1]])
            summed_runs(n[one], s[one], m[one], *run, *found[:, one])
    return found


def _use_point_kernel(cases: list[Floats], first: float, last: float, found: Floats) -> None:
    """Put bounds on P(`first` to `last` work) in `found`, where `first` is 0 or `last` is m."""
    n, s, m = cases
    failure = bool(first == 0)
    chosen = m > last if failure else m == last
    if chosen.any():
        k = np.full(n.size, last + 1 if failure else first)
        columns, values = kernel_columns([x[chosen] for x in (n, s, m, k)]), np.empty(chosen.sum())
        for upper in (False, True):
            points(*columns, upper, failure, False, values)
            found[int(upper ^ failure), chosen] = values
    if failure:
        found[:, last == m] = 1


def _on_arrays(given: Arguments, threads: int | None, runs: Floats) -> list[Any]:
    arrays, shape = broadcast_counts(given)
    both = allocate((2, *shape), np.float64, "split the batch")
    first, last = runs
    before = np.append(-1.0, last)[:-1]
    long = last - first >= _LONG_RUN
    short = np.array([before, first, first, last]).compress(~long, axis=1)
    ends = np.cumsum(short[3] - short[2] + 1)
    terms = int(ends[-1]) if ends.size else 0
    pieces = np.split(short, np.searchsorted(ends, range(_TERMS_A_CALL, terms, _TERMS_A_CALL)), 1)

    def fill(box: Box) -> None:
        n, s, m = cases = checked_columns(arrays, box)
        if last.size and (too_few := m < last[-1]).any():
            place = int(too_few.argmax())
            outcome_sets.check_greatest(int(last[-1]), int(m[place]), index_in(box, place))
        found = np.zeros((2, n.size))
        for piece in pieces:
            stop_if_cancelled()
            summed_runs(n, s, m, *piece, *found)
        for i in np.flatnonzero(long):
            found += _long_run(cases, before[i], first[i], last[i])
        np.clip(found, 0, 1, out=found)
        if last.size:
            # With no successes every interval holds 0, and with no failures every one holds m.
            found[1, ((s == 0) & (first[0] == 0)) | ((s == n) & (last[-1] == m))] = 1
        if last.size == 1:
            _use_point_kernel(cases, first[0], last[0], found)
        both[:, *box].reshape(2, -1)[:] = found.min(axis=0), found[1]

    run_tasks(fill, boxes(shape, max(_TERMS_A_CALL // (terms + 16), 1)), threads)
    return [*both] if shape else both.tolist()


def bounds_of_runs(n: int, s: int, m: int, runs: Floats) -> Bounds[float]:
    """Bounds on the chance that the number working is in any range runs[0, i] to runs[1, i]."""
    return Bounds(*_on_arrays({"n": n, "s": s, "m": m}, None, runs))


@typed_as(overloads.EventBounds)
def event_bounds(
    n: ArrayLike,
    s: ArrayLike = OMITTED,
    m: ArrayLike = OMITTED,
    outcomes: Iterable[int] | int = OMITTED,
    *,
    failures: ArrayLike = OMITTED,
    threads: int | None = None,
) -> Bounds[Any]:
    """The lower and upper probability that the number of working components is among `outcomes`.

    Parameters
    ----------
    n, s, m, failures, threads
        As for `lower`.
    outcomes : iterable of int
        One set of numbers from 0 to m, for every case. Order and repeats do not matter. A `range`
        of step 1 may have any length, and anything else up to 10,000,000 members.

    Returns
    -------
    Bounds
        Floats if n, s and m are scalars. pandas, xarray and Dask input gives its own kind.

    Examples
    --------
    >>> low, high = npi.event_bounds(4, 3, 5, [2, 3])
    >>> round(low, 4), round(high, 4)
    (0.1746, 0.5556)
    """
    given = given_arguments(n=n, s=s, failures=failures, m=m, outcomes=outcomes)
    compute = partial(_on_arrays, runs=_runs_of(given.pop("outcomes")))
    check_threads(threads)
    return Bounds(*apply_for_several(compute, given, [np.float64] * 2, threads))


def outcome_bounds(
    n: ArrayLike,
    s: ArrayLike = OMITTED,
    m: int = OMITTED,
    *,
    failures: ArrayLike = OMITTED,
    threads: int | None = None,
) -> Bounds[Floats]:
    """The lower and upper probabilities that exactly 0, 1, ..., m components work.

    Parameters
    ----------
    n, s, failures, threads
        As for `lower`.
    m : int
        One number, since it sets the length of the result.

    Returns
    -------
    Bounds
        Two arrays, with a last axis of length m + 1 after the axes of n and s.

    Examples
    --------
    >>> npi.outcome_bounds(2, 1, 2).upper.round(3)
    array([0.5  , 0.667, 0.5  ])
    """
    given = given_arguments(n=n, s=s, failures=failures, m=m)
    m = as_count("m", given.pop("m"))
    check_threads(threads)
    arrays, shape = broadcast_counts(given)
    lower, upper = allocate((2, *shape, m + 1), np.float64, "use event_bounds for some outcomes")

    def fill(box: Box) -> None:
        tested, worked = checked_columns(arrays, box[:-1])
        rows = lower[box].reshape(-1), upper[box].reshape(-1)
        single_outcomes(tested, worked, float(m), float(box[-1].start), *rows)

    run_tasks(fill, boxes(lower.shape, _TERMS_A_CALL), threads)
    return Bounds(lower, upper)
