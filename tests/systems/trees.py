"""Random systems for the tests, with their states listed."""

import warnings
from collections import Counter
from fractions import Fraction
from functools import partial
from itertools import product
from random import Random
from typing import NamedTuple

import networkx as nx

import npi_fast as npi
from npi_fast.systems.bdd.compiler import ProgramChooser
from npi_fast.systems.bdd.programs import Mix, level_types
from tests.systems import oracles, tree_oracles


def as_tests(data):
    return {
        name: npi.Known(failure=float(x)) if isinstance(x, Fraction) else x
        for name, x in data.items()
    }


class Case(NamedTuple):
    system: object
    types: dict
    data: dict
    states: dict

    @property
    def tests(self):
        return as_tests(self.data)

    def failure(self, **forced):
        return tree_oracles.failure(self.states, self.types, self.data, **forced)


def random_case(seed, most_events=8):
    """Every third tree may have "not" and "xor" gates, with known probabilities where it must."""
    random = Random(seed)
    gates, types = tree_oracles.random_tree(random, most_events, coherent=seed % 3 > 0)
    events = [event for members in types.values() for event in members]
    states = tree_oracles.failing_states(partial(tree_oracles.occurs, gates, "top"), events)
    helpful = tree_oracles.helpful_failures(states, events)
    known = [name for name, members in types.items() if helpful.intersection(members)]
    return Case(
        npi.FaultTree(gates, types), types, tree_oracles.random_data(random, types, known), states
    )


def series_case(k, counts, data):
    types = {
        name: [(part, name, i) for part, m in enumerate(row) for i in range(m)]
        for name, row in counts.items()
    }
    parts = [x for members in types.values() for x in members]

    def fails(failed):
        working = Counter(x[0] for x in parts if x not in failed)
        return any(working[part] < needed for part, needed in enumerate(k))

    states = tree_oracles.failing_states(fails, parts)
    return Case(npi.VotingSeries(k=k, counts=counts), types, data, states)


def random_series(seed):
    random = Random(seed)
    while True:
        k, counts, _ = oracles.random_series(random, 3, 3, 2)
        if 0 < sum(map(sum, counts.values())) <= 8:
            return series_case(k, counts, tree_oracles.random_data(random, counts))


def random_network(seed, most_nodes=7):
    """Some of its nodes are of no listed type."""
    random, graph = Random(seed), nx.empty_graph(["s", "t"])
    nodes = [f"n{i}" for i in range(random.randint(1, most_nodes))]
    while not nx.has_path(graph, "s", "t"):
        graph = nx.empty_graph(["s", "t", *nodes], nx.DiGraph if seed % 2 else nx.Graph)
        pairs = product(["s", *nodes], [*nodes, "t"])
        graph.add_edges_from(x for x in pairs if x != ("s", "t") and random.random() < 0.3)
    types = {}
    for node in nodes:
        types.setdefault(random.choice(["A", "A", "B", node]), []).append(node)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", npi.NPIWarning)  # of nodes on no path
        network = npi.Network(graph, {name: types[name] for name in "AB" if name in types})
    states = tree_oracles.failing_states(
        lambda failed: not nx.has_path(nx.restricted_view(graph, failed, []), "s", "t"), nodes
    )
    return Case(network, types, tree_oracles.random_data(random, types), states)


def force_method(monkeypatch, method):
    """Take the dependent types by "urns", by quadrature ("rules"), or "mixed"; None leaves the choice."""

    def program(chooser, dependent):
        present = level_types(chooser.search.bdd, chooser.types, dependent).tolist()
        totals = {kind: present.count(kind) for kind in dependent if present.count(kind) > 1}
        by_quadrature = dict(
            [*totals.items()][:: 2 if method == "mixed" else 1] if method != "urns" else []
        )
        by_urn = {*totals} - {*by_quadrature}
        orderings = chooser._orderings(by_urn)[:: -1 if len(dependent) % 2 else 1]
        return chooser._by_urns(orderings, Mix(by_urn, by_quadrature), 10**6)

    if method:
        monkeypatch.setattr(ProgramChooser, "program", program)
        monkeypatch.setattr(
            ProgramChooser, "with_fewer_quadratures", lambda _, program, *__: program
        )


METHODS = [None, "urns", "rules", "mixed"]
