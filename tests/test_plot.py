from pathlib import Path

import numpy as np
import pytest

import npi_fast as npi
from npi_fast.plot.canvas import detached_axes
from tests.support import ROOT, assert_close, run_python

SERIES = ROOT / "docs" / "examples" / "series.toml"


@pytest.fixture
def ax():
    axes = detached_axes()
    yield axes
    assert all((axes.get_title(), axes.get_xlabel(), axes.get_ylabel()))
    assert len({line.get_linestyle() for line in axes.lines}) == len(axes.lines)
    axes.figure.draw_without_rendering()


def test_the_band_against_s(ax):
    assert npi.plot.band(n=4, m=5, k=3, ax=ax) is ax
    upper, lower = (line.get_ydata() for line in ax.lines)
    assert_close(np.c_[lower, upper], [npi.exact.bounds(4, s, 5, 3) for s in range(5)])


def test_a_contour_of_the_map_passes_through_the_minimum_tests(ax):
    assert npi.plot.design_map(n=range(1, 200), m=range(8, 13), k=8, p=0.95, ax=ax) is ax
    crossings = {m: n for m, n in ax.collections[0].get_paths()[1].vertices if 1 < n < 199}
    assert [np.ceil(crossings[m] - 1e-9) for m in range(8, 13)] == [152, 30, 16, 11, 9]


def test_minimum_tests_leave_out_what_has_no_answer(ax):
    assert npi.plot.min_tests(m=range(6, 11), k=8, p=[0.95, 1], ax=ax) is ax
    assert [line.get_xydata().tolist() for line in ax.lines] == [[[8, 152], [9, 30], [10, 16]]]


@pytest.mark.parametrize("n", [4, 10**6])
def test_allocation_steps_keep_names_as_text(ax, n):
    name = r"$\pump$"
    found = npi.allocate(
        npi.VotingSeries(k=[1], counts={name: [1]}), {name: (n, n)}, extra=2, method="greedy"
    )
    assert npi.plot.allocation(found, ax=ax) is ax
    bound = npi.exact.lower if n == 4 else npi.exact.upper_failure
    assert_close(ax.lines[0].get_ydata(), [bound(n, n, m, 1) for m in (1, 2, 3)], 1e-12)


def test_membership_goes_up_the_left_ends_and_down_the_right(ax):
    assert (
        npi.plot.membership(npi.fuzzy_bounds(4, npi.Triangular(1, 2, 3), 5, alpha=[1, 0]), ax=ax)
        is ax
    )
    expected = [
        (npi.exact.lower(4, s, 5, 1), level) for s, level in ((1, 0), (2, 1), (2, 1), (3, 0))
    ]
    assert_close(ax.lines[0].get_xydata(), expected, 1e-12)


@pytest.mark.parametrize("failures", [[1, 2], [0, 0], [10, 3]])
@pytest.mark.parametrize("system", ["series", "parallel"])
def test_the_profile_peaks_at_the_estimate(ax, failures, system):
    assert npi.plot.profile_likelihood(failures, [10, 15], system=system, ax=ax) is ax
    limits = npi.support_limits(failures, [10, 15], system=system)
    assert [line.get_xdata()[0] for line in ax.lines[1:]] == list(limits)
    theta, likelihood = ax.lines[0].get_data()
    assert theta[likelihood.argmax()] == limits.estimate


@pytest.mark.parametrize(
    "line",
    [
        "bounds --n 20 --s 18 --m 10",
        "bounds --n 1:50 --failures 0 --m 8:12 --k 8",
        "min-tests --m 8:12 --spares 1 --p 0.9,0.99",
        f"allocate {SERIES} --extra 3 --method greedy",
        "fuzzy --n 4 --s 1,2,3 --m 5",
        "limits --failures 1,2 --trials 10,15",
    ],
    ids=lambda line: line.split()[0],
)
def test_a_command_draws_and_prints_as_before(npi_command, line):
    assert npi_command(line, "--plot", "picture.svg") == npi_command(line)
    assert "<svg" in Path("picture.svg").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bounds --n 20 --m 10 --plot a.png", "one axis that varies"),
        ("bounds --n 20 --s 18 --m 10 --plot a.bmp", "ends in .png"),
        ("bounds --n 20 --s 18 --m 10 --plot absent/a.png", "does not exist"),
        ("bounds --input cases.csv --plot a.png", "cannot be used with --input"),
        ("min-tests --m 8:9 --p 0.9 --plot a.png", "give one --k"),
        (f"allocate {SERIES} --extra 3 --plot a.png", "--method greedy"),
    ],
    ids=lambda text: text[:12],
)
def test_a_picture_that_cannot_be_drawn_is_refused(npi_command, line, message):
    status, out, err = npi_command(line)
    assert (status, out, list(Path().iterdir())) == (2, "", [])
    assert message in err


def test_without_matplotlib_the_error_gives_the_command():
    code = """
        import sys
        sys.modules["matplotlib"] = None
        from npi_fast import *
        try:
            import npi_fast.plot
        except ImportError as error:
            print(error)
    """
    assert "python -m pip install matplotlib" in run_python(code)
