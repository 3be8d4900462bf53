"""The order in which a module tests its variables, which decides the size of its diagram.

Each order is that of a depth-first search. None suits every tree, so they are tried in turn.

Putting a wide gate's inputs in an order that follows the events they share.

A list of cut sets comes in any order, and taken so its diagram can be exponentially larger. A
breadth-first search, as in Cuthill and McKee's method for sparse matrices, finds the neighbours.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple

from npi_fast.systems.bdd.formulas import Gate, Module


def wide_gates(gates: Mapping[int, Gate]) -> set[int]:
    """Those with so many gates among their inputs that they say nothing of what is near."""
    most = max(math.isqrt(len(gates)), 8)
    wide = (node for node, gate in gates.items() if len(gate.inputs) > most)
    return {node for node in wide if sum(x >> 1 in gates for x in gates[node].inputs) > most}


def _breadth_first(links: Mapping[int, Sequence[int]], start: int) -> list[int]:
    found, seen = [start], {start}
    for node in found:
        fresh = sorted({*links[node]} - seen, key=lambda other: (len(links[other]), other))
        found += fresh
        seen.update(fresh)
    return found


def _hubs(gates: Mapping[int, Gate]) -> set[int]:
    """Events, such as the loss of power, that so many gates use that they would make all near."""
    uses = Counter([literal >> 1 for gate in gates.values() for literal in gate.inputs])
    most = max(2 * math.isqrt(len(gates)), 8)
    return {node for node, count in uses.items() if count > most}


def ranks_by_nearness(gates: Mapping[int, Gate], wide: Collection[int]) -> dict[int, int]:
    """Of every gate and variable."""
    hubs, links = _hubs(gates), {node: list[int]() for node in gates}
    for user, gate in gates.items():
        for node in [literal >> 1 for literal in gate.inputs]:
            own = links.setdefault(node, [])
            if user not in wide and node not in hubs:
                own.append(user)
                links[user].append(node)
    ranks: dict[int, int] = {}
    for start in links:
        if start not in ranks:
            far_end = _breadth_first(links, start)[-1]
            ranks.update((node, len(ranks)) for node in _breadth_first(links, far_end))
    return ranks


def stretch(gates: Mapping[int, Gate], wide: Collection[int], order: Sequence[int]) -> int:
    """The sum, over the other gates, of the distance from the first variable under one to the last."""
    places = {node: place for place, node in enumerate(order)}
    ignored = {0, *_hubs(gates)}
    firsts, lasts = places | dict.fromkeys(ignored, len(order)), places | dict.fromkeys(ignored, 0)
    for node, gate in gates.items():
        if node not in ignored:
            firsts[node] = min([firsts[literal >> 1] for literal in gate.inputs])
            lasts[node] = max([lasts[literal >> 1] for literal in gate.inputs])
    return sum(max(lasts[node] - firsts[node], 0) for node in gates if node not in wide)


_MUCH_NEARER = 0.6  # stretch is a rough guide, and the order as written often has its reasons


class Search(Enum):
    """Which of a gate's inputs is visited first."""

    SHARED = "gates, and among them the most used; or the nearest, where that is much better"
    LIGHT = "the one with the least under it"
    HEAVY = "events that only this gate uses, and then the one with the most under it"
    WRITTEN = "the first"


class Arrangement(NamedTuple):
    search: Search
    gathers_types: bool = False  # whether the rest of a type follows its first component at once


def _depth_first(module: Module, key: Callable[[int], Any]) -> list[int]:
    gates, seen, pending = module.gates, dict[int, None](), [module.node]
    while pending:
        if (node := pending.pop()) not in seen:
            seen[node] = None
            if node in gates:
                pending += sorted([literal >> 1 for literal in gates[node].inputs], key=key)[::-1]
    return [node for node in seen if node and node not in gates]


def _searched(module: Module, search: Search) -> list[int]:
    gates = module.gates
    uses = Counter([literal >> 1 for gate in gates.values() for literal in gate.inputs])
    weights = dict.fromkeys(uses, 1.0)
    if search in (Search.LIGHT, Search.HEAVY):
        for node, gate in gates.items():
            weights[node] = sum([weights[literal >> 1] for literal in gate.inputs])
    key = {
        Search.SHARED: lambda node: (node not in gates, -uses[node]),
        Search.LIGHT: lambda node: (weights[node],),
        Search.HEAVY: lambda node: (node in gates or uses[node] > 1, -weights[node]),
        Search.WRITTEN: lambda node: (),
    }[search]
    order = _depth_first(module, key)
    if search is Search.SHARED and (wide := wide_gates(gates)):
        near = _depth_first(module, ranks_by_nearness(gates, wide).__getitem__)
        if stretch(gates, wide, near) < _MUCH_NEARER * stretch(gates, wide, order):
            return near
    return order


def variable_orders(
    modules: Sequence[Module],
    arrangement: Arrangement,
    ties: Mapping[int, int],
    ranks: Sequence[int] | None,
) -> list[list[int]]:
    """For each module, the nodes of its components and of its inner modules. `ranks` overrule the search."""
    orders, rank_of = [], dict(enumerate(ranks or (), 1))
    for module in modules:
        order = _searched(module, arrangement.search if len(module.gates) > 1 else Search.WRITTEN)
        if ranks and order:
            order.sort(key=rank_of.__getitem__)
            rank_of[module.node] = rank_of[order[0]]
        if arrangement.gathers_types:
            members: dict[int, list[int]] = {}
            for node in order:
                members.setdefault(ties.get(node, node), []).append(node)
            order = [node for nodes in members.values() for node in nodes]
        orders.append(order)
    return orders
