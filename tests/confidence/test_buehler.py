import math
from functools import reduce
from itertools import product

import numpy as np
import pytest
from scipy import special, stats

import npi_fast as npi
from tests.support import LARGEST, assert_close

SIDES = {"upper": npi.buehler_upper, "lower": npi.buehler_lower}


def outcomes_of(trials):
    return np.array(list(product(*(range(n + 1) for n in trials))))


def chances(trials, p):
    """A row for each row of p, and a column for each outcome."""
    each = [
        special.comb(n, y := np.arange(n + 1)) * p[:, [i]] ** y * (1 - p[:, [i]]) ** (n - y)
        for i, n in enumerate(trials)
    ]
    return reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(p), -1), each)


def greatest_at(theta, function, components, system, starts=1):
    """Over the component probabilities that give theta: on a grid, then closing in on its best."""

    def ranked(free):
        shares = np.column_stack([free, 1 - free.sum(axis=1)])
        shares = shares[(shares >= -1e-15).all(axis=1)].clip(0)
        values = function(theta**shares if system == "parallel" else 1 - (1 - theta) ** shares)
        _, order = np.unique(-values.round(13), return_index=True)
        return shares[order, :-1], values.max()

    parts = {2: 1000, 3: 60, 4: 20}[components]
    nearby = (outcomes_of([4] * (components - 1)) - 2) / parts
    peaks = []
    for start in ranked(outcomes_of([parts] * (components - 1)) / parts)[0][:starts]:
        for halvings in range(1, 14):
            (start, *_), value = ranked(start + nearby / 2**halvings)
        peaks.append(value)
    return max(peaks)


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

    def missed(p):
        theta = p.prod(axis=1) if system == "parallel" else 1 - (1 - p).prod(axis=1)
        return (chances(trials, p) * (sign * (limits - theta[:, None]) < 0)).sum(axis=1)

    steps = 150 if count == 2 else 25
    assert missed(outcomes_of([steps] * count) / steps).max() <= 1 - confidence + 1e-12
    # Coverage is least just past a limit, and every limit must use up all the risk there.
    for limit in set(limits) - {0, 1}:
        risk = greatest_at(limit * (1 + sign * 1e-10), missed, count, system)
        assert 1 - 1e-6 < risk / (1 - confidence) <= 1


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("system", ["series", "parallel"])
@pytest.mark.parametrize(
    ("y", "n"), [([7, 60], [200, 200]), ([1, 2, 1, 3], [20] * 4), ([2, 9, 4], [6, 40, 15])]
)
def test_the_maximum_is_global_at_the_stated_sizes(y, n, system, side):
    limit = SIDES[side](y, n, system=system)
    ranks = getattr(npi.support_limits(outcomes_of(n), n, system=system), side)
    seen, sign = (
        getattr(npi.support_limits(y, n, system=system), side),
        1 if side == "upper" else -1,
    )
    half = len(n) // 2
    extreme = 1.0 * (sign * (ranks - seen) <= 1e-12 * seen).reshape(np.add(n[:half], 1).prod(), -1)

    def chance_of_extreme(p):
        return ((chances(n[:half], p) @ extreme) * chances(n[half:], p[:, half:])).sum(axis=1)

    assert (
        1 - 1e-7 < greatest_at(limit, chance_of_extreme, len(n), system, starts=4) / 0.05 < 1 + 1e-9
    )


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
