"""The functions of Open-PSA expressions: arithmetic, failure models, and means of random deviates.

A number is an exact rational while that stays short, and otherwise a float of many bits. So no
operation takes long, and 1 - exp(-x) keeps its digits wherever a double could show them.
"""

import functools
import itertools
import operator
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import gmpy2
import numpy as np
from gmpy2 import exp, expm1, log, mpfr, mpq
from numpy.typing import NDArray

from npi_fast.core.arguments import MOST_TARGET_PLACES, read_fraction, show

Number = Any  # mpq or mpfr

_BITS = 1280  # the least double is 2^-1074, and the rest guard its digits
_MOST_EXACT_BITS = 2**14  # also the greatest exponent, which bounds the time of a sine
ROUNDING = mpq(1, 2**1200)  # how far outside 0 to 1 rounding may take a probability
_CERTAIN = 20  # past this logarithm of the cumulative hazard, the reliability underflows
_MOST_TESTS = 10**18
_HOURS, _PER_HOUR = 1, -1  # as powers of the hour
_LITERALS = {
    "int": re.compile(r"[+-]?[0-9]+"),
    "float": re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"),
}
# The domains of arguments, in words and as a test.
_ANY = ("a number", lambda x: True)
_NOT_NEGATIVE = ("at least 0", lambda x: x >= 0)
_POSITIVE = ("above 0", lambda x: x > 0)
_PROBABILITY = ("from 0 to 1", lambda x: 0 <= x <= 1)


def working_precision() -> Any:
    """The gmpy2 context in which to evaluate expressions, whatever the caller's own is."""
    traps = {"trap_overflow": True, "trap_invalid": True, "trap_divzero": True}
    return gmpy2.context(precision=_BITS, emax=_MOST_EXACT_BITS, emin=-_MOST_EXACT_BITS, **traps)


def is_exact(number: Number) -> bool:
    return not isinstance(number, mpfr)


def _bits(number: Number) -> int:
    return int(max(number.numerator.bit_length(), number.denominator.bit_length()))


def cap_bits(number: Any) -> Number:
    """Keep a number short: a rational with too many bits is rounded to a float."""
    if not is_exact(number):
        return number
    return mpq(number) if _bits(number) <= _MOST_EXACT_BITS else mpfr(number)


def number_text(number: Number) -> str:
    return show(format(mpfr(number), ".17g")).strip("'").removesuffix(".0")


def parse_literal(tag: str, text: str) -> Number:
    if not _LITERALS[tag].fullmatch(text):
        example = "a whole number" if tag == "int" else "a number such as 0.25 or 1e-3"
        raise ValueError(f"the value of <{tag}> must be {example}, not {show(text)}")
    with suppress(ArithmeticError):
        if len(text) <= MOST_TARGET_PLACES:
            return mpq(read_fraction(text))
    raise ValueError(f"{show(text)} is past the limit of {MOST_TARGET_PLACES} decimal places")


def _fold(step: Callable[[Number, Number], Number]) -> Callable[..., Number]:
    return lambda *numbers: functools.reduce(lambda a, b: cap_bits(step(a, b)), numbers)


total = _fold(operator.add)


def _power(base: Number, exponent: Number) -> Number:
    is_rational = is_exact(base) and is_exact(exponent) and exponent.denominator == 1
    if is_rational and abs(exponent) * _bits(base) <= _MOST_EXACT_BITS:
        return base ** int(exponent)
    return mpfr(base) ** mpfr(exponent)


def _modulo(a: Number, b: Number) -> Number:
    """The remainder of a / b, with the sign of a, as in C."""
    rest = abs(mpq(a)) % abs(mpq(b)) * gmpy2.sign(a)
    return rest if is_exact(a) and is_exact(b) else mpfr(rest)


def _log10(number: Number) -> Number:
    """log10, exact at powers of ten, where a floor or a comparison would show any rounding."""
    value = gmpy2.log10(mpfr(number))
    nearest = int(gmpy2.rint(value))
    return nearest if mpq(10) ** nearest == number else value


_FUNCTIONS = "acos asin atan cos cosh exp log sin sinh sqrt tan tanh"
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(gmpy2, name) for name in _FUNCTIONS.split()},
    "pi": gmpy2.const_pi,
    "neg": operator.neg,
    "abs": abs,
    "add": total,
    "sub": _fold(operator.sub),
    "mul": _fold(operator.mul),
    "div": _fold(operator.truediv),
    "mod": _modulo,
    "pow": _power,
    "log10": _log10,
    "ceil": lambda number: -(-mpq(number) // 1),
    "floor": lambda number: mpq(number) // 1,
    "min": _fold(min),
    "max": _fold(max),
    "mean": lambda *numbers: total(*numbers) / len(numbers),
    "not": operator.not_,
    "eq": operator.eq,
    "df": operator.ne,
    "lt": operator.lt,
    "gt": operator.gt,
    "leq": operator.le,
    "geq": operator.ge,
}


class Argument(NamedTuple):
    name: str
    domain: tuple[str, Callable[[Number], bool]]
    power: int = 0  # of the hour, in the argument's unit


class BuiltIn(NamedTuple):
    """A failure model or the mean of a random deviate: its function, and its arguments."""

    function: Callable[..., Number]
    arguments: Sequence[Argument]

    def evaluate(self, *numbers: Number) -> Number:
        for (name, (words, holds), _), number in zip(self.arguments, numbers, strict=True):
            if not holds(number):
                raise ValueError(f"the {name} must be {words}, not {number_text(number)}")
        return self.function(*numbers)


def _exponential(rate: Number, time: Number) -> Number:
    return -expm1(mpfr(-rate * time))


def _glm(on_demand: Number, rate: Number, repair: Number, time: Number) -> Number:
    """The unavailability of a repairable component that may also fail on demand."""
    if not (both := rate + repair) * time:
        return on_demand
    return rate / both * _exponential(both, time) + on_demand * exp(mpfr(-both * time))


def _weibull(scale: Number, shape: Number, shift: Number, time: Number) -> Number:
    if time <= shift:
        return 0
    log_hazard = shape * log(mpfr((time - shift) / scale))
    return _exponential(exp(min(log_hazard, _CERTAIN)), 1)


def _without_repair(rate: Number, time: Number) -> tuple[Number, Number, Number]:
    """(P(working), P(failed), P(in repair) = 0) at `time`, for a constant failure `rate`."""
    return exp(mpfr(-rate * time)), _exponential(rate, time), 0


def _in_service(rate: Number, repair: Number, bad_restart: Number, time: Number) -> NDArray[Any]:
    """The transition matrix of (working, failed, in repair) over a `time` with no test.
    `rate` and `repair` are rates; `bad_restart` is the probability that a repair fails."""
    gap = abs(rate - repair)
    span = _exponential(gap, time) / gap if gap else time
    # The probability that a repair ends in this time and no failure follows, for equal rates too.
    restored = (1 - bad_restart) * repair * span * exp(mpfr(-min(rate, repair) * time))
    waiting, repaired, _ = _without_repair(repair, time)
    from_repair = restored, repaired - restored, waiting
    return np.array([_without_repair(rate, time), (0, 1, 0), from_repair], object)


def _with_instant_repair(rate: Number, period: Number, first: Number, time: Number) -> Number:
    """Unavailability at `time`, with instant repair at tests every `period` from `first` on.
    At the time of a test, it is the value just before the test."""
    since = time if time <= first else mpq(time - first) % mpq(period) or period
    return _exponential(rate, since)


def _with_instant_test(
    rate: Number, repair: Number, period: Number, first: Number, time: Number
) -> Number:
    return _periodic_test(rate, 0, repair, period, first, 0, 0, 1, 1, 0, time)


def _periodic_test(
    rate: Number,
    test_rate: Number,
    repair: Number,
    period: Number,
    first: Number,
    harm: Number,
    length: Number,
    is_available: Number,
    detection: Number,
    bad_restart: Number,
    time: Number,
) -> Number:
    """The unavailability of a periodically tested component, by a Markov chain whose states are
    working, failed unnoticed, and in repair. `harm` is the probability that a test causes a
    failure, and `bad_restart` that a restart does; `length` is a test's duration."""
    if length > period:
        raise ValueError("a test must not be longer than the time between tests")
    if time <= first:
        return _exponential(rate, time)
    count, since = divmod(mpq(time - first), mpq(period))
    if count > _MOST_TESTS:
        raise ValueError("the number of tests is past the limit of 1e18")

    def passing(span: Number) -> Number:
        return (1 - harm) * exp(mpfr(-test_rate * span))

    service = functools.partial(_in_service, rate, repair, bad_restart)
    passed, found = passing(length), (0, 1 - detection, detection)
    outcomes = np.array([(1 - bad_restart, bad_restart, 0), found, found], object)
    # A component in repair is not tested.
    test = np.array([(passed, 1 - passed, 0) @ outcomes, found, service(length)[2]], object)
    row, matrix = np.array(_without_repair(rate, first), object), test @ service(period - length)
    while count:  # the whole periods, by repeated squaring
        if count % 2:
            row = row @ matrix
        if count := count // 2:
            matrix = matrix @ matrix
    if since > length:
        return 1 - (row @ test @ service(since - length))[0]
    return 1 - row[0] * passing(since) * is_available - row[2] * service(since)[2][0]


def _uniform(lower: Number, upper: Number) -> Number:
    if lower > upper:
        bounds = f"{number_text(lower)} exceeds the upper, {number_text(upper)}"
        raise ValueError(f"the lower bound {bounds}")
    return (lower + upper) / 2


def histogram_mean(bounds: Sequence[Number], *values: Number) -> Number:
    """The mean of a histogram's values, each weighted by the width of its bin."""
    widths = [upper - lower for lower, upper in itertools.pairwise(bounds)]
    if min(widths) <= 0:
        raise ValueError("the bounds of the bins must rise")
    areas = (width * value for width, value in zip(widths, values, strict=True))
    return total(*areas) / (bounds[-1] - bounds[0])


_TIME = Argument("time", _NOT_NEGATIVE, _HOURS)
_RATE = Argument("failure rate", _NOT_NEGATIVE, _PER_HOUR)
_REPAIR = Argument("repair rate", _NOT_NEGATIVE, _PER_HOUR)
_PERIOD = Argument("time between tests", _POSITIVE, _HOURS)
_FIRST = Argument("time of the first test", _NOT_NEGATIVE, _HOURS)
_SHAPE = Argument("shape", _POSITIVE)
_NORMAL = [Argument("mean", _ANY), Argument("standard deviation", _NOT_NEGATIVE)]
_GLM = BuiltIn(_glm, [Argument("probability on demand", _PROBABILITY), _RATE, _REPAIR, _TIME])
_WEIBULL = [Argument("scale", _POSITIVE, _HOURS), _SHAPE, Argument("shift", _ANY, _HOURS), _TIME]
_FULL_TEST = [
    _RATE,
    Argument("failure rate under test", _NOT_NEGATIVE, _PER_HOUR),
    _REPAIR,
    _PERIOD,
    _FIRST,
    Argument("probability that a test causes a failure", _PROBABILITY),
    Argument("length of a test", _NOT_NEGATIVE, _HOURS),
    Argument("availability under test", ("0 or 1", lambda x: x in (0, 1))),
    Argument("probability of detection", _PROBABILITY),
    Argument("probability of a bad restart", _PROBABILITY),
    _TIME,
]
_ERROR_FACTOR = [
    Argument("mean", _POSITIVE),
    Argument("error factor", ("at least 1", lambda x: x >= 1)),
    Argument("confidence level", ("between 0 and 1", lambda x: 0 < x < 1)),
]

# For each tag, its forms, which differ in their number of arguments.
FAILURE_MODELS = {
    "exponential": [BuiltIn(_exponential, [_RATE, _TIME]), _GLM],
    "GLM": [_GLM],
    "Weibull": [BuiltIn(_weibull, _WEIBULL)],
    "periodic-test": [
        BuiltIn(_with_instant_repair, [_RATE, _PERIOD, _FIRST, _TIME]),
        BuiltIn(_with_instant_test, [_RATE, _REPAIR, _PERIOD, _FIRST, _TIME]),
        BuiltIn(_periodic_test, _FULL_TEST),
    ],
}
DEVIATES = {
    "uniform-deviate": [BuiltIn(_uniform, [Argument("bound", _ANY)] * 2)],
    "normal-deviate": [BuiltIn(lambda mean, _: mean, _NORMAL)],
    "lognormal-deviate": [
        BuiltIn(lambda mu, sigma: exp(mpfr(mu + sigma**2 / 2)), _NORMAL),
        BuiltIn(lambda mean, *_: mean, _ERROR_FACTOR),
    ],
    "gamma-deviate": [BuiltIn(operator.mul, [_SHAPE, Argument("scale", _POSITIVE)])],
    "beta-deviate": [BuiltIn(lambda a, b: a / (a + b), [_SHAPE, _SHAPE])],
}
