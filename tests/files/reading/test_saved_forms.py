"""Workbooks that hold less than they show, and text that is parted by spaces."""

import io
import re
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import npi_fast as npi
from tests.files.sheets import assert_cases, records, workbook

LIFE = npi.Lifetimes([10, 20, 30], [False, True, False])


def written(rows, values=None, mode="auto", formats=None):
    """By XlsxWriter, which saves a formula with the value 0 unless it is given one."""
    with xlsxwriter.Workbook(data := io.BytesIO()) as book:
        book.set_calc_mode(mode)
        sheet = book.add_worksheet()
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                style = (
                    book.add_format({"num_format": formats[cell]})
                    if cell in (formats or {})
                    else None
                )
                sheet.write(i, j, cell, style, *([values[cell]] if cell in (values or {}) else []))
    return data.getvalue()


def as_computed(content):
    """As a spreadsheet saves it again: without the request to calculate."""
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(data := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<calcPr[^>]*>", b"", old.read(name)))
    return data.getvalue()


CASE = [["tests", "failures", "m", "k"], [20, "=1+2", 10, 8]]
WRITERS = [written, lambda x: written(x, mode="manual"), lambda x: workbook(a=x)]


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("line", ["bounds", "min-tests --p .9"])
@pytest.mark.parametrize("heading", ["failures", "Rejects"])
def test_an_uncomputed_formula_among_cases_is_refused(run, write, line, heading):
    status, out, err = run(write([["tests", heading, "m", "k"], CASE[1]]), line)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert f"row 2, column {heading!r}: formulas with no saved value, such as B2" in err
    assert "save it" in err


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize(
    ("kind", "rows"),
    [
        ("records", [["type", "n", "failures"], ["a", 20, "=1+2"]]),
        ("records", [["n", "s", "type"], [5, 4, '="a"&"b"']]),
        ("records", [["type", "cost", "PFD"], ["a", 1, "=1/50"]]),
        ("read", [["id", "status", "hours"], ["a", "F", "=24*7"]]),
        ("read", [["hours", "status", "qty"], [5, "F", "=1+2"]]),
        ("read", [["id", "hours", "censored"], ["a", 5, "=B2>4"]]),
        ("read", [["hours", "failures", "suspensions"], [5, 1, "=9-B2"]]),
        ("signature", [["a", "b", "Probability"], [0, 0, "=0*1"], [1, 0, 1]]),
    ],
)
def test_an_uncomputed_formula_is_refused_in_every_kind(request, write, kind, rows):
    with pytest.raises(ValueError, match="no saved value, such as C2"):
        request.getfixturevalue(kind)(write(rows))


def test_computed_formulas_are_read(run):
    assert_cases(outcome := run(written(CASE, {"=1+2": 3})), (20, 17, 10, 8))
    assert f"{float(records(outcome)[0]['lower']):.6f}" == "0.693571"
    assert_cases(run(as_computed(written([CASE[0], [20, "=1-1", 10, 8]]))), (20, 20, 10, 8))


@pytest.mark.parametrize("write", WRITERS)
def test_an_uncomputed_formula_that_is_not_read_does_no_harm(run, write):
    rows = [["lot", "n", "s", "m", "k", "share"], ["A", 20, 18, 10, 8, "=C2/B2"]]
    outcome = run(write([*rows, [None] * 5 + ["=F2"], ["Total", "=SUM(B2)", "=SUM(C2)"]]))
    assert_cases(outcome, (20, 18, 10, 8))
    assert records(outcome)[0]["share"] == "#UNCOMPUTED(F2)"


def test_a_zero_is_believed_in_a_column_whose_other_formulas_have_values(run):
    rows = [CASE[0], [20, "=1-1", 10, 8], CASE[1]]
    assert_cases(run(written(rows, {"=1+2": 3})), (20, 20, 10, 8), (20, 17, 10, 8))
    assert "such as B2" in run(written([CASE[0], ["=4*5", *CASE[1][1:]]], {"=4*5": 20})).err


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("heading", ["Reliability", "PFD", "Cost"])
def test_a_system_needs_no_formula_beside_its_counts(npi_command, write, heading):
    Path("x.xlsx").write_bytes(write([["type", "n", "s", heading], ["a", 9, 9, "=C2/B2"]]))
    Path("x.toml").write_text("subsystems = [{ k = 1, components = { a = 1 } }]")
    (found,) = records(npi_command("system x.toml --tests x.xlsx --exact --format csv"))
    assert found["lower"] == "9/10"


@pytest.mark.parametrize(("top", "function"), [(0, "average"), (2, "sum"), (2, "max")])
def test_the_totals_row_of_an_excel_table_is_left_out(read, top, function):
    with xlsxwriter.Workbook(data := io.BytesIO()) as book:
        column = {"header": "hours", "total_function": function, "total_value": 22}
        table = {"data": [[10], [20], [36]], "columns": [column], "total_row": True}
        book.add_worksheet().add_table(top, 1, top + 4, 1, table)
    with pytest.warns(
        npi.NPIWarning, match=f"row {top + 5} looks like a row of totals, and was left"
    ):
        assert read(data.getvalue()) == {"": npi.Lifetimes([10, 20, 36])}


def test_extremes_below_lifetimes_are_no_units(read):
    with pytest.warns(npi.NPIWarning, match="left out"):
        assert read("Serial,hours\nA,10\nB,35\n\nMin,10\nMaximum,35\n")[""].n == 2
    assert [*read("group,hours,qty\nMin,100,5\nMax,50,3\n")] == ["Min", "Max"]


def test_an_index_that_parquet_holds_as_no_column_is_named(read):
    frame = pd.DataFrame({"age": [50, 60, 70]}, pd.RangeIndex(10, 40, 10, name="hours"))
    with pytest.warns(npi.NPIWarning, match="index 'hours' was not read"):
        read(frame.to_parquet())
    found = read(frame.to_parquet(index=True), ignore="age")
    assert found == {"": npi.Lifetimes([10, 20, 30])}


def test_the_header_is_found_though_its_times_are_ignored(read):
    with pytest.raises(ValueError, match="needs a column named time"):
        read("age,survival,status\n61,10,failed\n", ignore="age")


@pytest.mark.parametrize(
    ("value", "code"), [(1e12, "[h]:mm"), (-1e12, "[h]:mm:ss"), (1e300, "[mm]:ss"), (1e9, "[h]")]
)
def test_a_duration_too_large_is_named(read, capfd, value, code):
    with pytest.raises(ValueError, match="row 3, column 'hours': A3 is too large for a duration"):
        read(written([["hours"], [5], [value]], formats={value: code}))
    content = written([["hours", "x"], [5, value]], formats={value: code})
    assert read(content, ignore="x") == {"": npi.Lifetimes([5])}
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("code", ["yyyy-mm-dd", "h:mm"])
def test_a_date_out_of_range_is_its_number(read, capfd, code):
    with pytest.raises(ValueError, match=r"row 2, column 'hours'.*not negative"):
        read(written([["hours"], [-1e12]], formats={-1e12: code}))
    assert capfd.readouterr().err == ""


def with_hidden(rows, *numbers):
    book = openpyxl.load_workbook(io.BytesIO(workbook(Other=[["x"], ["y"]], Data=rows)))
    book["Other"].row_dimensions[2].hidden = True
    for number in numbers:
        book["Data"].row_dimensions[number].hidden = True
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_hidden_rows_are_read_and_counted(read, records, run):
    rows = [["A title"], ["hours", "status"], [10, "F"], [20, "S"], [], [30, "F"]]
    with pytest.warns(npi.NPIWarning, match="2 hidden rows were read too"):
        assert read(with_hidden(rows, 1, 3, 5, 6, 9)) == {"": LIFE}
    assert read(with_hidden(rows, 1, 5)) == {"": LIFE}
    with pytest.warns(npi.NPIWarning, match="1 hidden row was read too"):
        assert (
            len(records(with_hidden([["type", "n", "s"], ["a", 2, 1], ["b", 2, 2]], 3)).tests) == 2
        )
    log = with_hidden([["result"], ["pass"], ["fail"], ["fail"]], 3, 4)
    assert_cases(
        outcome := run(log, "bounds --m 2 --k 1 --format csv --count result"), (3, 1, 2, 1)
    )
    assert "2 hidden rows" in outcome.err


@pytest.mark.parametrize(
    "text",
    [
        "hours status\n10 failed\n20 suspended\n30 failed\n",
        '"hours" "status"\n"1" 10 "failed"\n"2" 20 "suspended"\n"3" 30 "failed"\n',
        '"hours" "status"\n"a" 10 "failed"\n"b" 20 "still running"\n"c" 30 "failed"\n',
        "  hours    status\n1    10    failed\n2    20 suspended\n3    30    failed\n",
        "Pump life test\r\n\r\ntime event \r\n10 1 \r\n20\t0\r\n30,0  1\r\n",
        '"hours","status"\n"1",10,"F"\n"2",20,"S"\n"3",30,"F"\n',
        "  hours status\n2    10      F\n7    20      S\n9    30      F\n",
        "# hours failed\n1.0e+01 1.0e+00\n2.0e+01 0.0e+00\n3.0e+01 1.0e+00\n",
        "id\thours\tstatus\n1\t10\tF\t\n2\t20\tS\t\n3\t30\tF\t\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*column 1 was not read")
def test_lifetimes_as_r_writes_them(read, text):
    assert read(text) == {"": LIFE}


def test_rows_with_a_cell_too_many_are_shifted_only_if_they_are_numbered(read, run):
    with pytest.warns(npi.NPIWarning, match="its first was taken as its number"):
        assert read("hours\tstatus\n1\t10\tF\n2\t20\tS\n3\t30\tF\n") == {"": LIFE}
    assert_cases(run("n\ts\tm\tk\tcost\n20\t19\t10\t8\t5\t\n"), (20, 19, 10, 8))
    assert_cases(run("m\tk\tn\ts\tcost\n1\t1\t20\t19\t5\t\n"), (20, 19, 1, 1))
    for text in ("n\ts\tm\tk\n20\t3\t1\t8\t8\n", '"lot","n","s","m","k"\n"A",20,9,8,8,1\n'):
        assert "more cells than the header" in run(text).err


@pytest.mark.parametrize("delimiter", " \t")
def test_a_lone_column_as_r_writes_it(read, delimiter):
    text = '"hours"\n"1" 100\n"2" 250\n'.replace(" ", delimiter)
    assert read(text) == {"": npi.Lifetimes([100, 250])}


def test_other_kinds_may_be_parted_by_spaces(records, run):
    assert records('"type" "n" "s"\n"1" "feed pump" 20 19\n').tests == {"feed pump": (20, 19)}
    assert_cases(run("n s m k\n20 18 10 8\n"), (20, 18, 10, 8))
    assert_cases(run("n s m k\n200 198 100 100\n"), (200, 198, 100, 100))


@pytest.mark.parametrize("cells", ["1 200\n950", "1200 h\n950 h"])
def test_a_lone_column_keeps_its_spaces(read, cells):
    assert read(f"Operating hours\n{cells}\n") == {"": npi.Lifetimes([1200, 950])}


@pytest.mark.parametrize("header", ["Operating hours", "Cycle count", "hours"])
def test_spaces_that_could_be_read_in_two_ways(read, header):
    with pytest.warns(npi.NPIWarning, match="read as one column.*as in 1 200"):
        assert read(f"{header}\n1 200\n2 300\n") == {"": npi.Lifetimes([1200, 2300])}
    with pytest.raises(ValueError, match="row 3: a cell is missing"):
        read("hours failures suspensions\n10 2 0\n20            5\n30 1 1\n")


def test_f_under_a_heading_that_asks_of_failing_may_be_false(run):
    text, line = "Failed\nF\nF\n", "bounds --m 2 --k 1 --format csv --count Failed"
    assert "give --passed F" in run(text, line).err
    assert_cases(run(text, f"{line} --passed F"), (2, 2, 2, 1))


@pytest.mark.parametrize(
    "text", ["Product,Product group,n,s\npump,1,", ",Product type,n,s\npump,,"]
)
@pytest.mark.filterwarnings("ignore:.*was (not read|taken for type)")
def test_a_products_group_does_not_displace_its_name(records, text):
    assert records(f"{text}20,19\n").tests == {"pump": (20, 19)}
