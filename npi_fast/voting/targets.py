"""The target probabilities of a batch of searches, as kernels take them and as exact fractions."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.batches import as_target_array, first_index
from npi_fast.core.arguments import as_target, decimal_text, nan_if_missing
from npi_fast.errors import ArgumentTypeError
from npi_kernels.searches.targets import PARTS, read_targets


def _log_odds_and_parts(target: Fraction) -> tuple[float, float]:
    """The log odds of a target p, and 1e16 · min(p, 1 - p) if that is an integer, or else -1."""
    small = min(target, 1 - target)
    parts = small * int(PARTS)
    if small:
        odds = small / (1 - small)
        # Take out a power of two only where the odds would underflow.
        exponent = min(odds.numerator.bit_length() - odds.denominator.bit_length() + 1000, 0)
        lesser = math.log(odds * 2**-exponent) + exponent * math.log(2)
    else:
        lesser = -math.inf
    return (-lesser if small < target else lesser), float(parts) if parts.denominator == 1 else -1


class Targets:
    """The checked target probabilities p of a batch of searches.

    `keys` has the shape of p: it is p itself, or indexes its distinct values. Unless `strict`, a
    target that is missing or no probability is read as 0, and marked in `invalid`.
    """

    def __init__(self, p: Any, strict: bool = True) -> None:
        array = as_target_array(p)
        self._distinct: list[Fraction] | None = None
        self.keys: NDArray[Any] = array
        self.invalid: NDArray[np.bool_] | None = None
        if array.dtype != np.float64:
            self._index_distinct(array, strict)
        elif array.size and not (array.min() >= 0 and array.max() <= 1):
            self.invalid = np.asarray(~((array >= 0) & (array <= 1)))
            if strict:
                first = first_index(self.invalid)
                as_target(array[first], first)
            self.keys = np.where(self.invalid, 0.0, array)

    def _index_distinct(self, array: NDArray[Any], strict: bool) -> None:
        self.keys = np.empty(array.shape, np.intp)
        seen: dict[tuple[type, Any], int] = {}
        targets: list[Fraction | None] = []
        for index, value in np.ndenumerate(array):
            exact = value if isinstance(value, Fraction | int) else decimal_text(value)
            name = type(value), exact
            if name not in seen:
                seen[name] = len(targets)
                try:
                    targets.append(as_target(value if strict else nan_if_missing(value), index))
                except ValueError as error:
                    if strict or isinstance(error, ArgumentTypeError):
                        raise
                    targets.append(None)
            self.keys[index] = seen[name]
        if not strict:
            self.invalid = np.array([target is None for target in targets], bool)[self.keys]
        self._distinct = [target or Fraction(0) for target in targets]
        self._forms = np.array([*map(_log_odds_and_parts, self._distinct)]).reshape(-1, 2).T

    def exact(self, key: Any) -> Fraction:
        return as_target(key) if self._distinct is None else self._distinct[key]

    def for_kernel(self, keys: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Two arrays for the search kernel: each target's log odds, and an exact form for ties."""
        # For a target p, the exact form is 1e16 · min(p, 1 - p) if that is an integer, or else -1.
        if self._distinct is not None:
            return self._forms[0].take(keys), self._forms[1].take(keys)
        odds, parts = np.empty(keys.size), np.empty(keys.size)
        read_targets(np.require(keys, requirements=["C", "A"]), odds, parts)
        return odds, parts
