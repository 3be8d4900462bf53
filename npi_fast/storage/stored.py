"""A finished table on disk, read with every chunk checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray

from npi_fast.errors import DamagedTableError, TableError, TableNotFoundError, UnfinishedTableError
from npi_fast.storage import layout
from npi_fast.storage.folders import Folder
from npi_fast.tables.describing import DIGEST_ATTRIBUTE, from_attributes
from npi_fast.tables.questions import all_questions
from npi_fast.tables.specification import Position, Specification


@dataclass(frozen=True)
class StoredTable:
    folder: Folder
    specification: Specification
    attributes: Mapping[str, Any]
    # Whether it is a replacement on its way into the folder. Each chunk is then in one or both.
    is_arriving: bool = False

    @property
    def places(self) -> tuple[Folder, ...]:
        source = (self.folder.child(layout.REPLACEMENT),) if self.is_arriving else ()
        return (*source, self.folder)

    def holds(self, name: str) -> bool:
        return any(holds_member(place, self.specification, name) for place in self.places)

    def read_chunk(self, name: str, position: Position) -> NDArray[Any]:
        member, key = self.specification.members[name], layout.chunk_key(name, position)
        shown = self.folder.shown
        for place in self.places:
            data = place.read(key, member.chunk_bytes)
            # Checked after the read: a table overwritten since must not answer under old labels.
            if data is not None and holds_member(place, self.specification, name):
                break
        else:
            data = None
            self.folder.check_place(key)
            if not self.holds(name):
                self.folder.check_place(f"{name}/{layout.METADATA}")
                raise DamagedTableError(
                    f"{shown} no longer matches the table that was opened, in "
                    f"{name}/{layout.METADATA}. Open it again, or run: npi verify {shown} --repair"
                )
        if damage := layout.chunk_damage(member, data):
            raise DamagedTableError(
                f"chunk {key} of {shown} {damage}. Run: npi verify {shown} --repair"
            )
        assert data is not None
        return layout.decode_chunk(member, position, data)


def holds_member(folder: Folder, specification: Specification, name: str) -> bool:
    metadata = layout.from_json(folder.read(f"{name}/{layout.METADATA}"))
    return layout.is_array_metadata(metadata, specification, name)


def marked_specification(folder: Folder) -> Specification | None:
    """What the mark of an unfinished table names. Beside a finished table it proves nothing."""
    data = folder.read(layout.UNFINISHED)
    return from_attributes(layout.from_json(data), folder.shown) if data else None


def digest_in_arrays(folder: Folder, expected: Specification | None = None) -> str | None:
    """All that is known of a table that has lost the metadata of its group.

    Only the `expected` table's arrays are asked for, if there is one: S3 answers "forbidden" for a
    missing key to a reader who may not list.
    """
    # An axis is written before any variable.
    questions = all_questions().values()
    for name in dict.fromkeys(name for question in questions for name in question.landmarks):
        if expected and name not in expected.members:
            continue
        attributes = layout.from_json(folder.read(f"{name}/{layout.METADATA}")).get("attributes")
        if isinstance(attributes, dict):
            return attributes.get(DIGEST_ATTRIBUTE)
    return None


def finished_table(folder: Folder) -> StoredTable | None:
    """The table that a folder's group metadata describes, if any. Others' data is an error."""
    if not (group := layout.from_json(folder.read(layout.METADATA))):
        return None
    attributes = group.get("attributes")
    attributes = attributes if isinstance(attributes, dict) else {}
    specification = from_attributes(attributes, folder.shown)
    # Attributes outlive xarray's arithmetic and to_zarr, so they alone prove nothing.
    consolidated = group.get("consolidated_metadata")
    arrays = consolidated.get("metadata") if isinstance(consolidated, dict) else None
    if not (
        isinstance(arrays, dict)
        and arrays.keys() == specification.members.keys()
        and all(layout.is_array_metadata(arrays[name], specification, name) for name in arrays)
    ):
        raise TableError(
            f"{folder.shown} is not an npi-fast table: its arrays are not those of its specification"
        )
    return StoredTable(folder, specification, attributes)


def current_table(folder: Folder) -> StoredTable | None:
    """The whole table in a folder: its own, or the replacement to which that has given way."""
    table = finished_table(folder)
    digest = digest_in_arrays(folder, table.specification) if table else None
    if table and digest in (None, table.specification.digest):
        return table
    new = finished_table(folder.child(layout.REPLACEMENT))
    # Early releases went on with a swap although the store had kept the old group's metadata.
    if new and (not table or digest == new.specification.digest):
        return replace(new, folder=folder, is_arriving=True)
    return table


def stored_table(folder: Folder) -> StoredTable:
    # A second look, since a swap can end between the two reads of the first.
    if table := current_table(folder) or finished_table(folder):
        return table
    is_marked = bool(folder.read(layout.UNFINISHED))
    if not is_marked and digest_in_arrays(folder):
        folder.check_place(layout.METADATA)
        raise DamagedTableError(
            f"{layout.METADATA} of {folder.shown} is missing or garbled. Run the sweep that made "
            "the table again; it keeps every sound chunk"
        )
    if is_marked or (names := folder.names()) == {layout.LOCK}:
        raise UnfinishedTableError(
            f"{folder.shown} is unfinished. If its writer has stopped, run the same npi command or "
            "write_table call again, and it will resume where it was"
        )
    if names:
        raise TableError(f"{folder.shown} is not an npi-fast table")
    raise TableNotFoundError(f"there is no table at {folder.shown}")
