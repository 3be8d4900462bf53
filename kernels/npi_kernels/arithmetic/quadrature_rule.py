"""The Gauss-Legendre rule on [0, 1], correctly rounded.

NumPy's `leggauss` is off by 1e-14 in the outer nodes and weights, which is where a tail has its
mass. So the roots are found here in decimal arithmetic.
"""

import math
from decimal import Context, Decimal, localcontext

import numpy as np

# Enough for exp(-x²) and exp(-x), and all between, to 1e-16 on the range where they fall by e^40.
NODE_COUNT = 24


def _node_and_weight(index: int) -> tuple[float, float]:
    with localcontext(Context(prec=32)):
        root = Decimal(math.cos(math.pi * (index + 0.75) / (NODE_COUNT + 0.5)))
        for _ in range(5):  # Newton's method doubles the guess's three digits each time
            before, value = Decimal(1), root
            for j in range(2, NODE_COUNT + 1):
                before, value = value, ((2 * j - 1) * root * value - (j - 1) * before) / j
            slope = NODE_COUNT * (root * value - before) / (root * root - 1)
            root -= value / slope
        return float((1 + root) / 2), float(1 / ((1 - root * root) * slope * slope))


# The farthest node comes first, so that the small terms are added first.
NODES, WEIGHTS = (
    np.array(row) for row in zip(*map(_node_and_weight, range(NODE_COUNT)), strict=True)
)
