"""The columns of a sheet of lifetimes. Where two readings are possible, it asks."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

from npi_fast.advice import Option, naming
from npi_fast.files.cells import Row, is_blank, is_numeric, is_placeholder, listed, text_at
from npi_fast.files.reading.lifetimes import refusals, statuses, times
from npi_fast.files.reading.lifetimes.asides import LifetimeScreen
from npi_fast.files.reading.lifetimes.statuses import CODES, DATED, WORDS, both_options, status_word
from npi_fast.files.reading.numerals import TIME_UNITS, number_in, read_name
from npi_fast.files.reading.sheets.columns import Column, Field, Match
from npi_fast.files.reading.sheets.counts import count_column
from npi_fast.files.reading.sheets.schema import Schema, aligned, with_subheadings
from npi_fast.files.reading.sheets.vocabulary import ACCEPTED, LIFETIMES, REJECTED
from npi_fast.files.sheets import Sheet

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
    vocabularies, screen, watched_values = (LIFETIMES,), LifetimeScreen, refusals.MOST_VALUES

    def __init__(self, chosen: Any, given: Mapping[str, bool], by: Any, modes: Any) -> None:
        """`given` says of the statuses that options name whether each means censored."""
        status, self._given = partial(statuses.parse_status, given), given
        columns = (
            *(Column(name, times.parse_time, times.plain_times) for name in TIMES),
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
            refusals.refuse_late_starts(field, field.texts, match.get("time"))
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
            match.sign = refusals.STILL_WORKING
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
            f"{times.ONLY_RIGHT}. If it says when they occurred, give {found[0].naming('time')}"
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
