from itertools import pairwise
from xml.etree import ElementTree

import pytest
from matplotlib import pyplot, rc_context

import npi_fast as npi
from npi_fast.plot.canvas import detached_axes
from tests.support import assert_close


def in_series(failures):
    tests = {name: npi.Known(failure=x) for name, x in failures.items()}
    return npi.importance(npi.FaultTree({"top": ("or", [*failures])}), tests)


def names_on(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def ends_of_bars(ax):
    return [bar.get_x() + bar.get_width() for bar in ax.patches]


@pytest.fixture
def ax():
    axes = detached_axes()
    yield axes
    axes.figure.draw_without_rendering()


@pytest.mark.parametrize(("least", "scale"), [(0.05, "linear"), (1e-9, "log")])
def test_the_bars_are_ranked_and_end_at_the_values(ax, least, scale):
    found = in_series({"b": 0.1, "c": least, "a": 0.2})
    assert npi.plot.importance(found, ax=ax) is ax
    assert (names_on(ax), ax.get_xscale(), ax.yaxis_inverted()) == (["a", "b", "c"], scale, True)
    assert_close(ends_of_bars(ax), [x.criticality for x in found.values()], 1e-12)


def test_the_least_if_perfect_matters_most(ax):
    found = in_series({"b": 0.1, "c": 0.05, "a": 0.2})
    npi.plot.importance(found, measure="if_perfect", first=2, ax=ax)
    assert names_on(ax) == ["a", "b"]
    assert ax.get_title().endswith("the 2 that matter most, of 3")


def test_the_title_says_when_the_cut_falls_in_a_tie(ax):
    found = in_series({"a": 0.2} | dict.fromkeys("bcdefg", 0.1))
    npi.plot.importance(found, first=3, ax=ax)
    assert (names_on(ax), ax.get_title()[-18:]) == ([*found][:3], "of 7 (4 more tied)")


def test_a_failure_that_protects_is_not_cut_off(ax):
    tree = npi.FaultTree({"top": ("and", ["a", "b", "no"]), "no": ("not", ["c"])})
    found = npi.importance(tree, dict.fromkeys("abc", npi.Known(failure=0.75)))
    npi.plot.importance(found, first=2, ax=ax)
    assert (names_on(ax), ends_of_bars(ax)) == (["a", "c"], [1, -3])
    assert [bool(bar.get_hatch()) for bar in ax.patches] == [False, True]


def test_a_new_figure_grows_so_that_labels_stay_apart():
    ax = npi.plot.importance(in_series({f"e{i}": 1 / (i + 9) for i in range(120)}), first=None)
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    pyplot.close(ax.figure)
    assert len(boxes) == 120
    assert all(lower.y1 <= upper.y0 for upper, lower in pairwise(boxes))


def test_names_stay_text_and_stay_distinct(ax, tmp_path):
    long = [f"{'north ' * 9}{word}{' train' * 9}" for word in ("pump", "valve")]
    names = [r"$\frac$ 5", "<b>&\x01", *long]
    npi.plot.importance(in_series({name: 0.1 / i for i, name in enumerate(names, 1)}), ax=ax)
    with rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(tmp_path / "x.svg")
    assert {r"$\frac$ 5", r"<b>&\x01"} <= {
        x.text for x in ElementTree.parse(tmp_path / "x.svg").iter()
    }
    pump, valve = names_on(ax)[2:]
    assert ("pump" in pump, "valve" in valve, len(valve) < 35) == (True, True, True)


def test_what_cannot_be_drawn(ax):
    found = in_series({"a": 0.1})
    for result, options, message in [
        (found, {"measure": "fussell"}, "measure must be one of"),
        (found, {"first": 0}, "at least 1"),
        ({}, {}, "empty"),
        ({"a": 0.5}, {}, "must come from importance"),
        (in_series({"a": [0.1, 0.2]}), {}, "one case"),
        (dict.fromkeys(range(1001), found["a"]), {"first": None}, "at most 1,000 rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            npi.plot.importance(result, ax=ax, **options)
