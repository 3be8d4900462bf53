"""Grids of many shapes beside `out.fill`. A row gives the slowest of the four bounds."""

from functools import partial

import numpy as np
import pytest

import npi_fast as npi
from bench import workloads
from bench.report import Ratio, duration
from bench.timing import best_times
from npi_fast.core.results import BOUNDS

_generator = np.random.default_rng(0)
some = partial(workloads.scattered, _generator)

# The axes, and the targets for plain values and for logarithms.
SHAPES = {
    "Slab, n = m = 500": ({"n": 500, "m": 500}, 3.5, None),
    "Slab, n = m = 2,000": ({"n": 2000, "m": 2000}, 2.5, 9.5),
    "Slab, n = m = 3,000": ({"n": 3000, "m": 3000}, 2.5, 9.5),
    "n 1:100 × m 1:50": ({"n": range(1, 101), "m": range(1, 51)}, 2.5, 9.5),
    "n 1:2000 × failures 0:5 × m 1:100 × spares 0:5": (
        {"n": range(1, 2001), "failures": range(6), "m": range(1, 101), "spares": range(6)},
        5,
        12,
    ),
    "m 1:8000; 5 scattered n, failures and spares": (
        {
            "n": some(5, 50, 20_000),
            "failures": some(5, 0, 50),
            "m": range(1, 8001),
            "spares": some(5, 0, 100),
        },
        6,
        13,
    ),
    "n 1:4000; 10 scattered failures, m and k": (
        {
            "n": range(1, 4001),
            "failures": some(10, 0, 100),
            "m": some(10, 300, 800),
            "k": some(10, 1, 300),
        },
        6,
        13,
    ),
    "n 1:2500 × m 1:2000, at 3 failures and k = 50": (
        {"n": range(1, 2501), "failures": 3, "m": range(1, 2001), "k": 50},
        6,
        13,
    ),
    "n 1:1000000 alone": ({"n": range(1, 10**6 + 1), "failures": 3, "m": 1000, "k": 990}, 6, 13),
    "n 4000:1; 8 scattered s, m and spares": (
        {
            "n": range(4000, 0, -1),
            "s": some(8, 0, 2000),
            "m": some(8, 300, 800),
            "spares": some(8, 0, 300),
        },
        6,
        13,
    ),
    "k 0:4000; 10 scattered n, s and m": (
        {
            "n": some(10, 10**5, 10**6),
            "s": some(10, 0, 10**5),
            "m": some(10, 4000, 5000),
            "k": range(4001),
        },
        6,
        13,
    ),
    "4,000 n from 1e12; 10 scattered s, m and k": (
        {
            "n": range(10**12, 10**12 + 4000),
            "s": some(10, 5 * 10**11, 5 * 10**11 + 10**6),
            "m": some(10, 10**12, 10**12 + 10**6),
            "k": some(10, 5 * 10**11, 5 * 10**11 + 10**6),
        },
        6,
        13,
    ),
    "4,000 n up to 1e15; 10 scattered s, m to 100 and k": (
        {
            "n": range(10**15 - 3999, 10**15 + 1),
            "s": some(10, 10**14, 9 * 10**14),
            "m": some(10, 50, 100),
            "k": some(10, 1, 50),
        },
        6,
        13,
    ),
}
RANDOM_SHAPES = 60


def calls(axes, **options):
    """One for each bound, and their output."""
    out = npi.grid(**axes, **options)
    return [
        partial(npi.grid, **axes, **options, bound=bound, out=out, threads=1) for bound in BOUNDS
    ], out


def beside_fill(name, seconds, fill, cells, target):
    peer = f"`out.fill`, {duration(fill / cells)}"
    return Ratio(name, duration(seconds / cells), peer, seconds / fill, at_most=target)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("log", [False, True])
def test_beside_fill(name, log, race, record):
    axes, *targets = SHAPES[name]
    bounds, out = calls(axes, log=log)
    *times, fill = race(*bounds, partial(out.fill, 0.5), repeats=40 if out.size < 10**6 else 3)
    record("logs" if log else "grids", beside_fill(name, max(times), fill, out.size, targets[log]))


@pytest.mark.parametrize("log", [False, True])
def test_random_shapes(log, record, remark, request):
    seed = request.config.getoption("--seed")
    generator, rows = np.random.default_rng(seed), []
    for number in range(RANDOM_SHAPES):
        axes = workloads.random_grid(generator)
        bounds, out = calls(axes, log=log)
        seconds, fill = best_times(
            [bounds[number % 4], partial(out.fill, 0.5)], rounds=5, repeats=3
        )
        rows.append((seconds / fill, seconds, fill, out.size, number, axes))
    rows.sort()
    for rank, (_, *figures, _, _) in (("median", rows[RANDOM_SHAPES // 2]), ("worst", rows[-1])):
        name = f"{RANDOM_SHAPES} random shapes: the {rank}"
        record("logs" if log else "grids", beside_fill(name, *figures, 13 if log else 6))
    remark(f"The worst shape of seed {seed}{' in logs' * log}: {workloads.describe(rows[-1][-1])}")


def test_float32(record):
    rows = []
    for axes, *_ in SHAPES.values():
        (single, *_), out = calls(axes, dtype="float32")
        times = best_times([single, calls(axes)[0][0]], rounds=9, repeats=3)
        rows.append((times[0] / times[1], *times, out.size))
    ratio, single, double, cells = max(rows)
    peer = f"`float64`, {duration(double / cells)}"
    record(
        "grids",
        Ratio(
            "`float32`: the worst of the named shapes",
            duration(single / cells),
            peer,
            ratio,
            at_most=1.1,
        ),
    )


def beside_points(axes):
    """Seconds a cell as a grid, and as points that lie ready in memory."""
    (compute, *_), out = calls(axes)
    values = np.meshgrid(*(np.array(axis) for axis in axes.values()), indexing="ij")
    points = partial(
        npi.lower, **dict(zip(axes, values, strict=True)), invalid="nan", out=out, threads=1
    )
    return [seconds / out.size for seconds in best_times([compute, points], rounds=7, repeats=2)]


def row_beside_points(name, ours, points):
    return Ratio(
        name, duration(ours), f"its cells as points, {duration(points)}", ours / points, at_most=1
    )


@pytest.mark.parametrize("step", [2, 10, 50])
def test_a_constant_step(step, record):
    axes = SHAPES["n 1:4000; 10 scattered failures, m and k"][0] | {
        "n": range(100, 1000 * step, step)
    }
    record(
        "grids",
        row_beside_points(f"1,000 n in steps of {step}; the rest scattered", *beside_points(axes)),
    )


def test_no_grid_is_slower_than_points(record, request):
    generator = np.random.default_rng(request.config.getoption("--seed"))
    times = [beside_points(workloads.any_grid(generator)) for _ in range(RANDOM_SHAPES)]
    worst = max(times, key=lambda pair: pair[0] / pair[1])
    record(
        "grids", row_beside_points(f"{RANDOM_SHAPES} small or scattered shapes: the worst", *worst)
    )
