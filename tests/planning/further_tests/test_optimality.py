"""Plans for random systems against brute force, and the bound that their proofs rest on."""

import math
from fractions import Fraction
from random import Random

import networkx as nx
import numpy as np
import pytest

import npi_fast as npi
from npi_fast.planning import search
from npi_fast.planning.further_tests import branch_and_bound, heuristics, relaxations
from npi_fast.planning.further_tests.problem import PlanProblem, SystemUnderTest
from npi_fast.systems import type_names
from npi_fast.systems.type_data import data_without_lifetimes
from tests.planning import plan_oracles as oracle
from tests.support import assert_close
from tests.systems import tree_oracles, trees
from tests.systems.oracles import FIGURE

PRICES = [1, 1, 1, 2, 3, Fraction(3, 2), Fraction(7, 10), Fraction(22, 7)]


def series_structure(system):
    types = {
        name: [(name, part, i) for part, m in enumerate(row) for i in range(m)]
        for name, row in system.counts.items()
    }
    parts = [{x for own in types.values() for x in own if x[1] == i} for i in range(len(system.k))]
    return oracle.working_states(
        types,
        lambda failed: all(len(x - failed) >= k for x, k in zip(parts, system.k, strict=True)),
    )


def random_series(random):
    names, parts = "ABCD"[: random.randint(2, 4)], random.randint(1, 3)
    counts = {name: [0] * parts for name in names}
    for name in [*names, *random.choices(names, k=random.randint(0, 4))]:
        counts[name][random.randrange(parts)] += 1
    k = [random.randint(min(m, 1), m) for m in map(sum, zip(*counts.values(), strict=True))]
    return (system := npi.VotingSeries(k, counts)), series_structure(system)


def random_network(random):
    nodes = random.sample("123456", 6)
    types = {"A": nodes[:1], "B": nodes[1:3], "C": nodes[3:]}
    graph = nx.Graph(FIGURE["edges"])
    structure = oracle.working_states(
        types, lambda failed: nx.has_path(graph.subgraph({*graph} - failed), "s", "t")
    )
    return npi.Network(FIGURE["edges"], types), structure


def random_signature(random):
    """Any rising table, which need not come from a structure."""
    sizes = {name: random.randint(1, 2) for name in "ABC"}
    shape = [m + 1 for m in sizes.values()]
    table = np.reshape(random.choices([0, 0, 0, 1, 4], k=math.prod(shape)), shape)
    table = table.cumsum(0).cumsum(1).cumsum(2).astype(object)
    table = table * Fraction(1, table.max() + random.randint(table.max() == 0, 1))
    ways = {
        index: share * math.prod(map(math.comb, sizes.values(), index))
        for index, share in np.ndenumerate(table)
    }
    return npi.SurvivalSignature([*sizes], table), (sizes, ways)


def random_data(random, names):
    def counts():
        n = random.choice([0, 1, 3, 3, 6, 12, 40])
        return n, random.choice([n, n, max(n - 1, 0), random.randint(0, n)])

    return {name: counts() for name in names}


def assert_is(found, expected):
    lower, cost, added = expected
    assert (found.added, found.cost, found.proven_optimal) == (added, float(cost), True), (
        found,
        expected,
    )
    assert_close(found.lower, lower, 1e-12)
    assert_close(found.upper_failure, 1 - lower, 1e-12)


def check_against_brute_force(random, system, structure, data, size=400):
    counted = [name for name in data if isinstance(data[name], tuple)]
    costs = {name: random.choice(PRICES) for name in counted if random.random() < 0.9}
    given = costs
    if random.random() < 0.3 or not costs:
        costs, given = dict.fromkeys(counted, 1), None
    # The budget within which there are about `size` plans.
    volume = size * math.factorial(len(costs)) * math.prod(costs.values())
    most = max(int(volume ** (1 / len(costs)) - sum(costs.values()) / 2), 3)
    plans, tests = oracle.all_plans(structure, data, costs, most), trees.as_tests(data)
    for budget in (most, Fraction(random.randint(0, 4 * most), 8)):
        found = npi.plan_tests(system, tests, budget=budget, costs=given)
        assert_is(found, expected := oracle.best_within(plans, budget))
        assert system.bounds(found.tests, exact=True).lower == expected[0]
    # One is met exactly, and the other is missed by less than floats can see.
    tie, best = expected[0], oracle.best_within(plans, most)[0]
    for target in (best, min(tie + Fraction(1, 10**30), best), (tie + best) / 2):
        found = npi.plan_tests(system, tests, target=target, costs=given)
        assert_is(found, oracle.cheapest_meeting(plans, target))


@pytest.fixture(params=["whole", "search alone"])
def method(request, monkeypatch):
    """Descent finds most optima and lists close most boxes, which would hide a faulty bound."""
    if request.param == "search alone":
        monkeypatch.setattr(heuristics, "local_search", lambda *_: None)
        monkeypatch.setattr(heuristics, "improve", lambda *_: None)
        monkeypatch.setattr(branch_and_bound, "_MOST_LISTED", 4)


@pytest.mark.slow
@pytest.mark.usefixtures("method")
@pytest.mark.parametrize("make", [random_series, random_network, random_signature])
@pytest.mark.parametrize("seed", range(6))
def test_plans_equal_brute_force(make, seed):
    random = Random(seed)
    system, structure = make(random)
    data = random_data(random, structure[0])
    if seed % 2:
        data[random.choice([*data])] = Fraction(random.choice(["0.1", "0.5", "1e-9"]))
    check_against_brute_force(random, system, structure, data)


def random_tree(random):
    """With at least two types that have counts. One in three may have "not" and "xor" gates."""
    while True:
        case = trees.random_case(random.randrange(10**9))
        counted = [name for name, datum in case.data.items() if isinstance(datum, tuple)]
        if 2 <= len(counted) <= 5 and len({*case.states.values()}) == 2:
            structure = oracle.working_states(case.types, lambda x: not case.states[frozenset(x)])  # noqa: B023
            return case.system, structure, case.data | random_data(random, counted)


@pytest.mark.slow
@pytest.mark.usefixtures("method")
@pytest.mark.parametrize("seed", range(24))
def test_plans_for_trees_equal_brute_force(seed):
    random = Random(seed)
    check_against_brute_force(random, *random_tree(random))


@pytest.mark.parametrize("seed", range(100, 124))
def test_without_exact_arithmetic_a_plan_is_valid_and_a_proof_is_true(seed, monkeypatch):
    random = Random(seed)
    system, structure, data = random_tree(random)
    costs = {name: random.choice(PRICES) for name in data if isinstance(data[name], tuple)}
    plans, tests = oracle.all_plans(structure, data, costs, 7), trees.as_tests(data)
    best = oracle.best_within(plans, 7)
    monkeypatch.setattr(SystemUnderTest, "exact_failure", lambda *_: None)
    found = npi.plan_tests(system, tests, budget=7, costs=costs)
    assert found.cost <= 7
    assert_close(found.upper_failure, 1 - best[0], 1e-10)
    assert not found.proven_optimal or found.added == best[2]
    target = (best[0] + 3 * oracle.best_within(plans, 0)[0]) / 4
    try:
        found = npi.plan_tests(system, tests, target=target, costs=costs)
    except npi.TooLargeError:
        assert best[0] - target <= 1e-11 * min(target, 1 - target)
    else:
        assert oracle.lower_after(structure, data, found.added) >= target
        assert not found.proven_optimal or found.added == oracle.cheapest_meeting(plans, target)[2]


def random_sections(random):
    """Two or three trees in series. They may share a type, with counts or known."""
    gates, types, tops = {}, {}, []
    for part in "xyz"[: random.randint(2, 3)]:
        own, members = tree_oracles.random_tree(random, 3)
        for name, gate in own.items():
            gates[part + name] = (
                gate if isinstance(gate, bool) else (gate[0], [part + x for x in gate[1]])
            )
        for name, events in members.items():
            types.setdefault(random.choice([part + name] * 4 + ["shared"]), []).extend(
                part + x for x in events
            )
        tops.append(part + "top")
    gates["top"] = ("or", tops)
    data = random_data(random, types)
    for name in [*types][4:] + ["shared"] * ("shared" in [*types][1:] and random.random() < 0.5):
        data[name] = Fraction(1, 4)
    structure = oracle.working_states(types, lambda x: not tree_oracles.occurs(gates, "top", x))
    return npi.FaultTree(gates, types), structure, data


@pytest.mark.slow
@pytest.mark.usefixtures("method")
@pytest.mark.parametrize("seed", range(8))
def test_plans_for_sections_in_series_equal_brute_force(seed):
    random = Random(seed)
    check_against_brute_force(random, *random_sections(random))


@pytest.mark.slow
@pytest.mark.parametrize("make", [random_tree, random_sections])
@pytest.mark.parametrize("exact", [False, True])
def test_no_plan_lies_below_a_minorant(make, exact):
    """Each plan is its own cutoff, which leaves the bound no slack."""
    random, checked = Random(5), 0
    for _ in range(40):
        system, _, data = make(random)
        case = data_without_lifetimes(trees.as_tests(data), type_names(system), "plan_tests")
        given, scale = SystemUnderTest(system, case), random.choice([5, 50, 10**5])
        absent = given.evaluator.irrelevant_types()
        types = [t for t, is_known in enumerate(case.known) if not is_known and t not in absent]
        problem = PlanProblem(given, types, np.ones(len(types), object), search.Deadline(60))
        if not problem.types or not problem.exact(problem.most):
            continue
        point = problem.start + [random.randint(2, scale) for _ in problem.types]
        box = relaxations.Box(
            problem.start, 9 * point, point, np.array([random.random() for _ in point])
        )
        for width in (1e-4, 0.03, 0.3, 2):
            moves = np.exp([random.uniform(-width, width) for _ in point])
            plan = np.rint(point * moves).astype(np.int64).clip(box.least, box.most)
            with np.errstate(all="ignore"):
                found = relaxations.MinorantFit(problem, box, problem.score(plan), exact).minorant()
                if found:
                    values, checked = found.values(plan), checked + 1
                    assert values.sum() <= found.level + 4e-15 * abs(values).sum()
    assert checked > 50
