"""npi system"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import npi_fast
from npi_fast.cli.common import options, readable
from npi_fast.cli.common.option_numbers import count
from npi_fast.cli.common.options import Format
from npi_fast.cli.common.outputs import Output
from npi_fast.cli.common.system_chances import naming_the_estimate, readable_chances
from npi_fast.cli.common.system_files import SystemOptions, SystemPaths, with_system_options
from npi_fast.progress import tracking
from npi_fast.results import BOUNDS

if TYPE_CHECKING:
    from npi_fast.files.reading.systems.system_files import SystemFile


def _signature_columns(system: Any, exact: bool, kind: str) -> dict[str, list[Any]]:
    from npi_fast.files.writing.signatures import csv_columns, signature_columns

    signature = system.signature()
    shares = signature._exact_entries
    if exact:
        return signature_columns(signature, list(map(str, shares)))
    if kind in (Format.csv, Format.tsv):
        return csv_columns(signature)
    if kind != Format.table:
        return signature_columns(signature, signature.table.ravel().tolist())
    texts = [readable.chance(float(x), float(1 - x), x == 0, x == 1) for x in shares]
    return signature_columns(signature, texts)


def _bound_columns(read: "SystemFile", exact: bool, as_text: bool) -> dict[str, list[Any]]:
    system, tests = read.system, read.tests
    works = system.bounds(tests, exact)
    if exact:
        values: list[Any] = [str(x) for x in (*works, 1 - works.upper, 1 - works.lower)]
    else:
        fails = system.failure_bounds(tests)
        values = [*works, *fails]
        if as_text:
            values[0], values[3] = readable_chances(system, tests, False, works.lower, fails.upper)
            values[1], values[2] = readable_chances(system, tests, True, works.upper, fails.lower)
    return {name: [value] for name, value in zip(BOUNDS, values, strict=True)}


def _estimate_columns(
    read: "SystemFile", settings: dict[str, int], as_text: bool
) -> dict[str, list[Any]]:
    found = npi_fast.estimate(read.system, read.tests, **settings)
    columns: dict[str, list[Any]] = {}
    for name in ("lower_failure", "upper_failure"):
        value = getattr(found, name)
        columns[name] = [readable.stored(value, False, False) if as_text else value]
    for name in ("lower_failure_error", "upper_failure_error"):
        error = getattr(found, name)
        columns[name] = [f"{error:.2g}" if as_text else error]
    return columns


@with_system_options
def command(
    file: SystemPaths,
    given: SystemOptions,
    exact: Annotated[bool, typer.Option("--exact", help="Give fractions, such as 1/66.")] = False,
    signature: Annotated[
        bool, typer.Option("--signature", help="Print the survival signature instead.")
    ] = False,
    estimate: Annotated[
        bool,
        typer.Option(
            "--estimate", help="Sample, for a system too large to solve; gives standard errors."
        ),
    ] = False,
    samples: Annotated[
        str | None,
        typer.Option("--samples", metavar="COUNT", help="For --estimate; 65536 by default."),
    ] = None,
    seed: Annotated[
        str | None,
        typer.Option("--seed", metavar="NUMBER", help="Makes --estimate repeat its result."),
    ] = None,
    format: options.FormatOption = Format.table,
    output: options.FileOutput = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Print the probabilities that a system of several types works and fails.

    \b
    Examples:
      npi system plant.toml
      npi system plant.xml --tests records.csv
      npi system plant.toml --signature --format csv

    \b
    A small plant.toml:
      types.pump = { n = 20, s = 19 }
      subsystems = [{ name = "inlet", k = 2, components = { pump = 3 } }]
    """
    texts = {"samples": samples, "seed": seed}
    settings = {name: count(name, text) for name, text in texts.items() if text is not None}
    if settings and not estimate:
        raise ValueError("--samples and --seed go with --estimate")
    if estimate and (exact or signature):
        raise ValueError(f"give either --estimate or --{'exact' if exact else 'signature'}")
    destination = Output.chosen(output, format, overwrite)
    with tracking(None, "Solving", None):
        read = given.read(file, needs_data=not signature).read
        if estimate:
            columns = _estimate_columns(read, settings, destination.is_readable)
        else:
            with naming_the_estimate():
                if signature:
                    columns = _signature_columns(read.system, exact, destination.kind)
                else:
                    columns = _bound_columns(read, exact, destination.is_readable)
    destination.write(list(columns), [columns])
