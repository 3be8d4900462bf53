import math

import pytest

from npi_fast.cli.common.lifetimes import CurveOptions, parse_interval, parse_times, time_text
from npi_fast.errors import NPIWarning


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("8760", [8760]),
        ("0.5,1e3,inf", [0.5, 1000, math.inf]),
        ("0,5;1,5", [0.5, 1.5]),
        ("10 000", [10000]),
        ("2:4,9", [2, 3, 4, 9]),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("0.5:10:4", [0.5, 4.5, 8.5]),
    ],
)
def test_times(text, times):
    assert parse_times(text) == times


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *((text, "takes times from 0") for text in ("-1", "nan", "", "5h", "1e999999999", "1,,2")),
        ("1,000", "write 1000"),
        ("5:1", "must rise"),
        ("1:5:0", "must rise"),
        ("0:inf", "all finite"),
        ("1:2:3:4", "FIRST:LAST:STEP"),
        ("0:1:1e-300", "more than 1,000,000"),
    ],
)
def test_bad_times(text, words):
    with pytest.raises(ValueError, match=words):
        parse_times(text)


def test_a_comma_that_may_group_thousands_gets_a_warning():
    with pytest.warns(NPIWarning, match="not as in 8760"):
        assert parse_times("8,760") == [8, 760]


@pytest.mark.parametrize("text", ["4,8.5", "4:8.5", "4;8,5"])
def test_an_interval(text):
    assert parse_interval(text) == (4, 8.5)


def test_a_picture_spans_several_finite_times():
    spans = [CurveOptions(t).picture_settings()["t"] for t in (None, "5", "5,inf", "9,2,inf")]
    assert spans == [None] * 3 + [(2, 9)]


def test_a_time_is_printed_in_full():
    times = [2150.0, 1234567.125, math.inf, *parse_times("-0")]
    assert [*map(time_text, times)] == ["2150", "1234567.125", "inf", "0"]
