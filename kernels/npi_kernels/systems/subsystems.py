"""k-out-of-m subsystems in series, by convolving each "cell": one type's components in a subsystem.

The state is a joint distribution. It has an axis for each type that is partly placed (how many of
it work so far) and one for each subsystem that is partly filled (how many in it work, up to k).
Weight that can no longer reach k moves to the failure probability, so nothing is subtracted.
"""

import numpy as np

from npi_kernels.compiling import Doubles, DoublesOut, Ints, helper, kernel
from npi_kernels.distributions.urns import RowsOut, add_carrying, fill_weights
from npi_kernels.systems.layout import Rows, WholeRows, WholeRowsOut

# The columns of a case's results, and of `cells`. Axes number the types, then the subsystems.
WORKS, FAILS, WORK, STATES, ORDER, _WORKS_CARRY, _FAILS_CARRY = range(7)
RESULT_COLUMNS = 7
_TYPE_AXIS, _SUBSYSTEM_AXIS, _FIRST_ORDER = range(3)
_PLACED, _LEFT, _LENGTH = range(3)  # rows of `axes`
_WEIGHTS, _BELOW, _FROM = range(2, 5)  # rows of `space`, after the two that hold states
SPACE_ROWS = 5
_WEIGHT_WORK = 16.0  # one weight and its two tails, in multiply-adds


@helper
def _fill_tails(m: int, space: RowsOut) -> None:
    """From the probabilities that X = 0, ..., m work, fill the rows P(X < x) and P(X ≥ x)."""
    below = below_carry = above = above_carry = 0.0
    for x in range(m + 1):
        space[_BELOW, x] = below + below_carry
        below, below_carry = add_carrying(below, below_carry, space[_WEIGHTS, x])
        above, above_carry = add_carrying(above, above_carry, space[_WEIGHTS, m - x])
        space[_FROM, m - x] = above + above_carry


@helper
def _reweigh(weights: DoublesOut, m: int, table: Doubles) -> None:
    """Adapt P(0 to m components work) to lifetime data: multiply by `table`, and normalise."""
    total = carry = 0.0
    for x in range(m + 1):
        weights[x] *= table[x]
        total, carry = add_carrying(total, carry, weights[x])
    for x in range(m + 1 if total else 0):
        weights[x] /= total + carry


@helper
def _convolve(
    old: DoublesOut,
    new: DoublesOut,
    space: RowsOut,
    lengths: tuple[int, int, int, int, int, int, int],
    at: tuple[int, int, int],
    reach: tuple[int, int, int],
) -> float:
    """Add one type's components in one subsystem to the joint distribution of numbers working.

    One call handles only the entries of `old` in which `at[0]` of that type and `at[1]` in that
    subsystem work so far. It adds to `new`, and returns the total probability of those entries.
    """
    outer, totals, new_totals, middle, levels, new_levels, inner = lengths
    total, level, new_level = at  # new_level is where x = 0 would land
    least, enough, m = reach
    weights = space[_WEIGHTS]
    total_stride = middle * new_levels * inner if new_totals > 1 else 0
    mass = 0.0
    for p in range(outer):
        for q in range(middle):
            source = (((p * totals + total) * middle + q) * levels + level) * inner
            base = ((p * new_totals * middle + q) * new_levels + new_level) * inner
            base += total * total_stride
            for r in range(inner):
                value = old[np.uint64(source + r)]
                if value == 0.0:
                    continue
                mass += value
                for x in range(least, min(enough, m + 1)):
                    place = np.uint64(base + r + x * (total_stride + inner))
                    new[place] += value * weights[np.uint64(x)]
                full = base + r + enough * inner
                if total_stride:
                    for x in range(enough, m + 1):
                        new[np.uint64(full + x * total_stride)] += value * weights[np.uint64(x)]
                elif enough <= m:
                    new[np.uint64(full)] += value * space[_FROM, enough]
    return mass


@helper
def _solve_case(
    order: int,
    start: float,
    stop: float,
    cells: WholeRows,
    counts: Ints,
    k: Ints,
    urns: Doubles,
    table_starts: Ints,
    table: Doubles,
    axes: WholeRowsOut,
    space: RowsOut,
    result: DoublesOut,
) -> tuple[float, float]:
    """Add to `result` P(works) and P(fails) of k-out-of-m subsystems in series, by convolution.

    So that it can be interrupted, only operations `start` to `stop` are done. Returns the whole
    calculation's number of operations, and the greatest size of its joint distribution.
    """
    types = len(urns) // 3
    for axis in range(axes.shape[1]):
        axes[_PLACED, axis], axes[_LEFT, axis], axes[_LENGTH, axis] = 0, 0, 1
    remaining = 0
    for cell in range(len(cells)):
        axes[_LEFT, cells[cell, _TYPE_AXIS]] += counts[cell]
        axes[_LEFT, cells[cell, _SUBSYSTEM_AXIS]] += counts[cell]
        remaining += counts[cell]
    done, size, most, side = 0.0, 1.0, 1.0, 0
    for turn in range(len(cells)):
        cell = cells[turn, _FIRST_ORDER + order]
        type_, subsystem, m = cells[cell, _TYPE_AXIS], cells[cell, _SUBSYSTEM_AXIS], counts[cell]
        if m == 0:
            continue
        remaining -= m
        needed, placed = k[subsystem - types], axes[_PLACED, type_]
        totals, levels = axes[_LENGTH, type_], axes[_LENGTH, subsystem]
        floor = max(needed - axes[_LEFT, subsystem], 0)
        new_floor = max(needed - axes[_LEFT, subsystem] + m, 0)
        new_levels = min(axes[_PLACED, subsystem] + m, needed) - new_floor + 1
        new_totals = placed + m + 1 if axes[_LEFT, type_] > m else 1
        new_size = size / totals / levels * new_totals * new_levels
        outcomes = m + 1 if new_totals > 1 else min(m + 1, new_levels)
        work = size * (outcomes + 4) + new_size + _WEIGHT_WORK * totals * (m + 1) + axes.shape[1]
        most = max(most, new_size, m + 1.0)
        if most > 1e15:  # past every limit, and soon past exact arithmetic on sizes
            return np.inf, most

        units = float(totals) * levels
        first = int(min(max((start - done) / work, 0.0), 1.0) * units)
        last = int(min(max((stop - done) / work, 0.0), 1.0) * units)
        if first < last:
            outer = inner = int(np.int64(1))  # for a literal, Numba would compile `_convolve` twice
            for axis in range(type_):
                outer *= axes[_LENGTH, axis]
            for axis in range(subsystem + 1, axes.shape[1]):
                inner *= axes[_LENGTH, axis]
            middle = int(size) // (outer * totals * levels * inner)
            lengths = (outer, totals, new_totals, middle, levels, new_levels, inner)
            old, new = space[side], space[1 - side]
            if done == 0.0:
                old[0] = 1.0
            if first == 0:
                for state in range(int(new_size)):
                    new[state] = 0.0
            total, level = divmod(first, levels)
            for unit in range(first, last):
                if level == 0 or unit == first:
                    step = urns[2 * types + type_]
                    a = urns[type_] + step * total
                    b = urns[types + type_] + step * (placed - total)
                    fill_weights(a, b, step, m, space[_WEIGHTS])
                    if len(table_starts) and table_starts[cell] >= 0:
                        _reweigh(space[_WEIGHTS], m, table[table_starts[cell] + total :])
                    _fill_tails(m, space)
                have = floor + level
                least, enough = max(new_floor - have, 0), needed - have
                at = (total, level, have - new_floor)
                mass = _convolve(old, new, space, lengths, at, (least, enough, m))
                result[FAILS], result[_FAILS_CARRY] = add_carrying(
                    result[FAILS], result[_FAILS_CARRY], mass * space[_BELOW, least]
                )
                if remaining == 0:
                    result[WORKS], result[_WORKS_CARRY] = add_carrying(
                        result[WORKS], result[_WORKS_CARRY], mass * space[_FROM, least]
                    )
                level += 1
                if level == levels:
                    total, level = total + 1, 0

        done, size, side = done + work, new_size, 1 - side
        axes[_LENGTH, type_], axes[_LENGTH, subsystem] = new_totals, new_levels
        for axis in (type_, subsystem):
            axes[_PLACED, axis] += m
            axes[_LEFT, axis] -= m
    return done, most


@kernel
def series_cases(
    cells: WholeRows,
    counts: WholeRows,
    k: Ints,
    urn_rows: Rows,
    table_starts: Ints,
    tables: Rows,
    axes: WholeRowsOut,
    space: RowsOut,
    results: RowsOut,
    first_case: int,
    start: float,
    allowance: float,
) -> int:
    """Find P(works) and P(fails) of subsystems in series; return the first case not finished.

    `results` start at zero. A case too big for the scratch `space` gets only its cost there. One
    that needs over `allowance` operations is resumed by a call with `start` raised by that much.
    """
    # `urn_rows` has the types' weights for working, for failing, and their growth per outcome; one
    # row of it or of `counts` serves all. A type with lifetimes has all three 1, and its (type,
    # subsystem) pairs have `table_starts` (else -1) in `tables`, for the weights of its number
    # working up to and with that pair.
    spent = 0.0
    for case in range(first_case, len(results)):
        row, result = counts[min(case, len(counts) - 1)], results[case]
        urns, table = urn_rows[min(case, len(urn_rows) - 1)], tables[min(case, len(tables) - 1)]
        given = cells, row, k, urns, table_starts, table, axes, space, result
        for order in range(cells.shape[1] - _FIRST_ORDER):
            work, states = _solve_case(order, start, start, *given)
            if order == 0 or work < result[WORK]:
                result[WORK], result[STATES], result[ORDER] = work, states, order
        if result[STATES] > space.shape[1] or (spent and spent + result[WORK] > allowance):
            return case
        stop = start + allowance
        _solve_case(int(result[ORDER]), start, stop, *given)
        if result[WORK] > stop:
            return case
        works, fails = result[WORKS] + result[_WORKS_CARRY], result[FAILS] + result[_FAILS_CARRY]
        if works < fails:
            result[WORKS], result[FAILS] = works, 1.0 - works
        else:
            result[WORKS], result[FAILS] = 1.0 - fails, fails
        spent += result[WORK] + len(cells)
        if start:
            return case + 1
    return len(results)
