"""Computing and storing the next BLOCK NPI bounds of a recurrence along each line of a grid."""

from npi_kernels.arithmetic import memory
from npi_kernels.arithmetic.lanes import REGISTER, Real, count_true, maximum, minimum, opaque
from npi_kernels.arithmetic.logarithm import finish_log, reduce_complement, reduce_scaled
from npi_kernels.arithmetic.memory import Pointer, advance, load_register, stack, store
from npi_kernels.compiling import helper, inline
from npi_kernels.grids.march import steps
from npi_kernels.grids.march.steps import BLOCK, CELLS_LEFT, POSITION, WalkMode, take_steps

_BLOCK_SIZE = BLOCK * REGISTER

# Where a line's cells lie about a multiple of 2 KiB apart, they clash in one or two sets of the first
# cache, and evict each other before the next lines have filled them. Then _BATCH walks are computed
# first, and written _BAND cells at a time, which is what a set holds.
_CLASHING_BYTES, _CLASHING_SLACK = 2048, 8
_BATCH, _BAND = 32, 8
_BATCH_SIZE = _BATCH * BLOCK


@inline
def _clashes_in_cache(mode: WalkMode, out: Pointer) -> bool:
    span = abs(mode.stride) * memory.element_bytes(out) + _CLASHING_SLACK
    return bool(span >= _CLASHING_BYTES and span % _CLASHING_BYTES <= 2 * _CLASHING_SLACK)


@inline
def _have_full_blocks(state: Pointer) -> bool:
    return bool(count_true(load_register(state, CELLS_LEFT) < BLOCK) == 0)


@inline
def _clamp(value: Real, held: Real, limit: int) -> Real:
    return maximum(held, value) if limit > 0 else minimum(held, value)


@helper
def _fill_buffer(
    state: Pointer, mode: WalkMode, values: Pointer, shifts: Pointer, out: Pointer
) -> None:
    """Buffer in `values` the next BLOCK probabilities along a grid line in each SIMD lane."""
    # For logarithms, store them range-reduced, with their binary exponents in `shifts`.
    every_step = stack(_BLOCK_SIZE, 0.0)
    count = BLOCK // 2 if mode.large_counts else BLOCK
    size, jump = count * REGISTER, mode.step * REGISTER
    cell = row = 0
    for _ in range(mode.step * BLOCK // count):
        scale = load_register(state, steps.EXPONENT)
        source = advance(values, cell) if mode.step == 1 else every_step
        target = advance(out, cell // REGISTER * mode.stride)
        if mode.large_counts:
            take_steps(state, mode, target, source, bool(0), bool(1))
        else:
            take_steps(state, mode, target, source, bool(0), bool(0))
        if mode.step == 1 and not mode.log:
            cell += size
            continue
        while row < size:
            x, shift = load_register(source, row), scale
            if mode.log:
                x, shift = reduce_complement(x) if mode.complement else reduce_scaled(x, scale)
            store(values, cell, x)
            store(shifts, cell, shift)
            cell, row = opaque(cell + REGISTER), opaque(row + jump)
        row -= size


@inline
def _write_band(
    state: Pointer,
    mode: WalkMode,
    values: Pointer,
    shifts: Pointer,
    first: int,
    rows: int,
    out: Pointer,
) -> None:
    """Copy `rows` buffered probabilities of each grid line to `out`, as logs if `mode.log`."""
    # If a line ends within BLOCK cells, the values stay in the buffer, to be written one at a time.
    full, positions = _have_full_blocks(state), memory.offsets_at(state, POSITION)
    row, here = first * REGISTER, first * mode.stride
    while row < (first + rows) * REGISTER:
        value = load_register(values, row)
        if mode.log:
            value = finish_log(value, load_register(shifts, row))
        if full:
            if mode.limit:
                held = memory.load_scattered(advance(out, here), positions)
                value = _clamp(value, held, mode.limit)
            memory.scatter(advance(out, here), positions, value)
        else:
            store(values, row, value)
        row, here = opaque(row + REGISTER), opaque(here + mode.stride)


@inline
def _write_singly(state: Pointer, mode: WalkMode, values: Pointer, out: Pointer) -> None:
    for lane in range(REGISTER):
        position = int(state[POSITION + lane])
        for cell in range(int(minimum(state[CELLS_LEFT + lane], BLOCK))):
            value = values[cell * REGISTER + lane]
            out[position] = _clamp(value, out[position], mode.limit) if mode.limit else value
            position = opaque(position + mode.stride)


@helper
def _take_buffered(states: Pointer, count: int, mode: WalkMode, out: Pointer) -> None:
    """Write the next BLOCK probabilities along `count` grid lines to `out`, by way of a buffer."""
    values, shifts = stack(_BATCH_SIZE, 0.0), stack(_BATCH_SIZE, 0.0)
    for i in range(0, count, REGISTER):
        own_values, own_shifts = advance(values, i * BLOCK), advance(shifts, i * BLOCK)
        _fill_buffer(advance(states, i), mode, own_values, own_shifts, out)
    band = _BAND if count > REGISTER else BLOCK
    for first in range(0, BLOCK, band):
        for i in range(0, count, REGISTER):
            own_values, own_shifts = advance(values, i * BLOCK), advance(shifts, i * BLOCK)
            _write_band(advance(states, i), mode, own_values, own_shifts, first, band, out)
    for i in range(0, count, REGISTER):
        if not _have_full_blocks(advance(states, i)):
            _write_singly(advance(states, i), mode, advance(values, i * BLOCK), out)


@helper
def take_round(states: Pointer, count: int, mode: WalkMode, out: Pointer) -> int:
    """Write up to BLOCK more probabilities along `count` grid lines; give how many lines ended."""
    clashing = _clashes_in_cache(mode, out)
    direct = mode.step == 1 and not (mode.log or mode.limit or clashing)
    batch = _BATCH if clashing else REGISTER
    for i in range(0, count, batch):
        state = advance(states, i)
        if not (direct and _have_full_blocks(state)):
            _take_buffered(state, int(minimum(count - i, batch)), mode, out)
        elif mode.large_counts:
            for half in range(0, BLOCK, BLOCK // 2):
                take_steps(state, mode, advance(out, half * mode.stride), state, bool(1), bool(1))
        else:
            take_steps(state, mode, out, state, bool(1), bool(0))
    ended = 0
    for i in range(0, count, REGISTER):
        left = load_register(states, CELLS_LEFT + i)
        store(states, CELLS_LEFT + i, left - BLOCK)
        store(states, POSITION + i, load_register(states, POSITION + i) + BLOCK * mode.stride)
        ended += count_true(left <= BLOCK)
    return ended
