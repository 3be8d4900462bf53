"""What reading a sheet has found: faulty rows, and rows that were left out."""

from collections import Counter
from collections.abc import Sequence

from npi_fast.domain import show
from npi_fast.errors import warn
from npi_fast.files.cells import Row, is_numeric, text_of
from npi_fast.files.reading.rows.asides import COMMENT

MOST_FAULTS = 100
_MOST_ASIDES = 10  # of each kind, that get a notice of their own
_WIDEST_ROW = 90


def _quoted(row: Row) -> str:
    text = " | ".join(" ".join(text_of(cell)[:_WIDEST_ROW].split()) for cell in row[:_WIDEST_ROW])
    text = text.rstrip(" |")
    return f"[{text if len(text) <= _WIDEST_ROW else text[: _WIDEST_ROW - 3] + '...'}]"


class Findings:
    def __init__(self, name: str, headings: Sequence[str]) -> None:
        self._name, self._headings = name, headings
        self._faults: dict[int, str] = {}
        self._asides: Counter[str] = Counter()
        self._notices: dict[int, str] = {}
        self._has_gaps = False  # some faulty row has few numbers
        self.last_fault: str | None = None  # one after which nothing can be read

    @property
    def has_faults(self) -> bool:
        return bool(self._faults or self.last_fault)

    def add_fault(self, number: int, row: Row, place: int | None, cause: str) -> None:
        """Raises at once when there are too many to list."""
        if number in self._faults:
            return
        if len(self._faults) == MOST_FAULTS:
            raise self._error(f"more than {MOST_FAULTS}")
        self._has_gaps |= 2 * sum(map(is_numeric, row)) < len(self._headings)
        column = ""
        if place is not None:
            heading = self._headings[place] if place < len(self._headings) else ""
            column = f", column {show(heading) if heading else place + 1}"
        self._faults[number] = f"row {number}{column}: {cause} {_quoted(row)}"

    def add_aside(self, number: int, row: Row, kind: str, was_read: bool = False) -> None:
        what = f"like {kind}, {'but was read as a case' if was_read else 'and was left out'}"
        self._asides[what] += 1
        if self._asides[what] <= _MOST_ASIDES:
            self._notices[number] = f"row {number} looks {what}: {_quoted(row)}"

    def _error(self, count: object) -> ValueError:
        lines = [self._faults[number] for number in sorted(self._faults)]
        lines += [self.last_fault] if self.last_fault else []
        advice = f"\nTo leave out a row that is no case, start it with {COMMENT!r}" * self._has_gaps
        if len(lines) == 1:
            return ValueError(f"{self._name}, {lines[0]}{advice}")
        return ValueError("\n  ".join([f"{self._name} has {count} faulty rows:", *lines]) + advice)

    def end(self) -> None:
        """Raise one error for all faults; or else give the notices."""
        if self.has_faults:
            raise self._error(len(self._faults) + bool(self.last_fault))
        for number in sorted(self._notices):
            warn(f"{self._name}, {self._notices[number]}")
        for what, count in self._asides.items():
            if count > _MOST_ASIDES:
                warn(f"{self._name}: each of {count - _MOST_ASIDES:,} more rows looks {what}")
