"""A window of a slab: its largest size, and the buffers in which it is computed."""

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
    """Consecutive rows by consecutive k, for one (n, m). A row is an s, or an increment's u."""

    n: float
    m: float
    first_row: float
    rows: int
    first_k: float
    columns: int


class Scaled(NamedTuple):
    """A vector of mantissa · 2^twos."""

    mantissas: Pointer
    twos: Pointer


class Increments(NamedTuple):
    """I(u, k) = diagonal[u + k] · column[k] / row[u], each indexed from the window's corner."""

    diagonal: Scaled
    row: Scaled
    column: Scaled


class Ratios(NamedTuple):
    """The next increment of a walk is this one times diagonal[u + k] · row[u]."""

    diagonal: Pointer
    row: Pointer


class Totals(NamedTuple):
    """Each column's tail so far, as (high + low) · 2^twos."""

    high: Pointer
    low: Pointer
    twos: Pointer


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

WORKSPACE_LAYOUT = Workspace(
    Increments(
        diagonal=Scaled(_BY_DIAGONAL, _BY_DIAGONAL),
        row=Scaled(_BY_ROW, _BY_ROW),
        column=Scaled(_BY_COLUMN, _BY_COLUMN),
    ),
    Ratios(diagonal=_BY_DIAGONAL, row=_BY_ROW),
    Totals(_BY_COLUMN, _BY_COLUMN, _BY_COLUMN),
    steps=_BY_COLUMN,
)
WORKSPACE_SIZE = scratch_size(WORKSPACE_LAYOUT)
