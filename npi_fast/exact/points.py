"""The bounds as rationals."""

from typing import Any

from gmpy2 import mpq

from npi_fast.domain import as_counts
from npi_fast.exact.rational import lower_probability
from npi_fast.results import BOUNDS, Bounds


def _bound(name: str, n: Any, s: Any, m: Any, k: Any) -> mpq:
    n, s, m, k = as_counts({"n": n, "s": s, "m": m, "k": k}).values()
    value = lower_probability(n, s + BOUNDS[name].upper, m, k)
    return 1 - value if BOUNDS[name].failure else value


def lower(n: int, s: int, m: int, k: int) -> mpq:
    """The lower probability that at least k of m components work, after s of n did.

    Raises
    ------
    ValueError
        Outside 0 ≤ s ≤ n ≤ 1e15 and 0 ≤ k ≤ m ≤ 1e15.
    TooLargeError
        If the fraction would pass 10,000,000 digits, or min(s, n - s + 1, k, m - k + 1) passes
        2,000,000.

    Examples
    --------
    >>> npi.exact.lower(2, 1, 10, 10)
    mpq(1,66)
    """
    return _bound("lower", n, s, m, k)


def upper(n: int, s: int, m: int, k: int) -> mpq:
    """The upper probability that the system works. See `lower`.

    Examples
    --------
    >>> npi.exact.upper(2, 1, 10, 10)
    mpq(1,6)
    """
    return _bound("upper", n, s, m, k)


def lower_failure(n: int, s: int, m: int, k: int) -> mpq:
    """The lower probability that the system fails: one minus `upper`.

    Examples
    --------
    >>> npi.exact.lower_failure(2, 1, 10, 10)
    mpq(5,6)
    """
    return _bound("lower_failure", n, s, m, k)


def upper_failure(n: int, s: int, m: int, k: int) -> mpq:
    """The upper probability that the system fails: one minus `lower`.

    Examples
    --------
    >>> npi.exact.upper_failure(2, 1, 10, 10)
    mpq(65,66)
    """
    return _bound("upper_failure", n, s, m, k)


def bounds(n: int, s: int, m: int, k: int) -> Bounds[mpq]:
    """`lower` and `upper` together.

    Examples
    --------
    >>> npi.exact.bounds(2, 1, 10, 10)
    Bounds(lower=mpq(1,66), upper=mpq(1,6))
    """
    return Bounds(lower(n, s, m, k), upper(n, s, m, k))
