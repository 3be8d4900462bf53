"""`read_lifetimes`: a sheet of any layout, as `Lifetimes` for each group or failure mode."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import compress, pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.core.arguments import listing, show
from npi_fast.errors import ArgumentTypeError, Option, TooLargeError, column_option, warn
from npi_fast.files.reading.formats import as_source
from npi_fast.files.reading.formats.text import FilePath
from npi_fast.files.reading.lifetimes import cells, schema
from npi_fast.files.reading.lifetimes.schema import TIMES, TWO_COUNTS, TWO_TIMES, LifetimeSchema
from npi_fast.files.reading.sheets.columns import HeaderField
from npi_fast.files.reading.sheets.reader import IgnoreList, SheetOptions, SheetReader, read_sheet
from npi_fast.files.reading.sheets.row_checks import MOST_FAULTS, RowBatch, prefix_errors
from npi_fast.files.sheets import is_placeholder, text_of, value_of
from npi_fast.lifetimes.data import Lifetimes

_COUNTS = ("count", *TWO_COUNTS, "at risk")
_EMPTY = np.zeros(0, np.int32)
MOST_MODE_ROWS = 5 * 10**7  # modes times rows, since each mode holds every unit, at 17 bytes


class LifetimeSheet(NamedTuple):
    """The lifetimes of each component type, with the name of their source for messages."""

    name: str
    by_type: Mapping[str, Lifetimes]
    first_rows: Mapping[str, int]  # of each type, where they came from a file


class _Units(NamedTuple):
    """Tested units as parallel arrays, in which element i stands for `counts[i]` like units."""

    times: NDArray[Any] = _EMPTY
    censored: NDArray[Any] = np.zeros(0, bool)
    counts: NDArray[Any] = _EMPTY
    groups: NDArray[Any] = _EMPTY  # numbered in order of appearance
    modes: NDArray[Any] = _EMPTY  # likewise, if the sheet has any
    rows: NDArray[Any] = _EMPTY  # kept only with modes


def _units_of(columns: Mapping[str, NDArray[Any]]) -> _Units:
    """One time, censoring flag and count per set of like units, from columns in any layout.
    In `columns`, a status is true where censored, and a blank time is NaN."""
    labels = [columns[name] for name in ("type", "mode", "row") if name in columns]
    counts = columns.get("count", np.ones(rows := len(labels[0]), np.int64))
    if "time" in columns and "failures" not in columns:
        return _Units(columns["time"], columns["status"], counts, *labels)
    # Each row gives its failures, and then again its suspensions.
    if "time" in columns:
        times = np.tile(columns["time"], 2)
        counts = np.concatenate([columns.get(x, np.zeros_like(counts)) for x in TWO_COUNTS])
    else:
        times = np.concatenate([columns.get(x, np.full(rows, np.nan)) for x in TWO_TIMES])
        counts = np.tile(counts, 2)
    kept, censored = ~np.isnan(times) & (counts > 0), np.repeat([False, True], rows)
    return _Units(times[kept], censored[kept], counts[kept], *(np.tile(x, 2)[kept] for x in labels))


def _name_codes(rows: RowBatch, quantity: str, known: dict[str, tuple[int, int]]) -> list[int]:
    """An id for each row's group or failure mode. `known` gains each new name: (id, first row)."""
    if (names := rows.values.get(quantity)) is None:
        return [0] * len(rows.numbers)
    firsts = dict(zip(names[::-1], rows.numbers[::-1], strict=True))
    codes = {x: known.setdefault(x, (len(known), firsts[x]))[0] for x in dict.fromkeys(names)}
    return [*map(codes.__getitem__, names)]


class _SerialNumbers:
    """Warns if a serial number occurs in several rows of one group."""

    def __init__(self, field: HeaderField) -> None:
        # To save memory, a batch's serial numbers are held as one joined string and their hashes.
        self._field, self._batches = field, list[tuple[str, NDArray[np.int64]]]()

    def add(self, rows: RowBatch, is_text: bool, groups: NDArray[np.int32]) -> None:
        cells = rows.cells[self._field.place]
        names = [*map(str.strip, cells)] if is_text else [*map(text_of, map(value_of, cells))]
        hashes = np.fromiter(map(hash, map(str.casefold, names)), np.int64)
        self._batches.append(("\0".join(names), hashes ^ groups))  # a group may number afresh

    def warn_of_repeats(self) -> None:
        field, ordered = self._field, np.concatenate([x for _, x in self._batches])
        ordered.sort()
        repeated = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
        for text, hashes in self._batches if len(repeated) else ():
            names = zip(text.split("\0"), hashes, strict=False)
            for name, key in compress(names, np.isin(hashes, repeated)):
                if name and not is_placeholder(name):
                    return field.warn(
                        f"has {(ordered == key).sum():,} rows of {show(name)}, and each was taken as "
                        f"another unit. Keep a unit's last row only; or give "
                        f"{Option('by', field.name)} for groups, or {Option('ignore', field.name)}"
                    )


def _is_no_mode(name: str) -> bool:
    """Whether a cell under Mode says that the unit has not failed, as "none" and "running" do."""
    return bool(cells.NO_VALUE.fullmatch(name)) or cells.status_word(name) in cells.UNFAILED_WORDS


class _UnitReader:
    """Gathers the rows of a sheet of lifetimes into arrays, and then into a sample of each type."""

    def __init__(self, reader: SheetReader, named: Mapping[str, bool]) -> None:
        self._reader, self._match, self._named = reader, (match := reader.match), named
        self._times = {name: match[name] for name in TIMES if name in match}
        self._time_units = cells.TimeUnits([*self._times.values()], reader.report)
        self._status = cells.StatusColumn(match["status"], named) if "status" in match else None
        self._serials = [_SerialNumbers(x) for x in match.unread("serial") if x.is_harmless]
        # By its name, each group's and each mode's number and first row.
        self._groups: dict[str, tuple[int, int]] = {} if "type" in match else {"": (0, 0)}
        self._modes: dict[str, tuple[int, int]] = {}
        self._parts: dict[str, list[NDArray[Any]]] = {}  # by column, an array for each batch
        self._gaps: list[int] = []  # empty rows among those of a lone column
        self._last_row: Sequence[int] = ()

    def _incomplete(self, rows: RowBatch) -> dict[int, tuple[HeaderField | None, str]]:
        """(column, message) by row index, for rows with neither a failure nor a suspension time;
        or, in a life table, with neither count."""
        if len(self._match.fields) == 1:  # where a missing time looks like an empty row
            numbers = [*self._last_row, *rows.numbers]
            self._gaps += [x + 1 for x, after in pairwise(numbers) if after > x + 1][:MOST_FAULTS]
            self._last_row = numbers[-1:]
        one, other = TWO_COUNTS if "time" in self._match else TWO_TIMES
        lack = "the time is missing" if one in TIMES else "the row has no count of units"
        pairs = enumerate(zip(rows.values.get(one, ()), rows.values.get(other, ()), strict=False))
        return {i: (self._match[one], lack) for i, pair in pairs if pair == (None, None)}

    def _add(self, rows: RowBatch) -> None:
        def keep(name: str, values: Sequence[Any], dtype: Any) -> None:
            self._parts.setdefault(name, []).append(np.array(values, dtype))

        for name, field in self._times.items():
            of_failures = name == "failure_time" or "failures" in self._match
            times, marks = self._time_units.split(rows, field, of_failures)
            keep(name, times, np.float64)  # a blank becomes NaN
        if len(self._times) == 2 and not all(x.is_named for x in self._times.values()):
            pairs = zip(rows.numbers, *(rows.values[x] for x in TWO_TIMES), strict=True)
            for number in (number for number, *pair in pairs if None not in pair):
                both = " and ".join(str(column_option(x)) for x in TWO_TIMES)
                raise ValueError(
                    f"{self._reader.name}, row {number}: there is both a time of failure and one of "
                    f"suspension. If they are of two units, as in two lists, give {both}; "
                    "or else keep only the earlier"
                )
        if any(marks):
            self._match.settled.add("status")
        keep("status", self._status.codes(rows, marks) if self._status else marks, np.int32)
        keep("type", _name_codes(rows, "type", self._groups), np.int32)
        if "mode" in self._match:
            keep("mode", _name_codes(rows, "mode", self._modes), np.int32)
            keep("row", rows.numbers, np.int64)
        for name in self._match.keys() & _COUNTS:
            keep(name, [count or 0 for count in rows.values[name]], np.int64)
        for serials in self._serials:
            serials.add(rows, bool(self._reader.sheet.dialect), self._parts["type"][-1])

    def _check_at_risk(self, columns: Mapping[str, NDArray[Any]], units: _Units) -> None:
        """Refuse a life table if a group's peak number at risk is not failures + suspensions."""
        most, total = np.zeros((2, len(self._groups)), np.int64)
        np.maximum.at(most, columns["type"], columns["at risk"])
        np.add.at(total, units.groups, units.counts)
        for group in np.flatnonzero(most != total)[:1]:
            name = [*self._groups][group]
            raise self._match["at risk"].error(
                f"has {most[group]:,} units{f' of {show(name)}' if name else ''}, but "
                f"{total[group]:,} failed or were suspended. List those that still worked as "
                f"suspensions; or, if all are listed, give {column_option('count', 'none')}"
            )

    def _warn_of_doubts(self, times: NDArray[np.float64], last_row: int) -> None:
        """Warn of similar names, counts in merged cells, empty rows, and a likely row of totals."""
        reader, name = self._reader, self._reader.name
        reader.report.warn_of_similar(self._groups, "groups")
        reader.report.warn_of_similar(self._modes, "modes")
        for field in filter(None, map(self._match.get, ("count", *TWO_COUNTS))):
            if field.place in reader.sheet.merged_down:
                field.warn("has a count merged over several rows, which was taken for each")
        if gaps := [row for row in self._gaps if row < last_row]:
            warn(f"{name}: empty rows among the times were left out: {listing(gaps)}")
        with np.errstate(all="ignore"):
            is_sum = len(times) > 3 and abs(times[:-1].sum() / times[-1] - 1) < 1e-9
        if is_sum and self._match.keys() <= {"time", "count"}:
            warn(f"{name}, row {last_row} looks like a row of totals, but was read as a unit")

    def _gather(self) -> _Units:
        """Read all rows into arrays of times, censoring and counts; empty if any row is faulty."""
        report, last_row = self._reader.report, 0
        for rows in self._reader.rows(self._incomplete):
            self._add(rows)
            last_row = rows.numbers[-1]
        censoring = self._status.censoring(self._match, report) if self._status else [False, True]
        if report.has_faults or not self._parts:
            return _Units()
        while self._serials:  # first, so that their memory is free for the columns
            self._serials.pop().warn_of_repeats()
        columns = {name: np.concatenate(self._parts.pop(name)) for name in [*self._parts]}
        units = _units_of(columns | {"status": np.array(censoring)[columns["status"]]})
        if "at risk" in columns:
            self._check_at_risk(columns, units)
        self._warn_of_doubts(units.times, last_row)
        return units

    def _apply_modes(self, units: _Units) -> _Units:
        """Check failure modes against statuses; with no statuses, censor the units with no mode."""
        match, report, lacks = self._match, self._reader.report, []
        field, has_status = match["mode"], "status" in match.settled
        named = {} if "status" in match else self._named
        words = [*map(cells.status_word, self._modes)]
        for word, (mode, (_, row)) in zip(words, self._modes.items(), strict=True):
            lacks.append(named.get(word, _is_no_mode(mode)))
            is_status = cells.STATUS_WORDS.get(word) or schema.STILL_WORKING.search(mode)
            may_lack = word == "0" or (is_status and word != "p")
            if may_lack and not (lacks[-1] or has_status or word in named):
                advice = f"give {cells.status_options(mode, 'or')}"
                report.add_fault(row, (), field, f"{show(mode)} may be a mode or none; {advice}")
        cells.warn_of_absent(field, named, words)
        lacking = np.array(lacks)[units.modes]
        if not has_status:
            match.settled.update(["status"] * any(lacks))
            return units._replace(censored=lacking)
        for row in units.rows[lacking & ~units.censored & (units.counts > 0)].tolist():
            report.add_fault(row, (), field, "the unit failed, but no mode is given")
        says_censored = np.array([cells.STATUS_WORDS.get(word, False) for word in words])
        unused = ~lacking & ~says_censored[units.modes] & units.censored
        for row in units.rows[unused][:1] if "failures" not in match else ():
            field.warn(f"was not used where the unit had not failed, as in row {row}")
        return units

    def _warn_of_modes_as_groups(self, units: _Units) -> None:
        """Warn if the groups look like failure modes, as when one has all the censored units."""
        names, field = [*self._groups], self._match["type"]
        failed = np.bincount(units.groups[~units.censored], minlength=len(names))
        censored = np.bincount(units.groups[units.censored], minlength=len(names))
        advice = (
            "Each group was taken as a sample of its own; for modes of failure of the same units, "
            f"give {Option('modes', field.name)}"
        )
        if failed.any() and censored.any() and not (failed * censored).any():
            unfailed = listing(compress(names, censored))
            field.warn(f"has all the censored units, and no failure, in {unfailed}. {advice}")
        elif "status" not in self._match.settled and (idle := [*filter(_is_no_mode, names)]):
            field.warn(f"holds {listing(idle)}, but every unit was taken to have failed. {advice}")

    def _samples(self, units: _Units) -> LifetimeSheet:
        """The `Lifetimes` of each group, or of each failure mode with other modes as censored."""
        by_type, first_rows, modes, held = {}, {}, [*self._modes.items()], 0
        order, groups = np.argsort(units.groups, kind="stable"), self._groups or {"": (0, 0)}
        parts = np.split(order, np.searchsorted(units.groups[order], range(1, len(groups))))
        for (group, (_, group_row)), part in zip(groups.items(), parts, strict=True):
            censored = units.censored[part]
            own = [modes[code] for code in np.unique(units.modes[part][~censored])] if modes else []
            if (held := held + len(own) * len(part)) > MOST_MODE_ROWS:
                limit = f"the limit of {MOST_MODE_ROWS:,}"
                raise TooLargeError(f"its modes times its rows pass {limit}")
            if not own:
                first_rows[group] = group_row
                by_type[group] = Lifetimes(units.times[part], censored, units.counts[part])
            for mode, (code, row) in own:
                first_rows[name := f"{group}: {mode}" if group else mode] = row
                by_others = censored | (units.modes[part] != code)
                by_type[name] = Lifetimes(units.times[part], by_others, units.counts[part])
        return LifetimeSheet(self._reader.name, by_type, first_rows)

    def read(self) -> LifetimeSheet:
        """Read the `Lifetimes` of each group or mode, or raise one error for all faulty rows."""
        units = self._gather()
        if len(units.modes):
            units = self._apply_modes(units)
        if not self._reader.report.has_faults:
            schema.check_unread_columns(self._match, self._groups)
        self._reader.end()
        if len(self._groups) > 1 and not self._modes:
            self._warn_of_modes_as_groups(units)
        with prefix_errors(self._reader.name):
            return self._samples(units)


def read_lifetime_sheet(
    source: str, options: SheetOptions, by: Any = None, modes: Any = None, *statuses: Any
) -> LifetimeSheet:
    """Read each type's lifetimes from a path or "-". `by` and `modes` head the columns of groups
    and failure modes; `statuses` are the words for failed, and then those for censored."""
    named = cells.named_statuses(*statuses)
    with read_sheet(source, LifetimeSchema(options.columns, named, by, modes), options) as reader:
        return _UnitReader(reader, named).read()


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
    by : str, optional
        The header of the column of groups, each of which is a sample of its own.
    modes : str, optional
        The header of a column that says how each unit failed. Each mode is then a group of all the
        units, in which a failure by another mode is a censoring.
    failed, censored : str, int, or a list of them, optional
        The statuses that mean that a unit failed, and that it still worked, beside the usual words.
        Codes such as 0 and 1 need one of these, unless their header says what they mean.
    ignore, sheet, decimal, encoding
        As for `read_tests`.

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
    options = SheetOptions(columns, IgnoreList(ignore), sheet, decimal, encoding)
    return dict(read_lifetime_sheet(as_source(path), options, by, modes, failed, censored).by_type)
