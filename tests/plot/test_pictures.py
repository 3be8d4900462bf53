import json
import re
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.figure import Figure

import npi_fast as npi
from npi_fast.cli.common import pictures
from npi_fast.cli.common.axes import parse_axes, with_defaults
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


@pytest.fixture
def drawn_and_printed(npi_command, monkeypatch):
    """The figure that is saved for the options of `npi bounds`, and the rows that they print."""
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda x, *a, **k: (figures.append(x), save(x, *a, **k)))

    def run(line, names, log=False, prior=None):
        axes = dict(re.findall(r"--(\w+) (\S+)", line))
        axes = with_defaults(parse_axes(**axes))
        pictures.of_bounds("a.svg", axes, names.split(","), log, prior)
        more = " --log" * log + (" --prior {},{}".format(*prior) if prior else "")
        out = npi_command(f"bounds {line} --bounds {names}{more} --format json").out
        return figures[-1], json.loads(out)

    return run


EVERY_BOUND = "lower,upper,lower_failure,upper_failure"


@pytest.mark.slow
@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    ("line", "names", "prior"),
    [
        ("--n 20 --s 18 --m 10", "upper_failure", None),
        ("--n 20 --m 10 --spares 2", EVERY_BOUND, (0.5, 2)),
        ("--n 0:9 --failures 0 --m 10 --k 8", "lower", (0, 0)),
        ("--n 9 --s 7 --m 1:12 --k 8", "upper,lower_failure", (1, 1)),
    ],
)
def test_the_band_has_a_curve_for_each_printed_column(drawn_and_printed, line, names, log, prior):
    figure, rows = drawn_and_printed(line, names, log, prior)
    (ax,) = figure.axes
    varying = next(name for name in rows[0] if rows[0][name] != rows[-1][name])
    curves = {re.match(r"\w+", curve.get_label())[0]: curve for curve in ax.lines}
    assert list(curves)[::-1] == list(rows[0])[4:]
    for name, curve in curves.items():
        left_out = (None, "-inf", 0 if ax.get_yscale() == "log" else None)
        printed = [(row[varying], row[name]) for row in rows if row[name] not in left_out]
        points = curve.get_xydata()
        assert_close(points[~np.isnan(points[:, 1])], np.reshape(printed, (-1, 2)), 1e-12)
        assert ("not drawn" in curve.get_label()) == any(
            row[name] in left_out[1:] and row[name] is not None for row in rows
        )
    assert ("log" in ax.get_ylabel()) == log


@pytest.mark.slow
@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    ("line", "names", "prior"),
    [
        ("--n 3:60 --failures 2 --m 8:12 --k 8", EVERY_BOUND, (0.5, 2)),
        ("--n 1000:1200:10 --failures 1 --m 20:24 --k 8", "upper_failure", None),
        ("--n 50:60 --failures 40 --m 80:84 --k 78", "lower", None),
    ],
)
def test_each_map_has_the_contours_of_a_printed_column(drawn_and_printed, line, names, log, prior):
    figure, rows = drawn_and_printed(line, names, log, prior)
    for ax, name in zip(figure.axes, list(rows[0])[4:], strict=True):
        assert len(ax.texts) >= 2
        for text in ax.texts:
            (m, n), value = text.get_position(), float(text.get_text().removeprefix("p = "))
            reach = rows[5]["n"] - rows[0]["n"]
            around = [x[name] for x in rows if abs(x["m"] - m) <= 1 and abs(x["n"] - n) <= reach]
            assert min(around) < value < max(around)


def test_a_map_of_what_is_certain_becomes_a_caption_or_is_refused(drawn_and_printed):
    line = "--n 1:50 --failures 0 --m 8:12 --k 8"
    figure, _ = drawn_and_printed(line, "lower,upper")
    assert (len(figure.axes), figure.get_supxlabel()) == (1, "upper is 1 throughout")
    with pytest.raises(ValueError, match=r"no contours to draw.*lower_failure is 0 throughout"):
        drawn_and_printed(line, "upper,lower_failure")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": "middle"}, "bounds must be among lower, "),
        ({"bounds": []}, "bounds must be among"),
        ({"s": 0, "bounds": "lower", "log": True}, "the logarithm of 0"),
        ({"n": 0, "s": 0, "bounds": "plug_in"}, "undefined"),
        ({"s": 5}, "no case is valid"),
        ({"prior": (1, -1)}, "prior must be"),
    ],
)
def test_a_band_that_cannot_be_drawn_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        npi.plot.band(**{"n": 4, "s": 2, "m": 5, "k": range(1, 6)} | options)


def read_tick(text):
    whole, _, distance = text.replace(",", "").replace("−", "-").partition(" - ")
    return float(whole), float(distance or 0)


@pytest.mark.slow
@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("n", [100, 300, 1000, 3000, 10**6, 10**14])
def test_ticks_near_1_say_their_whole_value(ax, n, log):
    npi.plot.band(n=n, s=range(n - 5, n + 1), m=12, k=8, log=log, ax=ax)
    ax.figure.draw_without_rendering()
    assert ax.xaxis.get_offset_text().get_text() == ax.yaxis.get_offset_text().get_text() == ""
    assert all(read_tick(x.get_text()) == (x.get_position()[0], 0) for x in ax.get_xticklabels())
    ticks = [
        (x.get_position()[1], *read_tick(x.get_text()))
        for x in ax.get_yticklabels()
        if x.get_text()
    ]
    heights, wholes, distances = np.transpose(ticks[:-1])
    # Read off the lower bound's first point, as a user would.
    risk = float(npi.exact.upper_failure(n, n - 5, 12, 8))
    read = np.polyval(
        np.polyfit(heights - heights[0], (not log) - wholes + distances, 1),
        ax.lines[1].get_ydata()[0] - heights[0],
    )
    assert_close(read, risk, 1e-3)


def test_every_target_gets_a_line_and_the_legend_stays_short():
    ax = npi.plot.min_tests(
        m=range(8, 11), k=8, p=[*np.arange(900, 990) / 1000, 1], ax=detached_axes()
    )
    assert (len(ax.lines), len(ax.get_legend().texts)) == (90, 12)
    assert "p = 1.0 cannot be reached" in ax.get_title()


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


@pytest.mark.parametrize("extra", [4, 60])
def test_the_command_labels_steps_by_the_subsystems_names(npi_command, extra):
    names = ["$in_1$", "<out>\x1b"]
    subsystems = [{"name": name, "k": 1, "components": {"fan": 1}} for name in names]
    Path("x.json").write_text(
        json.dumps({"types": {"fan": {"n": 3, "s": 2}}, "subsystems": subsystems})
    )
    with rc_context({"svg.fonttype": "none"}):
        assert (
            npi_command(f"allocate x.json --extra {extra} --method greedy --plot a.svg").status == 0
        )
    texts = {text.partition(" (+")[0] for text in ElementTree.parse("a.svg").getroot().itertext()}
    assert {"fan→$in_1$", "fan→<out>\\x1b"} <= texts


@pytest.mark.parametrize("in_grid", [True, False])
def test_many_steps_are_charted_by_place(in_grid):
    counts = {f"T{i}": [int(i == j) for j in range(20)] for i in range(20)}
    tests = {name: (20, 1 + i) for i, name in enumerate(counts)}
    found = npi.allocate(
        npi.VotingSeries([1] * 20, counts), tests, extra=300, method="greedy", only_present=True
    )
    ax = npi.plot.allocation(
        found, ax=detached_axes() if in_grid else Figure().add_axes((0.3, 0.1, 0.6, 0.8))
    )
    ax.figure.draw_without_rendering()
    _, chart = ax.figure.axes
    labels, rows = (
        chart.get_yticklabels(),
        [[*map(int, x.get_positions())] for x in chart.collections],
    )
    assert sorted(extra for row in rows for extra in row) == list(range(1, 301))
    assert labels[-1].get_text() == f"9 other places (+{len(rows[-1])})"
    for label, row in zip(labels[:-1], rows, strict=False):
        named = {f"{found.steps[x].type}→{found.steps[x].subsystem + 1} (+{len(row)})" for x in row}
        assert named == {label.get_text()}
    boxes = [item.get_window_extent() for item in (ax, *labels)]
    assert all(above.y0 >= below.y1 for above, below in pairwise(boxes))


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
@pytest.mark.filterwarnings("ignore:with few failures")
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


@pytest.mark.slow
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
