"""Exact searches for the n, m, k or failures with which the lower probability meets a target.

They double and bisect. Each takes `threads` only to stand in for the batch function of its name.
"""

from bisect import bisect_left
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, cast

from npi_fast.core import arguments, search_kinds
from npi_fast.core.arguments import OMITTED, as_counts, as_target, given_arguments, with_s_and_k
from npi_fast.core.search_kinds import SearchKind
from npi_fast.errors import ArgumentTypeError
from npi_fast.exact.precise import meets_target


def least_x(kind: SearchKind, counts: Mapping[str, int], p: Fraction, guess: int = 0) -> int | None:
    """The least x (the count that `kind` varies) with lower probability ≥ p, or else None."""

    def holds(x: int) -> bool:
        return meets_target(*kind.case(counts, x), p)

    last = kind.last_x(counts)
    below, above, x, stride = -1, last + 1, guess, 1
    while below < x < above:
        if holds(x):
            above, x = x, x - stride
        else:
            below, x = x, x + stride
        stride *= 2
    x = below + 1 + bisect_left(range(below + 1, above), True, key=holds)
    return x if x <= last else None


def _search(kind: SearchKind, given: dict[str, Any], unreachable: Any, invalid: Any) -> int:
    fill = arguments.as_fill(unreachable)
    if (invalid := arguments.as_invalid_fill(invalid)) is not None:
        given = {name: arguments.nan_if_missing(value) for name, value in given.items()}
    p = given.pop("p")
    try:
        counts, target = with_s_and_k(as_counts(given)), as_target(p)
    except ValueError as error:
        if invalid is None or isinstance(error, ArgumentTypeError):
            raise
        return cast(int, invalid)
    x = least_x(kind, counts, target)
    if x is not None:
        return int(kind.answer(counts, x))
    if fill is None:
        raise kind.unreachable(counts, target)
    return fill


def min_tests(
    m: int,
    k: int = OMITTED,
    p: Any = OMITTED,
    *,
    failures: int = 0,
    spares: int = OMITTED,
    unreachable: str | int = "raise",
    invalid: str | int = "raise",
    threads: int | None = None,
) -> int:
    """The fewest tests n with a lower probability of at least p. See `npi_fast.min_tests`.

    Examples
    --------
    >>> npi.exact.min_tests(8, 8, "0.95")
    152
    """
    given = given_arguments(m=m, k=k, spares=spares, failures=failures, p=p)
    return _search(search_kinds.MIN_TESTS, given, unreachable, invalid)


def min_components(
    n: int,
    s: int = OMITTED,
    k: int = OMITTED,
    p: Any = OMITTED,
    *,
    failures: int = OMITTED,
    unreachable: str | int = "raise",
    invalid: str | int = "raise",
    threads: int | None = None,
) -> int:
    """The fewest components m with a lower probability ≥ p. See `npi_fast.min_components`.

    Examples
    --------
    >>> npi.exact.min_components(10, 10, 8, 0.95)
    12
    """
    given = given_arguments(n=n, s=s, failures=failures, k=k, p=p)
    return _search(search_kinds.MIN_COMPONENTS, given, unreachable, invalid)


def max_failures(
    n: int,
    m: int,
    k: int = OMITTED,
    p: Any = OMITTED,
    *,
    spares: int = OMITTED,
    unreachable: str | int = "raise",
    invalid: str | int = "raise",
    threads: int | None = None,
) -> int:
    """The most failures in n tests with a lower probability ≥ p. See `npi_fast.max_failures`.

    Examples
    --------
    >>> npi.exact.max_failures(100, 10, 8, 0.95)
    7
    """
    given = given_arguments(n=n, m=m, k=k, spares=spares, p=p)
    return _search(search_kinds.MAX_FAILURES, given, unreachable, invalid)


def max_required(
    n: int,
    s: int = OMITTED,
    m: int = OMITTED,
    p: Any = OMITTED,
    *,
    failures: int = OMITTED,
    invalid: str | int = "raise",
    threads: int | None = None,
) -> int:
    """The greatest k for which k of m work with lower probability ≥ p. See `npi_fast.max_required`.

    Examples
    --------
    >>> npi.exact.max_required(15, 15, 12, 0.95)
    9
    """
    given = given_arguments(n=n, s=s, failures=failures, m=m, p=p)
    return _search(search_kinds.MAX_REQUIRED, given, "raise", invalid)
