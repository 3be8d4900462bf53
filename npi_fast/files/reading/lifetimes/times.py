"""A time as people type it: 1200, 1 200,5, 1200 h, or 1200+ for a unit that still worked."""

import math
import re
from collections.abc import Sequence
from datetime import date, time, timedelta
from typing import Any, NamedTuple

from npi_fast.domain import is_number, show
from npi_fast.files.cells import Formatted, is_numeric, is_placeholder, text_of, value_of
from npi_fast.files.reading.numerals import cleaned, read_number

ONLY_RIGHT = "only right-censored data can be used"

# By each spelling, the first of its line.
UNITS = {
    spelling: line.split()[0]
    for line in (
        "hours hour h hr hrs std stunden heures horas",
        "minutes minute min mins minuten",
        "seconds second s sec secs sekunden",
        "milliseconds ms",
        "days day d tage jours dias",
        "weeks week wk wks wochen",
        "months month mo monate mois meses",
        "years year y yr yrs jahre ans",
        "cycles cycle cyc zyklen lastwechsel ciclos",
        "kilocycles kcycles",
        "km kilometres kilometers kilometer",
        "miles mile mi",
        "revolutions revs rev",
        "operations ops actuations",
    )
    for spelling in line.split()
}

# By the file's decimal mark: a time that needs no thought, and lines of such.
_PLAIN = {
    mark: re.compile(rf"\d{{1,30}}(?:\{mark}\d{{1,30}})?" if mark else r"\d{1,30}", re.ASCII)
    for mark in (".", ",", None)
}
_PLAIN_LINES = {mark: re.compile(rf"(?:{x.pattern}\n)*+", re.ASCII) for mark, x in _PLAIN.items()}
_NUMBER = r"[+-]?[.,]?\d(?:[\d .,'’]*\d)?\.?(?:e[+-]?\d+)?"
_MARKED = re.compile(rf"(>=?|≥)? ?({_NUMBER}) ?(\+)? ?(?:([^\W\d]+)\.?)? ?(\+)?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])(\d\d?|{_MONTH})\1(\d{{4}}|\d\d?)(?!\d)|[\d. ]*{_MONTH}\.? \d"
)
_INTERVAL = re.compile(
    rf"{_NUMBER} ?(-|–|—|\.\.+|to|bis) ?{_NUMBER} ?\w*|[(\[]{_NUMBER} ?[,;] ?\S+[)\]]"
)
_CLOCK = re.compile(r"(\d+ days?,? )?\d+:\d\d")
_LONGEST = 98


class Marked(NamedTuple):
    """A time whose cell says more than its number."""

    time: float
    is_censored: bool
    unit: str | None


def _parts(text: str) -> tuple[str, bool, str | None] | None:
    """Its number, whether it is marked as censored, and its unit."""
    found = _MARKED.fullmatch(text) if len(text) <= _LONGEST else None
    if found is None or (found[4] and found[4] not in UNITS):
        return None
    return found[2], bool(found[1] or found[3] or found[5]), UNITS.get(found[4])


def _plain_text(cell: Any) -> str:
    return cleaned(text_of(cell)).casefold()


def number_in(cell: Any) -> str:
    """Without its marks; or nothing, if the cell does not look like a time."""
    if is_numeric(cell):
        return _plain_text(value_of(cell))
    parts = _parts(_plain_text(cell))
    return parts[0] if parts else ""


def _flaw(cell: Any) -> str | None:
    """For the usual things that are not one number."""
    text, value, shown = _plain_text(cell)[:_LONGEST], value_of(cell), show(text_of(cell))
    if not text:
        return "the time is missing"
    if is_placeholder(text):
        return f"the time is missing: {shown} is not a number"
    if text.lstrip("+-") in ("inf", "infinity", "∞"):
        return "a time must be finite; for a unit that has not failed, give its age, as suspended"
    if isinstance(value, date) or _DATE.match(text):
        return f"{shown} is a date; give each unit's time in service, as a number such as its days"
    if isinstance(value, time | timedelta) or _CLOCK.match(text):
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


def plain_times(cells: Sequence[Any], mark: str | None) -> list[float] | None:
    """The usual column of times, quickly."""
    kinds = {*map(type, cells)}
    if kinds == {str}:
        text = "\n".join([*cells, ""])
        if text.count("\n") == len(cells) and _PLAIN_LINES[mark].fullmatch(text):
            return [*map(float, text.replace(",", ".").split())]
    elif kinds <= {int, float} and all(0 < cell < math.inf for cell in cells):
        return [*map(float, cells)]
    return None


def read_time(cell: Any, mark: str | None) -> float | Marked:
    """`mark` is the file's decimal mark, where that is known."""
    if type(cell) is str and _PLAIN[mark].fullmatch(cell):
        return float(cell.replace(",", "."))  # the usual cell, quickly
    if type(cell) is str and cell.endswith("+") and _PLAIN[mark].fullmatch(cell[:-1]):
        return Marked(float(cell[:-1].replace(",", ".")), True, None)
    if type(cell) in (int, float) and 0 < cell < math.inf:
        return float(cell)
    if flaw := _flaw(cell):
        raise ValueError(flaw)
    text, value = _plain_text(cell), value_of(cell)
    # A workbook's number format can show a mark or a unit too.
    parts = _parts(text) if type(cell) in (str, Formatted) else None
    number, is_censored, unit = parts or (cleaned(text_of(cell)), False, None)
    found = checked_time(value if is_number(value) else read_number(number, mark))
    return Marked(found, is_censored, unit) if is_censored or unit else found
