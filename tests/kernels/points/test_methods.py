"""The variants inside the point kernel, against each other and on both sides of each threshold."""

import math
from fractions import Fraction

import numba
import numpy as np
import pytest

import npi_fast as npi
from npi_kernels.arithmetic.factorials import TABLE_SIZE
from npi_kernels.points import tails
from npi_kernels.points.series import integrated_series, summed_series
from npi_kernels.points.terms import saddle_point_term, tabled_term
from tests.support import assert_close, k_near_mean, true_values


@numba.njit
def method_and_table(n, s, m, k):
    a, b, c, d, _ = tails.orient(float(n), float(s), float(m), float(k))
    return tails.choose_method(a, b, c, d), (a, b, c, d)


@numba.njit
def both_terms(a, b, c, d):
    return tabled_term(a, b, c, d), saddle_point_term(a, b, c, d)


@numba.njit
def both_series(a, b, c, d):
    return summed_series(a, b, c, d), integrated_series(a, b, c, d)


def check(case):
    for name in ("lower", "upper_failure"):
        found = [getattr(npi, name)(*np.array(case)[:, None], log=log)[0] for log in (False, True)]
        assert_close(found, true_values(name, *case))


def test_both_first_terms_are_the_hypergeometric_probability():
    generator = np.random.default_rng(0)
    # Cells from 0 to 511, so on both sides of where Stirling's series takes over from its table.
    for a, b, c, d in (2 ** generator.uniform(0, 9, (1500, 4)) - [0, 1, 1, 0]).astype(int).tolist():
        exact = Fraction(math.comb(a + b, a) * math.comb(c + d, c), math.comb(a + b + c + d, a + c))
        for mantissa, twos in both_terms(*map(float, (a, b, c, d))):
            assert abs(Fraction(mantissa) * Fraction(2) ** int(twos) / exact - 1) < 2e-15


@pytest.mark.parametrize(
    ("total", "method"), [(TABLE_SIZE - 1, tails.TABLE_SUM), (TABLE_SIZE, tails.SADDLE_SUM)]
)
@pytest.mark.parametrize("n", [1, 17, 1000, 2040])
@pytest.mark.parametrize("deviations", [0, -2, 9, 40])
def test_the_end_of_the_factorial_table(total, method, n, deviations):
    s, m = (n + 1) // 2, total - n
    case = (n, s, m, max(k_near_mean(n, s, m, deviations), 1))
    assert method_and_table(*case)[0] == method
    check(case)


@pytest.mark.parametrize("deviations", [0.01, -0.7, 4, -15, 35])
@pytest.mark.parametrize(("share", "ratio"), [(0.5, 1), (0.01, 1), (0.999, 1000), (0.3, 1e-6)])
def test_where_the_integral_takes_over_from_the_sum(deviations, share, ratio):
    def case_of(n):
        s, m = max(int(n * share), 1), max(int(n * ratio), 1)
        return n, s, m, k_near_mean(n, s, m, deviations)

    summed, integrated = 10, 10**12
    while integrated - summed > 1:
        middle = (summed + integrated) // 2
        if method_and_table(*case_of(middle))[0] == tails.SADDLE_INTEGRAL:
            integrated = middle
        else:
            summed = middle
    for n, expected in ((summed, tails.SADDLE_SUM), (integrated, tails.SADDLE_INTEGRAL)):
        method, table = method_and_table(*case_of(n))
        assert method == expected
        assert_close(*both_series(*table), tolerance=3e-15)
        check(case_of(n))
