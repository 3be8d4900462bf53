"""Multilevel splitting: sampling rare failures of a system whose BDD is too large.

Each level raises the probability of every harmful component outcome (usually failure) to a power p.
At 0 all of them occur, and at 1 their probabilities are the true ones. On the way outcomes only
cease, so each level's system failures are among those of the level before, and P(failure) is the
product of the fractions that persist. After each level, those are copied and varied by Gibbs moves.
A pilot chooses the powers, so that each of the independent replicates is unbiased. Powers keep the
order of the cut sets' probabilities, as factors would not.

A two-sided component, of which either outcome can do harm, has its odds raised to p instead. It
keeps its state from level to level, and a weight makes up for that. A type with lifetimes is
sampled from the nearest beta-binomial, and the last weight makes up for that too.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, gammaln, log_expit

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.threads import run_tasks, stop_if_cancelled
from npi_fast.errors import warn
from npi_fast.lifetimes.risk_tables import Integers
from npi_fast.systems.bdd.formulas import NEGATIVE, POSITIVE, Formula, GateKind
from npi_fast.systems.sampling.distributions import MeanAndError, RunningMean, SampledCase
from npi_kernels.sampling import splitting as kernel
from npi_kernels.sampling.splitting import CHANCE

Stepper = Callable[..., int]  # a kernel, given its model and its own scratch arrays
States = NDArray[np.uint8]
Population = tuple[States, Floats]  # states in which the system fails, and their weights

_FEWEST_REPLICATES, _REPLICATES_AT_ONCE = 32, 256
_FEWEST_STATES, _MOST_STATES, _PILOT_STATES = 64, 2048, 512  # in a population
_POPULATION_BYTES = 2**25
_SLICE_WORK = 2**23
_LEAST_SHARE, _AIMED_SHARE, _MOST_SHARE = 0.25, 0.35, 0.5  # that last from a level to the next
_FIRST_POWERS = [0.0, *(2 ** (i / 2) for i in range(-20, 1))]
_MOST_TRIES = 40
_NEGLIGIBLE = 1e-305


def _packed(lists: Sequence[Sequence[int]]) -> tuple[Integers, Integers]:
    """Lists of integers joined in one array: where each starts, and the array."""
    starts = np.cumsum([0, *map(len, lists)], dtype=np.int64)
    return starts, np.fromiter(chain.from_iterable(lists), np.int64)


class SplittingModel(NamedTuple):
    """A fault tree or a network, prepared for sampling rare failures by multilevel splitting."""

    size: int  # about the operations for one state
    polarities: Integers  # of each component's failure: POSITIVE, NEGATIVE or both
    types: list[int]  # of each component
    stepper: Callable[[], Stepper]


def network_model(successors: Sequence[Sequence[int]], types: list[int]) -> SplittingModel:
    """A network prepared for multilevel splitting; its nodes are components, sink, then source."""
    predecessors: list[list[int]] = [[] for _ in successors]
    for tail, heads in enumerate(successors):
        for head in heads:
            predecessors[head].append(tail)
    starts, links = _packed([*successors, *predecessors])
    nodes = len(successors)

    def stepper() -> Stepper:
        pending, seen = np.empty(nodes, np.int64), np.empty(nodes, np.uint8)
        return partial(kernel.advance_graph, starts, links, pending, seen)

    return SplittingModel(nodes + len(links), np.full(nodes - 2, POSITIVE), types, stepper)


class _Circuit:
    """A formula as at-least gates, with each "not" pushed down to the components."""

    def __init__(self, formula: Formula) -> None:
        self.users: list[list[int]] = [[] for _ in range(2 * formula.components)]
        self.margins = [0] * len(self.users)  # with every input on
        used = {formula.top}
        for node, gate in reversed(formula.gates.items()):
            for complement in (0, 1):
                if 2 * node + complement in used:
                    sides = (0, 1) if gate.kind is GateKind.ODD else (complement,)
                    used.update(x ^ side for x in gate.inputs for side in sides)
        nodes = {2 + node: node for node in range(len(self.users))}
        nodes |= {0: self._gate(1, []), 1: self._gate(0, [])}
        for node, gate in formula.gates.items():
            assert gate.kind is not GateKind.CHOICE  # only networks have those
            if gate.kind is GateKind.ODD:
                pairs = [(nodes[x], nodes[x ^ 1]) for x in gate.inputs]
                nodes[2 * node], nodes[2 * node + 1] = reduce(self._parity, pairs)
                continue
            least = 1 if gate.kind is GateKind.OR else gate.least
            for complement, needed in enumerate((least, len(gate.inputs) - least + 1)):
                if 2 * node + complement in used:
                    inputs = [nodes[x ^ complement] for x in gate.inputs]
                    nodes[2 * node + complement] = self._gate(needed, inputs)
        self._gate(1, [nodes[formula.top]])
        self.margins[-1] -= formula.top == 0

    def _gate(self, least: int, inputs: Sequence[int]) -> int:
        for node in inputs:
            self.users[node].append(len(self.users))
        self.users.append([])
        self.margins.append(len(inputs) - least)
        return len(self.users) - 1

    def _parity(self, first: tuple[int, int], second: tuple[int, int]) -> tuple[int, int]:
        """Add gates for the xor of two (event, complement) pairs of nodes; return its own pair."""
        odd, even = (
            self._gate(1, [self._gate(2, [first[i], second[i ^ differ]]) for i in (0, 1)])
            for differ in (1, 0)
        )
        return odd, even


def tree_model(formula: Formula, types: list[int]) -> SplittingModel:
    circuit, components = _Circuit(formula), formula.components
    users, polarities = circuit.users, np.empty(components, np.int64)
    for i in range(components):
        polarities[i] = POSITIVE * bool(users[2 * i]) | NEGATIVE * bool(users[2 * i + 1])
        if polarities[i] == NEGATIVE:  # its harmful outcome is to work
            users[2 * i], users[2 * i + 1] = users[2 * i + 1], users[2 * i]
    starts, links = _packed(users)

    def stepper() -> Stepper:
        margins, held = np.array(circuit.margins, np.int64), np.full(components, 2, np.uint8)
        return partial(kernel.advance_circuit, starts, links, margins, np.empty_like(margins), held)

    return SplittingModel(len(starts) + len(links), polarities, types, stepper)


def _log_urn_weights(m: int, a: float, b: float) -> Floats:
    """The beta-binomial log probability of 0 to m failures, for a Beta(a, b) reliability."""
    steps, failed = np.arange(m), np.arange(m + 1)
    working, failing = (np.r_[0, np.cumsum(np.log(x + steps))] for x in (a, b))
    log_ways = gammaln(m + 1) - gammaln(failed + 1) - gammaln(m - failed + 1)
    return np.asarray(log_ways + working[::-1] + failing - np.log(a + b + steps).sum())


class _Levels:
    """Component failure probabilities, inflated by an exponent ≤ 1 to sample rare failures."""

    def __init__(self, model: SplittingModel, case: SampledCase) -> None:
        self.model, polarities, places = model, model.polarities, np.array(model.types)
        works, fails = case.works[places], case.fails[places]
        self._harm, self._weights = np.where(polarities == NEGATIVE, works, fails), case.b[places]
        is_random = (polarities > 0) & (works > 0) & (fails > 0)
        self.is_certain = not is_random.any()
        self.two_sided = np.flatnonzero(is_random & (polarities == POSITIVE | NEGATIVE))
        self._log_odds = np.log(fails[self.two_sided]) - np.log(works[self.two_sided])
        drawn = is_random & case.is_dependent[places]
        self.urns = np.full(len(places), kernel.INDEPENDENT)
        self.urns[drawn] = np.unique(places[drawn], return_inverse=True)[1]
        self.urns[self.two_sided] = kernel.TWO_SIDED
        # Each type with lifetimes: its members, and their log-likelihood ratio by the number failed.
        self.ratios: list[tuple[Integers, Floats]] = []
        for t, lifetimes in case.lifetimes.items():
            own = np.flatnonzero(drawn & (places == t))
            from_urn = _log_urn_weights(len(own), case.a[t], case.b[t])
            with np.errstate(divide="ignore"):
                self.ratios.append((own, np.log(lifetimes.weights(len(own))[0, ::-1]) - from_urn))

    def at(self, power: float) -> Floats:
        """For each component, the row (q, b, b / q), where q = P(its harmful state)^power."""
        # The last two serve only dependent components, whose chance is Beta(b, b / q - b): mean q.
        chances = np.where(self._harm > 0, self._harm**power, 0)
        chances[self.two_sided] = expit(power * self._log_odds)
        totals = self._weights / np.where(self.urns < 0, 1, chances)
        return np.stack([chances, self._weights, totals], axis=1)

    def weights(self, states: States, power: float, following: float) -> Floats:
        """Each sample's likelihood ratio, for a change of exponent from `power` to `following`."""
        # Only non-monotone components count: the exponent applies to their odds.
        if_sound = log_expit(-following * self._log_odds) - log_expit(-power * self._log_odds)
        each = (following - power) * self._log_odds
        log_ratio = np.einsum("ij,j", states[:, self.two_sided], each)
        return np.asarray(np.exp(if_sound.sum() + log_ratio))


class _Breeder:
    """Samples component states in which the system fails, for multilevel splitting.

    Each step makes component failures rarer, tries `size` variations on the last step's samples,
    and keeps those in which the system still fails.
    """

    def __init__(self, levels: _Levels, size: int, random: np.random.Generator) -> None:
        self.levels, self.size, self._random = levels, size, random
        self._step = levels.model.stepper()
        self._tallies = np.empty((max(levels.urns.max() + 1, 0), 2), np.int64)

    def _lasting(self, parents: States, chosen: Integers, *powers: float, moves: bool) -> States:
        """Make failures rarer in the samples `parents[chosen]`; keep those that fail the system."""
        children, filled = np.empty((self.size, parents.shape[1]), np.uint8), 0
        tables = *map(self.levels.at, powers), self.levels.urns, self._tallies
        for piece in even_slices(self.size, max(_SLICE_WORK // self.levels.model.size, 1)):
            stop_if_cancelled()
            seed = int(self._random.integers(2**63))
            filled += self._step(parents, chosen[piece], children[filled:], *tables, seed, moves)
        return children[:filled]

    def first(self, power: float) -> Population:
        """Failed system states and unit weights, sampled with probabilities raised to `power`."""
        states = np.tile(self.levels.at(0)[:, CHANCE].astype(np.uint8), (self.size, 1))
        chances = self.levels.at(power)[self.levels.two_sided, CHANCE]
        for state in states if len(chances) else ():
            state[self.levels.two_sided] = self._random.random(len(chances)) < chances
        states = self._lasting(states, np.arange(self.size), 0.0, power, moves=False)
        return states, np.ones(len(states))

    def next(self, states: States, weights: Floats, power: float, following: float) -> Population:
        """Failed system states and weights at exponent `following`, from those at `power`."""
        ends = np.cumsum(weights)
        marks = (np.arange(self.size) + self._random.random()) / self.size * ends[-1]
        chosen = np.searchsorted(ends[:-1], marks, side="right")
        states = self._lasting(states, chosen, power, following, moves=True)
        return states, self.levels.weights(states, power, following)


def _pilot_powers(breeder: _Breeder) -> list[float]:
    """Exponents rising to 1 on component failure probabilities; each keeps ⅓ of system failures."""
    first = 0.0
    if len(breeder.levels.two_sided):  # then failure may be commonest at another power
        first = max(_FIRST_POWERS, key=lambda power: len(breeder.first(power)[0]))
    powers, step, chance = [first], 1.0, 1.0
    states, weights = breeder.first(first)
    while (power := powers[-1]) < 1:
        if chance < _NEGLIGIBLE or not weights.any():
            return [*powers, 1.0]
        parents, near, far = (states, weights), 0.0, math.inf  # steps too short, and too long
        for _ in range(_MOST_TRIES):
            following = min(max(power + step, math.nextafter(power, 1)), 1.0)
            states, weights = breeder.next(*parents, power, following)
            step, total = following - power, weights.sum()
            # The share that lasted counts for less if its weights are uneven.
            share = float(total / breeder.size * min(1, total / (weights @ weights or 1)))
            if share >= _LEAST_SHARE and (share <= _MOST_SHARE or following == 1):
                break
            near, far = (near, step) if share < _LEAST_SHARE else (step, far)
            step *= math.log(_AIMED_SHARE) / math.log(min(max(share, 1e-3), 0.999))
            if not near < step < far:
                step = (near + far) / 2
        chance = chance * total / breeder.size
        powers.append(following)
    return powers


def _replicate(breeder: _Breeder, powers: Sequence[float]) -> Floats:
    """One run's estimates of P(system fails), one per exponent on the components' probabilities."""
    chances = np.zeros(len(powers))
    with np.errstate(under="ignore"):
        states, weights = breeder.first(powers[0])
        chances[0] = len(states) / breeder.size
        for i, pair in enumerate(pairwise(powers)):
            if not chances[i]:
                break
            states, weights = breeder.next(states, weights, *pair)
            chances[i + 1] = chances[i] * (weights.sum() / breeder.size)
        if chances[-1]:  # the last weight, from the nearest urns to the types' own lifetimes
            logs = sum(ratios[states[:, own].sum(axis=1)] for own, ratios in breeder.levels.ratios)
            chances[-1] *= (weights * np.exp(logs)).sum() / weights.sum()
    return chances


def failure_by_splitting(model: SplittingModel, case: SampledCase) -> MeanAndError:
    """Estimate a case's probability of failing by independent replicates of multilevel splitting."""
    levels, samples, random = _Levels(model, case), case.samples, case.random
    if not len(levels.two_sided):  # then the first state is the worst that there can be
        may_fail = len(_Breeder(levels, 1, random).first(0)[0])
        if not may_fail or levels.is_certain:
            return case.without_sampling(may_fail)
    most = min(max(_POPULATION_BYTES // len(model.types), _FEWEST_STATES), _MOST_STATES)
    replicates = max(-(-samples // most), _FEWEST_REPLICATES)
    size, pilot_size = max(-(-samples // replicates), _FEWEST_STATES), min(_PILOT_STATES, most)
    powers = _pilot_powers(_Breeder(levels, pilot_size, random))
    mean, reached = RunningMean(), np.zeros(len(powers))

    def run(task: tuple[Floats, np.random.Generator]) -> None:
        task[0][:] = _replicate(_Breeder(levels, size, task[1]), powers)
        case.advance(samples // replicates)

    for first in range(0, replicates, _REPLICATES_AT_ONCE):
        streams = random.spawn(min(_REPLICATES_AT_ONCE, replicates - first))
        chances = np.empty((len(streams), len(powers)))
        run_tasks(run, [*zip(chances, streams, strict=True)], None)
        mean.add(chances[:, -1])
        reached += chances.sum(axis=0) / replicates
    case.advance(samples % replicates)
    value, error = mean.result()
    # Where all states last, or none does, the replicates agree; but the next might not have.
    unseen = max(float([1, *reached[reached > 0]][-1]) / (size * replicates), math.ulp(0))
    if not value:
        warn(
            "no sampled state failed, so a failure probability is given as 0. Its error is the "
            "least that could have been seen; more samples would see further"
        )
    return MeanAndError(min(value, 1.0), max(error, unseen))
