"""A band that falls in steps, cut down to as many as a picture can show."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.results import Bounds

Curves = Callable[[Floats], Bounds[Floats]]  # from times to two curves that never rise


class Steps(NamedTuple):
    """Each height holds from its edge to the next. The last is the height at the very end."""

    edges: Floats
    lower: Floats
    upper: Floats

    def place_of(self, times: Floats | float) -> NDArray[np.intp]:
        return np.asarray(np.searchsorted(self.edges, times, "right") - 1)


def thinned(times: Floats, start: float, stop: float, cells: int) -> NDArray[np.intp]:
    """The places of all the sorted times; or if they are many, of the first and last in each cell."""
    if len(times) <= 2 * cells:
        return np.arange(len(times))
    cell = np.minimum((times - start) / (stop - start) * cells, cells - 1).astype(np.intp)
    changes = np.diff(cell) > 0
    return np.flatnonzero(np.append(True, changes) | np.append(changes, True))


def steps_of(curves: Curves, changes: Floats, start: float, stop: float, cells: int) -> Steps:
    """The band from start to stop, whose curves change only at the sorted, distinct `changes`.

    Where steps are left out, the lower curve falls early and the upper late, by less than a cell.
    So the band that is drawn holds the true one.
    """
    times = np.concatenate([[start], changes[(start < changes) & (changes < stop)], [stop]])
    kept = thinned(times, start, stop, cells)
    lower, upper = curves(times[kept])
    skips = np.append(np.diff(kept) > 1, False)
    return Steps(times[kept], np.where(skips, np.roll(lower, -1), lower), upper)
