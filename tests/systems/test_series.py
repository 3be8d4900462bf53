from fractions import Fraction
from random import Random

import numpy as np
import pytest

import npi_fast as npi
from npi_fast.systems import subsystems
from tests.support import assert_close
from tests.systems.oracles import SLIDES, SLIDES_TESTS, random_series, series_chance


def assert_floats_match_rationals(system, tests):
    for bounds in (system.bounds, system.failure_bounds):
        assert_close(bounds(tests), bounds(tests, exact=True), 1e-12)


def test_the_slides_system_exactly():
    bounds = npi.VotingSeries(**SLIDES).bounds(SLIDES_TESTS, exact=True)
    assert bounds == (Fraction(16425131, 22638000), 1)


@pytest.mark.parametrize("seed", range(60))
def test_random_systems_and_their_signatures_match_every_state_listed(seed):
    k, counts, tests = random_series(Random(seed), 3, 3, 2)
    lower, upper = (series_chance(k, counts, tests, side) for side in (False, True))
    series = npi.VotingSeries(k, counts)
    for system in (series, series.signature()):
        assert system.bounds(tests, exact=True) == (lower, upper)
        assert system.failure_bounds(tests, exact=True) == (1 - upper, 1 - lower)
        assert_floats_match_rationals(system, tests)


def test_a_failure_probability_under_1e_40_keeps_its_digits():
    k, counts = [1, 2], {"A": [3, 3], "B": [2, 3]}
    tests = {"A": (10**9, 10**9), "B": (10**9, 10**9 - 1)}
    failure = 1 - series_chance(k, counts, tests)
    assert 0 < failure < 1e-40
    for system in (series := npi.VotingSeries(k, counts), series.signature()):
        assert_close(system.failure_bounds(tests).upper, failure, 1e-12)


def test_test_data_broadcast():
    system, n, s = npi.VotingSeries(**SLIDES), np.array([[3], [9]]), [0.0, 2.0, 3.0]
    for exact in (False, True):
        swept = system.bounds(SLIDES_TESTS | {"B": (n, s)}, exact)
        for i, j in np.ndindex(2, 3):
            one = system.bounds(SLIDES_TESTS | {"B": (n[i, 0], s[j])}, exact)
            assert (swept.lower[i, j], swept.upper[i, j]) == one
    assert system.bounds(SLIDES_TESTS | {"B": (3, [])}).lower.shape == (0,)


def test_work_cut_into_slices_gives_the_same_bits(monkeypatch):
    system, tests = npi.VotingSeries(**SLIDES), SLIDES_TESTS | {"A": (5, [2, 3, 4])}
    whole = system.bounds(tests)
    monkeypatch.setattr(subsystems, "_SLICE_WORK", 37.0)
    np.testing.assert_array_equal(system.bounds(tests), whole)


def test_a_hundred_subsystems_apart_or_sharing_a_type():
    own = {f"T{i}": [3 * (i == j) for j in range(100)] for i in range(100)}
    apart = npi.VotingSeries([2] * 100, own).bounds(dict.fromkeys(own, (50, 49)))
    assert_close(apart.lower, npi.exact.lower(50, 49, 3, 2) ** 100, 1e-12)
    shared = npi.VotingSeries([3] * 100, {"A": [3] * 100}).bounds({"A": (50, 49)})
    assert_close(shared, npi.exact.bounds(50, 49, 300, 300), 1e-12)


@pytest.mark.parametrize("data", [(1, 1), (40, 20), (10**15, 6 * 10**14)])
def test_large_counts_keep_their_accuracy(data):
    # A type with s = 0 never works, and sends the other through the convolution.
    system = npi.VotingSeries([12_300], {"A": [20_000], "dead": [5]})
    found = system.bounds({"A": data, "dead": (1, 0)}).lower
    assert_close(found, npi.exact.lower(*data, 20_000, 12_300), 1e-12)


def test_one_type_alone_takes_any_size():
    system = npi.VotingSeries([10**15 - 2], {"A": [10**15]})
    assert_floats_match_rationals(system, {"A": (10**15, [10**15 - 1, 10**15])})


def test_systems_past_the_limits_are_refused():
    dense = npi.VotingSeries([20] * 12, {name: [5] * 12 for name in "ABCDEFGHIJ"})
    with pytest.raises(npi.TooLargeError, match="16,777,216 states"):
        dense.bounds(dict.fromkeys("ABCDEFGHIJ", (5, 4)))
    with pytest.raises(npi.TooLargeError, match="1,048,576 entries"):
        dense.signature()
    with pytest.raises(npi.TooLargeError, match="floating point"):
        npi.VotingSeries([9000] * 2, {"A": [20_000] * 2}).bounds({"A": (9, 5)}, exact=True)


@pytest.mark.parametrize(
    ("k", "counts", "tests", "message"),
    [
        ([], {"A": []}, {}, "at least one subsystem"),
        (1, {"A": [1]}, {}, "k must be a list"),
        ([3], {"A": [2]}, {}, "k = 3 and m = 2 at index 0"),
        ([1], {"A": [1, 1]}, {}, "lists 2 subsystems, but k lists 1"),
        ([1], {"A": [1.5]}, {}, "whole number"),
        ([1], {7: [1]}, {}, "name must be text"),
        ([1], {"A": [1]}, {"a": (1, 1)}, "for the type 'A'; it has 'a'"),
        ([1], {"A": [1]}, {"A": 3}, "type 'A': its test data"),
        ([1], {"A": [1]}, {"A": (3, [1, 4])}, "type 'A': s must not exceed n.* at index 1"),
        ([1], {"A": [1]}, {"A": (np.nan, 0)}, "n = nan"),
        ([1], {"A": [1], "B": [1]}, {"A": ([1, 2], 0), "B": ([1, 2, 3], 0)}, "broadcast"),
    ],
)
def test_bad_input_is_named(k, counts, tests, message):
    with pytest.raises(ValueError, match=message):
        npi.VotingSeries(k, counts).bounds(tests)
