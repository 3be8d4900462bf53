"""`lookup`, on every form of a table."""

from collections import Counter
from decimal import Decimal
from fractions import Fraction

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import npi_fast as npi
from npi_fast.storage.stored import StoredTable
from tests.support import DATA, assert_close, run_python
from tests.tables.examples import EXAMPLES, direct_values, table_of

AXES = {"n": range(40, 0, -3), "s": range(41), "m": [9, 2, 10**9, 30], "spares": [5, 0, 1, 12]}
CHUNKS = (5, 16, 3, 4)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("lookups") / "table.zarr"
    npi.write_table(npi.sweep(**AXES, chunks=CHUNKS), path)
    return path


FORMS = {
    "path": lambda path: path,
    "URL": lambda path: path.as_uri(),
    "lazy": lambda _: npi.sweep(**AXES, chunks=CHUNKS),
    "opened": npi.open_table,
    "loaded": lambda path: npi.open_table(path).compute(),
    "plain xarray": xr.open_zarr,
    "xarray without Dask": lambda path: xr.open_zarr(path, chunks=None),
    "transposed": lambda path: npi.open_table(path).compute().transpose("m", "spares", "n", "s"),
    "reversed": lambda path: npi.open_table(path).compute().isel(s=slice(None, None, -1)),
    "uneven chunks": lambda path: npi.open_table(path).chunk(s=(3, 30, 8), n=(1, 13)).transpose(),
}


@pytest.fixture(params=FORMS)
def table(request, path):
    return FORMS[request.param](path)


def test_many_cases_broadcast_by_either_part(table):
    generator = np.random.default_rng(0)
    n, s, m, spares = (generator.choice(axis, 40_000) for axis in AXES.values())
    expected = npi.upper(n, s, m, spares=spares, invalid="nan")
    assert_close(npi.lookup(table, "upper", n=n, s=s, m=m, spares=spares), expected)
    found = npi.lookup(table, "upper", n=n, failures=n - s, m=m * 1.0, k=m - spares, missing=7)
    assert_close(found, np.where((s > n) | (spares > m), 7, expected))
    grid = npi.lookup(table, "lower", n=[[40], [7]], s=[5, 6, 7], m=9, k=8)
    assert_close(grid, npi.lower([[40], [7]], [5, 6, 7], 9, 8))


def test_scalars_give_a_number_and_no_cases_an_empty_array(table):
    value = npi.lookup(table, "lower", n=10, s=9, m=9, k=8)
    assert type(value) is float
    assert_close(value, npi.exact.lower(10, 9, 9, 8))
    assert npi.lookup(table, "lower", n=np.zeros((0, 3), int), s=9, m=9, k=8).shape == (0, 3)
    assert npi.lookup(table, "lower", n=[5, 6], s=0, m=9, k=8, missing=-1).tolist() == [-1, -1]


@settings(max_examples=60)
@given(
    st.sampled_from([range(3, 30, 4), range(9, -1, -1), range(5, 6), [4, 0, 9, 4], [7, 10**15, 2]]),
    st.lists(st.integers(-12, 40) | st.sampled_from([2**63 - 1, -(2**63), 10**15]), min_size=1),
)
def test_a_neighbour_never_answers(axis, wanted):
    table = npi.sweep(n=axis, failures=0, m=1, k=1).compute()
    expected = [n / (n + 1) if n in axis else -5 for n in wanted]
    assert_close(npi.lookup(table, "lower", n=wanted, missing=-5), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": 11}, "n = 11 is not in .* 40 to 1 in steps of -3$"),
        (
            {"m": [[9, 9], [9, 8]]},
            r"m = 8 is not in the table, whose m is 9, 2, .* at index \(1, 1\)",
        ),
        ({"s": 8.5}, "s = 8.5 is not in the table"),
        ({"s": [9, None]}, "s = None is not in .* 0 to 40 at index 1"),
        ({"s": np.ma.array([9, 9], mask=[0, 1])}, "s = nan is not in the table"),
        ({"s": 10**30}, "is not in the table"),
        ({"k": 7}, "k = 7 .* spares = 2 is not in .* 5, 0, 1, 12"),
        ({"k": -3}, "k = -3 is not in the table"),
        ({"s": "9"}, "s must hold whole numbers"),
        ({"p": 0.9}, "no axis p.* n, s, m, spares"),
        ({"failures": 1}, "give either s or failures, not both"),
        ({"k": ...}, "give spares or k: the table has 4 values of it"),
        ({"n": [10, 7], "s": [1, 2, 3]}, "do not broadcast"),
        ({"variable": "middle"}, "no variable 'middle'.* lower, upper"),
        ({"variable": ...}, "name the variable; the table holds lower, upper"),
        ({"missing": "skip"}, 'missing must be "raise" or a number'),
        ({"table": 5}, "table must be .* not int"),
        ({"table": xr.Dataset()}, "this Dataset is not an npi-fast table"),
    ],
)
@pytest.mark.parametrize("form", ["path", "loaded"])
def test_bad_cases_are_named(change, message, form, path):
    arguments = {
        "table": FORMS[form](path),
        "variable": "lower",
        "n": 10,
        "s": 9,
        "m": 9,
        "k": 8,
    } | change
    with pytest.raises(ValueError, match=message):
        npi.lookup(**{name: value for name, value in arguments.items() if value is not ...})


def test_a_target_matches_by_the_decimal_that_it_prints_as():
    table = npi.sweep_min_tests(m=8, k=8, p=[0.95, "2/3", 0.3, "0.9000000000000000001"])
    same = [0.95, np.float32(0.95), "0.950", "19/20", Decimal("0.95"), Fraction(19, 20)]
    for p in (*same, same, np.array([0.95], "f4"), np.array(["0.95"])):
        assert (np.asarray(npi.lookup(table, p=p)) == 152).all()
    assert npi.lookup(table, p=["2/3", "0.9000000000000000001"]).tolist() == [16, 73]
    near = [0.1 + 0.2, 2 / 3, 0.9, float(np.float32(0.95)), np.nan, 95]
    assert (npi.lookup(table, p=near, missing=-9) == -9).all()
    with pytest.raises(ValueError, match=r"p = 0\.30000000000000004 is not in the table"):
        npi.lookup(table, p=0.1 + 0.2)


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES)
def test_every_cell_of_every_question(example, tmp_path):
    npi.write_table(table := table_of(example, chunks=3), tmp_path / "table")
    variable = next(iter(table))
    cases = dict(
        zip(table.sizes, np.ix_(*(table[axis].values for axis in table.sizes)), strict=True)
    )
    expected = direct_values(example, table, variable)
    if "p" in cases:
        expected[np.isnan(expected)] = -2
    for form in (table, tmp_path / "table", xr.open_zarr(tmp_path / "table").compute()):
        found = npi.lookup(form, variable, **cases)
        assert found.dtype == table[variable].dtype
        assert_close(found, expected, 1e-13)


@pytest.mark.parametrize(
    "opener", [str, npi.open_table, xr.open_zarr, lambda x: xr.open_zarr(x).compute()]
)
def test_outside_unanswered_absent_and_lost_stay_distinct(opener, tmp_path):
    counts = npi.tabulate("max_failures", n=[2, 50], m=[3, 5], k=range(6), p=0.9, chunks={"m": 1})
    chances = npi.tabulate("plug_in", n=[2, 50], s=2, m=[3, 5], k=range(6), chunks={"m": 1})
    for name, table in {"max_failures": counts, "plug_in": chances}.items():
        npi.write_table(table, tmp_path / name)
        (tmp_path / name / name / ("c/0/1/0/0" if "p" in table.dims else "c/0/0/1/0")).unlink()
        with pytest.raises(npi.DamagedTableError):
            npi.lookup(opener(tmp_path / name), n=50, m=5, k=3, missing=0)
    cases = {"n": [50, 2, 50, 51], "m": 3, "k": [2, 3, 4, 2]}
    counts, chances = opener(tmp_path / "max_failures"), opener(tmp_path / "plug_in")
    answer = npi.max_failures(50, 3, 2, 0.9)
    assert npi.lookup(counts, **cases, missing=-9).tolist() == [answer, -1, -2, -9]
    assert_close(npi.lookup(counts, **cases, missing=np.nan), [answer, -1, -2, np.nan])
    assert_close(
        npi.lookup(chances, **cases, missing=-9), [npi.plug_in(50, 2, 3, 2), 1, np.nan, -9]
    )


@pytest.mark.parametrize("form", ["path", "opened"])
def test_only_the_chunks_that_are_needed_are_read_and_each_once(form, path, monkeypatch):
    reads, read = Counter(), StoredTable.read_chunk
    monkeypatch.setattr(
        StoredTable, "read_chunk", lambda self, *key: reads.update([key]) or read(self, *key)
    )
    n = np.tile([40, 1, 37], 30_000)
    npi.lookup(FORMS[form](path), "lower", n=n, s=1, m=30, spares=np.resize(AXES["spares"], n.size))
    assert reads == {("lower", (0, 0, 1, 0)): 1, ("lower", (2, 0, 1, 0)): 1}


def test_a_selection_answers_by_its_own_labels(path):
    for table in (npi.open_table(path), npi.open_table(path).compute()):
        part = table.sel(n=10, m=[30, 9], s=slice(5, 9))
        assert_close(npi.lookup(part, "lower", failures=1, m=9, k=8), npi.lower(10, 9, 9, 8))
        with pytest.raises(ValueError, match=r"n = 13 .*n is 10"):
            npi.lookup(part, "lower", n=13, s=9, m=9, k=8)
        with pytest.raises(npi.TableError, match="lost the axis n"):
            npi.lookup(table.mean("n", keep_attrs=True), "lower", s=9, m=9, k=8)


def test_labelled_and_lazy_arguments_give_their_own_kind(path):
    expected = npi.lower([10, 13], 9, 9, 8)
    for n in (
        pd.Series([10, 13], ["a", "b"]),
        xr.DataArray([10, 13]),
        da.from_array(np.array([10, 13]), 1),
    ):
        found = npi.lookup(path, "lower", n=n, s=9, m=9, k=8)
        assert type(found) is type(n)
        assert_close(found, expected)


def test_tables_of_format_1_answer_without_numba_or_xarray():
    code = """
        import sys, npi_fast as npi
        print(npi.lookup(sys.argv[1] + "/bounds.zarr", "lower", n=10, failures=0, m=10, k=8))
        print(npi.lookup(sys.argv[1] + "/min_tests.zarr", m=8, p=0.95))
        print(*{"numba", "xarray", "dask"} & sys.modules.keys())
    """
    lower, tests = run_python(code, DATA / "format-1").split()
    assert_close(float(lower), npi.exact.lower(10, 10, 10, 8))
    assert tests == "152"


def test_counts_that_have_become_floats_keep_their_blanks_apart(tmp_path):
    table = npi.sweep_min_tests(m=[10, 8], k=[8, 9], p=[0.9, 1])
    found = npi.lookup(table.reindex(m=[8, 9, 10]), m=8, k=[8, 8, 9], p=[0.9, 1, 0.9])
    assert found.tolist() == [72, -1, -2]
    npi.write_table(table, tmp_path / "table")
    (tmp_path / "table/min_tests/c/0/0/0/0").unlink()
    with pytest.raises(npi.DamagedTableError):
        npi.lookup(xr.open_zarr(tmp_path / "table").astype(float), m=10, k=8, p=0.9)
    with pytest.raises(npi.TableError, match="has become uint32"):
        npi.lookup(table.astype("u4"), m=10, k=8, p=0.9)


def test_targets_with_one_label_are_told_apart_only_by_path(tmp_path):
    table = npi.sweep_min_tests(m=1, k=1, p=["5/6", 5 / 6, 0.5])
    with pytest.raises(npi.TableError, match="cannot tell p = 5/6 from 0"):
        npi.lookup(table.isel(p=[0]), p=5 / 6)
    assert npi.lookup(table.isel(p=[2]), p=0.5) == 1
    npi.write_table(table, tmp_path / "table")
    assert npi.lookup(tmp_path / "table", p=["5/6", 5 / 6]).tolist() == [5, 6]


def test_none_leaves_an_axis_out_and_missing_comes_back_unchanged():
    table = npi.sweep(n=3, m=3, dtype="float32")
    assert npi.lookup(table, "lower", n=None, s=3, failures=None, k=3) == 0.5
    for missing in (-1, -99_999_999, 1e300, 0.1):
        assert npi.lookup(table, "lower", s=9, k=3, missing=missing) == missing
    counts = npi.sweep_min_tests(m=8, k=8, p=0.95).astype("i2")
    assert npi.lookup(counts, p=[0.95, 0.5], missing=99_999).tolist() == [152, 99_999]
