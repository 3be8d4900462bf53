"""A sheet of lifetimes, gathered by type or group."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from npi_fast.domain import show
from npi_fast.errors import ArgumentTypeError
from npi_fast.files.cells import Row, is_blank
from npi_fast.files.reading.formats.arguments import check_decimal_and_columns
from npi_fast.files.reading.formats.opening import open_sheet
from npi_fast.files.reading.formats.small_files import FilePath, as_path
from npi_fast.files.reading.lifetimes.requests import TIME, Request, named_columns
from npi_fast.files.reading.lifetimes.rows import LifetimeReader
from npi_fast.files.reading.lifetimes.times import number_in
from npi_fast.files.reading.numerals import MARKS
from npi_fast.files.reading.rows.subheadings import with_subheadings
from npi_fast.files.sheets import Sheet

if TYPE_CHECKING:
    from npi_fast.lifetimes.data import Lifetimes


class LifetimeSheet(NamedTuple):
    name: str
    by_type: Mapping[str, "Lifetimes"]
    first_rows: Mapping[str, int]  # of each type, where they came from a file


def _with_header(sheet: Sheet, request: Request, name: str) -> Sheet:
    """A lone column may have none, and a life table's may take two rows."""
    header = sheet.header
    if len(header) != 1:
        return with_subheadings(sheet, name) if any(map(is_blank, header[1:])) else sheet
    # Parquet's null, and the "" that programs write, are missing values and not empty rows.
    missing = (None,) if sheet.arrays else [""] if sheet.dialect else None
    rows: Iterator[Row] = (["null"] if row == missing else row for row in sheet.rows)
    if not number_in(header[0]) or any(request.named.values()):
        return sheet._replace(rows=rows)
    return sheet._replace(header=[TIME], rows=chain([header], rows), first_row=sheet.first_row - 1)


def read_lifetime_sheet(
    source: str,
    request: Request,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> LifetimeSheet:
    """`source` is a command's argument: a path, or - for standard input."""
    from npi_fast.lifetimes.data import Lifetimes

    name = "standard input" if source == "-" else source
    with open_sheet(source, name, request.score, encoding, sheet) as found:
        reader = LifetimeReader(_with_header(found, request, name), name, request, MARKS[decimal])
        times, censored, counts, groups = reader.units()
    order = np.argsort(groups, kind="stable")
    parts = np.split(order, np.searchsorted(groups[order], range(1, len(reader.first_rows))))
    by_type = {}
    for group, part in zip(reader.first_rows or [""], parts, strict=True):
        try:
            by_type[group] = Lifetimes(times[part], censored[part], counts[part])
        except ValueError as error:  # such as too many units in all
            raise type(error)(f"{name}: {error}") from None
    return LifetimeSheet(name, by_type, reader.first_rows)


def _as_values(values: Any) -> list[str]:
    is_one = isinstance(values, str) or not isinstance(values, Iterable)
    return [*map(str, [values] if is_one else values)] if values is not None else []


def as_source(path: FilePath) -> str:
    """The text - is standard input, and any Path is a file."""
    if isinstance(path, str) and path == "-":
        return path
    file = as_path(path)
    if not file.is_fifo():  # whose writer would take this for the end
        file.open("rb").close()  # for Python's own error, as from the other readers
    return "./-" if str(file) == "-" else str(file)


def read_lifetimes(
    path: FilePath,
    *,
    columns: Mapping[str, str | None] | None = None,
    by: str | None = None,
    failed: str | int | Iterable[str | int] = (),
    censored: str | int | Iterable[str | int] = (),
    sheet: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
) -> dict[str, "Lifetimes"]:
    """Read a sheet of times to failure, with units that had not failed.

    Messages name the command's options, such as --failed, for the arguments of those names.

    Parameters
    ----------
    path : str or Path
        CSV, TSV, xlsx or Parquet; "-" is standard input. A row has a `time`, and optionally a
        `status`, a `count` of like units, and a `type` or group.
    columns : mapping, optional
        The header of any of those columns, where it is not a usual one; or None to read no such
        column. A life table has `failures` and `suspensions`, and a sheet with two columns of times
        has `failure_time` and `suspension_time`.
    by : str, optional
        The header of the column of groups.
    failed, censored : str, int, or a list of them, optional
        The statuses that mean that a unit failed, and that it still worked, beside the usual words.
        Codes such as 0 and 1 need one of these, unless their header says what they mean.
    sheet : str, optional
        The sheet of a workbook.
    decimal : {"point", "comma"}, optional
        The decimal mark, where 1,000 is unclear.
    encoding : str, optional
        The file's code page, if it is not Unicode.

    Returns
    -------
    dict
        The `Lifetimes` of each type or group, in the sheet's order. A sheet that names none gives
        the one key "".

    Raises
    ------
    ValueError
        For faulty rows, which are all named; for a sheet that could be read in two ways; and for
        left-censored, interval-censored or left-truncated data.

    Examples
    --------
    >>> data = npi.read_lifetimes("docs/examples/hours.csv")
    >>> {name: (x.n, x.failures) for name, x in data.items()}
    {'pump': (10, 6), 'valve': (8, 5)}
    """
    check_decimal_and_columns(decimal, columns)
    if not isinstance(by, str | None):
        raise ArgumentTypeError(f"by must be one column's header, not {show(by)}")
    request = Request(named_columns(columns or {}, by), _as_values(failed), _as_values(censored))
    found = read_lifetime_sheet(
        as_source(path), request, sheet=sheet, decimal=decimal, encoding=encoding
    )
    return dict(found.by_type)
