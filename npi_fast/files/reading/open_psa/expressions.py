"""The values of a model's parameters and expressions, worked out without recursion."""

import functools
from collections.abc import Sequence

import gmpy2
from gmpy2 import mpfr, mpq

from npi_fast.domain import show
from npi_fast.errors import warn
from npi_fast.files.reading.open_psa import arithmetic, laws, units
from npi_fast.files.reading.open_psa.arithmetic import Number, shown
from npi_fast.files.reading.open_psa.elements import Element
from npi_fast.files.reading.open_psa.names import Definition, Names, in_order
from npi_fast.files.reading.open_psa.units import Quantity

# An error is a value until it is used, since a branch that is not taken may divide by zero.
Value = Quantity | ValueError

_CHOICES = ("ite", "switch", "and", "or")
_PAIRS = {"switch": "case", "histogram": "bin"}
_COMPUTED = frozenset([*arithmetic.OPERATIONS, *laws.LAWS, *laws.DEVIATES, "histogram"])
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
        if bool(units.resolved(condition).number) != (tag == "and"):
            return Quantity(mpq(tag == "or")) if is_boolean else values[index + 1]
    return Quantity(mpq(tag == "and")) if is_boolean else values[-1]


def _computed(tag: str, values: Sequence[Quantity]) -> Quantity:
    if tag in laws.LAWS:
        law = laws.form_of(laws.LAWS[tag], len(values))
        return Quantity(arithmetic.bounded(law.of(*units.for_law(law.arguments, values))))
    if tag in laws.DEVIATES:
        return units.computed(tag, laws.form_of(laws.DEVIATES[tag], len(values)).of, values)
    if tag == "histogram":
        bounds = units.in_one_unit([values[0], *values[1::2]])
        return units.computed("mean", functools.partial(laws.histogram, bounds), values[2::2])
    return units.computed(tag, arithmetic.OPERATIONS[tag], values)


class Values:
    """Each expression is added in its context, then `settle` is called, and then `probability`."""

    def __init__(self, names: Names, mission_time: Number) -> None:
        self._names = names
        self._mission_time = Quantity(mission_time, "hours")
        self._meant: dict[Element, Definition] = {}
        self._uses: dict[Definition, list[Definition]] = {}
        self._parameters: dict[Definition, Value] = {}
        self._leaves: dict[Element, Value] = {}
        self._literal = functools.cache(lambda tag, text: Quantity(arithmetic.literal(tag, text)))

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
            owner.element.choice("unit", units.UNITS)
            self._uses[owner] = used

    def _parameter(self, element: Element, owner: Definition) -> Definition:
        if (found := self._names.find("parameter", element.name)) is None:
            missing = f"the parameter {show(element.name)}, used by {owner}, is not defined"
            raise element.fault(missing + self._names.hint("parameter", element.name))
        unit = element.choice("unit", units.UNITS)
        if unit and (defined := found.element.choice("unit", units.UNITS)) not in (unit, None):
            raise element.fault(f"{found} is in {defined}, but is used as if in {unit}")
        self._meant[element] = found
        return found

    def _leaf(self, element: Element, owner: Definition) -> Value:
        if element.tag in _TESTS:
            return element.fault(f"{element} in {owner} depends on an event tree", NeedsSequence)
        if element.tag == "bool":
            return Quantity(mpq(element.truth()))
        if element.tag == "system-mission-time":
            return units.stated(self._mission_time, element.choice("unit", ("hours", "years")))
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
            unit = element.choice("unit", units.UNITS)
            return units.stated(quantities[0], unit, f"{element.place}: in {owner}")
        except (ArithmeticError, ValueError) as error:
            return element.fault(f"<{element.tag}> in {owner}: {_PROBLEMS.get(type(error), error)}")

    def probability(self, holder: Element, owner: Definition, what: str = "probability") -> Number:
        """The value of its expression, which must be from 0 to 1. `what` names it in a message."""
        if isinstance(value := self._value(expression := holder.children[0], owner), ValueError):
            raise value
        try:
            number, unit, _ = units.resolved(value)
        except ValueError as error:
            raise expression.fault(f"in the {what} of {owner}, {error}") from None
        if not 0 <= number <= 1:
            nearest = mpfr(number > 1)
            if arithmetic.is_exact(number) or abs(number - nearest) > arithmetic.ROUNDING:
                rule = f"the {what} of {owner} must be from 0 to 1"
                found = f"1 + {shown(number - 1)}" if shown(number) == "1" else shown(number)
                raise expression.fault(f"{rule}, not {found}")
            number = nearest
        if unit is not None:
            warn(f"{expression.place}: the {what} of {owner} is in {unit}, and was read as written")
        return number
