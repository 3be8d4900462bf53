"""Reading an Open-PSA model, from one file or several, as a fault tree and its probabilities."""

import functools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

from gmpy2 import mpq

from npi_fast.core.arguments import is_number, listing, read_fraction, show
from npi_fast.errors import ArgumentTypeError, warn
from npi_fast.files.reading.open_psa.common_causes import CommonCauseGroup, expand_groups
from npi_fast.files.reading.open_psa.elements import Element, parse_xml
from npi_fast.files.reading.open_psa.expressions import EventTreeError, ExpressionEvaluator
from npi_fast.files.reading.open_psa.gates import GateTranslator
from npi_fast.files.reading.open_psa.operations import Number, is_exact, working_precision
from npi_fast.files.reading.open_psa.scopes import SymbolTable
from npi_fast.systems.known import Known
from npi_fast.systems.trees import FaultTree, inputs_first

_SUFFIXES = (".xml", ".opsa", ".opsa-mef", ".mef")
_MARKS_AND_SPACE = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"  # byte-order marks, and blanks

_Types = Mapping[str, list[str]]  # the basic events of each type of component


def is_open_psa(path: Path) -> bool:
    """Whether a file is an Open-PSA model, to judge by its suffix or its first bytes."""
    with suppress(OSError, ValueError):
        # Looking into a pipe would use up its text.
        if path.suffix.lower() not in _SUFFIXES and path.is_file():
            with path.open("rb") as file:
                return file.read(2**16).lstrip(_MARKS_AND_SPACE).startswith(b"<")
    return path.suffix.lower() in _SUFFIXES


def _as_hours(mission_time: Any) -> Number:
    message = f"mission_time must be one number of hours, at least 0, not {show(mission_time)}"
    if not (is_number(mission_time) or isinstance(mission_time, str)):
        raise ArgumentTypeError(message)
    with suppress(ArithmeticError, ValueError):
        if (hours := read_fraction(mission_time)) >= 0:
            return mpq(hours)
    raise ValueError(message)


def _as_known(failure: Number) -> Known:
    if is_exact(failure):
        return Known(failure=Fraction(int(failure.numerator), int(failure.denominator)))
    if failure <= 0.5:
        return Known(failure=float(failure) + 0.0)  # never -0.0
    return Known(reliability=float(1 - failure))


def _types_under_top(types: _Types, symbols: SymbolTable, under_top: set[str]) -> _Types:
    """Each type's basic events by their full names, less any that the top gate does not use."""
    kept = {}
    for name, listed in types.items():
        events = []
        for event in listed:
            if (found := symbols.find("event", event)) is None:
                events.append(event)  # implied or undeclared; if it is neither, the tree refuses it
            elif found.group is not None:
                alone = f"{found.group.name}[{found.element.name}]"
                raise found.element.fault(
                    f"the type {show(name)} lists {show(event)}, a member of {found.group}, whose "
                    "failure is made up of that group's events; list those in its place, such as "
                    f"{show(alone)} for its failure alone"
                )
            elif found.kind != "basic-event":
                raise found.element.fault(f"the type {show(name)} lists {found}, no basic event")
            elif found.name in under_top:
                events.append(found.name)
        if events or not listed:
            kept[name] = events
    return kept


def _warn_of_event_trees(left_out: set[Element]) -> None:
    files = ", ".join(sorted({element.file for element in left_out}))
    message = f"the event trees of {files} were left out"
    if changed := {x.attributes.get("name", "") for x in left_out if x.tag.startswith("set-")}:
        message += f"; they set {listing(sorted(changed))}, but the values as defined were used"
    warn(message)


def read_open_psa(
    paths: Sequence[Path], mission_time: Any, types: _Types, top: str | None, encoding: str | None
) -> tuple[FaultTree, dict[str, Known]]:
    """The top gate's fault tree, and a `Known` for each type whose events share a probability."""
    hours = _as_hours(mission_time)
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError(f"a file is given twice, among {listing(map(str, paths))}")
    left_out: set[Element] = set()
    symbols = SymbolTable([parse_xml(path, encoding, left_out) for path in paths], types)
    translator = GateTranslator(symbols, {event for listed in types.values() for event in listed})
    expressions, events, groups = ExpressionEvaluator(symbols, hours), [], []
    with working_precision():
        for definition in symbols.walk():  # each is checked, whether the top uses it or not
            if definition.kind == "gate":
                translator.add_gate(definition)
            elif definition.kind == "house-event":
                translator.add_house_event(definition)
            elif definition.kind == "CCF-group":
                groups.append(CommonCauseGroup(definition, expressions))
            elif definition.kind != "container" and definition.element.children:
                expressions.add(definition.element, definition)
                if definition.kind == "basic-event":
                    events.append(definition)
        expressions.evaluate_parameters()
        for group in groups:
            group.evaluate(expressions)
        top = translator.find_top(top, ", ".join(map(str, paths)))
        under_top, probabilities = {*inputs_first(translator.gates, [top])}, {}
        for event in events:
            try:
                probabilities[event.name] = expressions.probability(event.element, event)
            except EventTreeError:
                if event.name in under_top:
                    raise
        probabilities |= expand_groups(groups, translator.gates, under_top, symbols)
        gates = {name: gate for name, gate in translator.gates.items() if name in under_top}
        tree = FaultTree(gates, _types_under_top(types, symbols, under_top) or None, top)
        if left_out:
            _warn_of_event_trees(left_out)
        as_known = functools.lru_cache(maxsize=None, typed=True)(_as_known)
        values = ((name, {*map(probabilities.get, listed)}) for name, listed in tree.types.items())
        return tree, {name: as_known(*x) for name, x in values if len(x) == 1 and None not in x}
