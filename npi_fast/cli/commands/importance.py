"""npi importance"""

import math
from enum import StrEnum
from itertools import islice
from typing import Annotated, Any

import typer

import npi_fast
from npi_fast.cli.commands.importance_texts import MEASURES, readable_rows
from npi_fast.cli.common import options, pictures, times
from npi_fast.cli.common.options import Format
from npi_fast.cli.common.outputs import Output
from npi_fast.cli.common.printing import say
from npi_fast.cli.common.system_chances import naming_the_estimate
from npi_fast.cli.common.system_files import SystemOptions, SystemPaths, with_system_options
from npi_fast.cli.common.timed_types import (
    having_lifetimes,
    timed_types,
    warn_of_ended_tests,
    warn_of_fixed_types,
)
from npi_fast.progress import tracking

_DRAWN = 25
_WIDEST_NAME = 100


class By(StrEnum):
    component = "component"
    type = "type"


def _draw(found: Any, first: int | None, ax: Any) -> None:
    from npi_fast.plot.importances import MOST_ROWS, draw_importance

    draw_importance(found, "criticality", min(first or _DRAWN, MOST_ROWS), ax, may_grow=True)


@with_system_options
def command(
    file: SystemPaths,
    given: SystemOptions,
    by: Annotated[
        By | None,
        typer.Option("--by", help="component by default, in a fault tree or a network."),
    ] = None,
    t: times.OneTime = None,
    first: Annotated[
        str | None, typer.Option("--first", metavar="COUNT", help="Only so many rows.")
    ] = None,
    exact: Annotated[bool, typer.Option("--exact", help="Give fractions, such as 1/66.")] = False,
    plot: options.Plot = None,
    format: options.FormatOption = Format.table,
    output: options.FileOutput = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Rank a system's components, or its types, by how much they matter.

    \b
    if_perfect   The upper probability that the system fails, if this cannot fail
    if_failed    The same, if this has failed
    birnbaum     Their difference
    criticality  The share of the upper failure probability that goes if this cannot fail

    \b
    Examples:
      npi importance plant.xml --tests records.csv --first 10 --plot weakest.png
      npi importance plant.toml --by type -o importance.xlsx
      npi importance plant.toml --lifetimes hours.csv --t 5000
    """
    if (rows := options.optional_count("first", first)) == 0:
        raise ValueError("--first must be at least 1")
    time, destination = times.one_time(t), Output.chosen(output, format, overwrite)
    pictures.check_path(plot)
    with tracking(None, "Ranking", None), naming_the_estimate():
        system, tests, *_ = read = given.read(file).read
        if time is not None:
            warn_of_fixed_types(file, given, read, [time])
            warn_of_ended_tests(tests, [time])
        elif timed := timed_types(system, tests):
            raise ValueError(f"{having_lifetimes(timed)}, so give --t: the time at which to rank")
        has_names = isinstance(system, npi_fast.FaultTree | npi_fast.Network)
        if by is By.component and not has_names:
            raise ValueError("only a fault tree and a network name their components; use --by type")
        unit: Any = "component" if has_names and by is not By.type else "type"
        found = npi_fast.importance(system, tests, unit, exact=exact, t=time)
        shown = dict(islice(found.items(), rows))
        values: list[list[Any]]
        if exact:
            values = [[*map(str, row)] for row in shown.values()]
        elif destination.is_readable:
            values = readable_rows(system, tests, unit, shown, time)
        else:  # JSON has no infinity
            values = [[x if math.isfinite(x) else None for x in row] for row in shown.values()]
    pictures.save(plot, lambda ax: _draw(found, rows, ax))
    names = [unit, *map(str, shown)]
    if destination.is_readable:  # a plant's names can be longer than a table pads by itself
        width = min(max(map(len, names)), _WIDEST_NAME)
        names = [name.rjust(width) for name in names]
    columns = dict(zip(MEASURES, map(list, zip(*values, strict=True)), strict=True))
    destination.write([names[0], *MEASURES], [{names[0]: names[1:], **columns}])
    if len(shown) < len(found) and destination.is_readable and output is None:
        say(f"These are the first {len(shown):,} of {len(found):,}.")
