"""How many of m future units still work, in floating point."""

from collections.abc import Iterator

import numpy as np

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.errors import TooLargeError
from npi_fast.lifetimes.records import Integers, Record
from npi_kernels.lifetimes import thinning
from npi_kernels.lifetimes.thinning import ALL_FAILED, SCALE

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
