"""The four bounds at single points and over batches. A case outside the domain gives NaN.

`upper` moves s up by one; `failure` takes the complement.
"""

import numpy as np

from npi_kernels.arithmetic.lanes import (
    WIDTH,
    Mask,
    Real,
    count_true,
    lane_numbers,
    maximum,
    minimum,
)
from npi_kernels.arithmetic.memory import address, load, stack, store, store_where
from npi_kernels.compiling import DoublesOut, Integers, helper, inline, kernel
from npi_kernels.points.cases import in_domain, read_cases, tile_length
from npi_kernels.points.tails import choose_method, orient, probability, tail
from npi_kernels.points.tiles import FAILING, MANTISSA, TILE, TILE_SIZE, TWOS, M, N, S, tile_tails

# A step in s moves a tail by at least about √(m / (n (n + m))) of itself. Past this value of
# n (n + m) / m that is under 1e-10, near enough to rounding errors to put the bounds out of order.
# There the upper bound is computed together with the lower, and kept from crossing it.
CROWDED = 1e20


@inline
def _is_crowded(n: Real, m: Real) -> Mask:
    return n * (n + m) > CROWDED * maximum(m, 1.0)


@inline
def _in_order(value: Real, from_lower: Real, failure: bool) -> Real:
    return minimum(value, from_lower) if failure else maximum(value, from_lower)


@helper
def bound(n: float, s: float, m: float, k: float, upper: bool, failure: bool, log: bool) -> float:
    if not in_domain(n, s, m, k):
        return np.nan
    crowded = _is_crowded(n, m)
    value = np.nan
    for shift in range(upper and not crowded, upper + 1):
        a, b, c, d, failing = orient(n, s + shift, m, k)
        mantissa, twos = tail(a, b, c, d, choose_method(a, b, c, d))
        found = probability(mantissa, twos, failing ^ failure, log)
        value = _in_order(found, value, failure) if crowded and shift else found
    return value


@inline
def any_bound(
    n: float, s: float, m: float, k: float, upper: bool, failure: bool, log: bool
) -> float:
    """`bound` for any numeric types and for constants, all through one compiled copy of it."""
    counts = np.float64(n), np.float64(s), np.float64(m), np.float64(k)
    return bound(counts[0], counts[1], counts[2], counts[3], bool(upper), bool(failure), bool(log))


@kernel
def point(n: float, s: float, m: float, k: float, upper: bool, failure: bool, log: bool) -> float:
    return bound(n, s, m, k, upper, failure, log)


@kernel
def points(
    n: Integers,
    s: Integers,
    m: Integers,
    k: Integers,
    floats: int,
    upper: bool,
    failure: bool,
    log: bool,
    out: DoublesOut,
) -> int:
    """Fill `out`, and return the number of cases outside the domain."""
    tile, blanks, values = stack(TILE_SIZE, 0.0), stack(TILE, 0.0), stack(TILE, 0.0)
    outside = 0
    for start in range(0, out.size, TILE):
        count = tile_length(out.size, start)
        outside += read_cases((n, s, m, k), floats, start, count, tile, blanks)
        crowded = 0
        for i in range(0, count * upper, WIDTH):
            crowded += count_true(_is_crowded(load(tile, N + i), load(tile, M + i)))

        for shift in range(upper and not crowded, upper + 1):
            for i in range(0, count * shift, WIDTH):
                store(tile, S + i, load(tile, S + i) + 1.0)
            tile_tails(tile, count)
            for i in range(0, count, WIDTH):
                complement = (load(tile, FAILING + i) == 1.0) ^ failure
                value = probability(load(tile, MANTISSA + i), load(tile, TWOS + i), complement, log)
                if crowded and shift:
                    value = _in_order(value, load(values, i), failure)
                store(values, i, value)
        for i in range(0, count, WIDTH):
            value = load(values, i) + load(blanks, i)
            store_where(address(out), start + i, value, lane_numbers() < count - i)
    return outside
