"""A system's files as a command's argument, with the options that all such commands share."""

import functools
import inspect
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, fields, replace
from enum import StrEnum
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from npi_fast.cli.common import options
from npi_fast.cli.common.option_values import amount
from npi_fast.cli.common.options import option
from npi_fast.core.arguments import listing, show

if TYPE_CHECKING:
    from npi_fast.files.reading.lifetimes.sheets import LifetimeSheet
    from npi_fast.files.reading.sheets.reader import Ignored, SheetOptions
    from npi_fast.files.reading.systems.records import TestRecords
    from npi_fast.files.reading.systems.system_files import SystemFile

SystemPaths = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE", help="A system file in TOML or JSON, or the files of an Open-PSA model."
    ),
]
_SIGNATURE = "signature"  # as a name in --column
# The names in --column that lifetimes have, and test records cannot.
_OWN_COLUMNS = {
    "time",
    "failure_time",
    "suspension_time",
    "status",
    "count",
    "group",
    "suspensions",
}
_OF_EITHER_SHEET = ("decimal", "by", "skip_unknown")
_OF_RECORDS = ("count", "passed", "repeats")
_OF_LIFETIMES = ("failed", "censored", "modes", "lifetimes_sheet")


class Repeats(StrEnum):
    add = "add"
    same = "same"


class Model(NamedTuple):
    read: "SystemFile"
    test_costs: dict[str, Fraction]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class SystemOptions:
    tests: Annotated[
        list[str] | None,
        option(
            "--tests", "SHEET", "Test records in CSV, TSV, xlsx or Parquet; - is standard input."
        ),
    ] = None
    lifetimes: Annotated[
        list[str] | None,
        option("--lifetimes", "SHEET", "Times to failure or suspension; it may go with --tests."),
    ] = None
    type: Annotated[
        list[str] | None,
        option(
            "--type",
            "NAME=EVENTS",
            "Make one type, as in pump=P1,P2 or 'pump=P*'; may be repeated.",
        ),
    ] = None
    top: Annotated[str | None, option("--top", "GATE", "The top of a fault tree.")] = None
    mission_time: Annotated[
        str | None, option("--mission-time", "HOURS", "For an Open-PSA model; 8760 by default.")
    ] = None
    encoding: options.Encoding = None
    sheet: options.SheetName = None
    lifetimes_sheet: Annotated[
        str | None,
        option("--lifetimes-sheet", "NAME", "That of --lifetimes, where --sheet is for --tests."),
    ] = None
    decimal: options.DecimalOption = None
    column: options.Columns = None
    ignore: options.Ignore = None
    count: options.Count = None
    by: Annotated[
        list[str] | None,
        option("--by", "HEADER", "With --count or --lifetimes: the column of types."),
    ] = None
    modes: options.Modes = None
    passed: options.Passed = None
    failed: Annotated[
        list[str] | None,
        option("--failed", "VALUE", "With --lifetimes: a status of failure; may be repeated."),
    ] = None
    censored: Annotated[
        list[str] | None,
        option("--censored", "VALUE", "With --lifetimes: a status of units that still worked."),
    ] = None
    repeats: Annotated[
        Repeats | None,
        option(
            "--repeats",
            None,
            "If a type has counts in several rows: add them, or they are the same.",
        ),
    ] = None
    skip_unknown: Annotated[
        bool, option("--skip-unknown", None, "Leave out the sheet's names that the system lacks.")
    ] = False

    @property
    def flags(self) -> list[str]:
        """Those that were given."""
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return [_flag(name) for name, value in values if value not in (None, False, [])]

    def _refuse_without(self, sheet: object, names: Sequence[str], what: str) -> None:
        for flag in (flag for flag in map(_flag, names) if flag in self.flags and not sheet):
            raise ValueError(f"{flag} is about a sheet of {what}")

    def _check_sheets(self) -> None:
        either, sheets = self.tests or self.lifetimes, "test records: add --tests, or --lifetimes"
        self._refuse_without(either, _OF_EITHER_SHEET, sheets)
        is_of_signature = options.parse_columns(self.column).keys() == {_SIGNATURE}
        self._refuse_without(either or is_of_signature, ["sheet", "column"], sheets)
        self._refuse_without(self.tests, _OF_RECORDS, "test records: add --tests")
        self._refuse_without(self.lifetimes, _OF_LIFETIMES, "lifetimes: add --lifetimes")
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

    def _options(self, source: str, of_lifetimes: bool, ignored: "Ignored") -> "SheetOptions":
        """With both sheets, a quantity that both could have is the test records'."""
        from npi_fast.files.reading.sheets.reader import SheetOptions
        from npi_fast.files.reading.systems.system_files import unless_utf8

        named = options.parse_columns(self.column)
        names = [name for name in named if name != _SIGNATURE]
        if self.tests and self.lifetimes:
            names = [name for name in names if (name.casefold() in _OWN_COLUMNS) == of_lifetimes]
        pairs = [f"{name}={named[name]}" for name in names]
        if self.by and of_lifetimes != bool(self.count):
            pairs += [f"type={heading}" for heading in self.by]
        sheet = self.sheet
        if of_lifetimes and (self.lifetimes_sheet or self.tests):
            sheet = self.lifetimes_sheet
        encoding = unless_utf8(source, self.encoding)
        return SheetOptions(options.parse_columns(pairs), ignored, sheet, self.decimal, encoding)

    def _sheets(
        self, with_costs: bool, ignored: "Ignored"
    ) -> tuple["TestRecords | None", "LifetimeSheet | None"]:
        from npi_fast.files.reading.lifetimes.sheets import read_lifetime_sheet
        from npi_fast.files.reading.systems.records import is_plainly_lifetimes, read_records

        records = times = None
        sheets = [(source, self._options(source, False, ignored)) for source in self.tests or ()]
        try:
            self._check_sheets()
            for sheet in sheets:
                records = read_records(
                    *sheet, self.count, self.passed or (), self.repeats, with_costs
                )
        except ValueError:
            if len(sheets) != 1 or self.lifetimes or self.count or self.passed or self.repeats:
                raise
            if not is_plainly_lifetimes(*sheets[0]):
                raise
            return replace(self, tests=None, lifetimes=self.tests)._sheets(with_costs, ignored)
        for source in self.lifetimes or ():
            given = self._options(source, True, ignored)
            times = read_lifetime_sheet(source, given, None, self.modes, self.failed, self.censored)
        return records, times

    def _groups(self) -> dict[str, list[str]]:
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
        from npi_fast.files.reading.sheets.reader import Ignored, SheetOptions
        from npi_fast.files.reading.systems.system_files import completed, read_draft, supply_types

        hours, groups = amount("mission-time", self.mission_time), self._groups()
        ignored, paths = Ignored(self.ignore, is_shared=True), [*map(Path, files)]
        named = {x: y for x, y in options.parse_columns(self.column).items() if x == _SIGNATURE}
        with options.reading_files(files[0]):
            sheets = self._sheets(with_costs, ignored)
            of_signature = SheetOptions(named, ignored, None if any(sheets) else self.sheet)
            draft = read_draft(
                paths, self.encoding, hours, None, self.top, any(sheets), of_signature
            )
        ignored.check()
        if groups:
            supply_types(draft, groups)
        model = Model(*completed(draft, files[0], *sheets, self.skip_unknown))
        if needs_data:
            check_data(model.read.system, model.read.tests, draft.gates)
        return model


def check_data(system: Any, with_data: Collection[str], gates: Collection[str] = ()) -> None:
    from npi_fast.files.reading.systems.drafts import Names

    if lacking := [name for name in system._types if name not in with_data]:
        many = f"{len(lacking):,} types: " * (len(lacking) > 3)
        close = Names(gates).closest(lacking[0], 0.8) if len(lacking) == 1 else None
        raise ValueError(
            f"there are neither test data nor a probability for {many}{listing(lacking)}; give "
            "them in a sheet, with --tests or --lifetimes"
            + (f". Or was the gate {show(close)} meant?" if close else "")
        )


def with_system_options(command: Callable[..., None]) -> Callable[..., None]:
    """Spread a command's parameter `given` into the shared options, but for any that it has itself."""
    own = dict(inspect.signature(command).parameters)
    shared = [x for x in inspect.signature(SystemOptions).parameters.values() if x.name not in own]
    parameters = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for name in own
        for parameter in (shared if name == "given" else [own[name]])
    ]

    @functools.wraps(command)
    def spread(**values: Any) -> None:
        command(given=SystemOptions(**{x.name: values.pop(x.name) for x in shared}), **values)

    # Typer reads both of these.
    vars(spread)["__signature__"] = inspect.Signature(parameters)
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread
