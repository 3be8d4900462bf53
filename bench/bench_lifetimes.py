"""Survival curves, of a type and of systems."""

import tracemalloc
from functools import partial
from itertools import pairwise
from random import Random

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from scipy import stats

import npi_fast as npi
from bench.bench_trees import in_threes, plant, ratio
from bench.report import Ratio, duration


def sample(size, seed=0):
    """Unsorted times, half of them censored."""
    random = np.random.default_rng(seed)
    return 1000 * random.weibull(1.5, size), random.random(size) < 0.5


def curves(times, censored, m=1, k=1):
    data = npi.Lifetimes(times, censored)
    return data.survival(data.times, m, k)


def by_scipy(times, censored):
    return stats.ecdf(stats.CensoredData.right_censored(times, censored)).sf


def by_lifelines(times, censored):
    return KaplanMeierFitter().fit(times, ~censored)


def against_the_faster(work, ours, *peers):
    best, name = min(zip(peers, ("SciPy's ecdf", "lifelines"), strict=True))
    return Ratio(work, duration(ours), f"{name}, {duration(best)}", best / ours, 5)


@pytest.mark.parametrize("kind", ["all different", "in whole hours"])
def test_one_future_unit(kind, race, record):
    times, censored = sample(10**6)
    times = times if kind == "all different" else np.rint(times)
    found = race(*(partial(x, times, censored) for x in (curves, by_scipy, by_lifelines)))
    record("lifetimes", against_the_faster(f"Both curves from a million times, {kind}", *found))


def test_unsorted_questions(race, record):
    times, censored = sample(10**6)
    found = race(
        lambda: npi.Lifetimes(times, censored).survival(times),
        lambda: by_scipy(times, censored).evaluate(times),
        lambda: by_lifelines(times, censored).predict(times),
        rounds=5,
    )
    record("lifetimes", against_the_faster("The first, then read at a million unsorted t", *found))


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_ten_times_the_units(race, record):
    jobs = [partial(curves, *sample(size), 10, 8) for size in (10**5, 10**4)]
    large, small = race(*jobs, rounds=15)
    work = "8 of 10 at every observed time: 1e4 units, then 1e5"
    record("lifetimes", ratio(work, large, "the smaller", small, 15))
    large, small = (peak_bytes(job) / 2**20 for job in jobs)
    sizes = f"{large:.3g} MiB", f"the smaller, {small:.3g} MiB"
    record("lifetimes", Ratio("The same, its peak of memory", *sizes, large / small, at_most=10.5))


def bridge():
    edges = [("s", 1), ("s", 2), (1, 3), (2, 3), (1, 4), (2, 5), (3, 4), (3, 5), (4, "t"), (5, "t")]
    return npi.Network(edges, {"A": [1, 2, 3], "B": [4, 5]})


def tangle():
    random, events = Random(0), [f"e{i}" for i in range(48)]
    cuts = {f"g{i}": ("and", random.sample(events, 3)) for i in range(22)}
    used = [*dict.fromkeys(x for _, inputs in cuts.values() for x in inputs)]
    return npi.FaultTree(
        {"top": ("or", [*cuts]), **cuts}, {x: used[i::5] for i, x in enumerate("ABCDE")}
    )


def one_type(m, k):
    return npi.FaultTree({"top": (m - k + 1, range(m))}, {"A": range(m)})


SYSTEMS = {
    "a bridge of two types": bridge,
    "the bridge, with 100,000 lifetimes of each": bridge,
    "three voting subsystems that share three types": lambda: npi.VotingSeries(
        k=[1, 2, 3], counts={"A": [2, 2, 4], "B": [2, 2, 0], "C": [2, 2, 2]}
    ),
    "a vote, 2 of 3": lambda: npi.VotingSeries(k=[2], counts={"A": [3]}),
    "a vote, 150 of 300": lambda: npi.VotingSeries(k=[150], counts={"A": [300]}),
    "a plant of 300 events, in types of three": lambda: npi.FaultTree(
        plant(300), in_threes([f"e{i}" for i in range(300)])
    ),
    "a tree with five types spread all over it": tangle,
    "a gate, 50 of 100": partial(one_type, 100, 50),
    "a network of 3,000 of one type in series": lambda: npi.Network(
        [*pairwise(["s", *range(3000), "t"])], {"A": range(3000)}
    ),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_curve_of_a_system(name, race, record):
    """The structure is analysed before either is timed, and no two times give the same case."""
    system = SYSTEMS[name]()
    size = 100_000 if "100,000" in name else 2000
    columns = {kind: sample(size, seed) for seed, kind in enumerate(system._types)}
    t = np.sort(next(iter(columns.values()))[0])[:: size // 1000]
    lifetimes = {kind: npi.Lifetimes(*x) for kind, x in columns.items()}
    counts = {
        kind: (size, size - np.searchsorted(np.sort(x), t, "right"))
        for kind, (x, _) in columns.items()
    }
    ours, theirs = race(partial(system.bounds, lifetimes, t=t), partial(system.bounds, counts))
    record("lifetimes", ratio(f"1,000 times: {name}", ours, "counts", theirs, 3))
