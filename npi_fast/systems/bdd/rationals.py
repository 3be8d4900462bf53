"""Running a program in rationals, or in floats so long that no difference above 1e-300 is lost."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpz
from numpy.typing import NDArray

from npi_fast.exact.diagrams import Evaluation, Listing, draw_chances, rational_rule
from npi_fast.exact.systems import Shapes, denominator_bits
from npi_fast.systems.base import check_exact_work
from npi_fast.systems.bdd.programs import Program
from npi_fast.systems.signatures import Packing, all_states

_LONG_BITS = 1152  # 1e-347
_NOISY_BITS = 40  # for the errors of up to 2^40 roundings
_NODE_WORK = 10.0  # a node's three rational operations, in multiply-adds of short integers


def listing(program: Program, *, shares_pairs: bool) -> Listing:
    own = program.nodes, program.modules, program.first_node + len(program.nodes)
    nodes, modules, pairs = program.compact if shares_pairs else own
    rows = pairwise(program.stages.tolist())
    stages = [(range(row[0], end[0]), range(row[1], end[1])) for row, end in rows]
    return Listing(nodes.tolist(), modules.tolist(), stages, program.draws.tolist(), pairs)


@contextmanager
def evaluation(
    program: Program,
    shapes: Sequence[Shapes],
    times: int,
    *,
    exact: bool,
    shares_pairs: bool = True,
    deeper: int = 0,
) -> Iterator[Evaluation]:
    """As one of so many that share the limit on work. Long floats resolve 2^`deeper` times more."""
    degrees = [program.spread[kind] for kind in program.rule_types]
    # A rational rule has twice the points of Gauss's, and its weights cancel.
    work = program.work_with([degree + 1 for degree in degrees]) + sum(x * x for x in degrees)
    rule_bits = sum(degree * math.log2(degree + 1) for degree in degrees)
    totals = Counter(program.level_types[program.level_types >= 0].tolist())
    exact_bits = denominator_bits([shapes[kind] for kind in totals], [*totals.values()])
    bits = rule_bits + (exact_bits if exact else long_bits(deeper) + 2 * sum(degrees))
    # Only the outermost modules have numbers of the full length.
    check_exact_work(_NODE_WORK * work * times, bits * (program.mean_reach if exact else 1))
    with gmpy2.context(precision=int(bits) + 2):
        number = (lambda x: x) if exact else mpfr
        draws = [*map(number, draw_chances(program.draws.tolist(), shapes))]
        rules = [rational_rule(shapes[kind], program.spread[kind]) for kind in program.rule_types]
        rules = [[(number(x), number(weight)) for x, weight in rule] for rule in rules]
        yield Evaluation(
            listing(program, shares_pairs=shares_pairs), draws, rules, shares_pairs=shares_pairs
        )


def long_bits(deeper: int) -> int:
    """To which a type's law must be known, for `evaluation` in long floats."""
    return _LONG_BITS + deeper


def noise(deeper: int) -> Any:
    """A difference of two long floats that is smaller than this may be no more than their rounding."""
    return gmpy2.mpq(1, mpz(1) << _LONG_BITS - _NOISY_BITS + deeper)


def signature_work(program: Program, totals: Sequence[int]) -> tuple[float, float]:
    """The operations that `signature_shares` takes, and the length of their numbers."""
    entries = math.prod(m + 1.0 for m in totals)
    return program.work, entries * (2 * sum(totals) + 2)


def signature_shares(program: Program, totals: Sequence[int]) -> NDArray[Any]:
    """With every type independent, the chance of working is a polynomial in theirs.

    Evaluated at huge powers of two, it shows its coefficients as digits, none past 3^m in size.
    """
    shape, slot = Packing(totals).shape, 2 * sum(totals) + 2
    check_exact_work(*signature_work(program, totals))
    working = [mpz(1) << slot * math.prod(shape[kind + 1 :]) for kind in range(len(shape))]
    draws = [1 - working[kind] for kind, _, _ in program.draws.tolist()]
    packed = (
        1 - Evaluation(listing(program, shares_pairs=True), draws, [], shares_pairs=True).failure
    )
    half = mpz(1) << slot - 1
    digits = gmpy2.unpack(packed + gmpy2.pack([half] * math.prod(shape), slot), slot)
    counts = (np.array(digits, object) - half).reshape(shape)
    for axis, m in enumerate(totals):  # pʲ = pʲ (p + q)ᵐ⁻ʲ, as in Pascal's triangle
        along = np.moveaxis(counts, axis, 0)
        for end in range(1, m + 1):
            along[1 : end + 1] = along[1 : end + 1] + along[:end]
    return np.asarray(np.frompyfunc(gmpy2.mpq, 2, 1)(counts, all_states(totals)))
