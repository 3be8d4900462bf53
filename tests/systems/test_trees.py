import os
import pickle
import sys
import tempfile
from fractions import Fraction
from random import Random

import gmpy2
import numpy as np
import pytest

import npi_fast as npi
from npi_fast.systems.base import certain_outcomes
from npi_fast.systems.bdd import compiler, construction, evaluation
from tests.support import BOUND_NAMES, ROOT, assert_close, run_python, true_values
from tests.systems import tree_oracles
from tests.systems.trees import METHODS, force_method, random_case


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_random_trees_match_every_state_listed(method, monkeypatch):
    force_method(monkeypatch, method)
    for seed in range(300):
        case = random_case(seed)
        fails = case.failure(upper=True), case.failure()
        works = 1 - fails[1], 1 - fails[0]
        assert case.system.failure_bounds(case.tests, exact=True) == fails, seed
        assert_close(case.system.failure_bounds(case.tests), fails, 1e-14)
        assert_close(case.system.bounds(case.tests), works, 1e-14)
        for upper in (False, True):
            assert certain_outcomes(case.system, case.tests, upper) == (
                works[upper] == 0,
                works[upper] == 1,
            )


PUMPS = {"top": ("or", ["pumps", "power"]), "pumps": (2, ["p1", "p2", "p3"])}
PUMP_TYPES = {"pump": ["p1", "p2", "p3"]}


def all_known(system, failure):
    return dict.fromkeys(system.types, npi.Known(failure=failure))


def tangle(events, seed=0):
    """Cut sets drawn at random, which no order of the variables suits."""
    random = Random(seed)
    cuts = {f"cut{i}": ("and", random.sample(range(events), 3)) for i in range(2 * events)}
    return {"top": ("or", [*cuts]), **cuts}


def test_the_components_of_a_type_are_not_taken_as_independent():
    tests = {"pump": (20, 19), "power": npi.Known(failure=1e-4)}
    found = npi.FaultTree(PUMPS, PUMP_TYPES).failure_bounds(tests, exact=True)
    assert found == (Fraction(11, 920), Fraction(5561, 161000))
    apart = dict.fromkeys(PUMP_TYPES["pump"], (20, 19)) | {"power": tests["power"]}
    assert round(npi.FaultTree(PUMPS).failure_bounds(apart).upper, 4) == 0.0256


@pytest.mark.parametrize("method", METHODS)
def test_data_broadcast_over_one_diagram(method, monkeypatch):
    force_method(monkeypatch, method)
    monkeypatch.setattr(evaluation, "_SLICE_WORK", 20)  # a case then takes several calls
    case = next(x for x in map(random_case, range(1, 99, 3)) if len(x.types) == 3 < len(x.states))
    first, second, third = case.types
    n, chances = np.arange(1, 20)[:, None], ["0.5", "1e-20", "0.999999"]
    tests = {first: (n, n - 1), second: npi.Known(failure=chances), third: (7, [7, 3, 0])}
    found = case.system.failure_bounds(tests)
    for row, column in np.ndindex(19, 3):
        data = {
            first: (row + 1, row),
            second: Fraction(chances[column]),
            third: (7, [7, 3, 0][column]),
        }
        one = case._replace(data=data)
        assert_close([x[row, column] for x in found], [one.failure(upper=True), one.failure()])


@pytest.mark.slow
@pytest.mark.parametrize(("m", "k"), [(9, 2), (100, 3), (300, 150), (3000, 2)])
@pytest.mark.parametrize(("n", "s"), [(20, 10), (1000, 995), (10**15, 10**15 - 3), (10**9, 4)])
@pytest.mark.parametrize("method", ["urns", "rules"])
def test_a_large_vote_is_the_voting_system(m, k, n, s, method, monkeypatch):
    force_method(monkeypatch, method if m < 1000 else None)
    tree = npi.FaultTree({"top": (k, range(m))}, {"A": range(m)})
    expected = [true_values(name, n, s, m, m - k + 1)[0] for name in BOUND_NAMES]
    assert_close(
        [*tree.bounds({"A": (n, s)}), *tree.failure_bounds({"A": (n, s)})], expected, 1e-13
    )


@pytest.mark.slow
def test_depth_overflows_no_stack_and_costs_no_digits():
    depth, rare = 20_000, gmpy2.mpq(1, 10**7)
    gates = {f"g{i}": ("or" if i % 2 else "and", [i, f"g{i + 1}"]) for i in range(depth)}
    sides = npi.Known(reliability=1e-7), npi.Known(failure=1e-7)
    tests = {str(i): sides[i % 2] for i in range(depth)} | {f"g{depth}": sides[1]}
    with gmpy2.context(precision=200):
        expected = gmpy2.mpfr(rare)
        for i in reversed(range(depth)):
            expected = expected + rare - expected * rare if i % 2 else expected * (1 - rare)
    assert_close(npi.FaultTree(gates).failure_bounds(tests).upper, float(expected))


@pytest.mark.slow
def test_a_diagram_may_be_as_long_as_its_tree():
    """Two neighbours in a row of 30,000 fail: one module, for which oxidd recurses that deep."""
    length = 30_000
    pairs = {f"g{i}": ("and", [i, i + 1]) for i in range(length - 1)}
    tree = npi.FaultTree({"top": ("or", [*pairs]), **pairs})
    with gmpy2.context(precision=200):
        q = gmpy2.mpfr("1e-4")
        last_works, last_fails = 1 - q, q
        for _ in pairs:
            last_works, last_fails = (last_works + last_fails) * (1 - q), last_works * q
        expected = float(1 - last_works - last_fails)
    assert_close(tree.failure_bounds(all_known(tree, 1e-4)).upper, expected)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_a_limit_on_memory_gives_the_answer_or_a_refusal(monkeypatch):
    monkeypatch.delenv("OXIDD_STACK_SIZE")
    code = """
        import resource, psutil, npi_fast as npi
        from npi_fast.systems.bdd import construction
        from tests.systems.test_trees import all_known, tangle
        limit = psutil.Process().memory_info().vms + 750 * 2**20
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        tree = npi.FaultTree({"top": ("and", ["a", "b"])})
        print(tree.failure_bounds(all_known(tree, 0.5)).upper)
        construction.SMALL_BUDGET = construction.MOST_NODES
        tree = npi.FaultTree(tangle(400))
        try:
            tree.bounds(all_known(tree, 0.5))
        except npi.TooLargeError as error:
            print(error)
    """
    assert run_python(code, cwd=ROOT).startswith("0.25\nthe decision diagram cannot get 1 GiB")


def test_a_tiny_probability_keeps_its_digits_on_both_sides():
    parallel, series = (npi.FaultTree({"top": (kind, range(25))}) for kind in ("and", "or"))
    assert_close(parallel.failure_bounds(all_known(parallel, 1e-11)), [1e-275] * 2)
    assert_close(series.bounds(all_known(series, 0.99999999999)), [1e-275] * 2)


def test_a_monotone_tree_has_the_signature_that_its_states_give():
    for seed in range(1, 120, 3):
        case = random_case(seed)
        signature = case.system.signature()
        assert signature.failure_bounds(case.tests, exact=True).upper == case.failure(), seed
    with pytest.raises(ValueError, match=r"signature.* not monotone in 'b'"):
        npi.FaultTree({"top": ("and", ["a", "no b"]), "no b": ("not", ["b"])}).signature()


def test_test_data_are_refused_exactly_where_a_failure_can_help():
    refused = 0
    for seed in range(0, 450, 3):
        case = random_case(seed)
        helpful = tree_oracles.helpful_failures(case.states, case.system.events)
        for name, members in case.types.items():
            tests = all_known(case.system, 0.5) | {name: (3, 2)}
            if culprits := helpful.intersection(members):
                with pytest.raises(
                    ValueError, match=f"'{name}' has test data.* '({'|'.join(culprits)})'"
                ):
                    case.system.bounds(tests)
                refused += 1
            else:
                assert case.system.bounds(tests).lower >= 0
    assert refused > 30


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            [{"top": ("or", ["a", "g"]), "g": ("and", ["b", "h"]), "h": ("or", ["g"])}],
            "'g' -> 'h' -> 'g'",
        ),
        ([{"g": ("or", ["g"])}], "cycle: 'g' -> 'g'"),
        ([{"one": ("or", ["a"]), "two": ("or", ["a"])}], "2 tops.*'one', 'two'"),
        ([PUMPS, None, "p1"], "the top 'p1' is no gate"),
        ([{"top": ("nor", ["a"])}], "'top' must be .* not 'nor'"),
        ([{"top": (3, ["a", "b"])}], "'top' needs at least 3 of its inputs, but has 2"),
        ([{"top": (1.5, ["a", "b"])}], "'top' must be .* not 1.5"),
        ([{"top": ("not", ["a", "b"])}], "'top' is a \"not\""),
        ([{"top": ("or", [])}], "'top' has no inputs"),
        ([{"top": ("or", "ab")}], "inputs of the gate 'top'"),
        ([{"top": ("or", ["a", float("nan")])}], "'top' has nan, a missing value"),
        ([{"top": "or"}], "'top' must be a pair"),
        ([{}], "at least one gate"),
        ([[("or", ["a"])]], "gates must map"),
        ([PUMPS, {"pump": ["p1", "p4"]}], "'pump' has 'p4', which no gate has"),
        ([PUMPS, {"pump": ["pumps"]}], "'pumps', which is a gate"),
        ([PUMPS, {"A": ["p1"], "B": ["p1"]}], "'B' has 'p1', which has the type 'A' already"),
        ([PUMPS, {"power": ["p1"]}], "there is a type 'power' already"),
    ],
)
def test_mistakes_in_a_tree_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        npi.FaultTree(*arguments)


def test_a_chosen_top_needs_only_the_data_under_it():
    tree = npi.FaultTree(PUMPS, PUMP_TYPES, top="pumps")
    assert tree.failure_bounds({"pump": (20, 19)}, exact=True).upper == npi.exact.upper_failure(
        20, 19, 3, 2
    )


def test_a_diagram_past_the_limit_is_refused_and_points_to_estimate(monkeypatch):
    monkeypatch.setattr(construction, "MOST_NODES", 2**15)
    tree = npi.FaultTree(tangle(80))
    with pytest.raises(npi.TooLargeError, match=r"32,768 nodes.*`estimate`"):
        tree.bounds(all_known(tree, 0.1))


def test_types_that_lie_too_far_apart_are_refused_and_point_to_estimate(monkeypatch):
    monkeypatch.setattr(construction, "MOST_NODES", 2**16)
    monkeypatch.setattr(compiler, "MOST_WORK", 1e6)
    pairs = {f"g{i}": ("and", [i, i + 1]) for i in range(299)}
    events = Random(0).sample(range(300), 300)
    tree = npi.FaultTree(
        {"top": ("or", [*pairs]), **pairs}, {f"T{i}": events[i::20] for i in range(20)}
    )
    assert tree.bounds(all_known(tree, 0.1)).lower > 0
    with pytest.raises(npi.TooLargeError, match=r"20 types .* too far apart.*`estimate`"):
        tree.bounds(dict.fromkeys(tree.types, (9, 8)))


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_ends_the_building_of_a_diagram():
    code = """
        import os, signal, threading, time, npi_fast as npi
        from tests.systems.test_trees import all_known, tangle
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def building():
            return any(thread.name == "npi-large-stack" for thread in threading.enumerate())
        def interrupt():
            while not building():
                time.sleep(0.01)
            time.sleep(0.2)
            os.kill(os.getpid(), signal.SIGINT)
        tree = npi.FaultTree(tangle(400))
        threading.Thread(target=interrupt).start()
        try:
            tree.bounds(all_known(tree, 0.1))
        except KeyboardInterrupt:
            while building():
                time.sleep(0.01)
            print("interrupted", tree._bdd._made)
    """
    assert run_python(code, cwd=ROOT) == "interrupted {}\n"


def test_a_solved_tree_can_be_pickled():
    case = random_case(4)
    expected = case.system.bounds(case.tests)
    assert pickle.loads(pickle.dumps(case.system)).bounds(case.tests) == expected


@pytest.mark.parametrize("with_hub", [False, True])
def test_cut_sets_may_be_listed_in_any_order(with_hub, monkeypatch):
    monkeypatch.setattr(construction, "MOST_NODES", 2**17)
    length, q = 200, Fraction(1, 100)
    cuts = {f"g{i}": ("and", [i, (i + 1) % length] + ["hub"] * with_hub) for i in range(length)}
    tree = npi.FaultTree({"top": ("or", Random(1).sample([*cuts], length)), **cuts})
    steps = np.array([[1 - q, q], [1 - q, 0]])  # round the ring, with no two failures in a row
    expected = (1 - np.linalg.matrix_power(steps, length).trace()) * (q if with_hub else 1)
    assert tree.failure_bounds(all_known(tree, 0.01), exact=True).upper == expected


@pytest.mark.slow
@pytest.mark.parametrize("name", ["p1", "pumps"])
@pytest.mark.parametrize("ask", [npi.FaultTree.bounds, npi.importance, npi.estimate])
def test_data_that_no_type_takes_are_warned_of(name, ask):
    tests = {"pump": (20, 19), "power": (9, 9), "of another plant": (1, 1)}
    ask(npi.FaultTree(PUMPS, PUMP_TYPES), tests)
    with pytest.warns(npi.NPIWarning, match=f"the data for '{name}' are not used"):
        ask(npi.FaultTree(PUMPS, PUMP_TYPES), tests | {name: npi.Known(failure=1)})


def test_a_bare_probability_is_pointed_to_known():
    with pytest.raises(npi.ArgumentTypeError, match=r"'power'.*Known\(failure="):
        npi.FaultTree(PUMPS, PUMP_TYPES).bounds({"pump": (20, 19), "power": 1e-4})


def test_a_temporary_folder_is_needed_only_without_files_in_memory(monkeypatch, tmp_path):
    def solve():
        return npi.FaultTree({"top": ("and", ["a", "b"])}).failure_bounds(
            {"a": (1, 1), "b": (1, 1)}
        )

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "later"))
    if hasattr(os, "memfd_create"):
        assert solve() == (0, 0.25)
        monkeypatch.delattr(os, "memfd_create")
    with pytest.raises(OSError, match="needs a temporary folder"):
        solve()
    (tmp_path / "later").mkdir()
    assert solve() == (0, 0.25)
