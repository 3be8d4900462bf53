"""The rows of a sheet of lifetimes, gathered into arrays."""

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.domain import listing, show
from npi_fast.errors import warn
from npi_fast.files.cells import Row, text_of
from npi_fast.files.reading.lifetimes.asides import LifetimeScreen
from npi_fast.files.reading.lifetimes.columns import AT_RISK, Columns
from npi_fast.files.reading.lifetimes.layouts import TWO_COUNTS, TWO_TIMES, Units, units_of
from npi_fast.files.reading.lifetimes.requests import (
    COUNT,
    FAILURE_TIME,
    FAILURES,
    STATUS,
    TIME,
    TYPE,
    Request,
)
from npi_fast.files.reading.lifetimes.status_columns import StatusColumn
from npi_fast.files.reading.lifetimes.time_columns import TimeColumns
from npi_fast.files.reading.lifetimes.times import number_in, plain_times, read_time
from npi_fast.files.reading.lifetimes.unread import Unread, refuse_other_censoring
from npi_fast.files.reading.numerals import cleaned, decimal_marks, read_count, read_name
from npi_fast.files.reading.rows.asides import Screen
from npi_fast.files.reading.rows.findings import MOST_FAULTS
from npi_fast.files.reading.rows.sheet_reader import Field, Rows, SheetReader
from npi_fast.files.sheets import Sheet

_TIMES = (TIME, *TWO_TIMES)
_COUNTS = (COUNT, *TWO_COUNTS, AT_RISK)
_MARK_ROWS = 5000  # that are searched for the decimal mark
_UNSEEN = " \t\r\n\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"


def _unless_blank(read: Any, cell: Any) -> Any:
    return None if text_of(cell) in ("", "-", "–", "—") or cell != cell else read(cell)


def _group(cell: Any) -> str:
    if (name := read_name(cell)) is None or cell != cell:
        raise ValueError(
            "the cell is empty, so the unit belongs to no group; --column type=none takes all as one"
        )
    if isinstance(cell, str) and not cell.isascii():  # such as 98 ㎡, which is to be shown as typed
        return unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip(_UNSEEN).strip()
    return name


def _ends_in_its_sum(times: NDArray[np.float64]) -> bool:
    with np.errstate(all="ignore"):
        return len(times) > 3 and bool(abs(times[:-1].sum() / times[-1] - 1) < 1e-9)


class LifetimeReader(SheetReader):
    def __init__(self, sheet: Sheet, name: str, request: Request, mark: str | None) -> None:
        super().__init__(sheet, name)
        if not self.headings and self.findings.has_faults:
            self.findings.end()
        self._named = request.named
        self.places = places = Columns(self.headings, self.sample, request, name).places
        self._time_places = {x: places[x] for x in _TIMES if x in places}
        # In each of these, one cell of the two may be blank.
        self._pairs = [pair for pair in (TWO_TIMES, TWO_COUNTS) if {*pair} <= places.keys()]
        self._status = StatusColumn(self, places[STATUS], request) if STATUS in places else None
        self._fields = self._make_fields(mark or self._decimal_mark())
        screen = self.screen(self._fields.values())
        under = [row for row in self.sample[:1] if screen.is_units(row)]
        self._times = TimeColumns(self, self._time_places, under)
        self.first_rows: dict[str, int] = {} if TYPE in places else {"": sheet.first_row}
        self._groups = dict.fromkeys(self.first_rows, 0)
        self._parts: dict[str, list[NDArray[Any]]] = {}
        self._gaps: list[int] = []  # empty rows among those of a lone column
        self._last_row: Sequence[int] = ()

    def _decimal_mark(self) -> str | None:
        dialect, rows = self.sheet.dialect, self.sample[:_MARK_ROWS]
        marks = {"."} if dialect and dialect.delimiter == "," else set()
        for quantity in self.places.keys() & {*_TIMES, *_COUNTS}:
            cells = (cell for row in rows for cell in row[self.places[quantity] :][:1])
            texts = (number_in(cell) for cell in cells if type(cell) in (str, int))
            marks |= decimal_marks(texts, counts=quantity in _COUNTS)
        return marks.pop() if len(marks) == 1 else None

    def _make_fields(self, mark: str | None) -> dict[str, Field]:
        fields = {}
        for quantity, place in self.places.items():
            if quantity in _TIMES:
                read = partial(read_time, mark=mark)
                field = Field(place, read, read_plain=partial(plain_times, mark=mark))
            elif quantity in _COUNTS:
                field = Field(place, partial(read_count, quantity, mark=mark), is_count=True)
            elif self._status and quantity == STATUS:
                field = Field(place, self._status.read)
            else:
                field = Field(place, _group, is_label=True)
            if any(quantity in pair for pair in self._pairs):
                field = field._replace(read=partial(_unless_blank, field.read))
            fields[quantity] = field
        return fields

    def screen(self, fields: Collection[Field]) -> Screen:
        sheet, roles = self.sheet._replace(header=self.headings), self.roles(fields)
        times = sorted(self._time_places.values())
        return LifetimeScreen(sheet, self.sample, roles, times, self.places.get(STATUS))

    def _screened(
        self,
        rows: Rows,
        raw: Sequence[Row],
        fields: Mapping[str, Field],
        causes: dict[int, tuple[int | None, str]],
        screen: Screen,
    ) -> Rows:
        """A row with a blank pair lacks something, unless it turns out to be a note."""
        if len(self.headings) == 1:
            self._note_gaps(rows.numbers)
        for one, other in self._pairs:
            lack = "the time is missing" if one in _TIMES else "the row has no count of units"
            for index, pair in enumerate(zip(rows.values[one], rows.values[other], strict=True)):
                if pair == (None, None):
                    causes.setdefault(index, (self.places[one], lack))
        return super()._screened(rows, raw, fields, causes, screen)

    def _note_gaps(self, numbers: Sequence[int]) -> None:
        """In a lone column, a missing time looks like an empty row."""
        numbers = [*self._last_row, *numbers]
        self._gaps += [x + 1 for x, after in pairwise(numbers) if after > x + 1][:MOST_FAULTS]
        self._last_row = numbers[-1:]

    def _group_codes(self, rows: Rows) -> list[int]:
        if TYPE not in self.places:
            return [0] * len(rows.numbers)
        names = rows.values[TYPE]
        firsts = dict(zip(names[::-1], rows.numbers[::-1], strict=True))
        for name in dict.fromkeys(names):
            self._groups.setdefault(name, len(self._groups))
            self.first_rows.setdefault(name, firsts[name])
        return [*map(self._groups.__getitem__, names)]

    def _check_one_time_a_row(self, rows: Rows) -> None:
        """Two may be of two units; or one unit's failure, and the end of its test."""
        for number, *times in zip(rows.numbers, *(rows.values[x] for x in TWO_TIMES), strict=True):
            if None not in times:
                raise ValueError(
                    f"{self.name}, row {number}: there is both a time of failure and one of "
                    "suspension. If they are of two units, as in two lists, name both columns, with "
                    "--column failure_time=HEADER and --column suspension_time=HEADER; or else "
                    "keep only the earlier"
                )

    def _add(self, rows: Rows) -> None:
        def keep(name: str, values: Sequence[Any], kind: Any) -> None:
            self._parts.setdefault(name, []).append(np.array(values, kind))

        for quantity in self._time_places:
            of_failures = quantity == FAILURE_TIME or FAILURES in self.places
            times, marks = self._times.bare(rows, quantity, of_failures)
            keep(quantity, times, np.float64)  # a blank becomes NaN
        if TWO_TIMES in self._pairs and not self._named.keys() >= {*TWO_TIMES}:
            self._check_one_time_a_row(rows)
        keep(STATUS, self._status.codes(rows, marks) if self._status else marks, np.intp)
        keep(TYPE, self._group_codes(rows), np.intp)
        for quantity in self.places.keys() & _COUNTS:
            keep(quantity, [count or 0 for count in rows.values[quantity]], np.int64)

    def _check_at_risk(self, columns: Mapping[str, NDArray[Any]], units: Units) -> None:
        """A life table often leaves out the units that outlived its last row."""
        most, total = np.zeros((2, len(self._groups)), np.int64)
        np.maximum.at(most, columns[TYPE], columns[AT_RISK])
        np.add.at(total, units.groups, units.counts)
        for group in np.flatnonzero(most != total)[:1]:
            name = [*self._groups][group]
            raise ValueError(
                f"{self.name}: the column {self.column_named(self.places[AT_RISK])} has "
                f"{most[group]:,} units{f' of {show(name)}' if name else ''}, but {total[group]:,} "
                "failed or were suspended. List those that still worked as suspensions; or, if all "
                "are listed, give --column count=none"
            )

    def _units(self, censoring: Sequence[bool]) -> Units:
        if not self._parts:
            none = np.zeros(0, np.int64)
            return Units(none.astype(float), none.astype(bool), none, none)
        columns = {name: np.concatenate(self._parts.pop(name)) for name in [*self._parts]}
        units = units_of(columns | {STATUS: np.array(censoring)[columns[STATUS]]})
        if AT_RISK in columns:
            self._check_at_risk(columns, units)
        return units

    def _open_quantities(self) -> set[str]:
        said = {*self.places, *self._named}
        if self._times.has_marks or said & {FAILURES, *TWO_TIMES}:
            said.add(STATUS)
        if FAILURES in said:
            said.add(COUNT)
        # A column of types does not rule out one of batches or of loads.
        return ({STATUS, COUNT} - said) | ({TYPE} - self._named.keys())

    def _warn_of_doubts(self, units: Units, last_row: int) -> None:
        spellings: dict[str, str] = {}
        for name in self._groups:
            if (twin := spellings.setdefault(cleaned(name).casefold(), name)) != name:
                warn(f"{self.name}: {show(twin)} and {show(name)} were taken as two groups")
                break
        if any(self.places.get(x) in self.sheet.merged_down for x in (COUNT, *TWO_COUNTS)):
            warn(f"{self.name}: a count that is merged over several rows was taken for each")
        if gaps := [row for row in self._gaps if row < last_row]:
            warn(f"{self.name}: empty rows among the times were left out: {listing(gaps)}")
        if self.places.keys() <= {TIME, COUNT} and _ends_in_its_sum(units.times):
            warn(f"{self.name}, row {last_row} looks like a row of totals, but was read as a unit")

    def units(self) -> Units:
        unread, last_row = Unread(self, self.places.values(), STATUS in self._open_quantities()), 0
        for rows in self.read(self._fields):
            if rows.numbers:
                self._add(rows)
                unread.add(rows)
                last_row = rows.numbers[-1]
        censoring = self._status.censoring() if self._status else [False, True]
        self.findings.end()
        units = self._units(censoring)
        if TYPE in self.places:
            refuse_other_censoring(self, self.places[TYPE], self._groups)
        unread.end(self._open_quantities())
        if self._status:
            self._status.warn_of_unused()
        self._warn_of_doubts(units, last_row)
        return units
