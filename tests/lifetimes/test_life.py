from fractions import Fraction
from math import inf

import numpy as np
import pytest

import npi_fast as npi
from npi_fast.lifetimes import survivors
from tests.lifetimes.systems import Timed, censored_sample
from tests.systems.trees import random_case, random_network, random_series

YAN = npi.Lifetimes([3, 4, 6, 7, 8, 9], censored=[0, 1, 0, 1, 0, 0])
ONE = npi.VotingSeries(k=[1], counts={"A": [1]})
may_be_narrow = pytest.mark.filterwarnings("ignore:a life of .* no confidence interval")


@may_be_narrow
@pytest.mark.parametrize("build", [random_case, random_network, random_series])
def test_it_is_the_first_time_below_p_even_at_ties(build):
    for seed in range(20):
        timed = Timed(build(seed), seed)
        cases = [timed.at(t) for t in range(8)]
        curves = [[1 - x.failure(upper=side) for x in cases] for side in (False, True)]
        ties = [curves[0][2], curves[1][5], curves[0][0]]
        targets = [0, 1, Fraction(9, 10), *ties, *(min(x + Fraction(1, 10**40), 1) for x in ties)]
        expected = [
            [next((t for t, value in enumerate(curve) if value < p), inf) for p in targets]
            for curve in curves
        ]
        assert np.array_equal(npi.life(timed.system, timed.tests, targets), expected)
        assert npi.life(timed.system, timed.tests, 0.9) == (expected[0][2], expected[1][2])


def test_a_float_is_the_decimal_that_it_prints_as():
    nine = npi.Lifetimes(range(1, 10))  # the lower curve is 0.9 at first, and then 0.8, 0.7, ...
    found = npi.life(ONE, {"A": nine}, [0.91, 0.9, 0.8, 0.7, 0.1, 0.05])
    assert found.lower.tolist() == [0, 1, 2, 3, 9, 9]
    assert found.upper.tolist() == [1, 2, 3, 4, inf, inf]


@may_be_narrow
def test_among_many_times_it_agrees_with_the_curve():
    system = npi.VotingSeries(k=[2, 1], counts={"A": [3, 1], "B": [0, 2]})
    tests = {"A": censored_sample(5000), "B": censored_sample(700, 1)}
    t = np.unique(np.r_[0, tests["A"].times, tests["B"].times])
    curves = system.bounds(tests, t=t)
    for p in (0.999, 0.9, 0.2):
        assert npi.life(system, tests, p) == tuple(t[np.argmax(x < p)] for x in curves)


def test_a_target_near_one_is_compared_by_its_risk():
    data = npi.Lifetimes([1, 2, 3, 4], [True, False, False, True], [1, 1, 1, 10**9])
    system = npi.VotingSeries(k=[1], counts={"A": [50]})  # the risks are near 1e-385
    assert npi.life(system, {"A": data}, 1) == (0, 2)
    risk = data.failure(2, 50, 1, exact=True).upper
    assert npi.life(system, {"A": data}, [1 - risk, 1 - risk / 2]).lower.tolist() == [3, 2]


def test_p_and_the_data_broadcast():
    system, n = npi.VotingSeries(k=[1, 1], counts={"A": [2, 0], "B": [0, 1]}), [[1], [9], [99]]
    found = np.array(npi.life(system, {"A": YAN, "B": (n, n)}, ["3/4", 0.5]))
    for i, j in np.ndindex(3, 2):
        alone = npi.life(system, {"A": YAN, "B": (n[i][0], n[i][0])}, [0.75, 0.5][j])
        assert tuple(found[:, i, j]) == alone
    assert npi.life(ONE, {"A": YAN}, []).lower.shape == (0,)


def test_without_lifetimes_or_without_data_it_is_nothing_or_for_ever():
    assert npi.life(ONE, {"A": (9, 9)}, 0.9) == (inf, inf)
    assert npi.life(ONE, {"A": (9, 9)}, 0.95) == (0, inf)
    assert npi.life(ONE, {"A": npi.Lifetimes([])}, 0.5) == (0, inf)


def test_a_tie_that_cannot_be_settled_is_warned_of(monkeypatch):
    monkeypatch.setattr(survivors, "MOST_DIGITS", 1)
    with pytest.warns(npi.NPIWarning, match="within 1e-12 of p = 24/35"):
        assert npi.life(ONE, {"A": YAN}, "24/35").lower in (4, 6)


@pytest.mark.parametrize(
    ("times", "p", "words"),
    [
        ([120, 410, 410, 410, 900], 0.5, "410 to 410"),
        ([120, 300, 410, 425, 900], 0.4, "410 to 425"),
        ([120, 410, 410, 410, 900], [0.9, 0.5], "410 to 410"),
    ],
)
def test_two_close_times_are_called_no_confidence_interval(times, p, words):
    with pytest.warns(npi.NPIWarning, match=f"{words} is where .* no confidence interval") as heard:
        npi.life(ONE, {"A": npi.Lifetimes(times)}, p)
    assert [warning.filename for warning in heard] == [__file__]


def test_mistakes_are_named():
    with pytest.raises(ValueError, match=r"from 0 to 1.*p = 90"):
        npi.life(ONE, {"A": YAN}, 90)
    with pytest.raises(npi.ArgumentTypeError, match="system must be"):
        npi.life(YAN, {}, 0.9)
