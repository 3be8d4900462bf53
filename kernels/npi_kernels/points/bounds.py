"""Lower and upper probabilities of working or failing, case by case; NaN for an invalid case.

With L(n, s, m, k) the lower probability, `upper` takes L at s + 1 and `failure` takes 1 - L.
"""

import numpy as np

from npi_kernels.arithmetic.lanes import REGISTER
from npi_kernels.arithmetic.memory import Pointer, address, advance, load_register, stack, store
from npi_kernels.compiling import DoublesOut, StridedInts, helper, inline, inline_early, kernel
from npi_kernels.points import groups
from npi_kernels.points.cases import are_whole, in_range, read_cases, tile_length
from npi_kernels.points.groups import TABLES_SIZE
from npi_kernels.points.pairs import orient_pair, tail_of_bound
from npi_kernels.points.tails import probability, term_and_series
from npi_kernels.points.tiles import TILE, K, M, N, S

# After a tile's rows N, S, M and K: three results of `orient_pair`, NaN or 0 to add to each value,
# and space for the values.
_FAILING, _WEIGHT, _GAP, NAN_MASK, _VALUES, CASES_SIZE = range(K + TILE, K + 7 * TILE, TILE)


@helper
def bound(n: float, s: float, m: float, k: float, upper: bool, failure: bool, log: bool) -> float:
    if not (are_whole(n, s, m, k) and in_range(n, s, m, k)):
        return np.nan
    a, b, c, d, failing, weight, gap = orient_pair(n, s, m, k)
    term, exponent, series = term_and_series(a, b, c, d)
    mantissa, complement = tail_of_bound(term, series, failing, weight, gap, upper, failure)
    return float(probability(mantissa, exponent, complement, log))


@inline
def any_bound(
    n: float, s: float, m: float, k: float, upper: bool, failure: bool, log: bool
) -> float:
    """An NPI bound from counts of any numeric type, cast to doubles so that it compiles once."""
    counts = np.float64(n), np.float64(s), np.float64(m), np.float64(k)
    return bound(counts[0], counts[1], counts[2], counts[3], bool(upper), bool(failure), bool(log))


@kernel
def point(n: float, s: float, m: float, k: float, upper: bool, failure: bool, log: bool) -> float:
    return bound(n, s, m, k, upper, failure, log)


@kernel
def point_pair(n: float, s: float, m: float, k: float) -> tuple[float, float]:
    """The (lower, upper) probabilities at once, as a call from Python costs more than either."""
    lower = any_bound(n, s, m, k, False, False, False)
    return lower, any_bound(n, s, m, k, True, False, False)


@inline_early
def put_pairs(cases: Pointer, count: int, tables: Pointer) -> int:
    """Store each case's 2×2 table; give how many are too large for the precomputed factorials."""
    large = 0
    for i in range(0, count, REGISTER):
        a, b, c, d, failing, weight, gap = orient_pair(
            load_register(cases, N + i),
            load_register(cases, S + i),
            load_register(cases, M + i),
            load_register(cases, K + i),
        )
        store(cases, _FAILING + i, failing)
        store(cases, _WEIGHT + i, weight)
        store(cases, _GAP + i, gap)
        large += groups.put_tables(tables, i, a, b, c, d)
    return large


@helper
def write_bound(
    cases: Pointer, tables: Pointer, count: int, upper: bool, failure: bool, log: bool, out: Pointer
) -> None:
    """Write one NPI bound of each case to `out`, from the hypergeometric tails in `tables`."""
    partial = count % REGISTER > 0  # masked stores would do, but are slow on AMD
    values = advance(cases, _VALUES) if partial else out
    for i in range(0, count, REGISTER):
        mantissa, complement = tail_of_bound(
            load_register(tables, groups.TERM + i),
            load_register(tables, groups.SERIES + i),
            load_register(cases, _FAILING + i),
            load_register(cases, _WEIGHT + i),
            load_register(cases, _GAP + i),
            upper,
            failure,
        )
        exponent = load_register(tables, groups.TERM_EXPONENT + i)
        value = probability(mantissa, exponent, complement, log)
        store(values, i, value + load_register(cases, NAN_MASK + i))
    for i in range(count if partial else 0):
        out[i] = values[i]


@kernel
def points(
    n: StridedInts,
    s: StridedInts,
    m: StridedInts,
    k: StridedInts,
    floats: int,
    upper: bool,
    failure: bool,
    log: bool,
    out: DoublesOut,
) -> int:
    """Write one NPI bound of each (n, s, m, k) to `out`; count the invalid cases, which get NaN."""
    cases, tables = stack(CASES_SIZE, 0.0), stack(TABLES_SIZE, 0.0)
    outside = 0
    for start in range(0, out.size, TILE):
        count = tile_length(out.size, start)
        outside += read_cases((n, s, m, k), floats, start, count, cases, advance(cases, NAN_MASK))
        groups.evaluate_tables(tables, count, put_pairs(cases, count, tables))
        write_bound(cases, tables, count, upper, failure, log, advance(address(out), start))
    return outside


@kernel
def point_pairs(
    n: StridedInts,
    s: StridedInts,
    m: StridedInts,
    k: StridedInts,
    floats: int,
    lower: DoublesOut,
    upper: DoublesOut,
) -> int:
    """Write the lower and upper probability of each (n, s, m, k); count the invalid cases (NaN)."""
    cases, tables = stack(CASES_SIZE, 0.0), stack(TABLES_SIZE, 0.0)
    outside = 0
    for start in range(0, lower.size, TILE):
        count = tile_length(lower.size, start)
        outside += read_cases((n, s, m, k), floats, start, count, cases, advance(cases, NAN_MASK))
        groups.evaluate_tables(tables, count, put_pairs(cases, count, tables))
        for is_upper, out in ((False, address(lower)), (True, address(upper))):
            write_bound(cases, tables, count, is_upper, False, False, advance(out, start))
    return outside
