import pickle
from fractions import Fraction
from math import inf

import numpy as np
import pytest

import npi_fast as npi
from npi_fast.exact import lifetimes as exact_lifetimes
from npi_fast.lifetimes import survivors
from npi_fast.planning import importance
from npi_fast.systems import base, subsystems
from npi_fast.systems.bdd import evaluation
from npi_fast.systems.bdd.compiler import ProgramChooser
from tests.lifetimes.systems import Timed, censored_sample
from tests.planning.test_importance import listed
from tests.support import assert_close
from tests.systems.trees import METHODS, force_method, random_case, random_network, random_series

TIMES = [5, 0, 2.5, 3, inf, 5.2]
YAN = npi.Lifetimes([3, 4, 6, 7, 8, 9], censored=[0, 1, 0, 1, 0, 0])
PAIR = npi.VotingSeries(k=[1], counts={"A": [2]})


def four(system, tests, t, exact=False):
    return np.array([*system.bounds(tests, exact, t=t), *system.failure_bounds(tests, exact, t=t)])


def check(timed, system=None):
    system, cases = system or timed.system, [*map(timed.at, TIMES)]
    least, most = (np.array([x.failure(upper=side) for x in cases]) for side in (True, False))
    expected = np.array([1 - most, 1 - least, least, most])
    assert np.array_equal(four(system, timed.tests, TIMES, exact=True), expected)
    assert_close(four(system, timed.tests, TIMES), expected)
    assert_close(four(system, timed.tests, TIMES[0]), expected[:, 0])


def vote(m, k):
    return npi.FaultTree({"top": (m - k + 1, range(m))}, {"A": range(m)})


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_trees_equal_plain_npi_averaged_over_the_orders_of_failure(method, monkeypatch):
    force_method(monkeypatch, method)
    for seed in range(60):
        check(Timed(random_case(seed, 7), seed))


def test_so_do_networks():
    for seed in range(30):
        check(Timed(random_network(seed, 6), seed))


@pytest.mark.slow
def test_so_do_series_and_signatures():
    for seed in range(60):
        timed = Timed(random_series(seed), seed)
        check(timed)
        check(timed, timed.system.signature())


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_how_the_work_is_cut_changes_nothing(method, monkeypatch):
    force_method(monkeypatch, method)
    for module, name in [
        (survivors, "_SLICE_STATES"),
        (survivors, "_FEWEST_IN_A_BAND"),
        (survivors, "_SLICE_STEPS"),
        (survivors, "_BLOCK_STATES"),
        (subsystems, "_BLOCK_WEIGHTS"),
        (evaluation, "_BLOCK_POINTS"),
    ]:
        monkeypatch.setattr(module, name, 1)
    monkeypatch.setattr(base, "BLOCK_VALUES", 9)
    for seed in range(100, 115):
        check(Timed(random_case(seed, 7), seed))
        check(Timed(random_series(seed), seed))


@pytest.mark.slow
@pytest.mark.parametrize("by", ["component", "type"])
@pytest.mark.parametrize("method", METHODS)
def test_importance_matches_every_state_listed(method, by, monkeypatch):
    force_method(monkeypatch, method)
    for seed in range(50):
        monkeypatch.setattr(importance, "_TYPES_FOR_A_PASS", 16 * (seed % 2))
        check_importance(Timed(random_case(seed, 6), seed), by)


def test_so_does_that_of_series_signatures_and_networks():
    for seed in range(30):
        check_importance(timed := Timed(random_series(seed), seed), "type")
        check_importance(timed, "type", timed.system.signature())
        check_importance(Timed(random_network(seed, 5), seed), "component")


def check_importance(timed, by, system=None):
    system, t = system or timed.system, [6, 2.5]
    exact, found = (npi.importance(system, timed.tests, by, t=t, exact=x) for x in (True, False))
    for place, time in enumerate(t):
        for name, values in listed(timed.at(time), by).items():
            assert tuple(x[place] for x in exact[name]) == values
            assert_close([x[place] for x in found[name]], values, 1e-12)


def test_a_small_importance_keeps_its_digits_with_many_lifetimes():
    """The exact value has too many digits here, so long floats must settle the difference."""
    data, rare = censored_sample(300_000), npi.Known(failure=1e-25)
    system = npi.VotingSeries(k=[8, 1], counts={"A": [10, 0], "B": [0, 1]})
    found = npi.importance(system, {"A": data, "B": rare}, "type", t=1.2)["B"]
    works, fails = data.survival(1.2, 10, 8).lower, data.failure(1.2, 10, 8).upper
    assert_close([found.birnbaum, found.criticality], [works, 1e-25 * works / fails])


def test_a_type_too_large_for_a_rule_goes_by_urn():
    data, t = censored_sample(900), [0.02, 0.2]
    assert_close(vote(700, 698).bounds({"A": data}, t=t), data.survival(t, 700, 698), 1e-13)
    found = npi.importance(vote(700, 698), {"A": data}, t=t)[3]
    assert_close(found.if_failed, data.failure(t, 699, 698).upper, 1e-13)


@pytest.mark.parametrize("method", ["urns", "rules"])
@pytest.mark.parametrize(("m", "k"), [(40, 20), (90, 88), (70, 2), (25, 25)])
def test_a_large_vote_is_that_of_the_type(m, k, method, monkeypatch):
    force_method(monkeypatch, method)
    t = [0.02, 0.5, 1, 2.5, 9]
    huge = npi.Lifetimes([0.01, 0.4, 0.9, 2, 3], [1, 0, 1, 0, 1], [9, 3, 10**9, 10**14, 10**14])
    for data in (censored_sample(12), censored_sample(3000), huge):
        expected = [*data.survival(t, m, k), *data.failure(t, m, k)]
        assert_close(four(vote(m, k), {"A": data}, t), expected, 1e-13)
        halves = npi.VotingSeries(k=[k], counts={"A": [m], "B": [3]})
        assert_close(four(halves, {"A": data, "B": npi.Known(failure=1)}, t), expected, 1e-13)


def test_thousands_of_one_type_in_series():
    data, t, m = censored_sample(4000), [0, 0.01, 0.05, 0.3], 4500
    expected = [*data.survival(t, m, m), *data.failure(t, m, m)]
    gates = {i: ("or", [f"e{i}", i + 1]) for i in range(m - 1)}
    assert_close(
        four(npi.FaultTree(gates, {"A": [*(f"e{i}" for i in gates), m - 1]}), {"A": data}, t),
        expected,
        1e-13,
    )
    series = npi.VotingSeries(k=[m // 3] * 3, counts={"A": [m // 3] * 3})
    assert_close(four(series, {"A": data}, t), expected, 1e-13)


@pytest.mark.parametrize("build", [random_case, random_network, random_series])
def test_without_censoring_the_results_are_those_of_the_counts_at_t(build):
    for seed in range(1, 30, 3):
        case, random = build(seed), np.random.default_rng(seed)
        times = {name: random.integers(9, size=random.integers(12)) for name in case.types}
        tests = {name: npi.Lifetimes(x) for name, x in times.items()}
        for t in (0, 3, 4.5, 8):
            counts = {name: (len(x), int((x > t).sum())) for name, x in times.items()}
            assert np.array_equal(four(case.system, tests, t), four(case.system, counts, None))


def test_curves_never_rise_and_lower_never_exceeds_upper():
    t = np.linspace(0, 3, 400)
    for seed in range(1, 40, 3):
        case = random_case(seed)
        tests = {name: censored_sample(60, i) for i, name in enumerate(case.types)}
        lower, upper, least, most = four(case.system, tests, t)
        assert np.all(np.diff([lower, upper, -least, -most]) <= 0)
        assert np.all((lower <= upper) & (least <= most))


def test_t_broadcasts_with_counts_and_probabilities():
    tree = npi.FaultTree({"top": ("or", ["v", "w", "g"]), "g": (2, [1, 2, 3])}, {"A": [1, 2, 3]})
    n, chance, t = np.array([5, 50])[:, None, None], np.array([[0.1], [1e-9], [0]]), [7.5, 1, 4]
    tests = {"A": YAN, "v": (n, n), "w": npi.Known(failure=chance)}
    found, ranked = four(tree, tests, t), npi.importance(tree, tests, t=t)[1].birnbaum
    for i, j, place in np.ndindex(2, 3, 3):
        one = {"A": YAN, "v": (n.flat[i], n.flat[i]), "w": npi.Known(failure=chance.flat[j])}
        assert_close(found[:, i, j, place], four(tree, one, t[place], exact=True))
        assert_close(ranked[i, j, place], npi.importance(tree, one, t=t[place])[1].birnbaum)
    assert PAIR.bounds({"A": (3, 3)}, t=[[1, 2]]).lower.tolist() == [[0.9, 0.9]]
    assert PAIR.bounds({"A": YAN}, t=[]).lower.shape == (0,)
    assert PAIR.bounds({"A": YAN}, True, t=5) == YAN.survival(5, 2, 1, exact=True)
    assert type(PAIR.bounds({"A": YAN}, t=5).lower) is float


def test_the_structure_is_analysed_once(monkeypatch):
    calls, program = [], ProgramChooser.program
    monkeypatch.setattr(ProgramChooser, "program", lambda *x: calls.append(x[1]) or program(*x))
    tree = vote(12, 9)
    tree.bounds({"A": censored_sample(500)}, t=np.linspace(0, 2, 1000))
    tree.bounds({"A": (5, 5)})
    npi.life(tree, {"A": YAN}, 0.3)
    assert calls == [[0]]


@pytest.mark.parametrize(
    "ask",
    [
        PAIR.bounds,
        PAIR.failure_bounds,
        lambda x: npi.estimate(PAIR, x),
        lambda x: npi.importance(PAIR, x, "type"),
    ],
)
def test_lifetimes_need_a_time(ask):
    with pytest.raises(ValueError, match=r"'A' has lifetimes.* give t"):
        ask({"A": npi.Lifetimes([1, 2])})


def test_what_takes_no_time_refuses_lifetimes():
    two = npi.VotingSeries(k=[1], counts={"A": [2], "B": [1]})
    for name, ask in [
        ("allocate", lambda: npi.allocate(PAIR, {"A": YAN}, extra=2)),
        ("plan_tests", lambda: npi.plan_tests(PAIR, {"A": YAN}, target=0.9)),
        ("a table", lambda: npi.tabulate("system", system=two, tests={"A": YAN, "B": {"n": [1]}})),
    ]:
        with pytest.raises(ValueError, match=f"has lifetimes, but {name} takes only counts"):
            ask()


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="-1 is negative at index 1"):
        PAIR.bounds({"A": YAN}, t=[3, -1])
    with pytest.raises(ValueError, match=r"has shape \(2,\), t has shape \(3,\)"):
        PAIR.bounds({"A": ([1, 2], 1)}, t=[1, 2, 3])
    with pytest.raises(ValueError, match="not monotone in its event 'A'"):
        npi.FaultTree({"top": ("not", ["A"])}).bounds({"A": YAN}, t=5)
    with pytest.raises(npi.TooLargeError, match="at most 5,000 components"):
        npi.VotingSeries(k=[9000], counts={"A": [9001]}).bounds({"A": YAN}, True, t=5)


def test_a_whole_curve_is_weighed_before_any_of_it_is_computed(monkeypatch):
    data = censored_sample(100_000)
    monkeypatch.setattr(survivors.ThinningMarch, "states", None)
    with pytest.raises(npi.TooLargeError, match="in all"):
        PAIR.bounds({"A": data}, True, t=data.times)
    with pytest.raises(npi.TooLargeError, match="steps"):
        npi.SurvivalSignature(["A"], np.arange(100_001) > 50).bounds(
            {"A": data}, t=data.times[::50]
        )
    with pytest.raises(npi.TooLargeError, match="in all"):
        YAN.survival(7.5, 10**5, 1, exact=True)


def test_long_numbers_pass_each_failure_once(monkeypatch):
    data, taken, moments = censored_sample(400), [], exact_lifetimes.moments
    monkeypatch.setattr(exact_lifetimes, "moments", lambda *x: taken.extend(x[0]) or moments(*x))
    found = PAIR.bounds({"A": data}, True, t=data.times[::-1])
    assert sum(failures for _, failures in taken) == data.failures
    assert np.array_equal(found, data.survival(data.times[::-1], 2, 1, exact=True))


def test_a_signature_serves_where_neither_a_rule_nor_an_urn_can(monkeypatch):
    force_method(monkeypatch, "rules")
    data = censored_sample(200)
    assert_close(vote(600, 598).bounds({"A": data}, t=0.1), data.survival(0.1, 600, 598), 1e-13)


def test_lifetimes_can_be_pickled():
    copy = pickle.loads(pickle.dumps(YAN))
    assert copy == YAN
    assert copy.survival(5, exact=True).lower == Fraction(24, 35)
