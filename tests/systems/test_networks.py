import re
import warnings
from fractions import Fraction
from itertools import pairwise, product
from random import Random

import networkx as nx
import numpy as np
import pytest

import npi_fast as npi
from npi_fast.systems import frontier
from tests.support import assert_close
from tests.systems import oracles


def grid(side):
    graph = nx.grid_2d_graph(side, side)
    nodes = list(graph)
    graph.add_edges_from(
        edge for i in range(side) for edge in [("s", (i, 0)), ((i, side - 1), "t")]
    )
    return npi.Network(graph, {name: nodes[i::3] for i, name in enumerate("ABC")})


def test_the_published_signature_and_its_bounds():
    network, table = npi.Network(**oracles.FIGURE), np.array(oracles.FIGURE_NINTHS) / 9
    np.testing.assert_array_equal(network.signature().table, table)
    for system in (network, npi.SurvivalSignature(["A", "B"], table)):
        bounds = system.bounds({"A": (2, 1), "B": (2, 1)}, exact=True)
        assert bounds == (Fraction(133, 900), Fraction(83, 150))


@pytest.mark.filterwarnings("ignore:.* on no path:npi_fast.NPIWarning")
@pytest.mark.parametrize("seed", range(80))
def test_random_networks_match_every_state_listed(seed):
    random, graph = Random(seed), nx.DiGraph() if seed % 2 else nx.Graph()
    nodes = list(range(random.randint(1, 8)))
    graph.add_nodes_from([*nodes, "s", "t"])
    while not nx.has_path(graph, "s", "t") or random.random() < 0.7:
        edge = random.choices(list(graph), k=2)
        if set(edge) != {"s", "t"} or seed % 20 == 0:
            graph.add_edge(*edge)
    random.shuffle(nodes)
    types = {name: nodes[i::3] for i, name in enumerate("ABC")}
    network, table = npi.Network(graph, types), oracles.network_signature(graph, types)
    np.testing.assert_array_equal(network.signature().table, table.astype(float))
    tests = oracles.random_tests(random, types)
    expected = tuple(oracles.signature_chance(table, tests, upper) for upper in (False, True))
    assert network.bounds(tests, exact=True) == expected
    assert_close(network.bounds(tests), expected, 1e-12)


def named_as_idle(edges, nodes, directed=False):
    with warnings.catch_warnings(record=True, action="always") as heard:
        npi.Network(edges, {"A": list(nodes)}, directed=directed).bounds({"A": (2, 1)})
    assert [(warning.category, warning.filename) for warning in heard] in (
        [],
        [(npi.NPIWarning, __file__)],
    )
    return re.findall(r"'(\w+)'", str(heard[0].message).split(" on no path")[0]) if heard else []


@pytest.mark.parametrize(
    ("edges", "directed", "idle"),
    [
        pytest.param("s1 s2 1t", False, "2", id="dead end"),
        pytest.param("s1 1t t2", False, "2", id="beyond the sink"),
        pytest.param("s1 1t 12 23 31", False, "23", id="pendant cycle"),
        pytest.param("s1 1t 12 23 31", True, "23", id="directed pendant cycle"),
        pytest.param("s1 1t 23", False, "23", id="island"),
        pytest.param("s1 1t 22", False, "2", id="loop"),
        pytest.param("s1 1t s2 t2", True, "2", id="wrong way"),
        pytest.param("s1 12 2t 23 31", True, "3", id="feedback"),
        pytest.param("s1 s2 1t 2t 13 23 34 41 42", True, "", id="either way round"),
        pytest.param("s1 s2 13 14 23 24 35 46 57 67 73 74 5t 6t", True, "", id="two cycles"),
        pytest.param("s1 12 2t 1t", False, "", id="detour"),
    ],
)
def test_a_component_on_no_path_is_named_once(edges, directed, idle):
    nodes = sorted(set(edges) - set("st "))
    assert named_as_idle(map(tuple, edges.split()), nodes, directed) == list(idle)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_the_components_on_no_path_are_those_that_a_list_of_all_paths_lacks(kind):
    random = Random(0)
    for _ in range(1500):
        nodes, graph = [*"abcdefghij"][: random.randint(1, 10)], kind()
        graph.add_nodes_from([*nodes, "s", "t"])
        while not nx.has_path(graph, "s", "t") or random.random() < 0.8:
            graph.add_edge(*random.choices(list(graph), k=2))
        on_paths = {node for path in nx.all_simple_paths(graph, "s", "t") for node in path}
        assert named_as_idle(graph, nodes) == sorted(set(nodes) - on_paths), graph.edges


@pytest.mark.parametrize("directed", [False, True])
def test_a_long_pendant_cycle_is_counted_in_full(directed):
    edges = [("s", 0), (0, "t"), *pairwise([*range(2000), 0])]
    with pytest.warns(npi.NPIWarning, match="components 1, 2, .*, 50 and 1,949 more lie"):
        npi.Network(edges, {"A": range(2000)}, directed=directed)


def test_layers_in_series_are_the_same_system_either_way():
    layers = [[(i, j) for j in range(36)] for i in range(2)]
    edges = [edge for pair in pairwise([["s"], *layers, ["t"]]) for edge in product(*pair)]
    network = npi.Network(edges, {"A": layers[0] + layers[1]}, directed=True)
    series, tests = npi.VotingSeries([1, 1], {"A": [36, 36]}), {"A": (300, 299)}
    failure = series.failure_bounds(tests, exact=True)
    assert failure.upper < 1e-40
    assert network.failure_bounds(tests, exact=True) == failure
    assert_close(network.failure_bounds(tests), failure, 1e-12)


def test_a_grid_of_36_has_the_shortest_paths_and_cuts_that_it_should():
    table = grid(6).signature().table
    states = {
        index: 1 / np.prod([oracles.comb(12, x) for x in index]) for index in np.ndindex(13, 13, 13)
    }
    assert_close(table[2, 2, 2], 6 * states[2, 2, 2])  # the six rows
    assert not any(table[index] for index in states if sum(index) < 6)
    # The least cuts are the ways to walk a king from the top row to the bottom in six squares.
    moves = np.eye(6) + np.eye(6, k=1) + np.eye(6, k=-1)
    cuts = sum(round((1 - table[i]) / share) for i, share in states.items() if sum(i) == 30)
    assert cuts == np.linalg.matrix_power(moves, 5).sum()


def test_an_entry_next_to_1_keeps_its_distance_from_it():
    signature, tests = npi.SurvivalSignature(["A"], [0, 0.999999999999999]), {"A": (5, 5)}
    assert signature.failure_bounds(tests, exact=True).lower == Fraction(1, 10**15)
    assert_close(signature.failure_bounds(tests).lower, 1e-15)


def test_a_diagram_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(frontier, "MOST_WIDTH", 20)
    with pytest.raises(npi.TooLargeError, match="limit of 20 states"):
        grid(6).signature()


@pytest.mark.parametrize(
    ("edges", "types", "message"),
    [
        (["s1"], "1", "sink 't'"),
        (["s1", "2t"], "12", "no path from the source 's' reaches the sink 't'"),
        (["1t"], "1", "source 's' is in no edge"),
        (["s1", "1A", "At"], "1", "'A' has no type, .* there is a type 'A' already"),
        (["s1", "1t"], "12", "'2', which is in no edge"),
        (["s1", "1t"], "11", "already"),
        (["s1", "1t"], "1s", "never fail"),
        (["s1t"], "1", "edge 1 must join two nodes"),
    ],
)
def test_mistakes_in_a_network_are_named(edges, types, message):
    with pytest.raises(ValueError, match=message):
        npi.Network(map(tuple, edges), {"A": list(types)})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([0, 0.6, 0.5, 1], "not monotone: it falls from 0.6 at A = 1 to 0.5 at A = 2"),
        ([0, np.nan, 1], "not nan at A = 1"),
        ([0, "half", 1], "not 'half' at A = 1"),
        ([0, 2], "from 0 to 1"),
        ([[0, 1]], "an axis for each"),
    ],
)
def test_mistakes_in_a_signature_are_named(table, message):
    with pytest.raises(ValueError, match=message):
        npi.SurvivalSignature(["A"], table)
