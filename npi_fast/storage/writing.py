"""Storing a table so that a crash at any moment, or a refusal by the store, loses nothing.

A folder is in one of these states, and each step of a write moves it from one to another:

    empty         no entry but the lock
    unfinished    UNFINISHED, and any whole chunks
    finished      METADATA, whatever else is there
    swapping      no METADATA, but a finished table in REPLACEMENT; see swapping.py

So a put finishes a table, and no delete is needed unless one is replaced.

Going on with a table in the chunks that it was begun with.

Default chunks follow the speed of the kernels, so another version may have chosen others.

How much disk a table will take, and whether there is that much.

Whether a write may go ahead at a path. Nothing here changes the store.
"""

import os
import random
import re
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from npi_fast.core.arguments import as_flag
from npi_fast.core.progress import Progress
from npi_fast.errors import Option, TableError, TableExistsError, TooLargeError, describe_bytes
from npi_fast.storage import layout, replacement
from npi_fast.storage.folders import Folder, PathLike, folder_at
from npi_fast.storage.locks import confirm, writer_lock
from npi_fast.storage.replacement import is_chunk, left_behind, needing_deletes
from npi_fast.storage.stored import (
    StoredTable,
    current_table,
    digest_in_arrays,
    finished_table,
    marked_specification,
)
from npi_fast.storage.stores.base import PARTIAL
from npi_fast.storage.tasks import ChunkWriter, Tally, encoded_chunk, write_chunks
from npi_fast.tables.question import Contents
from npi_fast.tables.specification import Specification, chunks_for, describe


def _with_chunks(specification: Specification, chunks: Any) -> Specification:
    contents = Contents(*(getattr(specification, name) for name in Contents._fields))
    return describe(specification.question, contents, chunks)


def _begun(specification: Specification, folder: Folder) -> Iterator[tuple[Any, str | None]]:
    """The chunks and the digest of each table here whose writing has not ended."""
    replacement = folder.child(layout.REPLACEMENT)
    for place in (folder, replacement):
        if marked := marked_specification(place):
            yield marked.chunks, marked.digest
    if waiting := finished_table(replacement):
        yield waiting.specification.chunks, waiting.specification.digest
    if not layout.from_json(folder.read(layout.METADATA)):  # the group's metadata may be lost
        array = layout.from_json(folder.read(f"{specification.variables[0]}/{layout.METADATA}"))
        yield array["chunk_grid"]["configuration"]["chunk_shape"], digest_in_arrays(folder)


def as_begun(specification: Specification, folder: Folder) -> Specification:
    """The same sweep as it was begun in a folder, unless chunks other than the default are asked for."""
    if specification.chunks == chunks_for(specification.question, specification.axes):
        try:
            for chunks, digest in _begun(specification, folder):
                if len(chunks) == len(specification.axes):
                    begun = _with_chunks(specification, chunks)
                    if begun.digest == digest:
                        return begun
        except OSError:
            raise
        except (KeyError, TypeError, ValueError):
            pass  # nothing of ours to go on with; `check_destination` says what is there
    return specification


_SAMPLED_BYTES = 2**28  # about half a second of computing and compressing
_SAMPLED_SECONDS = 2
_MOST_SAMPLES = 32
_BLOCK = 4096  # a file takes whole blocks


def _on_disk(size: int) -> int:
    return -(-size // _BLOCK) * _BLOCK


def plain_size(specification: Specification) -> int:
    """With no compression at all."""
    members = specification.members.values()
    return sum(member.chunk_count * _on_disk(member.chunk_bytes + 20) for member in members)


def estimated_size(specification: Specification) -> int:
    """From one chunk in each of several equal stretches. The variables compress alike."""
    member = specification.members[specification.variables[0]]
    by_time = int(_SAMPLED_SECONDS / specification.chunk_seconds(member.name))
    affordable = max(min(_SAMPLED_BYTES // member.chunk_bytes, by_time), 2)
    samples = min(member.chunk_count, affordable, _MOST_SAMPLES)
    draw, total = random.Random(0), 0
    for i in range(samples):
        start, stop = member.chunk_count * i // samples, member.chunk_count * (i + 1) // samples
        data = encoded_chunk(
            specification, member.name, member.position(draw.randrange(start, stop))
        )
        total += _on_disk(len(data)) * (stop - start)
    return total * len(specification.variables)


def check_room(specification: Specification, folder: Folder, resuming: bool) -> None:
    if not (local := folder.local):
        return  # other stores do not say how much they can take
    existing = next(path for path in (local, *local.parents) if path.exists())
    free, free_files = shutil.disk_usage(existing).free, specification.chunk_count
    if hasattr(os, "statvfs") and (system := os.statvfs(existing)).f_files:
        free_files = system.f_favail
    if plain_size(specification) <= free and specification.chunk_count <= free_files:
        return
    for key in folder.files() if resuming else ():
        free, free_files = free + _on_disk((local / key).lstat().st_size), free_files + 1
    if (needed := estimated_size(specification)) > free:
        raise TooLargeError(
            f"the table needs about {describe_bytes(needed)} of disk, "
            f"but {folder.shown} has room for {describe_bytes(free)}"
        )
    if specification.chunk_count > free_files:
        raise TooLargeError(
            f"the table needs {specification.chunk_count:,} files, but the disk of {folder.shown} "
            f"has room for {free_files:,}; use larger chunks"
        )


def already_exists(folder: Folder, what: str) -> TableExistsError:
    return TableExistsError(
        f"{folder.shown} already exists and holds {what}; to replace it, add {Option('overwrite', True)}"
    )


def _check_unclaimed(folder: Folder, specification: Specification, names: Set[str]) -> None:
    """Of a folder with neither a table nor the mark of one."""
    if digest := digest_in_arrays(folder):
        if digest != specification.digest:
            raise TableExistsError(
                f"{folder.shown} holds another table, which has lost its {layout.METADATA}; "
                "remove it first"
            )
    elif names - {layout.LOCK, layout.UNFINISHED}:
        raise TableExistsError(
            f"{folder.shown} exists and is not an npi-fast table, so it is never overwritten"
        )


def _is_group(folder: Folder) -> bool:
    metadata = layout.from_json(folder.read(layout.METADATA))
    return metadata.get("node_type") == "group" or bool(folder.read(layout.UNFINISHED))


def _places_of_deletes(folder: Folder, arrays: Iterable[str]) -> Iterator[str]:
    yield folder.path
    for name in arrays:
        yield folder.at(name)
        if folder.local:  # on a server this would take a request for each folder of chunks
            yield from (parent for parent, _, _ in os.walk(folder.at(f"{name}/c")))


def _check_places(folder: Folder, specification: Specification) -> None:
    """What stands in the place of a table's file is not the table's, so must not go with it."""
    for name, member in specification.members.items():
        folder.check_place(f"{name}/{layout.METADATA}")
        depth = len(member.shape)
        for key in folder.child(name).files():
            # A server would need a listing for each, so there a file with a chunk's name passes.
            if folder.local or not (is_chunk(key) and key.count("/") == depth):
                numbers = [*map(int, takewhile(str.isdecimal, key.split("/")[1:])), *[0] * depth]
                folder.check_place(layout.chunk_key(name, tuple(numbers[:depth])))


def check_destination(folder: Folder, specification: Specification, overwrite: bool) -> None:
    """Refuse a path whose contents this write may not replace, or cannot replace safely."""
    if layout.REPLACEMENT in re.split(r"[/\\]", folder.path):
        raise TableError(f"{folder.shown} cannot hold a table: {layout.REPLACEMENT} is reserved")
    names = folder.names()
    try:
        table = current_table(folder)
        current = table.specification if table else marked_specification(folder)
        # In a swap, arrays of the outgoing table may still be there.
        is_arriving = table is not None and table.is_arriving
        outgoing = marked_specification(folder.child(layout.REPLACEMENT)) if is_arriving else None
    except TableError as error:
        if isinstance(error, OSError):
            raise
        raise TableExistsError(f"{error}, so it is never overwritten") from None
    if current is None:
        _check_unclaimed(folder, specification, names)
        return
    # A mark beside the same table may be that of a writer stopped in its last step.
    resumes = current.digest == specification.digest and (
        not table or is_arriving or folder.read(layout.UNFINISHED)
    )
    if not (resumes or overwrite):
        what = "a table" if table else "an unfinished table with a different specification"
        raise already_exists(folder, what)
    ours = current.members.keys() | (outgoing.members.keys() if outgoing else set())
    ours.update(left_behind(folder, current))
    for name in sorted(names & (specification.members.keys() | ours)):
        if name not in ours or _is_group(folder.child(name)):
            raise TableExistsError(
                f"{folder.shown} holds {name}, which is no part of its table, "
                "so it is never overwritten"
            )
    if not resumes:
        if not is_arriving:  # else the arrays may still be those of the outgoing table
            _check_places(folder, current)
        with needing_deletes():
            for path in _places_of_deletes(folder, sorted(names & ours)):
                folder.store.check_deletes(path)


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
            replacement.remove_all(folder, earlier.members)
        replacement.mark_unfinished(folder, specification)
        for name in specification.members:
            replacement.write_metadata(folder, specification, name)
        tally = self.write_chunks(folder, resuming)
        replacement.check_complete(folder, specification)
        confirm(folder)
        folder.write(layout.METADATA, self.group)
        with suppress(OSError):
            folder.discard(layout.UNFINISHED)
        return tally

    def complete(self, table: StoredTable) -> Tally | None:
        """Take the last steps of a writer that had all its chunks. A tally, if it was this job's."""
        folder, is_ours = table.folder, table.specification.digest == self.specification.digest
        if table.is_arriving:
            replacement.swap_in(folder, self.progress)
        # A mark that cannot be deleted is no sign of a writer that was stopped.
        elif not (is_ours and folder.read(layout.UNFINISHED) and replacement.tidy(table)):
            return None
        if not is_ours:
            return None
        if self.overwrite:
            folder.write(layout.METADATA, self.group)
        return self.write_chunks(folder, resuming=True)

    def replace(self, table: StoredTable) -> Tally:
        folder = table.folder
        replacement.prepare(folder, table.specification)
        beside = folder.child(layout.REPLACEMENT)
        if waiting := finished_table(beside):  # its writer was stopped just before the swap
            replacement.mark_unfinished(beside, waiting.specification)
            beside.remove(layout.METADATA)
        elif not beside.read(layout.UNFINISHED):
            replacement.remove_replacement(folder)
        tally = self.build(beside)
        replacement.swap_in(folder, self.progress)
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
    from npi_fast.tables.sweeps import check_values, specification_of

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
