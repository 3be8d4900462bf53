"""Writing rows as CSV or JSON at full precision, and the path check and buffer of all writers."""

import json
import math
import os
import pickle
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from npi_fast.core.progress import tracking
from npi_fast.errors import Option, TableExistsError
from npi_fast.files.sheets import Dialect, display_text
from npi_fast.storage.failures import without_password
from npi_fast.storage.folders import PathLike, local_path

Batch = Mapping[str, Sequence[Any]]  # some rows, as a list of values for each column

MOST_WORKBOOK_ROWS = 2**20
_ROWS_AT_ONCE = 2**15  # as Python objects and text, a row takes about 500 bytes

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NUMBER = re.compile(r" *[+-]([\d.,]+(e[+-]?\d+)?%?|inf|[-+ ]+)? *", re.IGNORECASE)
# No formula starts with +/ or ->, or has a degree sign, or a number with no operator after it.
_NO_FORMULA = re.compile(
    r"^ *[+-][/>]|°|\d\.\.|(?<![\w$:.,#])(?>\d[\d.,]*(e[+-]?\d+)?%?)( *[^\W\d_]| +[\d(])",
    re.IGNORECASE,
)
_LINK_OR_CALL = re.compile(r"[|!=]|\w\(")
_QUOTE = re.compile(r"""["'\[{]""")  # within quotes or brackets a formula may hold anything
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')  # a spreadsheet may split at any of these
_COMMA_NUMBER = re.compile(r"[+-]?[\d.]+,\d+(e[+-]?\d+)? ?%?", re.IGNORECASE)
_PLAIN = Dialect()
_NEEDS_CARE = '",;|\t\r\n=+-@'  # text with none of these is written as it is


def checked_destination(destination: PathLike, overwrite: bool) -> Path:
    """The local path of an output file, once it is sure that the file may be written there."""
    target, shown = local_path(destination), os.fspath(destination)
    if target is None:
        raise ValueError(f"the output must be a local file, not {without_password(shown)}")
    if target.exists() and not target.is_file():
        raise TableExistsError(f"{shown} exists and is not a plain file")
    if target.exists() and not overwrite:
        advice = f"to replace it, add {Option('overwrite', True)}"
        raise TableExistsError(f"{shown} already exists; {advice}")
    if not target.parent.is_dir():
        raise ValueError(f"the folder of {shown} does not exist")
    return target


def batches_of(columns: Mapping[str, Any]) -> Iterable[Batch]:
    """Cut columns of NumPy arrays into batches of plain Python values."""
    length = len(next(iter(columns.values())))
    for start in range(0, length, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        yield {name: column[rows].tolist() for name, column in columns.items()}


def _could_be_formula(text: str) -> bool:
    """Whether a spreadsheet that opens a CSV file might run this text as a formula."""
    start = text.lstrip(" ")[:1]
    if start not in _FORMULA_STARTS or _NUMBER.fullmatch(text):
        return False
    if start not in "+-" or _LINK_OR_CALL.search(text):
        return True
    return not _NO_FORMULA.search(_QUOTE.split(text, 1)[0])


def _csv_text(text: str, dialect: Dialect) -> str:
    if _could_be_formula(text):
        text = "'" + text  # what makes a spreadsheet show it and not run it
    is_number = dialect.delimiter != "," and _COMMA_NUMBER.fullmatch(text)
    if (_NEEDS_QUOTES.search(text) and not is_number) or dialect.delimiter in text:
        return '"' + text.replace('"', '""') + '"'
    return text


def _csv_cells(column: Sequence[Any], dialect: Dialect) -> Iterable[str]:
    kinds = set(map(type, column))
    if kinds == {int} or (kinds <= {int, float} and dialect.mark == "."):
        return map(repr, column)
    if kinds == {str} and not any(map(" ".join(column).__contains__, _NEEDS_CARE)):
        return column
    return (_csv_text(display_text(value, dialect.mark), dialect) for value in column)


def write_csv(
    names: Sequence[str],
    batches: Iterable[Batch],
    file: TextIO,
    headings: Sequence[str] | None = None,
    dialect: Dialect = _PLAIN,
) -> None:
    """Write the columns `names` as delimited text, under their own names or under `headings`."""
    delimiter, end = dialect.delimiter, dialect.line_end
    header = delimiter.join(_csv_text(heading, dialect) for heading in headings or names)
    file.write(dialect.opening + header + end)
    for batch in batches:
        rows = zip(*(_csv_cells(batch[name], dialect) for name in names), strict=True)
        if lines := [*map(delimiter.join, rows)]:
            file.write(end.join(lines) + end)


def _json_value(value: Any) -> str:
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        return repr(value)
    # JSON has no infinity, which is the logarithm of a probability of 0; so that is text too.
    return json.dumps(value if value is None or isinstance(value, bool) else str(value))


def write_json(names: Sequence[str], batches: Iterable[Batch], file: TextIO) -> None:
    record = "  {" + ", ".join(json.dumps(name).replace("%", "%%") + ": %s" for name in names) + "}"
    separator = "\n"
    file.write("[")
    for batch in batches:
        for row in zip(*(map(_json_value, batch[name]) for name in names), strict=True):
            file.write(separator + record % row)
            separator = ",\n"
    file.write("\n]\n")


@contextmanager
def spooled(batches: Iterable[Batch], look: Callable[[Batch], object]) -> Iterator[Iterator[Batch]]:
    """Two passes in bounded memory: call `look` on each batch, then replay them from a file."""
    with tempfile.TemporaryFile() as file:
        count = 0
        for batch in batches:
            look(batch)
            pickle.dump(batch, file)
            count += 1
        file.seek(0)
        with tracking(None, "Writing", count) as advance:

            def read_back() -> Iterator[Batch]:
                for _ in range(count):
                    yield pickle.load(file)
                    advance(1)

            yield read_back()
