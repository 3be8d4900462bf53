"""Opening a user's text file, in whichever encoding it was saved."""

import codecs
import io
import os
import re
import warnings
from pathlib import Path
from typing import BinaryIO

from npi_fast.advice import Option
from npi_fast.domain import show
from npi_fast.errors import ArgumentTypeError, TooLargeError, describe_bytes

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
