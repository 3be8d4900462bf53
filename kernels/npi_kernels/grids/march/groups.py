"""Filling a grid of NPI bounds by a recurrence along one axis, for many parallel lines at a time.

Each line is cut into stretches (walks). These advance together, and each joins when the others
reach its first point. So neighbours in memory are written together, and the SIMD lanes stay full.
"""

from typing import NamedTuple

import numpy as np

from npi_kernels.arithmetic.lanes import REGISTER, maximum, minimum
from npi_kernels.arithmetic.memory import Pointer, address, advance, element_strides, stack
from npi_kernels.compiling import GridOut, StridedInts, helper, inline, kernel
from npi_kernels.grids.march import lines, steps
from npi_kernels.grids.march.anchors import anchor
from npi_kernels.grids.march.lines import CAPACITY, GROUP, LIST_SIZE, Line, ShapeChange
from npi_kernels.grids.march.rounds import take_round
from npi_kernels.grids.march.steps import STATES_SIZE, WalkMode
from npi_kernels.grids.quantity import GridQuantity
from npi_kernels.points.cases import FourColumns

# In steps. A first term that lies d steps from any value that shows has an error of up to 1e-19 d,
# which every later increment inherits. Shorter walks would need more anchors.
LONGEST_WALK = 8192

_SHAPES_SIZE = 4 * GROUP


class MarchPlan(NamedTuple):
    axis: int  # the dimension along which lines run
    step: int  # of that axis, which rises
    line_cells: int  # it is cut into lines of this many cells
    by_failures: bool
    by_spares: bool
    keep_order: bool  # `out` holds the grid for s in place of s + 1, which must not be crossed


@inline
def _copy_state(source: Pointer, i: int, target: Pointer, j: int) -> None:
    for row in range(0, STATES_SIZE, CAPACITY):
        target[row + j] = source[row + i]


@helper
def _run_walks(walks: Pointer, count: int, mode: WalkMode, out: Pointer) -> None:
    waiting, states = stack(STATES_SIZE, 0.0), stack(STATES_SIZE, 0.0)
    anchor(walks, count, mode.paired, mode.sign < 0.0, waiting)
    order = stack(CAPACITY, 0)
    for i in range(count):  # by delay; an insertion sort, since most are equal
        j = i
        while j and walks[lines.DELAY + order[j - 1]] > walks[lines.DELAY + i]:
            order[j] = order[j - 1]
            j -= 1
        order[j] = i

    joined = active = reached = 0
    while active or joined < count:
        reached += steps.BLOCK
        while joined < count and walks[lines.DELAY + order[joined]] < reached:
            _copy_state(waiting, order[joined], states, active)
            joined, active = joined + 1, active + 1
        for i in range(active, (active + REGISTER - 1) & -REGISTER):
            _copy_state(states, active - 1, states, i)  # a spare lane writes the same cells again
        if take_round(states, active, mode, out):
            for i in range(active - 1, -1, -1):
                if states[steps.CELLS_LEFT + i] <= 0.0:
                    active -= 1
                    _copy_state(states, active, states, i)


@inline
def _next_line(index: Pointer, axes: FourColumns, axis: int) -> None:
    """Advance a 4-D `index` like an odometer: `axis` turns slowest, the other axes in C order."""
    for dimension in range(3, -1, -1):
        if dimension != axis:
            index[dimension] += 1
            if index[dimension] < axes[dimension].size:
                return
            index[dimension] = 0
    index[axis] += 1


@inline
def _read_shapes(
    index: Pointer, axes: FourColumns, plan: MarchPlan, upper: bool, shapes: Pointer
) -> None:
    n, row, m, column = axes[0][index[0]], axes[1][index[1]], axes[2][index[2]], axes[3][index[3]]
    s = (n - row if plan.by_failures else row) + upper
    k = m - column if plan.by_spares else column
    shapes[0], shapes[1], shapes[2], shapes[3] = s, n - s + 1, k, m - k + 1


@inline
def _shape_change(plan: MarchPlan) -> ShapeChange:
    """How the beta parameters (s, n - s + 1, k, m - k + 1) change along the recurrence's axis."""
    # Along s or failures that count grows, and along n the other one; likewise for the system.
    paired, of_system = plan.axis % 2 == 1, plan.axis & 2
    counts_the_rest = plan.by_spares if of_system else plan.by_failures
    return ShapeChange(of_system + (counts_the_rest == paired), paired, plan.step)


@kernel
def march_grid(
    ns: StridedInts,
    rows: StridedInts,
    ms: StridedInts,
    columns: StridedInts,
    plan: MarchPlan,
    quantity: GridQuantity,
    out: GridOut,
) -> None:
    """Fill the 4-D grid `out` with one NPI bound, by a recurrence along the axis `plan.axis`.

    `rows` holds s or failures, and `columns` k or spares. The recurrence restarts after each
    `plan.line_cells` values of its axis; for that axis, pass only the values at which it starts.
    """
    axis, step, line_cells, _, _, keep_order = plan
    upper, failure, log = quantity
    axes, strides, change = (ns, rows, ms, columns), element_strides(out), _shape_change(plan)
    limit = (-1 if failure else 1) if keep_order else 0

    shapes, walks = stack(_SHAPES_SIZE, 0.0), stack(LIST_SIZE, 0.0)
    positions, lengths, index = stack(GROUP, 0), stack(GROUP, 0), stack(4, 0)
    index[0] = index[1] = index[2] = index[3] = 0
    while index[axis] < axes[axis].size:
        line_count, largest = 0, 0.0
        while line_count < GROUP and index[axis] < axes[axis].size:
            _read_shapes(index, axes, plan, upper, advance(shapes, 4 * line_count))
            largest = maximum(largest, ns[index[0]] + ms[index[2]])
            first = index[axis] * line_cells
            positions[line_count] = (first - index[axis]) * strides[axis]
            for dimension in range(4):
                positions[line_count] += index[dimension] * strides[dimension]
            lengths[line_count] = int(minimum(out.shape[axis] - first, line_cells))
            line_count += 1
            _next_line(index, axes, axis)

        large = largest + line_cells * step + 2.0 > steps.LARGE_COUNTS_FROM
        for backward in (False, True):
            count = int(np.int64(0))  # a literal would compile add_walks twice
            for i in range(line_count):
                line = Line(advance(shapes, 4 * i), positions[i], strides[axis], lengths[i])
                count = lines.add_walks(line, change, upper, backward, walks, count)
            sign = -1 if backward else 1
            complement = failure ^ lines.holds_complement(change) ^ backward
            stride = sign * strides[axis]
            mode = WalkMode(float(sign), change.paired, step, stride, complement, log, large, limit)
            _run_walks(walks, count, mode, address(out))
