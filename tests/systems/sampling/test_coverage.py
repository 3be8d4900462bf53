"""The standard errors cover the exact value as often as they should."""

import math

import mpmath
import numpy as np
import pytest

import npi_fast as npi
from npi_fast.systems.bdd.formulas import NEGATIVE
from npi_fast.systems.sampling import estimates
from npi_fast.systems.sampling.distributions import RunningMean, TiltedBetas
from tests.systems.sampling.rare_cases import RARE, alike, grid, groups_tree, redundant_tree
from tests.systems.trees import random_case

pytestmark = pytest.mark.filterwarnings("ignore::npi_fast.NPIWarning")


@pytest.fixture
def splitting(monkeypatch):
    """As if there were no diagram, though the exact value can still be had."""
    monkeypatch.setattr(estimates._Sampler, "_nodes", math.inf)


def scores(cases, samples):
    """How many standard errors each estimate is from its exact value."""
    found = []
    for seed, (system, tests, exact) in enumerate(cases):
        result = npi.estimate(system, tests, samples=samples, seed=seed)
        for value, error, wanted in zip(result[:2], result[2:], map(float, exact), strict=True):
            if not error:
                assert value == pytest.approx(wanted, rel=1e-12, abs=0)
            elif 0 < wanted < 1 - 1e-6:  # nearer to 1, an error is only an upper limit
                found.append((value - wanted) / error)
    return np.array(found)


def assert_covered(found, fewest):
    """Each share is within three of its own standard errors of the normal law's."""
    assert len(found) >= fewest
    for width, share in (1, 0.6827), (2, 0.9545):
        allowed = 3 * math.sqrt(share * (1 - share) / len(found))
        assert abs(np.mean(abs(found) < width) - share) < allowed
    assert abs(found.mean()) < 3.5 / math.sqrt(len(found))


def listed(count, takes=lambda case: True):
    for case in filter(takes, map(random_case, range(count))):
        yield case.system, case.tests, (case.failure(upper=True), case.failure())


def solved(cases):
    return [(system, tests, system.failure_bounds(tests)) for system, tests in cases]


def can_split(case):
    """Without a diagram, test data under a "not" are refused."""
    polarities = dict(zip(case.system.events, case.system._bdd.formula.polarities(), strict=True))
    tested = (x for name, x in case.types.items() if isinstance(case.data[name], tuple))
    return not any(polarities[event] & NEGATIVE for members in tested for event in members)


@pytest.mark.slow
def test_random_trees():
    assert_covered(scores(listed(120), 1024), 70)


@pytest.mark.slow
def test_random_redundant_trees():
    assert_covered(scores(solved(map(redundant_tree, range(40))), 1024), 60)


@pytest.mark.slow
@pytest.mark.parametrize("name", [x for x in RARE if x != "product of sums"])
def test_rare_failures_are_found_closely(name):
    system, tests = RARE[name]()
    found, exact = npi.estimate(system, tests, samples=2048, seed=1), system.failure_bounds(tests)
    for value, error, wanted in zip(found[:2], found[2:], exact, strict=True):
        assert abs(value - wanted) < 4 * error < 0.2 * wanted


@pytest.mark.slow
@pytest.mark.parametrize("name", ["eight in parallel", "hidden group of four types"])
def test_rare_failures(name):
    assert_covered(scores(solved([RARE[name]()]) * 25, 1024), 50)


@pytest.mark.usefixtures("splitting")
class TestSplitting:
    @pytest.mark.slow
    def test_random_trees(self):
        assert_covered(scores(listed(60, can_split), 8192), 50)

    @pytest.mark.slow
    def test_rare_failures_of_a_tree(self):
        assert_covered(
            scores(
                solved([alike(groups_tree("or", [[("A", 4)], [("B", 4)]]), (10**4, 9999))]) * 15,
                8192,
            ),
            30,
        )

    @pytest.mark.slow
    def test_rare_failures_of_a_network(self):
        assert_covered(scores(solved([alike(grid(4, 4, 2), (1000, 999))]) * 15, 8192), 30)

    def test_a_directed_network(self):
        edges = [("s", 1), ("s", 2), (1, 3), (2, 4), (1, 5), (5, 4), (3, "t"), (4, "t")]
        network = npi.Network(edges, {"A": [1, 4], "B": [2, 3, 5]}, directed=True)
        cases = solved([(network, {"A": (20, 19), "B": (3, 1)})]) * 30
        assert_covered(scores(cases, 4096), 60)

    def test_a_rare_failure_beside_a_contradiction(self):
        gates = {"top": ("or", ["never", "both"]), "never": ("and", ["a", "c", "odd"])}
        gates |= {"odd": ("xor", ["a", "c"]), "both": ("and", ["a", "b"])}
        tests = dict.fromkeys("abc", npi.Known(failure=1e-7))
        found = npi.estimate(npi.FaultTree(gates), tests, seed=1)
        assert abs(found.upper_failure - 1e-14) < 4 * found.upper_failure_error < 2e-15

    def test_a_failure_that_needs_most_events_not_to_occur(self):
        events = [f"e{i}" for i in range(60)]
        gates = {"top": ("and", ["two", "few"]), "two": (2, events), "few": ("not", ["three"])}
        tree = npi.FaultTree(gates | {"three": (3, events)}, {"A": events})
        found = npi.estimate(tree, {"A": npi.Known(failure=1e-6)}, samples=8192, seed=1)
        exact = math.comb(60, 2) * 1e-12 * (1 - 1e-6) ** 58
        assert abs(found.upper_failure - exact) < 4 * found.upper_failure_error < 0.4 * exact


def test_moments_keep_their_digits_for_any_number_of_tests():
    for a in 1, 30, 997, 1000, 10**8, 10**15:
        for tilt in 0.01, 1, 40:
            with mpmath.workdps(50):
                wanted = float(mpmath.log(mpmath.rf(2, tilt) / mpmath.rf(a + 2, tilt)))
            found = TiltedBetas(np.array([float(a)]), np.array([2.0]), {}).log_moments(
                np.array([tilt])
            )
            assert abs(found[0] - wanted) < 1e-11  # which is relative, in the moment itself


def test_a_mean_in_batches_is_that_of_all_the_values():
    values, mean = np.append(np.zeros(5), np.arange(95.0) ** 3), RunningMean()
    for batch in np.split(values, [5, 6, 50]):
        mean.add(batch * 1e-290)
    wanted = values.mean() * 1e-290, values.std(ddof=1) / 10 * 1e-290
    assert mean.result() == pytest.approx(wanted, rel=1e-13, abs=0)
