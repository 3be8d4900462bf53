"""The library's own system files, in TOML or JSON: the table `types`, and one structure.

The structure is a series (`subsystems`), a `network`, a `signature` or a fault tree (`gates`).
"""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from npi_fast.core.arguments import is_number, listing, show
from npi_fast.errors import warn
from npi_fast.files.reading.lifetimes.cells import as_time
from npi_fast.files.reading.numerals import read_probability
from npi_fast.files.reading.sheets.columns import DESIGN, TESTS
from npi_fast.files.reading.sheets.reader import SheetOptions
from npi_fast.files.reading.systems import records
from npi_fast.files.reading.systems.builder import AMBIGUOUS, Members, NameIndex, SystemBuilder
from npi_fast.files.reading.systems.documents import Fields, FileValue
from npi_fast.files.reading.systems.records import FAILURE, PROBABILITIES, PROBABILITY, RELIABILITY
from npi_fast.files.reading.systems.signatures import read_signature_sheet
from npi_fast.lifetimes.data import Lifetimes
from npi_fast.planning.search import as_amount
from npi_fast.systems import exact_entries
from npi_fast.systems.inputs import as_type_names
from npi_fast.systems.networks import Network
from npi_fast.systems.series import VotingSeries, series_from_cells
from npi_fast.systems.signatures import SurvivalSignature
from npi_fast.systems.trees import FaultTree, inputs_first

_FORMAT_VERSION = 1
_STRUCTURES = ("subsystems", "network", "signature", "gates")
_LIFETIME_KEYS = ("times", "censored", "counts")
_LIST_KEYS = ("events", "components")
_TYPE_KEYS = (*TESTS, "cost", *PROBABILITIES, *_LIST_KEYS, *_LIFETIME_KEYS)
_EITHER = f"{AMBIGUOUS}; write {FAILURE} or {RELIABILITY}"
# A number would not do: it could be the time of a suspension, or another tool's code for a failure.
_CENSORED = "true if the unit still worked at its time, or false if it failed"
_GATE_KINDS = ("and", "or", "not", "xor")  # a new kind goes here, and into `FaultTree`
_GATE_FORMS = '{ or = ["a", "b"] }, the same with and, xor or not, or { at_least = 2, of = [...] }'
_MOST_HINTS = 5  # each takes a search of all names


def _read_probability(given: FileValue, key: str) -> Any:
    if not (is_number(given.value) or isinstance(given.value, str)):
        raise given.expected("a probability from 0 to 1")
    return given.check(records.as_known, key, given.check(read_probability, given.value, name=key))


def _read_lifetimes(entry: FileValue, fields: Fields) -> Lifetimes:
    times, lists = [], {}
    for item in fields["times"].items():
        if not is_number(number := item.number()):
            raise item.expected("a time, as a plain number")
        times.append(item.check(as_time, number))
    for key in (key for key in ("censored", "counts") if key in fields):
        items = fields[key].items()
        lists[key] = [x.integer() if key == "counts" else x.boolean(_CENSORED) for x in items]
        if len(items) != len(times):
            expected = f"there must be an element for each of the {len(times):,} times"
            raise fields[key].fault(f"{expected}, but there are {len(items):,}")
    return entry.check(Lifetimes, times, **lists) if times else Lifetimes([])


def _read_test_data(entry: FileValue, fields: Fields, in_tree: bool) -> Any:
    """The data in one type's entry: (n, s), a `Known`, `Lifetimes`, or None."""
    counts, shares = ([key for key in keys if key in fields] for keys in (TESTS, PROBABILITIES))
    if timed := next((key for key in _LIFETIME_KEYS if key in fields), None):
        for other in counts + shares:
            raise entry.fault(f"give lifetimes or other data, not both {timed} and {other}")
        if timed != "times":
            cause = f"{timed} has an element for each of the times"
            raise entry.fault(f"{cause}, but the key times is missing")
        return _read_lifetimes(entry, fields)
    if shares and len(counts + shares) > 1:
        raise entry.fault(f"give counts or one probability, not {' and '.join(counts + shares)}")
    if shares == [PROBABILITY] and not in_tree:
        raise entry.fault(f"outside a fault tree, a probability {_EITHER}")
    if shares:
        return _read_probability(fields[shares[0]], shares[0])
    if counts == ["failures"]:
        # The key failure is a count's, unless it holds a fraction, as in Known(failure=1e-4).
        given = fields["failures"]
        is_fraction = isinstance(given.value, Decimal) and 0 < float(given.value) < 1
        if is_fraction and given.place.casefold().endswith(".failure"):
            return _read_probability(given, FAILURE)
    numbers = {key: fields[key].integer() for key in counts}
    if len(numbers) == 1:
        lack = f"the test data are missing {'s or failures' if 'n' in numbers else 'n'}"
        advice = f"; a known probability has the key {FAILURE}" * ("failures" in numbers)
        raise entry.fault(f"{lack} (s of n tested components worked){advice}")
    return entry.check(records.n_and_s, numbers) if numbers else None


class _TypeTable:
    """The contents of a system file's table `types`, and the types that are missing from it."""

    def __init__(self, table: FileValue, in_tree: bool) -> None:
        self.entries = table.table()
        self.lists: Fields = {}  # the events or nodes of each type that lists them
        self.tests: records.TestData = {}
        self.costs: dict[str, Fraction] = {}
        self.undeclared: dict[str, Callable[[], ValueError]] = {}  # as in a `SystemBuilder`
        if self.entries:
            table.check(as_type_names, self.entries)
        for name, entry in self.entries.items():
            if is_number(entry.value) and not in_tree and 0 <= float(entry.value) <= 1:
                raise entry.fault(f"outside a fault tree, a bare number {_EITHER}")
            if in_tree and (is_number(entry.value) or isinstance(entry.value, str | list)):
                fields = {"events" if isinstance(entry.value, list) else FAILURE: entry}
            else:
                fields = entry.fields((), _TYPE_KEYS)
            if (data := _read_test_data(entry, fields, in_tree)) is not None:
                self.tests[name] = data
            if all(key in fields for key in _LIST_KEYS):
                raise entry.fault("give events or components, not both")
            for key in fields.keys() & _LIST_KEYS:
                self.lists[name] = fields[key]
            if cost := fields.get("cost"):
                self.costs[name] = entry.check(as_amount, "cost", cost.number(), may_be_zero=False)
        for name, entry in self.entries.items():
            if self.costs and name not in self.costs:
                raise entry.fault("the cost is missing; give one for every type or for none")

    def require(self, user: FileValue, names: Iterable[str]) -> None:
        """Record which of `names`, used by the file's value `user`, are missing from `types`.
        Each becomes an error later, unless a sheet gives data for that type."""
        what = "type (with no test data under types)"
        for name in (name for name in names if name not in self.entries):
            self.undeclared.setdefault(name, partial(user.unknown, what, name, [*self.entries]))


def _gate_kind_and_inputs(gate: FileValue) -> tuple[str | int, FileValue]:
    """(kind, unparsed inputs) of a gate. The kind of an at-least-k gate is the number k."""
    if isinstance(gate.value, list) and [*map(type, gate.value[1:])] == [list]:  # as in Python
        kind, inputs = gate.items()
        if isinstance(kind.value, str) and not kind.value.strip().isdigit():
            if kind.name().casefold() not in _GATE_KINDS:
                raise gate.unknown("kind of gate", kind.name(), _GATE_KINDS)
            return kind.name().casefold(), inputs
        return kind.integer(), inputs
    if not isinstance(gate.value, dict):
        raise gate.expected(f"a gate such as {_GATE_FORMS}; or true or false")
    if any(isinstance(x, dict) and key.casefold() != "not" for key, x in gate.value.items()):
        raise gate.fault("a gate's inputs are a list, and a name with a dot needs quotation marks")
    table = {re.sub(r"(?i)^at[ -]?least$", "at_least", key): x for key, x in gate.value.items()}
    fields = gate._replace(value=table).fields((), (*_GATE_KINDS, "at_least", "of"))
    if fields.keys() == {"at_least", "of"}:
        return fields["at_least"].integer(), fields["of"]
    if len(fields) != 1 or fields.keys().isdisjoint(_GATE_KINDS):
        raise gate.fault(f"a gate is {_GATE_FORMS}, but this has {listing(fields) or 'no key'}")
    return next(iter(fields.items()))


def _read_gates(entry: FileValue) -> tuple[dict[str, Any], Fields]:
    """The gates as `FaultTree` takes them, and where each name is first used as an input."""
    if not (table := entry.table()):
        raise entry.fault("there must be at least one gate")
    waiting, gates, uses = [*table.items()][::-1], dict[str, Any](), Fields()
    while waiting:
        name, gate = waiting.pop()
        if isinstance(gate.value, bool):
            gates[name] = gate.value
            continue
        kind, given = _gate_kind_and_inputs(gate)
        items = [given] if kind == "not" and not isinstance(given.value, list) else given.items()
        inputs = []
        for number, item in enumerate(items, 1):
            if isinstance(item.value, dict):  # a gate with no name of its own
                inputs.append(inner := f"{name}[{number}]")
                if inner in table:
                    raise item.fault(f"this gate goes by {show(inner)}, which is another's name")
                waiting.append((inner, item))
            else:
                inputs.append(item.name())
            uses.setdefault(inputs[-1], item)
        gates[name] = (kind, inputs)
    return gates, uses


def _events_by_type(types: _TypeTable, gates: Collection[str], events: Collection[str]) -> Members:
    """The basic events of each type. An event that no type lists is a type of its own name."""
    members, type_of = Members(), dict[str, str]()
    for name, listed in types.lists.items():
        if not (items := listed.items()):
            raise listed.fault("there must be at least one event")
        for item in items:
            if (event := item.name()) in gates:
                raise item.fault(f"{show(event)} is a gate, and only a basic event has a type")
            if event not in events:
                hint = NameIndex(events).hint(event)
                raise item.fault(f"no gate has the input {show(event)}{hint}")
            if event in type_of:
                raise item.fault(f"{show(event)} has the type {show(type_of[event])} already")
            type_of[event] = name
            members.setdefault(name, []).append(event)
    for name, entry in types.entries.items():
        if name in members and name in events and name not in type_of:
            raise entry.fault("an event has this name too; list it here, or rename the type")
        if name not in members and name in type_of:
            raise entry.fault(f"it has the type {show(type_of[name])}, and so that type's data")
        if name not in members and name in gates:
            raise entry.fault("this is a gate, and only a basic event has data")
    return members | {event: [event] for event in events if event not in type_of}


def _read_fault_tree(entry: FileValue, types: _TypeTable, top: str | None) -> SystemBuilder:
    gates, uses = _read_gates(entry)
    events = dict.fromkeys(name for name in uses if name not in gates)
    members, declared = _events_by_type(types, gates, events), NameIndex([*gates, *types.entries])
    if top is not None and top not in gates:
        raise ValueError(f"the top {show(top)} is no gate{NameIndex(gates).hint(top)}")
    roots = [name for name, gate in gates.items() if name not in uses and isinstance(gate, tuple)]

    def undeclared(name: str) -> ValueError:
        listed = [event for type_name in types.lists for event in members[type_name]]
        hint = NameIndex([x for x in roots if x != top] if len(roots) > 1 else ()).hint(name)
        return uses[name].fault(
            f"{show(name)} is no gate, so it is an event, but it has no data under types or in a "
            f"sheet{hint or declared.hint(name) or NameIndex(listed).hint(name)}"
        )

    def build(groups: Members) -> FaultTree:
        for root in roots[:_MOST_HINTS] if top is None and len(roots) > 1 else ():
            strays = (name for name in events if name in groups and name not in types.entries)
            if close := NameIndex(strays).closest(root, 0.75):
                cause = f"{show(close)} is no gate, and nothing uses the gate {show(root)}"
                raise uses[close].fault(f"{cause}; correct the name, or else give the top")
        if unused := [name for name in types.entries if name not in members and name not in groups]:
            warn(f"no gate uses {listing(unused)}, which the file has under types")
        return entry.check(FaultTree, gates, groups, top)

    used = {*(events if top is None else entry.check(inputs_first, gates, [top]))}
    lacking = (name for name in members if name not in types.entries and name in used)
    types.undeclared = {name: partial(undeclared, name) for name in lacking}
    return SystemBuilder(members, build, gates=gates)


def _read_series(entry: FileValue, types: _TypeTable) -> SystemBuilder:
    index_of = {name: index for index, name in enumerate(types.entries)}
    k, cells, names = [], {}, dict[str, None]()
    for part, subsystem in enumerate(entry.items()):
        fields = subsystem.fields(("components",), ("k", "spares", "name"))
        counts = {name: x.integer() for name, x in fields["components"].table().items()}
        types.require(fields["components"], counts)
        indices = {name: index_of.setdefault(name, len(index_of)) for name in counts}
        cells.update({(indices[name], part): count for name, count in counts.items() if count})
        if not (needs := {key: fields[key].integer() for key in DESIGN if key in fields}):
            raise subsystem.fault("the key 'k' is missing")
        k.append(subsystem.check(records.part_of, needs, "k", "spares", "m", sum(counts.values())))
        if (name := fields["name"].name() if "name" in fields else str(part + 1)) in names:
            raise subsystem.fault(f"another subsystem is called {show(name)} already")
        names[name] = None
    if not k:
        raise entry.fault("there must be at least one subsystem")

    def build(members: Members) -> VotingSeries:
        return entry.check(series_from_cells, k, entry.check(as_type_names, members), cells)

    return SystemBuilder({name: [] for name in index_of}, build, subsystem_names=tuple(names))


def _read_network(entry: FileValue, types: _TypeTable) -> SystemBuilder:
    fields = entry.fields(("edges",), ("components", "source", "sink", "directed"))
    components = fields.get("components", FileValue({}, ""))
    types.require(components, lists := components.table())
    for name in lists.keys() & types.lists.keys():
        raise lists[name].fault("its nodes are listed under types too; keep one list")
    members = {name: [x.name() for x in xs.items()] for name, xs in (lists | types.lists).items()}
    source = fields["source"].name() if "source" in fields else "s"
    sink = fields["sink"].name() if "sink" in fields else "t"
    listed, edges = {source, sink}.union(*members.values()), []

    def undeclared(edge: FileValue, node: str) -> ValueError:
        return edge.fault(
            f"the node {show(node)} has no type under components and no data of its own, and is "
            f"neither the source {show(source)} nor the sink {show(sink)}"
            + NameIndex([*sorted(listed), *types.entries]).hint(node)
        )

    for edge in fields["edges"].items():
        edges.append(ends := [end.name() for end in edge.items()])
        if len(ends) != 2:
            raise edge.fault(f"an edge joins two nodes, not {len(ends)}")
        for end in (end for end in ends if end not in listed):
            if members.setdefault(end, [end]) != [end]:
                raise edge.fault(f"the node {show(end)} has a type's name, but is not in its list")
            if end not in types.entries:
                types.undeclared.setdefault(end, partial(undeclared, edge, end))
    directed = "directed" in fields and fields["directed"].boolean()
    return SystemBuilder(members, lambda x: entry.check(Network, edges, x, source, sink, directed))


def _read_signature(
    entry: FileValue, types: _TypeTable, folder: Path, options: SheetOptions
) -> SystemBuilder:
    if not (path := folder / entry.name().replace("\\", "/")).is_file():
        raise entry.fault(f"there is no file {path}")
    signature = entry.check(read_signature_sheet, path, options)
    names = [NameIndex(types.entries).find(name) or name for name in signature.types]
    if tuple(names) != signature.types:
        shares = np.array(exact_entries(signature), object).reshape(signature.table.shape)
        signature = entry.check(SurvivalSignature, names, shares)
    types.require(entry, names)
    return SystemBuilder({name: [] for name in names}, lambda _: signature)


def read_native_format(
    document: FileValue, folder: Path, options: SheetOptions, top: str | None, needs_data: bool
) -> SystemBuilder:
    """The system in a parsed TOML or JSON file. `folder` and `options` serve to read a signature's
    sheet. If the file has no `types`, missing test data are an error only if `needs_data`."""
    # The version comes first, since a later format may have keys that this one lacks.
    version = document.table().get("format_version")
    if version is not None and version.integer() != _FORMAT_VERSION:
        found = f"this release reads version {_FORMAT_VERSION}, not {version.integer()}"
        raise version.fault(f"{found}; a later version needs a later npi-fast")
    fields = document.fields((), ("format_version", "types", *_STRUCTURES, "top"))
    types = _TypeTable(fields.get("types", FileValue({}, "")), "gates" in fields)
    if sum(key in fields for key in _STRUCTURES) != 1:
        raise document.fault("give exactly one of subsystems, network, signature and gates")
    if "gates" in fields:
        top = fields["top"].name() if top is None and "top" in fields else top
        builder = _read_fault_tree(fields["gates"], types, top)
    elif top is not None or "top" in fields:
        raise document.fault("only a fault tree has a top, and this file has no gates")
    elif "network" in fields:
        builder = _read_network(fields["network"], types)
    elif listed := next(iter(types.lists.values()), None):
        raise listed.fault("only a fault tree and a network name their components")
    elif "subsystems" in fields:
        builder = _read_series(fields["subsystems"], types)
    else:
        builder = _read_signature(fields["signature"], types, folder, options)
    undeclared = types.undeclared if "types" in fields or needs_data else {}
    return replace(builder, tests=types.tests, undeclared=undeclared, costs=types.costs or None)
