"""Reading a stored table: what a folder holds, its checked chunks, and `lookup` of its cases."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray

from npi_fast import errors
from npi_fast.arrays.unwrapping import is_from
from npi_fast.storage import layout
from npi_fast.storage.folders import Folder, folder_at, from_json
from npi_fast.tables.lookups import as_missing, stored_source, values_at
from npi_fast.tables.questions import all_questions
from npi_fast.tables.specification import DIGEST_ATTRIBUTE, Position, Specification, from_attributes


@dataclass(frozen=True)
class StoredTable:
    """A finished table in a folder, whose chunks are checked as they are read."""

    folder: Folder
    specification: Specification
    attributes: Mapping[str, Any]
    # Whether it is a replacement on its way into the folder. Each chunk is then in one or both.
    is_moving_in: bool = False

    @property
    def places(self) -> tuple[Folder, ...]:
        """The folders in which to look for a chunk, in order."""
        source = (self.folder.child(layout.REPLACEMENT),) if self.is_moving_in else ()
        return (*source, self.folder)

    def has_metadata_of(self, name: str) -> bool:
        return any(holds_array(place, self.specification, name) for place in self.places)

    def read_chunk(self, name: str, position: Position) -> NDArray[Any]:
        array, key = self.specification.arrays[name], layout.chunk_key(name, position)
        shown = self.folder.shown
        repair = f"npi verify {shown} --repair"
        for place in self.places:
            data = place.read(key, array.chunk_bytes)
            # Checked after the read: a table overwritten since must not answer under old labels.
            if data is not None and holds_array(place, self.specification, name):
                break
        else:
            data = None
            self.folder.check_no_obstacle(key)
            if not self.has_metadata_of(name):
                self.folder.check_no_obstacle(key := layout.metadata_key(name))
                raise errors.DamagedTableError(
                    f"{shown} no longer matches the table that was opened, in {key}. "
                    f"Open it again, or run: {repair}"
                )
        if damage := layout.chunk_damage(array, data):
            raise errors.DamagedTableError(f"chunk {key} of {shown} {damage}. Run: {repair}")
        assert data is not None
        return layout.decode_chunk(array, position, data)


def holds_array(folder: Folder, specification: Specification, name: str) -> bool:
    """Whether a folder holds the metadata of the named array of exactly this table."""
    metadata = folder.read_json(layout.metadata_key(name))
    return layout.is_array_metadata(metadata, specification, name)


def read_marker(folder: Folder) -> Specification | None:
    """The specification in a folder's marker of an unfinished write, if any. It may be stale."""
    data = folder.read(layout.UNFINISHED)
    return from_attributes(from_json(data), folder.shown) if data else None


def leftover_arrays(folder: Folder, current: Specification) -> list[str]:
    """The names of an overwritten table's arrays that remain because the store refused deletes."""
    try:
        earlier = read_marker(folder)
    except OSError:
        raise
    except errors.TableError:
        return []
    names = sorted(earlier.arrays.keys() - current.arrays.keys()) if earlier else []
    return [name for name in names if earlier and holds_array(folder, earlier, name)]


def digest_in_arrays(folder: Folder, expected: Specification | None = None) -> str | None:
    """The hash of a table's specification, read from its arrays' metadata; None if not found."""
    names = (name for question in all_questions().values() for name in question.identifying_arrays)
    for name in dict.fromkeys(names):
        # Read no array that should be absent: without the right to list a bucket, reading a missing
        # file on S3 gives "forbidden" instead of "not found".
        if expected and name not in expected.arrays:
            continue
        attributes = folder.read_json(layout.metadata_key(name)).get("attributes")
        if isinstance(attributes, dict):
            return attributes.get(DIGEST_ATTRIBUTE)
    return None


def finished_table(folder: Folder) -> StoredTable | None:
    """The table that a folder's group metadata describes, if any. Foreign metadata raises."""
    if not (group := folder.read_json(layout.METADATA)):
        return None
    attributes = group.get("attributes")
    attributes = attributes if isinstance(attributes, dict) else {}
    specification = from_attributes(attributes, folder.shown)
    # Attributes outlive xarray's arithmetic and to_zarr, so they alone prove nothing.
    consolidated = group.get("consolidated_metadata")
    arrays = consolidated.get("metadata") if isinstance(consolidated, dict) else None
    if not (
        isinstance(arrays, dict)
        and arrays.keys() == specification.arrays.keys()
        and all(layout.is_array_metadata(arrays[name], specification, name) for name in arrays)
    ):
        raise errors.TableError(
            f"{folder.shown} is not an npi-fast table: its arrays are not those of its specification"
        )
    return StoredTable(folder, specification, attributes)


def current_table(folder: Folder) -> StoredTable | None:
    """The table that a folder's readers get, if any: its own, or one being moved in to replace it."""
    table = finished_table(folder)
    digest = digest_in_arrays(folder, table.specification) if table else None
    if table and digest in (None, table.specification.digest):
        return table
    new = finished_table(folder.child(layout.REPLACEMENT))
    # Early releases moved a replacement in although the store had kept the old group's metadata.
    if new and (not table or digest == new.specification.digest):
        return replace(new, folder=folder, is_moving_in=True)
    return table


def stored_table(folder: Folder) -> StoredTable:
    """The readable table in a folder, or an error that says why there is none."""
    # A second look, since a replacement can finish moving in between the two reads of the first.
    if table := current_table(folder) or finished_table(folder):
        return table
    is_marked = bool(folder.read(layout.UNFINISHED))
    if not is_marked and digest_in_arrays(folder):
        folder.check_no_obstacle(layout.METADATA)
        raise errors.DamagedTableError(
            f"{layout.METADATA} of {folder.shown} is missing or garbled. Run the sweep that made "
            "the table again; it keeps every sound chunk"
        )
    if is_marked or (names := folder.names()) == {layout.LOCK}:
        raise errors.UnfinishedTableError(
            f"{folder.shown} is unfinished. If its writer has stopped, run the same npi command or "
            "write_table call again, and it will resume where it was"
        )
    if names:
        raise errors.TableError(f"{folder.shown} is not an npi-fast table")
    raise errors.TableNotFoundError(f"there is no table at {folder.shown}")


def lookup(
    table: Any,
    variable: str | None = None,
    *,
    missing: str | float = "raise",
    storage_options: Mapping[str, Any] | None = None,
    **case: Any,
) -> Any:
    """A table's values at any number of cases. It reads only the chunks that hold them, each once.

    Parameters
    ----------
    table : xarray.Dataset, str or path
        From `tabulate` or `open_table`, lazy or loaded, or a selection from one; or the folder or
        fsspec URL of a stored table.
    variable : str, optional
        Needed if the table has several.
    missing : "raise" or a number
        What a case that is not in the table gives: a `ValueError` that names it, or this number.
    storage_options : dict, optional
        Passed to fsspec for a URL.
    **case : array_like
        A value for each axis; they broadcast together. An axis of length 1 may be left out.
        `failures` and `s` stand for each other, as do `spares` and `k`. A float such as 0.95
        matches by the decimal that it prints as.

    Returns
    -------
    number or ndarray
        A number if every argument is a scalar. pandas, xarray and Dask input gives the same type.
        A cell outside the domain, such as one with k > m, is NaN. In a table of counts it is -2,
        and a search with no answer is -1.

    Raises
    ------
    DamagedTableError, UnfinishedTableError
        If a chunk is lost, damaged or not yet computed, whatever `missing` is.

    Examples
    --------
    >>> table = npi.sweep(n=range(1, 21), m=[10, 12])
    >>> npi.lookup(table, "lower", n=20, failures=[0, 1, 2], m=10, k=8).round(4)
    array([0.9704, 0.9048, 0.8088])
    >>> npi.lookup(table, "lower", n=20, s=18, m=[10, 11], k=8, missing=-1).round(4)
    array([ 0.8088, -1.    ])
    """
    fill, case = as_missing(missing), {name: x for name, x in case.items() if x is not None}
    if is_from(table, "xarray", "Dataset"):
        from npi_fast.tables.sweeps import dataset_source

        return values_at(dataset_source(table, variable), case, fill)
    if not isinstance(table, str | os.PathLike):
        raise errors.ArgumentTypeError(
            f"table must be a Dataset, a path or a URL, not {type(table).__name__}"
        )
    stored = stored_table(folder_at(table, storage_options))
    return values_at(stored_source(stored, variable), case, fill)
