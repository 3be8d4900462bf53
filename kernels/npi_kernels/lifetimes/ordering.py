"""Merging sorted times, and finding others among them. A time is its bits, which sort as it does."""

from typing import Annotated

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from npi_kernels.compiling import Doubles, DoublesOut, inline, kernel

Whole = Annotated[NDArray[np.int64], types.Array(types.int64, 1, "C", readonly=True)]
WholeOut = Annotated[NDArray[np.int64], types.Array(types.int64, 1, "C")]
Starts = Annotated[NDArray[np.int32], types.Array(types.int32, 1, "C")]

_NO_SIGN = 2**63 - 1  # so that -0.0 is 0
TOGETHER = 64  # searches that take turns, so that they wait for memory at once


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


@kernel
def count_until(
    times: Whole,
    base: int,
    shift: int,
    starts: Starts,
    asked: Whole,
    widths: WholeOut,
    found: WholeOut,
) -> None:
    """How many times are at most each that is asked. `widths` is scratch for TOGETHER."""
    for first in range(0, len(asked), TOGETHER):
        own, low, widest = asked[first : first + TOGETHER], found[first : first + TOGETHER], 0
        for i in range(len(own)):
            bucket = _bucket(own[i] & _NO_SIGN, base, shift, starts)
            low[i], widths[i] = starts[bucket], starts[bucket + np.uint64(1)] - starts[bucket]
            widest |= widths[i]
        while widest:
            for i in range(len(own)):
                half = widths[i] >> 1
                middle = times[np.uint64(min(low[i] + half, len(times) - 1))]
                low[i] += (widths[i] - half) * (middle <= own[i] & _NO_SIGN)
                widths[i] = half
            widest >>= 1
