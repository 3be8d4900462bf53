"""`estimate`: a system's bounds by sampling, and the choice between two methods of sampling."""

import numbers
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from npi_fast.arrays.memory import within_memory
from npi_fast.arrays.outputs import allocate
from npi_fast.core.arguments import as_count, show
from npi_fast.core.progress import tracking
from npi_fast.errors import ArgumentTypeError, TooLargeError, warn
from npi_fast.systems.base import System, check_monotone, check_system, data_at
from npi_fast.systems.bdd.formulas import NEGATIVE
from npi_fast.systems.evaluators import evaluator_for, probabilities
from npi_fast.systems.inputs import Tests
from npi_fast.systems.networks import Network
from npi_fast.systems.sampling import splitting
from npi_fast.systems.sampling.distributions import MeanAndError, SampledCase
from npi_fast.systems.sampling.importance_sampling import failure_by_importance_sampling
from npi_fast.systems.trees import FaultTree, with_constants
from npi_fast.systems.type_data import AreKnown

FEWEST_SAMPLES = 100
MOST_SAMPLED_NODES = 500_000  # of a BDD: past this, one sample takes about a millisecond
_DOUBTFUL_ERROR = 0.2  # relative


class Estimate(NamedTuple):
    """Sampled bounds on the probability that a system fails.

    Attributes
    ----------
    lower_failure, upper_failure : float or ndarray
        Estimates of the two `failure_bounds`.
    lower_failure_error, upper_failure_error : float or ndarray
        Their standard errors. 0 means that nothing needed sampling.
    """

    lower_failure: Any
    upper_failure: Any
    lower_failure_error: Any
    upper_failure_error: Any


def _as_generator(seed: Any) -> np.random.Generator:
    message = f"seed must be a whole number from 0, a NumPy Generator or None, not {show(seed)}"
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool):
        if (seed := int(seed)) < 0:
            raise ValueError(message)
    elif not isinstance(seed, np.random.Generator | np.random.SeedSequence | None):
        raise ArgumentTypeError(message)
    return np.random.default_rng(seed)


def _check_tree(tree: FaultTree, known: AreKnown) -> None:
    """Raise unless the tree can be shown to be monotone in every event that has test data."""
    try:
        check_monotone(tree, known)
    except TooLargeError as error:
        signs = tree._bdd.formula.polarities()
        events = zip(signs, tree._component_types, tree.events, strict=True)
        type_, event = next((t, x) for sign, t, x in events if sign & NEGATIVE and not known[t])
        raise TooLargeError(
            f"the type {show(tree._types[type_])} has test data, and its event {show(event)} is "
            f'under a "not" or an "xor". The tree cannot be shown to be monotone in it: {error}. '
            "Give the type a Known probability"
        ) from None


class _Sampler:
    def __init__(self, system: System) -> None:
        self._system = system

    @cached_property
    def _nodes(self) -> float:
        """The work of evaluating the system once with known probabilities; infinite past the limits."""
        try:
            return evaluator_for(self._system, (True,) * len(self._system._types)).work
        except TooLargeError:
            return np.inf

    @cached_property
    def _model(self) -> splitting.SplittingModel:
        if isinstance(system := self._system, Network):
            return splitting.network_model(system._graph, system._component_types)
        assert isinstance(system, FaultTree)
        return splitting.tree_model(system._bdd.formula, system._component_types)

    def _splits(self, case: SampledCase) -> bool:
        """Whether to use multilevel splitting, which needs no BDD, and not importance sampling."""
        if self._nodes == np.inf:
            return True
        is_cheap = self._nodes <= MOST_SAMPLED_NODES and case.has_quadratures
        if is_cheap or not case.is_dependent.any():
            return False
        # Splitting takes no dependent type under a "not". Only a BDD shows one to be monotone.
        return not np.any(self._model.polarities[case.is_dependent[self._model.types]] & NEGATIVE)

    def failure(self, case: SampledCase) -> MeanAndError:
        if self._system._bdd and self._splits(case):
            return splitting.failure_by_splitting(self._model, case)
        if not case.has_quadratures:  # only the system's own evaluator is left
            with suppress(TooLargeError):
                return case.without_sampling(probabilities(self._system, case.batch)[1][0])
        return failure_by_importance_sampling(self._system, case)


def _in_order(lower: MeanAndError, upper: MeanAndError) -> tuple[MeanAndError, MeanAndError]:
    """Estimates with lower ≤ upper: two that crossed by chance meet nearer the more precise."""
    if lower.value <= upper.value:
        return lower, upper
    share = upper.error / (lower.error + upper.error) if upper.error else 0.0
    value = upper.value + share * (lower.value - upper.value)
    return MeanAndError(value, lower.error), MeanAndError(value, upper.error)


@within_memory
def estimate(
    system: System,
    tests: Tests,
    *,
    samples: int = 65536,
    seed: int | np.random.Generator | None = None,
    t: Any = None,
) -> Estimate:
    """Estimate a system's `failure_bounds` by sampling, where it is too large for those.

    Rare failures are sampled as well as common ones. Four times the samples halve the errors.

    Parameters
    ----------
    system : FaultTree, Network, VotingSeries or SurvivalSignature
    tests : mapping or DataFrame
        As for the system's `bounds`. Arrays broadcast, and each case is sampled in turn.
    samples : int
        For each bound of each case; at least 100.
    seed : int or numpy.random.Generator, optional
        The same number gives the same result. A generator is advanced.
    t : float or array_like, optional
        As for the system's `bounds`.

    Returns
    -------
    Estimate
        Four numbers, or four arrays of the shape that the test data broadcast to.

    Warns
    -----
    NPIWarning
        If too few failures were seen for the errors to be trusted.

    Examples
    --------
    >>> pumps = [f"p{i}" for i in range(8)]
    >>> tree = npi.FaultTree({"top": ("and", pumps)}, types={"pump": pumps})
    >>> found = npi.estimate(tree, {"pump": (100, 99)}, seed=1)
    >>> print(f"{found.upper_failure:.1e} {tree.failure_bounds({'pump': (100, 99)}).upper:.1e}")
    2.6e-11 2.6e-11
    >>> found.upper_failure_error < 0.01 * found.upper_failure
    True
    """
    check_system(system)
    sizes = np.array(system._sizes, float)
    if (samples := as_count("samples", samples)) < FEWEST_SAMPLES:
        demand = f"samples must be at least {FEWEST_SAMPLES} for a standard error"
        raise ValueError(f"{demand}, but samples = {samples}")
    random = _as_generator(seed)
    data, of_times = data_at(system, tests, t)
    found = allocate((4, *data.shape), np.float64, "split the sweep")
    if isinstance(system, FaultTree):
        system = with_constants(system, data.constants())
        _check_tree(system, data.known)
    sampler, entropy = _Sampler(system), random.integers(2**63, size=4).tolist()
    sides = (False,) if all(data.known) else (True, False)  # the upper works more, and fails less
    work = found.size // 4 * len(sides) * samples
    with tracking(None, "Sampling", work) as advance, np.errstate(under="ignore"):
        for index in np.ndindex(data.shape):
            batch = data.batch(sides, tuple(slice(i, i + 1) for i in index))
            # Every case has the same seeds, so it gets what it would get alone.
            seeds = enumerate([int(side), *entropy] for side in sides)
            cases = (SampledCase(batch, i, sizes, samples, x, advance) for i, x in seeds)
            results = [*map(sampler.failure, cases)]
            lower, upper = _in_order(results[0], results[-1])
            found[(slice(None), *index)] = lower.value, upper.value, lower.error, upper.error
        is_doubtful = np.any((found[:2] > 0) & (found[2:] > _DOUBTFUL_ERROR * found[:2]))
    if is_doubtful:
        warn(
            f"a standard error is over {_DOUBTFUL_ERROR:.0%} of its estimate, and is then uncertain "
            "itself; take more samples"
        )
    found = found if of_times is None else found.take(of_times, axis=1)
    return Estimate(*(found if data.shape else found.tolist()))
