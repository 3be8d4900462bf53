"""From a sheet's columns to its units, whichever layout it has."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.files.reading.lifetimes.requests import (
    COUNT,
    FAILURE_TIME,
    FAILURES,
    STATUS,
    SUSPENSION_TIME,
    SUSPENSIONS,
    TIME,
    TYPE,
)

TWO_TIMES, TWO_COUNTS = (FAILURE_TIME, SUSPENSION_TIME), (FAILURES, SUSPENSIONS)


class Units(NamedTuple):
    """An element for each set of like units."""

    times: NDArray[np.float64]
    censored: NDArray[np.bool_]
    counts: NDArray[np.int64]
    groups: NDArray[np.intp]  # numbered in order of appearance


def units_of(columns: Mapping[str, NDArray[Any]]) -> Units:
    """The status is true where censored, and a blank time is NaN."""
    groups, rows = columns[TYPE], len(columns[TYPE])
    counts = columns.get(COUNT, np.ones(rows, np.int64))
    if TIME in columns and FAILURES not in columns:
        return Units(columns[TIME], columns[STATUS], counts, groups)
    # Each row gives its failures, and then again its suspensions.
    if TIME in columns:
        times = np.tile(columns[TIME], 2)
        counts = np.concatenate([columns.get(x, np.zeros_like(counts)) for x in TWO_COUNTS])
    else:
        times = np.concatenate([columns.get(x, np.full(rows, np.nan)) for x in TWO_TIMES])
        counts = np.tile(counts, 2)
    kept, censored = ~np.isnan(times) & (counts > 0), np.repeat([False, True], rows)
    return Units(times[kept], censored[kept], counts[kept], np.tile(groups, 2)[kept])
