"""Merging a network's nodes in series and in parallel, in time linear in its edges.

Nodes are numbered: the components, then the sink, then the source. What is left is the core.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from npi_fast.systems.engine.formulas import Writer, failure_of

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
