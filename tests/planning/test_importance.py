from itertools import pairwise

import numpy as np
import pytest

import npi_fast as npi
from npi_fast.planning.ranking import importance as ranking
from npi_fast.systems.engine import forcing
from tests.support import assert_close
from tests.systems.trees import METHODS, force_method, random_case


def measures(own, perfect, failed):
    share = 0 if own == perfect else 1 - perfect / own if own else -np.inf
    return perfect, failed, failed - perfect, share


def listed(case, by):
    parts = case.types if by == "type" else {x: [x] for xs in case.types.values() for x in xs}
    own = case.failure()
    return {
        name: measures(own, case.failure(perfect=members), case.failure(failed=members))
        for name, members in parts.items()
    }


def check(system, tests, by, expected, tolerance=1e-13):
    assert npi.importance(system, tests, by, exact=True) == expected
    found = npi.importance(system, tests, by)
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        finite = 3 + (values[3] != -np.inf)
        assert_close(found[name][:finite], values[:finite], tolerance)
        assert found[name][finite:] == values[finite:]
    shares = [float(expected[name][3]) for name in found]
    assert all(x >= y or x == pytest.approx(y, rel=1e-10, abs=0) for x, y in pairwise(shares))


@pytest.mark.parametrize("by", ["component", "type"])
@pytest.mark.parametrize("method", METHODS)
def test_random_trees_match_every_state_listed(method, by, monkeypatch):
    force_method(monkeypatch, method)
    for seed in range(120):
        case = random_case(seed, 7)
        monkeypatch.setattr(ranking, "_FORCED_FOR_A_PASS", 16 * (seed % 2))
        monkeypatch.setattr(forcing, "_SLICE_WORK", 1e6 if seed % 5 else 10)
        check(case.system, case.tests, by, listed(case, by))
