"""The numbers of expressions, and the format's operations on them.

A number is an exact rational while that stays short, and otherwise a float of many bits. So no
operation takes long, and 1 - exp(-x) keeps its digits wherever a double could show them.

The format's laws of failure, and the means of its random deviates.
"""

import functools
import itertools
import operator
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gmpy2
from gmpy2 import exp, expm1, log, mpfr, mpq

from npi_fast.core.arguments import MOST_TARGET_PLACES, read_fraction, show

Number = Any  # mpq or mpfr

_BITS = 1280  # the least double is 2^-1074, and the rest guard its digits
_MOST_EXACT_BITS = 2**14  # also the greatest exponent, which bounds the time of a sine
ROUNDING = mpq(1, 2**1200)

_LITERALS = {
    "int": re.compile(r"[+-]?[0-9]+"),
    "float": re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"),
}


def working_precision() -> Any:
    """A context for all arithmetic here, whatever the caller's own is."""
    return gmpy2.context(
        precision=_BITS,
        emax=_MOST_EXACT_BITS,
        emin=-_MOST_EXACT_BITS,
        trap_overflow=True,
        trap_invalid=True,
        trap_divzero=True,
    )


def is_exact(number: Number) -> bool:
    return not isinstance(number, mpfr)


def _bits(number: Number) -> int:
    return int(max(number.numerator.bit_length(), number.denominator.bit_length()))


def bounded(number: Any) -> Number:
    if not is_exact(number):
        return number
    return mpq(number) if _bits(number) <= _MOST_EXACT_BITS else mpfr(number)


def shown(number: Number) -> str:
    return show(format(mpfr(number), ".17g")).strip("'").removesuffix(".0")


def literal(tag: str, text: str) -> Number:
    if not _LITERALS[tag].fullmatch(text):
        example = "a whole number" if tag == "int" else "a number such as 0.25 or 1e-3"
        raise ValueError(f"the value of <{tag}> must be {example}, not {show(text)}")
    try:
        if len(text) <= MOST_TARGET_PLACES:
            return mpq(read_fraction(text))
    except ArithmeticError:
        pass
    raise ValueError(f"{show(text)} is past the limit of {MOST_TARGET_PLACES} decimal places")


def _folding(step: Callable[[Number, Number], Number]) -> Callable[..., Number]:
    return lambda *numbers: functools.reduce(lambda a, b: bounded(step(a, b)), numbers)


total = _folding(operator.add)


def _power(base: Number, exponent: Number) -> Number:
    is_rational = is_exact(base) and is_exact(exponent) and exponent.denominator == 1
    if is_rational and abs(exponent) * _bits(base) <= _MOST_EXACT_BITS:
        return base ** int(exponent)
    return mpfr(base) ** mpfr(exponent)


def _modulo(a: Number, b: Number) -> Number:
    """With the sign of a, as in C."""
    rest = abs(mpq(a)) % abs(mpq(b)) * gmpy2.sign(a)
    return rest if is_exact(a) and is_exact(b) else mpfr(rest)


def _log10(number: Number) -> Number:
    """Exact at a power of ten, where a floor or a comparison would show any rounding."""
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
    "sub": _folding(operator.sub),
    "mul": _folding(operator.mul),
    "div": _folding(operator.truediv),
    "mod": _modulo,
    "pow": _power,
    "log10": _log10,
    "ceil": lambda number: -(-mpq(number) // 1),
    "floor": lambda number: mpq(number) // 1,
    "min": _folding(min),
    "max": _folding(max),
    "mean": lambda *numbers: total(*numbers) / len(numbers),
    "not": operator.not_,
    "eq": operator.eq,
    "df": operator.ne,
    "lt": operator.lt,
    "gt": operator.gt,
    "leq": operator.le,
    "geq": operator.ge,
}


_CERTAIN = 20  # past this logarithm of the hazard, the reliability is below any number we hold
_MOST_TESTS = 10**18

# A row holds the chances to be working, failed and in repair. A matrix has one for each start.
Row = Sequence[Number]
Matrix = Sequence[Row]

_ANY = ("a number", lambda x: True)
_NOT_NEGATIVE = ("at least 0", lambda x: x >= 0)
_POSITIVE = ("above 0", lambda x: x > 0)
_CHANCE = ("from 0 to 1", lambda x: 0 <= x <= 1)


class Argument(NamedTuple):
    name: str
    range: tuple[str, Callable[[Number], bool]]  # in words, and as a test
    power: int = 0  # of the hour, in the unit that the law expects


class Law(NamedTuple):
    function: Callable[..., Number]
    arguments: Sequence[Argument]

    def of(self, *numbers: Number) -> Number:
        for (name, (words, holds), _), number in zip(self.arguments, numbers, strict=True):
            if not holds(number):
                raise ValueError(f"the {name} must be {words}, not {shown(number)}")
        return self.function(*numbers)


def _exponential(rate: Number, time: Number) -> Number:
    return -expm1(mpfr(-rate * time))


def _repairable(on_demand: Number, rate: Number, repair: Number, time: Number) -> Number:
    if not (both := rate + repair) * time:
        return on_demand
    return rate / both * _exponential(both, time) + on_demand * exp(mpfr(-both * time))


def _weibull(scale: Number, shape: Number, shift: Number, time: Number) -> Number:
    if time <= shift:
        return 0
    log_hazard = shape * log(mpfr((time - shift) / scale))
    return _exponential(exp(min(log_hazard, _CERTAIN)), 1)


def _moved(row: Row, matrix: Matrix) -> Row:
    return [row[0] * a + row[1] * b + row[2] * c for a, b, c in zip(*matrix, strict=True)]


def _then(first: Matrix, second: Matrix) -> Matrix:
    return [_moved(row, second) for row in first]


def _repeated(row: Row, matrix: Matrix, count: int) -> Row:
    while count:
        if count % 2:
            row = _moved(row, matrix)
        matrix, count = _then(matrix, matrix), count // 2
    return row


def _unrepaired(rate: Number, time: Number) -> Row:
    return exp(mpfr(-rate * time)), _exponential(rate, time), 0


def _in_service(rate: Number, repair: Number, bad_restart: Number, time: Number) -> Matrix:
    # The chance that a repair ends in this time and no failure follows, for equal rates too.
    gap = abs(rate - repair)
    span = _exponential(gap, time) / gap if gap else time
    restored = (1 - bad_restart) * repair * span * exp(mpfr(-min(rate, repair) * time))
    waiting, repaired, _ = _unrepaired(repair, time)
    return _unrepaired(rate, time), (0, 1, 0), (restored, repaired - restored, waiting)


def _periods(period: Number, first: Number, time: Number) -> tuple[int, Number]:
    """The number of whole periods since the first test, and the time since the latest."""
    count, rest = divmod(mpq(time - first), mpq(period))
    return int(count), rest


def _with_instant_repair(rate: Number, period: Number, first: Number, time: Number) -> Number:
    """At the very time of a test, this is the value just before it."""
    since = time if time <= first else _periods(period, first, time)[1] or period
    return _unrepaired(rate, since)[1]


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
    """The unavailability. A component is working, failed unnoticed, or in repair, and each phase
    moves it by a matrix of chances. A power of one period's matrix gives any number of periods."""
    if length > period:
        raise ValueError("a test must not be longer than the time between tests")
    if time <= first:
        return _unrepaired(rate, time)[1]
    count, since = _periods(period, first, time)
    if count > _MOST_TESTS:
        raise ValueError("the number of tests is past the limit of 1e18")

    def passing(span: Number) -> Number:
        return (1 - harm) * _unrepaired(test_rate, span)[0]

    service = functools.partial(_in_service, rate, repair, bad_restart)
    passed, found = passing(length), (0, 1 - detection, detection)
    restarted = (1 - bad_restart, bad_restart, 0)
    tested = _moved((passed, 1 - passed, 0), (restarted, found, found))
    test = tested, found, service(length)[2]  # one in repair is not tested
    row = _repeated(_unrepaired(rate, first), _then(test, service(period - length)), count)
    if since > length:
        return 1 - _moved(_moved(row, test), service(since - length))[0]
    return 1 - row[0] * passing(since) * is_available - row[2] * service(since)[2][0]


def _uniform(lower: Number, upper: Number) -> Number:
    if lower > upper:
        raise ValueError(f"the lower bound {shown(lower)} exceeds the upper, {shown(upper)}")
    return (lower + upper) / 2


def histogram(bounds: Sequence[Number], *values: Number) -> Number:
    """The mean of the bins' values, each weighted by the width of its bin."""
    widths = [upper - lower for lower, upper in itertools.pairwise(bounds)]
    if min(widths) <= 0:
        raise ValueError("the bounds of the bins must rise")
    areas = (width * value for width, value in zip(widths, values, strict=True))
    return total(*areas) / (bounds[-1] - bounds[0])


_HOURS, _PER_HOUR = 1, -1
_TIME = Argument("time", _NOT_NEGATIVE, _HOURS)
_RATE = Argument("failure rate", _NOT_NEGATIVE, _PER_HOUR)
_REPAIR = Argument("repair rate", _NOT_NEGATIVE, _PER_HOUR)
_PERIOD = Argument("time between tests", _POSITIVE, _HOURS)
_FIRST = Argument("time of the first test", _NOT_NEGATIVE, _HOURS)
_SHAPE = Argument("shape", _POSITIVE)
_DEVIATION = Argument("standard deviation", _NOT_NEGATIVE)
_GLM = Law(_repairable, [Argument("probability on demand", _CHANCE), _RATE, _REPAIR, _TIME])
_WEIBULL = [Argument("scale", _POSITIVE, _HOURS), _SHAPE, Argument("shift", _ANY, _HOURS), _TIME]
_FULL_TEST = [
    _RATE,
    Argument("failure rate under test", _NOT_NEGATIVE, _PER_HOUR),
    _REPAIR,
    _PERIOD,
    _FIRST,
    Argument("probability that a test causes a failure", _CHANCE),
    Argument("length of a test", _NOT_NEGATIVE, _HOURS),
    Argument("availability under test", ("0 or 1", lambda x: x in (0, 1))),
    Argument("probability of detection", _CHANCE),
    Argument("probability of a bad restart", _CHANCE),
    _TIME,
]
_ERROR_FACTOR = [
    Argument("mean", _POSITIVE),
    Argument("error factor", ("at least 1", lambda x: x >= 1)),
    Argument("confidence level", ("between 0 and 1", lambda x: 0 < x < 1)),
]

# For each element, its forms, which differ in their number of arguments.
LAWS = {
    "exponential": [Law(_exponential, [_RATE, _TIME]), _GLM],
    "GLM": [_GLM],
    "Weibull": [Law(_weibull, _WEIBULL)],
    "periodic-test": [
        Law(_with_instant_repair, [_RATE, _PERIOD, _FIRST, _TIME]),
        Law(_with_instant_test, [_RATE, _REPAIR, _PERIOD, _FIRST, _TIME]),
        Law(_periodic_test, _FULL_TEST),
    ],
}
DEVIATES = {
    "uniform-deviate": [Law(_uniform, [Argument("bound", _ANY)] * 2)],
    "normal-deviate": [Law(lambda mean, _: mean, [Argument("mean", _ANY), _DEVIATION])],
    "lognormal-deviate": [
        Law(lambda mu, sigma: exp(mpfr(mu + sigma**2 / 2)), [Argument("mean", _ANY), _DEVIATION]),
        Law(lambda mean, *_: mean, _ERROR_FACTOR),
    ],
    "gamma-deviate": [Law(operator.mul, [_SHAPE, Argument("scale", _POSITIVE)])],
    "beta-deviate": [Law(lambda a, b: a / (a + b), [_SHAPE, _SHAPE])],
}


def form_of(forms: Sequence[Law], count: int) -> Law:
    for law in forms:
        if len(law.arguments) == count:
            return law
    counts = " or ".join(str(len(law.arguments)) for law in forms)
    raise ValueError(f"there are {count} arguments, but there must be {counts}")
