"""Support limits: approximate confidence limits from the profile likelihood (Lloyd 2005).

The kernels know only series systems and their hazard, -log(1 - θ). A parallel system is the series
system with failures and successes exchanged, and its hazard is -log θ.
"""

import math
from collections.abc import Callable, Iterator
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from npi_fast.arrays import batches, overloads
from npi_fast.arrays.batches import Box
from npi_fast.arrays.checked import Floats, as_unit_interval, broadcast_counts, checked_columns
from npi_fast.arrays.kinds import check_same_labels
from npi_fast.arrays.memory import within_memory
from npi_fast.arrays.outputs import allocate
from npi_fast.arrays.overloads import Topology, typed_as
from npi_fast.arrays.threads import check_threads, run_tasks
from npi_fast.core.arguments import LARGEST_COUNT, as_risk, element_error, is_parallel
from npi_fast.core.results import SupportLimits
from npi_fast.errors import for_caller, warn
from npi_kernels.arithmetic.lanes import WIDTH
from npi_kernels.confidence import likelihood

Batch = batches.Arrays  # "failures" and "trials", with components along the last axis

_ACROSS_FROM = 4 * WIDTH  # components that fill the lanes better than systems would
_COUNTS_A_BLOCK = 2**14  # a few milliseconds of work, in arrays that stay in the cache
# The least effective count that needs no warning: unwarned 95% limits miss about 7% of the time at
# worst. It allows for rounding.
_FEW = 10 * (1 - 1e-12)


def as_batch(failures: Any, trials: Any) -> tuple[Batch, tuple[int, ...]]:
    """Test results of systems, broadcast together, and their shape without the components' axis."""
    given = {"failures": failures, "trials": trials}
    check_same_labels(given)
    arrays = {name: np.atleast_1d(batches.as_numbers(name, value)) for name, value in given.items()}
    batch, shape = broadcast_counts(arrays)
    if not shape[-1]:
        raise ValueError("a system needs at least one component, but the last axis is empty")
    return batch, shape[:-1]


def checked_systems(batch: Batch, box: Box = ()) -> tuple[Floats, Floats]:
    """Checked (failures, trials), with a row for each system in the slices `box` of a batch."""
    shape = batch["trials"].shape
    box = (*box, *(slice(0, length) for length in shape[len(box) :]))
    failures, trials = checked_columns(batch, box)
    if (bad := (failures > trials) | (trials == 0)).any():
        i = int(bad.argmax())
        demand = "failures must not exceed trials" if trials[i] else "trials must be at least 1"
        found = f"failures = {failures[i]:.0f} and trials = {trials[i]:.0f}"
        raise element_error(f"{demand}, but {found}", batches.index_in(box, i))
    return failures.reshape(-1, shape[-1]), trials.reshape(-1, shape[-1])


def _boxes(batch: Batch) -> Iterator[Box]:
    """Tuples of slices that cut a batch of systems into tasks for threads."""
    *shape, components = batch["trials"].shape
    return batches.boxes(shape, max(_COUNTS_A_BLOCK // components, 1))


class ProfileLikelihoods:
    """The profile likelihoods of a batch of systems, from checked counts with a system to a row."""

    def __init__(self, failures: Floats, trials: Floats, parallel: bool) -> None:
        self._systems, components = failures.shape
        self._across = components >= _ACROSS_FROM
        self._rows = -(-components // WIDTH) if self._across else components
        self._lanes = WIDTH * (self._systems if self._across else -(-self._systems // WIDTH))
        y, x = (trials - failures, failures) if parallel else (failures, trials - failures)
        # A component that never failed in the most trials there can be changes nothing.
        self._tiles = self._tile(y, padding=0), self._tile(x, padding=LARGEST_COUNT)

    def _tile(self, counts: Floats, padding: float) -> Floats:
        rows, across = self._rows, self._across
        shape = (self._systems, rows * WIDTH) if across else (self._lanes, rows)
        padded = np.full(shape, padding, np.float64)
        padded[: self._systems, : counts.shape[1]] = counts
        return padded.ravel() if across else padded.reshape(-1, WIDTH, rows).mT.ravel()

    def _run(self, kernel: Callable[..., None], *arguments: Any) -> Floats:
        lanes = np.empty(self._lanes)
        kernel(*self._tiles, self._rows, self._across, *arguments, lanes)
        return lanes[::WIDTH] if self._across else lanes[: self._systems]

    def limits(self, z: float) -> Floats:
        """Each system's limit at normal quantile z on -log P(works) (parallel: -log P(fails))."""
        return self._run(likelihood.support_hazards, z)

    def at(self, hazards: Floats) -> Floats:
        """Each system's profile likelihood at a given -log P(works) (parallel: -log P(fails))."""
        lanes = np.repeat(hazards, WIDTH) if self._across else np.resize(hazards, self._lanes)
        with np.errstate(under="ignore"):
            return np.exp(-self._run(likelihood.profile_deviances, lanes))

    def count_doubtful(self) -> int:
        """How many systems have too few failures or successes to trust likelihood-ratio limits."""
        return int(np.count_nonzero(self._run(likelihood.effective_counts) < _FEW))


def failure_probability(hazard: Any, parallel: bool) -> Any:
    """A system's failure probability θ from its hazard: -log θ in parallel, else -log(1 - θ)."""
    with np.errstate(under="ignore"):
        return np.exp(-hazard) if parallel else -np.expm1(-hazard)


def normal_quantile(risk: float) -> float:
    """The z that a standard normal variable exceeds with the probability `risk`."""
    return -NormalDist().inv_cdf(risk)


def has_few_failures(failures: Any, trials: Any, parallel: bool) -> bool:
    """Whether any system (row) has too few failures or successes for likelihood-ratio limits."""
    return ProfileLikelihoods(failures, trials, parallel).count_doubtful() > 0


def warn_of_few_failures(which: str, exact_command: str = "--buehler") -> None:
    """Warn that likelihood-ratio limits may be too hopeful; the text `which` names the systems."""
    exact = for_caller(f"{exact_command} is", "buehler_upper and buehler_lower are")
    warn(
        f"with few failures or few successes{which}, support limits can be too hopeful: "
        f"they may miss the true value far more often than the confidence allows. {exact} exact"
    )


def limit_hazards(
    failures: Any,
    trials: Any,
    parallel: bool,
    risk: float,
    threads: int | None = None,
    warns: bool = False,
) -> Floats:
    """The lower likelihood-ratio limit, estimate and upper limit of θ = P(system fails).

    They form 3 rows, and each is given as -log(1 - θ), or as -log θ if `parallel`.
    """
    batch, shape = as_batch(failures, trials)
    result = allocate((3, *shape), np.float64, "split the batch")
    z = normal_quantile(risk) * (-1 if parallel else 1)
    doubtful: list[int] = []

    def fill(box: Box) -> None:
        profiles = ProfileLikelihoods(*checked_systems(batch, box), parallel)
        for row, quantile in enumerate((-z, 0.0, z)):
            batches.flat_block(result[row, ...], box)[:] = profiles.limits(quantile)
        if warns:
            doubtful.append(profiles.count_doubtful())

    run_tasks(fill, _boxes(batch), threads)
    if few := sum(doubtful):
        systems = math.prod(shape)
        warn_of_few_failures(f" ({few:,} of these {systems:,} systems)" if systems > 1 else "")
    return result


def limits_from_hazards(hazards: Floats, parallel: bool) -> Floats:
    """Turn limits and estimate of θ = P(fails) from -log(1 - θ) (parallel: -log θ) back to θ."""
    for box in batches.boxes(hazards.shape, 2**16):
        hazards[box] = failure_probability(hazards[box], parallel)
    # At a confidence next to 0.5, rounding could put a limit on the wrong side.
    np.minimum(hazards[:1], hazards[1], out=hazards[:1])
    np.maximum(hazards[2:], hazards[1], out=hazards[2:])
    return hazards


@typed_as(overloads.Limits)
@within_memory
def support_limits(
    failures: ArrayLike,
    trials: ArrayLike,
    *,
    system: Topology = "series",
    confidence: float = 0.95,
    threads: int | None = None,
) -> SupportLimits[Any]:
    """Approximate confidence limits on the failure probability of a series or parallel system.

    Parameters
    ----------
    failures, trials : array_like
        Whole numbers with 0 ≤ failures ≤ trials and 1 ≤ trials ≤ 1e15. The last axis runs over
        the components, and the others broadcast.
    system : {"series", "parallel"}
        A series system fails if any component does, and a parallel one if all do.
    confidence : float
        Of each limit by itself; at least 0.5 and below 1.
    threads : int, optional
        As for `lower`.

    Returns
    -------
    SupportLimits
        Floats for one system, and otherwise arrays.

    Warns
    -----
    NPIWarning
        Once, if any system has so few failures or successes that a limit can be too hopeful. For
        one component that is when failures · successes / trials is under 10.

    Examples
    --------
    >>> [round(value, 4) for value in npi.support_limits([12, 20], [400, 500])]
    [0.0511, 0.0688, 0.0899]
    """
    parallel = is_parallel(system)
    check_threads(threads)
    hazards = limit_hazards(failures, trials, parallel, as_risk(confidence), threads, warns=True)
    limits = limits_from_hazards(hazards, parallel)
    return SupportLimits(*(limits.tolist() if limits.ndim == 1 else limits))


@typed_as(overloads.ProfileLikelihood)
@within_memory
def profile_likelihood(
    theta: ArrayLike,
    failures: ArrayLike,
    trials: ArrayLike,
    *,
    system: Topology = "series",
    threads: int | None = None,
) -> Any:
    """The greatest likelihood at a system failure probability of theta, relative to the maximum.

    Parameters
    ----------
    theta : array_like
        From 0 to 1. It broadcasts with all but the last axis of `failures` and `trials`.
    failures, trials, system, threads
        As for `support_limits`.

    Returns
    -------
    float or ndarray
        From 0 to 1, which it reaches at the estimate.

    Examples
    --------
    >>> npi.profile_likelihood([0, 0.01, 0.24487], [0, 1], [5, 100]).round(4)
    array([0.    , 1.    , 0.2585])
    """
    parallel, thetas = is_parallel(system), as_unit_interval("theta", theta)
    check_threads(threads)
    batch, _ = as_batch(failures, trials)
    shape = batches.common_shape({"theta": thetas, "the batch of systems": batch["trials"][..., 0]})
    batch = batches.broadcast(batch, (*shape, batch["trials"].shape[-1]))
    thetas, result = np.broadcast_to(thetas, shape), allocate(shape, np.float64, "split the batch")

    def fill(box: Box) -> None:
        profiles = ProfileLikelihoods(*checked_systems(batch, box), parallel)
        values = batches.flat_block(thetas, box)
        with np.errstate(divide="ignore", under="ignore"):
            hazards = -np.log(values) if parallel else -np.log1p(-values)
        batches.flat_block(result, box)[:] = profiles.at(hazards)

    run_tasks(fill, _boxes(batch), threads)
    return result if shape else float(result)
