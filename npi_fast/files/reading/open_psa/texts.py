"""The text of an XML file, however it was saved."""

import codecs
import re
from pathlib import Path

from npi_fast.domain import show
from npi_fast.errors import TooLargeError, describe_bytes
from npi_fast.files.reading.formats.decoding import decode_text

MOST_BYTES = 2**26

_DECLARATION = re.compile(r"\s*+<\?xml\s[^>]*+>")
_ENCODING = re.compile(rb"""\s*+<\?xml\s[^>]{0,200}?encoding\s*=\s*["']([^"'>]+)["']""")
# In a document that does not stand alone, expat drops an undefined entity from an attribute.
_STANDING_ALONE = '<?xml version="1.0" standalone="yes"?>'
_MARKS_AND_SPACE = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"


def starts_as_xml(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2**16).lstrip(_MARKS_AND_SPACE).startswith(b"<")


def _declared_code_page(data: bytes, path: Path) -> str | None:
    """None for Unicode, whose bytes say which kind they are more reliably than the declaration."""
    if not (declared := _ENCODING.match(data)):
        return None
    name = declared[1].decode("latin-1")
    try:
        codec = codecs.lookup(name).name
    except (LookupError, ValueError):
        if data.isascii():
            return None
        advice = "give the right one, such as --encoding cp1252"
        raise ValueError(f"{path} declares the unknown encoding {show(name)}; {advice}") from None
    return None if codec.startswith("utf") or codec == "ascii" else codec


def read_xml_text(path: Path, encoding: str | None) -> str:
    """Text for the parser, with every line where it was, and a declaration of our own."""
    with path.open("rb") as file:
        data = file.read(MOST_BYTES + 1)
    if len(data) > MOST_BYTES:
        raise TooLargeError(f"{path} is larger than the limit of {describe_bytes(MOST_BYTES)}")
    text = decode_text(data, str(path), encoding or _declared_code_page(data, path))
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")
    if declaration := _DECLARATION.match(text):
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    if not (text := text.rstrip()):
        raise ValueError(f"{path} is empty")
    return _STANDING_ALONE + text
