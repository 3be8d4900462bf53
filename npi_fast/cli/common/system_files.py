"""A system's files as a command's argument, with the options that all such commands share."""

import functools
import inspect
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, fields
from enum import StrEnum
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from npi_fast.cli.common import options
from npi_fast.cli.common.option_numbers import amount
from npi_fast.domain import listing, show

if TYPE_CHECKING:
    from npi_fast.files.reading.systems.records import TestRecords
    from npi_fast.files.reading.systems.system_files import SystemFile

SystemPaths = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE", help="A system file in TOML or JSON, or the files of an Open-PSA model."
    ),
]
_OF_THE_SHEET = ("sheet", "decimal", "column", "count", "by", "passed", "repeats", "skip_unknown")


class Repeats(StrEnum):
    add = "add"
    same = "same"


class Model(NamedTuple):
    read: "SystemFile"
    test_costs: dict[str, Fraction]


def _option(flag: str, metavar: str | None, meaning: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=meaning, show_default=False)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class SystemOptions:
    tests: Annotated[
        list[str] | None,
        _option(
            "--tests", "SHEET", "Test records in CSV, TSV, xlsx or Parquet; - is standard input."
        ),
    ] = None
    type: Annotated[
        list[str] | None,
        _option(
            "--type",
            "NAME=EVENTS",
            "Make one type, as in pump=P1,P2 or 'pump=P*'; may be repeated.",
        ),
    ] = None
    top: Annotated[str | None, _option("--top", "GATE", "The top of a fault tree.")] = None
    mission_time: Annotated[
        str | None, _option("--mission-time", "HOURS", "For an Open-PSA model; 8760 by default.")
    ] = None
    encoding: options.Encoding = None
    sheet: options.SheetName = None
    decimal: options.DecimalOption = None
    column: options.Columns = None
    count: options.Count = None
    by: Annotated[
        list[str] | None, _option("--by", "HEADER", "With --count: the column of types.")
    ] = None
    passed: options.Passed = None
    repeats: Annotated[
        Repeats | None,
        _option(
            "--repeats",
            None,
            "If a type has counts in several rows: add them, or they are the same.",
        ),
    ] = None
    skip_unknown: Annotated[
        bool, _option("--skip-unknown", None, "Leave out the sheet's names that the system lacks.")
    ] = False

    @property
    def flags(self) -> list[str]:
        """Those that were given."""
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return [_flag(name) for name, value in values if value not in (None, False, [])]

    def _columns(self) -> dict[str, str]:
        if self.by and (not self.count or len(self.by) > 1):
            raise ValueError(
                "--by goes with --count, and names the one column that holds the types"
            )
        columns: dict[str, str] = {}
        for pair in (*(self.column or ()), *(f"type={heading}" for heading in self.by or ())):
            name, _, heading = pair.partition("=")
            if name in columns:
                raise ValueError(f"--column {pair} names a quantity for the second time")
            columns[name] = heading
        return columns

    def _records(self, with_costs: bool) -> "TestRecords | None":
        from npi_fast.files.reading.systems.records import read_records
        from npi_fast.files.reading.systems.system_files import unless_utf8

        if not self.tests:
            for flag in (flag for flag in map(_flag, _OF_THE_SHEET) if flag in self.flags):
                raise ValueError(f"{flag} is about a sheet of test records: add --tests")
            return None
        if len(self.tests) > 1:
            raise ValueError("--tests is given twice; put all the records in one sheet")
        return read_records(
            self.tests[0],
            columns=self._columns(),
            count=self.count,
            passed=self.passed or (),
            repeats=self.repeats,
            sheet=self.sheet,
            decimal=self.decimal,
            encoding=unless_utf8(self.tests[0], self.encoding),
            with_costs=with_costs,
        )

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
        from npi_fast.files.reading.systems.supplying import supply_types
        from npi_fast.files.reading.systems.system_files import completed, read_draft

        hours, groups = amount("mission-time", self.mission_time), self._groups()
        try:
            records, paths = self._records(with_costs), [*map(Path, files)]
            draft = read_draft(paths, self.encoding, hours, None, self.top, records is not None)
        except OSError as error:
            raise ValueError(
                f"cannot read {error.filename or files[0]}: {error.strerror}"
            ) from None
        if groups:
            supply_types(draft, groups)
        model = Model(*completed(draft, files[0], records, self.skip_unknown))
        if needs_data:
            check_data(model.read.system, model.read.tests, draft.gates)
        return model


def check_data(system: Any, with_data: Collection[str], gates: Collection[str] = ()) -> None:
    from npi_fast.files.reading.systems.names import Names

    if lacking := [name for name in system._types if name not in with_data]:
        many = f"{len(lacking):,} types: " * (len(lacking) > 3)
        close = Names(gates).closest(lacking[0], 0.8) if len(lacking) == 1 else None
        raise ValueError(
            f"there are neither test data nor a probability for {many}{listing(lacking)}; give "
            "them in a sheet, with --tests"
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
