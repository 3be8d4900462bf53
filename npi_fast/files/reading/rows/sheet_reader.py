"""The one reader of a sheet's rows: it converts their cells, sets aside what is no case, and names
every faulty row."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, compress, islice
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from npi_fast.domain import LARGEST_COUNT, show
from npi_fast.files.cells import Row, is_blank, is_numeric, text_of
from npi_fast.files.reading.formats.text_sheets import UnreadableRowError
from npi_fast.files.reading.rows.asides import Aside, Screen
from npi_fast.files.reading.rows.findings import Findings
from npi_fast.files.reading.rows.totals import Roles
from npi_fast.files.sheets import Sheet

_BATCH_CELLS = 2**17
_BATCH_CHARACTERS = 2**24
_ROWS_A_STEP = 64


class Field(NamedTuple):
    """A column to be read."""

    place: int
    read: Callable[[Any], Any]  # raises a ValueError that says what is wrong with the cell
    is_count: bool = False
    is_setting: bool = False  # chosen rather than observed, so a row of totals has none
    is_label: bool = False
    is_usual: Callable[[Any], bool] | None = None  # another value may show a row to be no case
    read_plain: Callable[[Sequence[Any]], list[Any] | None] | None = None  # a usual column, at once


class Rows(NamedTuple):
    """Some cases of a sheet."""

    numbers: Sequence[int]
    cells: list[Sequence[Any]]  # by column, as in the file
    values: dict[str, list[Any]]  # by field

    def row(self, index: int) -> Row:
        return [column[index] for column in self.cells]

    def where(self, kept: Sequence[Any]) -> "Rows":
        return Rows(
            [*compress(self.numbers, kept)],
            [[*compress(column, kept)] for column in self.cells],
            {name: [*compress(column, kept)] for name, column in self.values.items()},
        )


_Batch = tuple[list[int], list[Row]]  # rows that hold anything, and their numbers
_Causes = dict[int, tuple[int | None, str]]  # by a row's index: a column, and what is wrong


def _filled(rows: Sequence[Row]) -> list[Any]:
    """Whether each holds anything. A row's first cell mostly settles it."""
    with suppress(IndexError, TypeError):
        if all(firsts := [*map(str.strip, map(itemgetter(0), rows))]):
            return firsts
    return [not all(map(is_blank, row)) for row in rows]


def _plain_counts(cells: Sequence[Any], is_text: bool) -> list[int] | None:
    """The usual column of counts, quickly."""
    if not is_text:
        is_plain = set(map(type, cells)) == {int} and 0 <= min(cells) <= max(cells) <= LARGEST_COUNT
        return list(cells) if is_plain else None
    is_plain = all(cells) and "".join(cells).encode(errors="replace").isdigit()
    if is_plain and max(map(len, cells)) < 16:
        return list(np.fromstring(" ".join(cells), np.int64, sep=" ").tolist())
    return None


def _read_column(field: Field, cells: Sequence[Any], is_text: bool, causes: _Causes) -> list[Any]:
    """None for a cell that cannot be read."""
    if field.is_count and (counts := _plain_counts(cells, is_text)) is not None:
        return counts
    if field.read_plain and (plain := field.read_plain(cells)) is not None:
        return plain
    keys = cells if is_text else [*map(repr, cells)]  # 1, 1.0 and True are equal, but differ here
    values, faults = {}, {}
    for key, cell in dict(zip(keys, cells, strict=True)).items():
        try:
            values[key] = field.read(cell)
        except ValueError as error:
            faults[key] = str(error)
    for index, key in enumerate(keys) if faults else ():
        if key in faults:
            causes.setdefault(index, (field.place, faults[key]))
    return list(map(values.get, keys))


class SheetReader:
    def __init__(self, sheet: Sheet, name: str) -> None:
        self.sheet, self.name = sheet, name
        self.headings = list(map(text_of, sheet.header))
        self.findings = Findings(name, self.headings)
        self._named_width = max((i for i, text in enumerate(self.headings, 1) if text), default=0)
        batches = self._batches()
        first: _Batch = next(batches, ([], []))
        self.sample, self._rest = first[1], chain([first], batches)
        # Spreadsheets pad rows with empty columns.
        while len(self.headings) > self._named_width and all(
            is_blank(cell) for row in self.sample for cell in row[len(self.headings) - 1 :]
        ):
            self.headings.pop()
        self._doubtful: list[tuple[int, Row, Aside, tuple[int | None, str]]] = []

    def _batches(self) -> Iterator[_Batch]:
        numbers, rows, size, start = list[int](), list[Row](), 0, self.sheet.first_row
        while True:
            some: list[Row] = []
            try:
                some.extend(islice(self.sheet.rows, _ROWS_A_STEP))
            except UnreadableRowError as error:
                self.findings.last_fault = str(error)
            if not some:
                break
            filled = _filled(some)
            numbers += compress(range(start, start + len(some)), filled)
            rows += compress(some, filled)
            start += len(some)
            size += len(some) * sum(len(x) for x in some[0] if isinstance(x, str))  # an estimate
            if len(rows) * len(self.sheet.header) >= _BATCH_CELLS or size >= _BATCH_CHARACTERS:
                yield numbers, rows
                numbers, rows, size = [], [], 0
        if rows:
            yield numbers, rows

    def _columns(self, rows: Sequence[Row], causes: _Causes) -> list[Sequence[Any]]:
        width = len(self.headings)

        def fitted(index: int, row: Row) -> Row:
            # In a row longer than the header, a cell under no heading has been pushed there.
            free = self._named_width if len(row) > len(self.sheet.header) else width
            if not all(map(is_blank, row[free:])):
                causes[index] = (
                    free,
                    "the row has more cells than the header; a number such as 1,000 needs "
                    "quotation marks among commas",
                )
            return [*row[:width], *[""] * (width - len(row))]

        if set(map(len, rows)) != {width}:
            rows = [row if len(row) == width else fitted(i, row) for i, row in enumerate(rows)]
        return list(zip(*rows, strict=True)) or [()] * width

    def roles(self, fields: Collection[Field]) -> Roles:
        used = sorted({field.place for field in fields if not field.is_label})
        return Roles(
            used,
            counts={field.place for field in fields if field.is_count},
            settings={field.place for field in fields if field.is_setting},
            labels=[place for place in range(len(self.headings)) if place not in used],
            keys={field.place for field in fields if field.is_label},
            is_log=any(field.is_usual for field in fields),
        )

    def screen(self, fields: Collection[Field]) -> Screen:
        return Screen(self.sheet._replace(header=self.headings), self.sample, self.roles(fields))

    def _settle_doubts(self, a_case_follows: bool) -> None:
        """A row that is not surely an aside is one only below the last case of a table."""
        for number, row, aside, (place, cause) in self._doubtful:
            if a_case_follows:
                self.findings.add_fault(number, row, place, cause)
            else:
                self.findings.add_aside(number, row, aside.value)
        self._doubtful.clear()

    def _screened(
        self,
        rows: Rows,
        raw: Sequence[Row],
        fields: Mapping[str, Field],
        causes: _Causes,
        screen: Screen,
    ) -> Rows:
        counts = {x.place: rows.values[name] for name, x in fields.items() if x.is_count}
        unreadable = set(causes)
        for name, field in fields.items():
            if field.is_usual is not None:
                odd = {value for value in set(rows.values[name]) if not field.is_usual(value)}
                unreadable.update(i for i, value in enumerate(rows.values[name]) if value in odd)
        kept, start = [True] * len(raw), 0

        def add_cases(stop: int) -> None:
            if start < stop:
                self._settle_doubts(a_case_follows=True)
                part = {place: column[start:stop] for place, column in counts.items()}
                screen.add_cases(rows.numbers[start:stop], part)

        for index in sorted(unreadable | screen.labelled_oddly(rows.cells)):
            add_cases(index)
            start, number, row = index, rows.numbers[index], raw[index]
            own = {place: x[index] for place, x in counts.items() if x[index] is not None}
            aside, sure = screen.judge(number, row, own, index not in unreadable) or (None, False)
            kept[index] = not sure and index not in causes
            if aside is None:
                if index in causes:
                    self.findings.add_fault(number, row, *causes[index])
                continue
            if aside is Aside.HEADER or (sure and aside is Aside.TOTAL):
                self._settle_doubts(a_case_follows=False)
            if sure:
                self.findings.add_aside(number, row, aside.value)
            elif index in causes:
                self._doubtful.append((number, row, aside, causes[index]))
            elif index not in unreadable:
                self.findings.add_aside(number, row, aside.value, was_read=True)
            if aside in (Aside.HEADER, Aside.TOTAL):
                screen.end_part()
            start = index + 1
        add_cases(len(raw))
        return rows if all(kept) else rows.where(kept)

    def _check_title(self, fields: Collection[Field]) -> None:
        places = [field.place for field in fields if not field.is_label]
        first = self.sheet.first_row - 1 - len(self.sheet.above)
        for number, row in enumerate(self.sheet.above, first):
            if len(row) > max(places) and all(is_numeric(row[place]) for place in places):
                self.findings.add_aside(number, row, "a case, but stands above the header")

    def read(self, fields: Mapping[str, Field]) -> Iterator[Rows]:
        """The rows that can be read. The caller adds its own faults to `findings`, and ends them."""
        screen, last = self.screen(fields.values()), None
        self._check_title(fields.values())
        is_text = self.sheet.dialect is not None
        for numbers, raw in self._rest:
            causes: _Causes = {}
            cells = self._columns(raw, causes)
            values = {
                name: _read_column(x, cells[x.place], is_text, causes) for name, x in fields.items()
            }
            rows = self._screened(Rows(numbers, cells, values), raw, fields, causes, screen)
            last = rows if rows.numbers else last
            yield rows
        self._settle_doubts(a_case_follows=last is None)
        if last is None:
            return
        counts = {x.place: last.values[name][-1] for name, x in fields.items() if x.is_count}
        filled = {place: count for place, count in counts.items() if count is not None}
        if screen.totals.ends_in_its_sums(last.row(-1), filled):
            self.findings.add_aside(last.numbers[-1], last.row(-1), Aside.TOTAL.value, True)

    def column_named(self, place: int) -> str:
        return show(self.headings[place]) if self.headings[place] else f"column {place + 1}"
