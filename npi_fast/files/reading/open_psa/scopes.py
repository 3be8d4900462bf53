"""The definitions of an Open-PSA model, and which of them a name means in each scope.

A scope is a container (a fault tree or a component), or the model around all containers.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

from npi_fast.core.arguments import show
from npi_fast.errors import TooLargeError
from npi_fast.files.reading.open_psa.elements import Element, spelling_hint

# Each private name repeats its containers' names, and each generated one its gate's.
_LONGEST_NAME = 1000
_DATA = ("define-basic-event", "define-house-event", "define-parameter")
_PARTS = (*_DATA, "define-gate", "define-CCF-group", "define-component")
_CONTENTS = {
    "opsa-mef": (*_PARTS[:-1], "define-fault-tree", "model-data"),
    "model-data": _DATA,
    "define-fault-tree": _PARTS,
    "define-component": _PARTS,
}
# Gates, basic events and house events share the namespace "event".
_NAMESPACES = {"define-parameter": "parameter", "define-CCF-group": "group"}

_Key = tuple[str, str]  # a namespace and a name


@dataclass(eq=False, slots=True)
class Definition:
    """A gate, event, parameter, common-cause group or container that a model defines."""

    kind: str  # "gate", "basic-event", "house-event", "parameter", "CCF-group" or "container"
    name: str  # the full path, if it is private; a container's is its path and a final dot
    element: Element
    is_private: bool
    contents: dict[_Key, "Definition"] = field(default_factory=dict)  # of a container
    members: Sequence["Definition"] = ()  # of a common-cause group
    group: "Definition | None" = None  # the common-cause group that this event is a member of

    def __str__(self) -> str:
        return f"the {self.kind.replace('-', ' ')} {show(self.name)}"

    def only_child(self, tag: str) -> Element:
        found = [child for child in self.element.children if child.tag == tag]
        if len(found) != 1:
            raise self.element.fault(f"{self} must have one <{tag}>")
        return found[0]

    def follow(self, namespace: str, path: list[str]) -> "Definition | None":
        """The definition at a path of names within this fault tree or component, or None."""
        scope = self
        for name in path[:-1]:
            if ("container", name) not in scope.contents:
                return None
            scope = scope.contents["container", name]
        return scope.contents.get((namespace, path[-1]))


def topological_order(uses: Mapping[Definition, Iterable[Definition]]) -> list[Definition]:
    """The definitions, each after those that it uses. A cycle raises an error that names it."""
    try:
        return [*TopologicalSorter(uses).static_order()]
    except CycleError as error:
        cycle = error.args[1][::-1]
    names = [show(definition.name) for definition in cycle]
    if len(names) > 12:
        names[8:-2] = ["..."]
    raise cycle[0].element.fault(f"{cycle[0]} depends on itself, in the cycle {' -> '.join(names)}")


def _defined_twice(element: Element, name: str, first: Definition) -> ValueError:
    hint = "; a common-cause group gives its members their value" * (element.tag == "basic-event")
    return element.fault(f"{show(name)} is defined twice, first at {first.element.place}{hint}")


class SymbolTable:
    def __init__(self, roots: Sequence[Element], type_names: Collection[str]) -> None:
        self.defined: dict[_Key, Definition] = {}  # all but the containers
        self._model = Definition("container", "", roots[0], False)
        self._roots, self._type_names = roots, type_names
        # For each name, the scopes around the current definition that have it, the innermost last.
        self._enclosing: dict[_Key, list[Definition]] = {}
        groups = []
        waiting = [(x, root.tag, self._model) for root in roots for x in root.children][::-1]
        while waiting:
            element, parent, scope = waiting.pop()
            if element.tag not in _CONTENTS[parent]:
                raise element.fault(f"<{element.tag}> does not belong in <{parent}>")
            definition = scope if element.tag == "model-data" else self._define(element, scope)
            if definition.kind == "container":
                waiting += [(x, element.tag, definition) for x in reversed(element.children)]
            elif definition.kind == "CCF-group":
                groups.append((definition, scope))
        for group, scope in groups:
            members = group.only_child("members").children
            group.members = [self._add_member(x, group, scope) for x in members]

    def _define(self, element: Element, scope: Definition) -> Definition:
        if not (short := element.name):
            raise element.fault(f"<{element.tag}> has an empty name")
        role = element.choice("role", ("public", "private"))
        is_private = role == "private" if role else scope.is_private
        if element.tag in _CONTENTS:
            if first := scope.contents.get(key := ("container", short)):
                raise _defined_twice(element, short, first)
            path = f"{scope.name}{short}."[: _LONGEST_NAME + 1]  # too long only for what is private
            scope.contents[key] = Definition("container", path, element, is_private)
            return scope.contents[key]
        namespace = _NAMESPACES.get(element.tag, "event")
        name = scope.name + short if is_private else short
        if len(name) > _LONGEST_NAME:
            limit = f"is longer than the limit of {_LONGEST_NAME} characters"
            raise element.fault(f"the name {show(name)} {limit}", TooLargeError)
        if first := self.defined.get((namespace, name)) or scope.contents.get((namespace, short)):
            raise _defined_twice(element, name, first)
        definition = Definition(element.tag.removeprefix("define-"), name, element, is_private)
        self.defined[namespace, name] = scope.contents[namespace, short] = definition
        return definition

    def _add_member(self, element: Element, group: Definition, scope: Definition) -> Definition:
        """Find or define the basic event that a common-cause group lists as a member."""
        if element.tag != "basic-event":
            raise element.misplaced("a <basic-event> as a member")
        member = scope.follow("event", path := element.name.split("."))
        if member is None and (len(path) > 1 or not scope.is_private):
            member = self.find("event", element.name)
        if member is None:
            member = self._define(element, scope)
        elif member.group is not None:
            raise element.fault(f"{member} is already a member of {member.group}")
        elif member.kind != "basic-event" or member.element.children:
            # A member may have been declared, for its label, but its value is the group's.
            raise _defined_twice(element, member.name, member)
        member.group = group
        return member

    def walk(self) -> Iterator[Definition]:
        """Yield every definition; while one is in hand, `find` resolves names in its scope."""
        steps = [(self._model, True)]
        while steps:
            scope, is_entering = steps.pop()
            if not is_entering:
                for key in scope.contents:
                    self._enclosing[key].pop()
                continue
            for key in scope.contents:
                self._enclosing.setdefault(key, []).append(scope)
            yield from scope.contents.values()
            steps.append((scope, False))
            steps += [(x, True) for x in reversed(scope.contents.values()) if x.contents]

    def find(self, namespace: str, name: str) -> Definition | None:
        """The definition that `name` means in the current scope, or None."""
        # In order: the nearest scope, a local path, a public name, and a full path.
        if scopes := self._enclosing.get((namespace, name)):
            return scopes[-1].contents[namespace, name]
        path = name.split(".")
        scopes = self._enclosing.get(("container", path[0]))
        local = scopes[-1].follow(namespace, path) if scopes else None
        return local or self.defined.get((namespace, name)) or self._model.follow(namespace, path)

    def hint(self, namespace: str, name: str) -> str:
        """A suggestion for the end of the message that a name is not defined; it may be empty."""
        known = [other for within, other in self.defined if within == namespace]
        for other in known:
            if other.endswith(f".{name}"):
                return f"; from outside its container, a private one is {show(other)}"
        return spelling_hint(name, known[:10_000])

    @cached_property
    def _used_names(self) -> set[str]:
        # Listed on demand, since that walks the whole model, and most models need no new name.
        elements = (element for root in self._roots for element in root.post_order())
        written = (element.name for element in elements if "name" in element.attributes)
        return {*written, *self._type_names, *(name for _, name in self.defined)}

    def new_name(self, owner: Definition, label: str) -> str:
        """An unused name such as `owner[label]`, for a gate or event made to translate `owner`."""
        name = preferred = f"{owner.name}[{label}]"
        count = 1
        while name in self._used_names:
            count += 1
            name = f"{preferred} ({count})"
        self._used_names.add(name)
        return name
