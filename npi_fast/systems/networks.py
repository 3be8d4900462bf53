"""`Network`: a system given by its reliability block diagram."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from npi_fast.core.arguments import as_flag, show
from npi_fast.core.progress import tracking
from npi_fast.errors import TooLargeError, warn
from npi_fast.systems import graphs
from npi_fast.systems.bdd.formulas import Formula
from npi_fast.systems.components import SystemOfComponents, as_name, listed_types
from npi_fast.systems.frontier import failure_formula, working_states
from npi_fast.systems.graphs import as_sets, off_every_path
from npi_fast.systems.inputs import as_list
from npi_fast.systems.signatures import SurvivalSignature
from npi_fast.systems.state_counts import MOST_TYPES, Packing

MOST_COMPONENTS = 1_000_000
MOST_REDUCED_NODES = 20_000  # sets of these are integers, which take the square of that in bits
_MOST_NAMED = 50  # components, in a warning


def _as_edge(number: int, edge: Any) -> tuple[Hashable, Hashable]:
    ends = as_list(place := f"edge {number}", edge, "two nodes")
    if len(ends) != 2:
        raise ValueError(f"{place} must join two nodes, but it is {show(edge)}")
    return as_name(place, ends[0], "a node"), as_name(place, ends[1], "a node")


class Network(SystemOfComponents):
    """Components as the nodes of a graph. The system works if working ones join source to sink.

    Parameters
    ----------
    edges : iterable of pairs, or a NetworkX graph
        Edges never fail. A directed graph keeps its directions.
    types : mapping, optional
        For each type's name, its nodes. Any other node is a type of its own name, as text.
    source, sink : hashable
        The two ends, which never fail.
    directed : bool
        Whether a listed edge leads only from its first node to its second.

    Warns
    -----
    NPIWarning
        If a component lies on no path from source to sink, which is the mark of a missing edge.

    Examples
    --------
    >>> edges = [("s", "1"), ("s", "2"), ("1", "3"), ("2", "3"), ("3", "t")]
    >>> network = npi.Network(edges, types={"pump": ["1", "2"], "valve": ["3"]})
    >>> network.bounds({"pump": (3, 2), "valve": (9, 9)}, exact=True)
    Bounds(lower=mpq(63,100), upper=mpq(9,10))
    """

    def __init__(
        self,
        edges: Any,
        types: Mapping[str, Iterable[Hashable]] | None = None,
        source: Hashable = "s",
        sink: Hashable = "t",
        directed: bool = False,
    ) -> None:
        self._directed, nodes = as_flag("directed", directed), []
        if hasattr(edges, "is_directed"):
            if self._directed and not edges.is_directed():
                raise ValueError("directed is True, but the graph's edges have no direction")
            self._directed, nodes, edges = edges.is_directed(), list(edges), list(edges.edges())
        pairs = [_as_edge(*edge) for edge in enumerate(as_list("edges", edges, "pairs"), 1)]
        self._ends = as_name("source", source, "a node"), as_name("sink", sink, "a node")
        if source == sink:
            raise ValueError(f"source and sink must differ, but both are {show(source)}")
        names, type_of = listed_types(types, "node")
        present = dict.fromkeys([*nodes, *(node for pair in pairs for node in pair)])
        if source not in present:
            raise ValueError(f"the source {show(source)} is in no edge")
        if sink not in present:
            raise ValueError(f"nothing reaches the sink {show(sink)}: it is in no edge")
        for node, name in type_of.items():
            why = "but source and sink never fail" if node in self._ends else "which is in no edge"
            if node in self._ends or node not in present:
                raise ValueError(f"the type {show(name)} has {show(node)}, {why}")
        if (count := len(present) - 2) > MOST_COMPONENTS:
            limit = f"the limit of {MOST_COMPONENTS:,}"
            raise TooLargeError(f"the network has {count:,} components, past {limit}")
        untyped = (node for node in present if node not in self._ends and node not in type_of)
        self._components = [*type_of, *untyped]
        self._assign_types(names, type_of, keeps_empty=True)
        self._link(pairs)
        if idle := self._idle():
            self._warn_of([self._components[place] for place in idle])

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_successors" in state:  # the first release kept sets of nodes, and not their names
            sets = [*state.pop("_successors"), 0, state.pop("_starts")]
            state["_graph"] = [[*graphs.members(x)] for x in sets]
            state["_components"] = [*range(len(sets) - 2)]
        super().__setstate__(state)

    def _link(self, pairs: Iterable[tuple[Any, Any]]) -> None:
        """Set `_graph`, each node's successors. Components count from 0; then come sink and source."""
        numbers = {node: i for i, node in enumerate([*self._components, *self._ends[::-1]])}
        sink, source = len(numbers) - 2, len(numbers) - 1
        successors = [set[int]() for _ in numbers]
        for pair in pairs:
            for tail, head in (pair,) if self._directed else (pair, pair[::-1]):
                if numbers[tail] != sink and numbers[head] not in (source, numbers[tail]):
                    successors[numbers[tail]].add(numbers[head])
        self._graph = [*map(sorted, successors)]

    @cached_property
    def _reduced(self) -> graphs.ReducedNetwork:
        reduced = graphs.reduce_network(self._graph)
        if len(reduced.nodes) > MOST_REDUCED_NODES:
            raise TooLargeError(
                f"with its nodes in series and in parallel merged, the network still has "
                f"{len(reduced.nodes):,}, past the limit of {MOST_REDUCED_NODES:,}"
            )
        return reduced

    def _idle(self) -> list[int]:
        """The components on no path from source to sink. No path at all is an error."""
        successors, sink = as_sets(self._reduced.successors), len(self._reduced.nodes)
        if sink not in graphs.reached(successors, 1 << sink + 1):
            start, end = map(show, self._ends)
            raise ValueError(f"no path from the source {start} reaches the sink {end}")
        idle = self._reduced.members(off_every_path(successors, sink + 1, sink, self._directed))
        if idle and (sink := len(self._components)) <= MOST_REDUCED_NODES:
            # A detour between two nodes in parallel cannot help, but it does lie on a path.
            off = {*off_every_path(as_sets(self._graph), sink + 1, sink, self._directed)}
            return [place for place in idle if place in off]
        return idle

    def _warn_of(self, idle: Sequence[Hashable]) -> None:
        named = ", ".join(map(show, idle[:_MOST_NAMED]))
        named += f" and {len(idle) - _MOST_NAMED:,} more" * (len(idle) > _MOST_NAMED)
        subject = f"components {named} lie" if len(idle) > 1 else f"component {named} lies"
        start, end = map(show, self._ends)
        warn(
            f"the {subject} on no path from the source {start} to the sink {end}, and cannot help. "
            f"Is an edge missing{', or the wrong way round' * self._directed}?"
        )

    def __repr__(self) -> str:
        sizes: object = dict(zip(self._types, self._sizes, strict=True))
        if len(self._types) > MOST_TYPES:
            sizes = f"{len(self._components)} of {len(self._types)} types"
        edges = "directed" if self._directed else "undirected"
        return f"<Network from {self._ends[0]!r} to {self._ends[1]!r}, {edges}, components {sizes}>"

    def signature(self, *, progress: bool | None = None) -> SurvivalSignature:
        """The survival signature, with an axis for each type. It is computed once, exactly.

        Parameters
        ----------
        progress : bool, optional
            Whether to draw a bar on standard error; by default, for long work on a terminal.

        Raises
        ------
        TooLargeError
            If the signature or the network's decision diagram is past a limit.

        Examples
        --------
        >>> edges = [("s", 1), ("s", 2), (1, 3), (2, 3), (3, "t")]
        >>> npi.Network(edges, types={"A": [1, 2, 3]}).signature().table.round(3)
        array([0.   , 0.   , 0.667, 1.   ])
        """
        progress = None if progress is None else as_flag("progress", progress)
        if self._signature is None:
            packing, types = Packing(self._sizes), self._component_types
            with tracking(progress, "Finding the signature", 2 * len(types)) as advance:
                counts = working_states(self._graph, types, packing, advance)
                self._signature = SurvivalSignature(self._types, packing.shares(counts))
        return self._signature

    def _formula(self) -> Formula:
        return failure_formula(self._reduced)
