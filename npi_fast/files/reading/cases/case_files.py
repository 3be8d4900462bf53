"""Cases from a user's sheet and a command's options."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.domain import plain_target, show, target_text
from npi_fast.errors import TooLargeError, warn
from npi_fast.files.cells import text_of
from npi_fast.files.reading.cases import combining
from npi_fast.files.reading.cases.columns import Request, choose_columns
from npi_fast.files.reading.cases.tallies import Tally
from npi_fast.files.reading.cases.unread import Unread
from npi_fast.files.reading.numerals import decimal_marks, read_count, read_target
from npi_fast.files.reading.rows.headings import is_measure, is_percent, plain_heading
from npi_fast.files.reading.rows.sheet_reader import Field, Rows, SheetReader
from npi_fast.files.reading.rows.subheadings import with_subheadings
from npi_fast.files.sheets import Dialect, Sheet

if TYPE_CHECKING:
    from npi_fast.files.reading.cases.coverage import Coverage

MOST_CASES = 10**8  # that options may make of a sheet's rows
_BATCH_CELLS = 2**18
_FRACTION = re.compile(r"[+-]?\d+([.,])(\d{1,2}|\d{4,}) ?%?")  # where the mark cannot group


class Cases(NamedTuple):
    """Some cases. A row makes one for each combination of the options' values."""

    numbers: Sequence[int]  # of their rows
    cells: list[Sequence[Any]]  # by column, as in the file
    values: dict[str, NDArray[Any]]  # by quantity, with those that follow from the others


def _target(quantity: str, cell: Any, in_percent: bool) -> float | str:
    try:
        return plain_target(target_text(read_target(cell, in_percent)))
    except ValueError as error:  # which calls any probability p
        raise ValueError(re.sub(r"\bp(?= must | = )", quantity, str(error))) from None


class CaseReader:
    def __init__(
        self,
        sheet: Sheet,
        name: str,
        request: Request,
        mark: str | None,
        report: Callable[[float], object],
        coverage: "Coverage | None" = None,
    ) -> None:
        """`mark` is the decimal mark, if an option gives it. `report` hears what share is done."""
        sheet = sheet if request.count else with_subheadings(sheet, name)
        self._reader = reader = SheetReader(sheet, name)
        self._request, self._report, self._coverage = request, report, coverage
        self._vocabulary = request.vocabulary
        self._span = 0.0, 0.0  # the shares of the sheet before and after the rows in hand
        if not reader.headings and reader.findings.has_faults:
            reader.findings.end()
        self.places, rivals = choose_columns(sheet.header, reader.sample, request, name)
        self._mark = mark or self._decimal_mark()
        self._fields = self._make_fields()
        self._tally = Tally(reader, request, self._fields) if request.count else None
        self.headings = reader.headings
        self.sources = [*range(len(self.headings))]  # the sheet's columns that come back
        if self._tally:
            self._fields, self.places = self._tally.fields, self._tally.places
            self.headings, self.sources, rivals = self._tally.headings, self._tally.sources, {}
        implied = request.implied_beside(self.places)
        self._implied = self._arrays({quantity: [value] for quantity, value in implied.items()})
        used = {field.place for field in self._fields.values()}
        self._unread = Unread(reader, used, rivals, implied.get("failures") == 0)
        self._options = self._arrays(request.supplied)
        self._each = math.prod(map(len, self._options.values()))  # cases of a row
        self._made = self._left_out = 0

    def _arrays(self, columns: Mapping[str, Sequence[Any]]) -> combining.Columns:
        targets = self._vocabulary.targets
        return {name: combining.as_array(x, name in targets) for name, x in columns.items()}

    def _decimal_mark(self) -> str | None:
        marks: set[str] = set()
        for quantity, place in self.places.items():
            cells = (
                str(cell)
                for row in self._reader.sample
                for cell in row[place : place + 1]
                if type(cell) in (str, int)
            )
            marks |= decimal_marks(cells, counts=quantity not in self._vocabulary.targets)
        # A program that writes decimal commas does not also part cells with them, as a rule.
        dialect = self._reader.sheet.dialect
        marks |= {"."} if dialect and dialect.delimiter == "," else set()
        return marks.pop() if len(marks) == 1 else None

    def dialect(self) -> Dialect:
        """How the file is written, so far as it shows. Semicolons go with decimal commas."""
        own, mark = self._reader.sheet.dialect or Dialect(""), self._mark
        if mark is None:
            cells = (cell for row in self._reader.sample[:1000] for cell in row)
            found = (_FRACTION.fullmatch(cell.strip()) for cell in cells if isinstance(cell, str))
            marks = Counter(match[1] for match in found if match)
            usual = "," if own.delimiter == ";" else "."
            mark = max((usual, *marks), key=marks.__getitem__)
        return own._replace(delimiter=own.delimiter or (";" if mark == "," else ","), mark=mark)

    def _make_fields(self) -> dict[str, Field]:
        reader, vocabulary, fields = self._reader, self._vocabulary, {}
        plain = [Field(place, str) for place in self.places.values()]
        under = [row for row in reader.sample[:1] if reader.screen(plain).is_units(row)]
        for quantity, place in self.places.items():
            unit = " ".join(text_of(cell) for row in under for cell in row[place : place + 1])
            title = f"{reader.headings[place]} {unit}".strip()
            if quantity in vocabulary.targets:
                read = partial(_target, quantity, in_percent=is_percent(plain_heading(title)))
                fields[quantity] = Field(place, read, is_setting=True)
                continue
            if vocabulary.is_share(quantity, title) or is_measure(plain_heading(unit), quantity):
                raise ValueError(
                    f"{reader.name}: the column {show(title)} is a share or a measure, not a count"
                )
            count = partial(read_count, quantity, mark=self._mark)
            fields[quantity] = Field(
                place, count, True, is_setting=not vocabulary.is_observed(quantity)
            )
        return fields

    def _check_size(self, rows: int) -> None:
        each = self._each
        self._made += rows * each
        if each > 1 and self._made > MOST_CASES:
            raise TooLargeError(
                f"the options make {each:,} cases of each row of {self._reader.name}, and so more "
                f"than the limit of {MOST_CASES:,}; use npi sweep"
            )

    def _causes(
        self,
        breaches: Sequence[combining.Breach],
        which: NDArray[np.intp],
        among: NDArray[np.bool_],
    ) -> Iterator[tuple[int, tuple[int | None, str]]]:
        """For each rule and each row that breaks it among some cases: a column, and what is wrong."""
        for broken, blamed, describe in breaches:
            places = [self._fields[name].place for name in blamed if name in self._fields]
            wanting = np.flatnonzero(broken & among)
            for case in wanting[np.unique(which[wanting], return_index=True)[1]]:
                yield which[case], (places[0] if places else None, describe(case))

    def _cases(self, rows: Rows) -> Iterator[Cases]:
        """A case outside the domain is left out, and is a fault if its row has no other."""
        height, findings = len(rows.numbers), self._reader.findings
        self._check_size(height)
        own = self._arrays(rows.values)
        answered, causes = np.zeros(height, bool), dict[int, tuple[int | None, str]]()
        done, most = 0, max(height, _BATCH_CELLS // len(self.headings))
        for which, values in combining.combinations(
            own, height, self._options | self._implied, most
        ):
            before, after = self._span
            self._report(before + (after - before) * done / (height * self._each))
            done += len(which)
            breaches = combining.complete(values, self._vocabulary.sums)
            if self._coverage:
                breaches.append(self._coverage.invalidity(values))
            valid = ~np.any([breach[0] for breach in breaches], axis=0)
            answered[which[valid]] = True
            for index, cause in self._causes(breaches, which, ~answered[which]):
                causes.setdefault(index, cause)
            absences = self._coverage.absences(values) if self._coverage else []
            for index, cause in self._causes(absences, which, valid):
                findings.add_fault(rows.numbers[index], rows.row(index), *cause)
            self._left_out += len(valid) - int(valid.sum())
            if findings.has_faults or not valid.any():
                continue
            numbers, cells = rows.numbers, rows.cells
            if not valid.all() or self._each > 1:
                which, values = which[valid], {name: x[valid] for name, x in values.items()}
                numbers = [numbers[index] for index in which.tolist()]
                cells = [[*map(column.__getitem__, which.tolist())] for column in cells]
            self._unread.compare_rivals(rows, which, values)
            yield Cases(numbers, cells, values)
        for index in np.flatnonzero(~answered).tolist():
            findings.add_fault(rows.numbers[index], rows.row(index), *causes[index])

    def _batches(self) -> Iterator[Rows]:
        for rows in self._reader.read(self._fields):
            if rows.numbers:
                self._span = self._span[1], self._reader.sheet.share_read(rows.numbers[-1])
                yield rows
                self._report(self._span[1])
        self._span = 1.0, 1.0

    def __iter__(self) -> Iterator[Cases]:
        """The error for faulty rows comes at the end, so nothing may be shown before that."""
        batches = self._batches()
        for rows in [self._tally.cases(batches)] if self._tally else batches:
            self._unread.look_for_counts(rows)
            yield from self._cases(rows)
        self._reader.findings.end()
        self._unread.warn_of_default()
        self._unread.warn_of_strays(self._vocabulary)
        if self._tally:
            self._unread.warn_of_weights()
        if self._left_out:
            warn(
                f"{self._reader.name}: {self._left_out:,} of the {self._made:,} combinations with "
                "the options are no valid case, and were left out"
            )
