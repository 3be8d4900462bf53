"""`plan_tests` as a user calls it."""

import math
from decimal import Decimal
from fractions import Fraction
from random import Random

import numpy as np
import pandas as pd
import pytest

import npi_fast as npi
from tests.support import assert_close

BANKS = npi.VotingSeries([2, 1], {"pump": [3, 0], "valve": [0, 1]})
BANK_TESTS = {"pump": (20, 19), "valve": (50, 50)}


def any_of(events):
    return npi.FaultTree({"top": ("or", [f"t{i}" for i in range(events)])})


PLANT = npi.FaultTree(
    {"top": ("or", ["pumps", "power", "valve"]), "pumps": (2, ["p1", "p2", "p3"])},
    types={"pump": ["p1", "p2", "p3"]},
)
PLANT_TESTS = {"pump": (20, 19), "valve": (50, 50), "power": npi.Known(failure=1e-4)}


@pytest.mark.parametrize(
    ("target", "added"),
    [
        (0.9, 9),  # the float is above 9/10
        (0.7, 3),
        ("0.9000000000000000000000001", 10),
        (Decimal("0.99"), 99),
        (Fraction(2, 3), 2),
        (1 - 1e-12, 10**12 - 1),
        (0, 0),
    ],
)
def test_a_target_means_the_decimal_that_it_prints_as(target, added):
    found = npi.plan_tests(any_of(1), {"t0": (0, 0)}, target=target)
    assert (found.added, found.proven_optimal) == ({"t0": added}, True)
    assert found.lower >= float(target)


@pytest.mark.parametrize("target", [1 - 1e-6, 1 - 1e-12])
def test_plans_of_millions_of_tests_and_more(target):
    """Like types in series share their tests evenly, since log(a / (a + 1)) is concave."""

    def lower(total):
        return math.prod(Fraction(a, a + 1) for a in ((total + i) // 3 for i in range(3)))

    found = npi.plan_tests(any_of(3), dict.fromkeys(["t0", "t1", "t2"], (0, 0)), target=target)
    assert lower(found.cost - 1) < Fraction(str(target)) <= lower(found.cost)
    assert [*found.added.values()] == [(found.cost + i) // 3 for i in (2, 1, 0)]
    assert found.proven_optimal


def test_a_long_series_gets_the_plan_of_dynamic_programming():
    random, budget = Random(1), 3000
    data = {f"t{i}": (n := random.randint(500, 3000), n - random.randint(0, 3)) for i in range(60)}
    costs = {name: random.choice([1, 2, 3, 7]) for name in data}
    logs = np.zeros(budget + 1)  # the greatest log of the lower probability, for each budget
    for name, (n, s) in data.items():
        grown = np.full(budget + 1, -np.inf)
        for more, spent in enumerate(range(0, budget + 1, costs[name])):
            own = logs[: budget + 1 - spent] + math.log1p(-(n - s + 1) / (n + more + 1))
            grown[spent:] = np.maximum(grown[spent:], own)
        logs = grown
    found = npi.plan_tests(any_of(60), data, budget=budget, costs=costs)
    assert found.proven_optimal
    assert_close(found.upper_failure, -math.expm1(logs[-1]), 1e-12)


def test_ties_go_to_the_most_successes_and_then_to_the_earlier_type():
    tests = {"t0": (3, 3), "t1": (4, 4), "t2": (4, 4)}
    assert npi.plan_tests(any_of(3), tests, budget=2).added == {"t0": 1, "t1": 1, "t2": 0}


def test_fractional_costs_add_up_as_decimals():
    found = npi.plan_tests(any_of(1), {"t0": (1, 1)}, budget=0.3, costs={"t0": 0.1})
    assert (found.added, found.cost) == ({"t0": 3}, 0.3)


@pytest.mark.parametrize("goal", [{"target": 0.9}, {"budget": 0}, {"budget": 0.99}])
def test_nothing_to_do(goal):
    found = npi.plan_tests(PLANT, PLANT_TESTS, **goal)
    assert (found.added, found.cost, found.proven_optimal) == ({"pump": 0, "valve": 0}, 0, True)
    assert found.tests == PLANT_TESTS
    assert_close(found.lower, PLANT.bounds(PLANT_TESTS, exact=True).lower, 1e-12)


def test_certainty_that_needs_no_test():
    tree = npi.FaultTree({"top": ("and", ["a", "b"])})
    found = npi.plan_tests(tree, {"a": (3, 1), "b": npi.Known(failure=0)}, target=1)
    assert (found.added, found.lower, found.proven_optimal) == ({"a": 0}, 1, True)


def test_a_type_that_cannot_help_gets_no_tests():
    gates = {"top": ("or", ["a", "absorbed", "masked"])}
    gates |= {"absorbed": ("and", ["a", "b"]), "masked": ("and", ["c", "never"])}
    tests = {"a": (5, 5), "b": (0, 0), "c": (2, 1), "never": npi.Known(failure=0)}
    found = npi.plan_tests(npi.FaultTree(gates), tests, budget=25, costs={"a": 10, "b": 1, "c": 1})
    assert (found.added, found.cost, found.proven_optimal) == ({"a": 2, "b": 0, "c": 0}, 20, True)


def test_a_type_that_helps_too_little_for_floats_gets_what_is_left():
    tree = npi.FaultTree({"top": ("or", ["a", "rare"]), "rare": ("and", ["b", "c"])})
    tests = {"a": (5, 5), "b": (2, 1), "c": npi.Known(failure=1e-40)}
    found = npi.plan_tests(tree, tests, budget=25, costs={"a": 10, "b": 1})
    assert (found.added, found.proven_optimal) == ({"a": 2, "b": 5}, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"target": 0.99999}, r"not tested \('power'\).* only approaches 0\.9999,"),
        ({"target": 0.9999}, r"only approaches 0\.9999,"),
        ({"target": 1}, r"only approaches 0\.9999,"),
        ({"target": "0.99989999999999999999"}, "counts stop at 1e15"),
        ({"target": 0.99, "costs": {"pump": 1}}, r"only approaches 0\.98029"),
        ({"target": 0.99, "costs": {}}, "no type to test"),
        ({}, "exactly one of target and budget"),
        ({"target": 0.9, "budget": 1}, "exactly one of target and budget"),
        ({"target": 99}, "0 to 1.*target = 99"),
        ({"target": math.nan}, "target must be"),
        ({"target": [0.9, 0.99]}, "target must be"),
        ({"budget": -1}, "budget must be"),
        ({"budget": math.inf}, "budget must be"),
        *(
            ({"budget": 1, "costs": {"pump": cost}}, "cost of 'pump'.*above 0")
            for cost in (0, -1, math.nan, math.inf, None, True, [1, 2])
        ),
        ({"budget": 1, "costs": {"power": 1}}, "'power'.*Known"),
        ({"budget": 1, "costs": {"pumps": 1}}, "costs has 'pumps'"),
        ({"budget": 1, "costs": [1, 2]}, "costs must map"),
        ({"budget": 1, "time_limit": -1}, "time_limit must be"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        npi.plan_tests(PLANT, PLANT_TESTS, **arguments)


def test_tests_never_give_certainty():
    with pytest.raises(ValueError, match="certainty"):
        npi.plan_tests(BANKS, BANK_TESTS, target=1)


@pytest.mark.parametrize("arrays", [{"pump": (20, [18, 19])}, {"power": npi.Known(failure=[0.1])}])
def test_arrays_are_refused(arrays):
    with pytest.raises(ValueError, match="takes one case"):
        npi.plan_tests(PLANT, PLANT_TESTS | arrays, budget=5)


def test_a_tree_that_is_not_monotone_is_refused_as_by_bounds():
    tree, tests = npi.FaultTree({"top": ("xor", ["a", "b"])}), {"a": (3, 3), "b": (3, 3)}
    with pytest.raises(ValueError, match="not monotone") as by_bounds:
        tree.bounds(tests)
    with pytest.raises(ValueError, match="not monotone") as by_plan:
        npi.plan_tests(tree, tests, target=0)
    assert str(by_plan.value) == str(by_bounds.value)


def test_data_and_costs_may_be_labelled_and_cover_other_types():
    costs = {"pump": 40, "valve": 2.5}
    expected = npi.plan_tests(BANKS, BANK_TESTS, budget=500, costs=costs)
    frame = pd.DataFrame({"type": ["fan", "valve", "pump"], "n": [1, 50, 20], "s": [1, 50, 19]})
    series = pd.Series({"fan": [1, 1], "valve": [50, 50], "pump": [20, 19]})
    for tests in (frame, frame.set_index("type"), series):
        found = npi.plan_tests(BANKS, tests, budget=500, costs=pd.Series(costs | {"fan": 1}))
        assert found == expected


def test_numbered_components_name_their_costs_as_they_do_their_data():
    network = npi.Network([("s", 1), (1, 2), (2, "t")])
    found = npi.plan_tests(network, {1: (3, 3), 2: (3, 3)}, budget=4, costs={2: 1})
    assert found.added == {"2": 4}
