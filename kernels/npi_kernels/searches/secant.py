"""Searches for the least x ≥ 0 at which (n, s, m, k) + x · direction meets a target probability.

Up to TILE searches advance together, each round evaluating the lower probability L once. A round
keeps a bracket, and takes a secant step in (log(x + 1), log-odds of L), which is nearly straight.
"""

import numpy as np

from npi_kernels.arithmetic.extended import scaled_exp, unscale
from npi_kernels.arithmetic.lanes import (
    WIDTH,
    Real,
    broadcast,
    count_true,
    fma,
    full_like,
    maximum,
    minimum,
    power_of_two,
    rint,
    sqrt,
    where,
)
from npi_kernels.arithmetic.logarithm import finish_log, reduce_scaled
from npi_kernels.arithmetic.memory import Pointer, load, stack, store
from npi_kernels.compiling import Doubles, StridedInts, StridedIntsOut, helper, inline, kernel
from npi_kernels.points import tiles
from npi_kernels.points.cases import LARGEST_COUNT, read_cases, tile_length
from npi_kernels.points.tiles import TILE, TILE_SIZE, K, M, N, S
from npi_kernels.searches.targets import exact_sign

# Results other than an x. A search that floating point cannot decide at x gives UNDECIDED - x.
UNREACHABLE = -1
OUTSIDE = -2
UNDECIDED = -3

# The state of the searches, after the four rows of their starting cases. The target is known to
# fail at BELOW and to hold at ABOVE; the excess is the log-odds of L less the target's.
_INDEX, _ODDS, _LIMIT, _BELOW, _ABOVE, _X, _LAST_X, _LAST_EXCESS, _SLOPE, _STATE_SIZE = range(
    4 * TILE, 14 * TILE, TILE
)

# A tail is good to 1e-14, so its log-odds are to 2.6e-14. The logarithm adds 5e-16 of their size,
# and the target's 2e-16.
_ODDS_ERROR = 5e-14
_ODDS_RELATIVE_ERROR = 1e-15
# From this round on every second one bisects, which keeps the worst case logarithmic.
_SECANT_ROUNDS = 8
# The guess at where L is ½ anchors a secant only for log-odds far beyond its own error.
_FAR_ODDS = 2.0

Direction = tuple[float, float, float, float]


@inline
def _log(mantissa: Real, exponent: Real) -> Real:
    v, exponent = reduce_scaled(mantissa, exponent)
    return finish_log(v, exponent)


@inline
def _secant_step(x: Real, excess: Real, slope: Real) -> Real:
    """The count at which a search is estimated to meet its target, plus ½ for rounding."""
    # At count x the log-odds exceed the target's by `excess`; `slope` is per unit of log(x + 1).
    length = where(abs(excess) < np.inf, minimum(maximum(-excess / slope, -20.0), 20.0), 0.0)
    growth, exponent = scaled_exp(length, full_like(x, 0.0))
    return fma(x + 1.0, growth * power_of_two(exponent), -0.5)


@inline
def _answer_if_closed(below: Real, above: Real, limit: Real) -> Real:
    """The least count that meets a target, once its bracket (below, above] has closed; else NaN."""
    return where(above - below > 1.0, np.nan, where(above <= limit, above, UNREACHABLE))


@helper
def _start_searches(state: Pointer, count: int, direction: Direction, results: Pointer) -> None:
    dn, ds, dm, dk = direction
    for i in range(0, count, WIDTH):
        n, s, m, k = load(state, N + i), load(state, S + i), load(state, M + i), load(state, K + i)
        odds = load(state, _ODDS + i)
        limit = LARGEST_COUNT - n if dn else LARGEST_COUNT - m if dm else n if ds else m
        # L is 1 only where k = 0, and otherwise 0 only where s = 0.
        at_once = (odds == -np.inf) | (k == 0.0)
        hopeless = (odds == np.inf) | (s + ds == 0.0)
        below = where(hopeless & ~at_once, limit + dk, -1.0)
        above = where(at_once, 0.0, limit + 1.0 + dk)
        store(state, _LIMIT + i, limit)
        store(state, _BELOW + i, below)
        store(state, _ABOVE + i, above)
        store(results, i, _answer_if_closed(below, above, limit))

        # L is about ½ where (s - ½) m - (k - ½) n is 0, and that is linear in x.
        rate = ds * m + dm * (s - 0.5) - dk * n - dn * (k - 0.5)
        x = minimum(maximum(((k - 0.5) * n - (s - 0.5) * m) / rate, 0.0), limit)
        # The table's log odds ratio has variance Σ 1/cell, and logit Φ(z) ≈ 1.7 z.
        a, b = 1.0 / (k + dk * x + 0.5), 1.0 / (m - k + (dm - dk) * x + 0.5)
        c, d = 1.0 / (s + ds * x + 0.5), 1.0 / (n - s + (dn - ds) * x + 0.5)
        drift = (dm - dk) * b + ds * c - dk * a - (dn - ds) * d
        slope = 1.7 * (x + 1.0) * drift / sqrt(a + b + c + d)
        # The excess there is known well enough to take the first step without an evaluation.
        store(state, _X + i, minimum(maximum(rint(_secant_step(x, -odds, slope)), 0.0), limit))
        store(state, _LAST_X + i, x)
        store(state, _LAST_EXCESS + i, where(abs(odds) > _FAR_ODDS, -odds, np.nan))
        store(state, _SLOPE + i, slope)


@helper
def _narrow(state: Pointer, excesses: Pointer, count: int, bisect: bool, results: Pointer) -> None:
    """Narrow each search's bracket by whether its trial count met the target; choose the next."""
    for i in range(0, count, WIDTH):
        x, excess = load(state, _X + i), load(excesses, i)
        below = where(excess < 0.0, x, load(state, _BELOW + i))
        above = where(excess >= 0.0, x, load(state, _ABOVE + i))
        store(state, _BELOW + i, below)
        store(state, _ABOVE + i, above)
        result = _answer_if_closed(below, above, load(state, _LIMIT + i))
        store(results, i, where(excess == excess, result, UNDECIDED - x))

        run = _log((x + 1.0) / (load(state, _LAST_X + i) + 1.0), 0.0)
        slope = (excess - load(state, _LAST_EXCESS + i)) / run
        slope = where((slope > 0.0) & (slope < np.inf), slope, load(state, _SLOPE + i))
        store(state, _LAST_X + i, x)
        store(state, _LAST_EXCESS + i, excess)
        store(state, _SLOPE + i, slope)
    # A loop of its own keeps the chains of operations short enough to overlap.
    for i in range(0, count, WIDTH):
        below, above = load(state, _BELOW + i), load(state, _ABOVE + i)
        if bisect:
            proposal = sqrt((below + 1.0) * above)
        else:
            proposal = _secant_step(load(state, _X + i), load(excesses, i), load(state, _SLOPE + i))
        inside = minimum(maximum(rint(proposal), below + 1.0), above - 1.0)
        store(state, _X + i, maximum(inside, 0.0))  # a lane that has ended is still evaluated


@helper
def _evaluate_excesses(
    state: Pointer, count: int, direction: Direction, parts: Doubles, excesses: Pointer
) -> None:
    """Store logit(lower probability) - logit(target) for each search; NaN if the sign is unsure."""
    tile = stack(TILE_SIZE, 0.0)
    for i in range(0, count, WIDTH):
        for j in range(4):
            place = j * TILE + i
            store(tile, place, fma(load(state, _X + i), direction[j], load(state, place)))
    tiles.tile_tails(tile, count)
    for i in range(0, count, WIDTH):
        mantissa, exponent = load(tile, tiles.MANTISSA + i), load(tile, tiles.EXPONENT + i)
        lesser = _log(mantissa / (1.0 - unscale(mantissa, exponent)), exponent)
        odds = load(state, _ODDS + i)
        excess = where(load(tile, tiles.FAILING + i) == 1.0, -lesser, lesser) - odds
        doubtful = abs(excess) < fma(abs(odds), _ODDS_RELATIVE_ERROR, _ODDS_ERROR)
        store(excesses, i, where(doubtful, 0.0, excess))
        for j in range(i, i + WIDTH if count_true(doubtful) else i):
            if j < count and excesses[j] == 0.0:
                sign = exact_sign(
                    tile[N + j],
                    tile[S + j],
                    tile[M + j],
                    tile[K + j],
                    unscale(tile[tiles.MANTISSA + j], tile[tiles.EXPONENT + j]),
                    tile[tiles.FAILING + j] == 1.0,
                    state[_ODDS + j],
                    parts[int(state[_INDEX + j])],
                )
                excesses[j] = -_ODDS_ERROR if sign < 0.0 else abs(sign) * 0.0


@helper
def _retire_finished(state: Pointer, count: int, results: Pointer, out: StridedIntsOut) -> int:
    """Write the answers of finished searches to `out`, drop them, and give how many are left."""
    ended, places = 0, stack(TILE, 0)
    for i in range(count):
        places[ended] = i
        ended += results[i] == results[i]
    while ended:
        ended, count = ended - 1, count - 1
        i = places[ended]
        out[int(state[_INDEX + i])] = int(results[i])
        for row in range(0, _STATE_SIZE, TILE):
            state[row + i] = state[row + count]
    return count


@kernel
def search(
    n: StridedInts,
    s: StridedInts,
    m: StridedInts,
    k: StridedInts,
    floats: int,
    steps: Doubles,
    odds: Doubles,
    parts: Doubles,
    out: StridedIntsOut,
) -> None:
    """For each case, write the least x ≥ 0 at which the lower probability meets a target p.

    The lower probability is evaluated at (n, s, m, k) + x · `steps`. `odds` holds logit p. `parts`
    decides exact ties: it holds 1e16 · min(p, 1 - p), or -1 if that is not a whole number. Bit j of
    `floats` is set if the j-th of the arrays n, s, m and k holds the bits of doubles.
    """
    direction = (steps[0], steps[1], steps[2], steps[3])
    state, nan_mask = stack(_STATE_SIZE, 0.0), stack(TILE, 0.0)
    excesses, results = stack(TILE, 0.0), stack(TILE, 0.0)
    for start in range(0, out.size, TILE):
        length = tile_length(out.size, start)
        outside = read_cases((n, s, m, k), floats, start, length, state, nan_mask)
        store(state, _ODDS + ((length - 1) & -WIDTH), broadcast(0.0))
        for i in range(length):
            state[_INDEX + i], state[_ODDS + i] = start + i, odds[start + i]
        _start_searches(state, length, direction, results)
        count, rounds = _retire_finished(state, length, results, out), 0
        while count:
            _evaluate_excesses(state, count, direction, parts, excesses)
            rounds += 1
            bisect = rounds >= _SECANT_ROUNDS and rounds % 2 == 0
            _narrow(state, excesses, count, bisect, results)
            count = _retire_finished(state, count, results, out)
        for i in range(length if outside else 0):
            if nan_mask[i] != 0.0:
                out[start + i] = OUTSIDE
