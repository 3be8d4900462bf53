"""Random systems for the tests, with their states listed."""

from fractions import Fraction
from functools import partial
from random import Random
from typing import NamedTuple

import npi_fast as npi
from npi_fast.systems.engine.choosing import Chooser
from npi_fast.systems.engine.programs import level_types
from tests.systems import tree_oracles


def as_tests(data):
    return {
        name: npi.Known(failure=float(x)) if isinstance(x, Fraction) else x
        for name, x in data.items()
    }


class Case(NamedTuple):
    system: npi.FaultTree
    types: dict
    data: dict
    states: dict

    @property
    def tests(self):
        return as_tests(self.data)

    def failure(self, **forced):
        return tree_oracles.failure(self.states, self.types, self.data, **forced)


def random_case(seed, most_events=8):
    """Every third tree may have "not" and "xor" gates, with known probabilities where it must."""
    random = Random(seed)
    gates, types = tree_oracles.random_tree(random, most_events, coherent=seed % 3 > 0)
    events = [event for members in types.values() for event in members]
    states = tree_oracles.failing_states(partial(tree_oracles.occurs, gates, "top"), events)
    helpful = tree_oracles.helpful_failures(states, events)
    known = [name for name, members in types.items() if helpful.intersection(members)]
    return Case(
        npi.FaultTree(gates, types), types, tree_oracles.random_data(random, types, known), states
    )


def force_method(monkeypatch, method):
    """Take the dependent types by "urns", by "rules", or "mixed"; None leaves the choice."""

    def program(chooser, shared):
        present = level_types(chooser.plain, chooser.kinds, shared).tolist()
        totals = {kind: present.count(kind) for kind in shared if present.count(kind) > 1}
        spread = dict(
            [*totals.items()][:: 2 if method == "mixed" else 1] if method != "urns" else []
        )
        drawn = {*totals} - {*spread}
        return chooser._by_urns(
            chooser._layouts(drawn)[:: -1 if len(shared) % 2 else 1], drawn, spread, 10**6
        )

    if method:
        monkeypatch.setattr(Chooser, "program", program)


METHODS = [None, "urns", "rules", "mixed"]
