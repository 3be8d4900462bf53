"""Survival signatures as CSV: a column for each type, then `Probability`."""

import csv
import io
import math
import re
from collections.abc import Iterator
from decimal import Decimal, localcontext
from functools import cache
from itertools import islice, product
from typing import Any

import numpy as np
from gmpy2 import mpq

from npi_fast.domain import as_flag, show
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.files.numerals import read_count, read_target
from npi_fast.files.records import write_csv
from npi_fast.files.small_files import FilePath, as_path, read_text
from npi_fast.systems.base import System
from npi_fast.systems.polynomials import MOST_ENTRIES, check_signature_shape
from npi_fast.systems.signatures import SurvivalSignature

_MOST_BYTES = 2**27
_HEADER_WITHIN = 20  # lines, which leaves room for a title
_LAST_COLUMN = "Probability"
_ROW_NAMES = ("", "Unnamed: 0", "...1")  # as R, pandas and readr head that column
_GUARDED = re.compile(r"'(?= *[=+\-@])")  # what `write_csv` puts before a name such as =A

Rows = Iterator[tuple[int, list[str]]]


def _rows(text: str, delimiter: str) -> Rows:
    """The rows that hold anything, with their line numbers and without empty cells at the end."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield reader.line_num, cells


def _probability_column(cells: list[str]) -> int | None:
    found = [i for i, cell in enumerate(cells) if cell.casefold() == _LAST_COLUMN.casefold()]
    return found[-1] if found and len(cells) > 1 else None


def _from_header(text: str) -> tuple[list[str], int, Rows]:
    """The header, which of its columns holds the probability, and the rows below it."""
    for delimiter in ",;\t| ":
        try:
            for _, cells in islice(rows := _rows(text, delimiter), _HEADER_WITHIN):
                if (column := _probability_column(cells)) is not None:
                    return cells, column, rows
        except csv.Error:
            continue
    raise ValueError(f"found no header with a column for each type and then {_LAST_COLUMN}")


def _count(name: str, cell: str) -> int:
    try:
        return read_count(name, cell, "," if "," in cell else ".")  # no count here has thousands
    except ValueError:
        raise ValueError(f"{name} must be a whole number, not {show(cell)}") from None


def _probability(cell: str) -> mpq:
    try:
        value = read_target(cell)
    except ValueError:
        raise ValueError(f"{_LAST_COLUMN} must be from 0 to 1, not {show(cell)}") from None
    return mpq(value.numerator, value.denominator)


def _parsed(text: str) -> SurvivalSignature:
    header, column, below = _from_header(text)
    rows = list(islice(below, MOST_ENTRIES + 1))
    if not rows:
        raise ValueError("there are no rows below the header")
    # R's write.table gives row names no heading at all, and read.csv then calls them X.
    if all(len(cells) == len(header) + 1 for _, cells in rows) and rows[0][1][0] == "1":
        header, column = ["", *header], column + 1
    elif header[0] == "X" and all(cells[0] == str(i) for i, (_, cells) in enumerate(rows, 1)):
        header[0] = ""
    names = {i: name for i, name in enumerate(header) if i != column and name not in _ROW_NAMES}
    if not names:
        raise ValueError("the header names no type")
    count, probability = cache(_count), cache(_probability)
    entries: dict[tuple[int, ...], mpq] = {}

    def place(index: tuple[int, ...]) -> str:
        return ", ".join(f"{name} = {i}" for name, i in zip(names.values(), index, strict=True))

    for line, cells in rows:
        try:
            if len(cells) != len(header):
                raise ValueError(f"it has {len(cells)} values, but the header has {len(header)}")
            index = tuple([count(name, cells[i]) for i, name in names.items()])
            if index in entries:
                raise ValueError(f"there is a row for {place(index)} already")
            entries[index] = probability(cells[column])
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
    shape = [max(counts) + 1 for counts in zip(*entries, strict=True)]
    check_signature_shape(shape)
    try:
        table = [entries[index] for index in product(*map(range, shape))]
    except KeyError as missing:
        raise ValueError(f"there is no row for {place(missing.args[0])}") from None
    types = [name[1:] if _GUARDED.match(name) else name for name in names.values()]
    return SurvivalSignature(types, np.array(table, dtype=object).reshape(shape))


def read_signature(path: FilePath, *, encoding: str | None = None) -> SurvivalSignature:
    """Read a survival signature from CSV in the layout of R's ReliabilityTheory package.

    Parameters
    ----------
    path : str or Path
        A file with a column for each type and then `Probability`, and a row for each combination
        of counts, in any order. Probabilities are decimals or fractions.
    encoding : str, optional
        The file's code page, if it is not Unicode.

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
    text = read_text(as_path(path), _MOST_BYTES, encoding)
    try:
        if text.count("\n") > 2 * MOST_ENTRIES + _HEADER_WITHIN:
            raise TooLargeError(f"a signature is limited to {MOST_ENTRIES:,} rows")
        return _parsed(text)
    except (ValueError, csv.Error) as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else ValueError
        raise kind(f"{path}: {error}") from None


def _decimal(share: mpq) -> str:
    """17 digits of the share and of its distance from 1, which sets a small failure probability."""
    if share in (0, 1):
        return str(share)
    with localcontext() as context:
        context.prec = 16 + math.ceil(int(1 / (1 - share)).bit_length() * math.log10(2))
        return str(Decimal(int(share.numerator)) / Decimal(int(share.denominator)))


def signature_columns(signature: SurvivalSignature, values: list[Any]) -> dict[str, list[Any]]:
    if _LAST_COLUMN in signature.types:
        raise ValueError(f"a type cannot be called {_LAST_COLUMN} in this layout")
    counts = np.indices(signature.table.shape).reshape(len(signature.types), -1).tolist()
    return {**dict(zip(signature.types, counts, strict=True)), _LAST_COLUMN: values}


def csv_columns(signature: SurvivalSignature) -> dict[str, list[Any]]:
    return signature_columns(signature, list(map(_decimal, signature._exact_entries)))


def write_signature(system: System, path: FilePath, *, overwrite: bool = False) -> None:
    """Write a survival signature as CSV that `read_signature` and R's `read.csv` read.

    Parameters
    ----------
    system : SurvivalSignature, Network or VotingSeries
    path : str or Path
        The file appears whole or not at all.
    overwrite : bool
        Whether an existing file may be replaced.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pumps.csv")
    ...     npi.write_signature(npi.VotingSeries(k=[1], counts={"pump": [2]}), path)
    ...     path.read_text().split()
    ['pump,Probability', '0,0', '1,1', '2,1']
    """
    # Late, since reading needs no fsspec.
    from npi_fast.files.destinations import checked_destination
    from npi_fast.tables.folders import replacing

    if not isinstance(system, System):
        raise ArgumentTypeError(f"the first argument must be a system, not {show(system)}")
    target = checked_destination(path, as_flag("overwrite", overwrite))
    columns = csv_columns(system.signature())
    with replacing(target) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        write_csv(list(columns), [columns], file)
