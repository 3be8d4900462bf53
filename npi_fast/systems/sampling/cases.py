"""One side of one case: what is known of each type, and which types need sampling."""

import numpy as np

from npi_fast.arrays.checked import Floats
from npi_fast.exact.systems import Shapes
from npi_fast.systems.laws import AreKnown


class Case:
    def __init__(self, a: Floats, b: Floats, known: AreKnown, totals: Floats) -> None:
        """a and b are the weights of each type's urn, and `totals` counts its components."""
        self.a, self.b, self.totals = a, b, totals
        whole = np.where(known, 1.0, a + b)
        self.works, self.fails = a / whole, b / whole
        # The components of any other type are independent, with those two chances.
        self.is_shared = ~np.array(known) & (totals > 1) & (a > 0) & (b > 0)

    def possibilities(self) -> list[Shapes]:
        """Known probabilities under which the same states are possible."""
        return [Shapes(int(a > 0), int(b > 0), 0) for a, b in zip(self.a, self.b, strict=True)]
