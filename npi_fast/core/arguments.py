"""Checks of scalar arguments, such as counts and targets, and the messages for bad ones.

Array code finds its first bad element and hands it here, so each message exists once. This module
loads neither NumPy nor Numba, which keeps a small command quick.
"""

import contextlib
import math
import numbers
import operator
import sys
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Any

from npi_fast.errors import ArgumentTypeError

LARGEST_COUNT = 10**15
_LARGEST_PRIOR = 1e100  # the kernel squares products of a shape and a count
# Reading 1e-999999999 as a fraction would take minutes and gigabytes.
MOST_TARGET_PLACES = 4000

_MOST_LISTED = 8
_MISSING = (("pandas", "NA"), ("pandas", "NaT"), ("numpy.ma", "masked"))

Index = tuple[int, ...]

# A count, the count that may be given in its place, and what the two add up to.
ALTERNATIVES = (("s", "failures", "n"), ("k", "spares", "m"))
PARTS_OF = tuple((part, whole) for *parts, whole in ALTERNATIVES for part in parts)


class _Omitted:
    def __repr__(self) -> str:
        return "..."


# The default of an argument that may be left out. None will not do: it is a missing value.
OMITTED: Any = _Omitted()


def element_error(
    message: str, index: Index, kind: type[ValueError] = ValueError, advice: str = ""
) -> ValueError:
    """An error about the array element at `index`. It has `.index`, so callers can add a label."""
    place = f" at index {index[0] if len(index) == 1 else index}" if index else ""
    error = kind(message + place + advice)
    error.__dict__["index"] = index
    return error


def show(value: Any) -> str:
    """A value as text for a message, cut to 60 characters."""
    if isinstance(value, int) and value.bit_length() > 200:
        return f"about {'-' * (value < 0)}1e{int(math.log10(abs(value)))}"
    try:
        text = repr(str(value)) if isinstance(value, str) else str(value)
    except ValueError:  # Python refuses to print an integer of over 4,300 digits
        return f"a very long {type(value).__name__}"
    return text if len(text) <= 60 else text[:57] + "..."


def listing(values: Iterable[Any]) -> str:
    """The first few values as text for a message, with commas between them."""
    shown = [show(value) for value in values]
    return ", ".join(shown[:_MOST_LISTED]) + ", ..." * (len(shown) > _MOST_LISTED)


def is_number(value: object) -> bool:
    if type(value) in (int, float):
        return True
    # NumPy's timedelta64 counts as an integer, even when it is NaT.
    is_other = isinstance(value, bool) or type(value).__name__ == "timedelta64"
    return isinstance(value, numbers.Real | Decimal) and not is_other


def is_missing(value: object) -> bool:
    """Whether a value is None, NA, NaT, masked or null. NaN is not: it is a number out of range."""
    if value is None or getattr(value, "is_valid", True) is False:  # the latter is Arrow's null
        return True
    if type(value).__name__ in ("datetime64", "timedelta64"):
        return value != value
    return any(value is getattr(sys.modules.get(module), name, None) for module, name in _MISSING)


def iterates_its_values(value: object) -> bool:
    """Whether iterating gives a collection's values, and not letters, keys or column labels."""
    is_other = isinstance(value, str | bytes | Mapping) or hasattr(type(value), "columns")
    return isinstance(value, Iterable) and not is_other and getattr(value, "ndim", 1) != 0


def _as_scalar(value: Any) -> Any:
    is_array = hasattr(value, "flags") and not isinstance(value, str | bytes)
    return value[()] if is_array and value.shape == () else value


def is_count(value: Any) -> bool:
    """Whether a number is whole, and from 0 to LARGEST_COUNT. A missing value is not."""
    try:
        # The rough test comes first, since int() of a decimal such as 1e999999999 is slow.
        return bool(0 <= float(value) <= LARGEST_COUNT and int(value) == value)
    except (OverflowError, TypeError, ValueError):
        return False


def nan_if_missing(value: Any) -> Any:
    """NaN for None, NA and the like, so that they count as invalid numbers, not as wrong types."""
    return math.nan if is_missing(_as_scalar(value)) else value


def as_count(name: str, value: Any, index: Index = ()) -> int:
    if type(value) is int and 0 <= value <= LARGEST_COUNT:
        return value
    value = _as_scalar(value)
    if is_number(value) and is_count(value):
        return int(value)
    kind = ValueError if is_number(value) else ArgumentTypeError
    demand = f"{name} must be a whole number from 0 to 1e15"
    raise element_error(f"{demand}, but {name} = {show(value)}", index, kind)


def excess_message(part: str, whole: str, count: int, most: int) -> str:
    return f"{part} must not exceed {whole}, but {part} = {count} and {whole} = {most}"


def as_counts(values: Mapping[str, Any], index: Index = ()) -> dict[str, int]:
    """Named counts as checked ints. No part, such as s, may exceed its whole, such as n."""
    counts = {name: as_count(name, value, index) for name, value in values.items()}
    for part, whole in PARTS_OF:
        if part in counts and whole in counts and counts[part] > counts[whole]:
            raise element_error(excess_message(part, whole, counts[part], counts[whole]), index)
    return counts


def _omitted_name(name: str, value: Any, other: str, other_value: Any) -> str:
    """The name of the unused one of two alternative arguments, such as s and failures."""
    if value is OMITTED and other_value is OMITTED:
        raise ArgumentTypeError(f"give {name} or {other}")
    if other_value is OMITTED or (other_value is None and value is not OMITTED):
        return other
    if value is OMITTED or value is None:
        return name
    raise ArgumentTypeError(
        f"give either {name} or {other}, not both; "
        f"with {other}, pass by name the arguments that follow {name}"
    )


def given_arguments(**values: Any) -> dict[str, Any]:
    """The arguments without the unused one of s/failures and of k/spares. A missing one raises."""
    for name, other, _ in ALTERNATIVES:
        if name in values and other in values:
            del values[_omitted_name(name, values[name], other, values[other])]
    for name, value in values.items():
        if value is OMITTED:
            raise ArgumentTypeError(f"the argument {name} is required")
    return values


def with_s_and_k(
    values: Mapping[str, Any], subtract: Callable[[Any, Any], Any] = operator.sub
) -> Mapping[str, Any]:
    """Named counts in order, with failures turned to s = n - failures, spares to k = m - spares."""
    for name, other, whole in ALTERNATIVES:
        if other in values and whole in values:
            rest = subtract(values[whole], values[other])
            values = dict((name, rest) if item[0] == other else item for item in values.items())
    return values


def as_case(**arguments: Any) -> Iterable[int]:
    """Checked counts in the order of the arguments, with failures turned to s and spares to k."""
    return with_s_and_k(as_counts(given_arguments(**arguments))).values()


def decimal_text(value: Any) -> str:
    """A number as text: for any float its shortest decimal, whatever NumPy's print options."""
    if isinstance(value, float):
        return float.__repr__(value)
    numpy = sys.modules.get("numpy")
    if numpy is not None and isinstance(value, numpy.floating):
        return str(numpy.format_float_scientific(value, unique=True))
    return str(value)


def read_fraction(value: Any) -> Fraction:
    """A number or its text as an exact fraction. A float means its shortest decimal."""
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    text = decimal_text(value)
    if "/" in text:
        return Fraction(text)
    decimal = Decimal(text)
    if decimal.is_finite() and abs(int(decimal.as_tuple().exponent)) > MOST_TARGET_PLACES:
        raise OverflowError
    return Fraction(decimal)


def as_target(value: Any, index: Index = (), name: str = "p") -> Fraction:
    """A checked target probability as an exact fraction. An error calls it by `name`."""
    value = _as_scalar(value)
    found = f"but {name} = {show(value)}"
    if not (is_number(value) or isinstance(value, str)):
        demand = f"{name} must be a float, a string, a Decimal or a Fraction"
        raise element_error(f"{demand}, {found}", index, ArgumentTypeError)
    try:
        target = read_fraction(value)
    except (InvalidOperation, OverflowError, ValueError, ZeroDivisionError):
        demand = f"{name} must be a probability such as 0.95 or 19/20, of at most {MOST_TARGET_PLACES} places"
        raise element_error(f"{demand}, {found}", index) from None
    if not 0 <= target <= 1:
        raise element_error(f"{name} must be a probability from 0 to 1, {found}", index)
    return target


def target_text(target: Fraction) -> str:
    """A target probability as lossless text: a decimal if there is one, or else such as "1/3"."""
    if as_target(float(target)) == target:
        return repr(float(target))
    if target.denominator > 10**MOST_TARGET_PLACES:
        raise ValueError(f"a target used as a label may have at most {MOST_TARGET_PLACES} digits")
    places = min(target.denominator.bit_length(), MOST_TARGET_PLACES)
    digits, rest = divmod(target.numerator * 10**places, target.denominator)
    return str(target) if rest else f"0.{digits:0{places}d}".rstrip("0")


def show_target(target: Fraction) -> str:
    """A target probability as short text for a message."""
    is_long = target.denominator.bit_length() > 4000
    return show(target if is_long else target_text(target)).strip("'")


def is_float_text(text: str) -> bool:
    """Whether a probability's text, such as "0.95", survives conversion to a float and back."""
    return "/" not in text and repr(float(text)) == text


def plain_target(text: str) -> float | str:
    """A target probability as a float (faster, and a number in JSON) if lossless; else its text."""
    return float(text) if is_float_text(text) else text


def as_fill(value: Any, name: str = "unreachable", words: str = '"raise"') -> int | None:
    """Check an argument such as `unreachable`: give its integer, or None if it is "raise"."""
    if isinstance(value, str) and value == "raise":
        return None
    if isinstance(value, numbers.Integral) and is_number(value) and -(2**63) <= int(value) < 2**63:
        return int(value)
    raise ValueError(f"{name} must be {words} or a 64-bit integer, not {show(value)}")


def as_invalid_fill(invalid: Any) -> float | None:
    """What to return for an invalid case, such as k > m: NaN, an integer, or None to raise."""
    if isinstance(invalid, str) and invalid == "nan":
        return math.nan
    return as_fill(invalid, "invalid", '"raise", "nan"')


def as_prior(prior: Any) -> tuple[float, float]:
    demand = "prior must be a pair (a, b) of numbers from 0 to 1e100"
    try:
        a, b = prior
    except (TypeError, ValueError):
        a = b = None
    is_ordered = iterates_its_values(prior) and not isinstance(prior, set | frozenset)
    if not (is_ordered and is_number(a) and is_number(b)):
        raise ArgumentTypeError(f"{demand}, not {show(prior)}")
    try:
        shapes = float(a), float(b)
    except (OverflowError, ValueError):
        shapes = math.nan, math.nan
    if not all(0 <= shape <= _LARGEST_PRIOR for shape in shapes):
        raise ValueError(f"{demand}, not ({show(a)}, {show(b)})")
    return shapes


def is_parallel(system: Any) -> bool:
    if not isinstance(system, str) or system not in ("series", "parallel"):
        raise ValueError(f'system must be "series" or "parallel", not {show(system)}')
    return system == "parallel"


def as_risk(confidence: Any) -> float:
    """The significance level, 1 - confidence, of a checked confidence level."""
    demand = f"confidence must be at least 0.5 and below 1, such as 0.95, not {show(confidence)}"
    if not is_number(confidence):
        raise ArgumentTypeError(demand)
    if confidence != confidence or not 0.5 <= confidence < 1 or float(confidence) == 1:
        raise ValueError(demand)
    return 1 - float(confidence)


def as_flag(name: str, value: Any) -> bool:
    """An argument as a checked bool. Text is refused, since "False" would count as yes."""
    with contextlib.suppress(TypeError, ValueError):  # pandas' NA is neither equal nor unequal
        if getattr(value, "shape", ()) == () and value in (False, True):
            return bool(value)
    raise ArgumentTypeError(f"{name} must be True or False, not {show(value)}")


def in_domain(labels: Mapping[str, Any]) -> Any:
    """Whether named counts, as scalars or arrays, make a valid case: k <= m and s <= n."""
    inside = labels.get("k", labels.get("spares")) <= labels["m"]
    if "n" in labels:
        inside = inside & (labels.get("s", labels.get("failures")) <= labels["n"])
    return inside


def required_of(values: Mapping[str, Any]) -> Any:
    """The number k of components that must work, from named counts with k, or m and spares."""
    return values["k"] if "k" in values else values["m"] - values["spares"]


def cases_of(values: Mapping[str, Any]) -> dict[str, Any]:
    """The counts n, s, m and k, from named counts that may have failures for s, or spares for k."""
    s = values["s"] if "s" in values else values["n"] - values["failures"]
    return {"n": values["n"], "s": s, "m": values["m"], "k": required_of(values)}
