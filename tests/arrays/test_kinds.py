import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import npi_fast as npi
from tests.support import assert_close

L = npi.exact.lower


def refuse_to_compute(*args, **kwargs):
    raise AssertionError("the result was not lazy")


def test_series_align_by_label():
    n, s = pd.Series({"pump": 20, "valve": 50}), pd.Series({"valve": 49, "pump": 18})
    found = npi.bounds(n, s, 10, 8)
    assert found.upper.index.tolist() == ["pump", "valve"]
    assert_close(found.lower, [L(20, 18, 10, 8), L(50, 49, 10, 8)])
    tests = npi.min_tests(pd.Series({"a": 8, "b": 9}), 8, pd.Series({"b": "0.9", "a": "0.95"}))
    pd.testing.assert_series_equal(tests, pd.Series({"a": 152, "b": 19}))


def test_repeated_labels_work_when_the_arguments_share_them():
    frame = pd.DataFrame({"n": [20, 50], "s": [18, 49]}, index=["x", "x"])
    assert_close(npi.lower(frame.n, frame.s, 10, 8), [L(20, 18, 10, 8), L(50, 49, 10, 8)])
    with pytest.raises(ValueError, match="labels are repeated"):
        npi.lower(frame.n, pd.Series({"x": 1, "y": 2}), 10, 8)


@pytest.mark.parametrize(
    "dtype", ["Int64", "UInt8", "Float64", "float32", "object", "category", "int64[pyarrow]"]
)
def test_missing_values_are_invalid(dtype):
    s = pd.Series([18, None], ["pump", "valve"], dtype)
    assert_close(npi.lower(20, s, 10, 8, invalid="nan"), [L(20, 18, 10, 8), np.nan])
    assert_close(npi.lower(20, s.dropna(), 10, 8), [L(20, 18, 10, 8)])
    for call in (lambda: npi.lower(20, s, 10, 8), lambda: npi.max_required(20, s, 10, 0.9)):
        with pytest.raises(ValueError, match=r"s = nan at index 1 \(label 'valve'\)"):
            call()


def test_a_label_that_one_series_lacks_is_invalid():
    found = npi.lower(pd.Series({"a": 20, "b": 9}), pd.Series({"a": 18}), 10, 8, invalid="nan")
    assert_close(found, [L(20, 18, 10, 8), np.nan])


def test_alignment_keeps_the_width_of_float32_targets():
    p = pd.Series({"b": 0.9, "a": 0.8}, dtype="float32")
    assert npi.min_tests(pd.Series({"a": 8, "b": 8}), 8, p).to_dict() == {"a": 32, "b": 72}
    assert npi.min_tests(8, 8, p.astype("Float32")).to_dict() == {"a": 32, "b": 72}


def test_data_frames_keep_both_axes():
    found = npi.lower(pd.DataFrame({"x": [20, 30]}, index=["a", "b"]), 18, 10, 8)
    assert_close(found.loc["b", "x"], L(30, 18, 10, 8))


def test_data_arrays_broadcast_by_name_and_align():
    n = xr.DataArray([20, 50, 70], coords={"part": ["pump", "valve", "seal"]}, name="n")
    s = xr.DataArray([49, 18], coords={"part": ["valve", "pump"]})
    k = xr.DataArray([7, 8], coords={"k": [7, 8]})
    found = npi.lower(n, s, 10, k)
    assert (found.sizes, found.name) == ({"part": 2, "k": 2}, None)
    assert_close(found.sel(part="valve", k=7), L(50, 49, 10, 7))
    assert npi.min_tests(8, k, "0.95").sel(k=8) == 152


def test_dask_arrays_stay_lazy_alone_and_inside_xarray():
    n, k = da.arange(20, 60, chunks=7), np.arange(9)[:, None]
    with dask.config.set(scheduler=refuse_to_compute):
        values, tests = npi.upper(n, 18, 10, k, log=True), npi.min_tests(n, 8, [["0.9"], ["19/20"]])
        labelled = npi.bounds(xr.DataArray(n, dims="test"), 18, 10, 8).lower
    assert (values.chunks[1], values.dtype, tests.dtype) == (n.chunks[0], np.float64, np.int64)
    assert isinstance(labelled.data, da.Array)
    assert np.array_equal(values.compute(), npi.upper(np.arange(20, 60), 18, 10, k, log=True))
    assert np.array_equal(tests.compute(), npi.min_tests(np.arange(20, 60), 8, [[0.9], [0.95]]))
    assert_close(labelled[3], L(23, 18, 10, 8))
    assert not np.array_equal(*dask.compute(npi.lower(n, 18, 10, 8), npi.lower(n, 17, 10, 8)))


@pytest.mark.parametrize(
    "kind",
    [
        pd.Series,
        pd.DataFrame,
        xr.DataArray,
        lambda n: da.from_array(n, 7),
        lambda n: xr.DataArray(da.from_array(n, 7)),
    ],
)
def test_both_bounds_come_in_the_kind_and_with_the_bits_of_each(kind):
    n = kind(np.arange(18, 60))
    with dask.config.set(scheduler=refuse_to_compute):
        pairs = [*zip(npi.bounds(n, 18, 10, 8), (npi.lower, npi.upper), strict=True)]
    for found, function in pairs:
        expected = function(n, 18, 10, 8)
        assert type(found) is type(expected)
        assert np.asarray(found).dtype == np.float64
        assert np.array_equal(np.asarray(found), np.asarray(expected))


def test_a_dask_array_of_no_dimensions_gives_both_bounds():
    assert dask.compute(*npi.bounds(da.asarray(20), 18, 10, 8)) == npi.bounds(20, 18, 10, 8)


def test_a_bad_value_in_a_dask_array_is_named_when_it_is_computed():
    lazy = npi.lower(da.from_array(np.array([20, 20, 3]), 2), 18, 10, 8)
    with pytest.raises(ValueError, match="s = 18 and n = 3 at index 0 of one Dask block"):
        lazy.compute()
    with pytest.raises(ValueError, match="out cannot be used with Dask"):
        npi.lower(da.ones(2), 1, 1, 1, out=np.empty(2))


def test_float32_targets_keep_their_decimals_in_any_container():
    narrow = np.float32([0.8, 0.99])
    mixed = pd.DataFrame({"a": narrow, "b": [0.8, 0.99]})
    assert npi.min_tests(8, 8, mixed).values.T.tolist() == [[32, 792]] * 2
    for m in (8, da.full(2, 8)):
        found = np.asarray(npi.min_tests(m, 8, [narrow, [0.8, narrow[1]]]))
        assert found.tolist() == [[32, 792]] * 2


@pytest.mark.parametrize("kind", [pd.Series, lambda values: xr.DataArray(pd.Series(values))])
@pytest.mark.filterwarnings("ignore:with few failures")
def test_functions_that_pair_by_position_refuse_labels_that_disagree(kind):
    few, many, crossed = kind({"a": 1, "b": 2}), kind({"a": 5, "b": 9}), kind({"b": 9, "a": 5})
    system = npi.VotingSeries(k=[1], counts={"A": [1], "B": [1]})
    assert npi.support_limits(few, many) == npi.support_limits([1, 2], [5, 9])
    assert system.bounds({"A": (many, few), "B": (9, few)}).lower.shape == (2,)
    for call in (
        lambda: npi.support_limits(few, crossed),
        lambda: npi.buehler_upper(few, crossed),
        lambda: system.bounds({"A": (many, few), "B": (crossed, 1)}),
    ):
        with pytest.raises(ValueError, match="different labels"):
            call()
