"""Sheets of test records, and how they fit a system."""

import csv
import io
from fractions import Fraction

import pytest

import npi_fast as npi
from tests.files.sheets import parquet, workbook
from tests.support import DATA, ROOT

PLANT = ROOT / "docs" / "examples" / "plant.xml"
STORED = DATA / "format-1" / "systems"
PUMPS = ["pump-a", "pump-b", "pump-c"]
PLAIN = """type,events,n,failures,failure_probability,cost
pump,pump-a;pump-b;pump-c,60,2,,400
diesel,,25,1,,900.5
grid,,,,0.004,
"""
BY_EVENT = "type,event,n,s\npump,pump-a,60,58\npump,pump-b,{}\npump,pump-c,{}\n"
TESTS = {"pump": (60, 58), "diesel": (25, 24), "grid": npi.Known(failure=0.004)}
COSTS = {"pump": 400, "diesel": Fraction(1801, 2)}


def check_plain(found):
    read = npi.read_system(PLANT, tests=found)
    assert {name: read.tests[name] for name in TESTS} == TESTS
    assert read.tests["operator"] == npi.Known(failure=0.1)
    assert (sorted(read.system.types["pump"]), "pump-a" in read.tests) == (PUMPS, False)
    assert [*found.costs.values()] == [*COSTS.values()]


def test_a_sheet_groups_events_and_replaces_their_data(records):
    found = records(PLAIN)
    assert (found.tests, found.types, found.costs) == (TESTS, {"pump": PUMPS}, COSTS)
    check_plain(found)
    # All three pumps fail: three more failures from the urn of 58 successes and 3 failures.
    read = npi.read_system(PLANT, tests=found)
    perfect = {name: npi.Known(failure=0) for name in read.tests} | {"pump": read.tests["pump"]}
    assert read.system.failure_bounds(perfect, exact=True).upper == Fraction(
        3 * 4 * 5, 61 * 62 * 63
    )


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace(";", " "),
        PLAIN.replace(";", " / "),
        PLAIN.replace("pump-a;pump-b;pump-c", '"pump-a,\npump-b and Pump-C"'),
        PLAIN.replace("pump-a;pump-b;pump-c", "\"['pump-a', 'pump-b', 'pump-c']\""),
        PLAIN.replace("pump-a;pump-b;pump-c", "pump-*"),
        PLAIN.replace(";pump-b;pump-c", "").replace("400\n", "400\npump,pump-b\n,pump-c\n"),
        PLAIN.replace("grid,,", ",grid,"),
        PLAIN.replace("diesel", " Diesel\xa0").replace(",,,,", ",-,n/a,-,"),
        PLAIN.replace(";", " ").replace(",", ";").replace(".", ",").replace("400", "400 €"),
        PLAIN.replace("_probability", " probability (%)").replace("0.004", "0.4%"),
        PLAIN.replace("failure_probability", "Reliability").replace("0.004", "0.996"),
        "Plant 7\n\nComponent type,Basic events,Demands,Failed,PFD,Cost per test (EUR)"
        + PLAIN[PLAIN.index("\n") :],
        PLAIN.replace("type,events", "Name,Components").replace(
            "failure_probability", "Probability"
        ),
    ],
)
def test_as_people_write_it(records, text):
    check_plain(records(text))


def test_a_workbook_and_parquet(records):
    header, *rows = csv.reader(io.StringIO(PLAIN))
    rows = [[float(x) if x[:1].isdigit() else x or None for x in row] for row in rows]
    check_plain(records(workbook(Notes=[["By Ann"]], Data=[header, *rows], formats={"E4": "0.0%"})))
    columns = dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))
    check_plain(records(parquet(**columns | {"events": [PUMPS, [], None]})))


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        (PLAIN + "Total,,85,3,,\n", "row 5 looks like a row of totals, and was left out"),
        (PLAIN.replace("cost\n", "cost\n,,-,-,-,$\n"), "row 2 looks like a row of units"),
        (PLAIN + "\nSource: the log book\n", "looks like a note"),
        (
            PLAIN.replace("2,,400", "2,0.033,400"),
            "counts were used, and not 'failure_probability', for 'pump'",
        ),
        (PLAIN + "grid,,,,0.004,\n", "given more than once for 'grid'"),
        (PLAIN + "valve,valve-*,,,,\n", "neither counts nor a probability for 'valve'"),
    ],
)
def test_what_is_left_out_is_said(records, text, notice):
    with pytest.warns(npi.NPIWarning, match=notice):
        check_plain(records(text))


def test_repeated_counts_are_never_guessed(records):
    same, different = BY_EVENT.format("60,58", "60,58"), BY_EVENT.format("10,9", ",")
    with pytest.raises(ValueError, match=r"row 3: 'pump' has counts in row 2.*repeats='same'"):
        records(same)
    with pytest.raises(ValueError, match="other counts in row 2 too; give repeats='add'"):
        records(different, repeats="same")
    assert records(same, repeats="same").tests == {"pump": (60, 58)}
    assert records(same, repeats="add").tests == {"pump": (180, 174)}
    assert records(different, repeats="add").tests == {"pump": (70, 67)}
    assert records(different, repeats="add").types == {"pump": PUMPS}


def test_merged_counts_are_taken_once(records):
    rows = [
        ["type", "event", "n", "s"],
        ["pump", "pump-a", 60, 58],
        *([None, x] for x in PUMPS[1:]),
    ]
    with pytest.warns(npi.NPIWarning, match="taken once for 'pump'"):
        found = records(workbook(["A2:A4", "C2:C4", "D2:D4"], Data=rows), repeats="add")
    assert (found.tests, found.types) == ({"pump": (60, 58)}, {"pump": PUMPS})


def test_a_log_of_single_tests(records):
    log = "unit,type,event,result,cost\n1,pump,pump-a,1,4\n2,pump,pump-b,0,4\n3,pump,pump-a,1,4\n"
    found = records(log + "4,diesel,diesel,1,9\n", count="result", passed=1, ignore="unit")
    assert found.tests == {"pump": (3, 2), "diesel": (1, 1)}
    assert (found.types["pump"], found.costs) == (PUMPS[:2], {"pump": 4, "diesel": 9})
    log = ROOT / "docs" / "examples" / "log.csv"
    found = npi.read_tests(log, count="result", columns={"type": "supplier"}, ignore="all")
    assert found.tests == {"A": (3, 3), "B": (2, 1)}


def test_unusual_headers(records):
    text = "Make,Where,Starts,Trips\npump,pump-a,60,2\n"
    columns = {"type": "Make", "events": "Where", "n": "Starts", "failed": "Trips"}
    assert records(text, columns=columns).tests == {"pump": (60, 58)}
    assert records(",n,s\npump,6,5\n").tests == {"pump": (6, 5)}
    assert records("type,components,n,s\npump,3,6,5\n", ignore="all").types == {}
    assert records("event,type\npump-a,pump\npump-b,pump\n").types == {"pump": PUMPS[:2]}
    with pytest.warns(npi.NPIWarning, match="'Make' was taken for type"):
        assert records("Make,n,s\npump,6,5\n").tests == {"pump": (6, 5)}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("60,2", "60,", "row 2, column 'failures': there is no number"),
        ("60,2", "60,61", "row 2: failures must not exceed n"),
        ("60,2", "6o,2", "row 2, column 'n'"),
        ("0.004", "4", "failure_probability must be a probability from 0 to 1"),
        ("0.004", "", "row 4: the row has no test data"),
        ("400", "-4", "column 'cost'"),
        ("diesel,,", ",diesel,", "row 3, column 'type': the cell is empty"),
        ("grid", "diesel", "row 4: 'diesel' has other data in row 3"),
        ("grid,,,,0.004,", "diesel,,,,,7", "another cost"),
        ("grid,,,,0.004,", "Total,,80,3,,", "is not the sum of the others"),
        (
            "failures,",
            "trips,",
            "needs columns for two of n, s and failures.*\n.*columns={'failures'",
        ),
        ("events", "Type", "columns 1 .* and 2 .* both give type"),
        (PLAIN.partition("\n")[2], "", "no records below its header"),
        ("diesel", "deisel", "row 3: the system has no type or event 'deisel'.*mean 'diesel'"),
        ("pump-c", "pump-d", "row 2: the system has no event 'pump-d'; did you mean"),
        ("pump-c", "no-flow", "'no-flow' is a gate"),
        ("diesel", "pump-a", "'pump-a' is of the type 'pump'"),
        ("diesel,", "diesel,pump-a", "'pump-a' is in two types"),
        ("diesel,", "diesel,operator", "has the name of the event 'diesel', but does not list it"),
    ],
)
def test_a_mistake_is_named(records, old, new, message):
    with pytest.raises(ValueError, match=message):
        npi.read_system(PLANT, tests=records(PLAIN.replace(old, new)))


def test_a_sheet_of_the_whole_site(records):
    found = records(PLAIN.replace("pump-c", "pump-c;pump-z") + "fan,fan-1,9,0,,\nlift,,9,0,,\n")
    with pytest.raises(ValueError, match=r"(?s)'pump-z'.*'fan-1'.*'lift'.*skip_unknown=True"):
        npi.read_system(PLANT, tests=found)
    with pytest.warns(npi.NPIWarning, match="left out: 'pump-z', 'fan-1', 'lift'"):
        read = npi.read_system(PLANT, tests=found, skip_unknown=True)
    assert read.tests == npi.read_system(PLANT, tests=records(PLAIN)).tests


def test_a_sheet_serves_every_kind_of_system(records, tmp_path):
    found = records("type,n,s,reliability\na,9,8,\nB,,,0.5\n")
    expected = {"A": (9, 8), "B": npi.Known(reliability=0.5)}
    for name in ("series.toml", "signature.toml", "signature.csv"):
        assert npi.read_system(STORED / name, tests=found).tests.items() >= expected.items()
    (tmp_path / "bare.toml").write_text('network.edges = [["s", 1], [1, 2], [2, "B"], ["B", "t"]]')
    read = npi.read_system(
        tmp_path / "bare.toml", tests=records("type,nodes,n,s\nA,1 2,9,8\nB,,1,1")
    )
    assert read.system.bounds(read.tests, exact=True).lower == Fraction(8 * 9, 10 * 11 * 2)
    with pytest.raises(ValueError, match="the node 'B' has no type"):
        npi.read_system(tmp_path / "bare.toml", tests=records("type,nodes,n,s\nA,1 2,9,8"))
    with pytest.raises(ValueError, match="could be of failing or of working"):
        npi.read_system(STORED / "series.toml", tests=records("type,probability\nA,0.9\n"))
    with pytest.raises(ValueError, match="only the events of a fault tree and the nodes"):
        npi.read_system(STORED / "series.toml", tests=records("type,events,n,s\nA,x,1,1\n"))


def test_a_type_keeps_the_events_that_the_sheet_leaves_out(records):
    with pytest.warns(npi.NPIWarning, match="'pump' also keeps 'P3'"):
        read = npi.read_system(
            STORED / "tree.toml", tests=records("type,events,n,s\nPump,P1 P2,9,8")
        )
    assert (sorted(read.system.types["pump"]), read.tests["pump"]) == (["P1", "P2", "P3"], (9, 8))
    with pytest.warns(npi.NPIWarning, match="'diesel', which the top does not depend on"):
        npi.read_system(STORED / "tree.toml", top="pumps", tests=records("type,n,s\ndiesel,9,8"))


UNITS = ["ppm", "x1e-3", "×10⁻⁶", "10^-6", "E-03", "per 1000", "‰", "1/h", "/yr", "per hour", "h-1"]


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("named", [False, True])
def test_a_rate_or_a_scale_is_never_read_as_a_probability(records, unit, named):
    columns = {"failure_probability": f"PFD ({unit})"} if named else None
    with pytest.raises(ValueError, match=r"PFD.* is a rate, or has a scale"):
        records(f"type,PFD ({unit})\ndiesel,0.5\n", columns=columns)


def test_a_unit_under_a_probability_counts_too(records):
    with pytest.raises(ValueError, match="is a rate, or has a scale"):
        records("type,PFD\n,[per hour]\ndiesel,0.5\ngrid,0.25\n")


def test_only_an_unknown_remark_on_a_probability_needs_confirming(records):
    half = {"diesel": npi.Known(failure=0.5)}
    for remark in ("-", "per demand", "1/demand", "0-1", "mean"):
        assert records(f"type,PFD [{remark}]\ndiesel,0.5\n").tests == half
    text = "type,PFD (milli)\ndiesel,0.5\n"
    with pytest.raises(ValueError, match=r"may have a unit.*columns="):
        records(text)
    assert records(text, columns={"failure_probability": "PFD (milli)"}).tests == half
