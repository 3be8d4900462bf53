"""Options read numbers as files do."""

import pytest

from tests.files.sheets import records
from tests.support import ROOT

COOLING = ROOT / "docs" / "examples" / "cooling.json"
BOUNDS = "bounds --failures 0 --m 10 --k 8 --format csv --n"
MIN_TESTS = "min-tests --m 8 --k 8 --format csv --p"
PLAN = "plan --k 8 --component-cost 20"
LIMITS = "limits --failures 19,22"


@pytest.mark.parametrize(
    ("line", "text", "plain", "warning"),
    [
        (BOUNDS, "1 000", "1000", ""),
        (BOUNDS, "1'000:1\u202f001", "1000,1001", ""),
        (BOUNDS, "1.000.000", "1e6", ""),
        (BOUNDS, "１２", "12", ""),  # noqa: RUF001
        (BOUNDS, "1.000", "1", "--n 1.000 was read as 1, not as 1000"),
        (BOUNDS, "1:2.000", "1,2", "2.000 was read as 2, not as 2000"),
        (BOUNDS, "1,500", "1;500", "not as in 1500"),
        (BOUNDS, "50 100", "50100", "was read as one number"),
        (BOUNDS, "100,200", "100;200", ""),
        (MIN_TESTS, "0,9, 0,95", "0.9,0.95", ""),
        (BOUNDS, "1, 500", "1;500", ""),
        (BOUNDS, "50,100,200", "50;100;200", ""),
        (MIN_TESTS, "95%", "0.95", ""),
        (MIN_TESTS, "90%,99.5 %", "0.9,0.995", ""),
        (MIN_TESTS, "90%:95%:5%", "0.9,0.95", ""),
        (MIN_TESTS, "0,95", "0.95", ""),
        (MIN_TESTS, "99,5%", "0.995", ""),
        (MIN_TESTS, "0,9;0,95", "0.9,0.95", ""),
        (MIN_TESTS, "0,9:0,95:0,05", "0.9,0.95", ""),
        (MIN_TESTS, "90,95%", "0.9095", "for two, write 90%,95%"),
        (MIN_TESTS, "0,1", "0;1", "not as a decimal mark"),
        (f"{PLAN} --test-cost 1 --p", "95%", "0.95", ""),
        (f"{PLAN} --p 0.9 --test-cost", "2,5", "5/2", ""),
        (f"{PLAN} --test-cost 1 --budget", "1 000", "1000", ""),
        (f"{PLAN} --p 0.9 --test-cost", "1.500", "1.5", "--test-cost 1.500 was read as 1.5"),
        (f"allocate {COOLING} --only-present --target", "99%", "0.99", ""),
        ("bounds --n 2 --s 1 --m 3 --k 1 --prior", "0,5;1/2", "0.5,0.5", ""),
        ("fuzzy --n 4 --s 1,2,3 --m 5 --alpha", "0,50%,100%", "0,0.5,1", ""),
        ("fuzzy --n 4 --m 5 --s", "1,5;2;2,5", "1.5,2,2.5", ""),
        ("fuzzy --s 1 --m 5 --n", "1.000", "1", "--n 1.000 was read as 1"),
        (f"{LIMITS} --trials 100,200 --confidence", "90%", "0.9", ""),
        (f"{LIMITS} --trials", "1 000,2 000", "1000,2000", ""),
        (f"{LIMITS} --trials", "100.000", "100", "--trials 100.000 was read as 100"),
    ],
)
def test_a_number_as_people_type_it(npi_command, line, text, plain, warning):
    typed, expected = npi_command(line, text), npi_command(line, plain)
    assert (expected.status, expected.err) == (0, "")
    assert typed[:2] == expected[:2]
    assert warning in typed.err if warning else typed.err == ""


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        (BOUNDS, "1.500", "--n 1.500 could mean 1500 or 1.5"),
        (BOUNDS, "10 20 100", "put a comma between values"),
        (BOUNDS, "50%", "--n takes whole numbers"),
        (MIN_TESTS, "150%", "--p takes a probability from 0 to 1"),
        (MIN_TESTS, "0,9,0,95", "--p takes a probability"),
        (f"{PLAN} --p 0.9 --test-cost", "-1", "--test-cost takes a number from 0"),
        (f"{PLAN} --p 0.9 --test-cost", "nan", "--test-cost takes a number from 0"),
        (f"{PLAN} --test-cost 1 --budget", "1,000", "--budget 1,000 could mean 1000 or 1"),
        (f"allocate {COOLING} --target", "99", "--target takes a probability"),
        (f"{LIMITS} --trials 50 --confidence", "95", "--confidence must be at least 0.5"),
        (f"{LIMITS} --trials 20 --confidence", "40%", "--confidence must be at least 0.5"),
        (f"{LIMITS} --trials", "1,000", "write 1000, not 1,000"),
        ("limits --failures 3 --trials", "2,000", "write 1000, not 1,000"),
        ("fuzzy --n 4 --s 1 --m 5 --alpha", "2", "--alpha takes"),
    ],
)
def test_a_message_names_the_option_that_was_typed(npi_command, line, text, message):
    status, out, err = npi_command(line, text)
    assert (status, out) == (2, "")
    assert message in err
    assert len(err.splitlines()) == 1


def test_a_percentage_keeps_its_tie(npi_command):
    assert records(npi_command(MIN_TESTS, "95%"))[0]["min_tests"] == "152"
