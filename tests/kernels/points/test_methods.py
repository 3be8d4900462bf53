"""The variants inside the point kernel, against each other and on both sides of each threshold."""

import math
from fractions import Fraction

import mpmath
import numba
import numpy as np
import pytest

import npi_fast as npi
from npi_kernels.arithmetic.factorials import TABLE_SIZE
from npi_kernels.points import tails
from npi_kernels.points.series import EXACT_PRODUCTS, integrated_series, summed_series
from npi_kernels.points.terms import (
    OPPOSITE_CELL_LIMIT,
    dominant_cell_term,
    has_dominant_cell,
    saddle_point_term,
    tabled_term,
)
from tests.support import BOUND_NAMES, LARGEST, assert_close, k_near_mean, true_values

# A third of the promise: the grids start from points, and need the rest.
TOLERANCE = 3e-15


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


@numba.njit
def large_terms(a, b, c, d):
    return (
        has_dominant_cell(a, b, c, d),
        dominant_cell_term(a, b, c, d),
        saddle_point_term(a, b, c, d),
    )


def check(case):
    for name in BOUND_NAMES:
        found = [getattr(npi, name)(*np.array(case)[:, None], log=log)[0] for log in (False, True)]
        assert_close(found, true_values(name, *case), TOLERANCE)
        assert found[0] == getattr(npi, name)(*case)


def error_of_term(term, a, b, c, d):
    with mpmath.workdps(60):
        true = mpmath.binomial(a + b, a) * mpmath.binomial(c + d, c)
        true /= mpmath.binomial(a + b + c + d, a + c)
        return abs(mpmath.ldexp(term[0], int(term[1])) / true - 1)


@pytest.mark.slow
def test_both_first_terms_are_the_hypergeometric_probability():
    generator = np.random.default_rng(0)
    # Cells from 0 to 511, so on both sides of where Stirling's series takes over from its table.
    for a, b, c, d in (2 ** generator.uniform(0, 9, (1500, 4)) - [0, 1, 1, 0]).astype(int).tolist():
        exact = Fraction(math.comb(a + b, a) * math.comb(c + d, c), math.comb(a + b + c + d, a + c))
        for mantissa, exponent in both_terms(*map(float, (a, b, c, d))):
            assert abs(Fraction(mantissa) * Fraction(2) ** int(exponent) / exact - 1) < 2e-15


def test_a_lopsided_term_with_its_large_cell_in_any_place():
    generator = np.random.default_rng(1)
    for _ in range(400):
        total = int(TABLE_SIZE * (2 * LARGEST / TABLE_SIZE) ** generator.random() ** 3)
        rest = int(min(total ** (2 / 3) - 1, TABLE_SIZE - 1) * generator.random() ** 0.3)
        x = int(generator.integers(min(rest, OPPOSITE_CELL_LIMIT - 1) + 1))
        y = int(generator.integers(rest - x + 1))
        a, b, c, d = x, y, rest - x - y, total - rest
        for table in ((a, b, c, d), (b, d, a, c), (d, c, b, a), (c, a, d, b)):
            applies, term, _ = large_terms(*map(float, table))
            assert applies
            assert error_of_term(term, *table) < 1e-15


@pytest.mark.parametrize(
    ("within", "beyond"),
    [
        ((3, 80, 78, 1887), (3, 80, 79, 1886)),  # 161³ < 2048² < 162³
        ((100, 1, 60, 1887), (100, 1, 61, 1886)),
        ((9, 690, 900, 62_401), (9, 691, 900, 62_400)),  # 1600³ = 64000²
        ((11, 1000, 1036, 10**5), (11, 1000, 1037, 10**5)),  # the end of the factorials
        ((0, 2046, 1, LARGEST - 9), (0, 2047, 1, LARGEST - 9)),
        ((OPPOSITE_CELL_LIMIT - 1, 5, 2, 5600), (OPPOSITE_CELL_LIMIT, 5, 2, 5600)),
        ((OPPOSITE_CELL_LIMIT - 1, 900, 7, 4 * 10**14), (OPPOSITE_CELL_LIMIT, 900, 7, 4 * 10**14)),
    ],
)
def test_each_edge_of_the_lopsided_tables(within, beyond):
    for (a, b, c, d), expected in ((within, True), (beyond, False)):
        applies, dominant, saddle = large_terms(*map(float, (a, b, c, d)))
        assert applies == expected
        assert error_of_term(dominant if applies else saddle, a, b, c, d) < 1e-15
        check((c + d, c + 1, a + b, a))


@pytest.mark.parametrize("total", [TABLE_SIZE - 1, TABLE_SIZE])
@pytest.mark.parametrize("n", [1, 17, 1000, 2040])
@pytest.mark.parametrize("deviations", [0, -2, 9, 40])
@pytest.mark.parametrize("share", [0.5, 0.99])
def test_the_end_of_the_factorial_table(total, n, deviations, share):
    s, m = math.ceil(n * share), total - n
    case = (n, s, m, max(k_near_mean(n, s, m, deviations), 1))
    assert (method_and_table(*case)[0] == tails.TABLE_SUM) == (total < TABLE_SIZE)
    check(case)


@pytest.mark.parametrize("total", [int(EXACT_PRODUCTS) - 1, int(EXACT_PRODUCTS)])
def test_the_end_of_exact_products(total):
    """A batch sums by differences below it, and a scalar never does."""
    for off_diagonal in range(3, 4000, 397):
        n, m = total // 2, total - total // 2
        check((n, off_diagonal, m, m - off_diagonal))  # the largest product of two cells
    for deviations in (-3000, 900, 2000):
        check((n, n // 2, m, k_near_mean(n, n // 2, m, deviations)))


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
