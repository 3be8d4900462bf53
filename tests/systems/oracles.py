"""Systems by listing every state. Nothing here imports the code under test."""

from collections import Counter
from fractions import Fraction
from functools import cache
from itertools import combinations_with_replacement, product
from math import comb, prod

import networkx as nx
import numpy as np

SLIDES = {"k": [1, 2, 3], "counts": {"A": [2, 2, 4], "B": [2, 2, 0], "C": [2, 2, 2]}}
SLIDES_TESTS = {"A": (3, 3), "B": (3, 2), "C": (3, 1)}
FIGURE_EDGES = ["s1", "12", "13", "24", "34", "45", "46", "25", "36", "5t", "6t"]
FIGURE = {"edges": [*map(tuple, FIGURE_EDGES)], "types": {"A": [*"125"], "B": [*"346"]}}
FIGURE_NINTHS = [[0, 0, 0, 0], [0, 0, 1, 3], [0, 0, 4, 6], [9, 9, 9, 9]]


@cache
def state_chance(n, s, m, working):
    """Of one particular state of m components; s may be n + 1."""
    if s in (0, n + 1):
        return Fraction(working == (m if s else 0))
    paths = comb(s + working - 1, working) * comb(n - s + m - working, m - working)
    return Fraction(paths, comb(n + m, n) * comb(m, working))


def series_chance(k, counts, tests, upper=False):
    splits = []
    for name, row in counts.items():
        n, s = tests[name]
        splits.append(
            [
                (
                    split,
                    state_chance(n, s + upper, sum(row), sum(split)) * prod(map(comb, row, split)),
                )
                for split in product(*(range(m + 1) for m in row))
            ]
        )
    return sum(
        prod(chance for _, chance in choice)
        for choice in product(*splits)
        if all(sum(split[i] for split, _ in choice) >= needed for i, needed in enumerate(k))
    )


def network_signature(graph, types):
    nodes = [node for members in types.values() for node in members]
    ways = Counter()
    for state in product((0, 1), repeat=len(nodes)):
        up = {node for node, works in zip(nodes, state, strict=True) if works}
        index = tuple(len(up.intersection(members)) for members in types.values())
        ways[index] += nx.has_path(graph.subgraph(up | {"s", "t"}), "s", "t")
    totals = [len(members) for members in types.values()]
    table = np.empty([m + 1 for m in totals], object)
    for index, count in ways.items():
        table[index] = Fraction(count, prod(map(comb, totals, index)))
    return table


def signature_chance(table, tests, upper=False):
    return sum(
        share
        * prod(
            state_chance(n, s + upper, length - 1, working) * comb(length - 1, working)
            for (n, s), length, working in zip(tests.values(), table.shape, index, strict=True)
        )
        for index, share in np.ndenumerate(table)
    )


def allocations(k, counts, tests, costs, budget):
    """The cost and the lower probability of every allocation within a budget."""
    places = [(name, i) for name in counts for i in range(len(k))]
    for extra in range(int(budget // min(costs.values())) + 1):
        for chosen in combinations_with_replacement(places, extra):
            if (cost := sum(costs[name] for name, _ in chosen)) <= budget:
                grown = {name: list(row) for name, row in counts.items()}
                for name, i in chosen:
                    grown[name][i] += 1
                yield cost, series_chance(k, grown, tests)


def random_tests(random, names):
    return {name: (n := random.choice([0, 1, 3, 6, 40]), random.randint(0, n)) for name in names}


def random_series(random, most_types, most_parts, most_each):
    names, parts = "ABCD"[: random.randint(1, most_types)], random.randint(1, most_parts)
    counts = {name: [random.randint(0, most_each) for _ in range(parts)] for name in names}
    sizes = [sum(column) for column in zip(*counts.values(), strict=True)]
    k = [random.randint(min(m, random.random() < 0.9), m) for m in sizes]
    return k, counts, random_tests(random, names)
