"""A sheet's own cells, in the form in which they go back beside the results."""

import re
from collections.abc import Sequence
from typing import Any

from npi_fast.domain import show
from npi_fast.errors import warn
from npi_fast.files.case_files import CaseReader, Cases
from npi_fast.files.cells import Formatted, shown, value_of
from npi_fast.files.numerals import TWO_READINGS
from npi_fast.files.sheets import Sheet

Columns = list[Sequence[Any]]

# Text that a number prints as again, so that 007, 1.10 and 1,000 stay text.
_PLAIN_NUMBERS = {
    mark: re.compile(rf"0|-?[1-9]\d*|-?(0|[1-9]\d*)\{mark}\d*[1-9]", re.ASCII) for mark in ".,"
}
_MOST_DIGITS = 15  # that a spreadsheet shows


def _has_formats(column: Sequence[Any]) -> bool:
    return Formatted in set(map(type, column))


class Returner:
    def __init__(self, sheet: Sheet, reader: CaseReader, name: str, keep_form: bool) -> None:
        self._sheet, self._reader, self._name, self._keep_form = sheet, reader, name, keep_form
        self._mark = reader.dialect().mark
        self._has_warned = False

    def _with_numbers(self, cases: Cases) -> Columns:
        """With the quantities as plain numbers."""
        columns = list(cases.cells)
        for quantity, place in self._reader.places.items():
            columns[place] = cases.values[quantity].tolist()
        return columns

    def _without_formats(self, heading: str, column: Sequence[Any]) -> Sequence[Any]:
        if self._sheet.dialect or not _has_formats(column):
            return column
        for cell in () if self._has_warned else column:
            if type(cell) is Formatted and re.fullmatch(r"0\d[\d -]*|.*%", str(cell)):
                warn(
                    f"{self._name} shows {cell} in the column {show(heading)}, which is written as "
                    f"{cell.value}; --keep-form or -o FILE.xlsx keeps it as shown"
                )
                self._has_warned = True
                break
        return [*map(value_of, column)]

    def for_text(self, cases: Cases) -> Columns:
        if self._keep_form:
            return list(cases.cells)
        columns = zip(self._reader.headings, self._with_numbers(cases), strict=True)
        return [self._without_formats(heading, column) for heading, column in columns]

    def for_parquet(self, cases: Cases) -> Columns:
        if self._sheet.arrays and not self._reader.is_tallied:
            return self._sheet.arrays(cases.numbers)[: len(cases.cells)]
        if not self._keep_form:
            return self.for_text(cases)
        return [
            [shown(cell, ".") for cell in column] if _has_formats(column) else column
            for column in self._with_numbers(cases)
        ]

    def _typed(self, cell: Any) -> Any:
        """Delimited text does not say which cells are numbers."""
        plain = isinstance(cell, str) and len(cell) <= _MOST_DIGITS
        if (
            plain
            and _PLAIN_NUMBERS[self._mark].fullmatch(cell)
            and not TWO_READINGS.fullmatch(cell)
        ):
            return float(cell.replace(",", "."))
        return cell

    def for_workbook(self, cases: Cases) -> Columns:
        columns = self._with_numbers(cases)
        for place, own in enumerate(cases.cells):
            if place in self._reader.places.values():
                pairs = zip(own, columns[place], strict=True)
                columns[place] = [cell if type(cell) is Formatted else x for cell, x in pairs]
            elif self._sheet.dialect:
                columns[place] = [*map(self._typed, own)]
        return columns
