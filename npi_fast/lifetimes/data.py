"""`Lifetimes`: the times of a test, and what they say of future units.

Checks of times, of which are censored, and of counts.
"""

from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from npi_fast.arrays import overloads
from npi_fast.arrays.batches import (
    are_counts,
    as_array,
    as_column,
    as_numbers,
    boxes,
    common_shape,
    first_index,
    flat_block,
)
from npi_fast.arrays.checked import Floats, broadcast_counts, checked_columns
from npi_fast.arrays.kinds import Arguments, apply_for_several, check_same_labels
from npi_fast.arrays.outputs import allocate
from npi_fast.arrays.overloads import typed_as
from npi_fast.arrays.unwrapping import is_from
from npi_fast.core.arguments import (
    LARGEST_COUNT,
    Index,
    as_count,
    as_flag,
    fault,
    is_missing,
    is_number,
    show,
)
from npi_fast.core.results import Bounds
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.lifetimes import probabilities
from npi_fast.lifetimes.records import Integers, Record

_ONLY_RIGHT = "left- and interval-censored data are not supported, only right-censored"
_OTHER_CENSORING = ("left", "interval", "l", "i", "-1", "2", "3")  # the numbers are in common use


def _as_double(name: str, value: Any, index: Index) -> float:
    if is_missing(value) or (isinstance(value, Decimal) and value.is_nan()):
        return np.nan
    if not is_number(value):
        pair = f"; {_ONLY_RIGHT}" * (hasattr(value, "left") or isinstance(value, tuple | list))
        raise fault(f"{name} must hold numbers, not {show(value)}{pair}", index, ArgumentTypeError)
    try:
        return float(value)
    except OverflowError:
        return np.inf if value > 0 else -np.inf


def as_times(name: str, value: Any, *, may_be_infinite: bool = True) -> Floats:
    given = as_array(name, value)
    if given.dtype.kind in "mM":
        raise ArgumentTypeError(
            f"{name} must hold numbers, not dates or durations; divide each duration by a unit, "
            'such as numpy.timedelta64(1, "h")'
        )
    if given.dtype.kind in "iuf":
        with np.errstate(over="ignore", under="ignore"):
            times = given.astype(np.float64, copy=False)
    else:
        if given.dtype.kind in "US":  # NumPy has made text of the numbers beside it too
            given = as_array(name, value, keep_types=True)
        doubles = [_as_double(name, x, index) for index, x in np.ndenumerate(given)]
        times = np.array(doubles, np.float64).reshape(given.shape)
    if times.size and not (times.min() >= 0 and (may_be_infinite or times.max() < np.inf)):
        index = first_index(~((times >= 0) & (may_be_infinite | (times < np.inf))))
        time = times[index]
        why = "missing" if time != time else "negative" if time < 0 else "infinite"
        advice = "; give a unit that still works its age, as censored" * (why == "infinite")
        rule = f"{name} must be {'finite, and ' * (not may_be_infinite)}from 0 on"
        raise fault(f"{rule}, but {show(given[index])} is {why}", index, advice=advice)
    return times


def _as_censored(value: Any) -> NDArray[np.bool_]:
    given = as_array("censored", value)
    if given.dtype == bool:
        return given
    if given.dtype.kind in "iuf":
        is_flag = (given == 0) | (given == 1)
    else:
        given = as_array("censored", value, keep_types=True)
        flags = (
            isinstance(x, bool | np.bool_) or (is_number(x) and x in (0, 1)) for x in given.flat
        )
        is_flag = np.fromiter(flags, bool, given.size).reshape(given.shape)
    if not is_flag.all():
        found = given[index := first_index(~is_flag)]
        word = str(found).casefold().replace("-c", " c").partition(" ")[0].removesuffix(".0")
        raise fault(
            "censored must be true or 1 where the unit still worked, and false or 0 where it "
            f"failed, but it is {show(found)}",
            index,
            advice=f"; {_ONLY_RIGHT}" * (word in _OTHER_CENSORING),
        )
    return given.astype(bool)


def _as_counts(value: Any) -> Floats:
    given = as_numbers("counts", value)
    counts = as_column(given.reshape(-1)).reshape(given.shape)
    if not (valid := are_counts(counts)).all():
        as_count("counts", given[index := first_index(~valid)], index)
    return counts.astype(np.float64, copy=False)


def _is_one_column(array: NDArray[Any]) -> bool:
    return array.shape[1:] in ((), (1,))


def _with_row_labels(column: Any) -> Any:
    """The headings of frames of one column differ, and only their rows must agree."""
    is_labelled = is_from(column, "pandas", "DataFrame") or is_from(column, "xarray", "DataArray")
    return column.squeeze(axis=1) if is_labelled and column.ndim == 2 else column


def _beside(name: str, column: NDArray[Any], rows: int) -> NDArray[Any]:
    """One value stands for all rows, but a column of one does not."""
    if not _is_one_column(column):
        raise ValueError(f"{name} must be one column, but its shape is {column.shape}")
    if column.ndim and len(column) != rows:
        short = name if len(column) < rows else "times"
        raise fault(
            f"the columns have different lengths: times has {rows:,} rows and {name} "
            f"{len(column):,}, so {short} has nothing",
            (min(rows, len(column)),),
        )
    return np.broadcast_to(column.reshape(-1), rows)


def as_columns(
    times: Any, censored: Any, counts: Any
) -> tuple[Floats, NDArray[np.bool_], Floats | None]:
    if is_from(times, "scipy.stats", "CensoredData"):
        raise ArgumentTypeError(
            f"give the times and censored as two columns, not a CensoredData; {_ONLY_RIGHT}"
        )
    if not _is_one_column(given := as_array("times", times)):
        raise ValueError(f"times must be one column, but its shape is {given.shape}; {_ONLY_RIGHT}")
    ages = as_times("times", times if given.dtype.kind in "US" else given, may_be_infinite=False)
    ages = ages.reshape(-1)
    flags = _beside("censored", _as_censored(False if censored is None else censored), len(ages))
    units = None if counts is None else _beside("counts", _as_counts(counts), len(ages))
    columns = {"times": times, "censored": censored, "counts": counts}
    check_same_labels({name: _with_row_labels(column) for name, column in columns.items()})
    if units is not None and units.sum() > LARGEST_COUNT:
        raise TooLargeError(f"the counts add up to {units.sum():,.0f}, past the limit of 1e15")
    return ages, flags, units


_BLOCK_CASES = 2**21  # each block marches from the first row, so they are few


def _results(shape: tuple[int, ...], exact: bool) -> NDArray[Any]:
    return allocate((2, *shape), object if exact else np.float64, "ask for fewer times at once")


def _as_pair(both: NDArray[Any]) -> Sequence[Any]:
    return [*both] if both.ndim > 1 else both.tolist()


def _voting(
    record: Record, failure: bool, exact: bool, given: Arguments, _: int | None
) -> Sequence[Any]:
    t, (sizes, own_shape) = as_times("t", given["t"]), broadcast_counts({x: given[x] for x in "mk"})
    whole = tuple(slice(0, length) for length in own_shape)
    m, k = (x.astype(np.int64).reshape(own_shape) for x in checked_columns(sizes, whole))
    shape = common_shape({"t": t, "m": m, "k": k})
    both = _results(shape, exact)
    if not exact and shape == t.shape and (m == 1).all() and (k == 1).all():
        record.fill_curves(t, failure, both)
    else:
        rows = record.rows_until(t)
        arrays = np.broadcast_to(rows, shape), np.broadcast_to(m, shape), np.broadcast_to(k, shape)
        for box in boxes(shape, _BLOCK_CASES):
            own, units, needed = (flat_block(x, box) for x in arrays)
            if exact:
                found = probabilities.exact_chances(record, own, units, needed)
                found = 1 - found if failure else found
            else:
                found = probabilities.chances(record, own, units, needed, failure)
            block = both[(slice(None), *box)]
            block[...] = found.reshape(block.shape)
    return _as_pair(both[::-1] if failure else both)


def _between(record: Record, exact: bool, given: Arguments, _: int | None) -> Sequence[Any]:
    ends = {name: as_times(name, value) for name, value in given.items()}
    shape = common_shape(ends)
    both, (start, stop) = _results(shape, exact), np.broadcast_arrays(*ends.values())
    if (is_reversed := np.asarray(start > stop)).any():
        index = first_index(is_reversed)
        found = f"start = {show(start[index])} and stop = {show(stop[index])}"
        raise fault(f"start must not exceed stop, but {found}", index)
    method = probabilities.exact_interval_chances if exact else probabilities.interval_chances
    for box in boxes(shape, _BLOCK_CASES):
        block = both[(slice(None), *box)]
        block[...] = method(record, flat_block(start, box), flat_block(stop, box)).reshape(
            block.shape
        )
    return _as_pair(both)


def _frozen(column: NDArray[Any]) -> NDArray[Any]:
    column.flags.writeable = False
    return column


class Lifetimes:
    """The times at which tested units failed, or were last seen working.

    It may stand for a type's test data in any system, which then needs a time `t`. Each argument
    is one column: a sequence, or an array or a frame of n rows by 1.

    Parameters
    ----------
    times : array_like
        Finite and from 0 on, in any unit and any order. There may be none.
    censored : array_like of bool, optional
        True where the unit still worked at that time. At a tie, failures come first.
    counts : array_like of int, optional
        How many units each row stands for.

    Examples
    --------
    >>> data = npi.Lifetimes([3, 4, 6, 7, 8, 9], censored=[0, 1, 0, 1, 0, 0])
    >>> data
    <Lifetimes of 6 units: 4 failed, 2 censored>
    >>> data.survival(5, exact=True)
    Bounds(lower=mpq(24,35), upper=mpq(6,7))
    """

    def __init__(
        self, times: ArrayLike, censored: ArrayLike | None = None, counts: ArrayLike | None = None
    ) -> None:
        self._record = Record.of(*as_columns(times, censored, counts))

    def __reduce__(self) -> tuple[Any, ...]:
        return Lifetimes, self._columns

    @property
    def _columns(self) -> tuple[NDArray[Any], ...]:
        return self.times, self.censored, self.counts

    @cached_property
    def _units(self) -> Floats:
        """At each distinct time, those that failed and those that were censored."""
        failed, beyond = self._record.failed, self._record.beyond
        return np.stack([failed, beyond[:-1] - beyond[1:] - failed], axis=1)

    @cached_property
    def times(self) -> Floats:
        """In order. A time comes twice if some units failed then and others were censored."""
        times = self._record.times
        return _frozen(times if len(times) == self.n else times[np.flatnonzero(self._units) >> 1])

    @cached_property
    def censored(self) -> NDArray[np.bool_]:
        """For each of `times`, whether its units still worked."""
        return _frozen((np.flatnonzero(self._units) & 1).astype(bool))

    @cached_property
    def counts(self) -> Integers:
        """For each of `times`, how many units it stands for."""
        return _frozen(self._units[self._units > 0].astype(np.int64))

    @property
    def n(self) -> int:
        """How many units were tested."""
        return self._record.n

    @property
    def failures(self) -> int:
        """How many of them failed."""
        return int(self._record.failed.sum())

    def __repr__(self) -> str:
        parts = f"{self.failures:,} failed, {self.n - self.failures:,} censored"
        return f"<Lifetimes of {self.n:,} unit{'s' * (self.n != 1)}: {parts}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lifetimes) and all(
            map(np.array_equal, self._columns, other._columns)
        )

    def __hash__(self) -> int:
        return hash(tuple(column.tobytes() for column in self._columns))

    def _both(self, t: Any, m: Any, k: Any, exact: Any, failure: bool) -> Bounds[Any]:
        exact = as_flag("exact", exact)
        compute, kind = partial(_voting, self._record, failure, exact), object if exact else float
        return Bounds(*apply_for_several(compute, {"t": t, "m": m, "k": k}, [kind] * 2, None))

    @typed_as(overloads.LifetimeBounds)
    def survival(self, t: Any, m: Any = 1, k: Any = 1, *, exact: bool = False) -> Bounds[Any]:
        """The lower and upper probabilities that at least k of m future units outlive t.

        Parameters
        ----------
        t : float or array_like
            From 0 to infinity. The curves are steps, continuous from the right: a unit censored
            at t no longer counts at t itself. Past the last observation the data say nothing: the
            lower curve is 0, and the upper stays where it was.
        m, k : int or array_like
            They broadcast with t.
        exact : bool
            Give `gmpy2.mpq` rationals. Floats have a relative error of at most 1e-12.

        Raises
        ------
        TooLargeError
            If, with censoring, the failures times the spares are past a limit.

        Examples
        --------
        >>> data = npi.Lifetimes([3, 4, 6, 7, 8, 9], censored=[0, 1, 0, 1, 0, 0])
        >>> data.survival([1.5, 5, 9.5]).upper.round(3)
        array([1.   , 0.857, 0.229])
        >>> data.survival(7.5, m=3, k=2, exact=True)
        Bounds(lower=mpq(187,420), upper=mpq(31,42))
        """
        return self._both(t, m, k, exact, failure=False)

    @typed_as(overloads.LifetimeBounds)
    def failure(self, t: Any, m: Any = 1, k: Any = 1, *, exact: bool = False) -> Bounds[Any]:
        """The lower and upper probabilities that fewer than k of m outlive t. See `survival`.

        They are not found by subtraction, so they keep their digits down to 1e-300.

        Examples
        --------
        >>> data = npi.Lifetimes([90, 100], censored=[False, True], counts=[1, 10**6])
        >>> print(f"{data.failure(95, m=8).upper:.6g}")
        3.62864e-43
        """
        return self._both(t, m, k, exact, failure=True)

    @typed_as(overloads.Between)
    def between(self, start: Any, stop: Any, *, exact: bool = False) -> Bounds[Any]:
        """The lower and upper probabilities that the next unit fails after `start`, and by `stop`.

        The two broadcast, and `stop` may be infinite.

        Examples
        --------
        >>> npi.Lifetimes([3, 6, 8, 9]).between(4, 8.5)
        Bounds(lower=0.2, upper=0.6)
        """
        exact = as_flag("exact", exact)
        compute, kind = partial(_between, self._record, exact), object if exact else float
        return Bounds(*apply_for_several(compute, {"start": start, "stop": stop}, [kind] * 2, None))
