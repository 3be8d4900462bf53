"""What a grid holds."""

from typing import NamedTuple


class Quantity(NamedTuple):
    upper: bool  # take L at s + 1
    failure: bool  # take 1 - L
    log: bool
