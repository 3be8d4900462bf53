"""npi system and npi allocate"""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

import npi_fast
from npi_fast.cli import options, pictures, readable
from npi_fast.cli.options import Format
from npi_fast.cli.printing import print_records, print_rows, say
from npi_fast.results import BOUNDS

if TYPE_CHECKING:
    from npi_fast.files.systems import SystemFile
    from npi_fast.systems.base import System

File = Annotated[str, typer.Argument(metavar="FILE", help="A system file, in TOML or JSON.")]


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


def _print_signature(system: "System", exact: bool, format: Format) -> None:
    from npi_fast.files.signatures import csv_columns, signature_columns

    signature = system.signature()
    shares = signature._exact_entries
    if exact:
        columns = signature_columns(signature, list(map(str, shares)))
    elif format is Format.csv:
        columns = csv_columns(signature)
    elif format is Format.json:
        columns = signature_columns(signature, signature.table.ravel().tolist())
    else:
        texts = [readable.chance(float(x), float(1 - x), x == 0, x == 1) for x in shares]
        columns = signature_columns(signature, texts)
    print_rows(list(columns), [columns], format)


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
      npi system docs/examples/series.toml
      npi system docs/examples/bridge.toml --signature --format csv
    """
    read = _read(file, encoding)
    if signature:
        _print_signature(read.system, exact, format)
        return
    works = read.system.bounds(read.tests, exact)
    if exact:
        values = [str(x) for x in (*works, 1 - works.upper, 1 - works.lower)]
    else:
        fails = read.system.failure_bounds(read.tests)
        values = [*works, *fails]
        if format is Format.table:
            values[0], values[3] = _readable(read.system, read, False, works.lower, fails.upper)
            values[1], values[2] = _readable(read.system, read, True, works.upper, fails.lower)
    print_records([dict(zip(BOUNDS, values, strict=True))], format)


def _count_columns(counts: Mapping[str, Sequence[int]], read: "SystemFile") -> dict[str, int]:
    """A1, B1, … as on Coolen's slides; or pump[inlet] where the short names could be misread."""
    names = read.subsystem_names
    numbered = names == tuple(str(i + 1) for i in range(len(names)))
    short = numbered and not any(kind[-1].isdigit() for kind in counts)
    columns = {
        f"{kind}{name}" if short else f"{kind}[{name}]": row[part]
        for part, name in enumerate(names)
        for kind, row in counts.items()
    }
    if len(columns) < len(names) * len(counts):
        raise ValueError("brackets in the names of types and subsystems give two columns one name")
    return columns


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
) -> None:
    """Find where extra components raise the lower probability most.

    Give one of --extra, --budget and --target. Costs come from the file, and are 1 if it has none.
    The column B2 is the number of type B in subsystem 2, with what was added.

    \b
    Examples:
      npi allocate docs/examples/series.toml --extra 18 --method greedy
      npi allocate docs/examples/cooling.json --target 0.99
    """
    if sum(goal is not None for goal in (extra, budget, target)) != 1:
        raise ValueError("give exactly one of --extra, --budget and --target")
    if plot is not None and method is not Method.greedy:
        raise ValueError("--plot draws the steps of --method greedy")
    count, read = options.optional_count("extra", extra), _read(file, encoding)
    if not isinstance(read.system, npi_fast.VotingSeries):
        raise ValueError(f"{file} has no subsystems, and components can be added only to those")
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
    )

    def record(added: int, result: Any) -> dict[str, Any]:
        chances = (result.lower, result.upper_failure)
        if format is Format.table:
            chances = _readable(result.system, read, False, *chances)
        counts = _count_columns(result.system.counts, read)
        results = dict(zip(("lower", "upper_failure"), chances, strict=True))
        return {"extra": added, **counts, **results, "cost": result.cost}

    if method is Method.greedy:
        pictures.save(plot, lambda ax: npi_fast.plot.allocation(found, ax=ax))
        print_records([record(step.extra, step) for step in found.steps], format)
        return
    added = sum(map(sum, found.added.values()))
    print_records([record(added, found) | {"proven_optimal": found.proven_optimal}], format)
    if not found.proven_optimal:
        say("This is the best found, but the search stopped at its limit of time or size.")
