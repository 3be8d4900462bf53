"""Results to standard output, and messages to standard error."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

from npi_fast.cli.common.options import Format
from npi_fast.files.sheets import Dialect
from npi_fast.files.writing.records import Batch, write_csv, write_json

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
