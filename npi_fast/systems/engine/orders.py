"""The order in which a module tests its variables, which decides the size of its diagram.

Each order is that of a depth-first search. None suits every tree, so they are tried in turn.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple

from npi_fast.systems.engine.modules import Module
from npi_fast.systems.engine.neighbours import ranks_by_nearness, stretch, wide_gates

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
