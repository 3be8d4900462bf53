"""--count: a sheet with one test in each row."""

import pytest

from tests.files.sheets import assert_cases, parquet, records, workbook

COUNT = "bounds --m 10 --k 8 --format csv --count result"


def log(results, heading="result"):
    return f"unit,{heading}\n" + "".join(f"{i},{x}\n" for i, x in enumerate(results.split("|"), 1))


@pytest.mark.parametrize(
    ("results", "options"),
    [
        ("pass|fail|pass", ""),
        ("PASSED| Failed |ok", ""),
        ("yes|no|Y", ""),
        ("OK|not OK|OK", ""),
        ("i.O.|n.i.O.|i.O.", ""),
        ("TRUE|FALSE|TRUE", ""),
        ("1|0|1.0", "--passed 1"),
        ("0|1|0", "--passed 0"),
        ("no|yes|no", "--passed no"),
        ("tight|fail|pass", "--passed tight"),
        ("A|fail|B", "--passed A --passed B"),
        ("+|-|+", "--passed +"),
    ],
)
def test_results_are_counted(run, results, options):
    outcome = run(log(results), f"{COUNT} {options} --ignore unit")
    assert_cases(outcome, (3, 2, 10, 8))
    assert (outcome.out.split()[0], outcome.err) == ("n,s,m,k,lower,upper", "")


@pytest.mark.parametrize(
    ("results", "options", "message"),
    [
        ("1|0|1", "", "holds '1', '0'. Say which means that a test passed, with --passed"),
        ("1|1", "", "--passed VALUE"),
        ("pass|fail|aborted", "", "row 4, column 'result': 'aborted' is not known"),
        ("pass|pass|aborted", "", "row 4, column 'result'"),
        ("pass|fail|leaky", "--passed pass", "row 4, column 'result'"),
        ("1|0|0|2", "--passed 1", "row 5, column 'result': '2' is not known"),
        ("pass|PASS (retest)", "--passed pass", "row 3, column 'result'"),
        ("pass|pas", "--passed pass", "row 3, column 'result'"),
        ("pass|in progress", "--passed pass", "row 3, column 'result'"),
        ("1|n/a", "--passed 1", "row 3, column 'result'"),
        ("pass||fail", "", "row 3, column 'result': the cell is empty"),
        ("pass|fail|", "", "row 4, column 'result': the cell is empty"),
        ("pass", "--n 5", "--count gives n, s and failures"),
        ("pass", "--by lot", "has no column 'lot', which --by names"),
        ("pass", "--by result", "different columns"),
    ],
)
def test_an_open_meaning_is_asked_for(run, results, options, message):
    status, out, err = run(log(results), f"{COUNT} {options}")
    assert (status, out) == (2, "")
    assert message in err


def test_yes_answers_the_heading(run):
    line = "bounds --m 10 --k 8 --format csv --count"
    assert "--passed VALUE" in run(log("yes|no|no", "Failed?"), line, "failed").err
    assert_cases(run(None, line, "failed", "--passed=no"), (3, 2, 10, 8))
    assert "read with yes as passed" in run(log("yes|no", "seized"), line, "seized").err


def test_a_value_that_never_occurs_is_pointed_out(run):
    assert "never holds 'tigth'" in run(log("tight|tight"), f"{COUNT} --passed tigth").err


def test_a_case_for_each_group(run):
    text = "lot,rig,m,result\nB,1,10,pass\nA,1,12,fail\nB,2,10,fail\nB,1,10,pass\n"
    outcome = run(text, "bounds --k 8 --format csv --count result --by lot")
    assert_cases(outcome, (3, 2, 10, 8), (1, 0, 12, 8))
    assert outcome.out.split()[1].startswith("B,10,3,2,8,")
    outcome = run(text, "bounds --k 8 --format csv --count result --by rig --by m")
    assert_cases(outcome, (2, 2, 10, 8), (1, 0, 12, 8), (1, 0, 10, 8))
    assert "m is 12 here but 10 in row 2" in run(text, "bounds --k 8 --count result").err
    assert "row 3, column 'lot'" in run("lot,result\nA,ok\n,ok\n", f"{COUNT} --by lot").err
    assert "counted apart" in run("lot,result\nA,ok\na,ok\n", f"{COUNT} --by lot").err


def test_min_tests_allows_the_counted_failures(run):
    line = "min-tests --m 10 --k 8 --p .99 --format csv --count result --ignore unit"
    outcome = run(log("|".join(["pass"] * 70_000 + ["fail"] * 2)), line)
    assert records(outcome) == [
        {"n": "70002", "s": "70000", "m": "10", "k": "8", "p": "0.99", "min_tests": "77"}
    ]
    assert outcome.err == ""


def test_titles_totals_and_headers_are_not_tests(run):
    text = "Rig 4\n\nunit,passed\n1,passed\nunit,passed\n2,failed\nTotal,2\nSource: lab\n"
    assert_cases(outcome := run(text, COUNT.replace("result", "passed")), (2, 1, 10, 8))
    assert outcome.err.count("left out") == 3


def test_a_column_of_quantities_is_pointed_out(run):
    assert "the column 'qty' was not read" in run("result,qty\npass,43\nfail,2\n", COUNT).err


def test_workbooks_and_parquet_are_counted(run):
    assert_cases(run(parquet(result=[True, False, True]), COUNT), (3, 2, 10, 8))
    book = workbook(["A2:A3"], Data=[["lot", "result"], ["A", 1], [None, 0], ["B", 1]])
    assert_cases(run(book, f"{COUNT} --passed 1 --by lot"), (2, 1, 10, 8), (1, 1, 10, 8))


def test_the_error_for_such_a_sheet_points_to_the_option(run):
    err = run(log("pass|fail"), "bounds --m 10 --k 8").err
    assert "'unit', 'result'" in err
    assert "--count HEADER" in err


@pytest.mark.parametrize("heading", ["Unsuccessful", "Nicht bestanden", "Non-OK", "Needs rework"])
def test_a_negated_heading_leaves_yes_open(run, heading):
    outcome = run(log("no|no|yes", heading), "bounds --m 10 --k 8 --count", heading)
    assert (outcome.status, outcome.out) == (2, "")
    assert "--passed VALUE" in outcome.err


def test_the_word_taken_for_failing_is_named(run):
    assert_cases(outcome := run(log("tight|leaky|Tight"), f"{COUNT} --passed tight"), (3, 2, 10, 8))
    assert "'leaky' in 1 of its rows, taken as failed" in outcome.err


@pytest.mark.parametrize(
    "row", ["Overall result,FAIL", "Verdict:,PASS", "Total,1", "Count,3", "Passed,2", ",3", ",67%"]
)
def test_a_logs_summary_is_no_test(run, row):
    assert_cases(outcome := run(log("1|0|1") + row, f"{COUNT} --passed 1"), (3, 2, 10, 8))
    assert all(fragment in outcome.err for fragment in ("row 5 ", "totals", "left out"))


def test_a_supplier_may_be_called_total(run):
    text = "supplier,result\nTotal,pass\nA,fail\nTotal,pass\n"
    assert_cases(run(text, COUNT), (3, 2, 10, 8))
    assert_cases(run(text[:-11], f"{COUNT} --by supplier"), (1, 1, 10, 8), (1, 0, 10, 8))


def test_groups_go_by_value_and_merged_results_are_pointed_out(run):
    rows = [["lot", "step", "result"], [1.11, "a", "pass"], [1.14, "b"]]
    outcome = run(workbook(["C2:C3"], {"A2": "0.0", "A3": "0.0"}, Data=rows), f"{COUNT} --by lot")
    assert_cases(outcome, (1, 1, 10, 8), (1, 1, 10, 8))
    assert "merged over several rows" in outcome.err
