"""A system given by its survival signature.

Counts of states by how many of each type work, packed into one long integer.

Adding two such integers adds their counts, multiplying convolves them, and a shift adds one
working component; GMP does each in one call.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cached_property, reduce
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpq, mpz
from numpy.typing import ArrayLike, NDArray

from npi_fast.arrays.batches import as_array, boxes, even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.core.arguments import as_target, show
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.exact.systems import Shapes, denominator_bits, signature_probability
from npi_fast.systems.base import System, check_exact_work
from npi_fast.systems.inputs import as_list, as_type_names
from npi_fast.systems.type_data import AreKnown, Laws
from npi_kernels.distributions.urns import weight_rows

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


# A share printed to 15 digits, as R does, still names its fraction among this many states.
MOST_STATES_NAMED = 10**12
_ROUNDING = 1e-14
_BLOCK_PRODUCTS = 2**22
_PRODUCT_SECONDS = 1e-8  # for an entry and a weight, in all four bounds


def state_counts(shape: Sequence[int]) -> Floats:
    """How many states lie behind each entry, or 0 where that passes MOST_STATES_NAMED."""
    rows = []
    for m in (length - 1 for length in shape):
        row = np.zeros(m + 1)
        for x in range(m // 2 + 1):
            if math.comb(m, x) > MOST_STATES_NAMED:
                break
            row[x] = row[m - x] = math.comb(m, x)
        rows.append(row)
    with np.errstate(over="ignore", invalid="ignore"):
        states = reduce(np.multiply.outer, rows)
    return np.where(states <= MOST_STATES_NAMED, states, 0.0)


def _rational(value: Any) -> mpq:
    if isinstance(value, mpq):
        return value
    fraction = as_target(value)
    return mpq(fraction.numerator, fraction.denominator)


def _complements(table: Floats) -> Floats:
    """1 - table. Near 1 it matters that a float means the shortest decimal that prints it."""
    complements, near = 1 - table, (table > 0.99) & (table < 1)
    complements[near] = [float(1 - Decimal(repr(value))) for value in table[near].tolist()]
    return complements


def summing_seconds(shape: Sequence[int], lengths: Sequence[int]) -> float:
    """For a signature of this shape. A type is summed out once for each combination of data so far."""
    products = (math.prod(lengths[: i + 1]) * math.prod(shape[i:]) for i in range(len(shape)))
    return _PRODUCT_SECONDS * sum(products)


def _weights(a: Floats, b: Floats, is_known: bool, length: int) -> Floats:
    """For each pair of shapes, the chance of each number working."""
    weights = np.empty((len(a), length))
    weight_rows(a.copy(), b.copy(), float(not is_known), weights)
    return weights


def _averaged(rest: Floats, weights: Floats) -> Floats:
    """Sum out the first type of flattened tables, which broadcast with the rows of weights."""
    # With the summed axis last and contiguous, NumPy adds pairwise.
    by_count = rest.reshape(*rest.shape[:-1], weights.shape[1], -1).swapaxes(-1, -2)
    return np.asarray(np.multiply(by_count, weights[:, None, :], order="C").sum(axis=-1))


def _from_the_smaller(works: Floats, fails: Floats) -> tuple[Floats, Floats]:
    return np.where(works < fails, works, 1 - fails), np.where(works < fails, 1 - works, fails)


class SystemWithSignature(System):
    """A system that can give its survival signature."""

    @abstractmethod
    def signature(self) -> "SurvivalSignature":
        """The share of states in which the system works, by the number working of each type."""


class SurvivalSignature(SystemWithSignature):
    """A coherent system, given by the share of its states in which it works.

    Parameters
    ----------
    types : sequence of str
        The names of the component types, one for each axis of the table.
    table : array_like
        `table[i, j, ...]` is the probability that the system works when exactly i components of
        the first type do, j of the second, and so on. It must not fall along any axis. Entries
        are floats, fractions, or text such as "1/9". One that is a share of its states to 14
        digits, as 0.111111111111111 is of 9, means that share.

    Attributes
    ----------
    types : tuple of str
    table : ndarray of float64, read-only

    Examples
    --------
    >>> two_of_three = npi.SurvivalSignature(["A"], [0, 0, 1, 1])
    >>> two_of_three.bounds({"A": (3, 2)}, exact=True)
    Bounds(lower=mpq(1,2), upper=mpq(4,5))
    """

    def __init__(self, types: Sequence[str], table: ArrayLike) -> None:
        self._types = as_type_names(as_list("types", types, "names"))
        given = as_array("table", table)
        if given.ndim != len(self._types) or not given.size:
            raise ValueError(
                f"table must have an axis for each of the {len(self._types)} types, none empty, "
                f"but its shape is {given.shape}"
            )
        check_signature_shape(given.shape)
        if given.dtype.kind in "biu" or given.dtype == np.float64:
            self._given = self._table = given.astype(np.float64)
            self._complement = _complements(self._table)
        elif given.dtype.kind in "fOU":
            self._given = self._rationals(given)
            self._table = self._given.astype(np.float64)
            self._complement = (1 - self._given).astype(np.float64)
        else:
            raise ArgumentTypeError(f"table must hold probabilities, not {given.dtype.name} values")
        for index in np.argwhere(~((self._table >= 0) & (self._table <= 1)))[:1]:
            raise self._not_a_probability(tuple(index), given[tuple(index)])
        self._name_shares()
        self._check_monotone()

    def _place(self, index: Sequence[int]) -> str:
        return ", ".join(f"{name} = {i}" for name, i in zip(self._types, index, strict=True))

    def _not_a_probability(self, index: Sequence[int], value: Any) -> ValueError:
        return ValueError(
            f"a signature holds probabilities from 0 to 1, not {show(value)} at {self._place(index)}"
        )

    def _rationals(self, given: NDArray[Any]) -> NDArray[Any]:
        rationals = np.empty(given.shape, object)
        for index, value in np.ndenumerate(given):
            try:
                rationals[index] = _rational(value)
            except ValueError:
                raise self._not_a_probability(index, value) from None
        return rationals

    def _name_shares(self) -> None:
        """Undo the rounding of entries that are shares of their states."""
        states = state_counts(self._table.shape)
        with np.errstate(under="ignore"):
            ways = np.rint(self._table * states)
            named = (states > 0) & (abs(self._table * states - ways) <= _ROUNDING * ways)
        named &= ways < states  # however close to 1, an entry keeps its distance from it
        self._named = named
        self._table[named] = ways[named] / states[named]
        self._complement[named] = (states - ways)[named] / states[named]
        self._table.flags.writeable = False

    def _check_monotone(self) -> None:
        for axis in range(self._table.ndim):
            before = self._table.take(range(self._table.shape[axis] - 1), axis)
            with np.errstate(under="ignore"):
                falls = np.diff(self._table, axis=axis) < -_ROUNDING * before
            for index in np.argwhere(falls)[:1].tolist():
                after = [i + (at == axis) for at, i in enumerate(index)]
                raise ValueError(
                    f"the signature is not monotone: it falls from {self._table[tuple(index)]} at "
                    f"{self._place(index)} to {self._table[tuple(after)]} at {self._place(after)}"
                )

    @property
    def types(self) -> tuple[str, ...]:
        """The names of the types, in the order of the table's axes."""
        return self._types

    @property
    def table(self) -> Floats:
        """The probability that the system works, by the number working of each type."""
        return self._table

    def signature(self) -> "SurvivalSignature":
        """The signature itself, so that every kind of system has this method.

        Examples
        --------
        >>> npi.SurvivalSignature(["A"], [0, 1, 1]).signature().table
        array([0., 1., 1.])
        """
        return self

    def __repr__(self) -> str:
        totals = {name: n - 1 for name, n in zip(self._types, self._table.shape, strict=True)}
        return f"<SurvivalSignature with components {totals}>"

    @cached_property
    def _exact_entries(self) -> list[mpq]:
        states = state_counts(self._table.shape)
        columns = (self._given, self._named, np.rint(self._table * states), states)
        return [
            mpq(int(ways), int(among)) if named else _rational(value)
            for value, named, ways, among in zip(*(c.flat for c in columns), strict=True)
        ]

    def _chances(self, laws: Laws) -> tuple[Floats, Floats]:
        a, b, known, lives = laws
        sides = np.stack([self._table, self._complement], axis=-1)
        found = np.empty((len(a), 2))
        for rows in even_slices(len(a), max(_BLOCK_PRODUCTS // sides.size, 1)):
            rest = sides.reshape(1, -1)
            for axis, length in enumerate(self._table.shape):
                if axis in lives:
                    weights = lives[axis].take(rows).weights(length - 1)
                else:
                    weights = _weights(a[rows, axis], b[rows, axis], known[axis], length)
                rest = _averaged(rest, weights)
            found[rows] = rest
        return _from_the_smaller(*found.T)

    def _chances_over(self, a: Sequence[Floats], b: Sequence[Floats], known: AreKnown) -> Floats:
        """Each type is summed out once for all the data of the types after it, with the same bits."""

        def summed(rest: Floats, axis: int) -> Iterator[Floats]:
            if axis == len(a):
                yield rest
                return
            # Several rows of `rest` at a time only where each takes all of this type's shapes.
            most = max(_BLOCK_PRODUCTS // rest.shape[1], 1)
            for rows, own in boxes((len(rest), len(a[axis])), most):
                weights = _weights(a[axis][own], b[axis][own], known[axis], self._table.shape[axis])
                means = _averaged(rest[rows, None], weights)
                yield from summed(means.reshape(-1, means.shape[-1]), axis + 1)

        sides = np.stack([self._table, self._complement], axis=-1)
        return np.array(_from_the_smaller(*np.concatenate([*summed(sides.reshape(1, -1), 0)]).T))

    def _type_sizes(self) -> list[int]:
        return [length - 1 for length in self._table.shape]

    def _analyse(self, known: AreKnown) -> None:
        """A signature is the result of that."""

    def _seconds_over(self, lengths: Sequence[int], known: AreKnown) -> float:
        return summing_seconds(self._table.shape, lengths)

    def _description(self) -> dict[str, Any]:
        shares = {"shape": [*self._table.shape], "shares": [*map(str, self._exact_entries)]}
        return {"kind": "signature", "types": [*self._types], **shares}

    def _exact_chance(self, shapes: Sequence[Shapes], cases: int) -> mpq:
        totals = self._type_sizes()
        # A rational multiply-add costs about four on integers.
        check_exact_work(4.0 * self._table.size * cases, denominator_bits(shapes, totals))
        return signature_probability(self._exact_entries, totals, shapes)

    def _certain_outcomes(self, shapes: Sequence[Shapes]) -> tuple[bool, bool]:
        at_best = tuple(-1 if urn.a else 0 for urn in shapes)
        at_worst = tuple(0 if urn.b else -1 for urn in shapes)
        return bool(self._table[at_best] == 0), bool(self._complement[at_worst] == 0)
