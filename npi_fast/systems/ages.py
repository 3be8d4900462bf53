"""A type's lifetimes at the times that a system is asked about."""

from functools import cache, partial
from typing import Any

import numpy as np

from npi_fast.arrays.batches import Box, flat_block
from npi_fast.errors import TooLargeError
from npi_fast.exact.systems import Shapes
from npi_fast.lifetimes.laws import Lives
from npi_fast.lifetimes.moments import Moments
from npi_fast.lifetimes.records import Integers, Record
from npi_fast.lifetimes.survivors import March, check_steps, extent_of, steps_of

MOST_EXACT_COMPONENTS = 5000  # their patterns take the square of that in long subtractions


def _march(record: Record, extent: tuple[int, int], m: int, depth: int) -> March:
    """All times are weighed at once, though they come in blocks."""
    check_steps(steps_of(record, m, depth, *extent), depth)
    return March(record, m, depth)


class Aged:
    """`rows` counts those of the record until each time."""

    def __init__(self, record: Record, rows: Integers) -> None:
        self.record, self.rows = record, rows
        extent = extent_of(rows)
        self._marches = cache(partial(_march, record, extent))
        self._moments = cache(partial(Moments, record, *extent))

    def lives(self, sides: Any, shape: tuple[int, ...], box: Box) -> Lives:
        """The cases of a box, for each side in turn."""
        rows = self.rows if self.rows.shape == shape else np.broadcast_to(self.rows, shape)
        laws = np.add.outer(sides, 2 * flat_block(rows, box)).reshape(-1)
        return Lives(self.record, laws, self._marches)

    def possibilities(self, law: int) -> Shapes:
        is_upper, rows = law & 1, law >> 1
        may_work = is_upper or self.record.beyond[rows] > 0
        return Shapes(int(may_work), int(not is_upper or self.record.failures_until[rows] > 0))

    def shapes(self, law: int, m: int, bits: int | None) -> Shapes:
        if m > MOST_EXACT_COMPONENTS:
            raise TooLargeError(
                f"exact mode takes at most {MOST_EXACT_COMPONENTS:,} components of a type with "
                f"censored lifetimes, not {m:,}; floating point takes more"
            )
        if bits is not None:  # a pattern's chance is above (n + m)^-m, and is a sum of 2^m moments
            bits += m * (self.record.n + m).bit_length() + m + 64
        means = self._moments(range(max(m, 1) + 1), bits).in_whole_numbers(law)
        return Shapes(means[1], means[0] - means[1], 1, means)


def after_rows(record: Record, rows: Integers) -> Aged | tuple[Any, Any]:
    """Until a unit is censored, lifetimes are no more than the counts at each time."""
    if rows.max(initial=0) > record.uncensored_rows:
        return Aged(record, rows)
    return np.array(record.n), np.asarray(record.beyond[rows], np.int64)
