"""Storing a table so that a crash at any moment, or a refusal by the store, loses nothing.

A folder is in one of these states, and each step of a write moves it from one to another:

    empty         no entry but the lock
    unfinished    UNFINISHED, and any whole chunks
    finished      METADATA, whatever else is there
    swapping      no METADATA, but a finished table in REPLACEMENT; see swapping.py

So a put finishes a table, and no delete is needed unless one is replaced.
"""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from npi_fast.domain import as_flag
from npi_fast.progress import Progress
from npi_fast.storage import layout, members, swapping
from npi_fast.storage.folders import Folder, PathLike, folder_at
from npi_fast.storage.leases import confirm
from npi_fast.storage.locks import writer_lock
from npi_fast.storage.permission import already_exists, check_destination
from npi_fast.storage.resuming import as_begun
from npi_fast.storage.sizes import check_room
from npi_fast.storage.stored import (
    StoredTable,
    current_table,
    digest_in_arrays,
    finished_table,
    marked_specification,
)
from npi_fast.storage.stores.base import PARTIAL
from npi_fast.storage.tasks import ChunkWriter, Tally, write_chunks
from npi_fast.tables.specification import Specification


@dataclass(frozen=True)
class WriteReport:
    """What `write_table` did."""

    cells: int  # of each variable
    chunks: int
    computed: int  # the chunks that this call wrote; an earlier one left the rest
    size: int  # bytes in all chunks
    seconds: float


@dataclass(frozen=True)
class _Job:
    specification: Specification
    group: bytes
    overwrite: bool
    client: Any
    progress: Progress

    def write_chunks(self, folder: Folder, resuming: bool) -> Tally:
        writer = ChunkWriter(folder, self.specification, resuming)
        return write_chunks(writer, self.client, self.progress)

    def build(self, folder: Folder) -> Tally:
        """Start or resume the table in a folder that holds no finished one."""
        specification, earlier = self.specification, marked_specification(folder)
        resuming = (earlier.digest if earlier else digest_in_arrays(folder)) == specification.digest
        check_room(specification, folder, resuming or earlier is not None)
        if earlier and not resuming:
            members.remove_all(folder, earlier.members)
        members.mark_unfinished(folder, specification)
        for name in specification.members:
            members.write_metadata(folder, specification, name)
        tally = self.write_chunks(folder, resuming)
        members.check_complete(folder, specification)
        confirm(folder)
        folder.write(layout.METADATA, self.group)
        with suppress(OSError):
            folder.discard(layout.UNFINISHED)
        return tally

    def complete(self, table: StoredTable) -> Tally | None:
        """Take the last steps of a writer that had all its chunks. A tally, if it was this job's."""
        folder, is_ours = table.folder, table.specification.digest == self.specification.digest
        if table.is_arriving:
            swapping.swap_in(folder, self.progress)
        # A mark that cannot be deleted is no sign of a writer that was stopped.
        elif not (is_ours and folder.read(layout.UNFINISHED) and swapping.tidy(table)):
            return None
        if not is_ours:
            return None
        if self.overwrite:
            folder.write(layout.METADATA, self.group)
        return self.write_chunks(folder, resuming=True)

    def replace(self, table: StoredTable) -> Tally:
        folder = table.folder
        swapping.prepare(folder, table.specification)
        beside = folder.child(layout.REPLACEMENT)
        if waiting := finished_table(beside):  # its writer was stopped just before the swap
            members.mark_unfinished(beside, waiting.specification)
            beside.remove(layout.METADATA)
        elif not beside.read(layout.UNFINISHED):
            swapping.remove_replacement(folder)
        tally = self.build(beside)
        swapping.swap_in(folder, self.progress)
        return tally

    def run(self, folder: Folder) -> Tally:
        check_destination(folder, self.specification, self.overwrite)
        if not (table := current_table(folder)):
            return self.build(folder)
        if tally := self.complete(table):
            return tally
        if not self.overwrite:
            raise already_exists(folder, "a table")
        return self.replace(table)


def store(
    specification: Specification,
    folder: Folder,
    *,
    attributes: Mapping[str, Any],
    overwrite: bool,
    client: Any,
    progress: Progress,
) -> WriteReport:
    """Needs `check_writable` first, since the lock must not touch a folder that is not ours."""
    started = time.perf_counter()
    specification = as_begun(specification, folder.for_writing())
    try:
        group = layout.to_json(layout.group_metadata(specification, attributes))
    except (TypeError, ValueError) as error:
        raise ValueError(f"the table's attributes must be plain JSON values: {error}") from None
    if client is not None:
        from npi_fast.storage.clusters import check_installations

        check_installations(client)
    with writer_lock(folder, client is not None) as locked:
        strays = [name for name in locked.entries() if name.endswith(PARTIAL)]
        tally = _Job(specification, group, overwrite, client, progress).run(locked)
        locked.sweep_out(strays)
    return WriteReport(specification.cells, *tally, time.perf_counter() - started)


def check_writable(specification: Specification, folder: Folder, overwrite: bool) -> None:
    folder = folder.for_writing()
    specification = as_begun(specification, folder)
    check_destination(folder, specification, overwrite)
    if folder.local and not folder.names():
        check_room(specification, folder, False)


def write_table(
    table: Any,
    path: PathLike,
    *,
    overwrite: bool = False,
    client: Any = None,
    progress: Progress = None,
    storage_options: Mapping[str, Any] | None = None,
) -> WriteReport:
    """Compute a sweep and store it as a Zarr v3 group. If it is stopped, the same call resumes it.

    Parameters
    ----------
    table : xarray.Dataset
        From `sweep` or `sweep_min_tests`, or a selection from one. A selection is first compared
        with its labels, cell by cell; for a large table, give `sweep` the axes that you want.
    path : str or path
        A folder or an fsspec URL.
    overwrite : bool
        Replace an npi-fast table at `path`. It stays readable until the new one is whole. Nothing
        else is ever replaced. A store that does not allow deletes is refused.
    client : distributed.Client, optional
        Write on this cluster, whose workers must all reach `path`. By default, on local threads.
    progress : bool or callable, optional
        Whether to draw a bar on standard error, or a function to call with (chunks done, all
        chunks). By default there is a bar on a terminal.
    storage_options : dict, optional
        Passed to fsspec for a URL.

    Returns
    -------
    WriteReport

    Raises
    ------
    TableError
        If the path is taken, or another process is writing it.
    OSError
        If the store or the cluster fails. For a URL or a cluster it is a `StoreError`.
    TooLargeError
        If the table would not fit the disk.

    Examples
    --------
    >>> npi.write_table(npi.sweep(n=range(1, 11), m=10), "table.zarr").cells
    1210
    """
    from npi_fast.tables.datasets import check_values, specification_of

    folder, overwrite = folder_at(path, storage_options), as_flag("overwrite", overwrite)
    if client is not None:
        from npi_fast.storage.clusters import check_client

        check_client(client)
    specification = specification_of(table)
    check_writable(specification, folder, overwrite)  # first, since the next step can be long
    check_values(table, specification)
    return store(
        specification,
        folder,
        attributes=table.attrs,
        overwrite=overwrite,
        client=client,
        progress=progress,
    )
