"""Exact confidence limits (Buehler 1957), ranking outcomes by their likelihood-ratio limits."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from npi_fast.arrays import overloads
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.memory import within_memory
from npi_fast.arrays.outputs import allocate
from npi_fast.arrays.overloads import Topology, typed_as
from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.confidence import support
from npi_fast.confidence.maximisation import TURNS, HazardLimit, search_limit
from npi_fast.confidence.regions import RegionDiagram, RejectionRegion, describe_results
from npi_fast.core.arguments import as_risk, is_parallel
from npi_fast.core.progress import Advance, Progress, tracking
from npi_fast.errors import warn
from npi_fast.voting.comparisons import real_tails
from npi_kernels.distributions.beta_binomial import BINOMIAL_SCALE

Solver = Callable[[Callable[[], None]], HazardLimit]  # calls its argument after each turn of work
Sides = tuple[bool, ...]  # which limits are wanted: False for the lower, True for the upper


def _clopper_pearson(count: float, trials: float, greatest: bool, risk: float) -> float:
    """The upper (`greatest`) or lower limit on -log(1 - p), for a binomial count with chance p."""
    from scipy import optimize

    def margin(log_hazard: float) -> float:
        hazard = math.exp(log_hazard)
        p, q = -math.expm1(-hazard) * BINOMIAL_SCALE, math.exp(-hazard) * BINOMIAL_SCALE
        tail = real_tails(p, 0, q, 0, trials, count + greatest, failure=greatest, log=True)
        return float(tail[0]) - math.log(risk)

    return math.exp(optimize.brentq(margin, -100, 5, xtol=1e-15, maxiter=500))


def plan_limit(
    failures: Floats, trials: Floats, parallel: bool, upper: bool, risk: float
) -> Solver:
    """A function that finds one system's Buehler limit. Too large a job is refused at once."""
    counts = trials - failures if parallel else failures
    greatest = upper != parallel  # whether the limit is an upper one on the hazard
    if greatest and (counts == trials).any():
        return lambda _: HazardLimit(math.inf)
    if not counts.any():
        return lambda _: HazardLimit(-math.log(risk) / trials.min() if greatest else 0.0)
    if trials.size == 1:
        return lambda _: HazardLimit(_clopper_pearson(counts[0], trials[0], greatest, risk))
    region = RejectionRegion(failures, trials, parallel, upper, risk)
    return lambda after_turn: search_limit(RegionDiagram(region), after_turn)


def _solve(solver: Solver, advance: Advance) -> HazardLimit:
    """Find one confidence limit, advancing the progress bar by the same total however quick."""
    turns = 0

    def after_turn() -> None:
        nonlocal turns
        turns += 1
        stop_if_cancelled()
        advance(1)

    stop_if_cancelled()
    found = solver(after_turn)
    advance(TURNS - turns)
    return found


def _unproven_text(results: Floats, found: HazardLimit, parallel: bool, upper: bool) -> str:
    """The warning for a limit whose proof was given up. `results` are the failures and trials."""
    side, direction = ("upper", "low") if upper else ("lower", "high")
    text = (
        f"the {side} Buehler limit for {describe_results(*results)} is the most extreme that a "
        f"wide search found, but could not be proven to a millionth and may be too {direction}"
    )
    if found.safe is None:
        return text
    safe = float(support.failure_probability(found.safe, parallel))
    return f"{text}; {safe!r} is proven to be safe"


def buehler_hazards(
    failures: Any, trials: Any, parallel: bool, risk: float, sides: Sides, progress: Progress = None
) -> Floats:
    """Buehler limits on -log P(works) (in parallel, -log P(fails)); a row for each of `sides`."""
    batch, shape = support.as_batch(failures, trials)
    result = allocate((len(sides), *shape), np.float64, "split the batch")
    systems = np.hstack(support.checked_systems(batch))
    distinct: dict[bytes, int] = {}
    inverse = [distinct.setdefault(row.tobytes(), len(distinct)) for row in systems]
    rows = [np.frombuffer(key).reshape(2, -1) for key in distinct]
    solvers = [[plan_limit(y, n, parallel, upper, risk) for y, n in rows] for upper in sides]
    with tracking(progress, "Buehler limits", TURNS * len(sides) * len(rows)) as advance:
        limits = [[_solve(solver, advance) for solver in side] for side in solvers]
    for i, (upper, side) in enumerate(zip(sides, limits, strict=True)):
        result[i] = np.array([found.total for found in side])[inverse].reshape(shape)
        if unproven := [j for j, found in enumerate(side) if not found.proven]:
            others = f" ({len(unproven) - 1:,} more of the batch are unproven too)"
            first = _unproven_text(rows[unproven[0]], side[unproven[0]], parallel, upper)
            warn(first + others if unproven[1:] else first)
    return result


def hazards_by_method(
    failures: Any, trials: Any, parallel: bool, risk: float, buehler: bool
) -> Floats:
    """The lower confidence limit, estimate and upper limit of θ = P(system fails), as 3 rows.

    Each is given as -log(1 - θ), or as -log θ if `parallel`. The limits are Buehler's exact ones if
    `buehler`, and else approximate, from the profile likelihood.
    """
    hazards = support.limit_hazards(failures, trials, parallel, risk, warns=not buehler)
    if buehler:
        hazards[::2] = buehler_hazards(failures, trials, parallel, risk, (False, True))
    return hazards


def _limit(
    failures: Any, trials: Any, system: Any, confidence: Any, progress: Progress, upper: bool
) -> Any:
    parallel = is_parallel(system)
    hazards = buehler_hazards(failures, trials, parallel, as_risk(confidence), (upper,), progress)
    limits = support.failure_probability(hazards[0], parallel)
    return limits if limits.ndim else float(limits)


@typed_as(overloads.BuehlerLimit)
@within_memory
def buehler_upper(
    failures: ArrayLike,
    trials: ArrayLike,
    *,
    system: Topology = "series",
    confidence: float = 0.95,
    progress: Progress = None,
) -> Any:
    """The exact upper confidence limit on the failure probability of a series or parallel system.

    It covers the true value with at least the stated confidence, whatever the components'
    probabilities, and is the least such limit that ranks outcomes as the upper support limit does.
    It is the extreme over those probabilities, and is proven to within 1e-6, relative.

    Parameters
    ----------
    failures, trials, system, confidence
        As for `support_limits`.
    progress : bool or callable, optional
        Whether to draw a bar, or a function of (done, total). By default a long job draws one on a
        terminal.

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

    Warns
    -----
    NPIWarning
        If the proof was given up, after some ten seconds. The result is then the most extreme that
        was found.

    Examples
    --------
    >>> round(npi.buehler_upper([1, 2], [10, 15], confidence=0.9), 6)
    0.410077
    """
    return _limit(failures, trials, system, confidence, progress, upper=True)


@typed_as(overloads.BuehlerLimit)
@within_memory
def buehler_lower(
    failures: ArrayLike,
    trials: ArrayLike,
    *,
    system: Topology = "series",
    confidence: float = 0.95,
    progress: Progress = None,
) -> Any:
    """The exact lower confidence limit, with outcomes ranked by the lower support limit.

    The arguments, the sizes that it takes and the proof are those of `buehler_upper`.

    Examples
    --------
    One component gives the Clopper-Pearson limit:

    >>> round(npi.buehler_lower([3], [10]), 6)
    0.087264
    """
    return _limit(failures, trials, system, confidence, progress, upper=False)
