"""Columns that would not be read, but show that a sheet's lifetimes are not what they seem."""

import re
from collections.abc import Iterable
from itertools import islice

from npi_fast.advice import Option, naming
from npi_fast.domain import listing, show
from npi_fast.files.cells import listed
from npi_fast.files.reading.lifetimes.statuses import CODES, WORDS, status_word
from npi_fast.files.reading.lifetimes.times import ONLY_RIGHT
from npi_fast.files.reading.numerals import TIME_UNITS, number_in
from npi_fast.files.reading.sheets.columns import Field, Match
from npi_fast.files.reading.sheets.headings import plain_heading
from npi_fast.files.reading.sheets.vocabulary import ACCEPTED, OTHER_CENSORING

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
