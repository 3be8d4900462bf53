"""Storing a table for a command: the size before, the cluster, and the summary after."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

import typer

from npi_fast.cli.common.output import INTERRUPTED, say
from npi_fast.errors import describe_bytes

if TYPE_CHECKING:
    from npi_fast.tables.specification import Specification

_FILE_ENDINGS = (".csv", ".tsv", ".json", ".txt", ".parquet", ".pq", ".xlsx", ".xls", ".h")


@contextmanager
def using_store(after_ctrl_c: str | None = None) -> Iterator[None]:
    """Around a command's work on a table, which may say what Ctrl-C has left."""
    try:
        yield
    except KeyboardInterrupt:
        if after_ctrl_c:
            say(f"Interrupted. {after_ctrl_c}")
        raise typer.Exit(INTERRUPTED) from None


def _cluster(workers: int | None, scheduler: str | None) -> AbstractContextManager[Any]:
    if workers is None and scheduler is None:
        return nullcontext()
    from distributed.versions import VersionMismatchWarning

    from npi_fast.storage import clusters

    # Dask logs tracebacks, some of them late, of failures that a command reports in one line.
    for name in list(logging.root.manager.loggerDict):
        if name.partition(".")[0] in ("distributed", "tornado", "asyncio"):
            logging.getLogger(name).handlers = [logging.NullHandler()]
    warnings.simplefilter("ignore", VersionMismatchWarning)  # a table of other packages' versions
    return clusters.local_cluster(workers) if workers else clusters.existing_cluster(str(scheduler))


def _wait_for_workers(client: Any) -> str:
    if client is None:
        return ""
    from npi_fast.storage.clusters import seconds_for_workers, worker_threads

    waiting = f". The cluster has no workers yet; waiting up to {seconds_for_workers(client):g} s"
    return "" if worker_threads(client) else waiting


def store_table(
    specification: "Specification",
    output: str | None,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
    dry_run: bool,
) -> None:
    from npi_fast.storage import writing
    from npi_fast.storage.failures import without_password
    from npi_fast.storage.folders import folder_at

    if workers is not None and scheduler is not None:
        raise ValueError("give either --workers or --scheduler, not both")
    what = f"{specification.cells:,} cells of {', '.join(specification.variables)}"
    if dry_run:
        estimate, plain = writing.estimated_size(specification), writing.plain_size(specification)
        print(
            f"{what} in {specification.chunk_count:,} chunks: about {describe_bytes(estimate)} "
            f"on disk, {describe_bytes(plain)} uncompressed"
        )
        return
    if output is None:
        raise ValueError("the option -o is required: the folder or URL to write")
    shown = without_password(output)
    if output.lower().endswith(_FILE_ENDINGS):
        raise ValueError(
            f"a table is a folder such as table.zarr, not {shown}; npi export converts one"
        )
    with using_store("The chunks written so far are kept, and the same command resumes the table"):
        folder = folder_at(output)
        writing.check_writable(specification, folder, overwrite)  # before a cluster is started
        with _cluster(workers, scheduler) as client:
            say(f"Writing {what} to {shown}{_wait_for_workers(client)}")
            report = writing.store(
                specification,
                folder,
                attributes={},
                overwrite=overwrite,
                client=client,
                progress=None,
            )
    kept = report.chunks - report.computed
    resumed = f", {kept:,} of them kept from an earlier run" if kept else ""
    say(
        f"Wrote {what} to {shown} in {report.seconds:.1f} s: "
        f"{describe_bytes(report.size)} in {report.chunks:,} chunks{resumed}"
    )
