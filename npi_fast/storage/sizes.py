"""How much disk a table will take, and whether there is that much."""

import os
import random
import shutil

from npi_fast.errors import TooLargeError, describe_bytes
from npi_fast.storage.folders import Folder
from npi_fast.storage.tasks import encoded_chunk
from npi_fast.tables.specification import Specification

_SAMPLED_BYTES = 2**28  # about half a second of computing and compressing
_SAMPLED_SECONDS = 2
_MOST_SAMPLES = 32
_BLOCK = 4096  # a file takes whole blocks


def _on_disk(size: int) -> int:
    return -(-size // _BLOCK) * _BLOCK


def plain_size(specification: Specification) -> int:
    """With no compression at all."""
    members = specification.members.values()
    return sum(member.chunk_count * _on_disk(member.chunk_bytes + 20) for member in members)


def estimated_size(specification: Specification) -> int:
    """From one chunk in each of several equal stretches. The variables compress alike."""
    member = specification.members[specification.variables[0]]
    by_time = int(_SAMPLED_SECONDS / specification.chunk_seconds(member.name))
    affordable = max(min(_SAMPLED_BYTES // member.chunk_bytes, by_time), 2)
    samples = min(member.chunk_count, affordable, _MOST_SAMPLES)
    draw, total = random.Random(0), 0
    for i in range(samples):
        start, stop = member.chunk_count * i // samples, member.chunk_count * (i + 1) // samples
        data = encoded_chunk(
            specification, member.name, member.position(draw.randrange(start, stop))
        )
        total += _on_disk(len(data)) * (stop - start)
    return total * len(specification.variables)


def check_room(specification: Specification, folder: Folder, resuming: bool) -> None:
    if not (local := folder.local):
        return  # other stores do not say how much they can take
    existing = next(path for path in (local, *local.parents) if path.exists())
    free, free_files = shutil.disk_usage(existing).free, specification.chunk_count
    if hasattr(os, "statvfs") and (system := os.statvfs(existing)).f_files:
        free_files = system.f_favail
    if plain_size(specification) <= free and specification.chunk_count <= free_files:
        return
    for key in folder.files() if resuming else ():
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
