"""Costs and budgets, held exactly."""

import math
from collections.abc import Sequence
from decimal import InvalidOperation
from fractions import Fraction
from typing import Any

from npi_fast.domain import is_number, read_fraction, show
from npi_fast.errors import ArgumentTypeError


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
