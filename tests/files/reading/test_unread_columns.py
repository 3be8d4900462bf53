"""What every kind of sheet shares: unread columns are named, and messages suit the caller."""

import re
from pathlib import Path

import pytest

import npi_fast as npi
from tests.files.sheets import assert_cases, parquet, start_of, workbook

LIFE = npi.Lifetimes([10, 20, 30], [False, True, False])
SERIES = "subsystems = [{ k = 1, components = { pump = 2, valve = 1 } }]\n"


def with_columns(text, **columns):
    header, *rows = text.split()
    lines = zip(rows, *(cells.split("|") for cells in columns.values()), strict=True)
    return "\n".join([",".join([header, *columns]), *map(",".join, lines)]) + "\n"


def the_warning(read, *arguments, **options):
    with pytest.warns(npi.NPIWarning) as caught:
        found = read(*arguments, **options)
    (warning,) = caught
    return found, str(warning.message)


@pytest.mark.parametrize("heading", ["t_enter", "t_in", "age when first seen", "Eintrittsalter"])
def test_a_late_entry_under_any_heading_gets_one_warning(read, heading):
    text = f"{heading},hours,status\n0,10,failed\n0,20,failed\n25,40,failed\n25,50,suspended\n"
    expected = {"": npi.Lifetimes([10, 20, 40, 50], [False, False, False, True])}
    columns = {"time": "hours"} if "age" in heading else None
    found, message = the_warning(read, text, columns=columns)
    assert found == expected == read(text, ignore=heading)
    assert f"{heading!r} was not read" in message
    assert "watched from new" in message
    assert message.count(heading) == 2
    assert message.endswith(f"ignore={heading!r}")


@pytest.mark.parametrize("other", ["survival", "followup", "OS", "Standdauer"])
def test_another_column_of_numbers_is_offered_as_the_time(read, other):
    text = f"age,{other},status\n61,10,failed\n45,20,suspended\n52,30,failed\n"
    message = the_warning(read, text)[1]
    assert "'age' as time" in message
    assert f"columns={{'time': {other!r}}}" in message
    assert read(text, columns={"time": other}, ignore="age") == {"": LIFE}


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("read", "hours,status 10,F 20,S 30,F"),
        ("records", "type,n,s a,5,5 b,6,5 c,7,7"),
        ("signature", "pump,Probability 0,0 1,0.5 2,1"),
    ],
)
def test_one_warning_names_every_unread_column(request, kind, text):
    read = request.getfixturevalue(kind)
    others = {f"extra{i}": "x|y|x" for i in range(15)}
    whole, more = with_columns(text), with_columns(text, **others, empty="||")
    clean = repr(read(whole))
    found, message = the_warning(read, more)
    assert re.findall(r"'(extra\d+|empty)'", message) == [*others]
    assert repr(found) == repr(read(more, ignore="all")) == repr(read(more, ignore=others)) == clean
    assert "column 'extra14' was" in the_warning(read, more, ignore=[*others][:-1])[1]
    with pytest.raises(ValueError, match="ignore= names no column: 'extra99'"):
        read(more, ignore=["all", "extra99"])


def test_a_column_is_named_however_late_it_is_filled(read):
    assert "'x' was" in the_warning(read, "t,status,x\n" + "5,F,\n" * 100_000 + "5,F,y\n")[1]


def test_a_column_with_no_heading_goes_by_its_number(read):
    text = "hours,,status\n10,a,F\n20,a,S\n30,b,F\n"
    assert "ignore='column 2'" in the_warning(read, text)[1]
    assert read(text, ignore="column 2") == {"": LIFE}
    assert [*read(text, by="column 2")] == ["a", "b"]


@pytest.mark.parametrize(
    "text",
    [
        ",hours,status\n0,10,F\n1,20,S\n2,30,F\n",
        "serial,hours,status\nA,10,F\nB,20,S\nC,30,F\n",
        "entry,hours,status,\n0,10,F,\n0,20,S,\n0,30,F,\n",
    ],
)
def test_a_sheet_that_is_read_whole_gets_no_warning(read, text):
    assert read(text) == {"": LIFE}


def test_an_entry_far_down_is_refused(read):
    with pytest.raises(ValueError, match="left-truncated"):
        read("entry,hours,status\n" + "0,10,F\n" * 100_000 + "5,20,F\n")


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        ({"Entry": "0|5|5"}, "left-truncated"),
        ({"age": "61|45|52"}, "both give time"),
        ({"unit": "h|days|h"}, "several units"),
    ],
)
def test_only_its_own_name_lifts_the_refusal_of_a_column(read, column, cause):
    text = with_columns("hours,status 10,F 20,S 30,F", **column)
    with pytest.raises(ValueError, match=cause):
        read(text, ignore="all")
    assert read(text, ignore=[*column]) == {"": LIFE}


def test_an_ignored_column_is_not_read(read, records, run):
    assert read(with_columns("t,status 10,F 20,S 30,F", type="a|b|a"), ignore="Type") == {"": LIFE}
    assert records("type,n,s,cost\na,5,4,9\n", ignore="cost").costs is None
    outcome = run("n,s,m,k\n45,43,12,8\n", "bounds --ignore m --m 10 --format csv")
    assert_cases(outcome, (45, 43, 10, 8))
    assert (outcome.out.split()[1][:13], outcome.err) == ("45,43,12,8,10", "")
    with pytest.raises(ValueError, match=r"ignore= and columns=.* must name different columns"):
        read("t\n5\n", ignore="t", columns={"time": "t"})


@pytest.mark.parametrize("command", ["system", "importance", "plan-tests --budget 1"])
def test_ignore_serves_each_sheet_of_a_system(npi_command, command):
    Path("a.toml").write_text('signature = "s.csv"')
    Path("s.csv").write_text("pump,Phi2,why\n0,0,x\n1,1,y\n")
    Path("r.csv").write_text("type,n,s,lab\npump,5,4,x\n")
    line = f"{command} a.toml --tests r.csv --column signature=Phi2"
    assert re.findall("'(\\w+)' was not read", npi_command(line).err) == ["lab", "why"]
    assert "not read" not in npi_command(f"{line} --ignore why --ignore lab").err
    status, _, err = npi_command(f"{line} --ignore lba --ignore all")
    assert (status, err) == (2, "Error: --ignore names no column: 'lba'\n")


def test_read_system_takes_ignore_for_both_sheets(tmp_path):
    files = {
        "a": SERIES,
        "r": "type,n,s,lab\npump,5,4,x\n",
        "h": "type,t,status,rig\nvalve,9,F,x\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    system, tests, hours = map(tmp_path.joinpath, files)
    read = npi.read_system(system, tests=tests, lifetimes=hours, ignore=["lab", "rig"])
    assert read.tests == {"pump": (5, 4), "valve": npi.Lifetimes([9])}


@pytest.mark.parametrize(
    ("kind", "content", "argument"),
    [
        ("read", "a,b\n1,2\n", "columns={'time': 'HEADER'}"),
        ("read", "t,status\n1,1\n2,0\n", "failed='VALUE'"),
        ("read", "t;status\n1,200;F\n", "decimal='comma'"),
        ("read", workbook(a=[["t"], [1]], b=[["t"], [2]]), "sheet="),
        ("read", b"t,\x81\x8d\xff\n1,2\n", "encoding="),
        ("records", "type,n,trips\na,5,1\n", "columns={'failures': 'HEADER'}"),
        ("records", "type,n,s\na,5,1\na,6,1\n", "repeats='add'"),
        ("signature", "a,P\n0,0\n1,1\n", "columns={'signature': 'HEADER'}"),
    ],
    ids=start_of,
)
def test_python_hears_of_arguments_and_never_of_flags(request, kind, content, argument):
    with pytest.raises((ValueError, UnicodeWarning)) as caught:
        request.getfixturevalue(kind)(content)
    assert argument in str(caught.value)
    assert not re.search(r"(^|\s)--\w", str(caught.value))


def test_a_command_hears_of_flags_that_can_be_pasted(npi_command):
    Path("x").write_text("age,time lived,status\n61,10,failed\n")
    err = npi_command("lifetimes x --column time=age").err
    assert err.endswith("--ignore 'time lived'\n")
    assert "columns=" not in err


@pytest.mark.parametrize(
    ("failed", "worked"),
    [("defective", "OK"), ("rejected", "accepted"), ("broke", "intact"), ("dead", "alive")],
)
def test_words_for_failed_and_passed_are_known_in_every_kind(read, records, run, failed, worked):
    assert read(f"hours,status\n10,{failed}\n20,{worked}\n30,{failed}\n") == {"": LIFE}
    log = f"type,result\na,{worked}\na,{failed}\na,{worked}\n"
    assert records(log, count="result").tests == {"a": (3, 2)}
    outcome = run(log, "bounds --m 2 --k 1 --format csv --count result --by type")
    assert_cases(outcome, (3, 2, 2, 1))


def test_a_shared_word_yields_to_an_option(read, records):
    assert read("t,status\n10,failed\n20,rejected\n30,failed\n", censored="rejected") == {"": LIFE}
    with pytest.warns(npi.NPIWarning, match="'intact' in 1 of its rows, taken as failed"):
        found = records("type,r\na,opened\na,intact\n", count="r", passed="opened")
    assert found.tests == {"a": (2, 1)}
    with pytest.raises(ValueError, match="'running' is not known to mean passed"):
        records("type,r\na,pass\na,running\n", count="r")


@pytest.mark.parametrize("heading", ["Product type", "Asset class", "Type of product", "Subset ID"])
def test_headings_of_types_are_known_in_every_kind(read, records, heading):
    assert [*read(f"{heading},t\na,1\nb,2\n")] == ["a", "b"]
    assert records(f"{heading},n,s\na,5,4\n").tests == {"a": (5, 4)}
    assert records(f"events,{heading},n,s\nx y,a,5,4\n").tests == {"a": (5, 4)}
    assert the_warning(records, f"Name,{heading},n,s\nx,a,5,4\n")[0].tests == {"x": (5, 4)}


def test_a_heading_for_failing_is_known_in_every_kind(read, run):
    assert read("hours,Defective\n10,1\n20,0\n30,1\n") == {"": LIFE}
    assert read(parquet(hours=[10, 20, 30], faulty=[True, False, True])) == {"": LIFE}
    assert_cases(run("n,Broken,m,k\n45,2,10,8\n"), (45, 43, 10, 8))


@pytest.mark.parametrize(
    "hours", ["hours", "Running hours", "Exposure (years)", "km", "Betriebsstunden"]
)
def test_failures_in_a_running_time_are_a_rate(records, run, hours):
    text = f"type,{hours},failures\npump,5000,2\n"
    with pytest.raises(
        ValueError, match="a rate, which needs lifetimes or a known probability"
    ) as error:
        records(text)
    assert "{'n'" not in str(error.value)
    err = run(text, "bounds --m 2 --k 1").err
    assert ("are a rate" in err, "--column n" in err) == (True, False)
    found, message = the_warning(records, text, columns={"n": hours})
    assert (found.tests, "are a rate" in message) == ({"pump": (5000, 4998)}, True)


def test_cycles_may_be_tests(records):
    text = "type,cycles,failures\nvalve,500,2\n"
    with pytest.raises(ValueError, match=r"columns=\{'n'"):
        records(text)
    assert records(text, columns={"n": "cycles"}).tests == {"valve": (500, 498)}
