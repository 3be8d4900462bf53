"""Finding an order of the variables in which a formula's diagram fits, with no notice of types.

The size of a diagram cannot be foretold, so orders are tried in a room that grows from round to
round. Rooms count nodes, not seconds, so the choice is the same on every machine.
"""

import contextlib
from collections.abc import Iterator, Sequence
from functools import cached_property

from npi_fast.errors import TooLargeError
from npi_fast.systems.engine.building import Builder, Diagram, OutOfRoom
from npi_fast.systems.engine.formulas import LOWERS, Formula
from npi_fast.systems.engine.modules import split
from npi_fast.systems.engine.orders import Arrangement, Search, variable_orders

MOST_NODES = 2**24  # made while building, or unfolded: about 1 GiB
FIRST_ROOM = 2**14  # takes well under a millisecond to clear
TRIAL_ROOM = 2**19  # takes a tenth of a second to fill
LARGE_ROOM = 2**22  # takes a second or more
# A long tree whose gates share only nearby events makes so many in each round of joining in pairs.
_NODES_FOR_AN_INPUT = 8
_GROWTH = 8
_SEARCHES = (Search.SHARED, Search.LIGHT, Search.HEAVY)


def rooms(first: int) -> Iterator[int]:
    while first < MOST_NODES // 2:
        yield first
        first *= _GROWTH
    yield MOST_NODES


class Trials:
    """Once there is a `diagram`, `search` is its order, and `made` counts the nodes that it took."""

    def __init__(self, formula: Formula) -> None:
        self.formula = formula
        self.size = sum(len(gate.inputs) for gate in formula.gates.values())
        self._modules = split(formula, {})
        self.search, self.made = Search.WRITTEN, 0

    def _builder(self, search: Search, room: int) -> Builder:
        orders = variable_orders(self._modules, Arrangement(search), {}, self.formula.ranks)
        return Builder(self._modules, orders, room)

    def _trials(self, shares: dict[Search, float]) -> Iterator[tuple[Search, int]]:
        """Every order gets a small room, and then they get a large one by how far they came."""
        searches = [Search.WRITTEN] if self.formula.ranks else _SEARCHES
        if 8 * self.size < FIRST_ROOM:
            yield searches[0], FIRST_ROOM
        rounds = self.size.bit_length()
        room = min(max(TRIAL_ROOM, _NODES_FOR_AN_INPUT * self.size * rounds), MOST_NODES)
        for search in searches:
            yield search, room
        if 2 * room < LARGE_ROOM:
            for search in sorted(shares, key=shares.__getitem__, reverse=True):
                yield search, LARGE_ROOM
        if room < MOST_NODES:
            yield max(shares, key=shares.__getitem__), MOST_NODES

    @cached_property
    def _found(self) -> Diagram | None:
        shares: dict[Search, float] = {}
        for search, room in self._trials(shares):
            try:
                builder = self._builder(search, min(room, MOST_NODES))
            except OutOfRoom as full:
                shares[search] = full.share
                continue
            self.search, self.made = search, builder.made
            return builder.diagram()
        return None

    @property
    def diagram(self) -> Diagram:
        if self._found is None:
            raise TooLargeError(
                f"the decision diagram outgrows the limit of {MOST_NODES:,} nodes, in every order tried"
            )
        return self._found

    def first_that_helps(self, components: Sequence[int]) -> int | None:
        """One of these whose failure can make the structure work."""
        directions = self.formula.directions()
        if not (doubtful := [x for x in components if directions[x] & LOWERS]):
            return None
        _ = self.diagram
        for room in rooms(4 * self.made + FIRST_ROOM):
            with contextlib.suppress(OutOfRoom):
                builder = self._builder(self.search, room)
                return builder.first_that_helps(doubtful)
        raise TooLargeError(
            f"checking that the tree is monotone passes the limit of {MOST_NODES:,} nodes"
        )
