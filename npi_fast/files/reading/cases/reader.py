"""Cases from a user's sheet and a command's options."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.advice import naming
from npi_fast.errors import TooLargeError, warn
from npi_fast.files.cells import text_of, value_of
from npi_fast.files.reading.cases.schema import Breach, CaseSchema, Columns
from npi_fast.files.reading.sheets.findings import Rows
from npi_fast.files.reading.sheets.logs import Tally
from npi_fast.files.reading.sheets.reader import Cause, SheetReader
from npi_fast.files.reading.sheets.vocabulary import Rank

MOST_CASES = 10**8  # that options may make of a sheet's rows
_BATCH_CELLS = 2**18


class Cases(NamedTuple):
    """Some cases. A row makes one for each combination of the options' values."""

    numbers: Sequence[int]  # of their rows
    cells: list[Sequence[Any]]  # by column, as in the file
    values: Columns  # by quantity, with those that follow from the others


def _combinations(
    rows: Columns, height: int, options: Columns, most: int
) -> Iterator[tuple[NDArray[np.intp], Columns]]:
    """Each row with each combination of the options, `most` at a time, and which row each is."""
    size = math.prod(shape := (height, *map(len, options.values())))
    for start in range(0, size, most):
        row, *places = np.unravel_index(np.arange(start, min(start + most, size)), shape)
        chosen = {name: axis[i] for (name, axis), i in zip(options.items(), places, strict=True)}
        yield row, {name: column[row] for name, column in rows.items()} | chosen


def _differs(text: str, value: Any) -> bool:
    try:
        number = float(text.rstrip("% ").replace(",", ".")) / (100 if text.endswith("%") else 1)
        return abs(number - float(value)) > 1e-15
    except ValueError:
        return False


class CaseReader:
    def __init__(
        self, reader: SheetReader, schema: CaseSchema, passed: Any, report: Callable[[float], Any]
    ) -> None:
        """`passed` is for a sheet of single tests, and `report` hears what share is done."""
        self._reader, self._schema, self._report, match = reader, schema, report, reader.match
        self._span = 0.0, 0.0  # the shares of the sheet before and after the rows in hand
        self._tally = Tally(reader, passed, schema.by) if "result" in match else None
        self.fields = [*self._tally.kept.values()] if self._tally else match.fields  # that go back
        self.headings = [field.heading for field in self.fields] + ["n", "s"] * bool(self._tally)
        # These go back beside a result, though it was computed from another value.
        rivals = (x for x in match.free() if x.rank < Rank.UNSURE and x.term not in schema.named)
        self._rivals = [] if self._tally else [field for field in rivals if field.has_numbers]
        implied = {name: [x] for name, x in schema.needs.implied_beside(match).items()}
        self._options = self._arrays({**schema.needs.supplied, **implied})
        self._each = math.prod(map(len, self._options.values()))  # cases of a row
        self._made = self._left_out = 0

    def _arrays(self, columns: Mapping[str, Sequence[Any]]) -> Columns:
        def kind(name: str) -> Any:
            if name not in self._schema.targets:
                return np.int64
            return object if str in set(map(type, columns[name])) else float

        return {name: np.asarray(values, kind(name)) for name, values in columns.items()}

    def _compare_rivals(self, rows: Rows, which: NDArray[np.intp], values: Columns) -> None:
        """Each case is that of the row in `which`."""
        tests = next((rows.cells[x.place] for x in self._rivals if x.term == "n"), None)
        for rival in list(self._rivals):
            # The failures alone were taken, but the tests and the successes should agree with them.
            name = "failures" if rival.term == "s" and tests and "n" not in values else rival.term
            taken = values[name].tolist() if name in values else ()
            for index, value in zip(which.tolist(), taken, strict=False):
                text, expected = text_of(value_of(rows.cells[rival.place][index])), value
                if tests and name != rival.term:
                    n = text_of(tests[index])
                    expected = int(n[:99]) - value if n.isdecimal() else text
                if str(expected) != text and _differs(text, expected):
                    self._rivals.remove(rival)
                    warn(
                        f"{rival.source}, row {rows.numbers[index]}: {name} was taken as {value}, "
                        f"and the {text} in the column {rival} was not used; {naming(rival.term)} "
                        "names the column to read"
                    )
                    break

    def _check_size(self, rows: int) -> None:
        each = self._each
        self._made += rows * each
        if each > 1 and self._made > MOST_CASES:
            raise TooLargeError(
                f"the options make {each:,} cases of each row of {self._reader.name}, and so more "
                f"than the limit of {MOST_CASES:,}; use npi sweep"
            )

    def _causes(
        self, breaches: Sequence[Breach], which: NDArray[np.intp], among: NDArray[np.bool_]
    ) -> Iterator[tuple[int, Cause]]:
        """For each rule and each row that breaks it among some cases: a column, and what is wrong."""
        for broken, blamed, describe in breaches:
            field = next(filter(None, map(self._reader.fields.get, blamed)), None)
            wanting = np.flatnonzero(broken & among)
            for case in wanting[np.unique(which[wanting], return_index=True)[1]]:
                yield which[case], (field, describe(case))

    def _cases(self, rows: Rows) -> Iterator[Cases]:
        """A case outside the domain is left out, and is a fault if its row has no other."""
        height, findings = len(rows.numbers), self._reader.findings
        self._check_size(height)
        own = self._arrays({x: y for x, y in rows.values.items() if not x.startswith("case ")})
        answered, causes = np.zeros(height, bool), dict[int, Cause]()
        done, most = 0, max(height, _BATCH_CELLS // len(self.headings))
        for which, values in _combinations(own, height, self._options, most):
            before, after = self._span
            self._report(before + (after - before) * done / (height * self._each))
            done += len(which)
            breaches = self._schema.breaches(values)
            valid = ~np.any([breach[0] for breach in breaches], axis=0)
            answered[which[valid]] = True
            for index, cause in self._causes(breaches, which, ~answered[which]):
                causes.setdefault(index, cause)
            for index, cause in self._causes(self._schema.absences(values), which, valid):
                findings.blame(rows, index, *cause)
            self._left_out += len(valid) - int(valid.sum())
            if findings.has_faults or not valid.any():
                continue
            numbers, cells = rows.numbers, rows.cells
            if not valid.all() or self._each > 1:
                which, values = which[valid], {name: x[valid] for name, x in values.items()}
                numbers = [numbers[index] for index in which.tolist()]
                cells = [[*map(column.__getitem__, which.tolist())] for column in cells]
            self._compare_rivals(rows, which, values)
            yield Cases(numbers, cells, values)
        for index in np.flatnonzero(~answered).tolist():
            findings.blame(rows, index, *causes[index])

    def _batches(self) -> Iterator[Rows]:
        for rows in self._reader.rows():
            self._span = self._span[1], self._reader.sheet.share_read(rows.numbers[-1])
            yield rows
            self._report(self._span[1])
        self._span = 1.0, 1.0

    def __iter__(self) -> Iterator[Cases]:
        """The error for faulty rows comes at the end, so nothing may be shown before that."""
        batches = self._batches()
        for rows in [self._tally.cases(batches)] if self._tally else batches:
            yield from self._cases(rows)
        self._reader.end()
        if self._left_out:
            warn(
                f"{self._reader.name}: {self._left_out:,} of the {self._made:,} combinations with "
                "the options are no valid case, and were left out"
            )
