"""`npi export`: a stored table as a Parquet file, a CSV file or a C header."""

from typing import Annotated

import npi_fast
from npi_fast.cli.common.options import Overwrite, Text
from npi_fast.cli.common.output import handling_ctrl_c, say
from npi_fast.cli.common.storing import TablePath


def command(
    table: TablePath,
    output: Annotated[str, "-o --output FILE", "Ends in .parquet, .csv or .h."],
    format: Annotated[Text, "KIND", "parquet, csv or c, whatever the ending."] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a table's valid cases as Parquet or CSV, or the whole table as a C header.

    \b
    Example:
      npi export table.zarr -o table.parquet
    """
    with handling_ctrl_c(f"Nothing was written to {output}"):
        cases = npi_fast.export_table(table, output, format=format, overwrite=overwrite)
    say(f"Wrote {cases:,} cases to {output}")
