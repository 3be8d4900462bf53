"""What is checked before a table is written: what is already at its path, and the free disk space.

Nothing here changes the store.
"""

import os
import random
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from typing import Any

from npi_fast.errors import Option, TableError, TableExistsError, TooLargeError, describe_bytes
from npi_fast.storage import layout, stored
from npi_fast.storage.failures import RefusedError
from npi_fast.storage.folders import Folder
from npi_fast.tables.question import TableContents
from npi_fast.tables.specification import Specification, chunks_for, make_specification

_SAMPLED_BYTES = 2**28  # about half a second of computing and compressing
_SAMPLED_SECONDS = 2
_MOST_SAMPLES = 32
_BLOCK_BYTES = 4096  # a file takes whole blocks of the disk
_FRAME_BYTES = 20  # of each chunk: Blosc's header, and the checksum


def _interrupted_writes(folder: Folder, variable: str) -> Iterator[tuple[Any, str | None]]:
    """The chunk shape and the hash of the specification of each half-written table in a folder."""
    replacement = folder.child(layout.REPLACEMENT)
    for place in (folder, replacement):
        if marked := stored.read_marker(place):
            yield marked.chunks, marked.digest
    if waiting := stored.finished_table(replacement):
        yield waiting.specification.chunks, waiting.specification.digest
    if not folder.read_json(layout.METADATA):  # the group's metadata may be lost
        array = folder.read_json(layout.metadata_key(variable))
        yield array["chunk_grid"]["configuration"]["chunk_shape"], stored.digest_in_arrays(folder)


def with_resumed_chunks(table: Specification, folder: Folder) -> Specification:
    """`table` with the chunk shape of its interrupted write in `folder`, if there is such a write.

    Only a default shape is replaced: it follows the kernels' speed, so it differs between versions.
    """
    if table.chunks == chunks_for(table.question, table.axes):
        contents = TableContents(table.axes, table.variables, table.log, table.dtype)
        try:
            for chunks, digest in _interrupted_writes(folder, table.variables[0]):
                if len(chunks) == len(table.axes):
                    resumed = make_specification(table.question, contents, chunks)
                    if resumed.digest == digest:
                        return resumed
        except OSError:
            raise
        except (KeyError, TypeError, ValueError):
            pass  # nothing of ours to resume; `check_destination` says what is there
    return table


def _on_disk(size: int) -> int:
    """A file's size in bytes, rounded up to whole blocks of the disk."""
    return -(-size // _BLOCK_BYTES) * _BLOCK_BYTES


def plain_size(specification: Specification) -> int:
    """The bytes of disk that a table would take without compression."""
    arrays = specification.arrays.values()
    return sum(array.chunk_count * _on_disk(array.chunk_bytes + _FRAME_BYTES) for array in arrays)


def estimated_size(specification: Specification) -> int:
    """The bytes of disk that a table will take, estimated by compressing a sample of its chunks."""
    array = specification.arrays[specification.variables[0]]  # the variables compress alike
    by_time = int(_SAMPLED_SECONDS / specification.chunk_seconds(array.name))
    affordable = max(min(_SAMPLED_BYTES // array.chunk_bytes, by_time), 2)
    samples = min(array.chunk_count, affordable, _MOST_SAMPLES)
    draw, total = random.Random(0), 0
    for i in range(samples):  # one chunk from each of several equal stretches
        start, stop = array.chunk_count * i // samples, array.chunk_count * (i + 1) // samples
        position = array.position(draw.randrange(start, stop))
        values = specification.compute_chunk(array.name, position)
        total += _on_disk(len(layout.encode_chunk(array, values))) * (stop - start)
    return total * len(specification.variables)


def check_disk_space(specification: Specification, folder: Folder, reuses_files: bool) -> None:
    """Raise if a local disk cannot hold the table. `reuses_files` counts the folder's files as free."""
    if not (local := folder.local):
        return  # other stores do not say how much they can take
    existing = next(path for path in (local, *local.parents) if path.exists())
    free, free_files = shutil.disk_usage(existing).free, specification.chunk_count
    if hasattr(os, "statvfs") and (system := os.statvfs(existing)).f_files:
        free_files = system.f_favail
    if plain_size(specification) <= free and specification.chunk_count <= free_files:
        return
    for key in folder.files() if reuses_files else ():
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


def exists_error(folder: Folder, what: str) -> TableExistsError:
    advice = f"to replace it, add {Option('overwrite', True)}"
    return TableExistsError(f"{folder.shown} already exists and holds {what}; {advice}")


def _foreign_error(why: object) -> TableExistsError:
    """The error for a path that holds something other than a table, and so is never overwritten."""
    return TableExistsError(f"{why}, so it is never overwritten")


@contextmanager
def explaining_refused_deletes() -> Iterator[None]:
    """A context that adds to any `RefusedError`: overwriting needs deletes; the table is intact."""
    try:
        yield
    except RefusedError as error:
        raise RefusedError(
            f"{error}. Overwriting needs deletes, so the table is as it was; write to another path"
        ) from error


def _is_group(folder: Folder) -> bool:
    """Whether a folder holds a Zarr group or an unfinished table, rather than a single array."""
    is_finished = folder.read_json(layout.METADATA).get("node_type") == "group"
    return is_finished or bool(folder.read(layout.UNFINISHED))


def _check_deletes(folder: Folder, arrays: Iterable[str]) -> None:
    """Raise if the store is known to forbid deleting the named arrays, or a table's own files."""
    folder.store.check_deletes(folder.path)
    for name in arrays:
        folder.store.check_deletes(folder.path_of(name))
        if folder.local:  # on a server this would take a request for each folder of chunks
            for parent, _, _ in os.walk(folder.path_of(f"{name}/c")):
                folder.store.check_deletes(parent)


def _check_no_obstacles(folder: Folder, specification: Specification) -> None:
    """Raise if something of the user's is where a table's file belongs; it must not be deleted."""
    for name, array in specification.arrays.items():
        folder.check_no_obstacle(layout.metadata_key(name))
        depth = len(array.shape)
        for key in folder.child(name).files():
            # A server would need a listing for each, so there a file with a chunk's name passes.
            if folder.local or not (layout.is_chunk(key) and key.count("/") == depth):
                numbers = [*map(int, takewhile(str.isdecimal, key.split("/")[1:])), *[0] * depth]
                folder.check_no_obstacle(layout.chunk_key(name, tuple(numbers[:depth])))


def check_destination(folder: Folder, specification: Specification, overwrite: bool) -> None:
    """Refuse a folder whose contents this write may not replace, or cannot replace safely."""
    if layout.REPLACEMENT in re.split(r"[/\\]", folder.path):
        raise TableError(f"{folder.shown} cannot hold a table: {layout.REPLACEMENT} is reserved")
    names = folder.names()
    try:
        table = stored.current_table(folder)
        current = table.specification if table else stored.read_marker(folder)
        # While a replacement moves in, arrays of the outgoing table may still be there.
        is_moving_in = table is not None and table.is_moving_in
        outgoing = stored.read_marker(folder.child(layout.REPLACEMENT)) if is_moving_in else None
    except OSError:
        raise
    except TableError as error:
        raise _foreign_error(error) from None
    if current is None:
        digest = stored.digest_in_arrays(folder)
        if digest and digest != specification.digest:
            raise TableExistsError(
                f"{folder.shown} holds another table, which has lost its {layout.METADATA}; "
                "remove it first"
            )
        if not digest and names - {layout.LOCK, layout.UNFINISHED}:
            raise _foreign_error(f"{folder.shown} exists and is not an npi-fast table")
        return
    # A marker beside the same table may be that of a writer stopped in its last step.
    resumes = current.digest == specification.digest and (
        not table or is_moving_in or folder.read(layout.UNFINISHED)
    )
    if not (resumes or overwrite):
        what = "a table" if table else "an unfinished table with a different specification"
        raise exists_error(folder, what)
    ours = {*current.arrays, *stored.leftover_arrays(folder, current)}
    ours.update(outgoing.arrays if outgoing else ())
    for name in sorted(names & (specification.arrays.keys() | ours)):
        if name not in ours or _is_group(folder.child(name)):
            raise _foreign_error(f"{folder.shown} holds {name}, which is no part of its table")
    if not resumes:
        if not is_moving_in:  # else the arrays may still be those of the outgoing table
            _check_no_obstacles(folder, current)
        with explaining_refused_deletes():
            _check_deletes(folder, sorted(names & ours))


def check_writable(specification: Specification, folder: Folder, overwrite: bool) -> None:
    """Raise early, without taking the lock, if a table cannot be written to a folder."""
    folder = folder.for_writing()
    specification = with_resumed_chunks(specification, folder)
    check_destination(folder, specification, overwrite)
    if folder.local and not folder.names():
        check_disk_space(specification, folder, reuses_files=False)
