"""`read_sheet`, which matches any sheet's columns to a schema, and converts and checks its rows."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, compress, islice
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from npi_fast.core.arguments import listing, show
from npi_fast.errors import Option, warn
from npi_fast.files.reading.formats import open_sheet
from npi_fast.files.reading.formats.text import UnreadableRowError
from npi_fast.files.reading.numerals import clean_text, decimal_marks
from npi_fast.files.reading.sheets.columns import HeaderField
from npi_fast.files.reading.sheets.row_checks import RowBatch, RowKind, RowReport
from npi_fast.files.reading.sheets.schema import Schema
from npi_fast.files.sheets import Row, Sheet, as_texts, is_blank, is_numeric, text_of, why_lost

_MARKS = {None: None, "point": ".", "comma": ","}  # by the option decimal
_BATCH_CELLS = 2**17
_BATCH_CHARACTERS = 2**24
_ROWS_A_STEP = 64  # between checks of a batch's size

_Batch = tuple[list[int], list[Row]]  # rows that hold anything, and their numbers
Cause = tuple[HeaderField | None, str]  # of a faulty row: the column at fault, and what is wrong
_Causes = dict[int, Cause]  # by the row's index in its batch


class IgnoreList:
    """The option `ignore`: the headings of columns that are left out on purpose."""

    def __init__(self, headings: Any = (), is_shared: bool = False) -> None:
        """`is_shared` means that the list serves several sheets: call `check` after reading all."""
        texts = as_texts(headings)
        self.headings = self.absent = [text for text in texts if text.casefold() != "all"]
        self.is_all, self.is_shared = self.headings != texts, is_shared

    def check(self) -> None:
        """Refuse any ignored heading that no sheet had."""
        if self.absent:
            raise ValueError(f"{Option('ignore')} names no column: {listing(self.absent)}")


class SheetOptions(NamedTuple):
    columns: Any = None
    ignored: IgnoreList = IgnoreList()
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None


def _are_filled(rows: Sequence[Row]) -> list[Any]:
    """For each row, a value that is true if any cell is filled; fast if every first cell is."""
    with suppress(IndexError, TypeError):
        if all(firsts := [*map(str.strip, map(itemgetter(0), rows))]):
            return firsts
    return [not all(map(is_blank, row)) for row in rows]


class SheetReader:
    """Reads an open sheet: `match` has the column of each quantity, and `rows` gives the values."""

    def __init__(self, sheet: Sheet, name: str, schema: Schema, options: SheetOptions) -> None:
        self.sheet, self.name, self._ignored = sheet, name, options.ignored
        self._most_watched = schema.watched_values
        self.headings, self.report = [*map(text_of, sheet.header)], RowReport(name)
        self._named_width = max((i for i, text in enumerate(self.headings, 1) if text), default=0)
        batches = self._batches()
        first: _Batch = next(batches, ([], []))
        self.sample, self._rest = first[1], chain([first], batches)
        # Spreadsheets pad rows with empty columns.
        while len(self.headings) > self._named_width and all(
            is_blank(cell) for row in self.sample for cell in row[len(self.headings) - 1 :]
        ):
            self.headings.pop()
        ignored, header = options.ignored, sheet.header[: len(self.headings)]
        self.match = schema.match(header, self.sample, ignored.headings, name)
        ignored.absent = [heading for heading in ignored.absent if not self.match.find(heading)]
        if not ignored.is_shared:
            ignored.check()
        self.fields = {quantity: x for quantity, x in self.match.items() if x.column.parse}
        trimmed = sheet._replace(header=self.headings)
        self._classifier = schema.classifier(trimmed, self.sample, self.match)
        self.mark = _MARKS[options.decimal] or self._decimal_mark()
        row = next(filter(self._classifier.is_units, self.sample[:1]), ())
        units = dict(enumerate(map(text_of, row)))
        for field in self.fields.values():
            field.unit, field.mark = units.get(field.place, ""), self.mark
            if flaw := field.column.flaw(field):
                raise field.error(flaw)
        self._doubtful: list[tuple[int, Row, RowKind, Cause]] = []  # since the last case
        self._hidden = 0  # how many of the rows read so far a workbook hides

    def _batches(self) -> Iterator[_Batch]:
        """The rows that hold anything, with their numbers, in batches of a bounded size."""
        numbers, rows, size, start = list[int](), list[Row](), 0, self.sheet.first_row
        while True:
            some: list[Row] = []
            try:
                some.extend(islice(self.sheet.rows, _ROWS_A_STEP))
            except UnreadableRowError as error:
                self.report.last_fault = str(error)
            if not some:
                break
            filled, total = _are_filled(some), self.sheet.totals_row - start
            if 0 <= total < len(some) and filled[total]:
                self.report.add_notice(start + total, some[total], RowKind.TOTAL)
                filled[total] = False
            numbers += compress(range(start, start + len(some)), filled)
            rows += compress(some, filled)
            start += len(some)
            size += len(some) * sum(len(x) for x in some[0] if isinstance(x, str))  # an estimate
            if len(rows) * len(self.sheet.header) >= _BATCH_CELLS or size >= _BATCH_CHARACTERS:
                yield numbers, rows
                numbers, rows, size = [], [], 0
        if rows:
            yield numbers, rows

    def _decimal_mark(self) -> str | None:
        """The decimal mark that the first rows show, or None if they show neither or both."""
        # A program that writes decimal commas seldom uses a comma as its delimiter too.
        marks = {"."} if self.sheet.dialect and self.sheet.dialect.delimiter == "," else set()
        for field in (x for x in self.fields.values() if not x.column.is_label):
            cells = (cell for row in self.sample for cell in row[field.place : field.place + 1])
            texts = (str(cell) for cell in cells if type(cell) in (str, int))
            marks |= decimal_marks(texts, field.column.is_count)
        return marks.pop() if len(marks) == 1 else None

    def _cells(self, rows: Sequence[Row], causes: _Causes) -> list[Sequence[Any]]:
        """The rows' cells by column. A row that does not fit the header is added to `causes`."""
        width, last = len(self.headings), max(field.place for field in self.match.values())
        is_spaced = self.sheet.dialect and self.sheet.dialect.delimiter == " "

        def resize(index: int, row: Row) -> Row:
            # In a row longer than the header, a cell under no heading has been pushed there.
            stray = self._named_width if len(row) > len(self.sheet.header) else width
            if not all(map(is_blank, row[stray:])):
                advice = "a cell that holds the delimiter, such as 1,000, needs quotation marks"
                cause = f"the row has more cells than the header; {advice}"
                causes[index] = HeaderField(self.name, stray, "", None), cause
            elif is_spaced and len(row) <= last:
                causes[index] = None, 'a cell is missing, and spaces do not show which; write ""'
            return [*row[:width], *[""] * (width - len(row))]

        if set(map(len, rows)) != {width}:
            rows = [row if len(row) == width else resize(i, row) for i, row in enumerate(rows)]
        cells = [*chain.from_iterable(rows)]  # zip(*rows) would keep the garbage collector busy
        return [cells[place::width] for place in range(width)]

    def _values(self, field: HeaderField, cells: Sequence[Any], causes: _Causes) -> list[Any]:
        """A column's values, with None for a blank cell, and for a faulty one added to `causes`."""
        column, values, faults = field.column, {}, {}
        if column.parse_plain and (plain := column.parse_plain(cells, field)) is not None:
            return plain
        keys = cells if self.sheet.dialect else [*map(repr, cells)]  # 1, 1.0 and True differ here
        for key, cell in dict(zip(keys, cells, strict=True)).items():
            try:
                if column.blank and column.blank.fullmatch(clean_text(text_of(cell))):
                    continue
                if cause := why_lost(cell):
                    raise ValueError(cause)
                if column.parse:
                    values[key] = column.parse(cell, field)
            except ValueError as error:
                faults[key] = str(error)
        for index, key in enumerate(keys) if faults else ():
            if key in faults:
                causes.setdefault(index, (field, faults[key]))
        return list(map(values.get, keys))

    def _counts(self, rows: RowBatch) -> dict[int, list[Any]]:
        return {x.place: rows.values[name] for name, x in self.fields.items() if x.column.is_count}

    def _settle_doubts(self, a_case_follows: bool) -> None:
        """Warn of unreadable rows that may be totals or notes; if data follow, they are errors."""
        for number, row, kind, cause in self._doubtful:
            if a_case_follows:
                self.report.add_fault(number, row, *cause)
            else:
                self.report.add_notice(number, row, kind)
        self._doubtful.clear()

    def _data_rows(self, rows: RowBatch, raw: Sequence[Row], causes: _Causes) -> RowBatch:
        """The batch without its faulty rows, totals, notes and the like, which are reported."""
        counts, unreadable, classifier = self._counts(rows), set(causes), self._classifier
        for name, field in self.fields.items():
            if is_usual := field.column.is_usual:
                odd = {value for value in set(rows.values[name]) if not is_usual(value)}
                unreadable.update(i for i, value in enumerate(rows.values[name]) if value in odd)
        kept, start = [True] * len(raw), 0

        def add_cases(stop: int) -> None:
            if start < stop:
                self._settle_doubts(a_case_follows=True)
                part = {place: column[start:stop] for place, column in counts.items()}
                classifier.add_cases(rows.numbers[start:stop], part)

        for index in sorted(unreadable | classifier.oddly_labelled(rows.cells)):
            add_cases(index)
            start, number, row = index, rows.numbers[index], raw[index]
            own = {place: x[index] for place, x in counts.items() if x[index] is not None}
            readable = index not in unreadable
            kind, sure = classifier.judge(number, row, own, readable) or (None, False)
            kept[index] = not sure and index not in causes
            if kind is None:
                if index in causes:
                    self.report.add_fault(number, row, *causes[index])
                continue
            if kind is RowKind.HEADER or (sure and kind is RowKind.TOTAL):
                self._settle_doubts(a_case_follows=False)
            if sure or readable:
                self.report.add_notice(number, row, kind, was_read=not sure)
            elif index in causes:
                self._doubtful.append((number, row, kind, causes[index]))
            if kind in (RowKind.HEADER, RowKind.TOTAL):
                classifier.end_section()
            start = index + 1
        add_cases(len(raw))
        return rows if all(kept) else rows.where(kept)

    def rows(self, check: Callable[[RowBatch], _Causes] = lambda _: {}) -> Iterator[RowBatch]:
        """Yield the rows of data in batches. Add any further faults to `report`, then call `end`.
        `check` gives {row index: (column, message)} for a batch's invalid rows. Those are reported
        as faulty, unless they prove to be totals, notes or the like."""
        last, hidden = None, np.asarray(self.sheet.hidden)
        places = [field.place for field in self.fields.values() if not field.column.is_label]
        above = enumerate(self.sheet.above, self.sheet.first_row - 1 - len(self.sheet.above))
        for number, row in above if places else ():
            if len(row) > max(places) and all(is_numeric(row[place]) for place in places):
                self.report.add_notice(number, row, "a case, but stands above the header")
        for numbers, raw in self._rest:
            causes: _Causes = {}
            cells = self._cells(raw, causes)
            values = {x: self._values(y, cells[y.place], causes) for x, y in self.fields.items()}
            rows = RowBatch(numbers, cells, values)
            if not (rows := self._data_rows(rows, raw, check(rows) | causes)).numbers:
                continue
            for field in self.match.unread():
                field.watch(rows.cells[field.place], self._most_watched, self.match.suspect_pattern)
            self._hidden += np.isin(rows.numbers, hidden).sum() if len(hidden) else 0
            yield (last := rows)
        self._settle_doubts(a_case_follows=last is None)
        if last is not None:
            counts = {place: x[-1] for place, x in self._counts(last).items() if x[-1] is not None}
            if self._classifier.is_final_total(last.row(-1), counts):
                self.report.add_notice(last.numbers[-1], last.row(-1), RowKind.TOTAL, True)

    def end(self) -> None:
        """Raise one error for all faulty rows; or, if there are none, give the sheet's warnings."""
        self.report.end()
        if self._hidden:
            rows = "1 hidden row was" if self._hidden == 1 else f"{self._hidden:,} hidden rows were"
            warn(f"{self.name}: {rows} read too. To leave a row out, delete it")
        if not self._ignored.is_all:
            self.match.warn_of_unread()


@contextmanager
def read_sheet(source: str, schema: Schema, options: SheetOptions) -> Iterator[SheetReader]:
    """Open the path `source`, or "-" for standard input, and match its columns to a schema."""
    if options.decimal not in (*_MARKS,):
        raise ValueError(f"decimal must be 'point' or 'comma', not {show(options.decimal)}")
    name = "standard input" if source == "-" else source
    score, most = partial(schema.score, options.ignored.headings), schema.most_bytes
    try:
        with open_sheet(source, name, score, options.encoding, options.sheet, most) as sheet:
            yield SheetReader(schema.prepare(sheet, name), name, schema, options)
    except UnreadableRowError as error:  # before any row could be read
        raise ValueError(f"{name}, {error}") from None
