import tracemalloc

import dask
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import npi_fast as npi
from tests.support import BOUND_NAMES, assert_close


def test_a_sweep_is_labelled_and_computes_nothing_until_asked():
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        table = npi.sweep(n=range(1, 1001), m=range(1, 1001), spares=range(1001))
    assert table.sizes == {"n": 1000, "s": 1001, "m": 1000, "spares": 1001}
    assert list(table.data_vars) == ["lower", "upper"]
    assert_close(
        table.upper.sel(n=900, s=700, m=800, spares=150), npi.exact.upper(900, 700, 800, 650)
    )


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.tuples(st.integers(1, 2), st.integers(60, 701), st.integers(1, 2), st.integers(60, 601)),
    st.booleans(),
)
def test_any_chunking_keeps_the_accuracy_and_the_order(chunks, log):
    table = npi.sweep(n=[700, 40], m=[9, 600], bounds=BOUND_NAMES, log=log, chunks=chunks).compute()
    cells = np.ix_(*(table[name].values for name in "nsmk"))
    for name in BOUND_NAMES:
        assert_close(table[name], getattr(npi, name)(*cells, log=log, invalid="nan"))
    assert not (table.lower > table.upper).any()


@pytest.mark.parametrize("chunks", [1, 2, -1, {"failures": 3}, None])
def test_tiny_chunks_and_float32(chunks):
    axes = {"n": [5, 2], "failures": range(4), "m": [6], "k": range(0, 8, 2)}
    table = npi.sweep(**axes, bounds="upper_failure", dtype="float32", chunks=chunks)
    assert table.upper_failure.dtype == table.upper_failure.values.dtype == np.float32
    assert_close(table.upper_failure, npi.grid(**axes, bound="upper_failure"), 1e-7)


SQUARES = [x * x for x in range(40)]


@pytest.mark.parametrize(
    ("axes", "chunk"),
    [
        ({"n": range(1, 101), "m": range(1, 51)}, (4, 101, 50, 51)),
        ({"n": 3000, "m": 3000}, (1, 1001, 1, 1001)),
        ({"n": range(8000), "s": SQUARES, "m": SQUARES, "k": SQUARES}, (4000, 6, 1, 40)),
        ({"n": SQUARES, "s": SQUARES, "m": range(3000), "k": SQUARES}, (1, 8, 3000, 40)),
    ],
)
def test_default_chunks_hold_whole_slabs_or_long_lines(axes, chunk):
    assert npi.sweep(**axes).lower.data.chunksize == chunk


def test_memory_depends_on_the_chunk():
    table = npi.sweep(n=range(1, 201), m=range(1, 51), bounds="lower")
    table.lower[0].compute()
    tracemalloc.start()
    valid = int(table.lower.count().compute(num_workers=2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert valid == sum(range(2, 202)) * sum(range(2, 52))
    assert peak < table.nbytes / 8


@pytest.mark.parametrize("second", ["k", "spares"])
def test_min_tests_marks_what_is_unreachable_or_outside(second):
    targets = [0.8, "2/3", 1]
    table = npi.sweep_min_tests(
        m=range(1, 6), failures=[0, 2], p=targets, chunks=2, **{second: range(7)}
    )
    assert table.min_tests.dims == ("m", second, "failures", "p")
    assert table.p.values.tolist() == [0.8, 2 / 3, 1]
    for (i, part, f, j), found in np.ndenumerate(table.min_tests.values):
        m = i + 1
        k = part if second == "k" else m - part
        inside = part <= m
        assert found == (
            npi.exact.min_tests(m, k, targets[j], failures=2 * f, unreachable=-1) if inside else -1
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": ()}, "at least one bound"),
        ({"bounds": ["lower", "mean"]}, "each of bounds must be one of"),
        ({"n": []}, "the axis n is empty"),
        ({"chunks": 0}, "chunks must hold positive integers"),
        ({"chunks": {"x": 1}}, "the axes are n, s, m, k"),
        ({"chunks": (1, 2)}, "a length for each"),
        ({"n": 20_000, "m": 20_000, "chunks": -1}, "past the limit of 134,217,728"),
        ({"n": 10**12}, "the axis s has 1,000,000,000,001 values"),
        ({"n": range(10**6), "m": range(10**6)}, "chunks, past the limit"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        npi.sweep(**{"n": 4, "m": 5, **change})
