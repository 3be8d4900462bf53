"""Costs and budgets, held exactly.

Keeping to a time limit, where one value may take a microsecond or a second.
"""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from decimal import InvalidOperation
from fractions import Fraction
from typing import Any

from npi_fast.core.arguments import is_number, read_fraction, show
from npi_fast.errors import ArgumentTypeError

_SHARE_FOR_AN_EXACT_VALUE = 0.1
_EXACT_SECONDS = (0.25, 30.0)


class OutOfTime(Exception):
    """The deadline has passed, or would during the next step."""


class Clock:
    """It has no deadline until it is told to keep one."""

    def __init__(self, seconds: float) -> None:
        self._end, self._deadline = time.monotonic() + seconds, math.inf
        least, most = _EXACT_SECONDS
        self.exact_seconds = min(max(seconds * _SHARE_FOR_AN_EXACT_VALUE, least), most)

    def check(self, needed: float = 0.0) -> None:
        if time.monotonic() + needed >= self._deadline:
            raise OutOfTime

    @contextmanager
    def keeping(self, share: float = 1.0) -> Iterator[None]:
        """Leave the block once this share of the time that is left has gone."""
        before, now = self._deadline, time.monotonic()
        self._deadline = now + share * (self._end - now)
        try:
            with suppress(OutOfTime):
                yield
        finally:
            self._deadline = before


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
