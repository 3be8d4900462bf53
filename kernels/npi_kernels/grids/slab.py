"""The lower probability L over rows s by columns k, for one (n, m), by summing increments along s.

Each column is summed twice: upwards in s while L is the smaller tail, and downwards while 1 - L is.
So only positive numbers are added, and the large side is one minus the small. The sum goes in
blocks of BLOCK rows; each starts from an exact increment, and is added to a compensated total.
"""

from typing import NamedTuple

import numpy as np

from npi_kernels.arithmetic.extended import two_sum, unscale
from npi_kernels.arithmetic.lanes import (
    WIDTH,
    Real,
    broadcast,
    count_true,
    exponent_of,
    fma,
    lane_numbers,
    maximum,
    minimum,
    opaque,
    power_of_two,
    rint,
    where,
)
from npi_kernels.arithmetic.memory import Pointer, advance, load, stack, store
from npi_kernels.compiling import helper, inline
from npi_kernels.grids.increments import prepare_increments
from npi_kernels.grids.rows import (
    FIXED_EXPONENT,
    OutputRows,
    finish_tails,
    plain_value,
    put_block,
    put_row,
)
from npi_kernels.grids.workspace import BLOCK, Ratios, Window, Workspace
from npi_kernels.points import tiles
from npi_kernels.points.cases import tile_length
from npi_kernels.points.tiles import TILE, TILE_SIZE

_HEADROOM_BITS = 100.0  # a tail is lifted before it is rounded, or a subnormal would lose bits
_VANISHING_EXPONENT = -1090.0  # a block of increments this small adds nothing to a double
_LOST_EXPONENT = -1000.0  # nor one so far below its column's scale: 2^(50 BLOCK) cannot raise it
_ZERO_EXPONENT = -1e18  # the exponent of a total of 0: below that of any increment


class _Walk(NamedTuple):
    start: float  # the s of its first step
    down: bool  # downwards it adds up 1 - L, and upwards L
    complement: bool  # whether one minus that is wanted
    log: bool
    log_of_tail: bool  # whether the log of the tail itself is wanted, which needs every exponent


class _Block(NamedTuple):
    done: int  # steps of the walk before it
    steps: int
    row: int  # of its first increment
    stored: bool  # false on the lead from an end of the slab to the window


@inline
def _first_column(slot: int, columns: int) -> int:
    """The column at which a SIMD vector starts: column `slot`, or earlier to fit in the row."""
    return columns - WIDTH if WIDTH < columns < slot + WIDTH else slot


@helper
def _count_steps(window: Window, down: bool, lead: int, steps: Pointer) -> float:
    """For each k of a grid, store how many values of s to sum over; give the greatest such count.

    The sum runs up in s (or `down`) until the lower probability crosses about ½. It starts `lead`
    values of s outside `window`, the part of the grid being filled.
    """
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
def _anchor_columns(window: Window, walk: _Walk, work: Workspace) -> None:
    """Start each k's running sum along s at the lower probability, or 1 minus it if s descends."""
    n, m, _, _, first_k, columns = window
    tile = stack(TILE_SIZE, 0.0)
    empty = walk.start == 0.0 or walk.start > n
    for first in range(0, columns, TILE):
        count = tile_length(columns, first)
        for i in range(0, count, WIDTH):
            store(tile, tiles.N + i, broadcast(n))
            store(tile, tiles.S + i, broadcast(walk.start))
            store(tile, tiles.M + i, broadcast(m))
            k = lane_numbers() + (first_k + _first_column(first + i, columns))
            store(tile, tiles.K + i, where(load(work.steps, first + i) > 0.0, k, 0.0))
        if not empty:
            tiles.tile_tails(tile, count if columns < WIDTH else (count + WIDTH - 1) & -WIDTH)
        for i in range(0, count, WIDTH):
            total, exponent = broadcast(0.0), broadcast(_ZERO_EXPONENT)
            if not empty:
                total, exponent = load(tile, tiles.MANTISSA + i), load(tile, tiles.EXPONENT + i)
                other_side = (load(tile, tiles.FAILING + i) == 1.0) ^ walk.down
                total = where(other_side, 1.0 - unscale(total, exponent), total)
                exponent = where(other_side, 0.0, exponent)
                if not walk.log_of_tail:
                    lifted = unscale(total, exponent + _HEADROOM_BITS)
                    total = lifted * 2.0 ** (-FIXED_EXPONENT - _HEADROOM_BITS)
            store(work.totals.high, first + i, total)
            store(work.totals.low, first + i, broadcast(0.0))
            store(work.totals.exponents, first + i, exponent)


@helper
def _fill_ratios(window: Window, down: bool, ratios: Ratios) -> None:
    """Fill the two factors of the ratio between successive rises of the lower probability along s.

    Upwards from s = u, that ratio is (n - u)/(u + 1) · (u + k)/(n + m - u - k).
    """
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
def _walk_block(columns: int, walk: _Walk, block: _Block, out: OutputRows, work: Workspace) -> None:
    """Fill the next rows (values of s) of an s by k grid of NPI bounds, by adding increments."""
    (diagonal, row, column), ratios, totals, steps = work
    _, down, complement, log, log_of_tail = walk
    done, count, at, stored = block
    step = -1 if down else 1
    tails = stack(BLOCK, broadcast(0.0))
    row_mantissa, row_exponent = 1.0 / row.mantissas[at], -row.exponents[at]
    for slot in range(0, columns, WIDTH):
        j, left = _first_column(slot, columns), load(steps, slot) - done
        if not count_true(left > 0.0):
            continue

        # The exact increment is `increment` · 2^own_exponent. It and the total go to 2^exponent.
        total, total_low = load(totals.high, slot), load(totals.low, slot)
        increment = load(diagonal.mantissas, at + j) * load(column.mantissas, j) * row_mantissa
        own_exponent = load(diagonal.exponents, at + j) + load(column.exponents, j) + row_exponent
        exponent = broadcast(FIXED_EXPONENT)
        if log_of_tail:
            before = load(totals.exponents, slot)
            exponent = maximum(before + exponent_of(total), own_exponent)
            shrink = power_of_two(maximum(before - exponent, -1023.0))
            total, total_low = total * shrink, total_low * shrink
            store(totals.exponents, slot, exponent)
        live = (own_exponent - exponent > _LOST_EXPONENT) & (left > 0.0)
        if not log_of_tail:
            # Underflow is slow, so drop what cannot show. No later ratio exceeds the first.
            growth = maximum(exponent_of(_ratio(ratios, at, j)) + 1.0, 0.0)
            live = live & (fma(growth, BLOCK, own_exponent) > _VANISHING_EXPONENT)
        increment = where(live, increment * power_of_two(own_exponent - exponent), 0.0)

        # The block's increments are summed apart, so that the total is rounded once for them all.
        part = broadcast(0.0)
        # The walk up may write past its end, since the walk down follows.
        all_lanes = columns >= WIDTH and (not down or count_true(left >= count) == WIDTH)
        target = OutputRows(advance(out.first, j), out.stride)
        if stored and all_lanes and not log:  # the common case, in a loop that stays in registers
            i = 0
            while i < count:
                put_row(target, i, plain_value(total + part, complement))
                part += increment
                increment *= _ratio(ratios, at + i * step, j)
                i = opaque(i + 1)
        else:
            for i in range(count):
                tails[i] = total + part
                part += increment
                increment *= _ratio(ratios, at + i * step, j)
            if stored:
                finish_tails(tails, count, exponent, complement, log)
                put_block(target, tails, count, left, all_lanes, columns)
        total, carry = two_sum(total, part + total_low)
        store(totals.high, slot, total)
        store(totals.low, slot, carry)


@helper
def fill_slab(window: Window, failure: bool, log: bool, out: OutputRows, work: Workspace) -> None:
    """Write the lower probability (1 minus it if `failure`) at each s and k of `window`."""
    # The window must lie within s = 0..n + 1 and k = 1..m.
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
        _anchor_columns(window, walk, work)
        _fill_ratios(walked, down, work.ratios)
        done = int(np.int64(0))  # a literal would compile _walk_block twice
        while done < longest:
            stored = done >= lead
            count = int(minimum(longest - done, BLOCK)) if stored else lead
            s = start + done * step
            block = _Block(done, count, int(s - down - first_u), stored)
            first = advance(out.first, int(s - first_s) * out.stride)
            _walk_block(columns, walk, block, OutputRows(first, step * out.stride), work)
            done += count
