"""The grid methods against each other, and on both sides of each choice between them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import npi_fast as npi
from npi_fast.voting.grid_methods import choose_method, method_costs, slabs
from npi_fast.voting.grid_methods.corner import by_corner
from npi_fast.voting.grid_methods.march import BY_MARCH, LONGEST_STEP
from npi_fast.voting.grid_methods.outline import CLOSE_FROM, Outline
from npi_fast.voting.grid_methods.points import by_points
from npi_fast.voting.grid_methods.slabs import by_slabs
from npi_kernels.arithmetic.lanes import WIDTH
from npi_kernels.grids.corner import CORNER
from npi_kernels.grids.workspace import BLOCK, MAX_COLUMNS, MAX_ROWS
from tests.support import BOUND_NAMES, LARGEST, assert_close, cases, run_python
from tests.voting.grids import assert_in_order, axes_of, cells_of, check_against_points, filled_by

ALONG_N, ALONG_ROWS, ALONG_M, ALONG_COLUMNS = BY_MARCH


def check_methods(given, log, methods=None):
    """Each method that can fill a grid, against points; gives those methods."""
    methods = methods or list(method_costs(axes_of(**given)))
    cells = cells_of(given)
    expected = [getattr(npi, name)(*cells, log=log, invalid="nan") for name in BOUND_NAMES]
    for method in methods:
        grids = [filled_by(method, given, name, log) for name in BOUND_NAMES]
        assert_close(grids, expected)
        assert_in_order(grids, log)
    return methods


@pytest.mark.slow
@pytest.mark.parametrize("rows", ["s", "failures"])
@pytest.mark.parametrize("columns", ["k", "spares"])
@pytest.mark.parametrize("log", [False, True])
def test_every_method_on_every_small_case_and_past_the_domain(rows, columns, log):
    given = {"n": range(13), rows: range(CORNER), "m": range(36), columns: range(CORNER)}
    assert len(check_methods(given, log)) == 6 + (rows == "failures" and columns == "spares")


@st.composite
def runs_around_a_case(draw):
    n, s, m, k = draw(cases(5000) | cases(LARGEST))
    given = {}
    for options in ({"n": n}, {"s": s, "failures": n - s}, {"m": m}, {"k": k, "spares": m - k}):
        name, centre = draw(st.sampled_from(list(options.items())))
        length, step = draw(st.sampled_from([2, 3, 5, 9])), draw(st.sampled_from([1, 1, 2, 7]))
        first = min(max(centre - draw(st.integers(0, length)) * step, 0), LARGEST - length * step)
        given[name] = range(first, first + length * step, step)[:: draw(st.sampled_from([1, -1]))]
    return given


@settings(max_examples=100)
@given(runs_around_a_case(), st.booleans())
def test_every_method_at_every_size(axes, log):
    assert set(BY_MARCH) < set(check_methods(axes, log))


@pytest.mark.parametrize("log", [False, True])
def test_the_corner_at_any_sizes(log):
    sizes = [0, 1, 2, 15, 16, 17, 400, 3000, 10**9, LARGEST]
    given = {"n": sizes, "failures": range(CORNER), "m": sizes, "spares": range(CORNER)}
    assert {by_corner, by_slabs, ALONG_ROWS, ALONG_COLUMNS} < set(check_methods(given, log))


@pytest.mark.parametrize("gap", [BLOCK - 1, BLOCK, BLOCK + 1, BLOCK + 2])
@pytest.mark.parametrize("log", [False, True])
def test_windows_that_walk_from_an_edge_or_are_anchored(gap, log):
    check_methods({"n": 90, "s": range(gap, 91 - gap), "m": 70}, log, [by_slabs])


@pytest.mark.parametrize("columns", [WIDTH - 1, WIDTH, WIDTH + 1, 2 * WIDTH, 16 * WIDTH + 1])
@pytest.mark.parametrize("log", [False, True])
def test_windows_whose_last_vector_is_short_whole_or_overlapping(columns, log):
    given = {"n": 300, "s": range(40, 250), "m": 280, "k": range(5, 5 + columns)}
    check_methods(given, log, [by_slabs])


@pytest.mark.parametrize("extra", [0, 1])
def test_windows_at_the_size_of_a_task(extra):
    rows, columns = range(40, 40 + MAX_ROWS + extra), range(1, 1 + MAX_COLUMNS + extra)
    given = {"n": 1100, "s": rows, "m": 2100, "k": columns}
    assert choose_method(axes_of(**given)) is by_slabs
    check_against_points(given)


def test_a_window_of_a_vast_slab_is_planned_as_one_small_task():
    axis = range(5 * 10**11, 5 * 10**11 + 200)
    assert [side.length for side in slabs._sides(axis, MAX_ROWS)] == [200]
    check_methods({"n": 10**12, "s": axis, "m": 10**12, "k": axis}, False, [by_slabs])


SCATTERED = [3, 40, 900, 2500]
FEW = {"n": [3 * x**2 for x in range(30)], "failures": range(6), "m": [x**2 for x in range(30)]}


@pytest.mark.parametrize(
    ("given", "method"),
    [
        ({"n": 500, "m": 500}, by_slabs),
        ({"n": range(1, 41), "m": range(1, 51)}, by_slabs),
        ({**FEW, "spares": range(6)}, by_corner),
        ({"n": range(4000, 0, -1), "failures": SCATTERED, "m": SCATTERED, "k": SCATTERED}, ALONG_N),
        ({"n": range(0, 9000, 5), "s": SCATTERED, "m": SCATTERED, "spares": SCATTERED}, ALONG_N),
        ({"n": 20_000, "m": 5}, ALONG_ROWS),
        ({"n": SCATTERED, "s": SCATTERED, "m": range(3000), "spares": SCATTERED}, ALONG_M),
        ({"n": SCATTERED, "s": SCATTERED, "m": SCATTERED}, ALONG_COLUMNS),
        ({"n": 10**9, "s": range(0, 10**9, 10**7), "m": 10**9, "k": [1, 10**8]}, by_points),
        ({"n": range(9, 99), "s": 9, "m": 50, "k": 8}, by_points),
    ],
)
def test_each_method_is_chosen_for_its_kind_of_grid(given, method):
    assert choose_method(axes_of(**given)) is method
    assert not (check_against_points(given) > check_against_points(given, "upper")).any()


@pytest.mark.parametrize(
    ("given", "method", "applies"),
    [
        ({**FEW, "spares": [0, CORNER - 1]}, by_corner, True),
        ({**FEW, "spares": [0, CORNER]}, by_corner, False),
        ({"n": range(0, 9000, LONGEST_STEP), "s": 5, "m": 40}, ALONG_N, True),
        ({"n": range(0, 9000, LONGEST_STEP + 1), "s": 5, "m": 40}, ALONG_N, False),
    ],
)
def test_where_a_method_ceases_to_apply(given, method, applies):
    assert (method in check_methods(given, log=False)) == applies


@pytest.mark.parametrize(
    ("n", "s", "crowded"),
    [
        (LARGEST, int(CLOSE_FROM) - 300, False),
        (LARGEST, int(CLOSE_FROM), True),
        (LARGEST, LARGEST - int(CLOSE_FROM), False),
        (LARGEST, LARGEST // 2, True),
        (LARGEST, 5 * LARGEST // 7, True),
        (2 * int(CLOSE_FROM), int(CLOSE_FROM), False),
        (3 * int(CLOSE_FROM), int(CLOSE_FROM), True),
    ],
)
@pytest.mark.parametrize("log", [False, True])
def test_bounds_that_differ_in_their_last_digits_stay_in_order(n, s, crowded, log):
    given = {"n": range(n - 39, n + 1), "s": range(s, s + 70), "m": [1, 2, 3], "k": range(4)}
    assert Outline(axes_of(**given)).close_bounds == crowded
    assert (by_slabs in check_methods(given, log)) != crowded


@pytest.mark.parametrize(
    "given",
    [
        {"n": range(1, 3000), "failures": [0, 7, 90], "m": range(1, 400), "k": [1, 50]},
        {"n": [10**9, 50], "s": 30, "m": range(700_000, 0, -1), "spares": [2, 600]},
        {"n": 2100, "m": 2100},
    ],
)
def test_the_bits_do_not_depend_on_the_threads(given):
    first, *others = (npi.grid(**given, threads=threads) for threads in (1, 2, 5))
    assert all(np.array_equal(first, other, equal_nan=True) for other in others)


def test_a_method_is_compiled_only_when_it_is_used():
    code = """
        import npi_fast as npi
        from npi_fast.voting.grid_methods import corner, march, slabs
        kernels = slabs.slab_grid, march.march_grid, corner.corner_grid
        for dtype in ("float64", "float32"):
            npi.grid(n=200, m=200, dtype=dtype)
            print(*(len(kernel.dispatcher.signatures) for kernel in kernels))
    """
    assert run_python(code).splitlines() == ["1 0 0", "2 0 0"]
