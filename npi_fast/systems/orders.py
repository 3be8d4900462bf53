"""The order in which to decide a network's nodes, which sets the size of its diagram.

Nodes are numbered from 0, and a set of them is an integer with their bits set.
"""

from collections import deque
from collections.abc import Iterator, Sequence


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
