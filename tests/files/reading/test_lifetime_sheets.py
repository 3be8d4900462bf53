"""Sheets of lifetimes: the forms that are read, and those that are refused."""

import datetime
import io
import sys

import numpy as np
import pytest

import npi_fast as npi
from tests.files.sheets import parquet, start_of, workbook
from tests.support import ROOT

# Failures at 120 and 400, and a unit that still worked at 250.
PLAIN = npi.Lifetimes([120, 250, 400], [False, True, False])
ALL_FAILED = npi.Lifetimes([120, 250, 400])
COUNTED = npi.Lifetimes([120, 250, 250, 400], [False, False, True, True], [2, 1, 3, 5])


def coded(header, failed, censored):
    return f"{header}\n120,{failed}\n250,{censored}\n400,{failed}\n"


def test_the_example_has_two_types():
    found = npi.read_lifetimes(ROOT / "docs" / "examples" / "hours.csv")
    assert [*found] == ["pump", "valve"]
    assert found["valve"] == npi.Lifetimes(
        [3480, 5200, 7650, 9300, 10500, 12420, 14100, 15000],
        [False, True, False, False, True, False, False, True],
    )


@pytest.mark.parametrize(
    "heading",
    [
        "time",
        "Hours",
        "Time (h)",
        "cycles",
        "Age",
        "duration",
        "days",
        "km",
        "TTF",
        "T",
        "Operating hours",
        "time_to_failure",
        "Cycles to failure",
        "Time to F or S",
        "State End Time",
        "Life [h]",
        "Running hours",
        "No. of cycles",
        "timeToEvent",
        "Betriebsstunden",
        "Failure/suspension time",
    ],
)
def test_headings_of_times(read, heading):
    assert read(coded(f"{heading},status", "F", "S")) == {"": PLAIN}


@pytest.mark.parametrize(
    ("heading", "failed", "censored"),
    [
        ("status", "failed", "suspended"),
        ("Status", "FAILURE", "Suspension"),
        ("State F or S", "f", "s"),
        ("F/S", "F", "S"),
        ("Censor", "F", "C"),
        ("Censoring type", "exact", "Right-censored"),
        ("result", "broken", "still running"),
        ("Failed/Suspended", "F", "S"),
        ("censored", "failed", "censored"),
        ("failed", "F", "S"),
        ("censored", "0", "1"),
        ("Suspended?", "no", "yes"),
        ("is_censored", "FALSE", "TRUE"),
        ("right censored", "F", "T"),
        ("Still running", "N", "Y"),
        ("failed", "1", "0"),
        ("Failed (Y/N)", "Y", "N"),
        ("failed", "T", "F"),
        ("failure", "1.0", "0.0"),
        ("event", "1", "0"),
        ("E", "1", "0"),
        ("observed", "True", "False"),
        ("uncensored", "1", "0"),
        ("Status (1 = failed)", "1", "0"),
        ("Status (0=failed; 1=suspended)", "0", "1"),
        ("Censored (0 = yes)", "1", "0"),
        ("Censored (1=failed 0=censored)", "1", "0"),
    ],
)
def test_words_and_clear_headings_are_believed(read, heading, failed, censored):
    assert read(coded(f"time,{heading}", failed, censored)) == {"": PLAIN}


@pytest.mark.parametrize(
    ("heading", "failed", "censored"),
    [
        ("status", "1", "0"),
        ("status", "2", "1"),
        ("state", "yes", "no"),
        ("status", "T", "F"),
        ("Censor", "0", "1"),
        ("censoring", "1", "0"),
        ("cens", "1", "0"),
        ("delta", "1", "0"),
        ("event", "2", "1"),
        ("not failed", "0", "1"),
        ("failed", "S", "N"),
        ("status", "C", "S"),
        ("censored", "1", "suspended"),
        ("Censored (inverted)", "1", "0"),
        ("Status (F = censored)", "X1", "F"),
        ("status", "kaputt", "heil"),
        ("failed", "x", ""),
    ],
)
def test_what_is_open_is_asked_for(read, heading, failed, censored):
    text = coded(f"time,{heading}", failed, censored)
    with pytest.raises(ValueError, match=r"failed=.* censored="):
        read(text)
    assert read(text, failed=failed, censored=[censored]) == {"": PLAIN}


@pytest.mark.parametrize(
    ("heading", "failed", "censored"),
    [("status", 1, 0), ("status", 2, 1), ("censored", 1, 0), ("state", "T", "F"), ("event", 2, 1)],
)
def test_one_of_two_codes_explains_the_other(read, heading, failed, censored):
    text = coded(f"time,{heading}", failed, censored)
    assert read(text, failed=failed) == read(text, censored=censored) == {"": PLAIN}


def test_a_third_code_is_not_explained(read):
    with pytest.raises(ValueError, match=r"row 4, column 'status': '2' is not known"):
        read("time,status\n1,0\n2,1\n3,2\n", failed=1)
    found = read("time,status\n120,1\n250,0\n400,2\n", failed=[1, 2], censored=0)
    assert found == {"": PLAIN}


def test_f_alone_under_failed_may_mean_false(read):
    with pytest.raises(ValueError, match="holds 'f'"):
        read("time,failed\n1,F\n2,F\n")


def test_a_named_value_that_never_occurs_gets_a_warning(read):
    with pytest.warns(npi.NPIWarning, match="never holds '1', which failed= names"):
        assert read("time,status\n5,0\n", failed=1) == {"": npi.Lifetimes([5], [True])}


@pytest.mark.parametrize(
    "text",
    [
        "hours\n120\n250+\n400\n",
        "120\n250 +\n400\n",
        "Bearing\n120\n>250\n400\n",
        "time\n120 h\n250+ hours\n400h\n",
        "Time (h)\n120\n250 h+\n400 hrs\n",
        "time,status\n120,F\n250+,\n400,F\n",
        "Failure time,Suspension time\n120,\n,250\n400,-\n",
        "Serial,Failed at,Suspended at\nA1,120,\nA2,,250\nA3,400,\n",
        "Failures (h),Suspensions (h)\n120,\n,250\n400,\n",
        "time,failed,censored\n120,1,0\n250,0,1\n400,1,0\n",
        "Serial no.,hours,status,notes\n7,400,F,total failure\n3,120,F,\n9,250,S,still running\n",
        ",T,E\n0,120.0,1\n1,250.0,0\n2,4e2,1\n",
        "Start date,hours,status\n2024-01-02,120,F\n2024-01-03,250,S\n2024-01-03,400,F\n",
        "hours,repair time,status\n120,0.5,F\n250,,S\n400,1.5,F\n",
        "entry,time,event\n0,120,1\n0,250,0\n0,400,1\n",
        "time,unit,status\n120,h,F\n250,hours,S\n400,h,F\n",
        "Pump life test\nTest hours;5000\n\nTime;Status\n120,0;F\n\n 250,00 ; S\n400;F\n",
        "time\tstatus\r\n120\tF\r\n250\tS\r\n400\tF\r\n".encode("utf-16"),
        "State F or S,Time to F or S,Subset ID\nF,120,\nS,250,\nF,400,\n",
        parquet(time=[120.0, 250.0, 400.0], censored=[False, True, False]),
        parquet(time=np.float32([120, 250, 400]), event=[1, 0, 1], tags=[[1], [1], [1]]),
        workbook(a=[["Notes"]], b=[["Test"], ["Hours", "Failed"], [120, 1], [250, 0], [400, 1]]),
        workbook(a=[["Hours"], [120], [250], [400]], formats={"A3": '0"+"'}),
    ],
    ids=start_of,
)
def test_other_forms(read, text):
    assert read(text, ignore="all") == {"": PLAIN}


@pytest.mark.parametrize(
    "text",
    [
        "Number in State,State F or S,Time to F or S\n2,F,120\n1,F,250\n3,S,250\n5,S,400\n",
        "time,status,qty\n120,F,1\n120,F,1.0\n250,F,1\n250,S,3\n300,F,0\n400,S,5\n",
        "time,censored,n\n120,no,2\n250,no,1\n250,yes,3\n400,yes,5\n",
        "time,failures,suspensions\n120,2,\n250,1,3\n300,0,0\n400,,5\n",
        "Hours,No. failed,Withdrawn\n120,2,0\n250,1,3\n400,0,5\n",
        "time,n.risk,n.event,n.censor\n120,11,2,0\n250,9,1,3\n400,5,0,5\n",
        "Failure time,Suspension time,Frequency\n120,,2\n250,,1\n,250,3\n,400,5\n",
    ],
)
def test_counts_and_life_tables(read, text):
    found = read(text)[""]
    assert (found.n, found.failures) == (11, 3)
    kept = found.counts > 0
    assert npi.Lifetimes(found.times[kept], found.censored[kept], found.counts[kept]) == COUNTED


def test_a_life_table_with_a_header_of_two_rows(read):
    with pytest.warns(npi.NPIWarning, match="read as one header"):
        assert read("Hours,Number,\n,failed,suspended\n120,2,0\n250,1,3\n400,0,5\n") == {
            "": COUNTED
        }


@pytest.mark.parametrize(
    ("text", "cause", "columns", "expected"),
    [
        (
            "age,time\n7.5,120\n8.5,250\n9.5,400\n",
            "both give time",
            {"time": "time", "status": "none"},
            ALL_FAILED,
        ),
        ("a,b\n120,F\n250,S\n400,F\n", "columns={'time'", {"time": "a", "status": "b"}, PLAIN),
        (
            "time,flag\n120,1\n250,0\n400,1\n",
            "'flag' holds '1', '0'",
            {"status": "none", "count": "none", "type": "none"},
            ALL_FAILED,
        ),
        (
            "time,notes\n120,\n250,Still running\n400,\n",
            "'Still running'",
            {"status": None},
            ALL_FAILED,
        ),
        (
            "time,Failure mode\n120,seal\n250,\n400,seal\n",
            "may not have failed",
            {"status": "none", "type": "none"},
            ALL_FAILED,
        ),
        ("time,type\n120,F\n250,S\n400,F\n", "statuses or names", {"status": "type"}, PLAIN),
        ("time,failures\n120,1\n250,0\n400,1\n", "or be a status", {"status": "failures"}, PLAIN),
        (
            "time,failed\n120,3\n",
            "seems to count",
            {"failures": "failed"},
            npi.Lifetimes([120] * 3),
        ),
        (
            "n,time\n1,120\n2,250\n3,400\n",
            "may not be a number",
            {"count": "none", "status": "none"},
            ALL_FAILED,
        ),
        ("time,n,failed\n120,2,1\n", "may count some", {"count": "n"}, npi.Lifetimes([120, 120])),
        (
            "time,event,censor\n120,1,1\n250,0,0\n400,1,1\n",
            "not say the same",
            {"status": "event", "count": "none", "type": "none"},
            PLAIN,
        ),
        (
            "time,at risk,failures,suspensions\n120,9,1,0\n250,8,0,1\n400,7,1,0\n",
            "has 9 units, but 3",
            {"count": "none", "type": "none"},
            PLAIN,
        ),
        (
            "start,end,duration\n5,125,120\n6,256,250\n8,408,400\n",
            "left-truncated",
            {"time": "duration", "status": "none", "count": "none"},
            ALL_FAILED,
        ),
        (
            "failures,right censored\n120,250\n400,\n",
            "two lists",
            {"failure_time": "failures", "suspension_time": "right censored"},
            PLAIN,
        ),
        (
            "Failure time,Censoring time\n120,250\n400,\n",
            "row 2: there is both",
            {"failure_time": "Failure time", "suspension_time": "Censoring time"},
            PLAIN,
        ),
        (
            "censored time,event\n120,1\n250,0\n400,1\n",
            "suspensions only",
            {"time": "censored time"},
            PLAIN,
        ),
        (
            "time,status,Subset ID\n120,F,seal\n250,S,\n400,F,seal\n",
            "row 3.*no group",
            {"type": "none"},
            PLAIN,
        ),
    ],
)
def test_a_doubtful_column_is_refused_until_it_is_named(read, text, cause, columns, expected):
    with pytest.raises(ValueError, match=cause):
        read(text)
    assert read(text, columns=columns, ignore="all") == {"": expected}


@pytest.mark.parametrize(
    ("text", "notice", "expected"),
    [
        ("time,how\n120,F\n250,S\n400,F\n", "'how' was taken for status", PLAIN),
        ("Pump hours,status\n120,F\n250,S\n400,F\n", "was taken for time", PLAIN),
        (
            "time,status,pieces\n120,F,4\n250,S,7\n400,F,5\n",
            "'pieces' was not read.*each row was",
            PLAIN,
        ),
        ("time,status,maker\n120,F,A\n250,S,B\n400,F,A\n", "'maker'.*by='HEADER'", PLAIN),
        ("time,how\n120,p\n250,q\n400,r\n", "every unit was", ALL_FAILED),
        ("time\n120\n\n250\n400\n\n", "empty rows among the times were left out: 3$", ALL_FAILED),
        ("time,status\nh,-\n120,F\n250,S\n400,F\n", "row 2 looks like a row of units", PLAIN),
        ("time,status\n120,F\n250,S\ntime,status\n400,F\n", "repeated header", PLAIN),
        ("time,status\n120,F\n250,S\n400,F\nTotal,\n", "totals, and was left out", PLAIN),
        ("time,status\n120,F\n250,S\n400,F\n\nSource: rig 4\n", "a note", PLAIN),
        ("id,time,failed\na,120,1\nb,250,0\nc,400,1\nTotal,770,2\n", "totals", PLAIN),
        ("id,time\na,120\nb,250\nc,400\nMean,256.7\nSum,770\n", "totals", ALL_FAILED),
        ("id,time\na,120\nb,250\n# x,300\nc,400\n", "a note", ALL_FAILED),
        ("time\n120\n250\n400\n770\n", "totals, but was read", npi.Lifetimes([120, 250, 400, 770])),
    ],
)
def test_what_might_change_the_answer_gets_a_warning(read, text, notice, expected):
    with pytest.warns(npi.NPIWarning, match=notice):
        assert read(text) == {"": expected}


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("-5,F,1", "not negative, but it is -5"),
        (",F,1", "the time is missing"),
        ("NaN,F,1", "the time is missing"),
        ("inf,S,1", "must be finite"),
        ("1e999,S,1", "must be finite"),
        ("soon,F,1", "'soon' is not a number"),
        ("<100,F,1", "is left-censored"),
        ("100-200,F,1", "is interval-censored"),
        ('"(100, 200]",F,1', "is interval-censored"),
        ("100,left,1", "is left-censored"),
        ("100,I,1", "is interval-censored"),
        ("2024-03-01,F,1", "is a date"),
        ("01.03.2024,F,1", "is a date"),
        ("1234:30,F,1", "a clock time or a duration"),
        ("100*,F,1", "the star"),
        ("100+,F,1", "says failed, but the time is marked"),
        ("5 days,F,1", "has the unit days, but the header has hours"),
        ("100,repaired,1", "'repaired' is not known to mean"),
        ("100,,1", "the status is missing"),
        ("100,F,1.5", "count must be a whole number"),
        ("100,F,-1", "count must be a whole number"),
        ("100,F", "the cell is empty"),
        ("1,000,F,1", "more cells than the header"),
    ],
)
@pytest.mark.parametrize("after", ["", "400,F,1\n"])
def test_a_faulty_row_is_named(read, row, cause, after):
    with pytest.raises(ValueError, match=f"row 4, column .*{cause}"):
        read(f"hours,status,count\n120,F,1\n250,S,1\n{row}\n{after}")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("left,right\n1,2\n", "'left' .* interval-censored"),
        ("Last inspected,State F or S,State End Time\n10,F,20\n", "interval-censored"),
        ("Start time (h),End time (h)\n10,20\n", "interval-censored or left-truncated"),
        ("entry,time,event\n5,20,1\n", "left-truncated"),
        ("Age at entry (days),time\n5,20\n", "left-truncated"),
        ("time,left censored\n20,1\n", "left-censored"),
        ("Install date,Failure date\n2020-01-01,2021-01-01\n", "Dates are not read"),
        ("time,unit\n5,days\n20,h\n", "several units, 'days', 'hours'"),
        ("time\n5 days\n20\n", "row 3.*no unit, but row 2 has days"),
        ("Failure time (h),Suspension time (days)\n5,\n", "in days and in hours"),
        ("Failure time,Suspension time,id\n5,,a\n,,b\n7,,c\n", "row 3.*missing"),
        ("time,failures,suspensions\n500+,1,2\n", "stands for failures"),
        ("type,hours,n,failures\npump,5000,20,1\n", "a total over that time"),
        ("pump,valve\n1,2\n", "one column of times and one of types"),
        ("120,F\n250,S\n", "Add a header"),
        ('time\n120\n""\n250\n', "row 3.*missing"),
        ("time\n120\n250\nMean\n185\n", "row 4.*'Mean' is not a number"),
        ("time\nabout 1200\n", "is not a number"),
        ("time\n5 March 2024\n", "is a date"),
        ("time,time2,event\n1,2,1\n", "interval-censored"),
        ("Hours at install,Hours at failure\n100,900\n", "left-truncated"),
        ("Inspection time,failures,suspensions\n100,2,1\n", "interval-censored"),
        ("time,event,kind\n100,1,interval\n200,0,right\n", "interval-censored"),
        ("time,status,notes\n100,F,Left censored\n", "left-censored"),
        ("time,Cumulative failures\n100,1\n200,3\n", "may not have failed"),
        ("time,Leak check\n100,pass\n200,fail\n", "may not have failed"),
        ("time;status\n1,200;F\n950;S\n", "1200 or 1.2; give decimal="),
        ("time,status,event\n1,F,1\n", "both give status"),
        (parquet(time=[1.0, None]), "row 2.*missing"),
        (parquet(time=[1.0, np.nan]), "row 2.*missing"),
        (parquet(time=[True]), "not a number"),
        (workbook(a=[["time"], [datetime.timedelta(hours=30)]]), "a duration"),
        (workbook(a=[["time"], [datetime.date(2024, 1, 1)]]), "is a date"),
    ],
    ids=start_of,
)
def test_what_cannot_be_used_is_refused_by_name(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("text", "times", "censored"),
    [
        ("time,status\n", [], None),
        ("type,time,status\n", [], None),
        ("time,failures,suspensions\n", [], None),
        ("time,status\n5,S\n7,S\n", [5, 7], [True, True]),
        ("Suspension times\n5\n7\n", [5, 7], [True, True]),
        ("time\n0\n-0\n", [0, 0], None),
        ("time\n5\n5\n5\n", [5, 5, 5], None),
        ("time\n1,5\n1 200,25\n1.300\n", [1.5, 1200.25, 1300], None),
        ('time,id\n"1,200",a\n0.125,b\n', [1200, 0.125], None),
    ],
)
def test_edge_cases_are_valid(read, text, times, censored):
    assert read(text) == {"": npi.Lifetimes(times, censored)}


def test_the_decimal_mark_can_be_given(read):
    assert read("time\n1.200\n", decimal="comma") == {"": npi.Lifetimes([1200])}
    assert read("time\n1.200\n", decimal="point") == {"": npi.Lifetimes([1.2])}


def test_groups_keep_their_text_and_their_order(read):
    found = read("lot,time\n1e3,5\n007,6\n7,7\n1e3,8\nAverage,1\nAverage,2\n", by="Lot")
    assert [*found] == ["1e3", "007", "7", "Average"]
    assert [x.times.tolist() for x in found.values()] == [[5, 8], [6], [7], [1, 2]]
    book = workbook(
        a=[["Group", "Time"], [7, 5], [None, 6], [8.0, 7]], merged=["A2:A3"], formats={"A2": "000"}
    )
    assert read(book) == {"007": npi.Lifetimes([5, 6]), "8": npi.Lifetimes([7])}


def test_names_come_back_as_typed(read):
    found = read("group,time\n98 ㎡,1\n\u200b98\xa0㎡ ,2\n")
    assert found == {"98 ㎡": npi.Lifetimes([1, 2])}
    with pytest.warns(npi.NPIWarning, match="'A' and 'a' were taken as two groups"):
        assert [*read("group,time\nA,1\na,2\n")] == ["A", "a"]


def test_the_totals_of_groups_are_left_out(read):
    with pytest.warns(npi.NPIWarning, match="totals, and was left out"):
        found = read("type,time\npump,1\npump,2\nPump total,3\nvalve,5\nGrand total,8\n")
    assert found == {"pump": npi.Lifetimes([1, 2]), "valve": npi.Lifetimes([5])}


def test_components_are_types_only_if_they_repeat(read):
    assert [*read("component,time\npump,1\nvalve,2\npump,3\n")] == ["pump", "valve"]
    with pytest.warns(npi.NPIWarning, match="'component'.*by="):
        assert read("component,time\nP1,120\nP2,250\nP3,400\n") == {"": ALL_FAILED}


def test_standard_input(monkeypatch):
    data = coded("time,status", "F", "S").encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert npi.read_lifetimes("-") == {"": PLAIN}


@pytest.mark.slow
def test_a_sheet_of_many_batches(read):
    random = np.random.default_rng(1)
    times, kinds = random.exponential(1000, 100_000), random.integers(3, size=100_000)
    censored = np.arange(100_000) > 70_000  # so no early row shows the second code
    rows = (
        f"{k},{t!r},{c:d}\n"
        for k, t, c in zip(*map(np.ndarray.tolist, (kinds, times, censored)), strict=True)
    )
    body = "".join(rows)
    expected = {str(k): npi.Lifetimes(times[kinds == k], censored[kinds == k]) for k in range(3)}
    assert read("type,time,censored\n" + body) == expected
    with pytest.raises(ValueError, match="'flag' holds '0', '1'"):
        read("type,time,flag\n" + body)
    with pytest.raises(ValueError, match=r"row 100002, column 'censored': 'maybe'"):
        read(f"type,time,censored\n{body}0,5,maybe\n")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"columns": {"speed": "time"}}, "columns= takes one of time"),
        ({"columns": {"time": "age"}}, "no column 'age'"),
        ({"columns": {"time": ""}}, "columns= takes one of time"),
        ({"columns": ["time"]}, "columns must map"),
        ({"columns": {"type": "a"}, "by": "b"}, "give one"),
        ({"columns": {"time": "time"}, "by": "time"}, "different columns"),
        ({"columns": {"status": "status", "failures": "time"}}, "not both"),
        ({"columns": {"status": "none"}, "failed": 1}, "no such column"),
        ({"by": ["status"]}, "by must be"),
        ({"failed": "F", "censored": "f"}, "both name 'f'"),
        ({"decimal": ","}, "decimal must be"),
        ({"sheet": "a"}, "needs a workbook"),
    ],
)
def test_bad_arguments(read, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        read(coded("time,status", "F", "S"), **arguments)
