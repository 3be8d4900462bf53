"""Reading a system's files for a command, with the options that all such commands share."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from npi_fast.cli.common import options
from npi_fast.cli.common.options import Text, Texts, flag_of
from npi_fast.core.arguments import listing, show
from npi_fast.systems import type_names

if TYPE_CHECKING:
    from npi_fast.files.reading.lifetimes.sheets import LifetimeSheet
    from npi_fast.files.reading.sheets.reader import IgnoreList, SheetOptions
    from npi_fast.files.reading.systems.records import TestRecords
    from npi_fast.files.reading.systems.system_files import SystemFile

SystemPaths = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE", help="A system file in TOML or JSON, or the files of an Open-PSA model."
    ),
]
_SIGNATURE = "signature"  # as a name in --column
Repeats = StrEnum("Repeats", "add same")


class Model(NamedTuple):
    """A system with its data as read from the files, and the cost of one test of each type."""

    read: "SystemFile"
    test_costs: dict[str, Fraction]


@dataclass(frozen=True)
class SystemOptions(options.ReadingOptions):
    """The options that go with a system's files: data sheets, component types and the top gate."""

    tests: Annotated[
        Texts, "SHEET", "Test records in CSV, TSV, xlsx or Parquet; - is standard input."
    ] = None
    lifetimes: Annotated[
        Texts, "SHEET", "Times to failure or suspension; it may go with --tests."
    ] = None
    type: Annotated[
        Texts, "NAME=EVENTS", "Make one type, as in pump=P1,P2 or 'pump=P*'; may be repeated."
    ] = None
    top: Annotated[Text, "GATE", "The top of a fault tree."] = None
    mission_time: Annotated[Text, "HOURS", "For an Open-PSA model; 8760 by default."] = None
    count: options.Count = None
    by: Annotated[Texts, "HEADER", "With --count or --lifetimes: the column of types."] = None
    modes: options.Modes = None
    passed: options.Passed = None
    failed: Annotated[Texts, "VALUE", "With --lifetimes: a status of failure; may be repeated."] = (
        None
    )
    censored: Annotated[
        Texts, "VALUE", "With --lifetimes: a status of units that still worked."
    ] = None
    repeats: Annotated[
        Repeats | None, "If a type has counts in several rows: add them, or they are the same."
    ] = None
    skip_unknown: Annotated[bool, "Leave out the sheet's names that the system lacks."] = False
    lifetimes_sheet: Annotated[
        Text, "NAME", "That of --lifetimes, where --sheet is for --tests."
    ] = None

    def _check_sheets(self) -> None:
        """Refuse options that are about a sheet which was not given, or that contradict others."""
        either = self.tests or self.lifetimes
        any_sheet = "test records: add --tests, or --lifetimes"
        given = options.given_flags(self)
        for has_sheet, names, sheet in (
            (either, "decimal by skip_unknown", any_sheet),
            (either or self.headers.keys() == {_SIGNATURE}, "sheet column", any_sheet),
            (self.tests, "count passed repeats", "test records: add --tests"),
            (self.lifetimes, "failed censored modes lifetimes_sheet", "lifetimes: add --lifetimes"),
        ):
            for flag in map(flag_of, names.split()):
                if flag in given and not has_sheet:
                    raise ValueError(f"{flag} is about a sheet of {sheet}")
        if len(self.tests or ()) > 1:
            raise ValueError("--tests is given twice; put all the records in one sheet")
        if len(self.lifetimes or ()) > 1:
            raise ValueError("--lifetimes is given twice; put all the times in one sheet")
        if self.sheet and self.lifetimes_sheet and not self.tests:
            raise ValueError("without --tests, give either --sheet or --lifetimes-sheet")
        if self.tests == self.lifetimes == ["-"]:
            raise ValueError("only one of --tests and --lifetimes can read standard input")
        if len(self.by or ()) > 1 or (self.by and not (self.count or self.lifetimes)):
            raise ValueError(
                "--by goes with --count or --lifetimes, and names the one column that holds the types"
            )

    def _settings(self, source: str, of_lifetimes: bool, ignored: "IgnoreList") -> "SheetOptions":
        """How to read the sheet of --lifetimes, or else that of --tests."""
        from npi_fast.files.reading.sheets.reader import SheetOptions
        from npi_fast.files.reading.systems.system_files import encoding_for

        headers = {name: x for name, x in self.headers.items() if name != _SIGNATURE}
        if self.tests and self.lifetimes:  # a quantity that both could have is the test records'
            own = _only_of_lifetimes()
            headers = {x: y for x, y in headers.items() if (x.casefold() in own) == of_lifetimes}
        if self.by and of_lifetimes != bool(self.count):
            for header in self.by:
                options.add_header(headers, "type", header.strip(), f"type={header}")
        is_second = of_lifetimes and (self.lifetimes_sheet or self.tests)
        sheet = self.lifetimes_sheet if is_second else self.sheet
        encoding = encoding_for(source, self.encoding)
        return SheetOptions(headers, ignored, sheet, self.decimal, encoding)

    def _read_sheets(
        self, with_costs: bool, ignored: "IgnoreList"
    ) -> tuple["TestRecords | None", "LifetimeSheet | None"]:
        """The test records and the lifetimes. --tests also accepts a sheet of lifetimes."""
        from npi_fast.files.reading.lifetimes.sheets import read_lifetime_sheet
        from npi_fast.files.reading.systems.records import is_plainly_lifetimes, read_records

        records = times = None
        passed = self.passed or ()
        sheets = [(source, self._settings(source, False, ignored)) for source in self.tests or ()]
        try:
            self._check_sheets()
            for sheet in sheets:
                records = read_records(*sheet, self.count, passed, self.repeats, with_costs)
        except ValueError:
            if len(sheets) != 1 or self.lifetimes or self.count or passed or self.repeats:
                raise
            if not is_plainly_lifetimes(*sheets[0]):
                raise
            return replace(self, tests=None, lifetimes=self.tests)._read_sheets(with_costs, ignored)  # noqa: SLF001
        for source in self.lifetimes or ():
            given = self._settings(source, True, ignored)
            times = read_lifetime_sheet(source, given, None, self.modes, self.failed, self.censored)
        return records, times

    def _events_by_type(self) -> dict[str, list[str]]:
        """The lists or patterns of events that --type gives for each name."""
        groups: dict[str, list[str]] = {}
        for pair in self.type or ():
            name, _, events = (part.strip() for part in pair.partition("="))
            if not (name and events):
                raise ValueError(
                    f"--type takes a name, = and events, such as pump=P1,P2; not {show(pair)}"
                )
            groups.setdefault(name, []).append(events)
        return groups

    def read(
        self, files: Sequence[str], needs_data: bool = True, with_costs: bool = False
    ) -> Model:
        """Read a system and its sheets. With `needs_data`, every type must then have some data."""
        from npi_fast.files.reading.sheets.reader import IgnoreList, SheetOptions
        from npi_fast.files.reading.systems import system_files

        hours = options.parse_amount("mission-time", self.mission_time)
        groups = self._events_by_type()
        ignored, paths = IgnoreList(self.ignore, is_shared=True), [*map(Path, files)]
        named = {x: y for x, y in self.headers.items() if x == _SIGNATURE}
        with options.reading_files(files[0]):
            sheets = self._read_sheets(with_costs, ignored)
            of_signature = SheetOptions(named, ignored, None if any(sheets) else self.sheet)
            builder = system_files.open_system(
                paths, self.encoding, hours, None, self.top, any(sheets), of_signature
            )
        ignored.check()
        if groups:
            system_files.assign_types(builder, groups)
        model = Model(*system_files.finish_system(builder, files[0], *sheets, self.skip_unknown))
        if needs_data:
            check_data(model.read.system, model.read.tests, builder.gates)
        return model


def _only_of_lifetimes() -> set[str]:
    """The names in --column that a sheet of lifetimes takes, and one of test records does not."""
    from npi_fast.files.reading.lifetimes.schema import LifetimeSchema
    from npi_fast.files.reading.sheets.columns import TESTS

    columns = LifetimeSchema({}, {}, None, None).columns
    names = {name for name, column in columns.items() if not column.option}
    return {*names, "group"} - {"type", *TESTS}  # group is the lifetimes' own word for type


def check_data(system: Any, with_data: Collection[str], gates: Collection[str] = ()) -> None:
    """Raise if a component type has no data. The error may suggest a similar name from `gates`."""
    from npi_fast.files.reading.systems.builder import NameIndex

    if lacking := [name for name in type_names(system) if name not in with_data]:
        many = f"{len(lacking):,} types: " * (len(lacking) > 3)
        close = NameIndex(gates).closest(lacking[0], 0.8) if len(lacking) == 1 else None
        raise ValueError(
            f"there are neither test data nor a probability for {many}{listing(lacking)}; give "
            "them in a sheet, with --tests or --lifetimes"
            + (f". Or was the gate {show(close)} meant?" if close else "")
        )
