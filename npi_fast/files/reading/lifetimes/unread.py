"""The columns of a sheet of lifetimes that were not read, but might have changed the answer."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import islice

from npi_fast.domain import listing, show
from npi_fast.errors import warn
from npi_fast.files.cells import is_numeric, listed, text_of
from npi_fast.files.reading.lifetimes.columns import numbers_the_rows
from npi_fast.files.reading.lifetimes.headings import STATUSES, TIMES, Role, role_of
from npi_fast.files.reading.lifetimes.requests import COUNT, STATUS, TYPE
from npi_fast.files.reading.lifetimes.statuses import CODES, OTHER_CENSORING, WORDS, status_word
from npi_fast.files.reading.lifetimes.times import ONLY_RIGHT, UNITS
from npi_fast.files.reading.rows.headings import plain_heading
from npi_fast.files.reading.rows.sheet_reader import Rows, SheetReader

_MOST_VALUES = 1000  # that are kept of a column; one with more holds neither statuses nor groups
_OF_ENDINGS = re.compile(r"fail|cens|susp|surviv|status|event|ausf|remov|withdr|risk|reason|cause")
_STILL_WORKING = re.compile(
    r"suspen|censor|surviv|withdr[ae]w|run.?out|\bstill\b|\brunning\b|in service|"
    r"\bno(t|t yet)? fail|n.t fail|unfailed|removed|test (ended|stopped)",
    re.IGNORECASE,
)
_OF_CENSORING = re.compile("left|right|interval|exact", re.IGNORECASE)
_OF_WEIGHTS = re.compile(r"\b(count|qty|quantity|freq(uency)?|weights?|anzahl|menge)\b")


def refuse_other_censoring(reader: SheetReader, place: int, texts: Iterable[str]) -> None:
    """For a column other than the status. Alone, left and right may be the sides of a machine."""
    words = {status_word(x): x for x in islice(texts, _MOST_VALUES) if _OF_CENSORING.search(x)}
    is_of_censoring = "cens" in plain_heading(reader.headings[place])
    is_of_censoring |= "interval" in words and len(words) > 1
    for word in words.keys() & OTHER_CENSORING.keys():
        if is_of_censoring or word not in ("left", "interval", "truncated"):
            raise ValueError(
                f"{reader.name}: the column {reader.column_named(place)} holds {show(words[word])}, "
                f"so a unit is {OTHER_CENSORING[word]}, and {ONLY_RIGHT}"
            )


class _Column:
    def __init__(self, place: int, heading: str) -> None:
        self.place, self.heading, self.role = place, plain_heading(heading), role_of(heading)
        self.values: dict[str, None] = {}  # the first ones, in order
        self.remark: str | None = None  # one which says that a unit had not failed

    @property
    def filled(self) -> list[str]:
        return [text for text in self.values if text]

    def could_be_status(self, rows: int) -> bool:
        words = {*map(status_word, self.filled)}
        if not words or self.role in (Role.SERIAL, Role.NOTE, Role.DATE):
            return False
        is_full_text = "" not in self.values and not all(map(str.isdecimal, words))
        if _OF_ENDINGS.search(self.heading) and (self.role or not is_full_text):
            return self.role not in TIMES
        is_index = not self.heading and len(words) == rows
        is_marked = "" in self.values and words <= {"x", "*", "+"}
        is_coded = words <= CODES | {"f"} and not is_index and (len(words) > 1 or words != {"1"})
        has_words = any(WORDS.get(word) and len(word) > 1 for word in words)
        return is_coded or is_marked or has_words or {"f", "s"} <= words

    def could_be_count(self) -> bool:
        if self.role not in (None, Role.COUNT, Role.FAILURES, Role.SUSPENSIONS, Role.AT_RISK):
            return False
        words = [*map(status_word, self.filled)]
        if _OF_WEIGHTS.search(self.heading.replace("_", " ")) and any(map(is_numeric, words)):
            return words != ["1"]
        is_whole = bool(words) and all(map(str.isdecimal, words))
        is_index = numbers_the_rows(words) or (not self.heading and self.place == 0)
        return is_whole and words != ["1"] and not is_index

    def could_be_group(self, rows: int) -> bool:
        if self.role in (Role.SERIAL, Role.NOTE, Role.DATE, *STATUSES, *TIMES):
            return False
        most = rows if self.role in (Role.PART, Role.TYPE) else min(rows, _MOST_VALUES) - 1
        return len(self.values) > 1 and len(self.values) <= most


class Unread:
    def __init__(self, reader: SheetReader, used: Collection[int], lacks_status: bool) -> None:
        self._reader, self._rows, self._lacks_status = reader, 0, lacks_status
        headings = enumerate(reader.headings)
        self._columns = [_Column(place, text) for place, text in headings if place not in used]

    def add(self, rows: Rows) -> None:
        self._rows += len(rows.numbers)
        for column in self._columns:
            has_room = len(column.values) < _MOST_VALUES
            is_searched = self._lacks_status and not column.remark
            if not (has_room or is_searched):
                continue
            cells = rows.cells[column.place]
            texts = dict.fromkeys(cells if self._reader.sheet.dialect else map(text_of, cells))
            if has_room:
                column.values |= dict.fromkeys(map(str.strip, [*texts][:_MOST_VALUES]))
            if is_searched and _STILL_WORKING.search("\n".join(texts)):
                column.remark = next(filter(_STILL_WORKING.search, texts), None)

    def _called(self, columns: Sequence[_Column]) -> str:
        return ", ".join(self._reader.column_named(column.place) for column in columns[:12])

    def _refuse_mixed_units(self) -> None:
        for column in self._columns:
            words = [plain_heading(text).rstrip(".") for text in column.filled]
            units = dict.fromkeys(UNITS[word] for word in words if word in UNITS)
            is_of_units = re.search("unit|einheit|uom", column.heading) is not None
            are_all = all(word in UNITS for word in words) and any(len(x) > 1 for x in words)
            if len(units) > 1 and (are_all or (is_of_units and len(words) <= 2 * len(units))):
                raise ValueError(
                    f"{self._reader.name}: the column {self._called([column])} gives the times in "
                    f"several units, {listing(units)}; convert them to one"
                )

    def _refuse_a_status(self) -> None:
        for column in self._columns:
            if column.remark or column.could_be_status(self._rows):
                raise ValueError(
                    f"{self._reader.name} has no column named status, but {self._called([column])} "
                    f"holds {listed([column.remark] if column.remark else column.filled)}, so some "
                    "units may not have failed. Name the column of statuses with --column "
                    "status=HEADER; or, if every unit failed, give --column status=none"
                )

    def end(self, open_quantities: Collection[str]) -> None:
        """`open_quantities` are those of which neither the sheet nor an option has spoken."""
        self._refuse_mixed_units()
        for column in self._columns:
            refuse_other_censoring(self._reader, column.place, column.filled)
        if STATUS in open_quantities:
            self._refuse_a_status()
        doubts = {
            STATUS: (
                [x for x in self._columns if x.filled and x.role in (None, Role.DATE, *STATUSES)],
                "every unit was taken to have failed",
                "--column status=HEADER",
            ),
            COUNT: (
                [x for x in self._columns if x.could_be_count()],
                "each row was taken as one unit",
                "--column count=HEADER",
            ),
            TYPE: (
                [x for x in self._columns if x.could_be_group(self._rows)],
                "the rows were not grouped by it",
                "--by HEADER",
            ),
        }
        for quantity, (columns, taken, option) in doubts.items():
            columns = [x for x in columns if x.heading or not numbers_the_rows(x.filled)]
            if columns and quantity in open_quantities:
                warn(
                    f"{self._reader.name}: nothing was read from {self._called(columns)}, so {taken}. "
                    f"Name a column with {option}, or confirm with --column {quantity}=none"
                )
