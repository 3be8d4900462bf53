"""The rows of delimited text, from its header on."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import BinaryIO

from npi_fast.errors import TooLargeError, warn
from npi_fast.files.cells import Row
from npi_fast.files.reading.numerals import marks_that_fit
from npi_fast.files.sheets import FITS, FITS_BEST, TITLE_ROWS, Dialect, Score, Sheet

LONGEST_LINE = 2**20
_NO_DELIMITER = "\x1f"  # a file of one column
_DELIMITERS = _NO_DELIMITER + ",;\t|"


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


def _find_header(head: Sequence[str], score: Score, name: str) -> tuple[int, str]:
    """Its line and its delimiter. Titles and numbers hold spaces too, so those come last."""

    def best(delimiters: str) -> tuple[int, int, str, list[str]]:
        rows = ((i, x, _first_record(head[i:], x)) for i in range(len(head)) for x in delimiters)
        scored = ((score(row), line, delimiter, row) for line, delimiter, row in rows)
        return max(scored, key=lambda x: (x[0], bool(x[3]), -x[1], len(x[3])))

    fit, start, delimiter, header = best(_DELIMITERS)
    if fit >= FITS and len(header) > 1:
        return start, delimiter
    spaced_fit, spaced_start, _, words = best(" ")
    below = [line for line in head[spaced_start + 1 :] if line.strip()]
    parted = [line for line in below if len(line.split()) > 1]
    has_numbers = [line for line in parted if any(map(marks_that_fit, line.split()))]
    # R writes a lone column with its rows' numbers.
    is_numbered = all(re.fullmatch(rf'"?{i}"?\s+[\d.]+\s*', x) for i, x in enumerate(below, 1))
    needed = FITS if len(header) > 1 else max(fit, 1)
    if not (words[1:] or is_numbered) or spaced_fit < needed or 2 * len(has_numbers) <= len(below):
        return start, delimiter
    needs_several = fit < FITS and all(score([word]) < FITS for word in words)
    if (needs_several and spaced_fit == FITS_BEST) or not all(map(marks_that_fit, has_numbers)):
        return spaced_start, " "
    if parted == below and not any(map(str.isalpha, "".join(below))):
        warn(
            f"{name} was read as one column, whose numbers have spaces, as in {parted[0].strip()}. "
            "If it has several, part them with commas"
        )
    return start, delimiter


def text_sheet(text: "io.TextIOWrapper[BinaryIO]", size: int, name: str, score: Score) -> Sheet:
    csv.field_size_limit(LONGEST_LINE)
    lines = chain.from_iterable(_blocks_of_lines(text, name))
    head = list(islice(lines, TITLE_ROWS))
    if not any(line.strip() for line in head):
        raise ValueError(f"{name} is empty")
    start, delimiter = _find_header(head, score, name)
    table = chain(head[start:], lines)
    reader = csv.reader(
        map(str.expandtabs, table) if delimiter == " " else table,
        delimiter=delimiter,
        # Spaces after a delimiter are part of a cell, unless the header shows them to be the style.
        skipinitialspace=delimiter == " " or f"{delimiter} " in head[start],
        strict=True,
    )

    def records() -> Iterator[Row]:
        read = 0
        try:
            for record in reader:
                read += 1
                yield record
        except csv.Error as error:
            cause = str(error).replace(_NO_DELIMITER, "\\n")
            raise UnreadableRowError(
                f"row {start + read + 1}: {cause}; check its quotation marks"
            ) from None

    rows = records()
    above = [_first_record(head[line:], delimiter) for line in range(start)]
    dialect = _dialect(text.encoding, head, start, delimiter)
    header = next(rows, [])
    return Sheet(
        header, rows, start + 2, lambda _: text.buffer.tell() / size, above, dialect, head[start:]
    )
