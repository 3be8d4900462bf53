"""The columns of a sheet of lifetimes. Where two readings are possible, it asks.

The rows of a sheet of lifetimes that are no units: totals, means and units of time.

Columns that would not be read, but show that a sheet's lifetimes are not what they seem.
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
from npi_fast.errors import Option, naming
from npi_fast.files.reading.lifetimes import cells
from npi_fast.files.reading.lifetimes.cells import (
    CODES,
    DATED,
    ONLY_RIGHT,
    WORDS,
    both_options,
    status_word,
)
from npi_fast.files.reading.numerals import TIME_UNITS, number_in, read_name
from npi_fast.files.reading.sheets.columns import Column, Field, Match, count_column
from npi_fast.files.reading.sheets.headings import (
    ACCEPTED,
    LIFETIMES,
    OTHER_CENSORING,
    REJECTED,
    plain_heading,
    words_of,
)
from npi_fast.files.reading.sheets.row_checks import COMMENT, TOTAL, Aside, Screen
from npi_fast.files.reading.sheets.schema import Schema, aligned, with_subheadings
from npi_fast.files.sheets import (
    Row,
    Sheet,
    is_blank,
    is_numeric,
    is_placeholder,
    listed,
    text_at,
    text_of,
)

_STATISTICS = {"mtbf", "mttf", "stdev", "std dev", "standard deviation", "count"}
_SPREADS = {"std. dev.", "variance", "min", "minimum", "max", "maximum"}  # or names of groups


class LifetimeScreen(Screen):
    """Times have no sums to check a total by, but it has no status either."""

    def __init__(self, sheet: Sheet, sample: Sequence[Row], match: Match) -> None:
        super().__init__(sheet, sample, match)
        self._times = sorted(field.place for name, field in match.items() if name.endswith("time"))
        self._status = match["status"].place if "status" in match else None
        self._stems |= _STATISTICS if "type" in match else _STATISTICS | _SPREADS

    def is_units(self, row: Row) -> bool:
        words = {x for place in self._times for x in words_of(plain_heading(text_at(row, place)))}
        is_of_time = bool(words - {"in"}) and words - {"in"} <= TIME_UNITS.keys()
        has_status = self._status is not None and status_word(text_at(row, self._status)) in WORDS
        if has_status or any(map(number_in, row)):
            return False
        return is_of_time or (bool(words) and super().is_units(row))

    @cached_property
    def _uses(self) -> Counter[str]:
        """How often each text stands in the first rows."""
        return Counter(text_of(cell).casefold() for row in self._sample for cell in row)

    def _is_summary(self, row: Row, readable: bool) -> bool | None:
        """Whether it surely is one; None if nothing says so."""
        texts = ((i, text_of(x)) for i, x in enumerate(row) if text_of(x) and not number_in(x))
        place, label = next(((i, text.rstrip(": ").casefold()) for i, text in texts), (0, ""))
        status = None if self._status is None else status_word(text_at(row, self._status))
        if not self._is_suspect(label) or status in WORDS:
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
        return (names_a_group or label in self._stems) and place < self._times[0]

    def judge(
        self, number: int, row: Row, counts: Mapping[int, int], readable: bool
    ) -> tuple[Aside, bool] | None:
        if text_at(row, 0).startswith(COMMENT):
            return Aside.NOTE, True
        if (sure := self._is_summary(row, readable)) is not None:
            return Aside.TOTAL, sure
        found = super().judge(number, row, counts, readable)
        return None if found and found[0] is Aside.TOTAL and readable else found


MOST_VALUES = 1000  # that are watched in a column; one with more holds no statuses
STILL_WORKING = re.compile(
    r"(?=[a-z])"  # so that digits are passed over quickly
    r"(suspen|censor|surviv|withdr[ae]w|run.?out|\bstill\b|\brunning\b|in service|"
    r"\bno(t|t yet)? fail|n.t fail|unfailed|removed|test (ended|stopped))",
    re.IGNORECASE,
)
_OF_ENDINGS = re.compile(r"fail|cens|susp|surviv|status|event|ausf|remov|withdr|risk|reason|cause")
_OF_AN_END = re.compile(r"\b(end|stop|exit|right|upper|remov)|^([tx]?r|u|to|t1|tstop)$")
_OF_CENSORING = re.compile("left|right|interval|exact", re.IGNORECASE)
_OF_QUALITY = ACCEPTED - {"ok", "pass", "passed"}  # such as good, which may describe a failed unit
_UNSUPPORTED = {
    "entry": "gives ages at entry, so the data are left-truncated",
    "inspected": "gives the starts of intervals, so the data are interval-censored",
    "other_censoring": "is of left-censored, interval-censored or left-truncated data",
    "start": "gives starts, so the data are interval-censored or left-truncated",
}


def refuse_late_starts(field: Field, texts: Iterable[str], time: Field | None) -> None:
    """A column of such starts passes, and counts as read, if every one is 0."""
    # Beside a lifetime that the user names, a start is that of the unit's service.
    is_lifetime = time and time.is_named and not _OF_AN_END.search(time.plain.replace("_", " "))
    if field.term not in _UNSUPPORTED or (field.term == "start" and is_lifetime):
        return
    texts, yes = {*texts} - {""}, ("yes", "y", "true") * (field.term == "other_censoring")
    if any(number_in(x).strip("0.,") or status_word(x) in yes for x in texts):
        fix = f". If each unit was new at its start, name a column of ages with {naming('time')}"
        cause = f"{_UNSUPPORTED[field.term]}, and {ONLY_RIGHT}"
        raise field.refusal(cause + fix * (field.term == "start"))
    field.is_excused = all(map(number_in, texts))


def _refuse_other_censoring(field: Field, texts: Iterable[str]) -> None:
    """For a column other than the status. Alone, left and right may be the sides of a machine."""
    words = {status_word(x): x for x in islice(texts, MOST_VALUES) if _OF_CENSORING.search(x)}
    is_of_censoring = "cens" in field.plain or ("interval" in words and len(words) > 1)
    for word in words.keys() & OTHER_CENSORING.keys():
        if is_of_censoring or word not in ("left", "interval", "truncated"):
            kind = f"a unit is {OTHER_CENSORING[word]}, and {ONLY_RIGHT}"
            raise field.refusal(f"holds {show(words[word])}, so {kind}")


def _refuse_mixed_units(field: Field) -> None:
    words = [plain_heading(text).rstrip(".") for text in field.values if text]
    units = dict.fromkeys(TIME_UNITS[word] for word in words if word in TIME_UNITS)
    is_of_units = re.search("unit|einheit|uom", field.plain) and len(words) <= 2 * len(units)
    are_all = all(word in TIME_UNITS for word in words) and any(len(x) > 1 for x in words)
    if len(units) > 1 and (are_all or is_of_units):
        raise field.refusal(f"gives the times in several units, {listing(units)}; convert them")


def _could_be_status(field: Field) -> bool:
    words, has_blanks = {status_word(text) for text in field.values if text}, "" in field.values
    if not words or field.term in ("note", "date", "failure_date"):
        return False
    is_full_text = not has_blanks and not all(map(str.isdecimal, words))
    if _OF_ENDINGS.search(field.plain) and not (is_full_text and field.term in ("", "other_time")):
        return field.term not in ("time", "failure_time", "suspension_time")
    is_index = not field.heading and len(words) == len(field.sample)
    is_marked = has_blanks and words <= {"x", "*", "+"}
    is_coded = words <= CODES | {"f"} and not is_index and words != {"1"}
    has_words = any(WORDS.get(word) and len(word) > 1 for word in words - _OF_QUALITY)
    return field.term != "serial" and (is_coded or is_marked or has_words or {"f", "s"} <= words)


def refuse_unread(match: Match, groups: Iterable[str]) -> None:
    if "type" in match:
        _refuse_other_censoring(match["type"], groups)
    for field in match.free():
        _refuse_mixed_units(field)
        refuse_late_starts(field, field.values, match.get("time"))
        _refuse_other_censoring(field, field.values)
    for field in match.free() if "status" not in match.settled else ():
        if field.sign or _could_be_status(field):
            raise field.refusal(
                f"holds {listed([field.sign] if field.sign else field.values)}, so some units may "
                f"not have failed. Name a column with {naming('status')} or "
                f"{Option('modes', 'HEADER')}; or, if all failed, give {naming('status', 'none')}"
            )


# In each of these pairs, a row may leave one cell blank.
TWO_TIMES, TWO_COUNTS = ("failure_time", "suspension_time"), ("failures", "suspensions")
TIMES = ("time", *TWO_TIMES)

_TIMES, _STATUSES = " ".join(TIMES), "status censoring failed censored working"
_GROUPS, _SUSPENSIONS = "type product_type part product", "censored suspensions censoring lost"
# The terms of the columns that an option leaves out on purpose, by saying that there is none.
_DENIED = {"status": _STATUSES, "count": "count n at_risk", "type": _GROUPS}
_RIVALS = ((("time", "status", *TWO_COUNTS), TWO_TIMES), (("status", "count"), TWO_COUNTS))
_JUDGED_ROWS = 2000
_BLANK = re.compile("[-–—]?|nan")
_OF_ANY_CHECK = ACCEPTED | REJECTED | {"nok", "right", "exact"}  # so they do not show a status
_UNSEEN = " \t\r\n\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"


def _name(cell: Any, field: Field) -> str:
    name = read_name(cell) if cell == cell else None
    if name is None and field.column.quantity == "type":
        advice = f"{naming('type', 'none')} takes all as one, and {Option('modes', field.name)}"
        raise ValueError(f"the unit belongs to no group; {advice} as modes of failure")
    if name and isinstance(cell, str) and not cell.isascii():  # such as 98 ㎡, to be shown as typed
        return unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip(_UNSEEN).strip()
    return name or ""


def _words(field: Field) -> set[str]:
    return {*map(status_word, {*field.texts})}


def _may_hold_dates(field: Field) -> bool:
    """Failed on may name a test rig. One that starts empty may have its dates further down."""
    return not field.texts or any(map(DATED.fullmatch, _words(field)))


def _numeric(match: Match, terms: str) -> list[Field]:
    return [field for field in match.free(terms) if any(map(number_in, field.texts))]


class LifetimeSchema(Schema):
    vocabularies, screen, watched_values = (LIFETIMES,), LifetimeScreen, MOST_VALUES

    def __init__(self, chosen: Any, given: Mapping[str, bool], by: Any, modes: Any) -> None:
        """`given` says of the statuses that options name whether each means censored."""
        status, self._given = partial(cells.parse_status, given), given
        columns = (
            *(Column(name, cells.parse_time, cells.plain_times) for name in TIMES),
            Column("status", status, assumed="every unit was taken to have failed"),
            count_column("count", assumed="each row was taken as one unit"),
            Column("type", _name, is_label=True, assumed="all units were taken as one group"),
            Column("mode", _name, is_label=True, option="modes"),
            *map(count_column, TWO_COUNTS),
            count_column("at risk", option="none"),  # of a life table; it serves only as a check
        )
        super().__init__(columns, chosen, mode=modes)
        if by is not None and self.named.setdefault("type", by.strip()) != by.strip():
            raise ValueError(f"{Option('by')} and {naming('type', None)} differ; give one")
        for sides in _RIVALS:
            one, other = ([naming(x, None) for x in side if self.named.get(x)] for side in sides)
            if one and other:
                raise ValueError(f"give either {one[0]} or {other[0]}, not both")

    def prepare(self, sheet: Sheet, name: str) -> Sheet:
        """A lone column may have no header, and a life table's may take two rows."""
        header = (sheet := aligned(sheet, name)).header
        if len(header) != 1:
            return with_subheadings(sheet, name) if any(map(is_blank, header[1:])) else sheet
        # Parquet's null, and the "" that programs write, are missing values and not empty rows.
        missing = (None,) if sheet.arrays else [""] if sheet.dialect else None
        rows = (["null"] if row == missing else row for row in sheet.rows)
        if not number_in(header[0]) or any(self.named.values()):
            return sheet._replace(rows=rows)
        first = sheet.first_row - 1
        return sheet._replace(header=["time"], rows=chain[Row]([header], rows), first_row=first)

    def fit(self, match: Match) -> int:
        found, is_named = match.free(_TIMES), not match.keys().isdisjoint(TIMES)
        headings = [field.heading for field in match.fields if field.heading]
        is_known = match or sum(bool(field.term) for field in match.fields) > 2
        if not (is_named or found) or (not is_known and any(map(is_numeric, headings))):
            return 0  # as for a line such as Test hours, 5000
        if len(headings) == 1:
            return is_named or not (found[0].is_unsure and " " in headings[0])
        beside = match.free(f"{_STATUSES} {_GROUPS} failures suspensions count")
        return 1 + (len(match) + len(found) + len(beside) > 1)

    def choose(self, match: Match, sample: Sequence[Row]) -> None:
        cases = [row for row in sample[:_JUDGED_ROWS] if any(map(number_in, row))]
        for field in match.fields:
            field.sample = cases
        for field in match.free("serial"):  # a column Test may hold its results
            if (words := _words(field)) <= WORDS.keys() and any(word[1:] for word in words):
                field.term = ""
        for field in match.free():
            refuse_late_starts(field, field.texts, match.get("time"))
        if "time" not in match:
            _choose_times(match)
        if "time" in match and not (self._given or {"status", "count"} & match.keys()):
            _choose_life_table(match)
        if "time" in match and not {"status", *TWO_COUNTS} & {*match, *match.settled}:
            _choose_status(match, self._given)
        _choose_count(match)
        _choose_type(match, sample)
        _settle_suspension_times(match)
        if self._given and match.keys().isdisjoint(["status", "mode"]):
            what = f"has no such column as {both_options()} name values of"
            raise match.lack(what, f"Name the column with {naming('status')}")
        for pair in (pair for pair in (TWO_TIMES, TWO_COUNTS) if match.keys() >= {*pair}):
            for field in map(match.__getitem__, pair):
                field.column = replace(field.column, blank=_BLANK)
        if {"status", "failures", *TWO_TIMES} & match.keys():
            match.settled.add("status")
        if "status" not in match.settled or ("status" in match and not match["status"].texts):
            match.sign = STILL_WORKING
        # These are checked for repeats; but a column Unit may be that of the times.
        for field in match.free("serial"):
            field.is_excused = bool(_words(field) - TIME_UNITS.keys())
        denied = (terms for name, terms in _DENIED.items() if self.named.get(name) == "")
        for field in match.free(" ".join(denied)):
            field.is_excused = True
        lives = [x for x in match.free() if all(number_in(y).strip("0.,") for y in x.texts or "0")]
        if "time" in match.keys() - match.settled:
            match.offers[:0] = [field.naming("time") for field in lives if not field.is_excused][:1]
        match.offers += [Option("by", "HEADER"), Option("modes", "HEADER")]
        match.assumed = ["every unit was taken as watched from new"]


def _lack_of_times(match: Match) -> ValueError:
    advice = f"Name the column with {naming('time')}"
    if match.free("date failure_date start"):
        advice += ". Dates are not read: add a column of each unit's time in service"
    elif match.free("failures") and match.free(_SUSPENSIONS):
        advice += f"; or two lists of times with {naming(TWO_TIMES[0])} and {naming(TWO_TIMES[1])}"
    elif any(is_numeric(field.heading) for field in match.fields):
        advice = "Add a header, such as time,status"
    elif sum(field.has_numbers for field in match.free() if not field.term) > 1:
        advice += ". For several types, give one column of times and one of types"
    return match.lack("needs a column named time, hours, cycles or the like", advice)


def _choose_times(match: Match) -> None:
    is_apart = all(map(match.free, TWO_TIMES)) and not _numeric(match, "time")
    if match.keys() & TWO_TIMES or (is_apart and "status" not in match):
        for quantity in TWO_TIMES:
            match.take(quantity, match.free(quantity))
        return
    is_lone = len(match.fields) == 1
    unknown = [field for field in match.free() if is_lone and not field.term]
    if not (found := _numeric(match, _TIMES) or match.free(_TIMES) or unknown):
        raise _lack_of_times(match)
    if len(found) == 1 and re.search("inspect|read.?out|found", found[0].plain):
        raise found[0].refusal(
            f"seems to say when failures were found. Such data are interval-censored, and "
            f"{cells.ONLY_RIGHT}. If it says when they occurred, give {found[0].naming('time')}"
        )
    match.take("time", found, found[0].is_unsure and not is_lone)


def _settle_suspension_times(match: Match) -> None:
    """A column of times may say by its heading that no unit failed."""
    if (field := match.get("time")) and not field.is_named and field.term == "suspension_time":
        if match.keys() - {"time", "count", "type"} or match.free("failures failed"):
            raise field.refusal(
                "seems to hold suspensions only. If it has the times of all units, give "
                f"{field.naming('time')}; or else {naming('failure_time')}"
            )
        match.take("suspension_time", [match.pop("time")])


def _choose_life_table(match: Match) -> None:
    def counting(terms: str) -> list[Field]:
        sure = (field for field in match.free(terms) if not field.is_unsure)
        return [field for field in sure if any(map(number_in, field.texts or "0"))]

    failures, suspensions = counting("failures failed"), counting(_SUSPENSIONS)
    if not ((is_named := match.keys() & TWO_COUNTS) or (failures and suspensions)):
        return
    match.take("suspensions", suspensions)
    if not match.take("failures", failures):
        raise ValueError(f"{naming('suspensions')} needs {naming('failures')} too")
    if not is_named and failures[0].term == "failed":
        _check_flags(match["time"], failures[0], suspensions[0])
    if "count" not in match.settled:
        for field in _numeric(match, "count"):
            raise field.refusal(
                f"counts units, and so do the failures. Give {naming('status')} if it says how many "
                f"units a row stands for, or {naming('count', 'none')} to leave it out"
            )
        match.take("at risk", _numeric(match, "at_risk n")[:1])
    match.settled.add("count")


def _check_flags(time: Field, *flags: Field) -> None:
    """Two columns of 0 and 1 may be flags, and then exactly one is set in each row."""
    rows = [row for row in time.sample if number_in(text_at(row, time.place))]
    one, other = ([status_word(text_at(x, y.place)) or "0" for x in rows] for y in flags)
    if {*one, *other} <= {"0", "1"} and any(map(str.__eq__, one, other)):
        raise flags[0].refusal(
            f"and the column {flags[1]} do not say the same of every row. Choose one with "
            f"{naming('status')}; or, if they count units, give {flags[0].naming('failures')}"
        )


def _choose_status(match: Match, given: Mapping[str, bool]) -> None:
    """By its heading and its values; or else by its words alone, its heading alone, or its dates."""
    known, headed = WORDS.keys() | CODES | given.keys(), match.free(_STATUSES)
    sure = [field for field in headed if not field.is_unsure]
    fitting = [field for field in sure if _words(field) & known - _OF_ANY_CHECK]
    fitting = fitting or [field for field in headed if _words(field) & known]
    if not fitting and _choose_status_by_its_words(match, given):
        return
    if match.take("status", fitting or sure):
        if match["status"].term not in ("status", "censoring") and not given:
            _check_not_a_count(match, match["status"])
        return
    for field in _numeric(match, "failures suspensions"):
        raise field.refusal(
            "could count the units that ended at each time, or be a status, or be a total over "
            f"that time, which gives no lifetimes. Give {naming('failures')} and any "
            f"{naming('suspensions')} for the first, or {naming('status')}"
        )
    is_marked = any(sign in text for text in match["time"].texts for sign in "+>≥")
    if not (is_marked or match["time"].term in TWO_TIMES or "mode" in match):
        match.take("status", [*filter(_may_hold_dates, match.free("failure_date"))][:1])


def _choose_status_by_its_words(match: Match, given: Mapping[str, bool]) -> bool:
    telling = (WORDS.keys() - _OF_ANY_CHECK) | (given.keys() - CODES)
    others = {x: _words(x) for x in match.free() if x.term not in ("serial", "note")}
    found = {x: y for x, y in others.items() if y & telling and y <= telling | REJECTED}
    for field, words in [*found.items()][:1] if not given else ():
        if max(map(len, words)) == 1 and (field.term in _GROUPS.split() or len(words) == 1):
            raise field.refusal(
                f"holds {listed(dict.fromkeys(field.texts))}, which may be statuses or names. Give "
                f"{field.naming('status')}; or, if every unit failed, {naming('status', 'none')}"
            )
    return match.take("status", found, is_unsure=True)


def _check_not_a_count(match: Match, field: Field) -> None:
    """Under Failed, 1 may be one of the ten that were tested."""
    if not field.has_numbers or "count" in match.settled:
        return
    if any(word.isdecimal() and word not in CODES for word in _words(field)):
        raise field.refusal(
            f"seems to count units. If they ended at the row's time, give {naming('failures')} and "
            f"any {naming('suspensions')}; if it holds codes, give {both_options()}"
        )
    for other in (x for x in _numeric(match, "at_risk n") if _words(x) != {"1"}):
        raise field.refusal(
            f"may count some of the units in {other}. If it is the status of all of them, give "
            f"{other.naming('count')}; if each row is one unit, {naming('count', 'none')}"
        )


def _choose_count(match: Match) -> None:
    if match.take("count", _numeric(match, "count n")) and not (field := match["count"]).is_named:
        may_name = field.plain in ("n", "units") and field.texts[2:] and field.numbers_the_rows
        if may_name or "hz" in field.plain:
            raise field.refusal(
                f"may not be a number of units. If it is, give {field.naming('count')}; if each row "
                f"is one unit, {naming('count', 'none')}"
            )


def _choose_type(match: Match, sample: Sequence[Row]) -> None:
    def names(field: Field) -> list[str]:
        texts = field.texts or [text_at(row, field.place) for row in sample]
        return [x for x in texts if x and (x.isalpha() or not is_placeholder(x))]

    match.take("type", filter(names, match.free("type product_type")))
    # Names that never repeat may be those of single units.
    match.take("type", (x for x in match.free("part product") if len({*names(x)}) < len(names(x))))
