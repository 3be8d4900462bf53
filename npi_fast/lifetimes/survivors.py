"""The distribution of the number of future units that survive, given censored lifetimes.

Future units work independently with a chance p that is a product of beta variables. Floating point
thins the survivors at each observed failure in turn (a "march"); exact mode takes the moments of p.
"""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq, mpz

from npi_fast.arrays.batches import even_slices
from npi_fast.arrays.checked import Floats
from npi_fast.arrays.threads import stop_if_cancelled
from npi_fast.errors import TooLargeError
from npi_fast.exact import lifetimes
from npi_fast.exact.rational import MOST_DIGITS
from npi_fast.lifetimes.risk_tables import Integers, RiskTable
from npi_kernels.arithmetic.lanes import REGISTER
from npi_kernels.lifetimes import subsets, thinning
from npi_kernels.lifetimes.thinning import ALL_FAILED, SCALE

_NONE_FAILED = 1  # the curve index of the upper curve before any row
_MOST_DIGITS_IN_ALL = 2e9  # of a curve's moments: under 2 GiB, and roughly a minute
_MOST_FACTORS = 1e8  # of multiprecision floats: roughly half a minute
_MOST_STEPS = 4e9  # each takes one state past one failure: roughly half a minute
_MOST_DEPTH = 2**22  # states, which take 64 MiB
_SLICE_STEPS = 2e7  # a fraction of a second, so that Ctrl-C is felt
_SLICE_STATES = 2**24  # that `leave_out` splits in one call, in all lanes: a fraction of a second
_BLOCK_STATES = 2**15  # with their tails, they stay in the second cache
_FEWEST_IN_A_BAND = 32  # sizes that share a march: with fewer, starting it takes most of the time
_NO_DRAWS = np.empty(0, np.int64)


def unique_indices(indices: Integers) -> tuple[Integers, Integers]:
    """`np.unique` with its inverse, for integers from -1 on; it needs no sort if they are small."""
    if not len(indices) or (highest := int(indices.max())) > 64 * len(indices) + 4096:
        return np.unique(indices, return_inverse=True)
    occurs = np.zeros(highest + 1 - ALL_FAILED, bool)
    occurs[shifted := indices - ALL_FAILED] = True
    unique, ranks = np.flatnonzero(occurs), np.empty(len(occurs), np.int64)
    ranks[unique] = np.arange(len(unique))
    return unique + ALL_FAILED, ranks.take(shifted)


class Moments:
    """The moments E[p^j] of a future unit's chance p of working: exact, or to `bits` bits.

    It refuses at once if `count` evaluations within the table's first `rows` would cost too much.
    A call resumes from the last time asked for, and starts again only for an earlier one.
    """

    def __init__(
        self, table: RiskTable, rows: int, count: int, powers: range, bits: int | None
    ) -> None:
        runs, _ = table.beta_shapes(0, np.array([rows]))
        if bits is None:
            factors = 1 + sum(min(d, powers[-1]) for _, d in runs)
            digits = factors * math.log10(table.n + powers[-1] + 10) * len(powers)
            # Differences of so many moments have coefficients of about as many bits.
            in_all = (digits + len(powers) ** 2) * count
            if digits > MOST_DIGITS or in_all > _MOST_DIGITS_IN_ALL:
                raise TooLargeError(
                    f"the exact values take about {digits:.2g} digits at one time, and "
                    f"{in_all:.2g} in all. The limits are {MOST_DIGITS:,} and "
                    f"{_MOST_DIGITS_IN_ALL:.0e}; floating point takes more"
                )
        elif (work := (len(runs) + count) * len(powers) * (1 + bits / 8000)) > _MOST_FACTORS:
            raise TooLargeError(
                f"these lifetimes take {work:.2g} operations on long numbers, past the limit "
                f"of {_MOST_FACTORS:.0e}"
            )
        self._table, self._powers, self._bits = table, powers, bits
        self._rows, self._upper = 0, [mpq(1)] * len(powers)

    def at(self, indices: Integers) -> Iterator[list[Any]]:
        """Survival moments at sorted `indices`: after i observed times, 2i lower, 2i + 1 upper."""
        rows, powers = np.maximum(indices >> 1, 0), self._powers
        if rows[0] < self._rows:
            self._rows, self._upper = 0, [mpq(1)] * len(powers)
        (runs, ends), done = self._table.beta_shapes(self._rows, rows), 0
        at_risk = np.where(indices < 0, 0, self._table.at_risk[rows]).astype(np.int64).tolist()
        for index, end, left in zip(indices.tolist(), ends, at_risk, strict=True):
            stop_if_cancelled()
            with gmpy2.context(precision=self._bits or 53):
                if end > done:
                    more = lifetimes.moments(runs[done:end], powers, mpfr if self._bits else mpq)
                    self._upper, done = [x * y for x, y in zip(self._upper, more, strict=True)], end
                self._rows, found = max(index >> 1, 0), self._upper
                if index < 0 or not index & 1:  # the lower curve has a further Beta(left, 1) factor
                    pairs = zip(found, powers, strict=True)
                    found = [x * left / (left + j) if j else x for x, j in pairs]
            yield found

    def in_whole_numbers(self, index: int) -> tuple[mpz, ...]:
        """The moments of a unit's survival chance at one time, times their common denominator."""
        means = [*map(mpq, next(self.at(np.array([index]))))]
        whole = gmpy2.lcm(*(x.denominator for x in means))
        return tuple(x.numerator * (whole // x.denominator) for x in means)


def moments_at(
    table: RiskTable, indices: Integers, powers: range, bits: int | None = None
) -> Iterator[list[Any]]:
    """E[p^j] for j in `powers`, where p is a unit's chance of surviving, at each of `indices`.

    The indices must increase: 2i is the lower curve after i observed times, 2i + 1 the upper.
    """
    if not len(indices):
        return iter([])
    return Moments(table, max(int(indices[-1]) >> 1, 0), len(indices), powers, bits).at(indices)


def march_extent(rows: Integers) -> tuple[int, int]:
    """How many observed times a survival calculation passes, and at most how many bounds it finds.

    `rows` has the number of distinct observed times up to each time asked for.
    """
    last = int(rows.max())
    return last, 2 * min(rows.size, last + 1)


def march_steps(table: RiskTable, m: int, depth: int, rows: int, count: int) -> float:
    """The work to find P(0 to `depth` of m units failed) `count` times in `rows` observed times."""
    single, jump = depth + 1.0, thinning.jump_steps(m, depth)
    failures = table.failures_until[rows]
    if failures > 2 * rows and failures * single > jump:
        return float(np.minimum(table.failures[:rows] * single, jump).sum() + count * single)
    return float((failures + count) * single)


def check_march_size(steps: float, depth: int) -> None:
    """Refuse a censored calculation of too many `steps`, or too many failed units (`depth`)."""
    if steps > _MOST_STEPS or depth > _MOST_DEPTH:
        raise TooLargeError(
            f"with censoring, following up to {depth:,} failed units through these lifetimes takes "
            f"{steps:.2g} steps: the failures and the times asked for, each times that number. The "
            f"limits are {_MOST_DEPTH:,} units and {_MOST_STEPS:.0e} steps"
        )


class ThinningMarch:
    """The probabilities that 0, 1, ..., `depth` or more of m future units have failed, over time.

    A call resumes from the last time asked for, and starts again only for an earlier one.
    Call `check_march_size` before making one.
    """

    def __init__(self, table: RiskTable, m: int, depth: int) -> None:
        self._table, self._m, self._depth = table, m, depth
        self._restart()

    def _restart(self) -> None:
        self._states, self._position = np.zeros((self._depth + 2, 2)), np.zeros(2, np.int64)
        self._states[0, 0], self._rows = SCALE, 0

    def states(self, indices: Integers) -> Floats:
        """P(0, 1, ... units failed) at each index, as double-doubles multiplied by 2^600.

        The indices must increase: 2i is the lower curve after i observed times, 2i + 1 the upper.
        """
        if any(0 <= index < 2 * self._rows for index in indices[:2].tolist()):
            self._restart()
        self._rows = max(self._rows, int(indices[-1]) >> 1)
        found, done = np.empty((len(indices), *self._states.shape)), 0
        table, jump = self._table, thinning.jump_steps(self._m, self._depth)
        columns = table.failure_rows, table.failures, table.at_risk
        given = *columns, float(self._m), jump, self._states, self._position
        while done < len(indices):
            stop_if_cancelled()
            done += thinning.march(*given, indices[done:], found[done:], _SLICE_STEPS)
        return found

    def _tail_blocks(self, indices: Integers, fewest: int) -> Iterator[tuple[slice, Floats]]:
        """Yield slices of times, with P(at most x units failed) and P(more) for x ≥ `fewest`."""
        for piece in even_slices(len(indices), max(_BLOCK_STATES // len(self._states), 1)):
            found = np.empty((piece.stop - piece.start, self._depth + 1 - fewest, 2))
            thinning.fill_tails(self.states(indices[piece]), found)
            yield piece, found

    def tails(self, indices: Integers, spares: Integers | None = None) -> Floats:
        """P(at most `spares` units failed, by default `depth`) and P(more) at each indexed time."""
        unique, inverse = unique_indices(indices)
        if spares is None:
            found = np.empty((len(unique), 2))
            for piece, tails in self._tail_blocks(unique, self._depth):
                found[piece] = tails[:, 0]
            return found.take(inverse, axis=0)
        found, order = np.empty((len(indices), 2)), np.argsort(inverse)
        starts = np.concatenate([[0], np.cumsum(np.bincount(inverse))])
        for piece, tails in self._tail_blocks(unique, 0):
            cases = order[starts[piece.start] : starts[piece.stop]]
            found[cases] = tails[inverse[cases] - piece.start, spares[cases]]
        return found


@lru_cache(maxsize=64)
def _scales(m: int, end: int) -> Floats:
    """A power of two for each unit left out from m down to `end`, to keep sums from overflowing."""
    # The first i of them multiply to about 1 / (m ... (m - i + 1)).
    exponents = np.rint(np.cumsum(np.log2(np.arange(m, end, -1))))
    return np.asarray(0.5 ** np.diff(exponents, prepend=0))


def _leave_out(
    groups: Floats, m: int, end: int, among: Integers, failed: Integers, out: Floats
) -> None:
    """Reduce `groups`, distributions of failures among m units, in place to `end` units."""
    # On the way it fills `out` for `among` and `failed`, as `SurvivorDistribution.fill_draws` says.
    scales = _scales(m, end)
    for piece in even_slices(len(scales), max(_SLICE_STATES * REGISTER // groups.size, 1)):
        stop_if_cancelled()
        subsets.leave_out(groups, m - piece.start, scales[piece], among, failed, out)


def _bands(among: Integers, failed: Integers) -> Iterator[tuple[int, int, int]]:
    """Split the unit counts `among` into ranges: (highest, most failures to track, lowest - 1)."""
    # Each range takes one pass over the lifetimes, with a state more for each unit left out. Where
    # few fail, as in a long series, short ranges thus cost far less.
    deepest, first = np.maximum.accumulate(failed[::-1])[::-1] + 1, 0
    while first < len(among):
        m, depth = int(among[first]), int(deepest[first])
        end = max(m - max(depth, _FEWEST_IN_A_BAND), int(among[-1]) - 1)
        yield m, min(depth + (m - end - 1), m), end
        first = int(np.searchsorted(-among, -end))


@dataclass(eq=False)
class SurvivorDistribution:
    """The distribution of how many of a type's future units work, from its censored lifetimes.

    Each case is a time on the lower or upper survival curve. `marches(m, depth)` gives the object
    that computes the probabilities of 0 to `depth` failures among m units.
    """

    table: RiskTable
    curve_indices: Integers
    marches: Callable[[int, int], ThinningMarch]

    def with_indices(self, curve_indices: Integers) -> Self:
        return replace(self, curve_indices=curve_indices)

    def take(self, cases: Any) -> Self:
        return self.with_indices(self.curve_indices[cases])

    def cofactors(self, cases: Integers, is_fixed: Any) -> Self:
        """Two copies of `cases`. Where `is_fixed`, all units work in copy 1 and fail in copy 2."""
        both = np.where(is_fixed, [[_NONE_FAILED], [ALL_FAILED]], self.curve_indices[cases])
        return self.with_indices(both.reshape(-1))

    def _states(self, m: int, depth: int) -> tuple[Floats, Integers]:
        """The distinct distributions of failures among m units, and each case's index in them."""
        unique, inverse = unique_indices(self.curve_indices)
        return self.marches(m, depth).states(unique), inverse

    def _in_lanes(self, m: int, depth: int, parts: int) -> Floats:
        """P(0, 1, ... of m future units have failed) at each time asked, laid out for SIMD lanes."""
        states, inverse = self._states(m, depth)
        padded = np.concatenate([inverse, inverse[-1:].repeat(-len(inverse) % REGISTER)])
        by_group = states[:, :-1, :parts].take(padded.reshape(-1, REGISTER), axis=0)
        return np.ascontiguousarray(by_group.transpose(0, 2, 3, 1))

    def next_unit(self) -> Floats:
        """For each case, the probabilities that one unit works and fails, as double-doubles."""
        states, inverse = self._states(1, 0)
        return (states.reshape(-1, 4) / SCALE).take(inverse, axis=0)

    def at_least(self, m: int, k: int) -> Floats:
        """For each case, the probabilities that at least k ≥ 1 of m work, and that fewer do."""
        return self.marches(m, m - k).tails(self.curve_indices)

    def weights(self, m: int) -> Floats:
        """For each case, the probabilities that 0, 1, ..., m of m units work."""
        states, inverse = self._states(m, m)
        return (states[:, m::-1, 0] * (1 / SCALE)).take(inverse, axis=0)

    def weights_among(self, sizes: Collection[int]) -> dict[int, Floats]:
        """For each m in `sizes`, each case's P(0, 1, ..., m of m units work), up to a factor."""
        m, found = max(sizes), {}
        groups = self._in_lanes(m, m, 1)
        for size in sorted(sizes, reverse=True):
            _leave_out(groups, m, size, _NO_DRAWS, _NO_DRAWS, np.empty((2, 1, 0, 0)))
            rows, m = groups[:, size::-1, 0].transpose(0, 2, 1).copy(), size
            found[size] = rows.reshape(-1, size + 1)[: len(self.curve_indices)]
        return found

    def fill_draws(self, among: Integers, failed: Integers, out: Floats) -> None:
        """Write to `out` the odds that a future unit works, given how many earlier units failed.

        Entry i is for the `among[i]`-th unit, after `failed[i]` failures; `among` must descend.
        The axes of `out` are outcome (works, fails), high or low part of a double-double, i and
        case. The two outcomes' values are their probabilities times a common factor.
        """
        bands, rows = [*_bands(among, failed)], max(int(self.curve_indices.max()) >> 1, 0)
        steps = sum(march_steps(self.table, m, depth, rows, 0) for m, depth, _ in bands)
        check_march_size(steps, max(depth for _, depth, _ in bands))
        for m, depth, end in bands:
            _leave_out(self._in_lanes(m, depth, out.shape[1]), m, end, among, failed, out)
