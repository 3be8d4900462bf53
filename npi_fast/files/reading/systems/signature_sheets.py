"""Finding the columns of a survival signature in a sheet, or in text as R prints it."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import islice, pairwise
from typing import NamedTuple

from npi_fast.domain import show
from npi_fast.errors import TooLargeError, warn
from npi_fast.files.cells import Row, is_blank, is_numeric, listed, text_of
from npi_fast.files.reading.rows.asides import COMMENT
from npi_fast.files.reading.rows.headings import plain_heading, words_of
from npi_fast.files.sheets import FITS, FITS_BEST, PROBABILITY_COLUMN, TITLE_ROWS, Sheet
from npi_fast.systems.polynomials import MOST_ENTRIES

_OTHER_NAMES = re.compile(r"prob|phi|φ|(survival)?signature|probability(percent|ofworking)?")
_ROW_NAMES = ("", "Unnamed: 0", "...1")  # as R, pandas and readr head that column
_REMARKS = re.compile(r"note|remark|comment|descr|bemerk")
_GUARDED = re.compile(r"'(?= *[=+\-@])")  # what `write_csv` puts before a name such as =A


class Layout(NamedTuple):
    sheet: Sheet
    types: dict[int, str]  # by column
    probability: int


def _scores(row: Row) -> list[int]:
    def score(cell: object) -> int:
        if text_of(cell).casefold() == PROBABILITY_COLUMN.casefold():
            return FITS_BEST
        return FITS * bool(_OTHER_NAMES.fullmatch("".join(words_of(plain_heading(cell)))))

    return [*map(score, row)]


def header_score(row: Row) -> int:
    return max(_scores(row)) if sum(not is_blank(cell) for cell in row) > 1 else 0


def _trimmed(row: Row) -> Row:
    while row and is_blank(row[-1]):
        row = row[:-1]
    return row


def _printed_names(words: Row, lines: Sequence[str], count: int, name: str) -> list[str]:
    """Among spaces, a name such as Type 1 has fallen apart. R aligns its end with its values'."""
    header, *below = (line for line in lines if line.strip())
    ends = [match.end() for line in below[:1] for match in re.finditer(r"\S+", line)]
    ends = [0, *ends][-count - 1 :]
    if set(ends[1:]) <= {match.end() for match in re.finditer(r"\S+", header)}:
        aligned = [header[start:end].strip() for start, end in pairwise([0, *ends[1:]])]
        if " ".join(aligned).split() == list(words):
            return aligned
    joined = re.findall(r"\S+(?: (?:\d+|[A-Z])(?= ))?", " ".join(words))
    if len(joined) != count:
        raise ValueError(
            f"{name}: the header {show(' '.join(words))} has {len(words)} words for {count} "
            "columns; put names with spaces in quotation marks, or save it with write.csv"
        )
    return joined


def _without_console_marks(sheet: Sheet, rows: list[Row]) -> tuple[Sheet, list[Row]]:
    """knitr and reprex start each line with a mark; data.table and matrices adorn row names."""
    if (mark := sheet.header[0]) in ("##", "#>"):
        lines = [line.replace(mark, "  ", 1) for line in sheet.lines]
        sheet = sheet._replace(header=sheet.header[1:], lines=lines)
        rows = [row[1:] if row[:1] == [mark] else row for row in rows]

    def plain(row: Row) -> Row:
        if row and re.fullmatch(r"\d+:|\[\d+,\]", row[0]):
            return [row[0].strip("[,]:"), *row[1:]]
        return [COMMENT + " ".join(row)] if row and row[0][:1] in ("[", "<", ">") else row

    lines = [line for line in sheet.lines if not line.lstrip().startswith("<")]
    return sheet._replace(lines=lines), [*map(plain, rows)]


def _header(sheet: Sheet, cases: Sequence[Row], name: str) -> list[str]:
    """With an empty heading for a column of row names, to which R gives none."""
    header = [text_of(cell).lstrip("\ufeff") for cell in _trimmed(sheet.header)]
    width = Counter(map(len, cases)).most_common(1)[0][0]
    firsts = [text_of(row[0]) for row in cases]
    numbered = all(map(str.isdigit, firsts)) and len(set(firsts)) == len(firsts)
    if sheet.dialect and sheet.dialect.delimiter == " ":
        # A type's counts do not all differ, unless the other types have no components.
        numbered &= any(cell != "0" for row in cases for cell in row[1 : width - 1])
        if len(header) > width - numbered and not all(map(_REMARKS.match, header[width:] or "-")):
            header = _printed_names(header, sheet.lines, width - numbered, name)
    if numbered and max(map(len, cases)) == len(header) + 1 and width >= len(header):
        return ["", *header] if width > len(header) or "0" not in firsts else header
    if firsts == [str(i + 1) for i in range(len(cases))] and len(header) > 2:
        return ["", *header[1:]]  # a type's counts would start at 0
    return header


def _remarks(header: Sequence[str], probability: int, cases: Sequence[Row]) -> list[int]:
    """Columns that cannot be those of types."""
    before = [place for place in range(probability) if header[place] not in _ROW_NAMES]
    are_enough = len(header) > probability + 1 and len(cases) == len(
        {tuple(text_of(row[place]) for place in before if place < len(row)) for row in cases}
    )

    def is_remark(place: int) -> bool:
        cells = {text_of(row[place]) if place < len(row) else "" for row in cases}
        if place > probability and are_enough and cells != {"0"}:
            return True
        holds = all if _REMARKS.match(header[place].lower()) else any
        return not holds(map(is_numeric, cells))

    named = (place for place, heading in enumerate(header) if heading not in _ROW_NAMES)
    return [place for place in named if place != probability and is_remark(place)]


def layout_of(sheet: Sheet, name: str) -> Layout:
    if not header_score(sheet.header):
        raise ValueError(
            f"{name}: found no header with a column for each type and then {PROBABILITY_COLUMN}"
        )
    most = 2 * MOST_ENTRIES + TITLE_ROWS  # with room for an empty line after each row
    rows = list(islice(sheet.rows, most + 1))
    if len(rows) > most:
        raise TooLargeError(f"{name}: a signature is limited to {MOST_ENTRIES:,} rows")
    if sheet.dialect and sheet.dialect.delimiter == " ":
        sheet, rows = _without_console_marks(sheet, rows)
    numeric = cache(is_numeric) if sheet.dialect else is_numeric
    cases = [_trimmed(row) for row in rows if sum(map(numeric, row)) > 1]
    if not cases:
        raise ValueError(f"{name}: there are no rows below the header")
    header = _header(sheet, cases, name)
    probability = max((score, place) for place, score in enumerate(_scores(header)))[1]
    remarks = _remarks(header, probability, cases)
    types = {
        place: heading[1:] if _GUARDED.match(heading) else heading
        for place, heading in enumerate(header)
        if place != probability and place not in remarks and heading not in _ROW_NAMES
    }
    if not types:
        raise ValueError(f"{name}: the header names no type")
    if remarks:
        warn(
            f"{name}: the column {listed(header[x] for x in remarks)} is no type, and was not used"
        )
    return Layout(sheet._replace(header=header, rows=iter(rows)), types, probability)
