"""One side of one case: what is known of each type, and which types need sampling."""

import numpy as np

from npi_fast.arrays.checked import Floats
from npi_fast.exact.systems import Shapes
from npi_fast.systems.engine.programs import gauss_points
from npi_fast.systems.engine.rules import MOST_POINTS_OF_LIVES
from npi_fast.systems.laws import Laws, taken
from npi_fast.systems.sampling.lifetimes import nearest_urn


class Case:
    """a and b are the weights of each type's urn, which for one with `lives` is only the nearest."""

    def __init__(self, laws: Laws, row: int, totals: Floats) -> None:
        """`totals` counts each type's components."""
        self.laws = Laws(laws.a[[row]], laws.b[[row]], laws.known, taken(laws.lives, [row]))
        self.a, self.b, self.totals = laws.a[row].copy(), laws.b[row].copy(), totals
        whole = np.where(laws.known, 1.0, self.a + self.b)
        self.works, self.fails = self.a / whole, self.b / whole
        # The components of any other type are independent, with those two chances.
        self.is_shared = ~np.array(laws.known) & (totals > 1) & (self.a > 0) & (self.b > 0)
        self.lives = {x: own for x, own in self.laws.lives.items() if self.is_shared[x]}
        for kind, lives in self.lives.items():
            self.a[kind], self.b[kind] = nearest_urn(lives, self.works[kind], self.fails[kind])

    @property
    def has_rules(self) -> bool:
        return all(gauss_points(self.totals[x]) <= MOST_POINTS_OF_LIVES for x in self.lives)

    def possibilities(self) -> list[Shapes]:
        """Known probabilities under which the same states are possible."""
        return [Shapes(int(a > 0), int(b > 0), 0) for a, b in zip(self.a, self.b, strict=True)]
