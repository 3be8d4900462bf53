"""Times as people type them: 1200, 1 200,5, 1200 h, or 1200+ for a unit that still worked.

The words, codes and dates with which a sheet says whether a unit failed or still worked.

Tools disagree on what 1 means, so a code is read only as a heading or an option explains it.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from datetime import date, time, timedelta
from typing import Any, NamedTuple

from npi_fast.core.arguments import is_number, listing, show
from npi_fast.errors import Option, naming
from npi_fast.files.reading.numerals import LONGEST_CELL, NUMBER, cleaned, read_number, time_parts
from npi_fast.files.reading.sheets import headings
from npi_fast.files.reading.sheets.columns import Field
from npi_fast.files.reading.sheets.headings import BRACKETS, OTHER_CENSORING, time_unit_of
from npi_fast.files.reading.sheets.logs import outcome_word
from npi_fast.files.reading.sheets.row_checks import Examples, Findings, Rows
from npi_fast.files.sheets import (
    Formatted,
    as_texts,
    is_blank,
    is_numeric,
    is_placeholder,
    text_at,
    text_of,
    value_of,
)

ONLY_RIGHT = "only right-censored data can be used"

# By the file's decimal mark: a time that needs no thought, and lines of such.
_PLAIN = {
    mark: re.compile(rf"\d{{1,30}}(?:\{mark}\d{{1,30}})?" if mark else r"\d{1,30}", re.ASCII)
    for mark in (".", ",", None)
}
_PLAIN_LINES = {mark: re.compile(rf"(?:{x.pattern}\n)*+", re.ASCII) for mark, x in _PLAIN.items()}
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(rf"\d{{1,4}}([-/.])(\d\d?|{MONTH})\1(\d{{4}}|\d\d?)(?!\d)|[\d. ]*{MONTH}\.? \d")
_INTERVAL = re.compile(
    rf"{NUMBER} ?(-|–|—|\.\.+|to|bis) ?{NUMBER} ?\w*|[(\[]{NUMBER} ?[,;] ?\S+[)\]]"
)
_CLOCK = re.compile(r"(\d+ days?,? )?\d+:\d\d")


class Marked(NamedTuple):
    """A time whose cell says more than its number."""

    time: float
    is_censored: bool
    unit: str | None


def is_date(cell: Any) -> bool:
    return isinstance(value_of(cell), date) or bool(_DATE.match(text_of(cell).casefold()))


def _flaw(cell: Any) -> str | None:
    """For the usual things that are not one number."""
    text, shown = cleaned(text_of(cell)).casefold()[:LONGEST_CELL], show(text_of(cell))
    if not text:
        return "the time is missing"
    if is_placeholder(text):
        return f"the time is missing: {shown} is not a number"
    if text.lstrip("+-") in ("inf", "infinity", "∞"):
        return "a time must be finite; for a unit that has not failed, give its age, as suspended"
    if is_date(cell):
        return f"{shown} is a date; give each unit's time in service, as a number such as its days"
    if isinstance(value_of(cell), time | timedelta) or _CLOCK.match(text):
        return f"{shown} is a clock time or a duration; give it as a number, such as 1.5 for 1:30"
    if text.startswith(("<", "≤")):
        return f"{shown} is left-censored, and {ONLY_RIGHT}"
    if _INTERVAL.fullmatch(text):
        return f"{shown} is interval-censored, and {ONLY_RIGHT}"
    if text.endswith("%"):
        return f"{shown} is a share, not a time"
    if text.endswith("*") and is_numeric(text[:-1]):
        return f"the star in {shown} is unclear; a unit that still worked is marked with +"
    return None


def checked_time(number: Any) -> float:
    try:
        value = float(number)
    except OverflowError:
        value = math.inf
    if not 0 <= value < math.inf:
        raise ValueError(f"a time must be finite and not negative, but it is {show(number)}")
    return abs(value)  # of -0


def plain_times(cells: Sequence[Any], field: Field) -> list[float] | None:
    """The usual column of times, quickly."""
    kinds = {*map(type, cells)}
    if kinds == {str}:
        text = "\n".join([*cells, ""])
        if text.count("\n") == len(cells) and _PLAIN_LINES[field.mark].fullmatch(text):
            return [*map(float, text.replace(",", ".").split())]
    elif kinds <= {int, float} and all(0 < cell < math.inf for cell in cells):
        return [*map(float, cells)]
    return None


def parse_time(cell: Any, field: Field) -> float | Marked:
    mark, value = field.mark, value_of(cell)
    if type(cell) is str and _PLAIN[mark].fullmatch(cell):
        return float(cell.replace(",", "."))  # the usual cell, quickly
    if type(cell) is str and cell.endswith("+") and _PLAIN[mark].fullmatch(cell[:-1]):
        return Marked(float(cell[:-1].replace(",", ".")), True, None)
    if type(cell) in (int, float) and 0 < cell < math.inf:
        return float(cell)
    if flaw := _flaw(cell):
        raise ValueError(flaw)
    # A workbook's number format can show a mark or a unit too.
    parts = time_parts(cell) if type(cell) in (str, Formatted) else None
    number, is_censored, unit = parts or (cleaned(text_of(cell)), False, None)
    found = checked_time(value if is_number(value) else read_number(number, mark))
    return Marked(found, is_censored, unit) if is_censored or unit else found


class TimeUnits:
    """Checks that all the times of a sheet are in one unit."""

    def __init__(self, fields: Sequence[Field], findings: Findings) -> None:
        stated = {*filter(None, (time_unit_of(x) for y in fields for x in (y.heading, y.unit)))}
        if len(stated) > 1:
            units = " and in ".join(sorted(stated))
            raise ValueError(f"{fields[0].source}: the times are in {units}; convert them to one")
        self._unit = self._stated = next(iter(stated), None)
        self._source = "the header" if stated else None  # of the unit, or of there being none
        self._findings = findings

    def _check(self, rows: Rows, index: int, field: Field, unit: str | None) -> None:
        if self._source is None:
            self._unit, self._source = unit, f"row {rows.numbers[index]}"
        if (unit or self._stated) != self._unit:
            own, other = f"the unit {unit}" if unit else "no unit", self._unit or "none"
            cause = f"the time has {own}, but {self._source} has {other}; give all in one unit"
            self._findings.blame(rows, index, field, cause)

    def bare(self, rows: Rows, field: Field, of_failures: bool) -> tuple[list[Any], list[bool]]:
        """The numbers, and whether each is marked as censored."""
        times, marks = list(rows.values[field.column.quantity]), [False] * len(rows.numbers)
        is_plain = {*map(type, times)} == {float} and self._unit == self._stated
        for index, value in enumerate(times[:1] if is_plain else times):
            if type(value) is Marked:
                times[index], marks[index], _ = value
            if value is not None:
                self._check(rows, index, field, getattr(value, "unit", None))
            if marks[index] and of_failures:
                cause = "the time is marked as censored, but it stands for failures"
                self._findings.blame(rows, index, field, cause)
        return times, marks


# By each word, whether it means censored.
WORDS = dict.fromkeys(headings.FAILED | headings.REJECTED | headings.OBSERVED, False)
UNFAILED = headings.INTACT | headings.SUSPENDED | {"ok", "pass", "passed"}  # in any column
WORDS |= dict.fromkeys(UNFAILED | headings.ACCEPTED | headings.MAYBE_SUSPENDED, True)
_PAIRS = [pair.split("/") for pair in headings.ANSWERS]
_ANSWERS = {yes: True for yes, _ in _PAIRS} | {no: False for _, no in _PAIRS}
_OPPOSITES = [*map(set, _PAIRS), {"1", "2"}, {"1", "-1"}, {"0", "-1"}]
CODES = frozenset().union(*_OPPOSITES) - {"f"}
NOTHING = re.compile(r"[-–—]*|n\W?a\W?|nan|nat|null|none", re.IGNORECASE)  # as a date or a mode
# A date may also be written as a number, or as Q1 2024 or Thursday, January 11.
DATED = re.compile(rf"date|unknown|\?|(?=.*[1-9])(?:[\W\dq]|{MONTH}|[a-z]{{3,6}}day)++")

# What databases and programs write for no date.
_NO_DATE = re.compile(r"\b(000[01]|1753|1899|1900|1970-01-01|2099|2[1-9]\d\d|9999)\b")
_LEGEND = re.compile(
    r"(-?\w+) ?(?:=|:| if | for ) ?([^\W\d][^=:,;/\d]*?|\d)(?= *([,;/\d]|\w+ ?=|$))"
)
_BOTH_ANSWERS = re.compile(r"(\w+) ?(?:/|,| or ) ?(\w+)|flag|bool(ean)?|binary|indicator")
# By the term of a heading that asks a question, whether yes means censored.
_ASKS = dict.fromkeys(["failed", "failures", "failure_date"], False)
_ASKS |= dict.fromkeys(["censored", "suspensions", "working"], True)

_Status = tuple[str, bool]  # a row's word, and whether its time is marked as censored


def _plain_word(cell: Any) -> str:
    return "" if is_blank(cell) else outcome_word(cell)


def status_word(cell: Any) -> str:
    if is_date(cell):
        return "" if _NO_DATE.search(str(value_of(cell)).split()[0]) else "date"
    return _plain_word(cell)


def named_statuses(failed: Any = (), censored: Any = ()) -> dict[str, bool]:
    """By each word that an option names, whether it means censored."""
    named = dict.fromkeys(map(_plain_word, as_texts(failed)), False)
    for word in map(_plain_word, as_texts(censored)):
        if not named.setdefault(word, True):
            raise ValueError(f"{Option('failed')} and {Option('censored')} both name {show(word)}")
    return named


def both_options(value: str = "VALUE", joint: str = "and") -> str:
    return f"{Option('failed', value)} {joint} {Option('censored', value)}"


def warn_of_absent(field: Field, named: Mapping[str, bool], seen: Collection[str]) -> None:
    for word in (word for word in named if word not in seen):
        option = Option("censored" if named[word] else "failed")
        field.warn(f"never holds {show(word)}, which {option} names")


def _legend(heading: str, yes: bool | None) -> dict[str, bool] | None:
    """From a heading such as Status (1 = failed). None if it has a remark that is not understood."""
    words, legend = dict(WORDS), {}
    if yes is not None:
        words |= {x: _ANSWERS[x] == yes for x in ("yes", "no", "true", "false")}
    for remark in BRACKETS.findall(heading):
        pairs = [(status_word(a), status_word(b)) for a, b, _ in _LEGEND.findall(remark)]
        if not pairs and not _BOTH_ANSWERS.fullmatch(remark.strip()):
            return None
        for code, word in (pair[::-1] if pair[1].isdigit() else pair for pair in pairs):
            if word not in words:
                return None
            legend[code] = words[word]
    return legend


class StatusColumn:
    """Its values are kept as codes, since their meaning may depend on all of them, as F does on T."""

    def __init__(self, field: Field, named: Mapping[str, bool]) -> None:
        self._field, self._named, self._yes = field, named, _ASKS.get(field.term)
        self._codes: dict[_Status, int] = {}
        self._examples = Examples()
        self._is_assumed = field.term == "failure_date" and not (field.is_named or named)

    def codes(self, rows: Rows, marks: Sequence[bool]) -> list[int]:
        known, words = self._codes, rows.values["status"]
        found = dict.fromkeys(zip(words, marks, strict=True))
        own = [known.setdefault(status, len(known)) for status in found]
        codes = [*map(known.__getitem__, zip(words, marks, strict=True))]
        self._examples.add(rows, codes, own)
        return codes

    def _words(self, seen: Collection[str]) -> dict[str, bool]:
        """Those that can be believed in this column."""
        words, sides = dict(WORDS), {self._named.get(x, WORDS.get(x)) for x in seen}
        is_contradicted = any(WORDS.get(x, y) != y for x, y in self._named.items() if x in seen)
        if is_contradicted and not sides >= {False, True}:
            return {}
        has_partner = any(WORDS.get(word) for word in seen)
        if "t" in seen or "t" in self._named or (self._yes is False and not has_partner):
            del words["f"]  # it may be short for false
        if "s" in seen and "n" in seen:
            del words["s"]  # or for sí
        if sum(WORDS.get(word, False) for word in seen) > 1 and all(WORDS.get(x, 1) for x in seen):
            del words["c"]  # or for complete
        return words

    def _answers(self, seen: Collection[str], words: Collection[str]) -> dict[str, bool]:
        """Of a heading that asks a question. Codes among words may be another tool's."""
        answers = {word: _ANSWERS[word] for word in seen if word in _ANSWERS}
        if "t" not in seen:
            answers.pop("f", None)
        if self._yes is None or any(x in words or x in CODES for x in {*seen} - answers.keys()):
            return {}
        return {word: yes == self._yes for word, yes in answers.items()}

    def _meanings(self, seen: Collection[str]) -> dict[str, bool]:
        """Whether each value means censored; without those whose meaning is open."""
        legend, words = _legend(self._field.plain, self._yes), self._words(seen)
        if self._field.term == "failure_date" or (self._yes is False and "date" in seen):
            words |= dict.fromkeys(filter(DATED.fullmatch, seen), False)
            words |= {x: True for x in seen if NOTHING.fullmatch(x.strip("0:"))}
        said = dict(self._named)
        if (CODES | {"f"}).isdisjoint(said) and legend is not None:
            for word in [word for word in legend if words.get(word, legend[word]) != legend[word]]:
                del words[word], legend[word]  # the heading contradicts it
            said = (legend or self._answers(seen, words)) | said
        found = {word: x for word, x in (words | said).items() if word in seen}
        left = [word for word in seen if word and word not in found]
        if len(left) == 1:
            sides = {means for word, means in said.items() if {word, left[0]} in _OPPOSITES}
            if len(sides) == 1 and {*found.values()} <= sides:
                found[left[0]] = not sides.pop()
        return found

    def _question(self, open_words: Sequence[str]) -> ValueError:
        """For a column of which nothing is understood."""
        why = ", on whose meaning tools disagree" * CODES.issuperset(open_words)
        other = f". If it is no status, give {naming('status')} or {naming('status', 'none')}"
        if may_count := self._yes is False and all(map(str.isdecimal, open_words)):
            other = f". If it counts units, give {naming('failures')}"
        return self._field.refusal(
            f"holds {listing(open_words)}{why}. Say which means that a unit failed and which that "
            f"it still worked, with {both_options()}{other * (may_count or not why)}"
        )

    @property
    def is_unfilled(self) -> bool:
        """A form's column of dates that nobody filled in does not say that no unit failed."""
        return self._is_assumed and not any(word for word, _ in self._codes)

    def censoring(self, findings: Findings) -> list[bool]:
        """For each code, whether it means censored. Rows whose status is open become faults."""
        field, seen = self._field, dict.fromkeys(word for word, _ in self._codes)
        meanings, confirm = self._meanings(seen), field.naming("status")
        if self.is_unfilled:
            meanings = {"": False}
            field.warn(f"is empty, but all units were taken as failed. If none is, give {confirm}")
        elif self._is_assumed:
            field.warn(f"was taken for status: a blank still works. To confirm, give {confirm}")
        # Beside a time that is marked, a blank needs no explaining.
        means = {(x, y): meanings.get(x, True if y and not x else None) for x, y in self._codes}
        wrong = [x for x in means if means[x] is None or (x[1] and not means[x])]
        words = {self._codes[status]: status[0] for status in wrong}
        if (any(seen) and not meanings) or (wrong and not self._examples.of(words)):
            if findings.has_faults:
                findings.end()
            raise self._question([*filter(None, dict.fromkeys(words.values()))])
        for number, row, code in self._examples.of(words):
            word, text = words[code], show(text_at(row, field.place))
            cause = f"{text} is not known to mean failed or censored; give {both_options()}"
            if word in meanings:
                cause = "the status says failed, but the time is marked as censored"
            elif not word:
                cause = (
                    f"the status is missing; if that has a meaning, give {both_options('', 'or')}"
                )
            findings.add_fault(number, row, field, cause)
        if seen and not wrong:
            warn_of_absent(field, self._named, seen)
        return [*map(bool, means.values())]


def parse_status(named: Collection[str], cell: Any, _: object) -> str:
    """An option may name one date apart from the others, or make a letter such as L a code."""
    word = own if named and (own := _plain_word(cell)) in named else status_word(cell)
    if word in OTHER_CENSORING and not (len(word) < 3 and word in named):
        raise ValueError(f"the unit is {OTHER_CENSORING[word]}, and {ONLY_RIGHT}")
    return word
