"""The mathematics of censored lifetimes, in rationals or in multiprecision floats.

Future units work independently with a chance p, which is a product of beta variables. All follows
from the moments of p, by differences that these numbers take without loss.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

from gmpy2 import mpq, mpz

from npi_fast.exact.rational import choose

BetaShapes = tuple[int, int]  # (a, d), for a run of d failures that leaves a - 1 at risk
Number = Callable[[int], Any]
_LEAF = 32  # factors that are multiplied as Python's integers


def _product(factors: Sequence[int], number: Number) -> Any:
    """The product of integers as a `number`, by halves, so that most multiplications are short."""
    if len(factors) <= _LEAF:
        return number(math.prod(factors))
    half = len(factors) // 2
    return _product(factors[:half], number) * _product(factors[half:], number)


def moments(runs: Sequence[BetaShapes], powers: range, number: Number) -> list[Any]:
    """E[p^j] for each j in `powers`, where p is the product of a Beta(a, d) per pair in `runs`."""
    # Each beta contributes (a)_j / (a + d)_j, a ratio of rising factorials.
    j = powers.start
    numerators = [a + x for a, d in runs for x in range(min(d, j))]
    denominators = [a + max(d, j) + x for a, d in runs for x in range(min(d, j))]
    found = [_product(numerators, number) / _product(denominators, number)]
    for j in powers[:-1]:
        top, bottom = [a + j for a, _ in runs], [a + d + j for a, d in runs]
        found.append(found[-1] * _product(top, number) / _product(bottom, number))
    return found


def at_least(means: Sequence[Any], m: int, k: int) -> mpq:
    """P(at least k ≥ 1 of m work) by Jordan's formula, from E[reliability^j] for j = k…m."""
    total, ways = mpq(0), choose(k, m - k)  # the signed C(j - 1, k - 1) C(m, j)
    for j, mean in enumerate(means, k):
        total += ways * mean
        ways = -ways * (j * (m - j)) // ((j - k + 1) * (j + 1))
    return total


def differences(means: Sequence[mpz]) -> Iterator[Sequence[mpz]]:
    """For each i, P(i given units fail and j others work) by j, from the reliability's moments."""
    while means:
        yield means
        means = [x - y for x, y in pairwise(means)]


def patterns(means: Sequence[mpz], m: int) -> list[mpz]:
    """From the reliability's moments, P(j given units of m work and the rest fail), for j = 0…m."""
    return [row[-1] for row in differences(means[: m + 1])][::-1]


def recurrence(means: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """Gauss quadrature's Jacobi matrix (diagonal, squared off-diagonal) from 2r moments."""
    # Chebyshev's algorithm. A row loses about -log10 of its squared off-diagonal in digits.
    before, row = [0] * len(means), means
    diagonal, squares = [means[1]], [0 * means[1]]
    while len(row) > 2:
        shift, square = diagonal[-1], squares[-1]
        terms = zip(row[2:], row[1:], before[2:], strict=False)
        before, row = row, [x - shift * y - square * z for x, y, z in terms]  # type: ignore[assignment]
        diagonal.append(row[1] / row[0] - before[1] / before[0])
        squares.append(row[0] / before[0])
    return diagonal, squares
