"""Fault trees and large networks. The Aralia trees are not ours to ship: pass `--aralia FOLDER`."""

import re
import shutil
import subprocess
from functools import partial
from itertools import pairwise
from pathlib import Path
from random import Random

import pytest

import npi_fast as npi
from bench.report import Ratio, duration

PAST_SCRAM = ("das9701", "nus9601")  # it takes over 20 s for each
KNOWN, TESTED = npi.Known(failure=0.01), (99, 98)


def plant(events):
    """Banks of parts in series, each of which may lean on a part of the banks just before it."""
    random, gates, first = Random(0), {}, 0
    while first < events:
        bank = [f"e{i}" for i in range(first, min(first + random.randint(2, 4), events))]
        shared = [f"e{random.randrange(max(first - 30, 0), first)}" for _ in range(first > 0)]
        gates[f"bank{first}"] = (min(2, len(bank + shared)), bank + shared)
        first += len(bank)
    return {"top": ("or", [*gates]), **gates}


def in_threes(events):
    return {f"type{i}": events[i : i + 3] for i in range(0, len(events), 3)}


def solved(gates, types, datum, ask=npi.FaultTree.failure_bounds):
    tree = npi.FaultTree(gates, types)
    return ask(tree, dict.fromkeys(tree.types, datum))


def in_series(parts):
    edges = [*pairwise(["s", *range(parts), "t"])]
    tests = {str(i): (1000 + i, 999 + i) for i in range(parts)}
    return lambda: npi.Network(edges).bounds(tests)


def ratio(work, ours, peer, theirs, at_most=None):
    return Ratio(
        work, duration(ours), f"{peer}, {duration(theirs)}", ours / theirs, at_most=at_most
    )


def test_series(race, record):
    large, small = race(in_series(3000), in_series(300))
    work = "A network of different parts in series: 300, then 3,000"
    record("trees", ratio(work, large, "the smaller", small, 12))


def test_plant(race, record):
    small, gates = plant(1000), plant(10_000)
    events = [f"e{i}" for i in range(1000)]
    known, large, typed, ranked = race(
        partial(solved, small, None, KNOWN),
        partial(solved, gates, None, KNOWN),
        partial(solved, small, in_threes(events), TESTED),
        partial(solved, small, None, KNOWN, npi.importance),
        rounds=3,
    )
    record(
        "trees", ratio("A generated plant: 1,000 events, then 10,000", large, "the smaller", known)
    )
    record("trees", ratio("The 1,000 in types of three, with test data", typed, "known", known, 10))
    record("trees", ratio("Importance of the 1,000", ranked, "one probability", known, 5))


@pytest.mark.parametrize("types", [10, 30])
def test_plans(types, race, record):
    tree = npi.FaultTree(plant(3 * types), in_threes([f"e{i}" for i in range(3 * types)]))
    random = Random(1)
    tests = {name: (n := random.randint(100, 400), n - random.randint(0, 2)) for name in tree.types}
    costs = {name: random.choice([1, 2, 2.5, 4, 10, 35]) for name in tree.types}
    target = 1 - float(f"{tree.failure_bounds(tests).upper / 10:.2g}")
    plan = partial(npi.plan_tests, tree, tests, target=target, costs=costs)
    assert plan().proven_optimal
    (ours,) = race(plan, rounds=3)
    work = f"`plan_tests`, {types} types, a tenth of the risk, proven"
    record("trees", Ratio(work, duration(ours), "one minute", ours / 60, at_most=1))


@pytest.fixture
def aralia(request):
    if not (folder := request.config.getoption("--aralia")):
        pytest.skip("needs --aralia FOLDER")
    return {path.stem: path for path in sorted(Path(folder).glob("*.xml"))}


def from_file(path, ask=npi.FaultTree.failure_bounds):
    read = npi.read_system(path)
    return ask(read.system, read.tests)


def by_scram(path):
    command = ["scram", "--bdd", "--probability", "true", "-l", "1", path]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return re.search(r'<sum-of-products[^>]* probability="([^"]+)"', report)[1]


@pytest.mark.skipif(not shutil.which("scram"), reason="needs SCRAM, the Debian package scram")
def test_beside_scram(aralia, race, record):
    paths = [path for name, path in aralia.items() if name not in PAST_SCRAM]
    for path in paths:
        assert float(f"{from_file(path).upper:.6g}") == float(by_scram(path)), path.stem
    ours, scram = race(lambda: [*map(from_file, paths)], lambda: [*map(by_scram, paths)], rounds=2)
    record(
        "aralia", ratio(f"{len(paths)} trees, from file to probability", ours, "SCRAM", scram, 1)
    )


@pytest.mark.parametrize("order", ["in the tree", "in the file"])
def test_shared_types(order, aralia, race, record):
    path = aralia["jbd9601"]
    tree = npi.read_system(path).system
    defined = re.findall(r'<define-basic-event name="([^"]+)"', path.read_text())
    types = in_threes(tree.events if order == "in the tree" else defined)
    typed, known = race(
        partial(solved, tree.gates, types, TESTED),
        partial(solved, tree.gates, None, KNOWN),
        rounds=5,
    )
    work = f"jbd9601 with test data, in types of three neighbours {order}"
    record("aralia", ratio(work, typed, "known", known, 10))


def test_importance(aralia, race, record):
    rounds = [
        partial(from_file, aralia[name], ask)
        for name in ("baobab1", "jbd9601", "cea9601")
        for ask in (npi.importance, npi.FaultTree.failure_bounds)
    ]
    times = race(*rounds, rounds=3)
    for job, ranked, plain in zip(rounds[::2], times[::2], times[1::2], strict=True):
        work = f"Importance of every event of {job.args[0].stem}"
        record("aralia", ratio(work, ranked, "one probability", plain, 5))
