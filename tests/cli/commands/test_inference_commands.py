import json

import pytest

import npi_fast as npi
from npi_fast import Trapezoidal, Triangular


def records(npi_command, line):
    return json.loads(npi_command(f"{line} --format json").out)


def last_words(npi_command, line, count):
    return npi_command(line).out.split()[-count:]


def test_event_prints_one_set_or_each_outcome(npi_command):
    (row,) = records(npi_command, "event --n 4 --s 3 --m 5 --outcomes 0,2:3")
    assert (row["lower"], row["upper"]) == npi.event_bounds(4, 3, 5, [0, 2, 3])
    rows = records(npi_command, "event --n 4 --s 3 --m 5")
    assert [row["upper"] for row in rows] == npi.outcome_bounds(4, 3, 5).upper.tolist()
    assert last_words(npi_command, "event --n 2 --s 1 --m 10 --exact", 2) == ["1/66", "1/6"]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("event --n 1000 --s 999 --m 20 --outcomes 1:20", ["1-4.15e-41", "1-1.97e-42"]),
        ("event --n 9000 --s 8999 --m 900 --outcomes 1:900", ["~1", "~1"]),
        ("event --n 9000 --s 1 --m 900", ["~0", "~0"]),
        ("event --n 4 --s 4 --m 5", ["0.444444", "1"]),
        ("event --n 4 --s 0 --m 2", ["0", "0.0666667"]),
        ("fuzzy --n 1000 --s 998,999,1000 --m 20", ["1-1.97e-42", "1-1.97e-42"]),
        ("limits --failures 0 --trials 1e15", ["0", "0", "1.35277e-15"]),
        ("limits --failures 1e15 --trials 1e15", ["1-1.35e-15", "1", "1"]),
    ],
)
def test_a_table_never_rounds_to_0_or_1(npi_command, line, expected):
    assert last_words(npi_command, line, len(expected)) == expected


@pytest.mark.parametrize("method", ["extension", "paired"])
def test_fuzzy_prints_both_ends_of_both_cuts(npi_command, method):
    rows = records(npi_command, f"fuzzy --n 3,4,5 --s 1,1.5,2,3 --m 5 --k 2 --method {method}")
    found = npi.fuzzy_bounds(Triangular(3, 4, 5), Trapezoidal(1, 1.5, 2, 3), 5, 2, method=method)
    assert [list(row.values()) for row in rows] == [
        [alpha, *lower, *upper] for alpha, lower, upper in zip(*found, strict=True)
    ]


@pytest.mark.filterwarnings("ignore:with few failures")
def test_limits_prints_support_or_exact_limits(npi_command):
    line, case = "limits --failures 1,2 --trials 10,15 --system parallel", ([1, 2], [10, 15])
    (support,), (exact,) = records(npi_command, line), records(npi_command, f"{line} --buehler")
    assert tuple(support.values())[3:] == npi.support_limits(*case, system="parallel")
    assert exact["lower"] == npi.buehler_lower(*case, system="parallel")
    assert exact["upper"] == npi.buehler_upper(*case, system="parallel")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("event --n 4 --s 5 --m 5", "s must not exceed n"),
        ("event --n 4:6 --s 3 --m 5", "one number"),
        ("event --n 4 --s 3 --m 5 --outcomes 6", "must not exceed m"),
        ("event --n 4 --s 3 --m 1e9", "give --outcomes"),
        ("fuzzy --n 4 --s 1,2 --m 5", "1, 3 or 4 numbers"),
        ("fuzzy --n 4 --s 3,2,1 --m 5", "--s: a fuzzy number needs"),
        ("fuzzy --n nan --s 1 --m 5", "n must be a number"),
        ("fuzzy --n 4 --s 2 --m 5 --alpha 2", "--alpha takes"),
        ("limits --failures 1,x --trials 5", "--failures takes"),
        ("limits --failures 1,2 --trials 5,5,5", "lists 2 components"),
        ("limits --failures 1 --trials 5 --confidence 95", "confidence must"),
        ("limits --failures 90,90,90,90 --trials 999 --buehler", "without --buehler"),
    ],
)
def test_bad_input_gets_status_2_and_one_line(npi_command, line, message):
    status, out, err = npi_command(line)
    assert (status, out) == (2, "")
    assert message in err
    assert len(err.splitlines()) == 1
