"""A table as rows: one for each valid case, with the axes as columns."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import as_axis, as_values, extent
from npi_fast.domain import as_target, excess_message, in_domain, is_float_text, target_text
from npi_fast.errors import TooLargeError
from npi_fast.storage.stored import StoredTable
from npi_fast.tables.specification import Specification

Columns = dict[str, NDArray[Any]]

MOST_LOOKUP_CELLS = 10**7  # a look-up is held in memory; an export streams
_STAND_INS = {
    "s": ("n", "failures"),
    "failures": ("n", "s"),
    "k": ("m", "spares"),
    "spares": ("m", "k"),
}


def valid_rows(axes: Mapping[str, NDArray[Any]], values: Mapping[str, NDArray[Any]]) -> Columns:
    """Flatten arrays over the product of some axes, leaving out the cases outside the domain."""
    labels = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij", sparse=True), strict=True))
    shape = tuple(map(len, axes.values()))
    inside = np.broadcast_to(in_domain(labels), shape)
    return {
        name: np.broadcast_to(array, shape)[inside] for name, array in {**labels, **values}.items()
    }


def labels_at(specification: Specification, indices: Iterable[NDArray[Any]]) -> Columns:
    """Each axis at its indices. p is exact text in a table with any target that no float names."""
    labels = {}
    for (name, axis), index in zip(specification.axes.items(), indices, strict=True):
        if isinstance(axis, range):
            labels[name] = axis.start + axis.step * index
        elif name == "p" and not all(map(is_float_text, axis)):
            labels[name] = np.array(axis, dtype=object)[index]
        else:
            labels[name] = specification.coordinate(name)[index]
    return labels


def all_rows(table: StoredTable) -> Iterator[Columns]:
    """A batch for each chunk."""
    specification = table.specification
    member = specification.members[specification.variables[0]]
    for position in member.positions():
        axes = labels_at(specification, (np.r_[piece] for piece in member.box(position)))
        yield valid_rows(
            axes, {name: table.read_chunk(name, position) for name in specification.variables}
        )


def _describe_axis(axis: Any) -> str:
    if isinstance(axis, range) and len(axis) > 1:
        return f"{axis[0]} to {axis[-1]}" + (f" in steps of {axis.step}" if axis.step != 1 else "")
    if len(axis) <= 12:
        return ", ".join(map(str, axis))
    first, last = (
        sorted(axis, key=as_target)[:: len(axis) - 1] if isinstance(axis, tuple) else extent(axis)
    )
    return f"{len(axis):,} values from {first} to {last}"


def _indices(name: str, axis: Any, wanted: Any) -> NDArray[np.intp]:
    if name == "p":
        values = np.array([target_text(as_target(value)) for value in wanted])
    else:
        values = as_values(as_axis(name, wanted))
    if isinstance(axis, range):
        indices, rest = np.divmod(values - axis.start, axis.step)
        found = (rest == 0) & (indices >= 0) & (indices < len(axis))
    else:
        held = np.asarray(axis)
        order = np.argsort(held, kind="stable")
        indices = order[np.minimum(np.searchsorted(held[order], values), len(held) - 1)]
        found = held[indices] == values
    if not found.all():
        raise ValueError(
            f"{name} = {values[found.argmin()]} is not in the table, whose {name} is {_describe_axis(axis)}"
        )
    return np.asarray(indices, np.intp)


def _look_up_by_stand_in(table: StoredTable, wanted: Mapping[str, Any], name: str) -> Columns:
    """Such as by failures in a table of s, which differs for each n."""
    size, other = _STAND_INS[name]
    sizes, parts = wanted.get(size, table.specification.axes[size]), wanted[name]
    _check_cells(len(sizes) * len(parts))
    rest = {axis: values for axis, values in wanted.items() if axis != name}
    pieces, cells = [], 0
    for whole in sizes:
        if others := [int(whole - part) for part in parts if part <= whole]:
            pieces.append(look_up(table, {**rest, size: [int(whole)], other: others}))
            _check_cells(cells := cells + len(pieces[-1]["m"]))
    if not pieces:
        raise ValueError(excess_message(name, size, min(parts), max(sizes)))
    return {column: np.concatenate([piece[column] for piece in pieces]) for column in pieces[0]}


def _check_cells(cells: int) -> None:
    if cells > MOST_LOOKUP_CELLS:
        raise TooLargeError(
            f"a look-up of {cells:,} cells is past the limit of {MOST_LOOKUP_CELLS:,}; "
            "give more axes, or use npi export"
        )


def look_up(table: StoredTable, wanted: Mapping[str, Any]) -> Columns:
    """The rows at these values of some axes, and at all values of the others."""
    specification = table.specification
    for name in wanted:
        if (
            name not in specification.axes
            and _STAND_INS.get(name, ("", ""))[1] in specification.axes
        ):
            return _look_up_by_stand_in(table, wanted, name)
        if name not in specification.axes:
            raise ValueError(
                f"the table has no axis {name}; its axes are {', '.join(specification.axes)}"
            )
    for name, values in wanted.items():  # the ends first, so that a vast range is named as outside
        _indices(name, specification.axes[name], [values[0], values[-1]])
    _check_cells(
        math.prod(len(wanted.get(name, axis)) for name, axis in specification.axes.items())
    )
    indices = [
        _indices(name, axis, wanted[name]) if name in wanted else np.arange(len(axis))
        for name, axis in specification.axes.items()
    ]
    values = {name: table.read_selection(name, indices) for name in specification.variables}
    return valid_rows(labels_at(specification, indices), values)
