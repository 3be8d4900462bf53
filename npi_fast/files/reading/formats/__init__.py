"""Opening a user's CSV, TSV, xlsx or Parquet file as a `Sheet`."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO, cast

from npi_fast.errors import Option, TooLargeError, describe_bytes
from npi_fast.files.reading.formats.text import FilePath, as_path, open_text, text_sheet
from npi_fast.files.sheets import Score, Sheet


@contextmanager
def _seekable(file: BinaryIO, name: str, most_bytes: int) -> Iterator[BinaryIO]:
    """The file, or a temporary copy if it is a stream: finding an encoding takes an extra pass."""
    too_large = TooLargeError(f"{name} is past the limit of {describe_bytes(most_bytes)}")
    if file.seekable():
        if file.seek(0, 2) > most_bytes:
            raise too_large
        file.seek(0)
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        while block := file.read(2**20):
            copy.write(block)
            if copy.tell() > most_bytes:
                raise too_large
        copy.seek(0)
        yield cast(BinaryIO, copy)


def as_source(path: FilePath) -> str:
    """A path as `open_sheet` takes it: the text "-" is standard input, but Path("-") is a file."""
    if isinstance(path, str) and path == "-":
        return path
    file = as_path(path)
    return "./-" if str(file) == "-" else str(file)


@contextmanager
def open_sheet(
    source: str, name: str, score: Score, encoding: str | None, sheet: str | None, most_bytes: int
) -> Iterator[Sheet]:
    """Open the path `source`, or "-" for standard input, in the format that its contents show.
    The header is the row with the best `score`, and `name` is for messages."""
    with (
        nullcontext(sys.stdin.buffer) if source == "-" else Path(source).open("rb") as stream,
        _seekable(stream, name, most_bytes) as file,
    ):
        magic, size = file.read(4), file.seek(0, 2)
        file.seek(0)
        if magic == b"PK\x03\x04":
            from npi_fast.files.reading.formats.xlsx import workbook_sheet

            yield workbook_sheet(file, name, score, sheet)
        elif magic == b"\xd0\xcf\x11\xe0":
            raise ValueError(f"{name} is an old or encrypted workbook; save it as xlsx or CSV")
        elif sheet is not None:
            raise ValueError(f"{Option('sheet')} needs a workbook, but {name} is none")
        elif magic == b"PAR1":
            from npi_fast.files.reading.formats.parquet import parquet_sheet

            yield parquet_sheet(file, name)
        else:
            with open_text(file, name, encoding) as text:
                yield text_sheet(text, size, name, score)
