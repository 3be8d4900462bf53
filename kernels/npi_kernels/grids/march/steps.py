"""Taking walks through their next BLOCK cells, REGISTER walks at a time.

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
    minimum,
    normaliser,
    power_of_two,
    where,
)
from npi_kernels.arithmetic.logarithm import log_of_rest, scaled_log
from npi_kernels.arithmetic.memory import (
    Pointer,
    advance,
    load_register,
    offsets_at,
    prefetch_each,
    scatter,
    stack,
    store,
)
from npi_kernels.compiling import helper, inline
from npi_kernels.grids.march.anchors import (
    BOTTOM,
    BOTTOM_LOW,
    CELLS_LEFT,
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

# Steps between two rescalings. Each can raise a tail by 2^50, so many more would overflow.
BLOCK = 16
_BLOCK_SIZE = BLOCK * REGISTER


class Pass(NamedTuple):
    """What the walks in one direction share."""

    sign: float  # 1 forward, and -1 backward
    paired: bool
    step: int
    stride: int  # in the output, from a cell to the next
    complement: bool  # whether one minus the tail is wanted
    log: bool
    vast: bool  # whether the product of two factors may pass 2^53
    limit: int  # 1 to keep each value at least what the output holds, -1 at most, and 0 neither


@inline
def _times(high: Real, low: Real, x: Real, y: Real, vast: bool) -> tuple[Real, Real]:
    """A double-double times x · y. Where that product is exact, `vast` changes no bit."""
    factor = x * y
    product = high * factor
    error = fma(high, factor, -product)
    if vast:
        error = fma(high, fma(x, y, -factor), error)
    return product, fma(low, factor, error)


@inline
def _scales(state: Pointer) -> tuple[Real, Real]:
    """Two doubles whose product is 2^TWOS, or 0 if no tail in the next block can show.

    Underflow is slow on some processors. Within a block, a ratio grows less than 2^9-fold.
    """
    twos = load_register(state, TWOS)
    over = load_register(state, OVER) * load_register(state, OVER_TOO)
    under = load_register(state, UNDER) * load_register(state, UNDER_TOO)
    growth = maximum(exponent_of(over) - exponent_of(under), 0.0) + 10.0
    second = maximum(twos, -900.0)
    first = power_of_two(maximum(twos - second, -1023.0))
    return where(fma(growth, BLOCK, twos) > -1090.0, first, 0.0), power_of_two(second)


@inline
def _take_block(
    state: Pointer, way: Pass, out: Pointer, tails: Pointer, direct: bool, vast: bool
) -> None:
    """Take BLOCK steps. The values go to `out` if `direct`, or the scaled tails to `tails`."""
    total = load_register(state, TOTAL)
    top, top_low = load_register(state, TOP), load_register(state, TOP_LOW)
    bottom, bottom_low = load_register(state, BOTTOM), load_register(state, BOTTOM_LOW)
    over, over_too = load_register(state, OVER), load_register(state, OVER_TOO)
    under, under_too = load_register(state, UNDER), load_register(state, UNDER_TOO)
    places = offsets_at(state, PLACE)
    first, second = _scales(state)
    base, scale = total * first, -second if way.complement else second
    offset = 1.0 if way.complement else 0.0

    store(state, OVER, over + BLOCK * way.sign)
    store(state, UNDER, under + BLOCK * way.sign)
    # The same power of two above and below the line keeps both products within range.
    unit = normaliser(under * under_too)
    over, under, change = over * unit, under * unit, unit * way.sign
    change_too = -way.sign if way.paired else way.sign

    # The block's increments are summed apart, so that the total is rounded once for them all.
    part = filled(total, 0.0)
    for i in range(BLOCK):
        if direct:
            prefetch_each(advance(out, (i + BLOCK) * way.stride), places)
            value = fma(fma(part, first, base), scale, offset)
            scatter(advance(out, i * way.stride), places, value)
        else:
            store(tails, i * REGISTER, total + part)
        part += (top + top_low) / (bottom + bottom_low)
        top, top_low = _times(top, top_low, over, over_too, vast)
        bottom, bottom_low = _times(bottom, bottom_low, under, under_too, vast)
        over, under = over + change, under + change
        over_too, under_too = over_too + change_too, under_too + change_too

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
    store(state, OVER_TOO, over_too)
    store(state, UNDER_TOO, under_too)


@inline
def _value(tail: Real, twos: Real, first: Real, second: Real, complement: bool, log: bool) -> Real:
    if log:
        return log_of_rest(tail * first * second) if complement else scaled_log(tail, twos)
    return fma(tail * first, -second, 1.0) if complement else tail * first * second


@helper
def _take_buffered(state: Pointer, way: Pass, out: Pointer, whole: bool) -> None:
    """The next BLOCK cells, for any step, quantity and number of cells left."""
    tails, values = stack(_BLOCK_SIZE, 0.0), stack(_BLOCK_SIZE, 0.0)
    places = offsets_at(state, PLACE)
    cell = row = 0
    for _ in range(way.step):
        twos = load_register(state, TWOS)
        first, second = _scales(state)
        if way.vast:
            _take_block(state, way, out, tails, False, True)
        else:
            _take_block(state, way, out, tails, False, False)
        while row < BLOCK:
            tail = load_register(tails, row * REGISTER)
            value = _value(tail, twos, first, second, way.complement, way.log)
            if whole:
                prefetch_each(advance(out, (cell + BLOCK) * way.stride), places)
                scatter(advance(out, cell * way.stride), places, value)
            else:
                store(values, cell * REGISTER, value)
            cell, row = cell + 1, row + way.step
        row -= BLOCK

    for lane in range(0 if whole else REGISTER):
        for cell in range(int(minimum(state[CELLS_LEFT + lane], BLOCK))):
            place, found = places[lane] + cell * way.stride, values[cell * REGISTER + lane]
            if not way.limit * (out[place] - found) > 0.0 if way.limit else True:
                out[place] = found


@helper
def take_round(states: Pointer, count: int, way: Pass, out: Pointer) -> int:
    """Write up to BLOCK cells of each walk, and count the lanes that have ended."""
    ended = 0
    plain = way.step == 1 and not way.log
    for i in range(0, count, REGISTER):
        state = advance(states, i)
        left = load_register(state, CELLS_LEFT)
        whole = count_true(left < BLOCK) == 0 and not way.limit
        if not (whole and plain):
            _take_buffered(state, way, out, whole)
        elif way.vast:
            _take_block(state, way, out, state, True, True)
        else:
            _take_block(state, way, out, state, True, False)
        store(state, CELLS_LEFT, left - BLOCK)
        store(state, PLACE, load_register(state, PLACE) + BLOCK * way.stride)
        ended += count_true(left <= BLOCK)
    return ended
