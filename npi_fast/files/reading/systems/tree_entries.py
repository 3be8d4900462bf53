"""The table `gates` of a system file, as a fault tree."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from npi_fast.domain import listing, show
from npi_fast.errors import warn
from npi_fast.files.reading.systems.documents import Entry
from npi_fast.files.reading.systems.drafts import Draft, Members
from npi_fast.files.reading.systems.names import Names
from npi_fast.files.reading.systems.type_entries import Types
from npi_fast.systems.trees import FaultTree, inputs_first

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
