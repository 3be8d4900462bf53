"""The format's laws of failure, and the means of its random deviates."""

import itertools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gmpy2 import exp, expm1, log, mpfr

from npi_fast.files.reading.open_psa import periodic_tests
from npi_fast.files.reading.open_psa.arithmetic import Number, shown, total

_CERTAIN = 20  # past this logarithm of the hazard, the reliability is below any number we hold


class Range(NamedTuple):
    words: str
    holds: Callable[[Number], bool]


_ANY = Range("a number", lambda x: True)
_NOT_NEGATIVE = Range("at least 0", lambda x: x >= 0)
_POSITIVE = Range("above 0", lambda x: x > 0)
_CHANCE = Range("from 0 to 1", lambda x: 0 <= x <= 1)


class Argument(NamedTuple):
    name: str
    range: Range
    unit: str | None = None  # that the law expects


class Law(NamedTuple):
    function: Callable[..., Number]
    arguments: Sequence[Argument]

    def of(self, numbers: Sequence[Number]) -> Number:
        for (name, allowed, _), number in zip(self.arguments, numbers, strict=True):
            if not allowed.holds(number):
                raise ValueError(f"the {name} must be {allowed.words}, not {shown(number)}")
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


def _uniform(lower: Number, upper: Number) -> Number:
    if lower > upper:
        raise ValueError(f"the lower bound {shown(lower)} exceeds the upper, {shown(upper)}")
    return (lower + upper) / 2


def histogram(bounds: Sequence[Number], values: Sequence[Number]) -> Number:
    """The mean of the bins' values, each weighted by the width of its bin."""
    widths = [upper - lower for lower, upper in itertools.pairwise(bounds)]
    if min(widths) <= 0:
        raise ValueError("the bounds of the bins must rise")
    areas = (width * value for width, value in zip(widths, values, strict=True))
    return total(*areas) / (bounds[-1] - bounds[0])


_TIME = Argument("time", _NOT_NEGATIVE, "hours")
_RATE = Argument("failure rate", _NOT_NEGATIVE, "hours-1")
_REPAIR = Argument("repair rate", _NOT_NEGATIVE, "hours-1")
_PERIOD = Argument("time between tests", _POSITIVE, "hours")
_FIRST = Argument("time of the first test", _NOT_NEGATIVE, "hours")
_SHAPE = Argument("shape", _POSITIVE)
_DEVIATION = Argument("standard deviation", _NOT_NEGATIVE)
_GLM = Law(_repairable, [Argument("probability on demand", _CHANCE), _RATE, _REPAIR, _TIME])
_WEIBULL = [Argument("scale", _POSITIVE, "hours"), _SHAPE, Argument("shift", _ANY, "hours"), _TIME]
_FULL_TEST = [
    _RATE,
    Argument("failure rate under test", _NOT_NEGATIVE, "hours-1"),
    _REPAIR,
    _PERIOD,
    _FIRST,
    Argument("probability that a test causes a failure", _CHANCE),
    Argument("length of a test", _NOT_NEGATIVE, "hours"),
    Argument("availability under test", Range("0 or 1", lambda x: x in (0, 1))),
    Argument("probability of detection", _CHANCE),
    Argument("probability of a bad restart", _CHANCE),
    _TIME,
]
_ERROR_FACTOR = [
    Argument("mean", _POSITIVE),
    Argument("error factor", Range("at least 1", lambda x: x >= 1)),
    Argument("confidence level", Range("between 0 and 1", lambda x: 0 < x < 1)),
]

# For each element, its forms, which differ in their number of arguments.
LAWS = {
    "exponential": [Law(_exponential, [_RATE, _TIME]), _GLM],
    "GLM": [_GLM],
    "Weibull": [Law(_weibull, _WEIBULL)],
    "periodic-test": [
        Law(periodic_tests.with_instant_repair, [_RATE, _PERIOD, _FIRST, _TIME]),
        Law(periodic_tests.with_instant_test, [_RATE, _REPAIR, _PERIOD, _FIRST, _TIME]),
        Law(periodic_tests.in_full, _FULL_TEST),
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
