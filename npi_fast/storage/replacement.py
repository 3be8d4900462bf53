"""Putting a finished replacement in the place of a table. After a crash, the same steps go on.

1. The replacement's UNFINISHED notes which arrays are to go.
2. The old METADATA is deleted. Until then readers get the old table, and from then on the new.
3. The old arrays are deleted, and then UNFINISHED says so.
4. The new arrays are moved or copied in, and their METADATA is written.
5. What remains of REPLACEMENT is deleted, and last of all UNFINISHED.

The files of a table's arrays. Only those are ever deleted: whatever else lies among them stays.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from npi_fast.arrays.threads import run_tasks
from npi_fast.core.progress import Advance, Progress, tracking
from npi_fast.errors import DamagedTableError, TableError, warn
from npi_fast.storage import layout
from npi_fast.storage.failures import RefusedError, reason
from npi_fast.storage.folders import Folder
from npi_fast.storage.locks import confirm
from npi_fast.storage.stored import StoredTable, finished_table, holds_member, marked_specification
from npi_fast.storage.stores.base import PARTIAL
from npi_fast.storage.tasks import ChunkWriter, write_chunks
from npi_fast.tables.specification import Specification, attributes_of

# By their paths within an array's folder. An object store may also hold marks for the folders.
is_chunk = re.compile(r"c(/\d+)+").fullmatch
_is_partial = re.compile(rf"(c(/\d+)*/)?\w+{re.escape(PARTIAL)}").fullmatch
_is_other_part = re.compile(rf"{re.escape(layout.METADATA)}|(c(/\d+)*/?)?").fullmatch


def mark_unfinished(folder: Folder, specification: Specification) -> None:
    folder.write(layout.UNFINISHED, layout.to_json(attributes_of(specification)))


def write_metadata(folder: Folder, specification: Specification, name: str) -> None:
    metadata = layout.array_metadata(specification, name)
    folder.write(f"{name}/{layout.METADATA}", layout.to_json(metadata))


def left_behind(folder: Folder, current: Specification) -> list[str]:
    """Arrays of an earlier table that a store without deletes kept, along with that table's mark."""
    try:
        earlier = marked_specification(folder)
    except TableError as error:
        if isinstance(error, OSError):
            raise
        return []
    names = sorted(earlier.members.keys() - current.members.keys()) if earlier else []
    return [name for name in names if earlier and holds_member(folder, earlier, name)]


def remove_all(folder: Folder, names: Iterable[str]) -> None:
    entries = folder.entries()
    for name in names:
        if entries.get(name):  # first, since this stops any worker that is still writing chunks
            folder.remove(f"{name}/{layout.METADATA}")
        folder.remove_files(name, lambda key: _is_other_part(key) or _is_partial(key))


def incomplete(folder: Folder, specification: Specification) -> list[str]:
    """The arrays that lack a chunk. On the way, this removes what killed writers left."""
    names = []
    for name, member in specification.members.items():
        array, chunks, strays = folder.child(name), 0, []
        for key in array.files():
            if is_chunk(key):
                chunks += 1
            elif _is_partial(key):
                strays.append(key)
        array.sweep_out(strays)
        if chunks < member.chunk_count:
            names.append(name)
    return names


def check_complete(folder: Folder, specification: Specification) -> None:
    for name in incomplete(folder, specification):
        raise DamagedTableError(
            f"chunks of {name} vanished from {folder.shown} while it was written; run this again"
        )


@contextmanager
def needing_deletes() -> Iterator[None]:
    try:
        yield
    except RefusedError as error:
        raise RefusedError(
            f"{error}. Overwriting needs deletes, so the table is as it was; write to another path"
        ) from error


def remove_replacement(folder: Folder) -> None:
    if layout.REPLACEMENT in folder.entries():
        folder.remove(f"{layout.REPLACEMENT}/{layout.METADATA}")  # so that no part passes for whole
        folder.remove_files(layout.REPLACEMENT, lambda _: True)


def _remove_leftovers(folder: Folder, current: Specification) -> None:
    remove_replacement(folder)
    remove_all(folder, left_behind(folder, current))
    folder.remove(layout.UNFINISHED)


def tidy(table: StoredTable) -> bool:
    """Whether the last step could be taken. The table is finished without it."""
    try:
        _remove_leftovers(table.folder, table.specification)
    except PermissionError:
        return False
    return True


def prepare(folder: Folder, current: Specification) -> None:
    """See a delete work, before anything is computed for a finished table's replacement."""
    with needing_deletes():
        if folder.read(layout.UNFINISHED) is None:
            folder.write(layout.UNFINISHED, b"")
            folder.remove(layout.UNFINISHED)
        else:  # then any replacement is the remains of an earlier swap
            _remove_leftovers(folder, current)


def _move_in(folder: Folder, specification: Specification, name: str, advance: Advance) -> None:
    store, member = folder.store, specification.members[name]
    source, target = folder.child(layout.REPLACEMENT).child(name), folder.child(name)
    if name not in folder.entries():
        store.rename_folder(source.path, target.path, folder.guard)
    write_metadata(folder, specification, name)  # first: readers trust no chunk without it
    keys = list(filter(is_chunk, source.files()))
    advance(member.chunk_count - len(keys))

    def move(key: str) -> None:
        store.transfer(source.at(key), target.at(key), member.chunk_bytes, folder.guard)
        advance(1)

    run_tasks(move, keys, store.threads)


def swap_in(folder: Folder, progress: Progress) -> None:
    beside = folder.child(layout.REPLACEMENT)
    if not (new := finished_table(beside)):
        raise RefusedError(f"cannot write to {folder.shown}: the store lost the new table")
    specification = new.specification
    if old := finished_table(folder):
        mark_unfinished(beside, old.specification)
        confirm(folder)
        with needing_deletes():
            folder.remove(layout.UNFINISHED)
            folder.remove(layout.METADATA)
    marked = marked_specification(folder)
    if not marked or marked.digest != specification.digest:
        if outgoing := marked_specification(beside):
            remove_all(folder, outgoing.members)
        mark_unfinished(folder, specification)
    # A caller's function counts the chunks that are written, and would see its count start again.
    bar = False if callable(progress) else progress
    with tracking(bar, "Moving into place", specification.chunk_count) as advance:
        for name in specification.members:
            _move_in(folder, specification, name, advance)
    if incomplete(folder, specification):
        write_chunks(ChunkWriter(folder, specification, resuming=True), None, bar)
        check_complete(folder, specification)
    confirm(folder)
    group = layout.group_metadata(specification, new.attributes)
    folder.write(layout.METADATA, layout.to_json(group))
    try:
        _remove_leftovers(folder, specification)
    except OSError as error:
        warn(f"the new table is whole, but {layout.REPLACEMENT} remains in it: {reason(error)}")
