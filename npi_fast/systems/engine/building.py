"""Building the modules' decision diagrams with oxidd, and taking them out as arrays."""

import operator
import tempfile
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from oxidd.bcdd import BCDDFunction, BCDDManager
from oxidd.util import DDMemoryError

from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.systems.engine.formulas import LOWERS, RAISES, Gate, Kind, reversed_way
from npi_fast.systems.engine.modules import Module
from npi_kernels.systems.dddmp import read_nodes
from npi_kernels.systems.layout import LEVEL

# oxidd forgets a result when another takes its place in the cache, and an operation whose results
# far outnumber the places can take exponential time. But each place must be cleared first.
_NODES_FOR_A_PLACE = 4
_LONGEST_RUN = (
    24  # more inputs are joined in pairs first, since each in a run may copy all before it
)


class Diagram(NamedTuple):
    """Modules are numbered from the innermost, and levels from the top module's first."""

    nodes: NDArray[np.int32]  # the deepest first, after node 0, which is "never"
    subjects: NDArray[np.int64]  # of each level: a component, or ~ a module
    bounds: NDArray[np.int64]  # module i has the levels from bounds[i + 1] to bounds[i]
    roots: NDArray[np.int64]  # each module's literal


class OutOfRoom(Exception):
    """The diagram has outgrown its room, after this share of its gates."""

    def __init__(self, share: float = 0.0) -> None:
        self.share = share


def _literals(ids: NDArray[np.signedinteger]) -> NDArray[np.int64]:
    """In a DDDMP file, 1 is "always", and a minus sign makes the contrary."""
    return np.asarray(2 * (abs(ids) - 1) + ((ids < 0) ^ (abs(ids) == 1)))


class Builder:
    """Builds at once, and raises `OutOfRoom` where more than `room` nodes were ever made."""

    def __init__(self, modules: Sequence[Module], orders: Sequence[list[int]], room: int) -> None:
        self._modules, self._orders, self._room = modules, orders, room
        self._bounds = [*accumulate(map(len, reversed(orders)), initial=0)][::-1]
        # Nearly full, oxidd would collect garbage on another thread, and success would be chance.
        self._manager = BCDDManager(room + room // 8 + 1024, room // _NODES_FOR_A_PLACE + 1024, 1)
        self._manager.add_vars(self._bounds[0])
        self._always = self._manager.true()
        self._roots: dict[int, BCDDFunction] = {}
        self._gates_done = 0
        try:
            for module, order, level in zip(modules, orders, self._bounds[1:], strict=True):
                self._roots[module.node] = self._function(module, order, level)
            self.made = self._manager.num_inner_nodes()
            if self.made > room or self._manager.gc_count():
                raise DDMemoryError
        except DDMemoryError:
            raise OutOfRoom(self._gates_done / sum(len(x.gates) for x in modules)) from None

    def _function(self, module: Module, order: list[int], first_level: int) -> BCDDFunction:
        manager = self._manager
        functions, levels = {0: ~self._always}, {0: 0}
        for level, node in enumerate(order, first_level):
            inner = self._roots.get(node)
            is_constant = inner is not None and inner.node_level() is None
            functions[node] = inner if inner is not None and is_constant else manager.var(level)
            levels[node] = level
        for node, gate in module.gates.items():
            literals: Sequence[int] = gate.inputs
            if gate.kind is not Kind.CHOICE:
                # From the bottom up, each input only adds nodes above those made so far.
                literals = sorted(literals, key=lambda literal: -levels[literal >> 1])
            inputs = [~functions[x >> 1] if x & 1 else functions[x >> 1] for x in literals]
            functions[node] = self._combined(gate, inputs)
            levels[node] = functions[node].node_level() or 0
            stop_if_cancelled()
            if manager.approx_num_inner_nodes() > 0.9 * self._room and (
                manager.num_inner_nodes() > self._room or manager.gc_count()
            ):
                raise DDMemoryError
            self._gates_done += 1
        return functions[module.node]

    def _combined(self, gate: Gate, inputs: list[BCDDFunction]) -> BCDDFunction:
        if gate.kind is Kind.CHOICE:
            return inputs[0].ite(inputs[1], inputs[2])
        if gate.kind is not Kind.AT_LEAST:
            join = operator.or_ if gate.kind is Kind.OR else operator.xor
            while len(inputs) > _LONGEST_RUN:
                stop_if_cancelled()
                inputs = [reduce(join, inputs[i : i + 2]) for i in range(0, len(inputs), 2)]
            return reduce(join, inputs)
        reaching = [self._always] + [~self._always] * gate.least
        for taken, event in enumerate(inputs, 1):
            stop_if_cancelled()
            fewest = max(gate.least - (len(inputs) - taken), 1)
            for count in range(min(taken, gate.least), fewest - 1, -1):
                reaching[count] = event.ite(reaching[count - 1], reaching[count])
        return reaching[-1]

    def diagram(self) -> Diagram:
        with tempfile.TemporaryDirectory() as folder:  # oxidd hands out no arrays
            path = Path(folder, "diagram")
            self._manager.export_dddmp(path, self._roots.values(), ascii=False)
            text, _, data = path.read_bytes().partition(b"\n.nodes\n")
        header = {words[0]: words[1:] for words in map(str.split, text.decode().splitlines())}
        levels = np.array([*sorted(map(int, header[".permids"])), self._bounds[0]], np.int32)
        nodes = np.zeros((int(header[".nnodes"][0]), 4), np.int32)
        is_binary = header[".mode"] == ["B"]
        end = is_binary and read_nodes(np.frombuffer(data, np.uint8), len(levels) - 1, nodes)
        if data[end:].strip() != b".end" or (np.diff(nodes[:, LEVEL]) > 0).any():
            raise RuntimeError("this release of oxidd writes its diagrams in an unknown form")
        nodes[:, LEVEL] = levels[nodes[:, LEVEL]]
        roots = _literals(np.array(header[".rootids"], np.int64))
        inner = {node: ~module for module, node in enumerate(self._roots)}
        subjects = [inner.get(node, node - 1) for order in reversed(self._orders) for node in order]
        return Diagram(nodes, np.array(subjects, np.int64), np.array(self._bounds), roots)

    def first_that_helps(self, components: Sequence[int]) -> int | None:
        """The first of these whose failure makes the top cease in some state of the others."""
        places = {
            node: (module.node, level)
            for module, order, first in zip(
                self._modules, self._orders, self._bounds[1:], strict=True
            )
            for level, node in enumerate(order, first)
        }
        ways = {self._modules[-1].node: RAISES}
        for component in components:
            chain = [component + 1]
            while chain[-1] in places and chain[-1] not in ways:
                chain.append(places[chain[-1]][0])
            outer = ways.get(chain.pop(), 0)
            for node in reversed(chain):
                own = self._way(*places[node]) if outer else 0
                outer = (own if outer & RAISES else 0) | (
                    reversed_way(own) if outer & LOWERS else 0
                )
                ways[node] = outer
            if outer & LOWERS:
                return component
        return None

    def _way(self, module: int, level: int) -> int:
        stop_if_cancelled()
        if self._manager.num_inner_nodes() > self._room // 2:
            self._manager.gc()
        function, event = self._roots[module], self._manager.var(level)
        try:
            if_so, if_not = ((function & x).exists(event) for x in (event, ~event))
            return (
                RAISES * (if_so & ~if_not).satisfiable() | LOWERS * (if_not & ~if_so).satisfiable()
            )
        except DDMemoryError:
            raise OutOfRoom from None
