"""Gauss rules over a type's probability, which is a beta variable or a product of them."""

from collections.abc import Callable

import gmpy2
import numpy as np

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.errors import TooLargeError
from npi_fast.exact.lifetimes import recurrence
from npi_fast.lifetimes.records import Integers
from npi_fast.lifetimes.survivors import Lives, distinct, moments_under
from npi_kernels.distributions import gauss_jacobi
from npi_kernels.distributions.gauss_jacobi import BESIDE, COMPLEMENT, DIAGONAL, NODE, WEIGHT

MOST_POINTS = 1024  # the eigenvalues take a time that grows as the cube: here 0.1 s
MOST_POINTS_OF_LIVES = 256  # a matrix takes 4 · that² operations on long floats: about a second
_SPARE_BITS = 160  # for a double-double, after the roundings of up to 2^50 factors
_BLOCK_ENTRIES = 2**20


def _rules(matrices: Floats) -> Floats:
    points = matrices.shape[2]
    dense, along = np.zeros((len(matrices), points, points)), np.arange(points)
    dense[:, along, along] = matrices[:, DIAGONAL]
    dense[:, along[1:], along[:-1]] = matrices[:, BESIDE, 1:]
    rules = np.empty((len(matrices), 3, points))
    rules[:, NODE] = np.linalg.eigvalsh(dense)
    gauss_jacobi.polish_rules(matrices, rules)
    return rules


def _as_points(
    a: Floats, b: Floats, points: int, fill: Callable[[Integers, Floats], None], places: Integers
) -> Floats:
    """`fill` gives the Jacobi matrices of the rarer outcome's chance, for some of the laws."""
    rules = np.zeros((len(a), 3, points))
    rules[:, COMPLEMENT] = rules[:, WEIGHT, 0] = 1.0  # where one outcome is certain
    uncertain = np.flatnonzero(np.minimum(a, b))
    for piece in even_slices(len(uncertain), max(_BLOCK_ENTRIES // points**2, 1)):
        matrices = np.empty((piece.stop - piece.start, gauss_jacobi.MATRIX_ROWS, points))
        fill(uncertain[piece], matrices)
        rules[uncertain[piece]] = _rules(matrices)
    rules[a < b] = rules[a < b][:, [COMPLEMENT, NODE, WEIGHT]]
    return rules.transpose(2, 1, 0).reshape(-1, len(a)).take(places, axis=1)


def beta_rules(a: Floats, b: Floats, points: int) -> Floats:
    """For each point, rows of the chances of failing and of working and of the weight; a column a case."""
    urns, places = np.unique(a + 1j * b, return_inverse=True)
    rarer, likelier = np.minimum(urns.real, urns.imag), np.maximum(urns.real, urns.imag)

    def fill(rows: Integers, matrices: Floats) -> None:
        gauss_jacobi.jacobi_matrices(rarer[rows], likelier[rows], matrices)

    return _as_points(urns.real, urns.imag, points, fill, places)


def rules_of_lives(lives: Lives, points: int) -> Floats:
    """As `beta_rules`, from the moments."""
    if points > MOST_POINTS_OF_LIVES:
        raise TooLargeError(
            f"a type with censored lifetimes has {2 * points - 2:,} components or more, spread over "
            f"the system; the limit is {2 * MOST_POINTS_OF_LIVES - 1:,}. In a tree or a network, "
            "`estimate` can sample more"
        )
    laws, places = distinct(lives.laws)
    works, _, fails, _ = lives.of(laws).next_unit().T
    # No square beside the diagonal is much below 1 / n², and each is lost to cancellation.
    bits = _SPARE_BITS + points * (2 * (lives.record.n + 2 * points).bit_length() + 6)
    uncertain = laws[np.minimum(works, fails) > 0]
    moments = moments_under(lives.record, uncertain, range(2 * points), bits)

    def fill(rows: Integers, matrices: Floats) -> None:
        for row, matrix, means in zip(rows.tolist(), matrices, moments, strict=False):
            with gmpy2.context(precision=bits):
                diagonal, squares = recurrence(means)
                diagonal = diagonal if works[row] < fails[row] else [1 - x for x in diagonal]
                for place, values in ((DIAGONAL, diagonal), (BESIDE, [*map(gmpy2.sqrt, squares)])):
                    matrix[place] = high = [*map(float, values)]
                    matrix[place + 1] = [float(x - y) for x, y in zip(values, high, strict=True)]

    return _as_points(works, fails, points, fill, places)
