"""Building the modules' decision diagrams with oxidd, and taking them out as arrays.

Finding an order of the variables in which a formula's diagram fits, with no notice of types.

The size of a diagram cannot be foretold, so orders are tried in a room that grows from round to
round. Rooms count nodes, not seconds, so the choice is the same on every machine.
"""

import contextlib
import operator
import os
import tempfile
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, reduce
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from oxidd.bcdd import BCDDFunction, BCDDManager
from oxidd.util import DDMemoryError

from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.errors import TooLargeError, describe_bytes
from npi_fast.systems.bdd.formulas import (
    LOWERS,
    RAISES,
    Formula,
    Gate,
    Kind,
    Module,
    reversed_way,
    split,
)
from npi_fast.systems.bdd.variable_ordering import Arrangement, Search, variable_orders
from npi_kernels.systems.dddmp import read_nodes
from npi_kernels.systems.layout import LEVEL

# oxidd forgets a result when another takes its place in the cache, and an operation whose results
# far outnumber the places can take exponential time. But each place must be cleared first.
_NODES_FOR_A_PLACE = 4
_LONGEST_RUN = (
    24  # more inputs are joined in pairs first, since each in a run may copy all before it
)
_NODE_BYTES = 64  # with its share of the cache and of the tables

# Each manager starts a worker with a stack of 1 GiB, and panics where the address space is limited.
# Ours never use it: with one thread, oxidd recurses on the caller's stack.
os.environ.setdefault("OXIDD_STACK_SIZE", str(2**26))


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


@contextmanager
def _scratch_file() -> Iterator[Path]:
    """In memory where the system allows, so that no folder need be writable."""
    with ExitStack() as stack:
        path = None
        with suppress(AttributeError, OSError):
            descriptor = os.memfd_create("npi-diagram")
            stack.callback(os.close, descriptor)
            path = Path(f"/proc/self/fd/{descriptor}")
        if path is None or not path.exists():
            try:
                path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "diagram")
            except OSError as error:
                advice = "a decision diagram needs a temporary folder; set TMPDIR to one"
                raise OSError(f"{advice}: {error}") from error
        yield path


def _literals(ids: NDArray[np.signedinteger]) -> NDArray[np.int64]:
    """In a DDDMP file, 1 is "always", and a minus sign makes the contrary."""
    return np.asarray(2 * (abs(ids) - 1) + ((ids < 0) ^ (abs(ids) == 1)))


def _new_manager(room: int) -> BCDDManager:
    try:
        np.empty(_NODE_BYTES * room, np.uint8)  # if oxidd were refused, it would end the process
    except MemoryError:
        size = describe_bytes(_NODE_BYTES * room)
        raise TooLargeError(f"the decision diagram cannot get {size} of memory") from None
    # Nearly full, oxidd would collect garbage on another thread, and success would be chance.
    return BCDDManager(room + room // 8 + 1024, room // _NODES_FOR_A_PLACE + 1024, 1)


class Builder:
    """Builds at once, and raises `OutOfRoom` where more than `room` nodes were ever made."""

    def __init__(self, modules: Sequence[Module], orders: Sequence[list[int]], room: int) -> None:
        self._modules, self._orders, self._room = modules, orders, room
        self._bounds = [*accumulate(map(len, reversed(orders)), initial=0)][::-1]
        self._manager = _new_manager(room)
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
        with _scratch_file() as path:  # oxidd hands out no arrays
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
        """One of these whose failure makes the top cease in some state of the others."""
        wanted, levels = {component + 1 for component in components}, []
        for module, order, first in zip(self._modules, self._orders, self._bounds[1:], strict=True):
            levels.append(
                {level: node for level, node in enumerate(order, first) if node in wanted}
            )
            if levels[-1]:
                wanted.add(module.node)
        ways = defaultdict(int, {self._modules[-1].node: RAISES})  # in which each acts on the top
        for module, nodes in zip(reversed(self._modules), reversed(levels), strict=True):
            outer = ways[module.node]
            for level, own in self._ways(module.node, nodes) if outer and nodes else ():
                ways[nodes[level]] |= own * (outer & RAISES > 0) | reversed_way(own) * (
                    outer & LOWERS > 0
                )
                if ways[nodes[level]] & LOWERS and nodes[level] not in self._roots:
                    return nodes[level] - 1
        return None

    def _ways(self, module: int, levels: Collection[int]) -> Iterator[tuple[int, int]]:
        """Each of these levels with each way in which it acts on the module, as the nodes show them."""
        deepest, found = max(levels), set[tuple[int, int]]()
        pending = [self._roots[module]]
        seen = {*pending}
        for function in pending:
            level, cofactors = function.node_level(), function.cofactors()
            if level is None or cofactors is None or level > deepest:
                continue
            stop_if_cancelled()
            pending += [x for x in cofactors if x not in seen]
            seen.update(cofactors)
            for way, (one, other) in ((RAISES, cofactors), (LOWERS, cofactors[::-1])):
                if level in levels and (level, way) not in found and self._can_differ(one, other):
                    found.add((level, way))
                    yield level, way

    def _can_differ(self, occurs: BCDDFunction, does_not: BCDDFunction) -> bool:
        if self._manager.approx_num_inner_nodes() > self._room // 2 + self.made // 2:
            self._manager.gc()
        try:
            return (occurs & ~does_not).satisfiable()
        except DDMemoryError:
            raise OutOfRoom from None


MOST_NODES = 2**24  # made while building, or unfolded: about 1 GiB
FIRST_ROOM = 2**14  # takes well under a millisecond to clear
TRIAL_ROOM = 2**19  # takes a tenth of a second to fill
LARGE_ROOM = 2**22  # takes a second or more
# A long tree whose gates share only nearby events makes so many in each round of joining in pairs.
_NODES_FOR_AN_INPUT = 8
_GROWTH = 8
_SEARCHES = (Search.SHARED, Search.LIGHT, Search.HEAVY)


def rooms(first: int) -> Iterator[int]:
    while first < MOST_NODES // 2:
        yield first
        first *= _GROWTH
    yield MOST_NODES


class Trials:
    """Once there is a `diagram`, `search` is its order, and `made` counts the nodes that it took."""

    def __init__(self, formula: Formula) -> None:
        self.formula = formula
        self.size = sum(len(gate.inputs) for gate in formula.gates.values())
        self._modules = split(formula, {})
        self.search, self.made = Search.WRITTEN, 0

    def _builder(self, search: Search, room: int) -> Builder:
        orders = variable_orders(self._modules, Arrangement(search), {}, self.formula.ranks)
        return Builder(self._modules, orders, room)

    def _trials(self, shares: dict[Search, float]) -> Iterator[tuple[Search, int]]:
        """Every order gets a small room, and then they get a large one by how far they came."""
        searches = [Search.WRITTEN] if self.formula.ranks else _SEARCHES
        if 8 * self.size < FIRST_ROOM:
            yield searches[0], FIRST_ROOM
        rounds = self.size.bit_length()
        room = min(max(TRIAL_ROOM, _NODES_FOR_AN_INPUT * self.size * rounds), MOST_NODES)
        for search in searches:
            yield search, room
        if 2 * room < LARGE_ROOM:
            for search in sorted(shares, key=shares.__getitem__, reverse=True):
                yield search, LARGE_ROOM
        if room < MOST_NODES:
            yield max(shares, key=shares.__getitem__), MOST_NODES

    @cached_property
    def _found(self) -> Diagram | None:
        shares: dict[Search, float] = {}
        for search, room in self._trials(shares):
            try:
                builder = self._builder(search, min(room, MOST_NODES))
            except OutOfRoom as full:
                shares[search] = full.share
                continue
            self.search, self.made = search, builder.made
            return builder.diagram()
        return None

    @property
    def diagram(self) -> Diagram:
        if self._found is None:
            raise TooLargeError(
                f"the decision diagram outgrows the limit of {MOST_NODES:,} nodes, in every order tried"
            )
        return self._found

    def first_that_helps(self, components: Sequence[int]) -> int | None:
        """One of these whose failure can make the structure work."""
        directions = self.formula.directions()
        if not (doubtful := [x for x in components if directions[x] & LOWERS]):
            return None
        _ = self.diagram
        for room in rooms(4 * self.made + FIRST_ROOM):
            with contextlib.suppress(OutOfRoom):
                builder = self._builder(self.search, room)
                return builder.first_that_helps(doubtful)
        raise TooLargeError(
            f"checking that the tree is monotone passes the limit of {MOST_NODES:,} nodes"
        )
