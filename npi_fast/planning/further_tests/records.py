"""A system with its test records, and its lower probability once some types have more successes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.systems.base import System
from npi_fast.systems.inputs import Tests, as_tests

Counts = NDArray[np.int64]

PERFECT = -1  # in place of a type's successes: it never fails
_SHARE_OF_EXACT_WORK = 30  # leaves one exact value about a second


class Records:
    def __init__(self, system: System, tests: Tests) -> None:
        self._system, self.types = system, system._types
        pairs = as_tests(tests, self.types)
        if pairs[0][0].ndim:
            raise ValueError("plan_tests takes one case: single numbers for each type, not arrays")
        self._tested, self._worked = np.array(pairs, np.int64).T
        self.counted = list(range(len(self.types)))

    def counts(self, kinds: Sequence[int]) -> tuple[Counts, Counts]:
        return self._tested[[*kinds]], self._worked[[*kinds]]

    def sizes(self, kinds: Sequence[int]) -> Floats:
        system: Any = self._system
        totals = (
            system._totals() if hasattr(system, "_totals") else [x - 1 for x in system.table.shape]
        )
        return np.array(totals, float)[[*kinds]]

    def _shapes(self, kinds: Sequence[int], plans: Counts) -> tuple[Counts, Counts]:
        a = np.tile(self._worked, (len(plans), 1))
        a[:, [*kinds]] = plans
        return abs(a), np.where(a == PERFECT, 0, self._tested - self._worked + 1)

    def chances(self, kinds: Sequence[int], plans: Counts) -> tuple[Floats, Floats]:
        a, b = self._shapes(kinds, plans)
        return self._system._chances(a.astype(float), b.astype(float))

    def exact_failure(self, kinds: Sequence[int], plan: Counts) -> mpq:
        a, b = self._shapes(kinds, plan[None])
        shapes = [*zip(a[0].tolist(), b[0].tolist(), strict=True)]
        return 1 - self._system._exact_chance(shapes, _SHARE_OF_EXACT_WORK)

    def after(self, added: dict[str, int]) -> dict[str, Any]:
        return {
            name: (int(n) + added.get(name, 0), int(s) + added.get(name, 0))
            for name, n, s in zip(self.types, self._tested, self._worked, strict=True)
        }
