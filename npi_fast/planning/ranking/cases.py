"""A block of cases, and the measures found for it."""

import math
from collections.abc import Iterable
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from npi_fast.arrays.batches import Box, block_of
from npi_fast.arrays.checked import Floats
from npi_fast.exact.systems import Shapes
from npi_fast.systems.known import Known
from npi_fast.systems.laws import TypeData
from npi_kernels.systems.forcing import FAILS, WORKS


class Cases:
    """On the side of the upper failure probability."""

    def __init__(self, data: TypeData, box: Box, sizes: list[int]) -> None:
        self._data, self._box, self._sizes = data, box, sizes
        self.known, self.total = data.known, math.prod(data.shape)
        self.laws = data.laws((False,), box)

    def __len__(self) -> int:
        return len(self.laws.a)

    @cached_property
    def _indices(self) -> list[tuple[int, ...]]:
        return [*product(*(range(piece.start, piece.stop) for piece in self._box))]

    def shapes(self, case: int, bits: int | None = None) -> list[Shapes]:
        return self._data.shapes(False, self._indices[case], self._sizes, bits)

    def possibilities(self, case: int) -> list[Shapes]:
        return self._data.possibilities(False, self._indices[case])

    @cached_property
    def urns(self) -> Floats:
        """For each case and type, the two weights as double-doubles."""
        urns = np.zeros((*self.laws.a.shape, 4))
        urns[..., WORKS], urns[..., FAILS] = self.laws.a, self.laws.b
        for kind, datum in enumerate(self._data.data):
            if isinstance(datum, Known):
                for column, low in zip((WORKS, FAILS), datum._low_parts, strict=True):
                    if isinstance(low, np.ndarray):
                        low = block_of(np.broadcast_to(low, self._data.shape), self._box).ravel()
                    urns[:, kind, column + 1] = low
        for kind, lives in self.laws.lives.items():
            urns[:, kind] = lives.next_unit()
        return urns


class Measures:
    """For each case and part: if_perfect, if_failed, birnbaum and criticality, on the first axis.

    `doubtful` marks where cancellation may have cost digits.
    """

    def __init__(self, cases: int, parts: int, exact: bool) -> None:
        self.exact = exact
        self.values: NDArray[Any] = np.zeros((4, cases, parts), object if exact else np.float64)
        self.doubtful = np.full((cases, parts), exact)

    def put(
        self, where: Any, failure: Any, perfect: Any, failed: Any, slope: Any, gain: Any
    ) -> None:
        """Arrays of floats. The gain is `failure` less `perfect`."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            share = np.where(gain == 0, 0.0, np.minimum(gain / failure, 1.0))
        for values, found in zip(self.values, (perfect, failed, slope, share), strict=True):
            values[where] = found

    def forget_criticality(self, case: int) -> None:
        self.values[-1, case], self.doubtful[case] = np.nan, True

    def settle(
        self, case: int, parts: Iterable[int], failure: Any, differences: Iterable[Any]
    ) -> None:
        """From each part's slope and gain, in numbers that lose nothing by subtraction."""
        number = mpq if self.exact else float
        for part, (slope, gain) in zip(parts, differences, strict=True):
            found = [number(x) for x in (failure - gain, failure - gain + slope, slope)]
            share = number(gain / failure) if gain and failure else -math.inf if gain else number(0)
            self.values[:, case, part] = [x + 0 for x in (*found, share)]  # never -0.0
            self.doubtful[case, part] = False
