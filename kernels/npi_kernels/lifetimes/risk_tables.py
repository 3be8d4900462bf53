"""Counting failures and units at risk at each distinct time, and locating other times among those.

Times are often handled as their 64 bits, which sort as the doubles do.
"""

from typing import Annotated

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from npi_kernels.arithmetic.lanes import WIDTH, count_true
from npi_kernels.arithmetic.memory import address, load, prefetch
from npi_kernels.compiling import Doubles, DoublesOut, Ints, IntsOut, inline, kernel

BucketStarts = Annotated[NDArray[np.int32], types.Array(types.int32, 1, "C")]

_NO_SIGN = 2**63 - 1  # so that -0.0 is 0
_AHEAD = 24  # searches: about as many as take the time of one fetch from memory


@kernel
def merge_rows(
    keys: Ints, counts: Doubles, times: IntsOut, failures: DoublesOut, at_risk: DoublesOut
) -> int:
    """Write each distinct time, its failures and the units left; return how many times there are.

    A sorted key is a time's bits shifted left, plus 1 if censored. `at_risk[0]` must be given.
    `times` may be `keys`. Empty `counts` are all 1.
    """
    row, last, failed, left = -1, -1, 0.0, at_risk[0]
    for i in range(len(keys)):
        time, count = keys[i] >> 1 & _NO_SIGN, counts[i] if len(counts) else 1.0
        failed = failed * (time == last) + count * (~keys[i] & 1)
        row, last, left = row + (time != last), time, left - count
        times[np.uint64(row)], failures[np.uint64(row)] = time, failed
        at_risk[np.uint64(row + 1)] = left
    return row + 1


@inline
def _bucket(time: int, base: int, shift: int, starts: BucketStarts) -> np.uint64:
    """A time's bucket in a search index: 2^shift wide from `base` on, the outer two unbounded."""
    return np.uint64(min(max(time - base, 0) >> shift, len(starts) - 2))


@kernel
def fill_buckets(times: Ints, base: int, shift: int, starts: BucketStarts) -> None:
    """Fill `starts`, which holds zeros, with the index of each bucket's first sorted time."""
    for row in range(len(times)):
        starts[_bucket(times[row], base, shift, starts) + np.uint64(1)] = row + 1
    reached = 0
    for bucket in range(len(starts)):
        starts[bucket] = reached = max(reached, starts[bucket])


@inline
def _count_until(times: Doubles, first: int, time: float) -> int:
    """How many of the sorted `times` are at most `time`, given that all before `first` are."""
    passed = count_true(load(address(times), first) <= time)
    if passed < WIDTH:
        return int(first + passed)
    low, high, step = first + WIDTH, len(times), WIDTH  # a crowded bucket: gallop, and then bisect
    while low < high:
        middle = min(low + step, (low + high) >> 1)
        low, high = (middle + 1, high) if times[middle] <= time else (low, middle)
        step = min(2 * step, high)
    return low


@kernel
def count_until(
    times: Doubles, base: int, shift: int, starts: BucketStarts, asked: Doubles, found: IntsOut
) -> None:
    """Count the sorted `times` at or before each time `asked`, by an index of bucket `starts`."""
    # One comparison takes WIDTH times (there must be so many), from a prefetched bucket's start.
    bits = asked.view(np.int64)
    for i in range(len(asked) + _AHEAD):
        if i + _AHEAD < len(asked):
            later = _bucket(bits[np.uint64(i + _AHEAD)] & _NO_SIGN, base, shift, starts)
            prefetch(address(starts), np.int64(later))
        if i < len(asked):
            bucket = _bucket(bits[np.uint64(i)] & _NO_SIGN, base, shift, starts)
            found[np.uint64(i)] = first = min(starts[bucket], len(times) - WIDTH)
            prefetch(address(times), first)
        if i >= _AHEAD:
            earlier = np.uint64(i - _AHEAD)
            found[earlier] = _count_until(times, found[earlier], asked[earlier])


@kernel
def take_pairs(pairs: Doubles, indices: Ints, first: DoublesOut, second: DoublesOut) -> None:
    """Set first[i], second[i] = pairs[2j], pairs[2j + 1], for j = indices[i]."""
    # `indices` may share its memory with `first`.
    for i in range(len(indices)):
        index = 2 * indices[i]
        first[i], second[i] = pairs[np.uint64(index)], pairs[np.uint64(index + 1)]
