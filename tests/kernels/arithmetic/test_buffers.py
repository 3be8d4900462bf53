from typing import NamedTuple

import numba
import numpy as np
import pytest

from npi_kernels.arithmetic.buffers import scratch_size, split_scratch
from npi_kernels.arithmetic.lanes import WIDTH


class Inner(NamedTuple):
    second: int
    third: int


class Outer(NamedTuple):
    first: int
    inner: Inner
    fourth: int


LENGTHS = [1, WIDTH, WIDTH + 1, 5 * WIDTH]
LAYOUT = Outer(LENGTHS[0], Inner(*LENGTHS[1:3]), LENGTHS[3])


@numba.njit
def number_the_buffers(scratch, lengths):
    work = split_scratch(scratch, LAYOUT)
    for number, buffer in enumerate((work.first, work.inner.second, work.inner.third, work.fourth)):
        for i in range(lengths[number]):
            buffer[i] = number


@pytest.mark.parametrize("shift", range(WIDTH))
def test_buffers_are_apart_aligned_and_inside_their_array(shift):
    memory = np.full(scratch_size(LAYOUT) + 2 * WIDTH, -1.0)
    scratch = memory[shift : shift + scratch_size(LAYOUT)]
    number_the_buffers(scratch, np.array(LENGTHS))
    assert (memory >= 0).sum() == sum(LENGTHS)
    for number, length in enumerate(LENGTHS):
        places = np.flatnonzero(scratch == number)
        assert places.size == length
        assert scratch[places[0] :].ctypes.data % (8 * WIDTH) == 0
