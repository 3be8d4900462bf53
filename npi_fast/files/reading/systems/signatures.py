"""Reading a survival signature: a column for each type, then `Probability`."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
from gmpy2 import mpq

from npi_fast.domain import show
from npi_fast.errors import TooLargeError
from npi_fast.files.cells import text_of
from npi_fast.files.reading.formats.opening import sheet_in
from npi_fast.files.reading.formats.small_files import FilePath, as_path
from npi_fast.files.reading.formats.text_sheets import DELIMITERS
from npi_fast.files.reading.numerals import read_count, read_target
from npi_fast.files.reading.rows.headings import is_percent
from npi_fast.files.reading.rows.sheet_reader import Field, SheetReader
from npi_fast.files.reading.systems.signature_sheets import (
    Layout,
    header_score,
    layout_of,
)
from npi_fast.files.sheets import PROBABILITY_COLUMN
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
        rule = f"{PROBABILITY_COLUMN} must be from 0 to 1, not {show(text_of(cell))}"
        raise ValueError(error if in_percent else rule) from None
    return mpq(value.numerator, value.denominator)


def _place(types: list[str], index: tuple[int, ...]) -> str:
    return ", ".join(f"{name} = {i}" for name, i in zip(types, index, strict=True))


def _entries(layout: Layout, name: str) -> dict[tuple[int, ...], mpq]:
    reader = SheetReader(layout.sheet, name)
    in_percent = is_percent(reader.headings[layout.probability])
    fields = {str(x): Field(x, partial(_count, kind)) for x, kind in layout.types.items()}
    fields[PROBABILITY_COLUMN] = Field(
        layout.probability, partial(_probability, in_percent=in_percent)
    )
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
