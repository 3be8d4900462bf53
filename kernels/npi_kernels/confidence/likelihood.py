"""The profile likelihood of a series system's failure probability θ, by a Lagrange multiplier λ.

A component that failed y times and worked x times fails with probability y / (x + y - λ). The
deviance, -log(likelihood), grows λ times as fast as the hazard, -log(1 - θ). That refines a root to
second order, and extends the profile where λ has stopped at the x of a component with no failures.

Counts come in tiles of `rows` by WIDTH. A SIMD lane is a system and a row a component, unless
`across` is set: then a whole tile is one system.
"""

import math

import numpy as np

from npi_kernels.arithmetic.extended import scaled_exp, two_sum
from npi_kernels.arithmetic.lanes import (
    WIDTH,
    Real,
    broadcast,
    count_true,
    exponent_of,
    fma,
    horner,
    maximum,
    minimum,
    power_of_two,
    sqrt,
    where,
)
from npi_kernels.arithmetic.memory import Pointer, address, advance, load, stack, store
from npi_kernels.compiling import Doubles, DoublesOut, helper, inline, kernel

Tile = tuple[Pointer, Pointer, int, bool]  # y, x, rows, across

_LN2, _SQRT2 = math.log(2.0), math.sqrt(2.0)
_ATANH_SERIES = tuple(2.0 / odd for odd in range(3, 25, 2))
# Roots are sought in the log of a distance from the estimate. Below the estimate that is -λ. Above,
# it is λ / (least x - λ); by e^44, λ has met the least x to every digit.
_NEAREST, _FARTHEST_BELOW, _FARTHEST_ABOVE = -300.0, 300.0, 44.0
_LONGEST_STEP = 16.0  # longer ones reach a far root sooner, but overshoot where the slope is flat
_CLOSE = 2e-9  # in the log of the deviance; its square is what remains
_MOST_STEPS = 100  # Newton takes about five, and halving alone would take 40
_HALVINGS = 44  # narrows the widest bracket, 600, to 3e-11


@inline
def _log(change: Real, ratio: Real) -> tuple[Real, Real]:
    """(log(ratio), change - log(ratio)) without cancellation, given ratio = 1 + change."""
    exponent = exponent_of(ratio * _SQRT2)
    near = exponent == 0.0
    reduced = where(near, change, fma(ratio, power_of_two(-exponent), -1.0))
    v = reduced / (2.0 + reduced)
    odd = v * v * v * horner(v * v, _ATANH_SERIES)
    log = fma(exponent, _LN2, v + v + odd)
    return log, where(near, fma(change, v, -odd), change - log)


@helper
def _exp(x: Real) -> Real:
    mantissa, exponent = scaled_exp(x, broadcast(0.0))
    return mantissa * power_of_two(exponent)


@helper
def _reduce_lanes(tile: Tile, value: Real, least: bool) -> Real:
    """Sum (or minimum, if `least`) over SIMD lanes if all hold one system; else `value` itself."""
    if not tile[3]:
        return value
    lanes = stack(WIDTH, 0.0)
    store(lanes, 0, value)
    result = lanes[0]
    for lane in range(1, WIDTH):
        result = min(result, lanes[lane]) if least else result + lanes[lane]
    return broadcast(result)


@helper
def _summary(tile: Tile) -> tuple[Real, Real]:
    """Each system's fewest successes of a component, and the variance of -log(its reliability)."""
    least_x, variance = broadcast(np.inf), broadcast(0.0)
    for i in range(0, tile[2] * WIDTH, WIDTH):
        y, x = load(tile[0], i), load(tile[1], i)
        least_x = minimum(least_x, x)
        variance += y / (maximum(x, 1.0) * (x + y))
    return _reduce_lanes(tile, least_x, tile[3]), _reduce_lanes(tile, variance, not tile[3])


@helper
def _multiplier(log_distance: Real, least_x: Real, above: Real) -> tuple[Real, Real]:
    """(λ, least_x - λ) for the Lagrange multiplier λ, from the variable that Newton solves for."""
    distance = _exp(log_distance)
    gap = where(above, least_x / (1.0 + distance), least_x + distance)
    return where(above, distance * gap, -distance), gap


@helper
def _deviance(tile: Tile, multiplier: Real, least_x: Real, gap: Real) -> tuple[Real, Real]:
    """-log(profile likelihood) and the slope of -log(reliability), with a system in each lane.

    `multiplier` is the Lagrange multiplier of the constraint that fixes the system's reliability.
    """
    deviance = slope = broadcast(0.0)
    for i in range(0, tile[2] * WIDTH, WIDTH):
        y, x = load(tile[0], i), load(tile[1], i)
        shifted_x = (x - least_x) + gap  # x - λ
        inverse, per_success = 1.0 / (shifted_x + y), 1.0 / maximum(x, 1.0)
        change, ratio = multiplier * inverse, (x + y) * inverse
        successes = x * _log(-y * change * per_success, ratio * shifted_x * per_success)[1]
        deviance += fma(y, _log(change, ratio)[1], where(x > 0.0, successes, -y * change))
        slope += y * inverse / shifted_x
    return _reduce_lanes(tile, deviance, not tile[3]), _reduce_lanes(tile, slope, not tile[3])


@helper
def _hazard(tile: Tile, least_x: Real, gap: Real) -> Real:
    """Each system's -log(reliability): Σ log(1 + failures / (successes - least_x + gap))."""
    total = carry = broadcast(0.0)
    for i in range(0, tile[2] * WIDTH, WIDTH):
        y, shifted_x = load(tile[0], i), (load(tile[1], i) - least_x) + gap
        odds = y / shifted_x
        total, error = two_sum(total, _log(odds, 1.0 + odds)[0])
        carry += error
    return where(gap > 0.0, _reduce_lanes(tile, total + carry, not tile[3]), np.inf)


@helper
def _solve_limit(tile: Tile, least_x: Real, variance: Real, z: float) -> Real:
    """Each system's -log(reliability) at which -log(profile likelihood) is z² / 2, by Newton."""
    target, above = 0.5 * z * z, broadcast(z) > 0.0
    farthest = _FARTHEST_ABOVE if z > 0.0 else _FARTHEST_BELOW
    fixed = where(above, least_x, variance) == 0.0  # a limit that is 1, or 0
    guess = minimum(abs(z) / sqrt(variance) / where(above, least_x, 1.0), 1e30)
    log_distance = minimum(_log(guess - 1.0, guess)[0], farthest)
    low, high = broadcast(_NEAREST), broadcast(np.inf)
    multiplier = gap = deviance = broadcast(0.0)
    for _ in range(_MOST_STEPS):
        multiplier, gap = _multiplier(log_distance, least_x, above)
        deviance, slope = _deviance(tile, multiplier, least_x, gap)
        share = deviance / target
        miss = _log(share - 1.0, share)[0]
        done = fixed | (abs(miss) < _CLOSE) | ((log_distance == farthest) & (miss < 0.0))
        if count_true(done) == WIDTH:
            break
        low, high = where(miss < 0.0, log_distance, low), where(miss < 0.0, high, log_distance)
        slope *= multiplier * multiplier * where(above, gap / least_x, 1.0)
        step = maximum(minimum(-miss * deviance / slope, _LONGEST_STEP), -_LONGEST_STEP)
        moved = minimum(log_distance + step, farthest)
        moved = where((moved > low) & (moved < high), moved, 0.5 * (low + high))
        log_distance = where(done, log_distance, moved)
    hazard = _hazard(tile, least_x, gap) + (target - deviance) / multiplier
    return where(fixed, np.inf if z > 0.0 else 0.0, hazard)


@inline
def _tile(y: Doubles, x: Doubles, rows: int, across: bool, start: int) -> Tile:
    return advance(address(y), start * rows), advance(address(x), start * rows), rows, across


@kernel
def support_hazards(
    y: Doubles, x: Doubles, rows: int, across: bool, z: float, out: DoublesOut
) -> None:
    """Write each system's likelihood-ratio limit on -log(reliability), at the normal quantile z."""
    for start in range(0, out.size, WIDTH):
        tile = _tile(y, x, rows, across, start)
        least_x, variance = _summary(tile)
        hazard = _solve_limit(tile, least_x, variance, z) if z else _hazard(tile, least_x, least_x)
        store(address(out), start, hazard)


@kernel
def effective_counts(y: Doubles, x: Doubles, rows: int, across: bool, out: DoublesOut) -> None:
    """Each system's effective count of failures: small if normal approximations are poor."""
    # The lesser of the variance of -log(estimated reliability), in units of the most that one more
    # failure would add, and the variance's inverse, since the estimate's bias is half the variance.
    for start in range(0, out.size, WIDTH):
        least_x, variance = _summary(_tile(y, x, rows, across, start))
        store(address(out), start, minimum(least_x * least_x * variance, 1.0 / variance))


@kernel
def profile_deviances(
    y: Doubles, x: Doubles, rows: int, across: bool, hazards: Doubles, out: DoublesOut
) -> None:
    """Write each system's -log(profile likelihood) where its -log(reliability) is `hazards`."""
    for start in range(0, out.size, WIDTH):
        tile, wanted = _tile(y, x, rows, across, start), load(address(hazards), start)
        least_x, _ = _summary(tile)
        estimate = _hazard(tile, least_x, least_x)
        above = wanted > estimate
        low, high = broadcast(_NEAREST), where(above, _FARTHEST_ABOVE, _FARTHEST_BELOW)
        multiplier = gap = hazard = broadcast(0.0)
        for _ in range(_HALVINGS):
            middle = 0.5 * (low + high)
            multiplier, gap = _multiplier(middle, least_x, above)
            hazard = _hazard(tile, least_x, gap)
            short = (hazard > wanted) ^ above
            low, high = where(short, middle, low), where(short, high, middle)
        # Far below the estimate it is λ times the hazard that stays constant, and not λ.
        ratio = maximum(wanted / hazard, 1e-300)
        rest = where(above, wanted - hazard, hazard * _log((wanted - hazard) / hazard, ratio)[0])
        deviance = maximum(fma(multiplier, rest, _deviance(tile, multiplier, least_x, gap)[0]), 0.0)
        deviance = where((wanted == 0.0) | (wanted == np.inf), np.inf, deviance)
        store(address(out), start, where(wanted == estimate, 0.0, deviance))
