"""What the grid methods have in common: their arguments, and the facts that decide their cost."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import NDArray

from npi_fast.arrays.axes import Axis, extent
from npi_kernels.arithmetic.factorials import TABLE_SIZE
from npi_kernels.grids.quantity import GridQuantity

Axes = Mapping[str, Axis]
GridMethod = Callable[[Axes, GridQuantity, NDArray[Any], int | None], None]  # last: out, threads

# A task takes about a millisecond. A longer one would spread its cost in Python further, but threads
# would share a grid less evenly.
TASK_NS = 1e6

# The two bounds differ by at least 0.3 / x of the smaller tail, where x is the least of s + 1, the
# failures + 1, and √(n (n + m) / m). Past this x, two errors of 1e-14 could put them out of order.
CLOSE_FROM = 1e13

# A point's nanoseconds, with factorials from the table and beyond it: the least that are common.
_TABLED_POINT_NS, _SADDLE_POINT_NS = 12, 18


class Outline:
    """The lengths, extremes and steps of a grid's four axes, to estimate each algorithm's time."""

    def __init__(self, axes: Axes) -> None:
        n, rows, m, columns = given = axes.values()
        self.lengths = lengths = len(n), len(rows), len(m), len(columns)
        self.cells = lengths[0] * lengths[1] * lengths[2] * lengths[3]
        least, most = zip(*map(extent, given), strict=True)
        self.least: tuple[int, ...] = least
        self.most: tuple[int, ...] = most
        self.steps = [axis.step if isinstance(axis, range) else 0 for axis in given]  # 0 if uneven
        self.by_failures, self.by_spares = "failures" in axes, "spares" in axes
        smallest, largest = least[0] + least[2], most[0] + most[2]
        # About what share of the cells has its factorials in the table.
        self.tabled = min(max((TABLE_SIZE - smallest) / (largest - smallest + 1), 0.0), 1.0)
        self.point_ns = self.tabled * _TABLED_POINT_NS + (1 - self.tabled) * _SADDLE_POINT_NS
        fewest = max(least[2], 1)
        self.close_bounds = (  # whether a method must take care to keep the bounds in order
            most[1] > CLOSE_FROM
            and most[0] - least[1] > CLOSE_FROM
            and most[0] * (most[0] + fewest) > CLOSE_FROM**2 * fewest
        )


def has_contiguous_rows(block: NDArray[Any]) -> bool:
    return block.flags.aligned and (block.strides[3] == block.itemsize or block.shape[3] == 1)
