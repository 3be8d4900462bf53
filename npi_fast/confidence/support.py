"""Limits from the profile likelihood (Lloyd 2005).

Checking test results for the components of systems, and laying them out for the kernels.

The kernels know only series systems and their hazard, -log(1 - θ). A parallel system is the series
system with failures and successes exchanged, and its hazard is -log θ.
"""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from npi_fast.arrays import overloads
from npi_fast.arrays.batches import (
    Box,
    as_numbers,
    block_of,
    boxes,
    common_shape,
    flat_block,
    index_in,
)
from npi_fast.arrays.checked import Floats, as_shares, broadcast_counts, checked_columns
from npi_fast.arrays.kinds import check_same_labels
from npi_fast.arrays.memory import within_memory
from npi_fast.arrays.outputs import allocate
from npi_fast.arrays.overloads import System, typed_as
from npi_fast.arrays.threads import check_threads, run_tasks
from npi_fast.core.arguments import LARGEST_COUNT, as_risk, fault, is_parallel
from npi_fast.core.results import SupportLimits
from npi_fast.errors import for_caller, warn
from npi_kernels.arithmetic.lanes import WIDTH
from npi_kernels.confidence.likelihood import effective_counts, profile_deviances, support_hazards

Trials = Mapping[str, NDArray[Any]]

_ACROSS_FROM = 4 * WIDTH  # components that fill the lanes better than systems would


def as_trials(failures: Any, trials: Any) -> tuple[Trials, tuple[int, ...]]:
    """Broadcast arrays, with components along the last axis, and the shape of the other axes."""
    given = {"failures": failures, "trials": trials}
    check_same_labels(given)
    arrays, shape = broadcast_counts(
        {name: np.atleast_1d(as_numbers(name, value)) for name, value in given.items()}
    )
    if not shape[-1]:
        raise ValueError("a system needs at least one component, but the last axis is empty")
    return arrays, shape[:-1]


def checked_systems(arrays: Trials, box: Box) -> tuple[Floats, Floats]:
    """The failures and the trials of a box of systems, one system to a row."""
    components = arrays["trials"].shape[-1]
    box = (*box, slice(0, components))
    failures, trials = checked_columns(arrays, box)
    if (bad := (failures > trials) | (trials == 0)).any():
        i = int(bad.argmax())
        rule = "failures must not exceed trials" if trials[i] else "trials must be at least 1"
        found = f"failures = {failures[i]:.0f} and trials = {trials[i]:.0f}"
        raise fault(f"{rule}, but {found}", index_in(box, i))
    return failures.reshape(-1, components), trials.reshape(-1, components)


class Tiles:
    """Systems in the layout of npi_kernels.confidence.likelihood."""

    def __init__(self, failures: Floats, trials: Floats, parallel: bool) -> None:
        self.systems, components = failures.shape
        self.across = components >= _ACROSS_FROM
        self.rows = -(-components // WIDTH) if self.across else components
        self.lanes = WIDTH * (self.systems if self.across else -(-self.systems // WIDTH))
        y, x = (trials - failures, failures) if parallel else (failures, trials - failures)
        # A component that never failed in the most trials there can be changes nothing.
        self.arguments = self._tiled(y, 0), self._tiled(x, LARGEST_COUNT), self.rows, self.across

    def _tiled(self, counts: Floats, padding: float) -> Floats:
        shape = (self.systems, self.rows * WIDTH) if self.across else (self.lanes, self.rows)
        padded = np.full(shape, padding, np.float64)
        padded[: self.systems, : counts.shape[1]] = counts
        return padded.ravel() if self.across else padded.reshape(-1, WIDTH, self.rows).mT.ravel()

    def to_lanes(self, values: Floats) -> Floats:
        return np.repeat(values, WIDTH) if self.across else np.resize(values, self.lanes)

    def from_lanes(self, lanes: Floats) -> Floats:
        return lanes[::WIDTH] if self.across else lanes[: self.systems]


def failure_probability(hazard: Any, parallel: bool) -> Any:
    with np.errstate(under="ignore"):
        return np.exp(-hazard) if parallel else -np.expm1(-hazard)


_COUNTS_A_BLOCK = 2**14  # a few milliseconds of work, in arrays that stay in the cache
# The least effective count that needs no warning: unwarned 95% limits miss about 7% of the time at
# worst. It allows for rounding.
_FEW = 10 * (1 - 1e-12)


def normal_quantile(risk: float) -> float:
    return -NormalDist().inv_cdf(risk)


def hazards_at(tiles: Tiles, z: float) -> Floats:
    """The upper support limit of the hazard for z > 0, the lower for z < 0, the estimate for 0."""
    lanes = np.empty(tiles.lanes)
    support_hazards(*tiles.arguments, z, lanes)
    return tiles.from_lanes(lanes)


def likelihoods_at(tiles: Tiles, hazards: Floats) -> Floats:
    """The profile likelihood of each system at its hazard."""
    lanes = np.empty(tiles.lanes)
    profile_deviances(*tiles.arguments, tiles.to_lanes(hazards), lanes)
    with np.errstate(under="ignore"):
        return np.exp(-tiles.from_lanes(lanes))


def _count_few(tiles: Tiles) -> int:
    lanes = np.empty(tiles.lanes)
    effective_counts(*tiles.arguments, lanes)
    return int(np.count_nonzero(tiles.from_lanes(lanes) < _FEW))


def has_few(failures: Any, trials: Any, parallel: bool) -> bool:
    """Whether any of these checked systems, one to a row, deserves `warn_of_few`."""
    return _count_few(Tiles(failures, trials, parallel)) > 0


def warn_of_few(which: str, exact_command: str = "--buehler") -> None:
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
    """The hazards of the lower limit, the estimate and the upper limit, along a first axis."""
    arrays, shape = as_trials(failures, trials)
    result = allocate((3, *shape), np.float64, "split the batch")
    z = normal_quantile(risk) * (-1 if parallel else 1)
    few_by_box: list[int] = []

    def fill(box: Box) -> None:
        tiles = Tiles(*checked_systems(arrays, box), parallel)
        for row, quantile in enumerate((-z, 0.0, z)):
            block_of(result[row, ...], box).reshape(-1)[:] = hazards_at(tiles, quantile)
        if warns:
            few_by_box.append(_count_few(tiles))

    run_tasks(fill, boxes(shape, max(_COUNTS_A_BLOCK // arrays["trials"].shape[-1], 1)), threads)
    if few := sum(few_by_box):
        systems = math.prod(shape)
        warn_of_few(f" ({few:,} of these {systems:,} systems)" if systems > 1 else "")
    return result


def as_limits(hazards: Floats, parallel: bool) -> Floats:
    """What `limit_hazards` gives as probabilities of failing, in place."""
    for box in boxes(hazards.shape, 2**16):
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
    system: System = "series",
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
    limits = as_limits(hazards, parallel)
    return SupportLimits(*(limits.tolist() if limits.ndim == 1 else limits))


@typed_as(overloads.ProfileLikelihood)
@within_memory
def profile_likelihood(
    theta: ArrayLike,
    failures: ArrayLike,
    trials: ArrayLike,
    *,
    system: System = "series",
    threads: int | None = None,
) -> Any:
    """The greatest likelihood with the system's failure probability at theta, over that of any.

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
    parallel, thetas = is_parallel(system), as_shares("theta", theta)
    check_threads(threads)
    arrays, shape = as_trials(failures, trials)
    components = arrays["trials"].shape[-1]
    shape = common_shape({"theta": thetas, "the batch of systems": arrays["trials"][..., 0]})
    arrays = {name: np.broadcast_to(x, (*shape, components)) for name, x in arrays.items()}
    thetas = np.broadcast_to(thetas, shape)
    result = allocate(shape, np.float64, "split the batch")

    def fill(box: Box) -> None:
        tiles, values = Tiles(*checked_systems(arrays, box), parallel), flat_block(thetas, box)
        with np.errstate(divide="ignore", under="ignore"):
            hazards = -np.log(values) if parallel else -np.log1p(-values)
        block_of(result, box).reshape(-1)[:] = likelihoods_at(tiles, hazards)

    run_tasks(fill, boxes(shape, max(_COUNTS_A_BLOCK // components, 1)), threads)
    return result if shape else float(result)
