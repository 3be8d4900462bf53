"""The picture of survival: what is drawn, against values worked out here."""

import io
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

import npi_fast as npi
from npi_fast.plot.canvas import detached_axes
from tests.support import assert_close

YAN = npi.Lifetimes([3, 4, 6, 7, 8, 9], censored=[0, 1, 0, 1, 0, 0])
PAIR = npi.VotingSeries(k=[1, 1], counts={"a": [1, 0], "b": [0, 1]})


@pytest.fixture
def ax():
    axes = detached_axes()
    yield axes
    axes.figure.draw_without_rendering()


def line(ax, label):
    (found,) = (x for x in ax.lines if x.get_label() == label)
    return found


def points(ax, label):
    return [np.asarray(x).tolist() for x in line(ax, label).get_data()]


def heights(ax, label, times):
    assert line(ax, label).get_drawstyle() == "steps-post"
    x, y = line(ax, label).get_data()
    return y[np.searchsorted(x, times, "right") - 1]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_steps_are_the_published_ones(ax):
    assert npi.plot.survival(YAN, ax=ax) is ax
    times = [1.5, 3.5, 5, 6.5, 7.5, 8.5, 9.5]
    assert_close(35 * heights(ax, "lower", times), [30, 25, 24, 18, 16, 8, 0], 1e-12)
    assert_close(35 * heights(ax, "upper", times), [35, 30, 30, 24, 24, 16, 8], 1e-12)
    assert points(ax, "lower")[0] == [0, 3, 4, 6, 7, 8, 9, ax.get_xlim()[1]]
    assert_close(points(ax, "censored"), [[4, 7], [30 / 35, 24 / 35]], 1e-12)
    assert ax.get_title() == "4 failed, 2 censored"
    (shade,) = ax.collections[0].get_paths()
    assert [shade.contains_point((3.9, y / 35)) for y in (24, 26, 29, 31)] == [0, 1, 1, 0]


def test_several_future_units(ax):
    npi.plot.survival(YAN, m=3, k=2, ax=ax)
    assert_close([heights(ax, x, 7.5) for x in ("lower", "upper")], [187 / 420, 31 / 42], 1e-12)
    assert "at least 2 of 3" in ax.get_ylabel()


@pytest.mark.parametrize(
    ("times", "censored", "lower", "upper"),
    [
        ([], [], [0, 0], [1, 1]),
        ([2, 5], [1, 1], [2 / 3, 1 / 2, 0, 0], [1, 1, 1, 1]),
        ([5, 5, 5], [0, 0, 0], [3 / 4, 0, 0], [1, 1 / 4, 1 / 4]),
        ([0, 4], [0, 0], [1 / 3, 0, 0], [2 / 3, 1 / 3, 1 / 3]),
        ([0], [1], [0, 0], [1, 1]),
        ([1e-200], [0], [1 / 2, 0, 0], [1, 1 / 2, 1 / 2]),
        ([1e200], [0], [1 / 2, 0, 0], [1, 1 / 2, 1 / 2]),
    ],
)
def test_scant_data(ax, times, censored, lower, upper):
    npi.plot.survival(npi.Lifetimes(times, censored), ax=ax)
    assert_close([points(ax, x)[1] for x in ("lower", "upper")], [lower, upper], 1e-12)
    assert ax.get_xlim()[0] == 0 <= max(times, default=0) < ax.get_xlim()[1]
    assert ax.get_ylim()[0] < 0 < max(upper) < ax.get_ylim()[1]


def test_a_range_of_times(ax):
    npi.plot.survival(YAN, t=(3.5, 6.5), time_label="Years", ax=ax)
    assert (ax.get_xlim(), ax.get_xlabel()) == ((3.5, 6.5), "Years")
    assert_close(points(ax, "lower"), [[3.5, 4, 6, 6.5], np.array([25, 24, 18, 18]) / 35], 1e-12)
    assert points(ax, "censored")[0] == [4]


@pytest.mark.parametrize(
    ("p", "label", "ends", "dots"),
    [
        (0.7, "life: 4 to 6", [4, 6], [0, 1]),
        ("9/10", "life: 0 to 3", [0, 3], [0, 1]),
        (0.1, "life: 9 to ∞", [9, 12], [0]),
    ],
)
def test_the_life_lies_along_the_target(ax, p, label, ends, dots):
    npi.plot.survival(YAN, p=p, t=(0, 12), ax=ax)
    assert points(ax, label) == [ends, [float(Fraction(p))] * 2]
    assert line(ax, label).get_markevery() == dots


def test_the_legend_rounds_a_life_outwards(ax):
    npi.plot.survival(npi.Lifetimes([1.2345678, 2.3456712]), p=0.5, ax=ax)
    assert points(ax, "life: 1.23456 to 2.34568")[0] == [1.2345678, 2.3456712]


def test_a_system_steps_with_each_of_its_types(ax):
    tests = {"a": npi.Lifetimes([2, 6]), "b": npi.Lifetimes([4, 8], [1, 0]), "other": YAN}
    npi.plot.survival(PAIR, tests, ax=ax)
    assert points(ax, "lower")[0][:-1] == [0, 2, 4, 6, 8]
    assert_close(heights(ax, "lower", [1, 3, 5, 7]), [4 / 9, 2 / 9, 1 / 6, 0], 1e-12)
    assert_close(heights(ax, "upper", [1, 5, 7, 8]), [1, 2 / 3, 1 / 3, 1 / 6], 1e-12)
    assert (points(ax, "censored")[0], ax.get_title()) == ([4], "3 failed, 1 censored")


def test_a_component_that_is_its_own_type_need_not_be_named_by_text(ax):
    npi.plot.survival(npi.Network([("s", 1), (1, "t")]), {1: YAN}, ax=ax)
    assert_close(35 * heights(ax, "lower", [1.5, 5]), [30, 24], 1e-12)


def test_groups_differ_in_dashes_and_their_names_stay_text(ax):
    groups = {r"$\frac$": YAN, "_spare": npi.Lifetimes([20]), 7: npi.Lifetimes([])}
    npi.plot.survival(groups, p=0.5, time_label=r"$\frac$", ax=ax)
    assert legend(ax) == [
        r"\$\frac\$: 4 failed, 2 censored; life 7 to 8",
        " _spare: 1 failed, 0 censored; life 20 to ∞",
        "7: 0 failed, 0 censored; life 0 to ∞",
        "censored",
        "p = 0.5",
    ]
    assert len({line(ax, label).get_linestyle() for label in legend(ax)[:3]}) == 3
    assert_close(heights(ax, legend(ax)[1], [19, 20]), [1 / 2, 0])


def test_one_named_group_has_its_name_in_the_title(ax):
    assert npi.plot.survival({"$x$": YAN}, ax=ax).get_title() == r"\$x\$: 4 failed, 2 censored"


def test_a_band_that_hugs_1_keeps_its_digits_and_can_be_seen(ax):
    n = 10**6
    data = npi.Lifetimes([10, 20, 100], [0, 0, 1], [1, 9, n - 10])
    npi.plot.survival(data, m=4, k=1, ax=ax)

    def all_fail(failures):  # the fourth moment of Beta(failures, n + 1 - failures)
        return np.prod([(failures + i) / (n + 1 + i) for i in range(4)])

    times = [5, 15, 50]
    assert_close(-heights(ax, "lower", times), [*map(all_fail, (1, 2, 11))], 1e-12)
    assert_close(-heights(ax, "upper", times), [*map(all_fail, (0, 1, 10))], 1e-12)
    ax.figure.draw_without_rendering()
    levels = sorted({*points(ax, "lower")[1], *points(ax, "upper")[1]} - {-all_fail(10)})
    pixels = [ax.transData.transform((0, y))[1] for y in (levels[0], levels[1], *levels[-3:])]
    assert ax.bbox.y0 < pixels[0] < pixels[-1] < ax.bbox.y1
    assert min(b - a for a, b in pairwise(pixels)) > 3
    ticks = {x.get_text(): x.get_position()[1] for x in ax.get_yticklabels()}
    assert (ticks["0"], ticks["1 − 1e-20"], ticks["1"]) == (-1, -1e-20, 0)


@pytest.mark.slow
@pytest.mark.parametrize("m", [1, 3, 60, 2000])
@pytest.mark.parametrize("t", [None, (0, 5), (0, 50)])
def test_ticks_near_1_are_distinct_at_any_depth(ax, m, t):
    data = npi.Lifetimes([10, 100], [0, 1], [1, 10**9])
    npi.plot.survival(data, m=m, k=1, t=t, ax=ax).figure.draw_without_rendering()
    low, high = ax.get_ylim()
    ticks = [x.get_text() for x in ax.get_yticklabels() if low <= x.get_position()[1] <= high]
    assert 2 <= len(ticks) == len({*ticks}) <= 11
    assert low <= min(points(ax, "lower")[1]) <= max(points(ax, "upper")[1]) <= high


def test_the_axis_can_be_chosen(ax):
    npi.plot.survival(YAN, near_one=True, p=0.5, ax=ax)
    assert_close(heights(ax, "lower", 1), -5 / 35, 1e-12)
    assert points(ax, "p = 0.5")[1] == [-0.5, -0.5]
    plain = npi.plot.survival(npi.Lifetimes([5], counts=[999]), near_one=False, ax=detached_axes())
    assert_close(heights(plain, "lower", 1), 0.999, 1e-12)


def test_many_units_give_a_small_picture_that_holds_the_true_band(ax, monkeypatch):
    n, asked = 200_000, []
    random = np.random.default_rng(1)
    times, censored = np.sort(random.weibull(2, n)), random.random(n) < 0.5
    at_risk = np.arange(n, 0, -1)
    upper = np.cumprod(np.where(censored, 1, at_risk / (at_risk + 1)))
    lower = upper * (at_risk - 1) / at_risk
    bounds = npi.VotingSeries.bounds

    def counted(system, tests, *, t):
        asked.append(np.size(t))
        return bounds(system, tests, t=t)

    monkeypatch.setattr(npi.VotingSeries, "bounds", counted)
    npi.plot.survival(npi.Lifetimes(times, censored), ax=ax)
    assert 0 < sum(asked) < 2100
    below, above = lower - heights(ax, "lower", times), heights(ax, "upper", times) - upper
    assert -1e-11 < min(below.min(), above.min()) <= max(below.max(), above.max()) < 0.005
    assert {*points(ax, "censored")[0]} <= {*times[censored]}
    ax.figure.savefig(svg := io.BytesIO(), format="svg")
    assert svg.tell() < 400_000


def test_a_costly_system_is_taken_at_few_times_and_its_band_only_widens(ax, monkeypatch):
    monkeypatch.setattr("npi_fast.systems.evaluators._summing_seconds", lambda *_: 10.0)
    times = np.arange(1, 1000)
    npi.plot.survival(PAIR, {"a": npi.Lifetimes(times), "b": npi.Known(failure=0)}, ax=ax)
    assert len(points(ax, "lower")[0]) <= 50
    below = (999 - times) / 1000 - heights(ax, "lower", times)
    above = heights(ax, "upper", times) - (1000 - times) / 1000
    assert -1e-12 < min(below.min(), above.min()) <= max(below.max(), above.max()) < 0.05


@pytest.mark.parametrize(
    ("arguments", "settings", "words"),
    [
        (([1, 2],), {}, "subject must be Lifetimes"),
        (({"a": (3, 2)},), {}, "subject must be Lifetimes"),
        (({},), {}, "nothing to draw"),
        ((dict.fromkeys(range(13), YAN),), {}, "at most 12 groups"),
        ((YAN, 3), {}, "m and k by name"),
        ((YAN,), {"m": 2, "k": 3}, "k must not exceed m"),
        ((YAN,), {"m": [2, 3]}, "m must be a whole number"),
        ((YAN,), {"p": 90}, "from 0 to 1"),
        ((YAN,), {"t": 5}, "a pair"),
        ((YAN,), {"t": (5, 5)}, "start < stop"),
        ((YAN,), {"t": (0, np.inf)}, "start < stop"),
        ((PAIR,), {}, "needs tests"),
        ((PAIR, {"a": YAN, "b": YAN}), {"m": 2}, "a system has its own"),
        ((PAIR, {"a": (3, 2), "b": (3, 2)}), {}, "no type has lifetimes"),
        ((PAIR, {"a": YAN, "b": (3, [1, 2])}), {}, "one case"),
    ],
)
def test_refusals(ax, arguments, settings, words):
    with pytest.raises(ValueError, match=words):
        npi.plot.survival(*arguments, **settings, ax=ax)
    assert not ax.lines
