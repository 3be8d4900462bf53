"""Which rows of a sheet of lifetimes are which units: modes of failure, dates, and serials."""

import csv
import datetime
import io
from fractions import Fraction
from pathlib import Path

import pytest

import npi_fast as npi
from npi_fast.files.reading.lifetimes import sheets
from tests.files.sheets import parquet, start_of, workbook

HOURS = [10, 20, 30, 40, 50, 60]
MODES = {
    "seal": npi.Lifetimes(HOURS, [False, True, False, True, True, True]),
    "bearing": npi.Lifetimes(HOURS, [True, False, True, False, True, True]),
}


def sheet(header, failed, suspended):
    """Each row's form has {t} and {mode}."""
    rows = [
        failed.format(t=t, mode=x) for t, x in zip(HOURS, ["seal", "bearing"] * 2, strict=False)
    ]
    return "\n".join([header, *rows, *(suspended.format(t=t) for t in HOURS[4:])]) + "\n"


PLAIN = sheet("hours,type,status", "{t},{mode},failed", "{t},none,suspended")


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("none", ""),
        PLAIN.replace("none", "n/a"),
        PLAIN.replace("none", "Running"),
        sheet("hours,type", "{t},{mode}", "{t},"),
        sheet("hours,type", "{t},{mode}", "{t},suspended"),
        sheet("hours,type", "{t},{mode}", "{t}+,-"),
        sheet("hours,type,failures,suspensions", "{t},{mode},1,0", "{t},,0,1"),
        sheet("Failure time,Suspension time,type", "{t},,{mode}", ",{t},"),
        sheet("hours,type,event,count", "{t},{mode},1,1", "{t},,0,1"),
    ],
)
def test_each_mode_is_a_group_of_all_the_units(read, text):
    found = read(text, modes="type")
    assert (found, [*found]) == (MODES, [*MODES])
    assert found["seal"].survival(25, exact=True) == (Fraction(24, 35), Fraction(6, 7))


@pytest.mark.parametrize("idle", ["none", "running", "n.a."])
def test_modes_that_were_read_as_groups_get_a_warning(read, idle):
    with pytest.warns(npi.NPIWarning, match=f"no failure, in '{idle}'.*modes='type'"):
        found = read(PLAIN.replace("none", idle))
    assert [x.n for x in found.values()] == [2, 2, 2]
    assert len(read(PLAIN.replace("60,none", "60,seal"))) == 3


def test_the_hint_of_modes_is_in_the_refusals_too(read):
    for text in (PLAIN.replace("none", ""), sheet("hours,Failure mode", "{t},{mode}", "{t},")):
        with pytest.raises(ValueError, match="modes="):
            read(text)


@pytest.mark.parametrize("code", ["0", "C", "S", "suspension", "right", "I/O", "Runout", "removed"])
def test_a_code_among_modes_is_never_guessed(read, code):
    text = sheet("hours,cause", "{t},{mode}", f"{{t}},{code}")
    with pytest.raises(ValueError, match=f"row 6, column 'cause': '{code}' may be a mode or none"):
        read(text, modes="cause")
    assert read(text, modes="cause", censored=code) == MODES
    assert [*read(text, modes="cause", failed=code)] == ["seal", "bearing", code]


def test_beside_a_status_a_mode_may_have_any_name(read):
    found = read(PLAIN.replace("seal", "suspension"), modes="type")
    assert found == {"suspension": MODES["seal"], "bearing": MODES["bearing"]}


def test_a_word_that_no_mode_has_is_pointed_out(read):
    with pytest.warns(npi.NPIWarning, match="never holds 'solde'"):
        read("hours,mode\n1,seal\n2,sold\n", modes="mode", censored="solde")


@pytest.mark.parametrize("idle", ["suspended", "Censored", "still running", "none"])
def test_a_group_named_as_if_it_had_not_failed_gets_a_warning(read, idle):
    text = sheet("hours,type", "{t},{mode}", f"{{t}},{idle}")
    with pytest.warns(npi.NPIWarning, match=f"holds '{idle}', but every unit.*modes='type'"):
        assert read(text)[idle].failures == 2
    assert read(text, columns={"status": None})[idle].failures == 2


@pytest.mark.parametrize("mode", ["", "none", "-", "suspended"])
def test_a_failure_needs_a_mode(read, mode):
    with pytest.raises(ValueError, match="row 3, column 'type': the unit failed, but no mode"):
        read(PLAIN.replace("20,bearing", f"20,{mode}"), modes="type")


def test_the_mode_of_a_unit_that_did_not_fail_is_pointed_out(read):
    with pytest.warns(npi.NPIWarning, match="had not failed, as in row 7"):
        assert read(PLAIN.replace("60,none", "60,seal"), modes="type") == MODES


def test_each_group_has_its_own_modes(read):
    text = "type,hours,mode\npump,1,seal\nfan,2,\npump,3,shaft\npump,4,\n"
    assert read(text, modes="mode") == {
        "pump: seal": npi.Lifetimes([1, 3, 4], [False, True, True]),
        "pump: shaft": npi.Lifetimes([1, 3, 4], [True, False, True]),
        "fan": npi.Lifetimes([2], [True]),
    }


def test_too_many_modes_are_refused(read, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_MODE_ROWS", 11)
    with pytest.raises(npi.TooLargeError, match="modes times its rows"):
        read(PLAIN, modes="type")


def test_the_commands_take_modes(npi_command):
    Path("x.csv").write_text(PLAIN)
    Path("x.toml").write_text("subsystems = [{ k = 2, components = { seal = 1, bearing = 1 } }]")
    status, out, err = npi_command("lifetimes x.csv --modes type --t 25 --exact --format csv")
    seal = next(csv.DictReader(io.StringIO(out)))
    assert (status, err, seal["group"], seal["lower"]) == (0, "", "seal", "24/35")
    out = npi_command(
        "system x.toml --lifetimes x.csv --modes type --t 25 --exact --format csv"
    ).out
    # No unit was censored by then, so the upper curve is that of 4 of 6 units: 5/7.
    assert next(csv.DictReader(io.StringIO(out)))["upper"] == "5/7"


DATED = npi.Lifetimes([10, 20, 30, 40], [False, True, False, True])
DAY = datetime.date(2024, 1, 11)


@pytest.mark.parametrize(
    "content",
    [
        "unit,days,failure date\nA,10,2024-01-11\nB,20,\nC,30,2024-01-31\nD,40,\n",
        "days;Ausfalldatum\n10;11.01.2024\n20;-\n30;31.01.2024\n40;\n",
        "days,Failed on\n10,11 Jan 2024\n20,NA\n30,1/31/24 10:15\n40,NA\n",
        "days,DateOfFailure\n10,45302\n20,\n30,45322\n40,running\n",
        "days,Failure date\n10,2024-01-11 1900\n20,2099-12-31\n30,?\n40,1970-01-01\n",
        "days,Failure date\n10,Jan-24\n20,0000-00-00\n30,Q1 2024\n40,9999-12-31\n",
        "days;Failure date\n10;Thursday, January 11, 2024\n20;00/01/1900\n30;unknown\n40;\n",
        workbook(a=[["days", "Failed on"], [10, DAY], [20, datetime.time()], [30, DAY], [40]]),
        workbook(a=[["days", "Date failed"], [10, DAY], [20], [30, DAY], [40]]),
        parquet(days=[10, 20, 30, 40], failure_date=[DAY, None, DAY, None]),
    ],
    ids=start_of,
)
def test_dates_of_failure_are_a_status(read, content):
    with pytest.warns(npi.NPIWarning, match="was taken for status"):
        (found,) = read(content).values()
    assert found == DATED
    assert found.survival(25, exact=True) == (Fraction(8, 15), Fraction(4, 5))


def test_a_column_with_no_date_at_all_is_no_status_until_it_is_named(read):
    text = "days,failure date,note\n10,,\n20,,{}\n".format
    with pytest.warns(npi.NPIWarning, match="is empty, but all units were taken as failed"):
        assert read(text(""))[""].failures == 2
    with pytest.warns(npi.NPIWarning), pytest.raises(ValueError, match="may not have failed"):
        read(text("still running"))
    assert read(text(""), columns={"status": "failure date"})[""].failures == 0
    with pytest.warns(npi.NPIWarning, match="'failed on' was not read"):
        assert read("hours,failed on\n10,rig A\n20,rig B\n")[""].failures == 2
    with pytest.warns(npi.NPIWarning, match="was taken for status"):
        assert read("days,failure date\n" + "9,\n" * 3000 + "5,2024-01-11\n")[""].failures == 1


@pytest.mark.parametrize("cell", ["2030-12-31", "still running 2024-03-01", "suspended (20 d)"])
@pytest.mark.filterwarnings("ignore:.*was taken for status")
def test_an_option_may_name_what_stands_for_no_date(read, cell):
    text = f"days,failure date\n10,2024-01-11\n20,{cell}\n30,2024-01-31\n40,\n"
    assert read(text, censored=cell) == {"": DATED}
    if not cell[0].isdigit():
        with pytest.raises(ValueError, match=r"row 3.* is not known to mean failed or censored"):
            read(text)


def test_other_dates_need_explaining(read):
    text = "days,{}\n10,2024-01-11\n20,\n30,2024-01-31\n40,\n".format
    assert read(text("Failed")) == read(text("failure date"), columns={"status": "failure date"})
    with pytest.raises(ValueError, match="holds 'date'"):
        read(text("Removal date"), columns={"status": "Removal date"})
    named = {"columns": {"status": "Removal date"}, "failed": "date", "censored": ""}
    assert read(text("Removal date"), **named) == read(text("Failed")) == {"": DATED}


@pytest.mark.parametrize(
    "content",
    [
        "serial,hours,status\nA1,10,suspended\nA1,20,suspended\nA1,30,failed\nB2,40,failed\n",
        "Pump ID,hours,status\nA1,10,S\nB2,40,F\na1 ,20,S\nA1,30,F\n",
        "S/N,hours,status\n,1,F\n,2,F\nA1,10,S\nA1,20,S\n" + "-,5,F\n" * 50_000 + "A1,30,F\n",
        workbook(a=[["Unit no.", "hours"], ["A1", 1], ["A1", 2], [7, 3], ["A1", 4]]),
    ],
    ids=start_of,
)
def test_a_unit_in_several_rows_gets_a_warning(read, content):
    with pytest.warns(npi.NPIWarning, match="has 3 rows of 'A1', and each was taken as another"):
        assert read(content)[""].n in (4, 50_005)


def test_results_are_no_names_of_units(read):
    with pytest.warns(npi.NPIWarning, match="was taken for status"):
        assert read("hours,Specimen\n10,broken\n20,intact\n")[""].failures == 1
    with pytest.raises(ValueError, match="may not have failed"):
        read("hours,Test\n10,fail\n20,pass\n")


def test_each_group_may_number_its_units_afresh(read):
    assert len(read("type,unit,hours\na,1,10\na,2,20\nb,1,30\nb,2,40\n")) == 2
    assert read("id,hours\nA,1\nA,2\n", ignore="id")[""].n == 2
