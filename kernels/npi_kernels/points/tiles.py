"""The smaller of the lower probability L and 1 - L, for up to TILE cases (n, s, m, k) at once.

A tile is a buffer of TILE_SIZE doubles, in rows of TILE. The caller fills rows N, S, M and K with
valid cases, up to a whole number of SIMD vectors. `tile_tails` writes three more rows: each result
is MANTISSA · 2^EXPONENT, and FAILING is 1 where that result is 1 - L, and 0 where it is L.
"""

from npi_kernels.arithmetic.lanes import REGISTER, WIDTH, where
from npi_kernels.arithmetic.memory import Pointer, load_register, stack, store
from npi_kernels.compiling import helper
from npi_kernels.points import groups
from npi_kernels.points.groups import TABLES_SIZE
from npi_kernels.points.groups import TILE as TILE
from npi_kernels.points.tails import orient

N, S, M, K, MANTISSA, EXPONENT, FAILING, TILE_SIZE = range(0, 8 * TILE, TILE)


@helper
def tile_tails(tile: Pointer, count: int) -> None:
    tables = stack(TABLES_SIZE, 0.0)
    padded, large = (count + WIDTH - 1) & -WIDTH, 0
    for i in range(0, padded, REGISTER):
        a, b, c, d, failing = orient(
            load_register(tile, N + i),
            load_register(tile, S + i),
            load_register(tile, M + i),
            load_register(tile, K + i),
        )
        large += groups.put_tables(tables, i, a, b, c, d)
        store(tile, MANTISSA + i, where(a > 0.0, 1.0, 0.0))
        store(tile, FAILING + i, where(failing, 1.0, 0.0))
    groups.evaluate_tables(tables, padded, large)
    for i in range(0, padded, REGISTER):
        tail = load_register(tables, groups.TERM + i) * load_register(tables, groups.SERIES + i)
        store(tile, MANTISSA + i, tail * load_register(tile, MANTISSA + i))
        store(tile, EXPONENT + i, load_register(tables, groups.TERM_EXPONENT + i))
