"""A system given by its block diagram."""

import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from npi_fast.core.arguments import as_flag, show
from npi_fast.core.progress import tracking
from npi_fast.errors import TooLargeError, warn
from npi_fast.systems.base import TRY_ESTIMATE
from npi_fast.systems.bdd.formulas import Formula, Writer
from npi_fast.systems.bdd.programs import gauss_points
from npi_fast.systems.components import SystemOfComponents, as_name, listed_types, own_types
from npi_fast.systems.frontier import TooDenseError, working_states, written
from npi_fast.systems.graphs import Core, as_sets, members, off_every_path, reached, reduced
from npi_fast.systems.inputs import as_list, as_type_names
from npi_fast.systems.signatures import MOST_TYPES, Packing, SurvivalSignature, summing_seconds
from npi_fast.systems.type_data import AreKnown

MOST_COMPONENTS = 1_000_000
MOST_IN_CORE = 20_000  # sets of these are integers, which take the square of that in bits
_MOST_NAMED = 50  # components, in a warning
# A signature of up to so many entries takes milliseconds, and so does the engine on such a core.
_FEW_ENTRIES, _FEW_IN_CORE = 4096, 24
_LONGEST_ROW = 2000  # the signature of so many components takes a second
_NODES_FOR_AN_ENTRY = 2  # as many take as long to evaluate


def _as_node(place: str, node: Any) -> Hashable:
    return as_name(place, node, "a node")


def _as_edge(number: int, edge: Any) -> tuple[Hashable, Hashable]:
    ends = as_list(f"edge {number}", edge, "two nodes")
    if len(ends) != 2:
        raise ValueError(f"edge {number} must join two nodes, but it is {show(edge)}")
    return _as_node(f"edge {number}", ends[0]), _as_node(f"edge {number}", ends[1])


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
            self._directed, nodes, edges = edges.is_directed(), list(edges), edges.edges()
            edges = list(edges)
        pairs = [_as_edge(*edge) for edge in enumerate(as_list("edges", edges, "pairs"), 1)]
        self._ends = (_as_node("source", source), _as_node("sink", sink))
        if source == sink:
            raise ValueError(f"source and sink must differ, but both are {show(source)}")
        names, type_of = listed_types(types, "node")
        present = dict.fromkeys([*nodes, *(node for pair in pairs for node in pair)])
        if source not in present:
            raise ValueError(f"the source {show(source)} is in no edge")
        if sink not in present:
            raise ValueError(f"nothing reaches the sink {show(sink)}: it is in no edge")
        for node, name in type_of.items():
            if node in self._ends or node not in present:
                why = (
                    "but source and sink never fail"
                    if node in self._ends
                    else "which is in no edge"
                )
                raise ValueError(f"the type {show(name)} has {show(node)}, {why}")
        if len(present) - 2 > MOST_COMPONENTS:
            raise TooLargeError(
                f"the network has {len(present) - 2:,} components, past the limit of {MOST_COMPONENTS:,}"
            )
        own = own_types([node for node in present if node not in self._ends], names, type_of)
        self._types = as_type_names([*names, *own.values()])
        places = {name: kind for kind, name in enumerate(self._types)}
        type_of |= own
        self._components, self._kinds = [*type_of], [places[name] for name in type_of.values()]
        self._link(pairs)
        if idle := self._idle():
            self._warn_of([self._components[place] for place in idle])
        self._signature: SurvivalSignature | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_successors" in state:  # the first release kept sets of nodes, and not their names
            sets = [*state.pop("_successors"), 0, state.pop("_starts")]
            state |= {
                "_graph": [[*members(x)] for x in sets],
                "_components": [*range(len(sets) - 2)],
            }
        vars(self).update(state)

    def _link(self, pairs: Iterable[tuple[Any, Any]]) -> None:
        """Components are numbered from 0; the sink comes next, and then the source."""
        numbers = {node: i for i, node in enumerate([*self._components, *self._ends[::-1]])}
        sink, source = len(numbers) - 2, len(numbers) - 1
        successors = [set[int]() for _ in numbers]
        for pair in pairs:
            for tail, head in (pair,) if self._directed else (pair, pair[::-1]):
                if numbers[tail] != sink and numbers[head] not in (source, numbers[tail]):
                    successors[numbers[tail]].add(numbers[head])
        self._graph = [*map(sorted, successors)]

    @cached_property
    def _core(self) -> Core:
        core = reduced(self._graph)
        if len(core.nodes) > MOST_IN_CORE:
            raise TooLargeError(
                f"with its nodes in series and in parallel merged, the network still has "
                f"{len(core.nodes):,}, past the limit of {MOST_IN_CORE:,}"
            )
        return core

    def _idle(self) -> list[int]:
        """The components that lie on no path."""
        successors, sink = as_sets(self._core.successors), len(self._core.nodes)
        if sink not in reached(successors, 1 << sink + 1):
            start, end = map(show, self._ends)
            raise ValueError(f"no path from the source {start} reaches the sink {end}")
        idle = self._core.members(off_every_path(successors, sink + 1, sink, self._directed))
        if idle and (sink := len(self._kinds)) <= MOST_IN_CORE:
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
        totals: object = dict(zip(self._types, self._totals, strict=True))
        if len(self._types) > MOST_TYPES:
            totals = f"{len(self._kinds)} of {len(self._types)} types"
        way = "directed" if self._directed else "undirected"
        return f"<Network from {self._ends[0]!r} to {self._ends[1]!r}, {way}, components {totals}>"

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
            packing, kinds = Packing(self._totals), self._kinds
            with tracking(progress, "Finding the signature", 2 * len(kinds)) as advance:
                *successors, _, starts = as_sets(self._graph)
                counts = working_states(successors, starts, kinds, packing, advance)
                self._signature = SurvivalSignature(self._types, packing.shares(counts))
        return self._signature

    def _formula(self) -> Formula:
        writer, core = Writer(len(self._kinds)), self._core
        *successors, _, starts = as_sets(core.successors)
        top, order = written(successors, starts, core.failures(writer), writer)
        ranks = [0] * len(self._kinds)
        for rank, place in enumerate(order):
            ranks[core.nodes[place]] = rank
        for kept, absorbed, _ in reversed(core.merges):
            ranks[absorbed] = ranks[kept]
        return writer.finish(top, ranks)

    def _signature_is_likely(self, known: AreKnown) -> bool:
        """Whether it is the cheaper way, as far as can be told without building anything."""
        try:
            entries = math.prod(Packing(self._totals).shape)
        except TooLargeError:
            return False
        # The engine's rules would take so many passes over the diagram for each case.
        passes = math.prod(gauss_points(self._totals[kind]) for kind in self._shared(known))
        in_core = len(self._core.nodes)
        # A long row of components is cheap for the engine, unless their type must go by rule.
        is_short = len(self._kinds) <= (_LONGEST_ROW if self._shared(known) else _FEW_IN_CORE)
        return (is_short and entries <= _FEW_ENTRIES) or (
            in_core > _FEW_IN_CORE and entries < passes * in_core**2
        )

    @cached_property
    def _ways(self) -> dict[AreKnown, SurvivalSignature | str | None]:
        return {}

    def _cheaper_signature(
        self, known: AreKnown, cases: int, with_lives: Collection[int] = ()
    ) -> SurvivalSignature | None:
        if known not in self._ways:
            try:
                self._ways[known] = self._choose(known)
            except TooLargeError as error:  # kept, since it may have taken seconds
                self._ways[known] = str(error)
        if isinstance(way := self._ways[known], str):
            raise TooLargeError(way)
        return way

    def _choose(self, known: AreKnown) -> SurvivalSignature | None:
        if self._signature_is_likely(known):
            try:
                return self.signature()
            except TooLargeError as error:
                if isinstance(error, TooDenseError) and not self._core.merges:
                    raise TooLargeError(f"{error}{TRY_ESTIMATE}") from None
                return None
        try:
            entries = math.prod(Packing(self._totals).shape)
        except TooLargeError:
            return None
        with suppress(TooLargeError):
            if self._program(known).work <= _NODES_FOR_AN_ENTRY * entries:
                return None
        with suppress(TooLargeError):
            return self.signature()
        return None

    def _seconds_over(self, lengths: Sequence[int], known: AreKnown) -> float:
        if self._signature_is_likely(known) or self._cheaper_signature(known, 1):
            return summing_seconds([total + 1 for total in self._totals], lengths)
        return super()._seconds_over(lengths, known)

    def _description(self) -> dict[str, Any]:
        """Components are numbered from 0; the sink comes next, and then the source."""
        # In an order that does not depend on how a set of names happens to iterate.
        sink = len(self._kinds)
        order = sorted(range(sink), key=lambda i: (self._kinds[i], repr(self._components[i])))
        numbers = {old: new for new, old in enumerate([*order, sink, sink + 1])}
        edges = [
            [tail, head]
            for old, tail in numbers.items()
            for head in sorted(numbers[x] for x in self._graph[old])
        ]
        kinds = [self._kinds[i] for i in order]
        return {"kind": "network", "types": [*self._types], "components": kinds, "edges": edges}
