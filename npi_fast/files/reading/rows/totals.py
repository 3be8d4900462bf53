"""Knowing a row of totals, by its label and by the sums of the cases above it."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from npi_fast.files.cells import Row, is_blank, is_numeric, text_at, text_of
from npi_fast.files.reading.rows.headings import word_set

_TOTAL_STEMS = word_set(
    "total totaal totaux sum somme overall gesamt σ ∑ toplam razem celkem yhteensä összesen "
    "итого всего 合計 合计 总计 합계"
)
_MEANS = word_set("average avg mean median mittelwert durchschnitt moyenne")
_VERDICTS = word_set("verdict result summary count passed failed ergebnis")
_WORD = rf"(sub|grand|sous|zwischen|ins)?[ -]?({'|'.join(_TOTAL_STEMS)})(s|e|t|a|ma|men?|summe|ergebnis)?"
_TOTAL = re.compile(rf"\W*{_WORD}\W*(\(.*\))?")
_WITH_TOTAL = re.compile(rf"(?<!\w){_WORD}(?!\w)|^all\b")
# Where it is looked for in every row: "Line total", but not "Summer total flow 17".
_SHORT_TOTAL = re.compile(rf"(\S+ )?{_WORD}\W*|\W*{_WORD}\W*( \S+|\(.*\))?")


def is_total(label: str) -> bool:
    """Whether a label in lower case is just a word for a total."""
    return _TOTAL.fullmatch(label) is not None


class Roles(NamedTuple):
    """The places of a sheet's columns, by what they are for."""

    used: Sequence[int]  # those that are read as values, in order
    counts: Collection[int]  # of them, those that could be added up
    settings: Collection[int]  # and those that are chosen rather than observed
    labels: Sequence[int]  # all others, in order
    keys: Collection[int]  # of the labels, those that name a group
    is_log: bool  # each row is one test


class _Sums:
    def __init__(self, places: Collection[int]) -> None:
        self.rows, self.of = 0, dict.fromkeys(places, 0)

    def are(self, counts: Mapping[int, int], least_rows: int) -> bool:
        same = all(self.of[place] == count for place, count in counts.items())
        return same and self.rows >= least_rows and any(counts.values())


class Totals:
    def __init__(self, roles: Roles, sample: Sequence[Row]) -> None:
        self._roles, self._sample = roles, sample
        self._whole, self._part = _Sums(roles.counts), _Sums(roles.counts)
        self.stems = _TOTAL_STEMS | _MEANS | (_VERDICTS if roles.is_log else set())

    @property
    def rows_in_part(self) -> int:
        return self._part.rows

    def add(self, rows: int, counts: Mapping[int, Sequence[int | None]]) -> None:
        added = {place: sum(filter(None, column)) for place, column in counts.items()}
        for sums in (self._whole, self._part):
            sums.rows += rows
            sums.of = {place: sums.of[place] + total for place, total in added.items()}

    def end_part(self) -> None:
        self._part = _Sums(self._roles.counts)

    def is_suspect(self, label: str) -> bool:
        text = label.strip(" :").casefold()
        return text in self.stems or _SHORT_TOTAL.fullmatch(text) is not None

    def _label(self, row: Row) -> tuple[int | None, str]:
        """The first text; or a number in the first column, which may name the row."""
        for place, cell in enumerate(row):
            may_be_number = place == 0 and 0 in self._roles.labels
            if not is_blank(cell) and (may_be_number or not is_numeric(cell)):
                return place, text_of(cell).rstrip(":").casefold()
        return None, ""

    def _observed(self, counts: Mapping[int, int]) -> dict[int, int]:
        return {place: x for place, x in counts.items() if place not in self._roles.settings}

    def _adds_up(self, counts: Mapping[int, int], least_rows: int) -> bool:
        return self._whole.are(counts, least_rows) or self._part.are(counts, least_rows)

    @cached_property
    def _first_labels(self) -> Counter[str]:
        return Counter(self._label(row)[1] for row in self._sample)

    def _of_a_log(self, row: Row, readable: bool) -> bool | None:
        """A log has no sums to check, and a summary counted as a test would spoil the answer."""
        place, label = self._label(row)
        if place not in self._roles.labels:
            is_bare = not label and bool(self._roles.labels) and not readable
            return True if is_bare and self._first_labels[""] <= 1 else None
        if not self.is_suspect(label):
            return None
        is_a_name = self._first_labels[label] > 1 and not any(map(is_numeric, self._first_labels))
        return not readable or not (is_a_name or place in self._roles.keys)

    def judge(self, row: Row, counts: Mapping[int, int], readable: bool) -> bool | None:
        """Whether it is surely a total; None if nothing says that it is one."""
        if self._roles.is_log:
            return self._of_a_log(row, readable)
        label, observed = self._label(row)[1], self._observed(counts)
        if label in _MEANS:
            return not readable
        adds_up = self._adds_up(observed or counts, 1)
        if not (is_total(label) or (adds_up and _WITH_TOTAL.search(label))):
            could_be = bool(self._roles.labels) or sum(map(bool, observed.values())) > 1
            has_gaps = not all(text_at(row, place) for place in self._roles.used)
            is_bare = not label and could_be and has_gaps
            return False if is_bare and self._adds_up(counts, 2) else None
        if readable:  # pooled tests are a fair case, but not with the sum of their designs
            return 0 < len(observed) < len(counts) and self._adds_up(counts, 2)
        return True if adds_up or not any(counts.values()) else None

    def ends_in_its_sums(self, row: Row, counts: Mapping[int, int]) -> bool:
        """Whether the last case is the sum of all the others, and hardly by chance."""
        observed, label = self._observed(counts), self._label(row)[1]
        is_marked = bool(_WITH_TOTAL.search(label)) if label else bool(self._roles.labels)
        is_unlikely = len(set(observed.values()) - {0}) > 1
        doubled = {place: 2 * count for place, count in observed.items()}
        return (is_marked or is_unlikely) and self._whole.are(doubled, 3)
