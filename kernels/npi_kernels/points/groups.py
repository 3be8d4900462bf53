"""Hypergeometric tails of many 2×2 tables, grouped so that a vector's SIMD lanes share a method.

The caller fills a buffer of TABLES_SIZE doubles with `put_tables`, padded to whole SIMD registers,
and calls `evaluate_tables`. The buffer's rows at offsets TERM, TERM_EXPONENT and SERIES then hold
each tail as TERM · 2^TERM_EXPONENT (its first term) times SERIES.
"""

import numpy as np

from npi_kernels.arithmetic.lanes import REGISTER, WIDTH, Real, broadcast, count_true, where
from npi_kernels.arithmetic.memory import Pointer, load, load_register, stack, store
from npi_kernels.compiling import helper, inline, inline_early
from npi_kernels.points import series, tails
from npi_kernels.points.terms import dominant_cell_term, saddle_point_term, tabled_term

# Sixteen vectors: enough to group, while the rows that a pass uses still fit a 32 KiB cache.
TILE = 256
# A group may start anywhere, so its last vector may run past the tile.
_ROW = TILE + WIDTH
_A, _B, _C, _D, _METHOD, TERM, TERM_EXPONENT, SERIES, TABLES_SIZE = range(0, 9 * _ROW, _ROW)


@inline_early
def put_tables(tables: Pointer, i: int, a: Real, b: Real, c: Real, d: Real) -> int:
    """Store 2×2 tables at index i; give how many are too large for the precomputed factorials."""
    method = tails.choose_method(a, b, c, d)
    store(tables, _A + i, a)
    store(tables, _B + i, b)
    store(tables, _C + i, c)
    store(tables, _D + i, d)
    store(tables, _METHOD + i, method)
    return int(count_true(method > tails.TABLE_SUM))


@inline
def _register_of_tables(tables: Pointer, i: int) -> tuple[Real, Real, Real, Real]:
    a, b = load_register(tables, _A + i), load_register(tables, _B + i)
    return a, b, load_register(tables, _C + i), load_register(tables, _D + i)


@inline
def _vector_of_tables(tables: Pointer, i: int) -> tuple[Real, Real, Real, Real]:
    # WIDTH tables at once: more lanes than REGISTER, to hide latency.
    return load(tables, _A + i), load(tables, _B + i), load(tables, _C + i), load(tables, _D + i)


@inline_early
def _swap(tables: Pointer, first_row: int, end_row: int, i: int, j: int) -> None:
    for row in range(first_row, end_row, _ROW):
        tables[row + i], tables[row + j] = tables[row + j], tables[row + i]


@helper
def _move_to_end(
    tables: Pointer, method: float, end: int, lefts: Pointer, rights: Pointer, swaps: int
) -> tuple[int, int]:
    """Reorder the first `end` 2×2 tables so that those whose tail is found by `method` come last.

    Gives (the index of the first such table, swaps so far). The swapped indices are appended to
    `lefts` and `rights`, so that the order can be restored.
    """
    start = end
    for i in range(0, end, REGISTER):
        start -= count_true(load_register(tables, _METHOD + i) == method)
    found = wanted = swaps
    for i in range(start if start else end, end):  # a group that fills the range is in place
        rights[wanted] = i
        wanted += tables[_METHOD + i] != method
    i = 0
    while found < wanted:
        lefts[found] = i
        found += tables[_METHOD + i] == method
        i += 1
    for i in range(swaps, wanted):
        _swap(tables, _A, TERM, lefts[i], rights[i])
    return start, wanted


@helper
def _sum_series(tables: Pointer, tabled: int, end: int) -> None:
    """Sum the hypergeometric tail, divided by its first term, of the first `end` 2×2 tables."""
    # Rounds over unfinished SIMD vectors let a long sum hold up few others, and no branch depends
    # on its length. Tables before `tabled` are known to be small; those from `end` on are left out.
    terms, unfinished = stack(_ROW, 0.0), stack(TILE, 0)
    count = large = 0
    for i in range(tabled, end, REGISTER):
        a, b, c, d = _register_of_tables(tables, i)
        large += count_true((a + b) + (c + d) >= series.EXACT_PRODUCTS)
    for i in range(0, end, REGISTER):
        first = where(load_register(tables, _METHOD + i) < tails.SADDLE_INTEGRAL, 1.0, 0.0)
        store(terms, i, first)
        store(tables, SERIES + i, first)
        unfinished[count] = i
        count += 1
    done = 0.0
    while count:
        kept = 0
        for place in range(count):
            i = unfinished[place]
            a, b, c, d = _register_of_tables(tables, i)
            term, total = load_register(terms, i), load_register(tables, SERIES + i)
            term, total = series.add_terms(a, b, c, d, done, term, total, not large)
            store(terms, i, term)
            store(tables, SERIES + i, total)
            unfinished[kept] = i
            kept += count_true(term > 0.0) > 0
        count, done = kept, done + series.TERMS_PER_DIVISION


@inline_early
def evaluate_tables(tables: Pointer, count: int, large: int) -> None:
    """Store each 2×2 table's hypergeometric probability, and its tail divided by that."""
    # The bits match the scalar code's. `large` counts the tables too large for stored factorials.
    lefts, rights = stack(_ROW, 0), stack(_ROW, 0)
    dominant = saddles = integrals = count  # where each group starts
    swaps = int(np.int64(0))  # a literal 0 would get its own copy of `_move_to_end`
    for row in range(_A, TERM, _ROW):
        store(tables, row + count, broadcast(0.0))
    if large:
        integrals, swaps = _move_to_end(tables, tails.SADDLE_INTEGRAL, count, lefts, rights, swaps)
        saddles, swaps = _move_to_end(tables, tails.SADDLE_SUM, integrals, lefts, rights, swaps)
        dominant, swaps = _move_to_end(tables, tails.DOMINANT_SUM, saddles, lefts, rights, swaps)

    # Where a group's last vector runs into the next group, that one overwrites it.
    for i in range(0, dominant, REGISTER):
        a, b, c, d = _register_of_tables(tables, i)
        term, exponent = tabled_term(a, b, c, d)
        store(tables, TERM + i, term)
        store(tables, TERM_EXPONENT + i, exponent)
    _sum_series(tables, dominant, integrals)
    for i in range(dominant, saddles, WIDTH):
        a, b, c, d = _vector_of_tables(tables, i)
        terms, exponents = dominant_cell_term(a, b, c, d)
        store(tables, TERM + i, terms)
        store(tables, TERM_EXPONENT + i, exponents)
    for i in range(saddles, count, WIDTH):
        a, b, c, d = _vector_of_tables(tables, i)
        terms, exponents = saddle_point_term(a, b, c, d)
        store(tables, TERM + i, terms)
        store(tables, TERM_EXPONENT + i, exponents)
    for i in range(integrals, count, WIDTH):
        a, b, c, d = _vector_of_tables(tables, i)
        store(tables, SERIES + i, series.integrated_series(a, b, c, d))

    for i in range(swaps - 1, -1, -1):
        _swap(tables, TERM, TABLES_SIZE, lefts[i], rights[i])
