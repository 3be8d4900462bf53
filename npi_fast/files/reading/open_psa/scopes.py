"""What a model defines, and which definition a name means in each fault tree and component."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

from npi_fast.core.arguments import show
from npi_fast.errors import TooLargeError
from npi_fast.files.reading.open_psa.elements import Element, suggestion

# Each private name repeats its containers' names, and each generated one its gate's.
LONGEST_NAME = 1000

_DATA = ("define-basic-event", "define-house-event", "define-parameter")
_PARTS = (*_DATA, "define-gate", "define-CCF-group", "define-component")
_CONTENTS = {
    "opsa-mef": (*_PARTS[:-1], "define-fault-tree", "model-data"),
    "model-data": _DATA,
    "define-fault-tree": _PARTS,
    "define-component": _PARTS,
}

# Events of all kinds share their names. Parameters, groups and containers each have their own.
_SPACES = {"define-parameter": "parameter", "define-CCF-group": "group"}
Key = tuple[str, str]


@dataclass(eq=False, slots=True)
class Definition:
    kind: str  # "gate", "basic-event", "house-event", "parameter", "CCF-group" or a container's
    name: str  # the full path, if it is private
    element: Element
    inner: "Scope | None" = None  # of a container
    group: "Definition | None" = None  # of a member

    def __str__(self) -> str:
        return f"the {self.kind.replace('-', ' ')} {show(self.name)}"

    def only(self, tag: str) -> Element:
        found = [child for child in self.element.children if child.tag == tag]
        if len(found) != 1:
            raise self.element.fault(f"{self} must have one <{tag}>")
        return found[0]


@dataclass(eq=False, slots=True)
class Scope:
    """A fault tree, a component, or the model around them."""

    path: str
    is_private: bool
    own: dict[Key, Definition] = field(default_factory=dict)

    def follow(self, space: str, path: list[str]) -> Definition | None:
        scope = self
        for name in path[:-1]:
            if not ((container := scope.own.get(("container", name))) and container.inner):
                return None
            scope = container.inner
        return scope.own.get((space, path[-1]))


def in_order(uses: Mapping[Definition, Iterable[Definition]]) -> list[Definition]:
    """The definitions, each after those that it uses. A cycle is refused."""
    try:
        return [*TopologicalSorter(uses).static_order()]
    except CycleError as error:
        cycle = error.args[1][::-1]
    names = [show(definition.name) for definition in cycle]
    if len(names) > 12:
        names[8:-2] = ["..."]
    raise cycle[0].element.fault(f"{cycle[0]} depends on itself, in the cycle {' -> '.join(names)}")


def _name_and_privacy(element: Element, scope: Scope) -> tuple[str, bool]:
    if not element.name:
        raise element.fault(f"<{element.tag}> has an empty name")
    role = element.choice("role", ("public", "private"))
    return element.name, role == "private" if role else scope.is_private


def _twice(element: Element, name: str, first: Definition) -> ValueError:
    hint = "; a common-cause group gives its members their value" * (element.tag == "basic-event")
    return element.fault(f"{show(name)} is defined twice, first at {first.element.place}{hint}")


class Names:
    def __init__(self, roots: Sequence[Element], types: Collection[str]) -> None:
        self.model = Scope("", False)
        self.defined: dict[Key, Definition] = {}
        self.members: dict[Definition, list[Definition]] = {}
        # The containers around the current place that define each name, the innermost last.
        self._near: dict[Key, list[Scope]] = {}
        self._roots, self._types = roots, types
        groups = [group for root in roots for group in self._collect(root)]
        for group, scope in groups:
            self._add_members(group, scope)

    def _collect(self, root: Element) -> Iterator[tuple[Definition, Scope]]:
        """Define all that one file holds, and give its common-cause groups."""
        waiting = [(element, root.tag, self.model) for element in reversed(root.children)]
        while waiting:
            element, container, scope = waiting.pop()
            if element.tag not in _CONTENTS[container]:
                raise element.fault(f"<{element.tag}> does not belong in <{container}>")
            if element.tag in _CONTENTS:
                inner = scope if element.tag == "model-data" else self._open(element, scope)
                waiting += [(child, element.tag, inner) for child in reversed(element.children)]
            elif (definition := self._define(element, scope)).kind == "CCF-group":
                yield definition, scope

    def _open(self, element: Element, scope: Scope) -> Scope:
        name, is_private = _name_and_privacy(element, scope)
        if first := scope.own.get(("container", name)):
            raise _twice(element, name, first)
        path = f"{scope.path}{name}."[: LONGEST_NAME + 1]  # too long only for what is private
        inner = Scope(path, is_private)
        scope.own["container", name] = Definition("container", name, element, inner)
        return inner

    def _define(self, element: Element, scope: Scope) -> Definition:
        space = _SPACES.get(element.tag, "event")
        short, is_private = _name_and_privacy(element, scope)
        name = scope.path + short if is_private else short
        if len(name) > LONGEST_NAME:
            limit = f"is longer than the limit of {LONGEST_NAME} characters"
            raise element.fault(f"the name {show(name)} {limit}", TooLargeError)
        if first := self.defined.get((space, name)) or scope.own.get((space, short)):
            raise _twice(element, name, first)
        definition = Definition(element.tag.removeprefix("define-"), name, element)
        self.defined[space, name] = scope.own[space, short] = definition
        return definition

    def _add_members(self, group: Definition, scope: Scope) -> None:
        """A member may have been declared, for its label, but its value is the group's."""
        self.members[group] = []
        for element in group.only("members").children:
            if element.tag != "basic-event":
                raise element.misplaced("a <basic-event> as a member")
            path = element.name.split(".")
            member = scope.follow("event", path)
            if member is None and (len(path) > 1 or not scope.is_private):
                member = self.find("event", element.name)
            if member is None:
                member = self._define(element, scope)
            elif member.group is not None:
                raise element.fault(f"{member} is already a member of {member.group}")
            elif member.kind != "basic-event" or member.element.children:
                raise _twice(element, member.name, member)
            member.group = group
            self.members[group].append(member)

    def in_context(self) -> Iterator[Definition]:
        """Each definition. Until the next one, `find` sees names as that definition does."""
        steps = [(self.model, True)]
        while steps:
            scope, is_entered = steps.pop()
            for key in scope.own:
                if is_entered:
                    self._near.setdefault(key, []).append(scope)
                else:
                    self._near[key].pop()
            if is_entered:
                yield from scope.own.values()
                steps.append((scope, False))
                steps += [(x.inner, True) for x in reversed(scope.own.values()) if x.inner]

    def find(self, space: str, name: str) -> Definition | None:
        """By its name in the nearest container, its local path, its public name or its full path."""
        if near := self._near.get((space, name)):
            return near[-1].own[space, name]
        path = name.split(".")
        holders = self._near.get(("container", path[0]))
        local = holders[-1].follow(space, path) if holders else None
        return local or self.defined.get((space, name)) or self.model.follow(space, path)

    def hint(self, space: str, name: str) -> str:
        """The end of a message about a name that is not found."""
        known = [other for within, other in self.defined if within == space]
        for other in known:
            if other.endswith(f".{name}"):
                return f"; from outside its container, a private one is {show(other)}"
        return suggestion(name, known[:10_000])

    @cached_property
    def _taken(self) -> set[str]:
        """All names, defined or not. Listing them walks the whole model, and most imply nothing."""
        elements = (element for root in self._roots for element in root.inside_out())
        written = (element.name for element in elements if "name" in element.attributes)
        return {*written, *self._types, *(name for _, name in self.defined)}

    def fresh(self, owner: Definition, label: str) -> str:
        """A name for a gate or an event that a definition implies, which is none of the user's."""
        name = wish = f"{owner.name}[{label}]"
        count = 1
        while name in self._taken:
            count += 1
            name = f"{wish} ({count})"
        self._taken.add(name)
        return name
