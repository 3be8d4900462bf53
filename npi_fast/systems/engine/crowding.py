"""How far urns would multiply a diagram's nodes, as far as the order of its variables tells.

After c components of a type that has more to come, a node may be met with c + 1 numbers of
failures. Seldom are all of them met, least of all in small types.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats

# The least share of log(c + 1) that was met in industrial trees: in small types, and from c = 20.
_LEAST_SHARE, _MOST_SHARE, _SHARE_FOR_A_COMPONENT = 0.2, 0.7, 0.025


def crowding(orders: Sequence[list[int]], kinds: NDArray[np.int64]) -> Floats:
    """For each type, a low guess of the logarithm of the factor that its urn brings."""
    nodes = np.array([node for order in reversed(orders) for node in order], np.int64)
    types = kinds[nodes[nodes <= len(kinds)] - 1]
    places = np.argsort(types, kind="stable")
    types = types[places]
    drawn = np.arange(1, len(types)) - np.searchsorted(types, types[:-1])
    share = np.minimum(_LEAST_SHARE + _SHARE_FOR_A_COMPONENT * (drawn - 1), _MOST_SHARE)
    stretches = np.diff(places) * (np.diff(types) == 0) / max(len(types), 1)
    logarithms = stretches * share * np.log1p(drawn)
    return np.bincount(types[:-1], logarithms, kinds.max() + 1).astype(np.float64)
