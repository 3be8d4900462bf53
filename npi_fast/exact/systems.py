"""The exact probability that a series of voting subsystems, or a survival signature, works."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from gmpy2 import comb, mpq, mpz

from npi_fast.errors import TooLargeError
from npi_fast.exact.lifetimes import patterns

MOST_EXACT_WORK = 1e8  # multiply-adds of short integers: roughly half a minute

Cell = tuple[int, int, int]  # a type, a subsystem, and how many of the one are in the other


class Urn(NamedTuple):
    """One component type's test data as a Pólya urn: the next works with probability a / (a + b).

    Each that works adds `step` to a, and each that fails to b. (a, b, step) is (s, n - s + 1, 1)
    for the lower probability and (s + 1, n - s, 1) for the upper; a known probability has step 0.

    For censored lifetimes, a and b hold only for the first component. `moments` then has the means
    of reliability^j, for j from 0 to the number of components, over a common denominator.
    """

    a: int
    b: int
    step: int = 1
    moments: tuple[int, ...] = ()


def check_exact_work(work: float, bits: float, limit: float = MOST_EXACT_WORK) -> None:
    """Raise `TooLargeError` if `work` operations on numbers of `bits` bits pass the limit."""
    weighted = work * (1 + (bits / 4000) ** 1.5)
    if weighted > limit:
        raise TooLargeError(
            f"the exact value takes about {weighted:.2g} operations, past the limit of "
            f"{limit:.0e}; floating point takes larger systems"
        )


def _multisets(colours: int, most: int) -> list[mpz]:
    """C(colours + x - 1, x) for x from 0 to `most`."""
    ways = [mpz(1)]
    for x in range(most):
        ways.append(ways[-1] * (colours + x) // (x + 1))
    return ways


def _path_weights(a: int, b: int, step: int, m: int) -> list[mpz]:
    """Integers proportional to P(x of m work) for x = 0…m, given the test data `Urn(a, b, step)`."""
    if not step:  # binomial; otherwise beta-binomial(a, b)
        return [comb(m, x) * mpz(a) ** x * mpz(b) ** (m - x) for x in range(m + 1)]
    return [x * y for x, y in zip(_multisets(a, m), reversed(_multisets(b, m)), strict=True)]


def _all_paths(weight: int, step: int, m: int) -> mpz:
    """The denominator of the probabilities that x of m work, for a Pólya urn of total `weight`."""
    return comb(weight + m - 1, m) if step else mpz(weight) ** m


def denominator_bits(urns: Sequence[Urn], sizes: Sequence[int]) -> float:
    """A bound on the bits of a system's exact probability, from each type's test data and size."""
    return sum(
        moments[0].bit_length() * m / (len(moments) - 1)
        if moments
        else m * math.log2(a + b + step * m)
        for (a, b, step, moments), m in zip(urns, sizes, strict=True)
    )


def series_probability(cells: Sequence[Cell], k: Sequence[int], urns: Sequence[Urn]) -> mpq:
    """The probability that each subsystem in series has at least its k components working.

    Each of `cells` is (type, subsystem, number of components). `urns` has each type's test data.
    """
    type_left, subsystem_left, placed = Counter[int](), Counter[int](), Counter[int]()
    for type_, subsystem, m in cells:
        type_left[type_] += m
        subsystem_left[subsystem] += m
    # A state is one integer, with a digit for each type and subsystem. Finished ones hold 0.
    radix = max(*type_left.values(), *k) + 1
    states, paths, weights_of = {0: mpz(1)}, mpz(1), cache(_path_weights)
    for type_, subsystem, m in cells:  # convolved in the order given
        type_left[type_] -= m
        subsystem_left[subsystem] -= m
        (a, b, step, moments), needed = urns[type_], k[subsystem]
        closing: Sequence[int] = ()
        if moments:  # count the patterns, and give each its chance once all are placed
            a, b, step = 1, 1, 0
            closing = () if type_left[type_] else patterns(moments, placed[type_] + m)
        type_unit, subsystem_unit = radix**type_, radix ** (len(urns) + subsystem)
        total_step = type_unit if type_left[type_] else 0
        level_step = subsystem_unit if subsystem_left[subsystem] else 0
        grown: defaultdict[int, mpz] = defaultdict(mpz)
        for state, ways in states.items():
            total, level = state // type_unit % radix, state // subsystem_unit % radix
            rest = state - total * (type_unit - total_step) - level * subsystem_unit
            weights = weights_of(a + step * total, b + step * (placed[type_] - total), step, m)
            if closing:
                weights = [x * y for x, y in zip(weights, closing[total:], strict=False)]
            for x in range(max(needed - level - subsystem_left[subsystem], 0), m + 1):
                if weights[x]:
                    reached = rest + x * total_step + min(level + x, needed) * level_step
                    grown[reached] += ways * weights[x]
        if closing or not moments:
            paths *= moments[0] if moments else _all_paths(a + b + step * placed[type_], step, m)
        placed[type_] += m
        states = grown
        weights_of.cache_clear()
    return mpq(sum(states.values()), paths)


def signature_probability(table: Sequence[mpq], sizes: Sequence[int], urns: Sequence[Urn]) -> mpq:
    """The system's probability of working, from its survival signature flattened in C order."""
    for (a, b, step, moments), m in zip(reversed(urns), reversed(sizes), strict=True):
        if moments:
            weights = [comb(m, x) * chance for x, chance in enumerate(patterns(moments, m))]
        else:
            weights = _path_weights(a, b, step, m)
        paths = moments[0] if moments else _all_paths(a + b, step, m)
        table = [
            sum(table[row + x] * weight for x, weight in enumerate(weights)) / paths
            for row in range(0, len(table), m + 1)
        ]
    return mpq(table[0])
