"""Reading a survival signature, from a sheet or from text as R prints it."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from itertools import islice, pairwise, product
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from gmpy2 import mpq

from npi_fast.core.arguments import show
from npi_fast.errors import TooLargeError, column_option
from npi_fast.files import sheets
from npi_fast.files.reading.formats import as_source
from npi_fast.files.reading.formats.text import FilePath, as_path
from npi_fast.files.reading.numerals import read_count
from npi_fast.files.reading.sheets import columns
from npi_fast.files.reading.sheets.columns import ColumnMatch, ColumnSpec, HeaderField
from npi_fast.files.reading.sheets.headings import SIGNATURE_HEADINGS, term_of
from npi_fast.files.reading.sheets.reader import IgnoreList, SheetOptions, read_sheet
from npi_fast.files.reading.sheets.row_checks import COMMENT, prefix_errors
from npi_fast.files.reading.sheets.schema import Schema
from npi_fast.files.sheets import PROBABILITY_COLUMN, Row, Sheet, is_numeric, text_at, text_of
from npi_fast.systems.signatures import SurvivalSignature
from npi_fast.systems.state_counts import MOST_ENTRIES, check_signature_shape

_FORMULA_GUARD = re.compile(r"^'(?= *[=+\-@])")  # what `write_csv` puts before a name such as =A


def _parse_count(name: str, cell: Any, _: HeaderField) -> int:
    return read_count(name, cell, "," if "," in str(cell) else ".")  # none here has thousands


def _parse_share(cell: Any, field: HeaderField) -> mpq:
    return mpq(*columns.parse_probability(cell, field).as_integer_ratio())


def _without_blank_end(row: Row) -> Row:
    while row and sheets.is_blank(row[-1]):
        row = row[:-1]
    return row


def _printed_names(words: Row, lines: Sequence[str], count: int, name: str) -> list[str]:
    """Rejoin the words of a header that R printed into `count` headings, such as Type 1."""
    header, *below = (line for line in lines if line.strip())
    # R aligns the end of each heading with the end of its values.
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
    """Strip the marks that knitr and reprex put before lines, and R around row names."""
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


def _mend_header(sheet: Sheet, cases: Sequence[Row], name: str) -> list[str]:
    """A signature's headings, with an empty one over R's column of row names, if there is one."""
    header = [text_of(cell).lstrip("\ufeff") for cell in _without_blank_end(sheet.header)]
    width = Counter(map(len, cases)).most_common(1)[0][0]
    firsts = [text_of(row[0]) for row in cases]
    numbered = all(map(str.isdigit, firsts)) and len(set(firsts)) == len(firsts)
    if sheet.dialect and sheet.dialect.delimiter == " ":
        # A type's counts do not all differ, unless the other types have no components.
        numbered &= any(cell != "0" for row in cases for cell in row[1 : width - 1])
        are_notes = {term_of(heading, SIGNATURE_HEADINGS) for heading in header[width:]} == {"note"}
        if len(header) > width - numbered and not are_notes:
            header = _printed_names(header, sheet.lines, width - numbered, name)
    if numbered and max(map(len, cases)) == len(header) + 1 and width >= len(header):
        return ["", *header] if width > len(header) or "0" not in firsts else header
    if firsts == [str(i + 1) for i in range(len(cases))] and len(header) > 2:
        return ["", *header[1:]]  # a type's counts would start at 0
    return header


class _SignatureSchema(Schema):
    """The columns of a survival signature: a count for each type, and the probability."""

    vocabularies, most_bytes = (SIGNATURE_HEADINGS,), 2**27

    def __init__(self, chosen: Any) -> None:
        super().__init__([ColumnSpec("probability", _parse_share)], chosen)
        self.types, self._cases = list[str](), list[Row]()

    def fit(self, match: ColumnMatch) -> int:
        is_exact = any(field.plain == "probability" for field in match.fields)
        is_lone = sum(bool(field.heading) for field in match.fields) == 1
        return 1 + is_exact if (match or match.unread("probability")) and not is_lone else 0

    def prepare(self, sheet: Sheet, name: str) -> Sheet:
        most = 2 * MOST_ENTRIES + sheets.TITLE_ROWS  # allowing an empty line after each row
        rows = list(islice(sheet.rows, most + 1))
        if len(rows) > most:
            raise TooLargeError(f"{name}: a signature is limited to {MOST_ENTRIES:,} rows")
        if sheet.dialect and sheet.dialect.delimiter == " ":
            sheet, rows = _without_console_marks(sheet, rows)
        numeric = cache(is_numeric) if sheet.dialect else is_numeric
        self._cases = [_without_blank_end(row) for row in rows if sum(map(numeric, row)) > 1]
        header = _mend_header(sheet, self._cases, name) if self._cases else sheet.header
        return sheet._replace(header=header, rows=iter(rows))

    def choose(self, match: ColumnMatch, sample: Sequence[Row]) -> None:
        found = sorted(match.unread("probability"), key=lambda field: field.plain == "probability")
        if not match.take("probability", found[-1:]):
            what = f"needs a column for each type and then {PROBABILITY_COLUMN}"
            raise match.header_error(what, f"Name the last with {column_option('signature')}")
        cases, self._cases = self._cases, []  # so that the rows are freed once they are read
        if not cases:
            raise ValueError(f"{match.source}: there are no rows below the header")
        for field in match.unread():
            field.is_harmless = field.heading in columns.ROW_NAMES
        named = [field for field in match.unread() if not field.is_harmless]
        texts = {x: {text_at(row, x.place) for row in cases} for x in named}
        before = [field for field in named if field.place < match["probability"].place]
        keys = (tuple(text_at(row, field.place) for field in before) for row in cases)
        # Columns after the probability are types only if they are needed to tell rows apart.
        if before != named and len({*keys}) == len(cases):
            named = [field for field in named if field in before or texts[field] == {"0"}]
        for field in named:
            if (all if field.term == "note" else any)(map(is_numeric, texts[field])):
                self.types.append(name := _FORMULA_GUARD.sub("", field.heading))
                match[key := f"type {len(self.types)}"] = field
                field.column = ColumnSpec(key, partial(_parse_count, name))
        if not self.types:
            raise ValueError(f"{match.source}: the header names no type")
        match.assumed, match.offers = ["no other type was taken"], [column_option("signature")]


def read_signature_sheet(path: Path, options: SheetOptions) -> SurvivalSignature:
    def at(index: tuple[int, ...]) -> str:
        return ", ".join(f"{name} = {i}" for name, i in zip(schema.types, index, strict=True))

    schema, entries = _SignatureSchema(options.columns), dict[tuple[int, ...], mpq]()
    with read_sheet(as_source(path), schema, options) as reader:
        for rows in reader.rows():
            shares, *counts = rows.values.values()
            for i, index in enumerate(zip(*counts, strict=True)):
                if index in entries:
                    cause = f"there is a row for {at(index)} already"
                    reader.report.add_fault_in(rows, i, None, cause)
                entries[index] = shares[i]
    reader.end()
    shape = [max(map(itemgetter(axis), entries)) + 1 for axis in range(len(schema.types))]
    with prefix_errors(path):
        check_signature_shape(shape)
        try:
            table = [entries.pop(index) for index in product(*map(range, shape))]
        except KeyError as missing:
            raise ValueError(f"there is no row for {at(missing.args[0])}") from None
        return SurvivalSignature(schema.types, np.array(table, dtype=object).reshape(shape))


def read_signature(
    path: FilePath,
    *,
    columns: Mapping[str, str] | None = None,
    ignore: str | Iterable[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
) -> SurvivalSignature:
    """Read a survival signature in the layout of R's ReliabilityTheory package.

    Parameters
    ----------
    path : str or Path
        CSV, xlsx, Parquet or what R prints, with a column for each type and then `Probability`,
        and a row for each combination of counts, in any order. Probabilities are decimals or
        fractions.
    columns : mapping, optional
        The header of the column `signature`, where it is not `Probability` or the like.
    ignore, sheet, encoding
        As for `read_tests`.

    Raises
    ------
    ValueError
        If a row is missing, repeated or unreadable, or the signature is not monotone.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pumps.csv")
    ...     _ = path.write_text("pump,Probability\\n0,0\\n1,1/2\\n2,1\\n")
    ...     npi.read_signature(path).table
    array([0. , 0.5, 1. ])
    """
    options = SheetOptions(columns, IgnoreList(ignore), sheet, None, encoding)
    return read_signature_sheet(as_path(path), options)
