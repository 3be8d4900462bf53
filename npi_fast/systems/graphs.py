"""The order in which to decide a network's nodes, which sets the size of its diagram.

Nodes are numbered from 0, and a set of them is an integer with their bits set.

The nodes of a network that lie on no path from its source to its sink.

Nodes are numbered, and sets of them are integers, as in `orders`. A path visits no node twice.

Merging a network's nodes in series and in parallel, in time linear in its edges.

Nodes are numbered: the components, then the sink, then the source. What is left is the core.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from npi_fast.systems.bdd.formulas import Writer, failure_of


def members(nodes: int) -> Iterator[int]:
    while nodes:
        lowest = nodes & -nodes
        yield lowest.bit_length() - 1
        nodes ^= lowest


def as_sets(successors: Sequence[Sequence[int]]) -> list[int]:
    return [sum(1 << head for head in heads) for heads in successors]


def predecessors(successors: Sequence[int], nodes: int) -> list[int]:
    behind = [0] * nodes
    for node, ahead in enumerate(successors):
        for other in members(ahead):
            behind[other] |= 1 << node
    return behind


def reached(neighbours: Sequence[int], starts: int, depth_first: bool = False) -> list[int]:
    """The nodes that can be reached, in the order of a search."""
    order, pending, seen = [], deque(members(starts)), starts
    while pending:
        order.append(node := pending.pop() if depth_first else pending.popleft())
        pending.extend(members(neighbours[node] & ~seen))
        seen |= neighbours[node]
    return order


def _narrowest_first(neighbours: Sequence[int], starts: int) -> list[int]:
    """At each turn, the node that widens the frontier least; of those, the one found first."""
    order: list[int] = []
    frontier: list[int] = []
    touched = 0
    while choices := frontier + list(members(starts & ~touched)):
        growth = [((neighbours[node] | 1 << node) & ~touched).bit_count() for node in choices]
        order.append(node := choices[growth.index(min(growth))])
        frontier = [other for other in frontier if other != node]
        frontier += members(neighbours[node] & ~touched)
        touched |= neighbours[node] | 1 << node
    return order


def _likely_states(neighbours: Sequence[int], order: Sequence[int]) -> int:
    states = decided = touched = 0
    for node in order:
        decided |= 1 << node
        touched |= neighbours[node]
        states += 1 << (touched & ~decided).bit_count()
    return states


def good_order(neighbours: Sequence[int], starts: int) -> list[int]:
    """The best of three heuristics, over the nodes that are connected to `starts`."""
    orders = [reached(neighbours, starts, depth_first) for depth_first in (False, True)]
    orders.append(_narrowest_first(neighbours, starts))
    return min(orders, key=lambda order: _likely_states(neighbours, order))


_MOST_VISITS = 10**6  # of nodes, by all searches for a path together: under a second


def _routes(successors: Sequence[int], start: int, avoided: int = 0) -> dict[int, int]:
    """For each node that can be reached, the nodes of a shortest path to it."""
    routes, pending, seen = {start: 1 << start}, deque([start]), avoided | 1 << start
    while pending:
        node = pending.popleft()
        for ahead in members(successors[node] & ~seen):
            routes[ahead] = routes[node] | 1 << ahead
            pending.append(ahead)
        seen |= successors[node]
    return routes


def _dominators(successors: Sequence[int], routes: dict[int, int]) -> dict[int, int]:
    """For each node, those that every path to it passes. They are among those of its route."""
    passed, pending, waiting = dict(routes), deque(routes), set(routes)
    while pending:
        waiting.remove(node := pending.popleft())
        for ahead in members(successors[node]):
            fewer = passed[ahead] & (passed[node] | 1 << ahead)
            if fewer != passed[ahead]:
                passed[ahead] = fewer
                if ahead not in waiting:
                    waiting.add(ahead)
                    pending.append(ahead)
    return passed


def _may_lie_on_a_path(
    successors: Sequence[int], source: int, node: int, sink: int, tries: int
) -> bool:
    """Try each beginning of a path in turn. Out of tries, the node has the benefit of the doubt."""
    beginnings = [(source, 1 << source)]
    for _ in range(tries):
        if not beginnings:
            break
        tip, used = beginnings.pop()
        inward = _routes(successors, tip, used).get(node)
        if inward is None or sink not in _routes(successors, node, used):
            continue
        if sink in _routes(successors, node, used | inward):
            return True
        beginnings += [(ahead, used | 1 << ahead) for ahead in members(successors[tip] & ~used)]
    return bool(beginnings)


def off_every_path(successors: Sequence[int], source: int, sink: int, directed: bool) -> list[int]:
    """No edge may enter the source or leave the sink.

    A node is off every path if it cannot be reached, cannot reach the sink, or must pass one node
    both coming and going. By Menger's theorem an undirected network has no other kind. In a
    directed one with cycles the question is NP-complete, and a search of limited length decides.
    """
    behind = predecessors(successors, len(successors))
    inward, outward = _routes(successors, source), _routes(behind, sink)
    joined = inward.keys() & outward.keys()
    off = [node for node in range(len(successors)) if node not in joined]
    doubtful = [node for node in joined if inward[node] & outward[node] != 1 << node]
    if doubtful:
        coming, going = _dominators(successors, inward), _dominators(behind, outward)
        tries = _MOST_VISITS // (3 * len(successors) * len(doubtful)) if directed else 0
        off += [
            node
            for node in doubtful
            if coming[node] & going[node] != 1 << node
            or not _may_lie_on_a_path(successors, source, node, sink, tries)
        ]
    return sorted(off)


Graph = Sequence[Sequence[int]]  # the successors of each node


class Core(NamedTuple):
    nodes: list[int]  # the components that remain, each standing for those merged into it
    successors: list[list[int]]  # by place among those, with the sink and the source last
    merges: list[tuple[int, int, bool]]  # the node kept, the one absorbed, and whether in series

    def members(self, places: Sequence[int]) -> list[int]:
        """The components that these nodes stand for."""
        found = {self.nodes[place] for place in places}
        for kept, absorbed, _ in reversed(self.merges):
            if kept in found:
                found.add(absorbed)
        return sorted(found)

    def failures(self, writer: Writer) -> list[int]:
        """The literal of each node's failing."""
        literals = [*map(failure_of, range(len(self.nodes) + len(self.merges)))]
        for kept, absorbed, in_series in self.merges:
            merge = writer.any_of if in_series else writer.all_of
            literals[kept] = merge([literals[kept], literals[absorbed]])
        return [literals[node] for node in self.nodes]


class _Reducer:
    def __init__(self, successors: Graph) -> None:
        self._sink = len(successors) - 2
        self.ahead = {node: {*heads} for node, heads in enumerate(successors)}
        self._behind = {node: set[int]() for node in self.ahead}
        for node, heads in enumerate(successors):
            for head in heads:
                self._behind[head].add(node)
        self.merges: list[tuple[int, int, bool]] = []
        self._twins: dict[tuple[frozenset[int], frozenset[int]], int] = {}
        self._changed = {*range(self._sink)}
        while (
            self._changed
        ):  # in rounds, so that a hub is not looked at after each neighbour's merge
            nodes, self._changed = sorted(self._changed), set()
            for node in nodes:
                if node < self._sink and node in self.ahead:
                    _ = self._merge_parallel(node) or self._merge_series(node)

    def _detach(self, node: int) -> None:
        for head in self.ahead.pop(node):
            self._behind[head].remove(node)
            self._changed.add(head)
        for tail in self._behind.pop(node):
            self.ahead[tail].remove(node)
            self._changed.add(tail)

    def _sides(self, node: int) -> tuple[frozenset[int], frozenset[int]]:
        return frozenset(self._behind[node]), frozenset(self.ahead[node])

    def _merge_parallel(self, node: int) -> bool:
        sides = self._sides(node)
        twin = self._twins.get(sides, node)
        if twin == node or twin not in self.ahead or self._sides(twin) != sides:
            self._twins[sides] = node
            return False
        self._detach(node)
        self.merges.append((twin, node, False))
        self._changed.add(twin)
        return True

    def _merge_series(self, node: int) -> bool:
        ahead, behind = self.ahead, self._behind
        for other in sorted(ahead[node]) if len(ahead[node]) <= 2 else ():
            if other >= self._sink or len(behind[other]) > 2:
                continue
            if len(ahead[node]) == len(behind[other]) == 1:
                tails, heads = behind[node] - {other}, ahead[other] - {node}
            elif ends := self._ends_of_link(node, other):
                tails, heads = ends
            else:
                continue
            self._detach(node)
            self._detach(other)
            ahead[node], behind[node] = heads, tails
            for head in heads:
                behind[head].add(node)
            for tail in tails:
                ahead[tail].add(node)
            self.merges.append((node, other, True))
            self._changed.add(node)
            return True
        return False

    def _ends_of_link(self, node: int, other: int) -> tuple[set[int], set[int]] | None:
        """Where two neighbours have one more each: the ends from which and to which both are passed."""
        if max(len(self._behind[node]), len(self.ahead[other])) > 2:
            return None
        before = (self.ahead[node] | self._behind[node]) - {other}
        after = (self.ahead[other] | self._behind[other]) - {node}
        if len(before) != 1 or len(after) != 1:
            return None
        path = [*before, node, other, *after]
        ways = [
            way for way in (path, path[::-1]) if all(y in self.ahead[x] for x, y in pairwise(way))
        ]
        return {way[0] for way in ways}, {way[-1] for way in ways}


def reduced(successors: Graph) -> Core:
    """No edge may enter the source, leave the sink, or be a loop."""
    reducer = _Reducer(successors)
    nodes = sorted(reducer.ahead)
    places = {node: place for place, node in enumerate(nodes)}
    heads = [sorted(places[head] for head in reducer.ahead[node]) for node in nodes]
    return Core(nodes[:-2], heads, reducer.merges)
