"""`npi lifetimes`, and the commands for systems whose types have lifetimes."""

import json
from fractions import Fraction
from pathlib import Path

import openpyxl
import pyarrow.parquet
import pytest

import npi_fast as npi
from tests.support import BOUND_NAMES, assert_close

YAN = "hours,status\n8,failed\n4,censored\n3,failed\n6,failed\n7,censored\n9,failed\n"
TYPES = "type,hours,status\na,2,failed\na,6,failed\nb,4,censored\nb,8,failed\n"
PAIR = "subsystems = [{ k = 1, components = { a = 1 } }, { k = 1, components = { b = 1 } }]"
MODEL = """<opsa-mef><define-fault-tree name="tree">
<define-gate name="top"><or>
  <basic-event name="a"/><basic-event name="b"/><basic-event name="wear"/><basic-event name="slip"/>
</or></define-gate></define-fault-tree><model-data>
<define-basic-event name="a">{law}</define-basic-event>
<define-basic-event name="b">{law}</define-basic-event>
<define-basic-event name="wear">{wear}</define-basic-event>
<define-basic-event name="slip"><float value="0.1"/></define-basic-event>
</model-data></opsa-mef>"""
LAW = '<exponential><float value="1e-5"/><system-mission-time/></exponential>'
SYSTEM = "pair.toml --lifetimes types.csv"


@pytest.fixture
def run(npi_command):
    for name, text in {"yan.csv": YAN, "types.csv": TYPES, "pair.toml": PAIR}.items():
        Path(name).write_text(text)
    return npi_command


@pytest.fixture
def drawn(monkeypatch):
    """The Axes of each picture of survival."""
    axes, survival = [], npi.plot.survival
    monkeypatch.setattr(npi.plot, "survival", lambda *x, **y: axes.append(survival(*x, **y)))
    return axes


def columns(outcome):
    assert outcome.status == 0, outcome.err
    rows = json.loads(outcome.out)
    return {name: [row[name] for row in rows] for name in rows[0]}


def lines(outcome):
    assert outcome.status == 0, outcome.err
    return [" ".join(line.split()) for line in outcome.out.splitlines()]


def test_the_curves_at_0_and_at_every_observed_time(run):
    found = columns(run("lifetimes yan.csv --format json"))
    assert ([*found], found["t"]) == (["t", *BOUND_NAMES], [0, 3, 4, 6, 7, 8, 9])
    lower, upper = [30, 25, 24, 18, 16, 8, 0], [35, 30, 30, 24, 24, 16, 8]
    expected = [lower, upper, [35 - x for x in upper], [35 - x for x in lower]]
    assert_close([[35 * x for x in found[name]] for name in BOUND_NAMES], expected, 1e-12)


def test_the_readable_form_says_how_the_sheet_was_understood(run):
    assert lines(run("lifetimes types.csv --t 1,8")) == [
        "group units failed censored",
        "a 2 2 0",
        "b 2 1 1",
        "",
        "group t lower upper lower_failure upper_failure",
        "a 1 0.666667 1 0 0.333333",
        "a 8 0 0.333333 0.666667 1",
        "b 1 0.666667 1 0 0.333333",
        "b 8 0 0.5 0.5 1",
    ]


def test_the_rows_of_all_groups_are_aligned(run):
    Path("x.csv").write_text("type,hours\na,1\nlong name,1234567\n")
    assert len({*map(len, run("lifetimes x.csv").out.splitlines()[4:])}) == 1


@pytest.mark.parametrize("flag", ["--t", "--time", "--at"])
@pytest.mark.parametrize(("name", "value"), [("k", 2), ("spares", 1)])
def test_several_future_units_exactly(run, flag, name, value):
    assert lines(
        run(f"lifetimes yan.csv {flag} 7.5 --m 3 --{name} {value} --exact --format csv")
    ) == [
        f"m,{name},t,lower,upper,lower_failure,upper_failure",
        f"3,{value},7.5,187/420,31/42,11/42,233/420",
    ]


def test_k_runs_over_all_its_values_unless_given(run):
    found = columns(run("lifetimes types.csv --group a --m 1:2 --t 3 --exact --format json"))
    assert [*zip(found["m"], found["k"], found["lower"], strict=True)] == [
        (1, 0, "1"),
        (1, 1, "1/3"),
        (2, 0, "1"),
        (2, 1, "1/2"),
        (2, 2, "1/6"),
    ]


def test_a_rounded_value_is_not_shown_as_a_certainty(run):
    Path("x.csv").write_text("hours,status,count\n1,failed,1\n2,failed,1000000\n3,censored,1\n")
    assert lines(run("lifetimes x.csv --t 0,1 --m 500 --k 1"))[-2:] == [
        "500 1 0 ~1 1 0 ~0",
        "500 1 1 ~1 ~1 ~0 ~0",
    ]
    assert lines(run("lifetimes x.csv --t 2,3 --m 500 --k 500"))[-2:] == [
        "500 500 2 ~0 ~0 ~1 ~1",
        "500 500 3 0 ~0 ~1 1",
    ]
    assert lines(run("lifetimes x.csv --t 3 --m 5 --k 0"))[-1] == "5 0 3 1 1 0 0"


def test_the_life(run):
    assert lines(run("lifetimes yan.csv --p 0.9,70%,1/3,0.1"))[3:] == [
        "p lower_life upper_life",
        "0.9 0 3",
        "0.7 4 6",
        "1/3 8 9",
        "0.1 9 inf",
    ]
    # Both of two survive with 1/2, then 1/6 at the least; and 1, 1/2, then 1/6 at the most.
    assert lines(run("lifetimes types.csv --group a --p 0.4 --m 2 --k 2"))[-1] == "a 2 2 0.4 2 6"


def test_infinity_is_valid_in_every_format(run):
    line = "lifetimes yan.csv --p 0.1"
    found = json.loads(run(line, "--format=json").out, parse_constant=pytest.fail)
    assert found == [{"p": 0.1, "lower_life": 9, "upper_life": "inf"}]
    assert [run(line, "-o", f"x.{x}").status for x in ("xlsx", "parquet", "csv")] == [0, 0, 0]
    assert [*openpyxl.load_workbook("x.xlsx").active.values][1] == (0.1, 9, "inf")
    assert pyarrow.parquet.read_table("x.parquet")["upper_life"].to_pylist() == [float("inf")]
    assert Path("x.csv").read_text().splitlines()[1] == "0.1,9.0,inf"
    assert "--overwrite" in run(line, "-o", "x.csv").err


def test_between(run):
    Path("x.csv").write_text("hours\n3\n6\n8\n9\n")
    line = "lifetimes x.csv --between 4,8.5 --between 4:5 --between 0,inf"
    assert lines(run(line))[3:] == [
        "start stop lower upper",
        "4 8.5 0.2 0.6",
        "4 5 0 0.2",
        "0 inf 1 1",
    ]
    assert lines(run(line, "--exact", "--format=csv"))[1] == "4.0,8.5,1/5,3/5"


def test_between_keeps_the_distance_from_1(run):
    Path("x.csv").write_text(f"hours,count\n3,{10**14 - 1}\n")
    assert lines(run("lifetimes x.csv --between 0,5"))[-1] == "0 5 1-1e-14 1"


def test_the_options_of_the_sheet(run):
    Path("x.csv").write_bytes("A;B;status\nü;1,500;x\nü;2,500;y\n".encode("cp1252"))
    line = "lifetimes x.csv --column time=B --by A --failed x --censored y --decimal comma"
    found = columns(run(line, "--encoding=cp1252", "--exact", "--format=json"))
    assert (found["group"], found["t"]) == (["ü"] * 3, [0, 1.5, 2.5])
    assert found["upper"] == ["1", "2/3", "2/3"]


def test_the_picture_follows_the_options(run, drawn):
    run("lifetimes yan.csv --m 3 --spares 1 --t 7.5,8 --time-label Hours --plot x.png")
    run("lifetimes yan.csv --p 0.5 --plot x.svg")
    assert Path("x.png").read_bytes().startswith(b"\x89PNG")
    assert (drawn[0].get_xlim(), drawn[0].get_xlabel()) == ((7.5, 8), "Hours")
    assert_close(drawn[0].lines[1].get_ydata()[0], 187 / 420, 1e-12)
    assert "life: 7 to 8" in Path("x.svg").read_text()


def test_a_system_has_a_row_for_each_time(run):
    assert lines(run(f"system {SYSTEM} --t 1:7:2 --exact")) == [
        "t lower upper lower_failure upper_failure",
        "1 4/9 1 0 5/9",
        "3 2/9 2/3 1/3 7/9",
        "5 1/6 2/3 1/3 5/6",
        "7 0 1/3 2/3 1",
    ]
    assert lines(run(f"system {SYSTEM} --at 1,inf"))[1:] == [
        "1 0.444444 1 0 0.555556",
        "inf 0 0.166667 0.833333 1",
    ]


def test_a_system_does_not_show_a_rounding_as_a_certainty(run):
    Path("x.csv").write_text("type,hours,count\na,1,1\na,2,1000000\n")
    Path("x.toml").write_text("subsystems = [{ k = 1, components = { a = 500 } }]")
    found = lines(run("system x.toml --lifetimes x.csv --t 0,1"))
    assert found[1:] == ["0 ~1 1 0 ~0", "1 ~1 ~1 ~0 ~0"]


def test_a_systems_estimate_at_each_time(run):
    found = columns(run(f"system {SYSTEM} --t 3,5 --estimate --seed 1 --format json"))
    assert found["t"] == [3, 5]
    assert found["upper_failure"] == pytest.approx([7 / 9, 5 / 6], abs=0.01)
    assert found["lower_failure"] == pytest.approx([1 / 3, 1 / 3], abs=0.01)


def test_a_systems_life_and_picture(run, drawn):
    assert lines(run(f"system {SYSTEM} --p 0.2,0.1"))[1:] == ["0.2 4 8", "0.1 6 inf"]
    assert run(f"system {SYSTEM} --plot x.png") == (0, "", "")
    assert_close(drawn[0].lines[1].get_ydata()[:4], [4 / 9, 2 / 9, 1 / 6, 0], 1e-12)
    assert Path("x.png").exists()


def test_a_signature_needs_no_time(run):
    assert lines(run(f"system {SYSTEM} --signature"))[-1] == "1 1 1"


def test_importance_at_a_time(run):
    found = columns(run(f"importance {SYSTEM} --t 5 --exact --format json"))
    # At the least, a works with 1/3 and b with 1/2.
    assert (found["type"], found["if_perfect"]) == (["a", "b"], ["1/2", "2/3"])
    assert [*map(Fraction, found["criticality"])] == [Fraction(2, 5), Fraction(1, 5)]
    assert lines(run(f"importance {SYSTEM} --t 7"))[1:] == ["a 0.5 1 0.5 0.5", "b 1 1 0 0"]


@pytest.mark.parametrize(
    "line", ["lifetimes types.csv", f"system {SYSTEM}", f"importance {SYSTEM}"]
)
def test_the_time_at_which_a_test_stopped_gets_a_warning(run, line):
    Path("types.csv").write_text(TYPES + "b,9,censored\na,9,failed\n")
    assert "the last units of 'b' were censored at 9," in run(f"{line} --t 9").err
    assert run(f"{line} --t 8.9").err == run(f"{line} --t 6").err == ""


def test_a_time_that_changes_nothing_gets_a_warning(run):
    Path("x.toml").write_text(
        f"{PAIR}\ntypes = {{ a = {{ n = 1, s = 1 }}, b = {{ n = 1, s = 1 }} }}"
    )
    outcome = run("system x.toml --t 1,2 --exact")
    assert lines(outcome)[1:] == ["1 1/4 1 0 3/4", "2 1/4 1 0 3/4"]
    assert "--t changes nothing" in outcome.err


@pytest.mark.parametrize(
    ("line", "wear", "hours"),
    [
        ("system --t 5", LAW, 8760),
        ("system --t 5,6 --mission-time 5", LAW, 5),
        ("system --p 0.5 --mission-time 0", LAW, 0),
        ("importance --t 5", LAW, 8760),
        ("system --t 5 --mission-time 5", LAW, None),
        ("system --t 5 --tests wear.csv", LAW, None),
        ("system --t 5", '<float value="0.2"/>', None),
    ],
)
def test_a_law_that_does_not_follow_the_time_gets_a_warning(run, line, wear, hours):
    Path("x.xml").write_text(MODEL.format(law=LAW, wear=wear))
    Path("wear.csv").write_text("type,failure_probability\nwear,0.3\n")
    status, _, err = run(f"{line} x.xml --lifetimes types.csv")
    assert status == 0, err
    if hours is None:
        assert "mission" not in err
    else:
        assert f"for 'wear' is that of a mission of {hours} hours" in err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("lifetimes none.csv", "none.csv"),
        ("lifetimes yan.csv --t 1 --p 0.5", "either --t or --p"),
        ("lifetimes yan.csv --k 2", "--k goes with --m"),
        ("lifetimes yan.csv --m 2 --k 3", "k must not exceed m"),
        ("lifetimes yan.csv --m 1:1e9", "fewer values"),
        ("lifetimes yan.csv --m 1:300 --t 1:100 -o x.xlsx", "a workbook holds no more"),
        ("lifetimes yan.csv --between 1,2 --m 2", "next unit alone"),
        ("lifetimes yan.csv --between 5", "two times"),
        ("lifetimes yan.csv --between 5,1", "earlier time comes first"),
        ("lifetimes yan.csv --m 2 --plot x.png", "one --m, with one --k"),
        ("lifetimes yan.csv --p 0.5,0.9 --plot x.png", "one --p"),
        ("lifetimes yan.csv --time-label h", "goes with --plot"),
        ("lifetimes yan.csv --column hours", "time=Hours"),
        ("lifetimes yan.csv --column time=a --column time=b", "second time"),
        ("lifetimes yan.csv --group a", "--by names"),
        ("lifetimes types.csv --group c", "it has 'a', 'b'"),
        (f"system {SYSTEM}", "'a', 'b' have lifetimes, so give --t for a time, --p"),
        (f"system {SYSTEM} --estimate", "so give --t for a time\n"),
        (f"system {SYSTEM} --t 1 --p 0.5", "either --t or --p"),
        (f"system {SYSTEM} --estimate --p 0.5", "either --estimate or --p"),
        (f"system {SYSTEM} --signature --t 1", "either --signature or --t"),
        (f"system {SYSTEM} --plot x.png -o x.csv", "add --t or --p"),
        ("system pair.toml --tests counts.csv --p 0.5", "needs a type with lifetimes"),
        (f"importance {SYSTEM}", "so give --t"),
        (f"importance {SYSTEM} --t 1,2", "one time"),
        (f"allocate {SYSTEM} --extra 1", "npi allocate does not take"),
        (f"plan-tests {SYSTEM} --budget 5", "npi plan-tests does not take"),
        (f"tabulate system {SYSTEM} --n-a 1:3 -o x.zarr", "'b' has lifetimes, which npi tabulate"),
    ],
)
def test_refusals(run, line, words):
    Path("counts.csv").write_text("type,n,s\na,3,2\nb,3,3\n")
    status, out, err = run(line)
    assert (status, out, [*Path().glob("x.*")]) == (2, "", [])
    assert words in err


def test_too_many_groups_to_draw(run):
    Path("x.csv").write_text("type,hours\n" + "".join(f"g{i},1\n" for i in range(13)))
    assert "choose with --group" in run("lifetimes x.csv --plot x.png").err
