"""A decision diagram's program, in whatever numbers it is given: rationals, or long floats.

Only the chance that each event occurs is kept. These numbers lose nothing by subtraction.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple

from gmpy2 import comb, mpq, mpz

from npi_fast.exact.lifetimes import differences
from npi_fast.exact.systems import Shapes

Rule = list[tuple[Any, Any]]  # chances of failing, each with its weight


class Listing(NamedTuple):
    """The arrays that the kernels take, as lists."""

    nodes: list[list[int]]
    modules: list[list[int]]
    stages: list[tuple[range, range]]  # the modules and the rules of each
    draws: list[list[int]]
    pairs: int


def rational_rule(urn: Shapes, degree: int) -> Rule:
    """Exact for polynomials of this degree in the chance of failing, from the points j / degree.

    Newton's series f(x) = Σ Δᵏf(0) C(degree·x, k) needs only the mean of each binomial.
    """
    if urn.moments:
        moments = [mpq(row[0], urn.moments[0]) for row in differences(urn.moments[: degree + 1])]
    else:
        moments = [mpq(1)]
        for power in range(degree):
            moments.append(moments[-1] * (urn.b + power) / (urn.a + urn.b + power))
    means = []  # moments[j] is the mean of xʲ C(degree·x, k), as k goes up
    for k in range(degree + 1):
        means.append(moments[0])
        moments = [(degree * moments[j + 1] - k * moments[j]) / (k + 1) for j in range(degree - k)]
    return [
        (mpq(j, degree), sum((-1) ** (k - j) * comb(k, j) * means[k] for k in range(j, degree + 1)))
        for j in range(degree + 1)
    ]


def _later_draws(moments: Sequence[int], draws: Sequence[Sequence[int]]) -> dict[Any, mpq]:
    """For a type with lifetimes. A history that cannot happen gets the chance 0."""
    worked_by_failed, found = defaultdict(list), dict[Any, mpq]()
    for _, worked, failed in draws:
        worked_by_failed[failed].append(worked)
    rows = pairwise(differences(moments))
    for failed, (before, after) in zip(range(max(worked_by_failed) + 1), rows, strict=False):
        found |= {(x, failed): mpq(after[x], before[x] or 1) for x in worked_by_failed[failed]}
    return found


def draw_chances(draws: Sequence[Sequence[int]], shapes: Sequence[Shapes]) -> list[mpq]:
    with_moments = defaultdict(list)
    for draw in draws:
        if shapes[draw[0]].moments:
            with_moments[draw[0]].append(draw)
    later = {kind: _later_draws(shapes[kind].moments, own) for kind, own in with_moments.items()}
    return [
        later[kind][worked, failed]
        if kind in later
        else mpq(shapes[kind].b + failed, shapes[kind].a + shapes[kind].b + worked + failed)
        for kind, worked, failed in draws
    ]


class Evaluation:
    """The chance of every module, given that of each draw and the rules."""

    def __init__(
        self, listing: Listing, draws: Sequence[Any], rules: Sequence[Rule], *, shares_pairs: bool
    ) -> None:
        self._listing, self._rules, self._shares_pairs = listing, rules, shares_pairs
        self._values: list[Any] = [mpz(0), *draws, *[None] * (listing.pairs - 1 - len(draws))]
        self._first_rule = 1 + len(draws)
        self._first_module = self._first_rule + len(rules)
        self._first_node = self._first_module + len(listing.modules)
        for stage in listing.stages:
            last = self._first_module + stage[0][-1]
            self._values[last] = sum(weight * self._values[last] for weight in self._steps(*stage))
        self.failure = self._values[self._first_node - 1]

    def _chance(self, literal: int) -> Any:
        return 1 - self._values[literal >> 1] if literal & 1 else self._values[literal >> 1]

    def _steps(self, modules: range, rules: range) -> Iterator[Any]:
        """Evaluate a stage at each of its points in turn, and give that point's weight."""
        values, chance = self._values, self._chance
        for point in product(*(self._rules[rule] for rule in rules)):
            for rule, (fails, _) in zip(rules, point, strict=True):
                values[self._first_rule + rule] = fails
            for module in modules:
                first, end, root, *_ = self._listing.modules[module]
                for index in range(first, end):
                    test, if_so, if_not, own = self._listing.nodes[index][:4]
                    otherwise = chance(if_not)
                    pair = own >> 1 if self._shares_pairs else self._first_node + index
                    values[pair] = otherwise + values[test >> 1] * (chance(if_so) - otherwise)
                values[self._first_module + module] = chance(root)
            yield math.prod(weight for _, weight in point)

    def slopes_and_gains(self, levels: int) -> tuple[list[Any], list[Any]]:
        """For each level, the top's chance if it is forced to occur less that if forced not to; and
        the top's own chance less that. Nodes must have pairs of their own, and forced outcomes."""
        slopes, gains = [mpz(0)] * levels + [mpz(1)], [mpz(0)] * levels
        for modules, rules in reversed(self._listing.stages):
            for weight in self._steps(modules, rules):
                here: defaultdict[int, Any] = defaultdict(mpz)
                for module in reversed(modules):
                    outer = self._listing.modules[module][-1]
                    slope = weight * slopes[outer] if module == modules[-1] else here[outer]
                    self._pull_back(module, slope, here, gains)
                for level, slope in here.items():
                    slopes[level] += slope
        return slopes, gains

    def _pull_back(
        self, module: int, slope: Any, slopes: defaultdict[int, Any], gains: list[Any]
    ) -> None:
        first, end, root, *_ = self._listing.modules[module]
        pulls: defaultdict[int, Any] = defaultdict(mpz, {root >> 1: -slope if root & 1 else slope})
        for index in reversed(range(first, end)):
            if not (pull := pulls.pop(self._first_node + index, 0)):
                continue
            test, if_so, if_not, level, forced_so, forced_not = self._listing.nodes[index]
            perfect = self._chance(forced_not)
            slopes[level] += pull * (self._chance(forced_so) - perfect)
            gains[level] += pull * (self._values[self._first_node + index] - perfect)
            for literal, share in ((if_so, self._chance(test)), (if_not, self._chance(test ^ 1))):
                pulls[literal >> 1] += -pull * share if literal & 1 else pull * share


def possible_outcomes(
    listing: Listing, may_fail: Callable[[int], bool], may_work: Callable[[int], bool]
) -> tuple[bool, bool]:
    """Whether the top can occur, and whether it can fail to. Nodes share pairs, and draw from no urn."""
    can = [
        False,
        True,
        *(may(kind) for kind, _, _ in listing.draws for may in (may_fail, may_work)),
    ]
    outputs = len(can)
    can += [False] * (2 * listing.pairs - len(can))
    for module, (first, end, root, *_) in enumerate(listing.modules):
        for test, if_so, if_not, own in listing.nodes[first:end]:
            can[own : own + 2] = [
                (can[test] and can[if_so ^ side]) or (can[test ^ 1] and can[if_not ^ side])
                for side in (0, 1)
            ]
        can[outputs + 2 * module : outputs + 2 * module + 2] = can[root], can[root ^ 1]
    return can[root], can[root ^ 1]
