"""The numbers of expressions, and the format's operations on them.

A number is an exact rational while that stays short, and otherwise a float of many bits. So no
operation takes long, and 1 - exp(-x) keeps its digits wherever a double could show them.
"""

import functools
import operator
import re
from collections.abc import Callable
from typing import Any

import gmpy2
from gmpy2 import mpfr, mpq

from npi_fast.domain import MOST_TARGET_PLACES, read_fraction, show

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
