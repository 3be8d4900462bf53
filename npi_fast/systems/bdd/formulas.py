"""When a structure fails, as a formula that is simplified while it is written.

Node 0 is "never", nodes 1 to C are the failures of the components, and gates follow, each after its
inputs. A literal is twice a node, plus one for its contrary.

Splitting a formula into modules: parts that share nothing with the rest.

By the visit dates of one depth-first search (Dutuit and Rauzy 1996): a gate is a module if all that
lies under it is visited only between entering and leaving it.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

NEVER, ALWAYS = 0, 1
RAISES, LOWERS = 1, 2  # the ways in which an event can act on the top, as bits


class Kind(IntEnum):
    OR = 0  # "and" is the contrary of an "or" of contraries
    AT_LEAST = 1
    ODD = 2
    CHOICE = 3  # (x, if x, if not x), where the third implies the second


class Gate(NamedTuple):
    kind: Kind
    inputs: tuple[int, ...]
    least: int = 0


class Formula(NamedTuple):
    components: int
    gates: dict[int, Gate]  # by node, each after its inputs
    top: int
    ranks: Sequence[int] | None = None  # of each component, in an order known to be good

    def directions(self) -> list[int]:
        """For each component, RAISES, LOWERS or both, going by the gates above it alone."""
        ways = dict.fromkeys([*range(self.components + 1), *self.gates], 0)
        ways[self.top >> 1] = LOWERS if self.top & 1 else RAISES
        for node, gate in reversed(self.gates.items()):
            way = RAISES | LOWERS if gate.kind is Kind.ODD else ways[node]
            for literal in gate.inputs:
                ways[literal >> 1] |= reversed_way(way) if literal & 1 else way
        return [ways[1 + component] for component in range(self.components)]


def reversed_way(way: int) -> int:
    return way >> 1 | (way & RAISES) << 1


def failure_of(component: int) -> int:
    return 2 * (component + 1)


class Writer:
    """Gives the literal of each gate. Constants vanish, and equal gates become one."""

    def __init__(self, components: int) -> None:
        self._components = components
        self._gates: dict[int, Gate] = {}
        self._nodes: dict[tuple[object, ...], int] = {}

    def _literal(self, gate: Gate) -> int:
        key = gate if gate.kind is Kind.CHOICE else (gate.kind, gate.least, *sorted(gate.inputs))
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
        return self._literal(Gate(Kind.OR, tuple(distinct)))

    def all_of(self, inputs: Iterable[int]) -> int:
        return self.any_of([literal ^ 1 for literal in inputs]) ^ 1

    def at_least(self, least: int, inputs: Sequence[int]) -> int:
        least -= inputs.count(ALWAYS)
        open_inputs = tuple(literal for literal in inputs if literal > ALWAYS)
        if not 0 < least <= len(open_inputs):
            return ALWAYS if least <= 0 else NEVER
        if least in (1, len(open_inputs)):
            return self.any_of(open_inputs) if least == 1 else self.all_of(open_inputs)
        return self._literal(Gate(Kind.AT_LEAST, open_inputs, least))

    def odd(self, inputs: Sequence[int]) -> int:
        contrary = sum(inputs) & 1
        uses = Counter(literal & ~1 for literal in inputs if literal > ALWAYS)
        left = tuple(literal for literal, count in uses.items() if count & 1)
        if len(left) < 2:
            return (left[0] if left else NEVER) ^ contrary
        return self._literal(Gate(Kind.ODD, left)) ^ contrary

    def choice(self, event: int, if_so: int, if_not: int) -> int:
        """`if_not` must imply `if_so`."""
        if if_so == if_not or (if_so, if_not) == (ALWAYS, NEVER):
            return if_so if if_so == if_not else event
        if if_so == ALWAYS or if_not == NEVER:  # as plain gates, these show where modules are
            return self.any_of([event, if_not]) if if_so == ALWAYS else self.all_of([event, if_so])
        return self._literal(Gate(Kind.CHOICE, (event, if_so, if_not)))

    def finish(self, top: int, ranks: Sequence[int] | None = None) -> Formula:
        """Drop what the top does not use, and merge an "or" into the only "or" that uses it."""
        uses = Counter([top >> 1])
        for node, gate in reversed(self._gates.items()):
            if node in uses:
                uses.update([literal >> 1 for literal in gate.inputs])
        kept = {}
        for node, gate in reversed(self._gates.items()):
            if node not in uses:
                continue
            if gate.kind is Kind.OR:
                inputs, pending = dict[int, None](), [*reversed(gate.inputs)]
                while pending:
                    inner = self._gates.get((literal := pending.pop()) >> 1)
                    if inner and inner.kind is Kind.OR and uses[literal >> 1] == 1 > literal & 1:
                        del uses[literal >> 1]
                        pending += reversed(inner.inputs)
                    else:
                        inputs[literal] = None
                gate = Gate(Kind.OR, tuple(inputs))
            kept[node] = gate
        return Formula(self._components, dict(reversed(kept.items())), top, ranks)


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
