"""The one way to evaluate a system: an `Evaluator`, which `evaluator_for` picks.

There are three: sums over a survival signature, convolutions along a series, and a pass over a BDD.
"""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gmpy2 import mpq

from npi_fast.arrays.batches import boxes, even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.errors import TooLargeError
from npi_fast.exact import diagrams, systems
from npi_fast.exact.systems import MOST_EXACT_WORK, Urn, check_exact_work, denominator_bits
from npi_fast.systems.bdd import evaluation
from npi_fast.systems.bdd.cofactors import Cofactors, in_double_doubles
from npi_fast.systems.bdd.compiler import BDDCompiler
from npi_fast.systems.bdd.formulas import GateKind
from npi_fast.systems.bdd.programs import Program
from npi_fast.systems.bdd.quadrature import gauss_points
from npi_fast.systems.frontier import TooDenseError
from npi_fast.systems.graphs import ReducedNetwork
from npi_fast.systems.inputs import estimate_advice
from npi_fast.systems.state_counts import MOST_TYPES, Packing, polynomial_bits
from npi_fast.systems.subsystems import LinkedSubsystems, Place, linked_places
from npi_fast.systems.type_data import AreKnown, UrnBatch
from npi_kernels.distributions.urns import weight_rows
from npi_kernels.systems.cofactors import FAILS, WORKS
from npi_kernels.systems.layout import FIRST_LEVEL, LEVEL
from npi_kernels.systems.subsystems import WORK

BLOCK_VALUES = 2**18  # urns in one batch
_BLOCK_PRODUCTS = 2**22
_DEEP = 4000  # levels of a BDD: each may add an error of 1e-16 in doubles, and all of one sign

_PRODUCT_SECONDS = 1e-8  # for a signature's entry and a weight, in all four bounds
_GROUP_SECONDS, _OPERATION_SECONDS = 5e-7, 1e-9  # in a series
_NODE_SECONDS = 1.5e-9  # for a BDD's node and a case, in a batch
_BIT_SECONDS = 2e-9  # for a BDD's node and a bit of the signature's polynomial

# A signature lets the cases of a grid share their sums. Up to this size, that of a series takes
# milliseconds to find, and microseconds for a case that shares nothing.
_MOST_SERIES_ENTRIES, _MOST_SERIES_COMPONENTS = 2048, 100
_MOST_TREE_SECONDS, _MOST_TREE_BITS = 10.0, 2**21  # to find a fault tree's signature
# Up to these sizes, a network's signature, or its BDD, takes milliseconds.
_FEW_ENTRIES, _FEW_NODES = 4096, 24
_LONGEST_ROW = 2000  # the signature of a network of this many components takes a second
_NODES_FOR_AN_ENTRY = 2  # this many BDD nodes take as long to evaluate as a signature's entry


class Evaluator(ABC):
    """A method of finding the probabilities that a system works and fails from its types' data."""

    sizes: Sequence[int]  # each type's number of components

    @property
    @abstractmethod
    def work(self) -> float:
        """Roughly the operations to evaluate the system once; reading it runs any one-off setup."""

    @abstractmethod
    def grid_seconds(self, lengths: Sequence[int]) -> float:
        """Roughly the seconds for both bounds on a grid with `lengths[i]` data sets for type i."""

    @abstractmethod
    def floats(self, batch: UrnBatch) -> tuple[Floats, Floats]:
        """The probabilities of working and of failing, in each case of a batch."""

    def floats_on_grid(self, a: Sequence[Floats], b: Sequence[Floats], known: AreKnown) -> Floats:
        """The system's P(works) and P(fails), as two rows, for all combinations of the types' data.

        Type i's data sets are beta shapes `a[i]`, `b[i]` (pseudo-counts of successes and failures),
        or, if `known[i]`, its known probabilities of working and of failing.
        """
        found = np.empty((2, math.prod(map(len, a))))
        swept = [type_ for type_, weights in enumerate(a) if len(weights) > 1]
        first = np.array([[[weights[0] for weights in side]] for side in (a, b)])
        for piece in even_slices(found.shape[1], max(BLOCK_VALUES // len(a), 1)):
            rest = np.arange(piece.start, piece.stop)
            rows = first.repeat(len(rest), axis=1)
            for type_ in reversed(swept):
                rest, place = np.divmod(rest, len(a[type_]))
                rows[:, :, type_] = a[type_][place], b[type_][place]
            found[:, piece] = self.floats(UrnBatch(rows[0], rows[1], known))
        return found

    @abstractmethod
    def exact(self, urns: Sequence[Urn], cases: int = 1) -> mpq:
        """The exact probability that the system works. It may use 1 / `cases` of the work limit."""

    @abstractmethod
    def certain_outcomes(self, urns: Sequence[Urn]) -> tuple[bool, bool]:
        """Whether the probability of working is exactly 0, and whether it is exactly 1."""

    def cofactors(self, by_component: bool = False) -> Cofactors | None:
        """A solver for P(failure) with a type or component set to work or fail; None if no BDD."""
        return None

    def rough(self) -> "Evaluator | None":
        """An approximation that takes all components as independent, if that may save time."""
        return None

    def irrelevant_types(self) -> set[int]:
        """Some or all of the types that have no effect on the system."""
        return {type_ for type_, m in enumerate(self.sizes) if not m}

    def series_links(self) -> list[tuple[int, int]]:
        """The edges of a graph in which each connected piece is an independent block in series.

        Its nodes are the system's types, then subsystems or gates. An empty list means one block.
        """
        return []


def _summing_seconds(sizes: Sequence[int], lengths: Sequence[int]) -> float:
    """Seconds to average a survival signature over a grid of `lengths[i]` data sets for type i."""
    shape = [m + 1 for m in sizes]  # a type is summed out once for each combination of urns so far
    products = (math.prod(lengths[: i + 1]) * math.prod(shape[i:]) for i in range(len(shape)))
    return _PRODUCT_SECONDS * sum(products)


def _weights(a: Floats, b: Floats, is_known: bool, m: int) -> Floats:
    """P(0, ..., m of m work): beta-binomial(a, b), or if `is_known` binomial with reliability a."""
    weights = np.empty((len(a), m + 1))
    weight_rows(a.copy(), b.copy(), float(not is_known), weights)
    return weights


def _sum_out(rest: Floats, weights: Floats) -> Floats:
    """Average the flat survival signatures `rest` over how many of the first type work."""
    # With the summed axis last and contiguous, NumPy adds pairwise.
    by_count = rest.reshape(*rest.shape[:-1], weights.shape[1], -1).swapaxes(-1, -2)
    return np.asarray(np.multiply(by_count, weights[:, None, :], order="C").sum(axis=-1))


def _from_the_smaller(works: Floats, fails: Floats) -> tuple[Floats, Floats]:
    """Two complementary probabilities, with the larger replaced by 1 minus the smaller."""
    return np.where(works < fails, works, 1 - fails), np.where(works < fails, 1 - works, fails)


@dataclass
class SignatureEvaluator(Evaluator):
    """Averages a survival signature over the number working of each type."""

    sizes: Sequence[int]
    table: Floats
    complement: Floats  # 1 - table, with all its digits
    exact_entries: Callable[[], list[mpq]]

    @property
    def work(self) -> float:
        return self.table.size

    def grid_seconds(self, lengths: Sequence[int]) -> float:
        return _summing_seconds(self.sizes, lengths)

    def floats(self, batch: UrnBatch) -> tuple[Floats, Floats]:
        a, b, known, lifetimes = batch
        sides = np.stack([self.table, self.complement], axis=-1)
        found = np.empty((len(a), 2))
        for rows in even_slices(len(a), max(_BLOCK_PRODUCTS // sides.size, 1)):
            rest = sides.reshape(1, -1)
            for axis, m in enumerate(self.sizes):
                if axis in lifetimes:
                    weights = lifetimes[axis].take(rows).weights(m)
                else:
                    weights = _weights(a[rows, axis], b[rows, axis], known[axis], m)
                rest = _sum_out(rest, weights)
            found[rows] = rest
        return _from_the_smaller(*found.T)

    def floats_on_grid(self, a: Sequence[Floats], b: Sequence[Floats], known: AreKnown) -> Floats:
        # Each type is summed out once for all the urns of the types after it, with the same bits.
        def summed(rest: Floats, axis: int) -> Iterator[Floats]:
            if axis == len(a):
                yield rest
                return
            # Several rows of `rest` at a time only where each takes all of this type's urns.
            most = max(_BLOCK_PRODUCTS // rest.shape[1], 1)
            for rows, own in boxes((len(rest), len(a[axis])), most):
                weights = _weights(a[axis][own], b[axis][own], known[axis], self.sizes[axis])
                means = _sum_out(rest[rows, None], weights)
                yield from summed(means.reshape(-1, means.shape[-1]), axis + 1)

        sides = np.stack([self.table, self.complement], axis=-1)
        return np.array(_from_the_smaller(*np.concatenate([*summed(sides.reshape(1, -1), 0)]).T))

    def exact(self, urns: Sequence[Urn], cases: int = 1) -> mpq:
        work = 4.0 * self.table.size * cases  # a rational multiply-add costs about four on integers
        check_exact_work(work, denominator_bits(urns, self.sizes))
        return systems.signature_probability(self.exact_entries(), self.sizes, urns)

    def certain_outcomes(self, urns: Sequence[Urn]) -> tuple[bool, bool]:
        at_best = tuple(-1 if urn.a else 0 for urn in urns)
        at_worst = tuple(0 if urn.b else -1 for urn in urns)
        return bool(self.table[at_best] == 0), bool(self.complement[at_worst] == 0)


@dataclass
class SeriesEvaluator(Evaluator):
    """Multiplies the probabilities of a series' independent groups of voting subsystems."""

    sizes: Sequence[int]
    k: Sequence[int]
    cells: Mapping[Place, int]
    known: AreKnown

    @cached_property
    def _groups(self) -> list[tuple[LinkedSubsystems, list[int], float]]:
        """The independent groups of subsystems, each as (solver, component counts, operations)."""
        # A known type links nothing, so it goes by another number in each subsystem.
        cells = {
            (type_ + self.known[type_] * subsystem * len(self.known), subsystem): m
            for (type_, subsystem), m in self.cells.items()
            if self.k[subsystem]
        }
        groups = []
        for places in linked_places(cells):
            group, counts = LinkedSubsystems(places, self.k), [cells[place] for place in places]
            work = group.check_size(counts)[WORK] if len(counts) > 1 else min(counts[0], 200)
            groups.append((group, counts, work))
        return groups

    @property
    def work(self) -> float:
        return sum(work for _, _, work in self._groups)

    def grid_seconds(self, lengths: Sequence[int]) -> float:
        case_seconds = sum(_GROUP_SECONDS + _OPERATION_SECONDS * x for _, _, x in self._groups)
        return float(case_seconds * math.prod(lengths))

    def floats(self, batch: UrnBatch) -> tuple[Floats, Floats]:
        a, b, known, lifetimes = batch
        works, fails, steps = np.ones(len(a)), np.zeros(len(a)), np.empty_like(a)
        steps[:] = np.logical_not(known)
        for group, counts, _ in self._groups:
            types = [type_ % len(known) for type_ in group.types]
            urns = np.concatenate([x.take(types, 1) for x in (a, b, steps)], axis=1)
            if own := {i: lifetimes[type_] for i, type_ in enumerate(types) if type_ in lifetimes}:
                chances = group.chances_with_lifetimes(counts, urns, own)
            else:
                chances = group.chances(np.array([counts], np.int64), urns)
            fails += works * chances[:, 1]
            works = np.where(fails < 0.5, 1 - fails, works * chances[:, 0])
        return works, np.where(fails < 0.5, fails, 1 - works)

    def exact(self, urns: Sequence[Urn], cases: int = 1) -> mpq:
        limit = MOST_EXACT_WORK / cases
        chances = (group.exact_chance(counts, urns, limit) for group, counts, _ in self._groups)
        return math.prod(chances, start=mpq(1))

    def certain_outcomes(self, urns: Sequence[Urn]) -> tuple[bool, bool]:
        at_best, at_worst = [0] * len(self.k), [0] * len(self.k)
        for (type_, subsystem), m in self.cells.items():
            at_best[subsystem] += m * (urns[type_].a > 0)
            at_worst[subsystem] += m * (urns[type_].b == 0)
        return any(map(operator.lt, at_best, self.k)), all(map(operator.ge, at_worst, self.k))

    def series_links(self) -> list[tuple[int, int]]:
        return [(t, len(self.known) + j) for t, j in self.cells if not self.known[t]]


@dataclass
class BDDEvaluator(Evaluator):
    """Evaluates a fault tree's or a network's BDD, allowing for dependence within a tested type."""

    sizes: Sequence[int]
    compiler: BDDCompiler
    known: AreKnown
    with_lifetimes: Collection[int]
    is_rough: bool = False
    _compiled: Program | None = None  # a `cached_property` would lock out other systems' threads

    @property
    def _program(self) -> Program:
        self._compiled = self._compiled or self.compiler.program(self.known, self.with_lifetimes)
        return self._compiled

    @property
    def work(self) -> float:
        return self._program.work

    def grid_seconds(self, lengths: Sequence[int]) -> float:
        return 2 * _NODE_SECONDS * self.work * math.prod(lengths)

    def floats(self, batch: UrnBatch) -> tuple[Floats, Floats]:
        program = self._program
        if not self.is_rough and len(program.level_types) > _DEEP and program.depth > _DEEP:
            found = in_double_doubles(program, batch.in_double_doubles(), batch.lifetimes)
            works, fails = found.T[[WORKS, FAILS]]
        else:
            works, fails = evaluation.in_doubles(program, batch.a, batch.b, batch.lifetimes)
        return works, fails

    def exact(self, urns: Sequence[Urn], cases: int = 1) -> mpq:
        with evaluation.exact_pass(self._program, urns, cases) as found:
            return 1 - mpq(found.failure)

    def certain_outcomes(self, urns: Sequence[Urn]) -> tuple[bool, bool]:
        # Test data allow every state of a type, unless its urn is empty on one side.
        halves = np.array([[[urn.a > 0 for urn in urns]], [[urn.b > 0 for urn in urns]]], float)
        with np.errstate(under="ignore"):
            if evaluation.in_doubles(independent := self.compiler.program(), *halves).all():
                return False, False
        return diagrams.certain_outcomes(evaluation.as_lists(independent), urns)

    def cofactors(self, by_component: bool = False) -> Cofactors:
        make = self.compiler.cofactor_program if by_component else self.compiler.program
        return Cofactors(self.compiler, make(self.known, self.with_lifetimes))

    def rough(self) -> "BDDEvaluator":
        return BDDEvaluator(self.sizes, self.compiler, (True,) * len(self.known), (), is_rough=True)

    def irrelevant_types(self) -> set[int]:
        program = self._program
        tested = np.zeros(len(program.level_types) + 1, bool)
        tested[program.nodes[:, LEVEL]] = tested[-1] = True
        for first, end, outer in program.modules[::-1, FIRST_LEVEL:].tolist():
            tested[first:end] &= tested[outer]
        return {*range(len(self.known))} - {*program.level_types[tested[:-1]].tolist()}

    def series_links(self) -> list[tuple[int, int]]:
        first, (_, gates, top, _) = len(self.known), self.compiler.formula
        if top & 1 or top >> 1 not in gates or gates[top >> 1].kind is not GateKind.OR:
            return []
        nodes = enumerate(self.compiler.types, 1)
        links = [(type_, first + node) for node, type_ in nodes if not self.known[type_]]
        for node, gate in gates.items():
            if node != top >> 1:
                links += [(first + node, first + (literal >> 1)) for literal in gate.inputs]
        return links


class Structure(ABC):
    """A base class for systems, offering the representations that their evaluation can use."""

    @property
    @abstractmethod
    def _sizes(self) -> list[int]:
        """Each type's number of components."""

    @property
    def _series(self) -> tuple[Sequence[int], Mapping[Place, int]] | None:
        """For a voting series, each subsystem's k and counts by (type, subsystem); else None."""
        return None

    @property
    def _bdd(self) -> BDDCompiler | None:
        return None

    @property
    def _reduced(self) -> ReducedNetwork | None:
        return None

    @abstractmethod
    def _signature_evaluator(self) -> SignatureEvaluator:
        """The evaluator of the system's survival signature, which is found only once."""

    def _not_monotone_in(self, known: AreKnown) -> tuple[str, Hashable] | None:
        """A component with test data whose failure can help the system: (its type, its name)."""
        return None

    @cached_property
    def _picks(self) -> dict[AreKnown, Any]:
        """The evaluation method chosen so far, keyed by which types have a known probability."""
        return {}


def evaluator_for(
    system: Structure,
    known: AreKnown,
    cases: int = 1,
    with_lifetimes: Collection[int] = (),
    *,
    on_grid: bool = False,
    needs_bdd: bool = False,
) -> Evaluator:
    """The quickest method (survival signature, series or BDD) to evaluate a system `cases` times.

    `known` flags types of known probability; `with_lifetimes` lists those with censored lifetimes.
    `on_grid`: the cases are all combinations of the types' data. `needs_bdd`: use the BDD, if any.
    """
    if system._series:
        if on_grid and _has_small_signature(system._sizes):
            return system._signature_evaluator()
        if known not in system._picks:
            system._picks[known] = SeriesEvaluator(system._sizes, *system._series, known)
        return system._picks[known]  # type: ignore[no-any-return]
    if not (bdd := system._bdd):
        return system._signature_evaluator()
    if needs_bdd:
        by_signature = False
    elif not system._reduced:
        by_signature = _tree_prefers_signature(system, bdd, known, cases, with_lifetimes)
    else:
        if known not in system._picks:
            try:
                system._picks[known] = _network_prefers_signature(system, bdd, known)
            except TooLargeError as error:  # kept, since it may have taken seconds
                system._picks[known] = str(error)
        if isinstance(by_signature := system._picks[known], str):
            raise TooLargeError(by_signature + estimate_advice())
    if by_signature:
        return system._signature_evaluator()
    return BDDEvaluator(system._sizes, bdd, known, with_lifetimes)


def probabilities(system: Structure, batch: UrnBatch) -> tuple[Floats, Floats]:
    """The probabilities of working and of failing in each case, by the cheapest evaluator."""
    return evaluator_for(system, batch.known, len(batch.a), batch.lifetimes).floats(batch)


def grid_seconds(system: Structure, known: AreKnown, lengths: Sequence[int]) -> float:
    """Roughly the seconds for both bounds on a grid with `lengths[i]` data sets for type i."""
    is_small_series = system._series and _has_small_signature(system._sizes)
    if is_small_series or _is_network_signature_likely(system, known):
        return _summing_seconds(system._sizes, lengths)
    return evaluator_for(system, known, needs_bdd=not system._reduced).grid_seconds(lengths)


def _has_small_signature(sizes: Sequence[int]) -> bool:
    """Whether the signature of a series with types of these sizes is worth finding for a grid."""
    is_short = sum(sizes) <= _MOST_SERIES_COMPONENTS and len(sizes) <= MOST_TYPES
    return is_short and math.prod(m + 1 for m in sizes) <= _MOST_SERIES_ENTRIES


def _tree_prefers_signature(
    tree: Structure, bdd: BDDCompiler, known: AreKnown, cases: int, with_lifetimes: Collection[int]
) -> bool:
    """Whether finding and summing a fault tree's signature is quicker than quadrature on its BDD."""
    if len(known) > MOST_TYPES or not (program := bdd.program(known)).by_quadrature:
        return False
    bits = polynomial_bits(tree._sizes)
    finding = _BIT_SECONDS * bdd.program().work * bits
    if bits > _MOST_TREE_BITS or finding > _MOST_TREE_SECONDS:
        return False
    summing = _summing_seconds(tree._sizes, [cases] + [1] * len(known))
    nodes = program.work + program.lifetime_work(with_lifetimes)
    is_quicker = finding + summing < _NODE_SECONDS * nodes * cases
    return is_quicker and tree._not_monotone_in((False,) * len(known)) is None


def _signature_entries(sizes: Sequence[int]) -> int:
    """The size of the survival signature for these component counts; 0 if too large to find."""
    with suppress(TooLargeError):
        return math.prod(Packing(sizes).shape)
    return 0


def _is_network_signature_likely(system: Structure, known: AreKnown) -> bool:
    """Whether a system is a network whose signature looks cheaper than its BDD, by size alone."""
    if not (system._bdd and system._reduced and (entries := _signature_entries(system._sizes))):
        return False
    dependent, nodes = system._bdd.dependent_types(known), len(system._reduced.nodes)
    passes = math.prod(gauss_points(system._sizes[type_]) for type_ in dependent)  # over the BDD
    # A long row of components is cheap as a BDD, unless their type must go by quadrature.
    is_short = sum(system._sizes) <= (_LONGEST_ROW if dependent else _FEW_NODES)
    is_wide = nodes > _FEW_NODES and entries < passes * nodes**2
    return (is_short and entries <= _FEW_ENTRIES) or is_wide


def _network_prefers_signature(network: Structure, bdd: BDDCompiler, known: AreKnown) -> bool:
    """Whether a network's signature is cheaper than its BDD, and could be found."""
    if not (is_likely := _is_network_signature_likely(network, known)):
        if not (entries := _signature_entries(network._sizes)):
            return False
        with suppress(TooLargeError):
            if bdd.program(known).work <= _NODES_FOR_AN_ENTRY * entries:
                return False
    try:
        network._signature_evaluator()
    except TooLargeError as error:
        # With no nodes merged, the BDD would meet the same frontier.
        has_merges = network._reduced and network._reduced.merges
        if is_likely and isinstance(error, TooDenseError) and not has_merges:
            raise
        return False
    return True
