from fractions import Fraction
from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import npi_fast as npi
from tests.lifetimes import oracles
from tests.support import assert_close

YAN = npi.Lifetimes([3, 4, 6, 7, 8, 9], censored=[0, 1, 0, 1, 0, 0])
ROWS = st.lists(st.tuples(st.integers(0, 12), st.booleans()), max_size=40)
SIZES = st.integers(1, 12).flatmap(lambda m: st.tuples(st.just(m), st.integers(0, m)))
HALVES = np.arange(0, 14, 0.5)


def lifetimes(rows):
    return npi.Lifetimes(*oracles.columns(rows))


def four(data, t, m=1, k=1):
    return [*data.survival(t, m, k), *data.failure(t, m, k)]


def test_published_values():
    t = [1.5, 3.5, 5, 6.5, 7.5, 8.5, 9.5]
    expected = [[30, 25, 24, 18, 16, 8, 0], [35, 30, 30, 24, 24, 16, 8]]
    assert (35 * np.array(YAN.survival(t, exact=True))).tolist() == expected
    assert np.array_equal(YAN.survival(t), np.array(expected) / 35)
    assert YAN.survival(7.5, 3, 2, exact=True) == (Fraction(187, 420), Fraction(31, 42))
    assert YAN.survival(7.5, 3, 2) == (187 / 420, 31 / 42)
    plain = npi.Lifetimes([3, 6, 8, 9])
    assert plain.between(4, 8.5, exact=True) == (Fraction(1, 5), Fraction(3, 5))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_equals_plain_npi_averaged_over_the_orders_of_failure(seed):
    random = np.random.default_rng(seed)
    rows, m = oracles.seeded_rows(random), int(random.integers(1, 6))
    data = lifetimes(rows)
    for t in random.choice(np.r_[HALVES[:17], inf], 3).tolist():
        for k in {0, 1, m, int(random.integers(m + 1))}:
            lower, upper = oracles.survival(rows, t, m, k)
            assert data.survival(t, m, k, exact=True) == (lower, upper)
            assert data.failure(t, m, k, exact=True) == (1 - upper, 1 - lower)
            assert_close(four(data, t, m, k), [lower, upper, 1 - upper, 1 - lower], 3e-16)


@pytest.mark.parametrize("seed", range(20))
def test_the_two_ways_to_place_censored_units_agree(seed):
    rows = oracles.seeded_rows(np.random.default_rng(seed))
    for t in (0, 2, 4.5, 9):
        assert oracles.survival(rows, t, 4, 2) == oracles.survival(
            rows, t, 4, 2, oracles.survivor_counts
        )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_between_adds_up_the_masses(seed):
    rows = oracles.seeded_rows(np.random.default_rng(seed), most=9)
    ends = [*HALVES[:17].tolist(), inf]
    spans = [(start, stop) for start in ends for stop in ends if start <= stop]
    expected = np.array([oracles.between(rows, *span) for span in spans], object).T
    start, stop = np.transpose(spans)
    assert np.array_equal(lifetimes(rows).between(start, stop, exact=True), expected)
    assert_close(lifetimes(rows).between(start, stop), expected, 3e-16)


def test_each_gap_has_one_share():
    ends = np.array([0, 3, 6, 8, 9, inf])
    assert np.all(np.array(npi.Lifetimes(ends[1:-1]).between(ends[:-1], ends[1:])) == 0.2)


def test_between_agrees_with_the_curves_off_the_observed_times():
    t = np.arange(0.5, 11)
    assert np.array_equal(YAN.between(0, t), YAN.failure(t))
    assert np.array_equal(YAN.between(t, inf), YAN.survival(t))


def test_between_keeps_the_digits_of_a_tiny_mass():
    counts = [3, 1, 1, 1, 10**15 - 6]
    data = npi.Lifetimes([1, 2, 3, 4, 5], [False, True, False, False, True], counts)
    spans = [1.5, 1.5, 2.5, 3.5], [3.5, 4.5, 3.5, 3.6]
    assert_close(data.between(*spans), np.array(data.between(*spans, exact=True)), 1e-15)
    assert_close(data.between(1.5, 3.5).lower, 1e-30, 1e-13)


@given(ROWS, SIZES)
def test_curves_never_rise_and_lower_never_exceeds_upper(rows, sizes):
    lower, upper, least, most = four(lifetimes(rows), HALVES, *sizes)
    assert np.all(np.diff([lower, upper, -least, -most]) <= 0)
    assert np.all((lower >= 0) & (lower <= upper) & (upper <= 1) & (least <= most))


@given(ROWS)
def test_kaplan_meier_lies_between_them(rows):
    lower, upper = lifetimes(rows).survival(HALVES, exact=True)
    estimate = np.array([oracles.kaplan_meier(rows, t) for t in HALVES])
    assert np.all((lower <= estimate) & (estimate <= upper))


@given(ROWS, SIZES, st.randoms())
def test_neither_order_nor_counts_matter(rows, sizes, random):
    merged = [(*row, rows.count(row)) for row in set(rows)] + [(5, True, 0), (5.5, False, 0)]
    random.shuffle(merged)
    ways = random.sample(rows, len(rows)), rows
    found = [npi.Lifetimes(*zip(*merged, strict=True)), *map(lifetimes, ways)]
    assert found[0] == found[1] == found[2]
    assert len({*found}) == 1
    assert len({np.array(four(data, HALVES, *sizes)).tobytes() for data in found}) == 1


@pytest.mark.parametrize(("m", "k"), [(1, 1), (10, 8), (300, 150), (10**15, 4 * 10**14)])
def test_without_censoring_it_is_the_counts_at_t(m, k):
    times = np.random.default_rng(1).weibull(2, 3000)
    t = np.r_[0, times[:50], 9]
    case = 3000, (times > t[:, None]).sum(axis=1), m, k
    expected = [*npi.bounds(*case), npi.lower_failure(*case), npi.upper_failure(*case)]
    assert_close(four(npi.Lifetimes(times), t, m, k), expected)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_large_counts_keep_their_digits(seed):
    random = np.random.default_rng(seed)
    times, censored = list(range(8)), [True, *(random.random(7) < 0.4).tolist()]
    counts = (10 ** random.uniform(0, random.choice([2, 6, 14]), 8)).astype(int).tolist()
    m = int(random.choice([2, 9, 60, 150]))
    k = int(random.integers(1, m + 1))
    data = npi.Lifetimes(times, censored, counts)
    for t in (2, 5.5, 7):
        expected = oracles.by_gamma_functions(times, censored, counts, t, m, k, 500)
        assert_close(four(data, t, m, k), expected, 1e-15)


def test_a_huge_system_with_few_spares():
    columns = [1, 2, 3, 4], [True, False, False, True], [5, 2, 3, 10**13]
    for m in (10**9, 10**15):
        expected = oracles.by_gamma_functions(*columns, 3.5, m, m - 3)
        assert_close(four(npi.Lifetimes(*columns), 3.5, m, m - 3), expected, 1e-15)


def test_many_failures_among_very_many_units_lose_no_digit():
    """Each factor would round the same way, since they hardly differ."""
    size = 200_000
    times = np.arange(size + 2)
    counts = np.r_[1, np.ones(size), 10**13]
    data = npi.Lifetimes(times, (times == 0) | (times > size), counts)
    for m, k in ((1, 1), (10, 8)):
        expected = oracles.by_gamma_functions([0, 1, 9], [1, 0, 1], [1, size, 10**13], 2, m, k)
        assert_close(four(data, size, m, k), expected, 1e-15)


def test_a_long_censored_record_keeps_its_digits():
    random = np.random.default_rng(0)
    times, censored = random.weibull(1.5, 20_000), random.random(20_000) < 0.5
    for t, m, k in ((0.01, 1, 1), (3, 1, 1), (0.05, 10, 8), (3, 10, 8)):
        columns = times.tolist(), censored.tolist(), [1] * len(times)
        expected = oracles.by_gamma_functions(*columns, t, m, k, 60)
        assert_close(four(npi.Lifetimes(times, censored), t, m, k), expected, 3e-16)


def test_tails_down_to_1e_300():
    columns = [1, 2, 3], [True, False, True], [1, 1, 10**6]
    expected = oracles.by_gamma_functions(*columns, 2.5, 63, 1)
    assert 1e-300 < expected[2] < 1e-280
    assert_close(four(npi.Lifetimes(*columns), 2.5, 63, 1), expected, 1e-15)
    columns = [1, 2, 3], [True, False, True], [1, 10**6, 1]
    expected = oracles.by_gamma_functions(*columns, 2.5, 63, 63)
    assert 1e-300 < expected[0] < 1e-280
    assert_close(four(npi.Lifetimes(*columns), 2.5, 63, 63), expected, 1e-15)


@pytest.mark.parametrize("spread", ["smooth", "clustered", "wide", "one"])
def test_many_times_at_once_equal_each_alone(spread):
    random = np.random.default_rng(3)
    times = {
        "smooth": random.weibull(1.5, 20_000),
        "clustered": np.r_[0, 1e300, 5 + random.random(9000) * 1e-9, random.integers(9, size=500)],
        "wide": 10 ** random.uniform(-300, 300, 6000),
        "one": np.full(10, 2.0),
    }[spread]
    data = npi.Lifetimes(times, random.random(len(times)) < 0.5)
    t = np.r_[times, np.nextafter(times, 0), -0.0, inf, random.random(5000) * 3]
    random.shuffle(t)
    for m, k in ((1, 1), (5, 3)):
        in_pieces = [four(data, t[i : i + 4000], m, k) for i in range(0, len(t), 4000)]
        assert_close(four(data, t, m, k), np.concatenate(in_pieces, axis=1))


def test_t_m_and_k_broadcast():
    t, m, k = np.array([1, 3.5, 7.5, 20])[:, None, None], np.array([[4], [7], [4]]), np.arange(5)
    found, exact = np.array(YAN.survival(t, m, k)), np.array(YAN.survival(t, m, k, exact=True))
    for index in np.ndindex(4, 3, 5):
        case = (x.item() for x in (t[index[0]], m[index[1]], k[index[2]]))
        assert tuple(exact[(slice(None), *index)]) == YAN.survival(*case, exact=True)
    assert_close(found, exact)
    assert YAN.survival([], 3, 2).lower.shape == YAN.between([], 3).upper.shape == (0,)
    assert YAN.survival(5, [1, 1]).upper.tolist() == [6 / 7] * 2


@pytest.mark.parametrize(
    ("data", "t", "lower", "upper"),
    [
        (npi.Lifetimes([]), [0, 5], [0, 0], [1, 1]),
        (npi.Lifetimes([2, 4, 6], True), [0, 3, 6], [3 / 4, 2 / 3, 0], [1, 1, 1]),
        (npi.Lifetimes([0, 0.0, 5]), [0, 5], [1 / 4, 0], [2 / 4, 1 / 4]),
        (npi.Lifetimes([-0.0, 5], [True, False]), [0, 5], [1 / 2, 0], [1, 1 / 2]),
        (npi.Lifetimes([7] * 4), [6.9, 7], [4 / 5, 0], [1, 1 / 5]),
        (npi.Lifetimes([7] * 4, [1, 0, 1, 1]), [6.9, 7, inf], [4 / 5, 0, 0], [1, 4 / 5, 4 / 5]),
    ],
)
def test_odd_data_are_valid(data, t, lower, upper):
    assert np.array_equal(data.survival(t), [lower, upper])
    fractions = [[Fraction(x).limit_denominator(10) for x in side] for side in (lower, upper)]
    assert np.array_equal(data.survival(t, exact=True), fractions)


def test_past_the_limits_is_refused():
    times = np.arange(100_000)
    data = npi.Lifetimes(times, times % 2 == 0)
    with pytest.raises(npi.TooLargeError, match=r"999,999 failed units.*4e\+09 steps"):
        data.survival(9e4, m=10**6, k=1)
    with pytest.raises(npi.TooLargeError, match="4,194,304 units"):
        YAN.survival(5, m=10**12, k=1)
    with pytest.raises(npi.TooLargeError, match="floating point takes more"):
        data.survival(times, exact=True)
    with pytest.raises(npi.TooLargeError, match="digits"):
        YAN.survival(5, m=10**12, k=1, exact=True)
