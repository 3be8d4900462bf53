"""Format version 1: the files of a table, and the bytes of a chunk.

A table is a Zarr v3 group. Its metadata is spelled out here and not left to a library's defaults,
so the format cannot drift. Chunks go straight through Zarr's codecs, because Zarr's own arrays read
a lost chunk as NaN and do not sync what they write.
"""

import json
from collections.abc import Mapping
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import blosc
from numpy.typing import NDArray

from npi_fast.tables.specification import (
    DIGEST_ATTRIBUTE,
    Member,
    Position,
    Specification,
    attributes_of,
    member_attributes,
)

METADATA = "zarr.json"  # the group's is written last, so no reader can open half a table
UNFINISHED = "npi-unfinished.json"  # holds the attributes until then
REPLACEMENT = "npi-replacement"  # where a table grows that is to overwrite this one
LOCK = "npi-lock"

_LEVEL = 5
_CHECKSUM_BYTES = 4


def array_metadata(specification: Specification, name: str) -> dict[str, Any]:
    member = specification.members[name]
    size = np.dtype(member.dtype).itemsize
    compression = {
        "cname": "lz4",
        "clevel": _LEVEL,
        "shuffle": "shuffle",
        "typesize": size,
        "blocksize": 0,
    }
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(member.shape),
        "data_type": member.dtype,
        "dimension_names": list(member.dimensions),
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(member.chunks)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": "NaN" if np.isnan(member.fill) else member.fill,
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "blosc", "configuration": compression},
            {"name": "crc32c"},
        ],
        "attributes": member_attributes(specification, name),
    }


def is_array_metadata(found: Any, specification: Specification, name: str) -> bool:
    """Whether metadata describes this array. Attributes and optional fields may have been added."""
    expected = array_metadata(specification, name)
    del expected["attributes"]
    return (
        isinstance(found, dict)
        and all(found.get(field) == value for field, value in expected.items())
        and isinstance(found.get("attributes"), dict)
        and found["attributes"].get(DIGEST_ATTRIBUTE) == specification.digest
    )


def group_metadata(specification: Specification, attributes: Mapping[str, Any]) -> dict[str, Any]:
    arrays = {name: array_metadata(specification, name) for name in specification.members}
    return {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": {**attributes, **attributes_of(specification)},
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
    }


def to_json(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, indent=1, allow_nan=False).encode()


def from_json(data: bytes | None) -> dict[str, Any]:
    """A JSON object; an empty one for anything else."""
    try:
        document = json.loads(data or b"")
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


def chunk_key(name: str, position: Position) -> str:
    return "/".join([name, "c", *map(str, position)])


def _checksum(data: bytes) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(_CHECKSUM_BYTES, "little")


def _stored_dtype(member: Member) -> np.dtype[Any]:
    return np.dtype(member.dtype).newbyteorder("<")


def encode_chunk(member: Member, values: NDArray[Any]) -> bytes:
    if values.shape != member.chunks:  # Zarr stores a chunk at the edge in full
        whole = np.full(member.chunks, member.fill, member.dtype)
        whole[tuple(map(slice, values.shape))] = values
        values = whole
    flat = np.ascontiguousarray(values, _stored_dtype(member)).reshape(-1)
    compressed: bytes = blosc.compress(flat, b"lz4", _LEVEL, blosc.SHUFFLE)
    return compressed + _checksum(compressed)


def chunk_damage(member: Member, data: bytes | None) -> str | None:
    """What is wrong with a stored chunk, if anything."""
    if data is None:
        return "is missing"
    # Blosc's header of 16 bytes has the plain length at 4, and the compressed length at 12.
    if len(data) < max(16, int.from_bytes(data[12:16], "little")) + _CHECKSUM_BYTES:
        return "is cut short"
    if _checksum(data[:-_CHECKSUM_BYTES]) != data[-_CHECKSUM_BYTES:]:
        return "fails its checksum"
    if int.from_bytes(data[4:8], "little") != member.chunk_bytes:
        return "has the wrong size"
    return None


def decode_chunk(member: Member, position: Position, data: bytes) -> NDArray[Any]:
    """The values of an undamaged chunk, without its padding."""
    whole = np.empty(member.chunks, _stored_dtype(member))
    blosc.decompress(data[:-_CHECKSUM_BYTES], whole.reshape(-1))
    return whole[tuple(slice(piece.stop - piece.start) for piece in member.box(position))]
