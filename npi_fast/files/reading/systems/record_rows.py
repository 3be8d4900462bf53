"""The rows of a sheet of test records, each by itself."""

import re
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from npi_fast.domain import is_number, show
from npi_fast.errors import TooLargeError, warn
from npi_fast.files.cells import Row, is_placeholder, text_at, text_of, value_of
from npi_fast.files.reading.cases.columns import Request
from npi_fast.files.reading.cases.tallies import Tally
from npi_fast.files.reading.cases.unread import Unread
from npi_fast.files.reading.cases.vocabulary import TESTS
from npi_fast.files.reading.numerals import (
    cleaned,
    decimal_marks,
    read_count,
    read_name,
    read_number,
    read_target,
)
from npi_fast.files.reading.rows.asides import Screen
from npi_fast.files.reading.rows.headings import is_measure, is_percent, is_share, plain_heading
from npi_fast.files.reading.rows.sheet_reader import Field, Rows, SheetReader
from npi_fast.files.reading.systems.record_columns import (
    COST,
    EVENTS,
    FAILURE,
    PROBABILITY,
    RELIABILITY,
    TYPE,
    Wanted,
)
from npi_fast.files.reading.systems.record_units import unit_flaw
from npi_fast.files.sheets import Sheet
from npi_fast.planning.costs import as_amount

MOST_ROWS = 10**5  # each is held, with its place; a log's are counted first
CHANCES = (FAILURE, PROBABILITY, RELIABILITY)

_CURRENCY = re.compile(r"[$€£¥₹]|\b(EUR|USD|GBP|CHF|JPY)\b|[.,][-–]$")
_AROUND_TOTAL = re.compile(r"^(sub|grand)[ -]?|s?\W*(\(.*\))?$")


class Record(NamedTuple):
    number: int
    row: Row
    values: dict[str, Any]  # by quantity; without those that are blank


def _events(cell: Any) -> str | None:
    text = read_name(cell)
    return None if text in ("-", "–", "—") else text


def _unless_blank(read: Any, cell: Any) -> Any:
    text = cleaned(text_of(cell))
    return None if not text or (is_placeholder(text) and text[0] != "#") else read(cell)


def read_probability(name: str, cell: Any, in_percent: bool = False) -> Fraction:
    try:
        return read_target(cell, in_percent)
    except ValueError as error:  # which calls any probability p
        raise ValueError(re.sub(r"\bp(?= must | = )", name, str(error))) from None


def _bare_amount(cell: Any) -> str:
    return _CURRENCY.sub("", cleaned(text_of(cell))).strip()


def _cost(cell: Any, mark: str | None) -> Fraction:
    value = value_of(cell)
    return as_amount(COST, value if is_number(value) else read_number(_bare_amount(cell), mark))


class RecordReader(SheetReader):
    def __init__(
        self, sheet: Sheet, name: str, wanted: Wanted, mark: str | None, with_costs: bool
    ) -> None:
        super().__init__(sheet, name)
        if not self.headings and self.findings.has_faults:
            self.findings.end()
        self._count, self._named = wanted.count, wanted.named
        self.places, self._rivals = wanted.choose(sheet.header, self.sample, name)
        self._mark, self._with_costs = mark or self._decimal_mark(), with_costs

    def _decimal_mark(self) -> str | None:
        dialect = self.sheet.dialect
        marks = {"."} if dialect and dialect.delimiter == "," else set()
        for quantity in self.places.keys() & {*TESTS, *CHANCES, COST}:
            cells = (cell for row in self.sample for cell in row[self.places[quantity] :][:1])
            texts = (_bare_amount(cell) for cell in cells if type(cell) in (str, int))
            marks |= decimal_marks(texts, counts=quantity in TESTS)
        return marks.pop() if len(marks) == 1 else None

    def _number_fields(self) -> dict[str, Field]:
        places = {x: self.places[x] for x in (*TESTS, *CHANCES, COST) if x in self.places}
        plain = [Field(place, str) for place in places.values()]
        under = [row for row in self.sample[:1] if plain and self.screen(plain).is_units(row)]
        fields = {}
        for quantity, place in places.items():
            unit = plain_heading(" ".join(text_at(row, place) for row in under))
            title = f"{plain_heading(self.headings[place])} {unit}"
            if quantity in TESTS and (is_share(title) or is_measure(unit, quantity)):
                raise ValueError(
                    f"{self.name}: the column {self.column_named(place)} is a share or a measure, "
                    "not a count"
                )
            if quantity in TESTS:
                read: Any = partial(read_count, quantity, mark=self._mark)
            elif quantity in CHANCES:
                heading = plain_heading(self.headings[place])
                if flaw := unit_flaw(heading, unit, is_named=quantity in self._named):
                    raise ValueError(f"{self.name}: the column {self.column_named(place)} {flaw}")
                read = partial(read_probability, quantity, in_percent=is_percent(title))
            else:
                read = partial(_cost, mark=self._mark) if self._with_costs else text_of
            is_count = quantity in TESTS
            fields[quantity] = Field(place, partial(_unless_blank, read), is_count, not is_count)
        return fields

    def _flaw(self, values: Mapping[str, Any], screen: Screen) -> tuple[int | None, str] | None:
        """Why a row whose cells can each be read is yet no record."""
        counts = [x for x in TESTS if x in values]
        if counts and _AROUND_TOTAL.sub("", values.get(TYPE, "").casefold()) in screen.totals.stems:
            return self.places[
                TYPE
            ], "it looks like a row of totals, but is not the sum of the others"
        if len(counts) == 1:
            blank = next(x for x in TESTS if x in self.places and x not in values)
            return self.places[blank], f"there is no number, but {counts[0]} alone is no test data"
        if TYPE not in values and (counts or EVENTS not in values):
            return self.places[TYPE], "the cell is empty, so the row belongs to no type"
        if values.keys() <= {TYPE}:
            return None, f"the row has no test data; --column names a column, such as {FAILURE}"
        return None

    def _screened(
        self,
        rows: Rows,
        raw: Sequence[Row],
        fields: Mapping[str, Field],
        causes: dict[int, tuple[int | None, str]],
        screen: Screen,
    ) -> Rows:
        """Any one cell may be blank here, so only a whole row shows whether it is a note."""
        for index, record in enumerate(() if self._count else _records(rows)):
            if index not in causes and (flaw := self._flaw(record.values, screen)):
                causes[index] = flaw
        return super()._screened(rows, raw, fields, causes, screen)

    def _counted(self, passed: Sequence[str]) -> Iterator[Record]:
        labels = {x: self.places[x] for x in (TYPE, EVENTS) if x in self.places}
        by = [self.headings[place] for place in labels.values()]
        request = Request(TESTS, count=self._count, by=by, passed=passed)
        tally = Tally(self, request, self._number_fields() if self._with_costs else {})
        rows = tally.cases(self.read(tally.fields))
        names = {x: [*map(read_name, cells)] for x, cells in zip(labels, rows.cells, strict=False)}
        yield from _records(rows._replace(values=rows.values | names))
        Unread(self, self.places.values(), {}, False).warn_of_weights()

    def _listed(self) -> Iterator[Record]:
        fields = self._number_fields()
        if EVENTS in self.places:
            fields[EVENTS] = Field(self.places[EVENTS], _events, is_label=bool(fields))
        fields[TYPE] = Field(self.places[TYPE], read_name, is_label=True)
        unread, beside = Unread(self, self.places.values(), self._rivals, False), None
        for rows in self.read(fields):
            for index, record in enumerate(_records(rows)):
                counts = {x: np.array([record.values[x]]) for x in TESTS if x in record.values}
                if counts and self._rivals:
                    unread.compare_rivals(rows, np.array([index]), _with_third(counts))
                for chance in record.values.keys() & CHANCES if counts else ():
                    beside = beside or (record.number, self.places[chance])
                    del record.values[chance]
                yield record
        if beside:
            warn(
                f"{self.name}: where a row has counts, as row {beside[0]} has, they were used, and "
                f"not the column {self.column_named(beside[1])}"
            )

    def records(self, passed: Sequence[str]) -> Iterator[Record]:
        """The caller adds its own faults to `findings`, and ends them."""
        for count, record in enumerate(self._counted(passed) if self._count else self._listed()):
            if count == MOST_ROWS:
                raise TooLargeError(
                    f"{show(self.name)} has more than the limit of {MOST_ROWS:,} records; if each "
                    "row is one test, --count names its column of results"
                )
            yield record


def _with_third(counts: dict[str, Any]) -> dict[str, Any]:
    n = counts["n"] if "n" in counts else counts["s"] + counts["failures"]
    s = counts["s"] if "s" in counts else n - counts["failures"]
    return {"n": n, "s": s, "failures": n - s}


def _records(rows: Rows) -> Iterator[Record]:
    for index, number in enumerate(rows.numbers):
        values = {x: column[index] for x, column in rows.values.items()}
        yield Record(number, rows.row(index), {x: y for x, y in values.items() if y is not None})
