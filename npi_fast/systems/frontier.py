"""A network's BDD by the frontier method, as a formula or to count its working states.

Nodes are decided one by one. One that fails is deleted, and one that works is replaced by edges
from its predecessors to its successors. Histories that leave the same network share a state. Sets
of nodes are bits, as in `graphs.py`, and `starts` are the source's successors.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate

from gmpy2 import mpz

from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.core.progress import Advance
from npi_fast.errors import TooLargeError, describe_bytes
from npi_fast.systems import graphs
from npi_fast.systems.bdd.formulas import ALWAYS, NEVER, Formula, FormulaBuilder, failure_of
from npi_fast.systems.graphs import Graph, ReducedNetwork, Sets, members, predecessors
from npi_fast.systems.state_counts import Packing

MOST_WIDTH = 30_000  # states at one node
MOST_STEPS = 2 * 10**7  # states times the length of each: roughly ten seconds
_MOST_BYTES = 2**30  # of the counts held at one node
_MOST_BYTES_ADDED = 2**35

_FAILS, _WORKS = 0, 1  # every level numbers its own states from 2
Level = list[tuple[int, int]]  # for each state, what follows if the node fails and if it works


class TooDenseError(TooLargeError):
    """A network is too densely connected for its BDD to be built, whatever its component types."""


def _levels(successors: Sets, starts: int, order: Sequence[int], advance: Advance) -> list[Level]:
    """A network's unreduced BDD: per component, each BDD node's children if it (fails, works)."""
    # A state holds the successors of the source, then those of each node in the frontier.
    sink = 1 << len(successors)
    undecided = sum(1 << node for node in order) | sink
    frontier: list[int] = []
    behind = predecessors(successors, len(successors) + 1)
    states: list[tuple[int, ...]] = [(starts,)]
    levels, steps = list[Level](), 0
    for node in order:
        bit, held = 1 << node, set(frontier)
        entering = [x for x in members(undecided & (behind[node] | bit)) if x not in held]
        fresh = [successors[other] & undecided for other in entering]
        fresh = [sink if ahead & sink else ahead for ahead in fresh]
        frontier += entering
        position = frontier.index(node)
        del frontier[position]
        undecided ^= bit
        others = [~(bit | 1 << other) for other in frontier]
        steps += len(states) * (len(frontier) + 8)
        numbers: dict[tuple[int, ...], int] = {}
        level = []
        for source, *rest in states:
            rest += fresh
            onward = rest.pop(position)
            pair = []
            for gained in (0, onward):
                entry = (source | gained) ^ bit if source & bit else source
                if entry & sink or not entry:
                    pair.append(_WORKS if entry else _FAILS)
                    continue
                # Edges into what the source feeds, or out of what feeds the sink, change nothing.
                joined = [ahead | gained if ahead & bit else ahead for ahead in rest]
                kept = [
                    sink if ahead & sink else ahead & mask & ~entry
                    for ahead, mask in zip(joined, others, strict=True)
                ]
                pair.append(numbers.setdefault((entry, *kept), len(numbers) + 2))
            level.append((pair[0], pair[1]))
        if len(numbers) > MOST_WIDTH or steps > MOST_STEPS:
            raise TooDenseError(
                f"the network is too densely connected: after {len(levels) + 1} of {len(order)} "
                f"components its decision diagram passes the limit of {MOST_WIDTH:,} states at "
                f"one component or {MOST_STEPS:,} steps in all"
            )
        levels.append(level)
        states = list(numbers)
        advance(1)
    return levels


def _bdd(graph: Graph, advance: Advance) -> tuple[list[int], list[Level], int]:
    """A network's reduced BDD: (component order, each one's BDD nodes as child pairs, root)."""
    *successors, _, starts = graphs.as_sets(graph)
    sink, behind = 1 << len(successors), predecessors(successors, len(successors) + 1)
    neighbours = [ahead & ~sink | behind[node] for node, ahead in enumerate(successors)]
    if starts & sink:
        return [], [], _WORKS
    order = graphs.good_order(neighbours, starts)
    merged, renamed = [], [_FAILS, _WORKS]  # equivalent states merge, from the last level up
    for level in reversed(_levels(successors, starts, order, advance)):
        numbers = {(_FAILS, _FAILS): _FAILS, (_WORKS, _WORKS): _WORKS}
        pairs = [(renamed[without], renamed[having]) for without, having in level]
        renamed = [_FAILS, _WORKS, *(numbers.setdefault(pair, len(numbers)) for pair in pairs)]
        merged.append(list(numbers))
    return order, merged[::-1], renamed[2]


def failure_formula(network: ReducedNetwork) -> Formula:
    """The Boolean formula for a network's failure, with gates for its series and parallel parts."""
    order, levels, start = _bdd(network.successors, lambda _: stop_if_cancelled())
    components = len(network.nodes) + len(network.merges)
    builder, failures = FormulaBuilder(components), [*map(failure_of, range(components))]
    for kept, absorbed, in_series in network.merges:
        merge = builder.any_of if in_series else builder.all_of
        failures[kept] = merge([failures[kept], failures[absorbed]])
    literals, ranks = [ALWAYS, NEVER], [0] * components
    for rank, level in reversed([*enumerate(levels)]):
        node = network.nodes[order[rank]]
        literals = [builder.choice(failures[node], literals[x], literals[y]) for x, y in level]
        ranks[node] = rank
    for kept, absorbed, _ in reversed(network.merges):
        ranks[absorbed] = ranks[kept]
    return builder.finish(literals[start], ranks)


def working_states(graph: Graph, types: Sequence[int], packing: Packing, advance: Advance) -> mpz:
    """A network's working states, counted by the number working of each type, in one integer."""
    # Each node advances the progress twice: when it enters the BDD, and when it is counted.
    order, levels, start = _bdd(graph, advance)
    idle = sorted(set(range(len(types))) - set(order))
    levels += [[(_FAILS, _FAILS), (_WORKS, _WORKS)]] * len(idle)
    advance(len(idle))
    shifts = [packing.shifts[types[node]] for node in order + idle]
    count_bytes = accumulate(shift // 8 for shift in shifts)
    held = [size * len(level) for size, level in zip(count_bytes, levels, strict=True)]
    if max(held, default=0) > _MOST_BYTES or sum(held) > _MOST_BYTES_ADDED:
        raise TooLargeError(
            f"counting the network's states would hold {describe_bytes(max(held))} at once and add "
            f"up {describe_bytes(sum(held))}; the limits are {describe_bytes(_MOST_BYTES)} and "
            f"{describe_bytes(_MOST_BYTES_ADDED)}. Fewer types need less"
        )
    counts = {start: mpz(1)}
    for level, shift in zip(levels, shifts, strict=True):
        following: defaultdict[int, mpz] = defaultdict(mpz)
        while counts:
            state, count = counts.popitem()
            without, having = level[state]
            if without != _FAILS:
                following[without] += count
            if having != _FAILS:
                following[having] += count << shift
        counts = following
        advance(1)
    return counts.get(_WORKS, mpz(0))
