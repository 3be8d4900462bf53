"""Starting values for the recurrence along a grid axis: a tail probability and its increment.

G(a) is the chance that a Beta(a, b) variable exceeds a Beta(c, d) one, and G(a + 1) - G(a) is

    J(a) = Γ(a+b) Γ(c+d) Γ(a+c) Γ(b+d) / (Γ(a+1) Γ(b) Γ(c) Γ(d) Γ(S)),     S = a + b + c + d,

times (S - 1) / (b + d - 1) if b falls as a grows (*paired*). The next increment is J(a) times

    (a + c)(a + b) / ((a + 1) S),     or if paired     (a + c)(b - 1) / ((a + 1)(b + d - 2)).
"""

from npi_kernels.arithmetic.extended import unscale
from npi_kernels.arithmetic.factorials import TABLE_SIZE
from npi_kernels.arithmetic.lanes import (
    WIDTH,
    Real,
    broadcast,
    count_true,
    exponent_of,
    lane_numbers,
    maximum,
    power_of_two,
    where,
)
from npi_kernels.arithmetic.memory import Pointer, load, stack, store
from npi_kernels.compiling import helper, inline
from npi_kernels.grids.march import lines, steps
from npi_kernels.grids.march.lines import CAPACITY, CONSTANT, VARIES, A, B, C, D
from npi_kernels.points import tiles
from npi_kernels.points.terms import saddle_point_term, tabled_term
from npi_kernels.points.tiles import TILE_SIZE

# Each factor of a constant walk: no walk is long enough to bring it down to 0.
_IDLE_FACTOR = 2.0**20


@inline
def _increment(a: Real, b: Real, c: Real, d: Real, paired: bool) -> tuple[Real, Real]:
    """The rise of P(Beta(a, b) > Beta(c, d)) as a grows by 1, and b falls by 1 if `paired`.

    It is given as (mantissa, binary exponent). Needs b, c, d ≥ 1.
    """
    size = a + b + c + d
    tabled = size < TABLE_SIZE
    term = exponent = size
    if count_true(tabled):
        term, exponent = tabled_term(c, d, a, b)
    if count_true(~tabled):
        saddle, saddle_exponent = saddle_point_term(c, d, a, b)
        term, exponent = where(tabled, term, saddle), where(tabled, exponent, saddle_exponent)
    term *= (b * c) * (d * size) / (((c + d) * (a + b)) * ((a + c) * (b + d)))
    return (term * ((size - 1.0) / (b + d - 1.0)) if paired else term), exponent


@helper
def anchor(walks: Pointer, count: int, paired: bool, backward: bool, states: Pointer) -> None:
    """Write to `states` the starting values of a recurrence along each of `count` runs of cells.

    `walks` lists the runs. The values are the NPI bound (or its complement) at a run's first cell,
    its next increment, and the ratio of successive increments. `paired` means a run along s or k.
    """
    tile = stack(TILE_SIZE, 0.0)
    for i in range(0, count, WIDTH):
        varies = (load(walks, CONSTANT + i) == VARIES) & (lane_numbers() < count - i)
        for row in range(A, D + 1, CAPACITY):
            store(walks, row + i, where(varies, load(walks, row + i), 1.0))
        a, c = load(walks, A + i), load(walks, C + i)
        store(tile, tiles.N + i, a + load(walks, B + i) - 1.0)
        store(tile, tiles.S + i, a)
        store(tile, tiles.M + i, c + load(walks, D + i) - 1.0)
        store(tile, tiles.K + i, c)
    tiles.tile_tails(tile, count)
    back = 1.0 if backward else 0.0

    for i in range(0, count, WIDTH):
        tail, exponent = load(tile, tiles.MANTISSA + i), load(tile, tiles.EXPONENT + i)
        other_side = (load(tile, tiles.FAILING + i) == 1.0) ^ backward
        tail = where(other_side, 1.0 - unscale(tail, exponent), tail)
        exponent = where(other_side, 0.0, exponent)

        # A walk backward adds J(a - 1) first.
        a, b = load(walks, A + i) - back, load(walks, B + i) + back * paired
        c, d = load(walks, C + i), load(walks, D + i)
        j, j_exponent = _increment(a, b, c, d, paired)
        scale = j_exponent + exponent_of(j)
        exponent = where(tail > 0.0, exponent, scale)
        scale = maximum(scale, exponent + exponent_of(tail))

        constant = load(walks, CONSTANT + i)
        varies = constant == VARIES
        tail = where(varies, tail * power_of_two(exponent - scale), constant)
        store(states, steps.TAIL + i, tail)
        store(states, steps.EXPONENT + i, where(varies, scale, 0.0))
        store(states, steps.J_NUM + i, where(varies, j * power_of_two(j_exponent - scale), 0.0))
        store(states, steps.J_DEN + i, broadcast(1.0))
        for row in (steps.TAIL_LOW, steps.J_NUM_LOW, steps.J_DEN_LOW):
            store(states, row + i, broadcast(0.0))

        # It goes on by the inverse of the ratio at a - 2.
        a, b = a - back, b + back * paired
        num_1, den_1 = a + c, a + 1.0
        num_2, den_2 = (b - 1.0, b + d - 2.0) if paired else (a + b, a + b + c + d)
        if backward:
            num_1, num_2, den_1, den_2 = den_1, den_2, num_1, num_2
        store(states, steps.RATIO_NUM_1 + i, where(varies, num_1, _IDLE_FACTOR))
        store(states, steps.RATIO_NUM_2 + i, where(varies, num_2, _IDLE_FACTOR))
        store(states, steps.RATIO_DEN_1 + i, where(varies, den_1, _IDLE_FACTOR))
        store(states, steps.RATIO_DEN_2 + i, where(varies, den_2, _IDLE_FACTOR))
        store(states, steps.POSITION + i, load(walks, lines.POSITION + i))
        store(states, steps.CELLS_LEFT + i, load(walks, lines.CELLS + i))
