"""Variable ordering: the order in which a BDD tests its variables, which decides its size.

Each ordering is that of a depth-first search. None suits every tree, so they are tried in turn.

A list of cut sets comes in any order, and taken as written its BDD can be exponentially larger. So
a wide gate's inputs may be sorted by the events that they share, by a breadth-first search as in
Cuthill and McKee's method for sparse matrices.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from enum import Enum
from typing import Any

from npi_fast.systems.bdd.formulas import Formula, Gate, Module

_MUCH_NEARER = 0.6  # stretch is a rough guide, and the order as written often has its reasons


class InputOrder(Enum):
    """A heuristic for variable ordering: which of a gate's inputs the search visits first."""

    SHARED = "gates, and among them the most used; or the nearest, where that is much better"
    LIGHT = "the one with the least under it"
    HEAVY = "events that only this gate uses, and then the one with the most under it"
    WRITTEN = "the first"


def _breadth_first(links: Mapping[int, Sequence[int]], start: int) -> list[int]:
    found, seen = [start], {start}
    for node in found:
        fresh = sorted({*links[node]} - seen, key=lambda other: (len(links[other]), other))
        found += fresh
        seen.update(fresh)
    return found


def _ranks_by_nearness(gates: Mapping[int, Gate], wide: set[int], hubs: set[int]) -> dict[int, int]:
    """Each node's rank in a Cuthill-McKee order, which puts gates close to their inputs."""
    links = {node: list[int]() for node in gates}
    for user, gate in gates.items():
        for node in [literal >> 1 for literal in gate.inputs]:
            own = links.setdefault(node, [])
            if user not in wide and node not in hubs:  # hubs are the inputs of many gates
                own.append(user)
                links[user].append(node)
    ranks: dict[int, int] = {}
    for start in links:
        if start not in ranks:
            far_end = _breadth_first(links, start)[-1]
            ranks.update((node, len(ranks)) for node in _breadth_first(links, far_end))
    return ranks


def _stretch(gates: Mapping[int, Gate], wide: set[int], hubs: set[int], order: list[int]) -> int:
    """How far an ordering separates the variables under each gate, summed over gates not `wide`."""
    places = {node: place for place, node in enumerate(order)}
    ignored = {0, *hubs}
    firsts, lasts = places | dict.fromkeys(ignored, len(order)), places | dict.fromkeys(ignored, 0)
    for node, gate in gates.items():
        if node not in ignored:
            firsts[node] = min([firsts[literal >> 1] for literal in gate.inputs])
            lasts[node] = max([lasts[literal >> 1] for literal in gate.inputs])
    return sum(max(lasts[node] - firsts[node], 0) for node in gates if node not in wide)


def _depth_first(module: Module, key: Callable[[int], Any]) -> list[int]:
    """A module's variables in depth-first order, with each gate's inputs sorted by `key`."""
    gates, seen, pending = module.gates, dict[int, None](), [module.node]
    while pending:
        if (node := pending.pop()) not in seen:
            seen[node] = None
            if node in gates:
                pending += sorted([literal >> 1 for literal in gates[node].inputs], key=key)[::-1]
    return [node for node in seen if node and node not in gates]


def _module_order(module: Module, heuristic: InputOrder) -> list[int]:
    gates = module.gates
    uses = Counter([literal >> 1 for gate in gates.values() for literal in gate.inputs])
    weights = dict.fromkeys(uses, 1.0)
    if heuristic in (InputOrder.LIGHT, InputOrder.HEAVY):
        for node, gate in gates.items():
            weights[node] = sum([weights[literal >> 1] for literal in gate.inputs])
    key = {
        InputOrder.SHARED: lambda node: (node not in gates, -uses[node]),
        InputOrder.LIGHT: lambda node: (weights[node],),
        InputOrder.HEAVY: lambda node: (node in gates or uses[node] > 1, -weights[node]),
        InputOrder.WRITTEN: lambda node: (),
    }[heuristic]
    order = _depth_first(module, key)
    if heuristic is not InputOrder.SHARED:
        return order
    # A wide gate has so many gates as inputs that it says nothing of which events belong together.
    most = max(math.isqrt(len(gates)), 8)
    long = (node for node, gate in gates.items() if len(gate.inputs) > most)
    wide = {node for node in long if sum(x >> 1 in gates for x in gates[node].inputs) > most}
    if wide:
        # A hub is an event, such as a loss of power, used by too many gates to link them usefully.
        most = max(2 * math.isqrt(len(gates)), 8)
        hubs = {node for node, count in uses.items() if count > most}
        near = _depth_first(module, _ranks_by_nearness(gates, wide, hubs).__getitem__)
        if _stretch(gates, wide, hubs, near) < _MUCH_NEARER * _stretch(gates, wide, hubs, order):
            return near
    return order


def variable_orders(
    modules: list[Module], heuristic: InputOrder, formula: Formula, first_of_type: Mapping[int, int]
) -> list[list[int]]:
    """For each module, the nodes of its components and inner modules, in the order to test them.

    The formula's own ranks, if any, overrule the heuristic. A component in `first_of_type` follows
    the first of its type at once.
    """
    orders, rank_of = [], dict(enumerate(formula.ranks or (), 1))
    for module in modules:
        order = _module_order(module, heuristic if len(module.gates) > 1 else InputOrder.WRITTEN)
        if formula.ranks and order:
            order.sort(key=rank_of.__getitem__)
            rank_of[module.node] = rank_of[order[0]]
        if first_of_type:
            members: dict[int, list[int]] = {}
            for node in order:
                members.setdefault(first_of_type.get(node, node), []).append(node)
            order = [node for nodes in members.values() for node in nodes]
        orders.append(order)
    return orders
