"""Tails for a tile of cases at once, grouped so that the lanes of a vector share a method.

A tile is a buffer of TILE_SIZE doubles, in rows of TILE. The caller fills rows N, S, M and K with
cases inside the domain, up to a whole number of vectors, and reads MANTISSA, TWOS and FAILING.
"""

from npi_kernels.arithmetic.lanes import WIDTH, count_true, where
from npi_kernels.arithmetic.memory import Pointer, advance, load, stack, store
from npi_kernels.compiling import helper
from npi_kernels.points.tails import SADDLE_INTEGRAL, SADDLE_SUM, choose_method, orient, tail

# Sixteen vectors: enough to group, and all rows together still fit a 32 KiB cache.
TILE = 256
N, S, M, K, MANTISSA, TWOS, FAILING, TILE_SIZE = range(0, 8 * TILE, TILE)

_A, _B, _C, _D, _METHOD, _TABLES_SIZE = range(0, 6 * TILE, TILE)


@helper
def tile_tails(tile: Pointer, count: int) -> None:
    tables = stack(_TABLES_SIZE, 0.0)
    saddles = integrals = padded = 0
    while padded < count:
        a, b, c, d, failing = orient(
            load(tile, N + padded),
            load(tile, S + padded),
            load(tile, M + padded),
            load(tile, K + padded),
        )
        method = choose_method(a, b, c, d)
        saddles += count_true(method == SADDLE_SUM)
        integrals += count_true(method == SADDLE_INTEGRAL)
        store(tables, _A + padded, a)
        store(tables, _B + padded, b)
        store(tables, _C + padded, c)
        store(tables, _D + padded, d)
        store(tables, _METHOD + padded, method)
        store(tile, FAILING + padded, where(failing, 1.0, 0.0))
        padded += WIDTH

    # A vector pays for every method among its lanes. A few strays cost less than a sort.
    lookups = padded - saddles - integrals
    regroup = lookups + 4 < padded and saddles + 4 < padded and integrals + 2 < padded
    places = stack(TILE, 0)
    results = advance(tile, MANTISSA)
    if regroup:
        grouped = stack(_TABLES_SIZE, 0.0)
        next_lookup, next_saddle, next_integral = 0, lookups, lookups + saddles
        for i in range(padded):
            is_saddle = tables[_METHOD + i] == SADDLE_SUM
            is_integral = tables[_METHOD + i] == SADDLE_INTEGRAL
            is_lookup = 1 - is_saddle - is_integral
            place = is_lookup * next_lookup + is_saddle * next_saddle + is_integral * next_integral
            next_lookup += is_lookup
            next_saddle += is_saddle
            next_integral += is_integral
            places[i] = place
            for row in range(0, _TABLES_SIZE, TILE):
                grouped[row + place] = tables[row + i]
        tables, results = grouped, tables

    for i in range(0, padded, WIDTH):
        mantissa, twos = tail(
            load(tables, _A + i),
            load(tables, _B + i),
            load(tables, _C + i),
            load(tables, _D + i),
            load(tables, _METHOD + i),
        )
        store(results, i, mantissa)
        store(results, TILE + i, twos)

    if regroup:
        for i in range(padded):
            tile[MANTISSA + i] = results[places[i]]
            tile[TWOS + i] = results[TILE + places[i]]
