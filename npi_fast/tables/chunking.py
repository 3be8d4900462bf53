"""The shape of a table's chunks."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from npi_fast.domain import is_number, show
from npi_fast.errors import TooLargeError

# A chunk is held in memory whole, and Blosc takes no buffer past 2 GiB.
MOST_CHUNK_CELLS = 2**27


def leaves_the_choice(chunks: Any) -> bool:
    return chunks is None or (isinstance(chunks, str) and chunks == "auto")


def even_length(length: int, longest: int) -> int:
    """At most `longest`, and such that the last chunk is not mostly padding."""
    return -(-length // -(-length // longest))


def _requested(chunks: Any, names: list[str]) -> Mapping[str, Any]:
    if isinstance(chunks, Mapping):
        for name in chunks:
            if name not in names:
                raise ValueError(f"chunks names {show(name)}, but the axes are {', '.join(names)}")
        return chunks
    if isinstance(chunks, tuple | list):
        if len(chunks) != len(names):
            raise ValueError(f"chunks must have a length for each of {', '.join(names)}")
        return dict(zip(names, chunks, strict=True))
    return dict.fromkeys(names, chunks)


def has_free_axes(chunks: Any, lengths: Mapping[str, int]) -> bool:
    return len(_requested(chunks, list(lengths))) < len(lengths)


def chunk_shape(
    chunks: Any, lengths: Mapping[str, int], cells: int, priority: Mapping[str, int]
) -> tuple[int, ...]:
    """The lengths that the caller gave, and for the other axes enough to reach about `cells`.

    Those grow in the order of `priority`, first each up to its value there and then without it.
    """
    shape: dict[str, int] = {}
    for name, length in _requested(chunks, list(lengths)).items():
        if not (isinstance(length, numbers.Integral) and is_number(length)) or not (
            int(length) > 0 or length == -1
        ):
            raise ValueError(
                "chunks must hold positive integers, or -1 for a whole axis, "
                f"but has {show(length)} for {name}"
            )
        shape[name] = lengths[name] if length == -1 else min(int(length), lengths[name])
    free = [name for name in priority if name not in shape]
    for capped in (True, False):
        for name in free:
            others = math.prod(length for other, length in shape.items() if other != name)
            longest = max(min(cells // others, priority[name] if capped else cells), 1)
            shape[name] = even_length(lengths[name], longest)
    if math.prod(shape.values()) > MOST_CHUNK_CELLS:
        raise TooLargeError(
            f"chunks of {math.prod(shape.values()):,} cells are past the limit of {MOST_CHUNK_CELLS:,}"
        )
    return tuple(shape[name] for name in lengths)
