"""A system's probability as readable text, given its complement."""

import math

from npi_fast.cli import readable


def readable_chance(value: float, complement: float, is_zero: bool, is_one: bool) -> str:
    """The flags say whether it is truly 0 or 1, which a float that underflowed cannot."""
    if value and complement:
        return readable.from_logs(math.log(value), math.log(complement))
    return readable.stored(value, is_zero, is_one)


def lower_and_failure(lower: float, failure: float, is_zero: bool, is_one: bool) -> tuple[str, str]:
    return (
        readable_chance(lower, failure, is_zero, is_one),
        readable_chance(failure, lower, is_one, is_zero),
    )
