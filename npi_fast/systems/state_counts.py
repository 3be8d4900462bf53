"""Counting a system's states by how many of each type work, which gives its survival signature.

The counts are packed into one long integer. Adding two such integers adds their counts, multiplying
convolves them, and a shift adds one working component; GMP does each in one call.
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
from npi_fast.exact.diagrams import ExactPass
from npi_fast.exact.systems import check_exact_work
from npi_fast.systems.bdd.evaluation import as_lists
from npi_fast.systems.bdd.programs import Program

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


def _binomials(m: int) -> NDArray[Any]:
    row = [mpz(1)]
    for x in range(m):
        row.append(row[-1] * (m - x) // (x + 1))
    return np.array(row, dtype=object)


def all_states(sizes: Sequence[int]) -> NDArray[Any]:
    """How many states there are with each number working of each type, for types of these sizes."""
    return reduce(np.multiply.outer, map(_binomials, sizes))


def _as_shares(counts: NDArray[Any]) -> NDArray[Any]:
    """Counts of working states, as rational shares of all the states with those numbers working."""
    states = all_states([length - 1 for length in counts.shape])
    return np.asarray(np.frompyfunc(gmpy2.mpq, 2, 1)(counts, states))


class Packing:
    """The layout that packs a survival signature's state counts into one long integer."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.shape = tuple(m + 1 for m in sizes)
        check_signature_shape(self.shape)
        self._slot = sum(sizes) + 1
        self.bits = self._slot * math.prod(self.shape)
        if self.bits > _MOST_BITS:
            raise TooLargeError(
                f"the survival signature has {math.prod(self.shape):,} entries for "
                f"{sum(sizes):,} components; their product is limited to {_MOST_BITS:,}"
            )
        self.shifts = [self._slot * math.prod(self.shape[t + 1 :]) for t in range(len(sizes))]

    def pack(self, counts: NDArray[Any]) -> mpz:
        last = int(np.ravel_multi_index([length - 1 for length in counts.shape], self.shape))
        flat = np.zeros(last + 1, dtype=object)
        flat[np.ravel_multi_index(tuple(np.indices(counts.shape)), self.shape)] = counts
        return gmpy2.pack(flat.tolist(), self._slot)

    def shares(self, packed: mpz) -> NDArray[Any]:
        """The survival signature, in rationals, from the packed counts of working states."""
        counts = gmpy2.unpack(packed, self._slot)
        counts += [0] * (math.prod(self.shape) - len(counts))
        return _as_shares(np.array(counts, object).reshape(self.shape))


def polynomial_bits(sizes: Sequence[int]) -> float:
    """The bit length of the big integers needed to find a survival signature from a BDD."""
    return math.prod(m + 1.0 for m in sizes) * (2 * sum(sizes) + 2)


def shares_from_bdd(program: Program, sizes: Sequence[int]) -> NDArray[Any]:
    """The survival signature, in rationals, from a BDD compiled for independent components."""
    # P(works) is then a polynomial in the types' reliabilities. Evaluated at huge powers of two,
    # it shows its coefficients as digits, none past 3^m in size.
    shape, slot = Packing(sizes).shape, 2 * sum(sizes) + 2
    check_exact_work(program.work, polynomial_bits(sizes))
    working = [mpz(1) << slot * math.prod(shape[type_ + 1 :]) for type_ in range(len(shape))]
    draws = [1 - working[type_] for type_, _, _ in program.draws.tolist()]
    packed, half = 1 - ExactPass(as_lists(program), draws, []).failure, mpz(1) << slot - 1
    digits = gmpy2.unpack(packed + gmpy2.pack([half] * math.prod(shape), slot), slot)
    counts = (np.array(digits, object) - half).reshape(shape)
    for axis, m in enumerate(sizes):  # pʲ = pʲ (p + q)ᵐ⁻ʲ, as in Pascal's triangle
        along = np.moveaxis(counts, axis, 0)
        for end in range(1, m + 1):
            along[1 : end + 1] = along[1 : end + 1] + along[:end]
    return _as_shares(counts)
