"""`npi verify`: checking a stored table, and repairing it."""

from contextlib import suppress
from typing import Annotated

import typer

import npi_fast
from npi_fast.cli.common.output import handling_ctrl_c, say
from npi_fast.cli.common.storing import TablePath


def command(
    table: TablePath,
    samples: Annotated[int, "Cells to compare with exact mode."] = 1000,
    seed: Annotated[int | None, "Chooses those cells."] = None,
    repair: Annotated[bool, "Compute damaged chunks again."] = False,
    quick: Annotated[bool, "Trust checksums; a misplaced chunk may pass."] = False,
) -> None:
    """Compare each chunk of a table with a fresh one, and some cells with exact mode.

    The status is 1 if the table is damaged.

    \b
    Example:
      npi verify table.zarr --repair
    """
    resumes = "The chunks repaired so far are kept, and the same command resumes the repair"
    with handling_ctrl_c(resumes if repair else None):
        report = npi_fast.verify_table(
            table, samples=samples, seed=seed, repair=repair, quick=quick
        )
    with suppress(BrokenPipeError):  # the status must tell of damage, whoever reads on
        for state, faults in (("repaired", report.repaired), ("damaged", report.damaged)):
            for key, fault in faults.items():
                print(f"{state}: {key} {fault}")
        print(
            f"{'OK' if report.ok else 'DAMAGED'}: {report.chunks:,} chunks checked; {report.samples:,} "
            f"cells compared (seed {report.seed}), largest relative error {report.max_relative_error:.2g}"
        )
    if not report.ok:
        if not repair:
            say("Add --repair to compute the damaged chunks again")
        raise typer.Exit(1)
