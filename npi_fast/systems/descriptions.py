"""A system as plain JSON values, which a stored table keeps, and the system again from those."""

import operator
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from npi_fast.core.arguments import as_count, show
from npi_fast.systems.base import System
from npi_fast.systems.inputs import as_type_names
from npi_fast.systems.networks import Network
from npi_fast.systems.series import SUBSYSTEM, VotingSeries, series_from_cells
from npi_fast.systems.signatures import SurvivalSignature
from npi_fast.systems.trees import FaultTree


def describe_system(system: System) -> dict[str, Any]:
    """A system as plain JSON values, from which `described_system` makes an equivalent one."""
    types = [*system._types]
    if isinstance(system, VotingSeries):
        cells = [[*place, count] for place, count in system._cells.items()]
        return {"kind": "series", "types": types, "k": system.k, "counts": cells}
    if isinstance(system, SurvivalSignature):
        shape, shares = [*system.table.shape], [*map(str, system._exact_entries)]
        return {"kind": "signature", "types": types, "shape": shape, "shares": shares}
    if isinstance(system, FaultTree):  # events count from 0; the gates follow, with the top last
        places = {name: i for i, name in enumerate([*system._components, *system._gates])}
        gates = [
            x if isinstance(x, bool) else [x[0], [places[y] for y in x[1]]]
            for x in system._gates.values()
        ]
        each = system._component_types
        return {"kind": "tree", "types": types, "components": each, "gates": gates}
    assert isinstance(system, Network)
    # Components count from 0, in an order that does not depend on how a set of names happens to
    # iterate. The sink comes next, and then the source.
    each, sink = system._component_types, len(system._components)
    order = sorted(range(sink), key=lambda i: (each[i], repr(system._components[i])))
    numbers = {old: new for new, old in enumerate([*order, sink, sink + 1])}
    edges = sorted([numbers[old], numbers[head]] for old in numbers for head in system._graph[old])
    return {"kind": "network", "types": types, "components": sorted(each), "edges": edges}


class _DescribedNetwork(Network):
    def _warn_of(self, idle: Sequence[Hashable]) -> None:
        """Give no warning of idle components: the original network did, under their own names."""


def _index(what: str, value: Any, length: int) -> int:
    if (index := as_count(what, value)) >= length:
        raise ValueError(f"there is no {what} {index}")
    return index


def _series(types: tuple[str, ...], description: Mapping[str, Any]) -> System:
    k = [as_count("k", needed) for needed in description["k"]]
    cells = {}
    for type_, subsystem, count in description["counts"]:
        place = _index("type", type_, len(types)), _index("subsystem", subsystem, len(k))
        cells[place] = as_count("m", count)
    system = series_from_cells(k, types, {place: m for place, m in cells.items() if m})
    if any(map(operator.gt, k, system._sums_by(SUBSYSTEM))):
        raise ValueError("a subsystem needs more components than it has")
    return system


def described_system(description: Mapping[str, Any]) -> System:
    """Rebuild a system from its JSON values, which are checked, since they may come from a file."""
    if (kind := description["kind"]) not in {"series", "signature", "network", "tree"}:
        raise ValueError(f"this release knows no system of the kind {show(kind)}")
    types = as_type_names(description["types"])
    if kind == "series":
        return _series(types, description)
    if kind == "signature":
        shares = np.array(description["shares"], dtype=object)
        return SurvivalSignature(types, shares.reshape(description["shape"]))
    members: dict[str, list[int]] = {name: [] for name in types}
    for component, type_ in enumerate(description["components"]):
        members[types[_index("type", type_, len(types))]].append(component)
    count = len(description["components"])
    if kind == "network":
        loops = [(node, node) for node in range(count)]  # a component may have lost its only edges
        edges = [*description["edges"], *loops]
        return _DescribedNetwork(edges, members, source=count + 1, sink=count, directed=True)
    tree = FaultTree(dict(enumerate(description["gates"], count)), members)
    if tree._types != types:
        raise ValueError("the tree's events are not of the types listed")
    return tree
