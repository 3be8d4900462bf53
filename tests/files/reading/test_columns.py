"""Which column of a sheet gives which quantity."""

import re

import pyarrow
import pytest

from tests.files.sheets import assert_cases, parquet, records, workbook

MIN_TESTS = "min-tests --p .99 --format csv"
B = (45, 43, 10, 8)
NAMES = {
    "n": "Tested|Trials|Tests (n)|TESTS [pcs]|No. of tests|n_tests|numTests|ntests|# tested|n [-]|"
    "Sample size|Units tested|Total tests|Test count|Tests:|N°  of trials|Geprüft|n (tests)|"
    "Number of\ncomponents tested|no_of_tests|Test(s)|Tests run|Tests / pcs",
    "s": "Passed|passes|OK|Tests passed|Successful tests|n_passed|Successes (s)|n (passed)|i.O.|"
    "Pass count|Tests (passed)|numPassed|n_ok|N (OK)|n_io|No passed|Survivors",
    "failures": "Failed|Defects|Ausfälle|Failure(s)|No. failed|nfail|n_nok|Not OK|NOK|Test failures|"
    "Failure count|Failed (n)|Rejects [units]|#Failures|num_failures|n.i.O.|Failed tests",
    "m": "Installed|System size|Components (m)|m (units)|Number of components|Units installed",
    "k": "Required|Needed|Required (k)|k (required)|Min. working|Components required",
    "spares": "Spare|Spare units|Spares (qty)|Redundant components",
}
UNLIKE = (
    "Test no.|Test #|Trial|S/N|N°|No.|Date tested|Tested by|Tests required|Hours tested|n (rpm)|"
    "Tests (thousands)|Tests (x1000)|Tests per day|Tests/hour|Force (N)|Tested (%)|Sample"
)


def least_tests(outcome):
    return [int(record["min_tests"]) for record in records(outcome)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quantity", "heading"), [(key, x) for key, names in NAMES.items() for x in names.split("|")]
)
def test_a_usual_name_is_read(run, quantity, heading):
    values = {"n": 45, "s": 43, "failures": 2, "m": 10, "k": 8, "spares": 2}
    columns = ["n", "failures" if quantity == "failures" else "s", "m"]
    columns.append("spares" if quantity == "spares" else "k")
    header = ",".join(f'"{heading}"' if name == quantity else name for name in columns)
    text = f"lot,{header}\nB,{','.join(str(values[name]) for name in columns)}\n"
    assert_cases(outcome := run(text), B)
    assert outcome.err == ""
    assert least_tests(run(text, MIN_TESTS)) == [77]


@pytest.mark.parametrize("heading", UNLIKE.split("|"))
def test_a_name_that_only_resembles_one_is_not_read(run, heading):
    status, _, err = run(f"{heading},s,m,k\n45,43,10,8\n")
    assert status == 2
    assert "--column n=HEADER" in err
    assert repr(heading) in err


@pytest.mark.parametrize("heading", ["Total", "Tests (planned)"])
def test_a_likely_name_is_read_aloud(run, heading):
    assert_cases(outcome := run(f"{heading},Passed,m,k\n45,43,10,8\n"), B)
    assert f"the column {heading!r} was taken for n" in outcome.err


@pytest.mark.parametrize(
    ("extra", "cell", "warns"),
    [
        ("Trials", "3", True),
        ("Failed", "7", True),
        ("Failed", "2", False),
        ("passed", "yes", False),
    ],
)
def test_a_standard_name_wins_over_a_synonym(run, extra, cell, warns):
    assert_cases(outcome := run(f"{extra},n,s,m,k\n{cell},45,43,10,8\n"), B)
    assert records(outcome)[0][extra] == cell
    assert (f"the {cell} in the column {extra!r} was not used" in outcome.err) == warns


def test_an_option_wins_over_a_synonym(run):
    outcome = run("n,s,installed\n45,43,12\n", "bounds --m 10 --k 8 --format csv")
    assert_cases(outcome, B)
    assert "'installed' was not used" in outcome.err


def test_standard_names_choose_the_header_and_the_sheet(run):
    summary = [["Tested", "Passed", "Installed", "Needed"], [9, 9, 9, 9]]
    cases = [["n", "s", "m", "k"], B]
    assert_cases(outcome := run(workbook(Data=[*summary, [], *cases])), B)
    assert re.search("row 2 .* above the header", outcome.err)
    assert_cases(outcome := run(workbook(Summary=summary, Data=cases)), B)
    assert "the sheet Data was read, and not Summary" in outcome.err


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("Tested,Passed,Failed", "45,40,2", "s and failures must add up to n"),
        ("n,Failed,Defects", "45,2,5", "both give failures; rename one, or choose with --column"),
        ("n,Passed (%)", "20,100", "'Passed (%)' is a share"),
        ("n,Failure rate", "20,0", "'Failure rate' is a share"),
        ("n,s", "20,100%", "'100%' is a share, not a count"),
        ("n,s", "pcs,%,,\n20,1", "'s' is in %, so it is a share"),
        ("n,s", "(x1000),(pcs),,\n20,1", "'n' is in (x1000), so it is a share or a measure"),
    ],
)
def test_what_is_unclear_or_no_count_is_refused(run, header, row, message):
    status, out, err = run(f"{header},m,k\n{row},10,8\n")
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize("code", ["0%", "0.00%", "0.0%;[Red]-0.0%", '0" %"'])
def test_a_workbooks_share_is_not_a_count(run, code):
    rows = [[], [None, "tests", "successes", "m", "k"], [None, 20, 1, 10, 8]]
    status, _, err = run(workbook(Data=rows, formats={"C3": code}))
    assert status == 2
    assert "row 3, column 'successes'" in err
    assert "is a share, not a count" in err
    assert_cases(run(workbook(Data=rows, formats={"C3": '0.0 "pcs"'})), (20, 1, 10, 8))


def test_targets_in_per_cent(run):
    line = "min-tests --m 8 --k 8 --format csv"
    assert least_tests(run("Target (%)\n95\n95%\n", line)) == [152, 152]
    assert least_tests(run("lot,p\n,%\nA,95\n", line)) == [152]
    assert "0.95 in a column of percentages is unclear" in run("p [%]\n0.95\n", line).err
    book = workbook(Data=[["p (%)"], [0.95], [95]], formats={"A2": "0%", "A3": '0"%"'})
    assert least_tests(run(book, line)) == [152, 152]


@pytest.mark.parametrize(("kind", "n"), [("float32", 123456792), ("float16", 2050)])
def test_a_narrow_float_count_keeps_every_digit(run, kind, n):
    narrow = pyarrow.array([float(n), 0.1, None]).cast(kind, safe=False)
    outcome = run(
        parquet(n=narrow.take([0] * 3), failures=[0] * 3, m=[10] * 3, k=[8] * 3, x=narrow)
    )
    assert [(x["n"], x["x"]) for x in records(outcome)] == [
        (str(n), text) for text in (f"{n}.0", "0.1", "")
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("supplier,s", "B,43", ["'s' was not read", "--column n=HEADER"]),
        ("supplier,tests", "B,45", ["'tests' was not read", "--column s=HEADER"]),
        ("tests,Vikaantuneet", "45,2", ["'Vikaantuneet'"]),
        ("supplier,kaputt", "B,2 of 45", ["'kaputt' was not read"]),
        ("supplier,verdict", "B,fail", ["'verdict' was not read"]),
        ("supplier,Defects", "B,a crack", ["'Defects' was not read"]),
        ("tests,Passed (%)", "45,95", ["'Passed (%)'"]),
    ],
)
def test_no_failures_are_assumed_in_silence(run, header, row, words):
    text = f"{header},m,k\n{row},10,8\n"
    assert least_tests(outcome := run(text, MIN_TESTS)) == [33]
    for expected in ["0 failures were taken", "--column failures=HEADER", *words]:
        assert expected in outcome.err
    assert run(text, MIN_TESTS, "--failures=0")[::2] == (0, "")
    assert run(text, MIN_TESTS, "--ignore=all")[::2] == (0, "")


def test_a_count_far_down_an_unread_column_is_noticed(run):
    text = "x,m,k\n" + ",10,8\n" * 50_000 + "2,10,8\n"
    assert "'x' was not read" in run(text, MIN_TESTS).err
    assert run("design,m,k\nlarge,10,8\n", MIN_TESTS).err == ""


def test_a_column_can_be_named(run):
    text = "lot,tests,failures,Grobe Mängel,m,k\nB,45,9,2,10,8\n"
    for heading in ("Grobe Mängel", "grobe_mangel"):
        named = f"--column=failures={heading}"
        assert least_tests(outcome := run(text, MIN_TESTS, named)) == [77]
        assert outcome.err == ""
        assert_cases(run(text, "bounds --format csv", named), B)
    swapped = "bounds --format csv --column n=m --column m=n"
    assert_cases(run("n,s,m,k\n10,43,45,8\n", swapped), B)
    assert least_tests(run("a,b,m,k\n45,43,10,8\n", f"{MIN_TESTS} --column n=a --column s=b")) == [
        77
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--column failures=z", "has no column 'z', which --column failures names"),
        ("--column size=a", "--column takes one of n, s, failures, m, k, spares"),
        ("--column failures", "--column takes"),
        ("--column s=a --column failures=a", "for the second time"),
        ("--column s=a --s 3", "either --s or --column s"),
        ("--column s=b", "has 2 columns 'b'"),
        ("--column s=c%", "is a share"),
    ],
)
def test_a_column_named_wrongly(run, options, message):
    status, _, err = run("n,a,b,b,c%,m,k\n5,1,1,1,1,10,8\n", f"bounds {options}")
    assert status == 2
    assert message in err


def test_each_row_for_each_value_of_an_option(run):
    text = "lot,n,failures\nA,20,0\nB,45,2\n"
    outcome = run(text, "bounds --m 8:10 --k 8 --format csv")
    assert_cases(outcome, *[(*data, m, 8) for data in [(20, 20), (45, 43)] for m in (8, 9, 10)])
    assert [x["lot"] + x["m"] for x in records(outcome)] == ["A8", "A9", "A10", "B8", "B9", "B10"]
    outcome = run("n,s,k\n20,20,8\n45,43,10\n", "bounds --m 9,10 --format csv")
    assert_cases(outcome, (20, 20, 9, 8), (20, 20, 10, 8), (45, 43, 10, 10))
    assert "1 of the 4 combinations" in outcome.err
    line = "min-tests --m 10 --k 8 --p 2/3,0.99 --format csv"
    assert least_tests(run(text, line))[1::2] == [33, 77]


def test_a_row_with_more_combinations_than_a_batch(run):
    outcome = run("n,s,k\n2,1,90000\n", "bounds --m 1:90001 --format csv")
    assert_cases(outcome, (2, 1, 90000, 90000), (2, 1, 90001, 90000))


def test_failures_that_disagree_with_the_successes_are_pointed_out(run):
    text = "tests,failures,passed,m,k\n45,2,43,10,8\n45,0,43,10,8\n"
    assert least_tests(outcome := run(text, MIN_TESTS)) == [77, 33]
    assert re.search("row 3: failures .* 0.* 43 .*'passed'", outcome.err)
    assert least_tests(run(text, f"{MIN_TESTS} --column s=passed")) == [77, 77]


def test_a_sheet_with_no_rows_or_no_quantity(run):
    assert run("n,s,m,k\n", "bounds").out.split() == [*"nsmk", "lower", "upper"]
    assert "no column for a quantity" in run("lot\nA\n", f"{MIN_TESTS} --m 9 --k 8").err


@pytest.mark.parametrize("heading", ["n OK", "nOK", "Failure (s)", "Pass no.", "F"])
def test_a_name_with_two_meanings_is_not_read(run, heading):
    assert least_tests(outcome := run(f"n,{heading},m,k\n45,20,10,8\n", MIN_TESTS)) == [33]
    assert repr(heading) in outcome.err


def test_columns_that_agree_need_no_choice(run):
    assert least_tests(run("Failed,Rejected,m,k\n2,2,10,8\n", MIN_TESTS)) == [77]


def test_an_option_that_disagrees_with_the_sheet_is_pointed_out(run):
    err = run("tests,passed,m,k\n45,43,10,8\n", MIN_TESTS, "--failures=0").err
    assert re.search("failures .* 0.* 43 .*'passed'", err)


@pytest.mark.parametrize(
    ("above", "below", "cells"),
    [
        ("Result,", "Tested,Failed", (45, 2)),
        ("Tests,", "passed,failed", (43, 2)),
        ("n,Passed,", "pcs,count,%", (45, 43, 96)),
        ("n,failures", "pcs,pcs", (45, 2)),
    ],
)
def test_a_header_of_two_rows(run, above, below, cells):
    rows = [
        ["lot", "m", "k", *above.split(",")],
        ["", "", "", *below.split(",")],
        ["B", 10, 8, *cells],
    ]
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    for content in (text, workbook(["A1:A2", "B1:B2", "C1:C2"], Data=rows)):
        assert_cases(run(content), B)
        assert least_tests(run(content, MIN_TESTS)) == [77]


def test_failures_in_two_columns_under_one_heading_are_asked_about(run):
    status, _, err = run("lot,Tests,Failures,,m,k\n,,minor,major,,\nA,20,1,3,10,8\n")
    assert status == 2
    assert "'Failures minor', 'Failures major'" in err
