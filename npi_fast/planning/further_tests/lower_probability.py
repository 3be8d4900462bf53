"""A system with its test records, and its lower probability once some types have more successes.

What a system's structure says of its types, whatever their counts.
"""

import time
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from npi_fast.arrays.checked import Floats
from npi_fast.errors import TooLargeError
from npi_fast.planning.search import Clock
from npi_fast.systems.base import BLOCK_VALUES
from npi_fast.systems.bdd import evaluation
from npi_fast.systems.bdd.formulas import Kind
from npi_fast.systems.bdd.programs import Program
from npi_fast.systems.components import SystemOfComponents
from npi_fast.systems.inputs import Tests
from npi_fast.systems.known import Known
from npi_fast.systems.series import VotingSeries
from npi_fast.systems.signatures import SystemWithSignature
from npi_fast.systems.type_data import AreKnown, Laws, as_data
from npi_kernels.arithmetic.lanes import REGISTER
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


Counts = NDArray[np.int64]

PERFECT = -1  # in place of a type's successes: it never fails
_SECONDS_OF_ALL_EXACT_WORK = 30  # that a system allows
_SECONDS_A_BATCH = 0.05  # between looks at the clock
_SLOW_WORK = 2e8  # nodes, to try a step for every type: about 0.2 s
_LEAST_SAVING = 8  # times less work, for which a rough value is worth having


class Records:
    def __init__(self, system: SystemWithSignature, tests: Tests) -> None:
        self._system, self.types = system, system._types
        data = as_data(tests, self.types, "plan_tests")
        system._check_names(tests)
        if data.shape:
            raise ValueError(
                "plan_tests takes one case: single numbers for each type, but the data are arrays "
                f"of shape {data.shape}"
            )
        self._data, self._laws, self._shapes = data, data.laws(), data.shapes()
        self.counted = [kind for kind, is_known in enumerate(data.known) if not is_known]
        self.sizes = np.array(system._type_sizes(), float)
        self._independent: Program | None = None
        self._batch, self._batch_seconds, self._exact_seconds = REGISTER, 0.0, 0.0

    def analyse(self) -> None:
        """Refuse what `bounds` refuses, and do the work that only the first value needs."""
        self._system = self._system._for_data(self._data)
        self._now = np.array(self._system._chances(self._laws))

    @property
    def is_slow(self) -> bool:
        return self._batch == REGISTER and self._batch_seconds > _SECONDS_A_BATCH

    def is_certain(self) -> bool:
        return self._system._certain_outcomes(self._shapes)[1]

    def absent(self) -> set[int]:
        return absent_types(self._system, self._laws.known)

    @cached_property
    def sections(self) -> Counts:
        return sections(self._system, self._laws.known)

    def rough(self, testable: int) -> "Records | None":
        """The same with all components independent, if true values are slow and those are not."""
        program, system = program_of(self._system, self._laws.known), self._system
        if program and program.work * testable > _SLOW_WORK:
            assert isinstance(system, SystemOfComponents)
            rough = copy(self)
            rough._independent, rough._batch_seconds = system._engine.program(), 0.0
            if _LEAST_SAVING * rough._independent.work < program.work:
                return rough
        return None

    def counts(self, kinds: Sequence[int]) -> tuple[Counts, Counts]:
        """The tests so far, and the successes."""
        a, b = (side[0, [*kinds]].astype(np.int64) for side in self._laws[:2])
        return a + b - 1, a

    def _chances(self, kinds: Sequence[int], plans: Counts) -> Floats:
        a, b = (side.repeat(len(plans), axis=0) for side in self._laws[:2])
        a[:, kinds] = abs(plans)
        b[:, kinds] *= plans != PERFECT
        if self._independent:
            return evaluation.chances(self._independent, a, b)
        return np.array(self._system._chances(Laws(a, b, self._laws.known)))

    def chances(self, kinds: Sequence[int], plans: Counts, clock: Clock | None = None) -> Floats:
        """Rows of the lower probability of working, and of one minus that."""
        if len(plans) == 1 and not self._independent and (plans == self._laws.a[:, kinds]).all():
            return self._now
        found, done = np.empty((2, len(plans))), 0
        while done < len(plans):
            if clock:
                clock.check(2 * self._batch_seconds)  # this batch, and the value of the result
            piece, started = plans[done : done + self._batch], time.monotonic()
            found[:, done : done + len(piece)] = self._chances(kinds, piece)
            done, self._batch_seconds = done + len(piece), time.monotonic() - started
            if self._batch_seconds > 2 * _SECONDS_A_BATCH:
                self._batch = max(self._batch // 2, REGISTER)
            elif self._batch_seconds < _SECONDS_A_BATCH and len(piece) == self._batch:
                self._batch *= 1 + (self._batch * len(self.types) < BLOCK_VALUES)
        return found

    def exact_failure(self, kinds: Sequence[int], plan: Counts, clock: Clock) -> mpq | None:
        """None if it would take too long."""
        if self._independent:
            return None
        clock.check(self._exact_seconds)
        shapes, started = [*self._shapes], time.monotonic()
        for kind, a in zip(kinds, plan.tolist(), strict=True):
            shapes[kind] = shapes[kind]._replace(a=abs(a), b=shapes[kind].b * (a != PERFECT))
        try:
            share = round(_SECONDS_OF_ALL_EXACT_WORK / clock.exact_seconds)
            works = self._system._exact_chance(shapes, share)
        except TooLargeError:
            return None
        self._exact_seconds = time.monotonic() - started
        return 1 - works

    def after(self, added: Mapping[str, int]) -> dict[str, Any]:
        return {
            name: x if isinstance(x, Known) else tuple(int(n) + added.get(name, 0) for n in x)
            for name, x in zip(self.types, self._data.data, strict=True)
        }
