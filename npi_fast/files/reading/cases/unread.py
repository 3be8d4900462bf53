"""Warnings about columns that were not read, but might have changed the answer."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from npi_fast.errors import warn
from npi_fast.files.cells import is_numeric, listed, text_of, value_of
from npi_fast.files.reading.cases.outcomes import is_outcome
from npi_fast.files.reading.cases.vocabulary import Vocabulary
from npi_fast.files.reading.rows.headings import meaning_of, plain_heading
from npi_fast.files.reading.rows.sheet_reader import Rows, SheetReader

_OF_TESTS = re.compile("fail|succe|pass|defe[ck]|fault|reject|ausf|fehl|result|outcome")
_OF_WEIGHTS = re.compile(r"\b(count|qty|quantity|freq(uency)?|number of|weight|anzahl|menge)\b")
_STARTS_WITH_COUNT = re.compile(r"[<>~≤≥]? ?\d+( ?(/|of) ?\d+|\*| [^\W\d]+)?")
_MOST_NAMED = 12


def _might_count(cell: Any) -> bool:
    if isinstance(cell, str):
        return is_numeric(cell) or is_outcome(cell) or bool(_STARTS_WITH_COUNT.fullmatch(cell))
    return is_numeric(cell) or isinstance(cell, bool)


class Unread:
    def __init__(
        self, reader: SheetReader, used: Collection[int], rivals: Mapping[int, str], defaults: bool
    ) -> None:
        """`defaults` says that the failures were not found, and are taken as 0."""
        self._reader, self._rivals, self._defaults = reader, dict(rivals), defaults
        self._places = [place for place in range(len(reader.headings)) if place not in used]
        self._suspects = {
            place
            for place in self._places
            if _OF_TESTS.search(plain_heading(reader.headings[place]))
        }

    def look_for_counts(self, rows: Rows) -> None:
        for place in set(self._places) - self._suspects if self._defaults else ():
            cells = rows.cells[place]
            if any(map(_might_count, set(cells) if set(map(type, cells)) == {str} else cells)):
                self._suspects.add(place)

    def _check_failures(self, rows: Rows, which: Any, failures: Any) -> None:
        """The failures alone were taken, but the tests and the successes should agree with them."""
        places = {quantity: place for place, quantity in self._rivals.items()}
        if not {"n", "s"} <= places.keys():
            return
        tests, successes = rows.cells[places["n"]], rows.cells[places["s"]]
        for index, failed in zip(which.tolist(), failures.tolist(), strict=True):
            n, s = text_of(tests[index]), text_of(successes[index])
            if n.isdecimal() and _differs(s, int(n[:99]) - failed):
                self._warn_of_rival(rows.numbers[index], "failures", failed, places["s"], s)
                return

    def _warn_of_rival(self, number: int, quantity: str, value: Any, place: int, cell: Any) -> None:
        warn(
            f"{self._reader.name}, row {number}: {quantity} was taken as {value}, and the "
            f"{text_of(cell)} in the column {self._reader.column_named(place)} was not used; "
            f"--column {self._rivals.pop(place)}=HEADER names the column to read"
        )

    def compare_rivals(self, rows: Rows, which: Any, values: Mapping[str, Any]) -> None:
        """Each case is that of the row in `which`."""
        if "failures" in values and "n" not in values:
            self._check_failures(rows, which, values["failures"])
        for place, quantity in list(self._rivals.items()):
            taken = values[quantity].tolist() if quantity in values else None
            for index, value in zip(which.tolist(), taken, strict=True) if taken else ():
                cell = rows.cells[place][index]
                if str(value) != (text := text_of(value_of(cell))) and _differs(text, value):
                    self._warn_of_rival(rows.numbers[index], quantity, value, place, cell)
                    break

    def warn_of_default(self) -> None:
        if not (self._defaults and self._suspects):
            return
        places = sorted(self._places, key=lambda place: place not in self._suspects)
        first, *others = map(self._reader.column_named, places[:_MOST_NAMED])
        meanings = (meaning_of(self._reader.headings[place]) for place in sorted(self._suspects))
        has = {meaning.quantity for meaning in meanings if meaning} & {"n", "s"}
        lacks = {"n": "s", "s": "n"}[has.pop()] if len(has) == 1 else None
        why = {"n": "number of tests beside its successes", "s": "successes beside its tests"}
        warn(
            f"{self._reader.name} has no column failures"
            + (f", and no {why[lacks]}" if lacks else "")
            + f", so 0 failures were taken; {first} was not used"
            + (f", nor {', '.join(others)}" if others else "")
            + ". Name a column with --column failures=HEADER"
            + (f" or --column {lacks}=HEADER" if lacks else "")
            + ", or confirm with --failures 0"
        )

    def warn_of_strays(self, vocabulary: Vocabulary) -> None:
        """Such as a third component's failures, beside a table of two."""
        reader = self._reader
        strays = [
            reader.headings[place]
            for place in self._places
            if vocabulary.is_stray(reader.headings[place])
            and any(is_numeric(cell) for row in reader.sample for cell in row[place : place + 1])
        ]
        if strays:
            warn(
                f"{reader.name}: no axis of the table was read from {listed(strays)}; "
                "--column AXIS=HEADER names a column to read"
            )

    def warn_of_weights(self) -> None:
        """For a sheet that was said to have one test in each row."""
        for place in self._places:
            heading = self._reader.headings[place]
            meaning, cells = (
                meaning_of(heading),
                (row[place : place + 1] for row in self._reader.sample),
            )
            counts = meaning is not None and meaning.quantity in ("n", "s", "failures")
            if (counts or _OF_WEIGHTS.search(plain_heading(heading))) and any(
                is_numeric(cell) and text_of(cell) not in ("0", "1") for x in cells for cell in x
            ):
                warn(
                    f"{self._reader.name}: each row was counted as one test, and the column "
                    f"{self._reader.column_named(place)} was not used"
                )


def _differs(text: str, value: Any) -> bool:
    try:
        number = float(text.rstrip("% ").replace(",", ".")) / (100 if text.endswith("%") else 1)
        return abs(number - float(value)) > 1e-15
    except ValueError:
        return False
