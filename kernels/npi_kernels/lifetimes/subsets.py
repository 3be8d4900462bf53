"""From the number failed among m units to that among fewer, with a case in each lane.

Leaving out one unit at random splits a state in two: by whether that unit worked or had failed.
"""

from typing import Annotated

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from npi_kernels.arithmetic.double_doubles import plus, times
from npi_kernels.arithmetic.lanes import REGISTER, Real, where
from npi_kernels.arithmetic.memory import Pointer, address, element_strides, load_register, store
from npi_kernels.compiling import Doubles, Whole, inline, kernel

Groups = Annotated[NDArray[np.float64], types.Array(types.float64, 4, "C")]
Odds = Annotated[NDArray[np.float64], types.Array(types.float64, 4, "A")]


@inline
def _scaled(states: Pointer, failed: int, factor: float, is_long: bool) -> tuple[Real, Real]:
    if not is_long:
        high = load_register(states, failed * REGISTER) * factor
        return high, high
    place = 2 * failed * REGISTER
    return times(
        (load_register(states, place), load_register(states, place + REGISTER)), (factor, 0.0)
    )


@kernel
def leave_out(
    groups: Groups, m: int, scales: Doubles, among: Whole, failed: Whole, draws: Odds
) -> None:
    """Leave out a unit for each scale: a power of two that keeps the states' sum in range.

    `groups` has axes of REGISTER cases, number failed, one or two parts of a number, and lanes.
    `draws` gets the weights of the last of `among` units working and failing, after `failed` others
    did. Those fall in `among`, and its axes are the two outcomes, parts, draws, and cases. If `groups`
    holds only the first states, then each step spoils one more of them, from the last.
    """
    is_long, first = groups.shape[2] == 2, 0
    outcome, part, width, _ = element_strides(draws)
    while first < len(among) and among[first] > m:
        first += 1
    for group in range(len(groups)):
        states, out, draw = address(groups[group]), address(draws), first
        for step in range(len(scales)):
            units, scale = m - step, scales[step]
            while draw < len(among) and among[draw] == units:
                works = _scaled(states, failed[draw], (units - failed[draw]) * scale, is_long)
                fails = _scaled(states, failed[draw] + 1, (failed[draw] + 1) * scale, is_long)
                place = draw * width + group * REGISTER
                # A history that cannot happen still needs odds.
                store(out, place, where(works[0] + fails[0] > 0.0, works[0], 1.0))
                store(out, place + outcome, fails[0])
                if is_long:
                    store(out, place + part, works[1])
                    store(out, place + outcome + part, fails[1])
                draw += 1
            for x in range(min(units, groups.shape[1] - 1)):
                works = _scaled(states, x, (units - x) * scale, is_long)
                fails = _scaled(states, x + 1, (x + 1) * scale, is_long)
                if is_long:
                    high, low = plus(works, fails)
                    store(states, 2 * x * REGISTER, high)
                    store(states, (2 * x + 1) * REGISTER, low)
                else:
                    store(states, x * REGISTER, works[0] + fails[0])
