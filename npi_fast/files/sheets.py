"""The rows of a user's CSV, TSV, xlsx or Parquet file, from its header on."""

import csv
import datetime
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TextIO, cast

from npi_fast.domain import show
from npi_fast.errors import TooLargeError, describe_bytes
from npi_fast.extras import missing_extra
from npi_fast.files.decoding import open_text
from npi_fast.files.workbooks import checked_workbook

MOST_BYTES = 2**31
LONGEST_LINE = 2**20
TITLE_ROWS = 50  # how far down a header may be

Row = Sequence[Any]
Score = Callable[[Row], int]  # how well a row would do as the header

_NO_DELIMITER = "\x1f"  # a file of one column


class Sheet(NamedTuple):
    header: Row
    rows: Iterator[Row]
    first_row: int  # the number that a spreadsheet shows for the first of `rows`
    delimiter: str | None = None


def _lines(text: TextIO, name: str) -> Iterator[str]:
    while line := text.readline(LONGEST_LINE + 1):
        if len(line) > LONGEST_LINE:
            raise TooLargeError(f"{name} has a line past the limit of {LONGEST_LINE:,} characters")
        yield line.removesuffix("\x1a")  # the end-of-file mark of old Windows programs


def _first_record(lines: Sequence[str], delimiter: str) -> list[str]:
    try:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _text_sheet(text: TextIO, name: str, score: Score) -> Sheet:
    csv.field_size_limit(LONGEST_LINE)
    lines = _lines(text, name)
    head = list(islice(lines, TITLE_ROWS))
    candidates = [
        (start, delimiter, _first_record(head[start:], delimiter))
        for start in range(len(head))
        for delimiter in _NO_DELIMITER + ",;\t|"
    ]
    if not any(line.strip() for line in head):
        raise ValueError(f"{name} is empty")
    start, delimiter, _ = max(candidates, key=lambda c: (score(c[2]), bool(c[2]), -c[0], len(c[2])))
    # Spaces after a delimiter are part of a cell, unless the header shows them to be the style.
    spaced = f"{delimiter} " in head[start]
    reader = csv.reader(
        chain(head[start:], lines), delimiter=delimiter, skipinitialspace=spaced, strict=True
    )

    def records() -> Iterator[Row]:
        read = 0
        try:
            for record in reader:
                read += 1
                yield record
        except csv.Error as error:
            raise ValueError(
                f"{name}, row {start + read + 1}: {error}; check its quotation marks"
            ) from None

    rows = records()
    return Sheet(next(rows, []), rows, start + 2, delimiter)


def _as_shown(cell: Any) -> Any:
    """A workbook holds every number as a double."""
    if type(cell) is float and cell.is_integer() and abs(cell) < 2**53:
        return int(cell)
    return cell.isoformat() if type(cell) is datetime.date else cell


def _workbook_sheet(file: BinaryIO, name: str, score: Score, wanted: str | None) -> Sheet:
    try:
        import python_calamine
    except ImportError:
        raise missing_extra("Reading a workbook", "python-calamine", "excel") from None

    found = {}
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(checked_workbook(file, name))
        visible = python_calamine.SheetVisibleEnum.Visible
        titles = [sheet.name for sheet in book.sheets_metadata if sheet.visible == visible]
        if wanted is not None and wanted not in book.sheet_names:
            raise ValueError(f"{name} has no sheet {show(wanted)}; it has {', '.join(titles)}")
        for title in titles if wanted is None else [wanted]:
            sheet = book.get_sheet_by_name(title)
            rows = ([*map(_as_shown, row)] for row in (sheet.iter_rows() if sheet.height else ()))
            if head := list(islice(rows, TITLE_ROWS)):
                start = max(range(len(head)), key=lambda i: (score(head[i]), any(head[i]), -i))
                found[title] = Sheet(head[start], chain(head[start + 1 :], rows), start + 2)
    except (zipfile.BadZipFile, zlib.error, python_calamine.CalamineError) as error:
        raise ValueError(f"{name} is not a workbook that can be read: {error}") from None
    if not found:
        raise ValueError(f"{name} is empty")
    best = max(score(sheet.header) for sheet in found.values())
    fitting = [title for title, sheet in found.items() if score(sheet.header) == best]
    if best and len(fitting) > 1:
        raise ValueError(
            f"{name} has cases on the sheets {', '.join(fitting)}; choose one with --sheet"
        )
    return found[fitting[0]]


def _parquet_sheet(file: BinaryIO, name: str) -> Sheet:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise missing_extra("Reading Parquet", "pyarrow", "parquet") from None

    def values(column: Any) -> list[Any]:
        if column.type == pyarrow.float32():  # through text, so that 0.95 stays 0.95
            column = column.cast(pyarrow.string()).cast(pyarrow.float64())
        return list(column.to_pylist())

    def records() -> Iterator[Row]:
        try:
            table = pyarrow.parquet.ParquetFile(file)
            yield table.schema_arrow.names
            for batch in table.iter_batches(batch_size=2**13):
                yield from zip(*map(values, batch.columns), strict=True)
        except (pyarrow.ArrowException, OSError) as error:
            raise ValueError(f"{name} is not a Parquet file that can be read: {error}") from None

    rows = records()
    return Sheet(next(rows), rows, 1)


@contextmanager
def _seekable(source: str, name: str) -> Iterator[BinaryIO]:
    """The file; or a copy of a stream, since finding an encoding takes a pass of its own."""
    too_large = TooLargeError(f"{name} is past the limit of {describe_bytes(MOST_BYTES)}")
    with ExitStack() as stack:
        try:
            file = (
                sys.stdin.buffer if source == "-" else stack.enter_context(Path(source).open("rb"))
            )
        except OSError as error:
            raise ValueError(f"cannot read {name}: {error.strerror}") from None
        if file.seekable():
            if file.seek(0, 2) > MOST_BYTES:
                raise too_large
            file.seek(0)
            yield file
            return
        with tempfile.TemporaryFile() as copy:
            while block := file.read(2**20):
                if copy.write(block) and copy.tell() > MOST_BYTES:
                    raise too_large
            copy.seek(0)
            yield cast(BinaryIO, copy)


@contextmanager
def open_sheet(
    source: str, name: str, score: Score, encoding: str | None, sheet: str | None
) -> Iterator[Sheet]:
    """`source` is a path, or - for standard input. Its contents decide its kind, not its name."""
    with _seekable(source, name) as file:
        magic = file.read(4)
        file.seek(0)
        if magic == b"PK\x03\x04":
            yield _workbook_sheet(file, name, score, sheet)
        elif magic == b"\xd0\xcf\x11\xe0":
            raise ValueError(f"{name} is an old or encrypted workbook; save it as xlsx or CSV")
        elif sheet is not None:
            raise ValueError(f"--sheet needs a workbook, but {name} is none")
        elif magic == b"PAR1":
            yield _parquet_sheet(file, name)
        else:
            with open_text(file, name, encoding) as text:
                yield _text_sheet(text, name, score)
