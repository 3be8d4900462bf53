"""The distribution of the number failed among m future units, by beta-binomial thinning.

It is held as P(0 failed), ..., P(`depth` failed) and P(more), in double-doubles times 2^600 against
underflow. An observed failure with r at risk takes one of j survivors with the probability
j / (r + j), and then tries again with those that are left. Nothing is subtracted.
"""

from typing import Annotated

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from npi_kernels.arithmetic.double_doubles import (
    Pair,
    dd_add,
    dd_div,
    dd_mul,
    dd_mul_ratio,
    fast_two_sum,
)
from npi_kernels.arithmetic.extended import two_sum
from npi_kernels.arithmetic.lanes import exponent_of, normaliser, power_of_two, rint
from npi_kernels.compiling import Doubles, Ints, IntsOut, helper, inline, kernel

Distribution = Annotated[NDArray[np.float64], types.Array(types.float64, 2, "C")]
Distributions = Annotated[NDArray[np.float64], types.Array(types.float64, 3, "C")]

SCALE = 2.0**600  # so that the low part of 1e-300 is a normal number
_NEGLIGIBLE = 2.0**-600  # 1e-361 unscaled: dropping it keeps the arithmetic out of subnormals
ALL_FAILED = -1  # an extra curve index, at which every unit has failed
# A march's position: the rows with failures that it has passed, and the failures done of the next.
_ROWS_DONE, _TIES_DONE = range(2)
_LONGEST_JUMP = 1e8  # steps: about a second, in which Ctrl-C is not felt
_ZERO = (0.0, 0.0)


@inline
def _at(states: Distribution, failed: int) -> Pair:
    return states[np.uint64(failed), 0], states[np.uint64(failed), 1]


@inline
def _put(states: Distribution, failed: int, value: Pair) -> None:
    states[np.uint64(failed), 0], states[np.uint64(failed), 1] = value


@inline
def _loose_sum(total: Pair, term: Pair) -> Pair:
    """A double-double sum that is not renormalised, so that the next sum need not wait for it."""
    high, low = two_sum(total[0], term[0])
    return high, total[1] + (low + term[1])


@inline
def _thin(old: Distribution, new: Distribution, m: float, r: float) -> None:
    """Update the distribution of the number failed of m for one observed failure with r at risk."""
    moving, last, alive = _ZERO, len(old) - 1, m  # Beta(r, 1) thinning; `new` may be `old`
    for failed in range(last):
        here, denominator = _loose_sum(moving, _at(old, failed)), r + alive
        if here[0] < _NEGLIGIBLE:
            here = moving = _ZERO
        elif alive:
            inverse = 1.0 / denominator
            moving = dd_mul_ratio(here, alive * inverse, alive, denominator, inverse)
            here = dd_mul_ratio(here, r * inverse, r, denominator, inverse)
        else:
            moving = _ZERO
        _put(new, failed, fast_two_sum(here[0], here[1]))
        alive -= 1.0
    _put(new, last, dd_add(_at(old, last), moving))


@helper
def _times_ratio(
    term: Pair, exponent: float, numerator: Pair, denominator: Pair
) -> tuple[Pair, float]:
    """term · 2^exponent · numerator / denominator, as a new term from 1 to 2 and its exponent."""
    high, low = dd_mul(term, dd_div(numerator, denominator))
    return (high * normaliser(high), low * normaliser(high)), exponent + exponent_of(high)


@helper
def _scaled(value: Pair, term: Pair, exponent: float) -> Pair:
    """value · term · 2^exponent, or 0 where that is negligible."""
    if exponent < -1200.0:
        return _ZERO
    half = rint(0.5 * exponent)
    high, low = dd_mul(value, term)
    one, other = power_of_two(half), power_of_two(exponent - half)
    return high * one * other, low * one * other


@helper
def _jump(states: Distribution, m: float, a: float, d: float) -> None:
    """Update the distribution of failures among m for d tied failures: Beta(a, d) thinning."""
    # Of j survivors, fewer than k are left with the chance that fewer are of j + 1, and k / (j + 1)
    # of the chance that just k are. So only the tail of all m is summed.
    last = len(states) - 1
    k = m - (last - 1)
    moment, power = (1.0, 0.0), 0.0  # moment · 2^power = (a)_j / (a + d)_j, that all j survive
    for x in range(int(min(k, d))):
        moment, power = _times_ratio(moment, power, (a + x, 0.0), (a + max(k, d) + x, 0.0))
    behind, more = _ZERO, _at(states, last)  # `behind` sums the old states already passed
    for failed in range(last - 1, -1, -1):
        alive, old = m - failed, _at(states, failed)
        term, exponent = moment, power
        _put(states, failed, _scaled(old, term, exponent))
        for lost in range(1, last - failed if failed else int(m) + 1):
            numerator = dd_mul((alive - (lost - 1), 0.0), (d + (lost - 1), 0.0))
            denominator = dd_mul((float(lost), 0.0), (a + (alive - lost), 0.0))
            term, exponent = _times_ratio(term, exponent, numerator, denominator)
            if failed + lost < last:
                total = dd_add(_at(states, failed + lost), _scaled(old, term, exponent))
                _put(states, failed + lost, total)
            else:
                more = dd_add(more, _scaled(dd_add(behind, old), term, exponent))
            if failed + lost == last - 1:
                share = dd_mul(behind, dd_div((k, 0.0), (alive, 0.0)))
                more = dd_add(more, _scaled(share, term, exponent))
        behind = dd_add(behind, old)
        moment, power = _times_ratio(moment, power, (a + alive, 0.0), (a + d + alive, 0.0))
    _put(states, last, more)


def jump_steps(m: float, depth: float) -> float:
    """The work to update P(0 to `depth` of m units failed) for tied failures at once, or inf."""
    work = 4.0 * (m - depth) + (depth + 2.0) ** 2
    return work if work <= _LONGEST_JUMP else np.inf


@kernel
def march(
    failure_rows: Ints,
    failures: Doubles,
    at_risk: Doubles,
    m: float,
    jump_cost: float,
    states: Distribution,
    position: IntsOut,
    indices: Ints,
    out: Distributions,
    budget: float,
) -> int:
    """Update `states`, the distribution of failures among m future units, along the lifetime data.

    `out` gets a copy for each of the sorted `indices`: 2i means the lower survival curve after i
    observed times, and 2i + 1 the upper. Return how many were written in about `budget` operations.
    """
    # A later call resumes from `position`, so no index may lie before it. `failure_rows` indexes
    # the times with failures, and then one past all times.
    rows_done, ties_done = position[_ROWS_DONE], position[_TIES_DONE]
    for i in range(len(indices)):
        while failure_rows[np.uint64(rows_done)] < indices[i] >> 1:
            if budget < 0.0:
                position[_ROWS_DONE], position[_TIES_DONE] = rows_done, ties_done
                return i
            row = np.uint64(failure_rows[np.uint64(rows_done)])
            r, left = at_risk[row] - ties_done, failures[row] - ties_done
            if left * (len(states) - 1) > jump_cost:
                _jump(states, m, r - left + 1.0, left)
                rows_done, ties_done, budget = rows_done + 1, 0, budget - jump_cost
            else:
                _thin(states, states, m, r)
                rows_done += left == 1.0
                ties_done = (ties_done + 1) * (left != 1.0)
                budget -= len(states)
        if indices[i] & 1 and indices[i] != ALL_FAILED:
            for state in range(len(states)):
                _put(out[i], state, _at(states, state))
        else:
            _thin(states, out[i], m, 0.0 if indices[i] == ALL_FAILED else at_risk[indices[i] >> 1])
    position[_ROWS_DONE], position[_TIES_DONE] = rows_done, ties_done
    return len(indices)


@kernel
def fill_tails(by_index: Distributions, tails: Distributions) -> None:
    """Write P(at most x units failed) and P(more) of each distribution, for its last few x."""
    last, skipped = by_index.shape[1] - 1, by_index.shape[1] - 1 - tails.shape[1]
    for index in range(len(by_index)):
        states, below, above = by_index[index], _ZERO, _ZERO
        for failed in range(skipped):
            below = _loose_sum(below, _at(states, failed))
        for i in range(tails.shape[1]):
            below, above = (
                _loose_sum(below, _at(states, skipped + i)),
                _loose_sum(above, _at(states, last - i)),
            )
            tails[index, i, 0] = (below[0] + below[1]) * (1.0 / SCALE)
            tails[index, tails.shape[1] - 1 - i, 1] = (above[0] + above[1]) * (1.0 / SCALE)
