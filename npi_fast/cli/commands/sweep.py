"""npi sweep"""

from typing import Annotated

import typer

from npi_fast.cli.common import options
from npi_fast.cli.common.storing import store_table


def command(
    n: options.N = None,
    s: options.S = None,
    failures: options.Failures = None,
    m: options.M = None,
    k: options.K = None,
    spares: options.Spares = None,
    output: options.TableOutput = None,
    bounds: options.BoundNames = "lower,upper",
    log: options.Log = False,
    dtype: Annotated[
        str, typer.Option("--dtype", metavar="TYPE", help="float64 or float32.")
    ] = "float64",
    overwrite: options.Overwrite = False,
    chunks: options.Chunks = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    dry_run: options.DryRun = False,
) -> None:
    """Compute a lookup table on all cores, and store it as Zarr.

    --n, --m and -o are required; s and k run over all their values unless given. If a sweep is
    stopped, the same command resumes it.

    \b
    Examples:
      npi sweep --n 1:100 --m 1:50 -o table.zarr
      npi sweep --n 1:2000 --failures 0:3 --m 1:100 --spares 0:4 -o few.zarr
    """
    from npi_fast.tables.specification import describe_call

    given = options.parse_axes("n m", n=n, s=s, failures=failures, m=m, k=k, spares=spares)
    axes = options.with_defaults(given)
    names, lengths = options.parse_bounds(bounds), options.parse_chunks(chunks)
    specification = describe_call(
        "bounds", {**axes, "bounds": names, "log": log, "dtype": dtype}, lengths
    )
    store_table(specification, output, overwrite, workers, scheduler, dry_run)
