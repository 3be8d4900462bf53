"""`life`: how long a system's probability of working stays at a target."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from npi_fast.arrays.batches import as_target_array, boxes, common_shape, first_index
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.memory import within_memory
from npi_fast.arrays.outputs import allocate
from npi_fast.arrays.overloads import Life, typed_as
from npi_fast.core.arguments import Index, as_target, show_target
from npi_fast.core.results import Bounds
from npi_fast.errors import TooLargeError, warn
from npi_fast.lifetimes.data import risk_table_of
from npi_fast.systems.base import System, check_system, for_data, timeless_data
from npi_fast.systems.evaluators import BLOCK_VALUES, evaluator_for, probabilities
from npi_fast.systems.inputs import Tests
from npi_fast.systems.type_data import TypeData

_LANES = 4  # cases that take no longer than one, so a lone search tries this many times at once
_DOUBT = 2e-12  # relative: twice the error that floats may have
_SMALLEST = 1e-299  # below this, floats have no digits to compare
_NARROW = 0.1  # relative: two times as close as this look like a precise estimate


class _CrossingSearch:
    """Bisects the observed times for the first at which system reliability is below a target."""

    def __init__(self, system: System, data: TypeData, targets: NDArray[Any]) -> None:
        self._system, self._data = system, data
        self.shape = common_shape({"the test data": np.broadcast_to(0, data.shape), "p": targets})
        self._targets = np.broadcast_to(targets, self.shape)
        self._least = targets.astype(np.float64)
        self._most_risk = np.asarray(1 - targets).astype(np.float64)
        records = (risk_table_of(x) for x in data.timed().values())
        self._times = np.unique(np.concatenate([[0.0], *(x.times for x in records)]))
        self.unsettled: list[Fraction] = []

    def _is_exactly_below(self, data: TypeData, upper: bool, index: Index, p: Fraction) -> bool:
        evaluator = evaluator_for(self._system, data.known)
        never, always = evaluator.certain_outcomes(data.urns(upper, index))
        if never or always or p in (0, 1):
            return p > 0 and not always
        return bool(evaluator.exact(data.urns(upper, index, evaluator.sizes)) < mpq(p))

    def _are_below(self, t: Floats, upper: bool, is_open: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Whether system reliability at each t is below its target, settling near ties exactly."""
        # Only searches that are unfinished, `is_open`, need their ties settled.
        data, chances = self._data.at(t), np.empty((2, *t.shape))
        for box in boxes(t.shape, max(BLOCK_VALUES // len(data.known), 1)):
            block, batch = chances[(slice(None), *box)], data.batch((upper,), box)
            block[...] = np.reshape(probabilities(self._system, batch), block.shape)
        # The smaller of the two chances has the digits.
        by_risk = self._least > 0.5
        needed = np.where(by_risk, self._most_risk, self._least)
        lack = np.where(by_risk, chances[1] - needed, needed - chances[0])
        below = np.asarray(lack > 0)
        for index in map(tuple, np.argwhere(is_open & (abs(lack) <= _DOUBT * needed + _SMALLEST))):
            target = self._targets[index[1:]]
            try:
                below[index] = self._is_exactly_below(data, upper, index, target)
            except TooLargeError:
                self.unsettled.append(target)
        return below

    def first_times(self, upper: bool) -> Floats:
        """When the lower, or `upper`, reliability first falls below each target; inf if never."""
        # The answer's index among the times lies from `first` to `last`; one past them is never.
        first, last = np.zeros(self.shape, np.int64), np.full(self.shape, len(self._times))
        tries = max(_LANES // max(math.prod(self.shape), 1), 1)
        shares = np.arange(1, tries + 1).reshape(-1, *[1] * len(self.shape))
        while (is_open := np.asarray(first < last)).any():
            tried = first + (last - first) * shares // (tries + 1)
            below = self._are_below(self._times.take(tried, mode="clip"), upper, is_open)
            last = np.where(below & is_open, tried, last).min(axis=0)
            first = np.where(~below & is_open, tried + 1, first).max(axis=0)
        return np.asarray(np.append(self._times, np.inf)[last])


@within_memory
def crossing_times(system: System, tests: Tests, p: Any) -> Bounds[Any]:
    """The first times at which a system's lower and upper reliability fall below p."""
    check_system(system)
    data, given = timeless_data(system, tests, p=p), as_target_array(p)
    targets = np.empty(given.shape, object)
    for index, value in np.ndenumerate(given):
        targets[index] = as_target(value, index)
    system = for_data(system, data)
    with np.errstate(under="ignore"):
        search = _CrossingSearch(system, data, targets)
        both = allocate((2, *search.shape), np.float64, "split the sweep")
        both[0], both[1] = search.first_times(False), search.first_times(True)
    if search.unsettled:
        warn(
            f"a curve comes within 1e-12 of p = {show_target(search.unsettled[0])}, and the exact "
            "comparison is past the limit on work, so the life may be one step off"
        )
    return Bounds(*(both if search.shape else both.tolist()))


def narrow_life_warning(times: Bounds[Any]) -> str | None:
    """A warning if the lower and upper life are within 10%, which looks precise; otherwise None."""
    lower, upper = map(np.asarray, times)
    is_narrow = np.asarray((lower > 0) & (upper < np.inf) & (upper / (1 + _NARROW) <= lower))
    if not is_narrow.any():
        return None
    index = first_index(is_narrow)
    return (
        f"a life of {lower[index]:.12g} to {upper[index]:.12g} is where the lower and the upper "
        "curve cross p, and no confidence interval: other units could give quite other times, "
        "however close these two are"
    )


@typed_as(Life)
def life(system: System, tests: Tests, p: Any) -> Bounds[Any]:
    """The times at which the lower, and the upper, probability of working first fall below p.

    Until the first, the data demonstrate p. From the second on, they rule it out. The two are no
    confidence interval, and may be equal even for a handful of units.

    Parameters
    ----------
    system : FaultTree, Network, VotingSeries or SurvivalSignature
    tests : mapping
        As for the system's `bounds`, with `Lifetimes` for some types. Arrays broadcast.
    p : float, str, Decimal, Fraction or array_like
        A float means the decimal that it prints as. A tie is settled exactly, and is not below.

    Returns
    -------
    Bounds
        Each is an observed time, or 0 for a curve that starts below p, or `inf` for one that never
        falls below it.

    Warns
    -----
    NPIWarning
        If the second time is within 10% of the first, which suggests a precision that is not there.
        Also if a curve is within 1e-12 of p, and the system is too large to settle that exactly.

    Examples
    --------
    >>> pumps = npi.Lifetimes([3, 4, 6, 7, 8, 9], censored=[0, 1, 0, 1, 0, 0])
    >>> two_of_three = npi.VotingSeries(k=[2], counts={"pump": [3]})
    >>> npi.life(two_of_three, {"pump": pumps}, 0.75)
    Bounds(lower=4.0, upper=6.0)
    """
    times = crossing_times(system, tests, p)
    if message := narrow_life_warning(times):
        warn(message)
    return times
