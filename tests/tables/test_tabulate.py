"""Every question, from its arguments to an export."""

import csv
import json
import shutil
import signal
import subprocess

import dask
import distributed
import numpy as np
import pytest
import xarray as xr

import npi_fast as npi
from npi_fast.storage import layout
from npi_fast.systems import networks
from npi_fast.tables.questions import all_questions
from npi_fast.tables.questions.systems import safe_names
from npi_fast.tables.sweeps import specification_of
from tests.storage.checks import lenient_on_sockets
from tests.support import DATA, assert_close, python_command, run_python, wait_until
from tests.tables.examples import BRIDGE, EDGES, EXAMPLES, SERIES, direct_values, quietly, table_of

EXPORTS = ("csv", "parquet", "h")


def assert_holds_the_direct_values(example, table):
    """Gives which cells are valid."""
    for variable in table:
        expected = direct_values(example, table, variable)
        valid = ~np.isnan(expected)
        assert valid.any()
        assert_close(
            table[variable], np.where(valid, expected, -1 if "p" in table.dims else np.nan), 1e-13
        )
    return valid


def test_every_question_has_an_example():
    assert {question for question, _ in EXAMPLES.values()} == set(all_questions())


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES)
def test_a_table_is_stored_compared_damaged_repaired_and_exported(example, tmp_path):
    path = tmp_path / "table.zarr"
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        table = table_of(example, chunks=3)
        npi.write_table(table, path)
    stored = npi.open_table(path).compute()
    xr.testing.assert_identical(stored, table.compute())
    xr.testing.assert_identical(stored, xr.open_zarr(path))
    valid = assert_holds_the_direct_values(example, stored)

    variable, specification = [*table][-1], specification_of(table)
    index = np.argwhere(valid)[-1]
    case = {axis: table[axis].values[i] for axis, i in zip(table.sizes, index, strict=True)}
    key = layout.chunk_key(variable, tuple(index // specification.chunks))
    (path / key).unlink()
    with pytest.raises(npi.DamagedTableError, match="is missing"):
        npi.lookup(path, variable, **case, missing=0)
    assert npi.verify_table(path, samples=0).damaged == {key: "is missing"}
    assert npi.verify_table(path, samples=50, repair=True).repaired == {key: "is missing"}
    assert npi.lookup(path, variable, **case) == stored[variable].values[tuple(index)]

    array = specification.arrays[variable]
    (path / key).write_bytes(layout.encode_chunk(array, np.full(array.chunks, 77, array.dtype)))
    report = npi.verify_table(path, samples=20 * valid.size, seed=0, repair=True)
    assert (report.ok, [*report.repaired]) == (True, [key])
    xr.testing.assert_identical(stored, xr.open_zarr(path))

    counts = [npi.export_table(path, tmp_path / f"table.{ending}") for ending in EXPORTS]
    assert counts == [valid.sum(), valid.sum(), valid.size]
    with (tmp_path / "table.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [*rows[0]] == [*table.sizes, *table]
    assert sorted(float(row[variable]) for row in rows) == sorted(stored[variable].values[valid])
    if shutil.which("gcc"):
        strict = ["-std=c99", "-Wall", "-pedantic", "-Werror", "-Wno-unused", "-fsyntax-only"]
        subprocess.run(["gcc", *strict, "-x", "c", tmp_path / "table.h"], check=True)


@pytest.mark.parametrize("example", ["max_failures", "support_limits", "network"])
def test_a_selection_is_stored_and_lost_metadata_is_made_up(example, tmp_path):
    table = table_of(example)
    part = table[[[*table][-1]]].isel({next(iter(table.sizes)): slice(1, None)})
    npi.write_table(part, tmp_path / "table")
    (tmp_path / "table" / "zarr.json").unlink()
    assert npi.write_table(part, tmp_path / "table").computed == 0
    assert npi.open_table(tmp_path / "table").equals(part)
    with pytest.raises(npi.TableError, match="not those of its labels"):
        npi.write_table((part * 2).assign_attrs(part.attrs), tmp_path / "doubled")


def test_each_kind_of_table_replaces_each_other(tmp_path):
    for example in ("bounds", "network", "buehler_upper", "series", "min_components", "bounds"):
        npi.write_table(table := table_of(example), tmp_path / "table", overwrite=True)
        assert npi.open_table(tmp_path / "table").equals(table)
        assert {path.name for path in (tmp_path / "table").iterdir()} == {
            "zarr.json",
            *table.variables,
        }


def test_the_first_two_questions_give_the_tables_of_format_1():
    for question, sweep, axes in (
        ("bounds", npi.sweep, {"n": range(5), "m": 3, "log": True}),
        ("min_tests", npi.sweep_min_tests, {"m": range(5), "p": 0.9}),
    ):
        table = npi.tabulate(question, **axes)
        xr.testing.assert_identical(table, sweep(**axes))
        assert table.attrs["npi_format_version"] == 1


@pytest.mark.parametrize("path", sorted((DATA / "format-2").glob("*.zarr")), ids=lambda x: x.stem)
def test_tables_of_format_2_open_whole_verify_and_resume(path, tmp_path):
    assert_holds_the_direct_values(path.stem, npi.open_table(path).compute())
    assert npi.verify_table(path, samples=30, seed=0).ok
    copy = shutil.copytree(path, tmp_path / "table")
    (copy / "zarr.json").unlink()
    assert npi.write_table(table_of(path.stem), copy).computed == 0


SLOW = 'npi.tabulate("buehler_upper", failures=[range(12), range(12)], trials=[40, 50], chunks=2)'


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs signals")
def test_a_killed_table_resumes(tmp_path):
    path, code = (
        tmp_path / "table",
        f"import sys, npi_fast as npi; report = npi.write_table({SLOW}, sys.argv[1])",
    )
    stall = "lambda done, total: done > 30 and __import__('time').sleep(600)"
    with subprocess.Popen(
        python_command(code.replace("argv[1]", f"argv[1], progress={stall}"), path)
    ) as process:
        try:
            wait_until((path / "buehler_upper/c/2").exists)
        finally:
            process.kill()
    with pytest.raises(npi.UnfinishedTableError):
        npi.lookup(path, failures_1=0, failures_2=0, missing=0)
    kept = sum(file.name.isdigit() and file.is_file() for file in path.rglob("*"))
    computed, chunks = map(
        int, run_python(f"{code}; print(report.computed, report.chunks)", path).split()
    )
    assert 0 < computed == chunks - kept < 36
    failures = np.moveaxis(np.indices((12, 12)), 0, -1)
    assert_close(
        npi.open_table(path).buehler_upper.squeeze(), npi.buehler_upper(failures, [40, 50])
    )


@pytest.mark.slow
@lenient_on_sockets
def test_tables_are_written_and_looked_up_on_a_cluster(tmp_path):
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        for example in ("network", "buehler_lower"):
            npi.write_table(table_of(example, chunks=2), tmp_path / example, client=client)
        lazy = npi.lookup(table_of("max_failures", chunks=2), n=[35, 0], m=5, k=3, p=0.8)
    assert lazy.tolist() == npi.max_failures([35, 0], 5, 3, 0.8, unreachable=-1).tolist()
    for example in ("network", "buehler_lower"):
        assert_holds_the_direct_values(example, npi.open_table(tmp_path / example).compute())


def test_a_structure_is_analysed_once_and_only_when_needed(tmp_path, monkeypatch):
    calls, analyse = [], networks.working_states
    monkeypatch.setattr(networks, "working_states", lambda *x: calls.append(1) or analyse(*x))
    network = npi.Network(EDGES, types={"A": [1, 5], "B": [2, 3, 4]})
    table = npi.tabulate(
        "system", system=network, tests={"A": {"n": range(9)}, "B": (4, 4)}, chunks=2
    )
    assert not calls
    npi.write_table(table, tmp_path / "table")
    assert npi.verify_table(tmp_path / "table", samples=20).ok
    assert calls == [1]


def test_a_signature_shares_its_sums_without_changing_a_bit():
    tests = {"main pump": {"n": range(60)}, "../valve": {"n": [9, 10**6], "failures": range(9)}}
    table = npi.tabulate("system", system=BRIDGE, tests=tests).lower
    n, s, valves, failures = np.ix_(*(table[axis].values for axis in table.dims))
    direct = BRIDGE.bounds(
        {"main pump": (n, np.minimum(s, n)), "../valve": (valves, valves - failures)}
    )
    assert np.array_equal(table, np.where(s <= n, direct.lower, np.nan), equal_nan=True)


def test_slow_cells_get_small_chunks():
    def cells(question, **arguments):
        table = quietly(npi.tabulate, question, **arguments)
        return np.prod(table[next(iter(table))].data.chunksize)

    axes = {"failures": [range(10)] * 2, "trials": [range(20, 220)] * 2}
    assert cells("buehler_upper", **axes) < 200 < 10**5 < cells("support_limits", **axes) <= 2**20
    large = npi.VotingSeries(k=[30] * 6, counts={"A": [20] * 6, "B": [20] * 6})
    tests = {"A": {"n": range(1000)}, "B": (9, 9), "C": (9, 9)}
    assert 20 * cells("system", system=large, tests=tests) < cells(
        "system", system=SERIES, tests=tests
    )


@pytest.mark.slow
@pytest.mark.parametrize("order", ["ABCD", "DCBA"])
def test_a_large_signature_gets_chunks_that_share_its_sums(order):
    system = npi.VotingSeries(k=[15, 15], counts={name: [10, 10] for name in "ABCD"}).signature()
    tests = {name: {"n": range(10, 16), "failures": range(3)} for name in order}
    chunks = npi.tabulate("system", system=system, tests=tests).lower.chunksizes
    assert [chunks[axis] for axis in ("n_C", "failures_C", "n_D", "failures_D")] == [(6,), (3,)] * 2


def test_a_types_name_never_becomes_a_path(tmp_path):
    safe = {"A": "A", "a": "type2", "../up": "type3_", "/etc": "type4", "a\\b": "type5"}
    safe |= {"type3": "type3", "=1+1": "type7", "pompe à eau": "pompe à eau", "x" * 300: "type9"}
    safe |= {"zarr.json": "zarr.json", "*/": "type11"}
    names = [*safe]
    assert safe_names(names) == safe
    system = npi.VotingSeries(k=[10], counts={name: [1] for name in names})
    table = npi.tabulate("system", system=system, tests={name: {"n": 9, "s": 8} for name in names})
    npi.write_table(table, tmp_path / "in" / "table")
    assert {path.name for path in tmp_path.glob("*/*/*")} == {"zarr.json", *table.variables}
    assert [*tmp_path.glob("*/*")] == [tmp_path / "in" / "table"]
    stored = npi.open_table(tmp_path / "in" / "table")
    assert json.loads(stored.attrs["npi_specification"])["settings"]["swept"] == names
    found = npi.lookup(stored, "lower", **{"failures_../up": 1, "n_type4": 9})
    assert_close(found, system.bounds(dict.fromkeys(names, (9, 8))).lower)
    assert [npi.export_table(tmp_path / "in" / "table", tmp_path / f"t.{x}") for x in EXPORTS] == [
        1
    ] * 3


def test_the_same_network_from_sets_in_any_order_is_the_same_table():
    tests = {"A": {"n": range(3)}, "B": (4, 4)}
    first, second = (
        npi.tabulate(
            "system",
            system=npi.Network(EDGES[::way], {"A": [1, 2, 5][::way], "B": [3, 4]}),
            tests=tests,
        )
        for way in (1, -1)
    )
    assert first.attrs == second.attrs


def test_a_network_with_an_idle_component_warns_once():
    with pytest.warns(npi.NPIWarning, match="no path"):
        network = npi.Network([("s", 1), (1, "t"), ("t", 2)], {"A": [1, 2]})
    table = npi.tabulate("system", system=network, tests={"A": {"n": 4, "s": 3}})
    assert_close(table.lower.squeeze(), 3 / 5)


def test_support_limits_warn_if_any_cell_has_few_failures():
    npi.tabulate("support_limits", failures=[range(20, 40)], trials=[[100, 200]])
    for failures in (range(40), range(20, 99)):
        with pytest.warns(npi.NPIWarning, match="in some cells"):
            npi.tabulate("support_limits", failures=[failures], trials=[[100, 200]])


def test_components_may_be_numbered_or_share_an_axis():
    listed = npi.tabulate("buehler_upper", failures=[range(2), 1], trials=[9, 9])
    for arguments in (
        {"failures_2": 1, "failures_1": range(2), "trials_1": 9, "trials_2": 9},
        {"failures": (range(2), 1), "trials": 9},
    ):
        assert npi.tabulate("buehler_upper", **arguments).attrs == listed.attrs


SYSTEM = {"system": SERIES, "tests": {"A": {"n": 3}, "B": (3, 3), "C": (3, 3)}}
ONE = {"failures": [1], "trials": [9]}


@pytest.mark.parametrize(
    ("question", "arguments", "message"),
    [
        ("buehler", {}, "no question 'buehler'; the questions are bayes, bounds, buehler_lower"),
        (None, {}, "no question None"),
        ("bayes", {"n": 3, "m": 3, "p": 0.9}, "no axis or option p; it takes n, m, s, failures"),
        ("bayes", {"n": 3, "m": 3, "prior": (1, -1)}, "prior must be a pair"),
        ("min_components", {"n": 3, "p": 0.9}, "a table of min_components needs k"),
        ("max_required", {"n": 3, "s": 1, "failures": 1, "m": 3, "p": 0.9}, "either s or failures"),
        ("max_failures", {"n": [], "m": 3, "p": 0.9}, "the axis n is empty"),
        ("buehler_upper", {"trials": [9]}, "failures is required"),
        ("buehler_upper", {"failures_2": 1, "trials": 9}, "give failures_1"),
        ("buehler_upper", {**ONE, "failures_1": 1}, "either failures or failures_1"),
        ("buehler_upper", {"failures": range(3), "trials": 9}, r"write \[range\(0, 3\)\] for one"),
        (
            "buehler_upper",
            {"failures": [1, 1, 1], "trials": [9, 9]},
            "3 components, but trials has 2",
        ),
        ("buehler_upper", {"failures": [], "trials": []}, "at least one component"),
        ("buehler_upper", {"failures": [1, -1], "trials": 9}, "failures_2 = -1"),
        ("buehler_upper", {**ONE, "confidence": [0.9, 95]}, "each confidence must be at least 0.5"),
        ("buehler_upper", {**ONE, "system": "bridge"}, 'system must be "series" or "parallel"'),
        (
            "buehler_upper",
            {"failures": [range(400)] * 4, "trials": 1000},
            "399 failures in .* too large",
        ),
        ("support_limits", {"failures": [1] * 16, "trials": 9}, "33 axes is past the limit of 31"),
        ("system", {**SYSTEM, "system": "plant.toml"}, "system must be a system"),
        (
            "system",
            {**SYSTEM, "tests": {"A": {"n": 3}}},
            "lacks its test data for the type 'B', 'C'",
        ),
        ("system", {**SYSTEM, "tests": {**SYSTEM["tests"], "D": {"n": 3}}}, "no type 'D'"),
        ("system", {**SYSTEM, "tests": {**SYSTEM["tests"], "A": (3, 3)}}, "a table needs an axis"),
        (
            "system",
            {**SYSTEM, "tests": {**SYSTEM["tests"], "B": (3, [1, 2])}},
            "a pair holds one n",
        ),
        ("system", {**SYSTEM, "tests": {**SYSTEM["tests"], "B": (3, 4)}}, "s must not exceed n"),
        ("system", {**SYSTEM, "tests": {**SYSTEM["tests"], "A": {"n": 3, "f": 1}}}, "not 'n', 'f'"),
        ("system", {**SYSTEM, "bounds": "middle"}, "each of bounds must be one of"),
    ],
)
def test_bad_arguments_are_named(question, arguments, message):
    with pytest.raises(ValueError, match=message):
        npi.tabulate(question, **arguments)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"question": "system"', '"question": "os.system"', "there is no question"),
        ('"kind": "series"', '"kind": "pickle"', "no system of the kind 'pickle'"),
        ('"k": [1, 2, 3]', '"k": [1]', "there is no subsystem 1"),
        ('"swept": ["C", "A"]', '"swept": ["C"]', "either fixed or swept"),
        ('"name": "n_C"', '"name": "../n_C"', "cannot be read"),
    ],
)
def test_a_garbled_specification_is_refused(old, new, message, tmp_path):
    table = table_of("series")
    assert old in table.attrs["npi_specification"]
    table.attrs["npi_specification"] = table.attrs["npi_specification"].replace(old, new)
    with pytest.raises(ValueError, match=message):
        npi.write_table(table, tmp_path / "table")
