"""Times as people type them: 1200, 1 200,5, 1200 h, or 1200+ for a unit that still worked."""

import math
import re
from collections.abc import Sequence
from datetime import date, time, timedelta
from typing import Any, NamedTuple

from npi_fast.domain import is_number, show
from npi_fast.files.cells import Formatted, is_numeric, is_placeholder, text_of, value_of
from npi_fast.files.reading.numerals import LONGEST_CELL, NUMBER, cleaned, read_number, time_parts
from npi_fast.files.reading.sheets.columns import Field
from npi_fast.files.reading.sheets.findings import Findings, Rows
from npi_fast.files.reading.sheets.headings import time_unit_of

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
