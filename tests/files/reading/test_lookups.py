"""`npi lookup TABLE --input FILE`."""

import io
import json
import shutil
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow.parquet
import pytest

import npi_fast as npi
from npi_fast.cli.commands import lookup as lookup_command
from npi_fast.storage.stored import StoredTable
from tests.files.sheets import assert_cases, parquet, records, workbook
from tests.support import assert_close

SYSTEM = npi.VotingSeries([2], {"pump": [2], "rate": [1], "valve": [1]})
TABLES = {
    "bounds": {"n": range(1, 31), "m": [10, 12], "chunks": {"n": 10}},
    "plug_in": {"n": [0, 20], "failures": range(3), "m": 10, "k": 8},
    "min_tests": {"m": range(8, 11), "k": 8, "p": [0.95, 1]},
    "max_failures": {"n": [2, 40], "m": 10, "k": [8, 11], "p": 0.9},
    "buehler_upper": {
        "failures": [range(3)] * 2,
        "trials": [[1, 10], 15],
        "confidence": [0.9, 0.95],
    },
    "system": {
        "system": SYSTEM,
        "tests": {"pump": {"n": [5, 6]}, "rate": {"n": 4, "failures": [0, 1]}, "valve": (3, 3)},
    },
}


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    for question, axes in TABLES.items():
        npi.write_table(npi.tabulate(question, **axes), folder / question)
    return folder


@pytest.fixture
def look_up(run, tables):
    def in_table(question, content, options="--format csv", *more):
        return run(content, f"lookup {options}", *more, tables / question)

    return in_table


def column(outcome, name):
    return [record[name] for record in records(outcome)]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("n,s,m,k\n20,18,10,8\n5,5,12,1\n", ""),
        ("Report\n\nTested;Failed;Installed;Spare units\n20;2;10;2\n5;0;12;11\nTotal;;;\n", ""),
        ("passed,failed,k,spares\n18,2,8,2\n5,0,1,11\n", ""),
        ("n,broke,m,k\n20,2,10,8\n5,0,12,1\n", "--column failures=broke"),
        ("n,s,m,k,°\n20,18,10,8,\n5,5,12,1,\n".encode("cp1250"), "--encoding cp1250"),
        (workbook(a=[["x"]], b=[[*"nsmk"], [20, 18, 10, 8], [5, 5, 12, 1]]), "--sheet b"),
        (parquet(n=[20, 5], s=[18, 5], m=[10, 12], k=[8, 1]), ""),
    ],
    ids=["plain", "synonyms", "parts", "named", "code page", "xlsx", "parquet"],
)
def test_a_sheet_is_read_as_for_bounds(look_up, content, options):
    outcome = look_up("bounds", content, f"--format csv {options}")
    assert_cases(outcome, (20, 18, 10, 8), (5, 5, 12, 1))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("id,n,s\n=A1,20,18\nb,30,30\n", "--m 10,12 --spares 0:1"),
        ("lot,result\na,pass\na,fail\nb,pass\n", "--count result --by lot --m 10 --k 8"),
    ],
)
def test_the_readable_form_is_that_of_bounds(run, look_up, content, options):
    direct = run(content, f"bounds {options}")
    assert (direct.status, look_up("bounds", content, options)) == (0, direct)


def test_standard_input(npi_command, tables, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"n,s,m,k\n20,18,10,8\n")))
    assert_cases(npi_command("lookup --input - --format csv", tables / "bounds"), (20, 18, 10, 8))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("failures_1,trials_1,failures_2,trials_2,confidence\n1,10,2,15,0.95\n", ""),
        ("Failures 1;Trials 1;FAILURES-2;Confidence\n1;10;2;95%\n", ""),
        ("failures1,Tests 1,Component 2 failed,Confidence level (%)\n1,10,2,95\n", ""),
        ("Failures (1),a,Failures #2\n1,10,2\n", "--column trials-1=a --confidence 95%"),
        ("failures_1\n1\n", "--trials-1 10 --axis failures_2=2 --confidence 19/20"),
    ],
)
def test_a_tables_own_axes_are_found_by_loose_names(look_up, content, options):
    outcome = look_up("buehler_upper", content, f"--format csv {options}")
    (found,) = column(outcome, "buehler_upper")
    assert_close(float(found), npi.buehler_upper([1, 2], [10, 15]), 2e-6)
    assert outcome.err == ""


@pytest.mark.parametrize(
    "content",
    [
        "n_pump,s_pump,failures_rate\n6,4,1\n",
        "Pump tests,Failures (pump),s rate\n6,2,3\n",
        "Pump S/N,Pump passed,Pump failed,n_rate,s_rate\n77,4,2,4,3\n",
    ],
)
def test_a_types_counts_stand_in_for_each_other(look_up, content):
    outcome = look_up("system", content)
    truth = SYSTEM.bounds({"pump": (6, 4), "rate": (4, 3), "valve": (3, 3)})
    assert_close(float(*column(outcome, "upper")), truth.upper, 1e-12)
    assert outcome.err == ""


def test_a_column_that_looks_like_an_axis_is_not_ignored_silently(look_up):
    outcome = look_up("system", "n_pump,s_pump,s_rate,n_valve,weight\n6,4,3,9,2\n")
    assert "the column 'n_valve' was not read" in outcome.err
    outcome = look_up(
        "buehler_upper", "failures 1,trials 1,failures 2,trials,confidence\n1,10,2,9,.9\n"
    )
    assert "'trials' was not read, so trials_2 was taken as 15" in outcome.err
    assert (
        "'broke' was not read, so 0 failures were taken"
        in look_up("min_tests", "m,p,broke\n8,1,2\n").err
    )


def test_an_axis_with_one_value_may_be_left_out(look_up):
    assert column(look_up("min_tests", "m,p\n9,95%\n"), "min_tests") == ["30"]
    found = column(look_up("max_failures", "n,failures,k\n40,,8\n"), "max_failures")
    assert found == [str(npi.max_failures(40, 10, 8, 0.9))]


@pytest.mark.parametrize(
    ("question", "content", "message"),
    [
        (
            "bounds",
            "n,s,m,k\n2,1,10,8\n\n2,1,11,8\n",
            "row 4, column 'm': m = 11 is not in the table",
        ),
        ("bounds", "s,failures,m,k\n30,1,10,8\n", "n = 31 is not in the table, whose n is 1 to 30"),
        ("plug_in", "n,s\n20,17\n", "row 2, column 's': failures = 3 is not in the table"),
        ("plug_in", "n,s,Required\n20,18,7\n", "column 'Required': k = 7 is not in the table"),
        ("plug_in", "n,s,spares\n20,18,1\n", "column 'spares': k = 9 is not in the table"),
        ("min_tests", "m,p,Tested,Passed\n8,1,5,4\n", "failures = 1 is not in the table"),
        ("min_tests", "m,p\n8,0.95000000000000000001\n", "whose p is 0.95, 1.0"),
        ("max_failures", "n,k,Goal\n40,8,91%\n", "p = 0.91 is not in the table"),
        ("system", "n_pump,s_pump,s_rate,Tests (rate)\n6,4,4,5\n", "n_rate = 5 is not in the"),
    ],
)
def test_a_case_that_is_not_in_the_table(look_up, question, content, message):
    status, out, err = look_up(question, content)
    assert (status, out) == (2, "")
    assert message in err
    filled = look_up(question, content, "--format csv --missing blank")
    assert (filled.status, filled.out[-2:]) == (0, ",\n")


@pytest.mark.parametrize("missing", ["", "--missing 0"])
@pytest.mark.parametrize(
    ("question", "content", "options", "message"),
    [
        ("bounds", "n,s,m,k\n50,51,10,8\n", "", "row 2, column 's': s must not exceed n"),
        ("bounds", "n,s,m\n5,5,10\n", "", "needs a column named k or spares"),
        ("bounds", "n,s,m,k\n5,x,10,8\n", "", "row 2, column 's': 'x' is not a number"),
        ("bounds", "n,s,m,k\n5,5,10,8\n", "--m 10", "has a column 'm', so leave out --m"),
        ("plug_in", "n,s\n0,0\n", "", "row 2: n = 0, failures = 0, m = 10, k = 8 is no valid case"),
        ("max_failures", "n,k\n40,11\n", "", "k must not exceed m, but k = 11 and m = 10"),
        ("max_failures", "k,s\n8,1\n", "", "needs a column named n or tests"),
        ("system", "n_pump,s_pump,s_rate\n5,6,4\n", "", "s_pump must not exceed n_pump"),
        ("system", "n_pump,s_pump,s_rate\n5,5,4\n", "--column m=x", "--column takes one of n_pump"),
        ("system", "ok\nyes\n", "--count ok", "but the table takes n_pump"),
        ("buehler_upper", "failures_1\n1\n", "", "needs a column named trials_1"),
        (
            "buehler_upper",
            "failures_1,trials_1,failures_2,confidence\n2,1,0,0.9\n0,1,0,95\n",
            "",
            "trials_2 = 15 is no valid case of buehler_upper [2 | 1 | 0 | 0.9]\n"
            "  row 3, column 'confidence': confidence must be a probability from 0 to 1",
        ),
    ],
)
def test_other_faults_are_never_excused(look_up, question, content, options, message, missing):
    status, out, err = look_up(question, content, f"{options} {missing}")
    assert (status, out) == (2, "")
    assert message in err


def test_an_option_cannot_drop_a_case_that_is_not_in_the_table(look_up):
    outcome = look_up("bounds", "n,s,k\n5,5,8\n", "--m 10:12")
    assert outcome.err.startswith("Error: m = 11 is not in the table")
    assert "10 to 12 in steps of 2" in outcome.err
    assert outcome.err.count("\n") == 1
    assert "failures = 3 is not in" in look_up("plug_in", "n\n20\n", "--s 17:18").err
    outcome = look_up("bounds", "n,s,k\n5,5,8\n", "--m 10:12 --missing -9 --format csv")
    truth = [npi.lower(5, 5, 10, 8), -9, npi.lower(5, 5, 12, 8)]
    assert_close([*map(float, column(outcome, "lower"))], truth)


def test_no_answer_and_no_case_stay_apart(look_up):
    content = "m,p\n8,1\n11,1\n9,0.95\n"
    found = json.loads(look_up("min_tests", content, "--format json --missing blank").out)
    assert [record["min_tests"] for record in found] == [-1, None, 30]
    lines = look_up("min_tests", content, "--missing -2").out.splitlines()
    assert [line.split()[-1] for line in lines[1:]] == ["unreachable", "-2", "30"]
    assert "also marks an unreachable target" in look_up("min_tests", content, "--missing -1").err
    assert "--missing takes a number" in look_up("min_tests", content, "--missing =A1").err


def test_a_lost_chunk_is_an_error_for_the_rows_that_need_it(run, tables):
    shutil.copytree(tables / "bounds", "t")
    shutil.rmtree("t/upper/c/0")
    assert_cases(run("n,s,m,k\n20,18,10,8\n", "lookup t --format csv"), (20, 18, 10, 8))
    status, _, err = run("n,s,m,k\n20,18,10,8\n5,5,10,8\n", "lookup t --missing 0 -o out.csv")
    assert (status, Path("out.csv").exists()) == (1, False)
    assert "chunk upper/c/0/0/0/0 of t is missing" in err


def test_files_keep_their_form(look_up):
    content = parquet(n=np.array([20, 99], np.int16), s=[18, 1])
    assert look_up("plug_in", content, "--missing blank -o a.parquet").status == 0
    written = pyarrow.parquet.read_table("a.parquet")
    assert [*map(str, written.schema.types)] == ["int16", "int64", "double"]
    assert written["plug_in"].null_count == 1
    assert look_up("min_tests", "m,p,id\n9,95%,=A1\n", "-o a.xlsx").status == 0
    cells = [*openpyxl.load_workbook("a.xlsx").active.rows][1]
    assert [(x.value, x.data_type) for x in cells[2:]] == [("=A1", "s"), (30, "n")]
    kept = look_up("min_tests", "m;id\n9;007\n", "--p 0.95 --keep-form --format csv")
    assert kept.out == "m;id;p;min_tests\n9;007;0,95;30\n"


@pytest.mark.slow
@pytest.mark.parametrize(("at_once", "reads"), [(lookup_command.CASES_AT_ONCE, 1), (50_000, 2)])
def test_many_batches_share_each_read_of_a_chunk(look_up, monkeypatch, at_once, reads):
    seen, read_chunk = [], StoredTable.read_chunk

    def counted(table, name, position):
        seen.append((name, position))
        return read_chunk(table, name, position)

    monkeypatch.setattr(StoredTable, "read_chunk", counted)
    monkeypatch.setattr(lookup_command, "CASES_AT_ONCE", at_once)
    n, k = np.random.default_rng(0).integers(1, [[33], [11]], (2, 100_000))
    content = "n,failures,m,k\n" + "".join(f"{x},1,10,{y}\n" for x, y in zip(n, k, strict=True))
    found = np.array(column(look_up("bounds", content, "--format csv --missing 2"), "lower"), float)
    np.testing.assert_allclose(found, np.where(n > 30, 2, npi.lower(n, n - 1, 10, k)), rtol=1e-13)
    assert [*Counter(seen).values()] == [reads] * 6


def test_a_heading_without_its_label_is_read_with_a_warning(run):
    npi.write_table(npi.tabulate("buehler_upper", failures=[range(3)], trials=[[9, 10]]), "t")
    outcome = run("failures,trials\n1,10\n", "lookup t --format csv")
    assert_close(float(*column(outcome, "buehler_upper")), npi.buehler_upper([1], [10]), 2e-6)
    assert "the column 'trials' was taken for trials_1" in outcome.err
