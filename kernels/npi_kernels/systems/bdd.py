"""The chances of a decision diagram, with a case in each lane. Nothing is subtracted."""

import numpy as np

from npi_kernels.arithmetic.extended import two_sum
from npi_kernels.arithmetic.lanes import REGISTER, Real, filled, where
from npi_kernels.arithmetic.memory import Pointer, address, load_register, store
from npi_kernels.compiling import DoublesOut, Whole, inline, kernel
from npi_kernels.distributions.urns import RowsOut
from npi_kernels.systems.layout import (
    END_NODE,
    FAILED,
    FIRST_MODULE,
    FIRST_NODE,
    FIRST_RULE,
    FIRST_STEP,
    IF_NOT,
    IF_SO,
    OWN,
    POINT_FAILS,
    POINT_ROWS,
    POINT_WEIGHT,
    POINT_WORKS,
    ROOT,
    TEST,
    TYPE,
    WORKED,
    Links,
    LinksOut,
    NumbersOut,
    Rows,
    WholeRows,
    WholeRowsOut,
)

SUM_ROWS = 4  # at the end of the values: a stage's two sums, and what rounding took from each


@kernel
def share_pairs(
    nodes: LinksOut, modules: WholeRowsOut, first: int, places: NumbersOut, free: NumbersOut
) -> int:
    """Let nodes take turns in as few pairs as can be, from pair `first`, and return the end of those.

    Node i starts in pair first + i. Going backwards, it needs a place from its last use to itself.
    """
    end = first
    for module in range(len(modules)):
        used, unused = first, 0
        start, stop = modules[module, FIRST_NODE], modules[module, END_NODE]
        for node in range(start, stop):
            places[node] = 0
        if modules[module, ROOT] >> 1 >= first:
            places[(modules[module, ROOT] >> 1) - first] = used
            modules[module, ROOT] = 2 * used + (modules[module, ROOT] & 1)
            used += 1
        for node in range(stop - 1, start - 1, -1):
            nodes[node, OWN] = 2 * places[node]
            free[unused] = places[node]
            unused += 1
            for column in (IF_SO, IF_NOT):
                inner = (nodes[node, column] >> 1) - first
                if inner < 0:
                    continue
                if places[inner] == 0 and unused:
                    unused -= 1
                    places[inner] = free[unused]
                elif places[inner] == 0:
                    places[inner] = used
                    used += 1
                nodes[node, column] = 2 * places[inner] + (nodes[node, column] & 1)
        end = max(end, used)
    return end


@inline
def _pair(values: Pointer, literal: int) -> tuple[Real, Real]:
    return load_register(values, literal * REGISTER), load_register(
        values, (literal ^ 1) * REGISTER
    )


@inline
def _put(values: Pointer, literal: int, so: Real, contrary: Real) -> None:
    store(values, literal * REGISTER, so)
    store(values, (literal + 1) * REGISTER, contrary)


@inline
def _put_from_the_smaller(values: Pointer, literal: int, so: Real, contrary: Real) -> None:
    """The larger's error is the greater, and would add up over many modules."""
    is_rare = so < contrary
    _put(values, literal, where(is_rare, so, 1.0 - contrary), where(is_rare, 1.0 - so, contrary))


@kernel
def diagram_chances(
    nodes: Links,
    modules: WholeRows,
    stages: WholeRows,
    draws: WholeRows,
    rule_starts: Whole,
    a: Rows,
    b: Rows,
    points: Rows,
    space: DoublesOut,
    results: RowsOut,
    cases: Whole,
    steps: Whole,
) -> None:
    """Take a range of steps for a range of cases, and put (works, fails) in the rows of `results`.

    Cases are columns, and a multiple of REGISTER. To resume at a later step, take REGISTER cases.
    """
    values, width = address(space), a.shape[1]
    first_rule = 2 + 2 * len(draws)
    first_module = first_rule + 2 * (len(rule_starts) - 1)
    sums = len(space) // REGISTER - SUM_ROWS
    for case in range(cases[0], cases[1], REGISTER):
        zero = filled(load_register(address(a), case), 0.0)
        _put(values, int(np.int64(0)), zero, zero + 1.0)
        for draw in range(0 if steps[0] else len(draws)):
            works = (
                load_register(address(a), draws[draw, TYPE] * width + case) + draws[draw, WORKED]
            )
            fails = (
                load_register(address(b), draws[draw, TYPE] * width + case) + draws[draw, FAILED]
            )
            _put(values, 2 + 2 * draw, fails / (works + fails), works / (works + fails))
        stage, so, contrary = 0, zero, zero
        for step in range(steps[0], steps[1]):
            while step >= stages[stage + 1, FIRST_STEP]:
                stage += 1
            rest, weight = step - stages[stage, FIRST_STEP], zero + 1.0
            for rule in range(stages[stage, FIRST_RULE], stages[stage + 1, FIRST_RULE]):
                rest, point = divmod(rest, rule_starts[rule + 1] - rule_starts[rule])
                place = POINT_ROWS * (rule_starts[rule] + point) * width + case
                fails = load_register(address(points), place + POINT_FAILS * width)
                works = load_register(address(points), place + POINT_WORKS * width)
                _put(values, first_rule + 2 * rule, fails, works)
                weight = weight * load_register(address(points), place + POINT_WEIGHT * width)
            end = stages[stage + 1, FIRST_MODULE]
            for module in range(stages[stage, FIRST_MODULE], end):
                for index in range(modules[module, FIRST_NODE], modules[module, END_NODE]):
                    node = np.uint64(index)
                    fails, works = _pair(values, nodes[node, TEST])
                    one, one_not = _pair(values, nodes[node, IF_SO])
                    other, other_not = _pair(values, nodes[node, IF_NOT])
                    so, contrary = fails * one + works * other, fails * one_not + works * other_not
                    _put(values, nodes[node, OWN], so, contrary)
                so, contrary = _pair(values, modules[module, ROOT])
                _put_from_the_smaller(values, first_module + 2 * module, so, contrary)
            if stages[stage, FIRST_RULE] < stages[stage + 1, FIRST_RULE]:
                if step == stages[stage, FIRST_STEP]:
                    _put(values, sums, zero, zero)
                    _put(values, sums + 2, zero, zero)
                (total, total_not), (lost, lost_not) = _pair(values, sums), _pair(values, sums + 2)
                total, low = two_sum(total, weight * so)
                total_not, low_not = two_sum(total_not, weight * contrary)
                lost, lost_not = lost + low, lost_not + low_not
                _put(values, sums, total, total_not)
                _put(values, sums + 2, lost, lost_not)
                _put_from_the_smaller(
                    values, first_module + 2 * end - 2, total + lost, total_not + lost_not
                )
        fails, works = _pair(values, first_module + 2 * len(modules) - 2)
        store(address(results), case, works)
        store(address(results), width + case, fails)
