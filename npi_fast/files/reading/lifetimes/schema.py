"""The schema of a sheet of lifetimes: which columns give times, statuses, counts and groups.

A sheet that could be read in two ways is refused, with the options that would settle it. So is one
whose unread columns show that the lifetimes are not what they seem.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, islice
from typing import Any

from npi_fast.core.arguments import listing, show
from npi_fast.errors import Option, column_option
from npi_fast.files import sheets
from npi_fast.files.reading.lifetimes import cells
from npi_fast.files.reading.lifetimes.cells import STATUS_CODES, STATUS_WORDS, status_word
from npi_fast.files.reading.numerals import TIME_UNITS, number_in, read_name
from npi_fast.files.reading.sheets.columns import ColumnMatch, ColumnSpec, HeaderField, count_column
from npi_fast.files.reading.sheets.headings import LIFETIME_HEADINGS, plain_heading, words_of
from npi_fast.files.reading.sheets.pass_fail import PASS_WORDS, REJECT_WORDS
from npi_fast.files.reading.sheets.row_checks import COMMENT, TOTAL, RowClassifier, RowKind, Verdict
from npi_fast.files.reading.sheets.schema import Schema, align_header, join_subheadings
from npi_fast.files.sheets import Row, Sheet, is_blank, is_numeric, is_placeholder, text_at, text_of

# In each of these pairs, a row may leave one cell blank.
TWO_TIMES, TWO_COUNTS = ("failure_time", "suspension_time"), ("failures", "suspensions")
TIMES = ("time", *TWO_TIMES)

# Lists of headings' terms.
_TIMES, _STATUSES = " ".join(TIMES), "status censoring failed censored working"
_GROUPS, _SUSPENSIONS = "type product_type part product", "censored suspensions censoring lost"
# The terms of the columns that an option leaves out on purpose, by saying that there is none.
_DENIED = {"status": _STATUSES, "count": "count n at_risk", "type": _GROUPS}
# Options may name columns on only one side of each pair.
_EXCLUSIVE = ((("time", "status", *TWO_COUNTS), TWO_TIMES), (("status", "count"), TWO_COUNTS))
_UNSUPPORTED = {
    "entry": "gives ages at entry, so the data are left-truncated",
    "inspected": "gives the starts of intervals, so the data are interval-censored",
    "other_censoring": "is of left-censored, interval-censored or left-truncated data",
    "start": "gives starts, so the data are interval-censored or left-truncated",
}

_STATISTICS = {"mtbf", "mttf", "stdev", "std dev", "standard deviation", "count"}
_MAYBE_STATISTICS = {"std. dev.", "variance", "min", "minimum", "max", "maximum"}  # or groups
_VERDICTS = PASS_WORDS | REJECT_WORDS | {"nok", "right", "exact"}  # no proof of a status
_QUALITY_WORDS = PASS_WORDS - cells.UNFAILED_WORDS  # such as good, said of failed units too
STILL_WORKING = re.compile(
    r"(?=[a-z])"  # so that digits are passed over quickly
    r"(suspen|censor|surviv|withdr[ae]w|run.?out|\bstill\b|\brunning\b|in service|"
    r"\bno(t|t yet)? fail|n.t fail|unfailed|removed|test (ended|stopped))",
    re.IGNORECASE,
)
_STATUS_HINT = re.compile("fail|cens|susp|surviv|status|event|ausf|remov|withdr|risk|reason|cause")
_END_HEADING = re.compile(r"\b(end|stop|exit|right|upper|remov)|^([tx]?r|u|to|t1|tstop)$")
_CENSORING_HINT = re.compile("left|right|interval|exact", re.IGNORECASE)
_BLANK = re.compile("[-–—]?|nan")
_INVISIBLE = " \t\r\n\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"

_SAMPLE_ROWS = 2000  # from which the columns are chosen
_MOST_VALUES = 1000  # distinct cells kept of an unread column; one with more holds no statuses


class _LifetimeRowClassifier(RowClassifier):
    """Tells a total or a mean among lifetimes by its label and its lack of a status."""

    def __init__(self, sheet: Sheet, sample: Sequence[Row], match: ColumnMatch) -> None:
        super().__init__(sheet, sample, match)
        self._times = sorted(field.place for name, field in match.items() if name.endswith("time"))
        self._status = match["status"].place if "status" in match else None
        self._summaries |= _STATISTICS if "type" in match else _STATISTICS | _MAYBE_STATISTICS

    def _status_of(self, row: Row) -> str | None:
        return None if self._status is None else status_word(text_at(row, self._status))

    def is_units(self, row: Row) -> bool:
        words = {x for place in self._times for x in words_of(plain_heading(text_at(row, place)))}
        is_of_time = bool(words - {"in"}) and words - {"in"} <= TIME_UNITS.keys()
        if self._status_of(row) in STATUS_WORDS or any(map(number_in, row)):
            return False
        return is_of_time or (bool(words) and super().is_units(row))

    @cached_property
    def _uses(self) -> Counter[str]:
        """How many cells of the sheet's first rows hold each text, in lower case."""
        return Counter(text_of(cell).casefold() for row in self._sample for cell in row)

    def _is_summary(self, row: Row, readable: bool) -> bool | None:
        """True if a row is surely a total or a statistic, False if it may be, None if it is not."""
        texts = ((i, text_of(x)) for i, x in enumerate(row) if text_of(x) and not number_in(x))
        place, label = next(((i, text.rstrip(": ").casefold()) for i, text in texts), (0, ""))
        status = self._status_of(row)
        if not self._is_summary_label(label) or status in STATUS_WORDS:
            return None
        if len(self._sheet.header) == 1 and label.replace(" ", "").isalpha():
            return False  # its value may follow, and look like a time
        if status == "" or place in self._used or not readable:
            return True
        if TOTAL.fullmatch(label):
            return place < self._times[0] or status is None
        if self._uses[label] > 1:
            return None  # a group may be called Average
        names_a_group = any(self._uses[word] for word in label.split())  # as Pump total does
        return (names_a_group or label in self._summaries) and place < self._times[0]

    def judge(self, number: int, row: Row, counts: Mapping[int, int], readable: bool) -> Verdict:
        if text_at(row, 0).startswith(COMMENT):
            return RowKind.NOTE, True
        if (sure := self._is_summary(row, readable)) is not None:
            return RowKind.TOTAL, sure
        found = super().judge(number, row, counts, readable)
        return None if found and found[0] is RowKind.TOTAL and readable else found


def _check_starts(field: HeaderField, texts: Iterable[str], time: HeaderField | None) -> None:
    """Refuse a column that shows left truncation or interval censoring, such as ages at entry."""
    # Beside a lifetime that the user names, a start is that of the unit's service.
    is_lifetime = time and time.is_named and not _END_HEADING.search(time.plain.replace("_", " "))
    if field.term not in _UNSUPPORTED or (field.term == "start" and is_lifetime):
        return
    texts, yes = {*texts} - {""}, ("yes", "y", "true") * (field.term == "other_censoring")
    if any(number_in(x).strip("0.,") or status_word(x) in yes for x in texts):
        fix = f". If each unit was new at its start, name a column of ages with {column_option('time')}"
        cause = f"{_UNSUPPORTED[field.term]}, and {cells.ONLY_RIGHT}"
        raise field.error(cause + fix * (field.term == "start"))
    field.is_harmless = all(map(number_in, texts))


def _check_right_censored(field: HeaderField, texts: Iterable[str]) -> None:
    """Refuse a column, other than the status, that calls units left- or interval-censored."""
    words = {status_word(x): x for x in islice(texts, _MOST_VALUES) if _CENSORING_HINT.search(x)}
    is_of_censoring = "cens" in field.plain or ("interval" in words and len(words) > 1)
    # Alone, left and right may be the sides of a machine.
    for word in words.keys() & cells.OTHER_CENSORING.keys():
        if is_of_censoring or word not in ("left", "interval", "truncated"):
            kind = f"a unit is {cells.OTHER_CENSORING[word]}, and {cells.ONLY_RIGHT}"
            raise field.error(f"holds {show(words[word])}, so {kind}")


def _check_one_time_unit(field: HeaderField) -> None:
    """Refuse an unread column that gives the times' units, if it has more than one."""
    words = [plain_heading(text).rstrip(".") for text in field.values if text]
    units = dict.fromkeys(TIME_UNITS[word] for word in words if word in TIME_UNITS)
    is_of_units = re.search("unit|einheit|uom", field.plain) and len(words) <= 2 * len(units)
    are_all = all(word in TIME_UNITS for word in words) and any(len(x) > 1 for x in words)
    if len(units) > 1 and (are_all or is_of_units):
        raise field.error(f"gives the times in several units, {listing(units)}; convert them")


def _could_be_status(field: HeaderField) -> bool:
    """Whether an unread column might say which units failed, by its heading or its cells."""
    words, has_blanks = {status_word(text) for text in field.values if text}, "" in field.values
    if not words or field.term in ("note", "date", "failure_date"):
        return False
    is_full_text = not has_blanks and not all(map(str.isdecimal, words))
    if _STATUS_HINT.search(field.plain) and not (is_full_text and field.term in ("", "other_time")):
        return field.term not in TIMES
    is_index = not field.heading and len(words) == len(field.sample)
    is_marked = has_blanks and words <= {"x", "*", "+"}
    is_coded = words <= STATUS_CODES | {"f"} and not is_index and words != {"1"}
    has_words = any(STATUS_WORDS.get(word) and len(word) > 1 for word in words - _QUALITY_WORDS)
    return field.term != "serial" and (is_coded or is_marked or has_words or {"f", "s"} <= words)


def check_unread_columns(match: ColumnMatch, groups: Iterable[str]) -> None:
    """Refuse signs of what was not read: a status, late entry, mixed units, left-censoring."""
    if "type" in match:
        _check_right_censored(match["type"], groups)
    for field in match.unread():
        _check_one_time_unit(field)
        _check_starts(field, field.values, match.get("time"))
        _check_right_censored(field, field.values)
    for field in match.unread() if "status" not in match.settled else ():
        if field.suspect or _could_be_status(field):
            raise field.error(
                f"holds {sheets.list_cells([field.suspect] if field.suspect else field.values)}, "
                f"so some units may not have failed. Name a column with {column_option('status')} or "
                f"{Option('modes', 'HEADER')}; or, if all failed, give {column_option('status', 'none')}"
            )


def _label(cell: Any, field: HeaderField) -> str:
    """The name of a unit's group or mode of failure. Only a mode may be blank."""
    name = read_name(cell) if cell == cell else None
    if name is None and field.column.quantity == "type":
        raise ValueError(
            f"the unit belongs to no group; {column_option('type', 'none')} takes all as one, and "
            f"{Option('modes', field.name)} as modes of failure"
        )
    if name and isinstance(cell, str) and not cell.isascii():  # such as 98 ㎡, to be shown as typed
        return unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip(_INVISIBLE).strip()
    return name or ""


def _status_words(field: HeaderField) -> set[str]:
    return {*map(status_word, {*field.texts})}


def _numeric_fields(match: ColumnMatch, terms: str) -> list[HeaderField]:
    """The unread columns that hold numbers and whose heading is one of `terms`."""
    return [field for field in match.unread(terms) if any(map(number_in, field.texts))]


class LifetimeSchema(Schema):
    """The columns of a sheet of lifetimes: time and status; failure time and suspension time; or
    time with counts of failures and suspensions (a life table)."""

    vocabularies, watched_values = (LIFETIME_HEADINGS,), _MOST_VALUES
    classifier = _LifetimeRowClassifier

    def __init__(self, chosen: Any, statuses: Mapping[str, bool], by: Any, modes: Any) -> None:
        """`statuses` maps each status that an option names to whether it means censored."""
        status, self._statuses = partial(cells.parse_status, statuses), statuses
        columns = (
            *(ColumnSpec(name, cells.parse_time, cells.plain_times) for name in TIMES),
            ColumnSpec("status", status, assumed="every unit was taken to have failed"),
            count_column("count", assumed="each row was taken as one unit"),
            ColumnSpec("type", _label, is_label=True, assumed="all units were taken as one group"),
            ColumnSpec("mode", _label, is_label=True, option="modes"),
            *map(count_column, TWO_COUNTS),
            count_column("at risk", option="none"),  # of a life table; it serves only as a check
        )
        super().__init__(columns, chosen, mode=modes)
        if by is not None and self.named.setdefault("type", by.strip()) != by.strip():
            raise ValueError(f"{Option('by')} and {column_option('type', None)} differ; give one")
        for sides in _EXCLUSIVE:
            one, other = (next(filter(self.named.get, side), None) for side in sides)
            if one and other:
                either = " or ".join(str(column_option(x, None)) for x in (one, other))
                raise ValueError(f"give either {either}, not both")

    def prepare(self, sheet: Sheet, name: str) -> Sheet:
        """The sheet, with a header for a lone column that has none, and a two-row header joined."""
        header = (sheet := align_header(sheet, name)).header
        if len(header) != 1:
            return join_subheadings(sheet, name) if any(map(is_blank, header[1:])) else sheet
        # Parquet's null, and the "" that programs write, are missing values and not empty rows.
        missing = (None,) if sheet.arrays else [""] if sheet.dialect else None
        rows = (["null"] if row == missing else row for row in sheet.rows)
        if not number_in(header[0]) or any(self.named.values()):
            return sheet._replace(rows=rows)
        first = sheet.first_row - 1
        return sheet._replace(header=["time"], rows=chain[Row]([header], rows), first_row=first)

    def fit(self, match: ColumnMatch) -> int:
        found, is_named = match.unread(_TIMES), not match.keys().isdisjoint(TIMES)
        headings = [field.heading for field in match.fields if field.heading]
        is_known = match or sum(bool(field.term) for field in match.fields) > 2
        if not (is_named or found) or (not is_known and any(map(is_numeric, headings))):
            return 0  # as for a line such as Test hours, 5000
        if len(headings) == 1:
            return is_named or not (found[0].is_unsure and " " in headings[0])
        beside = match.unread(f"{_STATUSES} {_GROUPS} failures suspensions count")
        return 1 + (len(match) + len(found) + len(beside) > 1)

    def choose(self, match: ColumnMatch, sample: Sequence[Row]) -> None:
        cases = [row for row in sample[:_SAMPLE_ROWS] if any(map(number_in, row))]
        for field in match.fields:
            field.sample = cases
        for field in match.unread("serial"):  # a column Test may hold its results
            words = _status_words(field)
            if words <= STATUS_WORDS.keys() and any(len(word) > 1 for word in words):
                field.term = ""
        for field in match.unread():
            _check_starts(field, field.texts, match.get("time"))
        if "time" not in match:
            _choose_times(match)
        if "time" in match and not (self._statuses or {"status", "count"} & match.keys()):
            _choose_life_table(match)
        if "time" in match and not {"status", *TWO_COUNTS} & {*match, *match.settled}:
            _choose_status(match, self._statuses)
        _choose_count(match)
        _choose_type(match, sample)
        _settle_suspension_times(match)
        if self._statuses and match.keys().isdisjoint(["status", "mode"]):
            what = f"has no such column as {cells.status_options()} name values of"
            raise match.header_error(what, f"Name the column with {column_option('status')}")
        for pair in (pair for pair in (TWO_TIMES, TWO_COUNTS) if match.keys() >= {*pair}):
            for field in map(match.__getitem__, pair):
                field.column = replace(field.column, blank=_BLANK)
        if {"status", "failures", *TWO_TIMES} & match.keys():
            match.settled.add("status")
        if "status" not in match.settled or ("status" in match and not match["status"].texts):
            match.suspect_pattern = STILL_WORKING
        self._describe_unread(match)

    def _describe_unread(self, match: ColumnMatch) -> None:
        """Set in `match` which unread columns are harmless, and the advice to give on the rest."""
        # Serial numbers are checked for repeats; but a column Unit may be that of the times.
        for field in match.unread("serial"):
            field.is_harmless = bool(_status_words(field) - TIME_UNITS.keys())
        denied = (terms for name, terms in _DENIED.items() if self.named.get(name) == "")
        for field in match.unread(" ".join(denied)):
            field.is_harmless = True
        if "time" in match.keys() - match.settled:  # another column of positive numbers may be it
            others = (field for field in match.unread() if field.texts and not field.is_harmless)
            times = (x for x in others if all(number_in(text).strip("0.,") for text in x.texts))
            match.offers[:0] = [field.naming("time") for field in times][:1]
        match.offers += [Option("by", "HEADER"), Option("modes", "HEADER")]
        match.assumed = ["every unit was taken as watched from new"]


def _choose_times(match: ColumnMatch) -> None:
    """Add to `match` the column of times, or separate ones of failure and suspension times."""
    is_apart = all(map(match.unread, TWO_TIMES)) and not _numeric_fields(match, "time")
    if match.keys() & TWO_TIMES or (is_apart and "status" not in match):
        for quantity in TWO_TIMES:
            match.take(quantity, match.unread(quantity))
        return
    is_lone = len(match.fields) == 1
    unknown = [field for field in match.unread() if is_lone and not field.term]
    if not (found := _numeric_fields(match, _TIMES) or match.unread(_TIMES) or unknown):
        advice = f"Name the column with {column_option('time')}"
        if match.unread("date failure_date start"):
            advice += ". Dates are not read: add a column of each unit's time in service"
        elif match.unread("failures") and match.unread(_SUSPENSIONS):
            advice += "; or two lists of times with {} and {}".format(
                *map(column_option, TWO_TIMES)
            )
        elif any(is_numeric(field.heading) for field in match.fields):
            advice = "Add a header, such as time,status"
        elif sum(field.has_numbers for field in match.unread() if not field.term) > 1:
            advice += ". For several types, give one column of times and one of types"
        raise match.header_error("needs a column named time, hours, cycles or the like", advice)
    if len(found) == 1 and re.search("inspect|read.?out|found", found[0].plain):
        raise found[0].error(
            f"seems to say when failures were found. Such data are interval-censored, and "
            f"{cells.ONLY_RIGHT}. If it says when they occurred, give {found[0].naming('time')}"
        )
    match.take("time", found, found[0].is_unsure and not is_lone)


def _settle_suspension_times(match: ColumnMatch) -> None:
    """Treat times headed as suspensions as all censored; refuse if other columns show failures."""
    if (field := match.get("time")) and not field.is_named and field.term == "suspension_time":
        if match.keys() - {"time", "count", "type"} or match.unread("failures failed"):
            raise field.error(
                "seems to hold suspensions only. If it has the times of all units, give "
                f"{field.naming('time')}; or else {column_option('failure_time')}"
            )
        match.take("suspension_time", [match.pop("time")])


def _choose_life_table(match: ColumnMatch) -> None:
    """Add to `match` any columns that count the failures and the suspensions at each time."""

    def counting(terms: str) -> list[HeaderField]:
        sure = (field for field in match.unread(terms) if not field.is_unsure)
        return [field for field in sure if any(map(number_in, field.texts or "0"))]

    failures, suspensions = counting("failures failed"), counting(_SUSPENSIONS)
    if not ((is_named := match.keys() & TWO_COUNTS) or (failures and suspensions)):
        return
    match.take("suspensions", suspensions)
    if not match.take("failures", failures):
        raise ValueError(f"{column_option('suspensions')} needs {column_option('failures')} too")
    if not is_named and failures[0].term == "failed":
        # Columns Failed and Censored of 0 and 1 must have just one of them set in each row.
        time, flags = match["time"], (failures[0], suspensions[0])
        rows = [row for row in time.sample if number_in(text_at(row, time.place))]
        one, other = ([status_word(text_at(x, y.place)) or "0" for x in rows] for y in flags)
        if {*one, *other} <= {"0", "1"} and any(map(str.__eq__, one, other)):
            raise flags[0].error(
                f"and the column {flags[1]} do not say the same of every row. Choose one with "
                f"{column_option('status')}; or, if they count units, give {flags[0].naming('failures')}"
            )
    if "count" not in match.settled:
        for field in _numeric_fields(match, "count"):
            raise field.error(
                f"counts units, and so do the failures. Give {column_option('status')} if it says how many "
                f"units a row stands for, or {column_option('count', 'none')} to leave it out"
            )
        match.take("at risk", _numeric_fields(match, "at_risk n")[:1])
    match.settled.add("count")


def _choose_status(match: ColumnMatch, named: Mapping[str, bool]) -> None:
    """Add to `match` the column that says which units failed, judged by headings and contents."""
    known, headed = STATUS_WORDS.keys() | STATUS_CODES | named.keys(), match.unread(_STATUSES)
    sure = [field for field in headed if not field.is_unsure]
    fitting = [field for field in sure if _status_words(field) & known - _VERDICTS]
    fitting = fitting or [field for field in headed if _status_words(field) & known]
    if not fitting and _choose_status_by_its_words(match, named):
        return
    if match.take("status", fitting or sure):
        if match["status"].term not in ("status", "censoring") and not named:
            _check_not_a_count(match, match["status"])
        return
    for field in _numeric_fields(match, "failures suspensions"):
        raise field.error(
            "could count the units that ended at each time, or be a status, or be a total over "
            f"that time, which gives no lifetimes. Give {column_option('failures')} and any "
            f"{column_option('suspensions')} for the first, or {column_option('status')}"
        )
    is_marked = any(sign in text for text in match["time"].texts for sign in "+>≥")
    if not (is_marked or match["time"].term in TWO_TIMES or "mode" in match):
        # Failed on may name a test rig. A column that starts empty may have dates further down.
        for field in match.unread("failure_date"):
            if not field.texts or any(map(cells.DATE_LIKE.fullmatch, _status_words(field))):
                match.take("status", [field])


def _choose_status_by_its_words(match: ColumnMatch, named: Mapping[str, bool]) -> bool:
    """Take a column of only words like "failed" as the status; True if `match` has a status."""
    telling = (STATUS_WORDS.keys() - _VERDICTS) | (named.keys() - STATUS_CODES)
    others = {x: _status_words(x) for x in match.unread() if x.term not in ("serial", "note")}
    found = {x: y for x, y in others.items() if y & telling and y <= telling | REJECT_WORDS}
    for field, words in [*found.items()][:1] if not named else ():
        if max(map(len, words)) == 1 and (field.term in _GROUPS.split() or len(words) == 1):
            raise field.error(
                f"holds {sheets.list_cells(dict.fromkeys(field.texts))}, which may be statuses or "
                f"names. Give {field.naming('status')}; or, if every unit failed, "
                f"{column_option('status', 'none')}"
            )
    return match.take("status", found, is_unsure=True)


def _check_not_a_count(match: ColumnMatch, field: HeaderField) -> None:
    """Refuse a status column that may hold counts: a 1 under Failed may mean one unit of ten."""
    if not field.has_numbers or "count" in match.settled:
        return
    if any(word.isdecimal() and word not in STATUS_CODES for word in _status_words(field)):
        raise field.error(
            f"seems to count units. If they ended at the row's time, give {column_option('failures')} and "
            f"any {column_option('suspensions')}; if it holds codes, give {cells.status_options()}"
        )
    for other in (x for x in _numeric_fields(match, "at_risk n") if _status_words(x) != {"1"}):
        raise field.error(
            f"may count some of the units in {other}. If it is the status of all of them, give "
            f"{other.naming('count')}; if each row is one unit, {column_option('count', 'none')}"
        )


def _choose_count(match: ColumnMatch) -> None:
    """Add to `match` the column, if any, that says how many like units a row stands for."""
    match.take("count", _numeric_fields(match, "count n"))
    if (field := match.get("count")) and not field.is_named:
        may_name = field.plain in ("n", "units") and field.texts[2:] and field.numbers_the_rows
        if may_name or "hz" in field.plain:
            raise field.error(
                f"may not be a number of units. If it is, give {field.naming('count')}; if each "
                f"row is one unit, {column_option('count', 'none')}"
            )


def _choose_type(match: ColumnMatch, sample: Sequence[Row]) -> None:
    """Add to `match` the column, if any, that names each unit's group or component type."""

    def names(field: HeaderField) -> list[str]:
        texts = field.texts or [text_at(row, field.place) for row in sample]
        return [x for x in texts if x and (x.isalpha() or not is_placeholder(x))]

    match.take("type", filter(names, match.unread("type product_type")))
    parts = match.unread("part product")  # names that never repeat may be those of single units
    match.take("type", (field for field in parts if len({*names(field)}) < len(names(field))))
