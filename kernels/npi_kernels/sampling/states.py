"""The components' states at a level of splitting, and the random numbers that change them.

A component is HARMED if it has the outcome that brings the system's failure nearer, and each level
makes that rarer. Components that share a type draw from an urn, whose weight for failing is the
same at every level, while its total weight grows.
"""

from typing import Annotated

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from npi_kernels.compiling import Whole, helper, inline

Level = Annotated[NDArray[np.float64], types.Array(types.float64, 2, "C", readonly=True)]
Tallies = Annotated[NDArray[np.int64], types.Array(types.int64, 2, "C")]
State = Annotated[NDArray[np.uint8], types.Array(types.uint8, 1, "C")]
States = Annotated[NDArray[np.uint8], types.Array(types.uint8, 2, "C")]

SOUND, HARMED = range(2)
CHANCE, WEIGHT, TOTAL = range(3)  # a level has these columns, and a row for each component
DRAWN, FAILED = range(2)  # the tallies have these columns, and a row for each urn
# In place of an urn: an independent component; and one of which either outcome can do harm.
ALONE, TWO_SIDED = -1, -2


@inline
def uniform(seed: int, place: int) -> float:
    """The number at this place in a SplitMix64 stream, strictly between 0 and 1."""
    z = np.uint64(seed) + np.uint64(place) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((z ^ z >> np.uint64(31)) >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def drawn(u: float, level: Level, component: int, urn: int, tallies: Tallies) -> int:
    """A new state, given the other components of its type that the tallies hold."""
    if urn < 0:
        return HARMED if u < level[component, CHANCE] else SOUND
    total = level[component, TOTAL] + tallies[urn, DRAWN]
    return HARMED if u * total < level[component, WEIGHT] + tallies[urn, FAILED] else SOUND


@inline
def tally(tallies: Tallies, urn: int, state: int, times: int) -> None:
    if urn >= 0:
        tallies[urn, DRAWN] += times
        tallies[urn, FAILED] += times * state


@inline
def clear(tallies: Tallies) -> None:
    for urn in range(len(tallies)):
        tallies[urn, DRAWN] = tallies[urn, FAILED] = 0


@helper
def thin(
    state: State,
    thinned: State,
    level: Level,
    following: Level,
    urns: Whole,
    tallies: Tallies,
    seed: int,
    place: int,
) -> None:
    """Carry a state to the following level, with a random number for each component.

    Beta(b, t - b) times Beta(t, t' - t) is Beta(b, t' - b), so the failures that a shared type
    keeps are draws from an urn too.
    """
    clear(tallies)
    for i in range(len(state)):
        thinned[i] = state[i]
        if state[i] == SOUND or urns[i] == TWO_SIDED:
            continue
        u, urn = uniform(seed, place + i), urns[i]
        if urn == ALONE:
            thinned[i] = u * level[i, CHANCE] < following[i, CHANCE]
        else:
            total = following[i, TOTAL] + tallies[urn, DRAWN]
            thinned[i] = u * total < level[i, TOTAL] + tallies[urn, FAILED]
            tally(tallies, urn, thinned[i], 1)
