"""`estimate` as a user calls it."""

import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import npi_fast as npi
from npi_fast.core.progress import tracking
from npi_fast.systems import frontier
from npi_fast.systems.bdd import construction
from npi_fast.systems.sampling import estimates
from tests.systems.sampling.rare_cases import alike, grid, groups_tree, redundant_tree

GATES = {"top": ("or", ["pumps", "power"]), "pumps": (2, ["p1", "p2", "p3"])}
TESTS = {"pump": (20, 19), "power": npi.Known(failure=1e-4)}
EXACT = 11 / 920, 5561 / 161000


def pumps():
    return npi.FaultTree(GATES, {"pump": ["p1", "p2", "p3"]})


def assert_near(found, exact, most_error):
    for value, error, wanted in zip(found[:2], found[2:], exact, strict=True):
        assert 0 < error < most_error * wanted
        assert abs(value - wanted) < 4 * error


@pytest.fixture
def no_diagrams(monkeypatch):
    monkeypatch.setattr(construction, "MOST_NODES", 1)
    monkeypatch.setattr(frontier, "MOST_WIDTH", 1)


@pytest.fixture(params=["probabilities", "splitting"])
def either_method(request):
    if request.param == "splitting":
        request.getfixturevalue("no_diagrams")


@pytest.mark.usefixtures("either_method")
class TestEitherMethod:
    def test_scalars_give_floats_near_the_exact_bounds(self):
        found = npi.estimate(pumps(), TESTS, seed=1)
        assert isinstance(found, npi.Estimate)
        assert all(type(x) is float for x in found)
        assert_near(found, EXACT, 0.02)

    def test_a_seed_decides_the_result(self):
        def run(seed):
            return npi.estimate(pumps(), TESTS, samples=2048, seed=seed)

        assert run(5) == run(np.int64(5)) == run(np.random.default_rng(5)) != run(6)
        generator = np.random.default_rng(5)
        assert run(generator) != run(generator)
        assert run(None) != run(None)

    def test_each_case_of_an_array_is_what_it_is_alone(self):
        worked, chances = [17, 19, 20], [[1e-4], [0.3]]
        tests = {"pump": (20, worked), "power": npi.Known(failure=chances)}
        found = np.array(npi.estimate(pumps(), tests, samples=256, seed=2))
        assert found.shape == (4, 2, 3)
        for i, j in (0, 0), (1, 2):
            alone = {"pump": (20, worked[j]), "power": npi.Known(failure=chances[i][0])}
            assert (*found[:, i, j],) == npi.estimate(pumps(), alone, samples=256, seed=2)

    def test_certain_outcomes_have_no_error(self):
        system, tests = alike(groups_tree("or", [[("A", 3)]]), (0, 0))
        assert npi.estimate(system, tests, seed=1) == (0, 1, 0, 0)
        tests = {"pump": (20, 19), "power": npi.Known(failure=1)}
        assert npi.estimate(pumps(), tests, samples=256, seed=1)[:2] == (1, 1)

    def test_the_bounds_never_cross(self):
        tests = TESTS | {"pump": (10**9, 9 * 10**8)}
        results = [npi.estimate(pumps(), tests, samples=256, seed=seed) for seed in range(8)]
        assert all(x.lower_failure <= x.upper_failure for x in results)
        assert any(x.lower_failure == x.upper_failure for x in results)

    @pytest.mark.slow
    def test_errors_fall_with_the_root_of_the_samples(self):
        few, many = (npi.estimate(pumps(), TESTS, samples=x, seed=3) for x in (4096, 64 * 4096))
        assert 5 < few.upper_failure_error / many.upper_failure_error < 13

    @pytest.mark.slow
    def test_memory_does_not_grow_with_the_samples(self):
        def peak(samples):
            tracemalloc.start()
            npi.estimate(pumps(), TESTS | {"pump": (3, 3)}, samples=samples, seed=1)
            try:
                return tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()

        peak(100)
        assert peak(2**18) < peak(2**16) + 2**19

    def test_ctrl_c_ends_an_endless_run(self, monkeypatch, ctrl_c):
        def press(*_):
            # Only the main thread hears it, and at once.
            if threading.current_thread() is threading.main_thread():
                ctrl_c()
                pytest.fail("the run went on")

        monkeypatch.setattr(estimates, "tracking", lambda *_: tracking(press, "", None))
        with pytest.raises(KeyboardInterrupt):
            npi.estimate(pumps(), TESTS, samples=10**15)


def test_every_kind_of_system_is_taken():
    series = npi.VotingSeries([1, 2], {"A": [2, 2], "B": [1, 1], "C": [1, 0]})
    network, _ = grid(3, 3, 2)
    tests = dict.fromkeys(["A", "C", "T0"], (30, 28)) | dict.fromkeys(
        ["B", "T1"], npi.Known(failure=0.01)
    )
    for system in series, series.signature(), network:
        found = npi.estimate(system, tests, samples=4096, seed=1)
        assert_near(found, system.failure_bounds(tests), 0.02)


def test_a_sheet_and_an_empty_array_are_taken():
    sheet = pd.DataFrame({"n": [20, 50], "failures": [1, 0]}, index=["pump", "power"])
    assert_near(npi.estimate(pumps(), sheet, seed=1), pumps().failure_bounds(sheet), 0.01)
    empty = npi.estimate(pumps(), TESTS | {"pump": (20, np.arange(0))})
    assert np.shape(empty) == (4, 0)


def test_without_a_shared_tested_type_the_value_is_exact():
    tests = {"pump": npi.Known(failure=1e-9), "power": (10**15, 10**15 - 1)}
    found = npi.estimate(pumps(), tests)
    assert found[:2] == pytest.approx(pumps().failure_bounds(tests), rel=1e-14, abs=0)
    assert found[2:] == (0, 0)


def test_a_nearly_certain_failure_is_measured_by_its_distance_from_one():
    system = npi.VotingSeries([4], {"A": [4]})
    found = npi.estimate(system, {"A": (100, 1)}, samples=4096, seed=1)
    contrary = 1 - found[0], 1 - found[1], *found[2:]
    assert_near(contrary, system.bounds({"A": (100, 1)})[::-1], 0.02)


def test_errors_keep_their_digits_where_their_squares_would_underflow():
    system, tests = alike(groups_tree("or", [[("A", 20)]]), (10**15, 10**15 - 1))
    exact = system.failure_bounds(tests)
    assert exact.upper < 1e-270
    assert_near(npi.estimate(system, tests, samples=4096, seed=1), exact, 0.02)


def test_a_system_that_the_exact_engine_refuses_gets_an_answer(request):
    makers = (lambda: redundant_tree(1), lambda: alike(grid(5, 5, 3), (100, 98)))
    exact = [system.failure_bounds(tests) for system, tests in (make() for make in makers)]
    request.getfixturevalue("no_diagrams")
    for make, wanted in zip(makers, exact, strict=True):
        system, tests = make()
        with pytest.raises(npi.TooLargeError, match="estimate"):
            system.failure_bounds(tests)
        assert_near(npi.estimate(system, tests, samples=16384, seed=1), wanted, 0.2)


def test_a_slow_diagram_is_left_for_splitting_unless_a_shared_type_is_negated(monkeypatch):
    gates = {"top": ("or", ["a", "g"]), "g": ("and", ["n", "b"]), "n": ("not", ["a"])}
    negated, tests = npi.FaultTree(gates, {"A": ["a", "b"]}), {"A": (20, 19)}
    before = [npi.estimate(x, TESTS | tests, samples=4096, seed=1) for x in (pumps(), negated)]
    monkeypatch.setattr(estimates, "MOST_SAMPLED_NODES", 0)
    after = [npi.estimate(x, TESTS | tests, samples=4096, seed=1) for x in (pumps(), negated)]
    assert after[0] != before[0]
    assert_near(after[0], EXACT, 0.1)
    assert after[1] == before[1]


@pytest.mark.usefixtures("no_diagrams")
def test_a_failure_never_seen_is_not_given_as_impossible():
    gates = {"top": ("and", ["x", "a", "b"]), "x": ("xor", ["a", "b"])}
    with pytest.warns(npi.NPIWarning, match="no sampled state failed"):
        found = npi.estimate(npi.FaultTree(gates), dict.fromkeys("ab", npi.Known(failure=0.1)))
    assert found.upper_failure == 0 < found.upper_failure_error


@pytest.mark.usefixtures("no_diagrams")
def test_a_large_error_brings_a_warning():
    system, tests = alike(groups_tree("or", [[("A", 10)]]), npi.Known(failure=1e-6))
    with pytest.warns(npi.NPIWarning, match="take more samples"):
        npi.estimate(system, tests, samples=100, seed=1)


NOT_MONOTONE = {"top": ("xor", ["g", "c"]), "g": (2, ["a", "b", "c"])}


def test_a_tree_that_is_not_monotone_in_a_tested_type_is_refused():
    with pytest.raises(ValueError, match=r"'A' has test data.* not monotone"):
        npi.estimate(npi.FaultTree(NOT_MONOTONE, {"A": [*"abc"]}), {"A": (9, 8)})


@pytest.mark.usefixtures("no_diagrams")
def test_so_is_one_that_cannot_be_checked():
    with pytest.raises(npi.TooLargeError, match=r"'A' has test data.* cannot be shown"):
        npi.estimate(npi.FaultTree(NOT_MONOTONE, {"A": [*"abc"]}), {"A": (9, 8)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"system": GATES}, "system must be a FaultTree"),
        ({"tests": {"pump": (20, 19)}}, "lacks .* 'power'"),
        ({"tests": TESTS | {"pump": (20, 21)}}, "s must not exceed n"),
        ({"samples": 99}, "samples must be at least 100"),
        *(({"samples": x}, "samples must be a whole") for x in (-1, 1000.5, "many", None, True)),
        *(({"seed": x}, "seed must be a whole") for x in (-1, 1.5, "one", True)),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        npi.estimate(**{"system": pumps(), "tests": TESTS} | change)
