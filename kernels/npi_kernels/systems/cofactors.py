"""A diagram's chance with each of its levels forced in turn, by one pass up it and one down.

Numbers are double-doubles, since a slope is a difference between two nodes. Beside each difference
goes the sum of its terms, which bounds what it may have lost. Every other sum is of positive terms.
"""

import numpy as np

from npi_kernels.arithmetic.double_doubles import Pair, minus, over, plus, times
from npi_kernels.compiling import Whole, helper, kernel
from npi_kernels.distributions.urns import RowsOut
from npi_kernels.systems.layout import (
    END_LEVEL,
    END_NODE,
    FAILED,
    FIRST_LEVEL,
    FIRST_MODULE,
    FIRST_NODE,
    FIRST_RULE,
    FIRST_STEP,
    FORCED_NOT,
    FORCED_SO,
    IF_NOT,
    IF_SO,
    LEVEL,
    OUTER_LEVEL,
    POINT_FAILS,
    POINT_ROWS,
    POINT_WEIGHT,
    POINT_WORKS,
    ROOT,
    TEST,
    TYPE,
    WORKED,
    Links,
    Rows,
    WholeRows,
)

# Of a level, two columns each: the top's chance with it forced not to occur, and forced to; their
# difference; the top's own chance less the first; and the sums of those two differences' terms.
IF_PERFECT, IF_FAILED, SLOPE, GAIN, SLOPE_TERMS, GAIN_TERMS = range(0, 12, 2)
LEVEL_COLUMNS = 12
VALUE, REACH = 0, 2  # of a literal: its chance, and that of coming to it from its module's root
WORKS, FAILS = 0, 2  # of an urn: its two weights
_ZERO, _ONE = (0.0, 0.0), (1.0, 0.0)


@helper
def _at(table: Rows, row: int, column: int) -> Pair:
    return table[np.uint64(row), np.uint64(column)], table[np.uint64(row), np.uint64(column + 1)]


@helper
def _put(table: RowsOut, row: int, column: int, value: Pair) -> None:
    table[np.uint64(row), np.uint64(column)], table[np.uint64(row), np.uint64(column + 1)] = value


@helper
def _add(table: RowsOut, row: int, column: int, value: Pair) -> None:
    _put(table, row, column, plus(_at(table, row, column), value))


@helper
def _mixed(literals: RowsOut, literal: int, if_so: Pair, if_not: Pair) -> Pair:
    so, contrary = _at(literals, literal, VALUE), _at(literals, literal ^ 1, VALUE)
    return plus(times(so, if_so), times(contrary, if_not))


@helper
def _put_odds(literals: RowsOut, literal: int, so: Pair, contrary: Pair) -> None:
    """The two then add up to 1, without which no difference could be trusted."""
    total = plus(so, contrary)
    _put(literals, literal, VALUE, over(so, total))
    _put(literals, literal + 1, VALUE, over(contrary, total))


@helper
def _difference(literals: RowsOut, one: int, other: int) -> tuple[Pair, float]:
    """Taken between the contraries where those are smaller; and the sum of its terms."""
    if literals[one, VALUE] + literals[other, VALUE] > 1.0:
        one, other = other ^ 1, one ^ 1
    first, second = _at(literals, one, VALUE), _at(literals, other, VALUE)
    return minus(first, second), first[0] + second[0]


@helper
def _evaluate(nodes: Links, module: Whole, first_node: int, literals: RowsOut) -> None:
    for node in range(module[FIRST_NODE], module[END_NODE]):
        for side in range(2):
            if_so = _at(literals, nodes[node, IF_SO] ^ side, VALUE)
            if_not = _at(literals, nodes[node, IF_NOT] ^ side, VALUE)
            value = _mixed(literals, nodes[node, TEST], if_so, if_not)
            _put(literals, first_node + 2 * node + side, VALUE, value)


@helper
def _skip(skipped: RowsOut, start: int, end: int, chance: Pair) -> None:
    """Add to a range of the leaves of a binary tree, whose row i has the children 2i and 2i + 1."""
    while start < end:
        if start & 1:
            _add(skipped, start, VALUE, chance)
        if end & 1:
            _add(skipped, end - 1, VALUE, chance)
        start, end = (start + 1) >> 1, end >> 1


@helper
def _descend(
    nodes: Links,
    module: Whole,
    first_node: int,
    literals: RowsOut,
    levels: RowsOut,
    skipped: RowsOut,
) -> None:
    """Fill the rows of a module's levels, from that of the level at which it is tested."""
    outer, first, end = module[OUTER_LEVEL], module[FIRST_LEVEL], module[END_LEVEL]
    top_if_so, top_if_not = _at(levels, outer, IF_FAILED), _at(levels, outer, IF_PERFECT)
    outer_slope, outer_terms = _at(levels, outer, SLOPE), levels[outer, SLOPE_TERMS]
    leaves = end - 2 * first  # a level's leaf is at that level plus this
    for level in range(first, end):
        for column in range(LEVEL_COLUMNS):
            levels[level, column] = 0.0
    for row in range(2 * (end - first)):
        _put(skipped, row, VALUE, _ZERO)

    def follow(level: int, literal: int, reach: Pair) -> None:
        # A path that passes a level by is the same whatever that is forced to.
        below = end
        if literal >= first_node:
            below = nodes[(literal - first_node) >> 1, LEVEL]
            _add(literals, literal, REACH, reach)
        if level + 1 < below:
            chance = times(reach, _mixed(literals, literal, top_if_so, top_if_not))
            _skip(skipped, leaves + level + 1, leaves + below, chance)

    follow(first - 1, module[ROOT], _ONE)
    for own in range(
        first_node + 2 * module[END_NODE] - 1, first_node + 2 * module[FIRST_NODE] - 1, -1
    ):
        reach = _at(literals, own, REACH)
        if not reach[0]:
            continue
        _put(literals, own, REACH, _ZERO)
        node, side = (own - first_node) >> 1, own & 1
        level, test = nodes[node, LEVEL], nodes[node, TEST]
        if_so, if_not = nodes[node, IF_SO] ^ side, nodes[node, IF_NOT] ^ side
        failed, perfect = nodes[node, FORCED_SO] ^ side, nodes[node, FORCED_NOT] ^ side
        for column, literal in ((IF_FAILED, failed), (IF_PERFECT, perfect)):
            _add(
                levels,
                level,
                column,
                times(reach, _mixed(literals, literal, top_if_so, top_if_not)),
            )
        slope, slope_terms = _difference(literals, failed, perfect)
        fails = _at(literals, test, VALUE)
        gain, gain_terms = times(fails, slope), fails[0] * slope_terms
        if failed != if_so or perfect != if_not:  # this draw changes the odds of later ones
            gain, gain_terms = _difference(literals, own, perfect)
        pull = times(reach, outer_slope)
        _add(levels, level, SLOPE, times(pull, slope))
        _add(levels, level, GAIN, times(pull, gain))
        levels[level, SLOPE_TERMS] += abs(pull[0]) * slope_terms + reach[0] * outer_terms * abs(
            slope[0]
        )
        levels[level, GAIN_TERMS] += abs(pull[0]) * gain_terms + reach[0] * outer_terms * abs(
            gain[0]
        )
        follow(level, if_so, times(reach, fails))
        follow(level, if_not, times(reach, _at(literals, test ^ 1, VALUE)))
    for row in range(2, 2 * (end - first)):
        _add(skipped, row, VALUE, _at(skipped, row >> 1, VALUE))
    for level in range(first, end):
        _add(levels, level, IF_FAILED, _at(skipped, leaves + level, VALUE))
        _add(levels, level, IF_PERFECT, _at(skipped, leaves + level, VALUE))


@helper
def _start(
    draws: WholeRows,
    rule_starts: Whole,
    urns: Rows,
    points: Rows,
    case: int,
    literals: RowsOut,
    weights: RowsOut,
) -> None:
    _put(literals, 0, VALUE, _ZERO)
    _put(literals, 1, VALUE, _ONE)
    for draw in range(len(draws)):
        works = plus(
            _at(urns, case, 4 * draws[draw, TYPE] + WORKS), (float(draws[draw, WORKED]), 0.0)
        )
        fails = plus(
            _at(urns, case, 4 * draws[draw, TYPE] + FAILS), (float(draws[draw, FAILED]), 0.0)
        )
        _put_odds(literals, 2 + 2 * draw, fails, works)
    for rule in range(len(rule_starts) - 1):
        total = _ZERO
        for point in range(rule_starts[rule], rule_starts[rule + 1]):
            total = plus(total, (points[POINT_ROWS * point + POINT_WEIGHT, case], 0.0))
        for point in range(rule_starts[rule], rule_starts[rule + 1]):
            _put(
                weights,
                point,
                VALUE,
                over((points[POINT_ROWS * point + POINT_WEIGHT, case], 0.0), total),
            )


@kernel
def forced_chances(
    nodes: Links,
    modules: WholeRows,
    stages: WholeRows,
    draws: WholeRows,
    rule_starts: Whole,
    urns: Rows,
    points: Rows,
    literals: RowsOut,
    weights: RowsOut,
    levels: RowsOut,
    skipped: RowsOut,
    tops: RowsOut,
    sums: RowsOut,
    cases: Whole,
    steps: Whole,
) -> None:
    """Take a range of steps for a range of cases. To resume at a later step, take one case.

    The program's steps add (works, fails) to a case's row of `tops`. As many more take it backwards,
    and add to the case's rows of `sums`: one for each level, and then the top's, which is given.
    """
    first_rule = 2 + 2 * len(draws)
    first_module = first_rule + 2 * (len(rule_starts) - 1)
    first_node, upward = first_module + 2 * len(modules), stages[-1, FIRST_STEP]
    for case in range(cases[0], cases[1]):
        if not steps[0]:
            _start(draws, rule_starts, urns, points, case, literals, weights)
        stage, rows = 0, case * len(levels)
        for count in range(steps[0], steps[1]):
            step = min(count, 2 * upward - 1 - count)
            while not stages[stage, FIRST_STEP] <= step < stages[stage + 1, FIRST_STEP]:
                stage += 1 if step > stages[stage, FIRST_STEP] else -1
            rest, weight = step - stages[stage, FIRST_STEP], _ONE
            for rule in range(stages[stage, FIRST_RULE], stages[stage + 1, FIRST_RULE]):
                rest, point = divmod(rest, rule_starts[rule + 1] - rule_starts[rule])
                point += rule_starts[rule]
                fails = points[POINT_ROWS * point + POINT_FAILS, case], 0.0
                works = points[POINT_ROWS * point + POINT_WORKS, case], 0.0
                _put_odds(literals, first_rule + 2 * rule, fails, works)
                weight = times(weight, _at(weights, point, VALUE))
            first, last = stages[stage, FIRST_MODULE], stages[stage + 1, FIRST_MODULE] - 1
            has_rules = stages[stage, FIRST_RULE] < stages[stage + 1, FIRST_RULE]
            for module in range(first, last + 1 if count < upward or has_rules else first):
                _evaluate(nodes, modules[module], first_node, literals)
                for side in range(2):
                    own = first_module + 2 * module + side
                    value = _at(literals, modules[module, ROOT] ^ side, VALUE)
                    if module == last:
                        value = times(weight, value)
                        if step > stages[stage, FIRST_STEP]:
                            value = plus(value, _at(literals, own, VALUE))
                    _put(literals, own, VALUE, value)
            if count == upward - 1:
                _put(tops, case, FAILS, _at(literals, first_node - 2, VALUE))
                _put(tops, case, WORKS, _at(literals, first_node - 1, VALUE))
            if count < upward:
                continue
            outer = modules[last, OUTER_LEVEL]
            for column in range(0, LEVEL_COLUMNS, 2):
                _put(levels, outer, column, times(weight, _at(sums, rows + outer, column)))
            for module in range(last, first - 1, -1):
                _descend(nodes, modules[module], first_node, literals, levels, skipped)
                for level in range(modules[module, FIRST_LEVEL], modules[module, END_LEVEL]):
                    for column in range(0, LEVEL_COLUMNS, 2):
                        _add(sums, rows + level, column, _at(levels, level, column))
