"""Rows as CSV or JSON, at full precision. A batch is a list of values for each column."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

Batch = Mapping[str, Sequence[Any]]

_ROWS_AT_ONCE = 2**15  # as Python objects and text, a row takes about 500 bytes


def batches_of(columns: Mapping[str, Any]) -> Iterable[Batch]:
    """NumPy columns as batches of plain values."""
    length = len(next(iter(columns.values())))
    for start in range(0, length, _ROWS_AT_ONCE):
        yield {
            name: column[start : start + _ROWS_AT_ONCE].tolist() for name, column in columns.items()
        }


def write_csv(names: Sequence[str], batches: Iterable[Batch], file: TextIO) -> None:
    """Every value is a number or a fraction, so none needs quoting."""
    file.write(",".join(names) + "\n")
    for batch in batches:
        rows = zip(*(map(str, batch[name]) for name in names), strict=True)
        file.write("".join([",".join(row) + "\n" for row in rows]))


def _json_value(value: Any) -> str:
    # JSON has no infinity, which is the logarithm of a probability of 0.
    return json.dumps(str(value)) if isinstance(value, str) or math.isinf(value) else repr(value)


def write_json(names: Sequence[str], batches: Iterable[Batch], file: TextIO) -> None:
    record = "  {" + ", ".join(f'"{name}": %s' for name in names) + "}"
    separator = "\n"
    file.write("[")
    for batch in batches:
        for row in zip(*(map(_json_value, batch[name]) for name in names), strict=True):
            file.write(separator + record % row)
            separator = ",\n"
    file.write("\n]\n")
