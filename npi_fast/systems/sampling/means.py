"""A mean and its standard error, from values that come in batches."""

import math
from typing import NamedTuple

from npi_fast.arrays.checked import Floats


class Measured(NamedTuple):
    value: float
    error: float = 0.0


class Mean:
    """Sums are kept in units of the largest value, so that squares of 1e-300 do not vanish."""

    def __init__(self) -> None:
        self._count, self._unit, self._mean, self._squares = 0, 0.0, 0.0, 0.0

    def add(self, values: Floats) -> None:
        if (largest := float(values.max())) > self._unit:
            ratio, self._unit = self._unit / largest, largest
            self._mean *= ratio
            self._squares *= ratio**2
        scaled = values / (self._unit or 1)
        shift, before = float(scaled.mean()) - self._mean, self._count
        self._count += len(values)
        self._mean += shift * len(values) / self._count
        self._squares += len(values) * (float(scaled.var()) + shift**2 * before / self._count)

    def result(self) -> Measured:
        variance = self._squares / (self._count - 1) / self._count
        return Measured(self._unit * self._mean, self._unit * math.sqrt(variance))
