"""The rows of delimited text, from its header on.

Opening a user's text file, in whichever encoding it was saved.
"""

import codecs
import csv
import io
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

from npi_fast.core.arguments import show
from npi_fast.errors import ArgumentTypeError, Option, TooLargeError, describe_bytes, warn
from npi_fast.files.reading.numerals import marks_that_fit
from npi_fast.files.sheets import FITS, FITS_BEST, TITLE_ROWS, Dialect, Row, Score, Sheet

FilePath = str | os.PathLike[str]

# UTF-32's marks come first, since one of them starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 2**20
_SAMPLE = 2**14
_OTHER_SCRIPTS = ["cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1255", "cp1256"]


def _decodes(file: BinaryIO, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    file.seek(0)
    try:
        while block := file.read(_BLOCK):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # UTF-16 without a mark: digits and punctuation leave every second byte zero.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) // 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _likely_code_page(file: BinaryIO, name: str) -> str:
    file.seek(0)
    sample = b""
    while len(sample) < _SAMPLE and (block := file.read(_BLOCK)):
        sample += b" ".join(
            word for word in block.replace(b",", b" ").split() if not word.isascii()
        )
    as_utf8 = sample.decode("utf-8", "replace")
    faults = as_utf8.count("\ufffd")
    if sum(not c.isascii() for c in as_utf8) > 3 * faults:
        raise ValueError(
            f"{name} mixes UTF-8 with bytes of another encoding; save it again as UTF-8"
        )

    guesses = ["cp1252"]
    # Western text has its accented letters one or two at a time; other scripts come in runs.
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        matches = from_bytes(sample[:_SAMPLE], cp_isolation=_OTHER_SCRIPTS)
        guesses[:0] = [match.encoding for match in matches]
    for guess in [*guesses, *_OTHER_SCRIPTS]:
        if _decodes(file, guess):
            advice = f"If names look wrong, give the right one with {Option('encoding')}"
            warnings.warn(
                f"{name} is not UTF-8, and was read as {guess}. {advice}", UnicodeWarning, 3
            )
            return guess
    raise ValueError(
        f"{name} is not UTF-8; give its encoding, such as {Option('encoding', 'cp850')}"
    )


def open_text(
    file: BinaryIO, name: str, encoding: str | None = None
) -> "io.TextIOWrapper[BinaryIO]":
    """The text of a seekable file, with its line endings as they are. `name` is for messages.

    No file says which code page it is in, so a guess at one comes with a warning.
    """
    start = file.read(4096)
    try:
        chosen = _marked_encoding(start) or encoding
        if chosen is not None:
            "".encode(chosen)
    except LookupError:
        raise ValueError(f"{show(encoding)} is not the name of a text encoding") from None
    if chosen is None:
        if b"\0" in start:
            raise ValueError(f"{name} is not a text file: byte {start.index(0) + 1} is NUL")
        chosen = "utf-8" if _decodes(file, "utf-8") else _likely_code_page(file, name)
    elif not _decodes(file, chosen):
        raise ValueError(f"{name} is not valid {chosen} text")
    file.seek(0)
    return io.TextIOWrapper(file, chosen, newline="")


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ArgumentTypeError(f"path must be text or a Path, not {show(path)}")
    return Path(path)


def read_bytes(path: Path, most_bytes: int) -> bytes:
    with path.open("rb") as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise TooLargeError(f"{path} is larger than the limit of {describe_bytes(most_bytes)}")
    return data


def decode_text(data: bytes, path: Path, encoding: str | None) -> str:
    """A whole file's text, with each line ending as a line feed."""
    text = open_text(io.BytesIO(data), str(path), encoding).read()
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")
    if not text.strip():
        raise ValueError(f"{path} is empty")
    return text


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
