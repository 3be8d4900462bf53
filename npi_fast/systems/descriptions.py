"""Making a system again from its description, which is plain data and may come from a file."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from npi_fast.core.arguments import as_count, show
from npi_fast.systems.base import System
from npi_fast.systems.inputs import as_type_names
from npi_fast.systems.networks import Network
from npi_fast.systems.series import VotingSeries
from npi_fast.systems.signatures import SurvivalSignature
from npi_fast.systems.trees import FaultTree


class _DescribedNetwork(Network):
    def _warn_of(self, idle: Sequence[Hashable]) -> None:
        """The network that was described has warned already, with its own names."""


def _index(what: str, value: Any, length: int) -> int:
    if (index := as_count(what, value)) >= length:
        raise ValueError(f"there is no {what} {index}")
    return index


def _series(types: tuple[str, ...], description: Mapping[str, Any]) -> System:
    k = [as_count("k", needed) for needed in description["k"]]
    cells = {
        (_index("type", kind, len(types)), _index("subsystem", part, len(k))): as_count("m", count)
        for kind, part, count in description["counts"]
    }
    system = VotingSeries._of(k, types, {place: count for place, count in cells.items() if count})
    if not system._works_with([True] * len(types)):
        raise ValueError("a subsystem needs more components than it has")
    return system


def _signature(types: tuple[str, ...], description: Mapping[str, Any]) -> System:
    shares = np.array(description["shares"], dtype=object)
    return SurvivalSignature(types, shares.reshape(description["shape"]))


def _network(types: tuple[str, ...], description: Mapping[str, Any]) -> System:
    nodes: dict[str, list[int]] = {name: [] for name in types}
    for node, kind in enumerate(description["components"]):
        nodes[types[_index("type", kind, len(types))]].append(node)
    sink = len(description["components"])
    loops = [(node, node) for node in range(sink)]  # a component may have lost its only edges
    return _DescribedNetwork([*description["edges"], *loops], nodes, sink + 1, sink, directed=True)


def _tree(types: tuple[str, ...], description: Mapping[str, Any]) -> System:
    events: dict[str, list[int]] = {name: [] for name in types}
    for event, kind in enumerate(description["components"]):
        events[types[_index("type", kind, len(types))]].append(event)
    tree = FaultTree(dict(enumerate(description["gates"], len(description["components"]))), events)
    if tree._types != types:
        raise ValueError("the tree's events are not of the types listed")
    return tree


_KINDS = {"series": _series, "signature": _signature, "network": _network, "tree": _tree}


def described_system(description: Mapping[str, Any]) -> System:
    if description["kind"] not in _KINDS:
        raise ValueError(f"this release knows no system of the kind {show(description['kind'])}")
    return _KINDS[description["kind"]](as_type_names(description["types"]), description)
