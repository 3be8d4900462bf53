"""The recurrence along a grid axis: summing increments in REGISTER runs of cells, side by side.

The state of a run (a walk) holds these, where each X_LOW is the low part of the double-double X:

    the tail probability so far   TAIL · 2^EXPONENT
    its next increment J          J_NUM / J_DEN · 2^EXPONENT
    the ratio of successive J     RATIO_NUM_1 · RATIO_NUM_2 / (RATIO_DEN_1 · RATIO_DEN_2)

The ratio's four factors are whole numbers that change by 1 with each step; `anchors.py` has their
formulas. J_NUM and J_DEN are running products of them. So an increment has three roundings however
far the walk has come, and none that could build up as a bias.
"""

from typing import NamedTuple

from npi_kernels.arithmetic import memory
from npi_kernels.arithmetic.extended import two_sum
from npi_kernels.arithmetic.lanes import (
    REGISTER,
    Real,
    count_true,
    exponent_of,
    fma,
    full_like,
    maximum,
    normaliser,
    opaque,
    power_of_two,
    where,
)
from npi_kernels.arithmetic.memory import Pointer, advance, load_register, store
from npi_kernels.compiling import inline
from npi_kernels.grids.march.lines import CAPACITY

# The rows of a buffer of walks' states. POSITION is that of the next cell in the output.
TAIL, TAIL_LOW, EXPONENT = range(0, 3 * CAPACITY, CAPACITY)
J_NUM, J_NUM_LOW, J_DEN, J_DEN_LOW = range(3 * CAPACITY, 7 * CAPACITY, CAPACITY)
RATIO_NUM_1, RATIO_NUM_2, RATIO_DEN_1, RATIO_DEN_2 = range(7 * CAPACITY, 11 * CAPACITY, CAPACITY)
POSITION, CELLS_LEFT, STATES_SIZE = range(11 * CAPACITY, 14 * CAPACITY, CAPACITY)

# Steps between two rescalings. Each can raise a tail by the largest count, and together they must
# stay within a double's range; so where a count may pass 2^26, a block is taken in two halves.
BLOCK = 32
LARGE_COUNTS_FROM = 2.0**26
_LEAST_EXPONENT = -900.0  # a deeper power of two is applied in two parts


class WalkMode(NamedTuple):
    """The direction and step of the recurrence along a grid axis, and which value it writes."""

    sign: float  # 1 forward, and -1 backward
    paired: bool
    step: int
    stride: int  # in the output, from a cell to the next
    complement: bool  # whether one minus the tail is wanted
    log: bool
    large_counts: bool  # whether a count may pass 2^26, and so the product of two be rounded
    limit: int  # 1 to keep each value at least what the output holds, -1 at most, and 0 neither


@inline
def _scale_factors(state: Pointer, steps: int) -> tuple[Real, Real]:
    """Two doubles whose product is 2^exponent, the scale of the probability summed in `state`.

    The first is 0 if that probability is sure to underflow for all of the next `steps` steps.
    """
    exponent = load_register(state, EXPONENT)
    second = maximum(exponent, _LEAST_EXPONENT)
    first = full_like(exponent, 1.0)
    if count_true(exponent < second):
        # Underflow is slow on some processors. No ratio in a block is 2^11 times its first.
        num = load_register(state, RATIO_NUM_1) * load_register(state, RATIO_NUM_2)
        den = load_register(state, RATIO_DEN_1) * load_register(state, RATIO_DEN_2)
        growth = maximum(exponent_of(num) - exponent_of(den), 0.0) + 12.0
        visible = fma(growth, steps, exponent) > -1130.0
        first = where(visible, power_of_two(maximum(exponent - second, -1023.0)), 0.0)
    return first, power_of_two(second)


@inline
def take_steps(
    state: Pointer, mode: WalkMode, out: Pointer, rows: Pointer, direct: bool, large_counts: bool
) -> None:
    """Compute the next BLOCK probabilities along a grid line in each SIMD lane, by a recurrence.

    They go to the grid `out` if `direct`, and otherwise to the buffer `rows`. With `large_counts`
    (n + m may pass 2^26), only half as many are computed.
    """
    # With `mode.log` a value is the running sum, divided by 2^EXPONENT unless `mode.complement`.
    # Pass the two flags as `bool(0)` or `bool(1)`: LLVM then makes a loop per use, while Numba,
    # which would type this function again for each literal, does so once.
    steps = BLOCK // 2 if large_counts else BLOCK
    tail = load_register(state, TAIL)
    first = scale = full_like(tail, 1.0)
    offset = 0.0
    if mode.complement or not mode.log:
        first, scale = _scale_factors(state, steps)
    if mode.complement and not mode.log:
        scale, offset = -scale, 1.0
    base, positions = tail * first, memory.offsets_at(state, POSITION)

    num_1, num_2 = load_register(state, RATIO_NUM_1), load_register(state, RATIO_NUM_2)
    den_1, den_2 = load_register(state, RATIO_DEN_1), load_register(state, RATIO_DEN_2)
    step_2 = -mode.sign if mode.paired else mode.sign
    store(state, RATIO_NUM_1, num_1 + steps * mode.sign)
    store(state, RATIO_DEN_1, den_1 + steps * mode.sign)
    store(state, RATIO_NUM_2, num_2 + steps * step_2)
    store(state, RATIO_DEN_2, den_2 + steps * step_2)
    # The same power of two in the numerator and denominator keeps both products within range.
    unit = normaliser(den_1 * den_2)
    num_1, den_1, step_1 = num_1 * unit, den_1 * unit, unit * mode.sign
    # Exact products are quadratics in the step, and follow from first and second differences.
    num, den, second_diff = num_1 * num_2, den_1 * den_2, step_1 * (2.0 * step_2)
    num_diff = fma(num_1 + step_1, num_2 + step_2, -num)
    den_diff = fma(den_1 + step_1, den_2 + step_2, -den)

    j_num, j_num_low = load_register(state, J_NUM), load_register(state, J_NUM_LOW)
    j_den, j_den_low = load_register(state, J_DEN), load_register(state, J_DEN_LOW)
    part = full_like(tail, 0.0)  # summed apart, so that the tail is rounded once for all the steps
    here, ahead = 0, BLOCK * mode.stride
    while steps:
        value = fma(fma(part, first, base), scale, offset)
        memory.prefetch_each(advance(out, opaque(here + ahead)), positions)
        if direct:
            memory.scatter(advance(out, here), positions, value)
        else:
            store(rows, 0, value)
            rows = advance(rows, REGISTER)
        here, steps = opaque(here + mode.stride), opaque(steps - 1)
        part += (j_num + j_num_low) / (j_den + j_den_low)
        if large_counts:
            num, den = num_1 * num_2, den_1 * den_2
        num_error, den_error = fma(j_num, num, -(j_num * num)), fma(j_den, den, -(j_den * den))
        if large_counts:
            num_error = fma(j_num, fma(num_1, num_2, -num), num_error)
            den_error = fma(j_den, fma(den_1, den_2, -den), den_error)
        j_num, j_num_low = j_num * num, fma(j_num_low, num, num_error)
        j_den, j_den_low = j_den * den, fma(j_den_low, den, den_error)
        if large_counts:
            num_1, den_1 = num_1 + step_1, den_1 + step_1
            num_2, den_2 = num_2 + step_2, den_2 + step_2
        else:
            num, den = num + num_diff, den + den_diff
            num_diff, den_diff = num_diff + second_diff, den_diff + second_diff

    tail, tail_low = two_sum(tail, part + load_register(state, TAIL_LOW))
    size = maximum(tail, 1.0)
    shrink, unit = normaliser(size), normaliser(j_den)
    store(state, TAIL, tail * shrink)
    store(state, TAIL_LOW, tail_low * shrink)
    store(state, EXPONENT, load_register(state, EXPONENT) + exponent_of(size))
    store(state, J_NUM, j_num * (unit * shrink))
    store(state, J_NUM_LOW, j_num_low * (unit * shrink))
    store(state, J_DEN, j_den * unit)
    store(state, J_DEN_LOW, j_den_low * unit)
