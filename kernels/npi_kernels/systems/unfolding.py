"""Copying a BDD's nodes for each history of outcomes among earlier components of the same types.

A draw is a type with the numbers that have worked and failed. A history is a list of draws, one for
each type that has more components further down, sorted by the level of the type's last component.
Hash tables give equal draws, and equal lists, the same number.

Nodes are taken top down. Each has a chain of the unfolded links that lead to it, and gets a
copy for each history among them. Until then a link holds its history in place of its target.
"""

import numpy as np

from npi_kernels.compiling import Ints, IntsOut, helper, kernel
from npi_kernels.systems import layout
from npi_kernels.systems.layout import ELSE, LEVEL, TEST, THEN, LinksOut, WholeRowsOut

# The two tables; and in `counts` also the copies made, the node in hand, and its first copy.
LISTS, DRAWS, COPIES, AT, FIRST_COPY = range(5)
FINISHED, PAUSED, TABLES_FULL, COPIES_FULL = range(4)
COUNT_BITS = 21  # of each of a draw's three numbers
COLUMN_BITS = 3  # a link's number is its row, and below that its column
# Of a list: its last copy, and its last within a cofactor, where nothing more is fixed. Then one
# more than the last level that drew after it, that draw, and the list after each outcome, or 0.
_COPY, _COFACTOR_COPY, _DREW_AT, _DRAW, _IF_WORKS, _IF_FAILS = range(6)
_END, NOTES = 6, 8  # the last level of its first type; and a row of half a cache line
_LOW = 2**32 - 1
_GOLDEN = -7046029254386353131  # 2^64 / φ, as a signed integer


@helper
def _number(table: int, key: int, keys: WholeRowsOut, slots: LinksOut, counts: IntsOut) -> int:
    """A key's number from 1 (the next, if new) in a hash table of 2^j slots that is not full."""
    mask = slots.shape[1] - 1
    slot = ((key ^ key >> 29) * _GOLDEN >> 32) & mask
    while slots[table, slot] and keys[table, slots[table, slot]] != key:
        slot = (slot + 1) & mask
    if not slots[table, slot]:
        slots[table, slot], keys[table, counts[table]] = counts[table], key
        counts[table] += 1
    return int(np.int64(slots[table, slot]))


@kernel
def rehash(keys: WholeRowsOut, slots: LinksOut, counts: IntsOut) -> None:
    """Refill the empty `slots` of both hash tables from `keys`. Every key keeps its number."""
    for table in range(len(keys)):
        end, counts[table] = counts[table], 1
        for number in range(1, end):
            _number(table, keys[table, number], keys, slots, counts)


@kernel
def unfold(
    nodes: layout.Links,
    level_types: Ints,
    last_levels: Ints,
    chains: layout.NumbersOut,
    copies: LinksOut,
    chained: LinksOut,
    keys: WholeRowsOut,
    slots: LinksOut,
    notes: LinksOut,
    counts: IntsOut,
    passed: IntsOut,
    allowance: int,
) -> int:
    """Copy each BDD node for each history of earlier outcomes, on which its probability depends.

    Returns FINISHED, PAUSED (after `allowance` steps), or a code for which arrays are full.
    """
    # `chains` has each node's first incoming link, and `chained` each link's next. `level_types` is
    # -1 for an independent variable, whose copies have a TEST of 0. `passed` is scratch.
    # For each literal, Numba would compile `_number` again.
    lists, draws = int(np.int64(LISTS)), int(np.int64(DRAWS))
    while counts[AT]:
        node, allowance = counts[AT], allowance - 1
        link = np.int64(chains[node])
        if not link:
            counts[AT], counts[FIRST_COPY] = node - 1, counts[COPIES]
            continue
        if allowance < 0 or counts[COPIES] == len(copies):
            return PAUSED if allowance < 0 else COPIES_FULL
        if max(counts[LISTS], counts[DRAWS]) + 2 * len(passed) + 3 > len(notes):
            return TABLES_FULL
        row, place = link >> COLUMN_BITS, link & (1 << COLUMN_BITS) - 1
        chains[node], held = chained[row, place], copies[row, place]
        history, in_cofactor = held >> 2, held >> 1 & 1
        own = notes[history, _COPY + in_cofactor]
        is_new = own < counts[FIRST_COPY]
        if is_new:
            own = notes[history, _COPY + in_cofactor] = counts[COPIES]
            counts[COPIES] += 1
        copies[row, place] = 2 * own + (held & 1)
        if not is_new:
            continue
        level = nodes[node, LEVEL]
        type_ = level_types[level]
        copies[own, LEVEL], copies[own, TEST] = level, 0
        for column in range(THEN, copies.shape[1]):
            if column == LEVEL:
                continue
            fails = column not in (ELSE, layout.COFACTOR_ELSE)
            is_fixed = column > LEVEL and type_ >= 0
            target = nodes[node, THEN if fails else ELSE]
            below, left = nodes[target >> 1, LEVEL], history
            goes_on = type_ >= 0 and not is_fixed and below <= last_levels[type_]
            if type_ >= 0 and notes[history, _DREW_AT] != level + 1:
                notes[history, _DREW_AT] = level + 1
                notes[history, _DRAW] = notes[history, _IF_WORKS] = notes[history, _IF_FAILS] = 0
            if type_ >= 0 and not notes[history, _IF_WORKS + fails if goes_on else _DRAW]:
                depth, later, draw = 0, history, type_ << 2 * COUNT_BITS
                while later and notes[later, _END] <= last_levels[type_]:
                    if notes[later, _END] == last_levels[type_]:
                        draw = keys[DRAWS, keys[LISTS, later] >> 32]
                    else:
                        passed[depth] = later
                        depth += 1
                    later = keys[LISTS, later] & _LOW
                notes[history, _DRAW] = _number(draws, draw, keys, slots, counts)
                if goes_on:
                    draw += 1 if fails else 1 << COUNT_BITS
                    key = _number(draws, draw, keys, slots, counts) << 32 | later
                    later = _number(lists, key, keys, slots, counts)
                    notes[later, _END] = last_levels[type_]
                    for before in passed[:depth][::-1]:
                        key = keys[LISTS, before] & ~_LOW | later
                        later = _number(lists, key, keys, slots, counts)
                        notes[later, _END] = notes[before, _END]
                    notes[history, _IF_WORKS + fails] = later
                allowance -= 8 + 8 * depth
            if type_ >= 0:
                copies[own, TEST] = notes[history, _DRAW]
            if target < 2 or (column > LEVEL and in_cofactor):
                copies[own, column] = target & 1
                continue
            if goes_on:
                left = notes[history, _IF_WORKS + fails]
            while left and notes[left, _END] < below:
                left = keys[LISTS, left] & _LOW
            copies[own, column] = left << 2 | (is_fixed | in_cofactor) << 1 | target & 1
            chained[own, column] = chains[target >> 1]
            chains[target >> 1] = own << COLUMN_BITS | column
    return FINISHED


@kernel
def reverse(copies: layout.Links, nodes: LinksOut) -> None:
    """Write BDD nodes in reverse order, deepest first after node 0, numbering variables from 0."""
    for node in range(1, len(nodes)):
        for column in range(nodes.shape[1]):
            value = copies[len(copies) - node, column]
            if column == TEST:
                value -= 1
            elif column != LEVEL and value > 1:
                value = 2 * (len(copies) - (value >> 1)) + (value & 1)
            nodes[node, column] = value
