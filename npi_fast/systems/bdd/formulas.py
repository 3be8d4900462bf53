"""The Boolean formula for a system's failure: its gates, and splitting it into modules.

Node 0 is "never", nodes 1 to C are the failures of the components, and gates follow, each after its
inputs. A literal is twice a node, plus one for its complement.

A module shares nothing with the rest of the formula. Modules are found by the visit dates of one
depth-first search (Dutuit and Rauzy 1996): a gate is a module if all that lies under it is visited
only between entering and leaving it.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

NEVER, ALWAYS = 0, 1
# An event's polarity, as bits: its occurring can make the top occur, or can make the top cease.
POSITIVE, NEGATIVE = 1, 2
# An "or" of more independent inputs is cut into a tree of them, since rounding errors add up along
# a chain.
_WIDEST = 64
_Cluster = tuple[int, int, list[int]]  # the first and last visit dates of some inputs, and those


class GateKind(IntEnum):
    """The primitive gates, to which `FormulaBuilder` reduces every other kind of gate."""

    OR = 0  # "and" is the complement of an "or" of complements
    AT_LEAST = 1
    ODD = 2
    CHOICE = 3  # (x, if x, if not x), where the third implies the second


class Gate(NamedTuple):
    kind: GateKind
    inputs: tuple[int, ...]
    least: int = 0


class Formula(NamedTuple):
    """When a system fails, as gates over the failures of its components."""

    components: int
    gates: dict[int, Gate]  # by node, each after its inputs
    top: int
    ranks: Sequence[int] | None = None  # of each component, in an order known to be good

    def polarities(self) -> list[int]:
        """Whether each component's failure feeds the top plain (POSITIVE), negated or both ways."""
        polarities = dict.fromkeys([*range(self.components + 1), *self.gates], 0)
        polarities[self.top >> 1] = NEGATIVE if self.top & 1 else POSITIVE
        for node, gate in reversed(self.gates.items()):
            own = POSITIVE | NEGATIVE if gate.kind is GateKind.ODD else polarities[node]
            for literal in gate.inputs:
                polarities[literal >> 1] |= flipped(own) if literal & 1 else own
        return [polarities[1 + component] for component in range(self.components)]


def flipped(polarity: int) -> int:
    return polarity >> 1 | (polarity & POSITIVE) << 1


def failure_of(component: int) -> int:
    """The formula's literal (2 · node number) for the failure of a component, counted from 0."""
    return 2 * (component + 1)


class FormulaBuilder:
    """Builds a formula gate by gate, giving each one's literal. Constants vanish; equal gates merge."""

    def __init__(self, components: int) -> None:
        self._components = components
        self._gates: dict[int, Gate] = {}
        self._nodes: dict[tuple[object, ...], int] = {}

    def _literal(self, gate: Gate) -> int:
        is_ordered = gate.kind is GateKind.CHOICE
        key = gate if is_ordered else (gate.kind, gate.least, *sorted(gate.inputs))
        node = self._nodes.setdefault(key, self._components + 1 + len(self._gates))
        self._gates.setdefault(node, gate)
        return 2 * node

    def any_of(self, inputs: Iterable[int]) -> int:
        distinct = dict.fromkeys(inputs)
        distinct.pop(NEVER, None)
        if ALWAYS in distinct or any(literal ^ 1 in distinct for literal in distinct):
            return ALWAYS
        if len(distinct) < 2:
            return next(iter(distinct), NEVER)
        return self._literal(Gate(GateKind.OR, tuple(distinct)))

    def all_of(self, inputs: Iterable[int]) -> int:
        return self.any_of([literal ^ 1 for literal in inputs]) ^ 1

    def at_least(self, least: int, inputs: Sequence[int]) -> int:
        least -= inputs.count(ALWAYS)
        open_inputs = tuple(literal for literal in inputs if literal > ALWAYS)
        if not 0 < least <= len(open_inputs):
            return ALWAYS if least <= 0 else NEVER
        if least in (1, len(open_inputs)):
            return self.any_of(open_inputs) if least == 1 else self.all_of(open_inputs)
        return self._literal(Gate(GateKind.AT_LEAST, open_inputs, least))

    def odd(self, inputs: Sequence[int]) -> int:
        """The literal of an "xor": an odd number of the inputs occur."""
        complement = sum(inputs) & 1
        uses = Counter(literal & ~1 for literal in inputs if literal > ALWAYS)
        left = tuple(literal for literal, count in uses.items() if count & 1)
        if len(left) < 2:
            return (left[0] if left else NEVER) ^ complement
        return self._literal(Gate(GateKind.ODD, left)) ^ complement

    def choice(self, event: int, then: int, else_: int) -> int:
        """The literal of an if-then-else gate on `event`, where `else_` must imply `then`."""
        if then == else_ or (then, else_) == (ALWAYS, NEVER):
            return then if then == else_ else event
        if then == ALWAYS or else_ == NEVER:  # as plain gates, these show where modules are
            return self.any_of([event, else_]) if then == ALWAYS else self.all_of([event, then])
        return self._literal(Gate(GateKind.CHOICE, (event, then, else_)))

    def finish(self, top: int, ranks: Sequence[int] | None = None) -> Formula:
        """The formula under `top`, with each "or" that only another "or" uses merged into that."""
        uses = Counter([top >> 1])  # a gate that is never used is dropped
        for node, gate in reversed(self._gates.items()):
            if node in uses:
                uses.update([literal >> 1 for literal in gate.inputs])
        kept = {}
        for node, gate in reversed(self._gates.items()):
            if node not in uses:
                continue
            if gate.kind is GateKind.OR:
                inputs, pending = dict[int, None](), [*reversed(gate.inputs)]
                while pending:
                    inner = self._gates.get((literal := pending.pop()) >> 1)
                    is_only_use = uses[literal >> 1] == 1 and not literal & 1
                    if inner and inner.kind is GateKind.OR and is_only_use:
                        del uses[literal >> 1]
                        pending += reversed(inner.inputs)
                    else:
                        inputs[literal] = None
                gate = Gate(GateKind.OR, tuple(inputs))
            kept[node] = gate
        return Formula(self._components, dict(reversed(kept.items())), top, ranks)


class Module(NamedTuple):
    """A subformula that shares nothing with the rest. Its `gates` omit those of nested modules."""

    node: int
    gates: dict[int, Gate]  # each after its inputs, and its own last


def _dates(formula: Formula, first_of_type: Mapping[int, int]) -> tuple[dict[int, list[int]], ...]:
    """Depth-first visit times, in two dicts: [entry, exit] by gate, and [first, last] by node."""
    gates, visits, spans = formula.gates, dict[int, list[int]](), dict[int, list[int]]()
    pending, date = [formula.top >> 1], 0
    while pending:
        node, date = pending.pop(), date + 1
        if node < 0:
            visits[~node][1] = spans[~node][1] = date
        elif (own := first_of_type.get(node, node)) in spans:
            spans[own][1] = date
        else:
            spans[own] = [date, date]
            if node in gates:
                visits[node] = [date, date]
                pending.append(~node)
                pending += [literal >> 1 for literal in reversed(gates[node].inputs)]
    spans |= {node: spans[own] for node, own in first_of_type.items() if own in spans}
    return visits, spans


def _clusters(inputs: Sequence[int], spans: Mapping[int, list[int]]) -> list[_Cluster]:
    """A gate's inputs grouped by overlap of depth-first visit times, as (first, last, inputs)."""
    clusters: list[_Cluster] = []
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
    """Finds a formula's independent subtrees, and makes new ones of an "or"'s unshared inputs."""

    def __init__(self, formula: Formula, first_of_type: Mapping[int, int]) -> None:
        self.gates, self.modules = dict[int, Gate](), set[int]()
        self._last_node = max(formula.gates, default=formula.components)
        visits, spans = _dates(formula, first_of_type)
        for node, gate in formula.gates.items():
            entered, left = visits[node]
            first = min([spans[literal >> 1][0] for literal in gate.inputs])
            last = max([spans[literal >> 1][1] for literal in gate.inputs])
            if entered < first and last < left:
                self.modules.add(node)
            if gate.kind is GateKind.OR and len(gate.inputs) > 2:
                gate = self._gathered(gate, _clusters(gate.inputs, spans), entered, left)
            self.gates[node] = gate
            spans[node] = [min(first, entered), max(last, spans[node][1])]

    def _module_of(self, inputs: Sequence[int]) -> int:
        if len(inputs) == 1:
            return inputs[0]
        self._last_node += 1
        self.gates[self._last_node] = Gate(GateKind.OR, tuple(inputs))
        self.modules.add(self._last_node)
        return 2 * self._last_node

    def _gathered(self, gate: Gate, clusters: list[_Cluster], entered: int, left: int) -> Gate:
        """An "or" gate with each group of inputs that nothing else uses put in its own subtree."""
        own = [members for first, last, members in clusters if entered < first and last < left]
        if not own or len(clusters) == 1:
            return gate
        independent = {literal for members in own for literal in members}
        shared = [literal for literal in gate.inputs if literal not in independent]
        parts = [self._module_of(members) for members in own]
        while len(parts) > (1 if shared else _WIDEST):
            parts = [self._module_of(parts[i : i + _WIDEST]) for i in range(0, len(parts), _WIDEST)]
        return Gate(GateKind.OR, (*parts, *shared))


def split_modules(formula: Formula, first_of_type: Mapping[int, int]) -> list[Module]:
    """A formula's modules (subtrees that share no event with the rest), innermost first.

    `first_of_type` maps the node of a component to that of its type's first, for the types that
    must each stay within one module.
    """
    if formula.top & 1 or formula.top >> 1 not in formula.gates:
        node = max(formula.gates, default=formula.components) + 1
        gates = formula.gates | {node: Gate(GateKind.OR, (formula.top,))}
        formula = formula._replace(gates=gates, top=2 * node)
    splitter = _Splitter(formula, first_of_type)
    roots, gates = splitter.modules, splitter.gates
    owner = {node: node for node in roots}
    for node, gate in reversed(gates.items()):
        for literal in gate.inputs:
            owner.setdefault(literal >> 1, owner[node])
    modules = {node: Module(node, {}) for node in gates if node in roots}
    for node, gate in gates.items():
        modules[owner[node]].gates[node] = gate
    return [*modules.values()]
