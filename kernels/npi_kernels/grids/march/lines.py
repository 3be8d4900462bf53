"""Cutting a line of a grid into walks: runs of cells over which one tail probability is summed.

With the shapes (a, b, c, d) = (s, n - s + 1, k, m - k + 1), the lower probability is
G(a, b, c, d) = P(Beta(a, b) > Beta(c, d)) = G(d, c, b, a) = 1 - G(b, a, d, c) = 1 - G(c, d, a, b).
So along any axis, one of these orders makes the first shape grow and G rise with it. Along n or m
the others stay; along s or k the line is *paired*: the second shape falls as the first grows.
"""

from typing import NamedTuple

import numpy as np

from npi_kernels.arithmetic.lanes import WIDTH, maximum, minimum, rint
from npi_kernels.arithmetic.memory import Pointer
from npi_kernels.compiling import helper, inline
from npi_kernels.points.tiles import TILE

# Lines that march together. More make longer runs in memory where they lie side by side, but
# their walks and the rows that they write should share a core's first cache.
GROUP = TILE // 2  # so that their walks in one direction are anchored as one tile

# A list of walks is a buffer of these rows. A line has up to two walks in each direction, and a
# list is read in whole vectors. The odd length also spreads the rows over the cache's sets.
CAPACITY = 2 * GROUP + WIDTH
A, B, C, D = range(0, 4 * CAPACITY, CAPACITY)  # the shapes at its first cell
POSITION = 4 * CAPACITY  # of that cell in the output
CELLS = 5 * CAPACITY
DELAY = 6 * CAPACITY  # cells between the end of the line that it leaves and its first
CONSTANT = 7 * CAPACITY  # its tail, if that is 0 or NaN throughout; otherwise VARIES
LIST_SIZE = 8 * CAPACITY
VARIES = 1.0


class ShapeChange(NamedTuple):
    """How the beta parameters (s, n - s + 1, k, m - k + 1) change per cell along a grid axis."""

    growing: int  # which of a, b, c, d grows
    paired: bool
    step: int


class Line(NamedTuple):
    shapes: Pointer  # a, b, c, d at its first cell
    position: int
    stride: int
    cells: int


@inline
def holds_complement(change: ShapeChange) -> bool:
    """Whether the lower probability falls along this grid axis, so that its complement rises."""
    return change.growing == 1 or change.growing == 2


@inline
def _turning_point(a: float, b: float, c: float, d: float, paired: bool) -> float:
    """Estimate the greatest a with P(Beta(a, b) > Beta(c, d)) ≤ ½; if `paired`, a + b is fixed."""
    # Up to there it stays within 0.61, as does its complement beyond. A parameter of 0 makes the
    # probability constant, but a = 0 still gives 0 and b = 0 still gives 1.
    n = a + b - 1.0
    if c == 0.0 or (b == 0.0 and not paired):
        return 0.0
    if d == 0.0:
        return n if paired else np.inf
    if paired:
        return float(minimum(rint((c - 0.5) * n / (c + d - 1.0)), n))
    return float(rint((c - 0.5) * (b - 0.5) / (d - 0.5)))


@inline
def _clamp(x: float, least: float, most: float) -> float:
    return float(minimum(maximum(x, least), most))


@helper
def add_walks(
    line: Line, change: ShapeChange, upper: bool, backward: bool, walks: Pointer, count: int
) -> int:
    """Cut a row of a grid of NPI bounds into runs, each summed in one direction, in `walks`.

    `walks` holds `count` runs before the call, and the new count is returned. Whichever of the NPI
    bound and its complement rises along the line is summed forward, up to about ½. The other is
    summed backward from the line's end.
    """
    # Cells with an invalid (n, s, m, k) lie at one end, and get a stretch of their own from there.
    growing, paired, step = change
    shapes = line.shapes
    a, b, c, d = shapes[growing], shapes[growing ^ 1], shapes[growing ^ 2], shapes[growing ^ 3]
    least = (1.0, 0.0, 0.0, 1.0) if upper else (0.0, 1.0, 0.0, 1.0)  # the edge of the domain
    spare_b = b - least[growing ^ 1]
    begin = _clamp(np.ceil((least[growing] - a) / step), 0.0, line.cells)
    if c < least[growing ^ 2] or d < least[growing ^ 3] or spare_b < 0.0:
        begin = float(line.cells)
    end = _clamp(np.floor(spare_b / step) + 1.0, begin, line.cells) if paired else float(line.cells)

    turn = _turning_point(a, b, c, d, paired)
    if shapes[2] == 0.0 and growing != 2 and not (growing == 3 and paired):
        turn = np.inf if holds_complement(change) else -np.inf  # k = 0 works, even at s = 0
    middle = _clamp(np.floor((turn - a) / step) + 1.0, begin, end)
    constant = 0.0 if c == 0.0 or d == 0.0 or (b == 0.0 and not paired) else VARIES

    outside = line.cells - end if backward else begin
    inside = end - middle if backward else middle - begin
    for delay, cells, tail in ((0.0, outside, np.nan), (outside, inside, constant)):
        if cells > 0.0:
            first = line.cells - 1.0 - delay if backward else delay
            walks[A + count], walks[B + count] = a + first * step, b - paired * first * step
            walks[C + count], walks[D + count] = c, d
            walks[POSITION + count] = line.position + first * line.stride
            walks[CELLS + count], walks[DELAY + count], walks[CONSTANT + count] = cells, delay, tail
            count += 1
    return count
