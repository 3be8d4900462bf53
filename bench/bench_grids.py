import threading
from functools import partial

import numpy as np
import pytest

import npi_fast as npi
from bench import peers, workloads
from bench.report import Ratio, duration

GRIDS = {
    "Slab, n = m = 500": {"n": 500, "m": 500},
    "Slab, n = m = 3,000": {"n": 3000, "m": 3000},
    "Grid, n 1:100 × m 1:50": {"n": range(1, 101), "m": range(1, 51)},
}
FEW_NAME = "Grid, n 1:2000 × failures 0:5 × m 1:100 × spares 0:5"
FEW = {"n": range(1, 2001), "failures": range(6), "m": range(1, 101), "spares": range(6)}


def into_out(axes, threads=1):
    out = npi.grid(**axes)
    return partial(npi.grid, **axes, out=out, threads=threads), out


@pytest.mark.parametrize("name", list(GRIDS)[:2])
def test_beside_numpy(name, race, record):
    compute, out = into_out(GRIDS[name])
    slab = partial(peers.numpy_slab, **GRIDS[name])
    np.testing.assert_allclose(out[0, 1:, 0], slab(), 1e-9, 1e-290)
    ours, numpy = race(compute, slab, rounds=5, repeats=3)
    peer = f"NumPy, {duration(numpy / out.size)}"
    record(
        "speed",
        Ratio(name, duration(ours / out.size), peer, numpy / ours, at_least=30),
    )


@pytest.mark.skipif(not peers.HAVE_R, reason=peers.NO_R)
def test_few_failures_by_few_spares(race, record):
    compute, out = into_out(FEW)
    n, failures, m, spares = np.nonzero(~np.isnan(out))
    cells = (n + 1, n + 1 - failures, m + 1, m + 1 - spares)
    ours, theirs = race(compute, partial(peers.phyper_lower, *cells), rounds=4, repeats=2)
    peer = f"phyper, {duration(theirs / n.size)}"
    record(
        "speed",
        Ratio(FEW_NAME, duration(ours / n.size), peer, theirs / ours, at_least=50),
    )


def on_two_threads(first, second):
    def run():
        helper = threading.Thread(target=second)
        helper.start()
        first()
        helper.join()

    return run


def jobs_on_two_and_one(name):
    """Our job on two threads and on one; for a grid, then `out.fill` likewise."""
    if name.startswith("Points"):
        cases = workloads.points(1000, 2_000_000, central=True)
        return [partial(npi.lower, *cases, threads=threads) for threads in (2, 1)]
    compute, out = into_out({**GRIDS, FEW_NAME: FEW}[name])
    halves = (partial(half.fill, 0.5) for half in np.array_split(out.reshape(-1), 2))
    return [partial(compute, threads=2), compute, on_two_threads(*halves), partial(out.fill, 0.5)]


@pytest.mark.parametrize("name", ["Points, limit 1,000, central", FEW_NAME, *list(GRIDS)[1:]])
def test_two_threads(name, race, record):
    half = partial(peers.arithmetic, 200_000)
    loops = on_two_threads(half, half), partial(peers.arithmetic, 400_000)
    times = race(*jobs_on_two_and_one(name), *loops, rounds=12, repeats=2)
    ours, *fill, loop = (one / two for two, one in zip(times[::2], times[1::2], strict=True))
    peer = f"an arithmetic loop, {loop:.2f}×" + "".join(
        f"; `out.fill`, {gain:.2f}×" for gain in fill
    )
    record(
        "speed",
        Ratio(f"{name}: gain from 2 threads", f"{ours:.2f}×", peer, ours / loop, at_least=0.85),
    )
