"""Putting a system together from its own file, the caller's types and the data of sheets.

Sheets and options name types and components as people write them, so those are matched loosely.
"""

import difflib
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import translate
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

from npi_fast.core.arguments import listing, show
from npi_fast.errors import Option, column_option, warn
from npi_fast.files.reading.lifetimes.sheets import LifetimeSheet
from npi_fast.files.reading.numerals import fold_name
from npi_fast.files.reading.sheets.row_checks import prefix_errors
from npi_fast.files.reading.systems.records import TestData, TypeRecord, split_names
from npi_fast.systems.known import Known

_WEAK_SEPARATORS = re.compile(r"\s+(?:and\s+|und\s+)?|[/+&]")  # a name may hold these too
_AROUND = " []{}'\""  # as when a program has printed a list
_MOST_FAULTS = 20  # each takes a search for a like name
AMBIGUOUS = "could be of failing or of working"  # of a probability that is not an event's
NO_NAMES = "only the events of a fault tree and the nodes of a network can be put into types"

Members = dict[str, list[str]]  # the names of each type's components
_Records = Mapping[str, TypeRecord]


class NameIndex:
    """A set of names, to be searched in any letter case, by a list or pattern, or misspelt."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = dict.fromkeys(names)

    @cached_property
    def _alike(self) -> dict[str, list[str]]:
        alike: dict[str, list[str]] = {}
        for name in self._names:
            alike.setdefault(fold_name(name), []).append(name)
        return alike

    def find(self, text: str) -> str | None:
        """The name that equals `text`, or else the only one that differs just in case or spaces."""
        if text in self._names:
            return text
        alike = self._alike.get(fold_name(text), ())
        return alike[0] if len(alike) == 1 else None

    def closest(self, text: str, likeness: float = 0.6) -> str | None:
        close = difflib.get_close_matches(fold_name(text)[:100], self._alike, 1, likeness)
        return self._alike[close[0]][0] if close else None

    def hint(self, text: str) -> str:
        """The "did you mean" that ends a message, or "" if no name is like `text`."""
        return f"; did you mean {show(close)}?" if (close := self.closest(text)) else ""

    def _matching(self, text: str) -> list[str]:
        if name := self.find(text) or self.find(text.strip(_AROUND)):
            return [name]
        if "*" not in text and "?" not in text:
            return []
        return [*filter(re.compile(translate(text.replace("[", "[[]"))).match, self._names)]

    def find_all(self, text: str) -> tuple[list[str], list[str]]:
        """(names matched, pieces that match none) for a typed list such as "pump-*, valve"."""
        if name := self.find(text):
            return [name], []
        found, unknown = list[str](), list[str]()
        for piece in split_names(text):
            if names := self._matching(piece):
                found += names
                continue
            words = {word: self._matching(word) for word in _WEAK_SEPARATORS.split(piece) if word}
            is_list = any(words.values())
            found += [name for names in words.values() for name in names]
            unknown += [word for word in words if not words[word]] if is_list else [piece]
        return found, unknown


@dataclass
class SystemBuilder:
    """A system as its file describes it, whose types and test data can still be changed."""

    members: Members  # a series or a signature names no component, so its lists are empty
    build: Callable[[Members], Any]  # makes the system, once its types are settled
    tests: TestData = field(default_factory=dict)
    # For a name that the file uses but never declares: the error, unless a sheet has data for it.
    undeclared: dict[str, Callable[[], ValueError]] = field(default_factory=dict)
    costs: dict[str, Fraction] | None = None
    gates: Collection[str] = ()
    subsystem_names: tuple[str, ...] = ()
    merged: list[tuple[str, list[str]]] = field(default_factory=list)  # sheets, with their types

    @cached_property
    def components(self) -> NameIndex:
        return NameIndex(part for parts in self.members.values() for part in parts)

    @property
    def noun(self) -> str | None:
        """The word for a component in messages, or None if the components have no names."""
        return "event" if self.gates else "node" if any(self.members.values()) else None

    def why_no_component(self, name: str) -> str:
        if name in self.gates:
            return f"{show(name)} is a gate or in a common-cause group, and so has no type"
        return f"the system has no {self.noun} {show(name)}{self.components.hint(name)}"

    def why_no_type(self, name: str, remark: str) -> str:
        if name in self.gates:
            return self.why_no_component(name)
        if self.noun is None:
            return f"the system has no type {show(name)}; it has {listing(self.members)}"
        hint = NameIndex(self.members).hint(name)
        return f"the system has no type or {self.noun} {show(name)}{remark}{hint}"

    def regroup(self, groups: Members) -> None:
        """Move components into the types that `groups` lists them under. If all the components of
        a new type had the same known probability, the type gets that probability."""
        old = {part: name for name, parts in self.members.items() for part in parts}
        new: dict[str, str] = {}
        for name, part in ((name, part) for name, parts in groups.items() for part in parts):
            if new.setdefault(part, name) != name:
                both = f"{show(new[part])} and {show(name)}"
                raise ValueError(f"the {self.noun} {show(part)} is in two types, {both}")
            self.undeclared.pop(part, None)
        members = {name: [x for x in xs if x not in new] for name, xs in self.members.items()}
        tests, before = self.tests, dict(self.tests)
        for name, parts in groups.items():
            if (left := members.get(name, [])) == [name]:
                raise ValueError(
                    f"the type {show(name)} has the name of the {self.noun} {show(name)}, but does "
                    "not list it; list it, or rename the type"
                )
            if left:
                warn(f"the type {show(name)} also keeps {listing(left)}, which it had before")
            members[name] = [*left, *dict.fromkeys(parts)]
            if self.members.get(name) in (None, [name]) and {*parts} != {name}:
                shared, *others = (before.get(old[part]) for part in parts)
                if name in old:
                    tests.pop(name, None)
                if isinstance(shared, Known) and all(x == shared for x in others):
                    tests.setdefault(name, shared)
        for name in (name for name, parts in self.members.items() if parts and not members[name]):
            del members[name]
            tests.pop(name, None)
        self.members = members

    def check_declared(self) -> None:
        """Refuse any name that the file uses without declaring it, unless a sheet gave it data."""
        for name, fault in self.undeclared.items():
            if name not in self.tests:
                raise fault()


class SheetMerger:
    """Merges one sheet's data into a system, and reports the names in it that the system lacks."""

    def __init__(self, builder: SystemBuilder, sheet: str, skip_unknown: bool) -> None:
        self._builder, self._sheet, self._skip_unknown = builder, sheet, skip_unknown
        self._unknown: list[tuple[int, str, Callable[[], str]]] = []  # row or 0, name, message
        self._spellings: dict[str, str] = {}  # the sheet's name for each of the system's types

    def _fault(self, row: int, message: str) -> ValueError:
        return ValueError(f"{self._sheet}{f', row {row}' * bool(row)}: {message}")

    def _pair(self, written: str, row: int, name: str | None, remark: str = "") -> None:
        """Record that the sheet's name `written` means the system's type `name`, or no type."""
        builder = self._builder
        if name is None and (part := builder.components.find(written)):  # known, so never skipped
            name = next(name for name, parts in builder.members.items() if part in parts)
            cause = f"{show(written)} is of the type {show(name)}"
            raise self._fault(row, f"{cause}, and a type's data are given once for all")
        if name is None:
            self._unknown.append((row, written, partial(builder.why_no_type, written, remark)))
        elif (other := self._spellings.setdefault(name, written)) != written:
            cause = f"{show(other)} and {show(written)} both name the type {show(name)}"
            raise self._fault(row, f"{cause}; spell it in one way")

    def _finish(self) -> None:
        """Raise one error for all unknown names, or warn of them if they are to be skipped."""
        sheet, faults = self._sheet, sorted(self._unknown, key=lambda fault: fault[0])
        if self._skip_unknown and faults:
            names = dict.fromkeys(name for _, name, _ in faults)
            warn(f"{sheet}: {len(names):,} unknown names were left out: {listing(names)}")
        elif faults:
            lines = [f"row {row}: " * bool(row) + why() for row, _, why in faults[:_MOST_FAULTS]]
            lines += [f"and {len(faults) - _MOST_FAULTS:,} more"] * (len(faults) > _MOST_FAULTS)
            is_short = len(lines) == 1 and faults[0][0]
            start = f"{sheet}, " if is_short else f"{sheet} does not fit the system:\n  "
            advice = f"If the sheet also serves other systems, add {Option('skip_unknown', True)}"
            raise ValueError(start + "\n  ".join(lines) + f"\n{advice}")
        if not self._spellings:
            types = listing(self._builder.members)
            raise ValueError(f"{sheet} names none of the system's types: {types}")
        self._builder.merged.append((sheet, [*self._spellings]))

    def merge_records(self, records: _Records, needs_tree: bool) -> _Records:
        """Merge test records into the system, and return them keyed by the system's type names.
        `needs_tree` means that the sheet has a heading Probability, clear only in a fault tree."""
        builder, groups = self._builder, Members()
        if needs_tree and not builder.gates:
            advice = f"say which, with {column_option('failure_probability')} or {column_option('reliability')}"
            raise self._fault(0, f"outside a fault tree, a probability {AMBIGUOUS}; {advice}")
        for written, record in records.items():
            if record.lists and builder.noun is None:
                raise self._fault(record.lists[0][0], NO_NAMES)
            for row, text in record.lists:
                found, unknown = builder.components.find_all(text)
                self._unknown += [(row, x, partial(builder.why_no_component, x)) for x in unknown]
                if found:
                    groups.setdefault(written, []).extend(found)
        grouped = NameIndex(name for name, parts in builder.members.items() if parts != [name])
        listed = {written: grouped.find(written) or written for written in groups}
        with prefix_errors(self._sheet):
            builder.regroup({listed[written]: parts for written, parts in groups.items()})
        types = NameIndex(builder.members)
        remark = f", and the row lists no {builder.noun}s for it in a column events"
        for written, record in records.items():
            if written in listed or not record.lists:
                self._pair(written, record.row, listed.get(written) or types.find(written), remark)
        self._finish()
        for name, written in self._spellings.items():
            builder.undeclared.pop(name, None)
            if records[written].data is not None:
                builder.tests[name] = records[written].data
        return {name: records[written] for name, written in self._spellings.items()}

    def merge_lifetimes(
        self, sheet: LifetimeSheet, used_types: Sequence[str], with_records: Collection[str]
    ) -> None:
        """Put lifetimes into the system, but refuse them for a type that has test records."""
        tests, types = self._builder.tests, NameIndex(self._builder.members)
        for written in sheet.by_type:
            row, name = sheet.first_rows.get(written, 0) if written else 0, types.find(written)
            if not written and len(sheet.by_type) == 1:  # no column of types: only one may fit
                lacking = [name for name in used_types if name not in tests]
                if len(fitting := lacking or used_types) != 1:
                    raise ValueError(
                        f"{sheet.name} names no type, and could be of any of the system's types"
                        f"{' that lack data' * bool(lacking)}: {listing(fitting)}. Add a column "
                        f"type, or name one with {column_option('group')}"
                    )
                name = fitting[0]
            self._pair(written, row, name)
            if name in with_records:
                cause = f"the type {show(name)} has data among the test records too"
                raise self._fault(row, f"{cause}; give it either those or lifetimes")
        self._finish()
        tests.update({name: sheet.by_type[written] for name, written in self._spellings.items()})
