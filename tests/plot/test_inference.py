"""The pictures of limits and of fuzzy bounds, read as a person would: by their ticks."""

import json
import re
from decimal import Decimal, localcontext
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.figure import Figure

import npi_fast as npi
from tests.support import assert_close


@pytest.fixture
def drawn(npi_command, monkeypatch):
    """Run a command, and give what it printed and the Axes that it saved."""
    figures, save = [], Figure.savefig

    def keep(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options)

    def run(line):
        status, out, err = npi_command(f"{line} --plot out.png")
        assert status == 0, err
        return out, figures.pop().axes[0]

    monkeypatch.setattr(Figure, "savefig", keep)
    return run


def distance(text, near_one):
    """From 0 or from 1, of a number in a table or on a tick."""
    text = re.sub(r".*10\^\{(.*?)\}.*", r"1e\1", text).replace("−", "-").replace(" ", "")
    with localcontext(prec=99):
        value = 1 - Decimal(text[2:]) if text.startswith("1-") else Decimal(text)
        return 1 - value if near_one else value


def readable_ticks(ax):
    """The place on the page and the text of each, having checked that they stand apart."""
    ax.figure.draw_without_rendering()
    assert not ax.xaxis.get_offset_text().get_text()
    low, high = ax.get_xlim()
    labels = [label for label in ax.get_xticklabels() if low <= label.get_position()[0] <= high]
    assert len({label.get_text() for label in labels}) == len(labels) >= 2
    for left, right in pairwise(label.get_window_extent() for label in labels):
        assert left.x1 + 4 < right.x0
    return [(on_page(ax, label.get_position()[0]), label.get_text()) for label in labels]


def on_page(ax, x):
    return ax.transData.transform((x, 0))[0]


def assert_drawn_at(ax, places, printed):
    """Each printed value lies on the right side of every tick, and inside the frame."""
    ticks = readable_ticks(ax)
    near_one = distance(printed[0], near_one=True) < 0.01
    for place, text in zip(places, printed, strict=True):
        at, value = on_page(ax, place), distance(text, near_one)
        assert ax.bbox.x0 <= at <= ax.bbox.x1
        for tick_at, tick in ticks:
            if value == (marked := distance(tick, near_one)):
                assert abs(at - tick_at) < 3
            elif abs(at - tick_at) > 1:
                assert (at > tick_at) == ((value > marked) != near_one), (text, tick)


@pytest.mark.parametrize(
    "options",
    [
        "--confidence 0.9 --buehler",
        "--confidence 0.9",
        "--system parallel --buehler",
        "--system parallel --confidence 0.99999 --buehler",
        "--confidence 0.5 --buehler",
    ],
)
def test_limits_draws_what_it_prints(drawn, options):
    out, ax = drawn(f"limits --failures 1,2 --trials 10,15 {options} --format json")
    (row,) = json.loads(out)
    curve, *marks = ax.lines
    assert [x.get_xdata()[0] for x in marks] == [row["lower"], row["estimate"], row["upper"]]
    title = f"{row['system']} system: one-sided {100 * row['confidence']:g}% {row['method']} limits"
    assert ax.get_title().lower() == title
    theta, likelihood = curve.get_data()
    assert theta[0] <= row["lower"] < row["upper"] <= theta[-1]
    expected = npi.profile_likelihood(theta, [1, 2], [10, 15], system=row["system"])
    assert_close(likelihood, expected, 1e-10)
    shaded = ax.collections[0].get_paths()[0].vertices[:, 0]
    assert (shaded.min(), shaded.max()) == (row["lower"], row["upper"])


def test_the_function_marks_either_kind_of_limit():
    case = [1, 2], [10, 15]
    ax = npi.plot.profile_likelihood(*case, buehler=True, ax=Figure().subplots())
    expected = [npi.buehler_lower(*case), npi.buehler_upper(*case)]
    assert [line.get_xdata()[0] for line in ax.lines[1::2]] == expected
    with pytest.warns(npi.NPIWarning, match="too hopeful") as caught:
        npi.plot.profile_likelihood(*case, ax=Figure().subplots())
    assert len(caught) == 1
    with pytest.raises(TypeError, match="buehler"):
        npi.plot.profile_likelihood(*case, buehler="no")


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        "--failures 0 --trials 59",
        "--failures 3 --trials 1e9",
        "--failures 0 --trials 1e15 --buehler",
        "--failures 99995 --trials 100000",
        "--failures 1e15 --trials 1e15",
        "--failures 1e9,1e9 --trials 1e9 --system parallel",
        "--failures 999,999,999 --trials 1000 --confidence 0.99",
        "--failures 999,998,997,999,999,999,999 --trials 1000",
        "--failures 1,1,1 --trials 1000 --system parallel",
        f"--failures {','.join('2' * 30)} --trials 1e15 --system parallel",
        f"--failures {','.join(['900'] * 30)} --trials 1e15 --system parallel",
    ],
)
def test_crowded_limits_can_be_read(drawn, case):
    out, ax = drawn(f"limits {case}")
    printed, places = out.split()[-3:], [line.get_xdata()[0] for line in ax.lines[1:]]
    assert_drawn_at(ax, places, printed)
    assert on_page(ax, places[2]) - on_page(ax, places[0]) > 0.15 * ax.bbox.width
    assert ax.lines[0].get_ydata().max() == 1
    legend = [line.get_label().partition(", ")[2] for line in ax.lines[1:]]
    near_one = distance(printed[0], near_one=True) < 0.01
    for shown, text in zip(legend, printed, strict=True):
        wanted = distance(text, near_one)
        assert abs(distance(shown, near_one) - wanted) <= wanted / 100


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        "--n 4 --s 1,2,3 --m 5",
        "--n 3,4,5 --s 1,2,3 --m 5 --k 2 --method paired",
        "--n 1000 --s 995,998,1000 --m 12 --k 8",
        "--n 1000 --s 990,993,996 --m 12 --k 10",
        "--n 1000 --s 997,998,999 --m 1",
        "--n 1000 --s 995,997,999 --m 20",
        "--n 1000 --s 998,999,1000 --m 20",
        "--n 1000 --s 0,2,5 --m 12 --k 5",
        "--n 1e9 --s 4,5,6 --m 1",
        "--n 9000 --s 1,2,3 --m 900 --k 900",
        "--n 1e6 --s 499990,500000,500010 --m 3 --k 2",
    ],
)
def test_fuzzy_draws_what_it_prints_and_can_be_read(drawn, case):
    out, ax = drawn(f"fuzzy {case} --alpha 0.5,0,1,0.1")
    rows = sorted((line.split() for line in out.splitlines()[1:]), key=lambda row: float(row[0]))
    for line, left in zip(ax.lines, (1, 3), strict=True):
        assert line.get_ydata().tolist() == [0, 0.1, 0.5, 1, 1, 0.5, 0.1, 0]
        printed = [row[left] for row in rows] + [row[left + 1] for row in rows[::-1]]
        assert_drawn_at(ax, line.get_xdata(), printed)
    places = [on_page(ax, x) for line in ax.lines for x in line.get_xdata()]
    assert np.ptp(places) > 0.8 * ax.bbox.width


@pytest.mark.parametrize(
    "case",
    [
        (1000, npi.Triangular(995, 998, 1000), 12, 8),
        (1000, npi.Triangular(0, 2, 5), 12, 5),
        (10**12, npi.Triangular(5e11 - 1e4, 5e11, 5e11 + 1e4), 3, 2),
        (10**15, 5e14, 1, 1),
        (4, 2, 5, 0),
        (4, 0, 5, 1),
    ],
)
def test_points_stay_at_their_probabilities_where_floats_can_tell_them_apart(case):
    found = npi.fuzzy_bounds(*case)
    ax = npi.plot.membership(found, ax=Figure().subplots())
    assert ax.lines[1].get_xdata()[:21].tolist() == found.upper[:, 0].tolist()
    readable_ticks(ax)
