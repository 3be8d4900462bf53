"""A structure's programs, each made once.

Choosing which dependent types go by urn and which by rule, in rooms that grow as in `trials`.

How far urns would multiply a diagram's nodes, as far as the order of its variables tells.

After c components of a type that has more to come, a node may be met with c + 1 numbers of
failures. Seldom are all of them met, least of all in small types.
"""

import contextlib
import math
import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache, cached_property
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.arrays.threads import run_aside
from npi_fast.core.progress import tracking
from npi_fast.errors import TooLargeError
from npi_fast.systems.base import TRY_ESTIMATE
from npi_fast.systems.bdd import construction
from npi_fast.systems.bdd.construction import (
    FIRST_ROOM,
    LARGE_ROOM,
    TRIAL_ROOM,
    Builder,
    Diagram,
    OutOfRoom,
    Trials,
    rooms,
)
from npi_fast.systems.bdd.formulas import Formula, Module, split
from npi_fast.systems.bdd.programs import (
    Program,
    gauss_points,
    level_types,
    module_ends,
    staged,
    unfolded,
)
from npi_fast.systems.bdd.quadrature import MOST_POINTS
from npi_fast.systems.bdd.variable_ordering import Arrangement, Search, variable_orders

# The least share of log(c + 1) that was met in industrial trees: in small types, and from c = 20.
_LEAST_SHARE, _MOST_SHARE, _SHARE_FOR_A_COMPONENT = 0.2, 0.7, 0.025


def crowding(orders: Sequence[list[int]], kinds: NDArray[np.int64]) -> Floats:
    """For each type, a low guess of the logarithm of the factor that its urn brings."""
    nodes = np.array([node for order in reversed(orders) for node in order], np.int64)
    types = kinds[nodes[nodes <= len(kinds)] - 1]
    places = np.argsort(types, kind="stable")
    types = types[places]
    drawn = np.arange(1, len(types)) - np.searchsorted(types, types[:-1])
    share = np.minimum(_LEAST_SHARE + _SHARE_FOR_A_COMPONENT * (drawn - 1), _MOST_SHARE)
    stretches = np.diff(places) * (np.diff(types) == 0) / max(len(types), 1)
    logarithms = stretches * share * np.log1p(drawn)
    return np.bincount(types[:-1], logarithms, kinds.max() + 1).astype(np.float64)


MOST_WORK = 1e10  # nodes evaluated for one case: roughly half a minute
_EVALUATIONS_FOR_A_NODE = 32  # as many take as long as unfolding one
_COPIES_FOR_A_NODE = 16  # as many are unfolded in the time that it takes to build and export one
_FIRST_GROWTH = 40  # unfolding a diagram to so many times its size takes about as long as building
_WORTH_A_TRY = 0.7  # more types go by rule only if at most this share of the crowding is left
_ALIKE = 0.35  # orders this close in crowding may be tried either way round


class _Layout(NamedTuple):
    modules: list[Module]
    orders: list[list[int]]
    crowding: float
    gathers_types: bool


class Chooser:
    def __init__(self, formula: Formula, kinds: Sequence[int]) -> None:
        self._formula, self.kinds = formula, np.array(kinds, np.int64)
        self.trials = Trials(formula)

    @property
    def plain(self) -> Diagram:
        """The diagram that takes no notice of types."""
        return self.trials.diagram

    def _program(
        self, diagram: Diagram, drawn: Collection[int], spread: Mapping[int, int], room: int
    ) -> Program:
        urns = unfolded(diagram, level_types(diagram, self.kinds, drawn), room)
        return Program(diagram, urns, self.kinds, spread)

    def with_forcing(self, program: Program, shared: Collection[int]) -> Program:
        """The same program, in the form that importance needs."""
        types = level_types(program.diagram, self.kinds, {*shared} - {*program.spread})
        try:
            urns = unfolded(program.diagram, types, construction.MOST_NODES, forcing=True)
        except OutOfRoom:
            raise TooLargeError(
                f"importance needs more than the limit of {construction.MOST_NODES:,} nodes"
            ) from None
        return Program(program.diagram, urns, self.kinds, program.spread)

    def _rule_work(self, spread: Mapping[int, int]) -> float:
        """Of the plain diagram, were only these types dependent."""
        if gauss_points(max(spread.values(), default=0)) > MOST_POINTS:
            return np.inf
        sizes = np.diff(module_ends(self.plain, self.plain.nodes))
        return staged(self.plain, self.kinds, spread).work(sizes, spread)

    def _spreads(self, totals: Mapping[int, int]) -> list[tuple[dict[int, int], float]]:
        """Ever more of the types that crowd the diagram most, but not all, with their rules' work."""
        modules = split(self._formula, ties := self._ties(totals))
        orders = variable_orders(
            modules, Arrangement(self.trials.search), ties, self._formula.ranks
        )
        own = crowding(orders, self.kinds)
        worst = sorted(totals, key=lambda kind: -own[kind])
        worst = [kind for kind in worst if gauss_points(totals[kind]) <= MOST_POINTS]
        found, left = [(dict[int, int](), self._rule_work({}))], own[[*totals]].sum()
        last = left
        for count, kind in enumerate(worst[: len(totals) - 1], 1):
            left -= own[kind]
            if left < _WORTH_A_TRY * last:
                spread = {kind: totals[kind] for kind in worst[:count]}
                if (work := self._rule_work(spread)) > MOST_WORK:
                    break
                found.append((spread, work))
                last = left
        return found

    def _ties(self, drawn: Collection[int]) -> dict[int, int]:
        firsts: dict[int, int] = {}
        nodes = enumerate(self.kinds.tolist(), 1)
        return {node: firsts.setdefault(kind, node) for node, kind in nodes if kind in drawn}

    def _layouts(self, drawn: Collection[int]) -> list[_Layout]:
        """Modules must hold the whole of each drawn type, so this takes diagrams of its own."""
        modules, found = split(self._formula, ties := self._ties(drawn)), list[_Layout]()
        for gathers, search in product(
            (False, True), dict.fromkeys([self.trials.search, Search.WRITTEN])
        ):
            orders = variable_orders(
                modules, Arrangement(search, gathers), ties, self._formula.ranks
            )
            if all(orders != layout.orders for layout in found):
                own = crowding(orders, self.kinds)[[*drawn]].sum()
                found.append(_Layout(modules, orders, own, gathers))
        # Among those about as crowded, one that does not gather its types has the smaller diagram.
        return sorted(found, key=lambda layout: int(layout.crowding / _ALIKE))

    def _by_urns(
        self,
        layouts: Iterable[_Layout],
        drawn: Collection[int],
        spread: Mapping[int, int],
        room: int,
    ) -> Program | None:
        share = 4 if room >= LARGE_ROOM else _COPIES_FOR_A_NODE
        made = min(room // share + 2 * self.trials.made + self.trials.size, construction.MOST_NODES)
        may_gather = True
        for modules, orders, _, gathers in layouts:
            if gathers and not may_gather:
                continue
            try:
                diagram = Builder(modules, orders, made).diagram()
            except OutOfRoom:
                # Where gathering spoils one order it mostly spoils the other, and this took long.
                may_gather &= not gathers or made < TRIAL_ROOM // 2
                continue
            with contextlib.suppress(OutOfRoom):
                if (program := self._program(diagram, drawn, spread, room)).work <= MOST_WORK:
                    return program
            if room >= LARGE_ROOM:  # only the likeliest order is worth so long
                break
        return None

    def _dependent(self, shared: Collection[int]) -> dict[int, int]:
        """Those of these types that have several components in the diagram, and how many."""
        present = Counter(level_types(self.plain, self.kinds, shared).tolist())
        return {kind: m for kind, m in present.items() if kind >= 0 and m > 1}

    def program(self, shared: Collection[int]) -> Program:
        """For these types' components depending on each other."""
        if not (totals := self._dependent(shared)):
            return self._program(self.plain, (), {}, 0)
        size, all_work = self._rule_work({}), self._rule_work(totals)
        spreads = cache(lambda: self._spreads(totals))
        layouts = cache(lambda rank: self._layouts({*totals} - {*spreads()[rank][0]}))
        for room in rooms(int(_FIRST_GROWTH * size) + FIRST_ROOM):
            if all_work <= _EVALUATIONS_FOR_A_NODE * room:
                break
            work = MOST_WORK if room == construction.MOST_NODES else _EVALUATIONS_FOR_A_NODE * room
            for rank, (spread, least) in enumerate(spreads()):
                allowed = int(min(room / (rank + 1), size * min(work, all_work) / least))
                if allowed <= size:
                    continue
                is_last_hope = room == construction.MOST_NODES and not rank and all_work > MOST_WORK
                most = math.inf if is_last_hope else math.log(allowed / size)
                hopeful = [x for x in layouts(rank) if x.crowding < most]
                if found := self._by_urns(hopeful, {*totals} - {*spread}, spread, allowed):
                    return found
        if all_work > MOST_WORK:
            raise TooLargeError(
                f"{len(totals):,} types have test data and several components each, and those lie "
                f"too far apart: past the limits of {construction.MOST_NODES:,} nodes and "
                f"{MOST_WORK:.0e} operations"
            )
        # Urns need no rules for each case, and they keep exact mode small.
        room = int(2 * size) + FIRST_ROOM
        small = [x for x in self._layouts(totals) if x.crowding < math.log(room / size)]
        return self._by_urns(small[:1], totals, {}, room) or self._program(
            self.plain, (), totals, 0
        )

    def with_fewer_rules(
        self, program: Program, shared: Collection[int], with_lives: Collection[int]
    ) -> Program:
        """These types go by urn, if that fits in the time that their rules would take."""
        spread = {kind: m for kind, m in program.spread.items() if kind not in with_lives}
        drawn = {*self._dependent(shared)} - {*spread}
        size, work = self._rule_work({}), program.work + program.work_on_rules_of(with_lives)
        # A large room takes seconds to fill, which only a refusal is worth.
        most = (
            construction.MOST_NODES
            if work == math.inf
            else min(LARGE_ROOM // 2, construction.MOST_NODES)
        )
        room = int(min(size * work / self._rule_work(spread), most))
        hopeful = [x for x in self._layouts(drawn) if x.crowding < math.log(room / size)]
        return self._by_urns(hopeful[:1], drawn, spread, room) or program


Result = TypeVar("Result")
_MOST_KEPT = 8  # programs, for as many sets of dependent types
_STACK_BYTES, _STACK_BYTES_A_LEVEL = 2**23, 1024  # oxidd recurses once for each level


class Engine:
    def __init__(self, write: Callable[[], Formula], kinds: Sequence[int]) -> None:
        self._write, self._kinds = write, kinds
        self._lock, self._made = threading.RLock(), dict[Any, Any]()

    @cached_property
    def formula(self) -> Formula:
        return self._write()

    @cached_property
    def _chooser(self) -> Chooser:
        return Chooser(self.formula, self._kinds)

    def _once(
        self, key: object, make: Callable[[Chooser], Result], advice: str = TRY_ESTIMATE
    ) -> Result:
        """A refusal is kept too, since it may have taken a minute."""
        with self._lock:
            if key not in self._made:
                stack = _STACK_BYTES + _STACK_BYTES_A_LEVEL * len(self._kinds)
                with tracking(None, "Building the decision diagram", None):
                    try:
                        made: Any = run_aside(lambda: make(self._chooser), stack)
                    except TooLargeError as error:
                        made = f"{error}{advice}"
                if len(self._made) >= _MOST_KEPT:
                    del self._made[next(iter(self._made))]
                self._made[key] = made
            self._made[key] = made = self._made.pop(key)
        if isinstance(made, str):
            raise TooLargeError(made)
        return made  # type: ignore[no-any-return]

    def program(self, shared: Collection[int] = (), with_lives: Collection[int] = ()) -> Program:
        """Where the components of these types depend on each other."""
        program = self._once(("chances", *shared), lambda chooser: chooser.program(shared))
        if not (costly := tuple(kind for kind in program.spread if kind in with_lives)):
            return program
        key = "chances", costly, *shared
        return self._once(key, lambda x: x.with_fewer_rules(program, shared, costly))

    def has_program(self, shared: Collection[int]) -> bool:
        return isinstance(self._made.get(("chances", *shared)), Program)

    def forcing_program(self, shared: Collection[int], with_lives: Collection[int]) -> Program:
        program = self.program(shared, with_lives)
        key = "forcing", tuple(program.spread), *shared
        return self._once(key, lambda x: x.with_forcing(program, shared), "")

    def first_that_helps(self, components: Sequence[int]) -> int | None:
        """One of these whose failure can make the structure work."""
        return self._once(
            ("helps", *components), lambda x: x.trials.first_that_helps(components), ""
        )
