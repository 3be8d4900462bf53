"""A sheet of lifetimes, gathered by group or by mode of failure."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import compress
from typing import Any, Literal, NamedTuple

import numpy as np

from npi_fast.advice import Option
from npi_fast.domain import listing, show
from npi_fast.errors import ArgumentTypeError, TooLargeError
from npi_fast.files.reading.formats.decoding import FilePath
from npi_fast.files.reading.formats.opening import as_source
from npi_fast.files.reading.lifetimes import refusals, statuses
from npi_fast.files.reading.lifetimes.rows import UnitReader, Units
from npi_fast.files.reading.lifetimes.schema import LifetimeSchema
from npi_fast.files.reading.sheets.findings import blaming
from npi_fast.files.reading.sheets.reader import Ignored, SheetOptions, SheetReader, read_sheet
from npi_fast.lifetimes.data import Lifetimes

MOST_MODE_ROWS = 5 * 10**7  # modes times rows, since each mode holds every unit, at 17 bytes


class LifetimeSheet(NamedTuple):
    name: str
    by_type: Mapping[str, Lifetimes]
    first_rows: Mapping[str, int]  # of each type, where they came from a file


def _is_no_mode(name: str) -> bool:
    return bool(statuses.NOTHING.fullmatch(name)) or statuses.status_word(name) in statuses.UNFAILED


def _with_modes(reader: SheetReader, modes: Any, units: Units, given: Mapping[str, bool]) -> Units:
    """Where nothing else says which units failed, those that have a mode did."""
    field, has_status, lacks = reader.match["mode"], "status" in reader.match.settled, []
    given = {} if "status" in reader.match else given
    words = [*map(statuses.status_word, modes)]
    for word, (mode, (_, row)) in zip(words, modes.items(), strict=True):
        lacks.append(given.get(word, _is_no_mode(mode)))
        is_status = statuses.WORDS.get(word) or refusals.STILL_WORKING.search(mode)
        may_lack = word == "0" or (is_status and word != "p")
        if may_lack and not (lacks[-1] or has_status or word in given):
            cause = f"{show(mode)} may be a mode or none; give {statuses.both_options(mode, 'or')}"
            reader.findings.add_fault(row, (), field, cause)
    statuses.warn_of_absent(field, given, words)
    lacking = np.array(lacks)[units.modes]
    if not has_status:
        reader.match.settled.update(["status"] * any(lacks))
        return units._replace(censored=lacking)
    for row in units.rows[lacking & ~units.censored & (units.counts > 0)].tolist():
        reader.findings.add_fault(row, (), field, "the unit failed, but no mode is given")
    says_censored = np.array([statuses.WORDS.get(word, False) for word in words])
    unused = ~lacking & ~says_censored[units.modes] & units.censored
    for row in units.rows[unused][:1] if "failures" not in reader.match else ():
        field.warn(f"was not used where the unit had not failed, as in row {row}")
    return units


def _warn_of_modes_as_groups(reader: SheetReader, names: list[str], units: Units) -> None:
    failed = np.bincount(units.groups[~units.censored], minlength=len(names))
    censored = np.bincount(units.groups[units.censored], minlength=len(names))
    if failed.any() and censored.any() and not (failed * censored).any():
        sign = (
            f"has all the censored units, and no failure, in {listing(compress(names, censored))}"
        )
    elif "status" not in reader.match.settled and (idle := [*filter(_is_no_mode, names)]):
        sign = f"holds {listing(idle)}, but every unit was taken to have failed"
    else:
        return
    (field := reader.match["type"]).warn(
        f"{sign}. Each group was taken as a sample of its own; for modes of failure of the same "
        f"units, give {Option('modes', field.name)}"
    )


def _samples(found: UnitReader, units: Units) -> Iterator[tuple[str, int, Any, Any]]:
    """Each one's name, its first row, which units it holds, and which of those are censored."""
    order, modes, held = np.argsort(units.groups, kind="stable"), [*found.modes.items()], 0
    parts = np.split(order, np.searchsorted(units.groups[order], range(1, len(found.groups))))
    for (group, (_, row)), part in zip((found.groups or {"": (0, 0)}).items(), parts, strict=True):
        censored = units.censored[part]
        own = [modes[code] for code in np.unique(units.modes[part][~censored])] if modes else []
        if (held := held + len(own) * len(part)) > MOST_MODE_ROWS:
            raise TooLargeError(f"its modes times its rows pass the limit of {MOST_MODE_ROWS:,}")
        if not own:
            yield group, row, part, censored
        for mode, (code, row) in own:
            name = f"{group}: {mode}" if group else mode
            yield name, row, part, censored | (units.modes[part] != code)


def read_lifetime_sheet(
    source: str, options: SheetOptions, by: Any = None, modes: Any = None, *named: Any
) -> LifetimeSheet:
    """`named` are the statuses that options name as failed, and as censored."""
    given = statuses.named_statuses(*named)
    with read_sheet(source, LifetimeSchema(options.columns, given, by, modes), options) as reader:
        units = (found := UnitReader(reader, given)).read()
    if len(units.modes):
        units = _with_modes(reader, found.modes, units, given)
    if not reader.findings.has_faults:
        refusals.refuse_unread(reader.match, found.groups)
    reader.end()
    if len(found.groups) > 1 and not found.modes:
        _warn_of_modes_as_groups(reader, [*found.groups], units)
    by_type, first_rows = {}, {}
    with blaming(reader.name):
        for name, row, part, censored in _samples(found, units):
            first_rows[name] = row
            by_type[name] = Lifetimes(units.times[part], censored, units.counts[part])
    return LifetimeSheet(reader.name, by_type, first_rows)


def read_lifetimes(
    path: FilePath,
    *,
    columns: Mapping[str, str | None] | None = None,
    ignore: str | Iterable[str] = (),
    by: str | None = None,
    modes: str | None = None,
    failed: str | int | Iterable[str | int] = (),
    censored: str | int | Iterable[str | int] = (),
    sheet: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
) -> dict[str, Lifetimes]:
    """Read a sheet of times to failure, with units that had not failed.

    Parameters
    ----------
    path : str or Path
        CSV, TSV, xlsx or Parquet; "-" is standard input. A row has a `time`, and optionally a
        `status`, a `count` of like units, and a `type` or group.
    columns : mapping, optional
        The header of any of those columns, where it is not a usual one; or None to read no such
        column. A life table has `failures` and `suspensions`, and a sheet with two columns of times
        has `failure_time` and `suspension_time`.
    ignore : str or list of str, optional
        The headers of columns that are left out on purpose; "all" is every one that is not read.
    by : str, optional
        The header of the column of groups, each of which is a sample of its own.
    modes : str, optional
        The header of a column that says how each unit failed. Each mode is then a group of all the
        units, in which a failure by another mode is a censoring.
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
        The `Lifetimes` of each group or mode, in the sheet's order. A sheet that names none gives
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
    for name, heading in (("by", by), ("modes", modes)):
        if not isinstance(heading, str | None):
            raise ArgumentTypeError(f"{name} must be one column's header, not {show(heading)}")
    options = SheetOptions(columns, Ignored(ignore), sheet, decimal, encoding)
    return dict(read_lifetime_sheet(as_source(path), options, by, modes, failed, censored).by_type)
