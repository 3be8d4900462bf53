"""Exact bounds for a set of outcomes, by counting orderings of the components (lattice paths)."""

import math
from collections.abc import Iterable, Iterator

from gmpy2 import mpq, mpz

from npi_fast.core.arguments import OMITTED, as_counts, given_arguments, with_s_and_k
from npi_fast.core.results import Bounds
from npi_fast.errors import TooLargeError
from npi_fast.exact import number, rational
from npi_fast.exact.outcomes import Run, check_greatest, other_runs, runs_of

# Over this many outcomes, stepping a count along is quicker than finding it afresh.
_NEAR = 64
# Steps times digits: roughly ten seconds, like exact mode's other limits.
_MOST_DIGIT_STEPS = 2e10


def _digits(n: int, m: int) -> float:
    """At most how many digits C(n + m, n) has."""
    few, many = sorted((n, m))
    return few and (few * math.log1p(many / few) + many * math.log1p(few / many)) / math.log(10)


def _with_previous(runs: list[Run]) -> Iterator[tuple[int, Run]]:
    """Pair each run of outcomes with the last outcome of the run before it, or -1 for the first."""
    return zip([-1, *(last for _, last in runs)], runs, strict=False)


def _cost(n: int, s: int, m: int, runs: list[Run]) -> float:
    """The work of counting orderings for these ranges of outcomes, as a fraction of the limit."""
    digits = _digits(n, m)
    step, fresh = (digits + 1000) / _MOST_DIGIT_STEPS, digits / rational.MOST_DIGITS / 4
    cost = 0.0
    for before, (first, last) in _with_previous(runs):
        cost += fresh if before < 0 or first - before > _NEAR else step * (first - before)
        if last - first <= _NEAR:
            cost += step * (last - first)
        else:
            cost += sum(rational.cost(n, s, m, k) for k in (first + 1, last + 1) if k <= m) / 2
    return cost


def _paths_meeting(n: int, s: int, m: int, runs: list[Run], total: mpz) -> mpz:
    """How many orderings of tested and future units allow the number working to lie in `runs`."""
    choose, failures = rational.choose, n - s
    count = covering = mpz(0)  # `covering` counts the intervals that hold the latest outcome
    for before, (first, last) in _with_previous(runs):
        if before < 0 or first - before > _NEAR:
            tops = choose(failures, m - first)
            covering = choose(s, first) * tops
            counted = choose(s, before) * tops if before >= 0 else 0
        else:
            gap = first - before
            counted = covering * math.perm(m - before, gap) // math.perm(failures + m - before, gap)
            covering = counted * math.perm(s + first, gap) // math.perm(first, gap)
        count += covering - counted
        if last - first <= _NEAR:
            for outcome in range(first + 1, last + 1):
                counted = covering * (m - outcome + 1) // (failures + m - outcome + 1)
                covering = counted * (s + outcome) // outcome
                count += covering - counted
        else:
            beyond = rational.lower_probability(n, s, m, last + 1) if last < m else 0
            count += mpz((rational.lower_probability(n, s, m, first + 1) - beyond) * total)
            covering = choose(s, last) * choose(failures, m - last)
    return count


def path_counts(
    n: int,
    s: int = OMITTED,
    m: int = OMITTED,
    outcomes: Iterable[int] | int = OMITTED,
    *,
    failures: int = OMITTED,
) -> tuple[int, int, int]:
    """Count the orderings of n tested and m future components that support a set of outcomes.

    The arguments are those of `npi_fast.event_bounds`, with single numbers for the counts.

    Returns
    -------
    lower, upper, total : int
        The orderings in which the event must happen, those in which it can, and all C(n + m, n).

    Raises
    ------
    TooLargeError
        If the total has over 10,000,000 digits, or counting would take over ten seconds or so.

    Examples
    --------
    >>> npi.exact.path_counts(2, 1, 10, [10])
    (1, 11, 66)
    """
    given = given_arguments(n=n, s=s, failures=failures, m=m, outcomes=outcomes)
    del given["outcomes"]
    n, s, m = with_s_and_k(as_counts(given)).values()
    runs = runs_of(outcomes)
    check_greatest(runs[-1][1] if runs else 0, m)
    others = other_runs(runs, m)
    digits = _digits(n, m)
    cost = max(digits / rational.MOST_DIGITS, _cost(n, s, m, runs) + _cost(n, s, m, others))
    if cost > 1:
        raise TooLargeError(
            f"the exact counts for n = {n}, m = {m} have about {digits:,.0f} digits, and these "
            f"outcomes take {cost:,.1f} times the work that exact mode allows. "
            "The floating-point functions take any size"
        )

    def count() -> tuple[int, int, int]:
        total = rational.choose(n, m)
        lower = total - _paths_meeting(n, s, m, others, total)
        return int(lower), int(_paths_meeting(n, s, m, runs, total)), int(total)

    # Many small steps take Ctrl-C by themselves; only one huge product cannot.
    return rational.run_interruptibly(count, is_slow=digits > 10**6)


def event_bounds(
    n: int,
    s: int = OMITTED,
    m: int = OMITTED,
    outcomes: Iterable[int] | int = OMITTED,
    *,
    failures: int = OMITTED,
) -> Bounds[number.mpq]:
    """The lower and upper probability, as `mpq`, that the number working is among `outcomes`.

    The arguments and limits are those of `path_counts`.

    Examples
    --------
    >>> npi.exact.event_bounds(2, 1, 10, [10])
    Bounds(lower=mpq(1,66), upper=mpq(1,6))
    """
    lower, upper, total = path_counts(n, s, m, outcomes, failures=failures)
    is_slow = total.bit_length() > 10**6
    return rational.run_interruptibly(lambda: Bounds(mpq(lower, total), mpq(upper, total)), is_slow)
