"""npi allocate

The rows of `npi allocate`: a column for every place, or a row for each place that gained.
"""

from collections.abc import Callable, Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

import npi_fast
from npi_fast.cli.common import options, pictures
from npi_fast.cli.common.lifetimes import refuse_lifetimes
from npi_fast.cli.common.option_values import amount, probability_text
from npi_fast.cli.common.options import Format
from npi_fast.cli.common.output import INTERRUPTED, print_records, say
from npi_fast.cli.common.system_chances import readable_chances
from npi_fast.cli.common.system_files import (
    SystemOptions,
    SystemPaths,
    check_data,
    with_system_options,
)

if TYPE_CHECKING:
    from npi_fast.planning.allocation import Allocation, Step

Record = dict[str, Any]
Chances = Callable[["Allocation | Step"], tuple[Any, Any]]  # lower and upper_failure, to print

# The columns of counts can be read while they are this few, or their headings this short in all.
_FEW_COLUMNS, _NARROW = 12, 100
_NOTHING_ADDED = dict.fromkeys(("subsystem", "type", "added", "count"))


class Layout(StrEnum):
    auto = "auto"
    wide = "wide"
    long = "long"


def _headings(found: "Allocation") -> Iterator[str]:
    """A1, B1, … as on Coolen's slides; or pump[inlet] where the short names could be misread."""
    names, types = found.subsystem_names, found.system._types
    numbered = names == tuple(str(i + 1) for i in range(len(names)))
    short = numbered and not any(kind[-1].isdigit() for kind in types)
    return (f"{kind}{name}" if short else f"{kind}[{name}]" for name in names for kind in types)


def _is_too_wide(found: "Allocation") -> bool:
    width = 0
    for columns, heading in enumerate(_headings(found), 1):
        width += len(heading) + 2
        if columns > _FEW_COLUMNS and width > _NARROW:
            return True
    return False


def _wide(found: "Allocation", result: "Allocation | Step") -> Record:
    counts = [m for part in zip(*result.system.counts.values(), strict=True) for m in part]
    columns = dict(zip(_headings(found), counts, strict=True))
    if len(columns) < len(counts):
        raise ValueError(
            "brackets in the names of types and subsystems give two columns one name; "
            "add --layout long"
        )
    return columns


def _long(
    found: "Allocation", result: "Allocation | Step", kind: str, part: int, added: int
) -> Record:
    count = result.system._cells[result.system._types.index(kind), part]
    return {"subsystem": found.subsystem_names[part], "type": kind, "added": added, "count": count}


def print_allocation(found: "Allocation", chances: Chances, format: Format, layout: Layout) -> None:
    """A row for each greedy step, or else the one answer."""

    def record(extra: int, result: "Allocation | Step", places: Record) -> Record:
        lower, failure = chances(result)
        outcome = {"lower": lower, "upper_failure": failure, "cost": result.cost}
        proof = {} if found.steps else {"proven_optimal": found.proven_optimal}
        return {"extra": extra, **places, **outcome, **proof}

    def of_step(step: "Step") -> Record:
        if wide:
            return _wide(found, step)
        if step.type is None or step.subsystem is None:
            return _NOTHING_ADDED
        return _long(found, step, step.type, step.subsystem, 1)

    narrowed = layout is Layout.auto and format is Format.table and _is_too_wide(found)
    wide, extra = not narrowed and layout is not Layout.long, sum(map(sum, found.added.values()))
    if found.steps:
        print_records([record(step.extra, step, of_step(step)) for step in found.steps], format)
    elif wide:
        print_records([record(extra, found, _wide(found, found))], format)
    else:
        gains = [
            _long(found, found, kind, part, row[part])
            for part in range(len(found.subsystem_names))
            for kind, row in found.added.items()
            if row[part]
        ]
        if format is Format.table:
            print_records([record(extra, found, {})], format)
            if gains:
                print()
                print_records(gains, format)
        else:
            print_records([record(extra, found, x) for x in gains or [_NOTHING_ADDED]], format)
    if narrowed:
        columns = len(found.subsystem_names) * len(found.added)
        say(f"Only what was added is shown; --layout wide gives all {columns:,} counts.")


class Method(StrEnum):
    optimal = "optimal"
    greedy = "greedy"


@with_system_options
def command(
    file: SystemPaths,
    given: SystemOptions,
    extra: Annotated[
        str | None, typer.Option("--extra", metavar="COUNT", help="Add so many components.")
    ] = None,
    budget: Annotated[
        str | None, typer.Option("--budget", metavar="COST", help="Spend at most this much.")
    ] = None,
    target: Annotated[
        str | None,
        typer.Option("--target", metavar="P", help="Reach this lower probability most cheaply."),
    ] = None,
    method: Annotated[
        Method, typer.Option("--method", help="greedy prints a row for each step.")
    ] = Method.optimal,
    time_limit: Annotated[
        float,
        typer.Option("--time-limit", metavar="SECONDS", help="For the search; 60 by default."),
    ] = 60.0,
    only_present: Annotated[
        bool, typer.Option("--only-present", help="Add only types that a subsystem holds already.")
    ] = False,
    format: options.FormatOption = Format.table,
    plot: options.Plot = None,
    layout: Annotated[
        Layout,
        typer.Option(
            "--layout",
            help="wide has a column for each type in each subsystem, and long a row for each "
            "addition. auto is wide, unless a table would be too wide to read.",
        ),
    ] = Layout.auto,
) -> None:
    """Find where extra components raise the lower probability most.

    Give one of --extra, --budget and --target. Costs come from the file, and are 1 if it has none.
    The column B2 is the number of type B in subsystem 2, with what was added. Ctrl-C prints the
    best answer so far.

    \b
    Examples:
      npi allocate plant.toml --extra 18 --method greedy
      npi allocate plant.toml --target 0.99 --only-present
    """
    if sum(goal is not None for goal in (extra, budget, target)) != 1:
        raise ValueError("give exactly one of --extra, --budget and --target")
    if plot is not None and method is not Method.greedy:
        raise ValueError("--plot draws the steps of --method greedy")
    pictures.check_path(plot)
    budget, target = amount("budget", budget), probability_text("target", target)
    count, read = options.optional_count("extra", extra), given.read(file, needs_data=False).read
    if not isinstance(read.system, npi_fast.VotingSeries):
        raise ValueError(
            f"{file[0]} has no subsystems, and components can be added only to those; npi "
            "importance shows its weakest parts, and npi plan-tests what to test"
        )
    check_data(read.system, read.tests)
    refuse_lifetimes("allocate", read.system, read.tests)
    interrupted = False
    try:
        found = npi_fast.allocate(
            read.system,
            read.tests,
            extra=count,
            budget=budget,
            costs=read.costs,
            target=target,
            method="greedy" if method is Method.greedy else "optimal",
            time_limit=time_limit,
            only_present=only_present,
            subsystem_names=read.subsystem_names,
        )
    except KeyboardInterrupt as interrupt:
        if not hasattr(interrupt, "best"):
            say("Interrupted before there was any answer.")
            raise typer.Exit(INTERRUPTED) from None
        found, interrupted = interrupt.best, True

    def chances(result: Any) -> tuple[Any, Any]:
        if format is Format.table:
            return readable_chances(
                result.system, read.tests, False, result.lower, result.upper_failure
            )
        return result.lower, result.upper_failure

    pictures.save(plot, lambda ax: npi_fast.plot.allocation(found, ax=ax))
    print_allocation(found, chances, format, layout)
    if interrupted:
        what = "These are the steps" if found.steps else "This is the best found"
        short = ", and may fall short of the target" * (target is not None)
        say(f"Interrupted. {what} so far; the answer is not proven optimal{short}.")
        raise typer.Exit(INTERRUPTED)
    if method is Method.optimal and not found.proven_optimal:
        say("This is the best found, but the search stopped at its limit of time or size.")
