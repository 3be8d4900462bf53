"""Storing a table for a command: the size before, the cluster, and the summary after."""

from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

from npi_fast.cli.printing import say
from npi_fast.errors import describe_bytes

if TYPE_CHECKING:
    from npi_fast.tables.specification import Specification

_FILE_ENDINGS = (".csv", ".tsv", ".json", ".txt", ".parquet", ".pq", ".xlsx", ".xls", ".h")


def _cluster(workers: int | None, scheduler: str | None) -> AbstractContextManager[Any]:
    if workers is None and scheduler is None:
        return nullcontext()
    from npi_fast.tables import clusters

    return clusters.local_cluster(workers) if workers else clusters.existing_cluster(str(scheduler))


def store_table(
    specification: "Specification",
    output: str | None,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
    dry_run: bool,
) -> None:
    from npi_fast.tables import sizes, writing
    from npi_fast.tables.folders import folder_at

    if workers is not None and scheduler is not None:
        raise ValueError("give either --workers or --scheduler, not both")
    what = f"{specification.cells:,} cells of {', '.join(specification.variables)}"
    if dry_run:
        estimate, plain = sizes.estimated_size(specification), sizes.plain_size(specification)
        print(
            f"{what} in {specification.chunk_count:,} chunks: about {describe_bytes(estimate)} "
            f"on disk, {describe_bytes(plain)} uncompressed"
        )
        return
    if output is None:
        raise ValueError("the option -o is required: the folder or URL to write")
    if output.lower().endswith(_FILE_ENDINGS):
        raise ValueError(
            f"a table is a folder such as table.zarr, not {output}; npi export converts one"
        )
    folder = folder_at(output)
    writing.check_writable(specification, folder, overwrite)  # before a cluster is started for it
    with _cluster(workers, scheduler) as client:
        say(f"Writing {what} to {output}")
        if client is not None and not client.nthreads():
            say("The cluster has no workers yet; waiting for them")
        report = writing.store(
            specification, folder, attributes={}, overwrite=overwrite, client=client, progress=None
        )
    kept = report.chunks - report.computed
    resumed = f", {kept:,} of them kept from an earlier run" if kept else ""
    say(
        f"Wrote {what} to {output} in {report.seconds:.1f} s: "
        f"{describe_bytes(report.size)} in {report.chunks:,} chunks{resumed}"
    )
