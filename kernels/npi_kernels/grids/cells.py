"""A grid of one NPI bound, each (n, s, m, k) computed on its own. Invalid ones get NaN at once."""

import numpy as np

from npi_kernels.arithmetic.lanes import WIDTH, broadcast
from npi_kernels.arithmetic.memory import Pointer, address, element_strides, stack, store
from npi_kernels.compiling import GridOut, StridedInts, helper, kernel
from npi_kernels.grids.quantity import GridQuantity
from npi_kernels.points.bounds import CASES_SIZE, NAN_MASK, put_pairs, write_bound
from npi_kernels.points.groups import TABLES_SIZE, evaluate_tables
from npi_kernels.points.tiles import TILE, K, M, N, S


@helper
def _write_tile(
    cases: Pointer, places: Pointer, count: int, quantity: GridQuantity, out: Pointer
) -> None:
    tables, values = stack(TABLES_SIZE, 0.0), stack(TILE, 0.0)
    for i in range(count, (count + WIDTH - 1) & -WIDTH):
        cases[N + i] = cases[S + i] = cases[M + i] = cases[K + i] = 0.0
    evaluate_tables(tables, count, put_pairs(cases, count, tables))
    write_bound(cases, tables, count, quantity.upper, quantity.failure, quantity.log, values)
    for i in range(count):
        out[places[i]] = values[i]


@kernel
def point_grid(
    ns: StridedInts,
    rows: StridedInts,
    ms: StridedInts,
    columns: StridedInts,
    by_failures: bool,
    by_spares: bool,
    quantity: GridQuantity,
    out: GridOut,
) -> None:
    cases, places, first = stack(CASES_SIZE, 0.0), stack(TILE, 0), address(out)
    for i in range(0, TILE, WIDTH):
        store(cases, NAN_MASK + i, broadcast(0.0))
    n_stride, row_stride, m_stride, column_stride = element_strides(out)
    count = int(np.int64(0))  # a literal would compile _write_tile twice
    for i, n in enumerate(ns):
        for row, tests_part in enumerate(rows):
            s = n - tests_part if by_failures else tests_part
            for j, m in enumerate(ms):
                place = i * n_stride + row * row_stride + j * m_stride
                for system_part in columns:
                    if tests_part > n or system_part > m:
                        first[place] = np.nan
                    else:
                        cases[N + count], cases[S + count], cases[M + count] = n, s, m
                        cases[K + count] = m - system_part if by_spares else system_part
                        places[count] = place
                        count += 1
                        if count == TILE:
                            _write_tile(cases, places, count, quantity, first)
                            count = 0
                    place += column_stride
    _write_tile(cases, places, count, quantity, first)
