"""Units of time. The format's laws are in hours, and it does not say how other units convert.

Arithmetic is done twice: on the numbers as written, and in hours, by dimensional analysis. The
second is right unless a bare number has a unit in the author's mind, or is a conversion by hand.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gmpy2 import ieee, mpfr, mpq

from npi_fast.errors import warn
from npi_fast.files.reading.open_psa.arithmetic import Number, bounded, shown
from npi_fast.files.reading.open_psa.laws import Argument

_HOURS_A_YEAR = 8760
# Each unit of time or of rate, as a multiple of a power of the hour.
_HOURLY = {
    "hours": (mpq(1), 1),
    "years": (mpq(_HOURS_A_YEAR), 1),
    "hours-1": (mpq(1), -1),
    "years-1": (mpq(1, _HOURS_A_YEAR), -1),
    "fit": (mpq(1, 10**9), -1),
}
_IN_HOURS: dict[float, str | None] = {1: "hours", -1: "hours-1", 0: None}
UNITS = ("bool", "int", "float", "demands", *_HOURLY)
DERIVED = "years or fit"  # the unit of arithmetic on those, until a parameter states one
_NOT_HOURLY = ("years", "years-1", "fit", DERIVED)
# Bare factors that make up this share of a conversion's logarithm are taken for one by hand. That
# allows for 24 * 365 and for 2e-9, and leaves 1000 and 0.001 as plain factors.
_BY_HAND = 0.8

_COMPARISONS = ("eq", "df", "lt", "gt", "leq", "geq")
_OF_LIKE_VALUES = ("neg", "abs", "add", "sub", "min", "max", "mean", "mod", "uniform-deviate")

Span = tuple[float, float]  # the least and the greatest logarithm, among the terms of a sum


class Analysis(NamedTuple):
    hourly: Number
    power: float  # of the hour; NaN where the units do not tell
    conversions: Span  # that turn the numbers as written into hours
    factors: Span  # the products of the bare factors below 1, and of those above


class Quantity(NamedTuple):
    number: Number  # as written
    unit: str | None = None  # of time or of rate
    analysis: Analysis | None = None  # of the arithmetic that gave it


def _analysis(value: Quantity) -> Analysis:
    if value.analysis:
        return value.analysis
    if value.unit:
        scale, power = _HOURLY[value.unit]
        return Analysis(value.number * scale, power, (math.log(scale), math.log(scale)), (0, 0))
    size = float(ieee(64).log(abs(value.number) or 1))
    return Analysis(value.number, 0, (0, 0), (min(size, 0), max(size, 0)))


def _exponents(tag: str, values: Sequence[Quantity]) -> Sequence[float] | None:
    """Of the operands, where the result's unit is a product of powers of theirs."""
    if tag in ("mul", "gamma-deviate", "div"):
        return [1] + [-1 if tag == "div" else 1] * (len(values) - 1)
    if tag == "pow" and not (values[1].unit or _analysis(values[1]).power):
        return [float(mpfr(values[1].number)), 0]
    return [0.5] if tag == "sqrt" else None


def _joined(spans: Sequence[Span], exponents: Sequence[float] | None) -> Span:
    if not exponents:
        return min(least for least, _ in spans), max(most for _, most in spans)
    ends = [(e * a, e * b) for (a, b), e in zip(spans, exponents, strict=True)]
    return sum(map(min, ends)), sum(map(max, ends))


def computed(tag: str, function: Callable[..., Number], values: Sequence[Quantity]) -> Quantity:
    """The result of an operation, or the mean of a deviate."""
    numbers, units = [value.number for value in values], {value.unit for value in values}
    is_like, exponents = tag in _OF_LIKE_VALUES, _exponents(tag, values)
    if tag == "normal-deviate" or (tag == "lognormal-deviate" and len(values) == 3):
        return values[0]._replace(number=function(*numbers))
    if is_like and len(units) == 1 and units <= _HOURLY.keys():
        return Quantity(bounded(function(*numbers)), values[0].unit)
    terms = [*map(_analysis, values)]
    hourly = [term.hourly for term in terms]
    if exponents:
        power = sum(e * term.power for term, e in zip(terms, exponents, strict=True))
    elif DERIVED in units or any(term.power for term in terms):
        powers = {term.power for term in terms if term.power or term.hourly}  # 0 is in any unit
        is_alike = len(powers) == 1 and (is_like or tag in _COMPARISONS)
        power = is_like * powers.pop() if is_alike else math.nan if any(powers) else 0
        terms = [term for term in terms if term.power] or terms
    else:
        return Quantity(bounded(function(*numbers)))
    if units <= _HOURLY.keys() and (abs(power) == 1 if is_like else len(values) == 2 and not power):
        number = bounded(function(*hourly))
        return Quantity(number, _IN_HOURS[power], Analysis(number, power, (0, 0), (0, 0)))
    number = in_hours = bounded(function(*numbers))
    if unit := DERIVED if units.intersection(_NOT_HOURLY) else None:
        try:
            in_hours = bounded(function(*hourly))
        except (ArithmeticError, ValueError):
            power = math.nan
    conversions = _joined([term.conversions for term in terms], exponents)
    factors = _joined([term.factors for term in terms], exponents)
    return Quantity(number, unit, Analysis(in_hours, power, conversions, factors))


def in_one_unit(values: Sequence[Quantity]) -> list[Number]:
    """As written, unless all but 0 state their units."""
    are_stated = all(value.unit in _HOURLY for value in values if value.number)
    return [_analysis(value).hourly if are_stated else value.number for value in values]


def stated(value: Quantity, unit: str | None, where: str = "") -> Quantity:
    """The value, for an element that says it is in this unit."""
    if unit not in _HOURLY:
        return value
    (scale, power), found = _HOURLY[unit], _analysis(value)
    written, converted = Quantity(value.number, unit), Quantity(found.hourly / scale, unit)
    if value.unit in _HOURLY:
        if found.power != power:
            raise ValueError(f"a value in {value.unit} cannot be in {unit}")
        return converted
    down, up = (round(conversion - math.log(scale), 6) for conversion in found.conversions)
    is_bare = not (value.unit or found.power)
    is_in_unit = not (down or up) and (found.power == power or math.isnan(found.power))
    if is_bare or is_in_unit or (found.power == power and written == converted):
        return written
    result = f"{where}, the arithmetic gives {shown(written.number)} as written"
    if found.power != power:
        warn(f"{result}, and that was taken, though its units do not come to {unit}")
        return written
    result += f", and {shown(converted.number)} {unit} by its units"
    if 0 < _BY_HAND * up <= found.factors[1] or 0 > _BY_HAND * down >= found.factors[0]:
        warn(
            f"{result}; the first was taken, since a factor looks like a conversion by hand. If it "
            "is none, state the unit that the arithmetic gives"
        )
        return written
    warn(f"{result}; the second was taken")
    return converted


def _is_clear(value: Quantity, power: int) -> bool:
    """Whether it has this power of the hour, and no factor that may be a conversion."""
    found, least_conversion = _analysis(value), math.log(_HOURS_A_YEAR)
    return found.power == power and max(map(abs, found.factors)) < _BY_HAND * least_conversion


def resolved(value: Quantity, power: int = 0) -> Quantity:
    """For a use that needs this power of the hour, but states no unit to settle a doubt."""
    if value.unit != DERIVED:
        return value
    if not _is_clear(value, power):
        advice = "use hours, or put the result in a parameter that states its unit"
        raise ValueError(f"arithmetic on years or fit leaves the unit unclear; {advice}")
    return Quantity(_analysis(value).hourly)


def for_law(arguments: Sequence[Argument], values: Sequence[Quantity]) -> list[Number]:
    """The arguments of a law, in hours."""
    other = next((value.unit for value in values if value.unit in _NOT_HOURLY), None)
    numbers = []
    for (name, _, power), value in zip(arguments, values, strict=True):
        if value.unit in _HOURLY and _HOURLY[value.unit][1] != power:
            raise ValueError(f"the {name} cannot be in {value.unit}")
        if other and power and value.number and not (value.unit or _is_clear(value, power)):
            advice = "give it in a parameter that states one"
            raise ValueError(f"the {name} has no unit, beside a value in {other}; {advice}")
        numbers.append(_analysis(resolved(value, power)).hourly)
    return numbers
