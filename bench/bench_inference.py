import math
from functools import partial

import numpy as np
import pytest
from scipy import optimize, stats

import npi_fast as npi
from bench import workloads
from bench.report import Ratio, duration
from tests.inference_oracles import ExtremeOutcomes

COUNT = 100_000
PEER_COUNT = 300  # the peers take a part of the batch
CUTOFF = float(-(stats.norm.ppf(0.95) ** 2) / 2)


def row(work, ours, peer, theirs):
    ours, theirs = ours / COUNT, theirs / PEER_COUNT
    return Ratio(work, duration(ours), f"{peer}, {duration(theirs)}", theirs / ours, at_least=50)


def brentq_limits(failures, trials):
    """For a series system in which every component has both failed and worked."""
    pairs = [(n - y, n) for y, n in zip(failures, trials, strict=True)]

    def excess(at):
        return sum(x * math.log1p(-at / x) - n * math.log1p(-at / n) for x, n in pairs) - CUTOFF

    edge = min(x for x, _ in pairs) * (1 - 1e-12)
    roots = optimize.brentq(excess, -100 * max(trials), 0), 0, optimize.brentq(excess, 0, edge)
    return [1 - math.prod((x - at) / (n - at) for x, n in pairs) for at in roots]


@pytest.mark.filterwarnings("ignore:with few failures")
def test_support_limits(race, record):
    generator = np.random.default_rng(0)
    trials = generator.integers(2, 1001, (COUNT, 4))
    failures = generator.integers(1, trials)
    some = list(zip(failures[:PEER_COUNT].tolist(), trials[:PEER_COUNT].tolist(), strict=True))
    batch = partial(npi.support_limits, failures, trials, threads=1)

    def loop():
        return [brentq_limits(*system) for system in some]

    np.testing.assert_allclose(np.transpose(batch())[:PEER_COUNT], loop(), rtol=1e-9)
    ours, theirs = race(batch, loop)
    record("inference", row("`support_limits`, 4 components", ours, "a loop over brentq", theirs))


@pytest.mark.filterwarnings("ignore:with few failures", "ignore:Values in x were outside bounds")
@pytest.mark.parametrize(
    ("failures", "trials", "system"),
    [
        ([1, 2], [10, 15], "series"),
        ([1, 2, 1, 3], [20] * 4, "series"),
        ([0, 0, 0, 2, 0, 0, 1, 2, 2], [1, 1, 1, 2, 1, 2, 2, 2, 2], "parallel"),
    ],
)
def test_buehler(failures, trials, system, race, record):
    proven = partial(npi.buehler_upper, failures, trials, system=system)

    def searched():
        outcomes = np.moveaxis(np.indices(np.add(trials, 1)), 0, -1)
        ranks = npi.support_limits(outcomes, trials, system=system).upper
        extreme = ranks <= ranks[tuple(failures)] * (1 + 1e-12)
        return ExtremeOutcomes(extreme, system, "upper", 0.95).limit(np.random.default_rng(0), 6)

    np.testing.assert_allclose(proven(), searched(), rtol=1e-6)
    ours, theirs = race(proven, searched, rounds=3)
    work, peer = f"`buehler_upper`, {len(trials)} components", "SLSQP from 18 starts"
    record(
        "inference",
        Ratio(work, duration(ours), f"{peer}, {duration(theirs)}", theirs / ours, at_least=5),
    )


@pytest.mark.parametrize("prior", [(1, 1), (0.5, 0.5)])
def test_bayes(prior, race, record):
    cases = workloads.points(1000, COUNT)
    n, s, m, k = cases[:, :PEER_COUNT]
    batch = partial(npi.bayes, *cases, prior=prior, threads=1)
    peer = partial(stats.betabinom.sf, k - 1, m, s + prior[0], n - s + prior[1])
    np.testing.assert_allclose(
        batch()[:PEER_COUNT], peer(), atol=1e-9
    )  # the peer loses small tails
    ours, theirs = race(batch, peer)
    record("inference", row(f"`bayes`, prior {prior}", ours, "SciPy's betabinom.sf", theirs))
