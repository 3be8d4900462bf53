"""`Lifetimes`, the public class for right-censored test data, and the checks of its arguments."""

from collections.abc import Callable
from decimal import Decimal
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from npi_fast.arrays import batches, overloads
from npi_fast.arrays.batches import as_array, first_index
from npi_fast.arrays.checked import Floats, as_count_array, broadcast_counts, checked_columns
from npi_fast.arrays.kinds import Arguments, apply_for_several, check_same_labels
from npi_fast.arrays.outputs import allocate
from npi_fast.arrays.unwrapping import is_from
from npi_fast.core import arguments
from npi_fast.core.arguments import Index, element_error, is_number, show
from npi_fast.core.results import Bounds
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.lifetimes import probabilities
from npi_fast.lifetimes.risk_tables import Integers, RiskTable

_BLOCK_CASES = 2**21  # each block marches from the risk table's first row, so blocks are few
_ONLY_RIGHT = "left- and interval-censored data are not supported, only right-censored"
_OTHER_CENSORING = ("left", "interval", "l", "i", "-1", "2", "3")  # the numbers are in common use


def _as_double(name: str, value: Any, index: Index) -> float:
    if arguments.is_missing(value) or (isinstance(value, Decimal) and value.is_nan()):
        return np.nan
    if not is_number(value):
        pair = f"; {_ONLY_RIGHT}" * (hasattr(value, "left") or isinstance(value, tuple | list))
        message = f"{name} must hold numbers, not {show(value)}{pair}"
        raise element_error(message, index, ArgumentTypeError)
    try:
        return float(value)
    except OverflowError:
        return np.inf if value > 0 else -np.inf


def as_times(name: str, value: Any, *, may_be_infinite: bool = True) -> Floats:
    """The argument called `name` as an array of doubles, none of them missing or negative."""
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
        demand = f"{name} must be {'finite, and ' * (not may_be_infinite)}from 0 on"
        raise element_error(f"{demand}, but {show(given[index])} is {why}", index, advice=advice)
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
        raise element_error(
            "censored must be true or 1 where the unit still worked, and false or 0 where it "
            f"failed, but it is {show(found)}",
            index,
            advice=f"; {_ONLY_RIGHT}" * (word in _OTHER_CENSORING),
        )
    return given.astype(bool)


def _check_one_column(name: str, array: NDArray[Any], advice: str = "") -> None:
    if array.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} must be one column, but its shape is {array.shape}{advice}")


def _without_heading(column: Any) -> Any:
    """A frame of one column as a series, so that only its row labels must agree with others'."""
    is_labelled = is_from(column, "pandas", "DataFrame") or is_from(column, "xarray", "DataArray")
    return column.squeeze(axis=1) if is_labelled and column.ndim == 2 else column


def _beside_times(name: str, column: NDArray[Any], rows: int) -> NDArray[Any]:
    """The column `name`, flat and checked to be as long as the times; a scalar is repeated."""
    _check_one_column(name, column)
    if column.ndim and len(column) != rows:
        short = name if len(column) < rows else "times"
        raise element_error(
            f"the columns have different lengths: times has {rows:,} rows and {name} "
            f"{len(column):,}, so {short} has nothing",
            (min(rows, len(column)),),
        )
    return np.broadcast_to(column.reshape(-1), rows)


def _empty_bounds(arrays: Arguments, exact: bool) -> NDArray[Any]:
    """An unfilled array for lower and upper probabilities, of shape (2, *the arrays' shape)."""
    shape = 2, *batches.common_shape(arrays)
    return allocate(shape, object if exact else np.float64, "ask for fewer times at once")


def _fill_blocks(both: NDArray[Any], method: Callable[..., Any], *arrays: NDArray[Any]) -> None:
    """Fill `both` with the lower and upper probabilities `method(*arrays)`, block by block."""
    shape = both.shape[1:]
    for box in batches.boxes(shape, _BLOCK_CASES):
        columns = (batches.flat_block(np.broadcast_to(x, shape), box) for x in arrays)
        both[:, *box] = method(*columns).reshape(both[:, *box].shape)


def _voting_bounds(
    table: RiskTable, exact: bool, given: Arguments, _threads: int | None, failure: bool
) -> list[Any]:
    """The lower and upper probabilities that at least k of m outlive t (if `failure`, fewer)."""
    t, (sizes, shape) = as_times("t", given["t"]), broadcast_counts({x: given[x] for x in "mk"})
    whole = tuple(slice(0, length) for length in shape)
    m, k = (x.astype(np.int64).reshape(shape) for x in checked_columns(sizes, whole))
    both = _empty_bounds({"t": t, "m": m, "k": k}, exact)
    if not exact and both.shape[1:] == t.shape and (m == 1).all() and (k == 1).all():
        table.fill_curves(t, failure, both)
    else:
        method = probabilities.exact_voting if exact else probabilities.voting
        _fill_blocks(both, partial(method, table, failure), table.rows_until(t), m, k)
    both = both[::-1] if failure else both
    return [*both] if both.ndim > 1 else both.tolist()


def _interval_bounds(
    table: RiskTable, exact: bool, given: Arguments, _threads: int | None
) -> list[Any]:
    """The lower and upper probabilities that the next unit fails between start and stop."""
    ends = {name: as_times(name, value) for name, value in given.items()}
    both, (start, stop) = _empty_bounds(ends, exact), np.broadcast_arrays(*ends.values())
    if (is_reversed := np.asarray(start > stop)).any():
        index = first_index(is_reversed)
        found = f"start = {show(start[index])} and stop = {show(stop[index])}"
        raise element_error(f"start must not exceed stop, but {found}", index)
    method = probabilities.exact_between if exact else probabilities.between
    _fill_blocks(both, partial(method, table), start, stop)
    return [*both] if both.ndim > 1 else both.tolist()


def _read_only(column: NDArray[Any]) -> NDArray[Any]:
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
        if is_from(times, "scipy.stats", "CensoredData"):
            raise ArgumentTypeError(
                f"give the times and censored as two columns, not a CensoredData; {_ONLY_RIGHT}"
            )
        _check_one_column("times", array := as_array("times", times), f"; {_ONLY_RIGHT}")
        is_text = array.dtype.kind in "US"
        ages = as_times("times", times if is_text else array, may_be_infinite=False).reshape(-1)
        flags = _as_censored(False if censored is None else censored)
        flags = _beside_times("censored", flags, len(ages))
        units = None
        if counts is not None:
            units = _beside_times("counts", as_count_array("counts", counts), len(ages))
        columns = {"times": times, "censored": censored, "counts": counts}
        check_same_labels({name: _without_heading(column) for name, column in columns.items()})
        if units is not None and units.sum() > arguments.LARGEST_COUNT:
            raise TooLargeError(f"the counts add up to {units.sum():,.0f}, past the limit of 1e15")
        self._table = RiskTable(ages, flags, units)

    def __reduce__(self) -> tuple[Any, ...]:
        return Lifetimes, self._columns

    @property
    def _columns(self) -> tuple[NDArray[Any], ...]:
        return self.times, self.censored, self.counts

    @cached_property
    def _units(self) -> Floats:
        """A row for each distinct time: how many units failed then, and how many were censored."""
        failures, at_risk = self._table.failures, self._table.at_risk
        return np.stack([failures, at_risk[:-1] - at_risk[1:] - failures], axis=1)

    @cached_property
    def times(self) -> Floats:
        """The observed times in order. One comes twice if it has both failed and censored units."""
        times = self._table.times
        every = times if len(times) == self.n else times[np.flatnonzero(self._units) >> 1]
        return _read_only(every)

    @cached_property
    def censored(self) -> NDArray[np.bool_]:
        """For each of `times`, whether its units still worked."""
        return _read_only((np.flatnonzero(self._units) & 1).astype(bool))

    @cached_property
    def counts(self) -> Integers:
        """For each of `times`, how many units it stands for."""
        return _read_only(self._units[self._units > 0].astype(np.int64))

    @property
    def n(self) -> int:
        """How many units were tested."""
        return self._table.n

    @property
    def failures(self) -> int:
        """How many of the tested units failed."""
        return int(self._table.failures.sum())

    def __repr__(self) -> str:
        parts = f"{self.failures:,} failed, {self.n - self.failures:,} censored"
        return f"<Lifetimes of {self.n:,} unit{'s' * (self.n != 1)}: {parts}>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Lifetimes):
            return False
        return all(map(np.array_equal, self._columns, other._columns))

    def __hash__(self) -> int:
        return hash(tuple(column.tobytes() for column in self._columns))

    def _bounds(self, compute: Callable[..., Any], exact: Any, **given: Any) -> Bounds[Any]:
        """Bounds from `compute`, in the arguments' own kind of array: NumPy, pandas or another."""
        exact = arguments.as_flag("exact", exact)
        dtypes = [object if exact else float] * 2
        return Bounds(*apply_for_several(partial(compute, self._table, exact), given, dtypes, None))

    @overloads.typed_as(overloads.LifetimeBounds)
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
        return self._bounds(partial(_voting_bounds, failure=False), exact, t=t, m=m, k=k)

    @overloads.typed_as(overloads.LifetimeBounds)
    def failure(self, t: Any, m: Any = 1, k: Any = 1, *, exact: bool = False) -> Bounds[Any]:
        """The lower and upper probabilities that fewer than k of m outlive t. See `survival`.

        They are not found by subtraction, so they keep their digits down to 1e-300.

        Examples
        --------
        >>> data = npi.Lifetimes([90, 100], censored=[False, True], counts=[1, 10**6])
        >>> print(f"{data.failure(95, m=8).upper:.6g}")
        3.62864e-43
        """
        return self._bounds(partial(_voting_bounds, failure=True), exact, t=t, m=m, k=k)

    @overloads.typed_as(overloads.Between)
    def between(self, start: Any, stop: Any, *, exact: bool = False) -> Bounds[Any]:
        """The lower and upper probabilities that the next unit fails after `start`, and by `stop`.

        The two broadcast, and `stop` may be infinite.

        Examples
        --------
        >>> npi.Lifetimes([3, 6, 8, 9]).between(4, 8.5)
        Bounds(lower=0.2, upper=0.6)
        """
        return self._bounds(_interval_bounds, exact, start=start, stop=stop)


def risk_table_of(data: Lifetimes) -> RiskTable:
    """The units that failed and were at risk at each observed time; for the library's own use."""
    return data._table  # noqa: SLF001
