"""Units of time. The format's laws are in hours, and it does not say how other units convert.

A conversion is made where it is beyond doubt: between values that all state their units. A bare
number beside years could be in either unit, or be the author's own conversion, so that is refused.
"""

from collections.abc import Sequence
from typing import NamedTuple

from gmpy2 import mpq

from npi_fast.files.reading.open_psa.arithmetic import Number
from npi_fast.files.reading.open_psa.laws import Argument

_HOURS_A_YEAR = 8760
# Each unit of time or of rate, as a multiple of the hourly one.
_HOURLY = {
    "hours": (mpq(1), "hours"),
    "years": (mpq(_HOURS_A_YEAR), "hours"),
    "hours-1": (mpq(1), "hours-1"),
    "years-1": (mpq(1, _HOURS_A_YEAR), "hours-1"),
    "fit": (mpq(1, 10**9), "hours-1"),
}
UNITS = ("bool", "int", "float", "demands", *_HOURLY)
UNCLEAR = "unclear"  # of arithmetic on years or fit and on bare numbers
UNCLEAR_ADVICE = (
    "arithmetic on years or fit leaves the unit unclear; use hours, or put the result in a "
    "parameter that states its unit"
)
_NOT_HOURLY = ("years", "years-1", "fit", UNCLEAR)

_COMPARISONS = ("eq", "df", "lt", "gt", "leq", "geq")
_OF_LIKE_VALUES = ("neg", "abs", "add", "sub", "min", "max", "mean", "mod", "uniform-deviate")


class Quantity(NamedTuple):
    number: Number
    unit: str | None = None  # of time or of rate


def _dimension(unit: str | None) -> str | None:
    return _HOURLY[unit][1] if unit in _HOURLY else None


def _hourly(quantity: Quantity) -> Number:
    return quantity.number * _HOURLY[quantity.unit][0] if quantity.unit else quantity.number


def stated(quantity: Quantity, unit: str | None) -> Quantity:
    """The value, for an element that says it is in this unit."""
    if unit not in _HOURLY:
        return quantity
    if quantity.unit in (None, UNCLEAR):
        return Quantity(quantity.number, unit)
    if _dimension(quantity.unit) != _dimension(unit):
        raise ValueError(f"a value in {quantity.unit} cannot be in {unit}")
    return Quantity(_hourly(quantity) / _HOURLY[unit][0], unit)


def for_operation(tag: str, values: Sequence[Quantity]) -> tuple[list[Number], str | None]:
    """The numbers that an operation is to work on, and the unit of its result."""
    numbers, units = [value.number for value in values], [value.unit for value in values]
    if not any(units):
        return numbers, None
    if tag in ("normal-deviate", "lognormal-deviate") and (tag[0] == "n" or len(values) == 3):
        return numbers, units[0]
    dimensions = [_dimension(unit) for unit in units]
    if all(dimensions):
        hourly, are_alike = [_hourly(value) for value in values], len(set(dimensions)) == 1
        if are_alike and tag in _OF_LIKE_VALUES:
            return (numbers, units[0]) if len(set(units)) == 1 else (hourly, dimensions[0])
        if len(values) == 2 and (tag in (*_COMPARISONS, "div") if are_alike else tag == "mul"):
            return hourly, None
    return numbers, UNCLEAR if any(unit in _NOT_HOURLY for unit in units) else None


def for_law(arguments: Sequence[Argument], values: Sequence[Quantity]) -> list[Number]:
    """The arguments of a law, in hours."""
    other = next((value.unit for value in values if value.unit in _NOT_HOURLY), None)
    if any(value.unit == UNCLEAR for value in values):
        raise ValueError(UNCLEAR_ADVICE)
    for (name, _, expected), (number, unit) in zip(arguments, values, strict=True):
        if unit and _dimension(unit) != expected:
            raise ValueError(f"the {name} cannot be in {unit}")
        if other and expected and number and not unit:
            advice = "give it in a parameter that states one"
            raise ValueError(f"the {name} has no unit, beside a value in {other}; {advice}")
    return [_hourly(value) for value in values]
