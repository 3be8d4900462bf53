import math
from functools import reduce
from itertools import product

import numpy as np
import pytest
from scipy import stats

import npi_fast as npi
from tests.support import LARGEST, assert_close

SIDES = {"upper": npi.buehler_upper, "lower": npi.buehler_lower}


def outcomes_of(trials):
    return np.array(list(product(*(range(n + 1) for n in trials))))


def chances(trials, p):
    """A row for each row of p, and a column for each outcome."""
    each = [stats.binom.pmf(np.arange(n + 1), n, p[:, [i]]) for i, n in enumerate(trials)]
    return reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(p), -1), each)


def with_theta(theta, components, system, parts):
    """Component probabilities all over the surface where the system has this one."""
    shares = outcomes_of([parts] * (components - 1))
    shares = np.column_stack([shares, parts - shares.sum(axis=1)])
    shares = shares[shares[:, -1] >= 0] / parts
    return theta**shares if system == "parallel" else 1 - (1 - theta) ** shares


@pytest.mark.parametrize(
    ("y", "n", "expected"),
    [([0, 0], [10, 20], 0.2056718), ([1, 0], [10, 10], 0.3368477), ([1, 2], [10, 15], 0.4100768)],
)
def test_the_reference_values(y, n, expected):
    assert npi.buehler_upper(y, n, confidence=0.9) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("system", ["series", "parallel"])
def test_one_component_gives_clopper_pearson(system):
    y = np.arange(13)
    upper, lower = (limit(y[:, None], 12, system=system) for limit in SIDES.values())
    assert_close(upper, [*stats.beta.ppf(0.95, y[:-1] + 1, 12 - y[:-1]), 1], 1e-12)
    assert_close(lower, [0, *stats.beta.ppf(0.05, y[1:], 13 - y[1:])], 1e-12)
    poisson = stats.gamma.ppf(0.95, 4) / LARGEST
    assert_close(npi.buehler_upper(3, LARGEST, system=system), poisson, 1e-12)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(
    ("trials", "system", "confidence"),
    [
        ((3, 5), "series", 0.9),
        ((4, 4), "parallel", 0.95),
        ((2, 2, 3), "series", 0.8),
        ((2, 3), "parallel", 0.5),
    ],
)
def test_coverage_holds_and_is_reached(trials, system, confidence, side):
    limits = SIDES[side](outcomes_of(trials), trials, system=system, confidence=confidence)
    sign, count = (1 if side == "upper" else -1), len(trials)

    def least_coverage(p):
        theta = p.prod(axis=1) if system == "parallel" else 1 - (1 - p).prod(axis=1)
        return (chances(trials, p) * (sign * (limits - theta[:, None]) >= 0)).sum(axis=1).min()

    steps = 150 if count == 2 else 25
    assert least_coverage(outcomes_of([steps] * count) / steps) >= confidence - 1e-12
    # Coverage is least just past a limit, and every limit must use up all the risk there.
    for limit in set(limits) - {0, 1}:
        p = with_theta(limit * (1 + sign * 1e-9), count, system, 600 if count == 2 else 60)
        assert confidence - 1e-10 <= least_coverage(p) <= confidence + 1e-4


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("system", ["series", "parallel"])
@pytest.mark.parametrize(
    ("y", "n", "parts"),
    [([7, 60], [200, 200], 2000), ([1, 2, 1, 3], [20] * 4, 24), ([2, 9, 4], [6, 40, 15], 150)],
)
def test_the_maximum_is_global_at_the_stated_sizes(y, n, parts, system, side):
    limit = SIDES[side](y, n, system=system)
    ranks = getattr(npi.support_limits(outcomes_of(n), n, system=system), side)
    seen, sign = (
        getattr(npi.support_limits(y, n, system=system), side),
        1 if side == "upper" else -1,
    )
    extreme = (sign * (ranks - seen) <= 1e-12 * seen).reshape(-1, n[-1] + 1)
    p = with_theta(limit, len(n), system, parts)
    found = ((chances(n[:-1], p) @ extreme) * chances(n[-1:], p[:, -1:])).sum(axis=1)
    assert 0.0495 < found.max() <= 0.05 * (1 + 1e-9)


def test_vast_trials_with_few_failures_reach_the_poisson_limit():
    scaled = [npi.buehler_upper([1, 2], [n, n // 2]) * n for n in (10**10, LARGEST)]
    assert_close(scaled[0], scaled[1], 1e-8)
    assert_close(npi.buehler_upper([0] * 50, LARGEST), math.log(20) / LARGEST)


@pytest.mark.parametrize(
    ("y", "n"),
    [([1] * 13, 20), ([30] * 5, 200), ([10**14] * 2, LARGEST), ([[1] * 4, [90] * 4], 999)],
)
def test_a_large_job_is_refused_with_a_way_out(y, n):
    with pytest.raises(npi.TooLargeError, match="support_limits"):
        npi.buehler_upper(y, n)
