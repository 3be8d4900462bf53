"""Marching the lines of a grid, a group at a time.

A group's walks advance in rounds, and each joins when the others reach its first cell. So lines that
lie side by side in memory are written together, and the lanes stay full as walks come and go.
"""

from typing import NamedTuple

from npi_kernels.arithmetic.lanes import REGISTER, maximum, minimum
from npi_kernels.arithmetic.memory import Pointer, address, advance, stack
from npi_kernels.compiling import GridOut, Integers, helper, inline, kernel
from npi_kernels.grids.march.anchors import CELLS_LEFT, STATES_SIZE, anchor
from npi_kernels.grids.march.lines import (
    CAPACITY,
    DELAY,
    GROUP,
    LIST_SIZE,
    Course,
    Line,
    add_walks,
    holds_complement,
)
from npi_kernels.grids.march.rounds import take_round
from npi_kernels.grids.march.steps import BLOCK, VAST_FROM, Pass
from npi_kernels.grids.quantity import Quantity

# A walk's first term may lie so deep that its logarithm is good to only about 1e-19 times the
# steps from there to a value that shows. Longer walks would spread that error; shorter ones would
# need more anchors.
LONGEST_WALK = 8192

_SHAPES_SIZE = 4 * GROUP


class March(NamedTuple):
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
def _run_walks(walks: Pointer, count: int, way: Pass, out: Pointer) -> None:
    waiting, states = stack(STATES_SIZE, 0.0), stack(STATES_SIZE, 0.0)
    anchor(walks, count, way.paired, way.sign < 0.0, waiting)
    order = stack(CAPACITY, 0)
    for i in range(count):  # by delay; an insertion sort, since most are equal
        j = i
        while j and walks[DELAY + order[j - 1]] > walks[DELAY + i]:
            order[j] = order[j - 1]
            j -= 1
        order[j] = i

    joined = active = reached = 0
    while active or joined < count:
        reached += BLOCK
        while joined < count and walks[DELAY + order[joined]] < reached:
            _copy_state(waiting, order[joined], states, active)
            joined, active = joined + 1, active + 1
        for i in range(active, (active + REGISTER - 1) & -REGISTER):
            _copy_state(states, active - 1, states, i)  # a spare lane writes the same cells again
        if take_round(states, active, way, out):
            for i in range(active - 1, -1, -1):
                if states[CELLS_LEFT + i] <= 0.0:
                    active -= 1
                    _copy_state(states, active, states, i)


@kernel
def march_grid(
    ns: Integers,
    rows: Integers,
    ms: Integers,
    columns: Integers,
    march: March,
    quantity: Quantity,
    out: GridOut,
) -> None:
    """Fill `out`. For the axis of the march, pass only the value at the start of each line."""
    axis, step, line_cells, by_failures, by_spares, keep_order = march
    upper, failure, log = quantity
    axes = ns, rows, ms, columns
    paired = axis % 2 == 1
    growing = (axis & 2) + ((by_spares if axis & 2 else by_failures) == paired)
    course = Course(growing, paired, step)
    limit = (-1 if failure else 1) if keep_order else 0

    shapes, walks = stack(_SHAPES_SIZE, 0.0), stack(LIST_SIZE, 0.0)
    places, lengths, index = stack(GROUP, 0), stack(GROUP, 0), stack(4, 0)
    for dimension in range(4):
        index[dimension] = 0
    stride = out.strides[axis] // out.itemsize
    while index[axis] < axes[axis].size:
        lines, largest = 0, 0.0
        while lines < GROUP and index[axis] < axes[axis].size:
            n, row, m, column = ns[index[0]], rows[index[1]], ms[index[2]], columns[index[3]]
            s, k = (n - row if by_failures else row) + upper, m - column if by_spares else column
            shapes[4 * lines], shapes[4 * lines + 1] = s, n - s + 1
            shapes[4 * lines + 2], shapes[4 * lines + 3] = k, m - k + 1
            largest = maximum(largest, n + m)
            place = 0
            for dimension in range(4):
                cells = index[dimension] * (line_cells if dimension == axis else 1)
                place += cells * out.strides[dimension]
            places[lines] = place // out.itemsize
            lengths[lines] = int(minimum(out.shape[axis] - index[axis] * line_cells, line_cells))
            lines += 1
            # On to the next line in memory order, with the axis of the march moving last.
            for dimension in range(3, -1, -1):
                if dimension != axis:
                    index[dimension] += 1
                    if index[dimension] < axes[dimension].size:
                        break
                    index[dimension] = 0
            else:
                index[axis] += 1

        vast = largest + line_cells * step + 2.0 > VAST_FROM
        for side in range(2):
            backward, count = side == 1, side * 0
            for i in range(lines):
                line = Line(advance(shapes, 4 * i), places[i], stride, lengths[i])
                count = add_walks(line, course, upper, backward, walks, count)
            sign = 1 - 2 * side
            complement = failure ^ holds_complement(course) ^ backward
            way = Pass(float(sign), paired, step, sign * stride, complement, log, vast, limit)
            _run_walks(walks, count, way, address(out))
