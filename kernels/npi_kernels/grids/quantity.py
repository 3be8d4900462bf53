"""Which bound a grid holds, in terms of the lower probability L, and whether as a logarithm."""

from typing import NamedTuple


class GridQuantity(NamedTuple):
    upper: bool  # take L at s + 1
    failure: bool  # take 1 - L
    log: bool
