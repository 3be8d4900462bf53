"""Rows of a sheet with the options' values, completed and checked as cases."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.domain import LARGEST_COUNT, excess_message

Columns = dict[str, NDArray[Any]]
# Which cases break a rule, the quantities to blame, best first, and the words for one such case.
Breach = tuple[NDArray[np.bool_], Sequence[str], Callable[[int], str]]


def as_array(values: Sequence[Any], of_targets: bool) -> NDArray[Any]:
    if not of_targets:
        return np.asarray(values, np.int64)
    return np.array(values, object if str in set(map(type, values)) else float)


def combinations(
    rows: Columns, height: int, options: Columns, most: int
) -> Iterator[tuple[NDArray[np.intp], Columns]]:
    """Each row with each combination of the options, `most` at a time, and which row each is."""
    shape = (height, *map(len, options.values()))
    for start in range(0, math.prod(shape), most):
        row, *places = np.unravel_index(
            np.arange(start, min(start + most, math.prod(shape))), shape
        )
        chosen = {name: axis[i] for (name, axis), i in zip(options.items(), places, strict=True)}
        yield row, {name: column[row] for name, column in rows.items()} | chosen


def _completed_sum(values: Columns, whole: str, part: str, rest: str) -> list[Breach]:
    if part not in values and rest in values and whole in values:
        part, rest = rest, part
    if part not in values or (whole not in values and rest not in values):
        return []
    total = values.setdefault(whole, values[part] + values.get(rest, 0))
    left = values.setdefault(rest, total - values[part])

    def mismatch(i: int) -> str:
        found = ", ".join(f"{name} = {values[name][i]}" for name in (part, rest, whole))
        return f"{part} and {rest} must add up to {whole}, but {found}"

    def excess(i: int) -> str:
        return excess_message(part, whole, values[part][i], total[i])

    return [
        (total > LARGEST_COUNT, [part], lambda _: f"{part} and {rest} add up to more than 1e15"),
        (values[part] > total, [part, whole], excess),
        (values[part] + left != total, [rest], mismatch),
    ]


def complete(values: Columns, sums: Sequence[Sequence[str]]) -> list[Breach]:
    """Work out the third of n, s and failures, or check it; and likewise of each other sum."""
    return [breach for names in sums for breach in _completed_sum(values, *names)]
