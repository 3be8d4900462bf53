"""Numbers and names as people type them: 12.0, 1,000, 1 000, 0,95, 95%, 400 €, 1200 h, 1200+."""

import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from itertools import filterfalse, islice
from typing import Any
from unicodedata import category, normalize

from npi_fast.core.arguments import as_count, as_target, is_number, show
from npi_fast.errors import Option
from npi_fast.files.sheets import Formatted, is_numeric, text_of, value_of

_OTHER_MARK = {".": ",", ",": "."}
# One mark with three digits after it may be a decimal mark, or may group thousands.
AMBIGUOUS_NUMBER = re.compile(r"\+?[1-9]\d{0,2}([.,])\d{3}")
_NUMERALS = {
    mark: re.compile(
        rf"(?P<whole>[+-]?(\d*|[1-9]\d{{0,2}}([ '’{other}]\d{{2,3}})*[ '’{other}]\d{{3}}))"
        rf"(\{mark}(?P<fraction>\d*))?(?P<exponent>[eE][+-]?\d{{1,9}})?",
        re.ASCII,
    )
    for mark, other in _OTHER_MARK.items()
}
_MARK_EVIDENCE = 5000  # distinct cells searched for a decimal mark; each takes some microseconds
CURRENCY = re.compile(r"[$€£¥₹]|\b(EUR|USD|GBP|CHF|JPY)\b|[.,][-–]$")
# Maps each spelling to the unit's name, which is the first word of its line.
TIME_UNITS = {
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
NUMBER = r"[+-]?[.,]?\d(?:[\d .,'’]*\d)?\.?(?:e[+-]?\d+)?"
_TIME_CELL = re.compile(rf"(>=?|≥)? ?({NUMBER}) ?(\+)? ?(?:([^\W\d]+)\.?)? ?(\+)?")
LONGEST_CELL = 98  # characters; a longer cell is neither a number nor a heading


def clean_text(text: str) -> str:
    """Text without outer spaces, invisible characters, or a spreadsheet's leading apostrophe or
    ="..." wrapper. Variant characters, such as full-width digits, become plain ones."""
    if not text.isascii():
        # A superscript (category No) stays as it is, or 10² would read as 102.
        visible = (c for c in text if category(c) != "Cf")
        text = "".join(c if category(c) == "No" else normalize("NFKC", c) for c in visible)
    text = text.replace("−", "-").strip()
    is_formula = text.startswith('="') and text.endswith('"')
    return text[2:-1].strip() if is_formula else text.removeprefix("'")


def fold_name(name: str) -> str:
    """A key under which names that differ only in case or spacing are equal."""
    return " ".join(clean_text(name).casefold().split())


def read_name(cell: Any) -> str | None:
    """The name in a cell, or None if it is blank. The text 007 stays, but the number 7.0 is 7."""
    if isinstance(cell, list):  # as Parquet can hold
        return "\n".join(filter(None, map(read_name, cell))) or None
    is_whole = type(cell) is float and cell.is_integer()
    return clean_text(text_of(int(cell) if is_whole else cell)) or None


def time_parts(cell: Any) -> tuple[str, bool, str | None] | None:
    """A time such as 1200+ h as (number, is marked as censored, unit); None for other cells."""
    text = clean_text(text_of(cell)).casefold()
    found = _TIME_CELL.fullmatch(text) if len(text) <= LONGEST_CELL else None
    if found is None or (found[4] and found[4] not in TIME_UNITS):
        return None
    return found[2], bool(found[1] or found[3] or found[5]), TIME_UNITS.get(found[4])


def number_in(cell: Any) -> str:
    """The text of a cell's number, without a unit of time or a censoring mark; "" if none."""
    if is_numeric(cell):
        return clean_text(text_of(value_of(cell)))
    parts = time_parts(cell)
    return parts[0] if parts else ""


def _parse_numeral(text: str, mark: str) -> Decimal | None:
    """The number that text gives with this decimal mark, or None. Thousands may be grouped."""
    found = _NUMERALS[mark].fullmatch(text)
    if not found or not re.search(r"\d", found["whole"] + (found["fraction"] or "")):
        return None
    whole = re.sub(r"[^\d+-]", "", found["whole"])
    return Decimal(f"{whole}.{found['fraction'] or ''}{found['exponent'] or ''}")


def marks_that_fit(text: str) -> set[str]:
    """The decimal marks, of point and comma, with which text reads as one number."""
    number = number_in(CURRENCY.sub("", clean_text(text))).rstrip("% ")
    return {mark for mark in _NUMERALS if _parse_numeral(number, mark) is not None}


def decimal_marks(cells: Iterable[str], counts: bool) -> set[str]:
    """The decimal marks (point, comma) that a column's cells use. Set `counts` for integers."""
    texts, marks = dict.fromkeys(map(str.strip, cells)), set[str]()
    has_plain = any(map(str.isdigit, texts))
    for text in islice(filterfalse(str.isdigit, texts), _MARK_EVIDENCE):
        if unclear := AMBIGUOUS_NUMBER.fullmatch(number_in(CURRENCY.sub("", text)).rstrip("% ")):
            # Beside 12 and 250, a count of 1.000 is a thousand: a fixed format would give 12.000.
            marks.update(_OTHER_MARK[unclear[1]] if counts and has_plain else ())
        elif len(fitting := marks_that_fit(text)) == 1:
            marks |= fitting
    return marks


def two_readings(text: str) -> tuple[str, str]:
    """The two meanings of an ambiguous number: 1,500 gives ("1500", "1.5")."""
    return re.sub("[.,]", "", text), f"{float(text.replace(',', '.')):g}"


def read_number(text: str, mark: str | None) -> Decimal:
    """The number in text, read with the file's decimal mark if that fits, or else the other.
    Where `mark` is None, an ambiguous number such as 1,500 is refused."""
    if mark is None and AMBIGUOUS_NUMBER.fullmatch(text):
        readings = " or ".join(two_readings(text))
        options = f"{Option('decimal', 'point')} or {Option('decimal', 'comma')}"
        raise ValueError(f"{show(text)} could mean {readings}; give {options}")
    for candidate in (mark or ".", _OTHER_MARK[mark or "."]):
        if (number := _parse_numeral(text, candidate)) is not None:
            return number
    raise ValueError(f"{show(text)} is not a number" if text else "the cell is empty")


def read_count(name: str, cell: Any, mark: str | None) -> int:
    """The count in a cell. `name` is for errors, and `mark` is the decimal mark, if known."""
    text = str(cell) if type(cell) in (str, int) else ""
    if len(text) < 16 and text.isdecimal() and text.isascii():
        return int(text)  # the usual cell, quickly
    text, value = clean_text(text_of(cell)), value_of(cell)
    if text.endswith("%") or (type(cell) is Formatted and cell.is_scaled):
        raise ValueError(f"{show(text)} is a share, not a count")
    return as_count(name, value if is_number(value) else read_number(text, mark))


def read_probability(cell: Any, in_percent: bool = False, name: str = "p") -> Fraction:
    """The exact probability in a cell such as 0.95, 0,95, 95% or 19/20.
    `in_percent` says that the column's heading or unit is per cent, and `name` is for errors."""
    text, value = clean_text(text_of(cell)), value_of(cell)
    if type(cell) is Formatted and cell.is_scaled:
        return as_target(value, name=name)
    if re.fullmatch(r"\d+ */ *\d+", text):
        return as_target(text.replace(" ", ""), name=name)
    if is_number(value):
        number = Decimal(str(value))
    else:
        digits = text.removesuffix("%").rstrip()
        # No probability has thousands, so any mark is the decimal one.
        number = read_number(digits, "," if "," in digits else ".")
    if not number.is_finite() or not (in_percent or text.endswith("%")):
        return as_target(number, name=name)
    if not text.endswith("%") and 0 < number <= 1:
        raise ValueError(f"{text} in a column of percentages is unclear; add the % sign")
    sign, figures, exponent = number.as_tuple()  # a division by 100 would round
    return as_target(Decimal((sign, figures, int(exponent) - 2)), name=name)
