import csv
import io
import json
import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import npi_fast as npi
from npi_fast.cli import app
from npi_fast.cli.common import formatting
from tests.support import assert_close, counts_of, published
from tests.terminal import command_on_terminal, needs_terminal


def rows_of(text):
    return [line.split() for line in text.splitlines()]


@pytest.mark.parametrize("command", ["", *(command.name for command in app.registered_commands)])
def test_help_shows_an_example(npi_command, command):
    status, out, _ = npi_command(f"{command} --help")
    assert status == 0
    assert f"npi {command}" in out.partition("Example")[2]
    assert "docs/" not in out  # which an installed package lacks


@pytest.mark.parametrize(
    "axes", ["--n 4 --s 0:4 --m 5 --k 1:5", "--n 1,20:40:10 --m 2:9"], ids=["exact", "kernel"]
)
def test_csv_and_json_hold_the_valid_cases_at_full_precision(npi_command, axes):
    records = json.loads(npi_command(f"bounds {axes} --format json").out)
    rows = list(csv.DictReader(io.StringIO(npi_command(f"bounds {axes} --format csv").out)))
    assert rows == [{name: str(value) for name, value in record.items()} for record in records]
    assert len(rows) in (25, (2 + 21 + 31 + 41) * sum(range(3, 11)))
    assert list(rows[0]) == ["n", "s", "m", "k", "lower", "upper"]
    assert_close(
        [(r["lower"], r["upper"]) for r in records],
        [npi.exact.bounds(*counts_of(r)) for r in records],
    )


def test_exact_values_are_fractions(npi_command):
    line = "bounds --n 2 --s 1 --m 10 --k 10 --exact"
    assert rows_of(npi_command(line).out)[1] == ["2", "1", "10", "10", "1/66", "1/6"]
    assert json.loads(npi_command(line, "--format=json").out)[0]["lower"] == "1/66"
    long = npi_command("bounds --n 20000 --s 9000 --m 20000 --k 9100 --exact --format csv").out
    assert long.split(",")[-2] == str(npi.exact.lower(20000, 9000, 20000, 9100))


def test_the_logarithm_of_zero_is_valid_json(npi_command):
    out = npi_command("bounds --n 4 --s 0 --m 5 --k 1 --log --format json").out
    assert json.loads(out, parse_constant=pytest.fail)[0]["lower"] == "-inf"


@pytest.mark.parametrize("k", ["1", "1" + ",1" * 300], ids=["exact", "kernel"])
def test_a_readable_table_never_rounds_to_0_or_1(npi_command, k):
    def shown(n, m):
        line = f"bounds --n {n} --failures 0 --m {m} --k {k} --bounds lower,upper,upper_failure"
        return rows_of(npi_command(line).out)[1][4:]

    assert shown(9_999_999, 1) == ["0.9999999", "1", "1e-07"]
    assert shown("1e15", 2) == ["1-2e-30", "1", "2e-30"]
    assert shown(1000, 1000) == ["1-4.88e-601", "1", "4.88245e-601"]


def test_readable_text_at_the_extremes():
    assert formatting.from_logs(math.log(9.9999999) - 400 * math.log(10), 0) == "1e-399"
    assert formatting.from_logs(-1e15, 0) == "~1e-434294481903252"
    assert formatting.from_logs(math.log(0.9989996), math.log(0.0010004)) == "0.999"
    assert formatting.stored(1 - 2**-53, False, False) == "1-1.11e-16"
    assert [formatting.stored(0.0, True, False), formatting.stored(0.0, False, False)] == [
        "0",
        "~0",
    ]


def test_min_tests_prints_the_papers_table(npi_command):
    status, out, err = npi_command("min-tests --k 8 --m 8:12 --p 0.75,0.8,0.85,0.9,0.95,0.99")
    _, header, *rows = rows_of(out)
    assert (status, err, header) == (0, "", ["p", "m=8", "m=9", "m=10", "m=11", "m=12"])
    assert [row[0] for row in rows] == ["0.75", "0.8", "0.85", "0.9", "0.95", "0.99"]
    assert [cell for row in rows for cell in row[1:]] == [
        row["correct"] for row in published("min_tests.csv")
    ]


def test_min_tests_marks_cells_without_an_answer(npi_command):
    rows = rows_of(npi_command("min-tests --k 8 --m 7:8 --p 2/3,1 --failures 0:1").out)
    assert rows[2:4] == [["2/3", "-", "16"], ["1.0", "-", "unreachable"]]
    assert rows[5][-3:] == ["failures", "=", "1"]
    records = json.loads(npi_command("min-tests --spares 0 --m 8 --p 0.9:1:0.05 --format json").out)
    assert [(record["p"], record["min_tests"]) for record in records] == [
        (0.9, 72),
        (0.95, 152),
        (1, -1),
    ]


def test_sweep_lookup_verify_and_export(npi_command):
    line = "sweep --n 1:40 --m 2:20:2 --chunks n=10 -o table.zarr"
    estimate = npi_command(line, "--dry-run")
    assert estimate.out.startswith("344,400 cells of lower, upper in 12 chunks: about")
    assert not Path("table.zarr").exists()
    status, out, err = npi_command(line)
    assert (status, out) == (0, "")
    assert [row[:2] for row in rows_of(err)] == [["Writing", "344,400"], ["Wrote", "344,400"]]
    assert "add --overwrite" in npi_command(line).err
    assert npi_command(line, "--overwrite").status == 0
    assert npi_command("export table.zarr -o rows.csv").status == 0
    assert npi_command("verify table.zarr --samples 50").out.startswith("OK")

    shutil.rmtree("table.zarr/lower/c/0")  # a look-up must not need it
    found = json.loads(
        npi_command("lookup table.zarr --n 40,20 --s 18,21 --m 10 --k 8 --format json").out
    )
    assert [counts_of(record) for record in found] == [
        (40, 18, 10, 8),
        (40, 21, 10, 8),
        (20, 18, 10, 8),
    ]
    assert_close(found[2]["lower"], npi.exact.lower(20, 18, 10, 8))
    assert rows_of(npi_command("lookup table.zarr --n 40 --s 39:40 --m 20 --k 1").out)[2][4:] == [
        "1-2.22e-16",
        "1",
    ]
    found = json.loads(
        npi_command("lookup table.zarr --n 20,30 --failures 2 --m 10 --spares 2 --format json").out
    )
    assert [counts_of(record) for record in found] == [(20, 18, 10, 8), (30, 28, 10, 8)]
    for options, status, message in [
        ("--n 5", 1, "chunk lower/c/0/0/0/0 of table.zarr is missing"),
        ("--n 41", 2, "n = 41 is not in the table, whose n is 1 to 40"),
        ("--n 1:1e14", 2, "is not in the table"),
        ("--m 3", 2, "whose m is 2 to 20 in steps of 2"),
        ("--p 0.9", 2, "no axis p; its axes are n, s, m, k"),
        ("--n 20 --failures 21", 2, "failures must not exceed n"),
        ("--n 20 --s 30", 2, "no such case is valid"),
    ]:
        outcome = npi_command(f"lookup table.zarr {options}")
        assert (outcome.status, outcome.out) == (status, "")
        assert message in outcome.err

    status, out, _ = npi_command("verify table.zarr --samples 50")
    assert (status, out.splitlines()[0]) == (1, "damaged: lower/c/0/0/0/0 is missing")
    assert npi_command("verify table.zarr --samples 50 --repair").status == 0
    assert npi_command("lookup table.zarr --n 5").status == 0


def test_a_stored_table_of_minimum_tests(npi_command):
    assert npi_command("min-tests --k 8 --m 8:12 --p 0.95,1 -o tests.zarr").status == 0
    assert [row[-1] for row in rows_of(npi_command("lookup tests.zarr --m 8").out)[1:]] == [
        "152",
        "unreachable",
    ]
    assert rows_of(npi_command("lookup tests.zarr --m 9 --p 19/20").out)[1][-1] == "30"
    assert "whose p is 0.95, 1.0" in npi_command("lookup tests.zarr --p 0.9").err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bounds --n 4 --s 5 --m 5 --k 1", "s must not exceed n, but s = 5 and n = 4"),
        ("bounds --n 4 --m 5 --spares 6:9", "spares must not exceed m"),
        ("bounds --n 1e15 --s 1:1e8 --m 1 --k 2", "k must not exceed m"),
        ("bounds --m 5", "--n is required"),
        ("bounds --n four --m 5", "--n takes whole numbers"),
        ("bounds --n 4, --m 5", "--n takes whole numbers"),
        ("bounds --n 1,000 --m 5", "write 1000, not 1,000"),
        ("min-tests --m 8 --k 8 --p 0.9 -o out.h", "npi export converts one"),
        ("sweep --n 4 --m 5 -o out.csv", "a table is a folder"),
        ("bounds --n 4.5 --m 5", "--n = 4.5"),
        ("bounds --n -4 --m 5", "--n = -4"),
        ("bounds --n nan --m 5", "--n = NaN"),
        ("bounds --n 1e999999999 --m 5", "from 0 to 1e15"),
        ("bounds --n 9:4 --m 5", "a range must rise"),
        ("bounds --n 4:9:0 --m 5", "a step above 0"),
        ("bounds --n 1:2:3:4 --m 5", "FIRST:LAST:STEP"),
        ("bounds --n 1,2:1e12 --m 5", "past the limit"),
        ("bounds --n 1e9 --m 1e9", "use npi sweep"),
        ("bounds --n 4 --s 1 --failures 1 --m 5", "either --s or --failures"),
        ("bounds --n 4 --m 5 --bounds mean", "each of --bounds"),
        ("bounds --n 4 --m 5 --format xml", "Invalid value for '--format'"),
        ("bounds --n 4 --m 5 --exact --log", "either --exact or --log"),
        ("bounds --n 1e9 --s 5e8 --m 1e9 --k 4e8 --exact", "exact mode stops at"),
        ("bounds --n 1e6 --s 5e5 --m 1e6 --k 4e5:5e5:100 --exact", "would take minutes"),
        ("min-tests --m 8 --k 8 --p 95", "from 0 to 1"),
        ("min-tests --m 8 --k 8 --p 0.5:0.9", "FIRST:LAST:STEP"),
        ("min-tests --m 8 --k 8 --p 1", "unreachable"),
        ("min-tests --m 8 --k 9 --p 0.9", "k must not exceed m"),
        ("min-tests --m 8 --k 8 --p 0.9 --workers 2", "add -o"),
        ("sweep --n 4 --m 5", "-o is required"),
        ("sweep --n 4 --k 9 --m 5 -o t", "k must not exceed m"),
        ("sweep --n 4 --m 5 -o t --dtype int8", "dtype must be"),
        ("sweep --n 4 --m 5 -o t --chunks 3", "--chunks takes"),
        ("sweep --n 4 --m 5 -o t --workers 0", "--workers"),
        ("sweep --n 4 --m 5 -o t --workers 1 --scheduler x", "either --workers or --scheduler"),
        ("sweep --n 4 --m 5 -o nonsense://t", "nonsense"),
        ("verify \x1b[31mabsent", r"no table at \x1b[31mabsent"),
        ("lookup absent", "no table at absent"),
        ("export absent -o rows.csv", "no table at absent"),
    ],
)
def test_bad_input_gets_a_short_message_and_status_2(npi_command, line, message):
    status, out, err = npi_command(line)
    assert (status, out) == (2, "")
    assert message in err
    assert len(err) < 400
    assert not list(Path().iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "lines_read"),
    [("bounds --n 300 --m 300", 1), ("bounds --n 2 --m 2", 0), ("bounds --help", 0)],
)
def test_a_closed_pipe_ends_the_command_quietly(line, lines_read):
    command = [sys.executable, "-m", "npi_fast", *line.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        for _ in range(lines_read):
            assert process.stdout.readline().split()[0] == b"n"
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize(("line", "status"), [("sweep --n 3 --m 3 -o t", 0), ("bounds --n x", 2)])
def test_messages_that_nobody_reads_change_nothing(tmp_path, line, status):
    command = [sys.executable, "-m", "npi_fast", *line.split()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, cwd=tmp_path) as process:
        process.stderr.close()
    assert process.returncode == status
    assert status or npi.verify_table(tmp_path / "t", samples=5).ok


@pytest.mark.slow
def test_damage_shows_in_the_status_when_nobody_reads_on(tmp_path):
    npi.write_table(npi.sweep(n=range(1, 21), m=20, chunks={"n": 1, "s": 1}), tmp_path)
    shutil.rmtree(tmp_path / "lower" / "c")
    command = [sys.executable, "-m", "npi_fast", "verify", tmp_path, "--samples=1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 1


@pytest.mark.parametrize("command", ["fuzzy", "limits", "event", "plan", "verify", "system"])
def test_a_missing_argument_is_named(npi_command, command):
    status, _, err = npi_command(command)
    assert status == 2
    assert "Missing" in err


@pytest.mark.slow
@needs_terminal
def test_a_terminal_gets_a_progress_bar(tmp_path):
    with command_on_terminal("sweep", "--n", 9, "--m", 9, "-o", tmp_path, delay=0) as terminal:
        assert terminal.finish() == 0
    assert re.search(rb"Writing \[[#-]+\] \d+%", terminal.received)


@pytest.mark.slow
@needs_terminal
def test_reading_a_file_shows_progress_and_leaves_only_the_result(tmp_path):
    (path := tmp_path / "cases.csv").write_text("n,s,m,k\n20,18,10,8\n")
    with command_on_terminal("bounds", "--input", path, delay=0) as terminal:
        assert terminal.finish() == 0
    assert b"Reading" in terminal.received
    assert [line.split()[0] for line in terminal.lines] == ["n", "20"]


@pytest.mark.parametrize("k", ["10", "10" + ",10" * 300], ids=["few", "many"])
def test_compare_adds_bayes_and_the_plug_in_estimate(npi_command, k):
    line = f"bounds --n 2,0 --s 1,0 --m 10 --k {k} --compare"
    first, *_, untested = json.loads(npi_command(line, "--prior=0,0", "--format=json").out)
    assert_close([first["bayes"], first["plug_in"]], [1 / 11, 1 / 1024], 1e-12)
    assert (untested["bayes"], untested["plug_in"]) == (None, None)
    assert rows_of(npi_command(line, "--exact").out)[1][4:] == [
        "1/66",
        "1/6",
        "0.0384615",
        "0.000976562",
    ]
    assert "--prior takes two numbers" in npi_command(line, "--prior=1").err


def test_the_picture_has_a_curve_for_each_printed_column(npi_command):
    line = "bounds --n 20 --s 18 --m 10 --bounds lower,upper_failure --compare --plot band.svg"
    printed = rows_of(npi_command(line).out)[0][4:]
    texts = re.findall(
        r"<!-- ([a-z_]+)[ ,]", Path("band.svg").read_text()
    )  # as matplotlib notes them
    assert sorted(set(texts) - {"n"}) == sorted(printed)
