"""A search that is slow, runs out of time or is interrupted still gives a valid plan."""

import threading
from fractions import Fraction
from functools import partial
from itertools import count
from types import SimpleNamespace

import pytest

import npi_fast as npi
from npi_fast.planning import search
from npi_fast.planning.further_tests import branch_and_bound, problem
from tests.support import assert_close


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
    """The clock ticks once each time that the deadline reads it."""
    system, tests = wide_plant(4)
    best, proofs = npi.plan_tests(system, tests, **goal), set()
    monkeypatch.setattr(search, "time", SimpleNamespace(monotonic=partial(next, count())))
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
    monkeypatch.setattr(problem, "_SLOW_WORK", 0)
    monkeypatch.setattr(problem, "_LEAST_SAVING", 0)
    assert npi.plan_tests(system, tests, **goal) == best

    def stop(_):
        raise search.OutOfTime

    monkeypatch.setattr(problem, "visibly_helpful", stop)
    found = npi.plan_tests(system, tests, **goal)
    assert_is_valid(found, system, goal)
    assert found.cost * found.upper_failure < 1.03 * best.cost * best.upper_failure


def test_ctrl_c_keeps_the_best_plan(monkeypatch, ctrl_c):
    system, tests = wide_plant(150)
    run, soon = branch_and_bound.BoxSearch.run, threading.Timer(0.05, ctrl_c)

    def interrupted(self):
        soon.start()
        run(self)

    monkeypatch.setattr(branch_and_bound.BoxSearch, "run", interrupted)
    with pytest.raises(KeyboardInterrupt) as interrupt:
        npi.plan_tests(system, tests, budget=3000)
    assert_is_valid(interrupt.value.best, system, {"budget": 3000})
    assert not interrupt.value.best.proven_optimal
