"""Allocation against plain Python, and how the time for a system grows."""

from collections import defaultdict
from functools import partial
from itertools import product
from math import comb, prod

import pytest

import npi_fast as npi
from bench.report import Ratio, duration

K, COUNTS = [1, 2, 3], {"A": [2, 2, 4], "B": [2, 2, 0], "C": [2, 2, 2]}
TESTS = {"A": (3, 3), "B": (3, 2), "C": (3, 1)}

pytestmark = pytest.mark.filterwarnings("ignore:a type was added")  # as on the slides


def plain_lower(counts):
    """Draw each type's total, split it over the subsystems, and convolve with counts capped at k."""
    joint = {(0,) * len(K): 1.0}
    for name, row in counts.items():
        (n, s), m = TESTS[name], sum(row)
        each = [
            comb(s + x - 1, x) * comb(n - s + m - x, m - x) / comb(n + m, n) / comb(m, x)
            for x in range(m + 1)
        ]
        own, grown = defaultdict(float), defaultdict(float)
        for split in product(*(range(size + 1) for size in row)):
            own[tuple(map(min, split, K))] += each[sum(split)] * prod(map(comb, row, split))
        for (old, p), (new, q) in product(joint.items(), own.items()):
            grown[tuple(map(min, map(int.__add__, old, new), K))] += p * q
        joint = grown
    return joint[tuple(K)]


def plain_greedy():
    counts = COUNTS
    for _ in range(18):
        options = [
            counts | {name: [m + (j == i) for j, m in enumerate(row)]}
            for i in range(len(K))
            for name, row in counts.items()
        ]
        counts = max(options, key=plain_lower)
    return counts


def allocated(method):
    return npi.allocate(npi.VotingSeries(K, COUNTS), TESTS, extra=18, method=method)


def test_greedy(race, record):
    assert allocated("greedy").system.counts == plain_greedy()
    ours, plain = race(partial(allocated, "greedy"), plain_greedy)
    peer = f"plain Python floats, {duration(plain)}"
    record("systems", Ratio("The slides' 18 greedy steps", duration(ours), peer, plain / ours, 50))


def test_optimum(race, record):
    assert allocated("optimal").proven_optimal
    (ours,) = race(partial(allocated, "optimal"), rounds=3)
    work = "The optimum for those 18, proven"
    record("systems", Ratio(work, duration(ours), "one minute", ours / 60, at_most=1))


def solving(k, counts):
    tests = dict.fromkeys(counts, (30, 28))
    return partial(npi.VotingSeries(k, counts).bounds, tests)


def slides(scale, k_scale):
    counts = {name: [m * scale for m in row] for name, row in COUNTS.items()}
    return solving([k * k_scale for k in K], counts)


def apart(parts):
    rows = [[3 * (i == j) for j in range(parts)] for i in range(parts)]
    return solving([4] * parts, {f"{t}{i}": row for i, row in enumerate(rows) for t in "AB"})


def grid(side):
    nodes = list(product(range(side), repeat=2))
    edges = [(a, b) for a in nodes for b in ((a[0] + 1, a[1]), (a[0], a[1] + 1)) if b in nodes]
    edges += [edge for i in range(side) for edge in (("s", (i, 0)), ((i, side - 1), "t"))]
    types = {name: nodes[i::3] for i, name in enumerate("ABC")}
    return lambda: npi.Network(edges, types).signature()


JOBS = {
    "The slides' system: 18 components, then 180": (partial(slides, k_scale=1), 1, 10),
    "The same, with each k ten times as large too": (lambda x: slides(x, x), 1, 10),
    "Subsystems that share no type: 10, then 100": (apart, 10, 100),
    "Subsystems that share one type: 100, then 1,000": (
        lambda parts: solving([2] * parts, {"A": [3] * parts}),
        100,
        1000,
    ),
    **{
        f"Signature of a grid in three types: {x} × {x}, then {x + 1} × {x + 1}": (grid, x, x + 1)
        for x in (5, 6, 7)
    },
}


@pytest.mark.parametrize("name", JOBS)
def test_growth(name, race, record):
    job, smaller, larger = JOBS[name]
    large, small = race(job(larger), job(smaller), rounds=3)
    record(
        "systems", Ratio(name, duration(large), f"the smaller, {duration(small)}", large / small)
    )
