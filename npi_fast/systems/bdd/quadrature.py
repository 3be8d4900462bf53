"""Gauss quadrature over a component type's reliability: a beta variable, or a product of them."""

from collections.abc import Callable

import gmpy2
import numpy as np

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.errors import TooLargeError
from npi_fast.exact.lifetimes import recurrence
from npi_fast.lifetimes.risk_tables import Integers
from npi_fast.lifetimes.survivors import SurvivorDistribution, moments_at, unique_indices
from npi_fast.systems.inputs import estimate_name
from npi_kernels.distributions import gauss_jacobi
from npi_kernels.distributions.gauss_jacobi import COMPLEMENT, DIAGONAL, NODE, SUBDIAGONAL, WEIGHT

MOST_POINTS = 1024  # the eigenvalues take a time that grows as the cube: here 0.1 s
MOST_LIFETIME_POINTS = 256  # a matrix takes 4 · that² operations on long floats: about a second
_SPARE_BITS = 160  # for a double-double, after the roundings of up to 2^50 factors
_BLOCK_ENTRIES = 2**20


def gauss_points(components: int) -> int:
    """The Gauss points needed for a type of so many components: r are exact to degree 2r - 1."""
    return components // 2 + 1


def _as_points(
    a: Floats, b: Floats, points: int, fill: Callable[[Integers, Floats], None], places: Integers
) -> Floats:
    """Gauss quadratures, a column for each case, over reliabilities whose mean is a / (a + b).

    Case c uses the distribution at index `places[c]` of a and b. `fill(indices, out)` must write to
    `out` the Jacobi matrix at each index, for the probability of the rarer of working and failing.
    """
    found = np.zeros((len(a), 3, points))
    found[:, COMPLEMENT] = found[:, WEIGHT, 0] = 1.0  # where one outcome is certain
    uncertain = np.flatnonzero(np.minimum(a, b))
    for piece in even_slices(len(uncertain), max(_BLOCK_ENTRIES // points**2, 1)):
        matrices = np.empty((piece.stop - piece.start, gauss_jacobi.MATRIX_ROWS, points))
        fill(uncertain[piece], matrices)
        dense, along = np.zeros((len(matrices), points, points)), np.arange(points)
        dense[:, along, along] = matrices[:, DIAGONAL]
        dense[:, along[1:], along[:-1]] = matrices[:, SUBDIAGONAL, 1:]
        quadratures = np.empty((len(matrices), 3, points))
        quadratures[:, NODE] = np.linalg.eigvalsh(dense)
        gauss_jacobi.polish_quadratures(matrices, quadratures)
        found[uncertain[piece]] = quadratures
    found[a < b] = found[a < b][:, [COMPLEMENT, NODE, WEIGHT]]
    return found.transpose(2, 1, 0).reshape(-1, len(a)).take(places, axis=1)


def beta_quadratures(a: Floats, b: Floats, points: int) -> Floats:
    """Gauss-Jacobi quadratures for a Beta(a, b) probability of working, a column for each case.

    Each point has three rows: the probabilities of failing and of working, and its weight.
    """
    urns, places = np.unique(a + 1j * b, return_inverse=True)
    rarer, likelier = np.minimum(urns.real, urns.imag), np.maximum(urns.real, urns.imag)

    def fill(rows: Integers, matrices: Floats) -> None:
        gauss_jacobi.jacobi_matrices(rarer[rows], likelier[rows], matrices)

    return _as_points(urns.real, urns.imag, points, fill, places)


def lifetime_quadratures(lifetimes: SurvivorDistribution, points: int) -> Floats:
    """Gauss quadratures over a reliability, from lifetimes: (fails, works, weight) rows by case."""
    if points > MOST_LIFETIME_POINTS:
        raise TooLargeError(
            f"a type with censored lifetimes has {2 * points - 2:,} components or more, spread over "
            f"the system; the limit is {2 * MOST_LIFETIME_POINTS - 1:,}. In a tree or a network, "
            f"{estimate_name()} can sample more"
        )
    curves, places = unique_indices(lifetimes.curve_indices)
    works, _, fails, _ = lifetimes.with_indices(curves).next_unit().T
    # No square beside the diagonal is much below 1 / n², and each is lost to cancellation.
    bits = _SPARE_BITS + points * (2 * (lifetimes.table.n + 2 * points).bit_length() + 6)
    uncertain = curves[np.minimum(works, fails) > 0]
    moments = moments_at(lifetimes.table, uncertain, range(2 * points), bits)

    def fill(rows: Integers, matrices: Floats) -> None:
        for row, matrix, means in zip(rows.tolist(), matrices, moments, strict=False):
            with gmpy2.context(precision=bits):
                diagonal, squares = recurrence(means)
                diagonal = diagonal if works[row] < fails[row] else [1 - x for x in diagonal]
                subdiagonal = [*map(gmpy2.sqrt, squares)]
                for place, values in ((DIAGONAL, diagonal), (SUBDIAGONAL, subdiagonal)):
                    matrix[place] = high = [*map(float, values)]
                    matrix[place + 1] = [float(x - y) for x, y in zip(values, high, strict=True)]

    return _as_points(works, fails, points, fill, places)
