import pytest

from tests.support import assert_close
from tests.systems.trees import METHODS, force_method, random_case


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
            assert case.system._certainties(case.tests, upper) == (
                works[upper] == 0,
                works[upper] == 1,
            )
