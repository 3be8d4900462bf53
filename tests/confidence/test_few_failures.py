"""The warning that support limits can be too hopeful."""

import warnings

import numpy as np
import pytest
from scipy import stats

import npi_fast as npi

SYSTEMS = ["series", "parallel"]


def is_warned(failures, trials, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        npi.support_limits(failures, trials, **options)
    return bool(caught)


@pytest.mark.parametrize(
    ("y", "n", "expected"),
    [
        ([0], [59], True),
        ([59], [59], True),
        ([10], [10**9], True),
        ([11], [10**9], False),
        ([19], [39], True),
        ([20], [40], False),
        ([0, 5, 7], [1000] * 3, False),  # like components pool their failures
        ([0, 100], [5, 1000], True),  # one failure more of the first would change everything
        ([0, 100], [10**6, 1000], False),
        ([30] * 3, [60] * 3, False),
        ([30] * 30, [60] * 30, True),  # their small biases add up
        ([3] * 100, [10**4] * 100, False),
    ],
)
def test_what_counts_as_few(y, n, expected):
    assert is_warned(y, n) == expected
    assert is_warned(np.subtract(n, y), n, system="parallel") == expected


def test_a_batch_is_warned_of_once_at_the_callers_line():
    y = np.full((100_001, 2), 50)
    assert not is_warned(y, 1000)
    y[::50_000] = 1
    with pytest.warns(npi.NPIWarning, match="3 of these 100,001 systems.*buehler_upper") as caught:
        npi.support_limits(y, 1000, threads=2)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:with few failures")
@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("n", [(59,), (1000,), (45, 60), (12, 150)])
def test_a_limit_seldom_misses_without_a_warning(n, system):
    outcomes = np.indices(np.add(n, 1)).reshape(len(n), -1).T
    lower, _, upper = npi.support_limits(outcomes, n, system=system)
    silent = np.array([not is_warned(y, n, system=system) for y in outcomes])
    p = np.random.default_rng(0).beta(0.5, 0.5, (1500, len(n)))
    theta = p.prod(axis=1) if system == "parallel" else 1 - (1 - p).prod(axis=1)
    chances = np.prod(
        [
            stats.binom.pmf(np.arange(count + 1), count, p[:, [i]])[:, outcomes[:, i]]
            for i, count in enumerate(n)
        ],
        axis=0,
    )
    misses = [chances * missed for missed in (lower > theta[:, None], upper < theta[:, None])]
    assert max(missed.sum(axis=1).max() for missed in misses) > 0.15
    assert max((missed @ silent).max() for missed in misses) < 0.08


@pytest.mark.parametrize("plot", ["", "--plot out.png"])
def test_the_command_warns_once_unless_it_is_exact(npi_command, plot):
    status, out, err = npi_command(f"limits --failures 0 --trials 59 {plot}")
    assert (status, out.split()[-1]) == (0, "0.0226675")
    (line,) = err.splitlines()
    assert "too hopeful" in line
    assert "--buehler is exact" in line
    status, out, err = npi_command(f"limits --failures 0 --trials 59 --buehler {plot}")
    assert (status, out.split()[-1], err) == (0, "0.0495076", "")
    assert not npi_command(f"limits --failures 30,40 --trials 500 {plot}").err
