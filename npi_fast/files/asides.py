"""Rows that are no cases: totals, notes, units and repeated headers.

A row is set aside only on evidence. One that might be a case with a mistake in it never is.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from enum import Enum
from functools import cached_property
from typing import Any

from npi_fast.files.cells import Row, is_blank, is_numeric, text_of
from npi_fast.files.headings import is_counting_unit, is_share, meaning_of, plain_heading, words_of
from npi_fast.files.sheets import Sheet


class Aside(Enum):
    TOTAL = "a row of totals"
    NOTE = "a note"
    UNITS = "a row of units"
    HEADER = "a repeated header"


_TOTAL_STEMS = ("tota", "sum", "gesamt", "somme", "overall", "σ", "∑", "合計", "合计", "итого")
_MEAN_STEMS = ("average", "avg", "mean", "median", "mittelwert", "durchschnitt", "moyenne")
_TOTAL_WORD = (
    r"(sub|grand|sous)?[ -]?total(s|e)?|totaa?lt?|totaux|sum(s|me|men|ma|a)?|somme|overall|σ|∑|"
    r"(ins)?gesamt(summe|ergebnis)?|zwischensumme|合計|合计|итого"
)
_TOTAL = re.compile(rf"\W*({_TOTAL_WORD})\W*(\(.*\))?")
_WITH_TOTAL = re.compile(rf"(?<!\w)({_TOTAL_WORD})(?!\w)")
_MEAN = re.compile(rf"\W*({'|'.join(_MEAN_STEMS)})\W*")
_NOTE_WORD = re.compile(
    r"(notes?|nb|n\.b|remarks?|comments?|sources?|legend|date|author|page \d|end of|"
    r"(checked|approved|prepared|reviewed|created|exported|printed|generated|signed|updated)|"
    r"hinweise?|anmerkung(en)?|bemerkung(en)?|quelle|stand|remarques?|notas?|fuente)\b",
    re.IGNORECASE,
)
_NOTE_MARK = re.compile(r"#(?! ?\d)|[*†‡©¹²³]|//|\d\) |\(\d+ \w+.*\)$|.*:$", re.DOTALL)
_RULE = re.compile(r"[-–—=_:+*~` ]+|```\w+")
_PLACEHOLDER = re.compile(
    r"[-–—?x.]+|n\W?[ad]\W?|k\W? ?a\W?|nan|null|none|tb[acd]|todo|open|pending|unknown|missing|"
    r"skip(ped)?|not (yet )?(tested|run|known|available)( yet)?|#[a-z/0]+[!?]|#n/a",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"[(\[].*[)\]]")


def is_placeholder(text: str) -> bool:
    """Whether it stands for a value that is missing."""
    return _PLACEHOLDER.fullmatch(text) is not None


def _names_a_total(label: str, stem: str) -> bool:
    text = label.casefold()
    return stem in text and bool(_WITH_TOTAL.search(text) or _MEAN.fullmatch(text))


def _text_at(row: Row, place: int) -> str:
    return text_of(row[place]) if place < len(row) else ""


class _Sums:
    def __init__(self, places: Collection[int]) -> None:
        self.rows, self.of = 0, dict.fromkeys(places, 0)

    def are(self, counts: Mapping[int, int], least_rows: int) -> bool:
        same = all(self.of[place] == count for place, count in counts.items())
        return same and self.rows >= least_rows and any(counts.values())


class Screen:
    """Judges the odd rows of a sheet, in order, by the cases that came before."""

    def __init__(
        self,
        sheet: Sheet,
        sample: Sequence[Row],
        used: Collection[int],
        counts: Collection[int],
        settings: Collection[int],
    ) -> None:
        """Of the `used` columns, `counts` could be added up, and `settings` make no sense so."""
        self._sheet, self._sample = sheet, sample
        self._used, self._counts, self._settings = sorted(used), counts, settings
        self._labels = [place for place in range(len(sheet.header)) if place not in used]
        self._whole, self._part = _Sums(counts), _Sums(counts)
        self._last_case, self._is_parted = sheet.first_row - 1, False

    def add_cases(self, numbers: Sequence[int], counts: Mapping[int, Sequence[int | None]]) -> None:
        if numbers:
            self._last_case, self._is_parted = numbers[-1], False
            totals = {place: sum(filter(None, column)) for place, column in counts.items()}
            for sums in (self._whole, self._part):
                sums.rows += len(numbers)
                sums.of = {place: sums.of[place] + total for place, total in totals.items()}

    def end_part(self) -> None:
        """After a total or a header."""
        self._part, self._is_parted = _Sums(self._counts), True

    def labelled_oddly(self, columns: Sequence[Sequence[Any]]) -> set[int]:
        """Rows that must be judged even if they can be read. This is quick where there is none."""
        found: set[int] = set()
        for place in self._labels[:2]:
            labels = columns[place]
            if not self._sheet.dialect:
                labels = [cell for cell in labels if type(cell) is str]
            text, heading = "\n".join(labels).casefold(), self._sheet.header[place]
            stems = [stem for stem in (*_TOTAL_STEMS, *_MEAN_STEMS) if stem in text]
            odd = {cell for stem in stems for cell in set(labels) if _names_a_total(cell, stem)}
            if heading and heading.casefold() in text and heading in labels:
                odd.add(heading)
            if odd:
                cells = enumerate(columns[place])
                found.update(i for i, cell in cells if type(cell) is str and cell in odd)
        return found

    def _label(self, row: Row) -> str:
        """The first text; or a number in the first column, which may name the row."""
        for place, cell in enumerate(row):
            if not is_blank(cell) and ((place == 0 and 0 in self._labels) or not is_numeric(cell)):
                return text_of(cell)
        return ""

    def _is_header(self, row: Row, readable: bool) -> bool:
        def repeats(place: int) -> bool:
            heading, text = _text_at(self._sheet.header, place), _text_at(row, place)
            names = [meaning and meaning.quantity for meaning in map(meaning_of, (heading, text))]
            return plain_heading(text) == plain_heading(heading) or bool(
                names[0] and names[0] == names[1] and len(self._used) > 1
            )

        places = range(len(self._sheet.header)) if readable else self._used
        return all(map(repeats, places)) and not (readable and len(places) < 2)

    def is_units(self, row: Row) -> bool:
        """For a row that follows a header."""
        units = [text for place in self._used if (text := _text_at(row, place))]
        labels = [text for place in self._labels[:1] if (text := _text_at(row, place))]

        def is_unit(text: str) -> bool:
            plain = plain_heading(text)
            known = is_share(plain) or (bool(words_of(plain)) and is_counting_unit(plain))
            return known or _BRACKETED.fullmatch(text) is not None

        if not units or "---" in units[0] or any(map(is_numeric, [*units, *labels])):
            return False
        worded = [text for text in units if text.strip("-–—")]
        if worded and all(map(is_unit, worded)):
            return True
        unlabelled = all(is_unit(x) or x.casefold() in ("-", "text", "einheit") for x in labels)
        several = bool(self._labels) and len(self._used) > 1
        return unlabelled and several and not any(map(is_placeholder, worded))

    def _adds_up(self, counts: Mapping[int, int], least_rows: int) -> bool:
        return self._whole.are(counts, least_rows) or self._part.are(counts, least_rows)

    def _total(self, row: Row, counts: Mapping[int, int], readable: bool) -> bool | None:
        """Whether it is surely a total; None if nothing says that it is one."""
        label = self._label(row).casefold()
        observed = {place: x for place, x in counts.items() if place not in self._settings}
        if _MEAN.fullmatch(label):
            return not readable
        adds_up = self._adds_up(observed or counts, 1)
        if not (_TOTAL.fullmatch(label) or (adds_up and _WITH_TOTAL.search(label))):
            unlabelled = not label and (bool(self._labels) or sum(map(bool, observed.values())) > 1)
            gaps = not all(_text_at(row, place) for place in self._used)
            return False if unlabelled and gaps and self._adds_up(counts, 2) else None
        if readable:  # pooled tests are a fair case, but a sum of designs is none
            return len(observed) < len(counts) and self._adds_up(counts, 2)
        if self._settings:
            unset = not any(is_numeric(_text_at(row, place)) for place in self._settings)
        else:
            unset = not counts
        return True if adds_up or unset else None

    @cached_property
    def _longest(self) -> dict[int, tuple[int, int]]:
        """The most words and characters that a case has in each column."""
        longest = dict[int, tuple[int, int]]()
        for row in self._sample[:1000]:
            texts = list(map(text_of, row))
            if len(set(texts) - {""}) > 1 and all(_text_at(row, place) for place in self._used):
                for place in set(self._labels) & set(range(len(texts))):
                    words, length = longest.get(place, (0, 0))
                    found = len(texts[place].split()), len(texts[place])
                    longest[place] = max(words, found[0]), max(length, found[1])
        return longest

    def _note(self, number: int, row: Row) -> bool | None:
        """Whether it is surely a note; None if it is surely none."""
        filled = {place: text for place, text in enumerate(map(text_of, row)) if text}
        place, text = next(iter(filled.items()))
        titles = ([*filter(None, map(text_of, title))] for title in self._sheet.above)
        if all(map(_RULE.fullmatch, filled.values())) or [*filled.values()] in titles:
            return True
        # As when commas cut a sentence up.
        ragged = len(row) < len(self._sheet.header) or max(filled) >= len(self._sheet.header)
        values = [filled[used] for used in self._used if used in filled]
        if any(map(is_placeholder, values)) or is_numeric(text):
            return None
        if any(map(is_numeric, values)):
            return True if ragged and _NOTE_WORD.match(text) and ":" in text else None
        is_lone = len(set(filled.values())) == 1
        if len(self._used) == 1 and values and not is_lone and not ragged:
            return True if text.endswith(":") else None  # it has a label and a value
        if _NOTE_WORD.match(text) or _NOTE_MARK.match(text):
            return True
        if self._used == [place] or not (is_lone or ragged):
            return None
        is_merged = is_lone and len(filled) > len(values) > 0
        is_remark = place > self._used[-1] > min(self._labels, default=place)
        words, (most_words, most_characters) = len(text.split()), self._longest.get(place, (1, 0))
        is_prose = words > max(most_words, 2) or len(text) > 2 * most_characters + 20
        if is_merged or is_remark or (is_prose and number > self._last_case + 1):
            return True
        if is_prose and (words > most_words + 2 or text.endswith(".") or ": " in text):
            return True
        is_parted = self._is_parted or number > self._last_case + 1
        return False if is_prose or words > max(most_words, 1) or is_parted else None

    def judge(
        self, number: int, row: Row, counts: Mapping[int, int], readable: bool
    ) -> tuple[Aside, bool] | None:
        """What a row looks like, if not a case, and whether that is sure."""
        if self._is_header(row, readable):
            return Aside.HEADER, True
        if (sure := self._total(row, counts, readable)) is not None:
            return Aside.TOTAL, sure
        if readable:
            return None
        if not self._part.rows and self.is_units(row):
            return Aside.UNITS, True
        sure = self._note(number, row)
        return None if sure is None else (Aside.NOTE, sure)

    def ends_in_its_sums(self, counts: Mapping[int, int]) -> bool:
        """Whether the last case, with these counts, is the sum of all the others."""
        doubled = {place: 2 * count for place, count in counts.items()}
        return sum(map(bool, counts.values())) > 1 and self._whole.are(doubled, 3)
