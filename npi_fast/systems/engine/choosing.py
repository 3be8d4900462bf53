"""Choosing which dependent types go by urn and which by rule, in rooms that grow as in `trials`."""

import contextlib
import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from npi_fast.errors import TooLargeError
from npi_fast.systems.engine import trials
from npi_fast.systems.engine.building import Builder, Diagram, OutOfRoom
from npi_fast.systems.engine.crowding import crowding
from npi_fast.systems.engine.formulas import Formula
from npi_fast.systems.engine.modules import Module, split
from npi_fast.systems.engine.orders import Arrangement, Search, variable_orders
from npi_fast.systems.engine.programs import Program, gauss_points, level_types, module_ends, staged
from npi_fast.systems.engine.rules import MOST_POINTS
from npi_fast.systems.engine.trials import FIRST_ROOM, LARGE_ROOM, TRIAL_ROOM, Trials, rooms
from npi_fast.systems.engine.urns import unfolded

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
            urns = unfolded(program.diagram, types, trials.MOST_NODES, forcing=True)
        except OutOfRoom:
            raise TooLargeError(
                f"importance needs more than the limit of {trials.MOST_NODES:,} nodes"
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
        made = min(room // share + 2 * self.trials.made + self.trials.size, trials.MOST_NODES)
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
            work = MOST_WORK if room == trials.MOST_NODES else _EVALUATIONS_FOR_A_NODE * room
            for rank, (spread, least) in enumerate(spreads()):
                allowed = int(min(room / (rank + 1), size * min(work, all_work) / least))
                if allowed <= size:
                    continue
                is_last_hope = room == trials.MOST_NODES and not rank and all_work > MOST_WORK
                most = math.inf if is_last_hope else math.log(allowed / size)
                hopeful = [x for x in layouts(rank) if x.crowding < most]
                if found := self._by_urns(hopeful, {*totals} - {*spread}, spread, allowed):
                    return found
        if all_work > MOST_WORK:
            raise TooLargeError(
                f"{len(totals):,} types have test data and several components each, and those lie "
                f"too far apart: past the limits of {trials.MOST_NODES:,} nodes and {MOST_WORK:.0e} operations"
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
        most = trials.MOST_NODES if work == math.inf else min(LARGE_ROOM // 2, trials.MOST_NODES)
        room = int(min(size * work / self._rule_work(spread), most))
        hopeful = [x for x in self._layouts(drawn) if x.crowding < math.log(room / size)]
        return self._by_urns(hopeful[:1], drawn, spread, room) or program
