import math
from fractions import Fraction

import numpy as np

from npi_kernels.searches.targets import PARTS, read_targets


def test_targets_are_read_as_python_prints_them():
    generator = np.random.default_rng(2)
    halfway = np.arange(2**16 + 1, 2**17, 2) / 2**17  # equally near two decimals of 16 places
    p = np.r_[halfway, 1 - 0.5 ** generator.uniform(1, 53, 20_000), np.arange(1001) / 1000]
    odds, parts = np.empty((2, p.size))
    read_targets(p, odds, parts)
    decimals = [Fraction(repr(value)) for value in p.tolist()]
    assert parts.tolist() == [min(value, 1 - value) * int(PARTS) for value in decimals]
    assert (odds[-1001], odds[-501], odds[-1]) == (-math.inf, 0, math.inf)
