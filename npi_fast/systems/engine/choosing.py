"""Choosing the order of the variables, and which types go by urn and which by rule.

The size of a diagram cannot be foretold, so candidates are tried in a room that grows from round to
round. Rooms count nodes, not seconds, so the choice is the same on every machine.
"""

import contextlib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from npi_fast.errors import TooLargeError
from npi_fast.systems.engine.building import Builder, Diagram, OutOfRoom
from npi_fast.systems.engine.formulas import LOWERS, Formula
from npi_fast.systems.engine.modules import Module, split
from npi_fast.systems.engine.orders import Arrangement, Search, variable_orders
from npi_fast.systems.engine.programs import Program, gauss_points, level_types, module_ends, staged
from npi_fast.systems.engine.rules import MOST_POINTS
from npi_fast.systems.engine.urns import unfolded

MOST_NODES = 2**24  # made while building, or unfolded: about 1 GiB
MOST_WORK = 1e10  # nodes evaluated for one case: roughly half a minute
_FIRST_ROOM, _TRIAL_ROOM = 2**14, 2**19  # the first takes well under a millisecond to clear
_GROWTH = 8
_EVALUATIONS_FOR_A_NODE = 32  # as many take as long as unfolding one
_SEARCHES = (Search.SHARED, Search.LIGHT, Search.HEAVY)


def _rooms(first: int) -> Iterator[int]:
    while first < MOST_NODES // 2:
        yield first
        first *= _GROWTH
    yield MOST_NODES


class Chooser:
    def __init__(self, formula: Formula, kinds: Sequence[int]) -> None:
        self._formula, self.kinds = formula, np.array(kinds, np.int64)
        self._size = sum(len(gate.inputs) for gate in formula.gates.values())
        self._modules = split(formula, {})
        self._search, self._made = Search.WRITTEN, 0

    def _builder(
        self, modules: list[Module], arrangement: Arrangement, ties: Mapping[int, int], room: int
    ) -> Builder:
        return Builder(
            modules, variable_orders(modules, arrangement, ties, self._formula.ranks), room
        )

    def _trials(self, shares: dict[Search, float]) -> Iterator[tuple[Search, int]]:
        """Every order gets a small room, and then they get a large one by how far they came."""
        searches = [Search.WRITTEN] if self._formula.ranks else _SEARCHES
        if 8 * self._size < _FIRST_ROOM:
            yield searches[0], _FIRST_ROOM
        for search in searches:
            yield search, max(_TRIAL_ROOM, 8 * self._size)
        for room in (MOST_NODES // 4, MOST_NODES):
            for search in sorted(shares, key=shares.__getitem__, reverse=True):
                yield search, room

    @cached_property
    def _plain(self) -> Diagram | None:
        shares: dict[Search, float] = {}
        for search, room in self._trials(shares):
            try:
                builder = self._builder(
                    self._modules, Arrangement(search), {}, min(room, MOST_NODES)
                )
            except OutOfRoom as full:
                shares[search] = full.share
                continue
            self._search, self._made = search, builder.made
            return builder.diagram()
        return None

    @property
    def plain(self) -> Diagram:
        """The diagram that takes no notice of types."""
        if self._plain is None:
            raise TooLargeError(
                f"the decision diagram outgrows the limit of {MOST_NODES:,} nodes, in every order tried"
            )
        return self._plain

    def first_that_helps(self, components: Sequence[int]) -> int | None:
        """The first of these whose failure can make the structure work."""
        directions = self._formula.directions()
        if not (doubtful := [x for x in components if directions[x] & LOWERS]):
            return None
        _ = self.plain
        for room in _rooms(4 * self._made + _FIRST_ROOM):
            with contextlib.suppress(OutOfRoom):
                builder = self._builder(self._modules, Arrangement(self._search), {}, room)
                return builder.first_that_helps(doubtful)
        raise TooLargeError(
            f"checking that the tree is monotone passes the limit of {MOST_NODES:,} nodes"
        )

    def _program(
        self, diagram: Diagram, drawn: Collection[int], spread: Mapping[int, int], room: int
    ) -> Program:
        urns = unfolded(diagram, level_types(diagram, self.kinds, drawn), room)
        return Program(diagram, urns, self.kinds, spread)

    def with_forcing(self, program: Program, shared: Collection[int]) -> Program:
        """The same program, in the form that importance needs."""
        types = level_types(program.diagram, self.kinds, {*shared} - {*program.spread})
        try:
            urns = unfolded(program.diagram, types, MOST_NODES, forcing=True)
        except OutOfRoom:
            raise TooLargeError(
                f"importance needs more than the limit of {MOST_NODES:,} nodes"
            ) from None
        return Program(program.diagram, urns, self.kinds, program.spread)

    def _rule_work(self, spread: Mapping[int, int]) -> float:
        """Of the plain diagram, were only these types dependent."""
        if gauss_points(max(spread.values(), default=0)) > MOST_POINTS:
            return np.inf
        sizes = np.diff(module_ends(self.plain, self.plain.nodes))
        return staged(self.plain, self.kinds, spread).work(sizes, spread)

    def _spreads(self, totals: Mapping[int, int]) -> list[tuple[dict[int, int], float]]:
        """Ever more of the largest types, but not all, with the work that their rules bring."""
        largest = sorted(totals.items(), key=lambda item: -item[1])
        largest = [item for item in largest if gauss_points(item[1]) <= MOST_POINTS]
        found, count = [], 0
        while count < len(totals) and count <= len(largest):
            spread = dict(largest[:count])
            found.append((spread, self._rule_work(spread)))
            count += 1 + count // 3
        return found

    def _by_urns(
        self, drawn: Collection[int], spread: Mapping[int, int], room: int, tries: int = 4
    ) -> Program | None:
        """Modules must hold the whole of each drawn type, so this takes a diagram of its own."""
        firsts: dict[int, int] = {}
        nodes = enumerate(self.kinds.tolist(), 1)
        ties = {node: firsts.setdefault(kind, node) for node, kind in nodes if kind in drawn}
        modules, tried = split(self._formula, ties), []
        searches = (self._search, Search.WRITTEN)
        for arrangement in [Arrangement(x, gathers) for x in searches for gathers in (False, True)][
            :tries
        ]:
            orders = variable_orders(modules, arrangement, ties, self._formula.ranks)
            if orders in tried:
                continue
            tried.append(orders)
            with contextlib.suppress(OutOfRoom):
                made = min(room // 4 + 2 * self._made + self._size, MOST_NODES)
                program = self._program(
                    Builder(modules, orders, made).diagram(), drawn, spread, room
                )
                if program.work <= MOST_WORK:
                    return program
        return None

    def program(self, shared: Collection[int]) -> Program:
        """For these types' components depending on each other."""
        present = Counter(level_types(self.plain, self.kinds, shared).tolist())
        totals = {kind: m for kind, m in present.items() if kind >= 0 and m > 1}
        if not totals:
            return self._program(self.plain, (), {}, 0)
        size, all_work = self._rule_work({}), self._rule_work(totals)
        for room in _rooms(int(16 * size) + _FIRST_ROOM):
            work = MOST_WORK if room == MOST_NODES else _EVALUATIONS_FOR_A_NODE * room
            if all_work <= min(work, _EVALUATIONS_FOR_A_NODE * room):
                break
            for rank, (spread, least) in enumerate(self._spreads(totals), 1):
                allowed = int(min(room / rank, size * min(work, all_work) / least))
                if allowed > size and (
                    found := self._by_urns({*totals} - {*spread}, spread, allowed)
                ):
                    return found
        if all_work > MOST_WORK:
            raise TooLargeError(
                f"{len(totals):,} types have test data and several components each, and those lie "
                f"too far apart: past the limits of {MOST_NODES:,} nodes and {MOST_WORK:.0e} operations"
            )
        # Urns need no rules for each case, and they keep exact mode small.
        small = self._by_urns(totals, {}, int(2 * size) + _FIRST_ROOM, tries=1)
        return small or self._program(self.plain, (), totals, 0)
