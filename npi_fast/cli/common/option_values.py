"""Numbers in options. They are read as in a file, except that a comma parts values where it can."""

import re
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Any

from npi_fast.core.arguments import as_count, as_prior, as_target, show, target_text
from npi_fast.errors import warn
from npi_fast.files.reading.numerals import (
    TWO_READINGS,
    cleaned,
    read_number,
    read_target,
    two_readings,
)


def number(name: str, text: str, is_whole: bool = False) -> Decimal:
    """Raises InvalidOperation for text that is no number, so that the caller can say what is."""
    text = cleaned(text)
    if unclear := TWO_READINGS.fullmatch(text):
        grouped, decimal = two_readings(text)
        if unclear[1] == "," or (is_whole and "." in decimal):
            raise ValueError(
                f"--{name} {text} could mean {grouped} or {decimal}; write one of those"
            )
        warn(
            f"--{name} {text} was read as {decimal}, not as {grouped}; for that, leave out the point"
        )
    if re.fullmatch(r"\d+( \d+)+", text):
        if not re.fullmatch(r"\d{1,3}( \d{3})+", text):
            raise ValueError(f"--{name} has {show(text)}; put a comma between values")
        if " 0" not in text:
            warn(f"--{name} {text} was read as one number; for a list, put a comma between values")
    try:
        return Decimal(text)
    except InvalidOperation:
        try:
            return read_number(text, None)
        except ValueError:
            raise InvalidOperation from None


def count(name: str, text: str, examples: str = "whole numbers such as 7") -> int:
    try:
        return as_count(f"--{name}", number(name, text, is_whole=True))
    except InvalidOperation:
        raise ValueError(f"--{name} takes {examples}, not {show(text)}") from None


def amount(name: str, text: str | None) -> Any:
    """A cost or a budget, as text that the library reads exactly."""
    if text is None:
        return None
    try:
        value = (
            Fraction(text)
            if re.fullmatch(r"\s*\d{1,200}/\d{1,200}\s*", text)
            else number(name, text)
        )
        if 0 <= value <= 10**100:
            return str(value)
    except (InvalidOperation, ZeroDivisionError):
        pass
    raise ValueError(f"--{name} takes a number from 0 up to 1e100, not {show(text)}")


def probability(name: str, text: str) -> Fraction:
    for read in (as_target, read_target):
        try:
            return read(text)
        except ValueError:
            continue
    raise ValueError(
        f"--{name} takes a probability from 0 to 1, such as 0.95, 95% or 19/20, not {show(text)}"
    )


def probability_text(name: str, text: str | None) -> str | None:
    """As text that the library reads exactly."""
    if text is None:
        return None
    value = probability(name, text)
    return target_text(value) if value.denominator.bit_length() < 4000 else text


def values_of(text: str) -> list[str]:
    """Where a semicolon parts the values, a comma is a decimal mark."""
    return text.removesuffix(";").split(";") if ";" in text else text.split(",")


def prior_shapes(text: str) -> tuple[float, float]:
    try:
        return as_prior([float(Fraction(amount("prior", part))) for part in values_of(text)])
    except ValueError:
        raise ValueError(
            f"--prior takes two numbers from 0, such as 0.5,0.5, not {show(text)}"
        ) from None


def check_thousands(name: str, text: str) -> None:
    """For a list of counts: could one of its commas have been meant to group thousands?"""
    if ";" in text:
        return
    if re.search(r",0\d", text):
        raise ValueError(
            f"--{name} has {show(text)}, but a comma parts values; write 1000, not 1,000"
        )
    for part in text.split(":"):
        # 100,200 and 50,100,200 are far more likely lists, and 1,250,500 a number.
        found = re.fullmatch(r"([1-9]\d{0,2}),(\d{3})|[1-9](,\d{3}){2,}", part.strip())
        if found and not (found[1] and 100 <= int(found[1]) <= int(found[2])):
            warn(
                f"in --{name} {text} a comma was taken to part values, not as in "
                f"{part.strip().replace(',', '')}; a semicolon, or a space after the comma, says so"
            )
