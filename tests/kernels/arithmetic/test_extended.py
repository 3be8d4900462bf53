import mpmath
import numba
import numpy as np

from npi_kernels.arithmetic.extended import log_quotient


def test_the_logarithm_has_digits_to_spare():
    jitted = numba.njit(lambda top, bottom: log_quotient(top, 0.0, bottom, 0.0, 0.0))
    generator = np.random.default_rng(1)
    with mpmath.workdps(50):
        for top in 1e9 * np.exp(generator.normal(size=500) * 10 ** generator.uniform(-9, 1, 500)):
            high, low = jitted(top, 1e9)
            assert abs((mpmath.mpf(high) + low) / mpmath.log(mpmath.mpf(top) / 10**9) - 1) < 2e-19
