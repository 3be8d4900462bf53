"""The cells of a sheet of lifetimes: times such as 1200 h or 1200+, and the words for a status.

Tools disagree on what the status 1 means, so a code is read only if a heading or an option says.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from datetime import date, time, timedelta
from typing import Any, NamedTuple

from npi_fast.core.arguments import is_number, listing, show
from npi_fast.errors import Option, column_option
from npi_fast.files import sheets
from npi_fast.files.reading import numerals
from npi_fast.files.reading.numerals import NUMBER, clean_text
from npi_fast.files.reading.sheets import pass_fail
from npi_fast.files.reading.sheets.columns import ColumnMatch, HeaderField
from npi_fast.files.reading.sheets.headings import BRACKETS, time_unit_of, word_set
from npi_fast.files.reading.sheets.row_checks import ExampleRows, RowBatch, RowReport
from npi_fast.files.sheets import Formatted, as_texts, is_numeric, text_at, text_of, value_of

ONLY_RIGHT = "only right-censored data can be used"

# Words for a status, beside those for passed and failed. They are of lifetimes alone: a test that
# is running or suspended has not passed.
_OBSERVED_WORDS = word_set("event observed exact uncensored notcensored")
_CENSORED_WORDS = word_set(
    "suspended suspend censored censor cens rightcensored running stillrunning inservice noevent "
    "withdrawn zensiert suspendiert inbetrieb lauft durchlaufer censure censurado"
)
_MAYBE_CENSORED_WORDS = word_set("s c suspension suspensions susp right rc runout")  # or modes
OTHER_CENSORING = {
    **dict.fromkeys(word_set("l lc left leftcensored leftcensoring"), "left-censored"),
    **dict.fromkeys(word_set("i ic interval intervalcensored intervalcensoring"), "interval-censored"),
    **dict.fromkeys(word_set("truncated lefttruncated"), "left-truncated"),
}  # fmt: skip
# These say that a unit still works in any column, even one of failure modes.
UNFAILED_WORDS = pass_fail.INTACT_WORDS | _CENSORED_WORDS | {"ok", "pass", "passed"}
# By each word, whether it means censored.
STATUS_WORDS = dict.fromkeys(pass_fail.FAIL_WORDS | pass_fail.REJECT_WORDS | _OBSERVED_WORDS, False)
STATUS_WORDS |= dict.fromkeys(UNFAILED_WORDS | pass_fail.PASS_WORDS | _MAYBE_CENSORED_WORDS, True)
_YES_NO = word_set("1/0 yes/no y/n true/false t/f ja/nein j/n oui/non wahr/falsch vrai/faux")
_PAIRS = [pair.split("/") for pair in _YES_NO]
_ANSWERS = {yes: True for yes, _ in _PAIRS} | {no: False for _, no in _PAIRS}
_OPPOSITES = [*map(set, _PAIRS), {"1", "2"}, {"1", "-1"}, {"0", "-1"}]
STATUS_CODES = frozenset().union(*_OPPOSITES) - {"f"}  # statuses that mean nothing by themselves

# By the file's decimal mark: a time that is just a number, and lines of such times.
_PLAIN = {
    mark: re.compile(rf"\d{{1,30}}(?:\{mark}\d{{1,30}})?" if mark else r"\d{1,30}", re.ASCII)
    for mark in (".", ",", None)
}
_PLAIN_LINES = {mark: re.compile(rf"(?:{x.pattern}\n)*+", re.ASCII) for mark, x in _PLAIN.items()}
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])(\d\d?|{_MONTH})\1(\d{{4}}|\d\d?)(?!\d)|[\d. ]*{_MONTH}\.? \d"
)
_INTERVAL = re.compile(
    rf"{NUMBER} ?(-|–|—|\.\.+|to|bis) ?{NUMBER} ?\w*|[(\[]{NUMBER} ?[,;] ?\S+[)\]]"
)
_CLOCK = re.compile(r"(\d+ days?,? )?\d+:\d\d")

NO_VALUE = re.compile(r"[-–—]*|n\W?a\W?|nan|nat|null|none", re.IGNORECASE)  # as a date or a mode
# A date may also be written as a number, or as Q1 2024 or Thursday, January 11.
DATE_LIKE = re.compile(rf"date|unknown|\?|(?=.*[1-9])(?:[\W\dq]|{_MONTH}|[a-z]{{3,6}}day)++")
# What databases and programs write for no date.
_NO_DATE = re.compile(r"\b(000[01]|1753|1899|1900|1970-01-01|2099|2[1-9]\d\d|9999)\b")
# A heading's remarks, as in Status (1 = failed) and Failed (yes/no).
_LEGEND = re.compile(
    r"(-?\w+) ?(?:=|:| if | for ) ?([^\W\d][^=:,;/\d]*?|\d)(?= *([,;/\d]|\w+ ?=|$))"
)
_BOTH_ANSWERS = re.compile(r"(\w+) ?(?:/|,| or ) ?(\w+)|flag|bool(ean)?|binary|indicator")
# By the term of a heading that asks a question, whether yes means censored.
_YES_IS_CENSORED = dict.fromkeys(["failed", "failures", "failure_date"], False)
_YES_IS_CENSORED |= dict.fromkeys(["censored", "suspensions", "working"], True)


class _MarkedTime(NamedTuple):
    """A time whose cell also has a censoring mark or a unit, such as 1200+ or 1200 h."""

    time: float
    is_censored: bool
    unit: str | None


def _is_date(cell: Any) -> bool:
    return isinstance(value_of(cell), date) or bool(_DATE.match(text_of(cell).casefold()))


def _why_no_time(cell: Any) -> str | None:
    """The error message for a cell that is a date, a range, a blank or the like; else None."""
    text, shown = clean_text(text_of(cell)).casefold()[: numerals.LONGEST_CELL], show(text_of(cell))
    if not text:
        return "the time is missing"
    if sheets.is_placeholder(text):
        return f"the time is missing: {shown} is not a number"
    if text.lstrip("+-") in ("inf", "infinity", "∞"):
        return "a time must be finite; for a unit that has not failed, give its age, as suspended"
    if _is_date(cell):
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


def as_time(number: Any) -> float:
    """A number as a float, refused unless it is finite and not negative."""
    try:
        value = float(number)
    except OverflowError:
        value = math.inf
    if not 0 <= value < math.inf:
        raise ValueError(f"a time must be finite and not negative, but it is {show(number)}")
    return abs(value)  # of -0


def plain_times(cells: Sequence[Any], field: HeaderField) -> list[float] | None:
    """A column's times, quickly, if every cell is just a number; or else None."""
    kinds = {*map(type, cells)}
    if kinds == {str}:
        text = "\n".join([*cells, ""])
        if text.count("\n") == len(cells) and _PLAIN_LINES[field.mark].fullmatch(text):
            return [*map(float, text.replace(",", ".").split())]
    elif kinds <= {int, float} and all(0 < cell < math.inf for cell in cells):
        return [*map(float, cells)]
    return None


def parse_time(cell: Any, field: HeaderField) -> float | _MarkedTime:
    mark, value = field.mark, value_of(cell)
    if type(cell) is str and _PLAIN[mark].fullmatch(digits := cell.removesuffix("+")):
        found = float(digits.replace(",", "."))  # the usual cell, quickly
        return found if digits == cell else _MarkedTime(found, True, None)
    if type(cell) in (int, float) and 0 < cell < math.inf:
        return float(cell)
    if flaw := _why_no_time(cell):
        raise ValueError(flaw)
    # A workbook's number format can show a mark or a unit too.
    parts = numerals.time_parts(cell) if type(cell) in (str, Formatted) else None
    number, is_censored, unit = parts or (clean_text(text_of(cell)), False, None)
    found = as_time(value if is_number(value) else numerals.read_number(number, mark))
    return _MarkedTime(found, is_censored, unit) if is_censored or unit else found


class TimeUnits:
    """Checks that all the times of a sheet are in one unit, and strips their units and marks."""

    def __init__(self, fields: Sequence[HeaderField], report: RowReport) -> None:
        units = {*filter(None, (time_unit_of(x) for y in fields for x in (y.heading, y.unit)))}
        if len(units) > 1:
            names = " and in ".join(sorted(units))
            raise ValueError(f"{fields[0].source}: the times are in {names}; convert them to one")
        self._unit = self._header_unit = next(iter(units), None)
        self._source = "the header" if units else None  # where the unit, or its absence, was seen
        self._report = report

    def split(
        self, rows: RowBatch, field: HeaderField, of_failures: bool
    ) -> tuple[list[Any], list[bool]]:
        """A column's times as floats, and whether each is marked as censored, as 1200+ is.
        Such a mark is reported as an error if the column is `of_failures` only."""
        times, marks = list(rows.values[field.column.quantity]), [False] * len(rows.numbers)
        is_plain = {*map(type, times)} == {float} and self._unit == self._header_unit
        for index, value in enumerate(times[:1] if is_plain else times):
            if type(value) is _MarkedTime:
                times[index], marks[index], _ = value
            unit = getattr(value, "unit", None)
            if value is not None and self._source is None:
                self._unit, self._source = unit, f"row {rows.numbers[index]}"
            if value is not None and (unit or self._header_unit) != self._unit:
                own, other = f"the unit {unit}" if unit else "no unit", self._unit or "none"
                cause = f"the time has {own}, but {self._source} has {other}; give all in one unit"
                self._report.add_fault_in(rows, index, field, cause)
            if marks[index] and of_failures:
                cause = "the time is marked as censored, but it stands for failures"
                self._report.add_fault_in(rows, index, field, cause)
        return times, marks


def _plain_word(cell: Any) -> str:
    return "" if sheets.is_blank(cell) else pass_fail.outcome_word(cell)


def status_word(cell: Any) -> str:
    """A status cell's text without case or punctuation; "date" for a date, "" for a blank."""
    if _is_date(cell):
        return "" if _NO_DATE.search(str(value_of(cell)).split()[0]) else "date"
    return _plain_word(cell)


def named_statuses(failed: Any = (), censored: Any = ()) -> dict[str, bool]:
    """Maps each status that the options `failed` and `censored` name to whether it is censored."""
    named = dict.fromkeys(map(_plain_word, as_texts(failed)), False)
    for word in map(_plain_word, as_texts(censored)):
        if not named.setdefault(word, True):
            raise ValueError(f"{Option('failed')} and {Option('censored')} both name {show(word)}")
    return named


def status_options(value: str = "VALUE", joint: str = "and") -> str:
    """The options `failed` and `censored`, each set to `value`, as a phrase for a message."""
    return f"{Option('failed', value)} {joint} {Option('censored', value)}"


def warn_of_absent(field: HeaderField, named: Mapping[str, bool], seen: Collection[str]) -> None:
    """Warn of each status that an option names but the column never holds."""
    for word in (word for word in named if word not in seen):
        option = Option("censored" if named[word] else "failed")
        field.warn(f"never holds {show(word)}, which {option} names")


def _legend(heading: str, yes: bool | None) -> dict[str, bool] | None:
    """{status code: whether it means censored}, from a heading such as "Status (1 = failed)".
    None if the brackets are not understood. `yes` is True if the word "yes" means censored."""
    words, legend = dict(STATUS_WORDS), {}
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
    """Decides which statuses of a column mean censored, once all of them have been seen.

    Until then they are kept as codes, since one's meaning may depend on the others, as F does on T.
    """

    def __init__(self, field: HeaderField, named: Mapping[str, bool]) -> None:
        self._field, self._named = field, named
        self._yes = _YES_IS_CENSORED.get(field.term)  # None if the heading asks no question
        self._codes: dict[tuple[str, bool], int] = {}  # by status and censoring mark
        self._examples = ExampleRows()

    def codes(self, rows: RowBatch, marks: Sequence[bool]) -> list[int]:
        """An id for each row's status and censoring mark (the + of 1200+), to resolve later."""
        known, words = self._codes, rows.values["status"]
        found = dict.fromkeys(zip(words, marks, strict=True))
        own = [known.setdefault(status, len(known)) for status in found]
        codes = [*map(known.__getitem__, zip(words, marks, strict=True))]
        self._examples.add(rows, codes, own)
        return codes

    def _words(self, seen: Collection[str]) -> dict[str, bool]:
        """Whether each usual status word means censored; doubtful words are left out."""
        words, sides = dict(STATUS_WORDS), {self._named.get(x, STATUS_WORDS.get(x)) for x in seen}
        is_contradicted = any(words.get(x, y) != y for x, y in self._named.items() if x in seen)
        if is_contradicted and not sides >= {False, True}:
            return {}
        meanings = [words.get(word) for word in seen]
        if "t" in seen or "t" in self._named or (self._yes is False and not any(meanings)):
            del words["f"]  # it may be short for false
        if "s" in seen and "n" in seen:
            del words["s"]  # or for sí
        if meanings.count(True) > 1 and False not in meanings:
            del words["c"]  # or for complete
        return words

    def _answers(self, seen: Collection[str], words: Collection[str]) -> dict[str, bool]:
        """Whether each yes or no `seen` means censored, under a heading such as "Failed?"."""
        answers = {word: _ANSWERS[word] for word in seen if word in _ANSWERS}
        if "t" not in seen:
            answers.pop("f", None)
        others = {*seen} - answers.keys()  # among these, the answers may be another tool's codes
        if self._yes is None or any(x in words or x in STATUS_CODES for x in others):
            return {}
        return {word: yes == self._yes for word, yes in answers.items()}

    def _meanings(self, seen: Collection[str]) -> dict[str, bool]:
        """Whether each status `seen` means censored; those of unknown meaning are left out."""
        legend, words = _legend(self._field.plain, self._yes), self._words(seen)
        if self._field.term == "failure_date" or (self._yes is False and "date" in seen):
            words |= dict.fromkeys(filter(DATE_LIKE.fullmatch, seen), False)
            words |= {x: True for x in seen if NO_VALUE.fullmatch(x.strip("0:"))}
        said = dict(self._named)
        if (STATUS_CODES | {"f"}).isdisjoint(said) and legend is not None:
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

    def _meaning_error(self, open_words: Sequence[str]) -> ValueError:
        """The error that asks what the statuses mean, for a column where none is understood."""
        why = ", on whose meaning tools disagree" * STATUS_CODES.issuperset(open_words)
        other = f". If it is no status, give {column_option('status')} or {column_option('status', 'none')}"
        if may_count := self._yes is False and all(map(str.isdecimal, open_words)):
            other = f". If it counts units, give {column_option('failures')}"
        return self._field.error(
            f"holds {listing(open_words)}{why}. Say which means that a unit failed and which that "
            f"it still worked, with {status_options()}{other * (may_count or not why)}"
        )

    def censoring(self, match: ColumnMatch, report: RowReport) -> list[bool]:
        """Whether each distinct status in the column means censored. Unknown ones go to `report`."""
        field, seen = self._field, dict.fromkeys(word for word, _ in self._codes)
        meanings, confirm = self._meanings(seen), field.naming("status")
        is_assumed = field.term == "failure_date" and not (field.is_named or self._named)
        if is_assumed and not any(seen):  # the failure dates may just not be filled in
            match.settled.discard("status")
            meanings = {"": False}
            field.warn(f"is empty, but all units were taken as failed. If none is, give {confirm}")
        elif is_assumed:
            field.warn(f"was taken for status: a blank still works. To confirm, give {confirm}")
        # Beside a time that is marked, a blank needs no explaining.
        means = {(x, y): meanings.get(x, True if y and not x else None) for x, y in self._codes}
        wrong = [x for x in means if means[x] is None or (x[1] and not means[x])]
        words = {self._codes[status]: status[0] for status in wrong}
        if (any(seen) and not meanings) or (wrong and not self._examples.of(words)):
            if report.has_faults:
                report.end()
            raise self._meaning_error([*filter(None, dict.fromkeys(words.values()))])
        for number, row, code in self._examples.of(words):
            word, text = words[code], show(text_at(row, field.place))
            cause = f"{text} is not known to mean failed or censored; give {status_options()}"
            if word in meanings:
                cause = "the status says failed, but the time is marked as censored"
            elif not word:
                options = status_options("", "or")
                cause = f"the status is missing; if that has a meaning, give {options}"
            report.add_fault(number, row, field, cause)
        if seen and not wrong:
            warn_of_absent(field, self._named, seen)
        return [*map(bool, means.values())]


def parse_status(named: Collection[str], cell: Any, _: object) -> str:
    """A status cell's text without case or punctuation. Refuses left and interval censoring."""
    # An option may name one date apart from the others, or make a letter such as L a code.
    word = own if named and (own := _plain_word(cell)) in named else status_word(cell)
    if word in OTHER_CENSORING and not (len(word) < 3 and word in named):
        raise ValueError(f"the unit is {OTHER_CENSORING[word]}, and {ONLY_RIGHT}")
    return word
