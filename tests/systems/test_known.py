"""Known probabilities in every kind of system, and networks on the engine."""

import warnings
from decimal import Decimal
from fractions import Fraction
from itertools import combinations_with_replacement, product
from random import Random

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import npi_fast as npi
from npi_fast.systems import evaluators
from tests.support import assert_close
from tests.systems.trees import METHODS, force_method, random_network, random_series, series_case


def check(system, case, seed):
    fails = case.failure(upper=True), case.failure()
    assert system.failure_bounds(case.tests, exact=True) == fails, seed
    assert_close(system.failure_bounds(case.tests), fails)
    assert_close(system.bounds(case.tests), (1 - fails[1], 1 - fails[0]))


def test_series_and_signatures_match_every_state_listed():
    for seed in range(150):
        case = random_series(seed)
        check(case.system, case, seed)
        check(case.system.signature(), case, seed)


@pytest.mark.slow
@pytest.mark.parametrize("method", [*METHODS, "signature"])
def test_networks_match_every_state_listed(method, monkeypatch):
    if method != "signature":
        force_method(monkeypatch, method)
        monkeypatch.setattr(evaluators, "_network_prefers_signature", lambda *_: False)
    for seed in range(80):
        case = random_network(seed)
        check(case.system, case, seed)


def test_thousands_of_different_parts_in_series():
    nodes = ["s", *range(3000), "t"]
    network = npi.Network(nx.path_graph(nodes))
    tests = {str(i): (10**9 + i, 10**9 + i) for i in range(3000)}  # the product telescopes
    assert_close(network.failure_bounds(tests), [0, 3000 / (10**9 + 3000)])


def test_a_grid_of_different_parts_is_that_of_one_type_with_their_probability():
    grid = nx.grid_2d_graph(5, 6)
    cells = [*grid]
    grid.add_edges_from([("s", (0, j)) for j in range(6)] + [((4, j), "t") for j in range(6)])
    known = npi.Known(failure=[1e-30, 0.3, 0.999])
    apart = npi.Network(grid).failure_bounds(dict.fromkeys(map(str, cells), known))
    assert_close(
        apart, npi.Network(grid, {"A": cells}).signature().failure_bounds({"A": known}, exact=True)
    )


@pytest.mark.parametrize(
    "given", [0.999999999999, "0.999999999999", Decimal("0.999999999999"), 1 - Fraction(1, 10**12)]
)
@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: [x], lambda x: pd.Series([x])])
def test_a_probability_is_the_decimal_that_it_prints_as(given, wrap):
    one = npi.VotingSeries(k=[1], counts={"A": [1]})
    assert np.all(one.failure_bounds({"A": npi.Known(reliability=wrap(given))}).upper == 1e-12)
    assert np.all(
        one.bounds({"A": npi.Known(failure=wrap(given))}, exact=True).lower == Fraction(1, 10**12)
    )


def test_a_single_precision_probability_is_its_own_decimal_too():
    assert npi.Known(failure=np.float32(0.1)).failure == 0.1
    assert npi.Known(failure=np.array([0.1], np.float32)).failure.tolist() == [0.1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either failure or reliability"),
        ({"failure": 0.1, "reliability": 0.9}, "either failure or reliability"),
        ({"failure": 1.5}, "failure must be a probability from 0 to 1, not 1.5"),
        ({"reliability": -1e-9}, "reliability must be a probability"),
        ({"failure": [0.5, 2]}, r"not 2.*index 1"),
        ({"failure": float("nan")}, "not nan"),
        ({"failure": np.ma.array([0.1, 0.2], mask=[0, 1])}, "index 1"),
        ({"failure": None}, "not None"),
        ({"failure": "often"}, "not 'often'"),
        ({"failure": True}, "not True"),
    ],
)
def test_mistakes_in_a_probability_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        npi.Known(**arguments)


@pytest.mark.parametrize("seed", range(12))
def test_allocation_with_a_known_type_matches_brute_force(seed):
    random = Random(seed)
    k, counts = [1, 2], {"A": [1, 1], "B": [random.randint(0, 1), 1]}
    data = {"A": Fraction(random.randint(1, 9), 10), "B": (6, random.randint(3, 6))}

    def lower(added):
        grown = {name: [*row] for name, row in counts.items()}
        for name, part in added:
            grown[name][part] += 1
        return 1 - series_case(k, grown, data).failure()

    best = max(map(lower, combinations_with_replacement(product("AB", range(2)), 3)))
    case = series_case(k, counts, data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", npi.NPIWarning)  # of a type new to a subsystem
        found = npi.allocate(case.system, case.tests, extra=3)
    assert found.proven_optimal
    assert found.system.bounds(case.tests, exact=True).lower == best
