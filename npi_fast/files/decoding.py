"""Opening a user's text file, in whichever encoding it was saved."""

import codecs
import io
import warnings
from typing import BinaryIO

from npi_fast.domain import show

# UTF-32's marks come first, since one of them starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 2**20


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


def open_text(file: BinaryIO, name: str, encoding: str | None = None) -> io.TextIOWrapper:
    """The text of a seekable file, with its line endings as they are. `name` is for messages.

    Bytes cannot tell one code page from another, so taking Windows-1252 comes with a warning.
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
            raise ValueError(f"{name} is not a text file")
        if _decodes(file, "utf-8"):
            chosen = "utf-8"
        elif _decodes(file, "cp1252"):
            chosen = "cp1252"
            warnings.warn(
                f"{name} is not UTF-8, and was read as Windows-1252. If names look wrong, give its "
                "encoding (such as --encoding cp1251)",
                UnicodeWarning,
                stacklevel=2,
            )
        else:
            raise ValueError(f"{name} is not UTF-8; give its encoding (such as --encoding cp932)")
    elif not _decodes(file, chosen):
        raise ValueError(f"{name} is not valid {chosen} text")
    file.seek(0)
    return io.TextIOWrapper(file, chosen, newline="")


def decode_text(data: bytes, name: str, encoding: str | None = None) -> str:
    return open_text(io.BytesIO(data), name, encoding).read()
