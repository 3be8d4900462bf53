"""How many of m future units still work, in floating point.

What a type with lifetimes gives a system: the distribution of the number working, in each case.

The moments of a future unit's chance of working, in rationals or in long floats.
"""

import math
from collections.abc import Callable, Collection, Iterator
from functools import lru_cache
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq, mpz

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.errors import TooLargeError
from npi_fast.exact import lifetimes
from npi_fast.exact.rational import MOST_DIGITS
from npi_fast.lifetimes.records import Integers, Record
from npi_kernels.arithmetic.lanes import REGISTER
from npi_kernels.lifetimes import thinning
from npi_kernels.lifetimes.subsets import leave_out
from npi_kernels.lifetimes.thinning import ALL_FAILED, SCALE

MOST_DIGITS_IN_ALL = 2e9  # of a curve's moments: under 2 GiB, and roughly a minute
MOST_FACTORS = 1e8  # of long floats: roughly half a minute


def _check_size(record: Record, rows: int, laws: int, powers: range, bits: int | None) -> None:
    runs, _ = record.runs(0, np.array([rows]))
    if bits is not None:
        if (factors := (len(runs) + laws) * len(powers) * (1 + bits / 8000)) > MOST_FACTORS:
            raise TooLargeError(
                f"these lifetimes take {factors:.2g} operations on long numbers, past the limit "
                f"of {MOST_FACTORS:.0e}"
            )
        return
    factors = 1 + sum(min(d, powers[-1]) for _, d in runs)
    digits = factors * math.log10(record.n + powers[-1] + 10) * len(powers)
    # Differences of so many moments have coefficients of about as many bits.
    in_all = (digits + len(powers) ** 2) * laws
    if digits > MOST_DIGITS or in_all > MOST_DIGITS_IN_ALL:
        raise TooLargeError(
            f"the exact values take about {digits:.2g} digits at one time, and {in_all:.2g} in all. "
            f"The limits are {MOST_DIGITS:,} and {MOST_DIGITS_IN_ALL:.0e}; floating point takes more"
        )


class Moments:
    """Exactly, or in floats of so many bits, for so many laws within so many rows.

    It goes on from the last law that it gave, and starts again only for an earlier one.
    """

    def __init__(
        self, record: Record, rows: int, laws: int, powers: range, bits: int | None
    ) -> None:
        _check_size(record, rows, laws, powers, bits)
        self._record, self._powers, self._bits = record, powers, bits
        self._rows, self._upper = 0, [mpq(1)] * len(powers)

    def under(self, laws: Integers) -> Iterator[list[Any]]:
        """For distinct laws in order."""
        rows, powers = np.maximum(laws >> 1, 0), self._powers
        if rows[0] < self._rows:
            self._rows, self._upper = 0, [mpq(1)] * len(powers)
        (runs, ends), done = self._record.runs(self._rows, rows), 0
        at_risk = np.where(laws < 0, 0, self._record.beyond[rows]).astype(np.int64).tolist()
        for law, end, left in zip(laws.tolist(), ends, at_risk, strict=True):
            stop_if_cancelled()
            with gmpy2.context(precision=self._bits or 53):
                if end > done:
                    more = lifetimes.moments(runs[done:end], powers, mpfr if self._bits else mpq)
                    self._upper, done = [x * y for x, y in zip(self._upper, more, strict=True)], end
                self._rows, found = max(law >> 1, 0), self._upper
                if law < 0 or not law & 1:
                    found = lifetimes.thinned(found, powers, left)
            yield found

    def in_whole_numbers(self, law: int) -> tuple[mpz, ...]:
        """Times a common denominator."""
        means = [*map(mpq, next(self.under(np.array([law]))))]
        whole = gmpy2.lcm(*(x.denominator for x in means))
        return tuple(x.numerator * (whole // x.denominator) for x in means)


def moments_under(
    record: Record, laws: Integers, powers: range, bits: int | None = None
) -> Iterator[list[Any]]:
    """For distinct laws in order."""
    if not len(laws):
        return iter([])
    return Moments(record, max(int(laws[-1]) >> 1, 0), len(laws), powers, bits).under(laws)


MOST_STEPS = 4e9  # of a state past a failure: roughly half a minute
MOST_DEPTH = 2**22  # a row of so many states takes 64 MiB
NONE_FAILED = 1  # the upper law before any row
_SLICE_STEPS = 2e7  # a fraction of a second, so that Ctrl-C is felt
_BLOCK_STATES = 2**15  # with their tails, they stay in the second cache


def distinct(laws: Integers) -> tuple[Integers, Integers]:
    """Those that occur, in order, and the place of each among them."""
    if not len(laws) or (highest := int(laws.max())) > 64 * len(laws) + 4096:
        return np.unique(laws, return_inverse=True)
    occurs = np.zeros(highest + 1 - ALL_FAILED, bool)
    occurs[shifted := laws - ALL_FAILED] = True
    own, places = np.flatnonzero(occurs), np.empty(len(occurs), np.int64)
    places[own] = np.arange(len(own))
    return own + ALL_FAILED, places.take(shifted)


def extent_of(rows: Integers) -> tuple[int, int]:
    """The most rows until any of some times, and at most how many laws those have."""
    last = int(rows.max())
    return last, 2 * min(rows.size, last + 1)


def steps_of(record: Record, m: int, depth: int, rows: int, laws: int) -> float:
    """For so many laws, within so many rows."""
    single, jump = depth + 1.0, thinning.jump_work(m, depth)
    failures = record.failures_until[rows]
    if failures > 2 * rows and failures * single > jump:
        return float(np.minimum(record.failed[:rows] * single, jump).sum() + laws * single)
    return float((failures + laws) * single)


def check_steps(steps: float, depth: int) -> None:
    if steps > MOST_STEPS or depth > MOST_DEPTH:
        raise TooLargeError(
            f"with censoring, following up to {depth:,} failed units through these lifetimes takes "
            f"{steps:.2g} steps: the failures and the times asked for, each times that number. The "
            f"limits are {MOST_DEPTH:,} units and {MOST_STEPS:.0e} steps"
        )


class March:
    """The chances that 0, 1, ..., `depth` of m units have failed, and that more have.

    It goes on from the last law that it gave, and starts again only for an earlier one. Its
    maker must `check_steps`.
    """

    def __init__(self, record: Record, m: int, depth: int) -> None:
        self._record, self._m, self.depth = record, m, depth
        self._states, self._place = np.empty((depth + 2, 2)), np.empty(2, np.int64)
        self._restart()

    def _restart(self) -> None:
        self._states[:], self._place[:] = 0.0, 0
        self._states[0, 0], self._rows = SCALE, 0

    def states(self, laws: Integers) -> Floats:
        """For distinct laws in order: the high and low parts of each chance, times SCALE."""
        if any(0 <= law < 2 * self._rows for law in laws[:2].tolist()):
            self._restart()
        self._rows = max(self._rows, int(laws[-1]) >> 1)
        found, done = np.empty((len(laws), *self._states.shape)), 0
        record, jump = self._record, thinning.jump_work(self._m, self.depth)
        rows = record.failing, record.failed, record.beyond
        given = *rows, float(self._m), jump, self._states, self._place
        while done < len(laws):
            stop_if_cancelled()
            done += thinning.march(*given, laws[done:], found[done:], _SLICE_STEPS)
        return found

    def _tails(self, laws: Integers, fewest: int) -> Iterator[tuple[slice, Floats]]:
        """A piece of such laws at a time: the chances of at most so many failed, and of more."""
        for piece in even_slices(len(laws), max(_BLOCK_STATES // len(self._states), 1)):
            found = np.empty((piece.stop - piece.start, self.depth + 1 - fewest, 2))
            thinning.fill_tails(self.states(laws[piece]), found)
            yield piece, found

    def chances(self, laws: Integers, spares: Integers | None = None) -> Floats:
        """Rows of (works, fails) under any laws, with `depth` spares or else with so many each."""
        own, places = distinct(laws)
        if spares is None:
            found = np.empty((len(own), 2))
            for piece, tails in self._tails(own, self.depth):
                found[piece] = tails[:, 0]
            return found.take(places, axis=0)
        found, order = np.empty((len(laws), 2)), np.argsort(places)
        starts = np.concatenate([[0], np.cumsum(np.bincount(places))])
        for piece, tails in self._tails(own, 0):
            cases = order[starts[piece.start] : starts[piece.stop]]
            found[cases] = tails[places[cases] - piece.start, spares[cases]]
        return found


_SLICE_STATES = 2**24  # split in one call, in all lanes: a fraction of a second
_FEWEST_IN_A_BAND = 32  # sizes that share a march: with fewer, starting it takes most of the time
_NO_DRAWS = np.empty(0, np.int64)


def _in_lanes(states: Floats, places: Integers, parts: int) -> Floats:
    """As `leave_out` takes them, with the last case again to fill a register."""
    padded = np.concatenate([places, places[-1:].repeat(-len(places) % REGISTER)])
    by_group = states[:, :-1, :parts].take(padded.reshape(-1, REGISTER), axis=0)
    return np.ascontiguousarray(by_group.transpose(0, 2, 3, 1))


@lru_cache(maxsize=64)
def _scales(m: int, end: int) -> Floats:
    """Powers of two that together stay near 1 / (m (m - 1) ...), down to `end`."""
    twos = np.rint(np.cumsum(np.log2(np.arange(m, end, -1))))
    return np.asarray(0.5 ** np.diff(twos, prepend=0))


def _shrink(
    groups: Floats, m: int, end: int, among: Integers, failed: Integers, out: Floats
) -> None:
    """From m units to `end`, giving the draws on the way."""
    scales = _scales(m, end)
    for piece in even_slices(len(scales), max(_SLICE_STATES * REGISTER // groups.size, 1)):
        stop_if_cancelled()
        leave_out(groups, m - piece.start, scales[piece], among, failed, out)


def _bands(among: Integers, failed: Integers) -> Iterator[tuple[int, int, int]]:
    """A march for m units, as deep as d, serves the sizes down to `end`: give (m, d, end).

    Each unit left out costs a state of the depth. Where few fail, as in a long series, several
    shallow marches therefore take far less than one for all.
    """
    deepest, first = np.maximum.accumulate(failed[::-1])[::-1] + 1, 0
    while first < len(among):
        m, depth = int(among[first]), int(deepest[first])
        end = max(m - max(depth, _FEWEST_IN_A_BAND), int(among[-1]) - 1)
        yield m, min(depth + (m - end - 1), m), end
        first = int(np.searchsorted(-among, -end))


class Lives:
    """A law of one record for each case. Those taken from it go on with the same marches."""

    def __init__(
        self, record: Record, laws: Integers, marches: Callable[[int, int], March]
    ) -> None:
        self.record, self.laws = record, laws
        self._march = marches

    def of(self, laws: Integers) -> "Lives":
        return Lives(self.record, laws, self._march)

    def take(self, cases: Any) -> "Lives":
        return self.of(self.laws[cases])

    def forced(self, cases: Integers, is_forced: Any) -> "Lives":
        """These cases twice: where it is forced, first no unit fails, and then all do."""
        both = np.where(is_forced, [[NONE_FAILED], [ALL_FAILED]], self.laws[cases])
        return self.of(both.reshape(-1))

    def _states(self, m: int, depth: int) -> tuple[Floats, Integers]:
        own, places = distinct(self.laws)
        return self._march(m, depth).states(own), places

    def next_unit(self) -> Floats:
        """For each case, the chances of working and of failing, each as its high and low part."""
        states, places = self._states(1, 0)
        return (states.reshape(-1, 4) / SCALE).take(places, axis=0)

    def at_least(self, m: int, k: int) -> Floats:
        """Rows of (works, fails), for k from 1."""
        return self._march(m, m - k).chances(self.laws)

    def weights(self, m: int) -> Floats:
        """For each case, the chance of each number working."""
        states, places = self._states(m, m)
        return (states[:, m::-1, 0] * (1 / SCALE)).take(places, axis=0)

    def weights_among(self, sizes: Collection[int]) -> dict[int, Floats]:
        """`weights` for each size, times a factor."""
        m, found = max(sizes), {}
        groups = _in_lanes(*self._states(m, m), 1)
        for size in sorted(sizes, reverse=True):
            _shrink(groups, m, size, _NO_DRAWS, _NO_DRAWS, np.empty((2, 1, 0, 0)))
            rows, m = groups[:, size::-1, 0].transpose(0, 2, 1).copy(), size
            found[size] = rows.reshape(-1, size + 1)[: len(self.laws)]
        return found

    def fill_draws(self, among: Integers, failed: Integers, out: Floats) -> None:
        """The odds of the last of so many units, after so many others failed, as `leave_out` gives."""
        bands, rows = [*_bands(among, failed)], max(int(self.laws.max()) >> 1, 0)
        steps = sum(steps_of(self.record, m, depth, rows, 0) for m, depth, _ in bands)
        check_steps(steps, max(depth for _, depth, _ in bands))
        own, places = distinct(self.laws)
        for m, depth, end in bands:
            groups = _in_lanes(self._march(m, depth).states(own), places, out.shape[1])
            _shrink(groups, m, end, among, failed, out)
