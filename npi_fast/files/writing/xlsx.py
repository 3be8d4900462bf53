"""Writing rows as an xlsx workbook. Text is never a formula, and a number keeps every digit."""

import datetime
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import cache
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from npi_fast.errors import TooLargeError, missing_extra
from npi_fast.files.sheets import Formatted, value_of
from npi_fast.files.writing.rows import MOST_WORKBOOK_ROWS, Batch, spooled

try:
    import xlsxwriter
except ImportError:
    raise missing_extra("Writing a workbook", "xlsxwriter", "excel") from None

_MOST_COLUMNS = 2**14  # these are the format's own limits
_LONGEST_TEXT = 2**15 - 1
_TIME_FORMATS = {
    datetime.datetime: "yyyy-mm-dd hh:mm:ss",
    datetime.date: "yyyy-mm-dd",
    datetime.time: "hh:mm:ss",
    datetime.timedelta: "[h]:mm:ss",
}


class _FullPrecision(float):
    """A float that formats with every digit: XlsxWriter prints 16, but a double needs up to 17."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self).removesuffix(".0")


def _fits_a_number(value: Any) -> bool:
    if isinstance(value, Decimal):
        return value.is_finite() and Decimal(repr(float(value))) == value
    if type(value) is int:  # a spreadsheet shows 15 digits, so a longer serial would seem changed
        return abs(value) <= 10**15
    return type(value) is float and math.isfinite(value)


def _fits_a_time(value: Any) -> bool:
    """Whether a workbook can hold a date or time: with no zone, in milliseconds, after 1900."""
    exact = getattr(value, "tzinfo", None) is None and getattr(value, "microsecond", 0) % 1000 == 0
    return type(value) in _TIME_FORMATS and exact and getattr(value, "year", 1901) > 1900


def _too_large(what: str) -> TooLargeError:
    return TooLargeError(f"a workbook holds at most {what}; write CSV or Parquet instead")


def _write_sheet(book: Any, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    sheet = book.add_worksheet("results")
    sheet.freeze_panes(1, 0)
    for column, heading in enumerate(headings):
        # Wide enough for the heading, and for a date, which would otherwise show as ####.
        sheet.set_column(column, column, min(max(len(heading) + 2, 12), 40))
    style = cache(lambda code: book.add_format({"num_format": code}))
    for number, row in enumerate(chain([headings], rows)):
        for column, cell in enumerate(row):
            value, code = value_of(cell), cell.code if type(cell) is Formatted else None
            if _fits_a_number(value):
                sheet.write_number(number, column, _FullPrecision(value), code and style(code))
            elif isinstance(value, bool):
                sheet.write_boolean(number, column, value)
            elif _fits_a_time(value):
                code = code or _TIME_FORMATS[type(value)]
                sheet.write_datetime(number, column, value, style(code))
            elif text := "" if value is None else str(value):
                if len(text.encode("utf-16-le", "replace")) > 2 * _LONGEST_TEXT:
                    limit = f"{_LONGEST_TEXT:,} characters in a cell"
                    raise _too_large(f"{limit}, and row {number + 1} has more")
                sheet.write_string(number, column, text)


def write_workbook(
    names: Sequence[str], batches: Iterable[Batch], path: Path, headings: Sequence[str]
) -> None:
    if len(names) > _MOST_COLUMNS:
        raise _too_large(f"{_MOST_COLUMNS:,} columns")
    height = 1

    def count(batch: Batch) -> None:
        nonlocal height
        height += len(batch[names[0]])
        if height > MOST_WORKBOOK_ROWS:
            raise _too_large(f"{MOST_WORKBOOK_ROWS:,} rows")

    with spooled(batches, count) as again, TemporaryDirectory() as folder, path.open("wb") as file:
        rows = (row for batch in again for row in zip(*(batch[x] for x in names), strict=True))
        options = {"constant_memory": True, "tmpdir": folder, "use_zip64": True}
        book = xlsxwriter.Workbook(file, options)
        try:
            _write_sheet(book, headings, rows)
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None  # the OSError that it wraps
        finally:
            for sheet in book.worksheets():
                sheet._opt_close()  # its file of rows, which only a finished workbook closes  # noqa: SLF001
