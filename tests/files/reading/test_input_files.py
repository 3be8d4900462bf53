import csv
import datetime
import io
import json
import subprocess
import sys
import tracemalloc
from itertools import pairwise
from pathlib import Path

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

import npi_fast as npi
from npi_fast.files.reading.cases import CaseReader, CaseSchema
from npi_fast.files.reading.sheets.columns import Requirements
from npi_fast.files.reading.sheets.reader import SheetOptions, read_sheet
from tests.files.sheets import workbook
from tests.support import assert_close

CLEAN = "part,n,s,m,k\nCafé,20,18,10,8\nvalve,1000,999,12,9\n"
SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF and an end mark": CLEAN.replace("\n", "\r\n") + "\x1a",
    "CR": CLEAN.replace("\n", "\r"),
    "decimal commas": "part;n;s;m;k\nCafé;20,0;18;10;8\nvalve;1.000;999;12,00;9\n",
    "three decimals": "part;n;s;m;k\nCafé;20,000;18;10;8\nvalve;1000,000;999;12;9\n",
    "a separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands": CLEAN.replace("1000", '"1,000"'),
    "thousands among tabs": CLEAN.replace(",", "\t").replace("1000", "1,000"),
    "spaced thousands": CLEAN.replace("1000", "1\u202f000"),
    "floats": CLEAN.replace("12", "12.0").replace("1000", "1E+03"),
    "spaces": 'part, n , s, m, k\nCafé, 20 ,\u00a018, 10, 8\nvalve, "1,000", 999, 12, 9\n',
    "empty rows and columns": CLEAN.replace("\n", ",,\n\n,,,,,,\n"),
    "a title": 'Tests of the 5" pumps; May\n\n' + CLEAN,
}


def test_each_row_comes_back_with_its_results(run):
    text = 'Spares,Note,SUCCESSES,id,Tests,Note\n2," a, ""b""\nc ",18,007,20,x\n'
    header, row = csv.reader(io.StringIO(run(text, "bounds --m 10 --format csv").out))
    assert header == ["Spares", "Note", "SUCCESSES", "id", "Tests", "Note", "m", "lower", "upper"]
    assert row[:7] == ["2", ' a, "b"\nc ', "18", "007", "20", "x", "10"]
    assert_close([*map(float, row[7:])], npi.exact.bounds(20, 18, 10, 8))
    assert len(json.loads(run(text, "bounds --m 10 --format json").out)[0]) == len(header)
    assert run("s,failures,k,spares\n1,1,10,0\n", "bounds --exact").out.split()[-2:] == [
        "1/66",
        "1/6",
    ]


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_as_people_save_it_gives_the_clean_result(run, way):
    status, out, err = run(SAVED_AS[way])
    assert (status, out) == (0, run(CLEAN).out)
    assert ("read as cp1252" in err) == (way == "Windows-1252")


@pytest.mark.parametrize(
    ("name", "page"), [("Клапан высокого давления", "cp1251"), ("高圧ポンプの試験", "cp932")]
)
def test_other_scripts_are_guessed_aloud_or_named(run, name, page):
    data = CLEAN.replace("Café", name).encode(page)
    guessed, named = run(data), run(data, f"bounds --format csv --encoding {page}")
    assert name in named.out
    assert (guessed.out, named.err) == (named.out, "")
    assert f"read as {page}" in guessed.err


@pytest.mark.slow
def test_workbooks_parquet_and_standard_input(run):
    expected = run(CLEAN).out
    rows = [
        ["part", "n", "s", "m", "k"],
        ["Café", 20, 18.0, "10", 8],
        ["valve", "1,000", 999, 12, 9],
    ]
    assert run(workbook(About=[["notes"]], Data=[["Title"], [], *rows, []])).out == expected
    two = workbook(First=rows[:2], Second=rows)
    assert all(fragment in run(two).err for fragment in ("First, Second", "--sheet"))
    assert run(two, "bounds --format csv --sheet Second").out == expected
    assert (
        "row 4, column 's'"
        in run(workbook(Data=[[], [], [None, *rows[0]], [None, "x", 1, 2, 1, 1]])).err
    )
    dated = workbook(Data=[["m", "k", "p", "day"], [8, 8, 0.95, datetime.date(2026, 1, 2)]])
    assert run(dated, "min-tests --format csv").out.split()[1] == "8,8,0.95,2026-01-02,152"

    columns = {
        "m": [8, 9],
        "k": [8.0, 8.0],
        "p": pyarrow.array([0.8, 0.9], "float32"),
        "note": ["a", None],
    }
    pyarrow.parquet.write_table(pyarrow.table(columns), "cases")
    assert run(None, "min-tests --format csv").out.split()[1:] == ["8,8,0.8,a,32", "9,8,0.9,,19"]

    command = [sys.executable, "-m", "npi_fast", "bounds", "--input", "-", "--format", "csv"]
    piped = subprocess.run(command, input=SAVED_AS["UTF-16"], capture_output=True, check=True)
    assert piped.stdout.decode().splitlines() == expected.splitlines()


def test_every_spelling_of_a_target_keeps_its_tie(run):
    targets = ["0.95", "0,95", "95%", "95,0 %", ".95", "19/20", "9.5e-1", "0,950"]
    out = run("p\n" + "\n".join([*targets, "100%"]), "min-tests --m 8 --spares 0 --format json").out
    assert [record["min_tests"] for record in json.loads(out)] == [152] * len(targets) + [-1]


def test_an_unclear_number_takes_an_option(run):
    text = "n;s;m;k\n1,000;1;1;1\n"
    assert "row 2, column 'n': '1,000' could mean 1000 or 1; give --decimal" in run(text).err
    for mark, n in (("point", 1000), ("comma", 1)):
        assert json.loads(run(text, f"bounds --format json --decimal {mark}").out)[0]["n"] == n


def test_a_row_of_totals_and_an_earlier_result_are_pointed_out(run):
    assert "row 4 looks like a row of totals" in run(CLEAN + "Total,1020,1017,22,17\n").err
    again = run(run(CLEAN).out)
    assert "already has a column lower" in again.err
    assert len(set(again.out.splitlines()[0].split(","))) == 9


def test_users_text_stays_text(run):
    names = ["=1+1", "@SUM(A1)", "+cmd", "-2+3", "-12.5", "\x1b[31m[bold]red"]
    text = "=name,n,s,m,k\n" + "".join(f"{name},1,1,1,1\n" for name in names)
    cells = [row[0] for row in csv.reader(io.StringIO(run(text).out))]
    assert cells == ["'=name", "'=1+1", "'@SUM(A1)", "'+cmd", "'-2+3", *names[4:]]
    assert [
        record["=name"] for record in json.loads(run(text, "bounds --format json").out)
    ] == names
    assert r"\x1b[31m[bold]red" in run(text, "bounds").out


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN + "x,5,6,1,1\n", "", "row 4, column 's': s must not exceed n, but s = 6 and n = 5"),
        ("Title\n\n" + CLEAN + "\nx,5,,1,1\n", "", "row 7, column 's': the cell is empty"),
        (CLEAN + "x,5,1,1\n", "", "row 4, column 'k': the cell is empty"),
        (CLEAN + "x,5,2.5,1,1\n", "", "column 's': s must be a whole number"),
        (CLEAN + "x,5,-1,1,1\n", "", "s = -1"),
        (CLEAN + "x,5,n/a,1,1\n", "", "'n/a' is not a number"),
        (CLEAN + "x,5,1 2,1,1\n", "", "'1 2' is not a number"),
        (CLEAN + "x,10²,1,1,1\n", "", "is not a number"),
        (CLEAN + "x,1,000,9,5,1\n", "", "row 4, column 6: the row has more cells"),
        (
            CLEAN.replace("\n", ",\n") + "x,1,000,9,5,1,\n",
            "",
            "row 4, column 6: the row has more cells",
        ),
        (CLEAN + 'x,5,1,1,"1\ny,5,1,1,1\n', "", "row 4: unexpected end of data"),
        ("n,s,failures,m,k\n5,3,1,1,1\n", "", "s and failures must add up to n"),
        ("n,failures,m,k\n5,6,1,1\n", "", "failures must not exceed n"),
        ("n,tests,s,m,k\n", "", "columns 1 ('n') and 2 ('tests') both give n"),
        (
            "n,m,k\n1,1,1\n",
            "",
            "needs a column named s or successes or failures, or the option --s",
        ),
        (CLEAN, "--m 10", "has a column 'm', so leave out --m"),
        ("n,s,k\n1,1,4\n", "--m 1:3", "row 2, column 'k': k must not exceed m"),
        ("n,s,k\n1,1,1\n", "--m 1:1e9", "past the limit of 1,000,000"),
        (CLEAN, "--encoding klingon", "not the name of a text encoding"),
        (CLEAN, "--sheet Data", "needs a workbook"),
        (
            "éàüé,".encode() + b"\xff" + CLEAN.encode(),
            "",
            "mixes UTF-8 with bytes of another encoding",
        ),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "", "not a text file"),
        (b"PK\x03\x04 and no more", "", "not a workbook that can be read"),
        (b"PAR1 and no more", "", "not a Parquet file"),
        ("\n\n", "", "is empty"),
        ("x" * 2**21, "", "a line past the limit"),
        (None, "", "cannot read cases"),
    ],
    ids=lambda value: "" if value is None else str(value)[-30:],
)
def test_a_fault_is_named_and_leaves_no_output(run, content, options, message):
    for output in ("", "-o results.csv"):
        status, out, err = run(content, f"bounds {options} {output}")
        assert (status, out) == (2, "")
        assert message in err
        assert {path.name for path in Path().iterdir()} <= {"cases"}


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_loaded(run):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "n", 1
    book.save("cases")
    assert "spans 1,048,576 rows by 16,384 columns" in run(None).err


def test_an_output_file_is_replaced_only_when_asked(run):
    Path("results.json").write_text("mine")
    assert "add --overwrite" in run(CLEAN, "bounds -o results.json").err
    assert run(CLEAN + "x,1,2,3,4", "bounds -o results.json --overwrite").status == 2
    assert Path("results.json").read_text() == "mine"
    assert run(CLEAN, "bounds -o results.json --overwrite").status == 0
    assert json.loads(Path("results.json").read_text())[0]["part"] == "Café"


@pytest.mark.slow
def test_memory_does_not_grow_with_the_rows(run):
    def peak(rows):
        Path("cases").write_text("n,s,m,k" + ",note" * 60 + "\n" + "20,18,10,8\n" * rows)
        tracemalloc.start()
        assert run(None, f"bounds -o {rows}.csv").status == 0
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(1)
    assert peak(25_000) < 1.3 * peak(8000)


def test_a_fuller_header_further_on_hides_no_case(run):
    fuller = [["n", "s", "failures", "m", "k"], [30, 28, 2, 10, 8]]
    assert (
        "row 4, column 'n': 's' is not a number"
        in run(CLEAN + "n,s,failures,m,k\n30,28,2,10,8\n").err
    )
    sheets = workbook(Data=[["n", "s", "m", "k"], [2, 1, 1, 1]], Old=fuller)
    assert "on the sheets Data, Old" in run(sheets).err


def test_min_tests_never_passes_over_failures_in_silence(run):
    line = "min-tests --p 0.99 --format json"
    assert json.loads(run("tests,successes,m,k\n45,43,10,8\n", line).out)[0]["min_tests"] == 77
    assert "'failures allowed' was not read" in run("failures allowed,m,k\n2,10,8\n", line).err


def test_error_cells_and_uncomputed_formulas_of_a_workbook(run):
    header, case = ["n", "s", "m", "k", "note"], [2, 1, 1, 1]
    assert "2,1,1,1,#N/A," in run(workbook(Data=[header, [*case, "#N/A"]])).out
    assert (
        "row 3, column 'n': '#REF!' is not" in run(workbook(Data=[header, case, ["#REF!"] * 4])).err
    )
    assert "no saved value, such as A3" in run(workbook(Data=[header, case, ["=A2"] * 4])).err


def test_a_long_cell_is_kept(run):
    assert "x" * 200_000 in run(CLEAN.replace("valve", "x" * 200_000)).out


@pytest.mark.parametrize(("rows", "m"), [(150_000, [10]), (2, range(10, 200_000))])
def test_the_share_that_is_done_rises_to_1(tmp_path, rows, m):
    (path := tmp_path / "cases").write_text("n,s,k\n" + "20,18,8\n" * rows)
    schema, shares = CaseSchema(Requirements("nsmk", supplied={"m": m}), {}, None, ()), []
    with read_sheet(str(path), schema, SheetOptions()) as sheet:
        cases = sum(len(x.numbers) for x in CaseReader(sheet, schema, (), shares.append))
    assert cases == rows * len(m)
    assert (shares[0], shares[-1], shares) == (0, 1, sorted(shares))
    assert max(b - a for a, b in pairwise(shares)) < 0.35
