"""One level of splitting for a network. The components come first, then the sink and the source.

Node i leads to the `links` from `starts[i]` to `starts[i + 1]`. The same follows for the network
with every edge reversed.
"""

from npi_kernels.compiling import Whole, WholeOut, helper, kernel
from npi_kernels.sampling.states import (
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


@helper
def _is_cut(
    state: State, backwards: int, starts: Whole, links: Whole, seen: State, pending: WholeOut
) -> bool:
    """Search from one end. If the other is out of reach, `seen` marks the nodes that show it."""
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
    starts: Whole,
    links: Whole,
    pending: WholeOut,
    seen: State,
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
    """Move each chosen parent, and thin it. Those that still fail fill `children`; how many?"""
    size, count = parents.shape[1], 0
    for turn in range(len(chosen)):
        state, place = parents[chosen[turn]], 3 * size * turn
        for backwards in range(2 if moves else 0):
            # What the search never saw has no part in the failure, and is drawn again freely.
            _is_cut(state, backwards, starts, links, seen, pending)
            clear(tallies)
            for i in range(size):
                tally(tallies, urns[i], state[i], seen[i])
            for i in range(size):
                if not seen[i]:
                    state[i] = drawn(uniform(seed, place + i), level, i, urns[i], tallies)
                    tally(tallies, urns[i], state[i], 1)
            place += size
        thin(state, children[count], level, following, urns, tallies, seed, place)
        count += _is_cut(children[count], 0, starts, links, seen, pending)
    return count
