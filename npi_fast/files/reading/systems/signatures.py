"""Survival signatures as CSV: a column for each type, then `Probability`."""

import math
from decimal import Decimal, localcontext
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from gmpy2 import mpq

from npi_fast.domain import as_flag, show
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.files.cells import text_of
from npi_fast.files.reading.formats.opening import sheet_in
from npi_fast.files.reading.formats.small_files import FilePath, as_path
from npi_fast.files.reading.formats.text_sheets import DELIMITERS
from npi_fast.files.reading.numerals import read_count, read_target
from npi_fast.files.reading.rows.headings import is_percent
from npi_fast.files.reading.rows.sheet_reader import Field, SheetReader
from npi_fast.files.reading.systems.signature_sheets import (
    LAST_COLUMN,
    Layout,
    header_score,
    layout_of,
)
from npi_fast.files.writing.records import write_csv
from npi_fast.systems.base import System
from npi_fast.systems.polynomials import check_signature_shape
from npi_fast.systems.signatures import SurvivalSignature

_MOST_BYTES = 2**27


def _count(name: str, cell: Any) -> int:
    try:
        return read_count(name, cell, "," if "," in str(cell) else ".")  # none here has thousands
    except ValueError:
        raise ValueError(f"{name} must be a whole number, not {show(text_of(cell))}") from None


def _probability(cell: Any, in_percent: bool) -> mpq:
    try:
        value = read_target(cell, in_percent)
    except ValueError as error:
        rule = f"{LAST_COLUMN} must be from 0 to 1, not {show(text_of(cell))}"
        raise ValueError(error if in_percent else rule) from None
    return mpq(value.numerator, value.denominator)


def _place(types: list[str], index: tuple[int, ...]) -> str:
    return ", ".join(f"{name} = {i}" for name, i in zip(types, index, strict=True))


def _entries(layout: Layout, name: str) -> dict[tuple[int, ...], mpq]:
    reader = SheetReader(layout.sheet, name)
    in_percent = is_percent(reader.headings[layout.probability])
    fields = {str(x): Field(x, partial(_count, kind)) for x, kind in layout.types.items()}
    fields[LAST_COLUMN] = Field(layout.probability, partial(_probability, in_percent=in_percent))
    entries: dict[tuple[int, ...], mpq] = {}
    for rows in reader.read(fields):
        *counts, shares = rows.values.values()
        for i, index in enumerate(zip(*counts, strict=True)):
            if index in entries:
                cause = f"there is a row for {_place([*layout.types.values()], index)} already"
                reader.findings.add_fault(rows.numbers[i], rows.row(i), None, cause)
            entries[index] = shares[i]
    reader.findings.end()
    return entries


def _signature(types: list[str], entries: dict[tuple[int, ...], mpq]) -> SurvivalSignature:
    shape = [max(counts) + 1 for counts in zip(*entries, strict=True)]
    check_signature_shape(shape)
    try:
        table = [entries[index] for index in product(*map(range, shape))]
    except KeyError as missing:
        raise ValueError(f"there is no row for {_place(types, missing.args[0])}") from None
    return SurvivalSignature(types, np.array(table, dtype=object).reshape(shape))


def read_signature(path: FilePath, *, encoding: str | None = None) -> SurvivalSignature:
    """Read a survival signature in the layout of R's ReliabilityTheory package.

    Parameters
    ----------
    path : str or Path
        CSV, xlsx, Parquet or what R prints, with a column for each type and then `Probability`,
        and a row for each combination of counts, in any order. Probabilities are decimals or
        fractions.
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
    name = str(path := as_path(path))
    with (
        path.open("rb") as file,
        sheet_in(file, name, header_score, encoding, None, DELIMITERS + " ", _MOST_BYTES) as sheet,
    ):
        layout = layout_of(sheet, name)
    entries = _entries(layout, name)
    try:
        return _signature([*layout.types.values()], entries)
    except ValueError as error:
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
    if LAST_COLUMN in signature.types:
        raise ValueError(f"a type cannot be called {LAST_COLUMN} in this layout")
    counts = np.indices(signature.table.shape).reshape(len(signature.types), -1).tolist()
    return {**dict(zip(signature.types, counts, strict=True)), LAST_COLUMN: values}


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
    from npi_fast.files.writing.destinations import checked_destination
    from npi_fast.storage.folders import replacing

    if not isinstance(system, System):
        raise ArgumentTypeError(f"the first argument must be a system, not {show(system)}")
    target = checked_destination(path, as_flag("overwrite", overwrite))
    columns = csv_columns(system.signature())
    with replacing(target) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        write_csv(list(columns), [columns], file)
