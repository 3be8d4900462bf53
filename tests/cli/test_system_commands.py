import csv
import io
import json
from pathlib import Path

import pytest

import npi_fast as npi
from tests.support import ROOT, published

EXAMPLES = ROOT / "docs" / "examples"
SERIES, BRIDGE = EXAMPLES / "series.toml", EXAMPLES / "bridge.toml"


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
        ("plan --k 8 --test-cost 1 --p 0.9 --component-cost", "dear", "component_cost must be"),
    ],
)
def test_bad_input_gets_status_2_and_one_line(npi_command, line, file, message):
    status, out, err = npi_command(line, file)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
