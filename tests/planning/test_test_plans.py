import math
import threading
from decimal import Decimal
from fractions import Fraction
from functools import partial
from itertools import count
from random import Random
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import npi_fast as npi
from npi_fast.planning.further_tests import (
    clock,
    descent,
    minorants,
    posing,
    records,
    relevance,
    search,
)
from tests.planning import plan_oracles as oracle
from tests.support import assert_close
from tests.systems import tree_oracles, trees
from tests.systems.oracles import FIGURE

BANKS = npi.VotingSeries([2, 1], {"pump": [3, 0], "valve": [0, 1]})
BANK_TESTS = {"pump": (20, 19), "valve": (50, 50)}
PRICES = [1, 1, 1, 2, 3, Fraction(3, 2), Fraction(7, 10), Fraction(22, 7)]


def in_series(sizes, needed):
    counts = {f"t{i}": [m * (i == j) for j in range(len(sizes))] for i, m in enumerate(sizes)}
    return npi.VotingSeries(needed, counts)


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
        monkeypatch.setattr(descent, "spend", lambda *_: None)
        monkeypatch.setattr(descent, "improve", lambda *_: None)
        monkeypatch.setattr(search, "_MOST_LISTED", 4)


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
    monkeypatch.setattr(records.Records, "exact_failure", lambda *_: None)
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
        ({"target": 99}, "target must be a probability from 0 to 1, but target = 99"),
        ({"target": math.nan}, "target must be"),
        ({"target": [0.9, 0.99]}, "target must be"),
        ({"budget": -1}, "budget must be"),
        ({"budget": math.inf}, "budget must be"),
        *(
            ({"budget": 1, "costs": {"pump": cost}}, "the cost of 'pump' must be a number above 0")
            for cost in (0, -1, math.nan, math.inf, None, True, [1, 2])
        ),
        ({"budget": 1, "costs": {"power": 1}}, "'power', but tests cannot change a Known"),
        ({"budget": 1, "costs": {"pumps": 1}}, "costs has 'pumps', but the types are"),
        ({"budget": 1, "costs": [1, 2]}, "costs must map"),
        ({"budget": 1, "time_limit": -1}, "time_limit must be"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        npi.plan_tests(PLANT, PLANT_TESTS, **arguments)


def test_tests_never_give_certainty():
    with pytest.raises(ValueError, match="no number of tests gives certainty"):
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


def wide_plant(types):
    """Banks of three, each of its own type; one part of each type also serves its neighbour."""
    members = {f"t{i}": [f"e{i}.{j}" for j in range(3)] for i in range(types)}
    gates = {
        f"g{i}": (2, [*members[f"t{i}"], f"e{max(i - 1, 0)}.0"][: 3 + (i > 0)])
        for i in range(types)
    }
    tests = {name: (20 + i, 20 + i - i % 3) for i, name in enumerate(members)}
    return npi.FaultTree({"top": ("or", [*gates]), **gates}, members), tests


def assert_is_valid(found, system, goal):
    lower = system.bounds(found.tests, exact=True).lower
    assert_close(found.lower, lower, 1e-12)
    assert lower >= Fraction(str(goal.get("target", 0)))
    assert 0 < sum(found.added.values()) == found.cost <= goal.get("budget", 10**6)


@pytest.mark.parametrize("goal", [{"target": 0.999}, {"budget": 400}])
def test_no_time_still_gives_a_valid_plan(goal):
    system, tests = wide_plant(100)
    found = npi.plan_tests(system, tests, time_limit=0, **goal)
    assert_is_valid(found, system, goal)
    assert not found.proven_optimal


@pytest.mark.parametrize("goal", [{"target": 0.999}, {"budget": 400}])
def test_the_time_may_run_out_at_any_moment(goal, monkeypatch):
    """The clock ticks once for each look at it."""
    system, tests = wide_plant(4)
    best, proofs = npi.plan_tests(system, tests, **goal), set()
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=partial(next, count())))
    for limit in (*range(12), *range(12, 200, 11), 10**4):
        found = npi.plan_tests(system, tests, time_limit=limit, **goal)
        assert_is_valid(found, system, goal)
        assert not found.proven_optimal or found == best
        proofs.add(found.proven_optimal)
    assert proofs == {False, True}


@pytest.mark.parametrize("goal", [{"target": 0.999}, {"budget": 400}])
def test_independent_components_guide_a_slow_system(goal, monkeypatch):
    system, tests = wide_plant(5)
    tests["t0"] = (2, 0)
    best = npi.plan_tests(system, tests, **goal)
    monkeypatch.setattr(records, "_SLOW_WORK", 0)
    monkeypatch.setattr(records, "_LEAST_SAVING", 0)
    assert npi.plan_tests(system, tests, **goal) == best

    def stop(_):
        raise clock.OutOfTime

    monkeypatch.setattr(relevance, "visibly_helpful", stop)
    found = npi.plan_tests(system, tests, **goal)
    assert_is_valid(found, system, goal)
    assert found.cost * found.upper_failure < 1.03 * best.cost * best.upper_failure


def test_ctrl_c_keeps_the_best_plan(monkeypatch, ctrl_c):
    system, tests = wide_plant(150)
    run, soon = search.Search.run, threading.Timer(0.05, ctrl_c)

    def interrupted(self):
        soon.start()
        run(self)

    monkeypatch.setattr(search.Search, "run", interrupted)
    with pytest.raises(KeyboardInterrupt) as interrupt:
        npi.plan_tests(system, tests, budget=3000)
    assert_is_valid(interrupt.value.best, system, {"budget": 3000})
    assert not interrupt.value.best.proven_optimal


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


@pytest.mark.usefixtures("method")
@pytest.mark.parametrize("seed", range(8))
def test_plans_for_sections_in_series_equal_brute_force(seed):
    random = Random(seed)
    check_against_brute_force(random, *random_sections(random))


@pytest.mark.parametrize("make", [random_tree, random_sections])
@pytest.mark.parametrize("exact", [False, True])
def test_no_plan_lies_below_a_minorant(make, exact):
    """Each plan is its own cutoff, which leaves the bound no slack."""
    random, checked = Random(5), 0
    for _ in range(40):
        system, _, data = make(random)
        given, scale = records.Records(system, trees.as_tests(data)), random.choice([5, 50, 10**5])
        given.analyse()
        problem, _ = posing.posed(given, dict.fromkeys(given.counted, 1), None, clock.Clock(60))
        if not problem.kinds or not problem.exact(problem.most):
            continue
        point = problem.start + [random.randint(2, scale) for _ in problem.kinds]
        box, rates = (problem.start, 9 * point), np.array([random.random() for _ in point])
        for spread in (1e-4, 0.03, 0.3, 2):
            moves = np.exp([random.uniform(-spread, spread) for _ in point])
            plan = np.rint(point * moves).astype(np.int64).clip(*box)
            with np.errstate(all="ignore"):
                found = minorants.minorant(problem, box, point, rates, problem.score(plan), exact)
                if found:
                    values, checked = found.curves.values(plan), checked + 1
                    assert values.sum() <= found.level + 4e-15 * abs(values).sum()
    assert checked > 50
