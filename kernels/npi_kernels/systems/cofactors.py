"""A system's failure probability with each BDD variable fixed as perfect or failed, in two passes.

Numbers are double-doubles, since a Birnbaum importance is a difference between two nodes. Beside
each difference goes the sum of its terms, which bounds what cancellation may have cost. Every other
sum is of positive terms.
"""

import numpy as np

from npi_kernels.arithmetic.double_doubles import Pair, dd_add, dd_div, dd_mul, dd_sub
from npi_kernels.compiling import Ints, helper, kernel
from npi_kernels.distributions.urns import RowsOut
from npi_kernels.systems import layout
from npi_kernels.systems.layout import FIRST_GAUSS, FIRST_STEP, Links, Rows, WholeRows

# Of a level, two columns each: the top's probability if the variable does not occur, and if so;
# their difference; the top's own probability less the first; and those differences' summed terms.
IF_PERFECT, IF_FAILED, BIRNBAUM, REDUCTION, BIRNBAUM_TERMS, REDUCTION_TERMS = range(0, 12, 2)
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
    _put(table, row, column, dd_add(_at(table, row, column), value))


@helper
def _mean_over(literals: RowsOut, literal: int, then: Pair, else_: Pair) -> Pair:
    """P(event) · then + P(not event) · else_ in double-double, for the event numbered `literal`."""
    occurs, complement = _at(literals, literal, VALUE), _at(literals, literal ^ 1, VALUE)
    return dd_add(dd_mul(occurs, then), dd_mul(complement, else_))


@helper
def _put_odds(literals: RowsOut, literal: int, occurs: Pair, complement: Pair) -> None:
    """Store P(event) and P(not event) in rows `literal` and `literal` + 1, scaled to sum to 1."""
    # Birnbaum importances are differences, which any error in that sum would spoil.
    total = dd_add(occurs, complement)
    _put(literals, literal, VALUE, dd_div(occurs, total))
    _put(literals, literal + 1, VALUE, dd_div(complement, total))


@helper
def _difference(literals: RowsOut, one: int, other: int) -> tuple[Pair, float]:
    """P(one) - P(other) for two BDD events, and the sum of the two, to bound its rounding error."""
    if literals[one, VALUE] + literals[other, VALUE] > 1.0:
        one, other = other ^ 1, one ^ 1
    first, second = _at(literals, one, VALUE), _at(literals, other, VALUE)
    return dd_sub(first, second), first[0] + second[0]


@helper
def _evaluate(nodes: Links, module: Ints, first_node: int, literals: RowsOut) -> None:
    for node in range(module[layout.FIRST_NODE], module[layout.END_NODE]):
        for side in range(2):
            then = _at(literals, nodes[node, layout.THEN] ^ side, VALUE)
            else_ = _at(literals, nodes[node, layout.ELSE] ^ side, VALUE)
            value = _mean_over(literals, nodes[node, layout.TEST], then, else_)
            _put(literals, first_node + 2 * node + side, VALUE, value)


@helper
def _add_to_range(skipped: RowsOut, start: int, end: int, chance: Pair) -> None:
    """Add `chance` to a range of a segment tree's leaves; row i has children 2i and 2i + 1."""
    while start < end:
        if start & 1:
            _add(skipped, start, VALUE, chance)
        if end & 1:
            _add(skipped, end - 1, VALUE, chance)
        start, end = (start + 1) >> 1, end >> 1


@helper
def _descend(
    nodes: Links,
    module: Ints,
    first_node: int,
    literals: RowsOut,
    levels: RowsOut,
    skipped: RowsOut,
) -> None:
    """Fill `levels` with each sub-BDD variable's importance, and P(system fails) with it fixed."""
    outer = module[layout.OUTER_LEVEL]
    first, end = module[layout.FIRST_LEVEL], module[layout.END_LEVEL]
    top_if_failed, top_if_perfect = _at(levels, outer, IF_FAILED), _at(levels, outer, IF_PERFECT)
    outer_birnbaum, outer_terms = _at(levels, outer, BIRNBAUM), levels[outer, BIRNBAUM_TERMS]
    leaves = end - 2 * first  # a level's leaf is at that level plus this
    for level in range(first, end):
        for column in range(LEVEL_COLUMNS):
            levels[level, column] = 0.0
    for row in range(2 * (end - first)):
        _put(skipped, row, VALUE, _ZERO)

    def follow(level: int, literal: int, reach: Pair) -> None:
        # A path that passes a level by is the same in both of its cofactors.
        below = end
        if literal >= first_node:
            below = nodes[(literal - first_node) >> 1, layout.LEVEL]
            _add(literals, literal, REACH, reach)
        if level + 1 < below:
            chance = dd_mul(reach, _mean_over(literals, literal, top_if_failed, top_if_perfect))
            _add_to_range(skipped, leaves + level + 1, leaves + below, chance)

    follow(first - 1, module[layout.ROOT], _ONE)
    last = first_node + 2 * module[layout.END_NODE] - 1
    for own in range(last, first_node + 2 * module[layout.FIRST_NODE] - 1, -1):
        reach = _at(literals, own, REACH)
        if not reach[0]:
            continue
        _put(literals, own, REACH, _ZERO)
        node, side = (own - first_node) >> 1, own & 1
        level, test = nodes[node, layout.LEVEL], nodes[node, layout.TEST]
        then, else_ = nodes[node, layout.THEN] ^ side, nodes[node, layout.ELSE] ^ side
        failed = nodes[node, layout.COFACTOR_THEN] ^ side
        perfect = nodes[node, layout.COFACTOR_ELSE] ^ side
        for column, literal in ((IF_FAILED, failed), (IF_PERFECT, perfect)):
            top = _mean_over(literals, literal, top_if_failed, top_if_perfect)
            _add(levels, level, column, dd_mul(reach, top))
        birnbaum, birnbaum_terms = _difference(literals, failed, perfect)
        fails = _at(literals, test, VALUE)
        reduction, reduction_terms = dd_mul(fails, birnbaum), fails[0] * birnbaum_terms
        if failed != then or perfect != else_:  # this draw changes the odds of later ones
            reduction, reduction_terms = _difference(literals, own, perfect)
        adjoint = dd_mul(reach, outer_birnbaum)
        weight, terms = abs(adjoint[0]), reach[0] * outer_terms
        _add(levels, level, BIRNBAUM, dd_mul(adjoint, birnbaum))
        _add(levels, level, REDUCTION, dd_mul(adjoint, reduction))
        levels[level, BIRNBAUM_TERMS] += weight * birnbaum_terms + terms * abs(birnbaum[0])
        levels[level, REDUCTION_TERMS] += weight * reduction_terms + terms * abs(reduction[0])
        follow(level, then, dd_mul(reach, fails))
        follow(level, else_, dd_mul(reach, _at(literals, test ^ 1, VALUE)))
    for row in range(2, 2 * (end - first)):
        _add(skipped, row, VALUE, _at(skipped, row >> 1, VALUE))
    for level in range(first, end):
        _add(levels, level, IF_FAILED, _at(skipped, leaves + level, VALUE))
        _add(levels, level, IF_PERFECT, _at(skipped, leaves + level, VALUE))


@helper
def _start(
    draws: WholeRows,
    point_starts: Ints,
    urns: Rows,
    points: Rows,
    case: int,
    literals: RowsOut,
    weights: RowsOut,
) -> None:
    """Set one case's probabilities of BDD terminals and components, and its quadrature weights."""
    _put(literals, 0, VALUE, _ZERO)
    _put(literals, 1, VALUE, _ONE)
    for draw in range(len(draws)):
        urn = 4 * draws[draw, layout.TYPE]
        works = dd_add(_at(urns, case, urn + WORKS), (float(draws[draw, layout.WORKED]), 0.0))
        fails = dd_add(_at(urns, case, urn + FAILS), (float(draws[draw, layout.FAILED]), 0.0))
        _put_odds(literals, 2 + 2 * draw, fails, works)
    for i in range(len(point_starts) - 1):
        total = _ZERO
        for point in range(point_starts[i], point_starts[i + 1]):
            weight = points[layout.POINT_ROWS * point + layout.POINT_WEIGHT, case], 0.0
            total = dd_add(total, weight)
        for point in range(point_starts[i], point_starts[i + 1]):
            weight = points[layout.POINT_ROWS * point + layout.POINT_WEIGHT, case], 0.0
            _put(weights, point, VALUE, dd_div(weight, total))


@kernel
def evaluate_cofactors(
    nodes: Links,
    modules: WholeRows,
    stages: WholeRows,
    draws: WholeRows,
    point_starts: Ints,
    urns: Rows,
    points: Rows,
    literals: RowsOut,
    weights: RowsOut,
    levels: RowsOut,
    skipped: RowsOut,
    tops: RowsOut,
    sums: RowsOut,
    cases: Ints,
    steps: Ints,
) -> None:
    """Find a system's P(works) and P(fails), and P(fails) with each BDD variable perfect or failed.

    The first two go in `tops`, by case. The rest, for importance measures, are added to `sums`, by
    case and variable. `steps` is the range of passes over the BDD to make in this call.
    """
    # Passes go up the BDD, then as many go down. A case's last row of `sums` is the top event's,
    # which is given. To resume at a later step, take one case.
    first_gauss = 2 + 2 * len(draws)
    first_module = first_gauss + 2 * (len(point_starts) - 1)
    first_node, upward = first_module + 2 * len(modules), stages[-1, FIRST_STEP]
    for case in range(cases[0], cases[1]):
        if not steps[0]:
            _start(draws, point_starts, urns, points, case, literals, weights)
        stage, rows = 0, case * len(levels)
        for count in range(steps[0], steps[1]):
            step = min(count, 2 * upward - 1 - count)
            while not stages[stage, FIRST_STEP] <= step < stages[stage + 1, FIRST_STEP]:
                stage += 1 if step > stages[stage, FIRST_STEP] else -1
            rest, weight = step - stages[stage, FIRST_STEP], _ONE
            for i in range(stages[stage, FIRST_GAUSS], stages[stage + 1, FIRST_GAUSS]):
                rest, point = divmod(rest, point_starts[i + 1] - point_starts[i])
                point += point_starts[i]
                fails = points[layout.POINT_ROWS * point + layout.POINT_FAILS, case], 0.0
                works = points[layout.POINT_ROWS * point + layout.POINT_WORKS, case], 0.0
                _put_odds(literals, first_gauss + 2 * i, fails, works)
                weight = dd_mul(weight, _at(weights, point, VALUE))
            first = stages[stage, layout.FIRST_MODULE]
            last = stages[stage + 1, layout.FIRST_MODULE] - 1
            has_quadrature = stages[stage, FIRST_GAUSS] < stages[stage + 1, FIRST_GAUSS]
            for module in range(first, last + 1 if count < upward or has_quadrature else first):
                _evaluate(nodes, modules[module], first_node, literals)
                for side in range(2):
                    own = first_module + 2 * module + side
                    value = _at(literals, modules[module, layout.ROOT] ^ side, VALUE)
                    if module == last:
                        value = dd_mul(weight, value)
                        if step > stages[stage, FIRST_STEP]:
                            value = dd_add(value, _at(literals, own, VALUE))
                    _put(literals, own, VALUE, value)
            if count == upward - 1:
                _put(tops, case, FAILS, _at(literals, first_node - 2, VALUE))
                _put(tops, case, WORKS, _at(literals, first_node - 1, VALUE))
            if count < upward:
                continue
            outer = modules[last, layout.OUTER_LEVEL]
            for column in range(0, LEVEL_COLUMNS, 2):
                _put(levels, outer, column, dd_mul(weight, _at(sums, rows + outer, column)))
            for module in range(last, first - 1, -1):
                _descend(nodes, modules[module], first_node, literals, levels, skipped)
                row = modules[module]
                for level in range(row[layout.FIRST_LEVEL], row[layout.END_LEVEL]):
                    for column in range(0, LEVEL_COLUMNS, 2):
                        _add(sums, rows + level, column, _at(levels, level, column))
