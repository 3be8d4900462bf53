"""npi system and npi allocate"""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

import npi_fast
from npi_fast.cli.commands.allocation_rows import Layout, print_allocation
from npi_fast.cli.common import options, pictures, readable
from npi_fast.cli.common.option_numbers import amount, probability_text
from npi_fast.cli.common.options import Format
from npi_fast.cli.common.printing import print_rows, say
from npi_fast.progress import tracking
from npi_fast.results import BOUNDS

if TYPE_CHECKING:
    from npi_fast.files.reading.systems.system_files import SystemFile
    from npi_fast.systems.base import System

File = Annotated[str, typer.Argument(metavar="FILE", help="A system file, in TOML or JSON.")]

_INTERRUPTED = 130  # as a shell reports SIGINT


class Method(StrEnum):
    optimal = "optimal"
    greedy = "greedy"


def _read(file: str, encoding: str | None) -> "SystemFile":
    try:
        return npi_fast.read_system(file, encoding=encoding)
    except OSError as error:
        raise ValueError(f"cannot read {error.filename or file}: {error.strerror}") from None


def _readable(
    system: "System", read: "SystemFile", upper: bool, works: float, fails: float
) -> tuple[str, str]:
    data = [read.tests[name] for name in system._types]
    is_zero = system._works_with([s + upper > 0 for _, s in data]) == 0
    is_one = system._works_with([s + upper > n for n, s in data]) == 1
    return readable.lower_and_failure(works, fails, is_zero, is_one)


def _signature_columns(system: "System", exact: bool, format: Format) -> dict[str, list[Any]]:
    from npi_fast.files.reading.systems.signatures import csv_columns, signature_columns

    signature = system.signature()
    shares = signature._exact_entries
    if exact:
        return signature_columns(signature, list(map(str, shares)))
    if format in (Format.csv, Format.tsv):
        return csv_columns(signature)
    if format is Format.json:
        return signature_columns(signature, signature.table.ravel().tolist())
    texts = [readable.chance(float(x), float(1 - x), x == 0, x == 1) for x in shares]
    return signature_columns(signature, texts)


def _bound_columns(read: "SystemFile", exact: bool, format: Format) -> dict[str, list[Any]]:
    works = read.system.bounds(read.tests, exact)
    if exact:
        values: list[Any] = [str(x) for x in (*works, 1 - works.upper, 1 - works.lower)]
    else:
        fails = read.system.failure_bounds(read.tests)
        values = [*works, *fails]
        if format is Format.table:
            values[0], values[3] = _readable(read.system, read, False, works.lower, fails.upper)
            values[1], values[2] = _readable(read.system, read, True, works.upper, fails.lower)
    return {name: [value] for name, value in zip(BOUNDS, values, strict=True)}


def system(
    file: File,
    exact: Annotated[bool, typer.Option("--exact", help="Give fractions, such as 1/66.")] = False,
    signature: Annotated[
        bool, typer.Option("--signature", help="Print the survival signature instead.")
    ] = False,
    encoding: options.Encoding = None,
    format: options.FormatOption = Format.table,
) -> None:
    """Print the probabilities that a system of several types works and fails.

    \b
    Examples:
      npi system plant.toml
      npi system plant.toml --signature --format csv

    \b
    A small plant.toml:
      types.pump = { n = 20, s = 19 }
      subsystems = [{ name = "inlet", k = 2, components = { pump = 3 } }]
    """
    with tracking(None, "Solving", None):
        read = _read(file, encoding)
        if signature:
            columns = _signature_columns(read.system, exact, format)
        else:
            columns = _bound_columns(read, exact, format)
    print_rows(list(columns), [columns], format)


def allocate(
    file: File,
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
    encoding: options.Encoding = None,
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
    count, read = options.optional_count("extra", extra), _read(file, encoding)
    if not isinstance(read.system, npi_fast.VotingSeries):
        raise ValueError(f"{file} has no subsystems, and components can be added only to those")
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
            raise typer.Exit(_INTERRUPTED) from None
        found, interrupted = interrupt.best, True

    def chances(result: Any) -> tuple[Any, Any]:
        if format is Format.table:
            return _readable(result.system, read, False, result.lower, result.upper_failure)
        return result.lower, result.upper_failure

    pictures.save(plot, lambda ax: npi_fast.plot.allocation(found, ax=ax))
    print_allocation(found, chances, format, layout)
    if interrupted:
        what = "These are the steps" if found.steps else "This is the best found"
        short = ", and may fall short of the target" * (target is not None)
        say(f"Interrupted. {what} so far; the answer is not proven optimal{short}.")
        raise typer.Exit(_INTERRUPTED)
    if method is Method.optimal and not found.proven_optimal:
        say("This is the best found, but the search stopped at its limit of time or size.")
