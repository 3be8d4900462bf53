"""The march over long lines, against multiprecision sums."""

import mpmath
import numba
import numpy as np
import pytest

import npi_fast as npi
from npi_fast.voting.grid_methods.march import BY_MARCH, LONGEST_STEP
from npi_kernels.arithmetic.lanes import REGISTER
from npi_kernels.grids.march.groups import LONGEST_WALK
from npi_kernels.grids.march.lines import GROUP, _turning_point
from npi_kernels.grids.march.steps import BLOCK, LARGE_COUNTS_FROM
from tests.oracles import beta_binomial_tails
from tests.support import BOUND_NAMES, LARGEST, assert_close, run_python, true_values
from tests.voting.grids import assert_in_order, cells_of, filled_by

LARGE, LONG = (
    int(LARGE_COUNTS_FROM),
    16 * (LONGEST_WALK - 2 * BLOCK),
)  # sixteen lines of the greatest length


def run(first, length=9000, step=1):
    return range(first, first + length * step, step)


LINES = {
    "successes, from deep underflow to 1": {"n": run(0), "failures": 1500, "m": 3000, "k": 1400},
    "failures, into the domain": {"n": run(0), "s": 2000, "m": 3000, "spares": 1500},
    "spares, backwards": {"n": 4000, "s": 1900, "m": run(0)[::-1], "k": 2100},
    "components needed": {"n": 5000, "failures": 2200, "m": run(1), "spares": 2000},
    "s, out of the domain": {"n": 8000, "s": run(0), "m": 7000, "k": 3000},
    "failures at one n": {"n": 8000, "failures": run(0), "m": 9000, "k": 10},
    "k": {"n": 9000, "s": 4000, "m": 8000, "k": run(0)},
    "spares at one m": {"n": 70, "s": 40, "m": 8500, "spares": run(0)},
    "a heavy tail": {"n": run(1, LONG), "failures": 0, "m": 3, "k": 3},
    "a whole walk below the ridge": {
        "n": 10**6,
        "s": 5 * 10**5,
        "m": 10**6,
        "k": run(497_000 - LONG, LONG),
    },
    "the steepest rise": {"n": LARGEST, "s": run(0, 200), "m": LARGEST, "k": LARGEST - 100},
    "the steepest fall": {"n": run(40), "s": 40, "m": LARGEST, "spares": 30},
    "from 1e-30000 to 1": {"n": run(10**8), "failures": 10**8, "m": 10**12, "k": 7 * 10**7},
    "products just exact": {"n": run(LARGE - 9500), "failures": 3, "m": 300, "spares": 1},
    "products just past exact": {"n": run(LARGE - 4000), "failures": 3, "m": 300, "spares": 1},
    "ratios that round alike": {"n": run(2**49, LONG), "failures": 5, "m": 2**47, "spares": 2},
    "the largest counts": {"n": 10**4, "s": 9000, "m": run(LARGEST - 8999), "spares": 10**14},
    "a step of 3": {"n": run(5, step=3), "s": 4000, "m": 900, "k": 300},
    "a step past a block": {"n": 900, "s": 500, "m": run(0, 900, BLOCK + 1), "k": 7000},
    "the longest step": {
        "n": run(0, 900, LONGEST_STEP),
        "failures": 50,
        "m": 10**9,
        "spares": 10**6,
    },
}


def truth(n, s, m, k):
    """L and 1 - L, then their logarithms."""
    if min(n, m) > 10**7 or not 1 <= s <= n or k == 0 or min(k, m - k) > 10**5:
        pairs = [true_values(name, n, s, m, k) for name in ("lower", "upper_failure")]
        return [pair[log] for log in (0, 1) for pair in pairs]
    with mpmath.workdps(40):
        tails = beta_binomial_tails(n, s, m, k)
        logs = [mpmath.log(x) if x < 0.5 else mpmath.log1p(-y) for x, y in (tails, tails[::-1])]
        return [float(x) for x in (*tails, *logs)]


@pytest.mark.slow
@pytest.mark.parametrize("name", LINES)
def test_long_lines(name):
    given = LINES[name]
    method = BY_MARCH[[type(axis) for axis in given.values()].index(range)]
    cells = [axis.ravel() for axis in cells_of(given)]
    found = []
    for log in (False, True):
        grids = [filled_by(method, given, bound, log).ravel() for bound in BOUND_NAMES]
        for bound, values in zip(BOUND_NAMES, grids, strict=True):
            assert_close(values, getattr(npi, bound)(*cells, log=log, invalid="nan"))
        assert_in_order(grids, log)
        found += grids[0], grids[3]
    # Cells all along the line, and more where both tails show.
    inside, showing = ~np.isnan(found[0]), np.minimum(found[0], found[1]) > 1e-300
    for among in map(np.flatnonzero, (inside, showing)):
        for i in among[:: max(among.size // 6, 1)]:
            assert_close([values[i] for values in found], truth(*(int(x[i]) for x in cells)))


@pytest.mark.parametrize("length", [2, BLOCK - 1, BLOCK, BLOCK + 1, 5 * BLOCK])
@pytest.mark.parametrize("lines", [1, REGISTER + 1, GROUP, GROUP + 1, 255, 256, 257, 258])
@pytest.mark.parametrize("log", [False, True])
def test_any_number_of_cells_and_lines_and_strides_that_clash(length, lines, log):
    given = {"n": run(20, length), "s": range(lines), "m": 90, "k": 40}
    expected = npi.upper(*cells_of(given), log=log, invalid="nan")
    assert_close(filled_by(BY_MARCH[0], given, "upper", log), expected)


def test_no_walk_reaches_a_tail_too_large_for_the_logarithm_of_its_rest():
    turn = numba.njit(lambda *arguments: _turning_point(*arguments))
    shapes = [1, 2, 3, 4, 5, 7, 10, 30, 1000, 10**6]
    tails = []
    for b, c, d in np.reshape(np.meshgrid(shapes, shapes, shapes), (3, -1)).T.tolist():
        for paired in (False, True):
            a = int(turn(0.0, float(b), float(c), float(d), paired))
            n, m = (b - 1, c + d - 1) if paired else (a + b - 1, c + d - 1)
            tails.append(npi.lower(n, a, m, c))
            tails.append(
                npi.lower_failure(n, a, m, c) if paired else npi.upper_failure(n + 1, a + 1, m, c)
            )
    assert 0.6 < max(tails) < 0.61


@pytest.mark.slow
def test_registers_of_the_other_width_give_the_same_bits(tmp_path):
    given = {"n": range(3000), "s": [1, 9, 80, 700, 2000], "m": [50, 10**9], "k": [1, 20, 49]}
    code = f"""
        import sys, numba, numpy
        actual, numba.config.CPU_FEATURES = numba.config.CPU_FEATURES, sys.argv[1]
        from npi_kernels.arithmetic.lanes import REGISTER
        numba.config.CPU_FEATURES = actual
        import npi_fast
        numpy.save(sys.argv[2], [npi_fast.grid(**{given}, log=log) for log in (False, True)])
        print(REGISTER)
    """
    features, saved = "+avx512f" if REGISTER == 4 else "", tmp_path / "grids.npy"
    assert int(run_python(code, features, saved, NUMBA_CACHE_DIR=str(tmp_path))) == 12 - REGISTER
    ours = [npi.grid(**given, log=log) for log in (False, True)]
    assert np.array_equal(np.load(saved), ours, equal_nan=True)
