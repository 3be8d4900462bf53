"""npi export"""

from typing import Annotated

import typer

import npi_fast
from npi_fast.cli.common import options
from npi_fast.cli.common.output import say
from npi_fast.cli.common.storing import using_store


def command(
    table: options.TablePath,
    output: Annotated[
        str, typer.Option("-o", "--output", metavar="FILE", help="Ends in .parquet, .csv or .h.")
    ],
    format: Annotated[
        str | None,
        typer.Option("--format", metavar="KIND", help="parquet, csv or c, whatever the ending."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a table's valid cases as Parquet or CSV, or the whole table as a C header.

    \b
    Example:
      npi export table.zarr -o table.parquet
    """
    with using_store(f"Nothing was written to {output}"):
        cases = npi_fast.export_table(table, output, format=format, overwrite=overwrite)
    say(f"Wrote {cases:,} cases to {output}")
