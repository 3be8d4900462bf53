"""Putting a wide gate's inputs in an order that follows the events they share.

A list of cut sets comes in any order, and taken so its diagram can be exponentially larger. A
breadth-first search, as in Cuthill and McKee's method for sparse matrices, finds the neighbours.
"""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from npi_fast.systems.engine.formulas import Gate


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
