"""A sheet, as the readers and writers of text, workbooks and Parquet all see it."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

from npi_fast.files.cells import Row

TITLE_ROWS = 50  # how far down a header may be
PROBABILITY_COLUMN = "Probability"  # of a survival signature

Score = Callable[[Row], int]  # how well a row would do as the header
FITS = 1000  # the least score of a row that would do
FITS_BEST = FITS + 2


class Dialect(NamedTuple):
    """How delimited text is written."""

    delimiter: str = ","
    mark: str = "."
    encoding: str = "utf-8"
    line_end: str = "\n"
    opening: str = ""  # Excel's line sep=;


class Sheet(NamedTuple):
    header: Row
    rows: Iterator[Row]
    first_row: int  # the number that a spreadsheet shows for the first of `rows`
    share_read: Callable[[int], float]  # once the row of that number has come
    above: Sequence[Row] = ()  # the rows above the header
    dialect: Dialect | None = None  # of text; its decimal mark is not known yet
    lines: Sequence[str] = ()  # of text: the header's, and some after it
    merged_down: Collection[int] = ()  # columns in which one value may fill several rows
    hidden: Sequence[int] = ()  # the numbers of a workbook's hidden rows
    totals_row: int = 0  # the number of the row that a workbook marks as such
    arrays: Callable[[Sequence[int]], list[Any]] | None = None  # Parquet's own, for these rows
