"""A finished table on disk, read with every chunk checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npi_fast.errors import DamagedTableError, TableError, TableNotFoundError, UnfinishedTableError
from npi_fast.tables import layout
from npi_fast.tables.describing import from_attributes
from npi_fast.tables.folders import Folder
from npi_fast.tables.specification import Position, Specification


@dataclass(frozen=True)
class StoredTable:
    folder: Folder
    specification: Specification
    attributes: Mapping[str, Any]

    def read_chunk(self, name: str, position: Position) -> NDArray[Any]:
        member, key = self.specification.members[name], layout.chunk_key(name, position)
        data, shown = self.folder.read(key), self.folder.shown
        # Checked after the read: a table that was overwritten since must not answer under old labels.
        if not holds_member(self.folder, self.specification, name):
            raise DamagedTableError(
                f"{shown} no longer matches the table that was opened, in {name}/{layout.METADATA}. "
                f"Open it again, or run: npi verify {shown} --repair"
            )
        if damage := layout.chunk_damage(member, data):
            raise DamagedTableError(
                f"chunk {key} of {shown} {damage}. Run: npi verify {shown} --repair"
            )
        assert data is not None
        return layout.decode_chunk(member, position, data)

    def read_selection(self, name: str, indices: Sequence[NDArray[np.intp]]) -> NDArray[Any]:
        """A variable at every combination of these indices, from only the chunks that hold them."""
        member = self.specification.members[name]
        values = np.empty([len(index) for index in indices], member.dtype)
        groups = []
        for index, length in zip(indices, member.chunks, strict=True):
            order = np.argsort(index, kind="stable")
            numbers, starts = np.unique(index[order] // length, return_index=True)
            pieces = zip(numbers.tolist(), np.split(order, starts[1:]), strict=True)
            groups.append([(number, places, index[places] % length) for number, places in pieces])
        for group in product(*groups):
            position, places, offsets = zip(*group, strict=True)
            values[np.ix_(*places)] = self.read_chunk(name, position)[np.ix_(*offsets)]
        return values


def holds_member(folder: Folder, specification: Specification, name: str) -> bool:
    metadata = layout.from_json(folder.read(f"{name}/{layout.METADATA}"))
    return layout.is_array_metadata(metadata, specification, name)


def digest_without_group(folder: Folder) -> str | None:
    """The digest in a table's arrays, if it has lost the metadata of its group."""
    if layout.from_json(folder.read(layout.METADATA)) or folder.read(layout.UNFINISHED):
        return None
    if folder.read(f"{layout.REPLACEMENT}/{layout.METADATA}"):
        return None  # a swap is under way
    attributes = layout.from_json(folder.read(f"m/{layout.METADATA}")).get("attributes")
    return attributes.get(layout.DIGEST_ATTRIBUTE) if isinstance(attributes, dict) else None


def finished_table(folder: Folder) -> StoredTable | None:
    """The table in a folder, or None if the folder has no group metadata. Others' data is an error."""
    data = folder.read(layout.METADATA)
    if data is None:
        return None
    group = layout.from_json(data)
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


def stored_table(folder: Folder) -> StoredTable:
    if digest_without_group(folder):
        raise DamagedTableError(
            f"{layout.METADATA} of {folder.shown} is missing or garbled. Run the sweep that made "
            "the table again; it keeps every sound chunk"
        )
    if table := finished_table(folder):
        return table
    names = folder.names()
    if names & {layout.UNFINISHED, layout.REPLACEMENT} or names == {layout.LOCK}:
        raise UnfinishedTableError(
            f"{folder.shown} is unfinished. If its writer has stopped, run the same npi command or "
            "write_table call again, and it will resume where it was"
        )
    if names:
        raise TableError(f"{folder.shown} is not an npi-fast table")
    raise TableNotFoundError(f"there is no table at {folder.shown}")
