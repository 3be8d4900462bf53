import mpmath
import numba
import numpy as np

from npi_kernels.arithmetic.logarithm import finish_log, reduce_complement, reduce_scaled
from tests.support import assert_close


@numba.njit
def scaled_log(x, exponent):
    return finish_log(*reduce_scaled(x, exponent))


@numba.njit
def log_of_rest(x):
    return finish_log(*reduce_complement(x))


def test_scaled_numbers_at_any_depth():
    generator = np.random.default_rng(0)
    shallow = [(x, 0.0) for x in generator.uniform(0.1, 0.65, 1500)]
    deep = zip(
        2 ** generator.uniform(0, 800, 1500),
        -np.rint(801 * 1e12 ** generator.random(1500)),
        strict=True,
    )
    with mpmath.workdps(40):
        for x, exponent in (*shallow, *deep):
            assert_close(scaled_log(x, exponent), mpmath.log(mpmath.ldexp(x, int(exponent))), 5e-16)


def test_one_minus_a_small_number():
    generator = np.random.default_rng(0)
    with mpmath.workdps(40):
        for x in (*generator.uniform(0, 0.646, 1500), *10 ** generator.uniform(-300, -1, 500)):
            assert_close(log_of_rest(x), mpmath.log1p(-x), 5e-16)


def test_the_ends():
    assert scaled_log(0.0, -5.0) == -np.inf
    assert str(log_of_rest(0.0)) == "0.0"
    assert np.isnan([scaled_log(np.nan, 0.0), log_of_rest(np.nan)]).all()
