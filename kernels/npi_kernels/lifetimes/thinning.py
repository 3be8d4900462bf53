"""How many of m future units have failed, carried along a record. Nothing is subtracted.

The states are double-doubles, times SCALE: the chances of 0, 1, ..., depth failed, and then that of
more. A failure with r at risk takes one of j survivors with the chance j / (r + j), and then
tries again with those that are left.
"""

from typing import Annotated

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from npi_kernels.arithmetic.double_doubles import Pair, over, plus, tidy, times, times_share
from npi_kernels.arithmetic.extended import two_sum
from npi_kernels.arithmetic.lanes import exponent_of, normaliser, power_of_two, rint
from npi_kernels.compiling import Doubles, Whole, WholeOut, helper, inline, kernel

States = Annotated[NDArray[np.float64], types.Array(types.float64, 2, "C")]
StatesOfLaws = Annotated[NDArray[np.float64], types.Array(types.float64, 3, "C")]

SCALE = 2.0**600  # so that the low part of 1e-300 is a normal number
_NEGLIGIBLE = 2.0**-600  # a chance of 1e-361: dropping it keeps the arithmetic out of subnormals
ALL_FAILED = -1  # a law beside those of a record
BEHIND, TAKEN = range(2)  # a place: the rows of failures behind it, and those taken from the next
_LONGEST_JUMP = 1e8  # steps: about a second, in which Ctrl-C is not felt
_ZERO = (0.0, 0.0)


@inline
def _at(states: States, failed: int) -> Pair:
    return states[np.uint64(failed), 0], states[np.uint64(failed), 1]


@inline
def _put(states: States, failed: int, value: Pair) -> None:
    states[np.uint64(failed), 0], states[np.uint64(failed), 1] = value


@inline
def _added(total: Pair, term: Pair) -> Pair:
    """Not tidied, so that the next sum need not wait for it."""
    high, low = two_sum(total[0], term[0])
    return high, total[1] + (low + term[1])


@inline
def _thin(old: States, new: States, m: float, at_risk: float) -> None:
    """By a Beta(at_risk, 1) share. `new` may be `old`."""
    passed, last, alive = _ZERO, len(old) - 1, m
    for failed in range(last):
        here, rivals = _added(passed, _at(old, failed)), at_risk + alive
        if here[0] < _NEGLIGIBLE:
            here = passed = _ZERO
        elif alive:
            inverse = 1.0 / rivals
            passed = times_share(here, alive * inverse, alive, rivals, inverse)
            here = times_share(here, at_risk * inverse, at_risk, rivals, inverse)
        else:
            passed = _ZERO
        _put(new, failed, tidy(here[0], here[1]))
        alive -= 1.0
    _put(new, last, plus(_at(old, last), passed))


@helper
def _grown(term: Pair, twos: float, top: Pair, bottom: Pair) -> tuple[Pair, float]:
    """term · 2^twos · top / bottom, with the term from 1 to 2."""
    high, low = times(term, over(top, bottom))
    return (high * normaliser(high), low * normaliser(high)), twos + exponent_of(high)


@helper
def _part(whole: Pair, term: Pair, twos: float) -> Pair:
    if twos < -1200.0:
        return _ZERO
    half = rint(0.5 * twos)
    high, low = times(whole, term)
    one, other = power_of_two(half), power_of_two(twos - half)
    return high * one * other, low * one * other


@helper
def _jump(states: States, m: float, a: float, d: float) -> None:
    """By a Beta(a, d) share, which is d failures at once.

    Of j survivors, fewer than k are left with the chance that fewer are of j + 1, and k / (j + 1) of
    the chance that just k are. So only the tail of all m is summed.
    """
    last = len(states) - 1
    k = m - (last - 1)
    all_last, all_twos = (1.0, 0.0), 0.0
    for x in range(int(min(k, d))):
        all_last, all_twos = _grown(all_last, all_twos, (a + x, 0.0), (a + max(k, d) + x, 0.0))
    fewer, gone = _ZERO, _at(states, last)  # `fewer` sums the old states already passed
    for failed in range(last - 1, -1, -1):
        alive, old = m - failed, _at(states, failed)
        term, twos = all_last, all_twos
        _put(states, failed, _part(old, term, twos))
        for lost in range(1, last - failed if failed else int(m) + 1):
            top = times((alive - (lost - 1), 0.0), (d + (lost - 1), 0.0))
            bottom = times((float(lost), 0.0), (a + (alive - lost), 0.0))
            term, twos = _grown(term, twos, top, bottom)
            if failed + lost < last:
                _put(
                    states, failed + lost, plus(_at(states, failed + lost), _part(old, term, twos))
                )
            else:
                gone = plus(gone, _part(plus(fewer, old), term, twos))
            if failed + lost == last - 1:
                gone = plus(gone, _part(times(fewer, over((k, 0.0), (alive, 0.0))), term, twos))
        fewer = plus(fewer, old)
        all_last, all_twos = _grown(all_last, all_twos, (a + alive, 0.0), (a + d + alive, 0.0))
    _put(states, last, gone)


def jump_work(m: float, depth: float) -> float:
    """In steps of `_thin`; infinite where a jump would take too long."""
    work = 4.0 * (m - depth) + (depth + 2.0) ** 2
    return work if work <= _LONGEST_JUMP else np.inf


@kernel
def march(
    failing: Whole,
    failed: Doubles,
    beyond: Doubles,
    m: float,
    jump: float,
    states: States,
    place: WholeOut,
    laws: Whole,
    out: StatesOfLaws,
    allowance: float,
) -> int:
    """Give the states under each law, and return for how many, after about so many steps.

    Laws are in order, and none lies behind the place. `failing` lists the rows that have failures,
    and ends with one past all. `jump` is the work of one.
    """
    behind, taken = place[BEHIND], place[TAKEN]
    for i in range(len(laws)):
        while failing[np.uint64(behind)] < laws[i] >> 1:
            if allowance < 0.0:
                place[BEHIND], place[TAKEN] = behind, taken
                return i
            row = np.uint64(failing[np.uint64(behind)])
            at_risk, left = beyond[row] - taken, failed[row] - taken
            if left * (len(states) - 1) > jump:
                _jump(states, m, at_risk - left + 1.0, left)
                behind, taken, allowance = behind + 1, 0, allowance - jump
            else:
                _thin(states, states, m, at_risk)
                behind += left == 1.0
                taken = (taken + 1) * (left != 1.0)
                allowance -= len(states)
        if laws[i] & 1 and laws[i] != ALL_FAILED:
            for state in range(len(states)):
                _put(out[i], state, _at(states, state))
        else:
            _thin(states, out[i], m, 0.0 if laws[i] == ALL_FAILED else beyond[laws[i] >> 1])
    place[BEHIND], place[TAKEN] = behind, taken
    return len(laws)


@kernel
def fill_tails(rows: StatesOfLaws, tails: StatesOfLaws) -> None:
    """For each law, and the greatest numbers failed: the chance of at most so many, and of more."""
    last, skipped = rows.shape[1] - 1, rows.shape[1] - 1 - tails.shape[1]
    for law in range(len(rows)):
        states, below, above = rows[law], _ZERO, _ZERO
        for failed in range(skipped):
            below = _added(below, _at(states, failed))
        for i in range(tails.shape[1]):
            below, above = (
                _added(below, _at(states, skipped + i)),
                _added(above, _at(states, last - i)),
            )
            tails[law, i, 0] = (below[0] + below[1]) * (1.0 / SCALE)
            tails[law, tails.shape[1] - 1 - i, 1] = (above[0] + above[1]) * (1.0 / SCALE)
