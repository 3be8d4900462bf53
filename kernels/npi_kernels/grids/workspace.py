"""Size limits and work buffers for a window: a grid of consecutive s by k, for one (n, m)."""

from typing import NamedTuple

from npi_kernels.arithmetic.buffers import scratch_size
from npi_kernels.arithmetic.lanes import WIDTH
from npi_kernels.arithmetic.memory import Pointer

# A window inside a slab starts from a point or two for each column, which more rows repay better.
# But a larger one is a longer task, and its buffers, about 200 KiB, must fit a core's own cache.
# Where windows are cut decides the last bits of a grid.
MAX_ROWS = 1024
MAX_COLUMNS = 2048

# Rows walked from one exact increment. More would spread its cost further; but each row adds 4
# roundings, and can grow the increment by 2^50, which must stay within a double's range.
BLOCK = 16


class Window(NamedTuple):
    """A part of a grid for one (n, m): rows of consecutive successes, columns of consecutive k."""

    n: float
    m: float
    first_row: float
    rows: int
    first_k: float
    columns: int


class ScaledVector(NamedTuple):
    mantissas: Pointer
    exponents: Pointer


class Increments(NamedTuple):
    """The lower probability's rise from s = u to u + 1, as diagonal[u + k] · column[k] / row[u]."""

    diagonal: ScaledVector
    row: ScaledVector
    column: ScaledVector


class Ratios(NamedTuple):
    """The ratio of successive rises of the lower probability along s: diagonal[s + k] · row[s]."""

    diagonal: Pointer
    row: Pointer


class Totals(NamedTuple):
    """For each k of a grid, a bound's running sum along s, as (high + low) · 2^exponent."""

    high: Pointer
    low: Pointer
    exponents: Pointer


class Workspace(NamedTuple):
    increments: Increments
    ratios: Ratios
    totals: Totals
    steps: Pointer  # how long each column's walk lasts


# A loop ends on a whole vector, and one more may be stored after that.
_OVERRUN = 2 * WIDTH
_WALKED_ROWS = MAX_ROWS + 2 * BLOCK  # a walk may start up to BLOCK rows outside, at either end
_BY_ROW = _WALKED_ROWS + _OVERRUN
_BY_COLUMN = MAX_COLUMNS + _OVERRUN
_BY_DIAGONAL = _WALKED_ROWS + MAX_COLUMNS + _OVERRUN

# The buffers' lengths. Each is indexed from the window's corner.
WORKSPACE_LAYOUT = Workspace(
    Increments(
        diagonal=ScaledVector(_BY_DIAGONAL, _BY_DIAGONAL),
        row=ScaledVector(_BY_ROW, _BY_ROW),
        column=ScaledVector(_BY_COLUMN, _BY_COLUMN),
    ),
    Ratios(diagonal=_BY_DIAGONAL, row=_BY_ROW),
    Totals(_BY_COLUMN, _BY_COLUMN, _BY_COLUMN),
    steps=_BY_COLUMN,
)
WORKSPACE_SIZE = scratch_size(WORKSPACE_LAYOUT)
