"""Gauss's rule for the mean over a Beta(a, b) variable, with small nodes and weights in full.

The nodes are the eigenvalues of the Jacobi matrix, which LAPACK gives only to an absolute error.
Newton's method in double-double mends that, and Christoffel's sum of squares gives the weights.
"""

from typing import Annotated

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from npi_kernels.arithmetic.double_doubles import Pair, minus, over, plus, root, times
from npi_kernels.compiling import Doubles, helper, kernel
from npi_kernels.distributions.urns import RowsOut

TablesOut = Annotated[NDArray[np.float64], types.Array(types.float64, 3, "C")]

DIAGONAL, _DIAGONAL_LOW, BESIDE, _BESIDE_LOW = range(4)  # rows of a matrix; BESIDE[0] is 0
MATRIX_ROWS = 4
NODE, COMPLEMENT, WEIGHT = range(3)  # rows of a rule
_START = (
    2.0**-400
)  # of the polynomials, so that their squares overflow only past a weight of 1e-500
_ROUNDS = 3  # a guess is within 1e-6 of the gap between nodes, and each round squares that


@helper
def _stieltjes(a: float, b: float, place: int) -> Pair:
    """A coefficient of the continued fraction of the moments, counted from 1."""
    k, total = float(place // 2), a + b
    if place == 1:
        return over((a, 0.0), (total, 0.0))
    one, other = (a + k, total + (k - 1.0)) if place % 2 else (k, b + (k - 1.0))
    below = times((total + (place - 2), 0.0), (total + (place - 1), 0.0))
    return over(times((one, 0.0), (other, 0.0)), below)


@kernel
def jacobi_matrices(a: Doubles, b: Doubles, matrices: TablesOut) -> None:
    """For whole a and b from 1."""
    for case in range(len(a)):
        matrix, odd = matrices[case], _stieltjes(a[case], b[case], int(np.int64(1)))
        diagonal, beside = odd, (0.0, 0.0)
        for k in range(matrix.shape[1]):
            matrix[DIAGONAL, k], matrix[_DIAGONAL_LOW, k] = diagonal
            matrix[BESIDE, k], matrix[_BESIDE_LOW, k] = beside
            even = _stieltjes(a[case], b[case], 2 * k + 2)
            beside = root(times(odd, even))
            odd = _stieltjes(a[case], b[case], 2 * k + 3)
            diagonal = plus(even, odd)


@helper
def _correction_and_weight(matrix: RowsOut, x: Pair) -> Pair:
    before, value, squares = (0.0, 0.0), (_START, 0.0), (0.0, 0.0)
    slope_before = slope = 0.0
    for k in range(matrix.shape[1]):
        beside = matrix[BESIDE, k], matrix[_BESIDE_LOW, k]
        if k:
            value, slope = over(value, beside), slope / beside[0]
        if abs(value[0]) > 1e140:
            return 0.0, 0.0
        squares = plus(squares, times(value, value))
        gap = minus(x, (matrix[DIAGONAL, k], matrix[_DIAGONAL_LOW, k]))
        slope_before, slope = slope, value[0] + gap[0] * slope - beside[0] * slope_before
        before, value = value, minus(times(gap, value), times(beside, before))
    return value[0] / slope, _START * _START / squares[0]


@kernel
def polish_rules(matrices: TablesOut, rules: TablesOut) -> None:
    """From guesses in each rule's row NODE. With a ≤ b the complements keep their digits too."""
    for case in range(len(rules)):
        rule = rules[case]
        for place in range(rule.shape[1]):
            x = rule[NODE, place], 0.0
            for _ in range(_ROUNDS):
                correction, rule[WEIGHT, place] = _correction_and_weight(matrices[case], x)
                x = minus(x, (correction, 0.0))
            rule[NODE, place], rule[COMPLEMENT, place] = x[0], minus((1.0, 0.0), x)[0]
