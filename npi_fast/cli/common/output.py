"""A command's output: rows to standard output or a file, and messages to standard error."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TextIO

import typer

from npi_fast.cli.common.options import FileOutput, Format, FormatOption, Overwrite
from npi_fast.core.progress import bars_hidden
from npi_fast.errors import warn
from npi_fast.files.sheets import Dialect
from npi_fast.files.writing import rows
from npi_fast.files.writing.rows import Batch
from npi_fast.storage.folders import atomic_path

WORKBOOK, PARQUET = "xlsx", "parquet"
ENDINGS: dict[str, str] = {
    ".csv": Format.csv,
    ".tsv": Format.tsv,
    ".json": Format.json,
    ".txt": Format.table,
    ".xlsx": WORKBOOK,
    ".parquet": PARQUET,
    ".pq": PARQUET,
}
_WIDEST_PADDING = 40  # one long fraction must not pad every other row to its width
_INTERRUPTED = 130  # the status with which a shell reports Ctrl-C


def _printable(value: object) -> str:
    """A value as text, with any terminal escape codes in it, as from a user's file, spelled out."""
    text = "" if value is None else str(value)
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def discard(stream: TextIO) -> None:
    """Send the rest of a stream nowhere, or Python would complain of a closed pipe while exiting."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say(message: str) -> None:
    try:
        with bars_hidden():
            print(_printable(message), file=sys.stderr)
    except BrokenPipeError:  # that nobody listens is no reason to stop the work
        discard(sys.stderr)


def _cover_ctrl_c() -> None:
    """Return to the start of the terminal's line, so that the next text covers the echoed ^C."""
    if sys.stderr.isatty():
        print(end="\r", file=sys.stderr, flush=True)


@contextmanager
def handling_ctrl_c(what_is_left: str | None) -> Iterator[None]:
    """End the command at Ctrl-C, and say what is left of its work, if that is given."""
    try:
        yield
    except KeyboardInterrupt:
        if what_is_left:
            _cover_ctrl_c()
            say(f"Interrupted. {what_is_left}")
        raise typer.Exit(_INTERRUPTED) from None


def best_found(search: Callable[[], Any]) -> tuple[Any, bool]:
    """The result of a search, or after Ctrl-C its best so far; and whether it was interrupted."""
    try:
        return search(), False
    except KeyboardInterrupt as interrupt:
        _cover_ctrl_c()
        if hasattr(interrupt, "best"):
            return interrupt.best, True
        say("Interrupted before there was any answer.")
        raise typer.Exit(_INTERRUPTED) from None


def end_search(interruption: str | None, has_target: bool, is_cut_short: bool) -> None:
    """Tell the user if Ctrl-C or a limit stopped a search early. After Ctrl-C, also exit."""
    if interruption:
        say(f"Interrupted. {interruption}{', and may fall short of the target' * has_target}.")
        raise typer.Exit(_INTERRUPTED)
    if is_cut_short:
        say("This is the best found, but the search stopped at its limit of time or size.")


def print_table(names: Sequence[str], batches: Iterable[Batch], file: TextIO) -> None:
    """Print rows in right-aligned columns, which widen if a later batch needs it."""
    widths, header = [0] * len(names), [[_printable(name)] for name in names]
    for batch in batches:
        columns = [[*top, *map(_printable, batch[x])] for top, x in zip(header, names, strict=True)]
        header = [[] for _ in names]
        needed = (min(max(map(len, column), default=0), _WIDEST_PADDING) for column in columns)
        widths = list(map(max, widths, needed))
        for row in zip(*columns, strict=True):
            print("  ".join(map(str.rjust, row, widths)), file=file)
    if any(header):  # there was no batch
        print("  ".join(map(_printable, names)), file=file)


def columns_of(records: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Rows, each a mapping with the same keys, as one batch of columns."""
    return {name: [record[name] for record in records] for name in records[0]}


def names_file(path: str, format: Format) -> bool:
    """Whether the path after -o is that of a file of rows, and not the folder of a stored table."""
    return format is not Format.table or Path(path).suffix.lower() in ENDINGS


def whole_file(path: str, overwrite: bool) -> AbstractContextManager[Path]:
    """A temporary file that takes the place of `path` once the block has ended without an error."""
    return atomic_path(rows.checked_destination(path, overwrite))


@dataclass(frozen=True)
class Output:
    """Where a command's rows go: the options --format, -o and --overwrite, checked when given."""

    format: FormatOption = Format.table
    path: FileOutput = None
    overwrite: Overwrite = False

    def __post_init__(self) -> None:
        if (path := self.path) is None:
            return
        if not names_file(path, self.format):
            raise ValueError(
                f"{path} must end in .csv, .tsv, .json, .txt, .xlsx or .parquet, unless --format "
                "is given"
            )
        rows.checked_destination(path, self.overwrite)
        is_binary = ENDINGS.get(Path(path).suffix.lower()) in (WORKBOOK, PARQUET)
        if is_binary and self.format is not Format.table:
            warn(f"--format makes {path} hold {self.format.upper()}, whatever its ending says")

    @cached_property
    def kind(self) -> str:
        """What is written: a `Format`, WORKBOOK or PARQUET. Without --format, the ending decides."""
        if self.path is None or self.format is not Format.table:
            return self.format
        return ENDINGS[Path(self.path).suffix.lower()]

    @property
    def is_readable(self) -> bool:
        """Whether the rows are a table for people to read, whose numbers are short text."""
        return self.kind == Format.table

    def limit(self, most: int, advice: str) -> tuple[int, str]:
        """The row limit and the advice if it is passed: as given, or a workbook's if stricter."""
        own = (rows.MOST_WORKBOOK_ROWS - 1, "a workbook holds no more, so write CSV or Parquet")
        return min((most, advice), own) if self.kind == WORKBOOK else (most, advice)

    @contextmanager
    def text(self, held_back: bool = False, encoding: str = "utf-8") -> Iterator[TextIO]:
        """The stream to write text to. Text that is `held_back` arrives whole or not at all."""
        if self.path is not None:
            with (
                whole_file(self.path, self.overwrite) as path,
                path.open("w", encoding=encoding, newline="") as file,
            ):
                yield file
        elif held_back:
            with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as spool:
                yield spool
                spool.seek(0)
                with self.text() as file:
                    shutil.copyfileobj(spool, file)
        else:
            with bars_hidden() if sys.stdout.isatty() else nullcontext():
                yield sys.stdout

    def write(
        self,
        names: Sequence[str],
        batches: Iterable[Batch],
        headings: Sequence[str] | None = None,
        dialect: Dialect | None = None,
        held_back: bool = False,
    ) -> None:
        """Write the rows. In CSV, TSV and xlsx, `headings` (which may repeat) replace `names`."""
        if self.kind == WORKBOOK:
            from npi_fast.files.writing.xlsx import write_workbook

            with whole_file(str(self.path), self.overwrite) as path:
                write_workbook(names, batches, path, headings or names)
        elif self.kind == PARQUET:
            from npi_fast.files.writing.parquet import write_parquet

            with whole_file(str(self.path), self.overwrite) as path:
                write_parquet(names, batches, path)
        elif self.kind in (Format.csv, Format.tsv):
            dialect = dialect or Dialect()
            if self.kind == Format.tsv and dialect.delimiter != "\t":
                dialect = dialect._replace(delimiter="\t", opening="")
            with self.text(held_back, dialect.encoding) as file:
                rows.write_csv(names, batches, file, headings, dialect)
        else:
            with self.text(held_back) as file:
                (print_table if self.is_readable else rows.write_json)(names, batches, file)

    def write_columns(self, columns: Batch) -> None:
        self.write([*columns], [columns])


def print_records(records: Sequence[Mapping[str, Any]], format: Format) -> None:
    """Print rows, each a mapping from a column's name to its value, on standard output."""
    Output(format).write_columns(columns_of(records))
