"""The steps of REGISTER walks, side by side.

An increment is the quotient of two running products of whole numbers, each a double-double. So it
has three roundings however far the walk has come, and none that could build up as a bias.
"""

from typing import NamedTuple

from npi_kernels.arithmetic.extended import two_sum
from npi_kernels.arithmetic.lanes import (
    REGISTER,
    Real,
    count_true,
    exponent_of,
    filled,
    fma,
    maximum,
    normaliser,
    opaque,
    power_of_two,
    where,
)
from npi_kernels.arithmetic.memory import (
    Pointer,
    advance,
    load_register,
    offsets_at,
    prefetch_each,
    scatter,
    store,
)
from npi_kernels.compiling import inline
from npi_kernels.grids.march.anchors import (
    BOTTOM,
    BOTTOM_LOW,
    OVER,
    OVER_TOO,
    PLACE,
    TOP,
    TOP_LOW,
    TOTAL,
    TOTAL_LOW,
    TWOS,
    UNDER,
    UNDER_TOO,
)

# Steps between two rescalings. Each can raise a tail by the largest count, and together they must
# stay within a double's range; so where a count may pass 2^26, a block is taken in two halves.
BLOCK = 32
VAST_FROM = 2.0**26
_LEAST_TWOS = -900.0  # a deeper power of two is applied in two parts


class Way(NamedTuple):
    """What the walks in one direction share."""

    sign: float  # 1 forward, and -1 backward
    paired: bool
    step: int
    stride: int  # in the output, from a cell to the next
    complement: bool  # whether one minus the tail is wanted
    log: bool
    vast: bool  # whether a count may pass VAST_FROM, and so the product of two be rounded
    limit: int  # 1 to keep each value at least what the output holds, -1 at most, and 0 neither


@inline
def _scales(state: Pointer, steps: int) -> tuple[Real, Real]:
    """Two doubles whose product is 2^TWOS, or 0 if no tail in the next steps can show."""
    twos = load_register(state, TWOS)
    second = maximum(twos, _LEAST_TWOS)
    first = filled(twos, 1.0)
    if count_true(twos < second):
        # Underflow is slow on some processors. No ratio in a block is 2^11 times its first.
        over = load_register(state, OVER) * load_register(state, OVER_TOO)
        under = load_register(state, UNDER) * load_register(state, UNDER_TOO)
        growth = maximum(exponent_of(over) - exponent_of(under), 0.0) + 12.0
        shows = fma(growth, steps, twos) > -1130.0
        first = where(shows, power_of_two(maximum(twos - second, -1023.0)), 0.0)
    return first, power_of_two(second)


@inline
def take_steps(
    state: Pointer, way: Way, out: Pointer, rows: Pointer, direct: bool, vast: bool
) -> None:
    """Take a block, or half a one if `vast`, and write the value before each step.

    That goes to its cell of `out` if `direct`, and otherwise to the next of `rows`. For a logarithm
    it is the tail itself, which stays on the walk's scale unless the complement is wanted.

    Pass the two flags as `bool(0)` or `bool(1)`: LLVM then makes a loop for each use, while Numba,
    which would type this function again for each literal, does so once.
    """
    steps = BLOCK // 2 if vast else BLOCK
    total = load_register(state, TOTAL)
    first = scale = filled(total, 1.0)
    offset = 0.0
    if way.complement or not way.log:
        first, scale = _scales(state, steps)
    if way.complement and not way.log:
        scale, offset = -scale, 1.0
    base, places = total * first, offsets_at(state, PLACE)

    over, over_too = load_register(state, OVER), load_register(state, OVER_TOO)
    under, under_too = load_register(state, UNDER), load_register(state, UNDER_TOO)
    change_too = -way.sign if way.paired else way.sign
    store(state, OVER, over + steps * way.sign)
    store(state, UNDER, under + steps * way.sign)
    store(state, OVER_TOO, over_too + steps * change_too)
    store(state, UNDER_TOO, under_too + steps * change_too)
    # The same power of two above and below the line keeps both products within range.
    unit = normaliser(under * under_too)
    over, under, change = over * unit, under * unit, unit * way.sign
    # Exact products are quadratics in the step, and follow from their differences.
    up, down, bend = over * over_too, under * under_too, change * (2.0 * change_too)
    up_by = fma(over + change, over_too + change_too, -up)
    down_by = fma(under + change, under_too + change_too, -down)

    top, top_low = load_register(state, TOP), load_register(state, TOP_LOW)
    bottom, bottom_low = load_register(state, BOTTOM), load_register(state, BOTTOM_LOW)
    part = filled(total, 0.0)  # summed apart, so that the total is rounded once for all the steps
    here, ahead = 0, BLOCK * way.stride
    while steps:
        value = fma(fma(part, first, base), scale, offset)
        prefetch_each(advance(out, opaque(here + ahead)), places)
        if direct:
            scatter(advance(out, here), places, value)
        else:
            store(rows, 0, value)
            rows = advance(rows, REGISTER)
        here, steps = opaque(here + way.stride), opaque(steps - 1)
        part += (top + top_low) / (bottom + bottom_low)
        if vast:
            up, down = over * over_too, under * under_too
        top_error, bottom_error = fma(top, up, -(top * up)), fma(bottom, down, -(bottom * down))
        if vast:
            top_error = fma(top, fma(over, over_too, -up), top_error)
            bottom_error = fma(bottom, fma(under, under_too, -down), bottom_error)
        top, top_low = top * up, fma(top_low, up, top_error)
        bottom, bottom_low = bottom * down, fma(bottom_low, down, bottom_error)
        if vast:
            over, under = over + change, under + change
            over_too, under_too = over_too + change_too, under_too + change_too
        else:
            up, down, up_by, down_by = up + up_by, down + down_by, up_by + bend, down_by + bend

    total, total_low = two_sum(total, part + load_register(state, TOTAL_LOW))
    size = maximum(total, 1.0)
    shrink, unit = normaliser(size), normaliser(bottom)
    store(state, TOTAL, total * shrink)
    store(state, TOTAL_LOW, total_low * shrink)
    store(state, TWOS, load_register(state, TWOS) + exponent_of(size))
    store(state, TOP, top * (unit * shrink))
    store(state, TOP_LOW, top_low * (unit * shrink))
    store(state, BOTTOM, bottom * unit)
    store(state, BOTTOM_LOW, bottom_low * unit)
