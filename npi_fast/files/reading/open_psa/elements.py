"""The format's elements: what each may hold, and where it is, so that a message can name it."""

import difflib
import re
import sys
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from npi_fast.domain import show

_WHOLE = re.compile(r"\+?[0-9]{1,15}")
_TRUTHS = {"true": True, "false": False, "1": True, "0": False}
MANY = sys.maxsize


class Rule(NamedTuple):
    fewest: int  # elements inside, not counting a label and attributes
    most: int
    required: frozenset[str]
    allowed: frozenset[str]


def _rules(
    tags: str, fewest: int, most: int, required: str = "", optional: str = ""
) -> dict[str, Rule]:
    needed = frozenset(required.split())
    return dict.fromkeys(tags.split(), Rule(fewest, most, needed, needed.union(optional.split())))


RULES = {
    **_rules("opsa-mef", 0, MANY, optional="name"),
    **_rules("model-data", 0, MANY),
    **_rules("define-fault-tree", 0, MANY, "name"),
    **_rules("define-component", 0, MANY, "name", "role"),
    **_rules("define-gate", 1, 1, "name", "role"),
    **_rules("define-basic-event define-house-event", 0, 1, "name", "role"),
    **_rules("define-parameter", 1, 1, "name", "role unit"),
    **_rules("define-CCF-group", 3, MANY, "name model"),
    **_rules("label", 0, 0),
    **_rules("attributes", 0, MANY),
    **_rules("attribute", 0, 0, "name value", "type"),
    # Common-cause groups
    **_rules("members factors", 1, MANY),
    **_rules("distribution", 1, 1),
    **_rules("factor", 1, 1, optional="level"),
    # Formulas
    **_rules("gate basic-event house-event", 0, 0, "name"),
    **_rules("event", 0, 0, "name", "type"),
    **_rules("constant", 0, 0, "value"),
    **_rules("and or xor iff nand nor", 1, MANY),
    **_rules("not", 1, 1),
    **_rules("imply", 2, 2),
    **_rules("atleast", 1, MANY, "min"),
    **_rules("cardinality", 1, MANY, "min max"),
    # Expressions
    **_rules("bool int float", 0, 0, "value"),
    **_rules("parameter", 0, 0, "name", "unit"),
    **_rules("system-mission-time", 0, 0, optional="unit"),
    **_rules("pi", 0, 0),
    **_rules("neg abs ceil floor sqrt exp log log10", 1, 1),
    **_rules("acos asin atan cos cosh sin sinh tan tanh", 1, 1),
    **_rules("add sub mul div min max mean switch", 1, MANY),
    **_rules("mod pow eq df lt gt leq geq case bin", 2, 2),
    **_rules("ite", 3, 3),
    **_rules("exponential", 2, 4),
    **_rules("GLM Weibull", 4, 4),
    **_rules("periodic-test", 4, 11),
    **_rules("uniform-deviate normal-deviate gamma-deviate beta-deviate", 2, 2),
    **_rules("lognormal-deviate", 2, 3),
    **_rules("histogram", 2, MANY),
}

_LEFT_OUT = {
    "event trees are not read, so give only the fault trees and their data": (
        "define-event-tree define-initiating-event define-initiating-event-group define-rule "
        "define-consequence define-consequence-group define-functional-event define-sequence "
        "define-branch test-initiating-event test-functional-event"
    ),
    "substitutions are not applied, so write the rule as gates": "define-substitution",
    "a mission has one phase": "define-alignment define-mission define-phase",
    "no outside code is run": "define-extern-library define-extern-function extern-function",
    "no other file is opened, so give all of the model's files together": "include xi:include",
}
UNSUPPORTED = {tag: reason for reason, tags in _LEFT_OUT.items() for tag in tags.split()}


@dataclass(eq=False, repr=False, slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    file: str
    line: int
    children: list["Element"]

    def __str__(self) -> str:
        name = self.attributes.get("name") or self.attributes.get("file")
        return f"<{self.tag}> {show(name)}" if name else f"<{self.tag}>"

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"

    @property
    def name(self) -> str:
        return self.attributes["name"].strip()

    def fault(self, message: str, kind: type[ValueError] = ValueError) -> ValueError:
        return kind(f"{self.place}: {message}")

    def misplaced(self, expected: str) -> ValueError:
        return self.fault(f"expected {expected}, not <{self.tag}>")

    def choice(self, attribute: str, known: Collection[str]) -> str | None:
        """The attribute's value, which must be one of those known, or None if it is left out."""
        if attribute not in self.attributes:
            return None
        if (value := self.attributes[attribute].strip()) not in known:
            rule = f"the {attribute} of <{self.tag}> must be one of {', '.join(known)}"
            raise self.fault(f"{rule}, not {show(value)}")
        return value

    def whole(self, attribute: str) -> int:
        if not _WHOLE.fullmatch(text := self.attributes[attribute].strip()):
            rule = f"the {attribute} of <{self.tag}> must be a whole number"
            raise self.fault(f"{rule}, not {show(text)}")
        return int(text)

    def truth(self) -> bool:
        text = self.attributes["value"].strip()
        if text.lower() not in _TRUTHS:
            raise self.fault(f"the value of <{self.tag}> must be true or false, not {show(text)}")
        return _TRUTHS[text.lower()]

    def inside_out(self) -> Iterable["Element"]:
        """This element and all within it, each after its children, without recursion."""
        backwards, waiting = [], [self]
        while waiting:
            backwards.append(element := waiting.pop())
            waiting += element.children
        return reversed(backwards)


def suggestion(written: str, known: Collection[str]) -> str:
    """The end of a message about a word that may be misspelt."""
    folded = {word.casefold(): word for word in known}
    close = difflib.get_close_matches(written[:100].casefold(), folded, 1, 0.75)
    return f"; did you mean {show(folded[close[0]])}?" if close else ""
