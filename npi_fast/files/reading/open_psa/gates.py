"""A model's gates and house events, as the gates of a `FaultTree`."""

from collections.abc import Collection

from npi_fast.core.arguments import show
from npi_fast.files.reading.open_psa.elements import Element
from npi_fast.files.reading.open_psa.scopes import Definition, Names, in_order

Gate = tuple[str | int, list[str]] | bool

_KINDS = ("gate", "basic-event", "house-event")
_REFERENCES = frozenset(["event", *_KINDS])
_NEGATED = {"nand": "and", "nor": "or"}


class Logic:
    """`gates` gains each definition that is added, and a gate for each formula nested in it."""

    def __init__(self, names: Names, typed: Collection[str]) -> None:
        self.gates: dict[str, Gate] = {}
        self._names = names
        self._typed = typed
        self._uses: dict[Definition, list[Definition]] = {}
        self._declares_events = any(
            definition.element.tag == "define-basic-event" for definition in names.defined.values()
        )
        self._nested = 0  # in the gate that is being added

    def add_house_event(self, definition: Definition) -> None:
        self.gates[definition.name] = False
        for constant in definition.element.children:
            if constant.tag not in ("constant", "bool"):
                raise constant.misplaced(f"a <constant> for {definition}")
            self.gates[definition.name] = constant.truth()

    def add_gate(self, owner: Definition) -> None:
        self._uses[owner], self._nested = [], 0
        formula = owner.element.children[0]
        done: list[str] = []
        for element in formula.inside_out():
            if element.tag in _REFERENCES:
                done.append(self._event(element, owner))
                continue
            first = len(done) - len(element.children)
            gate = self._gate(element, done[first:], owner)
            if element is formula:
                self.gates[owner.name] = gate
                return
            done[first:] = [self._named(gate, owner)]
        self.gates[owner.name] = ("or", done)  # a bare event

    def _named(self, gate: Gate, owner: Definition) -> str:
        self._nested += 1
        name = self._names.fresh(owner, str(self._nested))
        self.gates[name] = gate
        return name

    def _event(self, element: Element, owner: Definition) -> str:
        name = element.name
        kind = element.choice("type", _KINDS) if element.tag == "event" else element.tag
        found = self._names.find("event", name)
        if found is None:
            return self._undeclared(element, kind, owner)
        if kind is not None and kind != found.kind:
            actual = f"{found} of {found.element.place}"
            raise element.fault(f"{show(name)} is used as a {kind}, but is {actual}")
        if found.kind == "gate":
            self._uses[owner].append(found)
        return found.name

    def _undeclared(self, element: Element, kind: str | None, owner: Definition) -> str:
        """The format lets a basic event go undeclared, but among declared ones it is a slip."""
        name = element.name
        if name in self._typed and kind in (None, "basic-event"):
            return name
        if name and kind == "basic-event" and not self._declares_events:
            return name
        hint = self._names.hint("event", name)
        if not hint and kind in (None, "basic-event"):
            hint = "; give the file that defines it too, or declare it with <define-basic-event>"
        what = (kind or "event").replace("-", " ")
        raise element.fault(f"the {what} {show(name)}, used by {owner}, is not defined{hint}")

    def _gate(self, element: Element, inputs: list[str], owner: Definition) -> Gate:
        match tag := element.tag:
            case "and" | "or" | "not" | "xor":
                return tag, inputs
            case "nand" | "nor":
                return "not", [self._named((_NEGATED[tag], inputs), owner)]
            case "iff":  # as it associates, it holds when an even number of its inputs do not
                odd = "xor", inputs
                return odd if len(inputs) % 2 else ("not", [self._named(odd, owner)])
            case "imply":
                return "or", [self._named(("not", inputs[:1]), owner), inputs[1]]
            case "atleast" | "cardinality":
                return self._counting(element, inputs, owner)
            case "constant":
                return element.truth()
        raise element.misplaced(f"a formula in {owner}")

    def _counting(self, element: Element, inputs: list[str], owner: Definition) -> Gate:
        least = element.whole("min")
        most = element.whole("max") if element.tag == "cardinality" else len(inputs)
        if least > min(most, len(inputs)):
            bound = f"{len(inputs)} inputs" if least > len(inputs) else f"max = {most}"
            raise element.fault(f"<{element.tag}> in {owner} has min = {least}, but {bound}")
        enough: Gate = least, inputs
        if most >= len(inputs):
            return enough
        not_too_many: Gate = ("not", [self._named((most + 1, inputs), owner)])
        return "and", [self._named(enough, owner), self._named(not_too_many, owner)]

    def tops(self) -> list[Definition]:
        """The gates that no other uses. A cycle is refused, wherever it lies."""
        in_order(self._uses)
        used = {gate for inputs in self._uses.values() for gate in inputs}
        return [gate for gate in self._uses if gate not in used]
