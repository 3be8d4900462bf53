"""Grids of NPI bounds for few test failures f = n - s and few spares r = m - k.

Draw the n tested and m future components in random order. The lower probability L is the chance
that f + 1 tested components are drawn before r + 1 future components. After j tested and l future
components, the next is a tested one with probability (n - j) / (n + m - j - l). So L and 1 - L are
short sums of positive terms, for any n and m. Each SIMD lane takes one (n, m).
"""

import numpy as np

from npi_kernels.arithmetic.lanes import WIDTH, broadcast, maximum, minimum, where
from npi_kernels.arithmetic.memory import address, advance, element_strides, load, stack, store
from npi_kernels.compiling import GridOut, StridedInts, kernel
from npi_kernels.grids.quantity import GridQuantity
from npi_kernels.points.tails import probability

# Failures and spares stay below this. A larger corner would serve more grids, but a product of
# more steps of 1e-15 could underflow.
CORNER = 16
_VALUES_SIZE = CORNER * CORNER * WIDTH  # a vector for each number of failures and of spares


@kernel
def corner_grid(
    ns: StridedInts,
    failures: StridedInts,
    ms: StridedInts,
    spares: StridedInts,
    quantity: GridQuantity,
    out: GridOut,
) -> None:
    """Fill `out` (last axis contiguous) with an NPI bound, for failures and spares below CORNER."""
    upper, failure, log = quantity
    n_stride, row_stride, m_stride, _ = element_strides(out)
    most_failures = most_spares = 0.0
    for row in range(failures.size):
        most_failures = maximum(most_failures, failures[row])
    for column in range(spares.size):
        most_spares = maximum(most_spares, spares[column])
    zero = broadcast(0.0)
    lane_n, lane_m, offsets = stack(WIDTH, 0.0), stack(WIDTH, 0.0), stack(WIDTH, 0)
    # For each number of spares r: the chance that a path arrives there with the present number of
    # failures, and that it has crossed to r + 1 with no more than those.
    arriving, crossed = stack(CORNER, zero), stack(CORNER, zero)
    values = stack(_VALUES_SIZE, 0.0)

    i = j = 0
    while i < ns.size:
        # The next WIDTH pairs, and where each one's cells start in `out`.
        store(lane_n, 0, zero)
        store(lane_m, 0, zero)
        lanes = 0
        while lanes < WIDTH and i < ns.size:
            lane_n[lanes], lane_m[lanes] = ns[i], ms[j]
            offsets[lanes] = i * n_stride + j * m_stride
            lanes += 1
            i, j = (i, j + 1) if j + 1 < ms.size else (i + 1, 0)
        n, m = load(lane_n, 0), load(lane_m, 0)

        for r in range(int(most_spares) + 1):
            arriving[r], crossed[r] = broadcast(1.0 if r == 0 else 0.0), zero
        # The upper bound is the lower with one failure less; at -1 failures no path crosses.
        for row in range(int(most_failures) + 1):
            f = row - upper
            working = across = zero
            for r in range(int(most_spares) + 1):
                if f >= 0:
                    share = (arriving[r] + across) / maximum(n + m - (f + r), 1.0)
                    arriving[r], across = share * (n - f), share * (m - r)
                    working += arriving[r]
                    crossed[r] += across
                failing = crossed[r] < 0.5
                small = where(failing, crossed[r], working)
                value = probability(small, zero, failing ^ failure, log)
                value = where(minimum(n - row, m - r) >= 0.0, value, np.nan)
                store(values, (row * CORNER + r) * WIDTH, value)

        # `values` has the pairs side by side, and `out` the spares.
        for row in range(failures.size):
            line = advance(address(out), row * row_stride)
            for column in range(spares.size):
                cell = advance(values, (failures[row] * CORNER + spares[column]) * WIDTH)
                for lane in range(lanes):
                    line[offsets[lane] + column] = cell[lane]
