"""A whole Open-PSA model, from one file or several, as a fault tree and its events' values."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

from gmpy2 import mpq

from npi_fast.core.arguments import is_number, listing, read_fraction, show
from npi_fast.errors import ArgumentTypeError, Option, warn
from npi_fast.files.reading.open_psa.common_causes import (
    Group,
    check_memberships,
    warn_of_idle_members,
)
from npi_fast.files.reading.open_psa.elements import Element, parse
from npi_fast.files.reading.open_psa.expressions import NeedsSequence, Values
from npi_fast.files.reading.open_psa.gates import Logic
from npi_fast.files.reading.open_psa.operations import Number, is_exact, working_precision
from npi_fast.files.reading.open_psa.scopes import Definition, Names
from npi_fast.systems.inputs import as_list, as_mapping
from npi_fast.systems.known import Known
from npi_fast.systems.trees import FaultTree, inputs_first

Types = dict[str, list[str]]
_SUFFIXES = (".xml", ".opsa", ".opsa-mef", ".mef")
_MARKS_AND_SPACE = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"


def is_open_psa(path: Path) -> bool:
    """By its suffix or its first bytes."""
    with suppress(OSError, ValueError):
        # Looking into a pipe would use up its text.
        if path.suffix.lower() not in _SUFFIXES and path.is_file():
            with path.open("rb") as file:
                return file.read(2**16).lstrip(_MARKS_AND_SPACE).startswith(b"<")
    return path.suffix.lower() in _SUFFIXES


def _as_hours(mission_time: Any) -> Number:
    rule = f"mission_time must be one number of hours, at least 0, not {show(mission_time)}"
    if not (is_number(mission_time) or isinstance(mission_time, str)):
        raise ArgumentTypeError(rule)
    with suppress(ArithmeticError, ValueError):
        if (hours := read_fraction(mission_time)) >= 0:
            return mpq(hours)
    raise ValueError(rule)


def _as_types(types: Any) -> Types:
    lists, holding = {}, "events' names"
    for name, events in as_mapping("types", {} if types is None else types, holding).items():
        lists[name] = as_list(f"the type {show(name)}", events, holding)
        if not all(isinstance(event, str) for event in lists[name]):
            raise ArgumentTypeError(f"the type {show(name)} must list names, not {show(events)}")
    return lists


def _as_known(failure: Number) -> Known:
    if is_exact(failure):
        return Known(failure=Fraction(int(failure.numerator), int(failure.denominator)))
    if failure <= 0.5:
        return Known(failure=float(failure) + 0.0)  # never -0.0
    return Known(reliability=float(1 - failure))


def _top(names: Names, logic: Logic, top: str | None, files: str) -> str:
    tops = logic.tops()
    if not tops:
        raise ValueError(f"{files}: no gate is defined; only a fault tree is read, so give one too")
    if top is None:
        if len(tops) == 1:
            return tops[0].name
        some = ", ".join(f"{show(gate.name)} ({gate.element.place})" for gate in tops[:8])
        raise ValueError(
            f"there are {len(tops)} top gates, which no other gate uses: "
            f"{some}{', ...' * (len(tops) > 8)}; choose one with {Option('top', 'GATE')}"
        )
    if not isinstance(top, str):
        raise ArgumentTypeError(f"top must be the name of a gate, not {show(top)}")
    found = names.find("event", top)
    if found is None or found.kind != "gate":
        hint = "" if found else names.hint("event", top)
        hint = hint or f"; the top gates are {listing(gate.name for gate in tops)}"
        raise ValueError(f"{files}: top is {show(top)}, which is no gate{hint}")
    return found.name


def _types_under_top(types: Types, names: Names, events: set[str]) -> Types:
    """With each event under its one name, and without the model's events that lie elsewhere."""
    kept = {}
    for name, listed in types.items():
        own = []
        for event in listed:
            if (found := names.find("event", event)) is None:
                own.append(event)  # implied or undeclared; if it is neither, the tree refuses it
            elif found.group is not None:
                raise found.element.fault(
                    f"the type {show(name)} lists {show(event)}, a member of {found.group}, whose "
                    "failure is made up of that group's events; list those in its place, such as "
                    + show(f"{found.group.name}[{found.element.name}]")
                    + " for its failure alone"
                )
            elif found.kind != "basic-event":
                raise found.element.fault(f"the type {show(name)} lists {found}, no basic event")
            elif found.name in events:
                own.append(found.name)
        if own or not listed:
            kept[name] = own
    return kept


def _tests(types: Mapping[str, Iterable[str]], failures: Mapping[str, Number]) -> dict[str, Known]:
    """A type has a value only if all its events have the same one."""
    as_known = functools.lru_cache(maxsize=None, typed=True)(_as_known)
    tests = {}
    for name, events in types.items():
        values = {failures.get(event) for event in events}
        if len(values) == 1 and None not in values:
            tests[name] = as_known(values.pop())
    return tests


def _interpret(names: Names, logic: Logic, values: Values) -> tuple[list[Definition], list[Group]]:
    """Check every definition, used or not. Gives the basic events with values, and the groups."""
    events, groups = [], []
    for definition in names.in_context():
        if definition.kind == "gate":
            logic.add_gate(definition)
        elif definition.kind == "house-event":
            logic.add_house_event(definition)
        elif definition.kind == "CCF-group":
            groups.append(Group(definition, names.members[definition], values))
        elif definition.kind != "container" and definition.element.children:
            values.add(definition.element, definition)
            if definition.kind == "basic-event":
                events.append(definition)
    values.settle()
    for group in groups:
        group.settle(values)
    return events, groups


def _failures(events: list[Definition], values: Values, under_top: set[str]) -> dict[str, Number]:
    failures = {}
    for event in events:
        try:
            failures[event.name] = values.probability(event.element, event)
        except NeedsSequence:
            if event.name in under_top:
                raise
    return failures


def _warn_of_event_trees(left_out: set[Element]) -> None:
    files = ", ".join(sorted({element.file for element in left_out}))
    message = f"the event trees of {files} were left out"
    if changed := {x.attributes.get("name", "") for x in left_out if x.tag.startswith("set-")}:
        message += f"; they set {listing(sorted(changed))}, but the values as defined were used"
    warn(message)


def read_open_psa(
    paths: Sequence[Path],
    *,
    mission_time: Any = 8760,
    types: Mapping[str, Iterable[str]] | None = None,
    top: str | None = None,
    encoding: str | None = None,
) -> tuple[FaultTree, dict[str, Known]]:
    """The tree under the top gate, and a `Known` for each of its types that has a value."""
    hours, lists = _as_hours(mission_time), _as_types(types)
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError(f"a file is given twice, among {listing(map(str, paths))}")
    left_out: set[Element] = set()
    names = Names([parse(path, encoding, left_out) for path in paths], lists)
    logic = Logic(names, {event for events in lists.values() for event in events})
    with working_precision():
        events, groups = _interpret(names, logic, values := Values(names, hours))
        top = _top(names, logic, top, ", ".join(map(str, paths)))
        reached = {*inputs_first(logic.gates, [top])}
        failures = _failures(events, values, reached)
        used = [group for group in groups if any(x.name in reached for x in group.members)]
        check_memberships(used)
        warn_of_idle_members([*used, *groups], logic.gates)
        for group in used:
            failures |= group.expand(logic.gates, names)
        gates = {name: gate for name, gate in logic.gates.items() if name in reached}
        tree = FaultTree(gates, _types_under_top(lists, names, reached) or None, top)
        if left_out:
            _warn_of_event_trees(left_out)
        return tree, _tests(tree.types, failures)
