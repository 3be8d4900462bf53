"""The moments of a future unit's chance of working, in rationals or in long floats."""

import math
from collections.abc import Iterator
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq, mpz

from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.errors import TooLargeError
from npi_fast.exact import lifetimes
from npi_fast.exact.rational import MOST_DIGITS
from npi_fast.lifetimes.records import Integers, Record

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
