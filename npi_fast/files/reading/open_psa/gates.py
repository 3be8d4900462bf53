"""Translating the gates and house events of an Open-PSA model into the gates of a `FaultTree`.

A new kind of gate needs a case in `GateTranslator._translate`, and a line in `elements._SYNTAX`.
"""

from collections.abc import Collection

from npi_fast.core.arguments import listing, show
from npi_fast.errors import Option
from npi_fast.files.reading.open_psa.elements import Element
from npi_fast.files.reading.open_psa.scopes import Definition, SymbolTable, topological_order

_EVENT_KINDS = ("gate", "basic-event", "house-event")
_REFERENCES = frozenset(["event", *_EVENT_KINDS])

Gate = tuple[str | int, list[str]] | bool  # as `FaultTree` takes it


class GateTranslator:
    """Turns Open-PSA gates, and formulas nested in them, into `FaultTree` gates in `gates`."""

    def __init__(self, symbols: SymbolTable, events_with_types: Collection[str]) -> None:
        self.gates: dict[str, Gate] = {}
        self._symbols, self._events_with_types = symbols, events_with_types
        self._uses: dict[Definition, list[Definition]] = {}
        tags = (definition.element.tag for definition in symbols.defined.values())
        self._declares_events = "define-basic-event" in tags
        self._nested = 0  # the number of formulas so far within the gate that is being added

    def add_house_event(self, definition: Definition) -> None:
        self.gates[definition.name] = False
        for constant in definition.element.children:
            if constant.tag not in ("constant", "bool"):
                raise constant.misplaced(f"a <constant> for {definition}")
            self.gates[definition.name] = constant.boolean()

    def add_gate(self, owner: Definition) -> None:
        self._uses[owner], self._nested = [], 0
        formula = owner.element.children[0]
        stack: list[str] = []
        for element in formula.post_order():
            if element.tag in _REFERENCES:
                stack.append(self._input_name(element, owner))
                continue
            first = len(stack) - len(element.children)
            gate = self._translate(element, stack[first:], owner)
            if element is formula:
                self.gates[owner.name] = gate
                return
            stack[first:] = [self._add_nested(gate, owner)]
        self.gates[owner.name] = ("or", stack)  # the formula is a bare event

    def _add_nested(self, gate: Gate, owner: Definition) -> str:
        """Add a gate that lies within `owner`'s formula, and give the name generated for it."""
        self._nested += 1
        self.gates[name := self._symbols.new_name(owner, str(self._nested))] = gate
        return name

    def _input_name(self, reference: Element, owner: Definition) -> str:
        """The name in the fault tree of the gate or event that `owner`'s formula refers to."""
        name = reference.name
        kind = reference.choice("type", _EVENT_KINDS) if reference.tag == "event" else reference.tag
        if found := self._symbols.find("event", name):
            if kind is not None and kind != found.kind:
                actual = f"{found} of {found.element.place}"
                raise reference.fault(f"{show(name)} is used as a {kind}, but is {actual}")
            if found.kind == "gate":
                self._uses[owner].append(found)
            return found.name
        # The format lets a basic event go undeclared, but among declared ones it is a slip.
        if name in self._events_with_types and kind in (None, "basic-event"):
            return name
        if name and kind == "basic-event" and not self._declares_events:
            return name
        hint = self._symbols.hint("event", name)
        if not hint and kind in (None, "basic-event"):
            hint = "; give the file that defines it too, or declare it with <define-basic-event>"
        what = (kind or "event").replace("-", " ")
        raise reference.fault(f"the {what} {show(name)}, used by {owner}, is not defined{hint}")

    def _translate(self, formula: Element, inputs: list[str], owner: Definition) -> Gate:
        """A formula of any kind, as a gate of the kinds that `FaultTree` has."""
        match tag := formula.tag:
            case "and" | "or" | "not" | "xor":
                return tag, inputs
            case "nand" | "nor":
                return "not", [self._add_nested((tag.removeprefix("n"), inputs), owner)]
            case "iff":  # as it associates, it holds when an even number of its inputs do not
                odd = "xor", inputs
                return odd if len(inputs) % 2 else ("not", [self._add_nested(odd, owner)])
            case "imply":
                return "or", [self._add_nested(("not", inputs[:1]), owner), inputs[1]]
            case "constant":
                return formula.boolean()
            case "atleast" | "cardinality":
                least = formula.integer("min")
                most = formula.integer("max") if tag == "cardinality" else len(inputs)
                if least > min(most, len(inputs)):
                    bound = f"{len(inputs)} inputs" if least > len(inputs) else f"max = {most}"
                    raise formula.fault(f"<{tag}> in {owner} has min = {least}, but {bound}")
                if most >= len(inputs):
                    return least, inputs
                at_most: Gate = ("not", [self._add_nested((most + 1, inputs), owner)])
                return "and", [self._add_nested(x, owner) for x in ((least, inputs), at_most)]
        raise formula.misplaced(f"a formula in {owner}")

    def find_top(self, top: str | None, files: str) -> str:
        """The name of the top gate: the one that `top` means, or else the only unused gate."""
        topological_order(self._uses)  # to refuse a cycle, even outside the top
        used = {gate for inputs in self._uses.values() for gate in inputs}
        if not (tops := [gate for gate in self._uses if gate not in used]):
            advice = "only a fault tree is read, so give one too"
            raise ValueError(f"{files}: no gate is defined; {advice}")
        if top is None:
            if len(tops) == 1:
                return tops[0].name
            some = ", ".join(f"{show(gate.name)} ({gate.element.place})" for gate in tops[:8])
            raise ValueError(
                f"there are {len(tops)} top gates, which no other gate uses: "
                f"{some}{', ...' * (len(tops) > 8)}; choose one with {Option('top', 'GATE')}"
            )
        found = self._symbols.find("event", top)
        if found is None or found.kind != "gate":
            hint = "" if found else self._symbols.hint("event", top)
            hint = hint or f"; the top gates are {listing(gate.name for gate in tops)}"
            raise ValueError(f"{files}: top is {show(top)}, which is no gate{hint}")
        return found.name
