"""Writing a command's rows as Parquet, with each column's type found from its values."""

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


def _arrow_type(found: set[Any]) -> Any:
    """The Arrow type of a column with these Python or Arrow types; text if they are mixed."""
    in_arrow = (kind for kind in found if isinstance(kind, pyarrow.DataType))
    return next(in_arrow, _TYPES.get(frozenset(found), pyarrow.string()))


def _arrow_array(column: Any, kind: Any) -> Any:
    if isinstance(column, pyarrow.ChunkedArray):
        return column
    if kind == pyarrow.string():
        return pyarrow.array([None if x is None else str(x) for x in column], kind)
    return pyarrow.array([None if x == "" else x for x in column], kind)


def write_parquet(names: Sequence[str], batches: Iterable[Batch], path: Path) -> None:
    """Write batches of rows as Parquet. A column is a list, or an Arrow array with its own type."""
    found: dict[str, set[Any]] = {name: set() for name in names}

    def note_types(batch: Batch) -> None:
        for name in names:
            if isinstance(column := batch[name], pyarrow.ChunkedArray):
                found[name].add(column.type)
            else:
                found[name] |= {type(x) for x in column if x is not None and x != ""}

    with spooled(batches, note_types) as typed, path.open("wb") as file:
        schema = pyarrow.schema([(name, _arrow_type(found[name])) for name in names])
        with pyarrow.parquet.ParquetWriter(file, schema) as writer:
            for batch in typed:
                arrays = [_arrow_array(batch[column.name], column.type) for column in schema]
                writer.write_table(pyarrow.Table.from_arrays(arrays, schema=schema))
