"""A type's lifetimes at the times that a system is asked about."""

from typing import Any

import numpy as np

from npi_fast.arrays.batches import Box, flat_block
from npi_fast.errors import TooLargeError
from npi_fast.exact.systems import Shapes
from npi_fast.lifetimes.laws import Lives
from npi_fast.lifetimes.moments import whole_moments
from npi_fast.lifetimes.records import Integers, Record

MOST_EXACT_COMPONENTS = 5000  # their patterns take the square of that in long subtractions


class Aged:
    """`rows` counts those of the record until each time."""

    def __init__(self, record: Record, rows: Integers) -> None:
        self.record, self.rows = record, rows
        self._lives = Lives(record, rows[None][:0])

    def lives(self, sides: Any, shape: tuple[int, ...], box: Box) -> Lives:
        """The cases of a box, for each side in turn."""
        rows = self.rows if self.rows.shape == shape else np.broadcast_to(self.rows, shape)
        return self._lives.of(np.add.outer(sides, 2 * flat_block(rows, box)).reshape(-1))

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
        means = whole_moments(self.record, law, max(m, 1), bits)
        return Shapes(means[1], means[0] - means[1], 1, means)


def after_rows(record: Record, rows: Integers) -> Aged | tuple[Any, Any]:
    """Until a unit is censored, lifetimes are no more than the counts at each time."""
    if rows.max(initial=0) > record.uncensored_rows:
        return Aged(record, rows)
    return np.array(record.n), np.asarray(record.beyond[rows], np.int64)
