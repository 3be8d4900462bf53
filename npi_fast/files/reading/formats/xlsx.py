"""Reading an xlsx workbook's sheet, with its number formats, merged cells and hidden rows.

python-calamine reads the values. What it does not give, or would fail on, is read from the XML.
"""

import io
import posixpath
import re
import zlib
from array import array
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, islice
from typing import Any, BinaryIO, NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import BadZipFile, ZipFile

from npi_fast.core.arguments import show
from npi_fast.errors import Option, TooLargeError, describe_bytes, missing_extra, warn
from npi_fast.files import sheets
from npi_fast.files.sheets import OVERFLOW, UNCOMPUTED, Formatted, Row, Score, Sheet, is_blank

try:
    import python_calamine as calamine
except ImportError:
    raise missing_extra("Reading a workbook", "python-calamine", "excel") from None

_XML_ERRORS = (expat.ExpatError, ElementTree.ParseError)
# A KeyError is for a part that the archive lacks.
_DAMAGE_ERRORS = (BadZipFile, zlib.error, KeyError, calamine.CalamineError, *_XML_ERRORS)

# A workbook is read whole, at about 32 bytes for each cell of the rectangle that its values span.
_MOST_BYTES = 2**30
_MOST_CELLS = 30_000_000

# The formats that a file refers to by number alone (ECMA-376 part 1, 18.8.30).
_BUILT_IN_FORMATS = {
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
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^>]*?\s)?r=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""")
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row(?=[^>]*\shidden="(?:1|true)")[^>]*?\sr="(\d+)"')
# How a program that computes no formulas says so; the second is XlsxWriter's manual mode.
_NEVER_COMPUTED = re.compile(rb'fullCalcOnLoad="(1|true)"|calcId="124519"[^>]*calcOnSave="0"')
# The starts of patterns for cells. They capture the namespace's prefix, and the cell's address.
_CELL = r'<((?:\w+:)?)c(?:(?=[^>]*(\sr="(\w+)")))?'
_FORMULA = r"<\1f\b[^>]*?(?:/>|>[^<]*</\1f>)"
_COMPUTED = re.compile(
    rf'<((?:\w+:)?)c\s[^>]*?r="([A-Z]+)\d+"[^>]*>{_FORMULA}<\1v>(?!0?(?:\.0)?<)'.encode()
)
_HUGE = r"(?:\d{10}|[\d.]+[eE]\+?(?:0?9|[1-9]\d))"  # from 1e9, as days

_Repair = tuple[bytes, re.Pattern[bytes], bytes]  # bytes to look for first, a flaw, its replacement


@lru_cache(maxsize=2**14)
def _column_number(letters: str) -> int:
    return int(sum((ord(letter) - 64) * 26**i for i, letter in enumerate(reversed(letters))))


def _style_formats(archive: ZipFile) -> dict[str, str]:
    """The number format of each cell style that has one, by the style's index."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {str(number): code for number, code in _BUILT_IN_FORMATS.items()}
    for own in styles.iterfind("{*}numFmts/{*}numFmt"):
        codes[own.get("numFmtId", "")] = own.get("formatCode", "")
    return {
        str(index): code
        for index, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        if (code := codes.get(style.get("numFmtId", ""), "")).lower() not in ("", "general", "@")
    }


def _linked_parts(archive: ZipFile, part: str) -> dict[str | None, str]:
    """The paths of the files in an xlsx zip archive that the file `part` links to, by link id."""
    folder, name = posixpath.split(part)
    parts, linked = {x.lower(): x for x in archive.namelist()}, {}
    links = parts.get(f"{folder}/_rels/{name}.rels".lower())
    for link in ElementTree.fromstring(archive.read(links)) if links else ():
        target = posixpath.normpath(posixpath.join("/", folder, link.get("Target", "")))
        linked[link.get("Id")] = parts.get(target.lstrip("/").lower(), "")
    return linked


def _sheet_part(archive: ZipFile, title: str) -> str:
    """The path, within the xlsx zip archive, of the XML file of the sheet with this title."""
    entries = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    entry = {entry.get("name"): entry for entry in entries}[title]
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    return _linked_parts(archive, "xl/workbook.xml")[link]


def _totals_row(archive: ZipFile, part: str, header_row: int) -> int:
    """The number of the totals row of the one Excel table headed in `header_row`; or 0."""
    linked = (x for x in _linked_parts(archive, part).values() if "/tables/" in x)
    tables = (ElementTree.fromstring(archive.read(x)) for x in linked)
    spans = ((x, re.fullmatch(rf"\D+{header_row}:\D+(\d+)", x.get("ref", ""))) for x in tables)
    ends = [int(span[1]) * (x.get("totalsRowCount") == "1") for x, span in spans if span]
    return ends[0] if len(ends) == 1 else 0


def _cell_formats(archive: ZipFile, title: str) -> Iterator[tuple[int, dict[int, str]]]:
    """Yield (row number, {column index: number format}); nothing if the workbook uses none."""
    if not (codes := _style_formats(archive)):
        return
    rows: list[tuple[int, dict[int, str]]] = [(0, {})]
    column = -1

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal column
        tag = tag.rpartition(":")[2]
        if tag == "c":  # a row or a cell without a place follows the one before
            place = attributes.get("r")
            column = _column_number(place.rstrip("0123456789")) - 1 if place else column + 1
            if code := codes.get(attributes.get("s", "0")):
                rows[-1][1][column] = code
        elif tag == "row":
            rows.append((int(attributes.get("r", rows[-1][0] + 1)), {}))
            column = -1

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with archive.open(_sheet_part(archive, title)) as xml:
        while block := xml.read(2**16):
            parser.Parse(block)
            yield from rows[:-1]
            del rows[:-1]
    yield from rows


def _repairs(archive: ZipFile, sheet: bytes = b"") -> list[_Repair]:
    """The substitutions to make in a sheet's XML where calamine would misread a cell or fail.
    Each is (bytes that show it may be needed, pattern, replacement)."""
    # calamine gives an error, or a formula with no saved value, as empty or as 0.
    as_text = r'<\1c\2 t="str"><\1v>{}(\3)</\1v></\1c>'.format
    uncomputed = rf"{_CELL}{{}}[^>]*>{_FORMULA}(?:<\1v ?/>|<\1v>{{}}</\1v>)?</\1c>".format
    repairs = [
        ('t="e"', r'(<(?:\w+:)?c\s[^>]*?\bt=)"e"', r'\1"str"'),
        ("f>", uncomputed('(?![^>]*t="str")', ""), as_text(UNCOMPUTED)),  # only text may be empty
    ]
    if _NEVER_COMPUTED.search(archive.read("xl/workbook.xml")):
        # Such a program saves 0 or nothing, except in columns whose values it was given.
        given = b"|".join({column for _, column in _COMPUTED.findall(sheet)}).decode()
        elsewhere = rf'(?![^>]*\sr="(?:{given})\d)'
        repairs.append(("f>", uncomputed(elsewhere, r"(?:0(?:\.0)?)?"), as_text(UNCOMPUTED)))
    codes = _style_formats(archive)
    if durations := "|".join(x for x in codes if re.search(r"(?i)\[[hms]+\]", codes[x])):
        overflow = rf'{_CELL}[^>]*\ss="(?:{durations})"[^>]*>(?:{_FORMULA})?<\1v>-?{_HUGE}.*?</\1c>'
        repairs.append(("v>", overflow, as_text(OVERFLOW)))
    # calamine panics at such a date. Without its style it is a number, and nothing is lost.
    unstyled = rf'<((?:\w+:)?)(c\b[^>]*?)\ss="\d+"(?=[^>]*>(?:{_FORMULA})?<\1v>-{_HUGE})'
    repairs.append(("v>-", unstyled, r"<\1\2"))
    return [(x.encode(), re.compile(flaw.encode()), y.encode()) for x, flaw, y in repairs]


def _scan_sheet(
    archive: ZipFile, part: str, repairs: Sequence[_Repair], name: str
) -> tuple[bool, Sequence[int]]:
    """(whether any of `repairs` applies, hidden rows' numbers) of a sheet; too big is an error."""
    width = height = 0
    is_flawed, hidden, block = False, array("l"), b""
    with archive.open(part) as xml:
        while more := xml.read(2**20):
            block = block[-(2**16) :] + more  # so that no cell is cut in two
            if cells := _FILLED_CELL.findall(block):
                width = max(width, *(_column_number(x.decode()) for x in {x for x, _ in cells}))
                height = max(height, *map(int, {row for _, row in cells}))
            if width * height > _MOST_CELLS:
                raise TooLargeError(
                    f"a sheet of {name} spans {height:,} rows by {width:,} columns, past the limit "
                    f"of {_MOST_CELLS:,} cells; clear stray cells, or save it as CSV"
                )
            is_flawed = is_flawed or any(x in block and y.search(block) for x, y, _ in repairs)
            hidden.extend(map(int, _HIDDEN_ROW.findall(block)) if b"hidden" in block else ())
    return is_flawed, hidden


def _repair_workbook(file: BinaryIO, name: str) -> tuple[BinaryIO, dict[str, Sequence[int]]]:
    """The workbook, or a repaired copy if it needs one; and the hidden rows of each sheet."""
    with ZipFile(file) as archive:
        parts = archive.namelist()
        if "xl/workbook.xml" not in parts:
            raise ValueError(f"{name} is not an xlsx workbook; save it as xlsx or CSV")
        if sum(part.file_size for part in archive.infolist()) > _MOST_BYTES:
            limit = describe_bytes(_MOST_BYTES)
            raise TooLargeError(f"{name} unpacks to more than {limit}; save it as CSV")
        repairs, tabs = _repairs(archive), (x for x in parts if x.startswith("xl/worksheets/"))
        scans = {part: _scan_sheet(archive, part, repairs, name) for part in tabs}
        if flawed := {part for part, (is_flawed, _) in scans.items() if is_flawed}:
            with ZipFile(file := io.BytesIO(), "w") as copy:
                for part in parts:
                    data = archive.read(part)
                    for sign, flaw, mend in _repairs(archive, data) if part in flawed else ():
                        data = flaw.sub(mend, data) if sign in data else data
                    copy.writestr(part, data)
    file.seek(0)
    return file, {part: hidden for part, (_, hidden) in scans.items()}


class _Merge(NamedTuple):
    """A range of merged cells. Rows count from 1, and columns from 0 at the first that is used."""

    top: int
    bottom: int
    left: int
    right: int


def _formatted_rows(sheet: Any, archive: ZipFile) -> Iterator[list[Any]]:
    """A calamine sheet's rows, in which each value that has a number format is `Formatted`."""
    formats = _cell_formats(archive, sheet.name)
    formats_row, codes = 0, dict[int, str]()
    for number, raw in enumerate(sheet.iter_rows(), 1):
        # A workbook holds even whole numbers as doubles.
        row = [int(x) if type(x) is float and x.is_integer() and abs(x) < 2**53 else x for x in raw]
        while formats_row < number:
            formats_row, codes = next(formats, (2**31, {}))
        for column, code in codes.items() if formats_row == number else ():
            place = column - sheet.start[1]
            if 0 <= place < len(row) and type(row[place]) not in (str, bool):
                row[place] = Formatted(row[place], code)
        yield row


def _fill_merged(
    rows: Iterable[Row], merges: Sequence[_Merge], across: Collection[int] = ()
) -> Iterator[Row]:
    """The rows, with each merged range's value copied to its cells in its first column and in the
    column indices `across`. A blank row stays blank: it only adds height to the row above."""
    waiting, active = sorted(merges, reverse=True), list[tuple[_Merge, Any]]()
    for number, row in enumerate(rows, 1):
        while waiting and waiting[-1].top <= number:
            merge = waiting.pop()
            active.append((merge, row[merge.left]))
        active = [(merge, value) for merge, value in active if merge.bottom >= number]
        if active and not all(map(is_blank, row)):
            row = list(row)
            for merge, value in active:
                for place in range(merge.left, min(merge.right + 1, len(row))):
                    if place == merge.left or place in across:
                        row[place] = value
        yield row


def _as_sheet(sheet: Any, archive: ZipFile, score: Score) -> Sheet:
    """A calamine sheet as a `Sheet`, whose header is the row near the top that scores best."""
    rows, first = _formatted_rows(sheet, archive), sheet.start[1]
    merges = [
        _Merge(top + 1, bottom + 1, left - first, right - first)
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ()
        if 0 <= left - first < sheet.width
    ]
    top = list(islice(rows, sheets.TITLE_ROWS))
    head = list(_fill_merged(top, merges))
    start = max(range(len(head)), key=lambda i: (score(head[i]), any(head[i]), -i))
    # A column under no heading of its own only widens its neighbour.
    headed = {place for place, cell in enumerate(head[start]) if not is_blank(cell)}
    merges = [merge for merge in merges if merge.top > start + 1]
    whole = _fill_merged(chain(top, rows), merges, headed) if merges else chain(top, rows)
    *above, header = head[: start + 1]
    below = islice(whole, start + 1, None)
    height, merged = sheet.end[0] + 1, {x.left for x in merges if x.bottom > x.top}
    return Sheet(header, below, start + 2, lambda row: row / height, above, merged_down=merged)


def _best_title(found: dict[str, Sheet], score: Score, name: str) -> str:
    """The title of the sheet whose header scores best. A tie is an error."""
    if not found:
        raise ValueError(f"{name} is empty")
    scores = {title: score(sheet.header) for title, sheet in found.items()}
    best = [title for title in found if scores[title] == max(scores.values())]
    advice = f"choose one with {Option('sheet')}"
    if scores[best[0]] and len(best) > 1:
        raise ValueError(f"{name} has cases on the sheets {', '.join(best)}; {advice}")
    if others := [x for x in found if scores[x] >= sheets.HEADER_SCORE and x != best[0]]:
        warn(f"{name}: the sheet {best[0]} was read, and not {', '.join(others)}; {advice}")
    return best[0]


def workbook_sheet(file: BinaryIO, name: str, score: Score, wanted: str | None) -> Sheet:
    """The workbook's sheet titled `wanted`, or else the visible one with the best header."""

    def rows() -> Iterator[Row]:
        with sheets.reporting_damage(name, "workbook", *_DAMAGE_ERRORS):
            yield from sheet.rows

    with sheets.reporting_damage(name, "workbook", *_DAMAGE_ERRORS):
        readable, hidden = _repair_workbook(file, name)
        book = calamine.CalamineWorkbook.from_filelike(readable)
        visible = calamine.SheetVisibleEnum.Visible
        titles = [tab.name for tab in book.sheets_metadata if tab.visible == visible]
        if wanted is not None and wanted not in book.sheet_names:
            raise ValueError(f"{name} has no sheet {show(wanted)}; it has {', '.join(titles)}")
        archive = ZipFile(file)
        tabs = map(book.get_sheet_by_name, titles if wanted is None else [wanted])
        found = {tab.name: _as_sheet(tab, archive, score) for tab in tabs if tab.height}
        title = _best_title(found, score, name)
        sheet, part = found[title], _sheet_part(archive, title)
        totals = _totals_row(archive, part, sheet.first_row - 1)
    return sheet._replace(rows=rows(), hidden=hidden.get(part, ()), totals_row=totals)
