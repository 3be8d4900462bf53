"""The algorithms that fill a grid of bounds over n, s, m and k, and the choice of the fastest.

The choice, and how a grid is cut into tasks, depend on its axes alone. So the results are the same
to the last bit, whatever the threads or the layout of the output.
"""

import math
from typing import Any

from numpy.typing import NDArray

from npi_fast.core.results import Bound
from npi_fast.voting.grid_methods.corner import by_corner, corner_ns
from npi_fast.voting.grid_methods.march import BY_MARCH, least_march_ns, march_ns
from npi_fast.voting.grid_methods.outline import Axes, GridMethod, Outline
from npi_fast.voting.grid_methods.points import by_points, points_ns
from npi_fast.voting.grid_methods.slabs import by_slabs, is_one_broad_window, slabs_ns
from npi_kernels.grids.quantity import GridQuantity

_FEW_CELLS = 200  # as points they take less time than weighing the methods


def method_costs(axes: Axes, every_march: bool = True) -> dict[GridMethod, float]:
    """Each method that can fill this grid, with its estimated nanoseconds on one thread.

    Only the ratios matter. A wrong estimate costs only time; but methods differ in their last bits.
    """
    outline = Outline(axes)
    costs: dict[GridMethod, float] = {
        by_points: points_ns(outline),
        by_slabs: slabs_ns(outline),
        by_corner: corner_ns(outline),
    }
    # Estimating four marches takes longer than filling a small grid.
    if every_march or min(costs.values()) > least_march_ns(outline):
        for dimension, method in enumerate(BY_MARCH):
            costs[method] = march_ns(outline, dimension)
    return {method: cost for method, cost in costs.items() if cost < math.inf}


def choose_method(axes: Axes) -> GridMethod:
    if is_one_broad_window(axes):
        return by_slabs
    if math.prod(map(len, axes.values())) <= _FEW_CELLS:
        return by_points
    costs = method_costs(axes, every_march=False)
    return min(costs, key=costs.__getitem__)


def fill_grid(axes: Axes, bound: Bound, log: bool, out: NDArray[Any], threads: int | None) -> None:
    if out.size:
        choose_method(axes)(axes, GridQuantity(*bound, log), out, threads)
