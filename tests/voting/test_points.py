import math
import re
from fractions import Fraction

import numba
import numpy as np
import pytest
from hypothesis import given, settings

import npi_fast as npi
from tests.oracles import beta_binomial_tails
from tests.support import (
    BOUND_NAMES,
    LARGEST,
    assert_close,
    cases,
    counts_of,
    k_near_mean,
    published,
    random_cases,
    true_values,
)


def check_against_exact_mode(case):
    for name in BOUND_NAMES:
        for log, expected in enumerate(true_values(name, *case)):
            function = getattr(npi, name)
            scalar = function(*case, log=bool(log))
            assert type(scalar) is float
            assert function(*np.array(case)[:, None], log=bool(log))[0] == scalar
            assert_close(scalar, expected)


@pytest.mark.parametrize("row", published("voting_systems.csv"))
def test_published_values(row):
    found = npi.bounds(*counts_of(row))
    for value, text in ((found.lower, row["lower"]), (found.upper, row["upper"])):
        if "." in text:
            assert abs(value - float(text)) <= 0.0005
        else:
            assert_close(value, Fraction(text))


@pytest.mark.parametrize("row", published("hard_cases.csv"), ids=lambda row: row["kind"])
@pytest.mark.parametrize("column", ["lower", "upper_failure", "log_lower", "log_upper_failure"])
def test_hard_cases(row, column):
    function = getattr(npi, column.removeprefix("log_"))
    assert_close(function(*counts_of(row), log=column.startswith("log")), float(row[column]))


@settings(max_examples=300)
@given(cases(1000))
def test_small_points_match_the_rationals(case):
    for name in BOUND_NAMES:
        assert_close(getattr(npi, name)(*case), getattr(npi.exact, name)(*case))


@settings(max_examples=200)
@given(cases(200_000))
def test_points_match_exact_mode(case):
    check_against_exact_mode(case)


@pytest.mark.slow
@settings(max_examples=25)
@given(cases(LARGEST))
def test_points_match_exact_mode_at_any_size(case):
    check_against_exact_mode(case)


@pytest.mark.slow
@pytest.mark.parametrize("deviations", [0.3, -36, 5000])
def test_the_widest_distribution(deviations):
    n, s, m = LARGEST, LARGEST // 3, LARGEST - 1
    case = (n, s, m, k_near_mean(n, s, m, deviations))
    for name in ("lower", "upper_failure"):
        assert_close(
            [getattr(npi, name)(*case, log=log) for log in (False, True)], true_values(name, *case)
        )


@pytest.mark.slow
def test_points_match_an_independent_sum():
    batch = np.array(random_cases(1, 150, 10**5))
    batch = batch[:, (batch[1] > 0) & (batch[3] > 0)]
    expected = np.array([beta_binomial_tails(*case) for case in batch.T.tolist()], float)
    assert_close(npi.lower(*batch), expected[:, 0])
    assert_close(npi.upper_failure(*batch), expected[:, 1])


@pytest.mark.parametrize(
    ("case", "low", "high"),
    [
        ((0, 0, 0, 0), 1, 1),
        ((0, 0, 3, 1), 0, 1),
        ((9, 0, 4, 0), 1, 1),
        ((LARGEST, 0, LARGEST, 0), 1, 1),
    ],
)
def test_edges_are_exact(case, low, high):
    assert npi.bounds(*case) == (low, high)
    assert (npi.upper_failure(*case), npi.lower_failure(*case)) == (1 - low, 1 - high)
    assert npi.lower(*case, log=True) == (0 if low else -math.inf)


@pytest.mark.parametrize("log", [False, True])
def test_bounds_stay_in_order_even_where_they_differ_by_a_rounding(log):
    generator = np.random.default_rng(2)
    n = generator.integers(LARGEST // 100, LARGEST, 50_000)
    m = generator.integers(1, 40, n.size)
    close = (n, generator.integers(0, n), m, generator.integers(1, m + 1))
    for batch in (close, random_cases(3, 50_000, LARGEST)):
        low, high, fewest, most = (getattr(npi, name)(*batch, log=log) for name in BOUND_NAMES)
        assert (low <= high).all()
        assert (fewest <= most).all()
        assert max(high.max(), most.max()) <= (0 if log else 1)
        assert min(low.min(), fewest.min()) >= (-math.inf if log else 0)


@pytest.mark.parametrize("most", [5, 3000, LARGEST])
def test_both_bounds_have_the_bits_of_each(most):
    n, s, m, k = batch = np.array(random_cases(8, 70_001, most))
    s[::7], k[::11], s[::13] = 0, 0, n[::13]
    k[5] = m[5] + 1
    expected = npi.lower(*batch, invalid="nan"), npi.upper(*batch, invalid="nan")
    for found in (
        npi.bounds(*batch, invalid="nan", threads=2),
        npi.bounds(1.0 * n, failures=n - s, m=m, spares=m - k, invalid="nan"),
    ):
        assert np.array_equal(found, expected, equal_nan=True)
    for i, (n, s, m, k) in enumerate(batch.T[:200].tolist()):
        for found in (
            npi.bounds(n, s, m, k, invalid="nan"),
            npi.bounds(n, failures=n - s, m=m, spares=m - k, invalid="nan"),
            npi.bounds(np.array(n), s, m, k, invalid="nan"),
        ):
            assert {*map(type, found)} == {float}
            assert np.array_equal(found, [x[i] for x in expected], equal_nan=True)
    with pytest.raises(ValueError, match=r"k must not exceed m.*at index 5"):
        npi.bounds(*batch)


@pytest.mark.parametrize("case", [(4, 5, 1, 1), (4.5, 1, 1, 1), (10**400, 1, 1, 1), (4, 1, 1, -1)])
def test_both_bounds_refuse_a_scalar_as_one_does(case):
    with pytest.raises(ValueError, match="must") as refusal:
        npi.lower(*case)
    with pytest.raises(ValueError, match=f"^{re.escape(str(refusal.value))}$"):
        npi.bounds(*case)
    assert np.isnan(npi.bounds(*case, invalid="nan")).all()


def test_both_bounds_broadcast():
    for n in (np.arange(20, 320)[:, None], np.empty((0, 1), int)):
        case = n, 18, 400, np.arange(400)
        assert np.array_equal(npi.bounds(*case), (npi.lower(*case), npi.upper(*case)))


@pytest.mark.slow
@pytest.mark.parametrize("n", [0, 1, 2, 3, 50, 10**6, LARGEST])
@pytest.mark.parametrize("m", [1, 2, 9, 3000, 10**9, LARGEST])
def test_a_wide_gap_between_the_bounds_costs_no_digit(n, m):
    """With few successes or failures the gap is wide, and with none it can be nearly 1."""
    for s in {min(x, n) for x in (0, 1, 2)} | {max(n - x, 0) for x in (0, 1)}:
        # The tail that is summed changes sides near here.
        switch = m * max(s, 0.5) // (max(s, 0.5) + max(n - s, 0.5))
        for k in {min(max(int(x), 0), m) for x in (1, 2, m - 1, m, *(switch + np.arange(-1, 3)))}:
            for name in BOUND_NAMES:
                found = [getattr(npi, name)(n, s, m, k, log=log) for log in (False, True)]
                assert_close(found, true_values(name, n, s, m, k), 3e-15)


@pytest.mark.parametrize("count", [-1, -(2**63), 2**52, 2**52 + 9, 2**62 + 2**57 + 9, 2**63 - 1])
@pytest.mark.parametrize("column", range(4))
def test_no_integer_outside_the_domain_is_read_as_one_inside(count, column):
    batch = np.full((4, 40), 9)
    batch[column, 3] = count
    assert np.flatnonzero(np.isnan(npi.lower(*batch, invalid="nan"))).tolist() == [3]


def test_identities_hold_at_any_size():
    n, s, m, k = batch = np.array(random_cases(4, 20_000, LARGEST))
    n, s, m, k = batch[:, (s > 0) & (s < n) & (k > 0) & (k < m)]
    failure = npi.upper_failure(n, s, m, k)
    assert_close(npi.lower(n, n - s + 1, m, m - k + 1), failure)
    assert_close(npi.lower(m, k, n, s), failure)
    assert_close(npi.upper(n, s, m, k), npi.lower(n, s + 1, m, k))
    mixture = (n * npi.lower(n - 1, s, m, k) + m * npi.lower(n, s, m - 1, k)) / (n + m)
    assert_close(mixture, npi.lower(n, s, m, k))


@pytest.mark.parametrize("name", BOUND_NAMES)
def test_bits_do_not_depend_on_neighbours(name):
    batch = np.array(random_cases(5, 3000, LARGEST))
    batch[:, ::2] = random_cases(6, 1500, 10**4)
    function = getattr(npi, name)
    values = function(*batch)
    for order in (np.argsort(batch[0]), np.random.default_rng(0).permutation(3000)[:777]):
        assert np.array_equal(function(*batch[:, order]), values[order])
    assert [function(*case) for case in batch.T.tolist()] == values.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", BOUND_NAMES)
def test_jit_functions_work_in_a_users_loop(name):
    bound = getattr(npi.jit, name)

    @numba.njit
    def loop(n, s, m, k):
        plain, logs = np.empty(n.size), np.empty(n.size)
        for i in range(n.size):
            plain[i], logs[i] = (
                bound(n[i], s[i], m[i], k[i]),
                bound(n[i], s[i], m[i], k[i], log=True),
            )
        return plain, logs, bound(4, 5, 1, 1), bound(4.5, np.uint8(1), 1, 1)

    batch = random_cases(7, 500, LARGEST)
    plain, logs, *outside = loop(*batch)
    assert np.array_equal(plain, getattr(npi, name)(*batch))
    assert np.array_equal(logs, getattr(npi, name)(*batch, log=True))
    assert np.isnan(outside).all()
