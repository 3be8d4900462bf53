"""Reading text files: finding the encoding, and the header and delimiter of delimited text."""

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
from npi_fast.files.sheets import BEST_SCORE, HEADER_SCORE, TITLE_ROWS, Dialect, Row, Score, Sheet

FilePath = str | os.PathLike[str]

# UTF-32's marks come first, since one of them starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_BLOCK = 2**20  # bytes read at a time
_SAMPLE = 2**14  # bytes from which a code page is guessed
_OTHER_SCRIPTS = ["cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1255", "cp1256"]
_LONGEST_LINE = 2**20
_NO_DELIMITER = "\x1f"  # for a file of one column
_DELIMITERS = _NO_DELIMITER + ",;\t|"


class UnreadableRowError(ValueError):
    """A row's quotation marks are broken, so the rows after it cannot be told apart."""


def _decodes(file: BinaryIO, encoding: str) -> bool:
    file.seek(0)
    try:
        for _ in codecs.iterdecode(iter(lambda: file.read(_BLOCK), b""), encoding):
            pass
    except UnicodeError:
        return False
    return True


def _unicode_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes show, by a byte order mark or by zeros; or None."""
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if start.startswith(marks):
            return encoding
    # UTF-16 without a mark: digits and punctuation leave every second byte zero.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) // 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _likely_code_page(file: BinaryIO, name: str) -> str:
    """Guess the encoding of a file that is not UTF-8, with a warning, since no file states it."""
    file.seek(0)
    sample = b""
    while len(sample) < _SAMPLE and (block := file.read(_BLOCK)):
        sample += b" ".join(x for x in block.replace(b",", b" ").split() if not x.isascii())
    as_utf8 = sample.decode("utf-8", "replace")
    if sum(not c.isascii() for c in as_utf8) > 3 * as_utf8.count("\ufffd"):
        advice = "save it again as UTF-8"
        raise ValueError(f"{name} mixes UTF-8 with bytes of another encoding; {advice}")

    guesses, cause = ["cp1252"], f"{name} is not UTF-8"
    # Western text has its accented letters one or two at a time; other scripts come in runs.
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        matches = from_bytes(sample[:_SAMPLE], cp_isolation=_OTHER_SCRIPTS)
        guesses[:0] = [match.encoding for match in matches]
    for guess in [*guesses, *_OTHER_SCRIPTS]:
        if _decodes(file, guess):
            advice = f"If names look wrong, give the right one with {Option('encoding')}"
            warnings.warn(f"{cause}, and was read as {guess}. {advice}", UnicodeWarning, 3)
            return guess
    raise ValueError(f"{cause}; give its encoding, such as {Option('encoding', 'cp850')}")


def open_text(file: BinaryIO, name: str, encoding: str | None) -> "io.TextIOWrapper[BinaryIO]":
    """The text of a seekable file, with its line endings unchanged. `name` is for messages."""
    start = file.read(4096)
    try:
        chosen = _unicode_encoding(start) or encoding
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


def _blocks_of_lines(text: io.TextIOWrapper, name: str) -> Iterator[list[str]]:
    while block := text.read(2**16):
        block += text.readline(_LONGEST_LINE + 1)
        # Old Windows programs mark the end of a file.
        lines = io.StringIO(block.removesuffix("\x1a"), newline="").readlines()
        if lines and len(lines[-1]) > _LONGEST_LINE:
            raise TooLargeError(f"{name} has a line past the limit of {_LONGEST_LINE:,} characters")
        yield lines


def _first_record(lines: Sequence[str], delimiter: str) -> list[str]:
    """The cells of the first CSV record in these lines; none if it is malformed."""
    try:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _find_header(head: Sequence[str], score: Score, name: str) -> tuple[int, str]:
    """The index of the header among a file's first lines, and the file's delimiter.
    A space is tried as the delimiter last, since titles and numbers hold spaces too."""

    def best(delimiters: str) -> tuple[int, int, str, list[str]]:
        """(score, line index, delimiter, cells) of the likeliest header with these delimiters."""
        rows = ((i, x, _first_record(head[i:], x)) for i in range(len(head)) for x in delimiters)
        scored = ((score(row), line, delimiter, row) for line, delimiter, row in rows)
        return max(scored, key=lambda x: (x[0], bool(x[3]), -x[1], len(x[3])))

    fit, start, delimiter, header = best(_DELIMITERS)
    if fit >= HEADER_SCORE and len(header) > 1:
        return start, delimiter
    spaced_fit, spaced_start, _, words = best(" ")
    below = [line for line in head[spaced_start + 1 :] if line.strip()]
    spaced = [line for line in below if len(line.split()) > 1]
    has_numbers = [line for line in spaced if any(map(marks_that_fit, line.split()))]
    # R writes a lone column with its rows' numbers.
    is_numbered = all(re.fullmatch(rf'"?{i}"?\s+[\d.]+\s*', x) for i, x in enumerate(below, 1))
    needed = HEADER_SCORE if len(header) > 1 else max(fit, 1)
    if not (words[1:] or is_numbered) or spaced_fit < needed or 2 * len(has_numbers) <= len(below):
        return start, delimiter
    needs_several = fit < HEADER_SCORE and all(score([word]) < HEADER_SCORE for word in words)
    if (needs_several and spaced_fit == BEST_SCORE) or not all(map(marks_that_fit, has_numbers)):
        return spaced_start, " "
    if spaced == below and not any(map(str.isalpha, "".join(below))):
        warn(
            f"{name} was read as one column, whose numbers have spaces, as in {spaced[0].strip()}. "
            "If it has several, part them with commas"
        )
    return start, delimiter


def text_sheet(text: "io.TextIOWrapper[BinaryIO]", size: int, name: str, score: Score) -> Sheet:
    """Delimited text as a `Sheet`, headed by the row that `score` rates highest.
    `size` is that of the file in bytes, for showing progress."""
    csv.field_size_limit(_LONGEST_LINE)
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
        number = start + 1
        try:
            for record in reader:
                yield record
                number += 1
        except csv.Error as error:
            # In a file of one column, what must follow a closing quote is the end of the line.
            cause = "'\\n' expected after '\"'" if _NO_DELIMITER in str(error) else error
            raise UnreadableRowError(f"row {number}: {cause}; check its quotation marks") from None

    rows = records()
    above = [_first_record(head[line:], delimiter) for line in range(start)]
    line_end = "\r\n" if head[start].endswith("\r\n") else "\n"
    opening = head[0].strip() + line_end if start and head[0].lower().startswith("sep=") else ""
    dialect = Dialect(delimiter.strip(_NO_DELIMITER), ".", text.encoding, line_end, opening)
    header = next(rows, [])
    return Sheet(
        header, rows, start + 2, lambda _: text.buffer.tell() / size, above, dialect, head[start:]
    )
