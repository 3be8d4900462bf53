"""npi system"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from npi_fast.cli.common import options, readable
from npi_fast.cli.common.options import Format
from npi_fast.cli.common.printing import print_rows
from npi_fast.cli.common.system_files import SystemPath, read_file, readable_chances
from npi_fast.progress import tracking
from npi_fast.results import BOUNDS

if TYPE_CHECKING:
    from npi_fast.files.reading.systems.system_files import SystemFile
    from npi_fast.systems.signatures import SystemWithSignature


def _signature_columns(
    system: "SystemWithSignature", exact: bool, format: Format
) -> dict[str, list[Any]]:
    from npi_fast.files.writing.signatures import csv_columns, signature_columns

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
            values[0], values[3] = readable_chances(
                read.system, read, False, works.lower, fails.upper
            )
            values[1], values[2] = readable_chances(
                read.system, read, True, works.upper, fails.lower
            )
    return {name: [value] for name, value in zip(BOUNDS, values, strict=True)}


def command(
    file: SystemPath,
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
        read = read_file(file, encoding)
        if signature:
            columns = _signature_columns(read.system, exact, format)
        else:
            columns = _bound_columns(read, exact, format)
    print_rows(list(columns), [columns], format)
