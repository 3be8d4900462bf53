"""Exact confidence limits (Buehler 1957), with outcomes ordered by their support limits."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from npi_fast.confidence.ordering import Staircase
from npi_fast.confidence.support import System, normal_quantile
from npi_fast.confidence.trials import (
    as_risk,
    as_trials,
    checked_systems,
    failure_probability,
    is_parallel,
)
from npi_fast.voting.checked import Floats
from npi_fast.voting.comparisons import real_tails
from npi_fast.voting.outputs import allocate
from npi_kernels.beta_binomial import BINOMIAL_SCALE


def _clopper_pearson(count: float, trials: float, greatest: bool, risk: float) -> float:
    """The limit of the hazard -log(1 - p), where each trial adds to `count` with chance p."""
    from scipy import optimize

    def margin(log_hazard: float) -> float:
        hazard = math.exp(log_hazard)
        p, q = -math.expm1(-hazard) * BINOMIAL_SCALE, math.exp(-hazard) * BINOMIAL_SCALE
        tail = real_tails(p, 0, q, 0, trials, count + greatest, failure=greatest, log=True)
        return float(tail[0]) - math.log(risk)

    return math.exp(optimize.brentq(margin, -100, 5, xtol=1e-15, maxiter=500))


def _searched(staircase: Staircase, risk: float) -> float:
    from npi_fast.confidence.extremes import Search

    failed, worked = staircase.failures + 0.5, staircase.trials - staircase.failures + 0.5
    typical = np.log1p(worked / failed if staircase.parallel else failed / worked)
    search = Search(staircase.build(), risk, typical, staircase.upper != staircase.parallel)
    return search.run(finest=min(16 * (int(staircase.caps[-1]) + 4), 4096))


def _plan(
    failures: Floats, trials: Floats, parallel: bool, upper: bool, risk: float
) -> Callable[[], float]:
    """How to find the hazard of one limit. A job that is too large is refused here."""
    counts = trials - failures if parallel else failures
    greatest = upper != parallel
    if greatest and (counts == trials).any():
        return lambda: math.inf
    if not counts.any():
        return lambda: -math.log(risk) / trials.min() if greatest else 0.0
    if trials.size == 1:
        return partial(_clopper_pearson, counts[0], trials[0], greatest, risk)
    staircase = Staircase(failures, trials, parallel, upper, normal_quantile(risk))
    return partial(_searched, staircase, risk)


def buehler_hazards(
    failures: Any, trials: Any, parallel: bool, risk: float, sides: tuple[bool, ...]
) -> Floats:
    """The hazards of the upper (True) or lower limits, along a first axis."""
    arrays, shape = as_trials(failures, trials)
    result = allocate((len(sides), *shape), np.float64, "split the batch")
    systems = np.hstack(checked_systems(arrays, tuple(slice(0, length) for length in shape)))
    distinct: dict[bytes, int] = {}
    places = [distinct.setdefault(row.tobytes(), len(distinct)) for row in systems]
    rows = [np.frombuffer(key).reshape(2, -1) for key in distinct]
    plans = [[_plan(y, n, parallel, upper, risk) for y, n in rows] for upper in sides]
    for i, side in enumerate(plans):
        result[i] = np.array([plan() for plan in side])[places].reshape(shape)
    return result


def _limit(failures: Any, trials: Any, system: Any, confidence: Any, upper: bool) -> Any:
    parallel = is_parallel(system)
    hazards = buehler_hazards(failures, trials, parallel, as_risk(confidence), (upper,))
    limits = failure_probability(hazards[0], parallel)
    return limits if limits.ndim else float(limits)


def buehler_upper(
    failures: ArrayLike, trials: ArrayLike, *, system: System = "series", confidence: float = 0.95
) -> Any:
    """The exact upper confidence limit on the failure probability of a series or parallel system.

    It covers the true value with at least the stated confidence, whatever the components'
    probabilities, and is the least such limit that ranks outcomes as the upper support limit does.

    Parameters
    ----------
    failures, trials, system, confidence
        As for `support_limits`.

    Returns
    -------
    float or ndarray
        A float for one system.

    Raises
    ------
    TooLargeError
        Past 12 components, or if the sum over outcomes has more than 50,000 terms or reaches past
        10,000 failures of one component. Two components of 10,000 trials, three of 200 and four of
        35 always fit, and far more trials do if few of them failed.

    Examples
    --------
    >>> round(npi.buehler_upper([1, 2], [10, 15], confidence=0.9), 6)
    0.410077
    """
    return _limit(failures, trials, system, confidence, upper=True)


def buehler_lower(
    failures: ArrayLike, trials: ArrayLike, *, system: System = "series", confidence: float = 0.95
) -> Any:
    """The exact lower confidence limit, with outcomes ranked by the lower support limit.

    The arguments and the sizes that it takes are those of `buehler_upper`.

    Examples
    --------
    One component gives the Clopper-Pearson limit:

    >>> round(npi.buehler_lower([3], [10]), 6)
    0.087264
    """
    return _limit(failures, trials, system, confidence, upper=False)
