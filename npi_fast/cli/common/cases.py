"""Walking the valid cases among the combinations of some axes."""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from npi_fast.domain import in_domain
from npi_fast.errors import TooLargeError
from npi_fast.progress import tracking

Axes = Mapping[str, Sequence[Any]]

_BAR_FROM = 10**5  # rows that take about a second to print
_BATCH_CELLS = 2**15


def count_cells(axes: Axes, limit: int, advice: str) -> int:
    cells = math.prod(map(len, axes.values()))
    if cells > limit:
        raise TooLargeError(
            f"these axes make {cells:,} cases, past the limit of {limit:,}; {advice}"
        )
    return cells


def valid_cases(axes: Axes) -> Iterator[dict[str, Any]]:
    """Batches of NumPy columns, in the order of the axes."""
    import numpy as np

    from npi_fast.arrays.batches import boxes
    from npi_fast.tables.rows import valid_rows

    shape = tuple(map(len, axes.values()))
    # A bar between rows that go to the same terminal would garble them.
    wanted = math.prod(shape) >= _BAR_FROM and not sys.stdout.isatty()
    with tracking(None if wanted else False, "Computing", math.prod(shape)) as advance:
        for box in boxes(shape, _BATCH_CELLS):
            parts = {
                name: np.array(axis[piece])
                for (name, axis), piece in zip(axes.items(), box, strict=True)
            }
            yield valid_rows(parts, {}, in_domain)
            advance(math.prod(map(len, parts.values())))
