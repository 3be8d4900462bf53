"""Building a formula's BDD with oxidd, within a node budget, and exporting it as arrays.

The size of a BDD cannot be foretold, so variable orderings are tried under a budget that grows from
round to round. Budgets count nodes, not seconds, so the choice is the same on every machine.
"""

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
from npi_fast.systems.bdd import formulas
from npi_fast.systems.bdd.formulas import NEGATIVE, POSITIVE, Formula, Gate, GateKind, Module
from npi_fast.systems.bdd.variable_ordering import InputOrder, variable_orders
from npi_kernels.systems.dddmp import read_nodes
from npi_kernels.systems.layout import LEVEL

MOST_NODES = 2**24  # made while building, or unfolded: about 1 GiB
FIRST_BUDGET = 2**14  # takes well under a millisecond to clear
SMALL_BUDGET = 2**19  # takes a tenth of a second to fill
LARGE_BUDGET = 2**22  # takes a second or more
# Nodes made for each input and round of joining in pairs, if gates share only nearby events.
_NODES_FOR_AN_INPUT = 8
_GROWTH = 8
_HEURISTICS = (InputOrder.SHARED, InputOrder.LIGHT, InputOrder.HEAVY)
# oxidd forgets a result when another takes its place in the cache, and an operation whose results
# far outnumber the places can take exponential time. But each place must be cleared first.
_NODES_FOR_A_PLACE = 4
# More inputs are joined in pairs first, since each in a run may copy all before it.
_LONGEST_RUN = 24
_NODE_BYTES = 64  # with its share of the cache and of the tables

# Each manager starts a worker with a stack of 1 GiB, and panics where the address space is limited.
# Ours never use it: with one thread, oxidd recurses on the caller's stack.
os.environ.setdefault("OXIDD_STACK_SIZE", str(2**26))


class BDD(NamedTuple):
    """A system's BDD as arrays, with a sub-BDD for each module (independent part) of its formula.

    Modules are numbered from the innermost, and levels from the top module's first.
    """

    nodes: NDArray[np.int32]  # the deepest first, after node 0, which is "never"
    variables: NDArray[np.int64]  # of each level: a component, or ~ a module
    bounds: NDArray[np.int64]  # module i has the levels from bounds[i + 1] to bounds[i]
    roots: NDArray[np.int64]  # each module's literal


class OverBudget(Exception):
    """A BDD has outgrown its node budget, after building this `share` of its gates."""

    def __init__(self, share: float = 0.0) -> None:
        self.share = share


@contextmanager
def _scratch_file() -> Iterator[Path]:
    """The path of a temporary file, in memory where possible, so that no folder need be writable."""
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


class BDDBuilder:
    """Builds a BDD for each independent subtree; raises `OverBudget` past `budget` nodes in all."""

    def __init__(self, modules: Sequence[Module], orders: Sequence[list[int]], budget: int) -> None:
        self._modules, self._orders, self._budget = modules, orders, budget
        self._bounds = [*accumulate(map(len, reversed(orders)), initial=0)][::-1]
        try:
            np.empty(_NODE_BYTES * budget, np.uint8)  # a refusal in oxidd would end the process
        except MemoryError:
            size = describe_bytes(_NODE_BYTES * budget)
            raise TooLargeError(f"the decision diagram cannot get {size} of memory") from None
        # Nearly full, oxidd would collect garbage on another thread, and success would be chance.
        capacity = budget + budget // 8 + 1024
        self._manager = BCDDManager(capacity, budget // _NODES_FOR_A_PLACE + 1024, 1)
        self._manager.add_vars(self._bounds[0])
        self._always = self._manager.true()
        self._roots: dict[int, BCDDFunction] = {}
        self._gates_done = 0
        try:
            for module, order, level in zip(modules, orders, self._bounds[1:], strict=True):
                self._roots[module.node] = self._module_bdd(module, order, level)
            self.made = self._manager.num_inner_nodes()
            if self.made > budget or self._manager.gc_count():
                raise DDMemoryError
        except DDMemoryError:
            raise OverBudget(self._gates_done / sum(len(x.gates) for x in modules)) from None

    def _module_bdd(self, module: Module, order: list[int], first_level: int) -> BCDDFunction:
        manager = self._manager
        functions, levels = {0: ~self._always}, {0: 0}
        for level, node in enumerate(order, first_level):
            is_constant = node in self._roots and self._roots[node].node_level() is None
            functions[node] = self._roots[node] if is_constant else manager.var(level)
            levels[node] = level
        for node, gate in module.gates.items():
            literals: Sequence[int] = gate.inputs
            if gate.kind is not GateKind.CHOICE:
                # From the bottom up, each input only adds nodes above those made so far.
                literals = sorted(literals, key=lambda literal: -levels[literal >> 1])
            inputs = [~functions[x >> 1] if x & 1 else functions[x >> 1] for x in literals]
            functions[node] = self._bdd_of_gate(gate, inputs)
            levels[node] = functions[node].node_level() or 0
            stop_if_cancelled()
            if manager.approx_num_inner_nodes() > 0.9 * self._budget and (
                manager.num_inner_nodes() > self._budget or manager.gc_count()
            ):
                raise DDMemoryError
            self._gates_done += 1
        return functions[module.node]

    def _bdd_of_gate(self, gate: Gate, inputs: list[BCDDFunction]) -> BCDDFunction:
        if gate.kind is GateKind.CHOICE:
            return inputs[0].ite(inputs[1], inputs[2])
        if gate.kind is not GateKind.AT_LEAST:
            join = operator.or_ if gate.kind is GateKind.OR else operator.xor
            while len(inputs) > _LONGEST_RUN:
                stop_if_cancelled()
                inputs = [reduce(join, inputs[i : i + 2]) for i in range(0, len(inputs), 2)]
            return reduce(join, inputs)
        reaching = [self._always] + [~self._always] * gate.least
        for seen, event in enumerate(inputs, 1):
            stop_if_cancelled()
            fewest = max(gate.least - (len(inputs) - seen), 1)
            for count in range(min(seen, gate.least), fewest - 1, -1):
                reaching[count] = event.ite(reaching[count - 1], reaching[count])
        return reaching[-1]

    def export(self) -> BDD:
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
        ids = np.array(header[".rootids"], np.int64)  # 1 is "always", and a minus sign complements
        roots = 2 * (abs(ids) - 1) + ((ids < 0) ^ (abs(ids) == 1))
        inner = {node: ~module for module, node in enumerate(self._roots)}
        variables = [inner.get(x, x - 1) for order in reversed(self._orders) for x in order]
        return BDD(nodes, np.array(variables, np.int64), np.array(self._bounds), roots)

    def first_not_monotone(self, components: Sequence[int]) -> int | None:
        """One of `components` whose failure can make the top event cease, or None."""
        wanted, levels = {component + 1 for component in components}, []
        for module, order, first in zip(self._modules, self._orders, self._bounds[1:], strict=True):
            levels.append({at: node for at, node in enumerate(order, first) if node in wanted})
            if levels[-1]:
                wanted.add(module.node)
        polarities = defaultdict(int, {self._modules[-1].node: POSITIVE})  # with respect to the top
        for module, nodes in zip(reversed(self._modules), reversed(levels), strict=True):
            outer = polarities[module.node]
            for level, own in self._polarities(module.node, nodes) if outer and nodes else ():
                node, flipped = nodes[level], formulas.flipped(own)
                polarities[node] |= own * (outer & POSITIVE > 0) | flipped * (outer & NEGATIVE > 0)
                if polarities[node] & NEGATIVE and node not in self._roots:
                    return node - 1
        return None

    def _polarities(self, module: int, levels: Collection[int]) -> Iterator[tuple[int, int]]:
        """Yield (level, POSITIVE) if that variable can make a sub-BDD true; NEGATIVE if false."""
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
            for sign, pair in ((POSITIVE, cofactors), (NEGATIVE, cofactors[::-1])):
                if level in levels and (level, sign) not in found and self._can_differ(*pair):
                    found.add((level, sign))
                    yield level, sign

    def _can_differ(self, occurs: BCDDFunction, does_not: BCDDFunction) -> bool:
        """Whether some state makes the first function true and the second false."""
        if self._manager.approx_num_inner_nodes() > self._budget // 2 + self.made // 2:
            self._manager.gc()
        try:
            return (occurs & ~does_not).satisfiable()
        except DDMemoryError:
            raise OverBudget from None


def node_budgets(first: int) -> Iterator[int]:
    while first < MOST_NODES // 2:
        yield first
        first *= _GROWTH
    yield MOST_NODES


class OrderingSearch:
    """The search for a variable ordering in which a formula's BDD fits, whatever the types.

    Once `bdd` has been read, `heuristic` is the one that succeeded, and `made` counts the nodes
    that it took.
    """

    def __init__(self, formula: Formula) -> None:
        self.formula = formula
        self.size = sum(len(gate.inputs) for gate in formula.gates.values())
        self._modules = formulas.split_modules(formula, {})
        self.heuristic, self.made = InputOrder.WRITTEN, 0

    def _builder(self, heuristic: InputOrder, budget: int) -> BDDBuilder:
        orders = variable_orders(self._modules, heuristic, self.formula, {})
        return BDDBuilder(self._modules, orders, budget)

    def _attempts(self, shares: dict[InputOrder, float]) -> Iterator[tuple[InputOrder, int]]:
        """(heuristic, node budget) pairs to try, with small budgets first.

        Large budgets go first to the heuristics that built the greatest `shares` of the gates.
        """
        heuristics = [InputOrder.WRITTEN] if self.formula.ranks else _HEURISTICS
        if 8 * self.size < FIRST_BUDGET:
            yield heuristics[0], FIRST_BUDGET
        rounds = self.size.bit_length()
        budget = min(max(SMALL_BUDGET, _NODES_FOR_AN_INPUT * self.size * rounds), MOST_NODES)
        for heuristic in heuristics:
            yield heuristic, budget
        if 2 * budget < LARGE_BUDGET:
            for heuristic in sorted(shares, key=shares.__getitem__, reverse=True):
                yield heuristic, LARGE_BUDGET
        if budget < MOST_NODES:
            yield max(shares, key=shares.__getitem__), MOST_NODES

    @cached_property
    def _found(self) -> BDD | None:
        shares: dict[InputOrder, float] = {}
        for heuristic, budget in self._attempts(shares):
            try:
                builder = self._builder(heuristic, min(budget, MOST_NODES))
            except OverBudget as full:
                shares[heuristic] = full.share
                continue
            self.heuristic, self.made = heuristic, builder.made
            return builder.export()
        return None

    @property
    def bdd(self) -> BDD:
        if self._found is None:
            limit = f"the limit of {MOST_NODES:,} nodes"
            raise TooLargeError(f"the decision diagram outgrows {limit}, in every order tried")
        return self._found

    def first_not_monotone(self, components: Sequence[int]) -> int | None:
        """One of `components` whose failure can make the system work, or None."""
        polarities = self.formula.polarities()
        if not (doubtful := [x for x in components if polarities[x] & NEGATIVE]):
            return None
        _ = self.bdd
        for budget in node_budgets(4 * self.made + FIRST_BUDGET):
            with suppress(OverBudget):
                return self._builder(self.heuristic, budget).first_not_monotone(doubtful)
        limit = f"the limit of {MOST_NODES:,} nodes"
        raise TooLargeError(f"checking that the tree is monotone passes {limit}")
