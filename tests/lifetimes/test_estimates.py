import numpy as np
import pytest

import npi_fast as npi
from npi_fast.systems.sampling import estimates
from tests.lifetimes.systems import Timed, censored_sample
from tests.support import assert_close
from tests.systems.trees import random_case, random_network, random_series

# Many early failures among very many, and then few at risk: far from any beta distribution.
SKEWED = npi.Lifetimes([1, 2, 3, 4], [False, True, False, True], [3000, 10**5, 1, 60])


@pytest.fixture(params=["probabilities", "splitting"])
def either_method(request, monkeypatch):
    if request.param == "splitting":
        monkeypatch.setattr(estimates, "MOST_SAMPLED_NODES", -1)


def assert_near(system, tests, t, most_error):
    found, exact = npi.estimate(system, tests, t=t, seed=5), system.failure_bounds(tests, t=t)
    for value, error, truth in zip(found[:2], found[2:], exact, strict=True):
        assert abs(value - truth) <= 4.5 * error + 1e-12 * truth
        assert error <= most_error * truth


@pytest.mark.slow
@pytest.mark.usefixtures("either_method")
@pytest.mark.parametrize("build", [random_case, random_network, random_series])
def test_small_systems(build):
    for seed in (1, 2, 4, 5, 7, 8):
        case = build(seed)
        tests = {name: censored_sample(12, i) for i, name in enumerate(case.types)}
        assert_near(case.system, tests, 0.6, 0.03)


@pytest.mark.slow
@pytest.mark.usefixtures("either_method")
@pytest.mark.parametrize(("m", "failed"), [(12, 12), (30, 16), (12, 1)])
def test_a_law_far_from_any_beta_is_sampled_without_bias(m, failed):
    tree = npi.FaultTree({"top": (failed, range(m))}, {"A": range(m)})
    assert_near(tree, {"A": SKEWED}, 3.5, 0.05)


@pytest.mark.slow
def test_a_type_too_large_for_a_rule_is_split_or_solved_or_refused():
    tree, data = npi.FaultTree({"top": (2, range(520))}, {"A": range(520)}), censored_sample(9000)
    assert_near(tree, {"A": data}, 0.02, 0.03)
    found = npi.estimate(npi.VotingSeries(k=[519], counts={"A": [520]}), {"A": data}, t=0.02)
    assert_close(found, [*data.failure(0.02, 520, 519), 0, 0])
    with pytest.raises(npi.TooLargeError, match="the limit is 511"):
        npi.estimate(npi.VotingSeries(k=[10**5] * 2, counts={"A": [10**6] * 2}), {"A": data}, t=1)


def test_each_time_gets_what_it_would_get_alone():
    timed, t = Timed(random_series(3), 3), [[5, 2.5], [5.5, 0]]
    found = np.array(npi.estimate(timed.system, timed.tests, t=t, samples=500, seed=1))
    for i, j in np.ndindex(2, 2):
        alone = npi.estimate(timed.system, timed.tests, t=t[i][j], samples=500, seed=1)
        assert_close(found[:, i, j], alone, 1e-9)
