import math
from fractions import Fraction

import dask.array as da
import mpmath
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mpmath import mpf

import npi_fast as npi
from npi_fast.voting.comparisons import precise_probability
from tests.inference_oracles import beta_binomial_weight, smooth_sum, summed_tails
from tests.support import LARGEST, assert_close, k_near_mean, random_cases


@pytest.fixture(autouse=True)
def _many_digits():
    with mpmath.workdps(60):
        yield


def both_sides(case, prior, log=False):
    given = dict(zip("nsmk", case, strict=True))
    return [precise_probability(given, prior, failure=side, log=log) for side in (False, True)]


def test_the_plug_in_estimate_can_fall_outside_the_bounds():
    case = (2, 1, 10, 10)
    found = [npi.bayes(*case, prior=prior) for prior in ((0, 1), (1, 0), (0, 0))]
    assert_close([*found, npi.plug_in(*case)], [1 / 66, 1 / 6, 1 / 11, 1 / 1024])


def test_the_improper_priors_give_the_bounds():
    cases = random_cases(1, 3000, LARGEST)
    for prior, bound in (((0, 1), npi.lower), ((1, 0), npi.upper)):
        np.testing.assert_array_equal(npi.bayes(*cases, prior=prior), bound(*cases))
    # These go through the kernel for real shapes.
    inner = [x[(cases[1] > 0) & (cases[1] < cases[0])] for x in cases]
    assert_close(npi.bayes(*inner, prior=(1e-40, 1)), npi.lower(*inner), 1e-12)
    assert_close(npi.bayes(*inner, prior=(1, 1e-40)), npi.upper(*inner), 1e-12)


def test_real_priors_against_every_weight():
    generator = np.random.default_rng(2)
    shapes = [1e-250, 1e-9, 0.01, 0.3, 0.5, 1.0, 1.7, 2.0, 40.25, 3e4 + 0.1, 1e20]
    for _ in range(150):
        n = int(generator.choice([0, 1, 3, 50, 2000, 10**6, LARGEST]))
        m = int(generator.choice([1, 2, 9, 60, 300, 1500], p=[0.1, 0.1, 0.3, 0.3, 0.1, 0.1]))
        s = int(generator.choice([0, n, min(n, 2), generator.integers(n + 1)]))
        k = int(generator.choice([1, m, generator.integers(1, m + 1), k_near_mean(n, s, m, 1)]))
        a, b = map(float, generator.choice(shapes, 2))
        expected = summed_tails(m, k, s + mpf(a), n - s + mpf(b))
        assert_close(both_sides((n, s, m, k), (a, b)), expected, 1e-12)


@pytest.mark.parametrize("n", [10**9, LARGEST])
@pytest.mark.parametrize("deviations", [0.1, 5, 35])
def test_wide_distributions_keep_the_fraction_of_a_shape(n, deviations):
    s, m = n // 3, n - 7
    k = k_near_mean(n, s, m, deviations)
    step = round(math.sqrt(n) * 2 / (1 + deviations / 2))
    edges = range(k, k + 9 * step, step)
    weight = beta_binomial_weight(m, s + mpf(0.3), n - s + mpf(0.9))
    assert_close(npi.bayes(n, s, m, k, prior=(0.3, 0.9)), smooth_sum(weight, edges), 1e-12)

    def binomial(x):
        return mpmath.binomial(m, x) * (mpf(s) / n) ** x * (mpf(n - s) / n) ** (m - x)

    assert_close(npi.plug_in(n, s, m, k), smooth_sum(binomial, edges), 1e-12)


@pytest.mark.parametrize(
    ("m", "k", "a", "b"),
    [
        (LARGEST, 3, 1e-7, 0.2),
        (LARGEST, LARGEST // 3, 0.5, 0.01),
        (LARGEST, 10**12, 1.5, 2500.5),
        (10**9, 2, 0.01, 7.5),
        (10**9, 10**9 - 3000, 0.7, 1.2),
        (10**7, 40, 0.4, 90.0),
    ],
)
def test_heavy_tails(m, k, a, b):
    weight = beta_binomial_weight(m, mpf(a), mpf(b))
    first, stop = k + 300, m - 300
    steps = [round(300 * 2.5**i) for i in range(40)]
    edges = {first, stop, *(x for step in steps for x in (k + step, m - step) if first < x < stop)}
    ends = mpmath.fsum(map(weight, [*range(k, first), *range(stop, m + 1)]))
    expected = ends + smooth_sum(weight, sorted(edges))
    assert_close(both_sides((0, 0, m, k), (a, b)), [expected, 1 - expected], 1e-12)


def test_plug_in_against_whole_numbers():
    n, s, m, k = random_cases(3, 200, 400)
    for case in zip(n.tolist(), s.tolist(), m.tolist(), k.tolist(), strict=True):
        n, s, m, k = case
        ways = sum(math.comb(m, x) * s**x * (n - s) ** (m - x) for x in range(k, m + 1))
        assert_close(
            both_sides(case, None), [Fraction(ways, n**m), 1 - Fraction(ways, n**m)], 1e-13
        )


def test_plug_in_at_the_largest_counts():
    assert_close(
        npi.plug_in(LARGEST, LARGEST - 3, LARGEST, LARGEST), (1 - mpf(3) / LARGEST) ** LARGEST
    )
    assert_close(
        both_sides((LARGEST, 1, LARGEST, LARGEST), None, log=True)[0], -1e15 * math.log(1e15)
    )
    assert npi.plug_in(5, [0, 0, 5], LARGEST, [0, 1, LARGEST]).tolist() == [1, 0, 1]


def test_a_whole_prior_may_carry_the_counts_past_the_domain():
    assert_close(npi.bayes([LARGEST, 8], [LARGEST, 8], 1, 1), [1 - 1 / (LARGEST + 2), 0.9])


@pytest.mark.parametrize("function", [npi.bayes, npi.plug_in])
def test_labelled_and_lazy_input_keeps_its_kind(function):
    s = np.array([1, 2, 3])
    expected = function(4, s, 5, 3)
    for given in (pd.Series(s, list("abc")), xr.DataArray(s), da.from_array(s, chunks=2)):
        found = function(4, given, 5, 3)
        assert type(found) is type(given)
        np.testing.assert_array_equal(found, expected)
    assert function(4, [], 5, 3).shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: npi.plug_in([1, 0], 0, 5, 1), "at least one test, but n = 0 at index 1"),
        (lambda: npi.bayes(0, 0, 5, 1, prior=(0, 0)), r"prior \(0, 0\) needs at least one test"),
        (lambda: npi.bayes(4, [1, 5], 5, 1), "s must not exceed n.*index 1"),
        (lambda: npi.plug_in(4, 1.5, 5, 1), "s must be a whole number"),
        *(
            (lambda prior=prior: npi.bayes(4, 1, 5, 1, prior=prior), "prior must be a pair")
            for prior in (1, None, "11", (1, 2, 3), (-1, 1), (1, math.nan), (math.inf, 1))
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
