"""Fault trees, known probabilities and nodes of their own type, in the library's own files."""

import json
import tomllib
from fractions import Fraction
from pathlib import Path

import pytest

import npi_fast as npi
from tests.support import DATA, ROOT

STORED = DATA / "format-1" / "systems"
TREE = (STORED / "tree.toml").read_text()
PLANT = ROOT / "docs" / "examples" / "plant.xml"
# At least 2 of 3 pumps fail, by the urn of 19 successes and 2 failures; or else the power does.
PUMPS = Fraction(3 * 19 * 2 * 3 + 2 * 3 * 4, 21 * 22 * 23)
UPPER_FAILURE = 1 - (1 - PUMPS) * (1 - Fraction(2, 1000) * Fraction(2, 26))
SERIES = "subsystems = [{ k = 1, components = { A = 2 } }]\n"


@pytest.fixture
def read(tmp_path):
    def read_text(text, name="x.toml", **arguments):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return npi.read_system(tmp_path / name, **arguments)

    return read_text


def upper_failure(found):
    return found.system.failure_bounds(found.tests, exact=True).upper


def test_a_stored_tree_opens(read):
    found = npi.read_system(STORED / "tree.toml")
    assert found.tests == {"pump": (20, 19), "diesel": (25, 24), "grid": npi.Known(failure=2e-3)}
    assert (upper_failure(found), *found[2:]) == (UPPER_FAILURE, None, ())
    assert upper_failure(read(json.dumps(tomllib.loads(TREE)), "x.json")) == UPPER_FAILURE


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("{ failure_probability = 2e-3 }", "2e-3"),
        ("{ failure_probability = 2e-3 }", '"0,2 %"'),
        ("failure_probability = 2e-3", "failure = 0.002"),
        ("failure_probability = 2e-3", 'probability = "1/500"'),
        ("failure_probability = 2e-3", "Reliability = 0.998"),
        ("failures = 1", "failure = 1"),
        ("events =", "components ="),
        ("at_least = 2", "atleast = 2.0"),
        ('{ at_least = 2, of = ["P1", "P2", "P3"] }', '[2, ["P1", "P2", "P3"]]'),
        ('{ or = ["pumps", "no_power"] }', '["OR", ["pumps", "no_power"]]'),
        ('or = ["pumps", "no_power"]', 'OR = ["pumps", "no_power"], note = "the top"'),
        ('["grid",', '[{ not = { not = "grid" } },'),
        ('or = ["diesel",', 'xor = ["diesel",'),
        ("[gates]", 'top = "no_flow"\n[gates]\nother = { and = ["P1", "unheard of"] }'),
    ],
)
def test_other_ways_to_write_the_tree(read, old, new):
    assert old in TREE
    assert upper_failure(read(TREE.replace(old, new))) == UPPER_FAILURE


def test_a_house_event_can_be_switched(read):
    found = read(TREE.replace("= false", "= true"))
    assert upper_failure(found) == 1 - (1 - PUMPS) * Fraction(998, 1000)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["pumps",', '["pumsp",', r"no_flow.or\[1\]: 'pumsp' is no gate.*did you mean 'pumps'"),
        ('["grid",', '["gird",', "'gird' is no gate, so it is an event.*did you mean 'grid'"),
        (
            'of = ["P1"',
            'of = ["P11"',
            r"events\[1\]: no gate has the input 'P1'; did you mean 'P11'",
        ),
        ('events = ["P1"', 'events = ["pumps"', "'pumps' is a gate"),
        ('events = ["P1"', 'events = ["P2"', "'P2' has the type 'pump' already"),
        ("[types]", "[types]\nP1 = 0.1", "types.P1: it has the type 'pump'"),
        ("[types]", "[types]\npumps = 0.1", "types.pumps: this is a gate"),
        ("failures = 1", 'failures = 1, events = ["grid"]', "types.diesel: an event has this name"),
        ("{ and =", "{ nand =", "unknown key 'nand'; did you mean 'and'"),
        ("at_least = 2, ", "", "gates.pumps: a gate is .* but this has 'of'"),
        ("at_least = 2", "at_least = 1.5", "at_least: expected a whole number"),
        ("= false", "= 0", "gates.diesel_in_repair: expected a gate"),
        ("no_flow =", "no.flow =", "a name with a dot needs quotation marks"),
        ('["grid",', '["grid", "no_power",', "no_power"),
        ("[gates]", '[gates]\nspare = { not = "grid" }', "'spare'"),
        ("[gates]", 'top = "no_flaw"\n[gates]', "no gate; did you mean 'no_flow'"),
        ("2e-3", "2", "types.grid.failure_probability: .* from 0 to 1"),
        ("2e-3", "nan", "types.grid.failure_probability"),
        ("2e-3", "true", "expected a probability"),
        ("2e-3", "2e-3, n = 4", "give counts or one probability"),
        ("failure_probability = 2e-3", "failure = 1", "missing n.*the key failure_probability"),
        ("failure_probability = 2e-3", "failures = 2e-3", "expected a whole number"),
    ],
)
def test_a_mistake_in_a_tree_is_named(read, old, new, message):
    assert old in TREE
    with pytest.raises(ValueError, match=message):
        read(TREE.replace(old, new))


def test_a_bare_structure_reads_but_its_typos_do_not(read):
    gates = TREE.partition("[types]")[0]
    assert (sorted(read(gates).system.events), read(gates).tests) == (
        ["P1", "P2", "P3", "diesel", "grid"],
        {},
    )
    with pytest.raises(ValueError, match="'pumsp' is no gate, and nothing uses the gate 'pumps'"):
        read(gates.replace('["pumps",', '["pumsp",'))


def test_a_type_that_no_gate_uses_gets_a_warning(read):
    with pytest.warns(npi.NPIWarning, match="no gate uses 'fan'"):
        read(TREE + "fan = 0.5\n")


def test_the_top_and_the_types_can_be_chosen(read):
    assert upper_failure(read(TREE, top="pumps")) == PUMPS
    found = read(TREE, types={"supply": ["grid", "diesel"]})
    assert (sorted(found.system.types["supply"]), [*found.tests]) == (["diesel", "grid"], ["pump"])


def test_open_psa_takes_its_arguments(tmp_path):
    pumps = {"pump": ["pump-a", "pump-b", "pump-c"]}
    found = npi.read_system(PLANT, types=pumps, top="no-flow", mission_time=24)
    assert found.tests["pump"] == npi.Known(failure=0.02)
    assert upper_failure(found) == (1 - Fraction(98, 100) * Fraction(995, 1000)) ** 3
    assert npi.read_system(PLANT, mission_time=0).tests["sensor-1"] == npi.Known(failure=0)

    tree, _, data = PLANT.read_text().partition("<model-data>")
    (tmp_path / "a.xml").write_text(f"{tree}</opsa-mef>")
    (tmp_path / "b").write_text(f"<opsa-mef><model-data>{data}")
    assert (
        npi.read_system([tmp_path / "a.xml", tmp_path / "b"]).tests == npi.read_system(PLANT).tests
    )


@pytest.mark.parametrize(
    ("path", "arguments", "message"),
    [
        (STORED / "tree.toml", {"mission_time": 24}, "a mission time is for an Open-PSA model"),
        (STORED / "bridge.toml", {"top": "x"}, "only a fault tree has a top"),
        (STORED / "series.toml", {"types": {"A": ["x"]}}, "only the events of a fault tree"),
        (STORED / "tree.toml", {"types": {"A": ["P9"]}}, "the system has no event 'P9'"),
        (STORED / "tree.toml", {"types": {"A": "P1"}}, "must be a list"),
        (STORED / "tree.toml", {"types": {"A": ["P1"], "B": ["P1"]}}, "'P1' is in two types"),
        (STORED / "tree.toml", {"skip_unknown": True}, "give tests too"),
        (STORED / "tree.toml", {"tests": {"pump": (1, 1)}}, "tests must be a path"),
        ([PLANT, STORED / "tree.toml"], {}, "only an Open-PSA model can be in several files"),
        ([], {}, "at least one file"),
        (7, {}, "path must be text or a Path"),
    ],
)
def test_an_argument_that_cannot_apply_is_refused(path, arguments, message):
    with pytest.raises(ValueError, match=message):
        npi.read_system(path, **arguments)


def test_a_known_probability_in_a_series_keeps_its_digits(read):
    found = read(SERIES + "types.A.reliability = 0.99999999999999999999")
    assert upper_failure(found) == Fraction(1, 10**40)
    for unclear in ("types.A = 0.9", "types.A.probability = 0.9"):
        with pytest.raises(ValueError, match="could be of failing or of working"):
            read(SERIES + unclear)


def test_a_node_can_be_a_type_of_its_own_name():
    found = npi.read_system(STORED / "nodes.toml")
    both_pumps = Fraction(2 * 3, 21 * 22)
    assert upper_failure(found) == 1 - (1 - both_pumps) * Fraction(9999, 10000) * Fraction(30, 31)


@pytest.mark.slow
def test_a_plant_of_ten_thousand_events_fits(read):
    events = [f"SYS-{i // 100:03}-PUMP-{i:05}-FTS" for i in range(10_000)]
    gates = {f"GATE-{i:05}": {"and": events[i : i + 2]} for i in range(0, 10_000, 2)}
    types = {event: {"failure_probability": 1e-3} for event in events}
    text = json.dumps({"gates": {"top": {"or": [*gates]}, **gates}, "types": types}, indent=2)
    assert len(read(text, "x.json").system.events) == 10_000


def test_deep_gates_need_no_stack(read):
    gates = {f"g{i}": {"or": [f"g{i + 1}", "a"]} for i in range(5000)}
    found = read(json.dumps({"gates": gates, "types": {"a": 0.5, "g5000": 0.5}}), top="g0")
    assert upper_failure(found) == Fraction(3, 4)


def test_one_encoding_spares_a_file_in_utf8(read, tmp_path):
    Path(sheet := tmp_path / "x.csv").write_bytes(
        "\n".join(["type,n,s", "щит,9,8"]).encode("cp1251")
    )
    found = read(TREE.replace("pump =", '"щит" ='), tests=sheet, encoding="cp1251")
    assert found.tests["щит"] == (9, 8)


def test_a_fence_from_a_page_is_ignored_and_keeps_the_lines(read):
    assert read(f"\n```toml\n{TREE}```\n").tests == read(TREE).tests
    with pytest.raises(ValueError, match="line 3"):
        read("\n```toml\n= 1\n```")
    with pytest.raises(ValueError, match="is empty"):
        read(" \n")
