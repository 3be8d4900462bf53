"""Counts of states by how many of each type work, packed into one long integer.

Adding two such integers adds their counts, multiplying convolves them, and a shift adds one
working component; GMP does each in one call.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpz
from numpy.typing import NDArray

from npi_fast.errors import TooLargeError

MOST_ENTRIES = 2**20
MOST_TYPES = 32
_MOST_BITS = 2**26  # one product of this size takes under a second


def check_signature_shape(shape: Sequence[int]) -> None:
    if len(shape) > MOST_TYPES or math.prod(shape) > MOST_ENTRIES:
        raise TooLargeError(
            f"a survival signature of {len(shape):,} types and {sum(shape) - len(shape):,} "
            f"components is past the limits of {MOST_TYPES} types and {MOST_ENTRIES:,} entries "
            "(the product of each type's number of components plus one)"
        )


def binomials(m: int) -> NDArray[Any]:
    row = [mpz(1)]
    for x in range(m):
        row.append(row[-1] * (m - x) // (x + 1))
    return np.array(row, dtype=object)


def all_states(totals: Sequence[int]) -> NDArray[Any]:
    """How many states there are with each number working of each type."""
    return reduce(np.multiply.outer, map(binomials, totals))


class Packing:
    def __init__(self, totals: Sequence[int]) -> None:
        self.shape = tuple(m + 1 for m in totals)
        check_signature_shape(self.shape)
        self._slot = sum(totals) + 1
        self.bits = self._slot * math.prod(self.shape)
        if self.bits > _MOST_BITS:
            raise TooLargeError(
                f"the survival signature has {math.prod(self.shape):,} entries for "
                f"{sum(totals):,} components; their product is limited to {_MOST_BITS:,}"
            )
        self.shifts = [self._slot * math.prod(self.shape[t + 1 :]) for t in range(len(totals))]

    def pack(self, counts: NDArray[Any]) -> mpz:
        last = int(np.ravel_multi_index([length - 1 for length in counts.shape], self.shape))
        flat = np.zeros(last + 1, dtype=object)
        flat[np.ravel_multi_index(tuple(np.indices(counts.shape)), self.shape)] = counts
        return gmpy2.pack(flat.tolist(), self._slot)

    def shares(self, packed: mpz) -> NDArray[Any]:
        """Each count as a rational share of the states of its kind."""
        counts = gmpy2.unpack(packed, self._slot)
        counts += [0] * (math.prod(self.shape) - len(counts))
        states = all_states([length - 1 for length in self.shape]).flat
        shares = [gmpy2.mpq(*pair) for pair in zip(counts, states, strict=True)]
        return np.array(shares, dtype=object).reshape(self.shape)
