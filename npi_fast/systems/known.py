"""A type whose probability of failing is known."""

from decimal import Decimal, InvalidOperation
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from npi_fast.arrays.batches import as_array
from npi_fast.arrays.checked import Floats
from npi_fast.core import arguments
from npi_fast.core.arguments import OMITTED, Index, element_error, is_number, read_fraction, show
from npi_fast.errors import ArgumentTypeError

_NEAR_ONE = 0.9  # past this, 1 - x shows that a float differs from the decimal that it prints as


def _as_probability(name: str, value: Any, index: Index = ()) -> Fraction:
    needed = f"{name} must be a probability from 0 to 1"
    if not (is_number(value) or isinstance(value, str)):
        raise element_error(f"{needed}, not {show(value)}", index, ArgumentTypeError)
    try:
        if 0 <= (chance := read_fraction(value)) <= 1:
            return chance
    except (InvalidOperation, ValueError, ZeroDivisionError):
        pass
    except OverflowError:
        needed += f" of at most {arguments.MOST_TARGET_PLACES} places"
    raise element_error(f"{needed}, not {show(value)}", index)


def complements(values: Floats, near_one: NDArray[np.bool_]) -> Floats:
    """1 - p for each probability, reading those `near_one` as printed decimals to keep digits."""
    rest = 1 - values
    rest[near_one] = [float(1 - Decimal(repr(value))) for value in values[near_one].tolist()]
    return rest


def _both_sides(name: str, given: NDArray[Any]) -> tuple[Floats, Floats]:
    """Checked probabilities p, and 1 - p without loss of digits, as two float arrays."""
    if given.dtype != np.float64:
        exact = [_as_probability(name, value, index) for index, value in np.ndenumerate(given)]
        sides = np.array([exact, [1 - x for x in exact]], np.float64).reshape(2, *given.shape)
        return sides[0], sides[1]
    for index in np.argwhere(~((given >= 0) & (given <= 1)))[:1].tolist():
        _as_probability(name, given[tuple(index)], tuple(index))
    return given + 0.0, complements(given, given > _NEAR_ONE)


class Known:
    """In place of a type's test data: its components fail independently, with this probability.

    Parameters
    ----------
    failure, reliability : float, str, Decimal, Fraction or array_like
        Give one: the probability of failing, or of working. A float means the decimal that it
        prints as. Arrays broadcast with each other and with test data.

    Examples
    --------
    >>> system = npi.VotingSeries(k=[1, 1], counts={"pump": [2, 0], "power": [0, 1]})
    >>> system.failure_bounds({"pump": (9, 9), "power": npi.Known(failure=0.01)}, exact=True)
    Bounds(lower=mpq(1,100), upper=mpq(7,250))
    """

    def __init__(self, *, failure: Any = OMITTED, reliability: Any = OMITTED) -> None:
        if (failure is OMITTED) == (reliability is OMITTED):
            raise ArgumentTypeError("give Known either failure or reliability")
        self._name = "failure" if reliability is OMITTED else "reliability"
        self._labelled = value = failure if reliability is OMITTED else reliability
        self._given: Any = value
        sides: tuple[Any, Any]
        if type(value) is float and 0 < value <= _NEAR_ONE:
            sides = value, 1 - value
            self._constant = None  # finding that out would take as long as all of this
        elif not isinstance(value, str | Fraction | Decimal | float) and (
            (array := as_array(self._name, value, keep_types=True)).ndim
        ):
            # A shorter float prints as a decimal that a double prints as too.
            is_short = array.dtype in (np.float16, np.float32)
            self._given = array.astype(str).astype(np.float64) if is_short else array.copy()
            sides = _both_sides(self._name, self._given)
            for side in sides:
                side.flags.writeable = False
        else:
            if not (is_number(value) or isinstance(value, str) or value is None):
                self._given = as_array(self._name, value)[()]
            chance = _as_probability(self._name, self._given)
            sides = float(chance), float(1 - chance)
        self._fails: Any = sides[reliability is not OMITTED]
        self._works: Any = sides[reliability is OMITTED]

    @property
    def failure(self) -> Any:
        """The probability that a component fails: a float, or an array."""
        return self._fails

    @property
    def reliability(self) -> Any:
        """The probability that a component works: a float, or an array."""
        return self._works

    def _exact_failure(self, shape: tuple[int, ...] = (), index: Index = ()) -> Fraction:
        """The exact probability of failing, at an index of the shape that the data broadcast to."""
        given = self._given
        if isinstance(given, np.ndarray):
            given = np.broadcast_to(given, shape)[index]
        chance = read_fraction(given)
        return chance if self._name == "failure" else 1 - chance

    @cached_property
    def _constant(self) -> bool | None:
        """True if a component surely fails in every case, False if it surely works, otherwise None."""
        if isinstance(self._given, np.ndarray):  # a float may only round to 0 or 1
            if self._fails.any() and self._works.any():
                return None
            is_exact = all(read_fraction(x) in (0, 1) for x in {*self._given.flat})
            return bool(self._fails.any()) if is_exact else None
        is_exact = not (self._fails and self._works) and self._exact_failure() in (0, 1)
        return bool(self._fails) if is_exact else None

    @cached_property
    def _low_parts(self) -> tuple[Any, Any]:
        """The rounding errors of the floats for the probabilities of working and of failing."""

        def lost(given: Any, works: float, fails: float) -> tuple[float, float]:
            chance = mpq(read_fraction(given))
            failure = chance if self._name == "failure" else 1 - chance
            return float(1 - failure - mpq(works)), float(failure - mpq(fails))

        if not isinstance(self._given, np.ndarray):
            return lost(self._given, self._works, self._fails)
        each = [*map(lost, self._given.flat, self._works.flat, self._fails.flat)]
        works, fails = np.reshape(each, (-1, 2)).T.reshape(2, *self._given.shape)
        return works, fails

    def _key(self) -> tuple[object, ...]:
        shape = np.shape(self._fails)
        return shape, *(self._exact_failure(shape, index) for index in np.ndindex(shape))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Known) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        value = self._given
        if isinstance(value, np.ndarray):
            return f"Known({self._name}={np.array2string(value, separator=', ')})"
        side = self._fails if self._name == "failure" else self._works
        return f"Known({self._name}={side if read_fraction(side) == read_fraction(value) else value!r})"
