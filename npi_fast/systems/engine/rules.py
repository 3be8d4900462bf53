"""Gauss rules over a type's probability, which is a beta variable."""

import numpy as np

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_kernels.distributions import gauss_rules
from npi_kernels.distributions.gauss_rules import BESIDE, COMPLEMENT, DIAGONAL, NODE, WEIGHT

MOST_POINTS = 1024  # the eigenvalues take a time that grows as the cube: here 0.1 s
_BLOCK_ENTRIES = 2**20


def _rules(rarer: Floats, likelier: Floats, points: int) -> Floats:
    matrices = np.empty((len(rarer), gauss_rules.MATRIX_ROWS, points))
    gauss_rules.jacobi_matrices(rarer, likelier, matrices)
    dense, along = np.zeros((len(rarer), points, points)), np.arange(points)
    dense[:, along, along] = matrices[:, DIAGONAL]
    dense[:, along[1:], along[:-1]] = matrices[:, BESIDE, 1:]
    rules = np.empty((len(rarer), 3, points))
    rules[:, NODE] = np.linalg.eigvalsh(dense)
    gauss_rules.polish_rules(matrices, rules)
    return rules


def beta_rules(a: Floats, b: Floats, points: int) -> Floats:
    """For each point, rows of the chances of failing and of working and of the weight; a column a case."""
    urns, case_urns = np.unique(a + 1j * b, return_inverse=True)
    rarer, likelier = np.minimum(urns.real, urns.imag), np.maximum(urns.real, urns.imag)
    rules = np.zeros((len(urns), 3, points))
    rules[:, COMPLEMENT] = rules[:, WEIGHT, 0] = 1.0  # where one outcome is certain
    uncertain = np.flatnonzero(rarer)
    for piece in even_slices(len(uncertain), max(_BLOCK_ENTRIES // points**2, 1)):
        rows = uncertain[piece]
        rules[rows] = _rules(rarer[rows], likelier[rows], points)
    seldom_works = urns.real < urns.imag
    rules[seldom_works] = rules[seldom_works][:, [COMPLEMENT, NODE, WEIGHT]]
    return rules.transpose(2, 1, 0).reshape(-1, len(urns)).take(case_urns, axis=1)
