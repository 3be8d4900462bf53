from fractions import Fraction
from itertools import product
from math import comb
from random import Random

import pytest

import npi_fast as npi
from tests.support import assert_close, published
from tests.systems.oracles import state_chance


def true_lower(n, s, m, k):
    return sum(state_chance(n, s, m, x) * comb(m, x) for x in range(k, m + 1))


def check_against_every_plan(random, k, failures, test, component, most_tests, most_components):
    terms = {"test_cost": test / 10, "component_cost": component / 10, "failures": failures}
    terms |= {"max_tests": most_tests, "max_components": most_components}
    listed = [
        (Fraction(n * test + m * component, 10), true_lower(n, n - failures, m, k), m, n)
        for n in range(failures, most_tests + 1)
        for m in range(k, most_components + 1)
    ]
    for budget, p, *_ in [listed[0], listed[-1], *random.choices(listed, k=4)]:
        found = npi.plan(k, p=p, **terms)
        cost, _, m, n = min((cost, -lower, *rest) for cost, lower, *rest in listed if lower >= p)
        assert (found.n, found.m, found.cost) == (n, m, float(cost))
        assert found.lower >= float(p)
        found = npi.plan(k, budget=budget, **terms)
        best, cost, m, n = min((-x, cost, *rest) for cost, x, *rest in listed if cost <= budget)
        assert (found.n, found.m, found.cost) == (n, m, float(cost))
        assert_close([found.lower, found.upper_failure], [-best, 1 + best])


@pytest.mark.parametrize("seed", range(40))
def test_random_plans_match_every_plan_listed(seed):
    random = Random(seed)
    check_against_every_plan(random, *(random.randint(0, most) for most in (4, 2, 4, 9)), 20, 12)


@pytest.mark.slow
@pytest.mark.parametrize("costs", [(0, 1), (1, 0), (0, 0), (1, 1), (1, 2), (10, 11), (11, 10)])
def test_ties_go_to_the_most_reliable_or_to_the_cheapest(costs):
    for k, failures, more_tests, spares in product(range(4), range(3), (0, 7), (0, 6)):
        check_against_every_plan(Random(k), k, failures, *costs, failures + more_tests, k + spares)


def test_free_tests_are_all_taken():
    found = npi.plan(1, test_cost=0, component_cost=1, p=0.75, max_tests=8)
    assert (found.n, found.m, found.cost) == (8, 1, 1)


@pytest.mark.parametrize(("k", "half"), [(1, 10**7), (300, 10**7), (1000, 5 * 10**8)])
def test_a_tie_too_large_for_floats_and_rationals_is_still_a_tie(k, half):
    # With k = failures + 1, n and m can be swapped, and an even split is the most reliable.
    terms = {"failures": k - 1, "test_cost": 10**12 + 1, "component_cost": 10**12}
    found = npi.plan(k, budget=(2 * half + 1) * (10**12 + 1), **terms)
    assert (found.n, found.m) == (half, half + 1)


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
