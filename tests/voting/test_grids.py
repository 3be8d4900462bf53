import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import npi_fast as npi
from tests.support import BOUND_NAMES, LARGEST, assert_close, cases, true_values
from tests.voting.grids import assert_in_order, cells_of, check_against_points


@st.composite
def windows(draw, most, longest):
    """Axes of any form and order around a case, which may reach outside the domain."""
    n, s, m, k = draw(cases(most))
    given = {"n": [n, max(n - 2, 0)], "m": [max(m - 1, 0), m]}
    for options in ((("s", s), ("failures", n - s)), (("k", k), ("spares", m - k))):
        name, centre = draw(st.sampled_from(options))
        length = draw(st.integers(1, longest))
        first = max(centre - draw(st.integers(0, length)), 0)
        run = range(first, min(first + length, LARGEST + 1))
        given[name] = draw(
            st.sampled_from([run, run, run[::-1], run[::2], [*run[::3], *run[1::2]]])
        )
    return given


@settings(max_examples=150)
@given(windows(60, 12), st.sampled_from(BOUND_NAMES), st.booleans())
def test_grids_match_exact_mode(axes, bound, log):
    expected = [
        true_values(bound, n, s, m, k)[log] if 0 <= s <= n and 0 <= k <= m else np.nan
        for n, s, m, k in zip(*(cells.ravel().tolist() for cells in cells_of(axes)), strict=True)
    ]
    assert_close(npi.grid(**axes, bound=bound, log=log).ravel(), expected)


@pytest.mark.slow
@settings(max_examples=400)
@given(windows(5000, 150) | windows(LARGEST, 150), st.sampled_from(BOUND_NAMES), st.booleans())
def test_grids_match_points(axes, bound, log):
    check_against_points(axes, bound, log)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "m"), [(500, 500), (1023, 1024), (1024, 1025), (1500, 900), (3, 199_000), (199_999, 1)]
)
@pytest.mark.parametrize("log", [False, True])
def test_whole_slabs_where_increments_underflow_or_rows_are_many(n, m, log):
    given, generator = {"n": n, "m": m}, np.random.default_rng(0)
    grids = [check_against_points(given, name, log) for name in BOUND_NAMES]
    assert_in_order(grids, log)
    for s, k in generator.integers(0, (n + 1, m + 1), (10, 2)).tolist():
        expected = [true_values(name, n, s, m, k)[log] for name in BOUND_NAMES]
        assert_close([values[0, s, 0, k] for values in grids], expected)


def test_default_axes_and_the_order_of_dimensions():
    values = npi.grid(n=[2, 4], m=range(3, 6))
    assert values.shape == (2, 5, 3, 6)
    assert_close(values[1, 3, 2, 3], npi.exact.lower(4, 3, 5, 3))
    assert np.isnan(values[0, 3:]).all()
    assert np.isnan(values[:, :, 0, 4:]).all()
    assert npi.grid(n=[], m=3).shape == (0, 0, 1, 4)


FORMS = [
    {},
    {"failures": range(4), "spares": range(5)},
    {"s": 7, "k": 3},
    {"s": [9, 1, 5] * 30, "k": [*range(0, 300, 2), 1]},
    {"s": range(299, 0, -1)},
    {"n": range(3000, 0, -1), "s": [9, 1, 500], "k": [3, 290]},
    {"m": range(0, 4000, 3), "s": [19, 1, 200], "spares": [0, 30, 900]},
    {"n": range(10**15 - 999, 10**15), "s": [10**14, 9 * 10**14], "k": [3, 290], "bound": "upper"},
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("log", [False, True])
def test_float32_and_any_layout_of_out(form, log):
    given = {"n": [300, 20], "m": [7, 300], **form}
    bound = given.pop("bound", "lower")
    values = check_against_points(given, bound, log)
    given |= {"bound": bound, "log": log}
    with np.errstate(all="raise"):
        single = npi.grid(**given, dtype="float32")
    assert single.dtype == np.float32
    assert np.array_equal(single, values.astype(np.float32), equal_nan=True)
    frame = np.full(np.add(values.shape, 2), 7.0)
    for out in (
        np.empty(values.shape, order="F"),
        np.empty(values.shape)[::-1, ::-1],
        frame[1:-1, 1:-1, 1:-1, 1:-1],
        np.empty(values.nbytes + 1, np.uint8)[1:].view(float).reshape(values.shape),
    ):
        assert npi.grid(**given, out=out) is out
        assert np.array_equal(out, values, equal_nan=True)
    assert (frame == 7).sum() == frame.size - values.size


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"s": 1, "failures": 1}, "either s or failures"),
        ({"k": 1, "spares": 1}, "either k or spares"),
        ({"n": -1}, "n = -1"),
        ({"n": range(-1, 4)}, "n = -1 at index 0"),
        ({"m": range(10**20)}, "m must be a whole number"),
        ({"k": [1, 2.5]}, "k = 2.5 at index 1"),
        ({"spares": "2"}, "spares must hold whole numbers"),
        ({"m": [[1, 2]]}, "m must have one dimension"),
        ({"bound": "middle"}, "bound must be one of lower, upper"),
        ({"dtype": "int64"}, "dtype must be float64 or float32"),
        ({"dtype": "nonsense"}, "dtype must be float64 or float32"),
        ({"out": np.empty((5, 6))}, r"out must have shape \(1, 5, 1, 6\)"),
        ({"out": np.empty((1, 5, 1, 6), "f4")}, "out must have dtype float64"),
        ({"threads": -1}, "threads must be"),
        ({"n": 10**7, "m": 10**7}, r"100,000,020,000,001 cells and needs 728 TiB.*npi\.sweep"),
        ({"n": range(LARGEST), "m": LARGEST}, r"EiB.*npi\.sweep"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        npi.grid(**{"n": 4, "m": 5, **change})
