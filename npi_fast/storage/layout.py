"""The stored format: the files of a table, their metadata, and the bytes of a chunk.

A table is a Zarr v3 group. Its metadata is spelled out here and not left to a library's defaults,
so the format cannot drift. Chunks go straight through Zarr's codecs, because Zarr's own arrays read
a lost chunk as NaN and do not sync what they write.
"""

import re
from collections.abc import Mapping
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import blosc
from numpy.typing import NDArray

from npi_fast.tables.specification import DIGEST_ATTRIBUTE, Position, Specification, ZarrArray

METADATA = "zarr.json"  # the group's is written last, so no reader can open half a table
UNFINISHED = "npi-unfinished.json"  # the marker, which holds the group's attributes until then
REPLACEMENT = "npi-replacement"  # the folder for a new table that is to overwrite this one
LOCK = "npi-lock"

# Tests of a path within an array's folder. An object store may hold objects that mark the folders.
is_chunk = re.compile(r"c(/\d+)+").fullmatch
is_part_of_array = re.compile(rf"{re.escape(METADATA)}|(c(/\d+)*/?)?").fullmatch

_COMPRESSION_LEVEL = 5
_CHECKSUM_BYTES = 4


def array_metadata(specification: Specification, name: str) -> dict[str, Any]:
    array = specification.arrays[name]
    compression = {
        "cname": "lz4",
        "clevel": _COMPRESSION_LEVEL,
        "shuffle": "shuffle",
        "typesize": np.dtype(array.dtype).itemsize,
        "blocksize": 0,
    }
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(array.shape),
        "data_type": array.dtype,
        "dimension_names": list(array.dimensions),
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(array.chunks)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": "NaN" if np.isnan(array.fill) else array.fill,
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "blosc", "configuration": compression},
            {"name": "crc32c"},
        ],
        "attributes": specification.array_attributes(name),
    }


def is_array_metadata(found: Any, specification: Specification, name: str) -> bool:
    """Whether `found` is the Zarr metadata of the named array, allowing for added fields."""
    expected = array_metadata(specification, name)
    del expected["attributes"]
    return (
        isinstance(found, dict)
        and all(found.get(field) == value for field, value in expected.items())
        and isinstance(found.get("attributes"), dict)
        and found["attributes"].get(DIGEST_ATTRIBUTE) == specification.digest
    )


def group_metadata(specification: Specification, attributes: Mapping[str, Any]) -> dict[str, Any]:
    arrays = {name: array_metadata(specification, name) for name in specification.arrays}
    return {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": {**attributes, **specification.attributes},
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
    }


def metadata_key(name: str) -> str:
    return f"{name}/{METADATA}"


def chunk_key(name: str, position: Position) -> str:
    return "/".join([name, "c", *map(str, position)])


def _checksum(data: bytes) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(_CHECKSUM_BYTES, "little")


def _stored_dtype(array: ZarrArray) -> np.dtype[Any]:
    return np.dtype(array.dtype).newbyteorder("<")


def encode_chunk(array: ZarrArray, values: NDArray[Any]) -> bytes:
    if values.shape != array.chunks:  # Zarr stores a chunk at the edge in full
        whole = np.full(array.chunks, array.fill, array.dtype)
        whole[tuple(map(slice, values.shape))] = values
        values = whole
    flat = np.ascontiguousarray(values, _stored_dtype(array)).reshape(-1)
    compressed: bytes = blosc.compress(flat, b"lz4", _COMPRESSION_LEVEL, blosc.SHUFFLE)
    return compressed + _checksum(compressed)


def chunk_damage(array: ZarrArray, data: bytes | None) -> str | None:
    """What is wrong with a stored chunk, such as "is missing"; None if it is intact."""
    if data is None:
        return "is missing"
    # Blosc's header of 16 bytes has the plain length at 4, and the compressed length at 12.
    if len(data) < max(16, int.from_bytes(data[12:16], "little")) + _CHECKSUM_BYTES:
        return "is cut short"
    if _checksum(data[:-_CHECKSUM_BYTES]) != data[-_CHECKSUM_BYTES:]:
        return "fails its checksum"
    if int.from_bytes(data[4:8], "little") != array.chunk_bytes:
        return "has the wrong size"
    return None


def decode_chunk(array: ZarrArray, position: Position, data: bytes) -> NDArray[Any]:
    """The values of an undamaged chunk, without its padding."""
    whole = np.empty(array.chunks, _stored_dtype(array))
    blosc.decompress(data[:-_CHECKSUM_BYTES], whole.reshape(-1))
    return whole[tuple(slice(piece.stop - piece.start) for piece in array.box(position))]
