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


def _check_size(record: Record, laws: Integers, powers: range, bits: int | None) -> None:
    runs, _ = record.runs(np.maximum(laws[-1:] >> 1, 0))
    if bits is not None:
        if (factors := (len(runs) + len(laws)) * len(powers) * (1 + bits / 8000)) > MOST_FACTORS:
            raise TooLargeError(
                f"these lifetimes take {factors:.2g} operations on long numbers, past the limit "
                f"of {MOST_FACTORS:.0e}"
            )
        return
    factors = 1 + sum(min(d, powers[-1]) for _, d in runs)
    digits = factors * math.log10(record.n + powers[-1] + 10) * len(powers)
    if digits > MOST_DIGITS or digits * len(laws) > MOST_DIGITS_IN_ALL:
        raise TooLargeError(
            f"the exact value takes about {digits:.2g} digits, at each of {-(-len(laws) // 2):,} "
            f"times. The limits are {MOST_DIGITS:,} at one time and {MOST_DIGITS_IN_ALL:.0e} in "
            "all; floating point takes more"
        )


def moments_under(
    record: Record, laws: Integers, powers: range, bits: int | None = None
) -> Iterator[list[Any]]:
    """For distinct laws in order: exactly, or in floats of so many bits."""
    if not len(laws):
        return
    _check_size(record, laws, powers, bits)
    rows = np.maximum(laws >> 1, 0)
    (runs, ends), number = record.runs(rows), mpq if bits is None else mpfr
    upper, done = [1] * len(powers), 0
    at_risk = np.where(laws < 0, 0, record.beyond[rows]).astype(np.int64).tolist()
    for law, end, left in zip(laws.tolist(), ends, at_risk, strict=True):
        stop_if_cancelled()
        with gmpy2.context(precision=bits or 53):
            if end > done or not done:
                more = lifetimes.moments(runs[done:end], powers, number)
                upper, done = [x * y for x, y in zip(upper, more, strict=True)], end
            found = upper if law > 0 and law & 1 else lifetimes.thinned(upper, powers, left)
        yield found


def whole_moments(record: Record, law: int, m: int, bits: int | None = None) -> tuple[mpz, ...]:
    """Those from 0 to m, times a common denominator. Rounded, every pattern keeps so many bits."""
    if bits is not None:  # a pattern's chance is above (n + m)^-m, and is a sum of 2^m moments
        bits += m * (record.n + m).bit_length() + m + 64
    means = [*map(mpq, next(moments_under(record, np.array([law]), range(m + 1), bits)))]
    whole = gmpy2.lcm(*(x.denominator for x in means))
    return tuple(x.numerator * (whole // x.denominator) for x in means)
