"""Objects that users pickle. `python tests/pickles.py FILE` records them with the installed release."""

import contextlib
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import npi_fast as npi

TESTS = {"A": (20, 19), "B": (30, 28)}
BRIDGE = [("s", 1), ("s", 2), (1, 3), (2, 3), (1, 4), (2, 5), (3, 4), (3, 5), (4, "t"), (5, "t")]


def series():
    return npi.VotingSeries([1, 2], {"A": [2, 1], "B": [0, 2]})


def network():
    return npi.Network(BRIDGE, {"A": [1, 2, 3], "B": [4, 5]})


def tree():
    gates = {"top": ("or", ["g", "b1"]), "g": (2, ["a1", "a2", "a3"])}
    return npi.FaultTree(gates, {"A": ["a1", "a2", "a3"], "B": ["b1"]})


def lifetimes():
    return npi.Lifetimes([3, 4, 6, 7], censored=[False, True, False, True])


def used(system):
    """The system with its caches filled, which some releases pickled too."""
    system.bounds(TESTS, exact=True)
    system.bounds(TESTS | {"A": (20, np.arange(5, 20))})
    system.signature().bounds(TESTS, exact=True)
    if hasattr(npi, "Lifetimes"):
        system.bounds({"A": lifetimes(), "B": npi.Known(failure=0)}, t=[5, 6.5])
        npi.tabulate("system", system=system, tests=TESTS | {"A": {"n": [20, 21]}}).compute()
        npi.importance(system, TESTS, by="type")
    return system


def used_known():
    known = npi.Known(failure="1/3")
    npi.importance(tree(), TESTS | {"B": known})
    return known


def stored(then):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return then(npi.write_table(npi.sweep(n=[3], m=[2]), "t.zarr"))


EXAMPLES = {
    "series": series,
    "network": network,
    "tree": tree,
    "used series": lambda: used(series()),
    "used network": lambda: used(network()),
    "used tree": lambda: used(tree()),
    "used signature": lambda: used(series().signature()),
    "known": used_known,
    "lifetimes": lifetimes,
    "bounds": lambda: npi.exact.bounds(20, 18, 10, 8),
    "limits": lambda: npi.support_limits([20, 50], [200, 250]),
    "trapezoidal": lambda: npi.Trapezoidal(7, 8, 9, 10),
    "fuzzy bounds": lambda: npi.fuzzy_bounds(12, npi.Triangular(8, 9, 10), 3, 2),
    "allocation": lambda: npi.allocate(
        series(), TESTS, extra=2, method="greedy", only_present=True
    ),
    "plan": lambda: npi.plan(8, test_cost=1, component_cost=5, p=0.95),
    "importance": lambda: npi.importance(tree(), TESTS),
    "test plan": lambda: npi.plan_tests(tree(), TESTS, target=0.92),
    "estimate": lambda: npi.estimate(tree(), TESTS, samples=1000, seed=1),
    "system file": lambda: npi.read_system("docs/examples/cooling.json"),
    "Open-PSA file": lambda: npi.read_system("docs/examples/plant.xml"),
    "records": lambda: npi.read_tests("docs/examples/records.csv"),
    "write report": lambda: stored(lambda report: report),
    "verify report": lambda: stored(lambda _: npi.verify_table("t.zarr", seed=1)),
    "error": lambda: npi.TooLargeError("too large"),
}

if __name__ == "__main__":
    pickles = {}
    for name, make in EXAMPLES.items():
        try:
            pickles[name] = pickle.dumps(make(), protocol=4)
        except (AttributeError, FileNotFoundError, ImportError) as error:
            warnings.warn(f"this release has no {name}: {error}", stacklevel=1)
    Path(sys.argv[1]).write_bytes(pickle.dumps(pickles, protocol=4))
