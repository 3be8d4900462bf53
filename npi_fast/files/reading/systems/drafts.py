"""A system as its file describes it, while its types and their data may still change."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

from npi_fast.domain import as_count, excess_message, listing, plain_target, show, target_text
from npi_fast.errors import warn
from npi_fast.files.reading.systems.names import Names
from npi_fast.systems.known import Known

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
