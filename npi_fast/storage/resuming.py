"""Going on with a table in the chunks that it was begun with.

Default chunks follow the speed of the kernels, so another version may have chosen others.
"""

from collections.abc import Iterator
from typing import Any

from npi_fast.storage import layout
from npi_fast.storage.folders import Folder
from npi_fast.storage.stored import digest_in_arrays, finished_table, marked_specification
from npi_fast.tables.describing import chunks_for, describe
from npi_fast.tables.question import Contents
from npi_fast.tables.specification import Specification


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
