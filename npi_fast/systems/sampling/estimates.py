"""`estimate`: its arguments, the choice of a method, and its result."""

import numbers
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from npi_fast.arrays.memory import within_memory
from npi_fast.arrays.outputs import allocate
from npi_fast.core.arguments import as_count, show
from npi_fast.core.progress import Advance, tracking
from npi_fast.errors import ArgumentTypeError, TooLargeError, warn
from npi_fast.systems.base import System, check_system
from npi_fast.systems.bdd.formulas import LOWERS
from npi_fast.systems.components import SystemOfComponents
from npi_fast.systems.inputs import Tests
from npi_fast.systems.networks import Network
from npi_fast.systems.sampling.distributions import Case, Measured
from npi_fast.systems.sampling.importance_sampling import failure_by_probabilities
from npi_fast.systems.sampling.splitting import (
    Structure,
    failure_by_splitting,
    graph_structure,
    tree_structure,
)
from npi_fast.systems.trees import FaultTree
from npi_fast.systems.type_data import AreKnown

FEWEST_SAMPLES = 100
MOST_SAMPLED_NODES = 500_000  # of a diagram: past this, one sample takes about a millisecond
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


def _as_samples(samples: Any) -> int:
    if (count := as_count("samples", samples)) < FEWEST_SAMPLES:
        raise ValueError(
            f"samples must be at least {FEWEST_SAMPLES} for a standard error, but samples = {count}"
        )
    return count


def _as_generator(seed: Any) -> np.random.Generator:
    rule = "seed must be a whole number from 0, a NumPy Generator or None"
    if isinstance(seed, bool) or not isinstance(
        seed, numbers.Integral | np.random.Generator | np.random.SeedSequence | None
    ):
        raise ArgumentTypeError(f"{rule}, not {show(seed)}")
    if isinstance(seed, numbers.Integral) and int(seed) < 0:
        raise ValueError(f"{rule}, not {show(seed)}")
    return np.random.default_rng(int(seed) if isinstance(seed, numbers.Integral) else seed)


def _check_monotone(system: System, known: AreKnown) -> None:
    try:
        system._check_tested(known)
    except TooLargeError as error:
        if not isinstance(system, FaultTree):
            raise
        ways = zip(system._engine.formula.directions(), system._kinds, system.events, strict=True)
        kind, event = next((kind, x) for way, kind, x in ways if way & LOWERS and not known[kind])
        raise TooLargeError(
            f"the type {show(system._types[kind])} has test data, and its event {show(event)} is "
            f'under a "not" or an "xor". The tree cannot be shown to be monotone in it: {error}. '
            "Give the type a Known probability"
        ) from None


class _Sampler:
    """Chooses between the two methods, and prepares each at most once."""

    def __init__(self, system: System, known: AreKnown) -> None:
        self._system, self._known = system, known

    @cached_property
    def _nodes(self) -> float:
        """The work of one evaluation with known probabilities, which is infinite past the limits."""
        system, all_known = self._system, (True,) * len(self._known)
        if not isinstance(system, SystemOfComponents):
            return 0
        try:
            signature = system._cheaper_signature(all_known, 1)
            return signature.table.size if signature else system._program(all_known).work
        except TooLargeError:
            return np.inf

    @cached_property
    def _structure(self) -> Structure:
        if isinstance(self._system, Network):
            return graph_structure(self._system._graph)
        assert isinstance(self._system, FaultTree)
        return tree_structure(self._system._engine.formula)

    def _splits(self, case: Case, kinds: list[int]) -> bool:
        if self._nodes == np.inf:
            return True
        if (self._nodes <= MOST_SAMPLED_NODES and case.has_rules) or not case.is_shared.any():
            return False
        # Splitting takes no shared type under a "not". Only a diagram shows one to be monotone.
        return not np.any(self._structure.ways[case.is_shared[kinds]] & LOWERS)

    def failure(
        self, case: Case, samples: int, random: np.random.Generator, advance: Advance
    ) -> Measured:
        system = self._system
        if isinstance(system, SystemOfComponents) and self._splits(case, system._kinds):
            kinds = system._kinds
            return failure_by_splitting(self._structure, kinds, case, samples, random, advance)
        if not case.has_rules:  # only the system's own method is left
            with suppress(TooLargeError):
                _, (fails,) = system._chances(case.laws)
                advance(samples)
                return Measured(float(fails))
        return failure_by_probabilities(system, case, samples, random, advance)


def _in_order(lower: Measured, upper: Measured) -> tuple[Measured, Measured]:
    """Where chance has crossed the two, they meet, nearer to the one with the smaller error."""
    if lower.value <= upper.value:
        return lower, upper
    share = upper.error / (lower.error + upper.error) if upper.error else 0.0
    value = upper.value + share * (lower.value - upper.value)
    return Measured(value, lower.error), Measured(value, upper.error)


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
    totals = np.array(system._type_sizes(), float)
    samples, random = _as_samples(samples), _as_generator(seed)
    data, of_times = system._cases(tests, t)
    found = allocate((4, *data.shape), np.float64, "split the sweep")
    if isinstance(system, FaultTree):
        system = system._with_constants(data.constants())
    _check_monotone(system, data.known)
    sampler, entropy = _Sampler(system, data.known), random.integers(2**63, size=4).tolist()
    sides = (False,) if all(data.known) else (True, False)  # the upper works more, and fails less
    work = found.size // 4 * len(sides) * samples
    with tracking(None, "Sampling", work) as advance, np.errstate(under="ignore"):
        for index in np.ndindex(data.shape):
            laws = data.laws(sides, tuple(slice(i, i + 1) for i in index))
            results = [
                # Every case has the same streams, so it gets what it would get alone.
                sampler.failure(
                    Case(laws, row, totals),
                    samples,
                    np.random.default_rng([side, *entropy]),
                    advance,
                )
                for row, side in enumerate(map(int, sides))
            ]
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
