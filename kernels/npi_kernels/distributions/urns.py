"""The probability of exactly x working among m, from a Pólya urn with weights a and b.

Each outcome adds `step` to its own weight: 1 gives a beta-binomial, with whole a and b, and 0 a
binomial.
"""

from typing import Annotated

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from npi_kernels.arithmetic.extended import two_sum
from npi_kernels.compiling import Doubles, DoublesOut, helper, kernel

RowsOut = Annotated[NDArray[np.float64], types.Array(types.float64, 2, "C")]


@helper
def add_carrying(total: float, carry: float, term: float) -> tuple[float, float]:
    """One step of a compensated sum, whose value is total + carry."""
    grown, lost = two_sum(total, term)
    return grown, carry + lost


@helper
def fill_weights(a: float, b: float, step: float, m: int, weights: DoublesOut) -> None:
    """Write P(0), ..., P(m working): beta-binomial(a, b) if `step` is 1, binomial if it is 0."""
    if a == 0.0 or b == 0.0:
        for x in range(m + 1):
            weights[x] = 0.0
        weights[m if b == 0.0 else 0] = 1.0
        return
    # Terms fall away from the mode, so none overflows, or comes back after underflowing.
    mode = min(int((m + 1) * (a - step) / max(a + b - 2.0 * step, 1.0)), m)
    weights[mode] = total = term = 1.0
    carry = 0.0
    for x in range(mode, m):
        term *= (a + step * x) * (m - x) / ((x + 1) * (b + step * (m - x - 1)))
        weights[x + 1] = term
        total, carry = add_carrying(total, carry, term)
    term = 1.0
    for x in range(mode - 1, -1, -1):
        term *= (x + 1) * (b + step * (m - x - 1)) / ((a + step * x) * (m - x))
        weights[x] = term
        total, carry = add_carrying(total, carry, term)
    scale = 1.0 / (total + carry)
    for x in range(m + 1):
        weights[x] *= scale


@kernel
def weight_rows(a: Doubles, b: Doubles, step: float, out: RowsOut) -> None:
    """Fill a row of P(x work) for each case: beta-binomial(a, b) if `step` is 1, binomial if 0."""
    for case in range(len(a)):
        fill_weights(a[case], b[case], step, out.shape[1] - 1, out[case])
