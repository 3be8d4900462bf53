"""From the distribution of the number failed among m units to that among fewer, in SIMD lanes.

Leaving out one unit at random splits each probability in two: that unit worked, or had failed.
"""

from typing import Annotated

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from npi_kernels.arithmetic.double_doubles import dd_add, dd_mul
from npi_kernels.arithmetic.lanes import REGISTER, Real, where
from npi_kernels.arithmetic.memory import Pointer, address, element_strides, load_register, store
from npi_kernels.compiling import Doubles, Ints, inline, kernel

CaseGroups = Annotated[NDArray[np.float64], types.Array(types.float64, 4, "C")]
DrawWeights = Annotated[NDArray[np.float64], types.Array(types.float64, 4, "A")]


@inline
def _state_times(states: Pointer, failed: int, factor: float, is_pair: bool) -> tuple[Real, Real]:
    """The probability that `failed` units failed, times a factor; a double-double if `is_pair`."""
    if not is_pair:
        high = load_register(states, failed * REGISTER) * factor
        return high, high
    place = 2 * failed * REGISTER
    return dd_mul(
        (load_register(states, place), load_register(states, place + REGISTER)), (factor, 0.0)
    )


@kernel
def leave_out(
    groups: CaseGroups, m: int, scales: Doubles, among: Ints, failed: Ints, draws: DrawWeights
) -> None:
    """Reduce distributions of the number failed among m units, in place, to m - len(scales) units.

    On the way, for a BDD, `draws` gets the relative chances that the `among[i]`-th unit works and
    fails, given `failed[i]` failures of the units before it. `among` must descend.
    """
    # Axes: `groups` (group of cases, number failed, double-double part, SIMD lane); `draws`
    # (outcome, part, i, case). Each scale is a power of two that keeps the sum in range. If
    # `groups` stops short of m failed, each unit left out makes one more of its last entries
    # invalid.
    is_pair, first = groups.shape[2] == 2, 0
    outcome, part, width, _ = element_strides(draws)
    while first < len(among) and among[first] > m:
        first += 1
    for group in range(len(groups)):
        states, out, draw = address(groups[group]), address(draws), first
        for step in range(len(scales)):
            units, scale = m - step, scales[step]
            while draw < len(among) and among[draw] == units:
                works = _state_times(states, failed[draw], (units - failed[draw]) * scale, is_pair)
                fails = _state_times(states, failed[draw] + 1, (failed[draw] + 1) * scale, is_pair)
                place = draw * width + group * REGISTER
                # A history that cannot happen still needs odds.
                store(out, place, where(works[0] + fails[0] > 0.0, works[0], 1.0))
                store(out, place + outcome, fails[0])
                if is_pair:
                    store(out, place + part, works[1])
                    store(out, place + outcome + part, fails[1])
                draw += 1
            for x in range(min(units, groups.shape[1] - 1)):
                works = _state_times(states, x, (units - x) * scale, is_pair)
                fails = _state_times(states, x + 1, (x + 1) * scale, is_pair)
                if is_pair:
                    high, low = dd_add(works, fails)
                    store(states, 2 * x * REGISTER, high)
                    store(states, (2 * x + 1) * REGISTER, low)
                else:
                    store(states, x * REGISTER, works[0] + fails[0])
