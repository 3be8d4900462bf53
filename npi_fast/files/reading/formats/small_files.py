"""Reading the whole of a text file whose size is limited."""

import os
from pathlib import Path

from npi_fast.domain import show
from npi_fast.errors import ArgumentTypeError, TooLargeError, describe_bytes
from npi_fast.files.reading.formats.decoding import decode_text

FilePath = str | os.PathLike[str]


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ArgumentTypeError(f"path must be text or a Path, not {show(path)}")
    return Path(path)


def read_text(path: Path, most_bytes: int, encoding: str | None) -> str:
    """The text, with each line ending as a line feed."""
    with path.open("rb") as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise TooLargeError(f"{path} is larger than the limit of {describe_bytes(most_bytes)}")
    text = decode_text(data, str(path), encoding)
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
