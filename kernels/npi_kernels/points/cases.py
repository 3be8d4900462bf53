"""Copying cases (n, s, m, k) from four arrays to a work buffer, and finding the invalid ones.

An array holds int64 numbers, or the bits of doubles where its bit in `floats` is set. So one
compiled kernel reads either dtype in place, at any stride.
"""

import numpy as np

from npi_kernels.arithmetic import memory
from npi_kernels.arithmetic.integers import load_counts
from npi_kernels.arithmetic.lanes import (
    REGISTER,
    WIDTH,
    Mask,
    Real,
    broadcast,
    count_true,
    maximum,
    minimum,
    rint,
    where,
)
from npi_kernels.arithmetic.memory import Pointer, address, advance, load_register, stack, store
from npi_kernels.compiling import StridedInts, helper, inline, inline_early, kernel
from npi_kernels.points.tiles import TILE, TILE_SIZE, K, M, N, S

LARGEST_COUNT = 1e15

FourColumns = tuple[StridedInts, StridedInts, StridedInts, StridedInts]


@inline_early
def are_whole(n: Real, s: Real, m: Real, k: Real) -> Mask:
    return (rint(n) == n) & (rint(s) == s) & (rint(m) == m) & (rint(k) == k)


@inline_early
def in_range(n: Real, s: Real, m: Real, k: Real) -> Mask:
    return (s <= n) & (k <= m) & (minimum(s, k) >= 0.0) & (maximum(n, m) <= LARGEST_COUNT)


@helper
def read_cases(
    columns: FourColumns, floats: int, start: int, count: int, tile: Pointer, nan_mask: Pointer
) -> int:
    """Copy `count` cases (n, s, m, k) from four arrays to the buffer `tile`; count invalid ones.

    An invalid case is stored as (0, 0, 0, 0), as is the padding, and gets NaN in `nan_mask` where
    others get 0. Bit j of `floats` says that array j holds doubles.
    """
    for j in range(4):
        step = columns[j].strides[0] // 8
        source, row = advance(address(columns[j]), start * step), advance(tile, j * TILE)
        is_float = floats >> j & 1
        store(row, (count - 1) & -WIDTH, broadcast(0.0))
        i = 0
        while step == 1 and i + WIDTH <= count:
            memory.prefetch(source, i + TILE)
            store(row, i, memory.load(source, i) if is_float else load_counts(source, i))
            i += WIDTH
        while i < count:
            row[i] = memory.as_doubles(source)[i * step] if is_float else source[i * step]
            i += 1

    outside = 0
    for i in range(0, (count + WIDTH - 1) & -WIDTH, REGISTER):
        n, s = load_register(tile, N + i), load_register(tile, S + i)
        m, k = load_register(tile, M + i), load_register(tile, K + i)
        valid = in_range(n, s, m, k)
        if floats:
            valid = valid & are_whole(n, s, m, k)
        store(nan_mask, i, where(valid, 0.0, np.nan))
        if count_true(~valid):
            outside += count_true(~valid)
            for place in range(N + i, K + i + 1, TILE):
                store(tile, place, where(valid, load_register(tile, place), 0.0))
    return outside


@inline
def tile_length(total: int, start: int) -> int:
    return total - start if total - start < TILE else TILE


@kernel
def count_outside(
    n: StridedInts, s: StridedInts, m: StridedInts, k: StridedInts, floats: int
) -> int:
    tile, nan_mask = stack(TILE_SIZE, 0.0), stack(TILE, 0.0)
    outside = 0
    for start in range(0, n.size, TILE):
        count = tile_length(n.size, start)
        outside += read_cases((n, s, m, k), floats, start, count, tile, nan_mask)
    return outside
