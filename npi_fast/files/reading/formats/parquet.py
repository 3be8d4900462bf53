"""Reading a Parquet file as a `Sheet`."""

from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from npi_fast.core.arguments import show
from npi_fast.errors import missing_extra, warn
from npi_fast.files.sheets import Row, Sheet, reporting_damage

try:
    import pyarrow
    import pyarrow.parquet
except ImportError:
    raise missing_extra("Reading Parquet", "pyarrow", "parquet") from None

_BATCH_ROWS = 2**13


def _value(column: Any, index: int) -> Any:
    """One cell of an Arrow column as a Python value; or as text, for a date past the year 9999."""
    try:
        return column[index].as_py()
    except (OverflowError, ValueError, LookupError):
        return str(column.slice(index, 1).to_numpy(zero_copy_only=False)[0])


def _values(column: Any) -> list[Any]:
    """An Arrow column as Python values. A float32 of 0.95 stays 0.95, and counts stay exact."""
    if column.type in (pyarrow.float32(), pyarrow.float16()):
        narrow = column.to_numpy(zero_copy_only=False)
        wide = narrow.astype(np.float64)
        decimal = (wide != np.floor(wide)) | (abs(wide) > 2**53)
        wide[decimal] = narrow[decimal].astype(bytes).astype(np.float64)
        column = pyarrow.array(wide, mask=np.asarray(column.is_null()))
    try:
        return list(column.to_pylist())
    except (OverflowError, ValueError, LookupError):
        return [_value(column, index) for index in range(len(column))]


def _take(column: Any, places: Any) -> Any:
    try:
        return column.take(places)
    except pyarrow.ArrowNotImplementedError:  # as for string views
        return pyarrow.concat_arrays([column.slice(place, 1) for place in places.tolist()])


class _StoredColumns:
    """Fetches a Parquet file's rows as Arrow columns, by row numbers that must never decrease."""

    def __init__(self, table: Any) -> None:
        self._types = table.schema_arrow.types
        self._batches = table.iter_batches(batch_size=_BATCH_ROWS)
        self._held: Any = ()
        self._first = 1  # the number of the first row that is held

    def __call__(self, numbers: Sequence[int]) -> list[Any]:
        wanted, parts = np.asarray(numbers), []
        while len(wanted):
            count = np.searchsorted(wanted, self._first + len(self._held))
            if count:
                places, wanted = wanted[:count] - self._first, wanted[count:]
                parts.append([_take(column, places) for column in self._held.columns])
            else:
                self._first, self._held = self._first + len(self._held), next(self._batches)
        return [
            pyarrow.chunked_array([part[place] for part in parts], kind)
            for place, kind in enumerate(self._types)
        ]


def parquet_sheet(file: BinaryIO, name: str) -> Sheet:
    with reporting_damage(name, "Parquet file", pyarrow.ArrowException, OSError, ValueError):
        table = pyarrow.parquet.ParquetFile(file)
        header, height = table.schema_arrow.names, table.metadata.num_rows
        indexes = (table.schema_arrow.pandas_metadata or {}).get("index_columns", ())
    for index in indexes:  # an even run of integers is stored as no column
        if isinstance(index, dict) and (heading := index.get("name")):
            warn(f"{name}: pandas' index {show(heading)} was not read; save it with index=True")

    def records() -> Iterator[Row]:
        with reporting_damage(name, "Parquet file", pyarrow.ArrowException, OSError, UnicodeError):
            for batch in table.iter_batches(batch_size=_BATCH_ROWS):
                yield from zip(*map(_values, batch.columns), strict=True)

    return Sheet(header, records(), 1, lambda number: number / height, arrays=_StoredColumns(table))
