from fractions import Fraction
from itertools import product
from math import comb, prod

import gmpy2
import mpmath
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import npi_fast as npi
from npi_fast import exact
from npi_fast.exact import precise, rational
from tests.oracles import beta_binomial_tails, counted_bounds
from tests.support import LARGEST, cases, counts_of, k_near_mean, published

L = exact.lower


@given(cases(7))
def test_bounds_count_lattice_paths(case):
    low, high = counted_bounds(*case)
    assert exact.bounds(*case) == (low, high)
    assert (exact.upper_failure(*case), exact.lower_failure(*case)) == (1 - low, 1 - high)


def test_every_tiny_case_counts_lattice_paths():
    for n, m in product(range(5), repeat=2):
        for s, k in product(range(n + 1), range(m + 1)):
            assert exact.bounds(n, s, m, k) == counted_bounds(n, s, m, k)


@pytest.mark.parametrize("row", published("voting_systems.csv"))
def test_published_values(row):
    for found, text in zip(
        exact.bounds(*counts_of(row)), (row["lower"], row["upper"]), strict=True
    ):
        assert isinstance(found, gmpy2.mpq)
        assert abs(found - Fraction(text)) <= (Fraction(5, 10000) if "." in text else 0)


@given(cases(300))
def test_identities(case):
    n, s, m, k = case
    assume(s and k)
    total, value = n + m, L(*case)
    drawn = s + k - 1
    hypergeometric = sum(comb(m, x) * comb(n, drawn - x) for x in range(k, min(m, drawn) + 1))
    assert value == Fraction(hypergeometric, comb(total, drawn))
    weights = sum(comb(s + x - 1, x) * comb(n - s + m - x, m - x) for x in range(k, m + 1))
    assert value == Fraction(weights, comb(total, n))
    assert 1 - value == L(n, n - s + 1, m, m - k + 1) == L(m, k, n, s)
    increment = Fraction(comb(s + k - 1, s) * comb(n - s + m - k, n - s), comb(total, n))
    assert exact.upper(*case) - value == increment
    assert 1 - L(n, n, m, k) == prod(Fraction(j, n + j) for j in range(k, m + 1))
    assert 1 - L(n, s, m, 1) == prod(Fraction(n - s + j, n + j) for j in range(1, m + 1))
    if s < n:
        assert exact.upper(*case) == L(n, s + 1, m, k)
    if s < n and k < m:
        assert total * value == n * L(n - 1, s, m, k) + m * L(n, s, m - 1, k)


def test_few_failures_or_spares_at_the_largest_size():
    assert L(LARGEST, LARGEST, LARGEST - 1, LARGEST - 1) == Fraction(LARGEST, 2 * LARGEST - 1)
    assert L(LARGEST, LARGEST - 1, 1, 1) == Fraction(LARGEST - 1, LARGEST + 1)
    assert L(1, 1, LARGEST, LARGEST - 5) == Fraction(6, LARGEST + 1)


@pytest.mark.parametrize(
    "case", [(10**5, 50_000, 10**5, 50_100), (10**12, 10**12 - 2, 30_000, 27_000)]
)
def test_large_rationals_agree_with_multiprecision(case):
    assert rational.cost(*case) > 0.02 or case[0] > 10**6  # the thread, and the product tree
    value = exact.upper_failure(*case)
    with mpmath.workdps(60):
        found = mpmath.mpf(int(value.numerator)) / int(value.denominator)
        assert abs(found / beta_binomial_tails(*case)[1] - 1) < 1e-38


@pytest.mark.parametrize(
    "case", [(10**9, 5 * 10**8, 10**9, 5 * 10**8 + 7), (LARGEST, LARGEST, LARGEST, 7)]
)
def test_a_value_too_large_is_refused_with_the_limit(case):
    with pytest.raises(npi.TooLargeError, match="10,000,000 digits and 2,000,000 terms"):
        L(*case)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "deviations"), [(10**4, 1), (2 * 10**7, -0.2), (4 * 10**7, 3), (10**8, -20)]
)
def test_multiprecision_tails_by_sum_and_by_extrapolation(size, deviations):
    n, s, m = size, size // 3, size + 11
    case = (n, s, m, k_near_mean(n, s, m, deviations))
    with mpmath.workdps(60):
        for found, expected in zip(
            precise.log_probabilities(*case), beta_binomial_tails(*case), strict=True
        ):
            assert abs(mpmath.exp(mpmath.mpf(str(found))) / expected - 1) < 1e-36


@given(cases(20_000), st.sampled_from([-1, 0, 1]), st.sampled_from([5, 25, 45]))
def test_comparison_is_exact_at_and_around_a_tie(case, side, places):
    value = Fraction(*map(int, L(*case).as_integer_ratio()))
    target = value + side * min(value, 1 - value) / 10**places
    assert precise.meets_target(*case, target) == (value >= target)


def test_any_whole_number_type_is_a_count():
    assert (
        L(np.uint8(2), 1.0, Fraction(10), gmpy2.mpz(10))
        == L(np.array(2), 1, 10, 10)
        == Fraction(1, 66)
    )


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ((4, 5, 5, 1), "s must not exceed n, but s = 5 and n = 4"),
        ((4, 1, 5, 6), "k must not exceed m"),
        ((4.5, 1, 5, 1), "n = 4.5"),
        ((4, -1, 5, 1), "s = -1"),
        ((4, 1, LARGEST + 1, 1), "m = 1000000000000001"),
        ((4, 1, 5, "1"), "k = '1'"),
        (([4, 5], 1, 5, 1), r"n = \[4, 5\]"),
    ],
)
def test_bad_counts_are_named(case, message):
    with pytest.raises(ValueError, match=message):
        L(*case)
