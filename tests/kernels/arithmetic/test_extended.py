import mpmath
import numba
import numpy as np

from npi_kernels.arithmetic.extended import log_of_count, log_quotient, scaled_exp


def test_the_logarithm_has_digits_to_spare():
    jitted = numba.njit(lambda top, bottom: log_quotient(top, 0.0, bottom, 0.0, 0.0))
    generator = np.random.default_rng(1)
    with mpmath.workdps(50):
        for top in 1e9 * np.exp(generator.normal(size=500) * 10 ** generator.uniform(-9, 1, 500)):
            high, low = jitted(top, 1e9)
            assert abs((mpmath.mpf(high) + low) / mpmath.log(mpmath.mpf(top) / 10**9) - 1) < 2e-19


def test_the_logarithm_of_a_count():
    jitted = numba.njit(lambda x: log_of_count(x))
    edges = 2.0 ** np.arange(11, 51, 0.5)
    sizes = np.r_[edges - 1, edges, 2 ** np.random.default_rng(2).uniform(11, 51, 2000)]
    with mpmath.workdps(50):
        for x in np.floor(sizes) + 0.5:
            high, low, exponent = jitted(x)
            assert abs(mpmath.mpf(high) + low + exponent * mpmath.ln2 - mpmath.log(x)) < 1.5e-18


def test_the_exponential_at_any_depth():
    jitted = numba.njit(lambda x: scaled_exp(x, 0.0))
    with mpmath.workdps(50):
        for x in -(10 ** np.random.default_rng(3).uniform(-3, 12, 2000)):
            mantissa, exponent = jitted(x)
            assert abs(mpmath.ldexp(mantissa, int(exponent)) / mpmath.exp(x) - 1) < 2e-16
