"""Events with a probability of 0 or 1, which simplify a tree as house events do."""

import pickle
from fractions import Fraction
from random import Random

import numpy as np
import pytest

import npi_fast as npi
from npi_fast import plot
from npi_fast.systems import trees
from npi_fast.systems.base import certain_outcomes
from npi_fast.systems.bdd import construction
from npi_fast.systems.bdd.compiler import BDDCompiler
from tests.planning.test_importance import check, listed
from tests.support import assert_close
from tests.systems.test_trees import PUMP_TYPES, PUMPS, all_known, tangle
from tests.systems.trees import random_case

NEVER, ALWAYS = npi.Known(failure=0), npi.Known(failure=1)
SWITCHED_OFF = {"part": ("and", ["off", "top"])}


@pytest.fixture(autouse=True)
def small_limit(monkeypatch):
    monkeypatch.setattr(construction, "MOST_NODES", 2**15)


@pytest.fixture
def builds(monkeypatch):
    """Each formula whose diagram was asked for."""
    formulas, start = [], construction.OrderingSearch.__init__

    def counted(self, formula):
        formulas.append(formula)
        start(self, formula)

    monkeypatch.setattr(construction.OrderingSearch, "__init__", counted)
    return formulas


def plant(gates, types=None, **tests):
    """A spare, or a part with these gates over a top that is past the limit."""
    tree = npi.FaultTree({"all": ("or", ["spare", "part"]), **gates, **tangle(80)}, types)
    return tree, all_known(tree, 0.01) | tests


@pytest.mark.parametrize(
    ("gates", "off"),
    [
        (SWITCHED_OFF, NEVER),
        (SWITCHED_OFF, npi.Known(reliability="1.0")),
        (SWITCHED_OFF, npi.Known(failure=[0, 0])),
        ({"part": ("not", ["either"]), "either": ("or", ["off", "top"])}, ALWAYS),
        ({"part": (2, ["off", "top", "off"])}, npi.Known(failure=Fraction(0))),
    ],
)
@pytest.mark.parametrize("exact", [False, True])
def test_a_part_that_is_switched_off_is_never_built(gates, off, exact, builds):
    tree, tests = plant(gates, off=off)
    ones = np.ones_like(off.failure)
    assert_close(tree.failure_bounds(tests, exact).upper, 0.01 * ones)
    assert_close(tree.bounds(tests | {"spare": (9, 9), "0": (3, 2)}, exact).lower, 0.9 * ones)
    assert not any(formula.gates for formula in builds)


@pytest.mark.parametrize(
    "off",
    [(9, 9), npi.Known(failure=[0, 1]), *(npi.Known(failure=x) for x in ("1e-400", ["1e-400"]))],
)
def test_other_data_switch_the_part_on_again(off):
    tree, tests = plant(SWITCHED_OFF, off=NEVER)
    assert_close(tree.failure_bounds(tests).upper, 0.01)
    with pytest.raises(npi.TooLargeError):
        tree.failure_bounds(tests | {"off": off})


def test_estimates_and_plans_of_tests_are_simplified_too():
    tree, tests = plant(SWITCHED_OFF, off=NEVER, spare=(9, 9))
    assert_close(npi.estimate(tree, tests), [0, 0.1, 0, 0])
    assert certain_outcomes(tree, tests, upper=True) == (False, True)
    assert npi.plan_tests(tree, tests, target=0.99).added == {"spare": 90}


def test_lives_pictures_and_tables_are_simplified_too():
    hours = npi.Lifetimes([10, 20, 30])  # the lower curve is 3/4, 1/2, 1/4 and 0
    tree, tests = plant(SWITCHED_OFF, off=NEVER, spare=hours)
    assert npi.life(tree, tests, 0.6) == (10, 20)
    assert plot.survival(tree, tests).lines
    table = npi.tabulate("system", system=tree, tests=tests | {"spare": {"n": [9], "s": [8, 9]}})
    assert_close(table.lower.values.ravel(), [0.8, 0.9])


def test_a_tree_need_only_be_monotone_with_its_constants():
    tree = npi.FaultTree({"top": ("xor", ["a", "switch"])})
    assert tree.failure_bounds({"a": (9, 9), "switch": NEVER}, exact=True) == (0, Fraction(1, 10))
    for ask, switch in [(npi.FaultTree.bounds, ALWAYS), (npi.importance, NEVER)]:
        with pytest.raises(ValueError, match="not monotone in its event 'a'"):
            ask(tree, {"a": (9, 9), "switch": switch})


def test_changing_constants_come_to_share_the_whole_diagram(builds):
    tree = npi.FaultTree({"top": ("and", range(20))})
    for name in tree.types:
        assert tree.failure_bounds(all_known(tree, 0.5) | {name: ALWAYS}).upper == 2**-19
    assert len(builds) == 4


def test_constants_leave_no_trace_in_the_tree():
    tree, tests = npi.FaultTree(PUMPS, PUMP_TYPES), {"pump": (20, 19), "power": ALWAYS}
    assert tree.bounds(tests) == (0, 0)
    assert pickle.loads(pickle.dumps(tree)).bounds(tests) == (0, 0)
    assert tree.signature().table[3, 1] == 1


def test_the_whole_tree_is_tried_where_the_simplified_one_is_refused(monkeypatch):
    monkeypatch.setattr(trees, "with_constants", lambda *_: npi.FaultTree(tangle(80)))
    tree = npi.FaultTree({"top": ("or", range(81))})
    assert tree.bounds(all_known(tree, 0.5) | {"80": NEVER}).upper == 2**-80


@pytest.mark.slow
@pytest.mark.parametrize("by", ["component", "type"])
def test_importance_from_simplified_trees_matches_every_state_listed(by, monkeypatch):
    def program(compiler, *arguments, build=BDDCompiler.program):
        if compiler is case.system._bdd:
            raise npi.TooLargeError
        return build(compiler, *arguments)

    monkeypatch.setattr(BDDCompiler, "program", program)
    for seed in range(90):
        case, random = random_case(seed, 7), Random(seed)
        if len(case.types) > 1:
            for name in random.sample([*case.types], random.randint(2, len(case.types))):
                case.data[name] = Fraction(random.randint(0, 1))
            check(case.system, case.tests, by, listed(case, by))


@pytest.mark.parametrize("by", ["component", "type"])
def test_importance_is_refused_only_where_it_needs_the_part(by):
    found = npi.importance(*plant({"part": ("and", ["off", "no", "top"])}, off=NEVER, no=NEVER), by)
    assert_close(found.pop("spare"), [0, 1, 1, 1])
    assert_close([*found.values()], [[0.01, 0.01, 0, 0]] * len(found))
    with pytest.raises(npi.TooLargeError, match="importance of 'off' needs the part"):
        npi.importance(*plant(SWITCHED_OFF, off=NEVER), by)
