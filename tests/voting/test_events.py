import math
from collections import Counter
from fractions import Fraction
from itertools import compress, product

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import npi_fast as npi
from tests.oracles import lattice_intervals
from tests.support import LARGEST, assert_close, k_near_mean


@pytest.mark.parametrize(("n", "m"), list(product([0, 1, 2, 4], [0, 1, 3, 5])))
def test_every_event_against_every_path(n, m):
    for s in range(n + 1):
        paths = Counter(frozenset(range(a, b + 1)) for a, b in lattice_intervals(n, s, m))
        singles = npi.outcome_bounds(n, s, m)
        for chosen in product([False, True], repeat=m + 1):
            event = set(compress(range(m + 1), chosen))
            inside = sum(count for span, count in paths.items() if span <= event)
            meeting = sum(count for span, count in paths.items() if span & event)
            assert npi.exact.path_counts(n, s, m, event) == (inside, meeting, paths.total())
            expected = Fraction(inside, paths.total()), Fraction(meeting, paths.total())
            assert npi.exact.event_bounds(n, s, m, event) == expected
            found = npi.event_bounds(n, s, m, event)
            assert_close(found, expected)
            others = npi.event_bounds(n, s, m, set(range(m + 1)) - event)
            assert_close(found.lower + others.upper, 1)
            if len(event) == 1:
                assert_close([bound[min(event)] for bound in singles], expected)


def test_larger_events_against_exact_mode():
    generator = np.random.default_rng(0)
    for _ in range(150):
        n = int(generator.choice([1, 7, 300, 2000, LARGEST]))
        m = int(generator.choice([200, 900] if n > 300 else [200, 20_000, 10**8, LARGEST]))
        s = int(generator.choice([0, 1, n - 1, n, *generator.integers(n + 1, size=3)]))
        event = set()
        for deviations in generator.uniform(-1, 1, 3) * generator.choice([2, 30]):
            first = k_near_mean(n, s, m, deviations)
            event |= set(range(first, min(first + generator.choice([1, 3, 70, 5000]), m + 1)))
        assert_close(
            npi.event_bounds(n, s, m, event), npi.exact.event_bounds(n, s, m, event), 1e-12
        )


@pytest.mark.parametrize("s", [0, 1, 30, 60])
@pytest.mark.parametrize(
    "event",
    [
        range(10**14, 6 * 10**14),
        range(10**9),
        range(5 * 10**14, 5 * 10**14 + 10**6),
        range(2, LARGEST),
    ],
)
def test_vast_ranges(s, event):
    case = (60, s, LARGEST, event)
    assert_close(npi.event_bounds(*case), npi.exact.event_bounds(*case), 1e-12)


def test_a_tail_has_the_bits_of_the_point_functions():
    s = np.arange(41)
    np.testing.assert_array_equal(
        npi.event_bounds(40, s, 30, range(9, 31)), npi.bounds(40, s, 30, 9)
    )
    np.testing.assert_array_equal(
        npi.event_bounds(40, s, 30, range(9)).upper, npi.upper_failure(40, s, 30, 9)
    )


def test_outcome_bounds_from_the_centre_to_underflow():
    n, s, m = 900, 600, 300_000
    found = npi.outcome_bounds([n, n], s, m)
    assert found.lower.shape == (2, m + 1)
    for r in [0, 1, 40_000, 150_001, 200_063, 280_000, m]:
        upper = math.comb(s + r, s) * math.comb(n - s + m - r, n - s)
        lower = math.comb(s - 1 + r, s - 1) * math.comb(n - s - 1 + m - r, n - s - 1)
        expected = [Fraction(count, math.comb(n + m, n)) for count in (lower, upper)]
        assert_close([bound[1, r] for bound in found], expected, 1e-13)


def test_every_other_outcome_of_many():
    n, s, m = 30, 11, 600_001
    even, odd = (npi.event_bounds(n, s, m, np.arange(first, m + 1, 2)) for first in (0, 1))
    assert_close(even.lower, npi.outcome_bounds(n, s, m).lower[::2].sum(), 1e-13)
    assert_close(even.lower + odd.upper, 1, 1e-13)


@pytest.mark.parametrize("module", [npi, npi.exact])
def test_the_forms_of_a_set(module):
    expected = module.event_bounds(4, 3, 5, [2, 3])
    for form in ((3, 2, 3), range(3, 1, -1), np.array([2.0, 3.0]), iter([2, 3]), pd.Series([3, 2])):
        assert module.event_bounds(4, 3, 5, form) == expected
    assert module.event_bounds(4, 3, 5, 2) == module.event_bounds(4, 3, 5, [2])


def test_labelled_and_lazy_input_keeps_its_kind():
    s = np.array([1, 2, 3])
    for given in (pd.Series(s, list("abc")), xr.DataArray(s), da.from_array(s, chunks=2)):
        found = npi.event_bounds(4, given, 5, [2, 3])
        assert type(found.lower) is type(found.upper) is type(given)
        np.testing.assert_array_equal(
            list(map(np.asarray, found)), npi.event_bounds(4, s, 5, [2, 3])
        )


@pytest.mark.parametrize("module", [npi, npi.exact])
@pytest.mark.parametrize(
    ("outcomes", "message"),
    [
        ([1, 6], "must not exceed m, but they hold 6 and m = 5"),
        ([1, -1], "outcomes = -1 at index 1"),
        ([1.5], "whole number"),
        ([10**30], "whole number"),
        ([True, False], "whole number"),
        (np.array([True, False]), "whole number"),
        ([[1, 2]], "whole number"),
        ("12", "such as"),
        (None, "such as"),
        (range(0, 10**30, 2), "more than 10,000,000"),
    ],
)
def test_bad_outcomes_are_named(module, outcomes, message):
    with pytest.raises(ValueError, match=message):
        module.event_bounds(4, 3, 5, outcomes)


def test_jobs_past_the_limits_are_refused():
    with pytest.raises(npi.TooLargeError, match="digits"):
        npi.exact.path_counts(10**9, 5, 10**9, [1])
    with pytest.raises(npi.TooLargeError, match="memory"):
        npi.outcome_bounds(4, 3, LARGEST)
    with pytest.raises(npi.TooLargeError, match="one by one"):
        npi.event_bounds(4, 3, LARGEST, range(10**14, 10**14 + 10**10))
