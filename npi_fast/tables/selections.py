"""Every combination of some values of a table's axes, from only the chunks that hold them."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import as_axis, as_values, extent, holds_targets
from npi_fast.domain import excess_message
from npi_fast.errors import TooLargeError
from npi_fast.tables.finding import absence, finder_for, is_absent
from npi_fast.tables.rows import Columns, Table, labels_at, row_count, valid_rows
from npi_fast.tables.specification import Specification

MOST_LOOKUP_CELLS = 10**7  # a look-up is held in memory; an export streams


def read_selection(table: Table, name: str, indices: Sequence[NDArray[np.intp]]) -> NDArray[Any]:
    """A variable at every combination of these indices."""
    member = table.specification.members[name]
    values = np.empty([len(index) for index in indices], member.dtype)
    groups = []
    for index, length in zip(indices, member.chunks, strict=True):
        order = np.argsort(index, kind="stable")
        numbers, starts = np.unique(index[order] // length, return_index=True)
        pieces = zip(numbers.tolist(), np.split(order, starts[1:]), strict=True)
        groups.append([(number, places, index[places] % length) for number, places in pieces])
    for group in product(*groups):
        position, places, offsets = zip(*group, strict=True)
        values[np.ix_(*places)] = table.read_chunk(name, position)[np.ix_(*offsets)]
    return values


def indices_on(name: str, axis: Any, wanted: Any) -> NDArray[np.intp]:
    values = np.array(wanted, object) if holds_targets(axis) else as_values(as_axis(name, wanted))
    indices = finder_for(axis)(values)
    if (absent := is_absent(indices, axis)).any():
        raise ValueError(absence(name, values[absent.argmax()], axis))
    return indices


def _look_up_by_stand_in(table: Table, wanted: Mapping[str, Any], name: str) -> Columns:
    """Such as by failures in a table of s, which differs for each n."""
    size, other = table.specification.question.stand_ins[name]
    sizes, parts = wanted.get(size, table.specification.axes[size]), wanted[name]
    _check_cells(len(sizes) * len(parts))
    rest = {axis: values for axis, values in wanted.items() if axis != name}
    pieces, cells = [], 0
    for whole in sizes:
        if others := [int(whole - part) for part in parts if part <= whole]:
            pieces.append(look_up(table, {**rest, size: [int(whole)], other: others}))
            _check_cells(cells := cells + row_count(pieces[-1]))
    if not pieces:
        raise ValueError(excess_message(name, size, min(parts), max(sizes)))
    return {column: np.concatenate([piece[column] for piece in pieces]) for column in pieces[0]}


def _check_cells(cells: int) -> None:
    if cells > MOST_LOOKUP_CELLS:
        raise TooLargeError(
            f"a look-up of {cells:,} cells is past the limit of {MOST_LOOKUP_CELLS:,}; "
            "give more axes, or use npi export"
        )


def check_axis(specification: Specification, name: str) -> None:
    if name not in specification.axes and name not in specification.question.stand_ins:
        axes = ", ".join(specification.axes)
        raise ValueError(f"the table has no axis {name}; its axes are {axes}")


def invalidity(specification: Specification, wanted: Mapping[str, Any]) -> str:
    """Why a selection has no rows."""
    question, parts = specification.question, dict[str, list[str]]()
    for part, (whole, _) in question.stand_ins.items():
        parts.setdefault(whole, []).append(part)

    def ends(name: str) -> tuple[int, int]:
        return extent(as_axis(name, wanted.get(name, specification.axes.get(name, 0))))

    if not any(ends(part)[0] > ends(whole)[1] for whole in parts for part in parts[whole]):
        return f"each is outside the domain of {question.name}"
    (first, limit), *others = ((" or ".join(names), whole) for whole, names in parts.items())
    return f"{first} must not exceed {limit}" + "".join(f", nor {x} {whole}" for x, whole in others)


def look_up(table: Table, wanted: Mapping[str, Any]) -> Columns:
    """The rows at these values of some axes, and at all values of the others."""
    specification = table.specification
    aliases = specification.question.aliases
    wanted = {str(aliases.get(name, name)): values for name, values in wanted.items()}
    for name in wanted:
        check_axis(specification, name)
        if name not in specification.axes:
            return _look_up_by_stand_in(table, wanted, name)
    for name, values in wanted.items():  # the ends first, so that a vast range is named as outside
        indices_on(name, specification.axes[name], [values[0], values[-1]])
    _check_cells(math.prod(map(len, {**specification.axes, **wanted}.values())))
    indices = [
        indices_on(name, axis, wanted[name]) if name in wanted else np.arange(len(axis))
        for name, axis in specification.axes.items()
    ]
    values = {name: read_selection(table, name, indices) for name in specification.variables}
    return valid_rows(labels_at(specification, indices), values, specification.question.is_valid)
