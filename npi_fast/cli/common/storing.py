"""Storing a table for a command: its options, the cluster, and the messages before and after."""

import logging
import warnings
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from npi_fast.cli.common.options import Overwrite, Text, parse_count
from npi_fast.cli.common.output import ENDINGS, handling_ctrl_c, say
from npi_fast.core.arguments import show
from npi_fast.errors import describe_bytes
from npi_fast.storage.failures import without_password
from npi_fast.storage.folders import folder_at

if TYPE_CHECKING:
    from npi_fast.tables.specification import Specification

TablePath = Annotated[str, typer.Argument(metavar="TABLE", help="A table's folder or URL.")]

_RESUMES = "The chunks written so far are kept, and the same command resumes the table"


@dataclass(frozen=True)
class StoreOptions:
    """The options that say where a table is stored, in which chunks, and on which cluster."""

    path: Annotated[Text, "-o --output TABLE", "The folder or URL to write."] = None
    overwrite: Overwrite = False
    chunks: Annotated[Text, "LENGTHS", "Chunk lengths, such as n=10,m=50."] = None
    workers: Annotated[
        int | None,
        typer.Option(help="Write on a local Dask cluster of so many processes.", min=1, max=1024),
    ] = None
    scheduler: Annotated[Text, "ADDRESS", "Write on this Dask cluster."] = None
    dry_run: Annotated[bool, "Only estimate the table's size."] = False

    def specification(self, question: str, arguments: dict[str, Any]) -> "Specification":
        """The specification of a question's table, with the chunk lengths of --chunks."""
        from npi_fast.tables.specification import specify_table

        lengths = None if self.chunks is None else _parse_chunks(self.chunks)
        return specify_table(question, arguments, lengths)

    def store(self, table: "Specification") -> None:
        """Compute and store the table, or with --dry-run, print its estimated size."""
        from npi_fast.storage import destination, writing

        if self.workers is not None and self.scheduler is not None:
            raise ValueError("give either --workers or --scheduler, not both")
        what = f"{table.cells:,} cells of {', '.join(table.variables)}"
        if self.dry_run:
            size = describe_bytes(destination.estimated_size(table))
            plain = describe_bytes(destination.plain_size(table))
            print(
                f"{what} in {table.chunk_count:,} chunks: about {size} on disk, {plain} uncompressed"
            )
            return
        if self.path is None:
            raise ValueError("the option -o is required: the folder or URL to write")
        shown, overwrite = without_password(self.path), self.overwrite
        if self.path.lower().endswith((*ENDINGS, ".xls", ".h")):
            raise ValueError(
                f"a table is a folder such as table.zarr, not {shown}; npi export converts one"
            )
        with handling_ctrl_c(_RESUMES):
            folder = folder_at(self.path)
            destination.check_writable(table, folder, overwrite)  # before a cluster is started
            with _cluster(self.workers, self.scheduler) as client:
                say(f"Writing {what} to {shown}{_no_workers_note(client)}")
                report = writing.write_to_folder(table, folder, {}, overwrite, client, None)
        kept = report.chunks - report.computed
        resumed = f", {kept:,} of them kept from an earlier run" if kept else ""
        say(
            f"Wrote {what} to {shown} in {report.seconds:.1f} s: "
            f"{describe_bytes(report.size)} in {report.chunks:,} chunks{resumed}"
        )


def _parse_chunks(text: str) -> dict[str, int]:
    with suppress(ValueError):
        pairs = (pair.split("=") for pair in text.split(","))
        return {name.strip(): parse_count("chunks", length) for name, length in pairs}
    raise ValueError(f"--chunks takes lengths such as n=10,m=50, not {show(text)}")


def _cluster(workers: int | None, scheduler: str | None) -> AbstractContextManager[Any]:
    """A context that gives the Dask client for --workers or --scheduler, or else None."""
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


def _no_workers_note(client: Any) -> str:
    if client is None:
        return ""
    from npi_fast.storage.clusters import seconds_for_workers, worker_threads

    waiting = f". The cluster has no workers yet; waiting up to {seconds_for_workers(client):g} s"
    return "" if worker_threads(client) else waiting
