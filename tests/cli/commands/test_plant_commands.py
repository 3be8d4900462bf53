"""The commands for systems, on fault trees and sheets of test records."""

import csv
import io
import json
import re
import sys
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import openpyxl
import pytest

import npi_fast as npi
from tests.support import ROOT, assert_close
from tests.terminal import command_on_terminal, needs_terminal

EXAMPLES = ROOT / "docs" / "examples"
PLANT, TREE, SERIES = (EXAMPLES / x for x in ("plant.xml", "tree.toml", "series.toml"))
RECORDS = EXAMPLES / "records.csv"
TESTED = (PLANT, "--tests", RECORDS)
MEASURES = ["if_perfect", "if_failed", "birnbaum", "criticality"]


def records(outcome):
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


def table(outcome):
    assert outcome.status == 0, outcome.err
    return [line.split() for line in outcome.out.splitlines()]


def write_tree(gates, types):
    Path("x.json").write_text(json.dumps({"gates": gates, "types": types}))


def test_the_options_make_the_types_and_choose_the_top(npi_command, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"type,n,s\npump,3,2\n")))
    line = "system --top no-flow --type pump=pump-a,pump-b --type pump=*p-c --tests - --exact"
    (found,) = records(npi_command(line, "--format=json", PLANT))
    # A train fails with its valve, or else with its pump: so many pumps must fail, from Beta(2, 2).
    valve, moments = Fraction(5, 1000), [1, Fraction(1, 2), Fraction(3, 10), Fraction(1, 5)]
    terms = zip([1, 3, 3, 1], moments, strict=True)
    expected = sum(c * x * (1 - valve) ** i * valve ** (3 - i) for i, (c, x) in enumerate(terms))
    assert Fraction(found["upper_failure"]) == expected


def test_the_mission_time(npi_command):
    (found,) = records(npi_command("system --top no-start --mission-time 1e3 --format json", PLANT))
    sensor = 0.000999500166625008332
    assert_close(found["upper_failure"], 0.1 * (3 * sensor**2 - 2 * sensor**3), 1e-12)


def test_a_log_gives_the_counts(npi_command):
    line = "system --count result --by supplier --exact --format json --tests"
    (found,) = records(npi_command(line, EXAMPLES / "log.csv", SERIES))
    read = npi.read_system(SERIES)
    expected = read.system.bounds(read.tests | {"A": (3, 3), "B": (2, 1)}, exact=True)
    assert found["lower"] == str(expected.lower)


@pytest.mark.parametrize(
    ("failure", "row"),
    [(1e-20, "1-1e-40 1-1e-40 1e-40 1e-40"), (1e-200, "~1 ~1 ~0 ~0"), (0, "1 1 0 0")],
)
def test_a_trees_table_never_rounds_to_0_or_1(npi_command, failure, row):
    write_tree({"top": {"and": ["a", "b"]}}, {"a": failure, "b": failure})
    assert table(npi_command("system x.json"))[1] == row.split()


def test_a_signature_needs_no_data(npi_command):
    write_tree({"top": {"and": ["a", "b"]}}, {"A": {"events": ["a", "b"]}})
    assert npi_command("system x.json --signature -o x.csv").status == 0
    assert npi.read_signature("x.csv").table.tolist() == [0, 1, 1]
    assert "neither test data nor a probability for 'A'" in npi_command("system x.json").err


def test_an_estimate_repeats_and_covers_the_value(npi_command):
    line = "system --estimate --samples 4096 --seed 7 --format json"
    (found,), (exact,) = (
        records(npi_command(line, *TESTED)),
        records(npi_command("system --format json", *TESTED)),
    )
    assert records(npi_command(line, *TESTED)) == [found]
    for name in ("lower_failure", "upper_failure"):
        assert abs(found[name] - exact[name]) < 5 * found[f"{name}_error"] < exact[name] / 2


@pytest.mark.parametrize("by", ["component", "type"])
def test_importance_in_every_form(npi_command, by):
    read = npi.read_system(PLANT, tests=RECORDS)
    expected = npi.importance(read.system, read.tests, by)
    found = records(npi_command(f"importance --by {by} --format json", *TESTED))
    assert [list(row.values()) for row in found] == [[name, *x] for name, x in expected.items()]
    assert list(found[0]) == [by, *MEASURES]

    npi_command(f"importance --by {by} --first 2 -o x.xlsx --plot x.svg", *TESTED)
    rows = [*openpyxl.load_workbook("x.xlsx").active.values]
    assert [row[0] for row in rows] == [by, *list(expected)[:2]]
    assert f"the 2 that matter most, of {len(expected)}" in Path("x.svg").read_text()


def test_importance_tells_certainty_from_rounding(npi_command):
    gates = {"top": {"and": ["a", {"or": ["b", "c"]}, {"or": ["a", "idle"]}]}}
    write_tree(gates, {"a": 0.5, "b": 0.5, "c": 1e-30, "idle": 0.5})
    assert table(npi_command("importance x.json"))[1:] == [
        ["a", "0", "0.5", "0.5", "1"],
        ["b", "5e-31", "0.5", "0.5", "1-2e-30"],
        ["c", "0.25", "0.5", "0.25", "1e-30"],
        ["idle", "0.25", "0.25", "0", "0"],
    ]
    write_tree({"top": {"and": ["a", "b", "c"]}}, dict.fromkeys("abc", 1e-200))
    assert table(npi_command("importance x.json"))[1][1:4] == ["0", "~0", "~0"]


@pytest.mark.parametrize("others", [3, 60])
def test_importance_knows_a_single_point_of_failure(npi_command, others):
    names = [f"e{i}" for i in range(others)]
    gates = {"top": {"or": ["lone", {"and": ["half", "nearly"]}, {"and": names}]}}
    write_tree(gates, dict.fromkeys(["lone", "half", *names], 0.5) | {"nearly": "0." + "9" * 20})
    rows = {name: row for name, *row in table(npi_command("importance x.json"))}
    assert (rows["lone"][1], rows["half"][1]) == ("1", "~1")


def test_importance_lines_up_long_names(npi_command):
    write_tree({"top": {"or": ["a", "b" * 70]}}, {"a": 0.5, "b" * 70: 0.25})
    assert len({*map(len, npi_command("importance x.json").out.splitlines())}) == 1


def test_importance_of_a_signature(npi_command):
    Path("x.csv").write_text("A,B,Probability\n0,0,0\n1,0,0\n0,1,1e-30\n1,1,1\n")
    Path("y.csv").write_text("type,n,s\nA,3,3\nB,1,1\n")
    rows = table(npi_command("importance x.csv --tests y.csv"))[1:]
    assert [row[:3] for row in rows] == [["B", "0.25", "1"], ["A", "0.5", "~1"]]


def test_a_criticality_without_bound_is_null_in_json(npi_command):
    write_tree({"top": {"not": "a"}}, {"a": 1})
    assert table(npi_command("importance x.json"))[1] == ["a", "1", "0", "-1", "-inf"]
    assert records(npi_command("importance x.json --format json"))[0]["criticality"] is None


def test_importance_may_be_negative_or_exact(npi_command):
    write_tree({"top": {"and": ["a", {"not": "b"}]}}, {"a": 0.5, "b": 0.75})
    assert table(npi_command("importance x.json"))[2] == ["b", "0.5", "0", "-0.5", "-3"]
    assert table(npi_command("importance x.json --exact"))[2] == ["b", "1/2", "0", "-1/2", "-3"]
    assert table(npi_command("importance", SERIES))[0][0] == "type"


def test_a_plan_takes_costs_from_the_sheet_and_the_options(npi_command):
    read = npi.read_system(PLANT, tests=RECORDS)
    costs = {"pump": 400, "valve": 70, "diesel": 900}
    expected = npi.plan_tests(read.system, read.tests, target="0.9995", costs=costs)
    for goal in ("--target 99.95%", "--target-failure 5e-4"):
        rows = records(npi_command(f"plan-tests {goal} --cost Valve=70 --format json", *TESTED))
        assert {row["type"]: row["added"] for row in rows} == expected.added
        assert {row["type"]: (row["n"], row["s"]) for row in rows}.items() <= expected.tests.items()
        assert sum(row["type_cost"] for row in rows) == rows[0]["cost"] == expected.cost > 0
        assert (rows[0]["upper_failure"], rows[0]["proven_optimal"]) == (
            expected.upper_failure,
            True,
        )


@pytest.mark.parametrize(
    ("arguments", "notice"),
    [
        ([EXAMPLES / "cooling.json"], "costs are of components, so each test counts as 1"),
        ([TREE, "--cost", "pump=1"], "no test is planned for 'diesel', for lack of a cost"),
        ([TREE, "--time-limit", "0"], "best found"),
    ],
)
def test_a_plan_says_what_it_assumed(npi_command, arguments, notice):
    outcome = npi_command("plan-tests --budget 500 --format json", *arguments)
    assert (sum(row["added"] for row in records(outcome)), notice in outcome.err) == (500, True)


@pytest.mark.slow
@needs_terminal
def test_ctrl_c_prints_the_best_plan_so_far(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    names = [f"e{i}" for i in range(60)]
    pairs = [{"and": [a, b]} for a, b in pairwise(names)]
    write_tree({"top": {"or": pairs}}, {x: {"n": 20 + i, "s": 19 + i} for i, x in enumerate(names)})
    line = ["plan-tests", tmp_path / "x.json", "--budget=9000", "--time-limit=inf", "--format=csv"]
    with command_on_terminal(*line, delay=0.001) as terminal:
        terminal.wait_for("Searching")
        terminal.type("\x03")
        assert terminal.finish() == 130
    *lines, message = terminal.lines
    assert re.match("Interrupted.* not proven", message)
    rows, read = [*csv.DictReader(lines)], npi.read_system("x.json")
    tests = {row["type"]: (int(row["n"]), int(row["s"])) for row in rows}
    assert_close(float(rows[0]["lower"]), read.system.bounds(tests).lower, 1e-12)


def test_allocate_takes_a_known_probability(npi_command):
    Path("x.csv").write_text("type,reliability\nA,0.9\n")
    Path("x.toml").write_text("subsystems = [{ k = 1, components.A = 1 }]")
    assert table(npi_command("allocate x.toml --tests x.csv --extra 2"))[1][:4] == [
        "2",
        "3",
        "0.999",
        "0.001",
    ]


def test_a_table_of_a_tree(npi_command):
    made = npi_command("tabulate system --n-pump 60,90 --failures-pump 2 -o x.zarr", *TESTED)
    assert made.status == 0, made.err
    (expected,) = records(npi_command("system --format json", *TESTED))
    assert_close(npi.lookup("x.zarr", "lower", n_pump=60), expected["lower"], 1e-12)


@pytest.mark.parametrize(
    ("line", "file", "message"),
    [
        ("system --sheet A", TREE, "--sheet is about a sheet of test records: add --tests"),
        ("system --tests lost.csv", TREE, "cannot read lost.csv"),
        ("system lost.xml", PLANT, "cannot read lost.xml"),
        (f"system --tests {RECORDS} --tests {RECORDS}", PLANT, "given twice"),
        (f"system --tests {RECORDS} --column m=x", PLANT, "--column takes one of type, events"),
        (f"system --tests {RECORDS} --by x", PLANT, "--by goes with --count"),
        (f"system {PLANT}", RECORDS, "a sheet of test records goes after --tests"),
        ("system --mission-time 8760", TREE, "a mission time is for an Open-PSA model"),
        ("system --mission-time soon", PLANT, "--mission-time takes a number"),
        ("system --type pump", PLANT, "--type takes a name, = and events"),
        ("system --type pump=pmup-a", PLANT, "no event 'pmup-a'; did you mean 'pump-a'"),
        ("system --type supply=grid,diesel", PLANT, "nor a probability for 'supply'"),
        ("system --seed 1", TREE, "go with --estimate"),
        ("system --estimate --exact", TREE, "either --estimate or --exact"),
        ("importance --by component", SERIES, "use --by type"),
        ("importance --first 0", TREE, "at least 1"),
        ("plan-tests", TREE, "exactly one of --target"),
        ("plan-tests --budget 9", PLANT, "every type has a known probability"),
        ("plan-tests --budget 9 --cost pmup=1", TREE, "did you mean 'pump'"),
        ("plan-tests --budget 9 --cost grid=1", TREE, "has a known probability"),
        ("plan-tests --budget 9 --cost 4", TREE, "--cost takes a type"),
        ("allocate --extra 1", TREE, "has no subsystems"),
        ("tabulate system --failures-grid 0:2 -o x.zarr", TREE, "add --n-grid"),
        ("tabulate bayes --n 1 --m 1 -o x.zarr --top", "x", "no axis or option --top"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_bad_input_gets_status_2_and_one_line(npi_command, line, file, message):
    status, out, err = npi_command(line, file)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
