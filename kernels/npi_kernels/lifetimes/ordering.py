"""Merging sorted times, and finding others among them. A time is its bits, which sort as it does."""

from typing import Annotated

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from npi_kernels.arithmetic.lanes import WIDTH, count_true
from npi_kernels.arithmetic.memory import address, load, prefetch
from npi_kernels.compiling import Doubles, DoublesOut, Whole, WholeOut, inline, kernel

Starts = Annotated[NDArray[np.int32], types.Array(types.int32, 1, "C")]

_NO_SIGN = 2**63 - 1  # so that -0.0 is 0
_AHEAD = 24  # searches: about as many as take the time of one fetch from memory


@kernel
def merge_rows(
    keys: Whole, counts: Doubles, times: WholeOut, failed: DoublesOut, beyond: DoublesOut
) -> int:
    """Fill a record from beyond[0], and return its length. Empty `counts` are all 1.

    A key is a time shifted up by a bit, which is set if it is censored. `times` may be `keys`.
    """
    row, last, here, left = -1, -1, 0.0, beyond[0]
    for i in range(len(keys)):
        time, count = keys[i] >> 1 & _NO_SIGN, counts[i] if len(counts) else 1.0
        here = here * (time == last) + count * (~keys[i] & 1)
        row, last, left = row + (time != last), time, left - count
        times[np.uint64(row)], failed[np.uint64(row)] = time, here
        beyond[np.uint64(row + 1)] = left
    return row + 1


@inline
def _bucket(time: int, base: int, shift: int, starts: Starts) -> np.uint64:
    return np.uint64(min(max(time - base, 0) >> shift, len(starts) - 2))


@kernel
def fill_buckets(times: Whole, base: int, shift: int, starts: Starts) -> None:
    """Where each bucket of 2^shift from `base` starts, into zeros. The outer two have no end."""
    for row in range(len(times)):
        starts[_bucket(times[row], base, shift, starts) + np.uint64(1)] = row + 1
    reached = 0
    for bucket in range(len(starts)):
        starts[bucket] = reached = max(reached, starts[bucket])


@inline
def _count_until(times: Doubles, first: int, time: float) -> int:
    """Given that all before `first` count."""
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
    times: Doubles, base: int, shift: int, starts: Starts, asked: Doubles, found: WholeOut
) -> None:
    """How many times are at most each that is asked. There must be WIDTH times or more.

    One comparison takes WIDTH of them, from the start of a bucket. Those are fetched well ahead.
    """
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
            place = np.uint64(i - _AHEAD)
            found[place] = _count_until(times, found[place], asked[place])


@kernel
def take_pairs(pairs: Doubles, places: Whole, first: DoublesOut, second: DoublesOut) -> None:
    """`places` may be the memory of either result."""
    for i in range(len(places)):
        place = 2 * places[i]
        first[i], second[i] = pairs[np.uint64(place)], pairs[np.uint64(place + 1)]
