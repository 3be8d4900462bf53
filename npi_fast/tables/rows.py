"""A lookup table flattened to rows: one for each valid case, with its inputs and its results."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.axes import holds_targets
from npi_fast.core.arguments import is_float_text
from npi_fast.tables.specification import Position, Specification

Columns = dict[str, NDArray[Any]]


class TableLike(Protocol):
    """A table whose chunks can be read, such as a `StoredTable`."""

    @property
    def specification(self) -> Specification: ...

    def read_chunk(self, name: str, position: Position) -> NDArray[Any]: ...


def valid_rows(axes: Columns, values: Columns, is_valid: Callable[[Columns], Any]) -> Columns:
    """Flatten result grids to columns of inputs and results, dropping invalid cases like s > n."""
    labels = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij", sparse=True), strict=True))
    shape = tuple(map(len, axes.values()))
    inside = np.broadcast_to(is_valid(labels), shape)
    return {name: np.broadcast_to(x, shape)[inside] for name, x in (labels | values).items()}


def labels_at(specification: Specification, indices: Iterable[NDArray[Any]]) -> Columns:
    """Each axis's values at these indices; target probabilities as text if floats lose digits."""
    labels = {}
    for (name, axis), index in zip(specification.axes.items(), indices, strict=True):
        if isinstance(axis, range):
            labels[name] = axis.start + axis.step * index
        elif holds_targets(axis) and not all(map(is_float_text, axis)):
            labels[name] = np.array(axis, dtype=object)[index]
        else:
            labels[name] = specification.coordinate(name)[index]
    return labels


def all_rows(table: TableLike) -> Iterator[Columns]:
    """All rows of a table, as one batch of columns for each chunk."""
    specification = table.specification
    array = specification.arrays[specification.variables[0]]
    for position in array.positions():
        axes = labels_at(specification, (np.r_[piece] for piece in array.box(position)))
        values = {name: table.read_chunk(name, position) for name in specification.variables}
        yield valid_rows(axes, values, specification.question.is_valid)


def row_count(columns: Columns) -> int:
    return len(next(iter(columns.values())))
