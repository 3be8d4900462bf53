"""The rows of delimited text, from its header on."""

import csv
import io
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import BinaryIO

from npi_fast.errors import TooLargeError
from npi_fast.files.cells import Row
from npi_fast.files.sheets import TITLE_ROWS, Dialect, Score, Sheet

LONGEST_LINE = 2**20
DELIMITERS = ",;\t|"

_NO_DELIMITER = "\x1f"  # a file of one column


class UnreadableRowError(ValueError):
    """No row after this one can be told from the next."""


def _blocks_of_lines(text: io.TextIOWrapper, name: str) -> Iterator[list[str]]:
    while block := text.read(2**16):
        block += text.readline(LONGEST_LINE + 1)
        # Old Windows programs mark the end of a file.
        lines = io.StringIO(block.removesuffix("\x1a"), newline="").readlines()
        if lines and len(lines[-1]) > LONGEST_LINE:
            raise TooLargeError(f"{name} has a line past the limit of {LONGEST_LINE:,} characters")
        yield lines


def _first_record(lines: Sequence[str], delimiter: str) -> list[str]:
    try:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _dialect(encoding: str, head: Sequence[str], start: int, delimiter: str) -> Dialect:
    header = head[start]
    line_end = "\r\n" if header.endswith("\r\n") else "\n"
    opening = head[0].strip() + line_end if start and head[0].lower().startswith("sep=") else ""
    delimiter = "" if delimiter == _NO_DELIMITER else delimiter
    return Dialect(delimiter, ".", encoding, line_end, opening)


def text_sheet(
    text: "io.TextIOWrapper[BinaryIO]",
    size: int,
    name: str,
    score: Score,
    delimiters: str = DELIMITERS,
) -> Sheet:
    csv.field_size_limit(LONGEST_LINE)
    lines = chain.from_iterable(_blocks_of_lines(text, name))
    head = list(islice(lines, TITLE_ROWS))
    if not any(line.strip() for line in head):
        raise ValueError(f"{name} is empty")
    candidates = [
        (start, delimiter, _first_record(head[start:], delimiter))
        for start in range(len(head))
        for delimiter in _NO_DELIMITER + delimiters
    ]
    start, delimiter, _ = max(
        candidates, key=lambda c: (score(c[2]), bool(c[2]), c[1] != " ", -c[0], len(c[2]))
    )
    # Spaces after a delimiter are part of a cell, unless the header shows them to be the style.
    spaced = delimiter == " " or f"{delimiter} " in head[start]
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
            raise UnreadableRowError(
                f"row {start + read + 1}: {error}; check its quotation marks"
            ) from None

    rows = records()
    above = [row for line, tried, row in candidates if line < start and tried == delimiter]
    dialect = _dialect(text.encoding, head, start, delimiter)
    header = next(rows, [])
    return Sheet(
        header, rows, start + 2, lambda _: text.buffer.tell() / size, above, dialect, head[start:]
    )
