"""What a type with lifetimes gives a system: the distribution of the number working, in each case."""

from collections.abc import Callable, Collection, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.lifetimes.records import Integers, Record
from npi_fast.lifetimes.survivors import NONE_FAILED, March, check_steps, distinct, steps_of
from npi_kernels.arithmetic.lanes import REGISTER
from npi_kernels.lifetimes.subsets import leave_out
from npi_kernels.lifetimes.thinning import ALL_FAILED, SCALE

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
