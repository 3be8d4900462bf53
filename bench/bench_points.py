from functools import partial

import numpy as np
import pytest

import npi_fast as npi
from bench import peers, workloads
from bench.report import Ratio, duration

COUNT = 200_000
lower = partial(npi.lower, threads=1)


@pytest.mark.parametrize("name", workloads.POINTS)
def test_beside_the_faster_peer(name, race, record):
    cases = workloads.POINTS[name](COUNT)
    # SciPy can take 70 µs a point, so beyond the first workload it gets a part of the batch.
    rivals = {"SciPy": (peers.scipy_lower, COUNT if name == "limit 100" else 1000)}
    if peers.HAVE_R:
        rivals["phyper"] = (peers.phyper_lower, COUNT)
    for peer, _ in rivals.values():
        np.testing.assert_allclose(lower(*cases[:, :1000]), peer(*cases[:, :1000]), 1e-7, 1e-290)
    calls = [partial(peer, *cases[:, :count]) for peer, count in rivals.values()]
    ours, *times = race(partial(lower, *cases), *calls, rounds=20, repeats=2)
    each = {
        peer: seconds / count
        for (peer, (_, count)), seconds in zip(rivals.items(), times, strict=True)
    }
    shown = "; ".join(f"{peer}, {duration(each[peer])}" for peer in sorted(each, key=each.get))
    ratio = min(each.values()) / (ours / COUNT)
    record(
        "speed",
        Ratio(f"Points, {name}", duration(ours / COUNT), shown, ratio, at_least=10),
    )


@pytest.mark.parametrize("exponent", [9, 15])
def test_vast_sizes(exponent, race, record):
    vast, base = (workloads.points(10**limit, COUNT, central=True) for limit in (exponent, 5))
    ours, own = race(partial(lower, *vast), partial(lower, *base))
    peer = f"ours at 100,000, {duration(own / COUNT)}"
    record(
        "speed",
        Ratio(
            f"Points, limit 1e{exponent}, central",
            duration(ours / COUNT),
            peer,
            ours / own,
            at_most=3,
        ),
    )


def test_other_bounds_and_orders(race, record):
    parts = [draw(COUNT // 5) for draw in workloads.POINTS.values()]
    grouped = np.concatenate(parts, axis=1)
    shuffled = np.ascontiguousarray(grouped[:, np.random.default_rng(0).permutation(COUNT)])
    by_size = np.ascontiguousarray(grouped[:, np.argsort(grouped[0] + grouped[2])])
    variants = {
        "shuffled together": partial(lower, *shuffled),
        "sorted by n + m": partial(lower, *by_size),
        "`log=True`": partial(lower, *grouped, log=True),
        "as float64": partial(lower, *grouped.astype(float)),
    }
    for name in ("upper", "lower_failure", "upper_failure"):
        variants[f"`{name}`"] = partial(getattr(npi, name), *grouped, threads=1)
    plain, *times = race(partial(lower, *grouped), *variants.values(), rounds=15)
    for name, seconds in zip(variants, times, strict=True):
        peer = f"`lower`, one after another, {duration(plain / COUNT)}"
        record(
            "variants",
            Ratio(f"The five workloads, {name}", duration(seconds / COUNT), peer, seconds / plain),
        )


def test_both_bounds(race, record):
    cases = workloads.POINTS["limit 100"](
        COUNT
    )  # the cheapest sums, so the second bound shows most
    ours, one = race(partial(npi.bounds, *cases, threads=1), partial(lower, *cases), rounds=40)
    peer = f"`lower`, {duration(one / COUNT)}"
    record(
        "speed",
        Ratio("`bounds`, points, limit 100", duration(ours / COUNT), peer, ours / one, at_most=1.3),
    )


def test_one_scalar_call(race, record):
    def repeated(function, times):
        return lambda: [function(20, 18, 10, 8) for _ in range(times)]

    ours, scipy = race(repeated(npi.lower, 5000), repeated(peers.scipy_lower, 200), rounds=25)
    ours, scipy = ours / 5000, scipy / 200
    record(
        "speed",
        Ratio(
            "One scalar call",
            duration(ours),
            f"SciPy, {duration(scipy)}",
            scipy / ours,
            at_least=20,
        ),
    )


@pytest.mark.skipif(not peers.HAVE_R, reason=peers.NO_R)
def test_min_tests(race, record):
    m, k, p, failures = workloads.searches(50_000)
    search = partial(npi.min_tests, m, k, p, failures=failures, threads=1)
    bisect = partial(peers.phyper_min_tests, m, k, p, failures)
    assert abs(search() - bisect()).max() <= 1  # the peer misses ties by one
    ours, theirs = race(search, bisect)
    peer = f"bisection on phyper, {duration(theirs / m.size)}"
    record(
        "speed",
        Ratio("`min_tests`", duration(ours / m.size), peer, theirs / ours, at_least=15),
    )
