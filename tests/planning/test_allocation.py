import itertools
import warnings
from fractions import Fraction
from random import Random

import pytest

import npi_fast as npi
from npi_fast.planning import allocation, allocation_problem, allocation_search, search
from tests.support import assert_close, published
from tests.systems.oracles import SLIDES, SLIDES_TESTS, allocations, random_series, series_chance

SYSTEM = npi.VotingSeries(**SLIDES)
BANKS = npi.VotingSeries([2, 1], {"pump": [2, 0], "valve": [0, 2]})
BANK_DATA = {"tests": {"pump": (20, 18), "valve": (50, 50)}, "costs": {"pump": 9, "valve": 1}}
any_place = pytest.mark.filterwarnings("ignore:a type was added:npi_fast.NPIWarning")


def true_lower(found, tests):
    return series_chance(found.system.k, found.system.counts, tests)


@any_place
def test_greedy_reproduces_the_slides():
    found = npi.allocate(SYSTEM, SLIDES_TESTS, extra=18, method="greedy")
    for step, row in zip(found.steps, published("allocation.csv"), strict=True):
        assert step.extra == step.cost == int(row["extra"])
        assert step.system.counts == {t: [int(row[t + i]) for i in "123"] for t in "ABC"}
        assert f"{step.lower:.4f}" == row["lower"]
    assert [step[1:3] for step in found.steps[:2]] == [(None, None), ("A", 2)]
    best = npi.allocate(SYSTEM, SLIDES_TESTS, extra=18, time_limit=None)
    assert (best.system, best.proven_optimal, found.proven_optimal) == (found.system, True, False)


def test_greedy_is_not_always_optimal():
    system, tests = npi.VotingSeries([3], {"A": [1], "B": [2]}), {"A": (6, 4), "B": (1, 1)}
    found = npi.allocate(system, tests, extra=2, method="greedy")
    assert [step.type for step in found.steps[1:]] == ["B", "A"]
    assert true_lower(found, tests) == Fraction(15, 28)
    assert true_lower(npi.allocate(system, tests, extra=2), tests) == Fraction(4, 7)


@any_place
@pytest.mark.parametrize("seed", range(60))
def test_random_optima_match_every_allocation_listed(seed):
    random = Random(seed)
    k, counts, tests = random_series(
        random, *random.choice([(2, 2, 2), (3, 1, 2), (1, 3, 2), (2, 3, 1)])
    )
    if seed % 3 == 0:  # every lower probability rounds to 1, or even its complement to 0
        tests = {name: (10**15, 10**15 - random.randint(0, 2)) for name in tests}
    system, costs = npi.VotingSeries(k, counts), {name: random.randint(2, 4) for name in counts}
    listed = list(allocations(k, counts, tests, costs, 7))
    tenths = {name: cost / 10 for name, cost in costs.items()}
    found = npi.allocate(system, tests, budget=0.7, costs=tenths)
    assert found.proven_optimal
    assert found.cost <= 0.7
    best = max(lower for _, lower in listed)
    assert true_lower(found, tests) == best
    assert_close([found.lower, found.upper_failure], [best, 1 - best], 1e-12)

    target = random.choice(listed)[1]
    found = npi.allocate(system, tests, target=target, costs=costs)
    assert found.lower >= float(target)
    expected = min((cost, -lower) for cost, lower in listed if lower >= target)
    assert (found.cost, -true_lower(found, tests), found.proven_optimal) == (*expected, True)

    ones, steps = (
        dict.fromkeys(counts, 1),
        npi.allocate(system, tests, extra=2, method="greedy").steps,
    )
    for before, after in itertools.pairwise(steps):
        options = allocations(k, before.system.counts, tests, ones, 1)
        assert true_lower(after, tests) == max(lower for _, lower in options)


@pytest.mark.slow
@any_place
@pytest.mark.parametrize("seed", range(90))
def test_ties_go_to_the_cheapest_or_to_the_most_reliable(seed):
    random = Random(seed)
    parts = random.randint(1, 2)
    # Types with the same data in like subsystems make allocations that are exactly as reliable.
    names, each = "ABC"[: 4 - parts], random.randint(0, 1)
    counts = {name: [int(each or i == j) for j in range(parts)] for i, name in enumerate(names)}
    k, data = (
        [random.randint(1, sum(row[0] for row in counts.values()))] * parts,
        random.choice([(3, 2), (9, 9), (10**15, 10**15)]),
    )
    tests = dict.fromkeys(names, data) | ({"A": (2, 0)} if seed % 5 == 0 else {})
    system, costs = npi.VotingSeries(k, counts), {name: random.randint(3, 5) for name in names}
    listed, budget = list(allocations(k, counts, tests, costs, 11)), random.randint(3, 11)

    found = npi.allocate(system, tests, budget=budget, costs=costs)
    expected = min((-lower, cost) for cost, lower in listed if cost <= budget)
    assert (-true_lower(found, tests), found.cost, found.proven_optimal) == (*expected, True)

    target = random.choice(listed)[1] * Fraction(random.choice([9, 10]), 10)
    found = npi.allocate(system, tests, target=target, costs=costs)
    expected = min((cost, -lower) for cost, lower in listed if lower >= target)
    assert (found.cost, -true_lower(found, tests), found.proven_optimal) == (*expected, True)

    for extra in (1, 2):
        found = npi.allocate(system, tests, extra=extra, costs=costs)
        counted = {name: 100 + cost for name, cost in costs.items()}
        listed = allocations(k, counts, tests, counted, 105 * extra)
        best, cost = min((-lower, cost) for cost, lower in listed)
        assert true_lower(found, tests) == -best
        assert found.cost == cost - 100 * extra or not best


@any_place
def test_a_budget_that_cannot_raise_the_lower_probability_is_not_spent():
    system, tests = npi.VotingSeries([3], {"A": [3], "B": [0]}), {"A": (4, 0), "B": (4, 4)}
    found = npi.allocate(system, tests, budget=2)
    assert (found.system, found.cost, found.lower, found.proven_optimal) == (system, 0, 0, True)
    assert npi.allocate(system, tests, budget=3).added == {"A": [0], "B": [3]}


def test_of_two_equal_places_the_cheaper_gets_the_odd_component():
    system, costs = npi.VotingSeries([1, 1], {"A": [1, 0], "B": [0, 1]}), {"A": 2, "B": 1}
    found = npi.allocate(
        system, dict.fromkeys("AB", (5, 4)), extra=3, costs=costs, only_present=True
    )
    assert (found.added, found.proven_optimal) == ({"A": [1, 0], "B": [0, 2]}, True)


@any_place
def test_the_step_that_leaves_0_is_settled_exactly():
    system = npi.VotingSeries([2], {"A": [0], "B": [0], "C": [1], "D": [1]})
    tests = {"A": (10**15 - 1,) * 2, "B": (10**15,) * 2, "C": (2, 1), "D": (1, 0)}
    assert npi.allocate(system, tests, extra=1).added["B"] == [1]


@pytest.mark.parametrize("method", ["greedy", "optimal"])
@pytest.mark.parametrize("goal", [{"extra": 2}, {"budget": 9}, {"target": 0.9}], ids=str)
def test_a_type_in_a_new_place_is_named_once(method, goal):
    request = {"method": method, **BANK_DATA, **goal}
    with pytest.warns(npi.NPIWarning, match="'valve' in subsystem 1 .*only_present=True") as heard:
        npi.allocate(BANKS, **request)
    assert [warning.filename for warning in heard] == [__file__]
    with pytest.warns(npi.NPIWarning, match="'valve' in subsystem 'pumps'"):
        npi.allocate(BANKS, **request, subsystem_names=["pumps", "valves"])
    assert npi.allocate(BANKS, **request, only_present=True).added["valve"][0] == 0


def interrupt_after(monkeypatch, owner, name, count):
    """Ctrl-C, once a generator has given so many items."""
    whole = getattr(owner, name)

    def cut_short(*arguments):
        yield from itertools.islice(whole(*arguments), count)
        raise KeyboardInterrupt

    monkeypatch.setattr(owner, name, cut_short)


@pytest.mark.parametrize("method", ["greedy", "optimal"])
@pytest.mark.parametrize("count", [0, 3])
def test_an_interrupt_carries_the_steps_so_far(monkeypatch, method, count):
    expected = npi.allocate(SYSTEM, SLIDES_TESTS, extra=count, method="greedy")
    interrupt_after(monkeypatch, allocation_search, "greedy_moves", count)
    with pytest.raises(KeyboardInterrupt) as caught:
        npi.allocate(SYSTEM, SLIDES_TESTS, target=0.99, method=method)
    best = caught.value.best
    assert (best.system, best.cost, best.proven_optimal) == (expected.system, count, False)
    assert best.steps == (expected.steps if method == "greedy" else ())
    assert_close(best.lower, true_lower(best, SLIDES_TESTS), 1e-12)  # and not the target


def test_an_interrupt_carries_what_the_search_has_found(monkeypatch):
    offer = search.Incumbent.offer

    def interrupt_once_taken(*arguments):
        if offer(*arguments):
            raise KeyboardInterrupt

    monkeypatch.setattr(search.Incumbent, "offer", interrupt_once_taken)
    system, tests = npi.VotingSeries([3], {"A": [1], "B": [2]}), {"A": (6, 4), "B": (1, 1)}
    with pytest.raises(KeyboardInterrupt) as caught:
        npi.allocate(system, tests, extra=2)
    assert true_lower(caught.value.best, tests) == Fraction(4, 7)


def test_a_warning_made_an_error_does_not_replace_an_interrupt(monkeypatch):
    interrupt_after(monkeypatch, allocation_search, "greedy_moves", 1)
    with warnings.catch_warnings(action="error"), pytest.raises(KeyboardInterrupt) as caught:
        npi.allocate(BANKS, **BANK_DATA, extra=2)
    assert caught.value.best.added["valve"] == [1, 0]


@pytest.mark.parametrize("method", ["greedy", "optimal"])
@pytest.mark.parametrize("size", [3, 15])
def test_candidates_are_told_apart_when_all_round_to_1(method, size):
    system = npi.VotingSeries([1], {"A": [size], "B": [size]})
    tests = {"A": (10**15 - 1, 10**15 - 1), "B": (10**15, 10**15)}
    found = npi.allocate(system, tests, extra=1, method=method)
    assert (found.lower, found.added) == (1, {"A": [0], "B": [1]})


def test_greedy_is_proven_for_types_of_their_own_at_equal_costs():
    system, tests = npi.VotingSeries([2, 1], {"A": [2, 0], "B": [0, 1]}), {"A": (9, 8), "B": (4, 2)}
    found = npi.allocate(system, tests, extra=6, method="greedy", only_present=True)
    splits = ({"A": [2 + x, 0], "B": [0, 7 - x]} for x in range(7))
    assert found.proven_optimal
    assert true_lower(found, tests) == max(series_chance([2, 1], c, tests) for c in splits)


@any_place
def test_out_of_time_the_best_found_is_not_proven(monkeypatch):
    found = npi.allocate(SYSTEM, SLIDES_TESTS, extra=18, time_limit=0)
    assert (found.cost, found.proven_optimal) == (18, False)
    monkeypatch.setattr(allocation, "_GREEDY_GRACE", -1.0)
    hurried = npi.allocate(SYSTEM, SLIDES_TESTS, extra=40, time_limit=0)
    assert (hurried.cost, hurried.proven_optimal) == (40, False)
    assert_close(hurried.lower, hurried.system.bounds(SLIDES_TESTS, exact=True).lower, 1e-12)


def test_a_target_beyond_the_limit_on_components_says_so(monkeypatch):
    monkeypatch.setattr(allocation_problem, "MOST_ADDED", 5)
    with pytest.raises(npi.TooLargeError, match="5 extra components, the limit"):
        npi.allocate(SYSTEM, SLIDES_TESTS, target=0.95)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one"),
        ({"extra": 1, "budget": 1}, "exactly one"),
        ({"extra": -1}, "whole number"),
        ({"extra": 10**9}, "limit of 2,000"),
        ({"budget": float("inf")}, "budget must be"),
        ({"budget": 1, "costs": {"A": 1}}, "'B', 'C'"),
        ({"budget": 1, "costs": dict.fromkeys("ABC", 0)}, "above 0"),
        ({"extra": 1, "subsystem_names": ["a", "b", "a"]}, "a name of its own"),
        ({"extra": 1, "subsystem_names": "abc"}, "must be a list"),
        ({"extra": 1, "progress": "no"}, "True or False"),
        ({"extra": 1, "method": "best"}, "method must be"),
        ({"extra": 1, "time_limit": float("nan")}, "time_limit"),
        ({"target": 1}, "unreachable: no test result"),
        ({"target": "0." + "9" * 30}, "out of reach"),
        ({"target": 0.1, "tests": dict.fromkeys("ABC", (3, 0))}, "s = 0"),
        ({"extra": 1, "tests": dict.fromkeys("ABC", (3, [1, 2]))}, "not arrays"),
    ],
)
def test_bad_requests_say_why(options, message):
    with pytest.raises(ValueError, match=message):
        npi.allocate(SYSTEM, **{"tests": SLIDES_TESTS} | options)
