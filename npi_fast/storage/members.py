"""The files of a table's arrays. Only those are ever deleted: whatever else lies among them stays."""

import re
from collections.abc import Iterable

from npi_fast.errors import DamagedTableError, TableError
from npi_fast.storage import layout
from npi_fast.storage.folders import Folder
from npi_fast.storage.stored import holds_member, marked_specification
from npi_fast.storage.stores.base import PARTIAL
from npi_fast.tables.describing import attributes_of
from npi_fast.tables.specification import Specification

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
