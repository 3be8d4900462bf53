"""Counts and targets as people type them: 12.0, 1,000, 1 000, 0,95, 95%."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any

from npi_fast.domain import as_count, as_target, is_number, show
from npi_fast.files.cells import Formatted, text_of, value_of

MARKS = {None: None, "point": ".", "comma": ","}  # by the value of --decimal
_OTHER_MARK = {".": ",", ",": "."}
# One mark with three digits after it may be a decimal mark, or may group thousands.
TWO_READINGS = re.compile(r"\+?[1-9]\d{0,2}([.,])\d{3}")
_NUMERALS = {
    mark: re.compile(
        rf"(?P<whole>[+-]?(\d*|[1-9]\d{{0,2}}([ '’{other}]\d{{2,3}})*[ '’{other}]\d{{3}}))"
        rf"(\{mark}(?P<fraction>\d*))?(?P<exponent>[eE][+-]?\d{{1,9}})?",
        re.ASCII,
    )
    for mark, other in _OTHER_MARK.items()
}


def cleaned(text: str) -> str:
    """Without outer spaces, invisible characters, wide forms, or a spreadsheet's marks of text."""
    if not text.isascii():
        # A superscript stays as it is, or 10² would read as 102.
        kinds = ((c, unicodedata.category(c)) for c in text)
        text = "".join(
            c if kind == "No" else unicodedata.normalize("NFKC", c)
            for c, kind in kinds
            if kind != "Cf"
        )
    text = text.replace("−", "-").strip()
    return (
        text[2:-1].strip()
        if text.startswith('="') and text.endswith('"')
        else text.removeprefix("'")
    )


def read_name(cell: Any) -> str | None:
    """Text stays as it is, such as 007; but a number stored as 7.0 is the name 7."""
    if isinstance(cell, list):  # as Parquet can hold
        return "\n".join(filter(None, map(read_name, cell))) or None
    return (
        cleaned(text_of(int(cell) if type(cell) is float and cell.is_integer() else cell)) or None
    )


def _read(text: str, mark: str) -> Decimal | None:
    found = _NUMERALS[mark].fullmatch(text)
    if not found or not re.search(r"\d", found["whole"] + (found["fraction"] or "")):
        return None
    whole = re.sub(r"[^\d+-]", "", found["whole"])
    return Decimal(f"{whole}.{found['fraction'] or ''}{found['exponent'] or ''}")


def _marks_that_fit(text: str) -> set[str]:
    return {mark for mark in _NUMERALS if _read(text, mark) is not None}


def decimal_marks(cells: Iterable[str], counts: bool) -> set[str]:
    """The decimal marks that a column gives evidence of."""
    marks, grouping, has_plain = set(), set(), False
    for text in (cleaned(cell).rstrip("% ") for cell in set(cells)):
        has_plain |= text.isdigit()
        if unclear := TWO_READINGS.fullmatch(text):
            grouping.add(unclear[1])
        elif len(fitting := _marks_that_fit(text)) == 1:
            marks |= fitting
    # Beside 12 and 250, a count of 1.000 is a thousand: a fixed format would have given 12.000.
    return marks | {_OTHER_MARK[mark] for mark in grouping if counts and has_plain}


def two_readings(text: str) -> tuple[str, str]:
    """Of text that matches TWO_READINGS: with its mark grouping thousands, and as a decimal."""
    return re.sub("[.,]", "", text), f"{float(text.replace(',', '.')):g}"


def read_number(text: str, mark: str | None) -> Decimal:
    if mark is None and TWO_READINGS.fullmatch(text):
        readings = " or ".join(two_readings(text))
        raise ValueError(
            f"{show(text)} could mean {readings}; give --decimal point or --decimal comma"
        )
    for candidate in (mark or ".", _OTHER_MARK[mark or "."]):
        if (number := _read(text, candidate)) is not None:
            return number
    raise ValueError(f"{show(text)} is not a number" if text else "the cell is empty")


def _text_of(cell: Any) -> str:
    return "" if cell is None else cleaned(str(cell))


def read_count(name: str, cell: Any, mark: str | None) -> int:
    """`mark` is the file's decimal mark, where that is known."""
    if (
        type(cell) in (str, int)
        and len(text := str(cell)) < 16
        and text.isdecimal()
        and text.isascii()
    ):
        return int(text)  # the usual cell, quickly
    text, value = _text_of(cell), value_of(cell)
    if text.endswith("%") or (type(cell) is Formatted and cell.is_scaled):
        raise ValueError(f"{show(text)} is a share, not a count")
    return as_count(name, value if is_number(value) else read_number(text, mark))


def _hundredth(number: Decimal) -> Decimal:
    sign, figures, exponent = number.as_tuple()
    return Decimal((sign, figures, int(exponent) - 2))


def read_target(cell: Any, in_percent: bool = False) -> Fraction:
    """`in_percent` says that the column's heading, or its unit, is per cent."""
    text, value = _text_of(cell), value_of(cell)
    if type(cell) is Formatted and cell.is_scaled:
        return as_target(value)
    if re.fullmatch(r"\d+ */ *\d+", text):
        return as_target(text.replace(" ", ""))
    if is_number(value):
        number = Decimal(str(value))
    else:
        digits = text.removesuffix("%").rstrip()
        # No probability has thousands, so any mark is the decimal one.
        number = read_number(digits, "," if "," in digits else ".")
    if not number.is_finite() or not (in_percent or text.endswith("%")):
        return as_target(number)
    if not text.endswith("%") and 0 < number <= 1:
        raise ValueError(f"{text} in a column of percentages is unclear; add the % sign")
    return as_target(_hundredth(number))
