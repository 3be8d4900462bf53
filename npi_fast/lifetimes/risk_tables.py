"""The risk table of right-censored lifetimes, and the next unit's survival curves on it.

A curve index names a step of a survival curve: 2i for the lower curve after the table's first i
rows, and 2i + 1 for the upper.
"""

from bisect import bisect_right
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_kernels.arithmetic.lanes import WIDTH
from npi_kernels.lifetimes import next_unit, risk_tables

Integers = NDArray[np.int64]

_BUCKETS_FROM = 4096  # times asked; fewer take under a millisecond by bisection
_ROWS_FOR_A_SEARCH = 32  # rows that are put in buckets while bisection finds one time
_FEWEST_BUCKETS = 4096
_OUTLIERS = 1024  # one time in this many, at each end, does not stretch the buckets


class RiskTable:
    """Lifetimes of n units, with a row for each of the distinct `times`, in order.

    `failures[i]` units failed at row i, and `at_risk[i]` were left after the first i rows.
    """

    def __init__(self, times: Floats, censored: NDArray[np.bool_], counts: Floats | None) -> None:
        keys = times.view(np.uint64) << np.uint64(1)  # a time from 0 on needs no sign bit
        keys |= censored
        if counts is None:
            keys.sort()
        else:
            order = keys.argsort()
            order = order if counts.all() else order[counts[order] > 0]
            keys, counts = keys[order], counts[order]
        failures, at_risk, bits = np.empty(len(keys)), np.empty(len(keys) + 1), keys.view(np.int64)
        self.n = at_risk[0] = len(keys) if counts is None else int(counts.sum())
        counts = np.empty(0) if counts is None else counts
        rows = risk_tables.merge_rows(bits, counts, bits, failures, at_risk)
        columns = keys.view(np.float64)[:rows], failures[:rows], at_risk[: rows + 1]
        is_sparse = 2 * rows < len(keys)  # then copies free the memory of the merged rows
        self.times, self.failures, self.at_risk = (x.copy() if is_sparse else x for x in columns)
        self._curves: dict[bool, Floats] = {}

    @cached_property
    def failures_until(self) -> Floats:
        """How many units failed within the first i rows, for each i from 0."""
        return np.concatenate([[0.0], np.cumsum(self.failures)])

    @cached_property
    def failure_rows(self) -> Integers:
        """The indices of the observed times at which a unit failed, and an end marker past them."""
        return np.flatnonzero(np.append(self.failures > 0, True))

    @cached_property
    def uncensored_rows(self) -> int:
        """How many distinct observed times come before the first with a censored unit."""
        until, rows = self.failures_until, range(len(self.at_risk))
        return bisect_right(rows, 0, key=lambda x: self.n - self.at_risk[x] - until[x]) - 1

    @cached_property
    def _buckets(self) -> tuple[Floats, int, int, NDArray[np.int32]]:
        """A lookup table that speeds up `rows_until`, by grouping observed times into buckets."""
        # A time's bits, read as an integer, put it in bucket (bits - base) >> shift.
        bits, margin = self.times.view(np.int64), len(self.times) // _OUTLIERS
        base = int(bits[min(margin + 1, len(bits) - 1)])  # past a time of 0, in any case
        span = max(int(bits[-1 - margin]) - base, 0)
        shift = (span // max(len(bits), _FEWEST_BUCKETS)).bit_length()
        starts = np.zeros((span >> shift) + 2, np.int32)
        risk_tables.fill_buckets(bits, base, shift, starts)
        lack = WIDTH - len(bits)
        padded = np.append(self.times, [np.nan] * lack) if lack > 0 else self.times
        return padded, base, shift, starts

    def rows_until(self, t: Floats, out: Integers | None = None) -> Integers:
        """For each t, how many rows have a time of at most t. `out` must be contiguous."""
        rows, found = len(self.times), np.empty(t.shape, np.int64) if out is None else out
        if t.size < max(_BUCKETS_FROM, rows // _ROWS_FOR_A_SEARCH) or not 0 < rows < 2**31:
            found[...] = np.searchsorted(self.times, t, "right")
        else:
            asked = np.require(t, requirements=["C", "A"]).reshape(-1)
            risk_tables.count_until(*self._buckets, asked, found.reshape(-1))
        return found

    def fill_curves(self, t: Floats, failure: bool, out: Floats) -> None:
        """Write the next unit's lower and upper survival chance at t, or its `failure` chance."""
        asked, sides = np.require(t, requirements=["C", "A"]).reshape(-1), out.reshape(2, -1)
        if len(asked) * _ROWS_FOR_A_SEARCH > len(self.times) and (asked[:-1] <= asked[1:]).all():
            next_unit.curves_at(self.times, self.failures, self.at_risk, failure, asked, *sides)
        else:
            rows = self.rows_until(asked, sides[0].view(np.int64))
            risk_tables.take_pairs(self.curves(failure), rows, *sides)

    def curves(self, failure: bool) -> Floats:
        """The next unit's survival (or `failure`) chance after i rows, from each survival curve.

        Entry 2i comes from the lower curve, and 2i + 1 from the upper.
        """
        if failure not in self._curves:
            found = np.empty(2 * len(self.at_risk))
            next_unit.curves(self.failures, self.at_risk, failure, found)
            self._curves[failure] = found
        return self._curves[failure]

    @cached_property
    def upper_pairs(self) -> Floats:
        """The upper survival probability at 0 and after each observed time, as double-doubles."""
        found = np.empty((2, len(self.at_risk)))
        next_unit.upper_pairs(self.failures, self.at_risk, *found)
        return found

    def beta_shapes(self, first: int, ends: Integers) -> tuple[list[tuple[int, int]], list[int]]:
        """The shapes (a, d) of the beta variables whose product is a unit's upper survival chance.

        Each is a run of d failures with no censoring between them, from row `first` on. A run also
        stops at each of the sorted rows `ends`; the second result counts the runs before each end.
        """
        rows = self.failure_rows[slice(*np.searchsorted(self.failure_rows, [first, ends[-1]]))]
        failures, pieces = self.failures[rows], np.searchsorted(ends, rows, "right")
        left = self.at_risk[rows] - failures
        is_last = np.ones(len(rows), bool)
        is_last[:-1] = (left[:-1] != self.at_risk[rows[1:]]) | (pieces[:-1] != pieces[1:])
        lengths = np.diff(np.cumsum(failures)[is_last], prepend=0)
        shapes = (x.astype(np.int64).tolist() for x in (left[is_last] + 1, lengths))
        return [*zip(*shapes, strict=True)], np.searchsorted(rows[is_last], ends).tolist()
