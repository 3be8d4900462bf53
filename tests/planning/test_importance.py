from itertools import pairwise

import numpy as np
import pytest

import npi_fast as npi
from npi_fast.exact.systems import MOST_EXACT_WORK
from npi_fast.planning import importance
from npi_fast.systems.bdd import cofactors, evaluation
from tests.support import assert_close
from tests.systems.trees import METHODS, force_method, random_case, random_network, random_series


def measures(own, perfect, failed):
    share = 0 if own == perfect else 1 - perfect / own if own else -np.inf
    return perfect, failed, failed - perfect, share


def listed(case, by):
    parts = case.types if by == "type" else {x: [x] for xs in case.types.values() for x in xs}
    own = case.failure()
    return {
        name: measures(own, case.failure(perfect=members), case.failure(failed=members))
        for name, members in parts.items()
    }


def check(system, tests, by, expected, tolerance=1e-13):
    assert npi.importance(system, tests, by, exact=True) == expected
    found = npi.importance(system, tests, by)
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        finite = 3 + (values[3] != -np.inf)
        assert_close(found[name][:finite], values[:finite], tolerance)
        assert found[name][finite:] == values[finite:]
    shares = [float(expected[name][3]) for name in found]
    assert all(x >= y or x == pytest.approx(y, rel=1e-10, abs=0) for x, y in pairwise(shares))


@pytest.mark.slow
@pytest.mark.parametrize("by", ["component", "type"])
@pytest.mark.parametrize("method", METHODS)
def test_random_trees_match_every_state_listed(method, by, monkeypatch):
    force_method(monkeypatch, method)
    for seed in range(120):
        case = random_case(seed, 7)
        monkeypatch.setattr(importance, "_TYPES_FOR_A_PASS", 16 * (seed % 2))
        monkeypatch.setattr(cofactors, "_SLICE_WORK", 1e6 if seed % 5 else 10)
        check(case.system, case.tests, by, listed(case, by))


@pytest.mark.parametrize("by", ["component", "type"])
def test_random_networks_match_every_state_listed(by):
    for seed in range(60):
        case = random_network(seed, 6)
        check(case.system, case.tests, by, listed(case, by))


def test_the_types_of_series_and_signatures_match_every_state_listed():
    for seed in range(60):
        case = random_series(seed)
        for system in (case.system, case.system.signature()):
            check(system, case.tests, "type", listed(case, "type"), 1e-12)


@pytest.mark.parametrize("by", ["component", "type"])
@pytest.mark.parametrize("exact", [False, True])
def test_data_broadcast(by, exact, monkeypatch):
    monkeypatch.setattr(importance, "BLOCK_VALUES", 20)  # so that there are several blocks
    gates = {"top": ("or", ["pumps", "power"]), "pumps": (2, ["p1", "p2", "p3"])}
    tree = npi.FaultTree(gates, {"pump": ["p1", "p2", "p3"]})
    n, chances = np.array([[5], [50], [10**12]]), [1e-40, 0.25, 0.999, 0]
    found = npi.importance(
        tree, {"pump": (n, n - 1), "power": npi.Known(failure=chances)}, by, exact=exact
    )
    for i, j in np.ndindex(3, 4):
        tests = {"pump": (n[i, 0], n[i, 0] - 1), "power": npi.Known(failure=chances[j])}
        for name, values in npi.importance(tree, tests, by, exact=True).items():
            assert_close([x[i, j] for x in found[name]], values)


def hidden_slope(rare):
    """x matters only with r, and then by far less than the two nodes that its slope lies between."""
    cuts = {name: ("and", [*name]) for name in ("xr", "xab", "ab", "ra")}
    half = npi.Known(failure=0.5)
    return npi.FaultTree({"top": ("or", [*cuts]), **cuts}), {
        "x": half,
        "a": half,
        "b": half,
        "r": npi.Known(failure=rare),
    }


@pytest.mark.parametrize("by", ["component", "type"])
@pytest.mark.parametrize("rare", [1e-5, 1e-15, 1e-25, 1e-40, 1e-290])
def test_a_difference_keeps_its_digits_however_small(rare, by):
    found = npi.importance(*hidden_slope(rare), by)["x"]
    own = 0.25 + rare / 2
    assert_close([found.birnbaum, found.criticality], [rare / 2, rare / 4 / own])


@pytest.mark.parametrize("by", ["component", "type"])
def test_digits_that_would_take_too_long_are_warned_of(by, monkeypatch):
    monkeypatch.setattr(evaluation, "_NODE_WORK", MOST_EXACT_WORK)
    with pytest.warns(npi.NPIWarning, match=r"too small for all their digits.*'x'"):
        found = npi.importance(*hidden_slope(1e-40), by)
    assert_close(found["x"].if_failed, 0.25)


@pytest.mark.parametrize("by", ["component", "type"])
def test_criticality_has_digits_where_the_probability_underflows(by):
    tree = npi.FaultTree({"top": ("and", ["a", "b", "g"]), "g": ("or", ["c", "d"])})
    chances = {"a": 1e-200, "b": 1e-200, "c": 1e-30, "d": 3e-30}
    found = npi.importance(tree, {x: npi.Known(failure=q) for x, q in chances.items()}, by)
    assert_close([found[x].criticality for x in "abdc"], [1, 1, 0.75, 0.25])
    assert [*found] == [*"abdc"]


def test_a_slope_that_nearly_cancels_takes_the_decimal_that_was_given():
    tree = npi.FaultTree({"top": ("xor", ["x", "y"])})
    tests = {"x": npi.Known(failure=0.1), "y": npi.Known(failure=0.4999999999)}
    assert_close(npi.importance(tree, tests)["x"].birnbaum, 2e-10)


def test_mistakes_are_named(monkeypatch):
    series, tests = npi.VotingSeries(k=[1], counts={"A": [2]}), {"A": (3, 3)}
    with pytest.raises(ValueError, match='VotingSeries takes by="type"'):
        npi.importance(series, tests)
    with pytest.raises(ValueError, match=r"by must be .* not 'event'"):
        npi.importance(series, tests, "event")
    with pytest.raises(npi.ArgumentTypeError, match="system must be"):
        npi.importance("plant.xml", tests)
    with pytest.raises(ValueError, match="not monotone in its event 'A'"):
        npi.importance(npi.FaultTree({"top": ("not", ["A"])}), tests)
    monkeypatch.setattr(cofactors, "MOST_WORK", 3)
    with pytest.raises(npi.TooLargeError, match='by="type" takes larger systems'):
        npi.importance(*hidden_slope(0.1))


@pytest.mark.parametrize("n", [10**9, 10**15])
def test_criticality_in_a_vote_that_fails_far_below_the_floats(n, monkeypatch):
    tree, tests = npi.FaultTree({"top": (50, range(60))}, {"A": range(60)}), {"A": (n, n)}
    expected = 1 - npi.exact.upper_failure(n, n, 59, 10) / npi.exact.upper_failure(n, n, 60, 11)
    assert_close(npi.importance(tree, tests)[7].criticality, expected)
    monkeypatch.setattr(evaluation, "_NODE_WORK", MOST_EXACT_WORK)
    with pytest.warns(npi.NPIWarning, match="too small"):
        assert np.isnan(npi.importance(tree, tests)[7].criticality)
