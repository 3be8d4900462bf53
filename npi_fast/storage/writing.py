"""The steps of writing a table, in an order such that a crash or a refused request loses nothing.

A folder is in one of these states (the capitals are names in `layout`):

    empty         no entry but the LOCK
    unfinished    the marker UNFINISHED, and any whole chunks
    finished      METADATA, whatever else is there
    moving in     no METADATA, but a finished table in REPLACEMENT; see `move_replacement_in`

So one atomic write finishes a table, and no delete is needed unless a table is replaced.
"""

import re
import time
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from npi_fast.arrays.threads import run_tasks
from npi_fast.arrays.unwrapping import is_from
from npi_fast.core.arguments import as_flag
from npi_fast.core.progress import Advance, Progress, tracking
from npi_fast.errors import ArgumentTypeError, DamagedTableError, warn
from npi_fast.storage import destination, layout, stored
from npi_fast.storage.failures import RefusedError, reason
from npi_fast.storage.folders import Folder, PathLike, folder_at, to_json
from npi_fast.storage.layout import METADATA, REPLACEMENT, UNFINISHED
from npi_fast.storage.locks import recheck_lease, writer_lock
from npi_fast.storage.stores import TEMPORARY_SUFFIX
from npi_fast.storage.tasks import ChunkWriter
from npi_fast.tables.specification import Specification

# Of a path within an array's folder.
_is_temporary = re.compile(rf"(c(/\d+)*/)?\w+{re.escape(TEMPORARY_SUFFIX)}").fullmatch


@dataclass(frozen=True)
class WriteReport:
    """How many cells and chunks `write_table` stored, their size, and the time that it took."""

    cells: int  # of each variable
    chunks: int
    computed: int  # the chunks that this call wrote; an earlier one left the rest
    size: int  # bytes in all chunks
    seconds: float


def _write_marker(folder: Folder, specification: Specification) -> None:
    folder.write(UNFINISHED, to_json(specification.attributes))


def write_array_metadata(folder: Folder, specification: Specification, name: str) -> None:
    folder.write(layout.metadata_key(name), to_json(layout.array_metadata(specification, name)))


def _incomplete_arrays(folder: Folder, specification: Specification) -> list[str]:
    """The names of the arrays that lack a chunk. Temporary files of killed writers are removed."""
    names = []
    for name, array in specification.arrays.items():
        chunks, temporary = 0, []
        for key in folder.child(name).files():
            if layout.is_chunk(key):
                chunks += 1
            elif _is_temporary(key):
                temporary.append(key)
        folder.child(name).remove_quietly(temporary)
        if chunks < array.chunk_count:
            names.append(name)
    return names


def _check_complete(folder: Folder, specification: Specification) -> None:
    for name in _incomplete_arrays(folder, specification):
        raise DamagedTableError(
            f"chunks of {name} vanished from {folder.shown} while it was written; run this again"
        )


def _remove_arrays(folder: Folder, names: Iterable[str]) -> None:
    """Delete the named arrays' own files. Any other file that lies among them stays."""
    entries = folder.entries()
    for name in names:
        if entries.get(name):  # first, since this stops any worker that is still writing chunks
            folder.remove(layout.metadata_key(name))
        folder.remove_files(name, lambda x: layout.is_part_of_array(x) or _is_temporary(x))


def _remove_replacement(folder: Folder) -> None:
    if REPLACEMENT in folder.entries():
        folder.remove(layout.metadata_key(REPLACEMENT))  # so that no part passes for whole
        folder.remove_files(REPLACEMENT, lambda _: True)


def _remove_leftovers(folder: Folder, current: Specification) -> None:
    """Delete what writing left beside a finished table: the replacement, old arrays, the marker."""
    _remove_replacement(folder)
    _remove_arrays(folder, stored.leftover_arrays(folder, current))
    folder.remove(UNFINISHED)


def _move_array_in(folder: Folder, table: Specification, name: str, advance: Advance) -> None:
    """Move or copy one array of a table from REPLACEMENT into the folder itself."""
    store, array = folder.store, table.arrays[name]
    source, target = folder.child(REPLACEMENT).child(name), folder.child(name)
    if name not in folder.entries():
        store.rename_folder(source.path, target.path, folder.guard)
    write_array_metadata(folder, table, name)  # first: readers trust no chunk without it
    keys = list(filter(layout.is_chunk, source.files()))
    advance(array.chunk_count - len(keys))

    def move(key: str) -> None:
        store.transfer(source.path_of(key), target.path_of(key), array.chunk_bytes, folder.guard)
        advance(1)

    run_tasks(move, keys, store.threads)


def move_replacement_in(folder: Folder, progress: Progress) -> None:
    """Replace a folder's table with the finished one in its subfolder REPLACEMENT.

    After a crash, call it again. A marker is the file UNFINISHED, which describes a table.

    1. The marker in REPLACEMENT is set to the old table, to note which arrays are to go.
    2. The old METADATA is deleted. Until then readers get the old table, and from then on the new.
    3. The old arrays are deleted, and then the folder's own marker is set to the new table.
    4. The new arrays are moved or copied in, and the new METADATA is written.
    5. What remains of REPLACEMENT is deleted, and last of all the marker.
    """
    replacement = folder.child(REPLACEMENT)
    if not (new := stored.finished_table(replacement)):
        raise RefusedError(f"cannot write to {folder.shown}: the store lost the new table")
    specification = new.specification
    if old := stored.finished_table(folder):
        _write_marker(replacement, old.specification)
        recheck_lease(folder)
        with destination.explaining_refused_deletes():
            folder.remove(UNFINISHED)
            folder.remove(METADATA)
    marked = stored.read_marker(folder)
    if not marked or marked.digest != specification.digest:
        if outgoing := stored.read_marker(replacement):
            _remove_arrays(folder, outgoing.arrays)
        _write_marker(folder, specification)
    # A caller's function counts the chunks that are written, and would see its count start again.
    bar = False if callable(progress) else progress
    with tracking(bar, "Moving into place", specification.chunk_count) as advance:
        for name in specification.arrays:
            _move_array_in(folder, specification, name, advance)
    if _incomplete_arrays(folder, specification):
        ChunkWriter(folder, specification, resuming=True).write_all(None, bar)
        _check_complete(folder, specification)
    recheck_lease(folder)
    folder.write(METADATA, to_json(layout.group_metadata(specification, new.attributes)))
    try:
        _remove_leftovers(folder, specification)
    except OSError as error:
        warn(f"the new table is whole, but {REPLACEMENT} remains in it: {reason(error)}")


@dataclass(frozen=True)
class _TableWriter:
    """Writes a table into a locked folder: afresh, by resuming, or in place of another table."""

    specification: Specification
    group_metadata: bytes
    overwrite: bool
    client: Any
    progress: Progress

    def run(self, folder: Folder) -> Counter[str]:
        destination.check_destination(folder, self.specification, self.overwrite)
        if not (table := stored.current_table(folder)):
            return self._build(folder)
        if self._finish_interrupted(table):
            if self.overwrite:
                folder.write(METADATA, self.group_metadata)
            writer = ChunkWriter(folder, self.specification, resuming=True)
            return writer.write_all(self.client, self.progress)
        if not self.overwrite:
            raise destination.exists_error(folder, "a table")
        return self._replace(table)

    def _build(self, folder: Folder) -> Counter[str]:
        """Start or resume writing in a folder that holds no finished table, and count the chunks."""
        specification, earlier = self.specification, stored.read_marker(folder)
        digest = earlier.digest if earlier else stored.digest_in_arrays(folder)
        resuming = digest == specification.digest
        destination.check_disk_space(specification, folder, resuming or earlier is not None)
        if earlier and not resuming:
            _remove_arrays(folder, earlier.arrays)
        _write_marker(folder, specification)
        for name in specification.arrays:
            write_array_metadata(folder, specification, name)
        counts = ChunkWriter(folder, specification, resuming).write_all(self.client, self.progress)
        _check_complete(folder, specification)
        recheck_lease(folder)
        folder.write(METADATA, self.group_metadata)
        with suppress(OSError):
            folder.discard(UNFINISHED)
        return counts

    def _finish_interrupted(self, table: stored.StoredTable) -> bool:
        """Do any steps that a stopped writer left. True if that completed the wanted table."""
        is_ours = table.specification.digest == self.specification.digest
        if table.is_moving_in:
            move_replacement_in(table.folder, self.progress)
            return is_ours
        if is_ours and table.folder.read(UNFINISHED):
            with suppress(PermissionError):  # an undeletable marker is no sign of a stopped writer
                _remove_leftovers(table.folder, table.specification)
                return True
        return False

    def _replace(self, table: stored.StoredTable) -> Counter[str]:
        """Build the new table in REPLACEMENT, and then move it into the place of `table`."""
        folder, replacement = table.folder, table.folder.child(REPLACEMENT)
        with destination.explaining_refused_deletes():  # see a delete work before any computing
            if folder.read(UNFINISHED) is None:
                folder.write(UNFINISHED, b"")
                folder.remove(UNFINISHED)
            else:  # then anything in REPLACEMENT is left from an earlier overwrite
                _remove_leftovers(folder, table.specification)
        if waiting := stored.finished_table(replacement):  # its writer stopped before moving it in
            _write_marker(replacement, waiting.specification)
            replacement.remove(METADATA)
        elif not replacement.read(UNFINISHED):
            _remove_replacement(folder)
        counts = self._build(replacement)
        move_replacement_in(folder, self.progress)
        return counts


def write_to_folder(
    specification: Specification,
    folder: Folder,
    attributes: Mapping[str, Any],
    overwrite: bool,
    client: Any,
    progress: Progress,
) -> WriteReport:
    """Lock a folder and write a table to it. Call `check_writable` first: locking makes a file."""
    started = time.perf_counter()
    specification = destination.with_resumed_chunks(specification, folder.for_writing())
    try:
        group = to_json(layout.group_metadata(specification, attributes))
    except (TypeError, ValueError) as error:
        raise ValueError(f"the table's attributes must be plain JSON values: {error}") from None
    if client is not None:
        from npi_fast.storage.clusters import check_installations

        check_installations(client)
    with writer_lock(folder, client is not None) as locked:
        temporary = [name for name in locked.entries() if name.endswith(TEMPORARY_SUFFIX)]
        counts = _TableWriter(specification, group, overwrite, client, progress).run(locked)
        locked.remove_quietly(temporary)
    totals = counts["chunks"], counts["computed"], counts["bytes"]
    return WriteReport(specification.cells, *totals, time.perf_counter() - started)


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
    from npi_fast.tables.sweeps import check_values, specification_of

    folder, overwrite = folder_at(path, storage_options), as_flag("overwrite", overwrite)
    if client is not None and not is_from(client, "distributed", "Client"):
        raise ArgumentTypeError(f"client must be a distributed.Client, not {type(client).__name__}")
    specification = specification_of(table)
    destination.check_writable(specification, folder, overwrite)  # before the long check of values
    check_values(table, specification)
    return write_to_folder(specification, folder, table.attrs, overwrite, client, progress)
