"""Evaluating a compiled BDD, and its cofactors, in rationals or in multiprecision floats.

Only the probability that each event occurs is kept, since such numbers lose nothing by subtraction.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple

from gmpy2 import comb, mpq, mpz

from npi_fast.exact.lifetimes import differences
from npi_fast.exact.systems import Urn

Quadrature = list[tuple[Any, Any]]  # probabilities of failing, each with its weight


class ProgramLists(NamedTuple):
    """A compiled BDD with its arrays as Python lists, for exact evaluation."""

    nodes: list[list[int]]
    modules: list[list[int]]
    stages: list[tuple[range, range]]  # the modules and the quadratures of each
    draws: list[list[int]]
    pairs: int
    shares_pairs: bool  # whether nodes reuse pairs of values, or each keep their own


def rational_quadrature(urn: Urn, degree: int) -> Quadrature:
    """(point, weight) pairs over a type's failure probability, exact for polynomials of `degree`.

    The points are j / degree. Newton's series f(x) = Σ Δᵏf(0) C(degree·x, k) needs only the mean of
    each binomial coefficient C(degree·x, k), where x is the failure probability.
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
    """P(a type's next component fails), keyed by how many before it (worked, failed)."""
    # `moments` are those of the reliability, for a type with censored lifetimes.
    worked_by_failed, found = defaultdict(list), dict[Any, mpq]()
    for _, worked, failed in draws:
        worked_by_failed[failed].append(worked)
    rows = pairwise(differences(moments))  # a history that cannot happen will get 0
    for failed, (before, after) in zip(range(max(worked_by_failed) + 1), rows, strict=False):
        found |= {(x, failed): mpq(after[x], before[x] or 1) for x in worked_by_failed[failed]}
    return found


def draw_probabilities(draws: Sequence[Sequence[int]], urns: Sequence[Urn]) -> list[mpq]:
    """P(the next component fails) for each of `draws`: (its type, how many worked, and failed)."""
    with_moments = defaultdict(list)
    for draw in draws:
        if urns[draw[0]].moments:
            with_moments[draw[0]].append(draw)
    later = {type_: _later_draws(urns[type_].moments, own) for type_, own in with_moments.items()}
    return [
        later[type_][worked, failed]
        if type_ in later
        else mpq(urns[type_].b + failed, urns[type_].a + urns[type_].b + worked + failed)
        for type_, worked, failed in draws
    ]


class ExactPass:
    """Finds `failure`, the system's probability of failing, by one bottom-up pass over a BDD.

    `draws` has the components' failure probabilities, given the earlier outcomes of their types.
    """

    def __init__(
        self, program: ProgramLists, draws: Sequence[Any], quadratures: Sequence[Quadrature]
    ) -> None:
        self._program, self._quadratures = program, quadratures
        self._values: list[Any] = [mpz(0), *draws, *[None] * (program.pairs - 1 - len(draws))]
        self._first_quadrature = 1 + len(draws)
        self._first_module = self._first_quadrature + len(quadratures)
        self._first_node = self._first_module + len(program.modules)
        for stage in program.stages:
            last = self._first_module + stage[0][-1]
            self._values[last] = sum(weight * self._values[last] for weight in self._steps(*stage))
        self.failure = self._values[self._first_node - 1]

    def _probability(self, literal: int) -> Any:
        return 1 - self._values[literal >> 1] if literal & 1 else self._values[literal >> 1]

    def _steps(self, modules: range, quadratures: range) -> Iterator[Any]:
        """Yield each quadrature point's weight, after evaluating the sub-BDDs at that point."""
        values, probability, shares = self._values, self._probability, self._program.shares_pairs
        for point in product(*(self._quadratures[i] for i in quadratures)):
            for i, (fails, _) in zip(quadratures, point, strict=True):
                values[self._first_quadrature + i] = fails
            for module in modules:
                first, end, root, *_ = self._program.modules[module]
                for index in range(first, end):
                    test, then, else_, own = self._program.nodes[index][:4]
                    otherwise = probability(else_)
                    pair = own >> 1 if shares else self._first_node + index
                    values[pair] = otherwise + values[test >> 1] * (probability(then) - otherwise)
                values[self._first_module + module] = probability(root)
            yield math.prod(weight for _, weight in point)

    def differences(self, levels: int) -> Iterator[tuple[Any, Any]]:
        """Each BDD variable's Birnbaum importance and risk reduction, by a pass down the BDD."""
        # The BDD must be compiled for cofactors: with links to them, and every node's value kept.
        birnbaums, reductions = [mpz(0)] * levels + [mpz(1)], [mpz(0)] * levels
        for modules, quadratures in reversed(self._program.stages):
            for weight in self._steps(modules, quadratures):
                here: defaultdict[int, Any] = defaultdict(mpz)
                for module in reversed(modules):
                    outer = self._program.modules[module][-1]
                    birnbaum = weight * birnbaums[outer] if module == modules[-1] else here[outer]
                    self._descend(module, birnbaum, here, reductions)
                for level, birnbaum in here.items():
                    birnbaums[level] += birnbaum
        return zip(birnbaums, reductions, strict=False)

    def _descend(
        self, module: int, birnbaum: Any, birnbaums: defaultdict[int, Any], reductions: list[Any]
    ) -> None:
        """Add a BDD module's terms to each variable's Birnbaum importance and risk reduction."""
        first, end, root, *_ = self._program.modules[module]
        adjoints = defaultdict[int, Any](mpz, {root >> 1: -birnbaum if root & 1 else birnbaum})
        for index in reversed(range(first, end)):
            if not (adjoint := adjoints.pop(self._first_node + index, 0)):
                continue
            test, then, else_, level, if_failed, if_perfect = self._program.nodes[index]
            perfect = self._probability(if_perfect)
            birnbaums[level] += adjoint * (self._probability(if_failed) - perfect)
            reductions[level] += adjoint * (self._values[self._first_node + index] - perfect)
            for literal, outcome in ((then, test), (else_, test ^ 1)):
                share = self._probability(outcome)
                adjoints[literal >> 1] += -adjoint * share if literal & 1 else adjoint * share


def certain_outcomes(program: ProgramLists, urns: Sequence[Urn]) -> tuple[bool, bool]:
    """Whether a system surely fails, and whether it surely works, from its BDD and test data.

    A component of type i can work if `urns[i].a` > 0, and can fail if `urns[i].b` > 0.
    """
    # The BDD must be compiled for independent components, and not for cofactors.
    can = [False, True]
    for type_, _, _ in program.draws:
        can += urns[type_].b > 0, urns[type_].a > 0
    outputs = len(can)
    can += [False] * (2 * program.pairs - len(can))
    for module, (first, end, root, *_) in enumerate(program.modules):
        for test, then, else_, own in program.nodes[first:end]:
            can[own : own + 2] = [
                (can[test] and can[then ^ side]) or (can[test ^ 1] and can[else_ ^ side])
                for side in (0, 1)
            ]
        can[outputs + 2 * module : outputs + 2 * module + 2] = can[root], can[root ^ 1]
    return not can[root ^ 1], not can[root]
