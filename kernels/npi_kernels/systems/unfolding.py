"""Unfolding a decision diagram by what has been drawn from the urns on the way to each node.

A draw is a type with the numbers that have worked and failed. A history is a list of draws, one for
each type that has more components further down, the first to end first. Draws, lists and unfolded
nodes are each numbered once, by a hash table, so that equal ones are one.
"""

import numpy as np

from npi_kernels.compiling import helper, kernel
from npi_kernels.systems.layout import (
    FORCED_NOT,
    IF_NOT,
    IF_SO,
    LEVEL,
    TEST,
    Links,
    LinksOut,
    NumbersOut,
    Whole,
    WholeOut,
    WholeRowsOut,
)

NODES, LISTS, DRAWS, DONE = range(4)  # the three tables; and in `counts`, the nodes unfolded so far
COUNT_BITS = 21  # of each of a draw's three numbers
_LOW = 2**32 - 1
_ASIDE = 2**31  # marks a node that follows a forced outcome, after which no other is forced
_GOLDEN = -7046029254386353131  # 2^64 / φ, as a signed integer


@helper
def _number(table: int, key: int, keys: WholeRowsOut, slots: LinksOut, counts: WholeOut) -> int:
    """From 1. A table must have room, and its slots must be a power of two."""
    mask = slots.shape[1] - 1
    slot = ((key ^ key >> 29) * _GOLDEN >> 32) & mask
    while slots[table, slot] and keys[table, slots[table, slot]] != key:
        slot = (slot + 1) & mask
    if not slots[table, slot]:
        slots[table, slot], keys[table, counts[table]] = counts[table], key
        counts[table] += 1
    return int(slots[table, slot])


@kernel
def unfold(
    nodes: Links,
    level_types: Whole,
    last_levels: Whole,
    roots: WholeOut,
    keys: WholeRowsOut,
    slots: LinksOut,
    counts: WholeOut,
    unfolded: LinksOut,
    passed: WholeOut,
    allowance: int,
) -> bool:
    """Go on for about so many look-ups. False if a table is full; finished when DONE meets NODES.

    `level_types` is -1 where a level has no urn, and so is an unfolded node's TEST; otherwise that
    is its draw. The first call, with `counts` all 1, renumbers `roots`. `passed` is scratch.
    """
    # For each literal, Numba would compile `_number` again.
    states, lists, draws = int(np.int64(NODES)), int(np.int64(LISTS)), int(np.int64(DRAWS))
    for module in range(len(roots) if counts[DONE] == 1 else 0):
        if roots[module] > 1:
            root = _number(states, roots[module] >> 1 << 32, keys, slots, counts)
            roots[module] = 2 * root + (roots[module] & 1)
    while counts[DONE] < counts[NODES] and allowance > 0:
        own = counts[DONE]
        node, aside = keys[NODES, own] >> 32, keys[NODES, own] & _ASIDE
        history, kind = keys[NODES, own] & _ASIDE - 1, level_types[nodes[node, LEVEL]]
        unfolded[own, LEVEL], unfolded[own, TEST] = nodes[node, LEVEL], -1
        depth, later, draw = 0, history, kind << 2 * COUNT_BITS
        while kind >= 0 and later:
            theirs = keys[DRAWS, keys[LISTS, later] >> 32]
            if last_levels[theirs >> 2 * COUNT_BITS] > last_levels[kind]:
                break
            if theirs >> 2 * COUNT_BITS == kind:
                draw = theirs
            else:
                passed[depth] = keys[LISTS, later] >> 32
                depth += 1
            later = keys[LISTS, later] & _LOW
        if max(counts[NODES], counts[DRAWS], counts[LISTS] + 2 * depth) + 4 > keys.shape[1]:
            return False
        if kind >= 0:
            unfolded[own, TEST] = _number(draws, draw, keys, slots, counts)
        for column in range(IF_SO, unfolded.shape[1]):
            if column == LEVEL:
                continue
            fails, is_forced = column not in (IF_NOT, FORCED_NOT), column > LEVEL and kind >= 0
            target = nodes[node, IF_SO if fails else IF_NOT]
            unfolded[own, column] = target
            if target < 2 or (column > LEVEL and aside):
                continue
            level, left = nodes[target >> 1, LEVEL], history
            if kind >= 0 and not is_forced and level <= last_levels[kind]:
                drawn = _number(
                    draws, draw + (1 if fails else 1 << COUNT_BITS), keys, slots, counts
                )
                left = _number(lists, drawn << 32 | later, keys, slots, counts)
                for place in range(depth - 1, -1, -1):
                    left = _number(lists, passed[place] << 32 | left, keys, slots, counts)
            while (
                left and last_levels[keys[DRAWS, keys[LISTS, left] >> 32] >> 2 * COUNT_BITS] < level
            ):
                left = keys[LISTS, left] & _LOW
            key = int(np.int64(target)) >> 1 << 32 | (_ASIDE if is_forced else aside) | left
            unfolded[own, column] = 2 * _number(states, key, keys, slots, counts) + (target & 1)
        counts[DONE] += 1
        allowance -= 2 + 2 * depth
    return True


@kernel
def sort_by_level(nodes: Links, ends: WholeOut, places: NumbersOut, ordered: LinksOut) -> None:
    """The deepest first, after node 0, and their new `places`. `ends` has a 0 for each level."""
    for node in range(1, len(nodes)):
        ends[nodes[node, LEVEL]] += 1
    end = 1
    for level in range(len(ends) - 1, -1, -1):
        ends[level], end = end, end + ends[level]
    places[0] = 0
    for node in range(1, len(nodes)):
        places[node] = ends[nodes[node, LEVEL]]
        ends[nodes[node, LEVEL]] += 1
    for node in range(len(nodes)):
        for column in range(nodes.shape[1]):
            link = nodes[node, column]
            is_literal = column not in (TEST, LEVEL)
            ordered[places[node], column] = (
                2 * places[link >> 1] + (link & 1) if is_literal else link
            )
