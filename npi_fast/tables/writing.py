"""Storing a table so that a crash at any moment loses nothing.

A folder is in one of these states, and each step below moves it from one to another:

    empty         no entry but the lock
    unfinished    UNFINISHED, and any whole chunks
    finished      METADATA; perhaps also an unfinished table in REPLACEMENT
    swapping      a finished table in REPLACEMENT; UNFINISHED appears once the old arrays are gone
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from npi_fast.domain import as_flag
from npi_fast.errors import DamagedTableError, TableError, TableExistsError
from npi_fast.progress import Progress
from npi_fast.tables import layout
from npi_fast.tables.describing import attributes_of, from_attributes
from npi_fast.tables.folders import PARTIAL, Folder, LocalFolder, PathLike, folder_at
from npi_fast.tables.locks import writer_lock
from npi_fast.tables.sizes import check_room
from npi_fast.tables.specification import Specification
from npi_fast.tables.stored import StoredTable, digest_without_group, finished_table
from npi_fast.tables.tasks import ChunkWriter, Tally, write_chunks


@dataclass(frozen=True)
class WriteReport:
    """What `write_table` did."""

    cells: int  # of each variable
    chunks: int
    computed: int  # the chunks that this call wrote; an earlier one left the rest
    size: int  # bytes in all chunks
    seconds: float


def _unfinished(folder: Folder) -> Specification | None:
    data = folder.read(layout.UNFINISHED)
    return None if data is None else from_attributes(layout.from_json(data), folder.shown)


def _mark_unfinished(folder: Folder, specification: Specification) -> None:
    folder.write(layout.UNFINISHED, layout.to_json(attributes_of(specification)))


def _remove_members(folder: Folder, specification: Specification) -> None:
    """Only a table's own arrays go; files that a user keeps beside them stay."""
    for name in specification.members:
        folder.remove(name)


def _swap_in(folder: Folder, new: StoredTable) -> None:
    """Put a finished replacement in the old table's place. Safe to run again after a crash."""
    if _unfinished(folder) is None:
        if old := finished_table(folder):
            # The note of what to remove must outlive the metadata that it comes from.
            new.folder.write(layout.UNFINISHED, layout.to_json(attributes_of(old.specification)))
            folder.remove(layout.METADATA)
        if doomed := _unfinished(new.folder):
            _remove_members(folder, doomed)
        _mark_unfinished(folder, new.specification)
    for name in new.specification.members:
        new.folder.move_to(folder, name)
    folder.write(
        layout.METADATA, layout.to_json(layout.group_metadata(new.specification, new.attributes))
    )
    new.folder.remove(layout.METADATA)
    folder.remove(layout.REPLACEMENT)
    folder.remove(layout.UNFINISHED)


def _recover(folder: Folder) -> StoredTable | None:
    """Complete the last steps of a writer that had all its chunks, and give its table."""
    if replacement := finished_table(folder.child(layout.REPLACEMENT)):
        _swap_in(folder, replacement)
        return finished_table(folder)
    if layout.UNFINISHED in folder.names() and (table := finished_table(folder)):
        folder.remove(layout.REPLACEMENT)
        folder.remove(layout.UNFINISHED)
        return table
    return None


def _check_destination(folder: Folder, specification: Specification, overwrite: bool) -> None:
    """Refuse a path whose contents this write may not replace."""
    names, shown = folder.names() - {layout.LOCK}, folder.shown
    if digest := digest_without_group(folder):
        if digest == specification.digest:
            return
        raise TableExistsError(
            f"{shown} holds another table, which has lost its {layout.METADATA}; remove it first"
        )
    try:
        table, unfinished = finished_table(folder), _unfinished(folder)
    except TableError as error:
        raise TableExistsError(f"{error}, so it is never overwritten") from None
    current = table.specification if table else unfinished
    if current is None:
        if names and not finished_table(folder.child(layout.REPLACEMENT)):
            raise TableExistsError(
                f"{shown} exists and is not an npi-fast table, so it is never overwritten"
            )
        return
    if table and unfinished:
        return  # its writer was stopped in the last step, which _recover completes
    if not overwrite and (table or current.digest != specification.digest):
        what = "a table" if table else "an unfinished table with a different specification"
        raise TableExistsError(
            f"{shown} already exists and holds {what}; to replace it, ask for overwrite"
        )
    for name in sorted(names & specification.members.keys() - current.members.keys()):
        raise TableExistsError(
            f"{shown} holds {name}, which is no part of its table, so it is never overwritten"
        )


def _tidy_and_count(folder: LocalFolder, specification: Specification) -> None:
    """Remove what killed writers left, and see that no chunk went missing while others were written."""
    for name, member in specification.members.items():
        chunks = 0
        for file in folder.files(name):
            if file.suffix == PARTIAL:
                file.unlink(missing_ok=True)
            chunks += file.name.isdigit()
        if chunks < member.chunk_count:
            raise DamagedTableError(
                f"chunks of {name} vanished from {folder.shown} while it was written; run this again"
            )


def _build(
    folder: Folder, specification: Specification, group: bytes, client: Any, progress: Progress
) -> Tally:
    """Start or resume a table in a folder that is empty or unfinished."""
    earlier = _unfinished(folder)
    resuming = earlier is not None and earlier.digest == specification.digest
    if isinstance(folder, LocalFolder):
        check_room(specification, folder, earlier is not None)
    if not resuming:
        if earlier:
            _remove_members(folder, earlier)
        _mark_unfinished(folder, specification)
    for name in specification.members:
        folder.write(
            f"{name}/{layout.METADATA}", layout.to_json(layout.array_metadata(specification, name))
        )
    tally = write_chunks(ChunkWriter(folder, specification, resuming), client, progress)
    if isinstance(folder, LocalFolder):
        _tidy_and_count(folder, specification)
    folder.write(layout.METADATA, group)
    folder.remove(layout.UNFINISHED)
    return tally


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
    try:
        group = layout.to_json(layout.group_metadata(specification, attributes))
    except (TypeError, ValueError) as error:
        raise ValueError(f"the table's attributes must be plain JSON values: {error}") from None
    with writer_lock(folder):
        if digest_without_group(folder) == specification.digest:
            folder.remove(layout.METADATA)
            _mark_unfinished(folder, specification)
        recovered = _recover(folder)
        if recovered and recovered.specification.digest == specification.digest:
            tally = write_chunks(ChunkWriter(folder, specification, True), client, progress)
        else:
            _check_destination(folder, specification, overwrite)
            target = folder.child(layout.REPLACEMENT) if finished_table(folder) else folder
            tally = _build(target, specification, group, client, progress)
            _recover(folder)
        for leftover in folder.path.glob(f"*{PARTIAL}") if isinstance(folder, LocalFolder) else ():
            leftover.unlink(missing_ok=True)
    return WriteReport(specification.cells, *tally, time.perf_counter() - started)


def check_writable(specification: Specification, folder: Folder, overwrite: bool) -> None:
    _check_destination(folder, specification, overwrite)
    if isinstance(folder, LocalFolder) and not folder.names():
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
        else is ever replaced.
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
        from npi_fast.tables.clusters import check_client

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
