"""Results of lifetimes that are right, but easily misread."""

from pathlib import Path

import pytest

TIED = "a,120\na,410\na,410\na,410\na,900\n"
COMMANDS = ["lifetimes x.csv", "system x.toml --lifetimes x.csv"]


@pytest.fixture
def run(npi_command):
    Path("x.csv").write_text(f"type,hours\n{TIED}b,5000\nb,7000\n")
    Path("x.toml").write_text("subsystems = [{ k = 1, components = { a = 1, b = 1 } }]")
    return npi_command


def only_warning(outcome):
    assert outcome.status == 0, outcome.err
    (line,) = outcome.err.splitlines()
    return line


def test_a_narrow_life_is_called_no_confidence_interval_once(run):
    Path("x.csv").write_text("type,hours\n" + TIED + TIED.replace("a", "b").replace("410", "7.5"))
    outcome = run("lifetimes x.csv --p 0.6,0.5 --format csv")
    assert "a life of 410 to 410" in only_warning(outcome)
    assert outcome.out.splitlines()[1] == "a,0.6,410.0,410.0"
    assert "no confidence interval" in only_warning(run("lifetimes x.csv --p 0.5 --plot x.png"))


def test_so_is_that_of_a_system(run):
    Path("x.csv").write_text(f"type,hours\n{TIED}")
    Path("x.toml").write_text("subsystems = [{ k = 2, components = { a = 3 } }]")
    assert "no confidence interval" in only_warning(run(f"{COMMANDS[1]} --p 0.5"))
    assert run(f"{COMMANDS[1]} --p 0.1").err == ""


@pytest.mark.parametrize("command", [*COMMANDS, "importance x.toml --lifetimes x.csv"])
def test_a_time_past_the_last_observation(run, command):
    assert run(f"{command} --t 900").err == ""
    words = "of 'a' say nothing past their last observation, at 900:"
    assert words in only_warning(run(f"{command} --t 901"))
    words = "of 'a', 'b' say nothing past their last observation, the earliest at 900:"
    assert words in only_warning(run(f"{command} --t inf"))


def test_times_at_and_past_the_end_of_a_test_share_one_warning(run):
    Path("x.csv").write_text("hours,status\n3,failed\n9,censored\n")
    warning = only_warning(run("lifetimes x.csv --t 0:12 --m 1:3"))
    assert "the data say nothing past their last observation, at 9:" in warning
    assert "censored at 9," in warning


@pytest.mark.parametrize("interval", ["100:901", "8000:9000", "901:inf"])
def test_an_interval_past_the_last_observation(run, interval):
    outcome = run(f"lifetimes x.csv --between 1,2 --between {interval}")
    assert "say nothing past their last observation, at 900:" in only_warning(outcome)


def test_an_interval_within_the_data_or_without_an_end(run):
    assert run("lifetimes x.csv --between 1:900 --between 500:inf").err == ""
