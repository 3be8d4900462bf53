"""Exporting a stored table as Parquet, CSV or a C header."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

from npi_fast.core.arguments import as_flag, show
from npi_fast.core.progress import Progress, tracking
from npi_fast.errors import missing_extra
from npi_fast.files.writing.c_header import c_header
from npi_fast.files.writing.rows import batches_of, checked_destination, write_csv
from npi_fast.storage.folders import PathLike, atomic_path, folder_at
from npi_fast.storage.stored import StoredTable, stored_table
from npi_fast.tables.rows import Columns, all_rows, row_count

_FORMATS = {".parquet": "parquet", ".pq": "parquet", ".csv": "csv", ".h": "c"}
_ROW_GROUP = 2**18  # small chunks are gathered up to this, since each row group has a footer entry


def _write_parquet(table: StoredTable, batches: Iterable[Columns], path: Path) -> None:
    try:
        import pyarrow
        from pyarrow.parquet import ParquetWriter
    except ImportError:
        raise missing_extra("Parquet export", "pyarrow", "parquet") from None

    pieces = map(pyarrow.table, batches)
    waiting = [next(pieces)]
    as_text = {pyarrow.null(): pyarrow.string()}  # an empty column of text has no type of its own
    fields = [(field.name, as_text.get(field.type, field.type)) for field in waiting[0].schema]
    about = {key: str(value) for key, value in table.specification.attributes.items()}
    schema, rows = pyarrow.schema(fields, about), len(waiting[0])
    axes = list(table.specification.axes)
    # Given a path, pyarrow would first try to read it as a URL.
    with path.open("wb") as file, ParquetWriter(file, schema, use_dictionary=axes) as writer:
        for piece in chain(pieces, [None]):
            if waiting and (piece is None or rows >= _ROW_GROUP):
                writer.write_table(pyarrow.concat_tables(part.cast(schema) for part in waiting))
                waiting, rows = [], 0
            if piece:
                waiting.append(piece)
                rows += len(piece)


def export_table(
    path: PathLike,
    destination: PathLike,
    *,
    format: str | None = None,
    overwrite: bool = False,
    progress: Progress = None,
    storage_options: Mapping[str, Any] | None = None,
) -> int:
    """Write a stored table as Parquet, CSV or a C header. The file appears whole or not at all.

    Parquet and CSV have a row for each valid case, with the axes as columns, and stream in bounded
    memory. A C header holds every cell, up to 1,000,000 values.

    Parameters
    ----------
    path : str or path
        The table: a folder or an fsspec URL.
    destination : str or path
        The file to write.
    format : {"parquet", "csv", "c"}, optional
        By default from the ending: .parquet, .csv or .h.
    overwrite : bool
        Replace `destination` if it exists.
    progress, storage_options
        As for `write_table`.

    Returns
    -------
    int
        The number of rows; for a C header, of cells.

    Examples
    --------
    >>> _ = npi.write_table(npi.sweep(n=4, m=5), "five.zarr")
    >>> npi.export_table("five.zarr", "five.csv")
    30
    """
    target = checked_destination(destination, as_flag("overwrite", overwrite))
    if format is None and (format := _FORMATS.get(target.suffix.lower())) is None:
        endings = ".parquet, .csv or .h"
        raise ValueError(f"{target.name} must end in {endings}, unless the format is given")
    if format not in _FORMATS.values():
        raise ValueError(f"format must be parquet, csv or c, not {show(format)}")
    table = stored_table(folder_at(path, storage_options))
    specification, written = table.specification, 0
    if format == "c":
        with atomic_path(target) as temporary:
            temporary.write_text(c_header(table, target.stem), encoding="ascii")
        return specification.cells
    chunks = specification.arrays[specification.variables[0]].chunk_count
    with tracking(progress, "Exporting", chunks) as advance, atomic_path(target) as temporary:

        def each_chunk() -> Iterator[Columns]:
            nonlocal written
            for columns in all_rows(table):
                yield columns
                written += row_count(columns)
                advance(1)

        if format == "parquet":
            _write_parquet(table, each_chunk(), temporary)
        else:
            with temporary.open("w", encoding="utf-8", newline="") as file:
                batches = chain.from_iterable(map(batches_of, each_chunk()))
                write_csv(list(specification.arrays), batches, file)
    return written
