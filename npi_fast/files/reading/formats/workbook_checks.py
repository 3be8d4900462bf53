"""Looking through an xlsx file for what its reader would choke on or pass over."""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from typing import BinaryIO

from npi_fast.errors import TooLargeError, describe_bytes, warn

# A workbook is read whole, at about 32 bytes for each cell of the rectangle that its values span.
MOST_BYTES = 2**30
MOST_CELLS = 30_000_000

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^>]*?\s)?r=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""")
_UNCOMPUTED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)
_ERROR_TYPE = re.compile(rb'(<(?:\w+:)?c\s[^>]*?\bt=)"e"')


def _blocks(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """Overlapping, so that no cell is cut in two."""
    with archive.open(part) as xml:
        tail = b""
        while block := xml.read(2**20):
            yield tail + block
            tail = block[-1000:]


@lru_cache(maxsize=2**14)
def column_number(letters: str) -> int:
    return int(sum((ord(letter) - 64) * 26**i for i, letter in enumerate(reversed(letters))))


def _scan_sheet(archive: zipfile.ZipFile, part: str, name: str) -> bool:
    """Refuse a sheet that spans too much, and tell whether it has error cells such as #N/A."""
    width = height = 0
    has_errors, uncomputed = False, None
    for block in _blocks(archive, part):
        if cells := _FILLED_CELL.findall(block):
            width = max(width, *(column_number(x.decode()) for x in {x for x, _ in cells}))
            height = max(height, *(int(row) for _, row in cells))
        if width * height > MOST_CELLS:
            raise TooLargeError(
                f"a sheet of {name} spans {height:,} rows by {width:,} columns, past the limit of "
                f"{MOST_CELLS:,} cells; clear stray cells, or save it as CSV"
            )
        has_errors |= b't="e"' in block
        uncomputed = uncomputed or (_UNCOMPUTED.search(block) if b"</f>" in block else None)
    if uncomputed:
        warn(
            f"{name} has formulas with no saved value, such as {uncomputed[1].decode()}, and they "
            "read as empty; open and save it in a spreadsheet"
        )
    return has_errors


def checked_workbook(file: BinaryIO, name: str) -> BinaryIO:
    """The file; or a copy with its error cells as text, since the reader would give them as empty."""
    with zipfile.ZipFile(file) as archive:
        parts = archive.namelist()
        if "xl/workbook.xml" not in parts:
            raise ValueError(f"{name} is not an xlsx workbook; save it as xlsx or CSV")
        if sum(part.file_size for part in archive.infolist()) > MOST_BYTES:
            raise TooLargeError(
                f"{name} unpacks to more than {describe_bytes(MOST_BYTES)}; save it as CSV"
            )
        sheets = (part for part in parts if part.startswith("xl/worksheets/"))
        if faulty := {part for part in sheets if _scan_sheet(archive, part, name)}:
            with zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
                for part in parts:
                    data = archive.read(part)
                    copy.writestr(
                        part, _ERROR_TYPE.sub(rb'\1"str"', data) if part in faulty else data
                    )
    file.seek(0)
    return file
