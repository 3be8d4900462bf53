import csv
import io
import json
import re
from pathlib import Path

import pytest

import npi_fast as npi
from tests.support import ROOT, assert_close, published
from tests.terminal import command_on_terminal, needs_terminal

EXAMPLES = ROOT / "docs" / "examples"
SERIES, BRIDGE = EXAMPLES / "series.toml", EXAMPLES / "bridge.toml"


def write_system(subsystems, types):
    Path("x.json").write_text(json.dumps({"types": types, "subsystems": subsystems}))
    return Path("x.json").absolute()


def write_banks(count):
    """So many subsystems, each with a type of its own."""
    types = {f"type {i}": {"n": 20 + i, "s": 19 + i} for i in range(count)}
    banks = [{"name": f"bank {i}", "k": 1, "components": {f"type {i}": 2}} for i in range(count)]
    return write_system(banks, types)


def cells_of(table):
    return [re.split(r"  +", line.strip()) for line in table.splitlines()]


def test_exact_bounds(npi_command):
    (record,) = json.loads(npi_command("system --exact --format json", SERIES).out)
    assert list(record.values()) == ["16425131/22638000", "1", "0", "6212869/22638000"]


def test_greedy_prints_the_slides_table(npi_command):
    out = npi_command("allocate --extra 18 --method greedy --format csv", SERIES).out
    for row, expected in zip(
        csv.DictReader(io.StringIO(out)), published("allocation.csv"), strict=True
    ):
        row["lower"] = f"{float(row['lower']):.4f}"
        assert {name: row[name] for name in expected} == expected


def test_a_search_out_of_time_says_so(npi_command):
    status, out, err = npi_command("allocate --extra 9 --time-limit 0 --format json", SERIES)
    assert (status, json.loads(out)[0]["proven_optimal"]) == (0, False)
    assert "best found" in err


def test_a_printed_signature_reads_back(npi_command):
    Path("x.csv").write_text(npi_command("system --signature --format csv", BRIDGE).out)
    expected = npi.read_system(BRIDGE).system.signature().table
    assert npi.read_signature("x.csv").table.tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("m", "row"), [(3, "1-6e-45 1 0 6e-45"), (40, "~1 1 0 ~0")], ids=["tiny", "underflow"]
)
def test_the_table_never_rounds_to_0_or_1(npi_command, m, row):
    text = f"types.A = {{n = 1e15, s = 1e15}}\nsubsystems = [{{k = 1, components.A = {m}}}]"
    Path("x.toml").write_text(text)
    assert npi_command("system x.toml").out.splitlines()[1].split() == row.split()


def test_names_stay_text(npi_command):
    name = "=x\x1b[2J"
    subsystems = [{"k": 1, "components": {name: 1}}]
    Path("x.json").write_text(
        json.dumps({"types": {name: {"n": 1, "s": 1}}, "subsystems": subsystems})
    )
    assert "=x\\x1b[2J1" in npi_command("allocate x.json --extra 1").out
    assert npi_command("allocate x.json --extra 1 --format csv").out.startswith("extra,'=x")


@pytest.mark.parametrize("method", ["greedy", "optimal"])
def test_a_valve_among_the_pumps_gets_a_warning(npi_command, method):
    write_system(
        [
            {"name": "pumps", "k": 2, "components": {"pump": 2}},
            {"name": "valves", "k": 1, "components": {"valve": 2}},
        ],
        {"pump": {"n": 20, "s": 18, "cost": 9}, "valve": {"n": 50, "s": 50, "cost": 1}},
    )
    line = f"allocate x.json --budget 9 --method {method}"
    status, _, err = npi_command(line)
    assert (status, err.count("\n")) == (0, 1)
    assert re.match("Warning: .*'valve' in subsystem 'pumps'.* --only-present", err)
    assert npi_command(line, "--only-present").err == ""


@pytest.mark.parametrize("options", ["", "--exact", "--signature"])
def test_a_component_on_no_path_gets_one_warning(npi_command, options):
    Path("x.toml").write_text("""
        types.pump = { n = 3, s = 2 }
        network.components.pump = ["P1", "P2"]
        network.edges = [["s", "P1"], ["s", "P2"], ["P1", "t"]]
    """)
    status, _, err = npi_command(f"system x.toml {options}")
    assert (status, err.count("\n")) == (0, 1)
    assert err.startswith("Warning: the component 'P2' lies on no path")


@pytest.mark.parametrize("method", ["greedy", "optimal"])
def test_a_large_table_lists_only_what_was_added(npi_command, method):
    line = f"allocate {write_banks(25)} --extra 3 --only-present --method {method}"
    status, out, err = npi_command(line)
    assert (status, "--layout wide" in err) == (0, True)
    assert max(map(len, out.splitlines())) <= 80
    gains = [row[-7:-3] if method == "greedy" else row for row in cells_of(out)[-3:]]
    assert gains == [[f"bank {i}", f"type {i}", "1", "3"] for i in range(3)]

    wide = cells_of(npi_command(line, "--layout=wide").out)
    *_, record = json.loads(npi_command(line, "--format=json").out)
    assert (
        wide[0] == list(record) == npi_command(line, "--format=csv").out.split("\n")[0].split(",")
    )
    counts = [record[f"type {i}[bank {j}]"] for i in range(25) for j in range(25)]
    assert (sum(counts), record["type 2[bank 2]"]) == (53, 3)
    assert f"{record['lower']:.6g}" in out


@pytest.mark.parametrize(
    ("options", "rows"),
    [
        ("--extra 3", [[3, "2", "A", 1, 3], [3, "3", "A", 2, 6]]),
        ("--extra 0", [[0, None, None, None, None]]),
        ("--extra 1 --method greedy", [[0, None, None, None, None], [1, "3", "A", 1, 5]]),
    ],
)
def test_the_long_layout_for_programs(npi_command, options, rows):
    records = json.loads(npi_command(f"allocate {options} --layout long --format json", SERIES).out)
    assert list(records[0])[:5] == ["extra", "subsystem", "type", "added", "count"]
    assert [list(record.values())[:5] for record in records] == rows


@pytest.mark.slow
@needs_terminal
@pytest.mark.parametrize(
    ("options", "sign"),
    [
        ("--extra 60 --time-limit inf", "Searching"),
        ("--extra 2000 --method greedy", "[1-9]%"),
    ],
    ids=["optimal", "greedy"],
)
def test_ctrl_c_prints_the_best_so_far(monkeypatch, tmp_path, options, sign):
    monkeypatch.chdir(tmp_path)
    types = {name: {"n": 30, "s": 10 + i} for i, name in enumerate("AB")}
    size = 40 if "greedy" in options else 4
    needed = [size, size + 1, size + 2]
    file = write_system([{"k": k, "components": {"A": size, "B": size}} for k in needed], types)
    line = ["allocate", file, "--format=csv", *options.split()]
    with command_on_terminal(*line, delay=0.001) as terminal:
        terminal.wait_for(sign)
        terminal.type("\x03")
        assert terminal.finish() == 130
    *table, message = terminal.lines
    assert re.match("Interrupted.* not proven", message)
    *_, last = csv.DictReader(table)
    assert 0 < int(last["extra"]) < 2000
    assert last.get("proven_optimal", "False") == "False"
    system = npi.VotingSeries(needed, {t: [int(last[t + i]) for i in "123"] for t in "AB"})
    assert_close(float(last["lower"]), system.bounds(npi.read_system(file).tests).lower, 1e-12)


@pytest.mark.slow
@needs_terminal
@pytest.mark.parametrize(
    ("line", "label"),
    [
        (f"system {BRIDGE}", "Finding the signature"),
        (f"system {BRIDGE} --signature", "Finding the signature"),
        (f"system {SERIES} --exact", "Solving"),
        (f"allocate {SERIES} --extra 3 --method greedy", "Adding components"),
        (f"allocate {SERIES} --target 0.85", "Searching"),
        ("plan --k 8 --test-cost 1 --component-cost 20 --p 0.95", "Planning"),
    ],
    ids=lambda text: text.split()[0],
)
def test_long_work_gets_a_bar_and_quick_work_none(npi_command, line, label):
    for delay in (0, 1000):
        with command_on_terminal(*line.split(), delay=delay) as terminal:
            assert (terminal.finish(), terminal.lines) == (0, npi_command(line).out.splitlines())
        signs = label.encode(), b"\x1b[J"  # a bar's text, and the code that erases it
        assert [sign in terminal.received for sign in signs] == [not delay] * 2


def test_plan(npi_command):
    out = npi_command("plan --k 8 --test-cost 1 --component-cost 20 --p 0.95 --format json").out
    assert json.loads(out)[0].items() >= {"n": 30, "m": 9, "cost": 210}.items()


@pytest.mark.parametrize(
    ("line", "file", "message"),
    [
        ("system", "lost.toml", "cannot read lost.toml"),
        ("system", ".", "cannot read"),
        ("allocate", SERIES, "exactly one of --extra"),
        ("allocate --extra 1:3", SERIES, "takes one number"),
        ("allocate --target 1", SERIES, "unreachable"),
        ("allocate --extra 1", BRIDGE, "has no subsystems"),
        (
            "plan --k 8 --test-cost 1 --p 0.9 --component-cost",
            "dear",
            "--component-cost takes a number",
        ),
    ],
)
def test_bad_input_gets_status_2_and_one_line(npi_command, line, file, message):
    status, out, err = npi_command(line, file)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
