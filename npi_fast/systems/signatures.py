"""`SurvivalSignature`: a system given by its chance of working, by how many of each type work."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from gmpy2 import mpq
from numpy.typing import ArrayLike

from npi_fast.arrays.batches import as_array, first_index
from npi_fast.arrays.checked import Floats
from npi_fast.core.arguments import as_target, show
from npi_fast.errors import ArgumentTypeError
from npi_fast.systems.base import System
from npi_fast.systems.evaluators import SignatureEvaluator
from npi_fast.systems.inputs import as_list, as_type_names
from npi_fast.systems.known import complements
from npi_fast.systems.state_counts import check_signature_shape

# A share printed to 15 digits, as R does, still names its fraction among this many states.
_MOST_STATES_NAMED = 10**12
_ROUNDING = 1e-14


def _states_behind(shape: Sequence[int]) -> Floats:
    """The number of component states, Π C(m, x), for each survival signature entry; 0 if huge."""
    rows = []
    for m in (length - 1 for length in shape):
        row = np.zeros(m + 1)
        for x in range(m // 2 + 1):
            if math.comb(m, x) > _MOST_STATES_NAMED:
                break
            row[x] = row[m - x] = math.comb(m, x)
        rows.append(row)
    with np.errstate(over="ignore", invalid="ignore"):
        states = reduce(np.multiply.outer, rows)
    return np.where(states <= _MOST_STATES_NAMED, states, 0.0)


def _rational(value: Any) -> mpq:
    return value if isinstance(value, mpq) else mpq(as_target(value))


class SystemWithSignature(System):
    """A system that can give its survival signature."""

    _signature: "SurvivalSignature | None" = None

    @abstractmethod
    def signature(self) -> "SurvivalSignature":
        """The share of states in which the system works, by the number working of each type."""

    def _signature_evaluator(self) -> SignatureEvaluator:
        self._signature = self._signature or self.signature()
        return self._signature._signature_evaluator()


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
            self._complement = complements(self._table, (self._table > 0.99) & (self._table < 1))
        elif given.dtype.kind in "fOU":
            self._given = np.empty(given.shape, object)
            for index, value in np.ndenumerate(given):
                try:
                    self._given[index] = _rational(value)
                except ValueError:
                    raise self._not_a_probability(index, value) from None
            self._table = self._given.astype(np.float64)
            self._complement = (1 - self._given).astype(np.float64)
        else:
            raise ArgumentTypeError(f"table must hold probabilities, not {given.dtype.name} values")
        if (is_outside := ~((self._table >= 0) & (self._table <= 1))).any():
            raise self._not_a_probability(first_index(is_outside), given[is_outside][0])
        self._restore_shares()
        self._check_never_falls()

    def _place(self, index: Sequence[int]) -> str:
        """An index into the table as text, such as "A = 2, B = 0"."""
        return ", ".join(f"{name} = {i}" for name, i in zip(self._types, index, strict=True))

    def _not_a_probability(self, index: Sequence[int], value: Any) -> ValueError:
        found = f"{show(value)} at {self._place(index)}"
        return ValueError(f"a signature holds probabilities from 0 to 1, not {found}")

    def _restore_shares(self) -> None:
        """Undo rounding in signature entries that are almost (working states) / (all states)."""
        states = _states_behind(self._table.shape)
        with np.errstate(under="ignore"):
            working = np.rint(self._table * states)
            named = (states > 0) & (abs(self._table * states - working) <= _ROUNDING * working)
        named &= working < states  # however close to 1, an entry keeps its distance from it
        self._named = named
        self._table[named] = working[named] / states[named]
        self._complement[named] = (states - working)[named] / states[named]
        self._table.flags.writeable = False

    def _check_never_falls(self) -> None:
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
        """The probability that the system works, by the number working of each type; read-only."""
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
        sizes = dict(zip(self._types, self._sizes, strict=True))
        return f"<SurvivalSignature with components {sizes}>"

    @cached_property
    def _exact_entries(self) -> list[mpq]:
        states = _states_behind(self._table.shape)
        columns = (self._given, self._named, np.rint(self._table * states), states)
        return [
            mpq(int(working), int(among)) if named else _rational(value)
            for value, named, working, among in zip(*(c.flat for c in columns), strict=True)
        ]

    @cached_property
    def _sizes(self) -> list[int]:
        return [length - 1 for length in self._table.shape]

    def _signature_evaluator(self) -> SignatureEvaluator:
        tables = self._table, self._complement
        return SignatureEvaluator(self._sizes, *tables, lambda: self._exact_entries)
