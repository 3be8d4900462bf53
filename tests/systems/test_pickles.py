"""A system pickles only what defines it, and loads what earlier releases pickled."""

import pickle

import pytest

import npi_fast as npi

TESTS = {"A": (20, 19), "B": (30, 28)}
EDGES = [("s", "1"), ("s", "2"), ("1", "3"), ("2", "3"), ("3", "t")]
SYSTEMS = {
    "series": lambda: npi.VotingSeries([1, 2], {"A": [2, 1], "B": [0, 2]}),
    "signature": lambda: npi.SurvivalSignature(["A", "B"], [[0, 0], [0, "1/2"], [0, 1]]),
    "tree": lambda: npi.FaultTree({"top": (2, [1, 2, 3])}, {"A": [1, 2], "B": [3]}),
    "network": lambda: npi.Network(EDGES, {"A": ["1", "2"], "B": ["3"]}),
}


@pytest.mark.parametrize("kind", SYSTEMS)
def test_a_used_system_pickles_no_caches(kind):
    system = SYSTEMS[kind]()
    expected = system.bounds(TESTS), system.signature().bounds(TESTS, exact=True)
    assert system.__getstate__().keys() == SYSTEMS[kind]().__getstate__().keys()
    loaded = pickle.loads(pickle.dumps(system))
    assert (loaded.bounds(TESTS), loaded.bounds(TESTS, exact=True)) == expected


@pytest.mark.parametrize("kind", SYSTEMS)
def test_the_caches_and_names_of_earlier_releases_do_no_harm(kind):
    system = SYSTEMS[kind]()
    state = system.__getstate__() | dict.fromkeys(["_groups", "_core", "_signature"], "stale")
    if "_component_types" in state:
        state["_kinds"] = state.pop("_component_types")
    loaded = object.__new__(type(system))
    loaded.__setstate__(state)
    assert "stale" not in [x for x in vars(loaded).values() if isinstance(x, str)]
    assert loaded.signature().bounds(TESTS) == system.signature().bounds(TESTS)
