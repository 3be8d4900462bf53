"""Results in the form in which the cases came."""

import datetime
from decimal import Decimal
from pathlib import Path

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

import npi_fast as npi
from tests.files.sheets import parquet, records, workbook

DESIGN = "bounds --m 10 --k 8 --bounds lower"
LOWER = npi.lower(45, 43, 10, 8)


def cells_of(path):
    return list(openpyxl.load_workbook(path).active.iter_rows())


@pytest.mark.parametrize("ending", ["xlsx", "parquet", "tsv"])
@pytest.mark.parametrize(
    "line", ["bounds --n 40:45 --m 10 --k 8", "min-tests --m 9:12 --k 8 --p 95%"]
)
def test_what_is_written_reads_back_with_every_digit(npi_command, line, ending):
    expected = records(npi_command(line, "--format=csv"))
    assert npi_command(line, "-o", f"out.{ending}") == (0, "", "")
    again = records(npi_command(line.split()[0], "--format=csv", "-i", f"out.{ending}"))
    assert [[float(row[x]) for x in expected[0]] for row in again] == [
        [*map(float, row.values())] for row in expected
    ]
    assert "add --overwrite" in npi_command(line, "-o", f"out.{ending}").err


@pytest.mark.parametrize(
    "text",
    [
        "-40 °C",
        "+85°C (dry)",
        "-40 to +85",
        "-40/+85 °C",
        "+/- 5%",
        "--",
        "-5V",
        "-40..+85",
        "-> ok",
        "-5 (approx)",
        "+49 30 123",
        '-2 mm "B"',
    ],
)
def test_text_that_is_no_formula_is_not_altered(run, text):
    assert records(run(parquet(note=[text], n=[1], s=[1], m=[1], k=[1])))[0]["note"] == text


@pytest.mark.parametrize(
    "text",
    [
        "-A1",
        "-1e5+A1",
        "+SUM(1;2)",
        "-2 x|'y'!A0",
        '-1&"2 x"',
        "-A1:B2 B1",
        "- 2 *3",
        "=40 °C",
        "-1:1 1:1",
    ],
)
def test_text_that_could_run_is_guarded(run, text):
    assert records(run(parquet(note=[text], n=[1], s=[1], m=[1], k=[1])))[0]["note"] == f"'{text}"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_a_files_own_separator_mark_and_encoding(run, encoding):
    text = 'sep=;\r\nLos;Größe;n;s\r\n"a;b";-3,5;45,0;43\r\n'
    assert run(text.encode(encoding), f"{DESIGN} --keep-form -o out.csv").status == 0
    lower = repr(LOWER).replace(".", ",")
    expected = f'sep=;\r\nLos;Größe;n;s;m;k;lower\r\n"a;b";-3,5;45,0;43;10;8;{lower}\r\n'
    assert Path("out.csv").read_bytes() == expected.encode(encoding)
    plain = run(None, f"{DESIGN} --format csv").out
    assert plain == f'Los,Größe,n,s,m,k,lower\n"a;b","-3,5",45,43,10,8,{LOWER!r}\n'


@pytest.mark.parametrize(
    ("text", "options", "mark"),
    [
        ("n;s\n45;43\n", "", ";0,96"),
        ("n;s;x\n45;43;2.5\n", "", ";0.96"),
        ("n\ts\tx\n45\t43\t2,5\n", "", "\t0,96"),
        ("n|s\n45|43\n", "", "|0.96"),
        ("n;s\n45;43\n", "--decimal point", ";0.96"),
        ("n,s\n45,43\n", "--decimal comma", ',"0,96'),
    ],
)
def test_the_decimal_mark_follows_the_file(run, text, options, mark):
    assert mark in run(text, f"{DESIGN} --keep-form --format csv {options}").out


@pytest.mark.parametrize(
    ("value", "code", "shown"),
    [
        (123, "00000", "00123"),
        (0.04444, "0.0%", "4.4%"),
        (0.125, "0%", "13%"),
        (1.5, "0.00", "1.50"),
        (12345, "000-0000", "001-2345"),
        (-40, '0 "°C"', "-40 °C"),
        (1234.5, "#,##0.00_);(#,##0.00)", "1234.50"),
        (-40, '+0" °C";-0" °C"', "-40 °C"),
        (-5, "0;(0)", "(5)"),
        (7, '"P-"000', "P-007"),
        (1.25e-9, "0.00E+00", "1.25e-09"),
    ],
)
def test_a_workbooks_number_keeps_its_form(run, value, code, shown):
    book = workbook(Data=[["id", "n", "s"], [value, 45, 43]], formats={"A2": code})
    assert records(run(book, f"{DESIGN} --keep-form --format csv"))[0]["id"] == shown
    plain = run(book, f"{DESIGN} --format csv")
    assert records(plain)[0]["id"] == str(value)
    assert ("--keep-form" in plain.err) == (shown.startswith("00") or "%" in shown)
    assert run(book, f"{DESIGN} -o out.xlsx") == (0, "", "")
    cell = cells_of("out.xlsx")[1][0]
    assert (cell.value, cell.number_format) == (value, code)


def test_text_stays_text_in_a_workbook(run):
    texts = [
        "=1+1",
        "00123",
        "1.10",
        "1.234",
        "http://a.example",
        "<r><t>x</t></r>",
        "1" * 18,
        " a ",
    ]
    text = "=x,n,s\n" + "".join(f"{x},45,43\n" for x in texts)
    assert run(text, f"{DESIGN} -o out.xlsx").status == 0
    rows = cells_of("out.xlsx")
    assert [row[0].value for row in rows] == ["=x", *texts]
    assert {row[0].data_type for row in rows} == {"s"}
    assert [cell.value for cell in rows[1][1:]] == [45, 43, 10, 8, LOWER]


def test_dates_and_truth_values_stay_so(run):
    row = [datetime.datetime(2026, 1, 2), datetime.datetime(2026, 1, 2, 3, 4), True, "12", 45, 43]
    book = workbook(Data=[[*"abcd", "n", "s"], row], formats={"A2": "dd.mm.yyyy"})
    assert run(book, f"{DESIGN} -o out.xlsx").status == 0
    assert [cell.value for cell in cells_of("out.xlsx")[1][:6]] == row
    assert run(book, f"{DESIGN} -o out.parquet").status == 0
    table = pyarrow.parquet.read_table("out.parquet")
    assert [*table.to_pylist()[0].values()] == [row[0].date(), *row[1:], 10, 8, LOWER]


def test_parquet_keeps_its_types_and_far_dates(run):
    columns = {
        "day": pyarrow.array([3_000_000, None], pyarrow.date32()),
        "time": pyarrow.array([2**62, 1], pyarrow.timestamp("us", "UTC")),
        "days": pyarrow.array([[3_000_000], []], pyarrow.list_(pyarrow.date32())),
        "view": pyarrow.array(["a long enough text", None], pyarrow.string_view()),
        "price": [Decimal("1.10"), None],
        "lot": pyarrow.array(["=a", "b"]).dictionary_encode(),
        "n": pyarrow.array([45, 20], pyarrow.uint8()),
        "s": [43, 20],
    }
    shown = records(run(parquet(**columns), f"{DESIGN} --format csv"))
    assert [row["day"] for row in shown] == ["10183-09-21", ""]
    assert run(None, f"{DESIGN} -o out.xlsx").status == 0
    assert run(None, "bounds --m 9:10 --k 8 -o out.parquet").status == 0
    own, found = map(pyarrow.parquet.read_table, ("cases", "out.parquet"))
    expected = pyarrow.concat_tables(own.slice(row, 1) for row in (0, 0, 1, 1))
    assert found.select([*columns]).equals(expected)


def test_parquet_rows_stay_with_their_results_across_batches(run):
    n = [None if i % 7 == 0 else i for i in range(70_000)]
    assert run(parquet(n=n, s=n), f"{DESIGN} -o out.parquet").status == 0
    table = pyarrow.parquet.read_table("out.parquet").to_pydict()
    assert table["n"] == [*filter(None, n)]
    assert table["lower"] == npi.lower(table["n"], table["n"], 10, 8).tolist()


def test_a_parquet_columns_type_suits_its_last_row_too(run):
    text = "p\n" + "0.9\n" * 140_000 + "2/3\n"
    assert run(text, "min-tests --m 8 --k 8 -o out.parquet").status == 0
    assert pyarrow.parquet.read_table("out.parquet")["p"][-2:].to_pylist() == ["0.9", "2/3"]


def test_what_a_workbook_cannot_hold_is_refused(run, npi_command):
    assert "32,767 characters" in run(f"x,n,s\n{'x' * 40_000},1,1\n", f"{DESIGN} -o out.xlsx").err
    assert "1,048,575" in npi_command("bounds --n 2000 --m 2000 -o out.xlsx").err
    assert run("n,s\n1,2\n", f"{DESIGN} -o out.xlsx").status == 2
    assert [path.name for path in Path().iterdir()] == ["cases"]
    Path("a.xlsx").write_bytes(book := workbook(Data=[["n", "s"], [1, 1]]))
    assert (
        "would lose its other sheets"
        in npi_command(f"{DESIGN} -i a.xlsx -o a.xlsx --overwrite").err
    )
    assert Path("a.xlsx").read_bytes() == book


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        ("1.125 2.5 3.0 -12", [1.125, 2.5, 3, -12]),
        ("2.50 3.25", [2.5, 3.25]),
        ("1.9 1.10", None),
        ("1.125 3", None),
        ("12 007", None),
    ],
)
def test_a_column_of_text_is_all_numbers_or_all_text_in_a_workbook(run, texts, values):
    text = "x,n,s\n" + "".join(f"{x},45,43\n" for x in texts.split())
    assert run(text, f"{DESIGN} -o out.xlsx").status == 0
    assert [row[0].value for row in cells_of("out.xlsx")[1:]] == (values or texts.split())


def test_a_parquet_column_that_groups_tests_keeps_its_type(run):
    times = pyarrow.array([0, 0, 10**9], pyarrow.timestamp("ms", "Europe/Berlin"))
    line = f"{DESIGN} --count result --by time -o out.parquet"
    assert run(parquet(result=[True, False, True], time=times), line).status == 0
    found = pyarrow.parquet.read_table("out.parquet")
    assert (found["time"].combine_chunks(), found["n"].to_pylist()) == (times[1:], [2, 1])


def test_a_format_that_belies_the_ending_is_pointed_out(run):
    assert "hold CSV" in run("n,s\n1,1\n", f"{DESIGN} --format csv -o out.xlsx").err
