"""Lifetimes in order, with a row for each distinct time. `npi_kernels.lifetimes` numbers the laws."""

from bisect import bisect_right
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_kernels.arithmetic.lanes import WIDTH
from npi_kernels.lifetimes import next_unit, ordering

Integers = NDArray[np.int64]

_BUCKETS_FROM = 4096  # times asked; fewer take under a millisecond by bisection
_ROWS_FOR_A_SEARCH = 32  # so many are put in buckets while bisection finds one
_FEWEST_BUCKETS = 4096
_OUTLIERS = 1024  # one time in so many, at each end, does not stretch the buckets


class Record:
    """`failed` counts each row's failures, and `beyond` the units left after so many rows."""

    def __init__(self, times: Floats, failed: Floats, beyond: Floats) -> None:
        self.times, self.failed, self.beyond = times, failed, beyond
        self.n = int(beyond[0])
        self._curves: dict[bool, Floats] = {}

    @classmethod
    def of(cls, times: Floats, censored: NDArray[np.bool_], counts: Floats | None) -> "Record":
        keys = times.view(np.uint64) << np.uint64(1)  # a time from 0 on needs no sign bit
        keys |= censored
        if counts is None:
            keys.sort()
        else:
            order = keys.argsort()
            order = order if counts.all() else order[counts[order] > 0]
            keys, counts = keys[order], counts[order]
        failed, beyond, bits = np.empty(len(keys)), np.empty(len(keys) + 1), keys.view(np.int64)
        beyond[0] = len(keys) if counts is None else counts.sum()
        rows = ordering.merge_rows(
            bits, np.empty(0) if counts is None else counts, bits, failed, beyond
        )
        columns = keys.view(np.float64)[:rows], failed[:rows], beyond[: rows + 1]
        return cls(*(x.copy() if 2 * rows < len(keys) else x for x in columns))

    @cached_property
    def failures_until(self) -> Floats:
        """After so many rows."""
        return np.concatenate([[0.0], np.cumsum(self.failed)])

    @cached_property
    def failing(self) -> Integers:
        """The rows that have failures, and then one past all."""
        return np.flatnonzero(np.append(self.failed > 0, True))

    @cached_property
    def uncensored_rows(self) -> int:
        """How many come before the first with a censored unit."""
        until, rows = self.failures_until, range(len(self.beyond))
        return bisect_right(rows, 0, key=lambda x: self.n - self.beyond[x] - until[x]) - 1

    @cached_property
    def _buckets(self) -> tuple[Floats, int, int, NDArray[np.int32]]:
        bits, margin = self.times.view(np.int64), len(self.times) // _OUTLIERS
        base = int(bits[min(margin + 1, len(bits) - 1)])  # past a time of 0, in any case
        span = max(int(bits[-1 - margin]) - base, 0)
        shift = (span // max(len(bits), _FEWEST_BUCKETS)).bit_length()
        starts = np.zeros((span >> shift) + 2, np.int32)
        ordering.fill_buckets(bits, base, shift, starts)
        lack = WIDTH - len(bits)
        return (
            np.append(self.times, [np.nan] * lack) if lack > 0 else self.times,
            base,
            shift,
            starts,
        )

    def rows_until(self, t: Floats, out: Integers | None = None) -> Integers:
        """How many rows have a time of at most t. `out` is contiguous."""
        rows, found = len(self.times), np.empty(t.shape, np.int64) if out is None else out
        if t.size < max(_BUCKETS_FROM, rows // _ROWS_FOR_A_SEARCH) or not 0 < rows < 2**31:
            found[...] = np.searchsorted(self.times, t, "right")
        else:
            asked = np.require(t, requirements=["C", "A"]).reshape(-1)
            ordering.count_until(*self._buckets, asked, found.reshape(-1))
        return found

    def fill_curves(self, t: Floats, failure: bool, out: Floats) -> None:
        """The next unit's chances at t, under the lower law and the upper."""
        asked, sides = np.require(t, requirements=["C", "A"]).reshape(-1), out.reshape(2, -1)
        if len(asked) * _ROWS_FOR_A_SEARCH > len(self.times) and (asked[:-1] <= asked[1:]).all():
            next_unit.curves_at(self.times, self.failed, self.beyond, failure, asked, *sides)
        else:
            rows = self.rows_until(asked, sides[0].view(np.int64))
            ordering.take_pairs(self.curves(failure), rows, *sides)

    def curves(self, failure: bool) -> Floats:
        """For each law, the chance that the next unit works, or that it has failed."""
        if failure not in self._curves:
            found = np.empty(2 * len(self.beyond))
            next_unit.curves(self.failed, self.beyond, failure, found)
            self._curves[failure] = found
        return self._curves[failure]

    @cached_property
    def long_upper_curve(self) -> Floats:
        """Its high and its low parts, after so many rows."""
        found = np.empty((2, len(self.beyond)))
        next_unit.long_upper_curve(self.failed, self.beyond, *found)
        return found

    def runs(self, first: int, ends: Integers) -> tuple[list[tuple[int, int]], list[int]]:
        """The shapes (a, d) of the beta variables whose product is the upper law, from a row on.

        Failures with no censoring between them make one run, but a run stops at each of the
        `ends`, which are in order. With them comes how many runs lie before each end.
        """
        rows = self.failing[slice(*np.searchsorted(self.failing, [first, ends[-1]]))]
        failed, pieces = self.failed[rows], np.searchsorted(ends, rows, "right")
        left = self.beyond[rows] - failed
        is_last = np.ones(len(rows), bool)
        is_last[:-1] = (left[:-1] != self.beyond[rows[1:]]) | (pieces[:-1] != pieces[1:])
        lengths = np.diff(np.cumsum(failed)[is_last], prepend=0)
        shapes = (x.astype(np.int64).tolist() for x in (left[is_last] + 1, lengths))
        return [*zip(*shapes, strict=True)], np.searchsorted(rows[is_last], ends).tolist()
