"""Graph algorithms for networks: node orderings, nodes on no path, and series-parallel reduction.

Nodes are numbered from 0: the components, then the sink, then the source. A set of nodes is an
integer with their bits set. A path visits no node twice.
"""

from collections import OrderedDict, deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

Graph = Sequence[Sequence[int]]  # the successors of each node
Sets = Sequence[int]  # the same, each as a set of bits

_MOST_VISITS = 10**6  # of nodes, by all searches for a path together: under a second


def members(nodes: int) -> Iterator[int]:
    """The nodes in a set, which is an integer with their bits set."""
    while nodes:
        lowest = nodes & -nodes
        yield lowest.bit_length() - 1
        nodes ^= lowest


def as_sets(successors: Graph) -> list[int]:
    return [sum(1 << head for head in heads) for heads in successors]


def predecessors(successors: Sets, nodes: int) -> list[int]:
    behind = [0] * nodes
    for node, ahead in enumerate(successors):
        for other in members(ahead):
            behind[other] |= 1 << node
    return behind


def reached(neighbours: Sets, starts: int, depth_first: bool = False) -> list[int]:
    """The nodes that can be reached from the set `starts`, in the order of the search."""
    order, pending, seen = [], deque(members(starts)), starts
    while pending:
        order.append(node := pending.pop() if depth_first else pending.popleft())
        pending.extend(members(neighbours[node] & ~seen))
        seen |= neighbours[node]
    return order


def _narrowest_first(neighbours: Sets, starts: int) -> list[int]:
    """A greedy order of a network's nodes: next is the one that adds the fewest new neighbours."""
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


def _likely_states(neighbours: Sets, order: Sequence[int]) -> int:
    """A guess at the size of a network's BDD, if its nodes are tested in this order."""
    states = decided = touched = 0
    for node in order:
        decided |= 1 << node
        touched |= neighbours[node]
        states += 1 << (touched & ~decided).bit_count()
    return states


def good_order(neighbours: Sets, starts: int) -> list[int]:
    """A BDD variable order for the nodes connected to `starts`: the best of three heuristics."""
    orders = [reached(neighbours, starts, depth_first) for depth_first in (False, True)]
    orders.append(_narrowest_first(neighbours, starts))
    return min(orders, key=lambda order: _likely_states(neighbours, order))


def _routes(successors: Sets, start: int, avoided: int = 0) -> dict[int, int]:
    """For each node that can be reached from `start`, the set of nodes on a shortest path to it."""
    routes, pending, seen = {start: 1 << start}, deque([start]), avoided | 1 << start
    while pending:
        node = pending.popleft()
        for ahead in members(successors[node] & ~seen):
            routes[ahead] = routes[node] | 1 << ahead
            pending.append(ahead)
        seen |= successors[node]
    return routes


def _dominators(successors: Sets, routes: dict[int, int]) -> dict[int, int]:
    """For each node in `routes`, the set of nodes that every path to it passes."""
    passed, pending = dict(routes), OrderedDict.fromkeys(routes)
    while pending:
        node, _ = pending.popitem(last=False)
        for ahead in members(successors[node]):
            fewer = passed[ahead] & (passed[node] | 1 << ahead)
            if fewer != passed[ahead]:
                passed[ahead] = fewer
                pending.setdefault(ahead, None)
    return passed


def _may_lie_on_a_path(successors: Sets, source: int, node: int, sink: int, tries: int) -> bool:
    """Whether a path from source to sink passes a node; also True if `tries` do not settle it."""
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


def off_every_path(successors: Sets, source: int, sink: int, directed: bool) -> list[int]:
    """The nodes on no path from source to sink. No edge may enter the source or leave the sink.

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
        for node in doubtful:
            must_repeat = coming[node] & going[node] != 1 << node
            if must_repeat or not _may_lie_on_a_path(successors, source, node, sink, tries):
                off.append(node)
    return sorted(off)


class ReducedNetwork(NamedTuple):
    """What is left of a network once its nodes in series and in parallel are merged."""

    nodes: list[int]  # the components that remain, each standing for those merged into it
    successors: list[list[int]]  # by place among those, with the sink and the source last
    merges: list[tuple[int, int, bool]]  # the node kept, the one absorbed, and whether in series

    def members(self, places: Sequence[int]) -> list[int]:
        """The components that were merged into the remaining nodes at these indices."""
        found = {self.nodes[place] for place in places}
        for kept, absorbed, _ in reversed(self.merges):
            if kept in found:
                found.add(absorbed)
        return sorted(found)


class _Reducer:
    """Merges a network's nodes in series and in parallel, in time linear in its edges."""

    def __init__(self, successors: Graph) -> None:
        self._sink = len(successors) - 2
        self.ahead = {node: {*heads} for node, heads in enumerate(successors)}
        self._behind = {node: set[int]() for node in self.ahead}
        for node, heads in enumerate(successors):
            for head in heads:
                self._behind[head].add(node)
        self.merges: list[tuple[int, int, bool]] = []
        self._by_neighbours: dict[tuple[frozenset[int], frozenset[int]], int] = {}
        self._changed = {*range(self._sink)}
        # In rounds, so that a hub is not looked at after each neighbour's merge.
        while self._changed:
            nodes, self._changed = sorted(self._changed), set()
            for node in nodes:
                if node < self._sink and node in self.ahead and not self._merge_parallel(node):
                    self._merge_series(node)

    def _detach(self, node: int) -> None:
        for head in self.ahead.pop(node):
            self._behind[head].remove(node)
            self._changed.add(head)
        for tail in self._behind.pop(node):
            self.ahead[tail].remove(node)
            self._changed.add(tail)

    def _neighbours(self, node: int) -> tuple[frozenset[int], frozenset[int]]:
        return frozenset(self._behind[node]), frozenset(self.ahead[node])

    def _merge_parallel(self, node: int) -> bool:
        """Merge a node into another with the same neighbours; say whether there was one."""
        neighbours = self._neighbours(node)
        other = self._by_neighbours.get(neighbours, node)
        if other == node or other not in self.ahead or self._neighbours(other) != neighbours:
            self._by_neighbours[neighbours] = node
            return False
        self._detach(node)
        self.merges.append((other, node, False))
        self._changed.add(other)
        return True

    def _merge_series(self, node: int) -> None:
        """Merge into a node a successor that is in series with it, if it has one."""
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
            return

    def _ends_of_link(self, node: int, other: int) -> tuple[set[int], set[int]] | None:
        """(predecessors, successors) of two nodes in series in an undirected chain; else None."""
        if max(len(self._behind[node]), len(self.ahead[other])) > 2:
            return None
        before = (self.ahead[node] | self._behind[node]) - {other}
        after = (self.ahead[other] | self._behind[other]) - {node}
        if len(before) != 1 or len(after) != 1:
            return None
        path = [*before, node, other, *after]
        paths = [p for p in (path, path[::-1]) if all(y in self.ahead[x] for x, y in pairwise(p))]
        return {p[0] for p in paths}, {p[-1] for p in paths}


def reduce_network(successors: Graph) -> ReducedNetwork:
    """A network's series-parallel reduction. No edge may enter the source, leave the sink, or loop."""
    reducer = _Reducer(successors)
    nodes = sorted(reducer.ahead)
    places = {node: place for place, node in enumerate(nodes)}
    heads = [sorted(places[head] for head in reducer.ahead[node]) for node in nodes]
    return ReducedNetwork(nodes[:-2], heads, reducer.merges)
