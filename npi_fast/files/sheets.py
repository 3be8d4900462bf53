"""A sheet and its cells, as the readers and writers of CSV, xlsx and Parquet all see them.

A cell is text, a plain value such as a number or a date, or a `Formatted` value from a workbook.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Any, NamedTuple

from npi_fast.core.arguments import is_number, show

Row = Sequence[Any]
Score = Callable[[Row], int]  # how well a row would do as the header
HEADER_SCORE = 1000  # the least score of a row that would do
BEST_SCORE = HEADER_SCORE + 2
TITLE_ROWS = 50  # how far down a header may be
PROBABILITY_COLUMN = "Probability"  # of a survival signature

_NUMERIC = re.compile(r"""\s*(="|')?[+\-−]?[.,]?\d[\d\s.,'’]*([eE][+-]?\d+|/\s*\d+)?\s*%?"?\s*""")
# A number format's pieces: quoted or escaped text, padding, a colour or locale, digits, the rest.
_FORMAT_PIECE = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[(?:\$([^\]-]*))?[^\]]*\]|([0#?.,]+)|(.)', re.S)
PLACEHOLDER = re.compile(
    r"[-–—?x.]+|n\W?[ad]\W?|k\W? ?a\W?|nan|null|none|tb[acd]|todo|open|pending|unknown|missing|"
    r"skip(ped)?|aborted|in ?progress|not ?(yet ?)?(tested|run|known|available)( yet)?|"
    r"#[a-z/0]+[!?]|#n/a",
    re.IGNORECASE,
)
_MOST_LISTED = 12  # cells in one message
# What stands for a workbook's cell whose number cannot be had, as in #UNCOMPUTED(D2).
UNCOMPUTED, OVERFLOW = "#UNCOMPUTED", "#OVERFLOW"
_WHY_LOST = {
    UNCOMPUTED: "formulas with no saved value, such as {}, cannot be read; open the file in a "
    "spreadsheet, recalculate it and save it",
    OVERFLOW: "{} is too large for a duration; format it as a number",
}
LOST_NUMBER = re.compile(rf"({UNCOMPUTED}|{OVERFLOW})\((\w*)\)")


@dataclass(frozen=True, slots=True)
class Formatted:
    """A workbook's value with its number format, such as 0.044 and 0.0%."""

    value: Any
    code: str

    def _section(self) -> tuple[list[re.Match[str]], str]:
        """The pieces of the number format's section that applies, and a sign to put first.
        A format has up to three sections: for positive numbers, negative numbers, and zero."""
        sections: list[list[re.Match[str]]] = [[]]
        for piece in _FORMAT_PIECE.finditer(self.code):
            if piece[5] == ";":
                sections.append([])
            else:
                sections[-1].append(piece)
        wanted = 0 if not is_number(self.value) or self.value > 0 else 1 if self.value else 2
        if wanted < len(sections):
            return sections[wanted], ""
        return sections[0], "-" if self.value else ""

    @property
    def is_scaled(self) -> bool:
        """Whether the format shows 100 times the value, rather than just a % sign after it."""
        return "%" in self.code and any(piece[5] == "%" for piece in self._section()[0])

    def display_text(self, mark: str = ".") -> str:
        """The value as a spreadsheet shows it; unformatted for a date or an intricate format."""
        plain = display_text(self.value, mark)
        pieces, sign = self._section()
        masks = [piece[4] for piece in pieces if piece[4]]
        simple = not any(piece[5] and (piece[5].isalpha() or piece[5] in "/@") for piece in pieces)
        if not (is_number(self.value) and simple and masks) or masks[-1].endswith(","):
            return plain
        number = Decimal(repr(abs(self.value))).scaleb(2 * self.is_scaled)
        if len(masks) == 1:
            digits = [_apply_mask(number, masks[0], mark)]
        elif set("".join(masks)) == {"0"} and type(self.value) is int:  # such as 000-00
            rest, digits = f"{number:f}".zfill(len("".join(masks))), []
            for mask in masks[:0:-1]:
                rest, digits = rest[: -len(mask)], [rest[-len(mask) :], *digits]
            digits.insert(0, rest)
        else:
            return plain
        parts = (digits.pop(0) if x[4] else x[1] or x[2] or x[3] or x[5] or "" for x in pieces)
        return sign + "".join(parts).strip()

    __str__ = display_text


def _apply_mask(number: Decimal, mask: str, mark: str) -> str:
    """A number's digits under a mask such as #,##0.00, with `mark` as the decimal mark."""
    # Thousands are not grouped, since a reader could take their mark for the decimal one.
    before, _, after = mask.replace(",", "").partition(".")
    exactly = Context(prec=400 + len(after), rounding=ROUND_HALF_UP)  # a double is below 1e309
    rounded = number.quantize(Decimal(1).scaleb(-len(after)), context=exactly)
    whole, _, fraction = f"{rounded:f}".partition(".")
    fraction = fraction.rstrip("0").ljust(after.count("0"), "0")
    return whole.zfill(before.count("0")) + (mark + fraction if fraction else "")


def value_of(cell: Any) -> Any:
    return cell.value if type(cell) is Formatted else cell


def text_of(cell: Any) -> str:
    return "" if cell is None else str(cell).strip()


def as_texts(values: Any) -> list[str]:
    """An option's values as a list of texts, whether it was given one value, several, or None."""
    is_one = isinstance(values, str) or not isinstance(values, Iterable)
    return [] if values is None else [*map(str, [values] if is_one else values)]


def text_at(row: Row, place: int) -> str:
    return text_of(row[place]) if place < len(row) else ""


def display_text(cell: Any, mark: str) -> str:
    """A cell as a spreadsheet shows it, with `mark` as a number's decimal mark."""
    if type(cell) is Formatted:
        return cell.display_text(mark)
    text = "" if cell is None else str(cell)
    return text.replace(".", mark) if isinstance(cell, float | Decimal) else text


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def is_numeric(cell: Any) -> bool:
    """Whether a cell looks like a number in any notation, such as 1,000 or 95% or 2/3."""
    if isinstance(cell, str):
        return len(cell) < 99 and bool(_NUMERIC.fullmatch(cell) or LOST_NUMBER.fullmatch(cell))
    return is_number(value_of(cell))


def why_lost(cell: Any) -> str | None:
    """The error message for a formula with no saved value, or an overflowed cell; else None."""
    lost = LOST_NUMBER.fullmatch(cell) if type(cell) is str and cell[:1] == "#" else None
    return _WHY_LOST[lost[1]].format(lost[2]) if lost else None


def is_placeholder(text: str) -> bool:
    """Whether text stands for a missing value, as n/a and TBD do."""
    return PLACEHOLDER.fullmatch(text) is not None


def list_cells(cells: Iterable[Any]) -> str:
    """The first few cells that are not blank, quoted for a message."""
    texts = [show(text) for text in map(text_of, cells) if text]
    more = len(texts) - _MOST_LISTED
    return ", ".join(texts[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


@contextmanager
def reporting_damage(name: str, kind: str, *errors: type[Exception]) -> Iterator[None]:
    """Report any of a library's `errors` as damage to a file of some `kind`, such as "workbook"."""
    try:
        yield
    except errors as error:
        raise ValueError(f"{name} is not a {kind} that can be read: {error}") from None


class Dialect(NamedTuple):
    delimiter: str = ","
    mark: str = "."
    encoding: str = "utf-8"
    line_end: str = "\n"
    opening: str = ""  # Excel's line sep=;


class Sheet(NamedTuple):
    """An open sheet of any file format: its header, and an iterator over the rows below that."""

    header: Row
    rows: Iterator[Row]
    first_row: int  # the number that a spreadsheet shows for the first of `rows`
    share_read: Callable[[int], float]  # of the file, once the row of that number has come
    above: Sequence[Row] = ()  # the rows above the header
    dialect: Dialect | None = None  # of text; its decimal mark is not known yet
    lines: Sequence[str] = ()  # of text: the header's, and some after it
    merged_down: Collection[int] = ()  # columns in which one value may fill several rows
    hidden: Sequence[int] = ()  # the numbers of a workbook's hidden rows
    totals_row: int = 0  # the number of the row that a workbook marks as such
    arrays: Callable[[Sequence[int]], list[Any]] | None = None  # Parquet's columns, by row numbers
