"""What every kind of system offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from gmpy2 import mpq

from npi_fast import overloads
from npi_fast.arrays.batches import block_of, boxes, even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.outputs import allocate
from npi_fast.domain import as_flag
from npi_fast.errors import TooLargeError
from npi_fast.exact.systems import Shapes
from npi_fast.overloads import typed_as
from npi_fast.results import Bounds
from npi_fast.systems.inputs import Tests, as_tests

MOST_EXACT_WORK = 1e8  # multiply-adds of short integers: roughly half a minute
_BLOCK_VALUES = 2**18


def check_exact_work(work: float, bits: float, limit: float = MOST_EXACT_WORK) -> None:
    """Refuse so many operations on numbers of up to so many bits."""
    weighted = work * (1 + (bits / 4000) ** 1.5)
    if weighted > limit:
        raise TooLargeError(
            f"the exact value takes about {weighted:.2g} operations, past the limit of "
            f"{limit:.0e}; floating point takes larger systems"
        )


class System(ABC):
    """A coherent system whose components are of one or more types."""

    _types: tuple[str, ...]

    @abstractmethod
    def _chances(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """The probabilities of working and of failing, for rows of each type's shapes."""

    def _chances_over(self, a: Sequence[Floats], b: Sequence[Floats]) -> Floats:
        """`_chances` as two rows, for every combination of each type's shapes, in C order."""
        found = np.empty((2, math.prod(map(len, a))))
        for piece in even_slices(found.shape[1], max(_BLOCK_VALUES // len(a), 1)):
            rest, rows = (
                np.arange(piece.start, piece.stop),
                np.empty((2, piece.stop - piece.start, len(a))),
            )
            for kind in reversed(range(len(a))):
                rest, place = np.divmod(rest, len(a[kind]))
                rows[:, :, kind] = a[kind][place], b[kind][place]
            found[:, piece] = self._chances(*rows)
        return found

    def _bounds_over(self, tested: Sequence[Floats], worked: Sequence[Floats]) -> Floats:
        """The four bounds as rows, for every combination of each type's checked n and s."""
        failed = [n - s for n, s in zip(tested, worked, strict=True)]
        with np.errstate(under="ignore"):
            lower, most = self._chances_over(worked, [x + 1 for x in failed])
            upper, least = self._chances_over([x + 1 for x in worked], failed)
        return np.array([np.minimum(lower, upper), upper, np.minimum(least, most), most])

    @abstractmethod
    def _analyse(self) -> None:
        """Do now whatever work on the structure every case needs."""

    @abstractmethod
    def _seconds_over(self, lengths: Sequence[int]) -> float:
        """Roughly how long `_bounds_over` takes for so many data of each type, after `_analyse`."""

    @abstractmethod
    def _description(self) -> dict[str, Any]:
        """Plain JSON values, from which `described_system` makes an equivalent system."""

    @abstractmethod
    def _exact_chance(self, shapes: Sequence[Shapes], cases: int) -> mpq:
        """The probability of working, as one of so many that share the limit on work."""

    @abstractmethod
    def _works_with(self, working: Sequence[bool]) -> float:
        """The signature where all components of some types work, and no others."""

    def _both(self, tests: Tests, exact: Any, failure: bool) -> Bounds[Any]:
        exact, pairs = as_flag("exact", exact), as_tests(tests, self._types)
        shape = pairs[0][0].shape
        both = allocate((2, *shape), object if exact else np.float64, "split the sweep")
        for box in boxes(shape, max(_BLOCK_VALUES // len(pairs), 1)):
            n, s = (
                np.stack([block_of(x, box).reshape(-1) for x in arrays], axis=1).astype(np.float64)
                for arrays in zip(*pairs, strict=True)
            )
            a, b = np.concatenate([s, s + 1]), np.concatenate([n - s + 1, n - s])
            if exact:
                rows = np.stack([a, b], axis=2).astype(np.int64).tolist()
                chances = [self._exact_chance([*map(tuple, row)], both.size // 2) for row in rows]
                values = np.array([1 - x if failure else x for x in chances], dtype=object)
            else:
                with np.errstate(under="ignore"):
                    values = self._chances(a, b)[failure]
            block = both[(slice(None), *box)]
            block[...] = values.reshape(block.shape)
        lower, upper = both[::-1] if failure else both
        if exact:
            return Bounds(lower, upper)
        if not shape:
            return Bounds(float(min(lower, upper)), float(upper))
        return Bounds(np.minimum(lower, upper, out=lower), upper)  # rounding must not cross them

    @typed_as(overloads.SystemBounds)
    def bounds(self, tests: Tests, exact: bool = False) -> Bounds[Any]:
        """The lower and upper probabilities that the system works.

        Parameters
        ----------
        tests : mapping or DataFrame
            For each type's name, (n, s): s of n tested components worked. Arrays broadcast.
            In place of a pair, a mapping or a Series with the labels n, and s or failures.
            A DataFrame has such columns, and the types' names in its index or in a column.
        exact : bool
            Give `gmpy2.mpq` rationals. Floats have a relative error of at most 1e-12.

        Returns
        -------
        Bounds
            Two numbers, or two arrays of the shape that the test data broadcast to.

        Raises
        ------
        TooLargeError
            If the system is past a limit on states or work.

        Examples
        --------
        >>> system = npi.VotingSeries(k=[1, 1], counts={"A": [2, 1]})
        >>> system.bounds({"A": (3, 2)}, exact=True)
        Bounds(lower=mpq(2,5), upper=mpq(7,10))
        >>> system.bounds({"A": (3, [1, 2, 3])}).lower.round(3)
        array([0.15, 0.4 , 0.7 ])
        """
        return self._both(tests, exact, failure=False)

    @typed_as(overloads.SystemBounds)
    def failure_bounds(self, tests: Tests, exact: bool = False) -> Bounds[Any]:
        """The lower and upper probabilities that the system fails. See `bounds`.

        They are not found by subtraction, so they keep their digits down to 1e-300.

        Examples
        --------
        >>> system = npi.VotingSeries(k=[1], counts={"A": [4], "B": [4]})
        >>> tests = {"A": (10**6, 10**6), "B": (10**5, 10**5)}
        >>> print(f"{system.failure_bounds(tests).upper:.6g}")
        5.75937e-42
        """
        return self._both(tests, exact, failure=True)
