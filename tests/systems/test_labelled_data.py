"""Test data as tables, mappings and records."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import npi_fast as npi

SERIES = npi.VotingSeries(k=[1, 2], counts={"pump": [2, 1], "valve": [0, 2]})
NETWORK = npi.Network([("s", 1), (1, 2), (2, "t")], types={"pump": [1], "valve": [2]})
PAIRS = {"pump": (20, 19), "valve": (7, 5)}
ROWS = pd.DataFrame(
    {"part": ["seal", "valve", "pump"], "s": [None, 5, 19], "failures": [0, 2, 1], "n": [3, 7, 20]}
)
INDEXED = ROWS.set_index("part")

TABLES = {
    "index": INDEXED[["n", "s"]],
    "column": ROWS.drop(columns="s"),
    "s and failures that agree": ROWS,
    "index and column that agree": ROWS.set_index("part", drop=False),
    "level of an index": ROWS.assign(site="north").set_index(["site", "part"]),
    "other columns": ROWS.assign(note=["pump", None, [1]], cost=1.5),
    "nullable": ROWS.convert_dtypes(),
    "Arrow-backed": ROWS.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": ROWS.astype("category"),
    "a column for each type": INDEXED.T,
    "Series of pairs": pd.Series(PAIRS),
    "dictionaries": INDEXED.to_dict("index"),
    "rows": dict(ROWS.set_index("part", drop=False).iterrows()),
    "named tuples": {row.part: row for row in ROWS.drop(columns="s").itertuples()},
    "NumPy records": {row["part"]: row for row in ROWS.to_records()},
}
ONE_TYPE = [
    {"n": 20, "s": 19},
    {"failures": 1, "n": 20, "note": "new"},
    pd.Series({"s": 19, "n": 20}),
    pd.Series({"n": 20, "failures": 1}),
    pd.Series({"Tests": 20, "Passed": 19}),
    pd.Series([20, 19]),
    namedtuple("Result", "n failures")(20, 1),
    xr.DataArray([1, 20], {"quantity": ["failures", "n"]}),
    xr.Dataset({"n": 20, "failures": 1}),
    np.array([20, 19]),
]


@pytest.mark.parametrize("tests", TABLES.values(), ids=TABLES)
def test_a_table_gives_what_pairs_give(tests):
    for system in (SERIES, NETWORK, SERIES.signature()):
        assert system.bounds(tests, exact=True) == system.bounds(PAIRS, exact=True)
        assert system.failure_bounds(tests) == system.failure_bounds(PAIRS)
    found, expected = (npi.allocate(SERIES, x, extra=3, only_present=True) for x in (tests, PAIRS))
    assert found == expected


@pytest.mark.parametrize("data", ONE_TYPE, ids=lambda data: type(data).__name__)
def test_one_type_is_read_by_its_labels(data):
    assert SERIES.bounds(PAIRS | {"pump": data}) == SERIES.bounds(PAIRS)


def test_labelled_arrays_broadcast():
    expected = SERIES.bounds(PAIRS | {"pump": ([20, 30], [19, 27])})
    columns = {"failures": np.uint8([1, 3]), "n": [20, 30]}
    for data in (columns, pd.DataFrame(columns), pd.DataFrame(columns).to_records()):
        assert np.array_equal(SERIES.bounds(PAIRS | {"pump": data}), expected)


def test_costs_may_be_a_column():
    table = INDEXED.assign(cost=np.float32([1, 0.1, 0.3]))
    found = npi.allocate(SERIES, table, budget=0.3, costs=table["cost"], only_present=True)
    costs = {"pump": 0.3, "valve": 0.1}
    assert found == npi.allocate(SERIES, PAIRS, budget=0.3, costs=costs, only_present=True)
    assert found.cost == 0.3


def test_a_pair_with_unknown_labels_is_still_read_in_order_but_says_so():
    with pytest.warns(npi.NPIWarning, match=r"'geprüft', 'gut' were read in order, as \(n, s\)"):
        found = SERIES.bounds(PAIRS | {"pump": pd.Series({"geprüft": 20, "gut": 19})})
    assert found == SERIES.bounds(PAIRS)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"n": 20}, "labels n, and s or failures, not 'n'"),
        ({"n": 20, "failure": 1}, "not 'n', 'failure'"),
        ({"n": 20, "s": 19, "failures": 2}, "must add up to n, but n = 20, s = 19, failures = 2"),
        ({"n": 20, "s": 19, "failures": None}, "failures = None"),
        ({"n": 20, "failures": 21}, "failures must not exceed n"),
        ({"n": 20, "failures": [1, 1e-20]}, "failures = 1e-20 at index 1"),
        ({"n": pd.Series({"a": 9}), "failures": pd.Series({"b": 1})}, "different labels"),
        (pd.Series({"tests": 20, "Failed": 1}), "not the labels 'tests', 'Failed'"),
        (pd.Series({"s": 19, "failures": 1}), "not the labels 's', 'failures'"),
        (pd.Series({"passed": 20, "n": 20}), "not the labels 'passed', 'n'"),
        (pd.Series([20, 19, 18], ["n", "s", "s"]), "the label 's' twice"),
        ({20, 3}, "must be a pair"),
        ((20, 19, 1), r"must be a pair .* not \(20, 19, 1\)"),
    ],
)
def test_unclear_data_of_a_type_are_refused(data, message):
    with pytest.raises(ValueError, match=message):
        SERIES.bounds(PAIRS | {"pump": data})


NULL = pd.arrays.ArrowExtensionArray(pa.chunked_array([pa.array([1, None, 1]).dictionary_encode()]))


@pytest.mark.parametrize(
    ("tests", "message"),
    [
        (ROWS.drop(columns="n"), "columns n, and s or failures, not 'part', 's', 'failures'"),
        (ROWS.drop(columns="part"), "neither its index nor a column holds 'pump', 'valve'"),
        (ROWS[:2], "the column 'part' lacks 'pump'"),
        (pd.concat([ROWS, ROWS[1:2]]), "2 rows for the type 'valve'"),
        (pd.concat([ROWS, ROWS["n"]], axis=1), "the label 'n' twice"),
        (INDEXED.assign(spare=["x", "pump", "valve"]), "both the index and the column 'spare'"),
        (ROWS.assign(failures=1), "type 'valve': s and failures must add up to n"),
        (ROWS.assign(s=[1, None, 19]).convert_dtypes(), "type 'valve': s must .* s = nan"),
        (ROWS.drop(columns="s").assign(failures=NULL), "type 'valve': failures must .* = nan"),
    ],
)
def test_unclear_tables_are_refused(tests, message):
    with pytest.raises(ValueError, match=message):
        SERIES.bounds(tests)
