"""The largest relative error by regime, against exact mode, over values above 1e-300."""

from functools import partial
from typing import NamedTuple

import gmpy2
import numpy as np
import pytest

import npi_fast as npi
from bench import peers, workloads
from npi_fast.exact import precise


class Errors(NamedTuple):
    regime: str
    cases: int
    errors: dict

    HEADER = ("Regime", "Cases", "npi-fast", "npi-fast, log", "phyper", "SciPy", "NumPy")

    def cells(self):
        errors = (self.errors.get(name) for name in self.HEADER[2:])
        return self.regime, f"{self.cases:,}", *("–" if x is None else f"{x:.1e}" for x in errors)


def largest_errors(cases, results):
    logs = [precise.log_probabilities(*case)[0] for case in cases.T.tolist()]
    with precise.working_precision():
        values = [gmpy2.exp(log) for log in logs]
        return {
            name: max(
                np.nan_to_num(float(abs((x - true) / true)), nan=np.inf)
                for x, true in zip(found.tolist(), logs if "log" in name else values, strict=True)
                if abs(true) > 1e-300
            )
            for name, found in results.items()
        }


# Past 1e9 a peer takes from a tenth of a second to hours for a point.
REGIMES = {name: (draw, 1500, True, True) for name, draw in workloads.POINTS.items()} | {
    "limit 100,000": (partial(workloads.points, 10**5), 1500, True, True),
    "limit 1e9, central": (partial(workloads.points, 10**9, central=True), 60, True, False),
    "limit 1e15, central": (partial(workloads.points, 10**15, central=True), 60, False, False),
}


@pytest.mark.parametrize("name", REGIMES)
def test_points(name, record):
    draw, count, with_r, with_scipy = REGIMES[name]
    cases = draw(count)
    results = {"npi-fast": npi.lower(*cases), "npi-fast, log": npi.lower(*cases, log=True)}
    if with_r and peers.HAVE_R:
        results["phyper"] = peers.phyper_lower(*cases)
    if with_scipy:
        results["SciPy"] = peers.scipy_lower(*cases)
    record("accuracy", Errors(f"Points, {name}", count, largest_errors(cases, results)))


MARCHES = {
    "n 50:100000, 50 failures, m = 10,000, 9 spares": {
        "n": range(50, 100_001),
        "failures": 50,
        "m": 10**4,
        "spares": 9,
    },
    "m 1000:100000, n = 5,000, s = 100, k = 1,000": {
        "n": 5000,
        "s": 100,
        "m": range(1000, 100_001),
        "k": 1000,
    },
    "100,000 n up to 1e15, 5 failures, m = 1e14, 2 spares": {
        "n": range(10**15 - 99_999, 10**15 + 1),
        "failures": 5,
        "m": 10**14,
        "spares": 2,
    },
}


@pytest.mark.parametrize("name", MARCHES)
def test_marches(name, record):
    axes = MARCHES[name]
    n, row, m, column = np.broadcast_arrays(*map(np.array, axes.values()))
    some = np.random.default_rng(0).integers(0, n.size, 1500)
    cases = np.array([n, row if "s" in axes else n - row, m, column if "k" in axes else m - column])
    results = {
        "npi-fast": npi.grid(**axes).ravel()[some],
        "npi-fast, log": npi.grid(**axes, log=True).ravel()[some],
    }
    record("accuracy", Errors(f"Grid, {name}", some.size, largest_errors(cases[:, some], results)))


@pytest.mark.parametrize(("n", "m"), [(500, 500), (3000, 3000), (199_950, 50)])
def test_slabs(n, m, record):
    s, k = np.random.default_rng(0).integers(1, (n + 1, m + 1), (1500, 2)).T
    results = {
        "npi-fast": npi.grid(n=n, m=m)[0, s, 0, k],
        "npi-fast, log": npi.grid(n=n, m=m, log=True)[0, s, 0, k],
        "NumPy": peers.numpy_slab(n, m)[s - 1, k],
    }
    cases = np.array(np.broadcast_arrays(n, s, m, k))
    record(
        "accuracy", Errors(f"Slab, n = {n:,}, m = {m:,}", s.size, largest_errors(cases, results))
    )
