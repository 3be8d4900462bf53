"""Grouping the cases of a tile by method, and putting their results back in order."""

from itertools import product

import numba
import numpy as np
import pytest

import npi_fast as npi
from npi_kernels.arithmetic.memory import address
from npi_kernels.points.tiles import TILE, TILE_SIZE, tile_tails
from tests.support import LARGEST, assert_close, random_cases, true_values


def one_method_each(i):
    """Case number i for the table, a dominant cell, a saddle point and an integral."""
    return [
        (300 + i, 200, 90, 50),
        (10**6 + i, 10**6 - 3, 40, 38),
        (9000 + i, 5000, 3000, 1700),
        (10**9 + i, 4 * 10**8, 10**9, 4 * 10**8 + 9000),
    ]


@pytest.mark.parametrize("shuffled", [False, True])
def test_groups_of_any_length_give_the_bits_of_scalars(shuffled):
    cases = np.array([one_method_each(i) for i in range(TILE)])
    scalars = np.array([[npi.lower(*case) for case in four] for four in cases.tolist()])
    generator = np.random.default_rng(0)
    for lengths in product([0, 1, 7, 17, 64, TILE - 1], repeat=4):
        methods = np.repeat([3, 1, 2, 0], lengths)
        if shuffled:
            generator.shuffle(methods)
        chosen = np.arange(methods.size) % TILE, methods
        assert np.array_equal(npi.lower(*cases[chosen].T), scalars[chosen])


@numba.njit
def fill_tails(tile, count):
    tile_tails(address(tile), count)


@pytest.mark.slow
def test_a_tile_gives_the_smaller_tail_up_to_one_success_beyond_the_tests():
    tile = np.zeros(TILE_SIZE).reshape(-1, TILE)
    cases = np.array(random_cases(8, TILE - 3, 10**7))
    cases[1, ::9] = cases[0, ::9] + 1
    cases[:, 1:5] = np.transpose([(0, 0, 5, 2), (7, 0, 3, 0), (LARGEST, 0, 9, 1), (1, 1, 1, 1)])
    tile[:4, : TILE - 3] = cases
    fill_tails(tile, TILE - 3)
    for case, (mantissa, exponent, failing) in zip(cases.T.tolist(), tile[4:].T, strict=False):
        tail = np.ldexp(mantissa, int(exponent))
        assert_close(tail, true_values("upper_failure" if failing else "lower", *case)[0], 2e-15)
        assert tail < 0.62
