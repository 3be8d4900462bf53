"""Time at ten times the size."""

from functools import partial

import pytest

import npi_fast as npi
from bench import workloads
from bench.report import Ratio, duration


def window(size):
    axis = range(size // 2, size // 2 + 300)
    return partial(npi.grid, n=size, s=axis, m=size, k=axis, threads=1)


def slab(n):
    return partial(npi.grid, n=n, m=1000, out=npi.grid(n=n, m=1000), threads=1)


def searches(count):
    m, k, p, failures = workloads.searches(count)
    return partial(npi.min_tests, m, k, p, failures=failures, threads=1)


def central(limit, count=100_000):
    return partial(npi.lower, *workloads.points(limit, count, central=True), threads=1)


JOBS = {
    "Points: 100,000 of them, then 10 times as many": lambda scale: central(1000, 100_000 * scale),
    "Central points: limit 1,000, then 10,000": lambda scale: central(1000 * scale),
    "Central points: limit 10,000, then 100,000": lambda scale: central(10_000 * scale),
    "Slab into `out`, m = 1,000: n = 5,000, then 50,000": lambda scale: slab(5000 * scale),
    "300 × 300 window: n = m = 1e6, then 1e7": lambda scale: window(10**6 * scale),
    "`min_tests`: 10,000 searches, then 10 times as many": lambda scale: searches(10_000 * scale),
    "`exact.lower`, central: n = m = 10,000, then 100,000": lambda scale: partial(
        npi.exact.lower, 10_000 * scale, 5000 * scale, 10_000 * scale, 5000 * scale + 9
    ),
}


@pytest.mark.parametrize("name", JOBS)
def test_ten_times_the_size(name, race, record):
    large, small = race(JOBS[name](10), JOBS[name](1), rounds=5)
    record("growth", Ratio(name, duration(large), f"the smaller, {duration(small)}", large / small))
