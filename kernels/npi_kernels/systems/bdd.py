"""The probabilities that a system works and fails, from its BDD, by SIMD, without subtracting."""

import numpy as np

from npi_kernels.arithmetic.extended import two_sum
from npi_kernels.arithmetic.lanes import REGISTER, Real, full_like, where
from npi_kernels.arithmetic.memory import Pointer, address, load_register, store
from npi_kernels.compiling import DoublesOut, Ints, inline, kernel
from npi_kernels.distributions.urns import RowsOut
from npi_kernels.systems import layout
from npi_kernels.systems.layout import Links, LinksOut, NumbersOut, Rows, WholeRows, WholeRowsOut

SUM_ROWS = 4  # at the end of the values: a stage's two sums, and what rounding took from each


@kernel
def share_pairs(
    nodes: LinksOut, modules: WholeRowsOut, first: int, places: NumbersOut, free: NumbersOut
) -> int:
    """Renumber BDD nodes to reuse storage for their (P, 1 - P); return the entries then needed.

    Node i starts in entry `first` + i, and needs one only from its evaluation to its last use.
    """
    end = first
    for module in range(len(modules)):
        used, unused = first, 0
        start, stop = modules[module, layout.FIRST_NODE], modules[module, layout.END_NODE]
        for node in range(start, stop):
            places[node] = 0
        if modules[module, layout.ROOT] >> 1 >= first:
            places[(modules[module, layout.ROOT] >> 1) - first] = used
            modules[module, layout.ROOT] = 2 * used + (modules[module, layout.ROOT] & 1)
            used += 1
        for node in range(stop - 1, start - 1, -1):
            nodes[node, layout.OWN] = 2 * places[node]
            free[unused] = places[node]
            unused += 1
            for column in (layout.THEN, layout.ELSE):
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
    p = load_register(values, literal * REGISTER)
    return p, load_register(values, (literal ^ 1) * REGISTER)


@inline
def _put(values: Pointer, literal: int, p: Real, q: Real) -> None:
    store(values, literal * REGISTER, p)
    store(values, (literal + 1) * REGISTER, q)


@inline
def _put_from_the_smaller(values: Pointer, literal: int, p: Real, q: Real) -> None:
    """Store P(event) = p and P(not) = q, taking the larger as 1 - the smaller to limit rounding."""
    is_rare = p < q
    _put(values, literal, where(is_rare, p, 1.0 - q), where(is_rare, 1.0 - p, q))


@kernel
def evaluate_bdd(
    nodes: Links,
    modules: WholeRows,
    stages: WholeRows,
    draws: WholeRows,
    point_starts: Ints,
    a: Rows,
    b: Rows,
    points: Rows,
    space: DoublesOut,
    results: RowsOut,
    cases: Ints,
    steps: Ints,
) -> None:
    """Write rows of P(works) and P(fails) from a BDD, given each type's Beta(a, b) reliability.

    `cases` is a range of columns, in whole SIMD registers, and `steps` a range of passes over the
    BDD, one per quadrature point. A call can resume at a later step only for one register of cases.
    """
    values, width = address(space), a.shape[1]
    first_gauss = 2 + 2 * len(draws)
    first_module = first_gauss + 2 * (len(point_starts) - 1)
    sums = len(space) // REGISTER - SUM_ROWS
    for case in range(cases[0], cases[1], REGISTER):
        zero = full_like(load_register(address(a), case), 0.0)
        _put(values, int(np.int64(0)), zero, zero + 1.0)
        for draw in range(0 if steps[0] else len(draws)):
            place = draws[draw, layout.TYPE] * width + case
            works = load_register(address(a), place) + draws[draw, layout.WORKED]
            fails = load_register(address(b), place) + draws[draw, layout.FAILED]
            _put(values, 2 + 2 * draw, fails / (works + fails), works / (works + fails))
        stage, p, q = 0, zero, zero
        for step in range(steps[0], steps[1]):
            while step >= stages[stage + 1, layout.FIRST_STEP]:
                stage += 1
            rest, weight = step - stages[stage, layout.FIRST_STEP], zero + 1.0
            first, last = stages[stage, layout.FIRST_GAUSS], stages[stage + 1, layout.FIRST_GAUSS]
            for i in range(first, last):
                rest, point = divmod(rest, point_starts[i + 1] - point_starts[i])
                place = layout.POINT_ROWS * (point_starts[i] + point) * width + case
                fails = load_register(address(points), place + layout.POINT_FAILS * width)
                works = load_register(address(points), place + layout.POINT_WORKS * width)
                _put(values, first_gauss + 2 * i, fails, works)
                place += layout.POINT_WEIGHT * width
                weight = weight * load_register(address(points), place)
            end = stages[stage + 1, layout.FIRST_MODULE]
            for module in range(stages[stage, layout.FIRST_MODULE], end):
                start, stop = modules[module, layout.FIRST_NODE], modules[module, layout.END_NODE]
                for index in range(start, stop):
                    node = np.uint64(index)
                    fails, works = _pair(values, nodes[node, layout.TEST])
                    then, then_not = _pair(values, nodes[node, layout.THEN])
                    else_, else_not = _pair(values, nodes[node, layout.ELSE])
                    p, q = fails * then + works * else_, fails * then_not + works * else_not
                    _put(values, nodes[node, layout.OWN], p, q)
                p, q = _pair(values, modules[module, layout.ROOT])
                _put_from_the_smaller(values, first_module + 2 * module, p, q)
            if first < last:
                if step == stages[stage, layout.FIRST_STEP]:
                    _put(values, sums, zero, zero)
                    _put(values, sums + 2, zero, zero)
                (total, total_not), (lost, lost_not) = _pair(values, sums), _pair(values, sums + 2)
                total, low = two_sum(total, weight * p)
                total_not, low_not = two_sum(total_not, weight * q)
                lost, lost_not = lost + low, lost_not + low_not
                _put(values, sums, total, total_not)
                _put(values, sums + 2, lost, lost_not)
                mean = first_module + 2 * end - 2
                _put_from_the_smaller(values, mean, total + lost, total_not + lost_not)
        fails, works = _pair(values, first_module + 2 * len(modules) - 2)
        store(address(results), case, works)
        store(address(results), width + case, fails)
