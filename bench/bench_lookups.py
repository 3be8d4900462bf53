"""Tables of every question, and look-ups in them."""

import math
import shutil
import sys
import warnings
from functools import partial

import numpy as np
import pytest
import xarray as xr
import zarr

import npi_fast as npi
from bench.report import Ratio, duration
from bench.timing import best_times, peak_memory
from npi_fast.errors import describe_bytes

LOOKUPS = 10**6
SERIES = npi.VotingSeries(k=[1, 2, 3], counts={"A": [2, 2, 4], "B": [2, 2, 0], "C": [2, 2, 2]})
TESTS = {
    "A": {"n": range(10, 110), "failures": range(5)},
    "B": {"n": range(10, 60), "failures": range(5)},
    "C": (9, 9),
}
P = [0.9, 0.95, 0.99]


def limits(failures, trials):
    return {"failures": [range(failures)] * 2, "trials": [range(100, 100 + trials)] * 2}


# Every cell is valid, so that the direct function takes them all.
TABLES = {
    "bounds": {
        "n": range(200, 400),
        "failures": range(20),
        "m": range(50, 150),
        "k": range(20),
        "bounds": "lower",
    },
    "min_tests": {"m": range(100, 1100), "k": range(100), "failures": range(10), "p": P},
    "min_components": {"n": range(100, 1100), "failures": range(10), "k": range(100), "p": P},
    "max_failures": {"n": range(100, 1100), "m": range(100, 110), "k": range(100), "p": P},
    "max_required": {"n": range(100, 1100), "failures": range(10), "m": range(100), "p": P},
    "bayes": {
        "n": range(20, 320),
        "failures": range(20),
        "m": range(20, 40),
        "k": range(20),
        "prior": (0.5, 0.5),
    },
    "plug_in": {"n": range(20, 320), "failures": range(20), "m": range(20, 40), "k": range(20)},
    "support_limits": limits(20, 50),
    "buehler_upper": limits(6, 4),
    "buehler_lower": limits(6, 4),
    "system": {"system": SERIES, "tests": TESTS},
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("lookups") / "table"
    npi.write_table(npi.sweep(n=range(1, 101), m=range(1, 51), bounds="lower"), path)
    generator = np.random.default_rng(0)
    n, m = generator.integers(1, 101, LOOKUPS), generator.integers(1, 51, LOOKUPS)
    yield (
        path,
        {"n": n, "s": generator.integers(0, n + 1), "m": m, "k": generator.integers(0, m + 1)},
    )
    shutil.rmtree(path)


def test_in_a_loaded_table(stored, race, record):
    path, cases = stored
    table = npi.open_table(path).compute()
    values, (n, s, m, k) = table.lower.values, cases.values()
    look_up = partial(npi.lookup, table, "lower", **cases)
    assert np.array_equal(look_up(), values[n - 1, s, m - 1, k])
    ours, numpy = race(look_up, lambda: values[n - 1, s, m - 1, k], rounds=15)
    peer = f"NumPy's indexing, {duration(numpy)}"
    record(
        "lookups",
        Ratio("A million look-ups, loaded", duration(ours), peer, ours / numpy, at_most=1),
    )


def test_from_a_path(stored, race, record):
    path, cases = stored
    ours, whole = race(
        partial(npi.lookup, path, "lower", **cases), lambda: xr.open_zarr(path).lower.values
    )
    peer = f"xarray reading the array, {duration(whole)}"
    record(
        "lookups",
        Ratio("A million look-ups, from the path", duration(ours), peer, ours / whole, at_most=1),
    )


def directly(question, arguments, table):
    """The arrays of a table, from the function of its question."""
    labels = dict(zip(table.sizes, np.ix_(*(table[x].values for x in table.sizes)), strict=True))
    if question == "bounds":
        return [npi.grid(**{axis: arguments[axis] for axis in labels})]
    if question == "system":
        tests = {x: {"n": labels[f"n_{x}"], "failures": labels[f"failures_{x}"]} for x in "AB"}
        return SERIES.bounds({**TESTS, **tests})
    function = getattr(npi, question)
    if "confidence" in labels:
        counts = np.stack(np.broadcast_arrays(*labels.values())[:-1], axis=-1)
        found = function(counts[..., ::2], counts[..., 1::2])
        return found if question == "support_limits" else [found]
    options = {"prior": arguments["prior"]} if "prior" in arguments else {}
    options |= {"unreachable": -1} if "p" in labels and question != "max_required" else {}
    return [function(**labels, **options)]


@pytest.mark.parametrize("question", TABLES)
def test_storing(question, record, fresh_path):
    warnings.simplefilter("ignore", npi.NPIWarning)
    make, model = partial(npi.tabulate, question, **TABLES[question]), fresh_path()
    npi.write_table(table := make(), model)
    arrays = [zarr.open_array(model / name, mode="r") for name in table]

    def by_hand():
        for like, values in zip(arrays, directly(question, TABLES[question], table), strict=True):
            form = {
                name: getattr(like, name) for name in ("shape", "chunks", "dtype", "compressors")
            }
            zarr.create_array(fresh_path(), **form, config={"write_empty_chunks": True})[...] = (
                values
            )

    # Single times differ by half, so the best of a few cannot tell 1.1 from 1.3.
    ours, theirs = best_times(
        [lambda: npi.write_table(make(), fresh_path(), progress=False), by_hand], 20, 1
    )
    name = f"Storing `{question}`, {math.prod(table.sizes.values()):,} cells"
    peer = f"the function, then Zarr, {duration(theirs)}"
    record("lookups", Ratio(name, duration(ours), peer, ours / theirs, at_most=1.3))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_ten_times_the_cells(record, fresh_path):
    def store(top):
        table = (
            f"npi.tabulate('max_failures', n=range({top}), m=range(100, 120), k=range(100), p={P})"
        )
        return peak_memory(
            f"npi.write_table({table}, '{fresh_path()}')",
            "npi.tabulate('max_failures', n=9, m=9, p=0.5).compute()",
        )

    (small, short), (large, long) = store(500), store(5000)
    name = "`max_failures`, 3e6 cells, then 3e7"
    record(
        "lookups",
        Ratio(
            f"{name}: time",
            duration(long),
            f"the smaller, {duration(short)}",
            long / short,
            at_most=11,
        ),
    )
    peer = f"the smaller, {describe_bytes(small)}"
    record(
        "lookups",
        Ratio(f"{name}: peak memory", describe_bytes(large), peer, large / small, at_most=1.25),
    )
