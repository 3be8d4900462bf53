"""The elements of the format that are read, with their attributes and the size of their content."""

import sys
from typing import NamedTuple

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
