"""Splitting a formula into modules: parts that share nothing with the rest.

By the visit dates of one depth-first search (Dutuit and Rauzy 1996): a gate is a module if all that
lies under it is visited only between entering and leaving it.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from npi_fast.systems.engine.formulas import Formula, Gate, Kind

# An "or" of more independent inputs is cut into a tree of them, since rounding errors add up along
# a chain.
_WIDEST = 64


class Module(NamedTuple):
    node: int
    gates: dict[int, Gate]  # each after its inputs, and its own last


def _dates(formula: Formula, ties: Mapping[int, int]) -> tuple[dict[int, list[int]], ...]:
    """Each gate's dates of entering and leaving; each node's first and last, with all under it."""
    gates, visits, spans = formula.gates, dict[int, list[int]](), dict[int, list[int]]()
    pending, date = [formula.top >> 1], 0
    while pending:
        node, date = pending.pop(), date + 1
        if node < 0:
            visits[~node][1] = spans[~node][1] = date
        elif (own := ties.get(node, node)) in spans:
            spans[own][1] = date
        else:
            spans[own] = [date, date]
            if node in gates:
                visits[node] = [date, date]
                pending.append(~node)
                pending += [literal >> 1 for literal in reversed(gates[node].inputs)]
    spans |= {node: spans[own] for node, own in ties.items() if own in spans}
    return visits, spans


def _clusters(
    inputs: Sequence[int], spans: Mapping[int, list[int]]
) -> list[tuple[int, int, list[int]]]:
    """The inputs whose dates overlap, with their first and last."""
    clusters: list[tuple[int, int, list[int]]] = []
    for literal in sorted(inputs, key=lambda literal: spans[literal >> 1][0]):
        first, last = spans[literal >> 1]
        if clusters and first <= clusters[-1][1]:
            start, end, members = clusters[-1]
            members.append(literal)
            clusters[-1] = (start, max(end, last), members)
        else:
            clusters.append((first, last, [literal]))
    return clusters


class _Splitter:
    """Finds the modules among the gates, and gathers an "or"'s independent inputs into new ones."""

    def __init__(self, formula: Formula, ties: Mapping[int, int]) -> None:
        self.gates, self.modules = dict[int, Gate](), set[int]()
        self._last_node = max(formula.gates, default=formula.components)
        visits, spans = _dates(formula, ties)
        for node, gate in formula.gates.items():
            entered, left = visits[node]
            first = min([spans[literal >> 1][0] for literal in gate.inputs])
            last = max([spans[literal >> 1][1] for literal in gate.inputs])
            if entered < first and last < left:
                self.modules.add(node)
            if gate.kind is Kind.OR and len(gate.inputs) > 2:
                gate = self._gathered(gate, _clusters(gate.inputs, spans), entered, left)
            self.gates[node] = gate
            spans[node] = [min(first, entered), max(last, spans[node][1])]

    def _module_of(self, inputs: Sequence[int]) -> int:
        if len(inputs) == 1:
            return inputs[0]
        self._last_node += 1
        self.gates[self._last_node] = Gate(Kind.OR, tuple(inputs))
        self.modules.add(self._last_node)
        return 2 * self._last_node

    def _gathered(
        self, gate: Gate, clusters: list[tuple[int, int, list[int]]], entered: int, left: int
    ) -> Gate:
        own = [members for first, last, members in clusters if entered < first and last < left]
        if not own or len(clusters) == 1:
            return gate
        taken = {literal for members in own for literal in members}
        shared = [literal for literal in gate.inputs if literal not in taken]
        parts = [self._module_of(members) for members in own]
        while len(parts) > (1 if shared else _WIDEST):
            parts = [self._module_of(parts[i : i + _WIDEST]) for i in range(0, len(parts), _WIDEST)]
        return Gate(Kind.OR, (*parts, *shared))


def split(formula: Formula, ties: Mapping[int, int]) -> list[Module]:
    """The modules, each after those within it. Components with one value in `ties` stay in one.

    `ties` maps a component's node to that of the first of its kind.
    """
    if formula.top & 1 or formula.top >> 1 not in formula.gates:
        node = max(formula.gates, default=formula.components) + 1
        gates = formula.gates | {node: Gate(Kind.OR, (formula.top,))}
        formula = formula._replace(gates=gates, top=2 * node)
    splitter = _Splitter(formula, ties)
    roots, gates = splitter.modules, splitter.gates
    owner: dict[int, int] = {}
    for node, gate in reversed(gates.items()):
        own = node if node in roots else owner[node]
        for literal in gate.inputs:
            owner[literal >> 1] = own
    modules = {node: Module(node, {}) for node in gates if node in roots}
    for node, gate in gates.items():
        modules[node if node in roots else owner[node]].gates[node] = gate
    return [*modules.values()]
