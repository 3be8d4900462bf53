"""A system's lower probability of working once some of its types have passed further tests."""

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
from npi_fast.planning.search import Deadline
from npi_fast.systems import type_names, type_sizes
from npi_fast.systems.base import System, for_data, warn_of_unused_data
from npi_fast.systems.evaluators import BLOCK_VALUES, Evaluator, evaluator_for, probabilities
from npi_fast.systems.inputs import Tests
from npi_fast.systems.known import Known
from npi_fast.systems.type_data import UrnBatch, data_without_lifetimes
from npi_kernels.arithmetic.lanes import REGISTER

Counts = NDArray[np.int64]

PERFECT = -1  # in place of a type's successes: it never fails
_SECONDS_OF_ALL_EXACT_WORK = 30  # that a system allows
_SECONDS_A_BATCH = 0.05  # between looks at the clock
_SLOW_WORK = 2e8  # nodes, to try a step for every type: about 0.2 s
_LEAST_SAVING = 8  # times less work, for which a rough value is worth having


class SystemUnderTest:
    """A system with its test data so far, which evaluates plans of further tests.

    A plan gives, for each of some types, its successes in all, or PERFECT. Call `analyse` first.
    """

    def __init__(self, system: System, tests: Tests) -> None:
        self._system, self.types = system, type_names(system)
        data = data_without_lifetimes(tests, self.types, "plan_tests")
        warn_of_unused_data(system, tests)
        if data.shape:
            raise ValueError(
                "plan_tests takes one case: single numbers for each type, but the data are arrays "
                f"of shape {data.shape}"
            )
        self._data, self._urns, self._exact_urns = data, data.batch(), data.urns()
        self.counted = [type_ for type_, is_known in enumerate(data.known) if not is_known]
        self.sizes = np.array(type_sizes(system), float)
        self.approximation: Evaluator | None = None  # in a `rough` copy
        self._batch_size, self.batch_seconds, self._exact_seconds = REGISTER, 0.0, 0.0

    def analyse(self) -> None:
        """Refuse a system that `bounds` would refuse, and do the work that all plans share."""
        self._system = for_data(self._system, self._data)
        self._evaluator = evaluator_for(self._system, self._data.known)
        self._now = np.array(self._evaluator.floats(self._urns))

    @property
    def is_slow(self) -> bool:
        """Whether even the smallest batch of plans takes longer than a batch should."""
        return self._batch_size == REGISTER and self.batch_seconds > _SECONDS_A_BATCH

    def is_certain(self) -> bool:
        """Whether the system's lower probability of working is exactly 1 already."""
        return self._evaluator.certain_outcomes(self._exact_urns)[1]

    def absent(self) -> set[int]:
        """Some or all of the types that have no effect on the system."""
        return self._evaluator.irrelevant_types()

    @cached_property
    def sections(self) -> Counts:
        """A number for each type's section of the system. Sections are independent, and in series."""
        if not (links := self._evaluator.series_links()):
            return np.zeros(len(self.types), np.int64)
        ends = np.transpose(links)
        graph = coo_array((np.ones(len(links)), tuple(ends)), shape=(ends.max() + 1,) * 2)
        labels = connected_components(graph, directed=False)[1]
        return np.asarray(labels[: len(self.types)], np.int64)

    def rough(self, testable: int) -> "SystemUnderTest | None":
        """A quicker copy that takes all components as independent; None unless that saves much."""
        independent, work = self._evaluator.rough(), self._evaluator.work
        if independent and work * testable > _SLOW_WORK and _LEAST_SAVING * independent.work < work:
            rough = copy(self)
            rough.approximation, rough.batch_seconds = independent, 0.0
            return rough
        return None

    def counts(self, types: Sequence[int]) -> tuple[Counts, Counts]:
        """The numbers of tests so far, and of successes, for each of some types."""
        a, b = (side[0, [*types]].astype(np.int64) for side in self._urns[:2])
        return a + b - 1, a

    def _chances(self, types: Sequence[int], plans: Counts) -> Floats:
        a, b = (side.repeat(len(plans), axis=0) for side in self._urns[:2])
        a[:, types] = abs(plans)
        b[:, types] *= plans != PERFECT
        batch, rough = UrnBatch(a, b, self._data.known), self.approximation
        return np.array(rough.floats(batch) if rough else probabilities(self._system, batch))

    def chances(
        self, types: Sequence[int], plans: Counts, deadline: Deadline | None = None
    ) -> Floats:
        """Two rows, with a column for each plan: the lower probability of working, and 1 minus that."""
        if len(plans) == 1 and not self.approximation and (plans == self._urns.a[:, types]).all():
            return self._now
        found, done = np.empty((2, len(plans))), 0
        while done < len(plans):
            if deadline:
                deadline.check(2 * self.batch_seconds)  # this batch, and the value of the result
            piece, started = plans[done : done + self._batch_size], time.monotonic()
            found[:, done : done + len(piece)] = self._chances(types, piece)
            done, self.batch_seconds = done + len(piece), time.monotonic() - started
            if self.batch_seconds > 2 * _SECONDS_A_BATCH:
                self._batch_size = max(self._batch_size // 2, REGISTER)
            elif self.batch_seconds < _SECONDS_A_BATCH and len(piece) == self._batch_size:
                self._batch_size *= 1 + (self._batch_size * len(self.types) < BLOCK_VALUES)
        return found

    def exact_failure(self, types: Sequence[int], plan: Counts, deadline: Deadline) -> mpq | None:
        """A plan's exact upper probability of failing; None if that would take too long."""
        if self.approximation:
            return None
        deadline.check(self._exact_seconds)
        urns, started = [*self._exact_urns], time.monotonic()
        for type_, a in zip(types, plan.tolist(), strict=True):
            urns[type_] = urns[type_]._replace(a=abs(a), b=urns[type_].b * (a != PERFECT))
        try:
            share = round(_SECONDS_OF_ALL_EXACT_WORK / deadline.exact_seconds)
            works = self._evaluator.exact(urns, share)
        except TooLargeError:
            return None
        self._exact_seconds = time.monotonic() - started
        return 1 - works

    def after(self, added: Mapping[str, int]) -> dict[str, Any]:
        """The test data by type's name, once the `added` tests have all been passed."""
        return {
            name: x if isinstance(x, Known) else tuple(int(n) + added.get(name, 0) for n in x)
            for name, x in zip(self.types, self._data.data, strict=True)
        }
