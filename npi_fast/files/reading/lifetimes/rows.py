"""The rows of a sheet of lifetimes, as arrays."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.domain import show
from npi_fast.errors import warn
from npi_fast.files.cells import Row, text_at, text_of
from npi_fast.files.reading.lifetimes.asides import LifetimeScreen
from npi_fast.files.reading.lifetimes.columns import AT_RISK, Columns
from npi_fast.files.reading.lifetimes.headings import unit_of
from npi_fast.files.reading.lifetimes.requests import (
    COUNT,
    FAILURE_TIME,
    FAILURES,
    STATUS,
    SUSPENSION_TIME,
    SUSPENSIONS,
    TIME,
    TYPE,
    Request,
)
from npi_fast.files.reading.lifetimes.statuses import Statuses, status_word
from npi_fast.files.reading.lifetimes.times import Marked, number_in, read_time
from npi_fast.files.reading.lifetimes.unread import Unread
from npi_fast.files.reading.numerals import decimal_marks, read_count, read_name
from npi_fast.files.reading.rows.asides import Screen
from npi_fast.files.reading.rows.findings import MOST_FAULTS
from npi_fast.files.reading.rows.sheet_reader import Field, Rows, SheetReader
from npi_fast.files.sheets import Sheet

_TIMES = (TIME, FAILURE_TIME, SUSPENSION_TIME)
_COUNTS = (COUNT, FAILURES, SUSPENSIONS, AT_RISK)
_PAIRS = ((FAILURE_TIME, SUSPENSION_TIME), (FAILURES, SUSPENSIONS))  # one of each may be blank
_MARK_ROWS = 5000  # that are searched for the decimal mark

_Status = tuple[str, bool]  # a row's word, and whether its time is marked as censored


class Units(NamedTuple):
    """An element for each set of like units."""

    times: NDArray[np.float64]
    censored: NDArray[np.bool_]
    counts: NDArray[np.int64]
    groups: NDArray[np.intp]  # places in the reader's `first_rows`


def _unless_blank(read: Any, cell: Any) -> Any:
    return None if text_of(cell) in ("", "-", "–", "—") or cell != cell else read(cell)


def _group(cell: Any) -> str:
    if (name := read_name(cell)) is None or cell != cell:
        raise ValueError(
            "the cell is empty, so the unit belongs to no group; --column type= takes all as one"
        )
    return name


def _ends_in_its_sum(times: NDArray[np.float64]) -> bool:
    with np.errstate(all="ignore"):
        return len(times) > 3 and bool(abs(times[:-1].sum() / times[-1] - 1) < 1e-9)


class LifetimeReader(SheetReader):
    def __init__(self, sheet: Sheet, name: str, request: Request, mark: str | None) -> None:
        super().__init__(sheet, name)
        if not self.headings and self.findings.has_faults:
            self.findings.end()
        self._request = request
        self.places = Columns(self.headings, self.sample, request, name).places
        self._times = {x: self.places[x] for x in _TIMES if x in self.places}
        self._mark = mark or self._decimal_mark()
        heading = self.headings[self.places[STATUS]] if STATUS in self.places else ""
        self._statuses = Statuses(heading, request.failed, request.censored)
        self.first_rows: dict[str, int] = {} if TYPE in self.places else {"": sheet.first_row}
        self._groups = dict.fromkeys(self.first_rows, 0)
        self._codes: dict[_Status, int] = {}
        self._examples: dict[_Status, list[tuple[int, Row]]] = {}
        self._stated = self._stated_unit()
        self._unit: tuple[str | None, int] | None = None  # of the first time, and its row
        self._has_marks = False
        self._parts: dict[str, list[NDArray[Any]]] = {}

    def _decimal_mark(self) -> str | None:
        dialect = self.sheet.dialect
        marks = {"."} if dialect and dialect.delimiter == "," else set()
        for quantity in self.places.keys() & {*_TIMES, *_COUNTS}:
            cells = (
                x for row in self.sample[:_MARK_ROWS] for x in row[self.places[quantity] :][:1]
            )
            texts = (number_in(cell) for cell in cells if type(cell) in (str, int))
            marks |= decimal_marks(texts, counts=quantity in _COUNTS)
        return marks.pop() if len(marks) == 1 else None

    def _stated_unit(self) -> str | None:
        """That of the heading, or of a row of units under it."""
        screen = self.screen(self._fields().values())
        under = [row for row in self.sample[:1] if screen.is_units(row)]
        rows = (self.headings, *under)
        units = {unit_of(text_at(row, x)) for row in rows for x in self._times.values()} - {None}
        if len(units) > 1:
            raise ValueError(
                f"{self.name}: the header gives the times in {' and in '.join(sorted(map(str, units)))}"
                "; convert them to one unit"
            )
        return next(iter(units), None)

    def _fields(self) -> dict[str, Field]:
        fields = {}
        for quantity, place in self.places.items():
            read: Any = {STATUS: self._status, TYPE: _group}.get(quantity)
            if quantity in _TIMES:
                read = partial(read_time, mark=self._mark)
            elif quantity in _COUNTS:
                read = partial(read_count, quantity, mark=self._mark)
            if any(quantity in pair and {*pair} <= self.places.keys() for pair in _PAIRS):
                read = partial(_unless_blank, read)
            fields[quantity] = Field(place, read, quantity in _COUNTS, is_label=quantity == TYPE)
        return fields

    def _status(self, cell: Any) -> str:
        if cause := self._statuses.other_censoring(word := status_word(cell)):
            raise ValueError(cause)
        return word

    def screen(self, fields: Collection[Field]) -> Screen:
        sheet, times = self.sheet._replace(header=self.headings), sorted(self._times.values())
        return LifetimeScreen(
            sheet, self.sample, self.roles(fields), times, self.places.get(STATUS)
        )

    def _screened(
        self,
        rows: Rows,
        raw: Sequence[Row],
        fields: Mapping[str, Field],
        causes: dict[int, tuple[int | None, str]],
        screen: Screen,
    ) -> Rows:
        """Either cell of a pair may be blank, so only both show whether the row is a note."""
        for one, other in (pair for pair in _PAIRS if {*pair} <= self.places.keys()):
            lack = "the time is missing" if one in _TIMES else "the row has no count of units"
            for index, pair in enumerate(zip(rows.values[one], rows.values[other], strict=True)):
                if pair == (None, None):
                    causes.setdefault(index, (self.places[one], lack))
        return super()._screened(rows, raw, fields, causes, screen)

    def _add_fault(self, rows: Rows, index: int, quantity: str, cause: str) -> None:
        self.findings.add_fault(rows.numbers[index], rows.row(index), self.places[quantity], cause)

    def _check_unit(self, rows: Rows, index: int, quantity: str, unit: str | None) -> None:
        unit = unit or self._stated
        self._unit = self._unit or (self._stated or unit, rows.numbers[index])
        if unit != self._unit[0]:
            where = "the header" if self._stated else f"row {self._unit[1]}"
            cause = (
                f"the time has {f'the unit {unit}' if unit else 'no unit'}, but {where} has "
                f"{self._unit[0] or 'none'}; give all times in one unit"
            )
            self._add_fault(rows, index, quantity, cause)

    def _bare_times(self, rows: Rows, quantity: str) -> tuple[list[Any], list[bool]]:
        """Also whether each is marked as censored."""
        times = rows.values[quantity]
        marks = [False] * len(times)
        if {*map(type, times)} == {float} and (self._stated or not (self._unit or (None,))[0]):
            self._check_unit(rows, 0, quantity, None)
            return times, marks
        times = list(times)
        for index, time in enumerate(times):
            if type(time) is Marked:
                times[index], marks[index], unit = time
                self._check_unit(rows, index, quantity, unit)
            elif time is not None:
                self._check_unit(rows, index, quantity, None)
            if marks[index] and (quantity == FAILURE_TIME or FAILURES in self.places):
                cause = "the time is marked as censored, but it stands for failures"
                self._add_fault(rows, index, quantity, cause)
        self._has_marks |= any(marks)
        return times, marks

    def _status_codes(self, rows: Rows, marks: Sequence[bool]) -> list[int]:
        """What they mean is settled at the end, so some rows are kept to be named then."""
        statuses = [*zip(rows.values[STATUS], marks, strict=True)]
        wanted = set()
        for status in dict.fromkeys(statuses):
            self._codes.setdefault(status, len(self._codes))
            if len(self._examples) <= 2 * MOST_FAULTS:
                self._examples.setdefault(status, [])
            if status in self._examples and len(self._examples[status]) <= MOST_FAULTS:
                wanted.add(status)
        for index, status in enumerate(statuses) if wanted else ():
            if status in wanted and len(self._examples[status]) <= MOST_FAULTS:
                self._examples[status].append((rows.numbers[index], rows.row(index)))
        return [*map(self._codes.__getitem__, statuses)]

    def _group_codes(self, rows: Rows) -> list[int]:
        names = rows.values[TYPE]
        firsts = dict(zip(names[::-1], rows.numbers[::-1], strict=True))
        for name in dict.fromkeys(names):
            self._groups.setdefault(name, len(self._groups))
            self.first_rows.setdefault(name, firsts[name])
        return [*map(self._groups.__getitem__, names)]

    def _check_one_time_a_row(self, rows: Rows) -> None:
        """Two may be of two units; or one unit's failure, and the end of its test."""
        if FAILURE_TIME in self._request.named and SUSPENSION_TIME in self._request.named:
            return
        pairs = zip(rows.values[FAILURE_TIME], rows.values[SUSPENSION_TIME], strict=True)
        for number in (x for x, pair in zip(rows.numbers, pairs, strict=True) if None not in pair):
            raise ValueError(
                f"{self.name}, row {number}: there is both a time of failure and one of suspension. "
                "If they are of two units, as in two lists, name both columns, with --column "
                "failure_time=HEADER and --column suspension_time=HEADER; or else keep the earlier"
            )

    def _add(self, rows: Rows) -> None:
        def keep(name: str, values: Sequence[Any], kind: Any) -> None:
            self._parts.setdefault(name, []).append(np.array(values, kind))

        for quantity in self._times:
            times, marks = self._bare_times(rows, quantity)
            keep(quantity, times, np.float64)  # a blank becomes NaN
        if len(self._times) > 1:
            self._check_one_time_a_row(rows)
        keep(STATUS, self._status_codes(rows, marks) if STATUS in self.places else marks, np.intp)
        keep(TYPE, self._group_codes(rows) if TYPE in self.places else [0] * len(marks), np.intp)
        for quantity in self.places.keys() & _COUNTS:
            keep(quantity, [count or 0 for count in rows.values[quantity]], np.int64)

    def _censoring(self) -> NDArray[np.bool_]:
        """For each code, whether it means censored."""
        if STATUS not in self.places:
            return np.array([False, True])
        place, seen = self.places[STATUS], [*dict.fromkeys(word for word, _ in self._codes)]
        meanings = self._statuses.meanings(seen)
        if not meanings and any(seen) and not self.findings.has_faults:
            raise self._statuses.question([word for word in seen if word], self.name)
        censored, faults = [], []
        for word, is_marked in self._codes:
            # Beside times that are marked, a blank needs no explaining.
            censored.append(meanings.get(word, True if is_marked and not word else None))
            if censored[-1] is None or (is_marked and not censored[-1]):
                faults += [(*x, word) for x in self._examples.get((word, is_marked), ())]
                if not faults:
                    raise self._statuses.question([word], self.name)
        for number, row, word in (
            sorted(faults, key=lambda x: x[0]) if meanings or not any(seen) else ()
        ):
            cause = "the status says failed, but the time is marked as censored"
            cause = cause if word in meanings else self._statuses.doubt(word, text_at(row, place))
            self.findings.add_fault(number, row, place, cause)
        return np.array(censored, np.bool_)

    def _check_at_risk(self, at_risk: NDArray[np.int64], units: Units) -> None:
        """A life table often leaves out the units that outlived its last row."""
        most, total = np.zeros((2, len(self._groups)), np.int64)
        np.maximum.at(most, units.groups[: len(at_risk)], at_risk)
        np.add.at(total, units.groups, units.counts)
        for group in np.flatnonzero(most != total)[:1]:
            name = [*self._groups][group]
            raise ValueError(
                f"{self.name}: the column {self.column_named(self.places[AT_RISK])} has {most[group]:,} "
                f"units{f' of {show(name)}' if name else ''}, but {total[group]:,} failed or were "
                "suspended. List those that still worked as suspensions; or, if all are listed, "
                "give --column count="
            )

    def _units(self, censoring: NDArray[np.bool_]) -> Units:
        if not self._parts:
            return Units(
                np.zeros(0), np.zeros(0, bool), np.zeros(0, np.int64), np.zeros(0, np.intp)
            )
        columns = {name: np.concatenate(self._parts.pop(name)) for name in [*self._parts]}
        groups = columns[TYPE]
        counts = columns.get(COUNT, np.ones(len(groups), np.int64))
        if TIME in columns and FAILURES not in columns:
            return Units(columns[TIME], censoring[columns[STATUS]], counts, groups)
        # Each row gives its failures, and then again its suspensions.
        none, nothing = np.zeros(len(groups), np.int64), np.full(len(groups), np.nan)
        times = np.concatenate([columns.get(x, columns.get(TIME, nothing)) for x in _PAIRS[0]])
        sides = [columns.get(x, none) if TIME in columns else counts for x in _PAIRS[1]]
        counts = np.concatenate(sides)
        units = Units(times, np.repeat([False, True], len(groups)), counts, np.tile(groups, 2))
        if AT_RISK in columns:
            self._check_at_risk(columns[AT_RISK], units)
        kept = ~np.isnan(times) & (counts > 0)
        return Units(times[kept], units.censored[kept], counts[kept], units.groups[kept])

    def _open_quantities(self) -> set[str]:
        said = {*self.places, *self._request.named}
        if self._has_marks or said & {FAILURES, FAILURE_TIME, SUSPENSION_TIME}:
            said.add(STATUS)
        if FAILURES in said:
            said.add(COUNT)
        # A column of types does not rule out one of batches or of loads.
        return {STATUS, COUNT} - said | {TYPE} - self._request.named.keys()

    def _warn_of_doubts(self, units: Units, last: Rows | None) -> None:
        self._statuses.warn_of_unused({word for word, _ in self._codes}, self.name)
        spellings: dict[str, str] = {}
        for name in self._groups:
            if (twin := spellings.setdefault(name.casefold(), name)) != name:
                warn(f"{self.name}: {show(twin)} and {show(name)} were taken as two groups")
                break
        if any(
            self.places.get(x) in self.sheet.merged_down for x in (COUNT, FAILURES, SUSPENSIONS)
        ):
            warn(
                f"{self.name}: a count that is merged over several rows was taken for each of them"
            )
        if last and self.places.keys() <= {TIME, COUNT} and _ends_in_its_sum(units.times):
            row = f"{self.name}, row {last.numbers[-1]}"
            warn(f"{row} looks like a row of totals, but was read as a unit")

    def units(self) -> Units:
        unread, last = Unread(self, self.places.values(), STATUS in self._open_quantities()), None
        for rows in self.read(self._fields()):
            if rows.numbers:
                self._add(last := rows)
                unread.add(rows)
        censoring = self._censoring()
        self.findings.end()
        units = self._units(censoring)
        unread.end(self._open_quantities())
        self._warn_of_doubts(units, last)
        return units
