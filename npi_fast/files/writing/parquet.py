"""Rows as Parquet."""

import datetime
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from npi_fast.errors import missing_extra
from npi_fast.files.writing.rows import Batch, spooled

try:
    import pyarrow
    import pyarrow.parquet
except ImportError:
    raise missing_extra("Writing Parquet", "pyarrow", "parquet") from None

_TYPES = {
    frozenset([int]): pyarrow.int64(),
    frozenset([float]): pyarrow.float64(),
    frozenset([int, float]): pyarrow.float64(),
    frozenset([bool]): pyarrow.bool_(),
    frozenset([datetime.date]): pyarrow.date32(),
    frozenset([datetime.datetime]): pyarrow.timestamp("us"),
    frozenset([datetime.time]): pyarrow.time64("us"),
    frozenset([datetime.timedelta]): pyarrow.duration("us"),
}


def _kinds(column: Any) -> set[Any]:
    if isinstance(column, pyarrow.ChunkedArray):
        return {column.type}
    return {type(value) for value in column if value is not None and value != ""}


def _type_of(kinds: set[Any]) -> Any:
    """A column of mixed kinds is text."""
    own = [kind for kind in kinds if isinstance(kind, pyarrow.DataType)]
    return own[0] if own else _TYPES.get(frozenset(kinds), pyarrow.string())


def _array(column: Any, kind: Any) -> Any:
    if isinstance(column, pyarrow.ChunkedArray):
        return column
    if kind == pyarrow.string():
        return pyarrow.array([None if x is None else str(x) for x in column], kind)
    return pyarrow.array([None if x == "" else x for x in column], kind)


def write_parquet(names: Sequence[str], batches: Iterable[Batch], path: Path) -> None:
    """A column is a list, or an Arrow array, which keeps its type."""
    kinds: dict[str, set[Any]] = {name: set() for name in names}

    def note_kinds(batch: Batch) -> None:
        for name in names:
            kinds[name] |= _kinds(batch[name])

    with spooled(batches, note_kinds) as typed, path.open("wb") as file:
        schema = pyarrow.schema([(name, _type_of(kinds[name])) for name in names])
        with pyarrow.parquet.ParquetWriter(file, schema) as writer:
            for batch in typed:
                arrays = [_array(batch[column.name], column.type) for column in schema]
                writer.write_table(pyarrow.Table.from_arrays(arrays, schema=schema))
