"""The values of a model's parameters and expressions, worked out without recursion.

Units of time. The format's laws are in hours, and it does not say how other units convert.

Arithmetic is done twice: on the numbers as written, and in hours, by dimensional analysis. The
second is right unless a bare number has a unit in the author's mind, or is a conversion by hand.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import gmpy2
from gmpy2 import ieee, mpfr, mpq

from npi_fast.core.arguments import show
from npi_fast.errors import warn
from npi_fast.files.reading.open_psa import operations
from npi_fast.files.reading.open_psa.elements import Element
from npi_fast.files.reading.open_psa.operations import Argument, Number, bounded, shown
from npi_fast.files.reading.open_psa.scopes import Definition, Names, in_order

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


# An error is a value until it is used, since a branch that is not taken may divide by zero.
Value = Quantity | ValueError

_CHOICES = ("ite", "switch", "and", "or")
_PAIRS = {"switch": "case", "histogram": "bin"}
_COMPUTED = frozenset([*operations.OPERATIONS, *operations.LAWS, *operations.DEVIATES, "histogram"])
_TESTS = ("test-initiating-event", "test-functional-event")
_LEAVES = ("bool", "int", "float", "parameter", "system-mission-time", *_TESTS)
_EXPRESSIONS = _COMPUTED.union(_CHOICES, _LEAVES)
_PROBLEMS = {
    ZeroDivisionError: "it divides by zero, or is infinite",
    gmpy2.DivisionByZeroError: "it divides by zero, or is infinite",
    gmpy2.OverflowResultError: "the result is too large",
    gmpy2.InvalidOperationError: "the result is not a real number",
}


class NeedsSequence(ValueError):
    """An expression has a value only along a sequence of an event tree."""


def _check_arguments(element: Element, owner: Definition) -> None:
    pair = _PAIRS.get(element.tag)
    lone = element.children[-1 if pair == "case" else 0] if pair else None
    for child in element.children:
        if pair and child is not lone:
            if child.tag != pair:
                raise child.misplaced(f"a <{pair}> in {owner}")
        elif child.tag not in _EXPRESSIONS:
            raise child.misplaced(f"an expression in {owner}")


def _chosen(tag: str, values: Sequence[Value]) -> Value:
    """The value of a choice, which looks no further than it must."""
    is_boolean = tag in ("and", "or")
    for index in range(len(values)) if is_boolean else range(0, len(values) - 1, 2):
        if isinstance(condition := values[index], ValueError):
            return condition
        if bool(resolved(condition).number) != (tag == "and"):
            return Quantity(mpq(tag == "or")) if is_boolean else values[index + 1]
    return Quantity(mpq(tag == "and")) if is_boolean else values[-1]


def _computed(tag: str, values: Sequence[Quantity]) -> Quantity:
    if tag in operations.LAWS:
        law = operations.form_of(operations.LAWS[tag], len(values))
        return Quantity(operations.bounded(law.of(*for_law(law.arguments, values))))
    if tag in operations.DEVIATES:
        return computed(tag, operations.form_of(operations.DEVIATES[tag], len(values)).of, values)
    if tag == "histogram":
        bounds = in_one_unit([values[0], *values[1::2]])
        return computed("mean", functools.partial(operations.histogram, bounds), values[2::2])
    return computed(tag, operations.OPERATIONS[tag], values)


class Values:
    """Each expression is added in its context, then `settle` is called, and then `probability`."""

    def __init__(self, names: Names, mission_time: Number) -> None:
        self._names = names
        self._mission_time = Quantity(mission_time, "hours")
        self._meant: dict[Element, Definition] = {}
        self._uses: dict[Definition, list[Definition]] = {}
        self._parameters: dict[Definition, Value] = {}
        self._leaves: dict[Element, Value] = {}
        self._literal = functools.cache(lambda tag, text: Quantity(operations.literal(tag, text)))

    def add(self, holder: Element, owner: Definition) -> None:
        """Check all in its expression that does not depend on a value, and look up the parameters."""
        used = []
        for element in holder.inside_out():
            if element.tag == "parameter":
                used.append(self._parameter(element, owner))
            elif element.tag in _LEAVES:
                self._leaves[element] = self._leaf(element, owner)
            else:
                _check_arguments(element, owner)
        if owner.kind == "parameter":
            owner.element.choice("unit", UNITS)
            self._uses[owner] = used

    def _parameter(self, element: Element, owner: Definition) -> Definition:
        if (found := self._names.find("parameter", element.name)) is None:
            missing = f"the parameter {show(element.name)}, used by {owner}, is not defined"
            raise element.fault(missing + self._names.hint("parameter", element.name))
        unit = element.choice("unit", UNITS)
        if unit and (defined := found.element.choice("unit", UNITS)) not in (unit, None):
            raise element.fault(f"{found} is in {defined}, but is used as if in {unit}")
        self._meant[element] = found
        return found

    def _leaf(self, element: Element, owner: Definition) -> Value:
        if element.tag in _TESTS:
            return element.fault(f"{element} in {owner} depends on an event tree", NeedsSequence)
        if element.tag == "bool":
            return Quantity(mpq(element.truth()))
        if element.tag == "system-mission-time":
            return stated(self._mission_time, element.choice("unit", ("hours", "years")))
        try:
            return self._literal(element.tag, element.attributes["value"].strip())
        except ValueError as error:
            raise element.fault(f"in {owner}, {error}") from None

    def settle(self) -> None:
        """Work out the parameters. A cycle is refused."""
        for parameter in in_order(self._uses):
            self._parameters[parameter] = self._value(parameter.element, parameter)

    def _value(self, expression: Element, owner: Definition) -> Value:
        done: list[Value] = []
        for element in expression.inside_out():
            if element in self._leaves:
                done.append(self._leaves[element])
            elif element in self._meant:
                done.append(self._step(element, [self._parameters[self._meant[element]]], owner))
            elif element.tag not in _PAIRS.values():  # a pair leaves both values for its parent
                count = len(element.children)
                first = len(done) - (2 * count - 1 if element.tag in _PAIRS else count)
                done[first:] = [self._step(element, done[first:], owner)]
        return done[0]

    @staticmethod
    def _step(element: Element, values: Sequence[Value], owner: Definition) -> Value:
        try:
            if element.tag in _CHOICES:
                return _chosen(element.tag, values)
            quantities = [value for value in values if isinstance(value, Quantity)]
            if len(quantities) < len(values):
                return next(value for value in values if isinstance(value, ValueError))
            if element.tag in _COMPUTED:
                return _computed(element.tag, quantities)
            unit = element.choice("unit", UNITS)
            return stated(quantities[0], unit, f"{element.place}: in {owner}")
        except (ArithmeticError, ValueError) as error:
            return element.fault(f"<{element.tag}> in {owner}: {_PROBLEMS.get(type(error), error)}")

    def probability(self, holder: Element, owner: Definition, what: str = "probability") -> Number:
        """The value of its expression, which must be from 0 to 1. `what` names it in a message."""
        if isinstance(value := self._value(expression := holder.children[0], owner), ValueError):
            raise value
        try:
            number, unit, _ = resolved(value)
        except ValueError as error:
            raise expression.fault(f"in the {what} of {owner}, {error}") from None
        if not 0 <= number <= 1:
            nearest = mpfr(number > 1)
            if operations.is_exact(number) or abs(number - nearest) > operations.ROUNDING:
                rule = f"the {what} of {owner} must be from 0 to 1"
                found = f"1 + {shown(number - 1)}" if shown(number) == "1" else shown(number)
                raise expression.fault(f"{rule}, not {found}")
            number = nearest
        if unit is not None:
            warn(f"{expression.place}: the {what} of {owner} is in {unit}, and was read as written")
        return number
