"""What a system's structure says of its types, whatever their counts."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from npi_fast.systems.components import SystemOfComponents
from npi_fast.systems.engine.formulas import Kind
from npi_fast.systems.engine.programs import Program
from npi_fast.systems.laws import AreKnown
from npi_fast.systems.series import VotingSeries
from npi_fast.systems.signatures import SystemWithSignature
from npi_kernels.systems.layout import FIRST_LEVEL, LEVEL


def program_of(system: SystemWithSignature, known: AreKnown) -> Program | None:
    """If the system is solved by its decision diagram."""
    if isinstance(system, SystemOfComponents) and not system._cheaper_signature(known, 1):
        return system._program(known)
    return None


def absent_types(system: SystemWithSignature, known: AreKnown) -> set[int]:
    """Some or all of the types that have no effect."""
    if (program := program_of(system, known)) is None:
        return {kind for kind, m in enumerate(system._type_sizes()) if not m}
    tested = np.zeros(len(program.level_types) + 1, bool)
    tested[program.nodes[:, LEVEL]] = tested[-1] = True
    for first, end, outer in program.modules[::-1, FIRST_LEVEL:].tolist():
        tested[first:end] &= tested[outer]
    return {*range(len(known))} - {*program.level_types[tested[:-1]].tolist()}


def _links(system: SystemWithSignature, known: AreKnown) -> list[tuple[int, int]] | None:
    """Between types, and the parts of a series, which are numbered after them."""
    first = len(known)
    if isinstance(system, VotingSeries):
        return [(kind, first + part) for kind, part in system._cells if not known[kind]]
    if not (isinstance(system, SystemOfComponents) and program_of(system, known)):
        return None
    _, gates, top, _ = system._engine.formula
    if top & 1 or top >> 1 not in gates or gates[top >> 1].kind is not Kind.OR:
        return None
    links = [(kind, first + node) for node, kind in enumerate(system._kinds, 1) if not known[kind]]
    return links + [
        (first + node, first + (literal >> 1))
        for node, gate in gates.items()
        if node != top >> 1
        for literal in gate.inputs
    ]


def sections(system: SystemWithSignature, known: AreKnown) -> NDArray[np.int64]:
    """A number for each type. Sections are in series and independent, so their chances multiply."""
    if not (links := _links(system, known)):
        return np.zeros(len(known), np.int64)
    ends = np.transpose(links)
    graph = coo_array((np.ones(len(links)), tuple(ends)), shape=(ends.max() + 1,) * 2)
    return np.asarray(connected_components(graph, directed=False)[1][: len(known)], np.int64)
