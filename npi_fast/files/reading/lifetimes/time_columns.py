"""The columns of times of a sheet, whose cells must all be in one unit."""

from collections.abc import Mapping, Sequence
from typing import Any

from npi_fast.files.cells import Row, text_at
from npi_fast.files.reading.lifetimes.headings import unit_of
from npi_fast.files.reading.lifetimes.times import Marked
from npi_fast.files.reading.rows.sheet_reader import Rows, SheetReader


class TimeColumns:
    def __init__(
        self, reader: SheetReader, places: Mapping[str, int], under: Sequence[Row]
    ) -> None:
        """`under` has the row of units, if there is one."""
        self._findings, self._places = reader.findings, places
        rows = (reader.headings, *under)
        stated = {x for row in rows for i in places.values() if (x := unit_of(text_at(row, i)))}
        if len(stated) > 1:
            raise ValueError(
                f"{reader.name}: the header gives the times in {' and in '.join(sorted(stated))}; "
                "convert them to one unit"
            )
        self._unit = self._stated = next(iter(stated), None)
        self._source = "the header" if stated else None  # of the unit, or of there being none
        self.has_marks = False

    def _add_fault(self, rows: Rows, index: int, quantity: str, cause: str) -> None:
        self._findings.add_fault(
            rows.numbers[index], rows.row(index), self._places[quantity], cause
        )

    def _check_unit(self, rows: Rows, index: int, quantity: str, unit: str | None) -> None:
        if self._source is None:
            self._unit, self._source = unit, f"row {rows.numbers[index]}"
        if (unit or self._stated) != self._unit:
            cause = (
                f"the time has {f'the unit {unit}' if unit else 'no unit'}, but {self._source} has "
                f"{self._unit or 'none'}; give all times in one unit"
            )
            self._add_fault(rows, index, quantity, cause)

    def bare(self, rows: Rows, quantity: str, of_failures: bool) -> tuple[list[Any], list[bool]]:
        """The numbers, and whether each is marked as censored."""
        times, marks = list(rows.values[quantity]), [False] * len(rows.numbers)
        if {*map(type, times)} == {float} and self._unit == self._stated:
            self._check_unit(rows, 0, quantity, None)
            return times, marks
        for index, time in enumerate(times):
            if type(time) is Marked:
                times[index], marks[index], unit = time
                self._check_unit(rows, index, quantity, unit)
            elif time is not None:
                self._check_unit(rows, index, quantity, None)
            if marks[index] and of_failures:
                cause = "the time is marked as censored, but it stands for failures"
                self._add_fault(rows, index, quantity, cause)
        self.has_marks |= any(marks)
        return times, marks
