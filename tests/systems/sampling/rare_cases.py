"""Systems whose failures are rare, or hard to sample, but which the exact engine still solves."""

from itertools import product
from random import Random

import npi_fast as npi


def groups_tree(outer, groups, known=None):
    """The top joins gates, each of which needs all of its groups: (type, components) to fail."""
    gates, types = {}, {}
    for number, group in enumerate(groups):
        events = []
        for name, count in group:
            events += (own := [f"{name}.{number}.{i}" for i in range(count)])
            types.setdefault(name, []).extend(own)
        gates[f"g{number}"] = ("and", events)
    gates["top"] = (outer, [*gates, *([known] if known else [])])
    return npi.FaultTree(gates, types), types


def alike(built, counts, **others):
    system, types = built
    return system, dict.fromkeys(types, counts) | others


def grid(rows, columns, types):
    edges = [("s", (i, 0)) for i in range(rows)] + [((i, columns - 1), "t") for i in range(rows)]
    cells = [*product(range(rows), range(columns))]
    edges += [((i, j), (i + 1, j)) for i, j in cells if i + 1 < rows]
    edges += [((i, j), (i, j + 1)) for i, j in cells if j + 1 < columns]
    members = {f"T{t}": [x for x in cells if (x[0] + 2 * x[1]) % types == t] for t in range(types)}
    return npi.Network(edges, members), members


def product_of_sums(factors, terms, size):
    gates, types = {"top": ("and", [f"f{i}" for i in range(factors)])}, {}
    for i in range(factors):
        gates[f"f{i}"] = ("or", [f"g{i}.{j}" for j in range(terms)])
        for j in range(terms):
            types[f"T{i}.{j}"] = [f"e{i}.{j}.{k}" for k in range(size)]
            gates[f"g{i}.{j}"] = ("and", types[f"T{i}.{j}"])
    return npi.FaultTree(gates, types), types


def redundant_tree(seed):
    """Random, with 24 to 48 events in 3 to 8 types, and mostly gates that need several to fail."""
    random = Random(seed)
    events = [f"e{i}" for i in range(random.randint(24, 48))]
    unused, gates = [*events], {}
    while len(unused) > 1:
        inputs, unused = unused[: (count := random.randint(2, 4))], unused[count:]
        inputs = [*dict.fromkeys(inputs + random.sample(events, random.random() < 0.3))]
        kind = random.choice(["and", "and", "or", 2])
        gates[name := f"g{len(gates)}"] = (kind, inputs)
        unused.append(name)
    types, count = {}, random.randint(3, 8)
    for event in events:
        types.setdefault(f"T{random.randrange(count)}", []).append(event)
    sizes = {name: random.choice([20, 100, 1000]) for name in types}
    tests = {name: (n, n - random.randint(0, 3)) for name, n in sizes.items()}
    return npi.FaultTree(gates, types), tests


def _hidden(types, size, chance):
    """At the types' means the known event is all that shows; but the group is as likely."""
    built = groups_tree("or", [[(f"T{t}", size) for t in range(types)]], "power")
    return alike(built, (100, 99), power=npi.Known(failure=chance))


RARE = {
    "eight in parallel": lambda: alike(groups_tree("or", [[("A", 8)]]), (100, 99)),
    "forty in parallel": lambda: alike(groups_tree("or", [[("A", 40)]]), (100, 99)),
    "hidden group": lambda: _hidden(1, 12, 1e-15),
    "hidden group of four types": lambda: _hidden(4, 4, 1e-24),
    "100 groups in series": lambda: alike(
        groups_tree("or", [[(f"T{t}", 8)] for t in range(100)]), (100, 99)
    ),
    "300 pairs in series": lambda: alike(
        groups_tree("or", [[(f"T{t}", 2)] for t in range(300)]), (10**6, 10**6 - 1)
    ),
    "30 groups of three types": lambda: alike(
        groups_tree("or", [[(f"T{t}.{u}", 4) for u in range(3)] for t in range(30)]), (100, 99)
    ),
    "60 pairs in parallel": lambda: alike(
        groups_tree("and", [[(f"T{t}", 2)] for t in range(60)]), (10, 9)
    ),
    "product of sums": lambda: alike(product_of_sums(3, 20, 6), (100, 99)),
    "grid": lambda: alike(grid(7, 7, 3), (1000, 999)),
    "sharp vote": lambda: (npi.VotingSeries([700], {"A": [1000]}), {"A": (100, 99)}),
    "sharp vote of two types": lambda: (
        npi.VotingSeries([300], {"A": [200], "B": [200]}),
        {"A": (100, 99), "B": (60, 59)},
    ),
}
