"""The number formats of an xlsx file's cells, which the workbook's reader does not give."""

import posixpath
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.parsers import expat

from npi_fast.files.reading.formats.workbook_checks import column_number

# The formats that a file refers to by number alone (ECMA-376 part 1, 18.8.30).
_BUILT_IN = {
    1: "0",
    2: "0.00",
    3: "#,##0",
    4: "#,##0.00",
    9: "0%",
    10: "0.00%",
    11: "0.00E+00",
    12: "# ?/?",
    13: "# ??/??",
    15: "d-mmm-yy",
    16: "d-mmm",
    17: "mmm-yy",
    20: "h:mm",
    21: "h:mm:ss",
    37: "#,##0 ;(#,##0)",
    38: "#,##0 ;[Red](#,##0)",
    39: "#,##0.00_);(#,##0.00)",
    40: "#,##0.00_);[Red](#,##0.00)",
    46: "[h]:mm:ss",
}

RowFormats = tuple[int, dict[int, str]]  # a row's number, and a format for each column from 0


def _style_formats(archive: zipfile.ZipFile) -> dict[str, str]:
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {str(number): code for number, code in _BUILT_IN.items()} | {
        own.get("numFmtId", ""): own.get("formatCode", "")
        for own in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    return {
        str(index): code
        for index, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        if (code := codes.get(style.get("numFmtId", ""), "")).lower() not in ("", "general", "@")
    }


def _part_of(archive: zipfile.ZipFile, title: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    sheet = {sheet.get("name"): sheet for sheet in sheets}[title]
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    target = {each.get("Id"): each.get("Target", "") for each in links}[link]
    part = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
    return {name.lower(): name for name in archive.namelist()}[part.lower()]


def cell_formats(archive: zipfile.ZipFile, title: str) -> Iterator[RowFormats]:
    """For each row of a sheet, in order; or for none, if the workbook uses no format."""
    if not (codes := _style_formats(archive)):
        return
    rows: list[RowFormats] = [(0, {})]
    column = -1

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal column
        tag = tag.rpartition(":")[2]
        if tag == "c":  # a row or a cell without a place follows the one before
            place = attributes.get("r")
            column = column_number(place.rstrip("0123456789")) - 1 if place else column + 1
            if code := codes.get(attributes.get("s", "0")):
                rows[-1][1][column] = code
        elif tag == "row":
            rows.append((int(attributes.get("r", rows[-1][0] + 1)), {}))
            column = -1

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with archive.open(_part_of(archive, title)) as xml:
        while block := xml.read(2**16):
            parser.Parse(block)
            yield from rows[:-1]
            del rows[:-1]
    yield from rows
