import math
from statistics import NormalDist

import mpmath
import numpy as np
import pytest

import npi_fast as npi
from tests.inference_oracles import best_log_likelihood, precise_survival
from tests.support import LARGEST, assert_close, published

pytestmark = pytest.mark.filterwarnings("ignore:with few failures")

CUTOFF = -(NormalDist().inv_cdf(0.95) ** 2) / 2


def test_the_published_values():
    rows = published("support_limits.csv")
    y, n = ([[int(row[f"{name}{i}"]) for i in "1234"] for row in rows] for name in "yn")
    found = npi.support_limits(y, n, system="parallel", confidence=0.99)
    for name, values in found._asdict().items():
        assert values == pytest.approx([float(row[name]) for row in rows], abs=0.0011e-5)
    with mpmath.workdps(80):
        worked = np.subtract(n[4], y[4]).tolist()
        expected = [precise_survival(worked, n[4], 0.99, upper) for upper in (True, False)]
    assert_close([found.lower[4], found.upper[4]], expected)
    assert npi.support_limits([0, 1], [5, 100]).upper == pytest.approx(0.244870483, abs=5e-10)


@pytest.mark.parametrize(
    ("y", "n"),
    [
        ([1, 2], [10, 15]),
        ([0, 1], [5, 100]),
        ([0, 3, 0], [4, 30, 4]),
        ([0, 6], [9, 12]),
        ([0, 2], [7, 9]),
        ([0, 0], [10, 20]),
        ([5, 1, 2], [5, 8, 30]),
    ],
)
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # the oracle, on SciPy 1.15
def test_against_a_constrained_maximisation(y, n):
    lower, _, upper = npi.support_limits(y, n)
    for limit in {lower, upper} - {0, 1}:
        assert_close(best_log_likelihood(limit, y, n), CUTOFF, 1e-8)
    thetas = np.array([0.02, 0.2, 0.55, 0.9])
    expected = np.exp([best_log_likelihood(theta, y, n) for theta in thetas])
    assert_close(npi.profile_likelihood(thetas, y, n), expected, 1e-8)
    worked = np.subtract(n, y)
    assert_close(npi.profile_likelihood(1 - thetas, worked, n, system="parallel"), expected, 1e-8)


def test_every_size_against_many_digits():
    generator = np.random.default_rng(0)
    for _ in range(60):
        n = [int(LARGEST ** generator.random()) for _ in range(generator.integers(1, 5))]
        y = [int(generator.choice([0, 1, t - 1, t, *generator.integers(t + 1, size=2)])) for t in n]
        confidence = float(generator.choice([0.5001, 0.9, 0.99, 1 - 1e-15]))
        series = npi.support_limits(y, n, confidence=confidence)
        parallel = npi.support_limits(
            np.subtract(n, y), n, system="parallel", confidence=confidence
        )
        with mpmath.workdps(80):
            most, least = (precise_survival(y, n, confidence, upper) for upper in (False, True))
            assert_close([*series[::2], *parallel[::2]], [1 - most, 1 - least, least, most], 1e-12)


@pytest.mark.parametrize("system", ["series", "parallel"])
def test_limits_are_monotone_in_every_count(system):
    counts = np.moveaxis(np.indices([7] * 6), 0, -1)
    y, n = counts[..., :3], counts[..., 3:] + 1
    valid = (y <= n).all(axis=-1)
    limits = np.full((3, *valid.shape), np.nan)
    limits[:, valid] = npi.support_limits(y[valid], n[valid], system=system)
    assert (np.diff(limits[:, valid], axis=0) >= 0).all()
    for axis in range(1, 7):
        moved = np.moveaxis(limits, axis, 0)[:: 1 if axis < 4 else -1]
        assert not (moved[1:] < moved[:-1] * (1 - 1e-14)).any()


def test_the_edges():
    assert_close(npi.support_limits([0, 0], [10, 20]), [0, 0, -math.expm1(CUTOFF / 10)])
    assert_close(npi.support_limits(7, 7), [math.exp(CUTOFF / 7), 1, 1])
    assert npi.support_limits([0, 3], 9, system="parallel")[:2] == (0, 0)
    assert_close(npi.support_limits([1, 2], 4, confidence=0.5), [5 / 8] * 3)
    assert npi.profile_likelihood([0, 1], [[[0, 0]], [[1, 0]], [[3, 1]]], 3).tolist() == [
        [1, 0],
        [0, 0],
        [0, 1],
    ]


def test_the_profile_of_one_component_is_its_likelihood_to_any_depth():
    theta = np.array([1e-290, 1e-100, 1e-9, 0.1, 0.7, 1 - 1e-12])
    expected = 10 * theta * ((1 - theta) / 0.9) ** 9
    for system in ("series", "parallel"):
        assert_close(npi.profile_likelihood(theta, 1, 10, system=system), expected, 1e-12)


@pytest.mark.parametrize("count", [63, 64, 1001, 100_000])
def test_many_like_components(count):
    # They all move together, so each bears an equal share of the fall in likelihood.
    one = npi.support_limits(3, 10**7, confidence=NormalDist().cdf(2 / math.sqrt(count)))
    found = npi.support_limits([[3] * count] * 2, 10**7, confidence=NormalDist().cdf(2))
    assert_close(np.array(found)[:, 1], -np.expm1(count * np.log1p(-np.array(one))), 1e-13)
    assert_close(npi.profile_likelihood(found.upper[0], [3] * count, 10**7), math.exp(-2), 1e-11)


def test_a_batch_has_the_bits_of_single_calls():
    y = np.random.default_rng(1).integers(0, 9, (3, 7000, 2))
    found = np.array(npi.support_limits(y, [8, 50], threads=2))
    for i in range(0, 7000, 501):
        assert tuple(found[:, 2, i]) == npi.support_limits(y[2, i], [8, 50])
    assert npi.support_limits(y[:0], 9).upper.shape == (0, 7000)


@pytest.mark.parametrize("function", [npi.support_limits, npi.buehler_upper, npi.buehler_lower])
@pytest.mark.parametrize(
    ("y", "n", "options", "message"),
    [
        ([1, 6], 5, {}, "failures = 6 and trials = 5 at index 1"),
        ([0, 0], [5, 0], {}, "trials must be at least 1"),
        ([1.5], [5], {}, "failures must be a whole number"),
        ([1, 2], [5, 5, 5], {}, "do not broadcast"),
        ([], [], {}, "at least one component"),
        (1, 5, {"system": "bridge"}, "system must be"),
        *((1, 5, {"confidence": c}, "confidence must") for c in (95, 1, 0.05, math.nan, "0.9")),
    ],
)
def test_bad_input_is_named(function, y, n, options, message):
    with pytest.raises(ValueError, match=message):
        function(y, n, **options)


@pytest.mark.parametrize("theta", [-0.1, [0.5, 2], math.nan, "0.5", None])
def test_a_bad_theta_is_named(theta):
    with pytest.raises(ValueError, match="theta must"):
        npi.profile_likelihood(theta, [1, 2], 5)
