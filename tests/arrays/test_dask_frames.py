"""Dask Series and DataFrames give, lazily, just what their pandas values give."""

from functools import partial

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import npi_fast as npi
from tests.arrays.test_kinds import refuse_to_compute

TABLE = pd.DataFrame(
    {"n": range(20, 32), "s": range(10, 22), "p": ["0.9", "19/20"] * 6},
    pd.Index(range(0, 24, 2), name="id"),
)
FRAME = dd.from_pandas(TABLE, 3)
DATA = npi.Lifetimes([3, 14, 16, 17, 18, 19], censored=[0, 1, 0, 1, 0, 0])


def assert_lazy_and_right(function, *arguments):
    with dask.config.set(scheduler=refuse_to_compute):
        found = function(*arguments)
    expected = function(*(dask.compute(x)[0] for x in arguments))
    pairs = zip(found, expected, strict=True) if isinstance(found, tuple) else [(found, expected)]
    for lazy, plain in pairs:
        assert np.all(lazy.dtypes == plain.dtypes)
        assert lazy.compute().equals(plain)
        assert lazy.index.name == plain.index.name
    return found


def restarting(column):
    """As from CSV files: every partition counts its rows from 0, and no divisions are known."""
    return dd.from_map(lambda i: TABLE[[column]][i : i + 4].reset_index(drop=True), [0, 4, 8])


@pytest.mark.parametrize(
    "function",
    [
        *(partial(x, m=10, k=8) for x in (npi.lower, npi.upper_failure, npi.bounds, npi.bayes)),
        partial(npi.event_bounds, m=10, outcomes=[2, 3]),
        partial(npi.min_tests, p="0.9"),
        partial(npi.min_components, k=8, p=0.9),
        partial(npi.max_required, m=10, p=0.9, invalid="nan"),
        lambda n, s: npi.max_failures(n, s, 8, 0.5),
        lambda n, s: DATA.survival(s, n, 3),
        lambda n, s: DATA.failure(s, exact=True),
        lambda n, s: DATA.between(s, n),
    ],
)
def test_each_function(function):
    assert_lazy_and_right(function, FRAME.n, FRAME.s)


@pytest.mark.parametrize(
    ("n", "s", "partitions"),
    [
        (FRAME.n, FRAME.s, 3),
        (40, FRAME.s, 3),
        (FRAME.n.max(), FRAME.s, 3),
        (FRAME.n[FRAME.n > 25], FRAME.s, 3),
        (FRAME.n[FRAME.n > 99], 3, 3),
        (FRAME[["n", "s"]] + 1, FRAME[["s", "n"]], 3),
        (FRAME.n, dd.from_pandas(TABLE.s, 2), 4),
        (restarting("n").n, 18, 3),
        (restarting("n").n, restarting("s").s, 1),
        (FRAME.n, TABLE.s[::-1], 1),
        (FRAME.n, TABLE.s.tolist(), 1),
        (FRAME.n, da.from_array(TABLE.s.to_numpy(), 5), 1),
    ],
)
def test_each_mixture(n, s, partitions):
    found = assert_lazy_and_right(partial(npi.lower, m=10, k=8, invalid="nan"), n, s)
    assert found.npartitions == partitions


def test_a_column_of_targets_and_an_index_of_times():
    assert_lazy_and_right(npi.min_tests, FRAME.s, 8, FRAME.p)
    found = DATA.survival(FRAME.index).upper.compute()
    assert found.equals(DATA.survival(TABLE.index.to_series()).upper)


def test_the_source_is_read_once_for_all_arguments_and_both_bounds():
    reads = []

    def read(start):
        reads.append(start)
        return TABLE[["n", "s"]][start : start + 4]

    frame = dd.from_map(read, [0, 4, 8], meta=TABLE[["n", "s"]][:0])
    lower, upper = npi.bounds(frame.n, frame.s, 10, 8)
    found = frame.assign(lower=lower, upper=upper).compute(scheduler="synchronous")
    assert sorted(reads) == [0, 4, 8]
    assert found.upper.equals(npi.upper(TABLE.n, TABLE.s, 10, 8))


def test_a_bad_value_is_named_by_its_label_when_it_is_computed():
    lazy = npi.lower(31 - FRAME.s, 11, 10, 8)
    with pytest.raises(ValueError, match=r"n = 10 at index 3 \(label 22\) of one Dask block"):
        lazy.compute()


def test_a_result_that_no_frame_can_hold_is_computed_at_once():
    expected = npi.lower(TABLE.n.to_numpy(), 18, 10, [[7], [8]])
    assert np.array_equal(npi.lower(FRAME.n, 18, 10, [[7], [8]]), expected)
    assert np.array_equal(npi.lower(FRAME.n, 18, 10, xr.DataArray([8] * 12)), expected[1])
    out = np.empty(12)
    assert npi.lower(FRAME.n, 18, 10, 8, out=out) is out
    assert np.array_equal(out, expected[1])
