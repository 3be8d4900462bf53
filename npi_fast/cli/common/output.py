"""Where a command's rows go, and in which kind of file.

Results to standard output, and messages to standard error.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from npi_fast.cli.common.options import Format
from npi_fast.errors import warn
from npi_fast.files.sheets import Dialect
from npi_fast.files.writing.rows import MOST_WORKBOOK_ROWS, Batch, write_csv, write_json

_WIDEST_PADDING = 40  # one long fraction must not pad every other row to its width

INTERRUPTED = 130  # the status with which a shell reports Ctrl-C


def printable(value: object) -> str:
    """A user's name or path may hold escape codes, which must reach the terminal as text."""
    text = "" if value is None else str(value)
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    )


def discard(stream: TextIO) -> None:
    """Send the rest of a stream nowhere, or Python would complain of a closed pipe while exiting."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say(message: str) -> None:
    try:
        print(printable(message), file=sys.stderr)
    except BrokenPipeError:  # that nobody listens is no reason to stop the work
        discard(sys.stderr)


def print_table(names: Sequence[str], batches: Iterable[Batch], file: TextIO | None = None) -> None:
    """Right-aligned columns, which widen if a later batch needs it."""
    widths, header = [0] * len(names), [[printable(name)] for name in names]
    for batch in batches:
        columns = [
            [*top, *map(printable, batch[name])] for top, name in zip(header, names, strict=True)
        ]
        header = [[] for _ in names]
        longest = (max(map(len, column), default=0) for column in columns)
        widths = [
            max(old, min(new, _WIDEST_PADDING)) for old, new in zip(widths, longest, strict=True)
        ]
        for row in zip(*columns, strict=True):
            print("  ".join(map(str.rjust, row, widths)), file=file)
    if any(header):  # there was no batch
        print("  ".join(map(printable, names)), file=file)


def print_rows(
    names: Sequence[str],
    batches: Iterable[Batch],
    format: Format,
    file: TextIO | None = None,
    headings: Sequence[str] | None = None,
) -> None:
    if format is Format.table:
        print_table(names, batches, file)
    elif format is Format.csv:
        write_csv(names, batches, file or sys.stdout, headings)
    elif format is Format.tsv:
        write_csv(names, batches, file or sys.stdout, headings, Dialect("\t"))
    else:
        write_json(names, batches, file or sys.stdout)


def print_records(records: Sequence[Mapping[str, Any]], format: Format) -> None:
    names = list(records[0])
    print_rows(names, [{name: [record[name] for record in records] for name in names}], format)


WORKBOOK, PARQUET = "xlsx", "parquet"
_ENDINGS: dict[str, str] = {
    ".csv": Format.csv,
    ".tsv": Format.tsv,
    ".json": Format.json,
    ".txt": Format.table,
    ".xlsx": WORKBOOK,
    ".parquet": PARQUET,
    ".pq": PARQUET,
}


def names_file(path: str, format: Format) -> bool:
    """As against the folder of a stored table."""
    return format is not Format.table or Path(path).suffix.lower() in _ENDINGS


@dataclass(frozen=True)
class Output:
    path: str | None
    kind: str  # a Format, WORKBOOK or PARQUET
    overwrite: bool

    @classmethod
    def chosen(cls, path: str | None, format: Format, overwrite: bool) -> "Output":
        """A file's ending decides, unless --format asks for something other than a table."""
        if path is None:
            return cls(None, format, overwrite)
        from npi_fast.files.writing.rows import checked_destination

        if not names_file(path, format):
            raise ValueError(
                f"{path} must end in .csv, .tsv, .json, .txt, .xlsx or .parquet, unless --format "
                "is given"
            )
        checked_destination(path, overwrite)
        if format is not Format.table and _ENDINGS.get(Path(path).suffix.lower()) in (
            WORKBOOK,
            PARQUET,
        ):
            warn(f"--format makes {path} hold {format.upper()}, whatever its ending says")
        kind = _ENDINGS[Path(path).suffix.lower()] if format is Format.table else format
        return cls(path, kind, overwrite)

    @property
    def is_readable(self) -> bool:
        return self.kind == Format.table

    def limit(self, most: int, advice: str) -> tuple[int, str]:
        """The lower of a command's limit on cases and the file's own, with its advice."""
        own = (MOST_WORKBOOK_ROWS - 1, "a workbook holds no more, so write CSV or Parquet")
        return min((most, advice), own) if self.kind == WORKBOOK else (most, advice)

    @contextmanager
    def _whole_file(self) -> Iterator[Path]:
        from npi_fast.files.writing.rows import checked_destination
        from npi_fast.storage.folders import replacing

        with replacing(checked_destination(str(self.path), self.overwrite)) as temporary:
            yield temporary

    @contextmanager
    def text(self, held_back: bool = False, encoding: str = "utf-8") -> Iterator[TextIO | None]:
        """None stands for standard output. Text that is `held_back` gets there all or not at all."""
        if self.path is not None:
            with self._whole_file() as path, path.open("w", encoding=encoding, newline="") as file:
                yield file
        elif held_back:
            with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as spool:
                yield spool
                spool.seek(0)
                shutil.copyfileobj(spool, sys.stdout)
        else:
            yield None

    def write(
        self,
        names: Sequence[str],
        batches: Iterable[Batch],
        headings: Sequence[str] | None = None,
        dialect: Dialect | None = None,
        held_back: bool = False,
    ) -> None:
        """`headings` stand for the names where they need not be distinct."""
        if self.kind == WORKBOOK:
            from npi_fast.files.writing.xlsx import write_workbook

            with self._whole_file() as path:
                write_workbook(names, batches, path, headings or names)
        elif self.kind == PARQUET:
            from npi_fast.files.writing.parquet import write_parquet

            with self._whole_file() as path:
                write_parquet(names, batches, path)
        elif dialect is not None and self.kind in (Format.csv, Format.tsv):
            if self.kind == Format.tsv and dialect.delimiter != "\t":
                dialect = dialect._replace(delimiter="\t", opening="")
            with self.text(held_back, dialect.encoding) as file:
                write_csv(names, batches, file or sys.stdout, headings, dialect)
        else:
            with self.text(held_back) as file:
                print_rows(names, batches, Format(self.kind), file, headings)
