"""Sampling the components' states by splitting, where there is no diagram to evaluate.

At the power p, each harmful outcome has its chance raised to p. At 0 all of them occur, and at 1
their chances are the true ones. On the way outcomes only cease, so each level's failures are among
those of the level before, and the probability is the product of the shares that last. After each
level, those are copied and moved apart. A pilot chooses the powers, so that each of the independent
replicates is unbiased. Powers keep the order of the cut sets' probabilities, as factors would not.

A component of which either outcome can do harm has its odds raised to p instead. It keeps its state
from level to level, and a weight makes up for that. A type with lifetimes draws from the nearest urn,
and the last weight makes up for that too.

Fault trees and networks, in the form in which the kernels of splitting take them.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_expit

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.threads import run_tasks, stop_if_cancelled
from npi_fast.core.progress import Advance
from npi_fast.errors import warn
from npi_fast.systems.bdd.formulas import LOWERS, RAISES, Formula, Kind
from npi_fast.systems.sampling.distributions import Case, Mean, Measured, log_ratios
from npi_kernels.sampling.circuits import advance_circuit
from npi_kernels.sampling.graphs import advance_graph
from npi_kernels.sampling.states import ALONE, CHANCE, TWO_SIDED

Integers = NDArray[np.int64]
Stepper = Callable[..., int]  # a kernel, given its structure and its own room to work in


def _packed(lists: Sequence[Sequence[int]]) -> tuple[Integers, Integers]:
    starts = np.cumsum([0, *map(len, lists)], dtype=np.int64)
    return starts, np.fromiter(chain.from_iterable(lists), np.int64)


class Structure(NamedTuple):
    size: int  # about the operations for one state
    ways: Integers  # how each component's failure acts on the system's: RAISES, LOWERS or both
    stepper: Callable[[], Stepper]


def graph_structure(successors: Sequence[Sequence[int]]) -> Structure:
    """The components come first, then the sink and the source."""
    predecessors: list[list[int]] = [[] for _ in successors]
    for tail, heads in enumerate(successors):
        for head in heads:
            predecessors[head].append(tail)
    starts, links = _packed([*successors, *predecessors])
    nodes = len(successors)

    def stepper() -> Stepper:
        pending, seen = np.empty(nodes, np.int64), np.empty(nodes, np.uint8)
        return partial(advance_graph, starts, links, pending, seen)

    return Structure(nodes + len(links), np.full(nodes - 2, RAISES), stepper)


class _Circuit:
    """A formula with each "not" pushed down to the components: a node for each literal in use."""

    def __init__(self, formula: Formula) -> None:
        self.users: list[list[int]] = [[] for _ in range(2 * formula.components)]
        self.margins = [0] * len(self.users)  # with every input on
        used = {formula.top}
        for node, gate in reversed(formula.gates.items()):
            for contrary in (0, 1):
                if 2 * node + contrary in used:
                    sides = (0, 1) if gate.kind is Kind.ODD else (contrary,)
                    used.update(x ^ side for x in gate.inputs for side in sides)
        nodes = {2 + node: node for node in range(len(self.users))}
        nodes |= {0: self._gate(1, []), 1: self._gate(0, [])}
        for node, gate in formula.gates.items():
            assert gate.kind is not Kind.CHOICE  # only networks have those
            if gate.kind is Kind.ODD:
                pairs = [(nodes[x], nodes[x ^ 1]) for x in gate.inputs]
                nodes[2 * node], nodes[2 * node + 1] = reduce(self._parity, pairs)
                continue
            least = 1 if gate.kind is Kind.OR else gate.least
            for contrary, needed in enumerate((least, len(gate.inputs) - least + 1)):
                if 2 * node + contrary in used:
                    inputs = [nodes[x ^ contrary] for x in gate.inputs]
                    nodes[2 * node + contrary] = self._gate(needed, inputs)
        self._gate(1, [nodes[formula.top]])
        self.margins[-1] -= formula.top == 0

    def _gate(self, least: int, inputs: Sequence[int]) -> int:
        for node in inputs:
            self.users[node].append(len(self.users))
        self.users.append([])
        self.margins.append(len(inputs) - least)
        return len(self.users) - 1

    def _parity(self, first: tuple[int, int], second: tuple[int, int]) -> tuple[int, int]:
        """Each pair is the node of "odd" and that of "even"."""
        odd, even = (
            self._gate(1, [self._gate(2, [first[i], second[i ^ differ]]) for i in (0, 1)])
            for differ in (1, 0)
        )
        return odd, even


def tree_structure(formula: Formula) -> Structure:
    circuit, components = _Circuit(formula), formula.components
    users, ways = circuit.users, np.empty(components, np.int64)
    for i in range(components):
        ways[i] = RAISES * bool(users[2 * i]) | LOWERS * bool(users[2 * i + 1])
        if ways[i] == LOWERS:  # its harmful outcome is to work
            users[2 * i], users[2 * i + 1] = users[2 * i + 1], users[2 * i]
    starts, links = _packed(users)

    def stepper() -> Stepper:
        margins, held = np.array(circuit.margins, np.int64), np.full(components, 2, np.uint8)
        return partial(advance_circuit, starts, links, margins, np.empty_like(margins), held)

    return Structure(len(starts) + len(links), ways, stepper)


States = NDArray[np.uint8]

_FEWEST_REPLICATES, _REPLICATES_AT_ONCE = 32, 256
_FEWEST_STATES, _MOST_STATES, _PILOT_STATES = 64, 2048, 512  # in a population
_POPULATION_BYTES = 2**25
_SLICE_WORK = 2**23
_LEAST_SHARE, _AIMED_SHARE, _MOST_SHARE = 0.25, 0.35, 0.5  # that last from a level to the next
_FIRST_POWERS = [0.0, *(2 ** (i / 2) for i in range(-20, 1))]
_MOST_TRIES = 40
_NEGLIGIBLE = 1e-305


class _Levels:
    """The components' laws at any power."""

    def __init__(self, structure: Structure, kinds: Sequence[int], case: Case) -> None:
        self.structure, ways, places = structure, structure.ways, np.array(kinds)
        works, fails = case.works[places], case.fails[places]
        self._harm, self._weights = np.where(ways == LOWERS, works, fails), case.b[places]
        is_random = (ways > 0) & (works > 0) & (fails > 0)
        self.is_certain = not is_random.any()
        self.two_sided = np.flatnonzero(is_random & (ways == RAISES | LOWERS))
        self._log_odds = np.log(fails[self.two_sided]) - np.log(works[self.two_sided])
        self.urns, drawn = np.full(len(kinds), ALONE), is_random & case.is_shared[places]
        self.urns[drawn] = np.unique(places[drawn], return_inverse=True)[1]
        self.urns[self.two_sided] = TWO_SIDED
        members = {kind: np.flatnonzero(drawn & (places == kind)) for kind in case.lives}
        self._ratios = [
            (own, log_ratios(case.lives[kind], len(own), case.a[kind], case.b[kind]))
            for kind, own in members.items()
        ]

    def at(self, power: float) -> Floats:
        chances = np.where(self._harm > 0, self._harm**power, 0)
        chances[self.two_sided] = expit(power * self._log_odds)
        totals = self._weights / np.where(self.urns < 0, 1, chances)
        return np.stack([chances, self._weights, totals], axis=1)

    def weights(self, states: States, power: float, following: float) -> Floats:
        """How much likelier the two-sided components' states are at the following power."""
        if_sound = log_expit(-following * self._log_odds) - log_expit(-power * self._log_odds)
        gains = np.einsum("ij,j", states[:, self.two_sided], (following - power) * self._log_odds)
        return np.asarray(np.exp(if_sound.sum() + gains))

    def last_weights(self, states: States) -> Floats:
        """How much likelier the states are under the lifetimes' own laws than from their urns."""
        logs = sum(ratios[states[:, own].sum(axis=1)] for own, ratios in self._ratios)
        return np.asarray(np.exp(logs))


class _Population(NamedTuple):
    """States in which the system fails."""

    states: States
    weights: Floats


class _Breeder:
    """Makes each population from the one before, by so many tries."""

    def __init__(self, levels: _Levels, size: int, random: np.random.Generator) -> None:
        self._levels, self.size, self._random = levels, size, random
        self._step = levels.structure.stepper()
        self._tallies = np.empty((max(levels.urns.max() + 1, 0), 2), np.int64)

    def _lasting(
        self, parents: States, chosen: Integers, powers: tuple[float, float], moves: bool
    ) -> States:
        children, filled = np.empty((self.size, parents.shape[1]), np.uint8), 0
        laws = *map(self._levels.at, powers), self._levels.urns, self._tallies
        for piece in even_slices(self.size, max(_SLICE_WORK // self._levels.structure.size, 1)):
            stop_if_cancelled()
            seed = int(self._random.integers(2**63))
            filled += self._step(parents, chosen[piece], children[filled:], *laws, seed, moves)
        return children[:filled]

    def first(self, power: float) -> _Population:
        """By plain sampling."""
        states = np.tile(self._levels.at(0)[:, CHANCE].astype(np.uint8), (self.size, 1))
        chances = self._levels.at(power)[self._levels.two_sided, CHANCE]
        for state in states if len(chances) else ():
            state[self._levels.two_sided] = self._random.random(len(chances)) < chances
        states = self._lasting(states, np.arange(self.size), (0.0, power), moves=False)
        return _Population(states, np.ones(len(states)))

    def next(self, parents: _Population, power: float, following: float) -> _Population:
        ends = np.cumsum(parents.weights)
        marks = (np.arange(self.size) + self._random.random()) / self.size * ends[-1]
        chosen = np.searchsorted(ends[:-1], marks, side="right")
        states = self._lasting(parents.states, chosen, (power, following), moves=True)
        return _Population(states, self._levels.weights(states, power, following))


def _share(population: _Population, size: int) -> float:
    """The share that lasted, or less where the weights are uneven."""
    weights = population.weights
    return float(weights.sum() / size * min(1, weights.sum() / (weights @ weights or 1)))


def _first_power(breeder: _Breeder) -> float:
    """Where failure is commonest. With two-sided components that need not be at 0."""
    counts = [len(breeder.first(power).states) for power in _FIRST_POWERS]
    return _FIRST_POWERS[int(np.argmax(counts))]


def _pilot_powers(breeder: _Breeder, first: float) -> list[float]:
    powers, step, chance, parents = [first], 1.0, 1.0, breeder.first(first)
    while (power := powers[-1]) < 1:
        if chance < _NEGLIGIBLE or not parents.weights.any():
            return [*powers, 1.0]
        near, far = 0.0, math.inf  # steps that were too short and too long
        for _ in range(_MOST_TRIES):
            following = min(max(power + step, math.nextafter(power, 1)), 1.0)
            children, step = breeder.next(parents, power, following), following - power
            share = _share(children, breeder.size)
            if share >= _LEAST_SHARE and (share <= _MOST_SHARE or following == 1):
                break
            near, far = (near, step) if share < _LEAST_SHARE else (step, far)
            step *= math.log(_AIMED_SHARE) / math.log(min(max(share, 1e-3), 0.999))
            if not near < step < far:
                step = (near + far) / 2
        parents, chance = children, chance * children.weights.sum() / breeder.size
        powers.append(following)
    return powers


def failure_by_splitting(
    structure: Structure,
    kinds: Sequence[int],
    case: Case,
    samples: int,
    random: np.random.Generator,
    advance: Advance,
) -> Measured:
    levels = _Levels(structure, kinds, case)
    if not len(levels.two_sided):  # then the first state is the worst that there can be
        may_fail = len(_Breeder(levels, 1, random).first(0).states)
        if not may_fail or levels.is_certain:
            advance(samples)
            return Measured(float(may_fail))
    most = min(max(_POPULATION_BYTES // len(kinds), _FEWEST_STATES), _MOST_STATES)
    replicates = max(-(-samples // most), _FEWEST_REPLICATES)
    size, pilot_size = max(-(-samples // replicates), _FEWEST_STATES), min(_PILOT_STATES, most)
    pilot = _Breeder(levels, pilot_size, random)
    powers = _pilot_powers(pilot, _first_power(pilot) if len(levels.two_sided) else 0.0)
    mean, reached = Mean(), np.zeros(len(powers))
    for first in range(0, replicates, _REPLICATES_AT_ONCE):
        streams = random.spawn(min(_REPLICATES_AT_ONCE, replicates - first))
        chances = _replicated(levels, powers, size, streams, advance, samples // replicates)
        mean.add(chances[:, -1])
        reached += chances.sum(axis=0) / replicates
    advance(samples % replicates)
    value, error = mean.result()
    # Where all states last, or none does, the replicates agree; but the next might not have.
    unseen = max(float([1, *reached[reached > 0]][-1]) / (size * replicates), math.ulp(0))
    if not value:
        warn(
            "no sampled state failed, so a failure probability is given as 0. Its error is the "
            "least that could have been seen; more samples would see further"
        )
    return Measured(min(value, 1.0), max(error, unseen))


def _replicated(
    levels: _Levels,
    powers: Sequence[float],
    size: int,
    streams: Sequence[np.random.Generator],
    advance: Advance,
    amount: int,
) -> Floats:
    """A row for each stream, of the chance of failure at each power."""
    chances = np.zeros((len(streams), len(powers)))

    def replicate(row: int) -> None:
        breeder = _Breeder(levels, size, streams[row])
        with np.errstate(under="ignore"):
            population = breeder.first(powers[0])
            chances[row, 0] = len(population.states) / size
            for i, pair in enumerate(pairwise(powers)):
                if not chances[row, i]:
                    break
                population = breeder.next(population, *pair)
                chances[row, i + 1] = chances[row, i] * (population.weights.sum() / size)
            if chances[row, -1]:
                lasting = population.weights * levels.last_weights(population.states)
                chances[row, -1] *= lasting.sum() / population.weights.sum()
        advance(amount)

    run_tasks(replicate, range(len(streams)), None)
    return chances
