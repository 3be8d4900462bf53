"""Compiling a system's formula into a BDD that allows for dependence within each tested type.

There are two ways: copy nodes for each count of the type's failures so far (a Pólya urn), or
evaluate the BDD at several values of the type's reliability (Gauss quadrature). Mixes of the two
are tried under a node budget that grows from round to round.
"""

import math
import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np

from npi_fast.arrays.checked import Floats
from npi_fast.arrays.threads import run_on_large_stack
from npi_fast.core.progress import tracking
from npi_fast.errors import TooLargeError
from npi_fast.lifetimes.risk_tables import Integers
from npi_fast.systems.bdd import construction
from npi_fast.systems.bdd.construction import FIRST_BUDGET, LARGE_BUDGET, BDDBuilder, OverBudget
from npi_fast.systems.bdd.formulas import Formula, Module, split_modules
from npi_fast.systems.bdd.programs import Mix, Program, Stages, level_types
from npi_fast.systems.bdd.quadrature import MOST_POINTS, gauss_points
from npi_fast.systems.bdd.variable_ordering import InputOrder, variable_orders
from npi_fast.systems.inputs import estimate_advice

Result = TypeVar("Result")

MOST_WORK = 1e10  # nodes evaluated for one case: roughly half a minute
_EVALUATIONS_FOR_A_NODE = 32  # evaluating this many nodes takes as long as unfolding one
_COPIES_FOR_A_NODE = 16  # unfolding this many nodes takes as long as building and exporting one
_FIRST_GROWTH = 40  # unfolding a BDD to this many times its size takes about as long as building
_WORTH_A_TRY = 0.7  # more types go by quadrature only if at most this share of the growth is left
_ALIKE = 0.35  # orderings this close in growth may be tried either way round
_MOST_KEPT = 8  # programs, for as many sets of dependent types
_STACK_BYTES, _STACK_BYTES_A_LEVEL = 2**23, 1024  # oxidd recurses once for each level
# The least share of log(c + 1) that was met in industrial trees: in small types, and from c = 20.
_LEAST_SHARE, _MOST_SHARE, _SHARE_FOR_A_COMPONENT = 0.2, 0.7, 0.025


def _state_growth(orders: Sequence[list[int]], component_types: Integers) -> Floats:
    """For each type, a low guess of the log of a BDD's growth from tracking its failure count.

    After c components of a type that has more to come, a node may be met with c + 1 numbers of
    failures. Seldom are all of them met, least of all in small types.
    """
    nodes = np.array([node for order in reversed(orders) for node in order], np.int64)
    types = component_types[nodes[nodes <= len(component_types)] - 1]
    places = np.argsort(types, kind="stable")
    types = types[places]
    drawn = np.arange(1, len(types)) - np.searchsorted(types, types[:-1])
    share = np.minimum(_LEAST_SHARE + _SHARE_FOR_A_COMPONENT * (drawn - 1), _MOST_SHARE)
    stretches = np.diff(places) * (np.diff(types) == 0) / max(len(types), 1)
    logarithms = stretches * share * np.log1p(drawn)
    return np.bincount(types[:-1], logarithms, component_types.max() + 1).astype(np.float64)


class _Ordering(NamedTuple):
    """A candidate BDD variable order; `growth` is the log of its growth from counting failures."""

    modules: list[Module]
    orders: list[list[int]]
    growth: float
    gathers_types: bool


class ProgramChooser:
    """Compiles a BDD, modelling each tested type's dependence by Pólya urn or by quadrature."""

    def __init__(self, formula: Formula, types: Sequence[int]) -> None:
        self._formula, self.types = formula, np.array(types, np.int64)
        self.search = construction.OrderingSearch(formula)  # of the plain BDD, which ignores types

    def with_cofactors(self, program: Program, dependent: Collection[int]) -> Program:
        """A compiled BDD extended to fix any component as perfect or failed, for importance."""
        mix = Mix({*dependent} - {*program.by_quadrature}, program.by_quadrature)
        budget = construction.MOST_NODES
        try:
            return Program(program.bdd, self.types, mix, budget, for_cofactors=True)
        except OverBudget:
            needed = f"more than the limit of {budget:,} nodes"
            raise TooLargeError(f"importance needs {needed}") from None

    def _quadrature_work(self, by_quadrature: Mapping[int, int]) -> float:
        """BDD node evaluations needed to integrate over the reliabilities of these {type: size}."""
        if gauss_points(max(by_quadrature.values(), default=0)) > MOST_POINTS:
            return np.inf
        plain = self.search.bdd
        return Stages(plain, plain.nodes, self.types, by_quadrature).work

    def _mixes(self, sizes: Mapping[int, int]) -> list[tuple[Mix, float]]:
        """Choices of which types to handle by quadrature, each with a lower bound on its work."""
        # Ever more types go by quadrature, but never all: first those that add the most nodes.
        modules = split_modules(self._formula, self._first_of_type(sizes))
        orders = variable_orders(modules, self.search.heuristic, self._formula, {})
        own = _state_growth(orders, self.types)
        worst = sorted(sizes, key=lambda type_: -own[type_])
        worst = [type_ for type_ in worst if gauss_points(sizes[type_]) <= MOST_POINTS]
        found, left = [(Mix({*sizes}, {}), self._quadrature_work({}))], own[[*sizes]].sum()
        last = left
        for count, type_ in enumerate(worst[: len(sizes) - 1], 1):
            left -= own[type_]
            if left < _WORTH_A_TRY * last:
                by_quadrature = {type_: sizes[type_] for type_ in worst[:count]}
                if (work := self._quadrature_work(by_quadrature)) > MOST_WORK:
                    break
                found.append((Mix({*sizes} - {*by_quadrature}, by_quadrature), work))
                last = left
        return found

    def _first_of_type(self, by_urn: Collection[int]) -> dict[int, int]:
        """Map each component of the types `by_urn` to its type's first, both as formula nodes."""
        firsts: dict[int, int] = {}
        nodes = enumerate(self.types.tolist(), 1)
        return {node: firsts.setdefault(type_, node) for node, type_ in nodes if type_ in by_urn}

    def _orderings(self, by_urn: Collection[int]) -> list[_Ordering]:
        """BDD variable orders to try, best first, that keep each type `by_urn` in one sub-BDD."""
        first_of_type, found = self._first_of_type(by_urn), list[_Ordering]()
        modules = split_modules(self._formula, first_of_type)
        heuristics = dict.fromkeys([self.search.heuristic, InputOrder.WRITTEN])
        for gathers, heuristic in product((False, True), heuristics):
            gathered = first_of_type if gathers else {}
            orders = variable_orders(modules, heuristic, self._formula, gathered)
            if all(orders != ordering.orders for ordering in found):
                own = _state_growth(orders, self.types)[[*by_urn]].sum()
                found.append(_Ordering(modules, orders, own, gathers))
        # Among those that grow about alike, one that does not gather its types has the smaller BDD.
        return sorted(found, key=lambda ordering: int(ordering.growth / _ALIKE))

    def _by_urns(self, orderings: Iterable[_Ordering], mix: Mix, budget: int) -> Program | None:
        """The BDD compiled in the first ordering that fits the node and work limits, or None."""
        share = 4 if budget >= LARGE_BUDGET else _COPIES_FOR_A_NODE
        made = budget // share + 2 * self.search.made + self.search.size
        made = min(made, construction.MOST_NODES)
        may_gather = True
        for modules, orders, _, gathers in orderings:
            if gathers and not may_gather:
                continue
            try:
                bdd = BDDBuilder(modules, orders, made).export()
            except OverBudget:
                # Where gathering spoils one order it mostly spoils the other, and this took long.
                may_gather &= not gathers or made < construction.SMALL_BUDGET // 2
                continue
            with suppress(OverBudget):
                program = Program(bdd, self.types, mix, budget)
                if program.work <= MOST_WORK:
                    return program
            if budget >= LARGE_BUDGET:  # only the likeliest order is worth so long
                break
        return None

    def _dependent_sizes(self, dependent: Collection[int]) -> dict[int, int]:
        """{type: count} for those `dependent` types that have several components in the BDD."""
        present = Counter(level_types(self.search.bdd, self.types, dependent).tolist())
        return {type_: m for type_, m in present.items() if type_ >= 0 and m > 1}

    def program(self, dependent: Collection[int]) -> Program:
        """A compiled BDD, quick to evaluate, with dependence within each of the types listed."""
        if not (sizes := self._dependent_sizes(dependent)):
            return Program(self.search.bdd, self.types, Mix((), {}), 0)
        size, all_work = self._quadrature_work({}), self._quadrature_work(sizes)
        mixes = cache(lambda: self._mixes(sizes))
        orderings = cache(lambda rank: self._orderings(mixes()[rank][0].by_urn))
        for budget in construction.node_budgets(int(_FIRST_GROWTH * size) + FIRST_BUDGET):
            if all_work <= _EVALUATIONS_FOR_A_NODE * budget:
                break
            is_last = budget == construction.MOST_NODES
            work = MOST_WORK if is_last else _EVALUATIONS_FOR_A_NODE * budget
            for rank, (mix, least) in enumerate(mixes()):
                allowed = int(min(budget / (rank + 1), size * min(work, all_work) / least))
                if allowed <= size:
                    continue
                is_last_hope = is_last and not rank and all_work > MOST_WORK
                most = math.inf if is_last_hope else math.log(allowed / size)
                hopeful = [x for x in orderings(rank) if x.growth < most]
                if found := self._by_urns(hopeful, mix, allowed):
                    return found
        if all_work > MOST_WORK:
            raise TooLargeError(
                f"{len(sizes):,} types have test data and several components each, and those lie "
                f"too far apart: past the limits of {construction.MOST_NODES:,} nodes and "
                f"{MOST_WORK:.0e} operations"
            )
        # Urns need no quadrature for each case, and they keep exact mode small.
        found = self._by_likeliest_urns(Mix(sizes, {}), int(2 * size) + FIRST_BUDGET)
        return found or Program(self.search.bdd, self.types, Mix((), sizes), 0)

    def _by_likeliest_urns(self, mix: Mix, budget: int) -> Program | None:
        """Compile in the most promising variable order only; None if over, or likely over, budget."""
        most = math.log(budget / self._quadrature_work({}))
        hopeful = [x for x in self._orderings(mix.by_urn) if x.growth < most]
        return self._by_urns(hopeful[:1], mix, budget)

    def with_fewer_quadratures(
        self, program: Program, dependent: Collection[int], with_lifetimes: Collection[int]
    ) -> Program:
        """The BDD recompiled, if faster, to avoid quadrature for types with lifetime data."""
        by_quadrature = {t: m for t, m in program.by_quadrature.items() if t not in with_lifetimes}
        by_urn = {*self._dependent_sizes(dependent)} - {*by_quadrature}
        size, work = self._quadrature_work({}), program.work + program.lifetime_work(with_lifetimes)
        most = construction.MOST_NODES
        if work < math.inf:  # a large budget takes seconds to fill, which only a refusal is worth
            most = min(LARGE_BUDGET // 2, most)
        budget = int(min(size * work / self._quadrature_work(by_quadrature), most))
        return self._by_likeliest_urns(Mix(by_urn, by_quadrature), budget) or program


class BDDCompiler:
    """Compiles and caches a system's BDDs, one for each set of types with known probabilities.

    `known` says of each type whether its probability is known. Left empty, it makes all components
    independent. `types` has each component's type.
    """

    def __init__(self, write: Callable[[], Formula], types: list[int]) -> None:
        self._write, self.types, self._sizes = write, types, Counter(types)
        self._lock, self._made = threading.RLock(), dict[Any, Any]()

    @cached_property
    def formula(self) -> Formula:
        return self._write()

    @cached_property
    def _chooser(self) -> ProgramChooser:
        return ProgramChooser(self.formula, self.types)

    def _once(self, key: tuple[object, ...], make: Callable[[ProgramChooser], Result]) -> Result:
        """Run a BDD compilation step once per `key`, caching its result or its `TooLargeError`."""
        with self._lock:
            if key not in self._made:
                stack = _STACK_BYTES + _STACK_BYTES_A_LEVEL * len(self.types)
                with tracking(None, "Building the decision diagram", None):
                    try:
                        made: Any = run_on_large_stack(lambda: make(self._chooser), stack)
                    except TooLargeError as error:
                        made = str(error)
                if len(self._made) >= _MOST_KEPT:
                    del self._made[next(iter(self._made))]
                self._made[key] = made
            self._made[key] = made = self._made.pop(key)
        if isinstance(made, str):
            raise TooLargeError(made + estimate_advice() * (key[0] == "program"))
        return made  # type: ignore[no-any-return]

    def dependent_types(self, known: Sequence[bool]) -> list[int]:
        """The types whose components depend on each other: tested, and with more than one."""
        return [t for t, is_known in enumerate(known) if not is_known and self._sizes[t] > 1]

    def program(self, known: Sequence[bool] = (), with_lifetimes: Collection[int] = ()) -> Program:
        dependent = self.dependent_types(known)
        program = self._once(("program", *dependent), lambda chooser: chooser.program(dependent))
        if not (costly := tuple(t for t in program.by_quadrature if t in with_lifetimes)):
            return program
        key = "program", costly, *dependent
        return self._once(key, lambda x: x.with_fewer_quadratures(program, dependent, costly))

    def has_program(self, known: Sequence[bool]) -> bool:
        return isinstance(self._made.get(("program", *self.dependent_types(known))), Program)

    def cofactor_program(self, known: Sequence[bool], with_lifetimes: Collection[int]) -> Program:
        """The compiled BDD, able to fix any component as perfect or failed, for importance."""
        program, dependent = self.program(known, with_lifetimes), self.dependent_types(known)
        key = "cofactors", tuple(program.by_quadrature), *dependent
        return self._once(key, lambda x: x.with_cofactors(program, dependent))

    def first_not_monotone(self, components: Sequence[int]) -> int | None:
        """One of `components` whose failure can make the system work, or None."""
        key = "monotone", *components
        return self._once(key, lambda x: x.search.first_not_monotone(components))
