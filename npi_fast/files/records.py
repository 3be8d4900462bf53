"""Rows as CSV or JSON, at full precision. A batch is a list of values for each column."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

Batch = Mapping[str, Sequence[Any]]

_ROWS_AT_ONCE = 2**15  # as Python objects and text, a row takes about 500 bytes

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NUMBER = re.compile(r" *[+-]([\d.,]+(e[+-]?\d+)?%?|inf)? *", re.IGNORECASE)
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')  # a spreadsheet may split at any of these
_NEEDS_CARE = re.compile(r'[",;\t\r\n=+\-@]')


def batches_of(columns: Mapping[str, Any]) -> Iterable[Batch]:
    """NumPy columns as batches of plain values."""
    length = len(next(iter(columns.values())))
    for start in range(0, length, _ROWS_AT_ONCE):
        yield {
            name: column[start : start + _ROWS_AT_ONCE].tolist() for name, column in columns.items()
        }


def _csv_text(text: str) -> str:
    if text.lstrip(" ").startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(text):
        text = "'" + text  # what makes a spreadsheet show it and not run it
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _csv_cells(column: Sequence[Any]) -> Iterable[str]:
    kinds = set(map(type, column))
    if kinds <= {int, float}:
        return map(repr, column)
    if kinds == {str} and not _NEEDS_CARE.search(" ".join(column)):
        return column
    return ("" if value is None else _csv_text(str(value)) for value in column)


def write_csv(
    names: Sequence[str],
    batches: Iterable[Batch],
    file: TextIO,
    headings: Sequence[str] | None = None,
) -> None:
    """`headings` stand for the names in the header, and need not be distinct."""
    file.write(",".join(map(_csv_text, headings or names)) + "\n")
    for batch in batches:
        rows = zip(*(_csv_cells(batch[name]) for name in names), strict=True)
        file.write("".join([",".join(row) + "\n" for row in rows]))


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
