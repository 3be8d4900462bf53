"""A network's BDD by the frontier method, as a formula or to count its working states.

Nodes are decided one by one. One that fails is deleted, and one that works is replaced by edges
from its predecessors to its successors. Histories that leave the same network share a state. Sets
of nodes are bits, as in `graphs.py`, and `starts` are the source's successors.
"""

from collections import defaultdict
from collections.abc import Sequence

from gmpy2 import mpz

from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.core.progress import Advance
from npi_fast.errors import TooLargeError, describe_bytes
from npi_fast.systems.bdd.formulas import ALWAYS, NEVER, FormulaBuilder
from npi_fast.systems.graphs import good_order, members, predecessors
from npi_fast.systems.state_counts import Packing

MOST_WIDTH = 30_000  # states at one node
MOST_STEPS = 2 * 10**7  # states times the length of each: roughly ten seconds
_MOST_BYTES = 2**30  # of the counts held at one node
_MOST_BYTES_ADDED = 2**35

_FAILS, _WORKS = 0, 1  # every level numbers its own states from 2
Level = list[tuple[int, int]]  # for each state, what follows if the node fails and if it works


class TooDenseError(TooLargeError):
    """A network is so densely connected that its frontier has too many states, whatever the types."""


def _levels(
    successors: Sequence[int], starts: int, order: Sequence[int], advance: Advance
) -> list[Level]:
    """A level of the network's BDD for each node in `order`, not yet reduced.

    A state holds the successors of the source, then those of each node in the frontier.
    """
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


def _merged(levels: Sequence[Level]) -> tuple[list[Level], int]:
    """A BDD's levels with equivalent states merged, and the state to start from."""
    merged, renamed = [], [_FAILS, _WORKS]
    for level in reversed(levels):
        numbers = {(_FAILS, _FAILS): _FAILS, (_WORKS, _WORKS): _WORKS}
        pairs = [(renamed[without], renamed[having]) for without, having in level]
        renamed = [_FAILS, _WORKS, *(numbers.setdefault(pair, len(numbers)) for pair in pairs)]
        merged.append(list(numbers))
    return merged[::-1], renamed[2]


def _check_counting(levels: Sequence[Level], shifts: Sequence[int]) -> None:
    """Refuse a BDD whose packed counts of states would take too much memory or time."""
    size = held = added = 0
    for level, shift in zip(levels, shifts, strict=True):
        size += shift // 8
        held, added = max(held, size * len(level)), added + size * len(level)
    if held > _MOST_BYTES or added > _MOST_BYTES_ADDED:
        raise TooLargeError(
            f"counting the network's states would hold {describe_bytes(held)} at once and add up "
            f"{describe_bytes(added)}; the limits are {describe_bytes(_MOST_BYTES)} and "
            f"{describe_bytes(_MOST_BYTES_ADDED)}. Fewer types need less"
        )


def _bdd(
    successors: Sequence[int], starts: int, advance: Advance
) -> tuple[list[int], list[Level], int]:
    """A network's BDD: the nodes that matter, in order; their levels; and the first state."""
    sink, behind = 1 << len(successors), predecessors(successors, len(successors) + 1)
    neighbours = [ahead & ~sink | behind[node] for node, ahead in enumerate(successors)]
    if starts & sink:
        return [], [], _WORKS
    order = good_order(neighbours, starts)
    return order, *_merged(_levels(successors, starts, order, advance))


def write_failure(
    successors: Sequence[int], starts: int, failures: Sequence[int], builder: FormulaBuilder
) -> tuple[int, list[int]]:
    """The literal of a network's failure, written over its nodes' `failures`; and their order."""
    order, levels, start = _bdd(successors, starts, lambda _: stop_if_cancelled())
    literals = [ALWAYS, NEVER]
    for node, level in zip(reversed(order), reversed(levels), strict=True):
        literals = [builder.choice(failures[node], literals[x], literals[y]) for x, y in level]
    return literals[start], order


def working_states(
    successors: Sequence[int], starts: int, types: Sequence[int], packing: Packing, advance: Advance
) -> mpz:
    """The packed counts of a network's states in which a path reaches the sink.

    Each node advances the progress twice: when it enters the BDD, and when it is counted.
    """
    order, levels, start = _bdd(successors, starts, advance)
    idle = sorted(set(range(len(types))) - set(order))
    levels += [[(_FAILS, _FAILS), (_WORKS, _WORKS)]] * len(idle)
    advance(len(idle))
    shifts = [packing.shifts[types[node]] for node in order + idle]
    _check_counting(levels, shifts)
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
