"""Opening a user's CSV, TSV, xlsx or Parquet file as a `Sheet`."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from npi_fast.errors import Option, TooLargeError, describe_bytes
from npi_fast.files.reading.formats.text import FilePath, as_path, open_text, text_sheet
from npi_fast.files.sheets import Score, Sheet


def as_source(path: FilePath) -> str:
    """A path as `open_sheet` takes it: the text "-" is standard input, but Path("-") is a file."""
    text = str(as_path(path))
    return "./-" if text == "-" and path != "-" else text


@contextmanager
def open_sheet(
    source: str, name: str, score: Score, encoding: str | None, sheet: str | None, most_bytes: int
) -> Iterator[Sheet]:
    """Open the path `source`, or "-" for standard input, in the format that its contents show.
    The header is the row with the best `score`, and `name` is for messages."""
    with ExitStack() as stack:
        file = sys.stdin.buffer if source == "-" else stack.enter_context(Path(source).open("rb"))
        if not file.seekable():  # so it is copied, since finding an encoding takes an extra pass
            stream, file = file, stack.enter_context(tempfile.TemporaryFile())
            while file.tell() <= most_bytes and (block := stream.read(2**20)):
                file.write(block)
        if (size := file.seek(0, 2)) > most_bytes:
            raise TooLargeError(f"{name} is past the limit of {describe_bytes(most_bytes)}")
        file.seek(0)
        magic = file.read(4)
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
            text = stack.enter_context(open_text(file, name, encoding))
            yield text_sheet(text, size, name, score)
