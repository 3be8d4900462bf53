"""A system with its test records, and its lower probability once some types have more successes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from npi_fast.arrays.checked import Floats
from npi_fast.systems.components import SystemOfComponents
from npi_fast.systems.inputs import Tests
from npi_fast.systems.known import Known
from npi_fast.systems.laws import Laws, as_data
from npi_fast.systems.series import VotingSeries
from npi_fast.systems.signatures import SystemWithSignature

Counts = NDArray[np.int64]

PERFECT = -1  # in place of a type's successes: it never fails
_SHARE_OF_EXACT_WORK = 30  # leaves one exact value about a second


def _components_of_each_type(system: SystemWithSignature) -> list[int]:
    if isinstance(system, SystemOfComponents):
        return system._totals
    if isinstance(system, VotingSeries):
        return system._totals()
    return [length - 1 for length in system.signature().table.shape]


class Records:
    def __init__(self, system: SystemWithSignature, tests: Tests) -> None:
        self._system, self.types = system, system._types
        data = as_data(tests, self.types)
        if data.shape:
            raise ValueError(
                "plan_tests takes one case: single numbers for each type, but the data are arrays "
                f"of shape {data.shape}"
            )
        self._data, self._laws, self._shapes = data.data, data.laws(), data.shapes()
        self.counted = [kind for kind, is_known in enumerate(data.known) if not is_known]
        self.sizes = np.array(_components_of_each_type(system), float)

    def check_monotone(self) -> None:
        self._system._check_tested(self._laws.known)

    def counts(self, kinds: Sequence[int]) -> tuple[Counts, Counts]:
        """The tests so far, and the successes."""
        a, b = (side[0, [*kinds]].astype(np.int64) for side in self._laws[:2])
        return a + b - 1, a

    def chances(self, kinds: Sequence[int], plans: Counts) -> tuple[Floats, Floats]:
        a, b = (side.repeat(len(plans), axis=0) for side in self._laws[:2])
        a[:, kinds] = abs(plans)
        b[:, kinds] *= plans != PERFECT
        return self._system._chances(Laws(a, b, self._laws.known))

    def exact_failure(self, kinds: Sequence[int], plan: Counts) -> mpq:
        shapes = [*self._shapes]
        for kind, a in zip(kinds, plan.tolist(), strict=True):
            shapes[kind] = shapes[kind]._replace(a=abs(a), b=shapes[kind].b * (a != PERFECT))
        return 1 - self._system._exact_chance(shapes, _SHARE_OF_EXACT_WORK)

    def after(self, added: Mapping[str, int]) -> dict[str, Any]:
        return {
            name: x if isinstance(x, Known) else tuple(int(n) + added.get(name, 0) for n in x)
            for name, x in zip(self.types, self._data, strict=True)
        }
