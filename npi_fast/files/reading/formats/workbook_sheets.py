"""The rows of an xlsx workbook's sheet, with their number formats and merged cells."""

import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, BinaryIO, NamedTuple
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

from npi_fast.advice import Option
from npi_fast.domain import show
from npi_fast.errors import warn
from npi_fast.extras import missing_extra
from npi_fast.files.cells import Formatted, Row, is_blank
from npi_fast.files.reading.formats import workbook_xml
from npi_fast.files.sheets import FITS, TITLE_ROWS, Score, Sheet

try:
    import python_calamine
except ImportError:
    raise missing_extra("Reading a workbook", "python-calamine", "excel") from None

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    python_calamine.CalamineError,
    ExpatError,
    ParseError,
    KeyError,  # a part that the archive lacks
)


class _Merge(NamedTuple):
    """Rows are counted from 1, and columns from the first that holds anything."""

    top: int
    bottom: int
    left: int
    right: int


def _plain(cell: Any) -> Any:
    """A workbook holds every number as a double."""
    return int(cell) if type(cell) is float and cell.is_integer() and abs(cell) < 2**53 else cell


def _formatted_rows(sheet: Any, archive: zipfile.ZipFile) -> Iterator[list[Any]]:
    formats = workbook_xml.cell_formats(archive, sheet.name)
    formats_row, codes = 0, dict[int, str]()
    for number, cells in enumerate(sheet.iter_rows(), 1):
        row = [*map(_plain, cells)]
        while formats_row < number:
            formats_row, codes = next(formats, (2**31, {}))
        for column, code in codes.items() if formats_row == number else ():
            place = column - sheet.start[1]
            if 0 <= place < len(row) and type(row[place]) not in (str, bool):
                row[place] = Formatted(row[place], code)
        yield row


def _merges(sheet: Any) -> list[_Merge]:
    first = sheet.start[1]
    return [
        _Merge(top + 1, bottom + 1, left - first, right - first)
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ()
        if 0 <= left - first < sheet.width
    ]


def _filled(
    rows: Iterable[Row], merges: Sequence[_Merge], across: Collection[int] = ()
) -> Iterator[Row]:
    """Each merged value in the first column of its range, and in those of `across`.

    A row that holds nothing of its own only makes the one above it higher, and stays empty.
    """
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


def _from_header(sheet: Any, archive: zipfile.ZipFile, score: Score) -> Sheet:
    rows, merges = _formatted_rows(sheet, archive), _merges(sheet)
    top = list(islice(rows, TITLE_ROWS))
    head = list(_filled(top, merges))
    start = max(range(len(head)), key=lambda i: (score(head[i]), any(head[i]), -i))
    # A column under no heading of its own only widens its neighbour.
    headed = {place for place, cell in enumerate(head[start]) if not is_blank(cell)}
    merges = [merge for merge in merges if merge.top > start + 1]
    whole = _filled(chain(top, rows), merges, headed) if merges else chain(top, rows)
    below = islice(whole, start + 1, None)
    height, merged = sheet.end[0] + 1, {x.left for x in merges if x.bottom > x.top}
    return Sheet(
        head[start], below, start + 2, lambda row: row / height, head[:start], merged_down=merged
    )


def _best(found: dict[str, Sheet], score: Score, name: str) -> str:
    if not found:
        raise ValueError(f"{name} is empty")
    scores = {title: score(sheet.header) for title, sheet in found.items()}
    best = [title for title in found if scores[title] == max(scores.values())]
    advice = f"choose one with {Option('sheet')}"
    if scores[best[0]] and len(best) > 1:
        raise ValueError(f"{name} has cases on the sheets {', '.join(best)}; {advice}")
    if others := [title for title in found if scores[title] >= FITS and title != best[0]]:
        warn(f"{name}: the sheet {best[0]} was read, and not {', '.join(others)}; {advice}")
    return best[0]


def workbook_sheet(file: BinaryIO, name: str, score: Score, wanted: str | None) -> Sheet:
    def unreadable(error: Exception) -> ValueError:
        return ValueError(f"{name} is not a workbook that can be read: {error}")

    def checked(rows: Iterator[Row]) -> Iterator[Row]:
        try:
            yield from rows
        except _DAMAGE as error:
            raise unreadable(error) from None

    try:
        readable, hidden = workbook_xml.checked_workbook(file, name)
        book = python_calamine.CalamineWorkbook.from_filelike(readable)
        visible = python_calamine.SheetVisibleEnum.Visible
        titles = [sheet.name for sheet in book.sheets_metadata if sheet.visible == visible]
        if wanted is not None and wanted not in book.sheet_names:
            raise ValueError(f"{name} has no sheet {show(wanted)}; it has {', '.join(titles)}")
        archive = zipfile.ZipFile(file)
        sheets = map(book.get_sheet_by_name, titles if wanted is None else [wanted])
        found = {each.name: _from_header(each, archive, score) for each in sheets if each.height}
        title = _best(found, score, name)
        sheet, part = found[title], workbook_xml.part_of(archive, title)
        totals = workbook_xml.totals_row(archive, part, sheet.first_row - 1)
    except _DAMAGE as error:
        raise unreadable(error) from None
    return sheet._replace(rows=checked(sheet.rows), hidden=hidden.get(part, ()), totals_row=totals)
