"""npi verify, npi lookup and npi export"""

from contextlib import suppress
from typing import Annotated, Any

import typer

import npi_fast
from npi_fast.cli.common import options, readable
from npi_fast.cli.common.options import Format
from npi_fast.cli.common.printing import print_rows, say
from npi_fast.cli.common.storing import using_store
from npi_fast.domain import cases_of
from npi_fast.files.writing.records import Batch, batches_of
from npi_fast.results import BOUNDS


def verify(
    table: options.TablePath,
    samples: Annotated[int, typer.Option(help="Cells to compare with exact mode.")] = 1000,
    seed: Annotated[int | None, typer.Option(help="Chooses those cells.")] = None,
    repair: Annotated[bool, typer.Option("--repair", help="Compute damaged chunks again.")] = False,
) -> None:
    """Check every chunk of a table, and a sample of its cells against exact mode.

    The status is 1 if the table is damaged.

    \b
    Example:
      npi verify table.zarr --repair
    """
    resumes = "The chunks repaired so far are kept, and the same command resumes the repair"
    with using_store(resumes if repair else None):
        report = npi_fast.verify_table(table, samples=samples, seed=seed, repair=repair)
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


def _readable(batch: Batch, log: bool) -> Batch:
    if "min_tests" in batch:
        return {**batch, "min_tests": [*map(readable.tests, batch["min_tests"])]}
    shown: dict[str, Any] = dict(batch)
    rows = [dict(zip(batch, row, strict=True)) for row in zip(*batch.values(), strict=True)]
    for name in BOUNDS.keys() & batch.keys():
        upper, failure = BOUNDS[name]
        shown[name] = []
        for row in rows:
            n, s, _, k = cases_of(row).values()
            works = k == 0 or s + upper > n
            fails = not works and s + upper == 0
            is_zero, is_one = (works, fails) if failure else (fails, works)
            value = row[name]
            shown[name].append(
                readable.logarithm(value, is_one)
                if log
                else readable.stored(value, is_zero, is_one)
            )
    return shown


def lookup(
    table: options.TablePath,
    n: options.N = None,
    s: options.S = None,
    failures: options.Failures = None,
    m: options.M = None,
    k: options.K = None,
    spares: options.Spares = None,
    p: options.P = None,
    format: options.FormatOption = Format.table,
) -> None:
    """Print cases from a table, reading only the chunks that hold them.

    An axis that is not given runs over all its values. In the readable form, ~1 is a value below 1
    that was stored as 1.

    \b
    Example:
      npi lookup table.zarr --n 20 --s 18:20 --m 10 --k 8
    """
    from npi_fast.storage.folders import folder_at
    from npi_fast.storage.stored import stored_table
    from npi_fast.tables.rows import look_up

    wanted = options.parse_axes(n=n, s=s, failures=failures, m=m, k=k, spares=spares, p=p)
    with using_store():
        opened = stored_table(folder_at(table))
        columns = look_up(opened, wanted)
    if not len(columns["m"]):
        raise ValueError(
            "no such case is valid: s or failures must not exceed n, nor k or spares m"
        )
    batches = batches_of(columns)
    if format is Format.table:
        batches = (_readable(batch, opened.specification.log) for batch in batches)
    print_rows(list(columns), batches, format)


def export(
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
