"""Giving the kernels a type with lifetimes: each of its draws is an urn of its own, drawn once."""

from collections.abc import Collection
from itertools import product
from typing import Any

import numpy as np

from npi_fast.arrays.checked import Floats
from npi_fast.systems.engine.programs import Program
from npi_fast.systems.laws import LivesByType
from npi_kernels.arithmetic.lanes import REGISTER
from npi_kernels.systems.layout import FAILED, TYPE, WORKED


class Draws:
    """`rows` stand in for a program's draws, and take so many `urns`."""

    def __init__(self, program: Program, types: int, with_lives: Collection[int]) -> None:
        self.rows, self.urns, self._types = program.draws, types, types
        self._own: dict[int, slice] = {}
        if not with_lives:
            return
        kinds, before = self.rows[:, TYPE], self.rows[:, WORKED] + self.rows[:, FAILED]
        later = np.flatnonzero(np.isin(kinds, [*with_lives]) & (before > 0))
        later = later[np.lexsort((-before[later], kinds[later]))]
        self._among, self._failed = before[later] + 1, self.rows[later, FAILED]
        present, starts, counts = np.unique(kinds[later], return_index=True, return_counts=True)
        self._own = dict(zip(present.tolist(), map(slice, starts, starts + counts), strict=True))
        self.rows, self.urns = self.rows.copy(), types + len(later)
        self.rows[later] = 0
        self.rows[later, TYPE] = np.arange(types, self.urns)

    def weights(self, first: Any, lives: LivesByType) -> Floats:
        """Of all urns, given those of each type's first draw.

        The axes are working and failing, one or two parts of a number, urns, and cases. The last
        case comes again to fill a register.
        """
        parts, cases = len(first[0]), first[0][0].shape[1]
        found = np.empty((2, parts, self.urns, -(-cases // REGISTER) * REGISTER))
        for outcome, part in product(range(2), range(parts)):
            rows, given = found[outcome, part, : self._types], first[outcome][part]
            rows[:, :cases], rows[:, cases:] = given, given[:, -1:]
        for kind, own in self._own.items():
            later = found[:, :, self._types :][:, :, own]
            lives[kind].fill_draws(self._among[own], self._failed[own], later)
        return found
