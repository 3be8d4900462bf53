"""Fault trees and networks, in the form in which the kernels of splitting take them."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from npi_fast.systems.engine.formulas import LOWERS, RAISES, Formula, Kind
from npi_kernels.sampling.circuits import advance_circuit
from npi_kernels.sampling.graphs import advance_graph

Integers = NDArray[np.int64]
Stepper = Callable[..., int]  # a kernel, given its structure and its own room to work in


def _packed(lists: Sequence[Sequence[int]]) -> tuple[Integers, Integers]:
    starts = np.cumsum([0, *map(len, lists)], dtype=np.int64)
    return starts, np.fromiter(chain.from_iterable(lists), np.int64)


class Structure(NamedTuple):
    size: int  # about the operations for one state
    ways: Integers  # how each component's failure acts on the system's: RAISES, LOWERS or both
    stepper: Callable[[], Stepper]


def graph_structure(successors: Sequence[Sequence[int]]) -> Structure:
    """The components come first, then the sink and the source."""
    predecessors: list[list[int]] = [[] for _ in successors]
    for tail, heads in enumerate(successors):
        for head in heads:
            predecessors[head].append(tail)
    starts, links = _packed([*successors, *predecessors])
    nodes = len(successors)

    def stepper() -> Stepper:
        pending, seen = np.empty(nodes, np.int64), np.empty(nodes, np.uint8)
        return partial(advance_graph, starts, links, pending, seen)

    return Structure(nodes + len(links), np.full(nodes - 2, RAISES), stepper)


class _Circuit:
    """A formula with each "not" pushed down to the components: a node for each literal in use."""

    def __init__(self, formula: Formula) -> None:
        self.users: list[list[int]] = [[] for _ in range(2 * formula.components)]
        self.margins = [0] * len(self.users)  # with every input on
        used = {formula.top}
        for node, gate in reversed(formula.gates.items()):
            for contrary in (0, 1):
                if 2 * node + contrary in used:
                    sides = (0, 1) if gate.kind is Kind.ODD else (contrary,)
                    used.update(x ^ side for x in gate.inputs for side in sides)
        nodes = {2 + node: node for node in range(len(self.users))}
        nodes |= {0: self._gate(1, []), 1: self._gate(0, [])}
        for node, gate in formula.gates.items():
            assert gate.kind is not Kind.CHOICE  # only networks have those
            if gate.kind is Kind.ODD:
                pairs = [(nodes[x], nodes[x ^ 1]) for x in gate.inputs]
                nodes[2 * node], nodes[2 * node + 1] = reduce(self._parity, pairs)
                continue
            least = 1 if gate.kind is Kind.OR else gate.least
            for contrary, needed in enumerate((least, len(gate.inputs) - least + 1)):
                if 2 * node + contrary in used:
                    inputs = [nodes[x ^ contrary] for x in gate.inputs]
                    nodes[2 * node + contrary] = self._gate(needed, inputs)
        self._gate(1, [nodes[formula.top]])
        self.margins[-1] -= formula.top == 0

    def _gate(self, least: int, inputs: Sequence[int]) -> int:
        for node in inputs:
            self.users[node].append(len(self.users))
        self.users.append([])
        self.margins.append(len(inputs) - least)
        return len(self.users) - 1

    def _parity(self, first: tuple[int, int], second: tuple[int, int]) -> tuple[int, int]:
        """Each pair is the node of "odd" and that of "even"."""
        odd, even = (
            self._gate(1, [self._gate(2, [first[i], second[i ^ differ]]) for i in (0, 1)])
            for differ in (1, 0)
        )
        return odd, even


def tree_structure(formula: Formula) -> Structure:
    circuit, components = _Circuit(formula), formula.components
    users, ways = circuit.users, np.empty(components, np.int64)
    for i in range(components):
        ways[i] = RAISES * bool(users[2 * i]) | LOWERS * bool(users[2 * i + 1])
        if ways[i] == LOWERS:  # its harmful outcome is to work
            users[2 * i], users[2 * i + 1] = users[2 * i + 1], users[2 * i]
    starts, links = _packed(users)

    def stepper() -> Stepper:
        margins, held = np.array(circuit.margins, np.int64), np.full(components, 2, np.uint8)
        return partial(advance_circuit, starts, links, margins, np.empty_like(margins), held)

    return Structure(len(starts) + len(links), ways, stepper)
