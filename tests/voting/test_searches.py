from decimal import Decimal
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import npi_fast as npi
from npi_fast import exact
from npi_fast.exact import searches as exact_searches
from tests.support import LARGEST, cases, counts_of, published, random_cases

BOTH = pytest.mark.parametrize("library", [npi, exact], ids=["kernel", "exact"])
ROUND_TARGETS = [0, 0.1, 0.25, 0.5, 0.6, 0.75, 0.8, 0.9, 0.95, 0.99, 0.999999, 1]


def all_four(library, n, s, m, k, p):
    return (
        library.min_tests(m, k, p, failures=n - s, unreachable=-1),
        library.min_components(n, s, k, p, unreachable=-1),
        library.max_failures(n, m, k, p, unreachable=-1),
        library.max_required(n, s, m, p),
    )


def check_by_definition(library, n, s, m, k, p):
    target, f = Fraction(str(p)), n - s
    tests, components, failures, required = map(int, all_four(library, n, s, m, k, p))

    def meets(*case):
        return exact.lower(*case) >= target

    assert tests < 0 or meets(tests, tests - f, m, k)
    before = tests - 1 if tests >= 0 else LARGEST
    assert before < f or not meets(before, before - f, m, k)
    assert components < 0 or meets(n, s, components, k)
    before = components - 1 if components >= 0 else LARGEST
    assert before < k or not meets(n, s, before, k)
    assert failures < 0 or meets(n, n - failures, m, k)
    assert failures == n or not meets(n, n - failures - 1, m, k)
    assert meets(n, s, m, required)
    assert required == m or not meets(n, s, m, required + 1)


@BOTH
@pytest.mark.parametrize("row", published("min_tests.csv"))
def test_published_minimum_tests(library, row):
    assert library.min_tests(*counts_of(row, "mk"), float(row["p"])) == int(row["correct"])


@BOTH
@settings(max_examples=200)
@given(
    cases(150), st.sampled_from([*ROUND_TARGETS, 5e-324, 1 - 2**-53, "1e-400"]) | st.floats(0, 1)
)
def test_answers_meet_their_definition(library, case, p):
    check_by_definition(library, *case, p)


@BOTH
@settings(max_examples=100)
@given(cases(400), st.sampled_from([-1, 0, 1]))
def test_exact_ties_and_their_nearest_neighbours(library, case, side):
    value = Fraction(str(exact.lower(*case)))
    check_by_definition(library, *case, value + side * min(value, 1 - value) / 10**25)


@settings(max_examples=40)
@given(cases(10**6), st.floats(0, 1))
def test_large_searches_match_exact_mode(case, p):
    assert all_four(npi, *case, p) == all_four(exact, *case, p)


def test_every_small_search_in_one_batch_and_without_leaving_the_kernel(monkeypatch):
    small = [
        (n, s, m, k)
        for n, m in product(range(7), repeat=2)
        for s in range(n + 1)
        for k in range(m + 1)
    ]
    targets = [0.25, 0.5, 0.8, 0.95]
    expected = [[all_four(exact, *case, p) for p in targets] for case in small]
    monkeypatch.delattr(exact_searches, "least_x")
    found = all_four(npi, *np.array(small).T[..., None], np.array(targets))
    assert np.array_equal(np.moveaxis(found, 0, -1), expected)


def test_searches_at_any_size_bracket_their_target():
    n, s, m, k = random_cases(1, 5000, 10**11)
    p = np.random.default_rng(1).random(n.size)
    tests = npi.min_tests(m, k, p, failures=n - s, unreachable=-1)
    required = npi.max_required(n, s, m, p)
    slack = 1 + 1e-14
    assert not (npi.lower(tests, tests - (n - s), m, k, invalid="nan") * slack < p).any()
    assert not (npi.lower(tests - 1, tests - 1 - (n - s), m, k, invalid="nan") > p * slack).any()
    assert (npi.lower(n, s, m, required) * slack >= p).all()
    assert not (npi.lower(n, s, m, required + 1, invalid="nan") > p * slack).any()
    assert (tests >= 0).mean() > 0.9


@BOTH
def test_ties_too_large_for_any_rational(library):
    assert library.max_required(10**7, 4 * 10**6, 10**7, 0.5) == 4 * 10**6
    assert library.min_tests(1, 1, 0.5, failures=10**14) == 2 * 10**14 + 1


def test_a_target_taken_from_a_computed_bound_at_a_size_past_the_rationals():
    n, s, m, k = 10**9, 5 * 10**8, 10**9, 5 * 10**8 + 7
    # The true value, 0.49987511131391439…, lies between these neighbouring decimals.
    assert npi.max_required(n, s, m, ["0.4998751113139143", "0.4998751113139145"]).tolist() == [
        k,
        k - 1,
    ]


@BOTH
@pytest.mark.parametrize(
    "p",
    [0.95, "0.95", "19/20", Decimal("0.95"), Fraction(19, 20), np.float32(0.95), np.float64(0.95)],
)
def test_every_spelling_of_a_target_ties(library, p):
    assert library.min_tests(8, 8, p) == 152


@BOTH
def test_a_float_means_its_shortest_decimal(library):
    # The binary value of 0.8 is above 4/5, and that of this p is 0.03% further from 1.
    assert library.min_tests(8, 8, 0.8) == 32
    assert library.min_tests(8, 8, Fraction(0.8)) == 33
    assert library.min_tests(1, 1, 0.9999999999999) == 10**13 - 1
    assert library.min_tests(1, 1, 0.999999999999999) == LARGEST - 1


def test_arrays_of_targets_broadcast_and_give_int64():
    mixed = [[np.float32(0.8)], ["0.9"], [Fraction(19, 20)]]
    for p in (
        mixed,
        np.array([[0.8], [0.9], [0.95]], "f4"),
        np.array([["0.8"], ["0.9"], ["0.95"]]),
    ):
        found = npi.min_tests(np.array([8, 9], "u1"), 8.0, p)
        assert found.dtype == np.int64
        assert found.tolist() == [[32, 11], [72, 19], [152, 30]]
    assert npi.min_tests(8, 8, 0.9).dtype == np.int64


@BOTH
@pytest.mark.parametrize(
    ("name", "arguments", "why"),
    [
        ("min_tests", (8, 8, 1), "certain to work"),
        ("min_tests", (8, 8, 0.999999999999999), "more than 1e15 tests"),
        ("min_components", (5, 0, 1, 0.5), "with s = 0"),
        ("min_components", (1, 1, 1000, 0.9999999999999), "more than 1e15 components"),
        ("max_failures", (10, 10, 8, 0.95), "without a failure are too few"),
    ],
)
def test_an_unreachable_target_says_why_or_is_filled(library, name, arguments, why):
    with pytest.raises(ValueError, match=f"unreachable.*{why}"):
        getattr(library, name)(*arguments)
    assert getattr(library, name)(*arguments, unreachable=-7) == -7


@BOTH
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"p": 95}, "from 0 to 1, but p = 95"),
        ({"p": -0.1}, "p = -0.1"),
        ({"p": float("nan")}, "p = nan"),
        ({"p": "high"}, "p = 'high'"),
        ({"p": "1/0"}, "p = '1/0'"),
        ({"p": "1e-999999999"}, "at most 4000 places"),
        ({"p": None}, "p must be a float"),
        ({"k": 9}, "k must not exceed m"),
        ({"failures": -1}, "failures = -1"),
        ({"failures": float("nan")}, "failures = nan"),
        ({"unreachable": "skip"}, "unreachable must be"),
        ({"unreachable": 0.5}, "unreachable must be"),
    ],
)
def test_bad_arguments_are_named(library, change, message):
    with pytest.raises(ValueError, match=message):
        library.min_tests(**{"m": 8, "k": 8, "p": 0.9, **change})


@pytest.mark.parametrize(
    "change", [{"p": [0.9, 1.5]}, {"p": ["0.9", "x"]}, {"p": [0.9, 1]}, {"k": [8, 9]}]
)
def test_errors_in_a_batch_give_the_index(change):
    with pytest.raises(ValueError, match="at index 1"):
        npi.min_tests(**{"m": 8, "k": 8, "p": 0.9, **change})


@BOTH
def test_a_fraction_too_long_for_python_to_print(library):
    tie = Fraction(*map(int, exact.lower(20_000, 9000, 20_000, 9100).as_integer_ratio()))
    assert library.max_required(20_000, 9000, 20_000, tie, threads=1) == 9100
    with pytest.raises(ValueError, match="unreachable"):
        library.max_failures(1, 9, 9, tie)


def test_a_target_does_not_depend_on_numpys_print_options():
    just_above = np.nextafter(0.95, 1)
    narrow = np.array([0.95, np.nextafter(np.float32(0.95), 1)], np.float32)
    with np.printoptions(legacy="1.13"):
        assert npi.min_tests(8, 8, [0.95, just_above]).tolist() == [152, 153]
        assert npi.min_tests(8, 8, narrow).tolist() == [152, 153]
        assert npi.exact.min_tests(8, 8, just_above) == 153
