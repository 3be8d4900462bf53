"""A window of L(s, k) for one (n, m), by adding up path-count increments along s.

Each column is walked twice: upwards in s while L is the smaller tail, and downwards while 1 - L is.
So only positive numbers are added, and the large side is one minus the small. The walk goes in
blocks of BLOCK rows; each starts from an exact increment, and is added to a compensated total.
"""

from typing import NamedTuple

import numpy as np

from npi_kernels.arithmetic.extended import two_sum, unscale
from npi_kernels.arithmetic.lanes import (
    WIDTH,
    Real,
    count_true,
    exponent_of,
    fma,
    lane_numbers,
    maximum,
    minimum,
    opaque,
    power_of_two,
    rint,
    spread,
    where,
)
from npi_kernels.arithmetic.memory import (
    Pointer,
    advance,
    load,
    stack,
    store,
)
from npi_kernels.compiling import helper, inline
from npi_kernels.grids.increments import prepare_increments
from npi_kernels.grids.rows import PLAIN_TWOS, Rows, finish_tails, plain_value, put_block, put_whole
from npi_kernels.grids.workspace import BLOCK, Ratios, Window, Workspace
from npi_kernels.points.cases import tile_length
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

_HEADROOM_TWOS = 100.0  # a tail is lifted before it is rounded, or a subnormal would lose bits
_VANISHING_TWOS = -1090.0  # a block of increments this small adds nothing to a double
_LOST_TWOS = -1000.0  # nor does one so far below its column's scale: 2^(50 BLOCK) cannot raise it
_NO_TWOS = -1e18  # the twos of a total of 0: below those of any increment


class _Walk(NamedTuple):
    start: float  # the s of its first step
    down: bool  # downwards it adds up 1 - L, and upwards L
    complement: bool  # whether one minus that is wanted
    log: bool
    deep: bool  # whether the logarithm of the tail itself is wanted


class _Block(NamedTuple):
    done: int  # steps of the walk before it
    steps: int
    row: int  # of its first increment
    stored: bool  # false on the lead from an end of the slab to the window


@inline
def _first_column(slot: int, columns: int) -> int:
    """Of the vector whose totals are at `slot`. The last one overlaps, so that it too is whole."""
    return columns - WIDTH if WIDTH < columns < slot + WIDTH else slot


@helper
def _count_steps(window: Window, down: bool, lead: int, steps: Pointer) -> float:
    """How far each column walks before its tail is the larger one; gives the furthest."""
    n, m, first_s, rows, first_k, columns = window
    for slot in range(0, columns, WIDTH):
        j = _first_column(slot, columns)
        # L is the smaller tail while s - ½ < (k - ½) n / m: so many of the window's rows.
        turn = (lane_numbers() + (first_k + j - 0.5)) * (n / m)
        rising = minimum(maximum(minimum(rint(turn), n) + (1.0 - first_s), 0.0), rows)
        inside = rows - rising if down else rising
        wanted = (lane_numbers() < columns - j) & (inside > 0.0)
        store(steps, slot, where(wanted, inside + lead, 0.0))
    last = columns - 1 if columns < WIDTH else (columns - 1) | (WIDTH - 1)
    return float(steps[0] if down else steps[last])


@helper
def _anchor(window: Window, walk: _Walk, work: Workspace) -> None:
    """Start each column's total at the walk's tail in its first row."""
    n, m, _, _, first_k, columns = window
    tile = stack(TILE_SIZE, 0.0)
    empty = walk.start == 0.0 or walk.start > n
    for first in range(0, columns, TILE):
        count = tile_length(columns, first)
        for i in range(0, count, WIDTH):
            store(tile, N + i, spread(n))
            store(tile, S + i, spread(walk.start))
            store(tile, M + i, spread(m))
            k = lane_numbers() + (first_k + _first_column(first + i, columns))
            store(tile, K + i, where(load(work.steps, first + i) > 0.0, k, 0.0))
        if not empty:
            tile_tails(tile, count if columns < WIDTH else (count + WIDTH - 1) & -WIDTH)
        for i in range(0, count, WIDTH):
            total, twos = spread(0.0), spread(_NO_TWOS)
            if not empty:
                total, twos = load(tile, MANTISSA + i), load(tile, TWOS + i)
                other_side = (load(tile, FAILING + i) == 1.0) ^ walk.down
                total = where(other_side, 1.0 - unscale(total, twos), total)
                twos = where(other_side, 0.0, twos)
                if not walk.deep:
                    lifted = unscale(total, twos + _HEADROOM_TWOS)
                    total = lifted * 2.0 ** (-PLAIN_TWOS - _HEADROOM_TWOS)
            store(work.totals.high, first + i, total)
            store(work.totals.low, first + i, spread(0.0))
            store(work.totals.twos, first + i, twos)


@helper
def _fill_ratios(window: Window, down: bool, ratios: Ratios) -> None:
    """I(u + 1, k) / I(u, k) = (n - u)/(u + 1) · (u + k)/(N - u - k), or the step back."""
    n, m, first_u, rows, first_k, columns = window
    for i in range(0, rows + columns + WIDTH, WIDTH):
        t = lane_numbers() + (first_u + first_k + i - down)
        top, bottom = (n + m - t, t) if down else (t, n + m - t)
        store(ratios.diagonal, i, top / maximum(bottom, 1.0))
    for i in range(0, rows + 1, WIDTH):
        u = lane_numbers() + (first_u + i - down)
        top, bottom = (u + 1.0, n - u) if down else (n - u, u + 1.0)
        store(ratios.row, i, top / maximum(bottom, 1.0))


@inline
def _ratio(ratios: Ratios, row: int, column: int) -> Real:
    return load(ratios.diagonal, row + column) * ratios.row[row]


@helper
def _walk_block(columns: int, walk: _Walk, block: _Block, out: Rows, work: Workspace) -> None:
    """Take a block's steps in each column that has any left, WIDTH columns at a time."""
    (diagonal, row, column), ratios, totals, steps = work
    _, down, complement, log, deep = walk
    done, count, at, stored = block
    step = -1 if down else 1
    tails = stack(BLOCK, spread(0.0))
    row_mantissa, row_twos = 1.0 / row.mantissas[at], -row.twos[at]
    for slot in range(0, columns, WIDTH):
        j, left = _first_column(slot, columns), load(steps, slot) - done
        if not count_true(left > 0.0):
            continue

        # The exact increment is `increment` · 2^depth. It and the total go to one scale, 2^twos.
        total, total_low = load(totals.high, slot), load(totals.low, slot)
        increment = load(diagonal.mantissas, at + j) * load(column.mantissas, j) * row_mantissa
        depth = load(diagonal.twos, at + j) + load(column.twos, j) + row_twos
        twos = spread(PLAIN_TWOS)
        if deep:
            before = load(totals.twos, slot)
            twos = maximum(before + exponent_of(total), depth)
            shrink = power_of_two(maximum(before - twos, -1023.0))
            total, total_low = total * shrink, total_low * shrink
            store(totals.twos, slot, twos)
        live = (depth - twos > _LOST_TWOS) & (left > 0.0)
        if not deep:
            # Underflow is slow, so drop what cannot show. No later ratio exceeds the first.
            growth = maximum(exponent_of(_ratio(ratios, at, j)) + 1.0, 0.0)
            live = live & (fma(growth, BLOCK, depth) > _VANISHING_TWOS)
        increment = where(live, increment * power_of_two(depth - twos), 0.0)

        # The block's increments are summed apart, so that the total is rounded once for them all.
        part = spread(0.0)
        # The walk up may write past its end, since the walk down follows.
        whole = columns >= WIDTH and (not down or count_true(left >= count) == WIDTH)
        target = Rows(advance(out.first, j), out.stride)
        if stored and whole and not log:  # the common case, in a loop that stays in registers
            i = 0
            while i < count:
                put_whole(target, i, plain_value(total + part, complement))
                part += increment
                increment *= _ratio(ratios, at + i * step, j)
                i = opaque(i + 1)
        else:
            for i in range(count):
                tails[i] = total + part
                part += increment
                increment *= _ratio(ratios, at + i * step, j)
            if stored:
                finish_tails(tails, count, twos, complement, log)
                put_block(target, tails, count, left, whole, columns)
        total, carry = two_sum(total, part + total_low)
        store(totals.high, slot, total)
        store(totals.low, slot, carry)


@helper
def fill_slab(window: Window, failure: bool, log: bool, out: Rows, work: Workspace) -> None:
    """Write L, or 1 - L if `failure`. Needs 0 ≤ s ≤ n + 1 and 1 ≤ k ≤ m."""
    n, m, first_s, rows, first_k, columns = window
    last_s = first_s + (rows - 1)
    # Within a block of an end of the slab, where the tail is 0, walking there beats anchoring.
    bottom = 0.0 if first_s <= BLOCK else first_s
    top = n + 1.0 if n + 1.0 - last_s <= BLOCK else last_s
    first_u = maximum(bottom - 1.0, 0.0)
    walked = Window(n, m, first_u, int(minimum(top, n) - first_u) + 1, first_k, columns)
    prepare_increments(walked, work.increments)

    for side in range(2):
        down = side == 1
        start, step = (top, -1) if down else (bottom, 1)
        lead = int(top - last_s if down else first_s - bottom)
        longest = _count_steps(window, down, lead, work.steps)
        if longest == 0.0:
            continue
        walk = _Walk(start, down, failure ^ down, log, log and failure == down)
        _anchor(window, walk, work)
        _fill_ratios(walked, down, work.ratios)
        done = int(np.int64(0))  # a literal would compile _walk_block twice
        while done < longest:
            stored = done >= lead
            count = int(minimum(longest - done, BLOCK)) if stored else lead
            s = start + done * step
            block = _Block(done, count, int(s - down - first_u), stored)
            target = Rows(advance(out.first, int(s - first_s) * out.stride), step * out.stride)
            _walk_block(columns, walk, block, target, work)
            done += count
