"""A round of a march: the next BLOCK cells of each walk, and how they reach the output."""

from npi_kernels.arithmetic.lanes import REGISTER, Real, count_true, maximum, minimum, opaque
from npi_kernels.arithmetic.logarithm import finish_log, reduce_rest, reduce_scaled
from npi_kernels.arithmetic.memory import (
    Pointer,
    advance,
    collect,
    element_bytes,
    load_register,
    offsets_at,
    scatter,
    stack,
    store,
)
from npi_kernels.compiling import helper, inline
from npi_kernels.grids.march.anchors import CELLS_LEFT, PLACE, TWOS
from npi_kernels.grids.march.steps import BLOCK, Way, take_steps

_BLOCK_SIZE = BLOCK * REGISTER

# Where a line's cells lie about a multiple of 2 KiB apart, they clash in one or two sets of the first
# cache, and evict each other before the next lines have filled them. Then _BATCH walks are computed
# first, and written _BAND cells at a time, which is what a set holds.
_CLASHING_BYTES, _CLASHING_SLACK = 2048, 8
_BATCH, _BAND = 32, 8
_BATCH_SIZE = _BATCH * BLOCK


@inline
def _clashes(way: Way, out: Pointer) -> bool:
    span = abs(way.stride) * element_bytes(out) + _CLASHING_SLACK
    return bool(span >= _CLASHING_BYTES and span % _CLASHING_BYTES <= 2 * _CLASHING_SLACK)


@inline
def _are_whole(state: Pointer) -> bool:
    """Whether each of these walks has a whole block left."""
    return bool(count_true(load_register(state, CELLS_LEFT) < BLOCK) == 0)


@inline
def _limited(value: Real, held: Real, limit: int) -> Real:
    return maximum(held, value) if limit > 0 else minimum(held, value)


@helper
def _fill_buffer(state: Pointer, way: Way, values: Pointer, twos: Pointer, out: Pointer) -> None:
    """A row for each of the next BLOCK cells: its value, or its logarithm's reduced argument."""
    every_step = stack(_BLOCK_SIZE, 0.0)
    steps = BLOCK // 2 if way.vast else BLOCK
    size, jump = steps * REGISTER, way.step * REGISTER
    cell = row = 0
    for _ in range(way.step * BLOCK // steps):
        scale = load_register(state, TWOS)
        source = advance(values, cell) if way.step == 1 else every_step
        target = advance(out, cell // REGISTER * way.stride)
        if way.vast:
            take_steps(state, way, target, source, bool(0), bool(1))
        else:
            take_steps(state, way, target, source, bool(0), bool(0))
        if way.step == 1 and not way.log:
            cell += size
            continue
        while row < size:
            value, shift = load_register(source, row), scale
            if way.log:
                value, shift = reduce_rest(value) if way.complement else reduce_scaled(value, scale)
            store(values, cell, value)
            store(twos, cell, shift)
            cell, row = opaque(cell + REGISTER), opaque(row + jump)
        row -= size


@inline
def _write_band(
    state: Pointer, way: Way, values: Pointer, twos: Pointer, first: int, cells: int, out: Pointer
) -> None:
    """Finish some rows of a buffer. They go to their cells, or else stay for `_write_singly`."""
    whole, places = _are_whole(state), offsets_at(state, PLACE)
    row, here = first * REGISTER, first * way.stride
    while row < (first + cells) * REGISTER:
        value = load_register(values, row)
        if way.log:
            value = finish_log(value, load_register(twos, row))
        if whole:
            if way.limit:
                value = _limited(value, collect(advance(out, here), places), way.limit)
            scatter(advance(out, here), places, value)
        else:
            store(values, row, value)
        row, here = opaque(row + REGISTER), opaque(here + way.stride)


@inline
def _write_singly(state: Pointer, way: Way, values: Pointer, out: Pointer) -> None:
    for lane in range(REGISTER):
        place = int(state[PLACE + lane])
        for cell in range(int(minimum(state[CELLS_LEFT + lane], BLOCK))):
            value = values[cell * REGISTER + lane]
            out[place] = _limited(value, out[place], way.limit) if way.limit else value
            place = opaque(place + way.stride)


@helper
def _take_buffered(states: Pointer, count: int, way: Way, out: Pointer) -> None:
    """The next block of up to _BATCH walks, for any step, quantity and number of cells left."""
    values, twos = stack(_BATCH_SIZE, 0.0), stack(_BATCH_SIZE, 0.0)
    for i in range(0, count, REGISTER):
        own_values, own_twos = advance(values, i * BLOCK), advance(twos, i * BLOCK)
        _fill_buffer(advance(states, i), way, own_values, own_twos, out)
    band = _BAND if count > REGISTER else BLOCK
    for first in range(0, BLOCK, band):
        for i in range(0, count, REGISTER):
            own_values, own_twos = advance(values, i * BLOCK), advance(twos, i * BLOCK)
            _write_band(advance(states, i), way, own_values, own_twos, first, band, out)
    for i in range(0, count, REGISTER):
        if not _are_whole(advance(states, i)):
            _write_singly(advance(states, i), way, advance(values, i * BLOCK), out)


@helper
def take_round(states: Pointer, count: int, way: Way, out: Pointer) -> int:
    """Write up to BLOCK cells of each walk, and count the lanes that have ended."""
    clashing = _clashes(way, out)
    direct = way.step == 1 and not (way.log or way.limit or clashing)
    batch = _BATCH if clashing else REGISTER
    for i in range(0, count, batch):
        state = advance(states, i)
        if not (direct and _are_whole(state)):
            _take_buffered(state, int(minimum(count - i, batch)), way, out)
        elif way.vast:
            for half in range(0, BLOCK, BLOCK // 2):
                take_steps(state, way, advance(out, half * way.stride), state, bool(1), bool(1))
        else:
            take_steps(state, way, out, state, bool(1), bool(0))
    ended = 0
    for i in range(0, count, REGISTER):
        left = load_register(states, CELLS_LEFT + i)
        store(states, CELLS_LEFT + i, left - BLOCK)
        store(states, PLACE + i, load_register(states, PLACE + i) + BLOCK * way.stride)
        ended += count_true(left <= BLOCK)
    return ended
