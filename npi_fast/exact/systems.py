"""Systems of several component types, in whole numbers."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from gmpy2 import comb, mpq, mpz

from npi_fast.exact.lifetimes import patterns

Cell = tuple[int, int, int]  # a type, a subsystem, and how many of the one are in the other


class Shapes(NamedTuple):
    """A type's urn: the weights of working and of failing, and what an outcome adds to its own.

    They are (s, n - s + 1, 1) for the lower probability and (s + 1, n - s, 1) for the upper. A
    known probability of working is a / (a + b), and its step is 0.

    Lifetimes have no urn, and a and b serve only their first draw. They have the `moments` of the
    chance of working, from the power 0 to the number of components, over a common denominator.
    """

    a: int
    b: int
    step: int = 1
    moments: tuple[int, ...] = ()


def _multisets(kinds: int, most: int) -> list[mpz]:
    """C(kinds + x - 1, x) for x from 0 to `most`."""
    ways = [mpz(1)]
    for x in range(most):
        ways.append(ways[-1] * (kinds + x) // (x + 1))
    return ways


def path_weights(a: int, b: int, step: int, m: int) -> list[mpz]:
    """The weights of exactly 0, 1, …, m working. With test data they count lattice paths."""
    if not step:
        return [comb(m, x) * mpz(a) ** x * mpz(b) ** (m - x) for x in range(m + 1)]
    return [x * y for x, y in zip(_multisets(a, m), reversed(_multisets(b, m)), strict=True)]


def _all_paths(weight: int, step: int, m: int) -> mpz:
    return comb(weight + m - 1, m) if step else mpz(weight) ** m


def denominator_bits(shapes: Sequence[Shapes], totals: Sequence[int]) -> float:
    """At most how long the numbers get."""
    each = (
        moments[0].bit_length() * m / (len(moments) - 1)
        if moments
        else m * math.log2(a + b + step * m)
        for (a, b, step, moments), m in zip(shapes, totals, strict=True)
    )
    return sum(each)


def series_probability(cells: Sequence[Cell], k: Sequence[int], shapes: Sequence[Shapes]) -> mpq:
    """The probability that every subsystem reaches its k, taking the cells in the order given."""
    type_left, part_left, placed = Counter[int](), Counter[int](), Counter[int]()
    for kind, part, m in cells:
        type_left[kind] += m
        part_left[part] += m
    # A state is one integer, with a digit for each type and subsystem. Finished ones hold 0.
    radix = max(*type_left.values(), *k) + 1
    states, paths, weights_of = {0: mpz(1)}, mpz(1), cache(path_weights)
    for kind, part, m in cells:
        type_left[kind] -= m
        part_left[part] -= m
        (a, b, step, moments), needed = shapes[kind], k[part]
        closing: Sequence[int] = ()
        if moments:  # count the patterns, and give each its chance once all are placed
            a, b, step = 1, 1, 0
            closing = () if type_left[kind] else patterns(moments, placed[kind] + m)
        type_unit, part_unit = radix**kind, radix ** (len(shapes) + part)
        total_step = type_unit if type_left[kind] else 0
        level_step = part_unit if part_left[part] else 0
        grown: defaultdict[int, mpz] = defaultdict(mpz)
        for state, ways in states.items():
            total, level = state // type_unit % radix, state // part_unit % radix
            rest = state - total * (type_unit - total_step) - level * part_unit
            weights = weights_of(a + step * total, b + step * (placed[kind] - total), step, m)
            if closing:
                weights = [x * y for x, y in zip(weights, closing[total:], strict=False)]
            for x in range(max(needed - level - part_left[part], 0), m + 1):
                if weights[x]:
                    reached = rest + x * total_step + min(level + x, needed) * level_step
                    grown[reached] += ways * weights[x]
        if closing or not moments:
            paths *= moments[0] if moments else _all_paths(a + b + step * placed[kind], step, m)
        placed[kind] += m
        states = grown
        weights_of.cache_clear()
    return mpq(sum(states.values()), paths)


def signature_probability(
    table: Sequence[mpq], totals: Sequence[int], shapes: Sequence[Shapes]
) -> mpq:
    """The mean of a signature, given flat with its last type running fastest."""
    for (a, b, step, moments), m in zip(reversed(shapes), reversed(totals), strict=True):
        if moments:
            weights = [comb(m, x) * chance for x, chance in enumerate(patterns(moments, m))]
        else:
            weights = path_weights(a, b, step, m)
        paths = moments[0] if moments else _all_paths(a + b, step, m)
        table = [
            sum(table[row + x] * weight for x, weight in enumerate(weights)) / paths
            for row in range(0, len(table), m + 1)
        ]
    return mpq(table[0])
