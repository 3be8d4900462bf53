"""Checks of type names, test data and costs."""

import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import InvalidOperation
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.domain import as_counts, is_number, iterates_its_values, read_fraction, show
from npi_fast.errors import ArgumentTypeError
from npi_fast.voting.batches import are_counts, as_column, as_numbers, common_shape
from npi_fast.voting.kinds import check_same_labels

Tests = Mapping[str, tuple[Any, Any]]

_MOST_LISTED = 8


def listing(values: Iterable[Any]) -> str:
    """The first few values, for a message."""
    shown = [show(value) for value in values]
    return ", ".join(shown[:_MOST_LISTED]) + ", ..." * (len(shown) > _MOST_LISTED)


def as_list(name: str, value: Any, holding: str) -> list[Any]:
    if not iterates_its_values(value):
        raise ArgumentTypeError(f"{name} must be a list of {holding}, not {show(value)}")
    return list(value)


def as_mapping(name: str, value: Any, holding: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise ArgumentTypeError(f"{name} must map each type's name to {holding}, not {show(value)}")
    return value


def as_type_names(names: Iterable[Any]) -> tuple[str, ...]:
    seen: dict[str, None] = {}
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise ArgumentTypeError(f"a type's name must be text and not blank, not {show(name)}")
        if name in seen:
            raise ValueError(f"the type {show(name)} is named twice")
        seen[str(name)] = None
    if not seen:
        raise ValueError("a system needs at least one type of component")
    return tuple(seen)


def for_each_type(name: str, given: Any, types: Sequence[str], holding: str) -> list[Any]:
    """A mapping's values in the order of the types. It may hold other types too."""
    mapping = as_mapping(name, given, holding)
    if missing := [kind for kind in types if kind not in mapping]:
        raise ValueError(
            f"{name} lacks {holding} for the type {listing(missing)}; "
            f"it has {listing(mapping) or 'no types'}"
        )
    return [mapping[kind] for kind in types]


def _checked_pair(values: list[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    if len(values) != 2:
        raise ValueError(f"its test data must be a pair (n, s), not {show(tuple(values))}")
    if all(type(value) is int for value in values):
        tested, worked = as_counts(dict(zip("ns", values, strict=True))).values()
        return np.array(tested), np.array(worked)
    given = {name: as_numbers(name, value) for name, value in zip("ns", values, strict=True)}
    shape = common_shape(given)
    n, s = (as_column(array.reshape(-1)).reshape(array.shape) for array in given.values())
    valid = are_counts(n) & are_counts(s) & (s <= n)
    if not valid.all():
        index = tuple(map(int, np.unravel_index(valid.argmin(), shape)))
        as_counts({key: np.broadcast_to(x, shape)[index] for key, x in given.items()}, index)
    return n, s


def as_tests(tests: Any, types: Sequence[str]) -> list[tuple[NDArray[Any], NDArray[Any]]]:
    """Checked n and s for each type, broadcast to one shape."""
    pairs, given = {}, dict[str, Any]()
    for kind, pair in zip(types, for_each_type("tests", tests, types, "(n, s)"), strict=True):
        try:
            values = as_list("its test data", pair, "two, (n, s)")
            pairs[kind] = _checked_pair(values)
            given[f"n of {kind!r}"], given[f"s of {kind!r}"] = values
        except ValueError as error:
            raise type(error)(f"type {show(kind)}: {error}") from None
    named = {
        f"{name} of {kind!r}": array
        for kind, pair in pairs.items()
        for name, array in zip("ns", pair, strict=True)
        if array.ndim
    }
    if not named:
        return list(pairs.values())
    check_same_labels(given)
    shape = common_shape(named)
    return [(np.broadcast_to(n, shape), np.broadcast_to(s, shape)) for n, s in pairs.values()]


def as_amount(name: str, value: Any, *, may_be_zero: bool = True) -> Fraction:
    """A cost or a budget, exactly: a float means the shortest decimal that prints it."""
    rule = f"{name} must be a number {'from' if may_be_zero else 'above'} 0, up to 1e100"
    if not (is_number(value) or isinstance(value, str)):
        raise ArgumentTypeError(f"{rule}, not {show(value)}")
    try:
        amount = read_fraction(value)
    except (InvalidOperation, OverflowError, ValueError, ZeroDivisionError):
        raise ValueError(f"{rule}, not {show(value)}") from None
    if not 0 <= amount <= 10**100 or not (amount or may_be_zero):
        raise ValueError(f"{rule}, not {show(value)}")
    if amount.denominator > 10**100:
        raise ValueError(f"{name} may have at most 100 decimal places, but it is {show(value)}")
    return amount


def in_whole_units(amounts: Sequence[Fraction]) -> tuple[list[int], Fraction]:
    """The amounts as multiples of the greatest unit that divides them all, and that unit."""
    denominator = math.lcm(*(amount.denominator for amount in amounts))
    unit = Fraction(math.gcd(*(int(amount * denominator) for amount in amounts)) or 1, denominator)
    return [int(amount / unit) for amount in amounts], unit


def plain_amount(amount: Fraction | int) -> int | float:
    return int(amount) if amount.denominator == 1 else float(amount)
