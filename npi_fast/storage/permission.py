"""Whether a write may go ahead at a path. Nothing here changes the store."""

import os
import re
from collections.abc import Iterable, Iterator, Set
from itertools import takewhile

from npi_fast.errors import TableError, TableExistsError
from npi_fast.storage import layout
from npi_fast.storage.folders import Folder
from npi_fast.storage.members import is_chunk, left_behind
from npi_fast.storage.stored import current_table, digest_in_arrays, marked_specification
from npi_fast.storage.swapping import needing_deletes
from npi_fast.tables.specification import Specification


def already_exists(folder: Folder, what: str) -> TableExistsError:
    return TableExistsError(
        f"{folder.shown} already exists and holds {what}; to replace it, ask for overwrite"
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
