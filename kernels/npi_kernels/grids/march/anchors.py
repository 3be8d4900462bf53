"""The state of a walk, and starting it from one point and one term.

G(a + 1) - G(a) is the increment

    J(a) = Γ(a+b) Γ(c+d) Γ(a+c) Γ(b+d) / (Γ(a+1) Γ(b) Γ(c) Γ(d) Γ(S)),     S = a + b + c + d,

times (S - 1) / (b + d - 1) on a paired line. The next is J(a) times

    (a + c)(a + b) / ((a + 1) S),     or if paired     (a + c)(b - 1) / ((a + 1)(b + d - 2)).
"""

from npi_kernels.arithmetic.extended import unscale
from npi_kernels.arithmetic.factorials import TABLE_SIZE
from npi_kernels.arithmetic.lanes import (
    WIDTH,
    Real,
    count_true,
    exponent_of,
    lane_numbers,
    maximum,
    power_of_two,
    spread,
    where,
)
from npi_kernels.arithmetic.memory import Pointer, load, stack, store
from npi_kernels.compiling import helper, inline
from npi_kernels.grids.march import lines
from npi_kernels.grids.march.lines import CAPACITY, CONSTANT, VARIES, A, B, C, D
from npi_kernels.points import tiles
from npi_kernels.points.terms import saddle_point_term, tabled_term
from npi_kernels.points.tiles import TILE_SIZE

# The rows of a buffer of states. The tail is (TOTAL + TOTAL_LOW) · 2^TWOS, and on that scale the
# next increment is (TOP + TOP_LOW) / (BOTTOM + BOTTOM_LOW). The one after is that times
# OVER · OVER_TOO / (UNDER · UNDER_TOO).
TOTAL, TOTAL_LOW, TWOS, TOP, TOP_LOW, BOTTOM, BOTTOM_LOW = range(0, 7 * CAPACITY, CAPACITY)
OVER, OVER_TOO, UNDER, UNDER_TOO = range(7 * CAPACITY, 11 * CAPACITY, CAPACITY)
PLACE, CELLS_LEFT, STATES_SIZE = range(11 * CAPACITY, 14 * CAPACITY, CAPACITY)

# Each factor of a constant walk: no walk is long enough to bring it down to 0.
_IDLE_FACTOR = 2.0**20


@inline
def _increment(a: Real, b: Real, c: Real, d: Real, paired: bool) -> tuple[Real, Real]:
    """J(a) as a scaled number, for b, c and d of 1 or more."""
    size = a + b + c + d
    tabled = size < TABLE_SIZE
    term = twos = size
    if count_true(tabled):
        term, twos = tabled_term(c, d, a, b)
    if count_true(~tabled):
        saddle, saddle_twos = saddle_point_term(c, d, a, b)
        term, twos = where(tabled, term, saddle), where(tabled, twos, saddle_twos)
    term *= (b * c) * (d * size) / (((c + d) * (a + b)) * ((a + c) * (b + d)))
    return (term * ((size - 1.0) / (b + d - 1.0)) if paired else term), twos


@helper
def anchor(walks: Pointer, count: int, paired: bool, backward: bool, states: Pointer) -> None:
    """Fill the states of a list of walks."""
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
        total, twos = load(tile, tiles.MANTISSA + i), load(tile, tiles.TWOS + i)
        other_side = (load(tile, tiles.FAILING + i) == 1.0) ^ backward
        total = where(other_side, 1.0 - unscale(total, twos), total)
        twos = where(other_side, 0.0, twos)

        # A walk backward adds J(a - 1) first.
        a, b = load(walks, A + i) - back, load(walks, B + i) + back * paired
        c, d = load(walks, C + i), load(walks, D + i)
        top, top_twos = _increment(a, b, c, d, paired)
        scale = top_twos + exponent_of(top)
        twos = where(total > 0.0, twos, scale)
        scale = maximum(scale, twos + exponent_of(total))

        constant = load(walks, CONSTANT + i)
        varies = constant == VARIES
        store(states, TOTAL + i, where(varies, total * power_of_two(twos - scale), constant))
        store(states, TWOS + i, where(varies, scale, 0.0))
        store(states, TOP + i, where(varies, top * power_of_two(top_twos - scale), 0.0))
        store(states, BOTTOM + i, spread(1.0))
        for row in (TOTAL_LOW, TOP_LOW, BOTTOM_LOW):
            store(states, row + i, spread(0.0))

        # It goes on by the inverse of the ratio at a - 2.
        a, b = a - back, b + back * paired
        over, under = a + c, a + 1.0
        over_too, under_too = (b - 1.0, b + d - 2.0) if paired else (a + b, a + b + c + d)
        if backward:
            over, over_too, under, under_too = under, under_too, over, over_too
        store(states, OVER + i, where(varies, over, _IDLE_FACTOR))
        store(states, OVER_TOO + i, where(varies, over_too, _IDLE_FACTOR))
        store(states, UNDER + i, where(varies, under, _IDLE_FACTOR))
        store(states, UNDER_TOO + i, where(varies, under_too, _IDLE_FACTOR))
        store(states, PLACE + i, load(walks, lines.PLACE + i))
        store(states, CELLS_LEFT + i, load(walks, lines.CELLS + i))
