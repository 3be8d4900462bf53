"""The library's own system files, in TOML or JSON.

The table `gates` of a system file, as a fault tree.

The table `types` of a system file.
"""

import re
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from npi_fast.core.arguments import is_number, listing, show
from npi_fast.errors import warn
from npi_fast.files.reading.lifetimes.cells import checked_time
from npi_fast.files.reading.numerals import read_target
from npi_fast.files.reading.sheets.columns import DESIGN, TESTS
from npi_fast.files.reading.sheets.reader import SheetOptions
from npi_fast.files.reading.systems.documents import Entry
from npi_fast.files.reading.systems.drafts import (
    Draft,
    Members,
    Names,
    TestData,
    known,
    part_of,
    tested_and_worked,
)
from npi_fast.files.reading.systems.records import CHANCES, FAILURE, PROBABILITY, RELIABILITY
from npi_fast.files.reading.systems.signatures import read_signature_sheet
from npi_fast.lifetimes.data import Lifetimes
from npi_fast.planning.search import as_amount
from npi_fast.systems.inputs import as_type_names
from npi_fast.systems.networks import Network
from npi_fast.systems.series import VotingSeries
from npi_fast.systems.signatures import SurvivalSignature
from npi_fast.systems.trees import FaultTree, inputs_first

TIMES, CENSORED, COUNTS = LIFETIME_KEYS = ("times", "censored", "counts")
_LISTS = ("events", "components")
_EITHER = f"could be of failing or of working; write {FAILURE} or {RELIABILITY}"


class Types(NamedTuple):
    entries: dict[str, Entry]  # of all, with data or without
    tests: TestData
    costs: dict[str, Fraction] | None
    lists: dict[str, Entry]  # of events or nodes


def _known(entry: Entry, key: str) -> Any:
    if not (is_number(entry.value) or isinstance(entry.value, str)):
        raise entry.expected("a probability from 0 to 1")
    with entry.blamed():
        return known(read_target(entry.value, name=key), key == RELIABILITY)


def _time(entry: Entry) -> float:
    if not is_number(number := entry.number()):
        raise entry.expected("a time, as a plain number")
    with entry.blamed():
        return checked_time(number)


def _flag(entry: Entry) -> bool:
    """A number could be the time of a suspension, or another tool's code for a failure."""
    if not isinstance(entry.value, bool):
        raise entry.expected("true if the unit still worked at its time, or false if it failed")
    return entry.value


def _lifetimes(kind: Entry, fields: dict[str, Entry]) -> Lifetimes:
    if TIMES not in fields:
        given = next(key for key in LIFETIME_KEYS if key in fields)
        raise kind.fault(
            f"{given} has an element for each of the times, but the key times is missing"
        )
    times = [*map(_time, fields[TIMES].items())]
    lists: dict[str, Any] = {}
    for key, read in ((CENSORED, _flag), (COUNTS, Entry.whole)):
        if key in fields:
            lists[key] = [*map(read, fields[key].items())]
            if len(lists[key]) != len(times):
                raise fields[key].fault(
                    f"there must be an element for each of the {len(times):,} times, but there are "
                    f"{len(lists[key]):,}"
                )
    with kind.blamed():
        return Lifetimes(times, **lists) if times else Lifetimes([])


def _data(kind: Entry, fields: dict[str, Entry], in_tree: bool) -> Any:
    counts, chances = ([key for key in keys if key in fields] for keys in (TESTS, CHANCES))
    if timed := [key for key in LIFETIME_KEYS if key in fields]:
        for other in counts + chances:
            raise kind.fault(f"give lifetimes or other data, not both {timed[0]} and {other}")
        return _lifetimes(kind, fields)
    if chances and len(counts + chances) > 1:
        raise kind.fault(f"give counts or one probability, not {' and '.join(counts + chances)}")
    if chances == [PROBABILITY] and not in_tree:
        raise kind.fault(f"outside a fault tree, a probability {_EITHER}")
    if chances:
        return _known(fields[chances[0]], chances[0])
    if counts == ["failures"]:
        # The key failure is a count's. As in Known(failure=1e-4), it holds what no count can be.
        given = fields["failures"]
        is_fraction = isinstance(given.value, Decimal) and 0 < float(given.value) < 1
        if is_fraction and given.place.casefold().endswith(".failure"):
            return _known(given, FAILURE)
    numbers = {key: fields[key].whole() for key in counts}
    if len(numbers) == 1:
        lack = "n" if "n" not in numbers else "s or failures"
        other = f"; a known probability has the key {FAILURE}" * ("failures" in numbers)
        raise kind.fault(
            f"the test data are missing {lack} (s of n tested components worked){other}"
        )
    with kind.blamed():
        return tested_and_worked(numbers) if numbers else None


def read_types(entry: Entry | None, in_tree: bool) -> Types:
    table = {} if entry is None else entry.table()
    if entry is not None and table:
        with entry.blamed():
            as_type_names(table)
    tests, costs, lists = {}, {}, {}
    for name, kind in table.items():
        if is_number(kind.value) and not in_tree and 0 <= float(kind.value) <= 1:
            raise kind.fault(f"outside a fault tree, a bare number {_EITHER}")
        if in_tree and (is_number(kind.value) or isinstance(kind.value, str)):
            fields = {FAILURE: kind}
        elif isinstance(kind.value, list) and in_tree:
            fields = {"events": kind}
        else:
            fields = kind.fields((), (*TESTS, "cost", *CHANCES, *_LISTS, *LIFETIME_KEYS))
        if (data := _data(kind, fields, in_tree)) is not None:
            tests[name] = data
        if all(key in fields for key in _LISTS):
            raise kind.fault("give events or components, not both")
        for key in fields.keys() & _LISTS:
            lists[name] = fields[key]
        if "cost" in fields:
            cost = fields["cost"].number()
            with kind.blamed():
                costs[name] = as_amount("cost", cost, may_be_zero=False)
    for name, kind in table.items():
        if costs and name not in costs:
            raise kind.fault("the cost is missing; give one for every type or for none")
    return Types(table, tests, costs or None, lists)


_KINDS = ("and", "or", "not", "xor")
_FORMS = '{ or = ["a", "b"] }, the same with and, xor or not, or { at_least = 2, of = [...] }'
_MOST_HINTS = 5  # each takes a search of all names


def _kind_and_inputs(gate: Entry) -> tuple[str | int, Entry]:
    if isinstance(gate.value, list) and [*map(type, gate.value[1:])] == [list]:  # as in Python
        kind, inputs = gate.items()
        if isinstance(kind.value, str) and not kind.value.strip().isdigit():
            if kind.text().casefold() not in _KINDS:
                raise gate.unknown("kind of gate", kind.text(), _KINDS)
            return kind.text().casefold(), inputs
        return kind.whole(), inputs
    if not isinstance(gate.value, dict):
        raise gate.expected(f"a gate such as {_FORMS}; or true or false")
    if any(
        isinstance(value, dict) and key.casefold() != "not" for key, value in gate.value.items()
    ):
        raise gate.fault("a gate's inputs are a list, and a name with a dot needs quotation marks")
    table = {re.sub(r"(?i)^at[ -]?least$", "at_least", key): x for key, x in gate.value.items()}
    fields = gate._replace(value=table).fields((), (*_KINDS, "at_least", "of"))
    if fields.keys() == {"at_least", "of"}:
        return fields["at_least"].whole(), fields["of"]
    if len(fields) != 1 or fields.keys().isdisjoint(_KINDS):
        raise gate.fault(f"a gate is {_FORMS}, but this has {listing(fields) or 'no key'}")
    return next(iter(fields.items()))


def _gates(entry: Entry) -> tuple[dict[str, Any], dict[str, Entry]]:
    """Also the first place at which each name is an input."""
    table = entry.table()
    waiting, gates, uses = [*table.items()][::-1], dict[str, Any](), dict[str, Entry]()
    if not table:
        raise entry.fault("there must be at least one gate")
    while waiting:
        name, gate = waiting.pop()
        if isinstance(gate.value, bool):
            gates[name] = gate.value
            continue
        kind, given = _kind_and_inputs(gate)
        items = [given] if kind == "not" and not isinstance(given.value, list) else given.items()
        inputs = []
        for number, item in enumerate(items, 1):
            if isinstance(item.value, dict):  # a gate with no name of its own
                inputs.append(inner := f"{name}[{number}]")
                if inner in table:
                    raise item.fault(f"this gate goes by {show(inner)}, which is another's name")
                waiting.append((inner, item))
            else:
                inputs.append(item.text())
            uses.setdefault(inputs[-1], item)
        gates[name] = (kind, inputs)
    return gates, uses


def _members(types: Types, gates: Mapping[str, Any], events: Mapping[str, None]) -> Members:
    members: Members = {}
    owners: dict[str, str] = {}
    for name, listed in types.lists.items():
        if not (items := listed.items()):
            raise listed.fault("there must be at least one event")
        for item in items:
            if (event := item.text()) in gates:
                raise item.fault(f"{show(event)} is a gate, and only a basic event has a type")
            if event not in events:
                raise item.fault(f"no gate has the input {show(event)}{Names(events).hint(event)}")
            if event in owners:
                raise item.fault(f"{show(event)} has the type {show(owners[event])} already")
            owners[event] = name
            members.setdefault(name, []).append(event)
    for name, kind in types.entries.items():
        if name in members and name in events and name not in owners:
            raise kind.fault("an event has this name too; list it here, or rename the type")
        if name not in members and name in owners:
            raise kind.fault(f"it has the type {show(owners[name])}, and so that type's data")
        if name not in members and name in gates:
            raise kind.fault("this is a gate, and only a basic event has data")
    return members | {event: [event] for event in events if event not in owners}


def tree_draft(entry: Entry, top: str | None, types: Types) -> Draft:
    gates, uses = _gates(entry)
    events = dict.fromkeys(name for name in uses if name not in gates)
    members, declared = _members(types, gates, events), Names([*gates, *types.entries])
    if top is not None and top not in gates:
        raise ValueError(f"the top {show(top)} is no gate{Names(gates).hint(top)}")
    roots = [name for name, gate in gates.items() if name not in uses and isinstance(gate, tuple)]

    def undeclared(name: str) -> ValueError:
        listed = [event for kind in types.lists for event in members[kind]]
        hint = Names([x for x in roots if x != top] if len(roots) > 1 else ()).hint(name)
        return uses[name].fault(
            f"{show(name)} is no gate, so it is an event, but it has no data under types or in a "
            f"sheet{hint or declared.hint(name) or Names(listed).hint(name)}"
        )

    def build(groups: Members) -> FaultTree:
        for root in roots[:_MOST_HINTS] if top is None and len(roots) > 1 else ():
            strays = (name for name in events if name in groups and name not in types.entries)
            if close := Names(strays).closest(root, 0.75):
                raise uses[close].fault(
                    f"{show(close)} is no gate, and nothing uses the gate {show(root)}; correct "
                    "the name, or else give the top"
                )
        if idle := [name for name in types.entries if name not in members and name not in groups]:
            warn(f"no gate uses {listing(idle)}, which the file has under types")
        with entry.blamed():
            return FaultTree(gates, groups, top)

    with entry.blamed():
        used = {*(events if top is None else inputs_first(gates, [top]))}
    lacking = (x for x in members if x not in types.entries and x in used)
    faults: dict[str, Any] = {name: partial(undeclared, name) for name in lacking}
    return Draft(members, types.tests, build, faults, gates, types.costs)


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
