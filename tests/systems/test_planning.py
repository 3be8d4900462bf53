from fractions import Fraction
from math import comb
from random import Random

import pytest

import npi_fast as npi
from tests.support import assert_close, published
from tests.systems.oracles import state_chance


def true_lower(n, s, m, k):
    return sum(state_chance(n, s, m, x) * comb(m, x) for x in range(k, m + 1))


@pytest.mark.parametrize("seed", range(40))
def test_random_plans_match_every_plan_listed(seed):
    random = Random(seed)
    k, failures, test, component = (random.randint(0, most) for most in (4, 2, 4, 9))
    terms = {"test_cost": test, "component_cost": component, "failures": failures}
    terms |= {"max_tests": 20, "max_components": 12}
    listed = [
        (n * test + m * component, true_lower(n, n - failures, m, k))
        for n in range(failures, 21)
        for m in range(k, 13)
    ]
    budget, p = random.choice(listed)
    found = npi.plan(k, p=p, **terms)
    assert found.lower >= float(p)
    assert found.cost == min(cost for cost, lower in listed if lower >= p)
    assert true_lower(found.n, found.n - failures, found.m, k) >= p
    found, best = (
        npi.plan(k, budget=budget, **terms),
        max(x for cost, x in listed if cost <= budget),
    )
    assert found.cost <= budget
    assert true_lower(found.n, found.n - failures, found.m, k) == best
    assert_close([found.lower, found.upper_failure], [best, 1 - best])


def test_the_cheapest_plan_is_the_cheapest_in_the_published_table():
    rows = [row for row in published("min_tests.csv") if Fraction(row["p"]) == Fraction(19, 20)]
    for cost in (5, 20, 200):
        found = npi.plan(8, test_cost=1, component_cost=cost, p=0.95, max_components=12)
        assert found.cost == min(int(row["correct"]) + cost * int(row["m"]) for row in rows)
    assert (found.n, found.m) == (152, 8)  # 152/160 ties with the target


def test_a_large_plan_is_the_best_for_its_own_cost():
    terms = {"test_cost": 3, "component_cost": 0.7, "failures": 2}
    cheapest = npi.plan(10**6, p="0." + "9" * 20, **terms)
    assert npi.plan(10**6, budget=cheapest.cost, **terms).upper_failure <= 1e-20
    assert npi.plan(10**6, budget=round(cheapest.cost - 0.1, 1), **terms).upper_failure > 1e-20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one"),
        ({"p": 1}, "unreachable: no test result"),
        ({"p": 0.99, "max_tests": 5, "max_components": 9}, "n = 5 and m = 9"),
        ({"p": 0.9, "max_components": 7}, "less than k = 8"),
        ({"budget": 15}, "too small.*cost 16"),
        ({"p": 0.9, "test_cost": 0}, "max_tests is needed"),
        ({"p": 0.9, "test_cost": -1}, "test_cost must be"),
    ],
)
def test_bad_requests_say_why(options, message):
    with pytest.raises(ValueError, match=message):
        npi.plan(8, **{"test_cost": 1, "component_cost": 2} | options)
