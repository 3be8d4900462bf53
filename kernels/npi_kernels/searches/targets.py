"""A search's target probability: reading a double as a decimal, and deciding ties exactly."""

import numpy as np

from npi_kernels.arithmetic.extended import log_quotient, two_sum, unscale
from npi_kernels.arithmetic.lanes import (
    WIDTH,
    Real,
    broadcast,
    exponent_of,
    fma,
    lane_numbers,
    mantissa_of,
    minimum,
    rint,
    where,
)
from npi_kernels.arithmetic.memory import address, load, stack, store, store_where
from npi_kernels.compiling import Doubles, DoublesOut, helper, inline, kernel

# Doubles from ½ to 1 are 1.1e-16 apart, so each is named by a decimal of at most 16 places.
PARTS = 1e16
_SMALLEST_NORMAL = 2.0**-1022


@inline
def _log_odds(mantissa: Real, exponent: Real) -> Real:
    """log(x / (1 - x)) for x = mantissa · 2^exponent, which must not be near 1."""
    rest, rest_low = two_sum(broadcast(1.0), -unscale(mantissa, exponent))
    high, low = log_quotient(mantissa, broadcast(0.0), rest, rest_low, exponent)
    return where(mantissa > 0.0, high + low, -np.inf)


@kernel
def read_targets(p: Doubles, odds: DoublesOut, parts: DoublesOut) -> None:
    """Write each target probability's log-odds to `odds`, and 1e16 · min(p, 1 - p) to `parts`.

    Each p stands for the decimal that it prints as. `parts` gets -1 where 1e16 · min(p, 1 - p) is
    not a whole number. `odds` gets NaN for a subnormal p, which is far from its decimal.
    """
    padded = stack(WIDTH, 0.0)
    for i in range(0, p.size, WIDTH):
        whole_vector = i + WIDTH <= p.size
        if not whole_vector:
            store(padded, 0, broadcast(0.0))
            for lane in range(p.size - i):
                padded[lane] = p[i + lane]
        target = load(address(p), i) if whole_vector else load(padded, 0)
        high = target >= 0.5
        small = where(high, 1.0 - target, target)

        # Fifteen places, if they name the double; or else the nearest decimal of sixteen.
        places = rint(target * 1e15)
        short = places / 1e15 == target
        nearest = rint(small * PARTS)
        nearest += rint(fma(small, PARTS, -nearest))
        whole = where(short, 10.0 * where(high, 1e15 - places, places), where(high, nearest, -1.0))

        small = where(high, whole / PARTS, small)
        lesser = _log_odds(where(small > 0.0, mantissa_of(small), 0.0), exponent_of(small))
        lesser = where((small > 0.0) & (small < _SMALLEST_NORMAL), np.nan, lesser)
        if whole_vector:  # a masked store is slow on AMD
            store(address(odds), i, where(high, -lesser, lesser))
            store(address(parts), i, whole)
        else:
            inside = lane_numbers() < p.size - i
            store_where(address(odds), i, where(high, -lesser, lesser), inside)
            store_where(address(parts), i, whole, inside)


@helper
def exact_sign(
    n: float, s: float, m: float, k: float, small: float, failing: bool, odds: float, parts: float
) -> float:
    """A number with the exact sign of the lower probability L less its target p; NaN if unknown.

    `small` is L, or 1 - L if `failing`; `odds` is p's log-odds, and `parts` 1e16 · min(p, 1 - p).
    """
    # `small` is a whole multiple of 1 / C(n + m, t) for each margin t of its 2×2 table. While that
    # multiple is under 2^42 an error of 1e-13 cannot hide which; larger ones give NaN.
    total = n + m
    margin = minimum(minimum(n, m), minimum(s + k - 1.0, total - (s + k - 1.0)))
    draws = 1  # C(N, margin)
    for i in range(int(margin)):
        if draws * (total - i) >= 2.0**62:
            return np.nan
        draws = draws * (int(total) - i) // (i + 1)
    if parts < 0.0 or draws > 2**53 or small * draws > 2.0**42:
        return np.nan

    on_failure_side = odds >= 0.0
    count = rint(small * draws)
    count = count if failing == on_failure_side else draws - count
    left, right = count * PARTS, parts * draws
    excess = left - right if left != right else fma(count, PARTS, -left) - fma(parts, draws, -right)
    return float(-excess if on_failure_side else excess)
