"""One level of multilevel splitting, for a fault tree or a network: Gibbs moves, then thinning.

A component is HARMED if it has the outcome that brings the system's failure nearer, and each level
makes that rarer. Components that share a type draw from a Pólya urn, whose weight for failing is
the same at every level, while its total weight grows.

A fault tree is a circuit of at-least gates with no "not". Component i has the nodes 2i, which is on
unless it is SOUND, and 2i + 1, on unless it is HARMED. The gates follow, and the top is the last. A
gate's margin is its inputs that are on, less those that it needs, so a change costs only as much as
the gates that it reaches.

A network has its components first, then the sink and the source. Node i leads to the `links` from
`starts[i]` to `starts[i + 1]`. The same follows with every edge reversed.
"""

from typing import Annotated

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from npi_kernels.compiling import Ints, IntsOut, helper, inline, kernel

Level = Annotated[NDArray[np.float64], types.Array(types.float64, 2, "C", readonly=True)]
Tallies = Annotated[NDArray[np.int64], types.Array(types.int64, 2, "C")]
State = Annotated[NDArray[np.uint8], types.Array(types.uint8, 1, "C")]
States = Annotated[NDArray[np.uint8], types.Array(types.uint8, 2, "C")]

SOUND, HARMED = range(2)
CHANCE, WEIGHT, TOTAL = range(3)  # a level has these columns, and a row for each component
DRAWN, FAILED = range(2)  # the tallies have these columns, and a row for each urn
# In place of an urn: an independent component; and one of which either outcome can do harm.
INDEPENDENT, TWO_SIDED = -1, -2


@inline
def _uniform(seed: int, place: int) -> float:
    """The `place`-th random number of a SplitMix64 stream, strictly between 0 and 1."""
    z = np.uint64(seed) + np.uint64(place) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((z ^ z >> np.uint64(31)) >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def _draw(u: float, level: Level, component: int, urn: int, tallies: Tallies) -> int:
    """Sample a component's state from a uniform u, given the `tallies` of others of its type."""
    if urn < 0:
        return HARMED if u < level[component, CHANCE] else SOUND
    total = level[component, TOTAL] + tallies[urn, DRAWN]
    return HARMED if u * total < level[component, WEIGHT] + tallies[urn, FAILED] else SOUND


@inline
def _tally(tallies: Tallies, urn: int, state: int, times: int) -> None:
    if urn >= 0:
        tallies[urn, DRAWN] += times
        tallies[urn, FAILED] += times * state


@inline
def _clear(tallies: Tallies) -> None:
    for urn in range(len(tallies)):
        tallies[urn, DRAWN] = tallies[urn, FAILED] = 0


@helper
def _thin(
    state: State,
    thinned: State,
    level: Level,
    following: Level,
    urns: Ints,
    tallies: Tallies,
    seed: int,
    place: int,
) -> None:
    """Copy component states to `thinned`, undoing failures at random to suit rarer probabilities.

    `level` has the old probabilities of failing, and `following` the new.
    """
    # With a weight b for failing, and a total weight that grows from t to t': Beta(b, t - b) times
    # Beta(t, t' - t) is Beta(b, t' - b), so the failures kept of one type are beta-binomial too.
    _clear(tallies)
    for i in range(len(state)):
        thinned[i] = state[i]
        if state[i] == SOUND or urns[i] == TWO_SIDED:
            continue
        u, urn = _uniform(seed, place + i), urns[i]
        if urn == INDEPENDENT:
            thinned[i] = u * level[i, CHANCE] < following[i, CHANCE]
        else:
            total = following[i, TOTAL] + tallies[urn, DRAWN]
            thinned[i] = u * total < level[i, TOTAL] + tallies[urn, FAILED]
            _tally(tallies, urn, thinned[i], 1)


@inline
def _switch(
    node: int, change: int, starts: Ints, users: Ints, margins: IntsOut, pending: IntsOut
) -> None:
    """Turn a fault tree's node on (`change` 1) or off (-1), and update the gates above it."""
    turning = 0 if change > 0 else -1
    pending[0], count = node, 1
    while count:
        count -= 1
        node = pending[count]
        for link in range(starts[node], starts[node + 1]):
            gate = users[link]
            margins[gate] += change
            pending[count] = gate
            count += margins[gate] == turning


@helper
def _set_state(
    component: int,
    new: int,
    held: State,
    starts: Ints,
    users: Ints,
    margins: IntsOut,
    pending: IntsOut,
) -> None:
    old, held[component] = held[component], new
    for side, off in enumerate((SOUND, HARMED)):
        if (old == off) != (new == off):
            _switch(2 * component + side, 1 if old == off else -1, starts, users, margins, pending)


@kernel
def advance_circuit(
    starts: Ints,
    users: Ints,
    margins: IntsOut,
    pending: IntsOut,
    held: State,
    parents: States,
    chosen: Ints,
    children: States,
    level: Level,
    following: Level,
    urns: Ints,
    tallies: Tallies,
    seed: int,
    moves: bool,
) -> int:
    """One step of multilevel splitting on a fault tree; return how many samples still fail it.

    Component states `parents[chosen]` are varied (if `moves`), and their failures made rarer, from
    the probabilities `level` to `following`. Those that still fail the system go in `children`.
    """
    # `margins` is each gate's inputs on less those needed, for the states `held` (all 2s: all on).
    size, top, count = len(held), len(margins) - 1, 0
    for turn in range(len(chosen)):
        state, place = parents[chosen[turn]], 2 * size * turn
        _clear(tallies)
        for i in range(size):
            _tally(tallies, urns[i], state[i], 1)
            if state[i] != held[i]:
                _set_state(i, state[i], held, starts, users, margins, pending)
        for i in range(size if moves else 0):  # each is drawn again, unless that ends the failure
            _tally(tallies, urns[i], state[i], -1)
            new = _draw(_uniform(seed, place + i), level, i, urns[i], tallies)
            if new != state[i]:
                _set_state(i, new, held, starts, users, margins, pending)
                if margins[top] < 0:
                    _set_state(i, state[i], held, starts, users, margins, pending)
                state[i] = held[i]
            _tally(tallies, urns[i], state[i], 1)
        child = children[count]
        _thin(state, child, level, following, urns, tallies, seed, place + size)
        for i in range(size):
            if child[i] != held[i]:
                _set_state(i, child[i], held, starts, users, margins, pending)
        count += margins[top] >= 0
    return count


@helper
def _is_cut(
    state: State, backwards: int, starts: Ints, links: Ints, seen: State, pending: IntsOut
) -> bool:
    """Whether no working path joins source and sink; if so, `seen` marks the nodes reached."""
    size = len(state)
    for node in range(size + 2):
        seen[node] = 0
    pending[0], count, first = size + 1 - backwards, 1, backwards * (size + 2)
    while count:
        count -= 1
        row = first + pending[count]
        for link in range(starts[row], starts[row + 1]):
            node = links[link]
            if node >= size:
                return False
            pending[count] = node
            count += (seen[node] | state[node]) == SOUND
            seen[node] = 1
    return True


@kernel
def advance_graph(
    starts: Ints,
    links: Ints,
    pending: IntsOut,
    seen: State,
    parents: States,
    chosen: Ints,
    children: States,
    level: Level,
    following: Level,
    urns: Ints,
    tallies: Tallies,
    seed: int,
    moves: bool,
) -> int:
    """One step of multilevel splitting on a network; return how many samples still disconnect it."""
    size, count = parents.shape[1], 0
    for turn in range(len(chosen)):
        state, place = parents[chosen[turn]], 3 * size * turn
        for backwards in range(2 if moves else 0):
            # What the search never saw has no part in the failure, and is drawn again freely.
            _is_cut(state, backwards, starts, links, seen, pending)
            _clear(tallies)
            for i in range(size):
                _tally(tallies, urns[i], state[i], seen[i])
            for i in range(size):
                if not seen[i]:
                    state[i] = _draw(_uniform(seed, place + i), level, i, urns[i], tallies)
                    _tally(tallies, urns[i], state[i], 1)
            place += size
        _thin(state, children[count], level, following, urns, tallies, seed, place)
        count += _is_cut(children[count], 0, starts, links, seen, pending)
    return count
