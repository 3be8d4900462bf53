"""Checks of times, of which are censored, and of counts."""

from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.batches import are_counts, as_array, as_column, as_numbers, first_index
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.kinds import check_same_labels
from npi_fast.arrays.unwrapping import is_from
from npi_fast.domain import LARGEST_COUNT, Index, as_count, fault, is_missing, is_number, show
from npi_fast.errors import ArgumentTypeError, TooLargeError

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
