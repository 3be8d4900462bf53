"""The four bounds of a k-out-of-m system, as exact rationals."""

from npi_fast.core.arguments import OMITTED, as_case
from npi_fast.core.results import BOUNDS, Bounds
from npi_fast.exact.number import mpq
from npi_fast.exact.rational import lower_probability


def _bound(name: str, n: int, s: int, m: int, k: int) -> mpq:
    value: mpq = lower_probability(n, s + BOUNDS[name].upper, m, k)
    return 1 - value if BOUNDS[name].failure else value


def lower(
    n: int,
    s: int = OMITTED,
    m: int = OMITTED,
    k: int = OMITTED,
    *,
    failures: int = OMITTED,
    spares: int = OMITTED,
) -> mpq:
    """The lower probability that at least k of m components work, after s of n did.

    The counts are single numbers, as for `npi_fast.lower`. The result is a `gmpy2.mpq`.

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
    return _bound("lower", *as_case(n=n, s=s, failures=failures, m=m, k=k, spares=spares))


def upper(
    n: int,
    s: int = OMITTED,
    m: int = OMITTED,
    k: int = OMITTED,
    *,
    failures: int = OMITTED,
    spares: int = OMITTED,
) -> mpq:
    """The upper probability that the system works. See `lower`.

    Examples
    --------
    >>> npi.exact.upper(2, 1, 10, 10)
    mpq(1,6)
    """
    return _bound("upper", *as_case(n=n, s=s, failures=failures, m=m, k=k, spares=spares))


def lower_failure(
    n: int,
    s: int = OMITTED,
    m: int = OMITTED,
    k: int = OMITTED,
    *,
    failures: int = OMITTED,
    spares: int = OMITTED,
) -> mpq:
    """The lower probability that the system fails: one minus `upper`.

    Examples
    --------
    >>> npi.exact.lower_failure(2, 1, 10, 10)
    mpq(5,6)
    """
    return _bound("lower_failure", *as_case(n=n, s=s, failures=failures, m=m, k=k, spares=spares))


def upper_failure(
    n: int,
    s: int = OMITTED,
    m: int = OMITTED,
    k: int = OMITTED,
    *,
    failures: int = OMITTED,
    spares: int = OMITTED,
) -> mpq:
    """The upper probability that the system fails: one minus `lower`.

    Examples
    --------
    >>> npi.exact.upper_failure(2, 1, 10, 10)
    mpq(65,66)
    """
    return _bound("upper_failure", *as_case(n=n, s=s, failures=failures, m=m, k=k, spares=spares))


def bounds(
    n: int,
    s: int = OMITTED,
    m: int = OMITTED,
    k: int = OMITTED,
    *,
    failures: int = OMITTED,
    spares: int = OMITTED,
) -> Bounds[mpq]:
    """The exact lower and upper probability that at least k of m components work, after s of n did.

    Examples
    --------
    >>> npi.exact.bounds(2, 1, 10, 10)
    Bounds(lower=mpq(1,66), upper=mpq(1,6))
    """
    case = as_case(n=n, s=s, failures=failures, m=m, k=k, spares=spares)
    return Bounds(_bound("lower", *case), _bound("upper", *case))
