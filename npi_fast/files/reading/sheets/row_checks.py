"""Telling data from totals, notes, units and repeated headers, and reporting the rows left out.

A row is left out only on evidence. One that might be data with a mistake in it is an error.
"""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import StrEnum
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

from npi_fast.core.arguments import show
from npi_fast.errors import TooLargeError, warn
from npi_fast.files import sheets
from npi_fast.files.reading.numerals import CURRENCY, fold_name
from npi_fast.files.reading.sheets import headings
from npi_fast.files.reading.sheets.columns import ColumnMatch, HeaderField
from npi_fast.files.reading.sheets.headings import MEAN_LABELS, TOTAL_LABELS, plain_heading, term_of
from npi_fast.files.sheets import Row, Sheet, is_numeric, is_placeholder, text_at, text_of

COMMENT = "# "  # a row that starts so is a note, whatever follows

_ROW_COUNT = -1  # the key of the number of rows, among the sums of columns
_TOTAL_WORD = rf"(sub|grand|sous|zwischen|ins)?[ -]?({'|'.join(TOTAL_LABELS)})(s|e|t|a|ma|men?|summe|ergebnis)?"
TOTAL = re.compile(rf"\W*{_TOTAL_WORD}\W*(\(.*\))?")
_WITH_TOTAL = re.compile(rf"(?<!\w){_TOTAL_WORD}(?!\w)|^all\b")
# For the search through all readable rows: "Line total", but not "Summer total flow 17".
_SHORT_TOTAL = re.compile(rf"(\S+ )?{_TOTAL_WORD}\W*|\W*{_TOTAL_WORD}\W*( \S+|\(.*\))?")
_NOTE_WORD = re.compile(
    r"(notes?|nb|n\.b\.?|remarks?|comments?|sources?|legend|date|author|revision|version|hinweise?|"
    r"anmerkung(en)?|bemerkung(en)?|quelle|stand|remarques?|notas?|fuente)( ?\d* ?:|$)|page \d|end of|"
    r"(checked|approved|prepared|reviewed|created|exported|printed|generated|signed|updated)\b",
    re.IGNORECASE,
)
_NOTE_MARK = re.compile(r"#(?! ?\d)|[*†‡©¹²³]|//|\d\) |\(\d+ \w+.*\)$|.*:$", re.DOTALL)
_RULED_LINE = re.compile(r"[-–—=_:+*~`> ]+|```\w+")
_BRACKETED = re.compile(r"[(\[](\D*|1|[x×*] ?\d+)[)\]]")

MOST_FAULTS = 100  # faulty rows that one error lists
_MOST_WORDS = 200  # distinct words of a column for which example rows are kept
_MOST_NOTICES = 10  # rows of each kind that get a warning of their own
_WIDEST_ROW = 90  # characters of a row that a message quotes


class RowKind(StrEnum):
    """The kinds of row that hold no data. Each value is the phrase that messages use for it."""

    TOTAL = "a row of totals"
    NOTE = "a note"
    UNITS = "a row of units"
    HEADER = "a repeated header"


Verdict = tuple[RowKind, bool] | None  # what a row is and whether that is sure; None for data


def _is_unit(text: str) -> bool:
    """Whether a cell could be the unit of a count or a cost, such as pcs, % or [-]."""
    words = headings.words_of((plain := plain_heading(text)).strip("#"))
    is_known = headings.is_share(plain) or (words and headings.COUNTING_UNITS.issuperset(words))
    return bool(is_known or CURRENCY.fullmatch(text) or _BRACKETED.fullmatch(text))


def _are_sums(sums: Counter[int], counts: Mapping[int, int], least_rows: int) -> bool:
    """Whether a row's counts, not all 0, equal the column sums of at least `least_rows` rows."""
    is_same = all(sums[place] == count for place, count in counts.items())
    return is_same and sums[_ROW_COUNT] >= least_rows and any(counts.values())


class RowClassifier:
    """Tells totals, notes, units and repeated headers from data, by the data rows before them.

    A row's `counts` are by column index, and it is `readable` if all its cells could be converted.
    """

    def __init__(self, sheet: Sheet, sample: Sequence[Row], match: ColumnMatch) -> None:
        self._sheet, self._sample = sheet, sample
        self._columns = [field.column for field in match.fields]
        # The indices of the columns whose values are read, and of all the others.
        self._used = [i for i, x in enumerate(self._columns) if x.parse and not x.is_label]
        self._labels = [place for place in range(len(self._columns)) if place not in self._used]
        self._is_log = "result" in match
        verdicts = headings.VERDICT_LABELS if self._is_log else set()
        self._summaries = TOTAL_LABELS | MEAN_LABELS | verdicts  # labels of rows that sum up others
        self._last_case, self._is_after_break = sheet.first_row - 1, False
        self._whole, self._section = Counter[int](), Counter[int]()  # the sums of columns

    def add_cases(self, numbers: Sequence[int], counts: Mapping[int, Sequence[int | None]]) -> None:
        """Add some rows of data to the column sums against which totals are checked."""
        self._last_case, self._is_after_break = numbers[-1], False
        added = {place: sum(filter(None, column)) for place, column in counts.items()}
        for sums in (self._whole, self._section):
            sums.update({_ROW_COUNT: len(numbers), **added})

    def end_section(self) -> None:
        """Start the sums for a subtotal afresh, after a total or a repeated header."""
        self._is_after_break, self._section = True, Counter()

    def _is_summary_label(self, label: str) -> bool:
        text = label.strip(" :").casefold()
        return text in self._summaries or _SHORT_TOTAL.fullmatch(text) is not None

    def _label(self, row: Row) -> tuple[int | None, str]:
        """The column index and text of a row's label: its first text, or a leading row number."""
        for place, text in enumerate(map(text_of, row)):
            if text and ((place == 0 and 0 in self._labels) or not is_numeric(row[place])):
                return place, text.rstrip(":").casefold()
        return None, ""

    def _observed(self, counts: Mapping[int, int]) -> dict[int, int]:
        """A row's counts of tests and outcomes, without settings such as m and k."""
        return {place: x for place, x in counts.items() if not self._columns[place].is_setting}

    def _adds_up(self, counts: Mapping[int, int], least_rows: int) -> bool:
        """Whether `counts` are the column sums of all the data rows above, or of those since the
        last total or header. A sum of fewer than `least_rows` rows does not qualify."""
        return any(_are_sums(sums, counts, least_rows) for sums in (self._whole, self._section))

    @cached_property
    def _first_labels(self) -> Counter[str]:
        return Counter(self._label(row)[1] for row in self._sample)

    def _is_log_summary(self, row: Row, readable: bool) -> bool | None:
        """True if a row surely sums up pass/fail rows, False if it may, None if it does not."""
        # A log has no sums to check, and a summary counted as a test would spoil the answer.
        place, label = self._label(row)
        if place is None or place not in self._labels:
            is_bare = not label and bool(self._labels) and not readable
            return True if is_bare and self._first_labels[""] <= 1 else None
        if not self._is_summary_label(label):
            return None
        is_a_name = self._first_labels[label] > 1 and not any(map(is_numeric, self._first_labels))
        return not readable or not (is_a_name or self._columns[place].is_label)

    def _is_total(self, row: Row, counts: Mapping[int, int], readable: bool) -> bool | None:
        """True if a row is surely a total or a mean, False if it may be, None if it is not."""
        if self._is_log:
            return self._is_log_summary(row, readable)
        label, observed = self._label(row)[1], self._observed(counts)
        if label in MEAN_LABELS:
            return not readable
        adds_up = self._adds_up(observed or counts, 1)
        if not (TOTAL.fullmatch(label) or (adds_up and _WITH_TOTAL.search(label))):
            could_be = bool(self._labels) or sum(map(bool, observed.values())) > 1
            has_gaps = not all(text_at(row, place) for place in self._used)
            is_bare = not label and could_be and has_gaps
            return False if is_bare and self._adds_up(counts, 2) else None
        if readable:  # pooled tests are a fair case, but not with the sum of their designs
            return 0 < len(observed) < len(counts) and self._adds_up(counts, 2)
        return True if adds_up or not any(counts.values()) else None

    def is_final_total(self, row: Row, counts: Mapping[int, int]) -> bool:
        """Whether the last row read is a total: its counts are the sums of all the other rows',
        and either its label suggests a total or its nonzero counts are not all the same."""
        observed, label = self._observed(counts), self._label(row)[1]
        is_marked = bool(_WITH_TOTAL.search(label)) if label else bool(self._labels)
        is_unlikely = len(set(observed.values()) - {0}) > 1
        doubled = {place: 2 * count for place, count in observed.items()}
        return (is_marked or is_unlikely) and _are_sums(self._whole, doubled, 3)

    def oddly_labelled(self, columns: Sequence[Sequence[Any]]) -> set[int]:
        """The indices of a batch's rows whose label suggests a total, a comment or a header."""
        found: set[int] = set()
        for place in self._labels[:2]:
            labels = columns[place]
            if not self._sheet.dialect:
                labels = [cell for cell in labels if type(cell) is str]
            # One search of the joined labels is quick, and mostly finds nothing.
            text, heading = "\n".join(["", *labels]).casefold(), self._sheet.header[place]
            odd: set[str] = set()
            if any(word in text for word in self._summaries):
                odd.update(filter(self._is_summary_label, set(labels)))
            if place == 0 and f"\n{COMMENT}" in text:
                odd.update(cell for cell in labels if cell.startswith(COMMENT))
            if heading and heading.casefold() in text and heading in labels:
                odd.add(heading)
            if odd:
                cells = enumerate(columns[place])
                found.update(i for i, cell in cells if type(cell) is str and cell in odd)
        return found

    def _is_header(self, row: Row, readable: bool) -> bool:
        def repeats(place: int) -> bool:
            heading, text = text_at(self._sheet.header, place), text_at(row, place)
            is_synonym = len(self._used) > 1 and term_of(text) == term_of(heading) is not None
            return is_synonym or plain_heading(text) == plain_heading(heading)

        places = range(len(self._sheet.header)) if readable else self._used
        return all(map(repeats, places)) and not (readable and len(places) < 2)

    def is_units(self, row: Row) -> bool:
        """Whether a row that follows a header gives the columns' units."""
        units = [text for place in self._used if (text := text_at(row, place))]
        labels = [text for place in self._labels[:1] if (text := text_at(row, place))]
        if not units or "---" in units[0] or any(map(is_numeric, [*units, *labels])):
            return False
        worded = [text for text in units if text.strip("-–—")]
        if worded and all(map(_is_unit, worded)):
            return True
        unlabelled = all(_is_unit(x) or x.casefold() in ("-", "text", "einheit") for x in labels)
        several = bool(self._labels) and len(self._used) > 1
        return unlabelled and several and all(x.isalpha() and not is_placeholder(x) for x in worded)

    @cached_property
    def _longest(self) -> dict[int, tuple[int, int]]:
        """For each column of labels, the most (words, characters) of a cell in the first rows."""
        longest = dict[int, tuple[int, int]]()
        for row in self._sample[:1000]:
            texts = list(map(text_of, row))
            if len(set(texts) - {""}) > 1 and all(text_at(row, place) for place in self._used):
                for place in set(self._labels) & set(range(len(texts))):
                    words, length = longest.get(place, (0, 0))
                    found = len(texts[place].split()), len(texts[place])
                    longest[place] = max(words, found[0]), max(length, found[1])
        return longest

    def _is_lone_note(self, number: int, place: int, text: str) -> bool | None:
        """True if a row's only text is surely a note, False if it may be, None if it is not."""
        pieces = re.split(r"[\s;,|]+", text)
        if 2 * sum(map(is_numeric, pieces)) > len(pieces):
            return None  # a case typed with another delimiter
        words, (most_words, most_characters) = len(text.split()), self._longest.get(place, (1, 0))
        is_long = words > max(most_words, 2) or len(text) > 2 * most_characters + 20
        is_apart = self._is_after_break or number > self._last_case + 1
        stands_out = is_apart or words > most_words + 2 or text.endswith(".") or ": " in text
        # As against a long name, whose words have capitals. Some scripts have neither.
        small = sum(word[0].islower() for word in text.split())
        if is_long and stands_out and (small > 1 or ": " in text or text.lower() == text.upper()):
            return True
        return False if is_long or words > max(most_words, 1) or is_apart else None

    def _is_note(self, number: int, row: Row) -> bool | None:
        """True if an unreadable row is surely a note, False if it may be, None if it is not."""
        filled = {place: text for place, text in enumerate(map(text_of, row)) if text}
        place, text = next(iter(filled.items()))
        titles = ([*filter(None, map(text_of, title))] for title in self._sheet.above)
        if all(map(_RULED_LINE.fullmatch, filled.values())) or [*filled.values()] in titles:
            return True
        # As when commas cut a sentence up.
        ragged = len(row) < len(self._sheet.header) or max(filled) >= len(self._sheet.header)
        values = [filled[used] for used in self._used if used in filled]
        if not values and all(x.startswith(sheets.UNCOMPUTED) for x in filled.values()):
            return True
        if any(map(is_placeholder, values)) or is_numeric(text):
            return None
        if numbers := sum(map(is_numeric, values)):
            is_one_value = numbers == 1 and len(filled) == 2 and len(self._used) > 2
            return True if _NOTE_WORD.match(text) and (ragged or is_one_value) else None
        is_lone = len(set(filled.values())) == 1
        if _NOTE_WORD.match(text):
            return True
        if len(self._used) == 1 and values and not is_lone and not ragged:
            return True if text.endswith(":") else None  # it has a label and a value
        if _NOTE_MARK.match(text):
            return True
        if self._used == [place] or not (is_lone or ragged):
            return None
        is_merged = is_lone and len(filled) > len(values) > 0
        is_remark = place > self._used[-1] > min(self._labels, default=place)
        return True if is_merged or is_remark else self._is_lone_note(number, place, text)

    def judge(self, number: int, row: Row, counts: Mapping[int, int], readable: bool) -> Verdict:
        """(kind, is sure) for a total, note, header or row of units; None for a row of data."""
        if text_at(row, 0).startswith(COMMENT):
            return RowKind.NOTE, not readable
        if self._is_header(row, readable):
            return RowKind.HEADER, True
        if (sure := self._is_total(row, counts, readable)) is not None:
            return RowKind.TOTAL, sure
        if readable:
            return None
        if not self._section[_ROW_COUNT] and self.is_units(row):
            return RowKind.UNITS, True
        sure = self._is_note(number, row)
        return None if sure is None else (RowKind.NOTE, sure)


@contextmanager
def prefix_errors(place: object) -> Iterator[None]:
    """Start the message of any `ValueError` from the block with `place`, such as a file's name."""
    try:
        yield
    except ValueError as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else ValueError
        raise kind(f"{place}: {error}") from None


class RowBatch(NamedTuple):
    """Some rows of a sheet, with their numbers, their cells and the values read from those."""

    numbers: Sequence[int]
    cells: list[Sequence[Any]]  # by column, as in the file
    values: dict[str, Any]  # by quantity: a list, or in a batch of cases an array

    def row(self, index: int) -> Row:
        return [column[index] for column in self.cells]

    def where(self, kept: Sequence[Any]) -> "RowBatch":
        cells: list[Row] = [[*compress(column, kept)] for column in self.cells]
        values = {name: [*compress(column, kept)] for name, column in self.values.items()}
        return RowBatch([*compress(self.numbers, kept)], cells, values)


class ExampleRows(dict[Hashable, list[tuple[int, Row]]]):
    """For each unrecognised word in a column, the first rows that hold it, to quote in errors."""

    def add(self, rows: RowBatch, words: Sequence[Hashable], doubtful: Iterable[Hashable]) -> None:
        """Keep rows for each `doubtful` word. `words` has the word of every row of the batch."""
        for word in doubtful:
            if len(self.get(word, ())) <= MOST_FAULTS and (word in self or len(self) < _MOST_WORDS):
                kept, index = self.setdefault(word, []), -1
                for _ in range(min(MOST_FAULTS + 1 - len(kept), words.count(word))):
                    index = words.index(word, index + 1)
                    kept.append((rows.numbers[index], rows.row(index)))

    def of(self, words: Collection[Hashable]) -> list[tuple[int, Row, Any]]:
        """Rows to quote in an error about these cell values, as (row number, cells, value)."""
        found = ((*example, word) for word in words for example in self.get(word, ()))
        return sorted(found, key=lambda example: example[0])


def _quote_row(row: Row) -> str:
    text = " | ".join(" ".join(text_of(cell)[:_WIDEST_ROW].split()) for cell in row[:_WIDEST_ROW])
    text = text.rstrip(" |")
    return f"[{text if len(text) <= _WIDEST_ROW else text[: _WIDEST_ROW - 3] + '...'}]"


class RowReport:
    """Gathers a sheet's faulty rows for one error, and its totals and notes for warnings."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._faults: dict[int, str] = {}
        self._notice_counts: Counter[str] = Counter()
        self._notices: dict[int, str] = {}
        self._has_gaps = False  # some faulty row has few numbers
        self.last_fault: str | None = None  # one after which nothing can be read

    @property
    def has_faults(self) -> bool:
        return bool(self._faults or self.last_fault)

    def add_fault(self, number: int, row: Row, field: HeaderField | None, cause: str) -> None:
        """Record what is wrong with a row. Raises at once when there are too many to list."""
        if number in self._faults:
            return
        if len(self._faults) == MOST_FAULTS:
            raise self._error(f"more than {MOST_FAULTS}")
        self._has_gaps |= 2 * sum(map(is_numeric, row)) < len(row)
        place = f"row {number}, column {field}" if field else f"row {number}"
        self._faults[number] = f"{place}: {cause} {_quote_row(row)}".removesuffix(" []")

    def add_fault_in(self, rows: RowBatch, i: int, field: HeaderField | None, cause: str) -> None:
        self.add_fault(rows.numbers[i], rows.row(i), field, cause)

    def add_notice(self, number: int, row: Row, kind: str, was_read: bool = False) -> None:
        """Record a warning that a row looks like `kind`, such as "a note"."""
        what = f"like {kind}, {'but was read as a case' if was_read else 'and was left out'}"
        self._notice_counts[what] += 1
        if self._notice_counts[what] <= _MOST_NOTICES:
            self._notices[number] = f"row {number} looks {what}: {_quote_row(row)}"

    def warn_of_similar(self, names: Iterable[str], what: str) -> None:
        """Warn if two names differ only in case or spacing. `what` is their noun, as "groups"."""
        spellings: dict[str, str] = {}
        for name in names:
            if (like := spellings.setdefault(fold_name(name), name)) != name:
                return warn(f"{self._name}: {show(like)} and {show(name)} were taken as two {what}")

    def _error(self, count: object) -> ValueError:
        lines = [self._faults[number] for number in sorted(self._faults)]
        lines += [self.last_fault] if self.last_fault else []
        advice = f"\nTo leave out a row that is no case, start it with {COMMENT!r}" * self._has_gaps
        if len(lines) == 1:
            return ValueError(f"{self._name}, {lines[0]}{advice}")
        return ValueError("\n  ".join([f"{self._name} has {count} faulty rows:", *lines]) + advice)

    def end(self) -> None:
        """Raise one error for all faulty rows; or, if there are none, give the warnings."""
        if self.has_faults:
            raise self._error(len(self._faults) + bool(self.last_fault))
        for number in sorted(self._notices):
            warn(f"{self._name}, {self._notices[number]}")
        for what, count in self._notice_counts.items():
            if count > _MOST_NOTICES:
                warn(f"{self._name}: each of {count - _MOST_NOTICES:,} more rows looks {what}")
