"""Evaluating the parameters and expressions of an Open-PSA model, with their units of time.

The format's failure models are in hours, and it does not say how other units convert. So arithmetic
is done twice: on the numbers as written, and in hours, by dimensional analysis. The second is right
unless a bare number has a unit in the author's mind, or is a conversion by hand.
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
from npi_fast.files.reading.open_psa.operations import Argument, Number, cap_bits, number_text
from npi_fast.files.reading.open_psa.scopes import Definition, SymbolTable, topological_order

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
_UNITS = ("bool", "int", "float", "demands", *_HOURLY)
_DERIVED = "years or fit"  # the unit of arithmetic on those, until a parameter states one
_NOT_HOURLY = ("years", "years-1", "fit", _DERIVED)
# Bare factors that make up this share of a conversion's logarithm are taken for one by hand. That
# allows for 24 * 365 and for 2e-9, and leaves 1000 and 0.001 as plain factors.
_BY_HAND = 0.8

_COMPARISONS = ("eq", "df", "lt", "gt", "leq", "geq")
_OF_LIKE_VALUES = ("neg", "abs", "add", "sub", "min", "max", "mean", "mod", "uniform-deviate")
_CHOICES = ("ite", "switch", "and", "or")
_PAIRS = {"switch": "case", "histogram": "bin"}
_FUNCTIONS = {*operations.OPERATIONS, *operations.FAILURE_MODELS, *operations.DEVIATES, "histogram"}
_EVENT_TREE_TESTS = ("test-initiating-event", "test-functional-event")
_LEAVES = ("bool", "int", "float", "parameter", "system-mission-time", *_EVENT_TREE_TESTS)
_EXPRESSIONS = _FUNCTIONS.union(_CHOICES, _LEAVES)
_PROBLEMS = {
    ZeroDivisionError: "it divides by zero, or is infinite",
    gmpy2.DivisionByZeroError: "it divides by zero, or is infinite",
    gmpy2.OverflowResultError: "the result is too large",
    gmpy2.InvalidOperationError: "the result is not a real number",
}

_Span = tuple[float, float]  # the least and the greatest logarithm, among the terms of a sum


class _UnitAnalysis(NamedTuple):
    """An expression's value with all times in hours, and the evidence on whether that is right."""

    hourly: Number  # the value, with every time in hours
    power: float  # of the hour; NaN where the units do not tell
    conversions: _Span = (0, 0)  # that turn the numbers as written into hours
    factors: _Span = (0, 0)  # the products of the bare factors below 1, and of those above


class _Measure(NamedTuple):
    number: Number  # as written
    unit: str | None = None  # of time or of rate
    analysis: _UnitAnalysis | None = None  # of the arithmetic that gave it


# An error is a value until it is used, since a branch that is not taken may divide by zero.
_Value = _Measure | ValueError


def _analyse(value: _Measure) -> _UnitAnalysis:
    if value.analysis:
        return value.analysis
    if value.unit:
        scale, power = _HOURLY[value.unit]
        return _UnitAnalysis(value.number * scale, power, (math.log(scale), math.log(scale)))
    size = float(ieee(64).log(abs(value.number) or 1))
    return _UnitAnalysis(value.number, 0, (0, 0), (min(size, 0), max(size, 0)))


def _exponents(tag: str, values: Sequence[_Measure]) -> Sequence[float] | None:
    """The power to which operation `tag` raises each operand: [1, -1] for div; None for a sum."""
    if tag in ("mul", "gamma-deviate", "div"):
        return [1] + [-1 if tag == "div" else 1] * (len(values) - 1)
    if tag == "pow" and not (values[1].unit or _analyse(values[1]).power):
        return [float(mpfr(values[1].number)), 0]
    return [0.5] if tag == "sqrt" else None


def _combine_spans(spans: Sequence[_Span], exponents: Sequence[float] | None) -> _Span:
    if not exponents:
        return min(least for least, _ in spans), max(most for _, most in spans)
    ends = [(e * a, e * b) for (a, b), e in zip(spans, exponents, strict=True)]
    return sum(map(min, ends)), sum(map(max, ends))


def _with_units(tag: str, function: Callable[..., Number], values: Sequence[_Measure]) -> _Measure:
    """Apply `function`, the operation named `tag`, to `values`, and derive the result's unit."""
    numbers, units = [value.number for value in values], {value.unit for value in values}
    is_like, exponents = tag in _OF_LIKE_VALUES, _exponents(tag, values)
    if tag == "normal-deviate" or (tag == "lognormal-deviate" and len(values) == 3):
        return values[0]._replace(number=function(*numbers))
    if is_like and len(units) == 1 and units <= _HOURLY.keys():
        return _Measure(cap_bits(function(*numbers)), values[0].unit)
    terms = [*map(_analyse, values)]
    hourly = [term.hourly for term in terms]
    if exponents:
        power = sum(e * term.power for term, e in zip(terms, exponents, strict=True))
    elif _DERIVED in units or any(term.power for term in terms):
        powers = {term.power for term in terms if term.power or term.hourly}  # 0 is in any unit
        is_alike = len(powers) == 1 and (is_like or tag in _COMPARISONS)
        power = is_like * powers.pop() if is_alike else math.nan if any(powers) else 0
        terms = [term for term in terms if term.power] or terms
    else:
        return _Measure(cap_bits(function(*numbers)))
    if units <= _HOURLY.keys() and (abs(power) == 1 if is_like else len(values) == 2 and not power):
        number = cap_bits(function(*hourly))
        return _Measure(number, _IN_HOURS[power], _UnitAnalysis(number, power))
    number = in_hours = cap_bits(function(*numbers))
    if unit := _DERIVED if units.intersection(_NOT_HOURLY) else None:
        try:
            in_hours = cap_bits(function(*hourly))
        except (ArithmeticError, ValueError):
            power = math.nan
    conversions = _combine_spans([term.conversions for term in terms], exponents)
    factors = _combine_spans([term.factors for term in terms], exponents)
    return _Measure(number, unit, _UnitAnalysis(in_hours, power, conversions, factors))


def _in_stated_unit(value: _Measure, unit: str | None, where: str = "") -> _Measure:
    """Express a value in the `unit` that the XML declares, warning if the conversion is unsure."""
    if unit not in _HOURLY:
        return value
    (scale, power), found = _HOURLY[unit], _analyse(value)
    written, converted = _Measure(value.number, unit), _Measure(found.hourly / scale, unit)
    if value.unit in _HOURLY:
        if found.power != power:
            raise ValueError(f"a value in {value.unit} cannot be in {unit}")
        return converted
    down, up = (round(conversion - math.log(scale), 6) for conversion in found.conversions)
    is_bare = not (value.unit or found.power)
    is_in_unit = not (down or up) and (found.power == power or math.isnan(found.power))
    if is_bare or is_in_unit or (found.power == power and written == converted):
        return written
    result = f"{where}, the arithmetic gives {number_text(written.number)} as written"
    if found.power != power:
        warn(f"{result}, and that was taken, though its units do not come to {unit}")
        return written
    result += f", and {number_text(converted.number)} {unit} by its units"
    if 0 < _BY_HAND * up <= found.factors[1] or 0 > _BY_HAND * down >= found.factors[0]:
        cause = "a factor looks like a conversion by hand"
        advice = "If it is none, state the unit that the arithmetic gives"
        warn(f"{result}; the first was taken, since {cause}. {advice}")
        return written
    warn(f"{result}; the second was taken")
    return converted


def _has_clear_unit(value: _Measure, power: int) -> bool:
    """Whether a value's unit is hours**power, and no plain factor in it is so far from 1 that it
    may be the author's own conversion of units, such as 8760."""
    found, least_conversion = _analyse(value), math.log(_HOURS_A_YEAR)
    return found.power == power and max(map(abs, found.factors)) < _BY_HAND * least_conversion


def _resolve_unit(value: _Measure, power: int = 0) -> _Measure:
    """The value, in hours**power if computed from years or FIT; an unclear unit is an error."""
    if value.unit != _DERIVED:
        return value
    if not _has_clear_unit(value, power):
        advice = "use hours, or put the result in a parameter that states its unit"
        raise ValueError(f"arithmetic on years or fit leaves the unit unclear; {advice}")
    return _Measure(_analyse(value).hourly)


def _arguments_in_hours(arguments: Sequence[Argument], values: Sequence[_Measure]) -> list[Number]:
    """The values of a failure model's arguments, with times in hours and rates per hour."""
    other = next((value.unit for value in values if value.unit in _NOT_HOURLY), None)
    numbers = []
    for (name, _, power), value in zip(arguments, values, strict=True):
        if value.unit in _HOURLY and _HOURLY[value.unit][1] != power:
            raise ValueError(f"the {name} cannot be in {value.unit}")
        if other and power and value.number and not (value.unit or _has_clear_unit(value, power)):
            advice = "give it in a parameter that states one"
            raise ValueError(f"the {name} has no unit, beside a value in {other}; {advice}")
        numbers.append(_analyse(_resolve_unit(value, power)).hourly)
    return numbers


class EventTreeError(ValueError):
    """An expression has a value only along a sequence of an event tree, and those are not read."""


def _check_arguments(element: Element, owner: Definition) -> None:
    pair = _PAIRS.get(element.tag)
    lone = element.children[-1 if pair == "case" else 0] if pair else None
    for child in element.children:
        if pair and child is not lone:
            if child.tag != pair:
                raise child.misplaced(f"a <{pair}> in {owner}")
        elif child.tag not in _EXPRESSIONS:
            raise child.misplaced(f"an expression in {owner}")


def _choose(tag: str, values: Sequence[_Value]) -> _Value:
    """The value of <ite>, <switch>, <and> or <or>; errors in operands not needed are ignored."""
    is_boolean = tag in ("and", "or")
    for index in range(len(values)) if is_boolean else range(0, len(values) - 1, 2):
        if isinstance(condition := values[index], ValueError):
            return condition
        if bool(_resolve_unit(condition).number) != (tag == "and"):
            return _Measure(mpq(tag == "or")) if is_boolean else values[index + 1]
    return _Measure(mpq(tag == "and")) if is_boolean else values[-1]


def _call(tag: str, values: Sequence[_Measure]) -> _Measure:
    """Apply the Open-PSA function `tag`: a failure model, a distribution's mean or arithmetic."""
    if forms := operations.FAILURE_MODELS.get(tag) or operations.DEVIATES.get(tag):
        by_count = {len(form.arguments): form for form in forms}
        if (form := by_count.get(len(values))) is None:
            counts = " or ".join(map(str, by_count))
            raise ValueError(f"there are {len(values)} arguments, but there must be {counts}")
        if tag in operations.DEVIATES:
            return _with_units(tag, form.evaluate, values)
        return _Measure(cap_bits(form.evaluate(*_arguments_in_hours(form.arguments, values))))
    if tag == "histogram":  # its bounds are taken as written, unless all but 0 state their units
        bounds = [values[0], *values[1::2]]
        have_units = all(bound.unit in _HOURLY for bound in bounds if bound.number)
        numbers = [_analyse(bound).hourly if have_units else bound.number for bound in bounds]
        mean = functools.partial(operations.histogram_mean, numbers)
        return _with_units("mean", mean, values[2::2])
    return _with_units(tag, operations.OPERATIONS[tag], values)


def _evaluate_element(element: Element, values: Sequence[_Value], owner: Definition) -> _Value:
    try:
        if element.tag in _CHOICES:
            return _choose(element.tag, values)
        measures = [value for value in values if isinstance(value, _Measure)]
        if len(measures) < len(values):
            return next(value for value in values if isinstance(value, ValueError))
        if element.tag in _FUNCTIONS:
            return _call(element.tag, measures)
        unit = element.choice("unit", _UNITS)
        return _in_stated_unit(measures[0], unit, f"{element.place}: in {owner}")
    except (ArithmeticError, ValueError) as error:
        return element.fault(f"<{element.tag}> in {owner}: {_PROBLEMS.get(type(error), error)}")


class ExpressionEvaluator:
    """Evaluates a model's expressions: `add` each, `evaluate_parameters`, then `probability`."""

    def __init__(self, symbols: SymbolTable, mission_time: Number) -> None:
        self._symbols, self._mission_time = symbols, _Measure(mission_time, "hours")
        self._uses: dict[Definition, list[Definition]] = {}
        self._references: dict[Element, Element] = {}  # from a <parameter> to its definition
        self._values: dict[Element, _Value] = {}  # of constants, and of parameters' definitions
        self._literal = functools.cache(lambda *x: _Measure(operations.parse_literal(*x)))

    def add(self, holder: Element, owner: Definition) -> None:
        """Check the expression inside the XML element `holder`, and resolve its parameter names."""
        used = []
        for element in holder.post_order():
            if element.tag == "parameter":
                used.append(self._find_parameter(element, owner))
            elif element.tag in _LEAVES:
                self._values[element] = self._constant(element, owner)
            else:
                _check_arguments(element, owner)
        if owner.kind == "parameter":
            owner.element.choice("unit", _UNITS)
            self._uses[owner] = used

    def _find_parameter(self, element: Element, owner: Definition) -> Definition:
        if (found := self._symbols.find("parameter", element.name)) is None:
            missing = f"the parameter {show(element.name)}, used by {owner}, is not defined"
            raise element.fault(missing + self._symbols.hint("parameter", element.name))
        unit = element.choice("unit", _UNITS)
        if unit and (defined := found.element.choice("unit", _UNITS)) not in (unit, None):
            raise element.fault(f"{found} is in {defined}, but is used as if in {unit}")
        self._references[element] = found.element
        return found

    def _constant(self, element: Element, owner: Definition) -> _Value:
        if element.tag in _EVENT_TREE_TESTS:
            return element.fault(f"{element} in {owner} depends on an event tree", EventTreeError)
        if element.tag == "bool":
            return _Measure(mpq(element.boolean()))
        if element.tag == "system-mission-time":
            return _in_stated_unit(self._mission_time, element.choice("unit", ("hours", "years")))
        try:
            return self._literal(element.tag, element.attributes["value"].strip())
        except ValueError as error:
            raise element.fault(f"in {owner}, {error}") from None

    def evaluate_parameters(self) -> None:
        for parameter in topological_order(self._uses):
            self._values[parameter.element] = self._evaluate(parameter.element, parameter)

    def _evaluate(self, expression: Element, owner: Definition) -> _Value:
        stack: list[_Value] = []  # in place of recursion, which a deep expression would overflow
        for element in expression.post_order():
            if element in self._values:
                stack.append(self._values[element])
            elif element in self._references:
                value = self._values[self._references[element]]
                stack.append(_evaluate_element(element, [value], owner))
            elif element.tag not in _PAIRS.values():  # a pair leaves both values for its parent
                count = len(element.children)
                first = len(stack) - (2 * count - 1 if element.tag in _PAIRS else count)
                stack[first:] = [_evaluate_element(element, stack[first:], owner)]
        return stack[0]

    def probability(self, holder: Element, owner: Definition, what: str = "probability") -> Number:
        """Evaluate the expression inside `holder` as a probability, which errors call `what`."""
        expression = holder.children[0]
        if isinstance(value := self._evaluate(expression, owner), ValueError):
            raise value
        try:
            number, unit, _ = _resolve_unit(value)
        except ValueError as error:
            raise expression.fault(f"in the {what} of {owner}, {error}") from None
        if not 0 <= number <= 1:
            nearest = mpfr(number > 1)
            if operations.is_exact(number) or abs(number - nearest) > operations.ROUNDING:
                if (found := number_text(number)) == "1":
                    found = f"1 + {number_text(number - 1)}"
                raise expression.fault(f"the {what} of {owner} must be from 0 to 1, not {found}")
            number = nearest
        if unit is not None:
            warn(f"{expression.place}: the {what} of {owner} is in {unit}, and was read as written")
        return number
