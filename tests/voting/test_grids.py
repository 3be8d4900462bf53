import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import npi_fast as npi
from npi_fast.arrays.axes import grid_axes
from npi_fast.results import BOUNDS
from npi_fast.voting import grid_methods
from npi_fast.voting.grid_methods import by_corner, by_points, by_slabs, choose_method
from npi_kernels.grids.corner import CORNER
from npi_kernels.grids.workspace import BLOCK, MAX_COLUMNS, MAX_ROWS
from tests.support import BOUND_NAMES, LARGEST, assert_close, cases, true_values


def axes_of(**given):
    return grid_axes(*map(given.get, ("n", "s", "failures", "m", "k", "spares")))


def cells_of(given):
    axes = axes_of(**given)
    n, rows, m, columns = np.ix_(*(np.array(axis, np.int64) for axis in axes.values()))
    return np.broadcast_arrays(
        n, rows if "s" in axes else n - rows, m, columns if "k" in axes else m - columns
    )


def check_against_points(given, bound="lower", log=False):
    values = npi.grid(**given, bound=bound, log=log)
    assert_close(values, getattr(npi, bound)(*cells_of(given), log=log, invalid="nan"))
    return values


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


@settings(max_examples=400)
@given(windows(5000, 150) | windows(LARGEST, 150), st.sampled_from(BOUND_NAMES), st.booleans())
def test_grids_match_points(axes, bound, log):
    check_against_points(axes, bound, log)


@pytest.mark.parametrize(
    ("n", "m"), [(500, 500), (1023, 1024), (1024, 1025), (1500, 900), (3, 199_000), (199_999, 1)]
)
@pytest.mark.parametrize("log", [False, True])
def test_whole_slabs_where_increments_underflow_or_rows_are_many(n, m, log):
    given, generator = {"n": n, "m": m}, np.random.default_rng(0)
    low, high, fewest, most = grids = [
        check_against_points(given, name, log) for name in BOUND_NAMES
    ]
    assert (low <= high).all()
    assert (fewest <= most).all()
    assert max(high.max(), most.max()) <= (0 if log else 1)
    for s, k in generator.integers(0, (n + 1, m + 1), (10, 2)).tolist():
        expected = [true_values(name, n, s, m, k)[log] for name in BOUND_NAMES]
        assert_close([values[0, s, 0, k] for values in grids], expected)


@pytest.mark.parametrize("gap", [BLOCK - 1, BLOCK, BLOCK + 1, BLOCK + 2])
@pytest.mark.parametrize("bound", ["lower", "lower_failure"])
def test_windows_that_walk_from_an_edge_or_are_anchored(gap, bound):
    check_against_points({"n": 90, "s": range(gap, 91 - gap), "m": 70}, bound)


@pytest.mark.parametrize("extra", [0, 1])
def test_windows_at_the_size_of_a_task(extra):
    rows, columns = range(40, 40 + MAX_ROWS + extra), range(1, 1 + MAX_COLUMNS + extra)
    check_against_points({"n": 1100, "s": rows, "m": 2100, "k": columns})


@pytest.mark.parametrize("bound", BOUND_NAMES)
@pytest.mark.parametrize("log", [False, True])
def test_the_three_methods_agree(bound, log):
    sizes = [0, 1, 2, 15, 16, 17, 400, 3000, 10**9]
    axes = axes_of(n=sizes, failures=range(CORNER), m=[*sizes, LARGEST], spares=range(CORNER))
    results = np.empty((3, *map(len, axes.values())))
    for method, out in zip((by_points, by_corner, by_slabs), results, strict=True):
        method(axes, BOUNDS[bound], log, out, 1)
        assert_close(out, results[0])


@pytest.mark.parametrize(
    ("given", "method"),
    [
        (
            {"n": LARGEST, "failures": range(CORNER), "m": [1, 99], "spares": [CORNER - 1, 0]},
            by_corner,
        ),
        ({"n": 99, "failures": range(CORNER + 1), "m": 99, "spares": range(CORNER)}, by_slabs),
        ({"n": 10**10, "s": range(10**9, 10**9 + 99), "m": 2, "k": range(3)}, by_slabs),
        ({"n": 2 * 10**10, "s": range(10**9, 10**9 + 99), "m": 2, "k": range(3)}, by_points),
        ({"n": 10**9, "s": range(0, 10**9, 10**7), "m": 10**9, "k": [1, 10**8]}, by_points),
        ({"n": range(9, 99), "s": 9, "m": 50, "k": 8}, by_points),
    ],
)
def test_each_side_of_each_choice(given, method):
    assert choose_method(axes_of(**given)) is method
    assert not (check_against_points(given) > check_against_points(given, "upper")).any()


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
]


@pytest.mark.parametrize("form", FORMS)
def test_float32_and_any_layout_of_out(form):
    given = {"n": [300, 20], "m": [7, 300], **form}
    values = check_against_points(given)
    with np.errstate(all="raise"):
        single = npi.grid(**given, dtype="float32")
    assert single.dtype == np.float32
    assert np.array_equal(single, values.astype(np.float32), equal_nan=True)
    frame = np.full(np.add(values.shape, 2), 7.0)
    for out in (
        np.empty(values.shape, order="F"),
        np.empty(values.shape)[::-1, ::-1],
        frame[1:-1, 1:-1, 1:-1, 1:-1],
    ):
        assert npi.grid(**given, out=out) is out
        assert np.array_equal(out, values, equal_nan=True)
    assert (frame == 7).sum() == frame.size - values.size


def test_a_window_of_a_vast_slab_is_planned_as_one_small_task():
    axis = range(5 * 10**11, 5 * 10**11 + 200)
    assert [stretch.length for stretch in grid_methods._stretches(axis, MAX_ROWS)] == [200]
    check_against_points({"n": 10**12, "s": axis, "m": 10**12, "k": axis})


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
