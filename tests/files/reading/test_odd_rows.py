"""Rows that are no cases, and rows that are faulty ones."""

import re

import pytest

from tests.files.sheets import assert_cases, records, workbook

HEADER, A, B = "Los;n;failures;m;k", "A;20;0;10;8", "B;45;2;10;8"
CASES = (20, 20, 10, 8), (45, 43, 10, 8)


def sheet(*rows):
    return "\n".join([HEADER, *rows]) + "\n"


@pytest.mark.parametrize(
    ("rows", "number", "kind"),
    [
        *(
            ((A, B, row), 4, "a row of totals")
            for row in (
                "Summe;65;2;;",
                "TOTAL:;65;2",
                "Total;65;2;20;16",
                "Total (2 lots);65;2;-;-",
                "Total of all lots;65;2;;",
                "Toplam;65;2;;",
                "Total;;;;",
                ";65;2;;",
                "Average;32,5;1,5;10;8",
                "合計;65;2;;",
            )
        ),
        ((A, "Subtotal;20;0;;", B), 3, "a row of totals"),
        *(
            ((A, B, row), 4, "a note")
            for row in (
                "Source: lab",
                "Tested at the plant in May;;;;",
                "Preliminary data",
                "* estimated",
                "Checked by;QA;;;",
                "Date:;2026-01-05",
                "Note: run at 20; 30; 40",
                "One unit was lost; it is not counted",
                "-----;-----",
                "(2 rows)",
                "# lots 1; 2; 3 and 4",
                "# Failure rate;;3%;;",
                "Revision;3;;;",
                "```",
            )
        ),
        ((A, B, "", "Confidential"), 5, "a note"),
        ((A, "# second series", B), 3, "a note"),
        ((A, "The rig was rebuilt after this lot.", B), 3, "a note"),
        *(
            ((row, A, B), 2, "a row of units")
            for row in (";pcs;pcs;pcs;pcs", "Unit;[-];[-];;", ";Stk;Stk;-;-", ";pumps;pumps;;")
        ),
        ((A, HEADER, B), 3, "a repeated header"),
        ((A, "\ufeff" + HEADER.upper(), B), 3, "a repeated header"),
        (("Lot;Tested;Failed;Installed;Needed", A, B), 2, "a repeated header"),
    ],
    ids=str,
)
def test_what_is_no_case_is_left_out_with_a_notice(run, rows, number, kind):
    assert_cases(outcome := run(sheet(*rows)), *CASES)
    assert f"row {number} looks like {kind}, and was left out" in outcome.err
    assert len(outcome.err.splitlines()) == 1
    least = records(run(None, "min-tests --p .99 --format csv"))
    assert [record["min_tests"] for record in least] == ["33", "77"]


def test_tables_one_below_the_other(run):
    units = ";pcs;pcs;;"
    text = sheet(units, A, "Total;20;0;;", "", "Spring", HEADER, units, B, "Total;45;2;;")
    assert_cases(outcome := run(text + "Grand total;65;2;;\n"), *CASES)
    assert re.findall(r"row (\d+)", outcome.err) == ["2", "4", "6", "7", "8", "10", "11"]


@pytest.mark.parametrize(
    "row",
    [
        "C;;;;",
        "C",
        "17;;;;",
        "C;30;;10;8",
        "C;65;2;;",
        "C;n/a;n/a;n/a;n/a",
        "C;-;-;-;-",
        "The pump of the new kind;tbd;tbd;;",
        "C;thirty;one;ten;eight",
        "C;;;10;8",
        ";30;1;;",
        "Total;30;;10;8",
        "Total Pumps Ltd;30;1;;",
        "Note 3;30;1;;",
        "#3;;;;",
        "Total;60;1;;",
        "Source;30;1;;",
        "C 30 1 10 8",
        "C,30,1,10,8",
        "C;(30);(1);(10);(8)",
    ],
)
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_row_that_may_be_a_case_is_never_dropped(run, row, place):
    rows = [A, B]
    rows.insert(place, row)
    status, out, err = run(sheet(*rows))
    assert (status, out) == (2, "")
    assert f"row {place + 2}, column" in err


@pytest.mark.parametrize("text", ["\nLot C", "Acme Pump Works Ltd.;;;;", "Source One;;;;"])
def test_a_doubtful_note_among_the_cases_is_asked_about(run, text):
    assert "start it with '# '" in run(sheet(A, text, B)).err


@pytest.mark.parametrize(
    ("row", "case"), [("Total;65;2;10;8", (65, 63, 10, 8)), ("Total;7;1;9;8", (7, 6, 9, 8))]
)
def test_a_total_that_makes_sense_as_a_case_is_read_aloud(run, row, case):
    assert_cases(outcome := run(sheet(A, B, row, A)), *CASES, case, CASES[0])
    assert all(fragment in outcome.err for fragment in ("row 4 ", "totals", "read as a case"))


def test_sums_under_an_unknown_word_are_pointed_out(run):
    assert "row 4 looks like a row of totals" in run(sheet(A, B, "Jumlah;65;2;20;16")).err


def test_totals_of_many_batches(run):
    outcome = run(sheet(*[B] * 30_000, "All lots in total;1350000;60000;;"))
    assert len(records(outcome)) == 30_000


def test_many_notices_are_counted(run):
    err = run(sheet(*[A, HEADER] * 40)).err
    assert len(err.splitlines()) == 11
    assert "each of 30 more rows" in err


def test_all_faulty_rows_are_named_at_once(run):
    text = sheet("x;5;6;1;1", A, "y;five;0;1;1", *[B] * 30_000, "z;5;0;1;2", 'w;5;0;1;"1')
    status, out, err = run(text)
    assert (status, out) == (2, "")
    expected = [
        ["cases has 4 faulty rows"],
        ["row 2, column 'failures'", "failures = 6", "n = 5", "[x | 5 | 6 | 1 | 1]"],
        ["row 4, column 'n'", "'five' is not a number", "[y | five | 0 | 1 | 1]"],
        ["row 30005, column 'k'", "k = 2", "m = 1", "[z | 5 | 0 | 1 | 2]"],
        ["row 30006:", "quotation marks"],
    ]
    for line, fragments in zip(err.splitlines(), expected, strict=True):
        assert all(fragment in line for fragment in fragments), line
    lines = run(sheet(*["x;5;;1;1"] * 500)).err.splitlines()
    assert "more than 100 faulty rows" in lines[0]
    assert len(lines) == 101


def test_text_after_a_closing_quote_in_a_lone_column(read):
    with pytest.raises(ValueError, match=r"row 3: '\\n' expected.*quotation marks"):
        read('hours\n10\n"20"x\n')


def test_merged_cells_fill_their_range(run):
    rows = [
        ["Pumps"],
        ["line", "Tests", None, "m", "k"],
        [None, "n", "failures"],
        ["north", 20, 0, 10, 8],
        [None, 45, 2],
        ["Spring"],
        ["south", 30, 1, 9],
    ]
    merged = [
        "A1:E1",
        "A2:A3",
        "B2:C2",
        "D2:D3",
        "E2:E3",
        "A4:A5",
        "D4:D5",
        "E4:E5",
        "A6:E6",
        "D7:E7",
    ]
    assert_cases(outcome := run(workbook(merged, Data=rows)), *CASES, (30, 29, 9, 9))
    assert [record["line"] for record in records(outcome)] == ["north", "north", "south"]
    assert "row 6 looks like a note" in outcome.err


def test_a_column_made_wide_by_merging_is_one_column(run):
    rows = [[None, "n", None, "s", "m", "k"], [None, 45, None, 43, 10, 8]]
    assert_cases(run(workbook(["B1:C1", "B2:C2"], Data=rows)), CASES[1])


def test_a_row_made_high_by_merging_is_one_case(run):
    rows = [["n", "s", "m", "k"], [20, 20, 10, 8], [], [45, 43]]
    assert_cases(outcome := run(workbook(["A2:A3", "B2:B3", "C2:C4", "D2:D4"], Data=rows)), *CASES)
    assert outcome.err == ""


def test_a_design_may_be_the_sum_of_others(run):
    line = "min-tests --p .99 --format csv"
    assert run("m,k\n2,1\n4,2\n6,3\n", line).err == ""
    assert len(records(run("lot,m,k\nA,10,8\nB,5,4\nOverall system,15,12\n", line))) == 3


@pytest.mark.parametrize("row", [";65;0;10;8", "All lots;65;0;10;8", "# C;3;0;10;8"])
def test_a_last_row_that_may_be_no_case_is_pointed_out(run, row):
    assert "but was read as a case" in run(sheet(A, "B;45;0;10;8", row)).err
