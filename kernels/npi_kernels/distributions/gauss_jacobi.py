"""Gauss-Jacobi quadrature over Beta(a, b), with full relative precision in tiny nodes and weights.

The nodes are the eigenvalues of the Jacobi matrix, which LAPACK gives only to an absolute error.
Newton's method in double-double mends that, and Christoffel's sum of squares gives the weights.
"""

from typing import Annotated

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from npi_kernels.arithmetic.double_doubles import Pair, dd_add, dd_div, dd_mul, dd_sqrt, dd_sub
from npi_kernels.compiling import Doubles, helper, kernel
from npi_kernels.distributions.urns import RowsOut

TablesOut = Annotated[NDArray[np.float64], types.Array(types.float64, 3, "C")]

DIAGONAL, _DIAGONAL_LOW, SUBDIAGONAL, _SUBDIAGONAL_LOW = range(4)  # rows; SUBDIAGONAL[0] is 0
MATRIX_ROWS = 4
NODE, COMPLEMENT, WEIGHT = range(3)  # rows of a quadrature
# The polynomials start so small that their squares overflow only past a weight of 1e-500.
_START = 2.0**-400
_ROUNDS = 3  # a guess is within 1e-6 of the gap between nodes, and each round squares that


@helper
def _stieltjes(a: float, b: float, place: int) -> Pair:
    """A coefficient, counted from 1, of the continued fraction of the moments of Beta(a, b)."""
    k, total = float(place // 2), a + b
    if place == 1:
        return dd_div((a, 0.0), (total, 0.0))
    one, other = (a + k, total + (k - 1.0)) if place % 2 else (k, b + (k - 1.0))
    below = dd_mul((total + (place - 2), 0.0), (total + (place - 1), 0.0))
    return dd_div(dd_mul((one, 0.0), (other, 0.0)), below)


@kernel
def jacobi_matrices(a: Doubles, b: Doubles, matrices: TablesOut) -> None:
    """Fill in the Jacobi matrix of Beta(a, b) for each case, for whole a and b from 1."""
    for case in range(len(a)):
        matrix, odd = matrices[case], _stieltjes(a[case], b[case], int(np.int64(1)))
        diagonal, beside = odd, (0.0, 0.0)
        for k in range(matrix.shape[1]):
            matrix[DIAGONAL, k], matrix[_DIAGONAL_LOW, k] = diagonal
            matrix[SUBDIAGONAL, k], matrix[_SUBDIAGONAL_LOW, k] = beside
            even = _stieltjes(a[case], b[case], 2 * k + 2)
            beside = dd_sqrt(dd_mul(odd, even))
            odd = _stieltjes(a[case], b[case], 2 * k + 3)
            diagonal = dd_add(even, odd)


@helper
def _correction_and_weight(matrix: RowsOut, x: Pair) -> Pair:
    """Newton's correction to x as an eigenvalue of a Jacobi matrix, and x's quadrature weight."""
    before, value, squares = (0.0, 0.0), (_START, 0.0), (0.0, 0.0)
    earlier = derivative = 0.0
    for k in range(matrix.shape[1]):
        beside = matrix[SUBDIAGONAL, k], matrix[_SUBDIAGONAL_LOW, k]
        if k:
            value, derivative = dd_div(value, beside), derivative / beside[0]
        if abs(value[0]) > 1e140:
            return 0.0, 0.0
        squares = dd_add(squares, dd_mul(value, value))
        gap = dd_sub(x, (matrix[DIAGONAL, k], matrix[_DIAGONAL_LOW, k]))
        earlier, derivative = derivative, value[0] + gap[0] * derivative - beside[0] * earlier
        before, value = value, dd_sub(dd_mul(gap, value), dd_mul(beside, before))
    return value[0] / derivative, _START * _START / squares[0]


@kernel
def polish_quadratures(matrices: TablesOut, quadratures: TablesOut) -> None:
    """Refine quadrature nodes as eigenvalues of Jacobi `matrices`, and fill in their weights."""
    # The complement 1 - node is accurate for Beta(a, b) with a ≤ b.
    for case in range(len(quadratures)):
        rows = quadratures[case]
        for place in range(rows.shape[1]):
            x = rows[NODE, place], 0.0
            for _ in range(_ROUNDS):
                correction, rows[WEIGHT, place] = _correction_and_weight(matrices[case], x)
                x = dd_sub(x, (correction, 0.0))
            rows[NODE, place], rows[COMPLEMENT, place] = x[0], dd_sub((1.0, 0.0), x)[0]
