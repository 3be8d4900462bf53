"""A sheet's own cells, in the form in which they go back beside the results."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

from npi_fast.core.arguments import show
from npi_fast.errors import warn
from npi_fast.files.reading.cases import CaseReader, Cases
from npi_fast.files.reading.numerals import TWO_READINGS
from npi_fast.files.reading.sheets.reader import SheetReader
from npi_fast.files.sheets import Dialect, Formatted, shown, value_of

Columns = list[Sequence[Any]]

# Text that a number prints as again, so that 007 and 1E5 stay text.
_PLAIN_NUMBERS = {
    mark: re.compile(rf"0|-?[1-9]\d*|-?(0|[1-9]\d*)\{mark}\d+", re.ASCII) for mark in ".,"
}
_MOST_DIGITS = 15  # that a spreadsheet shows
_FRACTION = re.compile(r"[+-]?\d+([.,])(\d{1,2}|\d{4,}) ?%?")  # where the mark cannot group


def _dialect(reader: SheetReader) -> Dialect:
    """How the file is written, so far as it shows. Semicolons go with decimal commas."""
    own, mark = reader.sheet.dialect or Dialect(""), reader.mark
    if mark is None:
        cells = (cell for row in reader.sample[:1000] for cell in row)
        found = (_FRACTION.fullmatch(cell.strip()) for cell in cells if isinstance(cell, str))
        marks = Counter(match[1] for match in found if match)
        mark = max(("," if own.delimiter == ";" else ".", *marks), key=marks.__getitem__)
    return own._replace(delimiter=own.delimiter or (";" if mark == "," else ","), mark=mark)


def _has_formats(column: Sequence[Any]) -> bool:
    return Formatted in set(map(type, column))


def _are_codes(texts: Collection[str], mark: str) -> bool:
    """As in versions 1.9 and 1.10: a last 0 that no fixed number of places explains."""
    places = {len(text.partition(mark)[2]) for text in texts}
    is_fixed = len(places) == 1 and len(texts) > 1
    return not is_fixed and any(re.search(r"[.,]\d+0$", text) for text in texts)


def _as_number(text: str, mark: str) -> Any:
    number, fraction = float(text.replace(mark, ".")), text.partition(mark)[2]
    return Formatted(number, "0." + "0" * len(fraction)) if fraction.endswith("0") else number


class Returner:
    def __init__(self, sheet: SheetReader, reader: CaseReader, keep_form: bool) -> None:
        self._sheet, self._name, self.dialect = sheet.sheet, sheet.name, _dialect(sheet)
        self._reader, self._keep_form, self._mark = reader, keep_form, self.dialect.mark
        columns = enumerate(field.column for field in reader.fields)
        self._places = {x.quantity: i for i, x in columns if x.parse and not x.is_label}
        self._has_warned, self._numeric = False, dict[int, bool]()

    def _with_numbers(self, cases: Cases) -> Columns:
        """With the quantities as plain numbers."""
        columns = list(cases.cells)
        for quantity, place in self._places.items():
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
        if self._sheet.arrays:
            stored, fields = self._sheet.arrays(cases.numbers), self._reader.fields
            return [*(stored[field.place] for field in fields), *cases.cells[len(fields) :]]
        if not self._keep_form:
            return self.for_text(cases)
        return [
            [shown(cell, ".") for cell in column] if _has_formats(column) else column
            for column in self._with_numbers(cases)
        ]

    def _typed(self, place: int, column: Sequence[str]) -> Sequence[Any]:
        """Delimited text does not say which columns are numbers. Its first rows decide."""
        texts = set(column) - {""}
        pattern = _PLAIN_NUMBERS[self._mark]
        plain = {x for x in texts if len(x) <= _MOST_DIGITS and pattern.fullmatch(x)}
        is_clear = any(self._mark in x and not TWO_READINGS.fullmatch(x) for x in plain)
        is_numeric = plain == texts and (is_clear or not any(self._mark in x for x in plain))
        if not self._numeric.setdefault(place, is_numeric and not _are_codes(plain, self._mark)):
            return column
        numbers = {text: _as_number(text, self._mark) for text in plain}
        return [numbers.get(cell, cell) for cell in column]

    def for_workbook(self, cases: Cases) -> Columns:
        columns = self._with_numbers(cases)
        for place, own in enumerate(cases.cells):
            if place in self._places.values():
                pairs = zip(own, columns[place], strict=True)
                columns[place] = [cell if type(cell) is Formatted else x for cell, x in pairs]
            elif self._sheet.dialect and place < len(self._reader.fields):
                columns[place] = self._typed(place, own)
        return columns
