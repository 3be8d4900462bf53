"""`failures=` for s, `spares=` for k, and `invalid=` in the searches."""

from fractions import Fraction
from itertools import product

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import npi_fast as npi
from tests.arrays.test_kinds import refuse_to_compute
from tests.support import BOUND_NAMES, LARGEST, assert_close, random_cases

POINTS = [getattr(npi, name) for name in (*BOUND_NAMES, "bounds", "bayes", "plug_in")]
EXACT_POINTS = [getattr(npi.exact, name) for name in (*BOUND_NAMES, "bounds")]
CASE = {"n": 45, "s": 43, "m": 10, "k": 7, "p": 0.9, "outcomes": [6, 8]}
ALTERNATIVES = {"s": ("failures", 2), "k": ("spares", 3)}
# The arguments of each function, and those among them that have an alternative.
SEARCHES = {"min_tests": "m k p", "min_components": "n s k p", "max_failures": "n m k p"}
SEARCHES |= {"max_required": "n s m p"}
FUNCTIONS = [
    *((function, "n s m k") for function in (*POINTS, *EXACT_POINTS, npi.fuzzy_bounds)),
    *((getattr(mode, name), SEARCHES[name]) for mode in (npi, npi.exact) for name in SEARCHES),
    (npi.event_bounds, "n s m outcomes"),
    (npi.exact.event_bounds, "n s m outcomes"),
    (npi.exact.path_counts, "n s m outcomes"),
    (npi.outcome_bounds, "n s m"),
]
PAIRS = [
    pytest.param(
        function, names.split(), name, id=f"{function.__module__}.{function.__name__}-{name}"
    )
    for function, names in FUNCTIONS
    for name in ALTERNATIVES
    if name in names.split() and (function.__name__, name) != ("min_components", "k")
]


@pytest.mark.parametrize(("function", "names", "name"), PAIRS)
def test_an_alternative_stands_in_and_is_checked_under_its_own_name(function, names, name):
    other, count = ALTERNATIVES[name]
    rest = {key: CASE[key] for key in names if key != name}
    expected = function(*(CASE[key] for key in names))
    for given in ({other: count}, {other: count, name: None}, {other: None, name: CASE[name]}):
        np.testing.assert_equal(function(**rest, **given), expected)
    with pytest.raises(ValueError, match=f"{name} or {other}, not both"):
        function(**rest, **{name: CASE[name], other: count})
    with pytest.raises(ValueError, match=f"{other} must not exceed .*{other} = 46"):
        function(**rest, **{other: 46})
    for bad in (-1, None, pd.NA):
        with pytest.raises(ValueError, match=f"{other} must be a"):
            function(**rest, **{other: bad})


@pytest.mark.parametrize(("function", "names"), FUNCTIONS)
def test_an_argument_left_out_is_still_a_type_error(function, names):
    for name in names.split():
        if (function, name) != (npi.fuzzy_bounds, "k"):
            with pytest.raises(TypeError, match=rf"\b{name}\b"):
                function(**{key: CASE[key] for key in names.split() if key != name})


def test_positions_do_not_shift_to_make_room_for_an_alternative():
    with pytest.raises(ValueError, match=r"by name.* follow s"):
        npi.lower(20, 10, 8, failures=2)
    with pytest.raises(ValueError, match=r"by name.* follow k"):
        npi.min_tests(10, 0.95, spares=2)
    with pytest.raises(ValueError, match="either k or spares"):
        npi.fuzzy_bounds(4, 3, 5, 1, spares=2)


@pytest.mark.parametrize("function", POINTS)
@pytest.mark.parametrize("dtype", ["i8", "u8", "f8", "O"])
def test_arrays_of_alternatives_give_the_same_bits(function, dtype):
    n, s, m, k = random_cases(1, 300, LARGEST)
    found = function(n, m=m, failures=(n - s).astype(dtype), spares=(m - k).astype(dtype))
    assert np.array_equal(found, function(n, s, m, k))


@pytest.mark.parametrize(
    "bad",
    [21, -1, 0.5, 1e-20, np.inf, -np.inf, np.nan, -(2**63), 2**64 - 1, Fraction(1, 10**30), None],
)
def test_no_bad_alternative_is_rounded_or_wrapped_into_the_domain(bad):
    good = npi.exact.lower(20, 20, 20, 20)
    for counts in ({"failures": [0, bad], "k": 20}, {"s": 20, "spares": [0, bad]}):
        assert_close(npi.lower(20, m=20, **counts, invalid="nan"), [good, np.nan])
        with pytest.raises(ValueError, match=r"(failures|spares) must .* at index 1"):
            npi.lower(20, m=20, **counts)
    assert np.isnan(npi.lower(20, failures=bad, m=20, k=20, invalid="nan"))
    assert npi.min_tests(20, spares=[0, bad], p=0.5, invalid=-1).tolist() == [20, -1]


def test_narrow_integers_do_not_wrap_round():
    n, failures = np.uint8([200, 3]), np.uint8([2, 200])
    found = npi.lower(n, failures=failures, m=10, k=8, invalid="nan")
    assert_close(found, [npi.exact.lower(200, 198, 10, 8), np.nan])


def test_out_may_be_the_failures():
    failures = np.arange(200_000.0) % 20
    expected = npi.lower(20, 20 - failures, 10, 8)
    assert np.array_equal(npi.lower(20, failures=failures, m=10, k=8, out=failures), expected)


def test_alternatives_align_by_label():
    n, failures = pd.Series({"a": 20, "b": 45}), pd.Series({"b": 2, "a": 0})
    expected = [npi.exact.lower(20, 20, 10, 8), npi.exact.lower(45, 43, 10, 8)]
    for kind in (pd.Series, xr.DataArray):
        assert_close(npi.lower(kind(n), failures=kind(failures), m=10, spares=2), expected)
    spares = pd.Series({"a": 2, "c": 2, "b": 2})
    found = npi.min_tests(10, spares=spares, p=0.99, failures=failures, invalid="nan")
    pd.testing.assert_series_equal(found, pd.Series({"a": 33, "b": 77, "c": np.nan}))


@pytest.mark.parametrize(("invalid", "fill"), [("nan", np.nan), (-2, -2)])
@pytest.mark.parametrize("kind", [lambda x: x, xr.DataArray])
def test_lazy_searches_know_their_dtype(kind, invalid, fill):
    spares = kind(da.from_array(np.array([2, 11, 0]), 2))
    with dask.config.set(scheduler=refuse_to_compute):
        found = npi.min_tests(10, spares=spares, p=0.99, invalid=invalid)
    assert found.dtype == found.compute().dtype == type(fill)
    np.testing.assert_array_equal(found, [33, fill, 990])


@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.parametrize(("invalid", "fill"), [("nan", np.nan), (2**63 - 1, 2**63 - 1)])
def test_searches_fill_in_for_any_bad_argument(name, invalid, fill):
    case = {key: CASE[key] for key in SEARCHES[name].split()}
    search, exact = getattr(npi, name), getattr(npi.exact, name)
    for key, bad in product(case, [-1, 1.5, np.nan, np.inf, None, pd.NA, np.ma.masked]):
        found = search(**case | {key: [case[key], bad]}, invalid=invalid)
        assert found.dtype == type(fill)
        np.testing.assert_array_equal(found, [exact(**case), fill])
        for mode in (search, exact):
            np.testing.assert_equal(mode(**case | {key: bad}, invalid=invalid), fill)


@pytest.mark.parametrize("mode", [npi, npi.exact])
def test_invalid_excuses_neither_a_wrong_type_nor_an_unreachable_target(mode):
    for m, p in (("10", 0.9), (10, 1j), (10, True)):
        with pytest.raises(npi.ArgumentTypeError):
            mode.min_tests(m, 8, p, invalid="nan")
    with pytest.raises(ValueError, match="unreachable"):
        mode.min_tests(10, 8, 1, invalid="nan")
    for invalid in ("ignore", 0.5, None):
        with pytest.raises(ValueError, match=r"invalid must .*64-bit"):
            mode.min_tests(10, 8, 0.9, invalid=invalid)


def test_invalid_and_unreachable_cases_are_told_apart():
    p = ["0.99", "1", "2", "high"]
    assert npi.min_tests(10, 8, p, unreachable=-1, invalid=-2).tolist() == [33, -1, -2, -2]
    assert npi.min_tests(1, 1, "0.999999999999999", invalid="nan") == LARGEST - 1


@pytest.mark.parametrize("failures", [(0, 1, 3), (1, 5, 9)])
def test_fuzzy_failures_give_the_extremes_over_both_cuts(failures):
    found = npi.fuzzy_bounds(
        npi.Triangular(4, 6, 7), failures=npi.Triangular(*failures), m=5, spares=2, alpha=0
    )
    cases = product(range(4, 8), range(failures[0], failures[2] + 1))
    values = [npi.exact.bounds(n, n - f, 5, 3) for n, f in cases if f <= n]
    for cut, column in zip(found[1:], zip(*values, strict=True), strict=True):
        assert_close(cut[0], [min(column), max(column)])


@pytest.mark.parametrize("method", ["extension", "paired"])
def test_fuzzy_failures_of_a_crisp_n_are_fuzzy_successes(method):
    found = npi.fuzzy_bounds(9, failures=npi.Trapezoidal(0, 1, 2.5, 4), m=5, method=method)
    expected = npi.fuzzy_bounds(9, npi.Trapezoidal(5, 6.5, 8, 9), 5, method=method)
    np.testing.assert_equal(found, expected)
