"""A window of L(s, k) for one (n, m), by adding up path-count increments along s.

Each column is walked twice: upwards in s while L is the smaller tail, and downwards while 1 - L is.
So only positive numbers are added, and the large side is one minus the small. The walk goes in
blocks of BLOCK rows; each starts from an exact increment, and is added to a compensated total.
"""

import numpy as np

from npi_kernels.arithmetic.extended import two_sum, unscale
from npi_kernels.arithmetic.lanes import (
    WIDTH,
    count_true,
    exponent_of,
    fma,
    lane_numbers,
    maximum,
    minimum,
    power_of_two,
    rint,
    spread,
    where,
)
from npi_kernels.arithmetic.memory import (
    Pointer,
    advance,
    load,
    prefetch,
    stack,
    store,
    store_where,
)
from npi_kernels.compiling import helper
from npi_kernels.grids.increments import (
    BLOCK,
    COLUMN,
    DIAGONAL,
    INCREMENTS_SIZE,
    ROW,
    SPAN,
    prepare_increments,
)
from npi_kernels.points.cases import tile_length
from npi_kernels.points.tails import log_probability
from npi_kernels.points.tiles import (
    FAILING,
    MANTISSA,
    TILE,
    TILE_SIZE,
    TWOS,
    K,
    M,
    N,
    S,
    tile_tails,
)

# After the increments come, for each column: its total as a scaled double-double, and how many
# steps its walk lasts; then the ratios of successive increments, by diagonal and by row.
_TOTAL, _TOTAL_LOW, _TOTAL_TWOS, _STEPS, _DIAGONAL_RATIO, _ROW_RATIO, WORK_SIZE = range(
    INCREMENTS_SIZE, INCREMENTS_SIZE + 7 * SPAN, SPAN
)

# Plain values are carried times 2^1000, which keeps all that can matter among the normal doubles.
# Logarithms need every depth, so there each column rescales with each block.
_PLAIN_TWOS = -1000.0
_PLAIN_SCALE = 2.0**_PLAIN_TWOS
_VANISHING_TWOS = -1090.0  # a block of increments this small adds nothing to a double
_NO_TWOS = -1e18  # the twos of a total of 0: below those of any increment


@helper
def _anchor(
    n: float,
    s: float,
    m: float,
    first_k: float,
    columns: int,
    failing: bool,
    log: bool,
    work: Pointer,
) -> None:
    """Start each column's total at L(s, k), or at 1 - L if `failing`."""
    tile = stack(TILE_SIZE, 0.0)
    for start in range(0, columns, TILE):
        count = tile_length(columns, start)
        for i in range(0, count, WIDTH):
            store(tile, N + i, spread(n))
            store(tile, S + i, spread(s))
            store(tile, M + i, spread(m))
            k = lane_numbers() + (first_k + start + i)
            store(tile, K + i, where(load(work, _STEPS + start + i) > 0.0, k, 0.0))
        empty = s == 0.0 or s > n
        if not empty:
            tile_tails(tile, count)
        for i in range(0, count, WIDTH):
            total, twos = spread(0.0), spread(_NO_TWOS)
            if not empty:
                total, twos = load(tile, MANTISSA + i), load(tile, TWOS + i)
                other_side = (load(tile, FAILING + i) == 1.0) ^ failing
                total = where(other_side, 1.0 - unscale(total, twos), total)
                twos = where(other_side, 0.0, twos)
                if not log:
                    total = unscale(total, twos + 100.0) * 2.0 ** (-_PLAIN_TWOS - 100.0)
            store(work, _TOTAL + start + i, total)
            store(work, _TOTAL_LOW + start + i, spread(0.0))
            store(work, _TOTAL_TWOS + start + i, twos)


@helper
def _walk_block(
    columns: int,
    done: int,
    count: int,
    row: int,
    step: int,
    complement: bool,
    log: bool,
    out: Pointer,
    stride: int,
    stored: bool,
    work: Pointer,
) -> None:
    """Take `count` more steps in each live column, from the increment at `row` on."""
    row_mantissa, row_twos = 1.0 / work[ROW + row], -work[ROW + SPAN + row]
    scale, offset = (-_PLAIN_SCALE, 1.0) if complement else (_PLAIN_SCALE, 0.0)
    for j in range(0, columns, WIDTH):
        left = load(work, _STEPS + j) - done
        if not count_true(left > 0.0):
            continue
        total, total_low = load(work, _TOTAL + j), load(work, _TOTAL_LOW + j)
        increment = load(work, DIAGONAL + row + j) * load(work, COLUMN + j) * row_mantissa
        depth = load(work, DIAGONAL + SPAN + row + j) + load(work, COLUMN + SPAN + j) + row_twos
        twos = spread(_PLAIN_TWOS)
        if log:
            before = load(work, _TOTAL_TWOS + j)
            twos = maximum(before + exponent_of(total), depth)
            shrink = power_of_two(maximum(before - twos, -1023.0))
            total, total_low = total * shrink, total_low * shrink
            store(work, _TOTAL_TWOS + j, twos)
        live = (depth - twos > -1000.0) & (left > 0.0)
        if not log:
            # Underflow is slow, so drop what cannot show. No later ratio exceeds the first.
            ratio = load(work, _DIAGONAL_RATIO + row + j) * work[_ROW_RATIO + row]
            growth = maximum(exponent_of(ratio) + 1.0, 0.0)
            live = live & (fma(growth, BLOCK, depth) > _VANISHING_TWOS)
        increment = where(live, increment * power_of_two(depth - twos), 0.0)

        part = spread(0.0)
        whole = stored and count_true(left >= count) == WIDTH
        for i in range(count):
            small = total + part
            value = log_probability(small, twos, complement) if log else fma(small, scale, offset)
            # BLOCK rows at once are more streams than the processor follows by itself.
            prefetch(out, i * stride + j + 2 * WIDTH)
            if whole:
                store(out, i * stride + j, value)
            elif stored:
                store_where(out, i * stride + j, value, left > i)
            part += increment
            place = row + i * step
            increment *= load(work, _DIAGONAL_RATIO + place + j) * work[_ROW_RATIO + place]
        total, carry = two_sum(total, part + total_low)
        store(work, _TOTAL + j, total)
        store(work, _TOTAL_LOW + j, carry)


@helper
def _fill_ratios(
    n: float,
    m: float,
    first_u: float,
    rows: int,
    first_k: float,
    columns: int,
    down: bool,
    work: Pointer,
) -> None:
    """I(u + 1, k) / I(u, k) = (n - u)/(u + 1) · (u + k)/(N - u - k), or the step back."""
    for i in range(0, rows + columns + WIDTH, WIDTH):
        t = lane_numbers() + (first_u + first_k + i - down)
        top, bottom = (n + m - t, t) if down else (t, n + m - t)
        store(work, _DIAGONAL_RATIO + i, top / maximum(bottom, 1.0))
    for i in range(0, rows + 1, WIDTH):
        u = lane_numbers() + (first_u + i - down)
        top, bottom = (u + 1.0, n - u) if down else (n - u, u + 1.0)
        store(work, _ROW_RATIO + i, top / maximum(bottom, 1.0))


@helper
def fill_slab(
    n: float,
    m: float,
    first_s: float,
    rows: int,
    first_k: float,
    columns: int,
    failure: bool,
    log: bool,
    out: Pointer,
    stride: int,
    work: Pointer,
) -> None:
    """Write L, or 1 - L if `failure`, for 0 ≤ s ≤ n + 1 and 1 ≤ k ≤ m; `stride` is between rows."""
    last_s = first_s + (rows - 1)
    # Within a block of an end of the slab, where the tail is 0, walking there beats anchoring.
    bottom = 0.0 if first_s <= BLOCK else first_s
    top = n + 1.0 if n + 1.0 - last_s <= BLOCK else last_s
    first_u = maximum(bottom - 1.0, 0.0)
    increments = int(minimum(top, n) - first_u) + 1
    prepare_increments(n, m, first_u, increments, first_k, columns, work)

    for side in range(2):
        down = side == 1
        start, step = (top, -1) if down else (bottom, 1)
        lead = int(top - last_s if down else first_s - bottom)
        for j in range(0, columns, WIDTH):
            # L is the smaller tail while s - ½ < (k - ½) n / m: so many of the window's rows.
            turn = (lane_numbers() + (first_k + j - 0.5)) * (n / m)
            rising = minimum(maximum(minimum(rint(turn), n) + (1.0 - first_s), 0.0), rows)
            steps = rows - rising if down else rising
            wanted = (lane_numbers() < columns - j) & (steps > 0.0)
            store(work, _STEPS + j, where(wanted, steps + lead, 0.0))
        longest = work[_STEPS] if down else work[_STEPS + columns - 1]
        if longest == 0.0:
            continue
        _anchor(n, start, m, first_k, columns, down, log, work)
        _fill_ratios(n, m, first_u, increments, first_k, columns, down, work)
        done = int(np.int64(0))  # a literal would compile _walk_block twice
        while done < longest:
            stored = done >= lead
            count = int(minimum(longest - done, BLOCK)) if stored else lead
            s = start + done * step
            target = advance(out, int(s - first_s) * stride)
            row = int(s - down - first_u)
            _walk_block(
                columns,
                done,
                count,
                row,
                step,
                failure ^ down,
                log,
                target,
                step * stride,
                stored,
                work,
            )
            done += count
