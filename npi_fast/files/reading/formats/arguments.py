"""Checks of the arguments that the functions which read sheets share."""

from collections.abc import Mapping, Sequence

from npi_fast.domain import listing, show
from npi_fast.errors import ArgumentTypeError


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in (None, *choices):
        raise ValueError(f"{name} must be one of {listing(choices)}, not {show(value)}")


def check_decimal_and_columns(decimal: object, columns: object) -> None:
    check_choice("decimal", decimal, ("point", "comma"))
    if not isinstance(columns, Mapping | None):
        raise ArgumentTypeError(f"columns must map quantities to headers, not {show(columns)}")
