"""A system given by its block diagram."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from gmpy2 import mpq

from npi_fast.arrays.checked import Floats
from npi_fast.domain import as_flag, is_missing, show
from npi_fast.errors import ArgumentTypeError, TooLargeError, warn
from npi_fast.exact.systems import Shapes
from npi_fast.progress import tracking
from npi_fast.systems.diagrams import working_states
from npi_fast.systems.inputs import as_list, as_mapping, as_type_names
from npi_fast.systems.orders import reached
from npi_fast.systems.paths import off_every_path
from npi_fast.systems.polynomials import Packing, check_signature_shape
from npi_fast.systems.signatures import SurvivalSignature, SystemWithSignature, summing_seconds

MOST_COMPONENTS = 2000
_MOST_NAMED = 50  # components, in a warning


def _as_node(place: str, node: Any) -> Hashable:
    if node is not None and is_missing(node):
        raise ArgumentTypeError(f"{place} has {show(node)}, a missing value, in place of a node")
    try:
        hash(node)
    except TypeError:
        raise ArgumentTypeError(f"{place} has {show(node)}, which cannot name a node") from None
    return node  # type: ignore[no-any-return]


def _as_edge(number: int, edge: Any) -> tuple[Hashable, Hashable]:
    ends = as_list(f"edge {number}", edge, "two nodes")
    if len(ends) != 2:
        raise ValueError(f"edge {number} must join two nodes, but it is {show(edge)}")
    return _as_node(f"edge {number}", ends[0]), _as_node(f"edge {number}", ends[1])


class Network(SystemWithSignature):
    """Components as the nodes of a graph. The system works if working ones join source to sink.

    Parameters
    ----------
    edges : iterable of pairs, or a NetworkX graph
        Edges never fail. A directed graph keeps its directions.
    types : mapping
        For each type's name, its nodes. Every node but source and sink has exactly one type.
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
        types: Mapping[str, Iterable[Hashable]],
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
        self._types = as_type_names(as_mapping("types", types, "its nodes"))
        present = dict.fromkeys([*nodes, *(node for pair in pairs for node in pair)])
        if source not in present:
            raise ValueError(f"the source {show(source)} is in no edge")
        if sink not in present:
            raise ValueError(f"nothing reaches the sink {show(sink)}: it is in no edge")
        kind_of = self._kinds_of(types, present)
        self._kinds, self._names = list(kind_of.values()), [*map(repr, kind_of)]
        nodes = [*kind_of, sink, source]
        if idle := self._link(pairs, {node: i for i, node in enumerate(nodes)}):
            self._warn_of([nodes[i] for i in idle])
        self._signature: SurvivalSignature | None = None

    def _kinds_of(
        self, types: Mapping[str, Iterable[Hashable]], present: Mapping[Hashable, None]
    ) -> dict[Hashable, int]:
        kind_of: dict[Hashable, int] = {}
        for kind, name in enumerate(self._types):
            place = f"the type {show(name)}"
            for node in as_list(place, types[name], "nodes"):
                if _as_node(place, node) in self._ends:
                    raise ValueError(f"{place} has {show(node)}, but source and sink never fail")
                if node in kind_of:
                    first = show(self._types[kind_of[node]])
                    raise ValueError(
                        f"{place} has {show(node)}, which has the type {first} already"
                    )
                if node not in present:
                    raise ValueError(f"{place} has {show(node)}, which is in no edge")
                kind_of[node] = kind
        for node in present:
            if node not in kind_of and node not in self._ends:
                raise ValueError(f"the node {show(node)} is in the network, but has no type")
        if len(kind_of) > MOST_COMPONENTS:
            raise TooLargeError(
                f"the network has {len(kind_of):,} components, past the limit of {MOST_COMPONENTS:,}"
            )
        return kind_of

    def _link(self, pairs: Iterable[tuple[Any, Any]], numbers: Mapping[Hashable, int]) -> list[int]:
        """Gives the components that lie on no path."""
        sink, source = len(numbers) - 2, len(numbers) - 1
        successors = [0] * len(numbers)
        for pair in pairs:
            for tail, head in (pair,) if self._directed else (pair, pair[::-1]):
                if numbers[tail] != sink and numbers[head] not in (source, numbers[tail]):
                    successors[numbers[tail]] |= 1 << numbers[head]
        if sink not in reached(successors, 1 << source):
            start, end = map(show, self._ends)
            raise ValueError(f"no path from the source {start} reaches the sink {end}")
        self._successors, self._starts = successors[:sink], successors[source]
        return list(off_every_path(successors, source, sink, self._directed))

    def _warn_of(self, idle: Sequence[Hashable]) -> None:
        named = ", ".join(map(show, idle[:_MOST_NAMED]))
        named += f" and {len(idle) - _MOST_NAMED:,} more" * (len(idle) > _MOST_NAMED)
        subject = f"components {named} lie" if len(idle) > 1 else f"component {named} lies"
        start, end = map(show, self._ends)
        warn(
            f"the {subject} on no path from the source {start} to the sink {end}, and cannot help. "
            f"Is an edge missing{', or the wrong way round' * self._directed}?"
        )

    def _totals(self) -> list[int]:
        return [self._kinds.count(kind) for kind in range(len(self._types))]

    def __repr__(self) -> str:
        totals = dict(zip(self._types, self._totals(), strict=True))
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
            packing, kinds = Packing(self._totals()), self._kinds
            with tracking(progress, "Finding the signature", 2 * len(kinds)) as advance:
                counts = working_states(self._successors, self._starts, kinds, packing, advance)
                self._signature = SurvivalSignature(self._types, packing.shares(counts))
        return self._signature

    def _chances(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        return self.signature()._chances(a, b)

    def _chances_over(self, a: Sequence[Floats], b: Sequence[Floats]) -> Floats:
        return self.signature()._chances_over(a, b)

    def _analyse(self) -> None:
        self.signature(progress=False)

    def _seconds_over(self, lengths: Sequence[int]) -> float:
        shape = [total + 1 for total in self._totals()]
        check_signature_shape(shape)
        return summing_seconds(shape, lengths)

    def _description(self) -> dict[str, Any]:
        """Components are numbered from 0; the sink comes next, and then the source."""
        # In an order that does not depend on how a set of names happens to iterate.
        names = getattr(self, "_names", self._kinds)  # an older pickle has none
        order = sorted(range(len(self._kinds)), key=lambda i: (self._kinds[i], names[i]))
        sink, source = len(order), len(order) + 1
        numbers = {old: new for new, old in enumerate([*order, sink])}
        tails = {**{numbers[i]: self._successors[i] for i in order}, source: self._starts}
        edges = [
            [tail, head]
            for tail, heads in tails.items()
            for head in sorted(new for old, new in numbers.items() if heads >> old & 1)
        ]
        kinds = [self._kinds[i] for i in order]
        return {"kind": "network", "types": [*self._types], "components": kinds, "edges": edges}

    def _exact_chance(self, shapes: Sequence[Shapes], cases: int) -> mpq:
        return self.signature()._exact_chance(shapes, cases)

    def _works_with(self, working: Sequence[bool]) -> float:
        return self.signature()._works_with(working)
