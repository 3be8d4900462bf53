"""What reading a sheet has found: its cases, its faulty rows, and rows that were left out."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import compress
from typing import Any, NamedTuple

from npi_fast.domain import show
from npi_fast.errors import TooLargeError, warn
from npi_fast.files.cells import Row, is_numeric, text_of
from npi_fast.files.reading.numerals import loosely
from npi_fast.files.reading.sheets.asides import COMMENT
from npi_fast.files.reading.sheets.columns import Field

MOST_FAULTS = 100
_MOST_WORDS = 200  # of a column, whose rows are kept as examples
_MOST_ASIDES = 10  # of each kind, that get a notice of their own
_WIDEST_ROW = 90


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Give this place to any complaint from the code inside."""
    try:
        yield
    except ValueError as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else ValueError
        raise kind(f"{place}: {error}") from None


class Rows(NamedTuple):
    """Some cases of a sheet."""

    numbers: Sequence[int]
    cells: list[Sequence[Any]]  # by column, as in the file
    values: dict[str, list[Any]]  # by quantity

    def row(self, index: int) -> Row:
        return [column[index] for column in self.cells]

    def where(self, kept: Sequence[Any]) -> "Rows":
        return Rows(
            [*compress(self.numbers, kept)],
            [[*compress(column, kept)] for column in self.cells],
            {name: [*compress(column, kept)] for name, column in self.values.items()},
        )


class Examples(dict[Hashable, list[tuple[int, Row]]]):
    """The first rows with each word, to be named if the whole column leaves its meaning open."""

    def add(self, rows: Rows, words: Sequence[Hashable], doubtful: Iterable[Hashable]) -> None:
        for word in doubtful:
            if len(self.get(word, ())) <= MOST_FAULTS and (word in self or len(self) < _MOST_WORDS):
                kept, index = self.setdefault(word, []), -1
                for _ in range(min(MOST_FAULTS + 1 - len(kept), words.count(word))):
                    index = words.index(word, index + 1)
                    kept.append((rows.numbers[index], rows.row(index)))

    def of(self, words: Collection[Hashable]) -> list[tuple[int, Row, Any]]:
        found = ((*example, word) for word in words for example in self.get(word, ()))
        return sorted(found, key=lambda example: example[0])


def _quoted(row: Row) -> str:
    text = " | ".join(" ".join(text_of(cell)[:_WIDEST_ROW].split()) for cell in row[:_WIDEST_ROW])
    text = text.rstrip(" |")
    return f"[{text if len(text) <= _WIDEST_ROW else text[: _WIDEST_ROW - 3] + '...'}]"


class Findings:
    def __init__(self, name: str) -> None:
        self._name = name
        self._faults: dict[int, str] = {}
        self._asides: Counter[str] = Counter()
        self._notices: dict[int, str] = {}
        self._has_gaps = False  # some faulty row has few numbers
        self.last_fault: str | None = None  # one after which nothing can be read

    @property
    def has_faults(self) -> bool:
        return bool(self._faults or self.last_fault)

    def add_fault(self, number: int, row: Row, field: Field | None, cause: str) -> None:
        """Raises at once when there are too many to list."""
        if number in self._faults:
            return
        if len(self._faults) == MOST_FAULTS:
            raise self._error(f"more than {MOST_FAULTS}")
        self._has_gaps |= 2 * sum(map(is_numeric, row)) < len(row)
        place = f"row {number}, column {field}" if field else f"row {number}"
        self._faults[number] = f"{place}: {cause} {_quoted(row)}".removesuffix(" []")

    def blame(self, rows: Rows, index: int, field: Field | None, cause: str) -> None:
        self.add_fault(rows.numbers[index], rows.row(index), field, cause)

    def add_aside(self, number: int, row: Row, kind: str, was_read: bool = False) -> None:
        what = f"like {kind}, {'but was read as a case' if was_read else 'and was left out'}"
        self._asides[what] += 1
        if self._asides[what] <= _MOST_ASIDES:
            self._notices[number] = f"row {number} looks {what}: {_quoted(row)}"

    def warn_of_twins(self, names: Iterable[str], what: str) -> None:
        """Of the first two that differ only in how they are typed."""
        spellings: dict[str, str] = {}
        for name in names:
            if (twin := spellings.setdefault(loosely(name), name)) != name:
                return warn(f"{self._name}: {show(twin)} and {show(name)} were taken as two {what}")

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
