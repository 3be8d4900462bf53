"""One level of splitting for a fault tree, written as a circuit of at-least gates with no "not".

Component i has the nodes 2i, which is on unless it is SOUND, and 2i + 1, on unless it is HARMED.
The gates follow, and the top is the last. A gate's margin is its inputs that are on, less those
that it needs, so a change costs only as much as the gates that it reaches.
"""

from npi_kernels.compiling import Whole, WholeOut, helper, inline, kernel
from npi_kernels.sampling.states import (
    HARMED,
    SOUND,
    Level,
    State,
    States,
    Tallies,
    clear,
    drawn,
    tally,
    thin,
    uniform,
)


@inline
def _switch(
    node: int, change: int, starts: Whole, users: Whole, margins: WholeOut, pending: WholeOut
) -> None:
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
def _put(
    component: int,
    new: int,
    held: State,
    starts: Whole,
    users: Whole,
    margins: WholeOut,
    pending: WholeOut,
) -> None:
    old, held[component] = held[component], new
    for side, off in enumerate((SOUND, HARMED)):
        if (old == off) != (new == off):
            _switch(2 * component + side, 1 if old == off else -1, starts, users, margins, pending)


@kernel
def advance_circuit(
    starts: Whole,
    users: Whole,
    margins: WholeOut,
    pending: WholeOut,
    held: State,
    parents: States,
    chosen: Whole,
    children: States,
    level: Level,
    following: Level,
    urns: Whole,
    tallies: Tallies,
    seed: int,
    moves: bool,
) -> int:
    """Move each chosen parent, and thin it. Those that still fail fill `children`; how many?

    `margins` are those of the state `held`, before and after. It may begin as 2 throughout,
    with every node on.
    """
    size, top, count = len(held), len(margins) - 1, 0
    for turn in range(len(chosen)):
        state, place = parents[chosen[turn]], 2 * size * turn
        clear(tallies)
        for i in range(size):
            tally(tallies, urns[i], state[i], 1)
            if state[i] != held[i]:
                _put(i, state[i], held, starts, users, margins, pending)
        for i in range(size if moves else 0):  # each is drawn again, unless that ends the failure
            tally(tallies, urns[i], state[i], -1)
            new = drawn(uniform(seed, place + i), level, i, urns[i], tallies)
            if new != state[i]:
                _put(i, new, held, starts, users, margins, pending)
                if margins[top] < 0:
                    _put(i, state[i], held, starts, users, margins, pending)
                state[i] = held[i]
            tally(tallies, urns[i], state[i], 1)
        child = children[count]
        thin(state, child, level, following, urns, tallies, seed, place + size)
        for i in range(size):
            if child[i] != held[i]:
                _put(i, child[i], held, starts, users, margins, pending)
        count += margins[top] >= 0
    return count
