from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from scipy import stats

import npi_fast as npi

YAN = npi.Lifetimes([3, 4, 6, 7, 8, 9], censored=[0, 1, 0, 1, 0, 0])
BY_NAME = "left- and interval-censored data are not supported"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, -2],), "-2 is negative at index 1"),
        (([1, 2, np.nan],), "missing at index 2"),
        (([None, 2],), "missing at index 0"),
        (([1, pd.NA],), "missing at index 1"),
        ((np.ma.array([1, 2], mask=[0, 1]),), "missing at index 1"),
        (([1, np.inf],), "infinite at index 1; give a unit that still works its age"),
        (([1, 10**400],), "infinite at index 1"),
        (([1, "2+"],), r"must hold numbers, not '2\+' at index 1"),
        (([True, False],), "must hold numbers, not True at index 0"),
        ((np.array([1], "m8[h]"),), "not dates or durations"),
        (([1, 2], [0, 0.5]), "but it is 0.5 at index 1"),
        (([1, 2], [False, "S"]), "but it is 'S' at index 1"),
        (([1, 2], [True, None]), "but it is None at index 1"),
        (([1, 2], [1, np.nan]), "but it is nan at index 1"),
        (([1, 2], None, [1, 2.5]), "counts = 2.5 at index 1"),
        (([1, 2], None, [-1, 2]), "counts = -1 at index 0"),
        (([1, 2], None, [1, None]), "counts = None at index 1"),
        (
            ([1, 2, 3], [0, 1]),
            "times has 3 rows and censored 2, so censored has nothing at index 2",
        ),
        (([1, 2], [0]), "different lengths"),
        (([1], None, [1, 2]), "times has nothing at index 1"),
        (([1, 2], [[0, 1]]), "censored must be one column"),
        (([1, 2], None, np.ones((2, 2))), "counts must be one column"),
        (([[1], [2]], [[0]]), "different lengths"),
        (([[1, 2]],), BY_NAME),
        ((pd.DataFrame({"from": [1], "to": [2]}),), BY_NAME),
        ((pd.DataFrame({"t": [1, 2]}), pd.DataFrame({"c": [1, 0]}, [1, 0])), "different labels"),
        (([1, 2], None, 10**15), "past the limit of 1e15"),
        (([[1, 2], [3, 4]],), BY_NAME),
        ((pd.interval_range(0, 2),), BY_NAME),
        (([1, 2], [0, -1]), f"at index 1; {BY_NAME}"),
        (([1, 2], ["Left-censored", "interval"]), BY_NAME),
        ((stats.CensoredData([1], left=[2]),), BY_NAME),
        ((pd.Series([1, 2]), pd.Series([True, False], [1, 0])), "different labels"),
    ],
)
def test_bad_data_are_named_with_their_row(arguments, message):
    with pytest.raises(ValueError, match=message):
        npi.Lifetimes(*arguments)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: YAN.survival([1, -1]), "t must be from 0 on, but -1 is negative at index 1"),
        (lambda: YAN.failure(np.nan), "missing"),
        (lambda: YAN.survival(1, 2, 3), "k must not exceed m"),
        (lambda: YAN.survival(1, 2.5), "m must be a whole number"),
        (lambda: YAN.survival([1, 2], [1, 2, 3]), "do not broadcast"),
        (lambda: YAN.survival(1, exact="no"), "exact must be True or False"),
        (lambda: YAN.between([1, 5], 4), "start = 5.0 and stop = 4.0 at index 1"),
    ],
)
def test_bad_questions_are_named(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()


def test_any_kind_of_column_is_read_and_none_is_changed():
    times, flags = np.array([9.0, 3, 4, 6, 7, 8]), np.array([0, 0, 1, 0, 1, 0], bool)
    frame = pd.DataFrame({"t": times, "c": flags}).convert_dtypes()
    for arguments in [
        (times, flags, 1),
        (times.astype(">f4"), flags * 1.0, np.ones(6, np.uint8)),
        (times.repeat(2)[::2], flags.tolist()),
        (frame.t, frame.c),
        ([Decimal(9), Fraction(3), 4, 6, 7, 8], tuple(flags)),
    ]:
        assert npi.Lifetimes(*arguments) == YAN
    assert times.tolist() == [9, 3, 4, 6, 7, 8]


@pytest.mark.parametrize(
    "column",
    [
        lambda frame: frame,
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.to_numpy(),
        lambda frame: frame.to_numpy().tolist(),
        lambda frame: pa.table(frame.to_dict("list")),
        xr.DataArray,
    ],
)
def test_n_rows_by_1_are_one_column(column):
    frame = pd.DataFrame({"t": [9, 3, 4], "c": [False, False, True], "n": [1, 2, 3]}, [*"xyz"])
    times, censored, counts = (column(frame[[name]]) for name in frame)
    expected = npi.Lifetimes(frame.t, frame.c, frame.n)
    assert npi.Lifetimes(times, censored, counts) == expected
    assert npi.Lifetimes(frame.t, censored, frame.n) == expected
    assert npi.Lifetimes(times, frame.c, counts) == expected


def test_it_shows_its_rows_in_order_and_merged():
    data = npi.Lifetimes([5, 2, 5, 5, 7], [1, 0, 0, 1, 0], [2, 1, 4, 1, 0])
    rows = zip(data.times, data.censored, data.counts, strict=True)
    assert [*rows] == [(2, False, 1), (5, False, 4), (5, True, 3)]
    assert (data.n, data.failures) == (8, 5)
    assert not data.times.flags.writeable


def test_labelled_times_give_labelled_bounds():
    found = YAN.survival(pd.Series([5, 9.5], ["a", "b"]))
    assert found.upper.to_dict() == {"a": 6 / 7, "b": 8 / 35}
    found = YAN.failure(xr.DataArray([5, 7.5], dims="t"), xr.DataArray([1, 3], dims="m"))
    assert found.lower.dims == ("t", "m")
    assert found.lower[0, 0] == 1 / 7
    assert type(YAN.survival(5).lower) is type(YAN.between(1, 5).upper) is float
