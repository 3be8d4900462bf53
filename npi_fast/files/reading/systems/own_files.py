"""The library's own system files, in TOML or JSON."""

from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path

import numpy as np

from npi_fast.domain import show
from npi_fast.files.reading.sheets.counts import DESIGN
from npi_fast.files.reading.sheets.reader import SheetOptions
from npi_fast.files.reading.systems.documents import Entry
from npi_fast.files.reading.systems.drafts import Draft, Members, part_of
from npi_fast.files.reading.systems.names import Names
from npi_fast.files.reading.systems.signatures import read_signature_sheet
from npi_fast.files.reading.systems.tree_entries import tree_draft
from npi_fast.files.reading.systems.type_entries import Types, read_types
from npi_fast.systems.inputs import as_type_names
from npi_fast.systems.networks import Network
from npi_fast.systems.series import VotingSeries
from npi_fast.systems.signatures import SurvivalSignature

FORMAT_VERSION = 1
_STRUCTURES = ("subsystems", "network", "signature", "gates")

_Faults = dict[str, Callable[[], ValueError]]


def _undeclared(entry: Entry, names: Collection[str], types: Types) -> _Faults:
    what = "type (with no test data under types)"
    unknown = (name for name in names if name not in types.entries)
    return {name: partial(entry.unknown, what, name, [*types.entries]) for name in unknown}


def _series(entry: Entry, types: Types) -> Draft:
    number_of = {name: kind for kind, name in enumerate(types.entries)}
    k, cells, names, faults = [], {}, dict[str, None](), _Faults()
    for part, subsystem in enumerate(entry.items()):
        fields = subsystem.fields(("components",), ("k", "spares", "name"))
        counts = {name: x.whole() for name, x in fields["components"].table().items()}
        for name, fault in _undeclared(fields["components"], counts, types).items():
            faults.setdefault(name, fault)
            number_of.setdefault(name, len(number_of))
        needs = {key: fields[key].whole() for key in DESIGN if key in fields}
        if not needs:
            raise subsystem.fault("the key 'k' is missing")
        with subsystem.blamed():
            k.append(part_of(needs, "k", "spares", "m", sum(counts.values())))
        cells.update({(number_of[name], part): count for name, count in counts.items() if count})
        name = fields["name"].text() if "name" in fields else str(part + 1)
        if name in names:
            raise subsystem.fault(f"another subsystem is called {show(name)} already")
        names[name] = None
    if not k:
        raise entry.fault("there must be at least one subsystem")

    def build(members: Members) -> VotingSeries:
        with entry.blamed():
            return VotingSeries._of(k, as_type_names(members), cells)

    members: Members = {name: [] for name in number_of}
    return Draft(members, types.tests, build, faults, (), types.costs, tuple(names))


def _network(entry: Entry, types: Types) -> Draft:
    fields = entry.fields(("edges",), ("components", "source", "sink", "directed"))
    lists = fields["components"].table() if "components" in fields else {}
    faults = _undeclared(fields["components"], lists, types) if lists else {}
    for name in lists.keys() & types.lists.keys():
        raise lists[name].fault("its nodes are listed under types too; keep one list")
    members = {name: [x.text() for x in xs.items()] for name, xs in (lists | types.lists).items()}
    source = fields["source"].text() if "source" in fields else "s"
    sink = fields["sink"].text() if "sink" in fields else "t"
    listed, edges = {source, sink}.union(*members.values()), []

    def undeclared(edge: Entry, node: str) -> ValueError:
        return edge.fault(
            f"the node {show(node)} has no type under components and no data of its own, and is "
            f"neither the source {show(source)} nor the sink {show(sink)}"
            + Names([*sorted(listed), *types.entries]).hint(node)
        )

    for edge in fields["edges"].items():
        edges.append(ends := [end.text() for end in edge.items()])
        if len(ends) != 2:
            raise edge.fault(f"an edge joins two nodes, not {len(ends)}")
        for end in (end for end in ends if end not in listed):
            if members.setdefault(end, [end]) != [end]:
                raise edge.fault(f"the node {show(end)} has a type's name, but is not in its list")
            if end not in types.entries:
                faults.setdefault(end, partial(undeclared, edge, end))
    directed = "directed" in fields and fields["directed"].flag()

    def build(groups: Members) -> Network:
        with entry.blamed():
            return Network(edges, groups, source, sink, directed)

    return Draft(members, types.tests, build, faults, (), types.costs)


def _signature(entry: Entry, types: Types, folder: Path, options: SheetOptions) -> Draft:
    path = folder / entry.text().replace("\\", "/")
    if not path.is_file():
        raise entry.fault(f"there is no file {path}")
    with entry.blamed():
        signature = read_signature_sheet(path, options)
        names = [Names(types.entries).find(name) or name for name in signature.types]
        if tuple(names) != signature.types:
            shares = np.array(signature._exact_entries, object).reshape(signature.table.shape)
            signature = SurvivalSignature(names, shares)
    members: Members = {name: [] for name in names}
    faults = _undeclared(entry, names, types)
    return Draft(members, types.tests, lambda _: signature, faults, (), types.costs)


def own_draft(
    document: Entry, folder: Path, options: SheetOptions, top: str | None, needs_data: bool
) -> Draft:
    """A file with no table of types is a bare structure, which lacks nothing unless `needs_data`.

    `options` are for a signature's sheet.
    """
    # The version comes first, since a later format may have keys that this one lacks.
    version = document.table().get("format_version")
    if version is not None and version.whole() != FORMAT_VERSION:
        raise version.fault(
            f"this release reads version {FORMAT_VERSION}, not {version.whole()}; a later version "
            "needs a later npi-fast"
        )
    fields = document.fields((), ("format_version", "types", *_STRUCTURES, "top"))
    types = read_types(fields.get("types"), "gates" in fields)
    if sum(key in fields for key in _STRUCTURES) != 1:
        raise document.fault("give exactly one of subsystems, network, signature and gates")
    if "gates" not in fields and (top is not None or "top" in fields):
        raise document.fault("only a fault tree has a top, and this file has no gates")
    if "gates" not in fields and "network" not in fields:
        for listed in types.lists.values():
            raise listed.fault("only a fault tree and a network name their components")
    if "gates" in fields:
        top = fields["top"].text() if top is None and "top" in fields else top
        draft = tree_draft(fields["gates"], top, types)
    elif "subsystems" in fields:
        draft = _series(fields["subsystems"], types)
    elif "network" in fields:
        draft = _network(fields["network"], types)
    else:
        draft = _signature(fields["signature"], types, folder, options)
    if "types" not in fields and not needs_data:
        draft.undeclared.clear()
    return draft
