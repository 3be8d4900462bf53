"""A sheet's column of statuses, kept as codes until all its values show what they mean."""

from collections.abc import Sequence
from typing import Any

from npi_fast.files.cells import Row, text_at
from npi_fast.files.reading.lifetimes.requests import STATUS, Request
from npi_fast.files.reading.lifetimes.statuses import Statuses, status_word
from npi_fast.files.reading.rows.findings import MOST_FAULTS
from npi_fast.files.reading.rows.sheet_reader import Rows, SheetReader

_Status = tuple[str, bool]  # a row's word, and whether its time is marked as censored


class StatusColumn:
    def __init__(self, reader: SheetReader, place: int, request: Request) -> None:
        self._reader, self._place = reader, place
        self._statuses = Statuses(reader.headings[place], request.failed, request.censored)
        self._codes: dict[_Status, int] = {}
        self._examples: dict[_Status, list[tuple[int, Row]]] = {}  # to be named, if it is a fault

    def read(self, cell: Any) -> str:
        if cause := self._statuses.other_censoring(word := status_word(cell)):
            raise ValueError(cause)
        return word

    def codes(self, rows: Rows, marks: Sequence[bool]) -> list[int]:
        statuses, wanted = [*zip(rows.values[STATUS], marks, strict=True)], set()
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

    @property
    def _seen(self) -> list[str]:
        return [*dict.fromkeys(word for word, _ in self._codes)]

    def censoring(self) -> list[bool]:
        """For each code, whether it means censored. Rows whose status is open become faults."""
        findings, meanings = (
            self._reader.findings,
            self._statuses.meanings(dict.fromkeys(self._seen)),
        )
        if not meanings and any(self._seen):
            if findings.has_faults:
                findings.end()
            raise self._statuses.question([*filter(None, self._seen)], self._reader.name)
        censored, faults = [], []
        for word, is_marked in self._codes:
            # Beside a time that is marked, a blank needs no explaining.
            means = meanings.get(word, True if is_marked and not word else None)
            if means is None or (is_marked and not means):
                faults += [(*x, word) for x in self._examples.get((word, is_marked), ())]
                if not faults:
                    raise self._statuses.question([word], self._reader.name)
            censored.append(bool(means))
        for number, row, word in sorted(faults, key=lambda fault: fault[0]):
            cause = self._statuses.doubt(word, text_at(row, self._place))
            if word in meanings:
                cause = "the status says failed, but the time is marked as censored"
            findings.add_fault(number, row, self._place, cause)
        return censored

    def warn_of_unused(self) -> None:
        self._statuses.warn_of_unused(self._seen, self._reader.name)
