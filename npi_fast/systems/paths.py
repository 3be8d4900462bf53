"""The nodes of a network that lie on no path from its source to its sink.

Nodes are numbered, and sets of them are integers, as in `orders`. A path visits no node twice.
"""

from collections import deque
from collections.abc import Sequence

from npi_fast.systems.orders import members, predecessors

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
