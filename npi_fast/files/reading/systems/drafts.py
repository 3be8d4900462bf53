"""A system as its file describes it, while its types and their data may still change.

Finding a system's names in what people type: another letter case, a list, or a pattern.
"""

import difflib
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import translate
from fractions import Fraction
from functools import cached_property
from typing import Any

from npi_fast.core.arguments import (
    as_count,
    excess_message,
    listing,
    plain_target,
    show,
    target_text,
)
from npi_fast.errors import warn
from npi_fast.files.reading.numerals import loosely
from npi_fast.systems.known import Known

# A separator may stand within the brackets of a name, as in pumps[a,b].
_PIECE = re.compile(r"(?:\w\[[^\[\]]*\]|[^,;|\r\n\t])+")
_WEAK_SEPARATORS = re.compile(r"\s+(?:and\s+|und\s+)?|[/+&]")  # a name may hold these too
_AROUND = " []{}'\""  # as when a program has printed a list


def pieces_of(text: str) -> list[str]:
    return [piece for part in _PIECE.findall(text) if (piece := part.strip())]


class Names:
    def __init__(self, names: Iterable[str]) -> None:
        self._names = dict.fromkeys(names)

    @cached_property
    def _alike(self) -> dict[str, list[str]]:
        alike: dict[str, list[str]] = {}
        for name in self._names:
            alike.setdefault(loosely(name), []).append(name)
        return alike

    def find(self, text: str) -> str | None:
        """The name that is spelled so, or else the only one that differs just in case or spaces."""
        if text in self._names:
            return text
        alike = self._alike.get(loosely(text), ())
        return alike[0] if len(alike) == 1 else None

    def closest(self, text: str, likeness: float = 0.6) -> str | None:
        close = difflib.get_close_matches(loosely(text)[:100], self._alike, 1, likeness)
        return self._alike[close[0]][0] if close else None

    def hint(self, text: str) -> str:
        """For the end of a message."""
        return f"; did you mean {show(close)}?" if (close := self.closest(text)) else ""

    def _meant(self, text: str) -> list[str]:
        if name := self.find(text) or self.find(text.strip(_AROUND)):
            return [name]
        if "*" not in text and "?" not in text:
            return []
        return [*filter(re.compile(translate(text.replace("[", "[[]"))).match, self._names)]

    def in_list(self, text: str) -> tuple[list[str], list[str]]:
        """The names that a list holds, and its pieces that are none."""
        if name := self.find(text):
            return [name], []
        found, unknown = list[str](), list[str]()
        for piece in pieces_of(text):
            if names := self._meant(piece):
                found += names
                continue
            words = {word: self._meant(word) for word in _WEAK_SEPARATORS.split(piece) if word}
            is_list = any(words.values())
            found += [name for names in words.values() for name in names]
            unknown += [word for word in words if not words[word]] if is_list else [piece]
        return found, unknown


Members = dict[str, list[str]]
# (n, s), a Known or Lifetimes. A union would fail the type checks of programs that unpack the pairs.
TestData = dict[str, Any]


def part_of(counts: Mapping[str, int], part: str, rest: str, whole: str, total: int) -> int:
    """s or k, from itself or from the failures or spares."""
    given = {name: counts[name] for name in (part, rest) if name in counts}
    for name, count in given.items():
        if count > total:
            raise ValueError(excess_message(name, whole, count, total))
    if len(given) == 2 and sum(given.values()) != total:
        found = ", ".join(f"{name} = {count}" for name, count in {**given, whole: total}.items())
        raise ValueError(f"{part} and {rest} must add up to {whole}, but {found}")
    return given[part] if part in given else total - given[rest]


def tested_and_worked(counts: Mapping[str, int]) -> tuple[int, int]:
    """From at least two of n, s and failures."""
    n = counts.get("n", sum(counts.values()))
    s = part_of(counts, "s", "failures", "n", n)
    return as_count("n", n), s


def known(chance: Fraction, of_working: bool) -> Known:
    value = plain_target(target_text(chance))
    return Known(reliability=value) if of_working else Known(failure=value)


@dataclass
class Draft:
    members: Members  # by type; a series or a signature names no component
    tests: TestData
    build: Callable[[Members], Any]
    # For a name that the file uses but never declares: what to say, unless data come for it.
    undeclared: dict[str, Callable[[], ValueError]] = field(default_factory=dict)
    gates: Collection[str] = ()
    costs: dict[str, Fraction] | None = None
    subsystem_names: tuple[str, ...] = ()

    @cached_property
    def components(self) -> Names:
        return Names(part for parts in self.members.values() for part in parts)

    @property
    def noun(self) -> str | None:
        """What its components are called, if they have names."""
        return "event" if self.gates else "node" if any(self.members.values()) else None

    def lack_of(self, part: str) -> str:
        """Why this is no component's name."""
        if part in self.gates:
            return f"{show(part)} is a gate or in a common-cause group, and so has no type"
        return f"the system has no {self.noun} {show(part)}{self.components.hint(part)}"

    def regroup(self, groups: Mapping[str, Sequence[str]]) -> None:
        """Move components into these types. A new one keeps a probability that all of them had."""
        old = {part: kind for kind, parts in self.members.items() for part in parts}
        new: dict[str, str] = {}
        for kind, part in ((kind, part) for kind, parts in groups.items() for part in parts):
            if new.setdefault(part, kind) != kind:
                raise ValueError(
                    f"the {self.noun} {show(part)} is in two types, {show(new[part])} and {show(kind)}"
                )
        members = {kind: [x for x in xs if x not in new] for kind, xs in self.members.items()}
        tests, before = self.tests, dict(self.tests)
        for kind, parts in groups.items():
            if (left := members.get(kind, [])) == [kind]:
                raise ValueError(
                    f"the type {show(kind)} has the name of the {self.noun} {show(kind)}, but does "
                    "not list it; list it, or rename the type"
                )
            if left:
                warn(f"the type {show(kind)} also keeps {listing(left)}, which it had before")
            members[kind] = [*left, *dict.fromkeys(parts)]
            if self.members.get(kind) in (None, [kind]) and {*parts} != {kind}:
                shared, *others = (before.get(old[part]) for part in parts)
                if kind in old:
                    tests.pop(kind, None)
                if isinstance(shared, Known) and all(x == shared for x in others):
                    tests.setdefault(kind, shared)
        for kind in (kind for kind, parts in self.members.items() if parts and not members[kind]):
            del members[kind]
            tests.pop(kind, None)
        for part in new:
            self.undeclared.pop(part, None)
        self.members = members

    def check_declared(self) -> None:
        for name, fault in self.undeclared.items():
            if name not in self.tests:
                raise fault()
