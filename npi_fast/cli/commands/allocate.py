"""npi allocate"""

from enum import StrEnum
from typing import Annotated, Any

import typer

import npi_fast
from npi_fast.cli.commands.allocation_rows import Layout, print_allocation
from npi_fast.cli.common import options, pictures
from npi_fast.cli.common.option_numbers import amount, probability_text
from npi_fast.cli.common.options import Format
from npi_fast.cli.common.printing import INTERRUPTED, say
from npi_fast.cli.common.system_chances import readable_chances
from npi_fast.cli.common.system_files import (
    SystemOptions,
    SystemPaths,
    check_data,
    with_system_options,
)
from npi_fast.cli.common.timed_types import refuse_lifetimes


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
