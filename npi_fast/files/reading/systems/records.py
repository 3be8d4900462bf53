"""A sheet of test records, gathered by type."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal

from npi_fast.domain import as_count, listing, show
from npi_fast.errors import warn
from npi_fast.files.reading.cases.vocabulary import TESTS
from npi_fast.files.reading.formats.arguments import check_choice, check_decimal_and_columns
from npi_fast.files.reading.formats.opening import open_sheet
from npi_fast.files.reading.formats.small_files import FilePath, as_path
from npi_fast.files.reading.numerals import MARKS
from npi_fast.files.reading.rows.subheadings import with_subheadings
from npi_fast.files.reading.systems.misplaced_lifetimes import pointing_to_lifetimes
from npi_fast.files.reading.systems.names import loosely, pieces_of
from npi_fast.files.reading.systems.record_columns import (
    COST,
    EVENTS,
    PROBABILITY,
    RELIABILITY,
    TYPE,
    Wanted,
    named_columns,
)
from npi_fast.files.reading.systems.record_rows import CHANCES, Record, RecordReader
from npi_fast.files.reading.systems.type_data import TestData, known, tested_and_worked


@dataclass
class TypeRecord:
    """All that a sheet says of a type."""

    row: int  # the first
    lists: list[tuple[int, str]] = field(default_factory=list)  # of events, as typed, by row
    data: Any = None
    cost: Fraction | None = None


class TestRecords:
    """What `read_tests` found in a sheet. `read_system` takes it as `tests`."""

    __test__ = False  # or pytest would collect it from a user's module

    def __init__(self, name: str, by_type: Mapping[str, TypeRecord], is_of_events: bool) -> None:
        self._name, self._by_type = name, by_type
        self._is_of_events = is_of_events  # its column Probability does not say of what

    @property
    def tests(self) -> TestData:
        """For each type with data, (n, s) or a `Known`."""
        return {name: x.data for name, x in self._by_type.items() if x.data is not None}

    @property
    def types(self) -> dict[str, list[str]]:
        """For each type that lists events or components, those, parted at commas and semicolons."""
        return {
            name: [*dict.fromkeys(piece for _, text in x.lists for piece in pieces_of(text))]
            for name, x in self._by_type.items()
            if x.lists
        }

    @property
    def costs(self) -> dict[str, Fraction] | None:
        """The cost of one test of each type that has one, as `plan_tests` takes them; or None."""
        return {name: x.cost for name, x in self._by_type.items() if x.cost is not None} or None

    def __repr__(self) -> str:
        return f"<TestRecords of {listing(self._by_type)}, from {self._name}>"


def _data(values: Mapping[str, Any]) -> Any:
    if counts := {name: values[name] for name in TESTS if name in values}:
        return tested_and_worked(counts)
    chances = {name: values[name] for name in CHANCES if name in values}
    if len(chances) > 1 and sum(chances.values()) != 1:
        raise ValueError(f"{' and '.join(chances)} do not add up to 1; give only one")
    return next((known(x, name == RELIABILITY) for name, x in chances.items()), None)


class _Gathering:
    def __init__(self, reader: RecordReader, repeats: str | None) -> None:
        self._reader, self._repeats = reader, repeats
        self.by_type: dict[str, TypeRecord] = {}
        self._last: str | None = None
        self._data_rows: dict[str, int] = {}
        self._notices: dict[str, dict[str, None]] = {}  # the types of which each is said
        counts = {reader.places[name] for name in TESTS if name in reader.places}
        self._is_merged = bool(counts) and counts <= set(reader.sheet.merged_down)

    def _note(self, notice: str, name: str) -> None:
        self._notices.setdefault(notice, {})[name] = None

    def _combined(self, name: str, old: Any, new: Any, has_events: bool) -> Any:
        earlier = f"{show(name)} has {{}} in row {self._data_rows[name]} too"
        if not (isinstance(old, tuple) and isinstance(new, tuple)):
            if old != new:
                raise ValueError(earlier.format("other data"))
            if not has_events:
                self._note("the same probability is given more than once for", name)
        elif old == new and self._is_merged:
            self._note("counts that fill several rows were taken once for", name)
        elif self._repeats == "add":
            return as_count("n", old[0] + new[0]), old[1] + new[1]
        elif old != new or self._repeats is None:
            once = ", or --repeats same if each row repeats those of the type" * (old == new)
            raise ValueError(
                earlier.format("counts" if old == new else "other counts")
                + f"; give --repeats add if they are of different tests{once}"
            )
        return old

    def _type_of(self, values: dict[str, Any], data: Any) -> str:
        """Under a blank type, an event with a probability stands alone, and others continue a list."""
        if TYPE not in values and data is not None:
            self._last = None
            return str(values.pop(EVENTS))
        self._last = values.get(TYPE, self._last)
        if self._last is None:
            raise ValueError("the row names no type, and follows none")
        return str(self._last)

    def add(self, record: Record) -> None:
        values, data = record.values, _data(record.values)
        name = self._type_of(values, data)
        kind = self.by_type.setdefault(name, TypeRecord(record.number))
        if EVENTS in values:
            kind.lists.append((record.number, values[EVENTS]))
        if data is not None:
            self._data_rows.setdefault(name, record.number)
            is_first = kind.data is None
            kind.data = (
                data if is_first else self._combined(name, kind.data, data, EVENTS in values)
            )
        if isinstance(cost := values.get(COST), Fraction):
            if kind.cost not in (None, cost):
                raise ValueError(f"{show(name)} has another cost in an earlier row")
            kind.cost = cost

    def end(self) -> None:
        self._reader.findings.end()
        if not self.by_type:
            raise ValueError(f"{self._reader.name} has no records below its header")
        spellings: dict[str, str] = {}
        for name, kind in self.by_type.items():
            if self._data_rows and kind.data is None:
                self._note("there are neither counts nor a probability for", name)
            if (twin := spellings.setdefault(loosely(name), name)) != name:
                self._note(f"{show(twin)} was taken for another type than", name)
        for notice, names in self._notices.items():
            warn(f"{self._reader.name}: {notice} {listing(names)}")


def read_records(
    source: str,
    *,
    columns: Mapping[str, str],
    count: str | None = None,
    passed: Sequence[str] = (),
    repeats: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    with_costs: bool = True,
) -> TestRecords:
    """`source` is a command's argument: a path, or - for standard input."""
    wanted = Wanted(named_columns(columns), count)
    if passed and not count:
        raise ValueError("--passed goes with --count, which names a column of results")
    if count and repeats:
        raise ValueError("--count adds up the rows of a type, so leave out --repeats")
    for quantity in wanted.named.keys() & {*TESTS, *CHANCES} if count else ():
        raise ValueError(f"--count gives the test data, so leave out --column {quantity}")
    name = "standard input" if source == "-" else source
    with pointing_to_lifetimes(source, encoding, sheet):
        with open_sheet(source, name, wanted.score, encoding, sheet) as found:
            found = found if count else with_subheadings(found, name)
            reader = RecordReader(found, name, wanted, MARKS[decimal], with_costs)
            gathering = _Gathering(reader, "add" if count else repeats)
            for record in reader.records(passed):
                try:
                    gathering.add(record)
                except ValueError as error:
                    reader.findings.add_fault(record.number, record.row, None, str(error))
        gathering.end()
    is_of_events = PROBABILITY in reader.places and any(
        not isinstance(x.data, tuple | None) for x in gathering.by_type.values()
    )
    return TestRecords(name, gathering.by_type, is_of_events)


def read_tests(
    path: FilePath,
    *,
    columns: Mapping[str, str] | None = None,
    count: str | None = None,
    passed: str | Iterable[str] = (),
    repeats: Literal["add", "same"] | None = None,
    sheet: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
) -> TestRecords:
    """Read a sheet of test records, for `read_system` and `plan_tests`.

    Messages name the command's options, such as --repeats, for the arguments of those names.

    Parameters
    ----------
    path : str or Path
        CSV, TSV, xlsx or Parquet. A row has a `type`; two of `n`, `s` and `failures`, or else a
        `failure_probability` or a `reliability`; and optionally `events` and the `cost` of a test.
    columns : mapping, optional
        The header of any of those columns, where it is not a usual one.
    count : str, optional
        If each row is one test, the header of the column that says whether it passed.
    passed : str or list of str, optional
        What means passed in that column, beside the usual words.
    repeats : {"add", "same"}, optional
        If several rows have counts for one type: whether they are of different tests, or the same.
    sheet : str, optional
        The sheet of a workbook.
    decimal : {"point", "comma"}, optional
        The decimal mark, where 1,000 is unclear.
    encoding : str, optional
        The file's code page, if it is not Unicode.

    Returns
    -------
    TestRecords
        With `tests`, `types` and `costs`.

    Raises
    ------
    ValueError
        For faulty rows, which are all named.

    Examples
    --------
    >>> records = npi.read_tests("docs/examples/records.csv")
    >>> records.tests["pump"], records.types["pump"]
    ((60, 58), ['pump-a', 'pump-b', 'pump-c'])
    """
    check_choice("repeats", repeats, ("add", "same"))
    check_decimal_and_columns(decimal, columns)
    file = as_path(path)
    file.open("rb").close()  # for Python's own error, as from the other readers
    values = passed if isinstance(passed, Iterable) and not isinstance(passed, str) else [passed]
    return read_records(
        "./-" if str(file) == "-" else str(file),
        columns=columns or {},
        count=count,
        passed=[*map(str, values)],
        repeats=repeats,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
