"""The searches by doubling and bisection, on exact comparisons.

Each takes `threads` only so that it can stand in for its batch twin.
"""

from bisect import bisect_left
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from npi_fast.domain import as_counts, as_fill, as_target
from npi_fast.exact.precise import meets
from npi_fast.questions import MAX_FAILURES, MAX_REQUIRED, MIN_COMPONENTS, MIN_TESTS, Question


def least_x(
    question: Question, counts: Mapping[str, int], p: Fraction, guess: int = 0
) -> int | None:
    """The least x that meets p, or None; in time logarithmic in its distance from the guess."""

    def holds(x: int) -> bool:
        return meets(*question.case(counts, x), p)

    last = question.last_x(counts)
    below, above, x, stride = -1, last + 1, guess, 1
    while below < x < above:
        if holds(x):
            above, x = x, x - stride
        else:
            below, x = x, x + stride
        stride *= 2
    x = below + 1 + bisect_left(range(below + 1, above), True, key=holds)
    return x if x <= last else None


def _search(question: Question, p: Any, unreachable: Any, **given: Any) -> int:
    counts, target, fill = as_counts(given), as_target(p), as_fill(unreachable)
    x = least_x(question, counts, target)
    if x is not None:
        return int(question.answer(counts, x))
    if fill is None:
        raise question.unreachable(counts, target)
    return fill


def min_tests(
    m: int,
    k: int,
    p: Any,
    *,
    failures: int = 0,
    unreachable: str | int = "raise",
    threads: int | None = None,
) -> int:
    """The least n with lower ≥ p. See `npi_fast.min_tests`.

    Examples
    --------
    >>> npi.exact.min_tests(8, 8, "0.95")
    152
    """
    return _search(MIN_TESTS, p, unreachable, m=m, k=k, failures=failures)


def min_components(
    n: int, s: int, k: int, p: Any, *, unreachable: str | int = "raise", threads: int | None = None
) -> int:
    """The least m with lower ≥ p. See `npi_fast.min_components`.

    Examples
    --------
    >>> npi.exact.min_components(10, 10, 8, 0.95)
    12
    """
    return _search(MIN_COMPONENTS, p, unreachable, n=n, s=s, k=k)


def max_failures(
    n: int, m: int, k: int, p: Any, *, unreachable: str | int = "raise", threads: int | None = None
) -> int:
    """The most failures among n tests with lower ≥ p. See `npi_fast.max_failures`.

    Examples
    --------
    >>> npi.exact.max_failures(100, 10, 8, 0.95)
    7
    """
    return _search(MAX_FAILURES, p, unreachable, n=n, m=m, k=k)


def max_required(n: int, s: int, m: int, p: Any, *, threads: int | None = None) -> int:
    """The greatest k with lower ≥ p. See `npi_fast.max_required`.

    Examples
    --------
    >>> npi.exact.max_required(15, 15, 12, 0.95)
    9
    """
    return _search(MAX_REQUIRED, p, "raise", n=n, s=s, m=m)
