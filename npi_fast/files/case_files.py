"""Cases from a user's sheet: finding its columns, and reading and checking their cells."""

import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.domain import LARGEST_COUNT, excess_message, plain_target, show, target_text
from npi_fast.files.numerals import cleaned, decimal_marks, read_count, read_target
from npi_fast.files.sheets import Row, Sheet

# What each quantity may be called, in any letter case.
HEADINGS = {
    "n": ("n", "tests"),
    "s": ("s", "successes"),
    "failures": ("failures",),
    "m": ("m",),
    "k": ("k",),
    "spares": ("spares",),
    "p": ("p", "target"),
}
_SUMS = (("n", "s", "failures"), ("m", "k", "spares"))  # the first is the sum of the other two
_TOTAL = re.compile(r"\s*(grand )?(totals?|sum|summe|gesamt):?\s*", re.IGNORECASE)
_BATCH_CELLS = 2**17
_BATCH_CHARACTERS = 2**24


class Cases(NamedTuple):
    """Some rows of a sheet."""

    cells: list[Sequence[Any]]  # by column, with the quantities as plain numbers
    values: dict[str, NDArray[Any]]  # by quantity, with those that follow from the others


def columns_named(row: Row, quantities: Sequence[str]) -> dict[str, list[int]]:
    headings = [
        cleaned(cell).casefold() if isinstance(cell, str) and len(cell) < 99 else "" for cell in row
    ]
    found = {
        name: [i for i, text in enumerate(headings) if text in HEADINGS[name]]
        for name in quantities
    }
    return {name: places for name, places in found.items() if places}


def _missing(
    found: Collection[str], quantities: Sequence[str], supplied: Collection[str]
) -> list[str]:
    """Quantities of which a sheet needs one more; none if it has enough."""
    needs = [([name], 1) for name in quantities if name == "p"]
    needs += [(list(names), 2) for names in _SUMS if names[0] in quantities]
    for names, count in needs:
        absent = [name for name in names if name not in found and name not in supplied]
        if len(names) - len(absent) < count or not found:
            return names[:1] if not absent or absent[0] == names[0] else absent
    return []


def header_score(row: Row, quantities: Sequence[str], supplied: Collection[str]) -> int:
    """All rows that would do score alike, so that a fuller header further on cannot hide the first."""
    found = columns_named(row, quantities)
    return len(found) if _missing(found, quantities, supplied) else len(HEADINGS)


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


class CaseReader:
    def __init__(
        self,
        sheet: Sheet,
        name: str,
        quantities: Sequence[str],
        supplied: Mapping[str, Any],
        mark: str | None,
    ) -> None:
        """`supplied` are the quantities that options give; `mark` is the decimal mark, if one does."""
        self._name, self._supplied = name, supplied
        self.headings = ["" if cell is None else str(cell).strip() for cell in sheet.header]
        self._places = self._find_columns(sheet.header, quantities)
        self._header_width = len(self.headings)
        self._named_width = max(i for i, heading in enumerate(self.headings, 1) if heading)
        batches = self._numbered_batches(sheet)
        first = next(batches, [])
        self._batches = chain([first], batches)
        # Spreadsheets pad rows with empty columns.
        while not self.headings[-1] and all(
            map(_is_blank, (c for _, row in first for c in row[len(self.headings) - 1 :]))
        ):
            self.headings.pop()
        self._mark = mark or self._decimal_mark([row for _, row in first], sheet.delimiter)

    def _find_columns(self, header: Row, quantities: Sequence[str]) -> dict[str, int]:
        found = columns_named(header, quantities)
        for quantity, places in found.items():
            if len(places) > 1:
                both = " and ".join(f"{i + 1} ({show(self.headings[i])})" for i in places[:2])
                raise ValueError(f"{self._name}: columns {both} both give {quantity}; rename one")
            if quantity in self._supplied:
                raise ValueError(
                    f"{self._name} has a column {show(self.headings[places[0]])}, so leave out --{quantity}"
                )
        if wanted := _missing(found, quantities, self._supplied):
            headings = " or ".join(heading for name in wanted for heading in HEADINGS[name])
            raise ValueError(
                f"{self._name} needs a column named {headings}, or the option --{wanted[0]}. "
                f"Its header seems to be {show(', '.join(self.headings))}"
            )
        if "failures" not in {*found, *self._supplied} and "n" not in quantities:
            found |= self._columns_for_failures(header)
        return {quantity: places[0] for quantity, places in found.items()}

    def _columns_for_failures(self, header: Row) -> dict[str, list[int]]:
        """Assuming no failures errs on the unsafe side, so take them from n and s, or say so."""
        others = columns_named(header, ("n", "s"))
        if len(others) == 2:
            return others
        for heading in self.headings:
            if re.search("fail|succe", heading, re.IGNORECASE):
                message = f"{self._name} has no column failures, so none is allowed"
                warnings.warn(f"{message}; {show(heading)} was not used", UserWarning, 2)
        return {}

    def _numbered_batches(self, sheet: Sheet) -> Iterator[list[tuple[int, Row]]]:
        rows, batch, size = enumerate(sheet.rows, sheet.first_row), [], 0
        while some := list(islice(rows, 64)):
            batch += [
                (number, row)
                for number, row in some
                if row and not (_is_blank(row[0]) and all(map(_is_blank, row)))
            ]
            size += 64 * sum(
                len(cell) for cell in some[0][1] if isinstance(cell, str)
            )  # an estimate
            if len(batch) * len(sheet.header) >= _BATCH_CELLS or size >= _BATCH_CHARACTERS:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch

    def _decimal_mark(self, rows: Sequence[Row], delimiter: str | None) -> str | None:
        marks: set[str] = set()
        for quantity, place in self._places.items():
            cells = (
                str(cell)
                for row in rows
                for cell in row[place : place + 1]
                if type(cell) in (str, int)
            )
            marks |= decimal_marks(cells, counts=quantity != "p")
        # A program that writes decimal commas does not also part cells with them, as a rule.
        marks |= {"."} if delimiter == "," else set()
        return marks.pop() if len(marks) == 1 else None

    def _fault(self, number: int, quantity: str, cause: object) -> ValueError:
        column = (
            f", column {show(self.headings[self._places[quantity]])}"
            if quantity in self._places
            else ""
        )
        return ValueError(f"{self._name}, row {number}{column}: {cause}")

    def _fitted(self, number: int, row: Row) -> Row:
        width = len(self.headings)
        # In a row longer than the header, a cell under no heading has been pushed there.
        free = self._named_width if len(row) > self._header_width else width
        if not all(map(_is_blank, row[free:])):
            raise ValueError(
                f"{self._name}, row {number}, column {free + 1}: the row has more cells than the "
                "header; a number such as 1,000 needs quotation marks among commas"
            )
        return [*row[:width], *[""] * (width - len(row))]

    def _read_column(
        self, quantity: str, cells: Sequence[Any], numbers: Sequence[int]
    ) -> list[Any]:
        known: dict[tuple[type, str], Any] = {}
        if (
            quantity != "p"
            and set(map(type, cells)) == {str}
            and all(0 < len(cell) < 16 for cell in set(cells))
        ):
            digits = "".join(cells)
            if digits.isascii() and digits.isdigit():
                return list(map(int, cells))
        values = []
        for number, cell in zip(numbers, cells, strict=True):
            key = (type(cell), str(cell))
            if key not in known:
                try:
                    known[key] = (
                        _target(cell) if quantity == "p" else read_count(quantity, cell, self._mark)
                    )
                except ValueError as error:
                    raise self._fault(number, quantity, error) from None
            values.append(known[key])
        return values

    def _complete(self, values: dict[str, NDArray[Any]], numbers: Sequence[int]) -> None:
        """Work out the third of n, s and failures, or check it; and likewise of m, k and spares."""
        for whole, part, rest in _SUMS:
            if part not in values and rest in values and whole in values:
                part, rest = rest, part
            if part not in values or (whole not in values and rest not in values):
                continue
            values.setdefault(whole, values[part] + values.get(rest, 0))
            for i in np.flatnonzero(values[whole] > LARGEST_COUNT)[:1]:
                raise self._fault(numbers[i], part, f"{part} and {rest} add up to more than 1e15")
            for i in np.flatnonzero(values[part] > values[whole])[:1]:
                cause = excess_message(part, whole, values[part][i], values[whole][i])
                raise self._fault(numbers[i], part if part in self._places else whole, cause)
            difference = values[whole] - values[part]
            for i in np.flatnonzero(values.setdefault(rest, difference) != difference)[:1]:
                found = ", ".join(f"{name} = {values[name][i]}" for name in (part, rest, whole))
                raise self._fault(
                    numbers[i], rest, f"{part} and {rest} must add up to {whole}, but {found}"
                )

    def _warn_of_a_total(self, number: int, row: Row) -> None:
        if any(isinstance(cell, str) and _TOTAL.fullmatch(cell) for cell in row):
            message = (
                f"{self._name}, row {number} looks like a row of totals, but was read as a case"
            )
            warnings.warn(message, UserWarning, 2)

    def __iter__(self) -> Iterator[Cases]:
        width = len(self.headings)
        for batch in self._batches:
            numbers = [number for number, _ in batch]
            rows = (
                row if len(row) == width else self._fitted(number, row) for number, row in batch
            )
            cells: list[Sequence[Any]] = list(zip(*rows, strict=True)) or [()] * width
            for number, row in batch[-1:]:
                self._warn_of_a_total(number, row)
            columns = {quantity: [value] * len(batch) for quantity, value in self._supplied.items()}
            cells += columns.values()
            for quantity, place in self._places.items():
                cells[place] = columns[quantity] = self._read_column(
                    quantity, cells[place], numbers
                )
            values = {
                quantity: np.array(
                    column,
                    (object if str in set(map(type, column)) else float)
                    if quantity == "p"
                    else np.int64,
                )
                for quantity, column in columns.items()
            }
            self._complete(values, numbers)
            yield Cases(cells, values)


def _target(cell: Any) -> float | str:
    return plain_target(target_text(read_target(cell)))
