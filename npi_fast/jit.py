"""The four bounds for use inside your own `@numba.njit` functions.

Each takes scalars of any numeric type, gives NaN outside the domain, and has the same bits as the
batch function of its name. None compiles until it is first used.

Numba's `cache=True` on your function stores a copy of this code, and cannot see that it has changed.
Clear your own cache when you upgrade npi-fast.

Examples
--------
>>> import numba
>>> @numba.njit
... def first_to_reach(p):
...     n = 0
...     while npi.jit.lower(n, n, 10, 8) < p:
...         n += 1
...     return n
>>> first_to_reach(0.99)
33
"""

from npi_kernels.compiling import exported
from npi_kernels.points.bounds import any_bound

__all__ = ["lower", "lower_failure", "upper", "upper_failure"]


@exported
def lower(n: float, s: float, m: float, k: float, log: bool = False) -> float:
    """The lower probability that the system works, or its logarithm.

    Examples
    --------
    >>> round(npi.jit.lower(4, 3, 5, 3), 3)
    0.643
    """
    return any_bound(n, s, m, k, False, False, log)


@exported
def upper(n: float, s: float, m: float, k: float, log: bool = False) -> float:
    """The upper probability that the system works, or its logarithm.

    Examples
    --------
    >>> round(npi.jit.upper(4, 3, 5, 3), 3)
    0.881
    """
    return any_bound(n, s, m, k, True, False, log)


@exported
def lower_failure(n: float, s: float, m: float, k: float, log: bool = False) -> float:
    """The lower probability that the system fails, or its logarithm.

    Examples
    --------
    >>> round(npi.jit.lower_failure(4, 3, 5, 3), 3)
    0.119
    """
    return any_bound(n, s, m, k, True, True, log)


@exported
def upper_failure(n: float, s: float, m: float, k: float, log: bool = False) -> float:
    """The upper probability that the system fails, or its logarithm.

    Examples
    --------
    >>> round(npi.jit.upper_failure(4, 3, 5, 3), 3)
    0.357
    """
    return any_bound(n, s, m, k, False, True, log)
